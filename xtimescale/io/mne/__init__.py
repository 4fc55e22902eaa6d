"""Conversion to and from MNE, and the recordings that MNE reads."""
