"""Whether a window is fixed in time, or follows the structure of sounds that were stretched."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from statistics import NormalDist
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.conditions import side_by_side
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import count_attribute, counted_in, leaves_out_bad_spans
from xtimescale._core.options import check_choice, check_level, check_number
from xtimescale._core.results import Variable, provenance, recorded_parameters
from xtimescale._core.status import STATUS, Status
from xtimescale.tci.correlation.cross_context import Declared, Options, TimeRanges
from xtimescale.tci.designs.design import Design
from xtimescale.tci.estimation import estimate_checked
from xtimescale.tci.fit.constraints import constrained, delay_of, delay_slopes
from xtimescale.tci.fit.fitting import Method, Settings, window_interval
from xtimescale.tci.fit.grid import Axes
from xtimescale.tci.fit.windows import MAX_SHAPE, MIN_SHAPE
from xtimescale.tci.response import DEFAULT_LAGS, align, checked_repetitions
from xtimescale.tci.variables import EVIDENCE, INTERVAL, MIN_CEILING, PROPERTIES, WINDOW

Shared = Literal["window_shape", "delay"]

_USED = (
    "width",
    "center",
    "window_shape",
    "width_std_error",
    "center_std_error",
    "calibrated_p_value",
    "status",
    "own_covariance",
)
_STRETCH = Variable("factor by which the sound was stretched", dims=("stretch",))
_OF_EACH = {name: WINDOW[name] for name in ("width", "center", "delay", "window_shape")}
_OF_EACH |= INTERVAL | {"calibrated_p_value": EVIDENCE["calibrated_p_value"]}
_VARIABLES = {
    "yoking_index": Variable("yoking index"),
    "yoking_index_low": Variable("lower end of the yoking index's interval"),
    "yoking_index_high": Variable("upper end of the yoking index's interval"),
    "yoking_index_std_error": Variable("standard error of the yoking index"),
    **{name: replace(variable, dims=("stretch",)) for name, variable in _OF_EACH.items()},
    "sharing_p_value": Variable("p-value against what the conditions are taken to share"),
    "status": STATUS,
}
# How often conditions that do share what they are taken to are flagged.
_CHANCE = 0.005
# The delay is not linear in the window's properties, so the joint fit takes a few steps.
_STEPS = 4


def yoking(
    conditions: Mapping[float, tuple[xr.DataArray, Design]],
    *,
    share: Shared | Iterable[Shared] | None = "window_shape",
    interval: float = 0.9,
    method: Method = "efficient",
    lags: tuple[float, float] = DEFAULT_LAGS,
    lag_step: float | None = None,
    exclude_times: TimeRanges | None = None,
    noise_free: bool = False,
    widths: ArrayLike | None = None,
    delays: ArrayLike | None = None,
    window_shapes: ArrayLike | None = None,
    measurement: Declared = "auto",
) -> xr.Dataset:
    """Measure how far each channel's window stretches along with the sound.

    The yoking index is the change in log width over the change in log stretch (Norman-Haignere et
    al. 2025, Nature Neuroscience). It is 0 for a window that is fixed in time, and 1 for one that
    follows the sound's structure. With more than two conditions it is the slope of a weighted line.

    Parameters
    ----------
    conditions
        For each factor by which the sound was stretched, the response (sequence, repetition, time,
        ...) and its design. A factor above 1 is slower. The conditions need separate presentations,
        and their channels are matched by label.
    share
        What all conditions have in common: "window_shape", "delay", both, or None.
    interval
        The level of the intervals.
    method, lags, lag_step, exclude_times, noise_free, widths, delays, window_shapes, measurement
        As for `estimate`, and the same in all conditions.

    Returns
    -------
    xarray.Dataset
        `yoking_index` with `yoking_index_low`, `yoking_index_high` and `yoking_index_std_error`,
        `sharing_p_value` and `status` (...). Along `stretch` lie each condition's `width`, `center`
        and their intervals, `delay`, `window_shape` and `calibrated_p_value`. `status` is the first
        flag of any condition, or `poor_fit` if they do not share what they were said to. Lazy if
        a response is.

    Notes
    -----
    Each condition is fitted alone, and the likelihood of its log width, center and log shape is
    taken to be Gaussian. The joint fit is the likeliest set of windows that agree in what is
    shared. `sharing_p_value` is a chi-square test of what that costs, and under 0.005 is flagged.

    Examples
    --------
    >>> import xtimescale as xt
    >>> conditions = {}
    >>> for seed, stretch in enumerate([0.5, 2]):
    ...     audio, design = xt.tci.make_stimuli(xt.simulate.sounds(5, seed=seed))
    ...     heard = xt.simulate.responses(audio, width=0.15 * stretch, delay=0.03, seed=seed)
    ...     conditions[stretch] = heard, design
    >>> round(float(yoking(conditions).yoking_index))
    1
    """
    by_stretch, shared = _checked_conditions(conditions), _checked_share(share)
    level = check_level("interval", interval)
    settings = Settings.checked(method, 0, 0, MIN_CEILING, True, level, False)
    axes = Axes(widths, delays, window_shapes).for_method(method)
    if widths is not None and not isinstance(widths, str) and np.size(widths) == 1:
        raise InputError("A single value for widths leaves no change to measure. Give a range.")

    @leaves_out_bad_spans("response")
    def alone(response: xr.DataArray, design: Design) -> xr.Dataset:
        response = checked_repetitions(response, noise_free)
        alignment = align(response, design, lags, lag_step)
        options = Options.checked(
            design, alignment, lags, "all", "any", None, exclude_times, noise_free
        ).seen_through(response, measurement)
        return estimate_checked(
            response, design, alignment, options, settings, axes, with_covariance=True
        )

    fits = {}
    for stretch, condition in by_stretch.items():
        try:
            fits[f"the condition {stretch:g}"] = alone(*condition)
        except InputError as error:
            raise InputError(f"In the condition {stretch:g}: {error}") from error
    inputs = side_by_side(fits, _USED)
    result = map_channels(
        partial(_yoke, np.log(list(by_stretch)), shared, level),
        [(values, [dim for dim in PROPERTIES if dim in values.dims]) for values in inputs],
        _VARIABLES,
        coords={"stretch": _STRETCH.of(list(by_stretch))},
        name="yoking",
    )

    each = [recorded_parameters(fit) for fit in fits.values()]
    parameters = {"share": shared, "interval": level, "method": method, "conditions": each}
    left_out = count_attribute(sum(map(counted_in, fits.values())))
    return result.assign_attrs(provenance("tci.yoking", parameters) | left_out)


def _checked_conditions(
    conditions: Mapping[float, tuple[xr.DataArray, Design]],
) -> dict[float, tuple[xr.DataArray, Design]]:
    example = "as in {0.58: (fast, fast_design), 1.73: (slow, slow_design)}"
    if not isinstance(conditions, Mapping) or len(conditions) < 2:
        raise InputError(f"Give a dict of two or more conditions by their stretch, {example}.")
    checked = {}
    for key, condition in conditions.items():
        stretch = check_number("Each stretch", key, above=True)
        if not isinstance(condition, tuple | list) or len(condition) != 2:
            raise InputError(f"The condition {key} must be a response and its design, {example}.")
        checked[stretch] = condition
    for first, second in pairwise(sorted(checked)):
        if second < 1.01 * first:
            raise InputError(f"The stretches {first:g} and {second:g} hardly differ. Keep one.")
    return dict(sorted(checked.items()))


def _checked_share(share: Shared | Iterable[Shared] | None) -> list[str]:
    names = list(share) if isinstance(share, Iterable) and not isinstance(share, str) else [share]
    for name in names:
        if name is not None:
            check_choice("share", name, get_args(Shared))
    return sorted({str(name) for name in names if name is not None})


def _yoke(
    log_stretches: Floats, shared: list[str], level: float, *values: Array
) -> dict[str, ArrayLike]:
    """Treat one channel, from the variables of `_USED` of each condition in turn."""
    from scipy.linalg import block_diag

    alone = {name: np.array(values[at :: len(_USED)], float) for at, name in enumerate(_USED)}
    status = next((flag for flag in alone["status"] if flag > 0), Status.OK)
    found: dict[str, ArrayLike] = {"calibrated_p_value": alone["calibrated_p_value"]}
    windows = np.column_stack(
        [np.log(alone["width"]), alone["center"], np.log(alone["window_shape"])]
    )
    if not np.isfinite(windows).all() or not np.isfinite(alone["own_covariance"]).all():
        # The conditions that do have a window keep it.
        kept = {name: alone[name] for name in ("width", "center", "window_shape")}
        return found | kept | {"status": status or Status.UNIDENTIFIABLE}

    separate = block_diag(*alone["own_covariance"])
    joint, covariance, p_value = _fit_jointly(windows, separate, shared)
    index, error = _slope(log_stretches, joint[:, 0], covariance[::3, ::3])
    reach = NormalDist().inv_cdf((1 + level) / 2) * error
    # A window's own interval also has the errors that all conditions share.
    before = np.array([alone["width_std_error"] * np.log(2), alone["center_std_error"]])
    gained = (separate - covariance).diagonal().reshape(-1, 3).T[:2]
    errors = np.sqrt(np.maximum(before**2 - gained, covariance.diagonal().reshape(-1, 3).T[:2]))
    width, center = np.exp(joint[:, 0]), joint[:, 1]
    return (
        found
        | window_interval(width, center, errors, level)
        | {
            "yoking_index": index,
            "yoking_index_low": index - reach,
            "yoking_index_high": index + reach,
            "yoking_index_std_error": error,
            "width": width,
            "center": center,
            "delay": [delay_of(window) for window in joint],
            "window_shape": np.exp(joint[:, 2]),
            "sharing_p_value": p_value,
            "status": status or (Status.POOR_FIT if p_value < _CHANCE else Status.OK),
        }
    )


def _fit_jointly(
    windows: Floats, covariance: Floats, shared: list[str]
) -> tuple[Floats, Floats, float]:
    """Find the likeliest windows (condition, 3) that agree in the `shared` properties.

    Returns them with their covariance, and the p-value of the likelihood that this has cost.
    """
    from scipy.linalg import block_diag
    from scipy.special import chdtrc

    differences, joint = np.diff(np.eye(len(windows)), axis=0), windows
    if not shared:
        return windows, covariance, 1.0
    for _ in range(_STEPS):
        stop_if_cancelled()
        properties = {
            "window_shape": (joint[:, 2], np.tile([0.0, 0.0, 1.0], (len(joint), 1))),
            "delay": (np.array([*map(delay_of, joint)]), np.array([*map(delay_slopes, joint)])),
        }
        rows = np.vstack([differences @ block_diag(*properties[name][1]) for name in shared])
        apart = np.concatenate([differences @ properties[name][0] for name in shared])
        gain, after = constrained(covariance, rows, np.zeros(len(rows)))
        moved = gain @ (apart + rows @ (windows - joint).ravel())
        joint = windows - moved.reshape(windows.shape)
        joint[:, 2] = joint[:, 2].clip(np.log(MIN_SHAPE), np.log(MAX_SHAPE))
    spreads = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    precision = np.linalg.pinv(covariance / np.outer(spreads, spreads), 1e-9, hermitian=True)
    # What was held fixed in every condition costs nothing to share.
    degrees = round(np.trace(rows @ gain))
    cost = moved / spreads @ precision @ (moved / spreads)
    return joint, after, float(chdtrc(degrees, cost)) if degrees else 1.0


def _slope(x: Floats, y: Floats, covariance: Floats) -> tuple[float, float]:
    """Return the slope of a line by generalised least squares, and its standard error."""
    line = np.column_stack([np.ones(x.size), x])
    weighted = np.linalg.pinv(covariance, hermitian=True) @ line
    spread = np.linalg.pinv(line.T @ weighted, hermitian=True)
    return float((spread @ weighted.T @ y)[1]), float(np.sqrt(spread[1, 1]))
