"""All that we need of MNE and that it has no public name for.

No other module touches MNE's private names, so this is the one to check against a new release.

This module imports MNE, so import it on first use.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from xtimescale._core.arrays import Floats, Integers

# Given a file, a selection of its channels, and a start and a stop, it returns those samples.
SampleReader = Callable[[Path, Any, int, int], Floats]

_BRAINVISION_BYTES = {"short": 2, "int": 4, "single": 4}


def sample_dtype(raw: Any) -> np.dtype[Any]:
    """Return the type that the samples of a `Raw` have once they are read."""
    dtype: np.dtype[Any] = np.dtype(raw._dtype)
    return dtype


class Stretch(NamedTuple):
    """The part of a `Raw` that comes from one file.

    Attributes
    ----------
    start, stop
        Its ends, in seconds of the file.
    shift
        What to add to those for the time on the clock of the annotations.
    names
        The present name of each channel that is left, by its position in the file as it was read.
    """

    path: Path
    start: float
    stop: float
    shift: float
    names: dict[int, str]


def stretches_of(raw: Any) -> list[Stretch]:
    """Say where the samples of a `Raw` came from, however it was cropped and concatenated."""
    rate, position, stretches = raw.info["sfreq"], int(raw.first_samp), []
    parts = zip(raw.filenames, raw._first_samps, raw._last_samps, raw._read_picks, strict=True)
    for path, first, last, picks in parts:
        if path is not None:
            names = dict(zip(picks.tolist(), raw.ch_names, strict=False))
            shift = (position - first) / rate
            stretches.append(Stretch(path, first / rate, (last + 1) / rate, shift, names))
        position += last + 1 - first
    return stretches


def rescale(raw: Any, rows: Sequence[int], factor: float) -> None:
    """Multiply the calibration of some channels of a `Raw` that is not loaded, in place."""
    for row in rows:
        raw.info["chs"][row]["cal"] *= factor
        raw._cals[row] *= factor


def event_rate(epochs: Any) -> float:
    """Return the rate that event samples count in: the recording's, before any decimation."""
    # Time-frequency data do not keep it, and epochs read from a file keep it in an array.
    return float(np.squeeze(getattr(epochs, "_raw_sfreq", np.nan)))


def set_digitisation(info: Any, points: list[dict[str, Any]] | None) -> None:
    """Replace the digitised points of an `mne.Info`, which are locked once it exists."""
    with info._unlock():
        info["dig"] = points


def set_rate(info: Any, rate: float) -> None:
    """Correct the rounding of the sampling rate in an `mne.Info`, which is locked."""
    with info._unlock():
        if info["lowpass"] == info["sfreq"] / 2:
            info["lowpass"] = rate / 2
        info["sfreq"] = rate


def fif_content(path: Path) -> Literal["epochs", "averages", "recording"] | None:
    """Tell what a FIF file holds, from the blocks in its directory."""
    # Imported here, so that a release of MNE that moves them still reads the other formats.
    from mne._fiff.open import fiff_open
    from mne._fiff.tree import dir_tree_find

    # mne.what is slow, and takes a recording that it fails to open for something else.
    handle, tree, _ = fiff_open(path)
    handle.close()
    if dir_tree_find(tree, FIFF.FIFFB_MNE_EPOCHS):
        return "epochs"
    if dir_tree_find(tree, FIFF.FIFFB_EVOKED):
        return "averages"
    return "recording" if dir_tree_find(tree, FIFF.FIFFB_MEAS) else None


@dataclass(frozen=True)
class BrainVisionLayout:
    """How the data file of a BrainVision recording is arranged.

    Attributes
    ----------
    frame_bytes
        The size of one sample of all channels. It is 1 for text, whose samples vary in size.
    by_channel
        Whether the file holds one whole channel after another.
    """

    frame_bytes: int
    by_channel: bool


def brainvision_layout(raw: Any) -> BrainVisionLayout:
    """Return the layout that MNE found in the header of a BrainVision recording."""
    extras = raw._raw_extras[0]
    binary = isinstance(extras["fmt"], str)
    frame_bytes = _BRAINVISION_BYTES[extras["fmt"]] * extras["orig_nchan"] if binary else 1
    return BrainVisionLayout(frame_bytes, by_channel=extras["order"] == "C")


class EdfFile:
    """One EDF, BDF or GDF file as MNE has opened it. Arrays have an entry for each channel read.

    Attributes
    ----------
    signals
        Each channel's position in the header, which also lists annotations and excluded channels.
    gains
        The factor by which MNE converts each channel to volts; 1 if it does not know the unit.
    per_record
        The number of samples that each channel has in a record.
    common_per_record
        The number of samples in a record to which MNE brings all channels.
    triggers
        The positions of the channels that MNE reads as trigger codes.
    n_records, n_samples
        The length of the file, in records and in samples at the common rate.
    """

    def __init__(self, reader: Any, extras: dict[str, Any]) -> None:
        self._reader, self._extras = reader, extras
        self.signals: Integers = extras["sel"]
        self.gains: Floats = extras["units"]
        self.per_record: Integers = extras["n_samps"][extras["sel"]]
        self.common_per_record: int = extras["max_samp"]
        self.triggers: list[int] = list(extras["stim_channel_idxs"])
        self.n_records: int = extras["n_records"]
        self.n_samples: int = extras["nsamples"]

    def read(self, path: Path, rows: Integers, per_record: int, start: int, stop: int) -> Floats:
        """Read channels as if the whole file had `per_record` samples in a record."""
        extras = {**self._extras, "max_samp": per_record}
        file = SimpleNamespace(_raw_extras=[extras], filenames=[path])
        block = np.zeros((rows.size, stop - start))
        gains = np.ones((rows.size, 1))
        self._reader._read_segment_file(file, block, rows, 0, start, stop, gains, None)
        return block


def edf_files_of(raw: Any) -> list[EdfFile]:
    """Describe the files of an EDF, BDF or GDF `Raw`: several, if recordings were joined."""
    return [EdfFile(type(raw), extras) for extras in raw._raw_extras]


def replace_readers(raw: Any, readers: Sequence[SampleReader]) -> None:
    """Make a `Raw` take the samples of each of its files from a reader. It is changed in place."""
    raw._raw_extras = [{"reader": reader} for reader in readers]
    raw.__class__ = _RawWithReaders


def raw_with_reader(
    info: Any, band: tuple[float, float], path: Path, size: int, reader: SampleReader
) -> Any:
    """Make a `Raw` that is not loaded, of a file whose amplifier passed this band."""
    with info._unlock():
        info["highpass"], info["lowpass"] = band
    extras = [{"reader": reader}]
    return _RawWithReaders(info, last_samps=[size - 1], filenames=[path], raw_extras=extras)


class _RawWithReaders(mne.io.BaseRaw):  # type: ignore[misc]
    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        """Fill `data`. This is the method by which MNE lets a subclass read its own format."""
        block = self._raw_extras[fi]["reader"](self.filenames[fi], idx, start, stop)
        data[:] = block * cals if mult is None else mult @ block
