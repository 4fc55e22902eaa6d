"""The variables of TCI results."""

import numpy as np

from xtimescale._core.results import Variable
from xtimescale._core.status import STATUS

CURVE = ("segment_duration", "lag")

SEGMENT_DURATION = Variable("segment duration", "s", ("segment_duration",))
N_SEGMENTS = Variable("number of segments compared", dims=("segment_duration",), dtype=np.int64)

CROSS_CONTEXT = {
    "cross_context": Variable("cross-context correlation", dims=CURVE),
    "noise_ceiling": Variable("noise ceiling", dims=CURVE),
    "ceiling_error": Variable("squared error of the noise ceiling", dims=CURVE),
    "status": STATUS,
}

WINDOW = {
    "width": Variable("integration width", "s"),
    "center": Variable("integration center", "s"),
    "delay": Variable("start of the integration window", "s"),
    "window_shape": Variable("shape of the Gamma window"),
    "boundary_strength": Variable("strength of boundary effects"),
}

FIT = {
    **WINDOW,
    "loss": Variable("prediction loss"),
    "p_value": Variable("p-value against the phase-scrambled null"),
    "status": STATUS,
    "prediction": Variable("predicted cross-context correlation", dims=CURVE),
}
EFFICIENT = {"response_weight": Variable("weight of the responses' likelihood in the estimate")}
INTERVAL = {
    "width_low": Variable("lower end of the width's interval", "s"),
    "width_high": Variable("upper end of the width's interval", "s"),
    "center_low": Variable("lower end of the center's interval", "s"),
    "center_high": Variable("upper end of the center's interval", "s"),
    "width_std_error": Variable("standard error of the width", "octaves"),
    "center_std_error": Variable("standard error of the center", "s"),
}
NULL_LOSS = Variable("best loss after phase scrambling", dims=("permutation",))

RELIABILITY = {
    "r": Variable("test-retest correlation"),
    "p_value": Variable("p-value against permuted sequences"),
    "status": STATUS,
}
NULL_R = Variable("test-retest correlation of permuted sequences", dims=("permutation",))
PERMUTATION = Variable("permutation", dims=("permutation",), dtype=np.int64)
