"""The xarray accessors. Their methods only forward to plain functions."""

from xtimescale.accessors import prep, tci

__all__ = ["prep", "tci"]
