"""From MNE's objects to labelled arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.results import TIME, Variable, labelled, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.chunks import Chunks, chunk_sizes
from xtimescale.io.formats.units import common_unit
from xtimescale.io.mne import edf_files
from xtimescale.io.mne.annotations import annotated, annotations_attribute, columns_of
from xtimescale.io.mne.channels import electrode_coords
from xtimescale.io.mne.info import measurement_record
from xtimescale.io.mne.lazy_raw import RawSamples, Segment
from xtimescale.io.mne.origin import dumps
from xtimescale.io.mne.sources import is_source_estimate, source_array
from xtimescale.io.mne.trials import trial_coords, trial_record

_FREQUENCY = Variable("frequency", "Hz", ("frequency",))


def from_mne(obj: Any, *, chunks: Chunks = "auto") -> xr.DataArray:
    """Convert an MNE object to a labelled array that shares nothing with it.

    Parameters
    ----------
    obj
        `Raw`, `Epochs`, `Evoked` or a list of them, a source estimate, or a time-frequency
        representation (`EpochsTFR`, `AverageTFR`, `RawTFR`).
    chunks
        "auto" gives a lazy array, in chunks of all channels and about 32 MB, for a `Raw` that is
        not preloaded, and an array in memory for all else. Sizes by dim, or one for every dim,
        give dask chunks. None reads everything into memory.

    Returns
    -------
    xarray.DataArray
        In SI units, with `time` in seconds. A `Raw` gives (electrode, time), and its time
        includes `first_time`. `Epochs` add `trial`, with events and metadata as coordinates; a
        list of `Evoked` adds `condition`; time-frequency data add `frequency`. A source estimate
        gives (source, time), with `hemisphere` and `vertex`.

    Examples
    --------
    >>> import mne
    >>> info = mne.create_info(["A1", "A2"], 100, "seeg")
    >>> raw = mne.io.RawArray(np.zeros((2, 500)), info, verbose=False)
    >>> recording = from_mne(raw.crop(2))
    >>> recording.dims, float(recording.time[0]), recording.units
    (('electrode', 'time'), 2.0, 'V')
    """
    import mne

    with mne.use_log_level("error"):
        if isinstance(obj, mne.io.BaseRaw):
            _question_gaps(obj)
            data = raw_array(obj, chunks)
        else:
            data = _in_memory(obj)
            if chunks is not None and chunks != "auto":
                data = _chunked(data, chunks)
    return data.assign_attrs(provenance("from_mne", {"type": type(obj).__name__}))


def raw_array(raw: Any, chunks: Chunks, segments: Sequence[Segment] = ()) -> xr.DataArray:
    """Label a `Raw`, whose samples the `segments` may place with gaps between them."""
    dims, rate = ("electrode", "time"), raw.info["sfreq"]
    sizes = chunk_sizes(chunks, dims)
    if raw.preload and not segments:
        values = raw.get_data()
    else:
        samples = RawSamples(raw, segments)
        if chunks is None:
            require_memory(np.prod(samples.shape) * 8.0, "The recording", "Leave out chunks=None.")
            values = samples[:, :]
        else:
            values = samples.lazy(sizes["electrode"], sizes["time"])
    # In place, because the stamps of a long recording are the largest thing in memory.
    times = np.arange(raw.first_samp, raw.first_samp + values.shape[1], dtype=np.float64)
    times /= rate
    data = _sensor_array(values, dims, raw.info, times, {"kind": "raw"})
    axis = TimeAxis(raw.first_samp / rate, rate, times.size)
    data = annotated(data, columns_of(raw.annotations), axis)
    if isinstance(values, np.ndarray) and chunks is not None and chunks != "auto":
        return _chunked(data, chunks)
    return data


def _in_memory(obj: Any) -> xr.DataArray:
    import mne

    if isinstance(obj, mne.BaseEpochs):
        return _epochs(obj)
    if isinstance(obj, mne.Evoked):
        return _evoked(obj)
    if isinstance(obj, list | tuple) and obj and all(isinstance(one, mne.Evoked) for one in obj):
        return _conditions(obj)
    if isinstance(obj, mne.time_frequency.BaseTFR):
        return _time_frequency(obj)
    if is_source_estimate(obj):
        data, record = source_array(obj)
        # A source estimate does not record whether it holds currents or a statistic.
        attrs = {"long_name": "source estimate", "units": "1", "mne": dumps(record)}
        return data.assign_coords(time=TIME.index(np.array(obj.times))).assign_attrs(attrs)
    raise InputError(
        f"from_mne got a {type(obj).__name__}, and needs MNE's Raw, Epochs, Evoked, a list of "
        "Evoked, a source estimate or a time-frequency representation. For a file, use "
        "read_recording."
    )


def _sensor_array(
    values: Any, dims: Sequence[str], info: Any, times: Any, record: dict[str, Any]
) -> xr.DataArray:
    coords = {**electrode_coords(info), "time": TIME.index(times)}
    attrs = {
        "long_name": "signal",
        "units": common_unit(coords["unit"].values),
        "mne": dumps({**record, "info": measurement_record(info)}),
    }
    return labelled(xr.Variable(dims, values), coords, None, attrs)


def _epochs(epochs: Any) -> xr.DataArray:
    if not epochs.preload:
        # Loading rejects trials, which must not happen to the caller's object.
        epochs = epochs.copy().drop_bad()
    if not len(epochs.events):
        raise InputError("The Epochs have no trials left. Their drop_log says why.")
    record = {"kind": "epochs", "baseline": epochs.baseline, **trial_record(epochs)}
    dims = ("trial", "electrode", "time")
    data = _sensor_array(epochs.get_data(copy=True), dims, epochs.info, epochs.times.copy(), record)
    data.attrs["annotations"] = annotations_attribute(columns_of(epochs.annotations), None)
    return data.assign_coords(trial_coords(epochs, [str(name) for name in data.coords]))


def _evoked(evoked: Any) -> xr.DataArray:
    record = {"kind": "evoked", "baseline": evoked.baseline}
    dims = ("electrode", "time")
    data = _sensor_array(evoked.data.copy(), dims, evoked.info, evoked.times.copy(), record)
    return data.assign_coords(
        condition=np.array(evoked.comment or "", dtype=object),
        nave=evoked.nave,
        statistic=np.array(evoked.kind, dtype=object),
    )


def _conditions(evokeds: Sequence[Any]) -> xr.DataArray:
    arrays = [_evoked(evoked) for evoked in evokeds]
    own = ["condition", "nave", "statistic"]
    shared = [array.coords.to_dataset().drop_vars(own) for array in arrays]
    names = [evoked.comment or "" for evoked in evokeds]
    if not all(coords.equals(shared[0]) for coords in shared):
        raise InputError(
            f"The conditions {listing(names)} differ in their times, channels or bad marks, so "
            "they do not fit one array. Take one at a time; from a file, with condition=."
        )
    for position, name in enumerate(names):
        # Labels must be distinct, and a file may hold an average and its error under one comment.
        if name in names[:position]:
            names[position] = f"{name} ({position})"
    joined = xr.concat(arrays, "condition", coords=own, compat="override", join="exact")
    return joined.assign_coords(condition=text_labels("condition", names))


def _time_frequency(tfr: Any) -> xr.DataArray:
    import mne

    epoched = isinstance(tfr, mne.time_frequency.EpochsTFR)
    dims = ["trial"] * epoched + ["electrode", "frequency", "time"]
    if tfr.data.ndim > len(dims):
        dims.insert(-2, "taper")
    data = _sensor_array(tfr.data.copy(), dims, tfr.info, tfr.times.copy(), {"kind": "tfr"})
    # MNE does not record whether these are power, phase, coherence or a ratio to a baseline.
    data = data.rename(unit="signal_unit").assign_attrs(long_name="time-frequency", units="1")
    data = data.assign_coords(frequency=_FREQUENCY.of(np.array(tfr.freqs)))
    if epoched:
        return data.assign_coords(trial_coords(tfr, [str(name) for name in data.coords]))
    if (nave := getattr(tfr, "nave", None)) is not None:
        data = data.assign_coords(nave=nave, condition=np.array(tfr.comment or "", dtype=object))
    return data


def _chunked(data: xr.DataArray, chunks: Chunks) -> xr.DataArray:
    """Chunk the values. `DataArray.chunk` would make the coordinates lazy as well."""
    sizes = chunk_sizes(chunks, [str(dim) for dim in data.dims])
    return data.copy(deep=False, data=data.variable.chunk(sizes).data)


def _question_gaps(raw: Any) -> None:
    for path in raw.filenames:
        if path is not None and edf_files.has_gaps(path):
            warn(
                f"{path.name} is a discontinuous EDF+D file, whose parts MNE joins without their "
                "gaps, so times after the first gap are wrong. Use read_recording instead."
            )
