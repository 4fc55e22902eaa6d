"""The width at which a measure, such as unique variance, rises or falls: a logistic fit."""

import numpy as np
import xarray as xr

from xtimescale._core.alignment import matched_to
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.results import Variable, provenance
from xtimescale._core.status import STATUS, Status, screen
from xtimescale.trf.selectivity.widths import check_widths, require_widths

# The paper's x is in octaves above this width, in seconds.
_ORIGIN = 0.05
# Per octave. The steepest curve goes from 10% to 90% in a seventh of an octave.
_SLOPES = 2.0 ** np.arange(-2, 5.25, 0.25)
_BANDS = [(-np.inf, -8), (-8, 0), (0, 8), (8, np.inf)]
# How many octaves beyond the measured widths a midpoint is sought.
_BEYOND = 4.0
# The level of the test against a constant is strict, because the search of the midpoint finds
# more in noise than two degrees of freedom would.
_LEVEL_OUTSIDE, _LEVEL_CONSTANT = 0.05, 0.01

_CURVE = {
    "midpoint": Variable("width at half of the curve's height", "s"),
    "slope": Variable("logistic slope", "1/octave"),
    "height": Variable("plateau of the curve"),
    "r_squared": Variable("share of the variance across electrodes that the curve explains"),
    "n_electrodes": Variable("number of electrodes fitted", dtype=np.int64),
    "status": STATUS,
}


def logistic_fit(
    values: xr.DataArray, width: xr.DataArray, *, dim: str = "electrode"
) -> xr.Dataset:
    """Fit `height / (1 + exp(-slope * log2(width / midpoint)))` by least squares.

    This is the curve of Norman-Haignere et al. (2022), Fig. 5d. Their a is
    `log2(midpoint / 0.05)`, b is `slope` and c is `height`.

    Parameters
    ----------
    values : (electrode, ...)
        Such as the result of `unique_variance`.
    width : (electrode, ...)
        In seconds, matched by label. Electrodes without a finite value or a width are left out.
    dim
        The dim of the electrodes.

    Returns
    -------
    xarray.Dataset
        `midpoint` (s), `slope` (per octave; negative if the curve falls to 0), `height`,
        `r_squared`, `n_electrodes` and `status`. The curve is NaN, with the status
        `no_transition`, unless it fits significantly better than both a constant and every curve
        whose midpoint lies outside the measured widths.

    Notes
    -----
    The two tests are at p < 0.01 and p < 0.05. They treat electrodes as independent, and serve only
    as a screen. A slope of 32 per octave cannot be told from a step, and is `slope_at_edge`. Fewer
    than four distinct widths are `too_few_values`.

    Examples
    --------
    >>> width = xr.DataArray(np.geomspace(0.04, 0.8, 30), dims="electrode")
    >>> fit = logistic_fit(0.3 / (1 + (0.2 / width) ** 6), width)
    >>> round(float(fit.midpoint), 3), round(float(fit.height), 3)
    (0.2, 0.3)
    """
    require_signal(values, (dim,), "the measure")
    require_widths(width, dim)
    width = matched_to(width, values, ("the width", "the measure"), strict=True)
    result = map_channels(
        _fit, [(values, (dim,)), (width, (dim,))], _CURVE, coords={}, name="logistic-fit"
    )
    result["height"].attrs["units"] = values.attrs.get("units", "1")
    return result.assign_attrs(provenance("trf.logistic_fit", {"dim": dim}))


def logistic(octaves: Floats, midpoint: float | Floats, slope: float) -> Floats:
    """Return the curve of height 1, with the midpoint in octaves too."""
    from scipy.special import expit

    curve: Floats = expit(slope * (octaves - midpoint))
    return curve


def _fit(values: Floats, widths: Floats) -> dict[str, ArrayLike]:
    from scipy.special import fdtri

    check_widths(widths)
    known = np.isfinite(values) & ~np.isnan(widths)
    x, y = np.log2(widths[known].astype(np.float64) / _ORIGIN), values[known].astype(np.float64)
    count = {"n_electrodes": x.size}
    if (status := screen(y)) != Status.OK:
        return {**count, "status": status}
    if np.unique(x).size < 4:
        return {**count, "status": Status.TOO_FEW_VALUES}
    # One order and one scale make the optimiser take the same path for equivalent input.
    order, scale = np.lexsort((y, x)), np.abs(y).max()
    x, y = x[order], y[order] / scale

    beyond = np.linspace(0, _BEYOND, 33)
    inside = np.linspace(x[0], x[-1], int(16 * (x[-1] - x[0])) + 3)[1:-1]
    midpoints = np.concatenate([x[0] - beyond, x[-1] + beyond, inside])
    slopes = np.concatenate([_SLOPES, -_SLOPES])
    errors = np.array([_errors(x, y, midpoints, slope) for slope in slopes])
    # Steep curves have a local minimum between any two electrodes, so the search starts from
    # the grid's best gentle curve and its best steep one, both rising and falling.
    bands = [np.flatnonzero((slopes > low) & (slopes <= high)) for low, high in _BANDS]
    rows = [band[errors[band].min(axis=1).argmin()] for band in bands]
    starts = zip(midpoints[errors[rows].argmin(axis=1)], slopes[rows], strict=True)
    error, midpoint, slope, height = min(_refine(x, y, *start) for start in starts)

    freedom, total = x.size - 3, y.var() * x.size
    noise, outside = error / freedom, errors[:, : 2 * beyond.size].min()
    if (
        not x[0] < midpoint < x[-1]
        or outside - error <= noise * fdtri(1, freedom, 1 - _LEVEL_OUTSIDE)
        or total - error <= 2 * noise * fdtri(2, freedom, 1 - _LEVEL_CONSTANT)
    ):
        return {**count, "status": Status.NO_TRANSITION}
    # The optimiser may stop short of the bound, where a steeper curve gains next to nothing.
    steepest = _errors(x, y, np.array([midpoint]), np.sign(slope) * _SLOPES[-1])[0]
    return {
        **count,
        "midpoint": _ORIGIN * 2**midpoint,
        "slope": slope,
        "height": height * scale,
        "r_squared": 1 - error / total,
        "status": Status.SLOPE_AT_EDGE if steepest <= error + 1e-8 * total else Status.OK,
    }


def _errors(x: Floats, y: Floats, midpoints: Floats, slope: float) -> Floats:
    """Return the squared error at each midpoint, for the best height, which has a closed form."""
    curves = logistic(x, midpoints[:, np.newaxis], slope)
    heights = curves @ y / (curves**2).sum(axis=1)
    errors: Floats = ((y - heights[:, np.newaxis] * curves) ** 2).sum(axis=1)
    return errors


def _refine(x: Floats, y: Floats, midpoint: float, slope: float) -> tuple[float, ...]:
    """Return the squared error, midpoint, slope and height of the nearest minimum."""
    from scipy.optimize import least_squares

    def height(curve: Floats) -> float:
        return float(curve @ y / (curve @ curve))

    def residual(point: Floats) -> Floats:
        curve = logistic(x, *point)
        return y - height(curve) * curve

    bounds = [(x[0] - _BEYOND, -_SLOPES[-1]), (x[-1] + _BEYOND, _SLOPES[-1])]
    best = least_squares(residual, [midpoint, slope], bounds=bounds, ftol=1e-12, xtol=1e-12)
    return 2 * best.cost, *best.x, height(logistic(x, *best.x))
