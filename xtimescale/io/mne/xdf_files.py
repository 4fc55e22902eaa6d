"""XDF files of the Lab Streaming Layer: one stream as the recording, and markers as its events.

pyxdf reads the file and puts all streams on one clock. It would spread the time of any loss of
under 500 samples over all the others, so the samples are put in their places here.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.extras import require_extra
from xtimescale.io.formats.files import explaining_failure, quiet
from xtimescale.io.formats.lateness import breaks
from xtimescale.io.formats.units import in_si
from xtimescale.io.mne.clocks import Run, Stamped, Timeline
from xtimescale.io.mne.notes import JOIN, Note

_TRIGGERS = ("marker", "markers", "trigger", "triggers", "trg", "stim")
# A step back by this many seconds is more than jitter.
_SET_BACK = 0.5
_CLOCK_TOLERANCE = 1e-3
_NOTABLE_SHIFT = 0.05


def open_xdf(path: Path, *, stream: str | int | None = None) -> Stamped:
    """Read one stream, chosen by its name, type or number, with the markers of all others."""
    import mne

    pyxdf = require_extra("pyxdf", "xdf", "Reading XDF files")
    with explaining_failure(path, "XDF"), _unlogged(), quiet():
        whole = _is_whole(path)
        streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    signal = _chosen(path, streams, stream)
    if whole and "footer" not in signal:
        warn(f"{path.name} was not closed by its recorder, so the end of the session may be lost.")
    # Of a sample that the file's end cuts through, pyxdf makes up the rest.
    kept = slice(None if whole else -1)
    stamps = signal["time_stamps"][kept]
    resets = [start for start, _ in signal["info"]["clock_segments"][1:] if start < stamps.size]
    timeline = _timeline(path, stamps, _rate(signal), resets).fitted(path.name)

    names, kinds, units = _channels(signal)
    factors = [in_si(unit)[1] for unit in units]
    values = np.multiply(signal["time_series"][kept].T, np.c_[factors], order="C")
    info = mne.create_info(names, timeline.rate, kinds, verbose="error")
    raw = mne.io.RawArray(values, info, verbose="error")
    markers = [note for other in streams for note in _markers(other)]
    notes = timeline.inside(markers, path.name)
    after_gaps = {run.stored for run in timeline.runs if run.gap}
    notes += [Note(timeline.time_of(reset), 0.0, JOIN) for reset in resets if reset in after_gaps]
    stated = {name: in_si(unit)[0] for name, unit in zip(raw.ch_names, units, strict=True)}
    return Stamped(raw, timeline, notes, stated, None if whole else "it breaks off within a chunk")


@contextmanager
def _unlogged() -> Iterator[None]:
    """Keep pyxdf from printing remarks on what is checked here."""
    logger = logging.getLogger("pyxdf")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _is_whole(path: Path) -> bool:
    """Tell whether the lengths of the chunks lead to the end of the file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if (start := file.read(4)) != b"XDF:":
            raise InputError(f"{path} is no XDF file: it starts with {start!r}. Check its suffix.")
        position = len(start)
        while position < size and (width := file.read(1)[0]) in (1, 4, 8):
            position += 1 + width + int.from_bytes(file.read(width), "little")
            file.seek(min(position, size))
    return position == size


def _text(entry: Any, key: str) -> str:
    """Return one field of a header, which pyxdf has made a list of."""
    found = (entry or {}).get(key) or [None]
    return found[0].strip() if isinstance(found[0], str) else ""


def _rate(stream: dict[str, Any]) -> float:
    return float(_text(stream["info"], "nominal_srate"))


def _is_text(stream: dict[str, Any]) -> bool:
    return _text(stream["info"], "channel_format") == "string"


def _chosen(path: Path, streams: list[dict[str, Any]], wanted: str | int | None) -> dict[str, Any]:
    signals = [
        one
        for one in streams
        if _rate(one) > 0 and not _is_text(one) and len(one["time_stamps"]) > 2
    ]
    if not signals:
        raise InputError(f"{path} holds no samples of a stream with a regular rate.")
    described = [
        (one["info"]["stream_id"], _text(one["info"], "name"), _text(one["info"], "type"))
        for one in signals
    ]
    if wanted is None:
        fitting = [at for at, own in enumerate(described) if own[2].lower() == "eeg"]
        fitting = [0] if len(signals) == 1 else fitting
    else:
        fitting = [at for at, own in enumerate(described) if wanted in own[:2]]
        fitting = fitting or [at for at, own in enumerate(described) if wanted == own[2]]
    if len(fitting) == 1:
        return signals[fitting[0]]
    choices = listing((f"{number}: {name} ({kind})" for number, name, kind in described), 20)
    given = "" if wanted is None else f", of which {len(fitting)} fit stream={wanted!r}"
    raise InputError(
        f"{path.name} has the regular streams {choices}{given}. Choose one with stream=, by its "
        "number, name or type."
    )


