"""Figures of response functions."""
