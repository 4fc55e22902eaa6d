"""Sound files as labelled arrays."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Floats
from xtimescale._core.audio_files import read_samples
from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import TIME, Variable, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.files import FilePath
from xtimescale.io.formats.trials import padded

SOUND_SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".mp3")


def read_audio(path: FilePath | Iterable[FilePath], *, mono: bool = False) -> xr.DataArray:
    """Read WAV, FLAC or Ogg sound into memory, with full scale at 1.

    Parameters
    ----------
    path
        A file, a list of files, or a folder, whose sound files are read in order of name.
    mono
        Whether to average the channels of each file.

    Returns
    -------
    DataArray
        Dims (time,), in seconds from 0, or (channel, time) with several channels. A list or a
        folder adds a leading `source` dim, labelled by file name without the suffix, with NaN
        after the end of shorter sounds.

    Examples
    --------
    >>> import soundfile, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     soundfile.write(f"{folder}/dog.wav", np.zeros((800, 2)), 8000)
    ...     dict(read_audio(f"{folder}/dog.wav").sizes), dict(read_audio(folder, mono=True).sizes)
    ({'channel': 2, 'time': 800}, {'source': 1, 'time': 800})
    """
    single = isinstance(path, str | os.PathLike) and not Path(path).expanduser().is_dir()
    files = _files(path)
    sounds, rate = _read_alike(files, mono)
    values = sounds[0][np.newaxis] if single else padded(sounds)
    audio = xr.DataArray(
        Variable("sound amplitude", dims=("source", "channel", "time")).of(values.swapaxes(1, 2)),
        coords={
            "source": text_labels("source", [as_text(file.stem) for file in files]),
            "channel": np.arange(values.shape[2]),
            "time": TIME.of(TimeAxis(0.0, rate, values.shape[1]).values),
        },
        name="audio",
    )
    if audio.sizes["channel"] == 1:
        audio = audio.squeeze("channel", drop=True)
    if single:
        audio = audio.squeeze("source", drop=True)
    parameters = {"files": [file.name for file in files], "mono": mono}
    return audio.assign_attrs(provenance("read_audio", parameters))


def _files(path: FilePath | Iterable[FilePath]) -> list[Path]:
    if isinstance(path, str | os.PathLike):
        given = Path(path).expanduser()
        files = _in_folder(given) if given.is_dir() else [given]
    else:
        items = list(path) if isinstance(path, Iterable) else []
        if not items or not all(isinstance(item, str | os.PathLike) for item in items):
            raise InputError(
                f"The path is a {type(path).__name__} that names no sound files. Give a file, a "
                "folder, or a list of one or more files."
            )
        files = [Path(item) for item in items]
    counts = Counter(as_text(file.stem) for file in files)
    if repeated := [stem for stem, count in counts.items() if count > 1]:
        raise InputError(
            f"More than one sound file is named {listing(repeated)}. Names become the labels of "
            "the sources, so rename the files, or list only one of each."
        )
    return files


def _in_folder(folder: Path) -> list[Path]:
    # macOS leaves a hidden "._name.wav" beside each file on shared drives.
    files = [file for file in folder.glob("[!.]*") if file.suffix.lower() in SOUND_SUFFIXES]
    if not files:
        raise InputError(
            f"There are no sound files ({', '.join(SOUND_SUFFIXES)}) in {folder}. Give the folder "
            "that holds them, or a list of files."
        )
    return sorted(files, key=lambda file: natural_key(file.stem))


def _read_alike(files: list[Path], mono: bool) -> tuple[list[Floats], float]:
    """Return the (time, channel) samples of files that share a rate and a number of channels."""
    sounds, rates, widths = [], dict[float, str](), dict[int, str]()
    for file in files:
        samples, rate = read_samples(file)
        sounds.append(samples.mean(axis=1, keepdims=True) if mono else samples)
        rates.setdefault(rate, file.name)
        widths.setdefault(sounds[-1].shape[1], file.name)
    if len(rates) > 1:
        found = ", ".join(f"{name!r} has {rate:g} Hz" for rate, name in rates.items())
        raise InputError(
            f"The sound files differ in sampling rate: {found}. Read them one by one, and "
            "resample them to one rate."
        )
    if len(widths) > 1:
        found = ", ".join(f"{name!r} has {width}" for width, name in widths.items())
        raise InputError(
            f"The sound files differ in their number of channels: {found}. Pass mono=True to "
            "average the channels of each."
        )
    return sounds, next(iter(rates))
