"""Readers and result stores."""

from xtimescale.io.stores import open, save

__all__ = ["open", "save"]
