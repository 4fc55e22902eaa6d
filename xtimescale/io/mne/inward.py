"""From MNE's objects to labelled arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.acquisition import PENDING_PROJECTORS
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.mapped_stamps import even_stamps
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_flag
from xtimescale._core.results import TIME, Variable, labelled, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.annotating import annotated, annotations_attribute
from xtimescale.io.formats.chunks import Chunks, chunk_sizes
from xtimescale.io.formats.units import common_unit
from xtimescale.io.mne.annotations import columns_of
from xtimescale.io.mne.channels import electrode_coords
from xtimescale.io.mne.file_marks import marked_events
from xtimescale.io.mne.info import measurement_record
from xtimescale.io.mne.lazy_raw import RawSamples, Segment
from xtimescale.io.mne.notes import Columns
from xtimescale.io.mne.origin import dumps
from xtimescale.io.mne.projectors import pending, projected, spread
from xtimescale.io.mne.sources import is_source_estimate, source_array
from xtimescale.io.mne.trials import trial_coords, trial_record

_FREQUENCY = Variable("frequency", "Hz", ("frequency",))


def from_mne(obj: Any, *, chunks: Chunks = "auto", apply_projectors: bool = False) -> xr.DataArray:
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
    apply_projectors
        Give the values of ``obj.copy().apply_proj()``. Otherwise they stay as stored, and a
        continuous array names the projectors that wait in its attribute `pending_projectors`.

    Returns
    -------
    xarray.DataArray
        In SI units, with `time` in seconds. A `Raw` gives (electrode, time), and its time
        includes `first_time`. `Epochs` add `trial`, with events and metadata as coordinates; a
        list of `Evoked` adds `condition`; time-frequency data add `frequency`. A source estimate
        gives (source, time), with `hemisphere` and `vertex`. The bad spans and joins of a `Raw`
        are the coordinates `bad_span` and `recording_part`.

    Notes
    -----
    Positions are in MNE's frame: the head's for EEG, and the device's for MEG. `trial` is MNE's
    `selection`, and a metadata column whose name is taken gets the prefix ``metadata_``. Source
    estimates and time-frequency data have the units "1", since MNE records none. The subject's
    details, the experimenter and paths are left out.

    The marks that only the files hold are found as long as those are there. The gaps of an EDF file
    become joins, because MNE closes them. An applied projector spreads the bad span of one channel
    to all that it is mixed into.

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

    check_flag("apply_projectors", apply_projectors)
    parameters = {"type": type(obj).__name__} | (
        {"apply_projectors": True} if apply_projectors else {}
    )
    with mne.use_log_level("error"):
        if isinstance(obj, mne.io.BaseRaw):
            data = raw_array(obj, chunks, marked_events(obj), apply_projectors=apply_projectors)
        else:
            data = _in_memory(projected(obj) if apply_projectors else obj)
            if chunks is not None and chunks != "auto":
                data = _chunked(data, chunks)
    return data.assign_attrs(provenance("from_mne", parameters))


def raw_array(
    raw: Any,
    chunks: Chunks,
    events: Columns,
    *,
    segments: Sequence[Segment] = (),
    codes: Mapping[int, float] | None = None,
    words: bool = False,
    apply_projectors: bool = False,
) -> xr.DataArray:
    """Label a `Raw`. `segments` and `codes` are as in `RawSamples`, `words` as in `annotated`."""
    if apply_projectors:
        raw, events = projected(raw), spread(events, raw.info)
    dims, rate = ("electrode", "time"), raw.info["sfreq"]
    sizes = chunk_sizes(chunks, dims)
    if raw.preload and not segments and not codes:
        values = raw.get_data()
    else:
        samples = RawSamples(raw, segments, codes)
        if chunks is None:
            require_memory(np.prod(samples.shape) * 8.0, "The recording", "Leave out chunks=None.")
            values = samples[:, :]
        else:
            values = samples.lazy(sizes["electrode"], sizes["time"])
    times = even_stamps(raw.first_samp, values.shape[1], rate)
    data = _sensor_array(values, dims, raw.info, times, {"kind": "raw"})
    axis = TimeAxis(raw.first_samp / rate, rate, times.size)
    data = annotated(data, events, axis, words=words)
    if waiting := pending(raw.info):
        data.attrs[PENDING_PROJECTORS] = ", ".join(waiting)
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
    units = coords["unit"].values
    # MNE calls most triggers volts. The array's own unit is still that of the signals beside them.
    coded = (coords["channel_type"].values == "stim") & (units == "V")
    coords["unit"] = text_labels("electrode", np.where(coded, "1", units))
    attrs = {
        "long_name": "signal",
        "units": common_unit(units),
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
