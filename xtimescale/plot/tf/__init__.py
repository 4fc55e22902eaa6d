"""Figures of time-frequency maps and decoding."""
