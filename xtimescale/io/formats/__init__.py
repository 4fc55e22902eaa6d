"""Readers of the formats that MNE does not cover, and the assembly of padded arrays."""
