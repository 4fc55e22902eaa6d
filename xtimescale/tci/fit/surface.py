"""Reading a fit: the loss of every window, the best one's time course, and the lags it spans."""

from dataclasses import asdict
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.measurement import is_integration_matched
from xtimescale._core.options import check_flag, check_interval, check_number
from xtimescale._core.results import (
    LAG,
    Kind,
    Variable,
    kind_of,
    provenance,
    recorded_options,
    recorded_parameters,
    require_variables,
)
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.fit.bank import Model, banks_of
from xtimescale.tci.fit.curves import curve_inputs, model_of, require_curves
from xtimescale.tci.fit.grid import Axes
from xtimescale.tci.fit.loss import Loss, sums_over_bank
from xtimescale.tci.fit.windows import gamma_scale, window_mass
from xtimescale.tci.variables import FIT, WINDOW, Recorded

_AXES = ("delay", "window_shape", "width", "boundary_strength")


def loss_surface(
    cc: xr.Dataset,
    *,
    widths: ArrayLike | None = None,
    delays: ArrayLike | None = None,
    window_shapes: ArrayLike | None = None,
    boundary_strengths: ArrayLike | None = None,
    crossfade: float | None = None,
    min_ceiling: float | None = None,
    bias_correction: bool | None = None,
) -> xr.DataArray:
    """Evaluate the loss of every window on a grid.

    Parameters
    ----------
    cc
        The result of `cross_context` or of `fit`.
    widths, delays, window_shapes, boundary_strengths, crossfade, min_ceiling, bias_correction
        As in `fit`. For the result of a fit, the defaults are what that fit used.

    Returns
    -------
    xarray.DataArray
        (..., delay, window_shape, width, boundary_strength). Lazy if `cc` is.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> cc = xt.simulate.responses(audio, width=0.1, center=0.2).tci.cross_context(design)
    >>> loss = cc.tci.loss_surface(widths=[0.05, 0.1, 0.2])
    >>> float(loss.min(["delay", "window_shape", "boundary_strength"]).idxmin("width"))
    0.1
    """
    require_curves(cc)
    used = recorded_options(cc, Recorded)
    axes = Axes(
        used.widths if widths is None else widths,
        used.delays if delays is None else delays,
        used.window_shapes if window_shapes is None else window_shapes,
        used.boundary_strengths if boundary_strengths is None else boundary_strengths,
    )
    model = model_of(cc, axes, crossfade, used)
    min_ceiling = used.min_ceiling if min_ceiling is None else min_ceiling
    bias_correction = used.bias_correction if bias_correction is None else bias_correction
    min_ceiling = check_number("min_ceiling", min_ceiling)
    bias_correction = check_flag("bias_correction", bias_correction)

    grid = asdict(model.grid)
    result = map_channels(
        partial(_surface, model, min_ceiling, bias_correction),
        curve_inputs(cc),
        {"loss": Variable(FIT["loss"].long_name, dims=_AXES)},
        coords={
            axis: xr.Variable(axis, list(grid[f"{axis}s"]), WINDOW[axis].attributes())
            for axis in _AXES
        },
        name="loss-surface",
    )
    parameters = recorded_parameters(cc) | grid | {"crossfade": model.crossfade}
    parameters |= {"min_ceiling": min_ceiling, "bias_correction": bias_correction}
    return result["loss"].assign_attrs(provenance("tci.loss_surface", parameters))


def _surface(
    model: Model, min_ceiling: float, bias_correction: bool, *measured: Floats
) -> dict[str, ArrayLike]:
    curve, ceiling, error, n_segments = (array.astype(np.float64) for array in measured)
    if np.isinf([curve, ceiling, error]).any():
        return {}
    loss = Loss.of(
        curve, ceiling, error, n_segments, min_ceiling=min_ceiling, bias_correction=bias_correction
    )
    if loss is None:
        return {}
    curves = np.nan_to_num(curve)[np.newaxis]
    surface = np.full(model.grid.shape, loss.constant(curves)[0])
    for bank in banks_of(model):
        for power, coefficients in ((1, loss.linear(curves)[0]), (2, loss.quadratic())):
            sums = sums_over_bank(bank, coefficients, power, np.float64)
            surface[bank.delay_index] += sums.reshape(-1, *surface.shape[1:])
    return {"loss": surface}


def require_fit(fit: xr.Dataset, names: tuple[str, ...]) -> None:
    """Refuse anything but the result of a fit that still has the named variables."""
    fix = "Pass the result of response.tci.estimate(design) or of cc.tci.fit()."
    require_variables(fit, names, fix)


