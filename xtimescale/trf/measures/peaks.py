"""The P1 and N1 of a kernel, and how they change from one amplitude bin to the next."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.options import check_choice
from xtimescale._core.results import (
    Kind,
    Variable,
    kind_of,
    provenance,
    recorded_parameters,
    require_variables,
)
from xtimescale._core.status import STATUS, Status, screen
from xtimescale._core.time_axis import time_axis
from xtimescale.trf.measures.kernels import (
    kernel_of,
    lag_window,
    measure_provenance,
    rounding_floor,
)

# Each measure, and the variable that flags it.
MEASURES = {
    "p1_latency": "p1_status",
    "p1_amplitude": "p1_status",
    "n1_latency": "n1_status",
    "n1_amplitude": "n1_status",
    "p1_n1_amplitude": "status",
}
_SIGNS = {"p1": 1.0, "n1": -1.0}


def peaks(
    model: xr.Dataset | xr.DataArray,
    *,
    p1: tuple[float, float] = (0.0, 0.13),
    n1: tuple[float, float] = (0.07, 0.21),
    interpolate: bool = False,
) -> xr.Dataset:
    """Find the P1 and N1 of each kernel (Drennan and Lalor 2019).

    Parameters
    ----------
    model
        A fitted model, or a kernel (lag, ...) such as a baseline-corrected group average. Of a
        decoder, the pattern is used.
    p1, n1
        The lags in which to find the most positive and the most negative value, in seconds.
    interpolate
        Whether to take the vertex of the parabola through that sample and its two neighbours.
        The paper does not, so its latencies come in steps of 7.8 ms.

    Returns
    -------
    Dataset
        Over all dims but `lag`: `p1_latency` and `n1_latency` in seconds; `p1_amplitude`,
        `n1_amplitude` (negative) and their difference `p1_n1_amplitude` in the kernel's units;
        `p1_status`, `n1_status`, and `status` for the pair. An extreme at the end of its window
        is kept and flagged `peak_at_edge`. One of the wrong sign is NaN and `no_peak`.

    Examples
    --------
    >>> lag = np.arange(26) / 100
    >>> kernel = xr.DataArray(np.sin(2 * np.pi * lag / 0.2), coords={"lag": lag})
    >>> found = peaks(kernel)
    >>> float(found.p1_latency), float(found.n1_latency), float(found.p1_n1_amplitude)
    (0.05, 0.15, 2.0)
    """
    kernel = kernel_of(model)
    windows = {"p1": lag_window(kernel, "p1", p1), "n1": lag_window(kernel, "n1", n1)}
    axis = time_axis(kernel, "lag")
    for name, window in windows.items():
        if (count := window.stop - window.start) < 3:
            raise InputError(
                f"A peak needs three or more lags, and the window {name} holds {count} at "
                f"{axis.rate:g} Hz. Widen it."
            )
    units = str(kernel.attrs.get("units", "1"))
    outputs = {
        "p1_latency": Variable("P1 latency", "s"),
        "p1_amplitude": Variable("P1 amplitude", units),
        "n1_latency": Variable("N1 latency", "s"),
        "n1_amplitude": Variable("N1 amplitude", units),
        "p1_n1_amplitude": Variable("P1-N1 amplitude", units),
        **dict.fromkeys(MEASURES.values(), STATUS),
    }
    find = partial(_both_peaks, lags=axis.values, windows=windows, interpolate=interpolate)
    inputs = [(kernel, ["lag"]), (rounding_floor(kernel), [])]
    result = map_channels(find, inputs, outputs, coords={}, name="peaks")
    parameters = {"p1": p1, "n1": n1, "interpolate": interpolate}
    return result.assign_attrs(measure_provenance(kernel, "trf.peaks", parameters))


def peak_trend(
    model: xr.Dataset | xr.DataArray,
    *,
    measure: str = "n1_latency",
    group: str | None = None,
    keep_edges: bool = False,
) -> xr.Dataset:
    """Fit a line to a peak's latency or amplitude against bin (Drennan and Lalor 2019).

    Parameters
    ----------
    model
        The result of `peaks`, with the coordinate `bin` along `feature`. A model or kernel is
        first given to `peaks`, with its defaults.
    measure
        "n1_latency", "n1_amplitude", "p1_latency", "p1_amplitude" or "p1_n1_amplitude".
    group
        Which bins, if several groups of stacked features have them.
    keep_edges
        Whether to use values flagged `peak_at_edge`, which are only bounds. Bins without a peak
        are always left out, and the others keep their numbers.

    Returns
    -------
    Dataset
        Over all dims but `feature`: `slope` per bin, its `slope_std_error`, `intercept` (at bin 0),
        `r_squared`, two-sided `p_value`, `n_bins` used and `status`. Bins rise with level, so the
        paper's 11 ms more for each softer bin is a slope of -0.011. It takes three bins.

    Notes
    -----
    Average kernels, and not the results of `peaks`. Mask an empty bin first, as its zeros shrink
    the average. Of a binned spectrogram, select one frequency or average by `bin`.

    Examples
    --------
    >>> grid = xr.Dataset(coords={"bin": [1, 2, 3], "lag": np.arange(26) / 100})
    >>> kernel = np.sin(2 * np.pi * (grid.lag + 0.01 * grid.bin) / 0.2)
    >>> round(float(peak_trend(kernel).slope), 6)
    -0.01
    """
    check_choice("measure", measure, MEASURES)
    found = binned_peaks(model, group)
    values, dim = found[measure], str(found["bin"].dims[0])
    name, units = values.attrs.get("long_name", measure), values.attrs.get("units", "1")
    outputs = {
        "slope": Variable(f"change in {name} per bin", units),
        "slope_std_error": Variable("standard error of the slope", units),
        "intercept": Variable(f"{name} of the line at bin 0", units),
        "r_squared": Variable("share of variance that the line explains"),
        "p_value": Variable("two-sided p-value of the slope"),
        "n_bins": Variable("number of bins used", dtype=np.int64),
        "status": STATUS,
    }
    fit = partial(_line, bins=label_values(found["bin"]).astype(float))
    inputs = [(values, [dim]), (usable(found, measure, keep_edges), [dim])]
    result = map_channels(fit, inputs, outputs, coords={}, name="peak-trend")
    parameters = {
        "measure": measure,
        "group": group,
        "keep_edges": keep_edges,
        "input": {"method": "trf.peaks", "parameters": recorded_parameters(found)},
    }
    return result.assign_attrs(provenance("trf.peak_trend", parameters))


def _both_peaks(
    kernel: Floats, floor: Floats, *, lags: Floats, windows: dict[str, slice], interpolate: bool
) -> dict[str, float]:
    kernel = kernel.astype(np.float64)
    fault = screen(kernel)
    if not fault and np.nanmax(np.abs(kernel)) <= floor:
        fault = Status.FLAT
    if fault:
        return dict.fromkeys(MEASURES.values(), fault)
    found: dict[str, float] = {}
    for name, window in windows.items():
        latency, height, status = _peak(_SIGNS[name] * kernel[window], lags[window], interpolate)
        found[f"{name}_latency"] = latency
        found[f"{name}_amplitude"] = _SIGNS[name] * height
        found[f"{name}_status"] = status
    found["p1_n1_amplitude"] = found["p1_amplitude"] - found["n1_amplitude"]
    # The reason for a NaN comes before a doubt about a value.
    flags = [found["p1_status"], found["n1_status"]]
    found["status"] = max(flags, key=lambda flag: (flag != Status.OK, flag != Status.PEAK_AT_EDGE))
    return found


def _peak(values: Floats, lags: Floats, interpolate: bool) -> tuple[float, float, Status]:
    """Return the lag and height of the greatest value, if that is positive."""
    if np.isnan(values).all():
        return np.nan, np.nan, Status.NO_DATA
    at = int(np.nanargmax(values))
    if values[at] <= 0:
        return np.nan, np.nan, Status.NO_PEAK
    before, height, after = np.pad(values, 1, constant_values=np.nan)[at : at + 3]
    if np.isnan(before + after):
        return lags[at], height, Status.PEAK_AT_EDGE
    if not interpolate:
        return lags[at], height, Status.OK
    # The first of equal values was taken, so before < height and the parabola is never a line.
    shift = 0.5 * (before - after) / ((before - height) + (after - height))
    latency = lags[at] + shift * (lags[1] - lags[0])
    return latency, height - 0.25 * (before - after) * shift, Status.OK


def binned_peaks(model: xr.Dataset | xr.DataArray, group: str | None) -> xr.Dataset:
    """Return the peaks of one series of amplitude bins, in rising order."""
    measured = kind_of(model) is Kind.KERNEL_PEAKS
    found = model if measured and isinstance(model, xr.Dataset) else peaks(model)
    require_variables(found, MEASURES, "Give a model, or the whole result of trf.peaks.")
    if "bin" not in found.coords or found["bin"].ndim != 1 or found["bin"].dtype.kind not in "fiu":
        raise InputError(
            "A trend needs the coordinate 'bin', with one number for each feature, and the "
            f"coordinates are {listing(found.coords, 20)}. Fit the model to sound.amplitude_bins, "
            "or number the features with .assign_coords(bin=('feature', [1, 2, ...]))."
        )
    dim, bins = found["bin"].dims[0], label_values(found["bin"])
    # Stacking gives NaN to features that are not bins.
    chosen = ~np.isnan(bins)
    groups = np.full(bins.size, "", dtype=object)
    if "group" in found.coords:
        names = np.broadcast_to(label_values(found["group"]), bins.shape)
        groups[:] = [as_text(label) for label in names]
    choices = list(dict.fromkeys(groups[chosen]))
    if group is not None:
        check_choice("group", group, [choice for choice in choices if choice])
        chosen &= groups == group
    elif len(choices) > 1:
        raise InputError(
            f"The groups {listing(choices)} each have amplitude bins, and a trend is of one. "
            f"Choose it, as with group={choices[0]!r}."
        )
    if not chosen.any():
        raise InputError("None of these features is an amplitude bin. Check their selection.")
    if np.unique(bins[chosen]).size < chosen.sum():
        raise InputError(
            "Several features have the same bin, as in a binned spectrogram, and a trend needs one "
            "for each. Select one frequency, or average the kernel with .groupby('bin').mean()."
        )
    return found.isel({dim: np.flatnonzero(chosen)[np.argsort(bins[chosen])]})


def usable(found: xr.Dataset, measure: str, keep_edges: bool) -> xr.DataArray:
    """Return which values of a measure enter its trend."""
    known = found[measure].notnull()
    if keep_edges or MEASURES[measure] not in found:
        return known
    status = found[MEASURES[measure]]
    if status.chunks is None and (status % 1 > 0).any():
        raise InputError(
            f"{status.name!r} holds fractions, as when peaks are averaged, and no longer tells "
            "which to use. Average the kernels before finding peaks, fit a trend to each subject, "
            "or use every value with keep_edges=True."
        )
    return known & (status == Status.OK)


def _line(values: Floats, used: Booleans, *, bins: Floats) -> dict[str, float]:
    from scipy.stats import linregress

    values, bins = values[used].astype(np.float64), bins[used]
    if bins.size < 3:
        return {"n_bins": bins.size, "status": Status.TOO_FEW_VALUES}
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        # Common with latencies on a coarse grid. There is no variance to explain or test.
        return {"slope": 0.0, "intercept": values[0], "n_bins": bins.size, "status": Status.FLAT}
    line = linregress(bins, values)
    return {
        "slope": line.slope,
        "slope_std_error": line.stderr,
        "intercept": line.intercept,
        "r_squared": line.rvalue**2,
        "p_value": line.pvalue,
        "n_bins": bins.size,
        "status": Status.OK,
    }
