"""What MNE passes over in EDF and BDF files: their kind, length, units and triggers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core.errors import InputError, warn

_SUFFIXES = (".edf", ".bdf")
ANNOTATION_CHANNELS = ("EDF Annotations", "BDF Annotations")
# MNE keeps 17 bits of a trigger, so a negative 16-bit number comes out as this or more.
_WRAPPED = 2**17 - 2**15
_PROBED_SECONDS = 10


@dataclass(frozen=True)
class Header:
    """The layout of a file, as its header states it. Sizes are in bytes."""

    path: Path
    size: int
    discontinuous: bool
    n_records: int
    record_seconds: float
    labels: list[str]
    units: list[str]
    signal_sizes: list[int]
    # The physical and the digital minimum and maximum of each signal, as text.
    ranges: list[tuple[str, ...]]

    @property
    def sample_bytes(self) -> int:
        """The size of one sample."""
        return 3 if self.path.suffix.lower() == ".bdf" else 2

    @property
    def n_stored(self) -> int:
        """The number of whole records that the file holds."""
        return (self.path.stat().st_size - self.size) // sum(self.signal_sizes)


def is_edf(path: Path) -> bool:
    """Tell whether this is a file with the suffix of EDF or BDF."""
    return path.suffix.lower() in _SUFFIXES and path.is_file()


def read_header(path: Path) -> Header:
    """Read the header, and refuse a file that is not what its suffix says."""
    claimed = path.suffix[1:].upper()
    with path.open("rb") as file:
        fixed = file.read(256)
        actual = "BDF" if fixed[1:8] == b"BIOSEMI" else "EDF" if fixed[:1] == b"0" else None
        if actual is None:
            raise InputError(
                f"{path} is no {claimed} file: it starts with {fixed[:8]!r}. Check its suffix."
            )
        if actual != claimed:
            raise InputError(
                f"{path} holds {actual} data, which would be garbled if read as {claimed}. "
                f"Give it the suffix .{actual.lower()}."
            )
        try:
            n_signals = int(_text(fixed[252:256])) if len(fixed) == 256 else 0
            signals = file.read(256 * max(n_signals, 0))
            if len(fixed) < 256 or len(signals) < 256 * n_signals:
                raise EOFError

            def field(offset: int, width: int) -> list[str]:
                starts = range(offset * n_signals, (offset + width) * n_signals, width)
                return [_text(signals[start : start + width]) for start in starts]

            header = Header(
                path,
                size=256 * (n_signals + 1),
                discontinuous=fixed[195:197] == b"+D",
                n_records=int(_text(fixed[236:244])),
                record_seconds=float(_text(fixed[244:252])),
                labels=field(0, 16),
                units=[_as_utf8(unit) for unit in field(96, 8)],
                ranges=list(zip(*(field(at, 8) for at in (104, 112, 120, 128)), strict=True)),
                signal_sizes=[int(count) * (2 + (actual == "BDF")) for count in field(216, 8)],
            )
        except EOFError:
            raise InputError(f"{path} is truncated within its header. Copy it again.") from None
        except ValueError as error:
            raise InputError(f"{path} has a damaged {claimed} header: {error}.") from None
    if set(header.labels) <= set(ANNOTATION_CHANNELS) or sum(header.signal_sizes) <= 0:
        raise InputError(f"{path} holds no signals. For annotations, use mne.read_annotations.")
    if not header.record_seconds > 0:
        raise InputError(
            f"{path} has a damaged header: its records last {header.record_seconds:g} s, so its "
            "sampling rate is unknown."
        )
    if header.n_stored < 1:
        raise InputError(f"{path} is truncated: it has a header and no samples. Copy it again.")
    return header


def _text(field: bytes) -> str:
    return field.decode("latin-1").partition("\0")[0].strip()


def _as_utf8(text: str) -> str:
    """Undo Latin-1 where a writer has spelled the micro sign in UTF-8."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeDecodeError:
        return text


def shortfall(header: Header) -> str | None:
    """Say how the file's length differs from what its header states, if it does."""
    if header.n_stored == header.n_records:
        return None
    held = f"{header.n_stored * header.record_seconds:g} s"
    if header.n_records < header.n_stored:
        return f"it holds {held}, but its header was not completed, as after a crash"
    return f"it holds {held} of the {header.n_records * header.record_seconds:g} s in its header"


def check_rate(header: Header, raw: Any) -> None:
    """Refuse samples that do not last as long as the file does.

    MNE brings all channels to the rate of the fastest, but states that of the fastest which is no
    trigger.
    """
    held, stated = raw.n_times / raw.info["sfreq"], header.n_stored * header.record_seconds
    if not np.isclose(held, stated, rtol=1e-6):
        raise InputError(
            f"{header.path} lasts {stated:g} s, and MNE makes {held:g} s of it, as it does if a "
            "trigger channel is sampled faster than all others. Pass stim_channel=None to read "
            "that as an ordinary channel, or leave it out with exclude=."
        )


def question_triggers(header: Header, raw: Any) -> None:
    """Warn of a trigger that MNE changes by cutting off fractions and signs."""
    from xtimescale.io.mne.private import edf_files_of

    if header.path.suffix.lower() == ".bdf":
        return
    kinds, signals = raw.get_channel_types(), edf_files_of(raw)[0].signals
    for row in [row for row, kind in enumerate(kinds) if kind == "stim"]:
        low, high, first, last = (float(n.replace(",", ".")) for n in header.ranges[signals[row]])
        whole = low.is_integer() and ((high - low) / (last - first or 1)).is_integer()
        stop = min(raw.n_times, round(_PROBED_SECONDS * raw.info["sfreq"]))
        if not whole or (raw.get_data([row], 0, stop, verbose="error") >= _WRAPPED).any():
            warn(
                f"In {header.path.name}, {raw.ch_names[row]!r} holds fractions or negative values, "
                "and MNE reads it as trigger codes: 2.999 becomes 2, and -1 becomes 131071. Pass "
                "stim_channel=None to keep its values."
            )


def unconverted_units(header: Header, raw: Any) -> dict[str, str]:
    """Return the units of the channels that MNE calls volts without having converted them."""
    from xtimescale.io.mne.private import edf_files_of

    file = edf_files_of(raw)[0]
    described = zip(raw.ch_names, file.signals, file.gains, strict=True)
    return {
        name: header.units[signal] or "1"
        for name, signal, gain in described
        if gain == 1 and header.units[signal] != "V"
    }


def gains(raw: Any) -> dict[str, float]:
    """Return the factor by which MNE has taken each channel to volts."""
    from xtimescale.io.mne.private import edf_files_of

    return dict(zip(raw.ch_names, edf_files_of(raw)[0].gains.tolist(), strict=True))