def _channels(stream: dict[str, Any]) -> tuple[list[str], list[str], list[str]]:
    """Return the name, MNE's type and the unit of each channel."""
    import mne

    info, count = stream["info"], stream["time_series"].shape[1]
    entries: Any = [info]
    for key in ("desc", "channels", "channel"):
        entries = (entries[0].get(key) if isinstance(entries[0], dict) else None) or [None]
    entries = entries if len(entries) == count else [None] * count
    known = mne.io.get_channel_type_constants()
    names, kinds, units = [], [], []
    for number, entry in enumerate(entries, start=1):
        kind = (_text(entry, "type") or _text(info, "type")).lower()
        kind = "stim" if kind in _TRIGGERS else kind if kind in known else "misc"
        names.append(_text(entry, "label") or _text(entry, "name") or str(number))
        kinds.append(kind)
        units.append("1" if kind == "stim" else _text(entry, "unit") or "1")
    return names, kinds, units


def _markers(stream: dict[str, Any]) -> list[Note]:
    info = stream["info"]
    # Irregular streams of many numbers are positions of a mouse, and the like.
    few = _text(info, "channel_count") == "1" or _text(info, "type").lower() in _TRIGGERS
    if not (_is_text(stream) or (few and not _rate(stream))):
        return []
    labels = [
        ", ".join(
            cell if isinstance(cell, str) else f"{cell:.15g}" for cell in sample if cell != ""
        )
        for sample in stream["time_series"]
    ]
    more = {"stream": _text(info, "name")}
    stamped = zip(stream["time_stamps"].tolist(), labels, strict=True)
    return [Note(stamp, 0.0, label, more=more) for stamp, label in stamped if label]


def _timeline(path: Path, stamps: Floats, stated: float, resets: list[int]) -> Timeline:
    """Split the samples at resets and losses, and fit a line to the stamps of each run."""
    set_back = np.flatnonzero(np.diff(stamps) < -max(_SET_BACK, 2 / stated)) + 1
    edges = sorted({0, *resets, *set_back.tolist(), stamps.size})
    rough = _rough_rate(stamps, stated)
    lost = [a + at for a, b in pairwise(edges) if b - a > 1 for at in _losses(stamps[a:b], rough)]
    parts = list(pairwise(sorted({*edges, *lost})))

    # One amplifier has one pace, which short runs could not tell by themselves.
    counts = np.concatenate([np.arange(b - a) - (b - a - 1) / 2 for a, b in parts])
    centred = np.concatenate([stamps[a:b] - stamps[a:b].mean() for a, b in parts])
    step = float(counts @ centred / (counts @ counts)) if counts.any() else 1 / stated
    if not step > 0:
        raise InputError(f"The time stamps in {path.name} do not advance. Export it again.")
    residuals = centred - step * counts
    doubt = 4 * residuals.std() / np.ptp(counts) if counts.any() else 0.0
    rate = stated if abs(step - 1 / stated) <= _CLOCK_TOLERANCE / stated + doubt else 1 / step
    if rate != stated:
        warn(
            f"{path.name} states {stated:g} Hz, and its time stamps advance at {rate:.6g} Hz, "
            "which is used."
        )
    if (shift := np.quantile(abs(residuals), 0.99)) > max(_NOTABLE_SHIFT, 1 / rate):
        warn(
            f"The time stamps in {path.name} lie up to {shift:.3g} s from even times, so markers "
            "may be off by that much, and small losses of samples go unseen."
        )
    runs: list[Run] = []
    for start, stop in parts:
        clock = stamps[start:stop].mean() - step * (stop - start - 1) / 2
        gap = round((clock - runs[-1].clock) / step) - runs[-1].size if runs else 0
        runs.append(Run(start, stop - start, float(clock), max(gap, 0), 1 / (step * rate)))
    return Timeline(runs, rate)


def _losses(stamps: Floats, rate: float) -> list[int]:
    """Return the samples from which the stamps are late for good, by more than their jitter."""
    lateness = (stamps - stamps[0]) * rate - np.arange(stamps.size)
    settled = max(round(2 * rate), 64)
    window = max(1, min(settled, stamps.size // 4))
    return breaks(
        lateness, window, 0.0 if window == settled else float(np.median(abs(np.diff(lateness))))
    )


def _rough_rate(stamps: Floats, stated: float) -> float:
    """Return the rate over most seconds, if it is clearly not the stated one."""
    lag = max(1, min(round(2 * stated), stamps.size // 8))
    low, middle, high = np.quantile((stamps[lag:] - stamps[:-lag]) / lag, [0.25, 0.5, 0.75])
    return stated if low <= 1 / stated <= high or middle <= 0 else float(1 / middle)
