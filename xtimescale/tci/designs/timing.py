"""The exact durations and onsets that the rounded ones of a design table stand for.

An onset is its sequence's first onset plus the durations of the segments before it. So each row
bounds a sum of durations, and all rows together bound each duration far more tightly than its own
digits do. With one duration a sequence the bounds are running extremes. With several they are
those of a linear program.
"""

from typing import NoReturn

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.rounding import last_digit, simplest_between
from xtimescale._core.tables import Table

# Times may be off by an audio sample (at 8 kHz or more) however many digits they show.
AUDIO_SAMPLE = 1.25e-4
DECIMALS = 12
_COARSEST_ROUNDING = 0.005


def exactly_timed(table: Table, sequences: list[pd.DataFrame]) -> pd.DataFrame:
    """Join sequences whose rows are in playing order, with exact durations and onsets."""
    try:
        durations = _exact_durations(table, sequences)
    except InputError:
        if not any(map(_mixes_durations, sequences)):
            raise
    else:
        return pd.concat(
            rows.assign(
                segment_duration=duration,
                onset=np.round(rows["onset"].iloc[0] + duration * np.arange(len(rows)), DECIMALS),
            )
            for rows, duration in zip(sequences, durations, strict=True)
        )
    return _timed_mixture(table, pd.concat(sequences))


def refuse(table: Table, position: int, problem: str) -> NoReturn:
    """Raise an error that names a row of the table."""
    raise InputError(f"In {table.name}, {table.row(int(position))}: {problem}")


def slack_of(times: Floats, duration: float | Floats) -> Floats:
    """How far each time may lie from the truth, given the digits that it shows."""
    rounding = np.clip(last_digit(times) / 2, AUDIO_SAMPLE, _COARSEST_ROUNDING)
    slack: Floats = np.minimum(rounding, duration / 6) * (1 + 1e-6)
    return slack


def _refuse_onset(
    table: Table, rows: pd.DataFrame, at: int, expected: float, segments: str
) -> NoReturn:
    skipped = rows.index[at] - rows.index[at - 1] == 2
    suspect = f", such as {table.row(int(rows.index[at]) - 1)}" if skipped else ""
    refuse(
        table,
        rows.index[at],
        f"onset is {rows['onset'].iloc[at]:.10g}, but in sequence {rows['sequence'].iloc[at]!r} "
        f"the segment before ({table.row(int(rows.index[at - 1]))}) ends at {expected:.6g} s. "
        f"{segments} must follow one another without gap or overlap. Look for a "
        f"missing, repeated or mistyped row{suspect}.",
    )


def _duration_range(table: Table, rows: pd.DataFrame) -> tuple[float, float]:
    """Return the range of durations that explains a sequence's stated duration and its onsets."""
    label = rows["sequence"].iloc[0]
    stated, onsets = rows["segment_duration"].to_numpy(), rows["onset"].to_numpy()
    usual = float(rows["segment_duration"].mode().iloc[0])
    doubt = float(slack_of(np.array([usual]), usual)[0])
    if (odd := np.flatnonzero(np.abs(stated - usual) > slack_of(stated, usual) + doubt)).size:
        refuse(
            table,
            rows.index[odd[0]],
            f"segment_duration is {stated[odd[0]]:g}, but {usual:g} elsewhere in sequence "
            f"{label!r}. A sequence has one duration if its onsets are evenly spaced. To mix "
            "durations, start each segment where the one before ends.",
        )
    slack = slack_of(onsets, usual)
    if onsets[0] == 0:
        slack[0] = 0
    count, elapsed = np.arange(1, len(rows)), onsets[1:] - onsets[0]
    low = np.maximum.accumulate(np.r_[usual - doubt, (elapsed - slack[1:] - slack[0]) / count])
    high = np.minimum.accumulate(np.r_[usual + doubt, (elapsed + slack[1:] + slack[0]) / count])
    if (broken := np.flatnonzero(low > high)).size:
        at = broken[0]
        expected = onsets[0] + at * (low[at - 1] + high[at - 1]) / 2
        _refuse_onset(table, rows, at, expected, f"Segments of {usual:g} s")
    return float(low[-1]), float(high[-1])


