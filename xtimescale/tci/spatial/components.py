"""The mixtures of sensors whose response repeats best, for EEG and MEG."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, label_order
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Integers
from xtimescale._core.electrodes import marks_of
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords, label_values
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_count
from xtimescale._core.results import Variable, require_free_names, step_provenance
from xtimescale._core.status import STATUS, Status, screen
from xtimescale.tci.checks.checking import checked_time
from xtimescale.tci.checks.reliability import reliability
from xtimescale.tci.checks.subjects import cohort_of, pooled_dim
from xtimescale.tci.response import RESPONSE_DIMS
from xtimescale.tci.spatial.filters import filtered, learnt
from xtimescale.tci.spatial.folds import Folds
from xtimescale.tci.spatial.sensors import prepared
from xtimescale.tci.variables import COMPONENT_STATUS

_EACH = ("component",)
_NUMBER = Variable("component", dims=_EACH, dtype=np.int64)
_RESPONSE = Variable("response of the component", dims=(*_EACH, *RESPONSE_DIMS))
_SUMMARIES = {
    "p_value": Variable("chance that noise repeats as well", dims=_EACH),
    "stability": Variable("correlation between the responses that the folds pass", dims=_EACH),
    "status": replace(STATUS, dims=_EACH),
}
# Below this, the correlation across contexts falls short of its ceiling by enough to matter.
_LEAST_STABILITY = 0.9
# MNE's types of channels that record no brain. A trigger or a microphone would repeat best of all.
_NOT_BRAIN = ("stim", "misc", "eog", "ecg", "emg", "ref_meg", "chpi", "resp", "bio", "syst")


@leaves_out_bad_spans("response")
def components(
    response: xr.DataArray,
    *,
    n_components: int = 3,
    dim: str = "electrode",
) -> xr.Dataset:
    """Find the weighted sums of sensors whose response repeats best.

    These are the correlated components of Parra et al. (2019), or joint decorrelation (de Cheveigne
    and Parra 2014), with a ridge chosen by cross-validation. Each sequence is filtered with weights
    that were learnt on other sequences, so noise does not come to look like a response. With fewer
    than four sequences, stretches of time take their place. A course that all sequences share, such
    as a response to their start, is not sought.

    Parameters
    ----------
    response : (electrode, sequence, repetition, time, ...)
        The sensors may differ in type and unit. Those that are marked `bad`, flat, infinite or
        often missing are left out, as are triggers and other channels whose `channel_type` is not
        of the brain. Where a remaining sensor is NaN, so are the components.
    n_components
        How many to return. Up to 12, the first do not depend on it.
    dim
        The sensors that were recorded together. A coordinate `subject` along it divides them. It
        becomes a dim of the result, and stays on the sensors as `electrode_subject`.

    Returns
    -------
    xarray.Dataset
        Lazy if `response` is. One subject at a time is held in memory.

        - `response` (..., component, sequence, repetition, time): for `estimate`, with the history
          of its filters. It has an SD of 1, and each presentation has lost its offset. It
          carries `status` as the coordinate `component_status`, so that a fit keeps the flag.
        - `weights` (..., component, electrode): the mean filter, per unit of each sensor, and NaN
          for sensors that were left out. On the same data it would inflate the noise ceiling.
        - `pattern` (..., component, electrode): the response at each sensor, in its unit, for one
          unit of the component. Its strongest entry, relative to the sensor's SD, is positive.
        - `r`: the test-retest correlation of the held-out response, as `reliability` gives it.
        - `p_value`: the chance that noise repeats as well.
        - `stability`: the correlation between the responses that the folds' filters pass.
        - `status`: `unreliable` unless `p_value` is below 0.001 for this and all earlier
          components; `unstable` if `stability` is below 0.9; `rank_deficient` if the sensors have
          too few dimensions for this component; or why there are no data.

    Notes
    -----
    Unlike in those papers, the covariance between different sequences is subtracted from that
    between repetitions, and slow and fast frequencies count less in it. With two sequences, that
    subtraction costs half of the data. A lazy input needs memory for about four copies of one
    subject in each thread.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> source = xt.simulate.responses(audio, width=0.1, center=0.15, reliability=1)
    >>> noise = np.random.default_rng(0).normal(size=(32, *source.shape))
    >>> eeg = source / source.std() + 8 * xr.DataArray(noise, dims=("electrode", *source.dims))
    >>> found = eeg.tci.components(n_components=2)
    >>> found.r.values.round(1).clip(0).tolist(), (found.status == xt.Status.OK).values.tolist()
    ([0.5, 0.0], [True, False])
    """
    rate = checked_time(response).rate
    if pooled_dim(response, dim) != dim:
        raise InputError(f"dim names the dim of sensors, such as 'electrode', not {dim!r}.")
    count = check_count("n_components", n_components, minimum=1)
    if response.sizes["sequence"] < 2:
        raise InputError(
            "The response has 1 sequence, and two or more are needed to tell a response to the "
            "sound from one to its start. Pass all the sequences of the experiment."
        )
    names = ["component", "response", "weights", "pattern", "r", COMPONENT_STATUS, *_SUMMARIES]
    require_free_names(names, {*response.coords, *response.dims}, "the response")

    coords = carried_coords(response, response.dims)
    cohort = cohort_of(response)
    of_subject = partial(_of_subject, response, dim, _left_out(response, dim), count, rate)
    order = label_order(response, dim)
    if cohort and cohort.dim == dim:
        members = [order[cohort.of_electrode[order] == own] for own in range(cohort.names.size)]
        found = xr.concat([of_subject(own) for own in members], "subject", join="exact")
        coords[f"{dim}_subject"] = coords["subject"]
        coords["subject"] = xr.Variable("subject", cohort.names, response["subject"].attrs)
    else:
        found = of_subject(order)
    found = found.assign_coords(coords)

    signal = found["response"]
    r = reliability(signal, n_null=0)["r"].variable
    parameters = {"n_components": count, "dim": dim}
    attrs = step_provenance(response, "tci.components", parameters)
    units = str(attrs.pop("units"))
    del attrs["long_name"]
    found = found.assign(response=signal.assign_attrs(attrs | _RESPONSE.attributes()), r=r)
    found["pattern"].attrs["units"] = units
    found["weights"].attrs["units"] = units if units in ("1", "mixed") else f"1/({units})"
    return found.assign_coords({COMPONENT_STATUS: found["status"].variable}).assign_attrs(attrs)


def _left_out(response: xr.DataArray, dim: str) -> xr.Variable:
    """Mark the sensors that their coordinates rule out."""
    marks = xr.Variable(dim, np.zeros(response.sizes[dim], dtype=bool))
    if "bad" in response.coords and not set(response["bad"].dims) & set(RESPONSE_DIMS):
        marks = marks | xr.Variable(response["bad"].dims, marks_of(label_values(response["bad"])))
    if "channel_type" in response.coords:
        kinds = label_values(response["channel_type"])
        other = np.array([as_text(kind).lower() in _NOT_BRAIN for kind in kinds.ravel()])
        # A file that names no types is read as "misc" throughout.
        if not other.all():
            marks = marks | xr.Variable(response["channel_type"].dims, other.reshape(kinds.shape))
    return marks


def _of_subject(
    response: xr.DataArray,
    dim: str,
    left_out: xr.Variable,
    count: int,
    rate: float,
    members: Integers,
) -> xr.Dataset:
    """Return the components of some sensors, given in the order of their labels, without coords."""
    sizes = {name: response.sizes[name] for name in (*RESPONSE_DIMS, dim)}
    require_memory(
        8.0 * (4 * members.size + 3 * count) * np.prod([sizes[name] for name in RESPONSE_DIMS]),
        "The components of one subject",
        "Lower the sampling rate with .prep.resample, or ask for fewer components.",
    )
    places = np.sort(members)
    own = {dim: places if places.size < sizes[dim] else slice(None)}
    kernel = partial(
        _components,
        order=(label_order(response, "sequence"), label_order(response, "repetition")),
        sensors=np.searchsorted(places, members),
        places=places,
        shape=(count, sizes[dim]),
        rate=rate,
    )
    outputs = {
        "response": _RESPONSE,
        "weights": Variable("weight of the sensor", dims=(*_EACH, dim)),
        "pattern": Variable("response at the sensor", dims=(*_EACH, dim)),
        **_SUMMARIES,
    }
    positions = {name: xr.Variable(name, np.arange(size)) for name, size in sizes.items()}
    inputs: list[Any] = [
        (xr.DataArray(response.variable.isel(own)), ("sequence", "repetition", dim, "time")),
        (xr.DataArray(left_out.isel(own)), (dim,)),
    ]
    coords = positions | {"component": _NUMBER.of(np.arange(1, count + 1))}
    return map_channels(kernel, inputs, outputs, coords=coords, name="components").drop_vars(sizes)


def _components(
    response: Array,
    left_out: Booleans,
    order: tuple[Integers, Integers],
    sensors: Integers,
    places: Integers,
    shape: tuple[int, int],
    rate: float,
) -> dict[str, ArrayLike]:
    """Treat one subject (sequence, repetition, sensor, time), whose sensors lie at `places`."""
    if any((np.diff(positions) < 0).any() for positions in order):
        response = response[np.ix_(*order)]
    candidates = sensors[~left_out[sensors]]
    if (ready := prepared(response, candidates, rate)) is None:
        fault = screen(response[:, :, candidates]) if candidates.size else Status.MARKED_BAD
        return {"status": fault or Status.FLAT}
    repeated = (ready.learnt_from.sum(axis=1) >= 2).any(axis=1).sum()
    if repeated < 2:
        return {"status": Status.TOO_FEW_SEQUENCES if repeated else Status.TOO_FEW_REPETITIONS}
    folds = Folds(ready.learnt_from, rate)
    found = learnt(ready, folds, shape[0])
    count = min(shape[0], found.p_value.size)
    pattern = ready.axes @ found.pattern[:, :count]
    signs = np.where(pattern[np.abs(pattern).argmax(axis=0), np.arange(count)] < 0, -1, 1)
    weights = signs * (ready.axes @ found.weights[..., :count]) / ready.scales[:, np.newaxis]

    output = np.full((shape[0], *ready.present.shape), np.nan)
    for sequence, present in enumerate(ready.present[:, :, np.newaxis]):
        stop_if_cancelled()
        own = np.where(present, response[sequence][:, ready.used], 0).astype(np.float64)
        # Folds weight the sensors' offsets differently, which would look like a response.
        own -= own.sum(axis=2, keepdims=True) / np.maximum(present.sum(axis=2, keepdims=True), 1)
        summed = np.where(present, filtered(own, weights, folds.share[:, sequence]), np.nan)
        output[:count, order[0][sequence], order[1]] = summed.swapaxes(0, 1)
    spread = np.nanstd(output[:count], axis=(1, 2, 3))
    output[:count] /= spread.reshape(-1, 1, 1, 1)

    maps, summaries = np.full((2, *shape), np.nan), np.full((2, shape[0]), np.nan)
    maps[0][:count, places[ready.used]] = (weights.mean(axis=0) / spread).T
    maps[1][:count, places[ready.used]] = (signs * spread * pattern).T * ready.scales
    summaries[:, :count] = found.p_value[:count], found.stability[:count]
    status = np.where(summaries[1] >= _LEAST_STABILITY, Status.OK, Status.UNSTABLE)
    status[found.n_reliable :] = Status.UNRELIABLE
    status[count:] = Status.RANK_DEFICIENT
    return {
        "response": output,
        "weights": maps[0],
        "pattern": maps[1],
        "p_value": summaries[0],
        "stability": summaries[1],
        "status": status,
    }
