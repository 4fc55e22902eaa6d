"""The constants of the efficient method, the intervals and the flags that a channel cannot give.

`python -m benchmarks.tci_calibration` derives them, from simulated electrodes that no other
benchmark uses. A pair is for the log width and for the center, the latter in units of the width.
"""

from dataclasses import dataclass

Pair = tuple[float, float]


@dataclass(frozen=True)
class Fitted:
    """Constants that are fitted to electrodes with known windows."""

    # The correlations' window: the best window's share of it, and how much too wide joins make it.
    best_share: float = 0.4
    join_widening: float = 0.104
    # Its errors: a factor on the measured noise, and those of the model. These are constant, or
    # grow with the joins, with the shortest segments against the window, or with a filter's lobes.
    curve_noise: float = 1.65
    curve_error: Pair = (0.055, 0.023)
    join_error: Pair = (0.164, 0.034)
    segment_error: Pair = (0.27, 0.001)
    lobe_error: Pair = (0.43, 0.44)

    # The likeliest window: how much too narrow it would be at most, and the unexplained share at
    # which half of that applies.
    narrowing: float = 0.45
    half_narrowing: float = 0.58
    # Factors on its measured noise, and on that of the correlations' width, which stands for what
    # the likelihood's curvature misses in a faint response.
    response_noise: float = 1.05
    faint_noise: float = 0.36
    # The errors of its model grow with what is unexplained, with the length of a piece against the
    # window, and with a filter's negative lobes.
    nonlinear_error: Pair = (0.135, 0.073)
    piece_error: Pair = (0.146, 0.029)
    filter_error: Pair = (0.025, 0.001)

    # The correlations' weight, against the inverse of their squared error. The two estimates share
    # their data, so the worse one adds less than an independent one would.
    curve_weight: float = 0.54

    # The share of a profile's sum of squares that a right window may miss, or explain too early.
    misfit_allowance: float = 0.0041
    early_allowance: float = 0.0027
    # An edge of a filter matters from these many of its cycles in a width.
    high_pass_cycles: float = 0.03
    low_pass_cycles: float = 2.35


@dataclass(frozen=True)
class Chosen:
    """Constants to which the errors are insensitive. Each is checked against half and twice it."""

    # The share of the ceiling's fitted rhythm that is kept. The rest is mostly noise.
    rhythm: float = 0.7
    # The curves hold about this many independent values for each shortest segment's worth of lags.
    values_per_segment: float = 3.0
    # In seconds: the power of a sound's changes within a segment, against that of its mean.
    changes: float = 0.5
    # The same without a filter, where durations are interleaved. 0.03 to 0.3 do about as well.
    held_changes: float = 0.1
    # Noise of this share of the signal is always assumed, so that detail within a piece, which the
    # likelihood lacks, cannot dominate a clean recording.
    noise_floor: float = 0.02
    # The share of the crossfade that blurs a piece. Sounds that fade into one another add in power,
    # and pieces within a segment do not fade at all.
    fade: float = 0.5
    # The SDs of the likelihood's priors, in the order of its parameters after the center.
    prior_spreads: tuple[float, ...] = (0.7, 0.5, 0.5, 3.0, 3.0, 0.3, 0.3, 0.4)


@dataclass(frozen=True)
class Released:
    """The constants of the published method's intervals, whose released numbers are kept.

    The first three are as in `Fitted`. The others are factors on the errors that these give, and on
    the best window's distance from the average.
    """

    curve_noise: float = 1.2
    curve_error: Pair = (0.105, 0.031)
    join_error: Pair = (0.33, 0.1)
    error_share: float = 0.9
    distance_share: float = 0.85


@dataclass(frozen=True)
class Resolved:
    """The estimates beyond which widths can be over 25% off, however little noise there is.

    `python -m benchmarks.tci_units limits` shows the errors on both sides of them.
    """

    # The least width, in shortest segments and in sampling periods.
    shortest: float = 0.4
    samples: float = 1.5
    # The greatest, in longest segments: from the correlations, and from the responses.
    longest: float = 2.0
    longest_by_likelihood: float = 6.0
    # The standard error of a faint response's log width that leaves 1 in 8 over 25% off.
    noise: float = 0.16


@dataclass(frozen=True)
class Joint:
    """How the errors of one channel's windows differ between conditions."""

    # The share of the models' squared errors that each condition has for itself, with which the
    # intervals of `python -m benchmarks.tci_yoking training` cover about 90%.
    own_share: float = 0.45
    # The error of the models in the log shape.
    shape_error: float = 0.4


FITTED, CHOSEN, RELEASED, RESOLVED, JOINT = Fitted(), Chosen(), Released(), Resolved(), Joint()
