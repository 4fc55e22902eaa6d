"""The files that events name as their sounds, and the envelope of each."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

import numpy as np
import xarray as xr

from xtimescale import io, prep, sound
from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.time_axis import time_axis
from xtimescale.io.formats.audio import SOUND_SUFFIXES

_TABLES = (".tsv", ".csv")
_SUFFIXES = (*SOUND_SUFFIXES, *_TABLES)
# No sound is sampled as slowly as this many Hz, so such a file holds an envelope.
_FASTEST_ENVELOPE = 2000


def files_named(names: Iterable[str], folder: Path) -> dict[str, Path]:
    """Find the file of each name, by its path in the folder or else by its name without a suffix.

    A name that is not that of a sound, such as a picture's, is left out.
    """
    by_path, by_stem = dict[str, Path](), defaultdict(list)
    for file in sorted(folder.rglob("[!.]*")):
        if file.suffix.lower() in _SUFFIXES:
            by_path[as_text(file.relative_to(folder).as_posix())] = file
            by_stem[as_text(file.stem)].append(file)
    found, missing = {}, []
    for name in sorted(set(names)):
        path = PurePosixPath(name.replace("\\", "/"))
        is_sound = path.suffix.lower() in _SUFFIXES
        exact = by_path.get(str(path)) or by_path.get(str(path).removeprefix(f"{folder.name}/"))
        files = [exact] if exact else by_stem.get(path.stem if is_sound else path.name, [])
        if len(files) > 1:
            raise InputError(
                f"The sound {name!r} could be {listing(f.relative_to(folder) for f in files)} in "
                f"{folder}. Give its whole path in events.tsv."
            )
        if files:
            found[name] = files[0]
        elif is_sound:
            missing.append(name)
    if missing:
        raise MissingFileError(
            f"events.tsv names the sounds {listing(missing)}, which are not in {folder}. Put them "
            "there, or set stimuli in [trf] to their folder."
        )
    return found


def envelope_of(file: Path, rate: float) -> tuple[Floats, bool]:
    """Return a file's envelope at a rate, and whether the file was itself an envelope."""
    is_table = file.suffix.lower() in _TABLES
    values = _column_of(file) if is_table else io.read_audio(file, mono=True)
    axis = time_axis(values)
    if not np.isfinite(values.values).all():
        raise InputError(f"{file.name} has missing or infinite values. Write silence as 0.")
    if not is_table and axis.rate >= _FASTEST_ENVELOPE:
        return sound.envelope(values, rate=rate).values.astype(float), False
    if abs(axis.start) * axis.rate > 0.5:
        raise InputError(
            f"The times of {file.name} start at {axis.start:g} s. Count them from 0, at the onset."
        )
    same = abs(axis.rate / rate - 1) * axis.size < 0.1
    return (values if same else prep.resample(values, rate)).values.astype(float), True


def _column_of(file: Path) -> xr.DataArray:
    table = io.read_signal_table(file, markers=())
    if table.sizes["electrode"] != 1:
        raise InputError(
            f"{file.name} has the columns {listing(table['electrode'].values)}, and an envelope "
            "has one beside its time. Remove the others."
        )
    return xr.DataArray(table.values[0], {"time": table["time"]}, "time")
