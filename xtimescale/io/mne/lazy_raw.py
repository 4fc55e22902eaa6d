"""The samples of a `Raw` that is still on disk, read piece by piece in any process.

The channels of an EDF, BDF or GDF file may differ in sampling rate. MNE brings slow channels to
the common rate by one Fourier transform of whatever is read, so their values depend on where a
read starts and stops. Here each is transformed whole, as on preloading, once in each process that
needs it, and waits in an unnamed temporary file.
"""

import os
import tempfile
import threading
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale.io.formats.files import check_unchanged, fingerprint

if TYPE_CHECKING:
    from xtimescale.io.mne.private import EdfFile

_CHUNK_BYTES = 2**25
# Of slow channels, read at once to be upsampled.
_BATCH_BYTES = 2**27


class Segment(NamedTuple):
    """`size` samples that start at `stored` in the file and at `placed` on the time axis."""

    stored: int
    placed: int
    size: int


class RawSamples:
    """An array-like (electrode, time) view of a private copy of a `Raw`, with NaN in gaps.

    `codes` has the rows that hold trigger codes, with the gain by which MNE took them for volts.
    """

    ndim = 2

    def __init__(
        self, raw: Any, segments: Sequence[Segment] = (), codes: Mapping[int, float] | None = None
    ) -> None:
        from xtimescale.io.mne.private import sample_dtype

        self._raw = raw.copy().set_annotations(None)
        _upsample_whole_channels(self._raw)
        self._segments = list(segments) or [Segment(0, 0, int(raw.n_times))]
        self._codes = dict(codes or {})
        self._files = {path: fingerprint(path) for path in raw.filenames if path is not None}
        self.shape = (len(raw.ch_names), self._segments[-1].placed + self._segments[-1].size)
        self.dtype = sample_dtype(raw)

    def lazy(self, rows: int | str, columns: int | str) -> Any:
        """Return a dask array in chunks of these sizes, which may be -1 or "auto"."""
        import dask.array

        n_rows = self.shape[0] if isinstance(rows, str) or rows < 0 else min(rows, self.shape[0])
        if columns == "auto":
            fitting = max(1, _CHUNK_BYTES // (n_rows * self.dtype.itemsize))
            # Files are mostly stored in records of a second, which no two chunks then share.
            second = max(1, round(self._raw.info["sfreq"]))
            columns = fitting // second * second or fitting
        elif rows == "auto":
            length = self.shape[1] if columns == -1 else min(int(columns), self.shape[1])
            n_rows = max(1, 4 * _CHUNK_BYTES // (length * self.dtype.itemsize))
        # Dask passes a later slice on to the read, so that only those channels are decoded.
        meta = np.empty((0, 0), self.dtype)
        return dask.array.from_array(self, (n_rows, columns), name=False, meta=meta)

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        rows, columns = np.arange(self.shape[0])[key[0]], key[1]
        if isinstance(columns, slice):
            wanted = range(self.shape[1])[columns]
            start, last = sorted((wanted[0], wanted[-1])) if wanted else (0, -1)
            within: Any = slice(None, None, wanted.step)
        else:
            positions = np.asarray(columns) % self.shape[1]
            start, last = (positions.min(), positions.max()) if positions.size else (0, -1)
            within = positions - start
        block = self._placed(np.atleast_1d(rows), int(start), int(last) + 1)[:, within]
        return block if rows.ndim else block[0]

    def _placed(self, rows: Array, start: int, stop: int) -> Array:
        if len(self._segments) == 1 and rows.size and start < stop:
            return self._stored(rows, start, stop)
        block = np.full((rows.size, stop - start), np.nan, self.dtype)
        for stored, placed, size in self._segments:
            low, high = max(start, placed), min(stop, placed + size)
            if low < high and rows.size:
                part = self._stored(rows, low - placed + stored, high - placed + stored)
                block[:, low - start : high - start] = part
        return block

    def _stored(self, rows: Array, start: int, stop: int) -> Array:
        for path, opened in self._files.items():
            check_unchanged(path, opened)
        # MNE's readers expect distinct channels in the order of the file.
        distinct, order = np.unique(rows, return_inverse=True)
        try:
            # No verbose=: it sets the log level of the process, which threads would garble.
            block: Array = self._raw.get_data(distinct, start, stop)
        except (OSError, EOFError, RuntimeError, ValueError) as error:
            names = ", ".join(path.name for path in self._files)
            raise InputError(
                f"Samples {start} to {stop} of {names} cannot be read, so it is truncated or "
                f"damaged: {error}"
            ) from error
        for position in np.flatnonzero(np.isin(distinct, list(self._codes))):
            block[position] = np.rint(block[position] / self._codes[distinct[position]])
        return block if np.array_equal(distinct, rows) else block[order]


def _upsample_whole_channels(raw: Any) -> None:
    """Make any read of this `Raw` give what preloading its files would. It is changed in place."""
    from xtimescale.io.mne.private import edf_files_of, replace_readers

    # Going by MNE's private fields instead would pass over the file if it renamed them.
    suffixes = {path.suffix.lower() for path in raw.filenames if path is not None}
    if raw.preload or not suffixes & {".edf", ".bdf", ".gdf"}:
        return
    files = [_SlowChannels(file) for file in edf_files_of(raw)]
    if any(file.is_slow.any() for file in files):
        replace_readers(raw, files)


class _Spool:
    """One process's temporary file, and where each upsampled channel starts in it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.store: IO[bytes] | None = None
        self.offsets: dict[int, int] = {}


class _SlowChannels:
    """The channels of one file, with the slow ones that have been upsampled so far."""

    def __init__(self, file: "EdfFile") -> None:
        self._file = file
        self.is_slow = file.per_record != file.common_per_record
        # MNE holds the value of a trigger channel instead, one record at a time.
        self.is_slow[file.triggers] = False
        # A forked child would share its parent's position in the file, and so starts its own.
        self._spools: dict[int, _Spool] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _SlowChannels, (self._file,)

    def __call__(self, path: Path, selection: Any, start: int, stop: int) -> Floats:
        file, rows = self._file, np.arange(self.is_slow.size)[selection]
        slow = self.is_slow[rows]
        block = np.empty((rows.size, stop - start))
        if not slow.all():
            block[~slow] = file.read(path, rows[~slow], file.common_per_record, start, stop)
        if slow.any():
            spool = self._spools.setdefault(os.getpid(), _Spool())
            with spool.lock:
                store = self._upsample(spool, path, rows[slow])
                for position in np.flatnonzero(slow):
                    store.seek(spool.offsets[rows[position]] + 8 * start)
                    block[position] = np.fromfile(store, count=stop - start)
        return block

    def _upsample(self, spool: _Spool, path: Path, rows: Integers) -> IO[bytes]:
        import mne

        if spool.store is None:
            spool.store = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, spool.store.close)
        rows = np.setdiff1d(rows, list(spool.offsets))
        for rate in np.unique(self._file.per_record[rows]):
            alike = rows[self._file.per_record[rows] == rate]
            size = int(rate * self._file.n_records)
            at_once = max(1, _BATCH_BYTES // (8 * size))
            for batch in np.split(alike, range(at_once, alike.size, at_once)):
                stored = self._file.read(path, batch, rate, 0, size)
                for row, channel in zip(batch, stored, strict=True):
                    whole = mne.filter.resample(channel, self._file.n_samples, size, npad=0)
                    offset = spool.store.seek(0, 2)
                    whole.tofile(spool.store)
                    spool.offsets[row] = offset
        return spool.store
