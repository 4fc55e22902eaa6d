"""The width and center of a kernel, defined as those of an integration window are."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.options import check_level
from xtimescale._core.results import Variable
from xtimescale._core.status import STATUS, Status, screen
from xtimescale._core.time_axis import ON_SAMPLE, time_axis
from xtimescale.trf.measures.kernels import (
    kernel_of,
    lag_window,
    measure_provenance,
    rounding_floor,
)

_VARIABLES = {
    "width": Variable("width of the response function", "s"),
    "center": Variable("center of the response function", "s"),
    "status": STATUS,
}
_STEPS_PER_LAG = 16
# An exponential kernel with 1% of its mass in the last tenth of its lags has lost 2% beyond them.
_EDGE_LAGS, _EDGE_MASS = 0.1, 0.01
# At two such standard errors, noise fills the quarter of the mass that the width leaves out.
_MASS_ERROR = 0.125


def extent(
    model: xr.Dataset | xr.DataArray,
    *,
    window: tuple[float, float] | None = None,
    mass: float = 0.75,
    pool: str | Sequence[str] | None = None,
    replicates: str | None = None,
) -> xr.Dataset:
    """Measure the width and center of each kernel, as `xtimescale.tci.fit` does of a window.

    The width is the shortest interval that holds 75% of the kernel's absolute value, and the
    center is its median (Norman-Haignere et al. 2022, Nature Human Behaviour 6, 455-469). Both
    are found between samples. Noise adds to the absolute value at every lag, and can make a
    fitted kernel many times too wide: use `replicates`.

    Parameters
    ----------
    model
        A fitted model, or a kernel (lag, ...). Of a decoder, the pattern is used.
    window
        The lags to use, (start, stop) in seconds. By default all, negative ones too.
    mass
        The share of the mass that the width holds.
    pool
        Dims whose masses are added, such as "frequency". They must share their units. By default
        each feature has its own extent.
    replicates
        A dim of two or more fits to different sounds, such as to halves of the trials. Each is
        multiplied by the sign of the others' sum, in place of its own, so that noise adds
        nothing on average. Fits to repetitions of one sound will not do: they share the part of
        the response that no linear model explains, and it passes for kernel.

    Returns
    -------
    xarray.Dataset
        `width` and `center` in seconds, and `status`, over the other dims. Lazy if the kernel is.
        Values are kept with `lags_miss_window` (the kernel, or its noise, has not died away at an
        end of the lags), `faster_than_sampling` (a width under one sample) and `unreliable` (the
        replicates leave the mass uncertain by over an eighth; NaN if they share none). A model
        also passes on `alpha_at_edge`, and the mean of its `score` or `validation_score`.

    Notes
    -----
    A tail that is lost in noise counts for too little, so weak kernels come out somewhat narrow.
    Where most channels are `unreliable`, the rest are those that noise has widened most. Replicates
    do not undo the smoothing by the penalty and by filters. Lobes of both signs count together.

    Examples
    --------
    >>> lag = np.arange(1000) / 1000
    >>> kernel = xr.DataArray(np.exp(-lag / 0.1), coords={"lag": lag})
    >>> found = extent(kernel)
    >>> round(float(found.width), 2), round(float(found.center), 2), int(found.status)
    (0.14, 0.07, 0)
    """
    whole, mass = kernel_of(model), check_level("mass", mass)
    pooled = [pool] if isinstance(pool, str) else list(pool or ())
    dims = [*([] if replicates is None else [replicates]), *pooled, "lag"]
    if len(set(dims)) < len(dims):
        raise InputError(f"pool and replicates must name different dims, and not 'lag': {dims}.")
    require_signal(whole, dims, "the kernel")
    kernel = whole if window is None else whole.isel(lag=lag_window(whole, "window", window))
    if kernel.sizes["lag"] < 3:
        raise InputError(f"An extent needs three or more lags; there are {kernel.sizes['lag']}.")
    if replicates is not None and kernel.sizes[replicates] < 2:
        raise InputError(f"replicates={replicates!r} needs two or more fits, and there is one.")
    if "feature" in pooled and kernel.attrs.get("units") == "mixed":
        groups = listing(dict.fromkeys(kernel.coords.get("group", kernel["feature"]).values))
        raise InputError(
            f"The features ({groups}) have different units, so their masses cannot be added. "
            "Select those of one kind and set .attrs['units'], or leave out pool."
        )
    floor = rounding_floor(kernel)
    floor = floor.max([dim for dim in dims if dim in floor.dims])
    measure = partial(
        _extent, lags=time_axis(kernel, "lag").values, share=mass, replicated=replicates is not None
    )
    fit = model if isinstance(model, xr.Dataset) else xr.Dataset()
    scored = next((name for name in ("score", "validation_score") if name in fit), "score")
    inputs = [(kernel, dims), (floor, [])]
    for part in (fit.get("status", xr.DataArray(0)), fit.get(scored, xr.DataArray(np.nan))):
        inputs.append((part, [str(d) for d in part.dims if d in dims or d not in kernel.dims]))
    variables = dict(_VARIABLES)
    if scored in fit:
        variables[scored] = Variable(f"mean {fit[scored].attrs.get('long_name', scored)}")
    result = map_channels(partial(_judged, measure), inputs, variables, coords={}, name="extent")
    parameters = {"window": window, "mass": mass, "pool": pooled, "replicates": replicates}
    return result.assign_attrs(measure_provenance(kernel, "trf.extent", parameters))


def _judged(
    measure: Callable[[Floats, Floats], dict[str, float]],
    kernel: Floats,
    floor: Floats,
    statuses: Floats,
    scores: Floats,
) -> dict[str, float]:
    """Measure one channel, and add what its fit says of it."""
    found = measure(kernel, floor)
    if found["status"] == Status.OK and (statuses == Status.ALPHA_AT_EDGE).any():
        found["status"] = Status.ALPHA_AT_EDGE
    elif found["status"] == Status.NO_DATA and statuses.max() in list(Status)[1:]:
        found["status"] = statuses.max()
    if (known := scores[np.isfinite(scores)]).size:
        found["score"] = found["validation_score"] = float(known.mean())
    return found


def _extent(
    kernel: Floats, floor: Floats, *, lags: Floats, share: float, replicated: bool
) -> dict[str, float]:
    fits = kernel.astype(np.float64).reshape(len(kernel) if replicated else 1, -1, len(lags))
    if fault := screen(fits) or (Status.FLAT if np.nanmax(np.abs(fits)) <= floor else Status.OK):
        return {"status": fault}
    fits = fits[[screen(fit) == Status.OK for fit in fits]]
    if replicated and len(fits) < 2:
        return {"status": Status.TOO_FEW_REPETITIONS}
    step = lags[1] - lags[0]
    # A channel with lags of its own is NaN at the others.
    fitted = np.flatnonzero(np.isfinite(fits).all(axis=0).any(axis=0))
    if len(fitted) < 3 or np.ptp(fitted) >= len(fitted):
        return {"status": Status.TOO_FEW_VALUES}
    fits, lags = fits[..., fitted], lags[fitted]
    fits = np.where(np.isnan(fits).any(axis=0), 0, fits / np.nanmax(np.abs(fits)))
    masses, error = _shared_mass(fits) if replicated else (np.abs(fits[0]).sum(axis=0), 0.0)
    if (total := masses.sum()) <= 0:
        return {"status": Status.UNRELIABLE}
    masses, error = masses / total, error / total
    width, center = _width_and_center(masses, share)
    status = Status.OK
    if error > _MASS_ERROR:
        status = Status.UNRELIABLE
    elif _cut_off(masses, lags / step, width, error):
        status = Status.LAGS_MISS_WINDOW
    elif width < 1:
        status = Status.FASTER_THAN_SAMPLING
    return {"width": width * step, "center": lags[0] + center * step, "status": status}


def _shared_mass(fits: Floats) -> tuple[Floats, float]:
    """Return the mass (lag) of fits (replicate, pooled, lag), and the standard error of its sum.

    A fit's noise is independent of the others' sign, so their product has a mean of zero.
    """
    count = len(fits)
    masses = (fits * np.sign(fits.sum(axis=0) - fits)).mean(axis=0).sum(axis=0)
    # For noise with the autocorrelation rho, the variance of the sum is about
    # n * sigma**2 * sum(rho**2), which is n * sum(power**2) / sum(power). A periodogram's squares
    # are too large by 1 + 1 / (count - 1).
    spectra = np.abs(np.fft.fft2(fits - fits.mean(axis=0), norm="ortho")) ** 2
    power = spectra.sum(axis=0) / (count * (count - 1))
    if not power.any():
        return masses, 0.0
    return masses, math.sqrt(power.size * (power**2).sum() / power.sum() * (count - 1) / count)


def _width_and_center(masses: Floats, share: float) -> tuple[float, float]:
    """Return both in samples, the center from the first lag. The masses sum to 1."""
    from scipy.interpolate import PchipInterpolator
    from scipy.optimize import isotonic_regression

    # Each lag holds the mass within half a sample of it. Noise can make that negative, so the
    # nearest cumulative mass that never falls is taken.
    inner = np.clip(isotonic_regression(np.cumsum(masses)[:-1]).x, 0, 1).round(14)
    curve = PchipInterpolator(np.arange(len(masses) + 1), np.r_[0, inner, 1])
    at = np.arange(len(masses) * _STEPS_PER_LAG + 1) / _STEPS_PER_LAG
    reached = np.maximum.accumulate(np.r_[np.clip(curve(at[:-1]), 0, 1), 1])
    # The same curve from its other end gives the last time at a level, where that is flat.
    rising, falling = partial(_first, at, reached), partial(_first, at[::-1], 1 - reached[::-1])
    starts, stops = reached + share <= 1, 1 - reached + share <= 1
    width = min(
        (rising(reached[starts] + share) - at[starts]).min(),
        (at[stops] - falling(1 - reached[stops] + share)).min(),
    )
    half = np.array([0.5])
    return float(width), float(rising(half)[0] + falling(half)[0]) / 2 - 0.5


def _first(at: Floats, reached: Floats, levels: Floats) -> Floats:
    """Find where a curve that rises from 0 to 1 first reaches each level above 0."""
    after = np.searchsorted(reached, levels)
    part = (levels - reached[after - 1]) / (reached[after] - reached[after - 1])
    found: Floats = at[after - 1] + part * (at[after] - at[after - 1])
    return found


def _cut_off(masses: Floats, lags: Floats, width: float, error: float) -> bool:
    """Tell whether an end of the lags holds more mass than noise explains. All are in samples."""
    n_last = math.ceil(_EDGE_LAGS * len(masses))
    ends = [masses[-n_last:]]
    # A response may begin at once, so nothing is missing before lags that start at 0. Elsewhere it
    # rises faster than it falls, and only a short stretch is looked at.
    if abs(lags[0]) > ON_SAMPLE:
        n_early = np.count_nonzero(lags < -ON_SAMPLE) or n_last
        ends.append(masses[: min(n_last, int(n_early), math.ceil(width / 10))])
    return any(
        end.sum() > _EDGE_MASS + 3 * error * math.sqrt(len(end) / len(masses)) for end in ends
    )
