"""Integration windows by temporal context invariance (Norman-Haignere et al. 2022)."""

from xtimescale.tci.design import Design

__all__ = ["Design"]
