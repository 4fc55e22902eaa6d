"""The xarray accessors. Their methods only forward to plain functions."""

from xtimescale.accessors import tci

__all__ = ["tci"]
