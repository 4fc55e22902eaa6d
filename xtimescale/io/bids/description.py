"""ieeg.json and eeg.json: what they say of the rate, the length and the epochs of a signal."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.errors import warn
from xtimescale._core.mark_labels import Mark
from xtimescale._core.marks import Marks
from xtimescale._core.time_axis import TimeAxis
from xtimescale.io.formats.bids_sidecars import number
from xtimescale.io.mne.recordings import refuse_truncated


def apply_description(stated: Mapping[str, Any], file: Path, info: Any) -> None:
    """Take the line frequency, and check the rate."""
    info["line_freq"] = number(stated, "PowerLineFrequency") or info["line_freq"]
    if (rate := number(stated, "SamplingFrequency")) and abs(rate / info["sfreq"] - 1) > 1e-3:
        warn(
            f"The JSON sidecar states {rate:g} Hz, and {file.name} {info['sfreq']:g} Hz, which is "
            "used. If that is wrong, so are all times."
        )


def check_duration(
    stated: Mapping[str, Any], file: Path, axis: TimeAxis, allow_truncated: bool
) -> None:
    """Refuse a signal that is over a second shorter than it should be."""
    held = axis.size / axis.rate
    if (duration := number(stated, "RecordingDuration") or 0) > 1.001 * held + 1:
        cause = f"it holds {held:g} s, and RecordingDuration in its JSON sidecar is {duration:g} s"
        refuse_truncated(file, cause, allow_truncated)


def epoch_starts(
    stated: Mapping[str, Any], file: Path, axis: TimeAxis, data: xr.DataArray
) -> list[int]:
    """Return the samples at which the later epochs of a signal begin, if they are known."""
    kind = str(stated.get("RecordingType")).lower()
    if kind not in ("epoched", "discontinuous"):
        return []
    marks = Marks.of(data)
    length = number(stated, "EpochLength") if kind == "epoched" else None
    if length is None or length * axis.rate < 2:
        if not marks.joins and all(span.kind != Mark.NOT_RECORDED for span in marks.spans):
            warn(
                f"The JSON sidecar calls {file.name} {kind}, but nothing says where its parts are "
                "joined, so filters and epochs will cross the joins. State its EpochLength, or add "
                "a row 'EDGE boundary' to events.tsv for each join."
            )
        return []
    samples = length * axis.rate
    # Some count an epoch from its first sample to its last, and some round its length.
    sizes = [round(samples), round(samples) + 1, round(samples) - 1]
    size = next((size for size in sizes if size > 1 and axis.size % size == 0), None)
    if size is None and marks.joins:
        return []
    if size is None:
        warn(
            f"{file.name} holds {axis.size / samples:.6g} epochs of the EpochLength {length:g} s, "
            f"which is no whole number. A join is marked every {length:g} s. Check that length."
        )
    starts = np.rint(np.arange(0, axis.size - 0.5, size or samples)[1:]).astype(np.int64)
    return list(starts.tolist())
