"""From events and their envelopes to the trials and folds of a response function.

The envelopes are laid out on the recording's clock, and each sample near a sound gets a fold. Both
signals are then cut into pieces of one length, so that unequal sounds cost no padding. A piece has
margins in which only the envelope is given. The fit therefore equals one to the uncut recording.

A trial goes on after its sound for as long as the lags reach, so that clicks work too. It ends
early if its `duration` is shorter than the sound, the next sound starts, or the recording stops.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import prep
from xtimescale._core.alignment import natural_key
from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.marks import PART, Marks
from xtimescale._core.time_axis import time_axis
from xtimescale.prep.events.marked_events import own_parts
from xtimescale.study.steps import Record

N_FOLDS = 5
# A `duration` of up to this many seconds is that of a trigger.
_BRIEF = 0.1
# Logged times jitter, so a sound may seem to lack this many seconds and still be whole.
_JITTER = 0.25
# Below this share of its peak, the end of an envelope is silence.
_SILENT = 0.01
_LONGEST_PIECE = 120.0
# Each fold of a sound that is cut in time must be this many spans of the lags long.
_SPANS_IN_A_FOLD = 2


@dataclass(frozen=True)
class Trial:
    """One presentation. It starts `delay` after the sample `start`, and ends before `stop`.

    `part` is the first and the stop sample between the joins around it.
    """

    sound: str
    start: int
    delay: float
    stop: int
    part: tuple[int, int]
    aborted: bool


def trials_of(
    events: pd.DataFrame, envelopes: Mapping[str, Floats], signal: xr.DataArray, record: Record
) -> list[Trial]:
    """End each event where its sound ended. It has a first `sample`, `duration` and `sound`."""
    axis = time_axis(signal)
    events = events.drop_duplicates(["sample", "sound"]).sort_values("sample", kind="stable")
    at = events["sample"].to_numpy(float)
    starts, parts = np.round(at).astype(int), own_parts(Marks.of(signal), at)
    starts = starts.clip(parts[:, 0], parts[:, 1] - 1)

    lengths = np.array([envelopes[name].size for name in events["sound"]], dtype=int)
    audible = {name: _audible(envelope) for name, envelope in envelopes.items()}
    needed = events["sound"].map(audible).to_numpy(float) - _JITTER * axis.rate
    seconds = events["duration"].to_numpy(float)
    logged = np.where(seconds > _BRIEF, seconds * axis.rate, np.inf)
    until_next = np.minimum(np.r_[starts[1:], axis.size][: starts.size], parts[:, 1]) - starts
    overlapped = (starts + until_next < parts[:, 1]) & (until_next < np.minimum(needed, logged))
    if overlapped.sum() > 1 and overlapped.mean() > 1 / 3:
        raise InputError(
            f"{overlapped.sum()} of {starts.size} sounds have not ended when the next one starts. "
            "A row of events.tsv must be the start of one whole sound. Set sound_column in [trf] "
            "to a column that is filled in only for those rows, and for one talker."
        )
    stopped = np.minimum(np.where(logged < needed, np.round(logged), np.inf), until_next)
    stops, aborted = starts + np.minimum(lengths, stopped).astype(int), stopped < needed
    if aborted.any():
        record.found(
            "warning",
            "Aborted trial",
            f"{aborted.sum()} of {starts.size} sounds ({listing(events['sound'][aborted], 3)}) end "
            "early, by their duration, the next sound or a break in the recording. Only the part "
            "before that is used.",
        )
    rows = zip(events["sound"], starts, at - starts, stops, map(tuple, parts), aborted, strict=True)
    return [trial for trial in (Trial(*row) for row in rows) if trial.stop > trial.start]


def _audible(envelope: Floats) -> int:
    """Count the samples before the silence at the end."""
    return envelope.size - int((np.abs(envelope[::-1]) > _SILENT * np.abs(envelope).max()).argmax())


def folds_of(
    trials: list[Trial], envelopes: Mapping[str, Floats], size: int, lags: tuple[int, int]
) -> tuple[Integers, str]:
    """Give each sample a fold, or -1, and say whether by "sound", "time" or "presentation".

    A trial has the samples that the `lags` of its sound reach, unless another sound plays then.
    """
    # Files of different names can hold one sound.
    first_name = dict[bytes, str]()
    names = sorted({trial.sound for trial in trials}, key=natural_key)
    same = {name: first_name.setdefault(envelopes[name].tobytes(), name) for name in names}
    heard = dict.fromkeys(first_name.values(), 0)
    furthest = dict(heard)
    for trial in trials:
        name, length = same[trial.sound], trial.stop - trial.start
        heard[name], furthest[name] = heard[name] + length, max(furthest[name], length)
    totals, fold_of = np.zeros(N_FOLDS), {}
    for name in sorted(heard, key=lambda name: -heard[name]):
        fold_of[name] = int(totals.argmin())
        totals[fold_of[name]] += heard[name]

    if totals.min() >= totals.max() / 4:
        by = "sound"
    elif max(furthest.values()) >= N_FOLDS * _SPANS_IN_A_FOLD * (lags[1] - lags[0]):
        by = "time"
    elif len(trials) >= N_FOLDS:
        by = "sound" if len(heard) >= N_FOLDS else "presentation"
    else:
        raise InputError(
            f"There are {len(trials)} short sound(s) in the recording, which is too little to "
            f"cross-validate on {N_FOLDS} folds. Check the onsets and durations in events.tsv."
        )
    folds = np.full(size, -1, np.int64)
    for before, after in ((min(lags[0], 0), 0), (0, max(lags[1], 0)), (0, 0)):
        for number, trial in enumerate(trials):
            stop = trial.stop + (0 if trial.aborted else after)
            span = np.arange(*np.clip([trial.start + before, stop], *trial.part))
            if by == "time":
                fifths = (span - trial.start) * N_FOLDS // furthest[same[trial.sound]]
                folds[span] = fifths.clip(0, N_FOLDS - 1)
            else:
                folds[span] = fold_of[same[trial.sound]] if by == "sound" else number % N_FOLDS
    return folds, by


def course_of(trials: list[Trial], envelopes: Mapping[str, Floats], size: int) -> Floats:
    """Lay out the envelopes in time, with 0 between them."""
    from scipy.ndimage import shift

    course = np.zeros(size)
    for trial in trials:
        envelope = envelopes[trial.sound]
        # Onsets that were rounded to samples would blur the response function.
        if abs(trial.delay) > 1e-3:
            envelope = shift(envelope, trial.delay, mode="grid-constant")
        course[trial.start : trial.stop] = envelope[: trial.stop - trial.start]
    return course


def in_pieces(
    signal: xr.DataArray, course: Floats, folds: Integers, lags: tuple[int, int]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Cut the response and the stimulus into trials of one length, with the coordinate `part`."""
    axis, before, after = time_axis(signal), max(lags[1], 0), max(-lags[0], 0)
    changes = np.flatnonzero(np.diff(folds)) + 1
    edges = np.unique([0, *changes, *Marks.of(signal).joins, axis.size])
    spans = np.array([(a, b) for a, b in pairwise(edges) if folds[a] >= 0])
    lengths, margins = np.diff(spans)[:, 0], before + after
    # The chance level shifts each piece by the span of the lags, and needs three of those.
    least = 2 * margins + 3
    tried = np.unique(np.minimum(lengths, round(_LONGEST_PIECE * axis.rate)).clip(least))
    length = min(tried, key=lambda n: np.ceil(lengths / n).sum() * (n + margins))
    pieces = [
        piece
        for start, stop in spans
        for piece in pairwise(np.linspace(start, stop, math.ceil((stop - start) / length) + 1))
    ]
    first, stop = np.round(pieces).astype(int).T
    events = pd.DataFrame({"onset": axis.values[first], "part": folds[first]})
    window = (-before / axis.rate, (length + after - 1) / axis.rate)
    heard = xr.DataArray(
        course, {"time": signal["time"].variable, PART: signal[PART].variable}, "time"
    )
    response, stimulus = (prep.epochs(one, events, window=window) for one in (signal, heard))
    sample = xr.Variable("time", np.arange(-before, length + after))
    own = (sample >= 0) & (sample < xr.Variable("trial", stop - first))
    return response.where(own), stimulus.drop_vars("epoch_status")
