"""Waveforms from and to sound files, and out of NaN-padded arrays. Errors name the sound."""

import io
import os
import re
from pathlib import Path

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import ExistingFileError, InputError, MissingFileError
from xtimescale._core.execution.memory import require_memory

# How libsndfile notes, without failing, that the samples of a WAV or AIFF file end early.
_CUT_CHUNK = re.compile(r"^\s*(?:data|SSND)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE)
# Programs that write to a pipe cannot know the length, and state about 2 or 4 GB.
_UNKNOWN_LENGTHS = (range(0x7F000000, 0x80000001), range(0xFFFFF000, 0x100000000))
_LONGEST_OGG_PAGE = 65_307


def read_samples(path: str | os.PathLike[str]) -> tuple[Floats, float]:
    """Return a file's samples as (time, channel), with full scale at 1, and its rate in Hz."""
    import soundfile

    path = Path(path).expanduser()
    if not path.exists():
        raise MissingFileError(f"There is no sound file {str(path)!r}. Check the path.")
    if path.is_dir():
        raise InputError(f"{str(path)!r} is a folder, and a sound file is needed.")
    if not path.stat().st_size:
        raise InputError(f"The sound file {str(path)!r} is empty (0 bytes). Copy it again.")
    try:
        # Python says why a file cannot be opened, where libsndfile says only "System error".
        with path.open("rb") as opened, soundfile.SoundFile(opened.fileno(), closefd=False) as file:
            if _is_cut(path, file.format, file.extra_info):
                raise _cut_short(path)
            require_memory(
                8.0 * file.frames * file.channels, f"Reading {str(path)!r}", "Split the file."
            )
            samples, rate = file.read(dtype="float64", always_2d=True), float(file.samplerate)
            # The length of an MP3 file is only an estimate.
            if len(samples) < file.frames and file.format != "MP3":
                raise _cut_short(path)
    except (OSError, soundfile.LibsndfileError) as error:
        raise InputError(
            f"Cannot read {str(path)!r} as sound: {_cause(error)}. A readable WAV, FLAC, Ogg, AIFF "
            "or MP3 file is needed."
        ) from error
    if not samples.size:
        raise InputError(f"The sound file {str(path)!r} holds no samples. Export it again.")
    return samples, rate


def _is_cut(path: Path, kind: str, log: str) -> bool:
    if kind == "OGG":
        return not _ends_ogg_stream(path)
    return any(
        int(stated) > int(found) + 1 and not any(int(stated) in span for span in _UNKNOWN_LENGTHS)
        for stated, found in _CUT_CHUNK.findall(log)
    )


def _ends_ogg_stream(path: Path) -> bool:
    """Look for a whole page that is flagged as the last (RFC 3533, section 6)."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2 * _LONGEST_OGG_PAGE))
        tail = file.read()
    for page in re.finditer(rb"OggS\x00[\x04-\x07].{20}(.)", tail, re.DOTALL):
        body = page.end() + page[1][0]
        if body + sum(tail[page.end() : body]) <= len(tail):
            return True
    return False


def _cut_short(path: Path) -> InputError:
    return InputError(
        f"The sound file {str(path)!r} is cut short: it ends before its last sample. Copy or "
        "export it again."
    )


def unpadded(waveform: Floats, rate: float, what: str) -> Floats:
    """Return the samples before the NaN that pad the end. `what` names the sound in messages."""
    present = ~np.isnan(waveform)
    if not present.any():
        raise InputError(f"The {what} is all NaN. Drop it, or read it again.")
    samples = waveform[: waveform.size - int(present[::-1].argmax())]
    if (gaps := np.flatnonzero(~np.isfinite(samples))).size:
        raise InputError(
            f"The {what} has {gaps.size} missing or infinite sample(s) before its end, the first "
            f"{gaps[0] / rate:.6g} s in. NaN may only pad the end: fill the gaps, or choose "
            "another excerpt."
        )
    return samples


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
