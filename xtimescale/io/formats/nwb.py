"""Series of Neurodata Without Borders (NWB) files, read lazily."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.electrodes import BAD
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.extras import require_extra
from xtimescale._core.frames import question_head
from xtimescale._core.options import check_flag
from xtimescale._core.results import TIME, labelled, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.chunks import Chunks, chunk_sizes
from xtimescale.io.formats.electrodes import MARKS, described, position
from xtimescale.io.formats.files import (
    FilePath,
    check_unchanged,
    existing_file,
    explaining_failure,
    fingerprint,
    quiet,
)
from xtimescale.io.formats.nwb_series import chosen_series
from xtimescale.io.formats.nwb_tables import KIND, plain_columns
from xtimescale.io.formats.nwb_times import (
    Clock,
    Stretches,
    invalid_times,
    stamped_clock,
    with_marks,
)
from xtimescale.io.formats.units import (
    PER_METRE,
    PER_VOLT,
    check_unit,
    per_si_unit,
    question_voltages,
)

_DIMS = ("electrode", "time")
NAME_COLUMNS = ("channel_name", "label", "name", "electrode_name")
_CHUNK_SECONDS, _CHUNK_BYTES = 30, 64e6


def read_nwb(
    path: FilePath,
    *,
    series: str | None = None,
    chunks: Chunks = "auto",
    position_unit: str | None = None,
    fill_gaps: bool = False,
) -> xr.DataArray:
    """Read an ElectricalSeries, or another TimeSeries, from a local NWB file.

    It needs the extra "nwb". No file stays open.

    Parameters
    ----------
    path
        The file, in NWB's HDF5 form.
    series
        The name of the series, or its path in the file, such as "processing/ecephys/LFP/lfp".
        By default, the only ElectricalSeries. It may be a link to another file.
    chunks
        "auto" for a lazy array in chunks of all channels by about 30 s and at most 64 MB; sizes by
        dim, as in {"time": 30_000}, or one for every dim; or None to read it into memory.
    position_unit
        "m", "cm", "mm" or "um": the unit of the electrodes' `x`, `y` and `z`. NWB asks for microns,
        but a file does not record its unit. Without it they are kept unconverted, as `electrode_x`
        and so on.
    fill_gaps
        Whether timestamps with pauses give an even time axis, with NaN in the pauses. Otherwise
        the stored samples are kept with their uneven times, which analyses refuse.

    Returns
    -------
    DataArray
        Dims (electrode, time), with `conversion`, `channel_conversion` and `offset` applied, in
        the file's unit: volts for a valid ElectricalSeries. The columns of the electrodes table are
        coordinates, and its `bad` and `status` mark bad channels. The file's `invalid_times` are
        bad spans, which `annotations` lists.

    Notes
    -----
    Electrodes are named by the first of the columns `channel_name`, `label`, `name` and
    `electrode_name` that tells them apart, or else by id. An invalid time that names only other
    series does not apply. With `fill_gaps`, a stretch that resumes between two samples moves to the
    nearer one. Workers must see the file, unchanged, under the same path.

    Examples
    --------
    >>> import datetime, pynwb, tempfile
    >>> content = pynwb.NWBFile("simulated", "1", datetime.datetime.now(datetime.UTC))
    >>> _ = content.add_acquisition(
    ...     pynwb.TimeSeries(name="mic", data=[1, 2], unit="V", conversion=0.5, rate=100.0)
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with pynwb.NWBHDF5IO(f"{folder}/a.nwb", "w") as file:
    ...         file.write(content)
    ...     read_nwb(f"{folder}/a.nwb", series="mic").values
    array([[0.5, 1. ]])
    """
    pynwb = require_extra("pynwb", "nwb", "Reading an NWB file")
    per_metre = (
        None if position_unit is None else check_unit("position_unit", position_unit, PER_METRE)
    )
    check_flag("fill_gaps", fill_gaps)
    file = existing_file(path, KIND)
    with explaining_failure(file, KIND), quiet(), pynwb.NWBHDF5IO(file, "r") as opened:
        place, chosen = chosen_series(pynwb, opened, series, file)
        what = f"In {file.name}, the series {place!r}"
        samples = _samples(chosen, what)
        coords = _electrode_coords(chosen, samples.shape[0], per_metre, what)
        timing, stored_chunks = _timing(chosen, samples.shape[1], what), chosen.data.chunks
        invalid = invalid_times(file, place)
        # pynwb calls every ElectricalSeries volts, whatever its file says.
        stated = as_text(chosen.data.attrs.get("unit", chosen.unit))
        units = "V" if per_si_unit(stated, PER_VOLT) == 1 else stated
        neural = isinstance(chosen, pynwb.ecephys.ElectricalSeries)
    coords["unit"] = text_labels("electrode", [units] * samples.shape[0])
    _mark_bad(coords, file)
    if {"x", "y", "z"} <= coords.keys():
        places = np.stack([coords[axis].values for axis in "xyz"], axis=1)
        question_head(places, file.name, "Check position_unit=.", microscopic=True)
    if neural and units == "V":
        fix = "Multiply them by the right factor, or correct the series' conversion."
        question_voltages(samples.probe(), f"{place!r} in {file.name}", fix)

    if isinstance(timing, TimeAxis):
        clock = Clock(timing.values, timing)
    else:
        clock = stamped_clock(timing, fill_gaps, what)
    if clock.axis and clock.stretches:
        samples = replace(
            samples, shape=(samples.shape[0], clock.axis.size), stretches=clock.stretches
        )
    coords["time"] = TIME.index(clock.times)
    if chunks is None:
        size = math.prod(samples.shape) * samples.dtype.itemsize
        require_memory(size, f"Reading {file.name}", "Pass chunks='auto'.")
        values = samples[:, :]
    else:
        values = samples.lazy(_chunk_sizes(chunks, samples, clock.times, stored_chunks))
    options = {"position_unit": position_unit, **({"fill_gaps": True} if fill_gaps else {})}
    parameters = {"file": file.name, "series": place, **options}
    attrs = {"long_name": "signal", "units": units, **provenance("read_nwb", parameters)}
    data = labelled(xr.Variable(_DIMS, values), coords, "recording", attrs)
    return with_marks(data, clock, invalid, what)


@dataclass(frozen=True)
class _Samples:
    """An (electrode, time) array that opens its file for each read, and so can be pickled."""

    file: Path
    opened: tuple[int, int]
    dataset: str
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    gains: Floats
    offset: float
    ndim: int = 2
    stretches: Stretches | None = None

    def __getitem__(self, key: tuple[slice, slice]) -> Floats:
        channels, times = key
        if (parts := self.stretches) is None:
            return self._stored(channels, times)
        wanted = np.arange(*times.indices(self.shape[1]))
        part = np.searchsorted(parts.placed, wanted, side="right") - 1
        within = wanted - parts.placed[part]
        recorded = within < parts.sizes[part]
        stored = (parts.stored[part] + within)[recorded]
        block = np.full((self.gains[channels].size, wanted.size), np.nan, self.dtype)
        if stored.size:
            read = self._stored(channels, slice(stored.min(), stored.max() + 1))
            block[:, recorded] = read[:, stored - stored.min()]
        return block

    def probe(self) -> Floats:
        """Read a little of a few channels. A compressed file unpacks far more than it gives."""
        middle = self.shape[1] // 2
        channels = slice(None, None, math.ceil(self.shape[0] / 5))
        return self[channels, max(middle - 250, 0) : middle + 250]

    def _stored(self, channels: slice, times: slice) -> Floats:
        import h5py

        check_unchanged(self.file, self.opened)
        with explaining_failure(self.file, KIND), h5py.File(self.file, "r") as opened:
            data = opened[self.dataset]
            stored = data[times, channels] if data.ndim == 2 else data[times][:, None][:, channels]
        values: Floats = stored.T * self.gains[channels, None] + self.offset
        return np.ascontiguousarray(values, self.dtype)

    def lazy(self, chunks: tuple[int, ...]) -> Any:
        import dask.array
        from dask.base import tokenize

        source = self.file, self.dataset, self.opened, self.gains, self.offset
        token = tokenize(*source, self.shape, chunks)
        meta = np.empty((0, 0), self.dtype)
        return dask.array.from_array(self, chunks, f"read_nwb-{token}", meta=meta, getitem=_read)


def _read(samples: _Samples, key: tuple[slice, slice]) -> Floats:
    # With dask's own getter, later indexing by lists or integers would be fused into `key`.
    return samples[key]


def _samples(series: Any, what: str) -> _Samples:
    data = series.data
    if data.ndim not in (1, 2) or data.dtype.kind not in "fiub" or not data.size:
        raise InputError(
            f"{what} holds {data.dtype} values of shape {data.shape}, and numbers of shape (time,) "
            "or (time, channel) are needed. Choose another with series=."
        )
    n_times, n_channels = (*data.shape, 1)[:2]
    gains = np.full(n_channels, float(series.conversion))
    if (by_channel := getattr(series, "channel_conversion", None)) is not None:
        _check_length(what, "channel conversions", len(by_channel), n_channels, "channels")
        gains *= by_channel[:]
    dtype = np.dtype("f4" if data.dtype.kind == "f" and data.dtype.itemsize == 4 else "f8")
    # The data may be linked from another file.
    file = Path(data.file.filename).absolute()
    shape = (n_channels, n_times)
    return _Samples(file, fingerprint(file), data.name, shape, dtype, gains, float(series.offset))


def _check_length(what: str, things: str, found: int, needed: int, axis: str) -> None:
    if found != needed:
        raise InputError(
            f"{what} has {found} {things} for {needed} {axis}. Its data must be time x channel: "
            "write the file again."
        )


def _timing(series: Any, size: int, what: str) -> TimeAxis | Floats:
    """Return the axis of a series with a rate, or else its timestamps."""
    require_memory(16.0 * size, f"{what} has {size:,} times, which", "Use a downsampled series.")
    if series.timestamps is not None:
        _check_length(what, "timestamps", len(series.timestamps), size, "samples")
        return np.asarray(series.timestamps[:], dtype=float)
    if not 0 < series.rate < math.inf:
        raise InputError(f"{what} has the rate {series.rate}, and one above 0 Hz is needed.")
    return TimeAxis(float(series.starting_time), float(series.rate), size)


def _electrode_coords(
    series: Any, count: int, per_metre: float | None, what: str
) -> dict[str, xr.Variable]:
    numbered = [str(number) for number in range(count)]
    if (region := getattr(series, "electrodes", None)) is None:
        return {"electrode": text_labels("electrode", [series.name] if count == 1 else numbered)}
    rows, table = np.asarray(region.data[:]), region.table
    _check_length(what, "electrodes", len(rows), count, "channels")
    stored = {"electrode_id": np.asarray(table.id[:]), **plain_columns(table)}
    columns = {key: values[rows] for key, values in stored.items()}
    choices = [list(map(as_text, columns.get(key, ()))) for key in (*NAME_COLUMNS, "electrode_id")]
    labels = next((names for names in choices if len(set(names) - {""}) == count), numbered)
    coords = {"electrode": text_labels("electrode", labels)}
    for axis in [axis for axis in "xyz" if axis in columns]:
        coords |= position(axis, columns.pop(axis), per_metre)
    if "bad" in columns and columns["bad"].dtype.kind in "biu":
        coords["bad"] = BAD.of(columns.pop("bad"))
    return coords | described(columns, coords)


def _mark_bad(coords: dict[str, xr.Variable], file: Path) -> None:
    """Add the channels that a column `status` or `bad`, in any case, marks to the bad ones."""
    for name, column in list(coords.items()):
        key = name.removeprefix("electrode_").lower()
        if name == "bad" or (meanings := MARKS.get(key)) is None:
            continue
        words = [as_text(word).strip().lower().removesuffix(".0") for word in column.values]
        # A status may be about something else, unless some of it says "good" or "bad".
        if key == "status" and not meanings.keys() & words:
            continue
        if odd := sorted(set(words) - {*meanings, "", "n/a", "nan"}):
            called = "status" if key == "status" else "mark"
            warn(
                f"In {file.name}, some electrodes have the {called} "
                f"{listing(odd)}, and only {listing(meanings)} are understood. If they are bad, "
                f"set the coordinate 'bad' from {name!r}."
            )
        marks = np.array([meanings.get(word, False) for word in words])
        coords["bad"] = BAD.of(marks | (coords["bad"].values if "bad" in coords else False))


def _chunk_sizes(
    chunks: Chunks, samples: _Samples, times: Floats, stored: tuple[int, ...] | None
) -> tuple[int, ...]:
    given = chunk_sizes(chunks, _DIMS)
    step = float(np.median(np.diff(times[:1000]))) if times.size > 1 else 0.0
    length = _CHUNK_BYTES / (8 * samples.shape[0])
    length = max(1, round(min(length, _CHUNK_SECONDS / step) if step > 0 else length))
    # A compressed chunk of the file is then unpacked only once.
    if stored and stored[0] <= length:
        length -= length % stored[0]
    sizes = {"electrode": -1, "time": length}
    return tuple(sizes[dim] if given[dim] == "auto" else int(given[dim]) for dim in _DIMS)