def _exact_durations(table: Table, sequences: list[pd.DataFrame]) -> list[float]:
    """Give one exact duration to all sequences whose ranges overlap."""
    ranges = np.array([_duration_range(table, rows) for rows in sequences])
    durations = np.full(len(sequences), np.nan)
    while (pending := np.isnan(durations)).any():
        high = ranges[pending, 1].min()
        members = np.flatnonzero(pending & (ranges[:, 0] <= high))
        low = ranges[members, 0].max()
        stated = [float(sequences[member]["segment_duration"].iloc[0]) for member in members]
        possible = [duration for duration in stated if low <= duration <= high]
        durations[members] = min(possible) if possible else simplest_between(low, high)
    return [float(duration) for duration in durations]


def _mixes_durations(rows: pd.DataFrame) -> bool:
    """Whether the onsets bear out a second duration, as they would not a mistyped one."""
    stated, steps = rows["segment_duration"].to_numpy()[:-1], np.diff(rows["onset"])
    usual = rows["segment_duration"].mode().iloc[0]
    return bool((np.abs(steps - stated) < np.abs(stated - usual) / 2).any())


def _timed_mixture(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Time sequences that mix durations. Their rows are in playing order."""
    stated, onsets = rows["segment_duration"].to_numpy(), rows["onset"].to_numpy()
    first = np.maximum.accumulate(np.where(rows["sequence"].duplicated(), 0, np.arange(len(rows))))
    slack = np.where(onsets == 0, 0, slack_of(onsets, stated.min()))
    later = np.flatnonzero(first != np.arange(len(rows)))
    steps, step_slack = onsets[later] - onsets[later - 1], slack[later] + slack[later - 1]
    wrong = np.abs(steps - stated[later - 1]) > step_slack + slack_of(stated, stated)[later - 1]
    if wrong.any():
        at = later[wrong.argmax()]
        _refuse_onset(table, rows, at, onsets[at - 1] + stated[at - 1], "Segments")

    # 0.062 and 0.063 are two roundings of one duration, unless the onsets tell them apart.
    for doubt in (slack_of(stated, stated), np.full(stated.size, AUDIO_SAMPLE / 2)):
        usual, kind = _kinds(stated, doubt)
        played = np.eye(usual.size)[kind]
        counts = played.cumsum(axis=0) - played
        counts -= counts[first]
        durations = _solve(counts, onsets - onsets[first], slack + slack[first], usual)
        if durations is not None:
            exact = np.round(onsets[first] + (counts * durations).sum(axis=1), DECIMALS)
            return rows.assign(segment_duration=durations[kind], onset=exact)
    # Segments that were cut to whole samples vary in length, and their true onsets wander.
    if np.abs(steps - usual[kind[later - 1]]).max() <= AUDIO_SAMPLE:
        return rows.assign(segment_duration=usual[kind])
    lengths = played[later - 1] @ np.linalg.lstsq(played[later - 1], steps, rcond=None)[0]
    worst = int(np.argmax(np.abs(steps - lengths) - step_slack))
    _refuse_onset(table, rows, later[worst], onsets[later[worst] - 1] + lengths[worst], "Segments")


def _kinds(stated: Floats, doubt: Floats) -> tuple[Floats, Integers]:
    """Return the distinct durations, each as it is most often stated, and which one each row is."""
    usual = np.full(stated.size, np.nan)
    while (pending := np.isnan(usual)).any():
        values, counts = np.unique(stated[pending], return_counts=True)
        at = np.argmax(stated == values[counts.argmax()])
        usual[pending & (np.abs(stated - stated[at]) <= doubt + doubt[at])] = stated[at]
    return np.unique(usual, return_inverse=True)


def _solve(counts: Floats, elapsed: Floats, slack: Floats, stated: Floats) -> Floats | None:
    """Find durations with `counts @ durations` near `elapsed`: the stated, or else the simplest."""
    left = elapsed - counts @ stated
    if (np.abs(left) <= slack).all():
        return stated
    from scipy.optimize import linprog

    # The unknowns are corrections in microseconds, against which the solver's tolerance is nothing.
    limits = np.vstack([counts, -counts]), 1e6 * np.r_[left + slack, slack - left]
    bounds = 1e6 * slack_of(stated, stated)[:, None] * np.array([-1, 1])
    durations = stated.copy()
    for kind, direction in enumerate(np.eye(stated.size)):
        ends = [linprog(sign * direction, *limits, bounds=bounds) for sign in (1, -1)]
        if not all(end.success for end in ends):
            return None
        low, high = sorted(stated[kind] + 1e-6 * end.x[kind] for end in ends)
        if not low <= stated[kind] <= high:
            durations[kind] = simplest_between(low, high)
        bounds[kind] = 1e6 * (durations[kind] - stated[kind])
    return durations
