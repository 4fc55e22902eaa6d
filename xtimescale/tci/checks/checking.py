"""Judging each presentation of a sequence from all of a subject's electrodes."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order, labels_of
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats, Integers
from xtimescale._core.dims import require_dims, require_signal
from xtimescale._core.electrodes import marks_of
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords, label_values
from xtimescale._core.execution.graphs import one_chunk
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import compute_here, serial_blas, thread_count
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.results import Variable, provenance, require_free_names
from xtimescale._core.status import STATUS
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.tci.checks.evidence import Evidence, gather
from xtimescale.tci.checks.spectra import FEWEST_SAMPLES, grid_for
from xtimescale.tci.checks.subjects import cohort_of, pooled_dim
from xtimescale.tci.checks.verdicts import judge
from xtimescale.tci.response import RESPONSE_DIMS, require_repetitions

PRESENTATION = ("sequence", "repetition")
_CHECKS = {
    "time_shift": Variable("time shift", "s", PRESENTATION),
    "agreement": Variable("correlation with the other repetitions", dims=PRESENTATION),
    "noise_ratio": Variable("power over that of a usual presentation", dims=PRESENTATION),
    "best_sequence": Variable("sequence that it matches", dims=PRESENTATION, dtype=np.intp),
    "ambiguous": Variable("blame cannot be placed", dims=PRESENTATION, dtype=np.bool_),
    "status": Variable("quality of the presentation", "1", PRESENTATION, np.int8, STATUS.attrs),
}
# The electrodes whose evidence one task sums. They do not follow the input's chunks, so that the
# order of summation is always the same.
_BLOCK_BYTES, _BLOCK_SIZES = 32e6, (8, 64)


@leaves_out_bad_spans("response")
def check(response: xr.DataArray, *, dim: str | None = None) -> xr.Dataset:
    """Find the presentations that came late or early, were mislabelled, or have no response.

    Each is compared with the others, over all of a subject's electrodes. No design is needed.
    `repair` acts on the result, and `checks.tci.plot()` draws it.

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        Electrodes or units count by how well their response repeats, so silent ones may stay in.
        Those marked `bad` are left out, as are infinite samples.
    dim
        The channels that were recorded together: by default `electrode`, or else the only other
        dim. A coordinate `subject` along it divides them, and becomes a dim of the result.

    Returns
    -------
    xarray.Dataset
        With the dims (..., sequence, repetition).

        - `time_shift`: seconds by which the response is later than in most other repetitions, or
          than their mean if all differ. Up to 1 s is searched, or a third of a presentation.
        - `agreement`: its correlation with the good repetitions of its label, after the shift.
        - `noise_ratio`: its power over that of a usual presentation of the sequence.
        - `best_sequence`: the label that it should have. That is its own, unless it is shown to
          match another.
        - `status`: `ok`, `shifted` (by over 5 ms), `mislabelled`, `no_response`, `noisy`, `flat`
          or `no_data`. With `unreliable` or `too_few_repetitions`, it could not be verified.
          So it is with the first seconds of a presentation that was aborted.
        - `ambiguous`: something is wrong, but the fault may lie with the other repetitions.

    Notes
    -----
    `agreement` is taken at the frequencies that repeat, so it exceeds the `r` of `reliability`.
    `time_shift` is NaN where no response was found. A presentation counts as aborted with under a
    sixth of another repetition's data, or under a third if that is less than 4 s. It can still be
    `noisy` or `flat`. Time and memory grow with the square of the number of presentations.

    Spike counts are recognised from their values, also as rates, z-scores or smoothed rates that
    still come to rest. A presentation with fewer spikes is expected to have less response, and one
    with more is `noisy` only at over twelve times the usual power.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=[0.05, 0.1], center=0.1, reliability=0.8)
    >>> late = response.shift(time=6).where(response.repetition == response.repetition[1], response)
    >>> abs(late.tci.check().time_shift.median("sequence")).round(2).values.tolist()
    [0.0, 0.06, 0.0, 0.0]
    """
    time = checked_time(response)
    dim, cohort = pooled_dim(response, dim), cohort_of(response)
    sequences, repetitions = (label_order(response, name) for name in PRESENTATION)
    count = sequences.size * repetitions.size
    length = Evidence.length(count, grid_for(time.size, time.rate))
    require_memory(
        8.0 * length * (5 + 2 * thread_count()),
        f"Comparing all pairs of {count} presentations",
        "Check some of the sequences at a time.",
    )

    carried = [name for name in response.dims if name not in (*RESPONSE_DIMS, dim)]
    coords = carried_coords(response, [*carried, *PRESENTATION])
    require_free_names(_CHECKS, {*coords, *carried}, "the response")
    summed = partial(_summed, time=time, order=(sequences, repetitions), length=length)
    values, left_out = _electrodes(response, carried, dim)
    # Electrodes are decorrelated within a block, so their labels must decide which share one.
    order = label_order(response, dim) if dim else np.zeros(1, np.intp)
    if cohort and cohort.dim == dim:
        members = (order[cohort.of_electrode[order] == own] for own in range(cohort.names.size))
        sums = [summed(values, left_out, own) for own in members]
        evidence = xr.Variable(("subject", *carried, "_evidence"), np.stack(sums))
        coords["subject"] = xr.Variable("subject", cohort.names, response["subject"].attrs)
    else:
        evidence = xr.Variable((*carried, "_evidence"), summed(values, left_out, order))

    verdicts = map_channels(
        partial(_verdicts, time=time, sequences=sequences, repetitions=repetitions),
        [(xr.DataArray(evidence), ["_evidence"])],
        _CHECKS,
        coords={name: xr.Variable(name, range(response.sizes[name])) for name in PRESENTATION},
        name="check",
    ).drop_vars(PRESENTATION)
    if response.chunks is None:
        verdicts = compute_here([verdicts], "check")[0]
    labels = _sequence_labels(response)
    best = verdicts["best_sequence"].variable
    named = xr.apply_ufunc(labels.take, best, dask="parallelized", output_dtypes=[labels.dtype])
    result: xr.Dataset = verdicts.assign(best_sequence=best.copy(data=named.data))
    return result.assign_coords(coords).assign_attrs(provenance("tci.check", {"dim": dim}))


def checked_time(response: xr.DataArray) -> TimeAxis:
    """Refuse a response whose presentations cannot be compared, and return its times."""
    require_signal(response, RESPONSE_DIMS, "the response")
    require_dims(response, [str(name) for name in response.dims], "the response")
    require_repetitions(response)
    for name in PRESENTATION:
        labels_of(response, name)
    if (time := time_axis(response)).size < FEWEST_SAMPLES:
        raise InputError(
            f"The response has {time.size} samples, and {FEWEST_SAMPLES} or more are needed to "
            "compare its presentations. Pass the whole of each sequence."
        )
    return time


def _sequence_labels(response: xr.DataArray) -> Array:
    """Return the labels, with text in the only type that can be stored without being computed."""
    labels: Array = response["sequence"].values
    if labels.dtype.kind not in "OU":
        return labels
    text: Array = np.array([str(label) for label in labels], dtype=np.dtypes.StringDType())
    try:
        xr.Variable("sequence", text).isnull()
    except TypeError:  # xarray of 2025 cannot compare or mask this type.
        return text.astype(object)
    return text


def _electrodes(
    response: xr.DataArray, carried: list[Any], dim: str | None
) -> tuple[Any, Booleans]:
    """Return lazy values (..., electrode, sequence, repetition, time), and which are marked bad."""
    sizes = {name: response.sizes[name] for name in carried}
    sizes[dim or "_electrode"] = response.sizes[dim] if dim else 1
    whole = {**sizes, **{name: response.sizes[name] for name in RESPONSE_DIMS}}
    values = response.variable.to_base_variable().set_dims(whole).data
    if response.chunks is None:
        values = one_chunk(values, "response")
    bad = xr.Variable((), False)
    if dim and "bad" in response.coords and set(response["bad"].dims) <= set(sizes):
        bad = xr.Variable(response["bad"].dims, marks_of(label_values(response["bad"])))
    return values, bad.set_dims(sizes).values


def _summed(
    values: Any,
    left_out: Booleans,
    members: Integers,
    time: TimeAxis,
    order: tuple[Integers, Integers],
    length: int,
) -> Any:
    """Sum the evidence of some electrodes, a block at a time, into a lazy array (..., evidence)."""
    import dask.array

    # A slice of neighbours costs dask less than a list of them.
    steady = bool((np.diff(members) == 1).all())
    chosen = slice(members[0], members[-1] + 1) if steady else members
    values, left_out = values[..., chosen, :, :, :], left_out[..., chosen]
    most = int(np.clip(_BLOCK_BYTES / (8 * np.prod(values.shape[-3:])), *_BLOCK_SIZES))
    n_blocks = -(-values.shape[-4] // most)
    chunks = (*[1] * (values.ndim - 4), -(-values.shape[-4] // n_blocks))
    axes = tuple(range(values.ndim))
    parts = dask.array.blockwise(
        partial(_gathered, rate=time.rate, order=order),
        (*axes[:-3], values.ndim),
        values.rechunk((*chunks, -1, -1, -1)),
        axes,
        dask.array.from_array(left_out, chunks=chunks),
        axes[:-3],
        new_axes={values.ndim: length},
        adjust_chunks={axes[-4]: 1},
        concatenate=True,
        token="evidence",
        meta=np.empty((0,) * (values.ndim - 2)),
    )
    return parts.sum(axis=-2, split_every=4)


def _gathered(
    block: Array, left_out: Booleans, rate: float, order: tuple[Integers, Integers]
) -> Floats:
    channels = block.reshape(block.shape[-4:])[:, order[0][:, np.newaxis], order[1]]
    with serial_blas():
        return gather(channels, left_out.ravel(), rate).reshape(*[1] * left_out.ndim, -1)


def _verdicts(
    numbers: Floats, time: TimeAxis, sequences: Integers, repetitions: Integers
) -> dict[str, ArrayLike]:
    """Judge evidence that is in the order of the labels, and answer in that of the array."""
    shape = (sequences.size, repetitions.size)
    evidence = Evidence.within(numbers, shape[0] * shape[1])
    verdicts = judge(evidence, shape, grid_for(time.size, time.rate))
    verdicts = verdicts._replace(best_sequence=sequences[verdicts.best_sequence])
    back = np.ix_(np.argsort(sequences), np.argsort(repetitions))
    return {name: values[back] for name, values in verdicts._asdict().items()}
