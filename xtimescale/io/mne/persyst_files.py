"""What MNE passes over in Persyst files: the times at which recording was taken up again."""

import re
from pathlib import Path

import numpy as np

from xtimescale.io.mne.clocks import jumps, rounding_of
from xtimescale.io.mne.notes import JOIN, Note

_SAMPLE_TIMES = re.compile(r"^\[SampleTimes\](.*?)(?=^\[|\Z)", re.MULTILINE | re.DOTALL | re.I)
_ENTRY = re.compile(r"^\s*(\d+)\s*=\s*(-?\d+\.?\d*)", re.MULTILINE)
_RATE = re.compile(r"^\s*SamplingRate\s*=\s*(\d+\.?\d*)", re.MULTILINE | re.IGNORECASE)
_DAY = 86_400
# How far the amplifier's clock may drift from the computer's.
_DRIFT = 5e-5


def notes_of(layout: Path) -> list[Note]:
    """Return a join wherever the clock and the count of samples part."""
    text = layout.read_text("latin-1")
    entries = {int(n): float(at) for n, at in _ENTRY.findall("".join(_SAMPLE_TIMES.findall(text)))}
    if len(entries) < 2 or not (stated := _RATE.search(text)):
        return []
    samples, stamps = np.array(sorted(entries.items())).T
    rate = float(stated[1])
    steps = np.diff(samples) / rate
    errors = np.diff(stamps) - steps
    # The stamps are times of the day.
    errors[errors < -_DAY / 2] += _DAY
    tolerance = np.maximum(rounding_of(stamps, steps), 1.5 / rate) + _DRIFT * steps
    return [Note(sample / rate, 0.0, JOIN) for sample in samples[jumps(errors, tolerance)]]
