"""Integration windows by temporal context invariance (Norman-Haignere et al. 2022)."""

from xtimescale.tci.checks.checking import check
from xtimescale.tci.checks.reliability import reliability
from xtimescale.tci.checks.repairing import repair
from xtimescale.tci.conditions import compare, split_half
from xtimescale.tci.correlation.cross_context import cross_context
from xtimescale.tci.correlation.segments import segment_aligned
from xtimescale.tci.designs.design import Design
from xtimescale.tci.designs.stimuli import make_stimuli, write_stimuli
from xtimescale.tci.estimation import estimate
from xtimescale.tci.fit.fitting import fit
from xtimescale.tci.fit.surface import loss_surface, window, window_lags
from xtimescale.tci.fit.threshold import threshold_width
from xtimescale.tci.integration_matching import apply_matching, match_integration
from xtimescale.tci.networks.running import run_model
from xtimescale.tci.spatial.components import components
from xtimescale.tci.stretching import yoking

__all__ = [
    "Design",
    "apply_matching",
    "check",
    "compare",
    "components",
    "cross_context",
    "estimate",
    "fit",
    "loss_surface",
    "make_stimuli",
    "match_integration",
    "reliability",
    "repair",
    "run_model",
    "segment_aligned",
    "split_half",
    "threshold_width",
    "window",
    "window_lags",
    "write_stimuli",
    "yoking",
]


def __dir__() -> list[str]:
    return __all__
