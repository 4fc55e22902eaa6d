"""Figures of group statistics."""
