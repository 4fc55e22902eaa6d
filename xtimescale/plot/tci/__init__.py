"""Figures of integration windows."""
