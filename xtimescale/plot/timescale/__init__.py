"""Figures of intrinsic timescales."""