def _windows(fit: xr.Dataset) -> list[tuple[xr.DataArray, tuple[()]]]:
    """Return the width, delay and shape of a fit's windows, or of those after a matching."""
    names = ["width", "delay", "window_shape"]
    if kind_of(fit) is Kind.MATCHED_WINDOWS:
        names = [f"matched_{name}" for name in names]
        require_variables(fit, names, "Run match_integration again, and pass its whole result.")
    require_fit(fit, tuple(names))
    return [(fit[name], ()) for name in names]


def window(
    fit: xr.Dataset, *, lags: tuple[float, float] = (0.0, 2.0), lag_step: float = 0.001
) -> xr.DataArray:
    """Return the time course of each fitted window.

    Parameters
    ----------
    fit
        The result of `fit` or `estimate`. That of `match_integration` gives the matched windows.
    lags, lag_step
        The first and last lag and the step between lags, in seconds.

    Returns
    -------
    xarray.DataArray
        (..., lag), in 1/s: the mean density within half a step of each lag.

    Examples
    --------
    >>> fit = xr.Dataset({"width": 0.1, "delay": 0.05, "window_shape": 3.0})
    >>> round(float(window(fit).integrate("lag")), 3)
    1.0
    """
    windows = _windows(fit)
    lags, lag_step = check_interval("lags", lags), check_number("lag_step", lag_step, above=True)
    axis = TimeAxis.spanning(*lags, 1 / lag_step)
    limits.LAGS.check(axis.size, "lags and lag_step give", "Give both in seconds.")
    result = map_channels(
        partial(_density, axis),
        windows,
        {"window": Variable("integration window", "1/s", ("lag",))},
        coords={"lag": LAG.of(axis.values)},
        name="windows",
    )
    parameters = {"lags": lags, "lag_step": lag_step}
    return result["window"].assign_attrs(provenance("tci.window", parameters))


def _density(lags: TimeAxis, width: float, delay: float, shape: float) -> dict[str, ArrayLike]:
    if np.isnan(width + delay + shape):
        return {}
    edges = lags.start + (np.arange(lags.size + 1) - 0.5) / lags.rate
    return {"window": window_mass(edges, width, delay, shape) * lags.rate}


def window_lags(
    fit: xr.Dataset, *, n_lags: int = 5, quantiles: tuple[float, float] = (0.2, 0.8)
) -> xr.DataArray:
    """Spread lags evenly over each fitted window, for `lags=` of `xt.trf.ridge`.

    The defaults are those of the feature predictions of Norman-Haignere et al. (2022).

    Parameters
    ----------
    fit
        The result of `fit` or `estimate`. For responses from `apply_matching`, give that of
        `match_integration`: smoothing has made their windows wider and later.
    n_lags
        How many. A single lag lies halfway between the two quantiles.
    quantiles
        The share of the window's mass that comes before the first lag, and before the last.

    Returns
    -------
    xarray.DataArray
        (..., delay), in seconds and not rounded to samples. NaN where there is no window.

    Examples
    --------
    >>> fit = xr.Dataset({"width": 0.1, "delay": 0.05, "window_shape": 3.0})
    >>> window_lags(fit).values.round(3)
    array([0.094, 0.114, 0.134, 0.154, 0.174])
    """
    windows = _windows(fit)
    n_lags = limits.AXIS_VALUES.count("n_lags", n_lags, minimum=1)
    quantiles = check_interval("quantiles", quantiles, unit="shares of the window")
    if quantiles[0] < 0 or quantiles[1] >= 1:
        raise InputError(
            f"quantiles={quantiles!r} must be at least 0 and below 1, as a Gamma window has no "
            "end. Give shares such as (0.2, 0.8)."
        )
    result = map_channels(
        partial(_lags, n_lags, quantiles),
        windows,
        {"lags": Variable("lag within the integration window", "s", ("delay",))},
        coords={"delay": xr.Variable("delay", np.arange(n_lags))},
        name="window-lags",
    )
    matched = {"matched": True} if is_integration_matched(fit) else {}
    attrs = provenance("tci.window_lags", {"n_lags": n_lags, "quantiles": quantiles, **matched})
    return result["lags"].drop_vars("delay").assign_attrs(attrs)


def _lags(
    n_lags: int, quantiles: tuple[float, float], width: float, delay: float, shape: float
) -> dict[str, ArrayLike]:
    from scipy.special import gammaincinv

    if not (np.isfinite([width, delay, shape]).all() and width > 0 and shape > 0):
        return {}
    ends = delay + gamma_scale(width, shape) * gammaincinv(float(shape), quantiles)
    return {"lags": np.linspace(ends[0], ends[1], n_lags) if n_lags > 1 else ends.mean()}
