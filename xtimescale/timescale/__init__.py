"""Intrinsic timescales, spectra and auditory responses (Cusinato et al. 2023)."""

from xtimescale.timescale.autocorrelation import acf
from xtimescale.timescale.conditions import compare
from xtimescale.timescale.estimation import estimate
from xtimescale.timescale.responses import responsive
from xtimescale.timescale.spectra.aperiodic import exponent, knee
from xtimescale.timescale.spectra.periodograms import spectrum

__all__ = ["acf", "compare", "estimate", "exponent", "knee", "responsive", "spectrum"]


def __dir__() -> list[str]:
    return __all__
