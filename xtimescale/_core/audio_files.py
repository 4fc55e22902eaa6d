"""Reading and writing sound files, with errors that name the file and the cause."""

import io
import os
from pathlib import Path

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import ExistingFileError, InputError, MissingFileError
from xtimescale._core.memory import require_memory


def read_samples(path: str | os.PathLike[str]) -> tuple[Floats, float]:
    """Return a file's samples as (time, channel), with full scale at 1, and its rate in Hz."""
    import soundfile

    path = Path(path).expanduser()
    if not path.exists():
        raise MissingFileError(f"There is no sound file {str(path)!r}. Check the path.")
    if path.is_dir():
        raise InputError(f"{str(path)!r} is a folder, and a sound file is needed.")
    try:
        # Python says why a file cannot be opened, where libsndfile says only "System error".
        with path.open("rb") as opened, soundfile.SoundFile(opened.fileno(), closefd=False) as file:
            require_memory(
                8.0 * file.frames * file.channels, f"Reading {str(path)!r}", "Split the file."
            )
            samples, rate = file.read(dtype="float64", always_2d=True), float(file.samplerate)
    except (OSError, soundfile.LibsndfileError) as error:
        raise InputError(
            f"Cannot read {str(path)!r} as sound: {_cause(error)}. A readable WAV, FLAC, Ogg, AIFF "
            "or MP3 file is needed."
        ) from error
    if not samples.size:
        raise InputError(f"The sound file {str(path)!r} holds no samples. Export it again.")
    return samples, rate


def check_writable(
    path: str | os.PathLike[str], samples: Floats, rate: float, *, overwrite: bool
) -> None:
    """Refuse what `write_wav` would refuse, without writing."""
    path = Path(path).expanduser()
    if abs(rate - round(rate)) > 1e-9 * rate:
        raise InputError(
            f"Cannot write {str(path)!r} at {rate:.10g} Hz: a WAV file needs a whole number of "
            "samples per second. Resample the sound."
        )
    if not np.isfinite(samples).all():
        raise InputError(
            f"Cannot write {str(path)!r}: the sound has missing or infinite samples. Fill them in."
        )
    if (peak := float(np.abs(samples).max(initial=0))) > 1:
        raise InputError(
            f"{str(path)!r} would clip: its peak is {peak:.4g}, and a WAV file holds up to 1. "
            "Scale the sound down."
        )
    if path.is_dir():
        raise InputError(f"Cannot write {str(path)!r}, which is a folder. Choose another path.")
    if path.exists() and not overwrite:
        raise ExistingFileError(f"{str(path)!r} exists. Pass overwrite=True to replace it.")


def write_wav(
    path: str | os.PathLike[str], samples: Floats, rate: float, *, overwrite: bool = False
) -> None:
    """Write samples of shape (time,) or (time, channel) as 24-bit PCM, with full scale at 1."""
    import soundfile

    check_writable(path, samples, rate, overwrite=overwrite)
    encoded = io.BytesIO()
    soundfile.write(encoded, samples, round(rate), subtype="PCM_24", format="WAV")
    try:
        Path(path).expanduser().write_bytes(encoded.getbuffer())
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {_cause(error)}. Choose a folder that you can write to."
        ) from error


def _cause(error: Exception) -> str:
    cause = getattr(error, "strerror", None) or getattr(error, "error_string", None) or error
    return str(cause).rstrip(".")
