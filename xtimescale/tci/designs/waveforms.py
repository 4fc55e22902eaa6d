"""The waveforms of sounds and sequences, from files or from NaN-padded arrays."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_of, natural_key
from xtimescale._core.arrays import Floats
from xtimescale._core.audio_files import read_samples, unpadded
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.results import TIME, text_labels
from xtimescale._core.time_axis import TimeAxis, time_axis

AudioSource: TypeAlias = xr.DataArray | str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def source_name(number: int) -> str:
    """Name a source that has no label of its own."""
    return f"sound{number:02d}"


def sequence_name(duration: float, order: float) -> str:
    """Name a sequence by its segment duration in seconds, and the number of its order."""
    return f"seg-{1e3 * duration:.7g}ms-order{order:g}"


def padded_with_silence(waveforms: Mapping[str, Floats], rate: float) -> xr.DataArray:
    """Label waveforms as (sequence, time), with zeros after the end of the shorter ones."""
    time = TimeAxis(0.0, rate, max(samples.size for samples in waveforms.values()))
    values = np.zeros((len(waveforms), time.size))
    for row, samples in zip(values, waveforms.values(), strict=True):
        row[: samples.size] = samples
    coords = {"sequence": text_labels("sequence", list(waveforms)), "time": TIME.of(time.values)}
    return xr.DataArray(values, coords, ("sequence", "time"))


def unpadded_waveforms(
    data: xr.DataArray, dim: str, what: str, name: Callable[[int], str]
) -> tuple[dict[str, Floats], TimeAxis]:
    """Split (dim, time) into waveforms by label. `name` labels the positions of a bare dim."""
    require_signal(data, (dim, "time"), what)
    if extra := [other for other in data.dims if other not in (dim, "time")]:
        raise InputError(
            f"{what.capitalize()} has the dims {listing(data.dims)}, and only {dim!r} and 'time' "
            f"can be used. Pick one channel with .isel({extra[0]}=0), or mix them with "
            f".mean({extra[0]!r})."
        )
    axis = time_axis(data)
    labels = labels_of(data, dim) or [name(number) for number in range(data.sizes[dim])]
    waveforms: dict[str, Floats] = {
        label: unpadded(row, axis.rate, f"{dim} {label!r}").astype(np.float64, copy=False)
        for label, row in zip(labels, data.transpose(dim, "time").values, strict=True)
    }
    return waveforms, axis


def load_sequences(audio: AudioSource) -> tuple[dict[str, Floats], float]:
    """Return one waveform per label, in the natural order of the labels, and the rate in Hz."""
    if isinstance(audio, xr.DataArray):
        waveforms, axis = unpadded_waveforms(audio, "sequence", "the audio", str)
        rate = axis.rate
    else:
        waveforms, rate = _read_files(_paths(audio))
    if silent := [label for label, samples in waveforms.items() if not np.ptp(samples)]:
        raise InputError(f"The sequences {listing(silent)} are silent. Leave them out.")
    return {label: waveforms[label] for label in sorted(waveforms, key=natural_key)}, rate


def _paths(audio: object) -> list[Path]:
    if isinstance(audio, str | os.PathLike):
        folder = Path(audio).expanduser()
        if not folder.exists():
            raise MissingFileError(f"There is no folder {str(folder)!r}. Check the path.")
        if not folder.is_dir():
            return [folder]
        # macOS leaves a hidden "._name.wav" beside each file on shared drives.
        if paths := sorted(folder.glob("[!.]*.[wW][aA][vV]")):
            return paths
        raise InputError(
            f"There are no WAV files in {str(folder)!r}. Give the folder that holds the "
            "sequences, or a list of sound files."
        )
    listed = isinstance(audio, Iterable) and not isinstance(audio, xr.Dataset)
    items = list(audio) if isinstance(audio, Iterable) and listed else []
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(
            f"The audio is a {type(audio).__name__} that does not name sound files. Give a folder, "
            "a list of files, or a DataArray with dims ('sequence', 'time')."
        )
    return [Path(item) for item in items]


def _read_files(paths: list[Path]) -> tuple[dict[str, Floats], float]:
    if repeated := [stem for stem, count in Counter(p.stem for p in paths).items() if count > 1]:
        raise InputError(
            f"More than one file is named {listing(repeated)}. Names become the labels of the "
            "sequences, so each must be distinct."
        )
    files, rates = {}, {}
    for path in paths:
        files[path.stem], rate = read_samples(path)
        rates[rate] = path.name
        if not np.isfinite(files[path.stem]).all():
            raise InputError(f"{str(path)!r} has missing or infinite samples. Export it again.")
    if len(rates) > 1:
        found = ", ".join(f"{name!r} at {rate:g} Hz" for rate, name in rates.items())
        raise InputError(
            f"The files differ in sampling rate: {found}. Give only the sequences of one "
            "experiment, as they were made."
        )
    channel = _sound_channel(list(files.values()))
    return {
        label: np.ascontiguousarray(samples[:, min(channel, samples.shape[1] - 1)])
        for label, samples in files.items()
    }, rate


def _sound_channel(files: list[Floats]) -> int:
    """Pick the channel that changes most often, because another may hold trigger pulses."""
    changes = np.zeros(max(samples.shape[1] for samples in files))
    for samples in files:
        changes[: samples.shape[1]] += np.count_nonzero(np.diff(samples, axis=0), axis=0)
    return int(changes.argmax())
