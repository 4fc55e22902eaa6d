"""Temporal response functions, and what the papers do with them."""

from xtimescale.trf.attention_decoding import attention
from xtimescale.trf.boosting.models import boost
from xtimescale.trf.glm.models import glm
from xtimescale.trf.lag_by_lag import single_lags
from xtimescale.trf.measures.comparison import aic, compare, compare_aic
from xtimescale.trf.measures.extents import extent
from xtimescale.trf.measures.group_maps import (
    kernel_test,
    normalise_kernel,
    predictor_test,
    smooth_kernel,
)
from xtimescale.trf.measures.kernels import global_field_power, subtract_baseline
from xtimescale.trf.measures.peaks import peak_trend, peaks
from xtimescale.trf.nonlinear import nonlinearity
from xtimescale.trf.nulls import null
from xtimescale.trf.prediction import predict, score
from xtimescale.trf.ridge.models import decoder, ridge
from xtimescale.trf.selectivity.components import discriminant_components, principal_components
from xtimescale.trf.selectivity.transition import logistic_fit
from xtimescale.trf.selectivity.variance import noise_corrected, unique_variance
from xtimescale.trf.selectivity.widths import width_groups

__all__ = [
    "aic",
    "attention",
    "boost",
    "compare",
    "compare_aic",
    "decoder",
    "discriminant_components",
    "extent",
    "glm",
    "global_field_power",
    "kernel_test",
    "logistic_fit",
    "noise_corrected",
    "nonlinearity",
    "normalise_kernel",
    "null",
    "peak_trend",
    "peaks",
    "predict",
    "predictor_test",
    "principal_components",
    "ridge",
    "score",
    "single_lags",
    "smooth_kernel",
    "subtract_baseline",
    "unique_variance",
    "width_groups",
]


def __dir__() -> list[str]:
    return __all__
