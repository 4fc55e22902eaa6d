"""Timescales by the debiased Whittle likelihood (Sykulski et al. 2019)."""
