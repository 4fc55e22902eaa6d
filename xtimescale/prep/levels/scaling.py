"""Expressing a signal relative to its baseline, or to its own spread."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xtimescale._core.arrays import float_type
from xtimescale._core.electrodes import is_trigger, question_triggers_alone
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.marks import without_bad_spans
from xtimescale._core.results import labelled, step_provenance
from xtimescale._core.time_axis import time_axis
from xtimescale.prep.events.baselines import Baseline, baseline_samples, finite_mean
from xtimescale.prep.events.windows import even_chunks, kept_coords
from xtimescale.prep.moments import again, mean_and_sd, pooled_dims


def percent_change(
    response: xr.DataArray,
    *,
    baseline: Baseline = (-0.5, 0.0),
    dim: str | Sequence[str] | None = None,
) -> xr.DataArray:
    """Express a response as percent change from silence, as in Norman-Haignere et al. (2022).

    Each electrode has one level of silence: its mean over the baselines of all presentations.

    Parameters
    ----------
    response
        Dims (..., time), cut around onsets. A magnitude, such as a band envelope. A channel
        becomes NaN if its baseline is missing, zero or signed as a voltage is.
    baseline
        Seconds, both ends included. None is that end of the data.
    dim
        The dims to average over. By default `time`, and `trial`, `sequence` and `repetition`
        where present. With "time", each presentation has its own level.

    Returns
    -------
    DataArray
        100 * (response - level) / level.

    Examples
    --------
    >>> response = xr.DataArray([2.0, 2.0, 3.0], coords={"time": [-0.5, 0.0, 0.5]})
    >>> percent_change(response).values.tolist()
    [0.0, 0.0, 50.0]
    """
    dims = pooled_dims(response, dim)
    if "time" not in dims:
        raise InputError(f"dim={dim!r} must include 'time', over which the baseline is averaged.")
    samples = baseline_samples(baseline, time_axis(response))
    data = even_chunks(without_bad_spans(response).variable)
    silence = data.isel(time=samples).astype(np.float64)
    level, size = finite_mean(silence, dims), finite_mean(abs(silence), dims)
    # Resampling lets an envelope dip below zero, but never by this much.
    usable = (level > size / 2) | is_trigger(response)
    if data.chunks is None and (signed := int((~usable & (size > 0)).values.sum())):
        warn(
            f"{signed} of {usable.size} baselines are negative much of the time, and give NaN. "
            "Percent change needs a magnitude, such as a band envelope."
        )
    data, level = again(data, level.where(usable & (level > 0)), dims)
    parameters = {"baseline": baseline, "dim": dims}
    return _scaled(response, data, 100 * (data - level) / level, "percent_change", parameters, "%")


def zscore(data: xr.DataArray, *, dim: str | Sequence[str] = "time") -> xr.DataArray:
    """Give each channel a mean of 0 and an SD of 1, as in Drennan and Lalor (2019).

    Parameters
    ----------
    data
        Any dims. Only finite values count, and a constant channel becomes NaN.
    dim
        The dims of the mean and the SD, which divides by n. By default each trial is scaled by
        itself; ("trial", "time") keeps the differences between trials.

    Returns
    -------
    DataArray
        With the dims of `data`.

    Examples
    --------
    >>> zscore(xr.DataArray([1.0, np.nan, 5.0], dims="time")).values.tolist()
    [-1.0, nan, 1.0]
    """
    dims = pooled_dims(data, dim)
    values = even_chunks(without_bad_spans(data).variable)
    values, moments = again(values, mean_and_sd(values, dims), dims)
    scores = (values - moments.isel(statistic=0)) / moments.isel(statistic=1)
    return _scaled(data, values, scores, "zscore", {"dim": dims}, "1")


def _scaled(
    source: xr.DataArray,
    unscaled: xr.Variable,
    values: xr.Variable,
    method: str,
    parameters: Mapping[str, object],
    units: str,
) -> xr.DataArray:
    coords, triggers = kept_coords(source), is_trigger(source)
    if triggers.any():
        question_triggers_alone(source, f"prep.{method}")
        values = values.where(~triggers, unscaled).transpose(*source.dims)
    unit = coords.get("unit")
    if unit is not None and unit.dtype == object and set(unit.dims) <= {"electrode"}:
        renamed = np.full(unit.shape, units, dtype=object)
        if triggers.any() and triggers.dims == unit.dims:
            renamed = np.where(triggers.values, label_values(unit), renamed)
        coords["unit"] = unit.copy(data=renamed)
    attrs = {**step_provenance(source, f"prep.{method}", parameters), "units": units}
    converted = xr.Variable(source.dims, values.data.astype(float_type(source.dtype)))
    return labelled(converted, coords, source.name, attrs)
