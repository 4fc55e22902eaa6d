"""Checking a design table, and undoing the rounding of its times."""

from itertools import combinations, pairwise
from typing import NoReturn

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.rounding import last_digit, simplest_between
from xtimescale._core.tables import Table

COLUMNS = ("sequence", "segment_duration", "onset", "source", "source_onset")

# Times may be off by an audio sample (at 8 kHz or more) however many digits they show.
AUDIO_SAMPLE = 1.25e-4
_COARSEST_ROUNDING = 0.005
_DECIMALS = 12


def consistent_segments(table: Table) -> pd.DataFrame:
    """Return the rows in playing order with exact times, indexed by their position in `table`."""
    _check_cells(table)
    frame = table.frame.assign(
        **{key: table.frame[key].map(as_text) for key in ("sequence", "source")}
    )
    sequences = [
        rows.sort_values("onset", kind="stable")
        for _, rows in frame.groupby("sequence", sort=False)
    ]
    durations = _exact_durations(table, sequences)
    segments = pd.concat(
        rows.assign(segment_duration=duration, onset=_exact_onsets(rows, duration))
        for rows, duration in zip(sequences, durations, strict=True)
    )
    for _, rows in segments.groupby("source"):
        segments.loc[rows.index, "source_onset"] = _exact_source_onsets(rows)
    for _, rows in segments.groupby("sequence", sort=False):
        _check_no_overlap(table, rows)
    for _, rows in segments.groupby("segment_duration"):
        _check_same_segments(table, rows)
    return segments


def warn_of_shared_contexts(segments: pd.DataFrame) -> None:
    """Warn of orders so alike that any response would look context-invariant across them."""
    for _, rows in segments.groupby("segment_duration"):
        neighbours = {}
        for label, order in rows.groupby("sequence", sort=False):
            played = list(zip(order["source"], order["source_onset"], strict=True))
            neighbours[label] = set(pairwise(played))
        for first, second in combinations(neighbours, 2):
            shared, total = len(neighbours[first] & neighbours[second]), len(neighbours[first])
            if shared >= 5 and shared > total / 2:
                warn(
                    f"{shared} of {total + 1} segments have the same predecessor in {first!r} and "
                    f"{second!r}, so their contexts hardly differ and windows will come out too "
                    "narrow. Presentations of one order belong along 'repetition'."
                )


def warn_of_unmatched_sources(segments: pd.DataFrame) -> None:
    """Warn of sources that seem to be spelled differently at different durations."""
    sources = [(key, set(rows["source"])) for key, rows in segments.groupby("segment_duration")]
    for (short, ours), (long, theirs) in pairwise(sources):
        if ours - theirs and theirs - ours:
            warn(
                f"The sources {listing(sorted(ours - theirs))} occur in segments of {short} s but "
                f"not of {long} s, which have {listing(sorted(theirs - ours))} instead. Natural "
                "contexts are found by label: give one sound the same label throughout."
            )


def _refuse(table: Table, position: int, problem: str) -> NoReturn:
    raise InputError(f"In {table.name}, {table.row(int(position))}: {problem}")


def _check_cells(table: Table) -> None:
    frame = table.frame
    if frame.empty:
        raise InputError(f"There are no rows in {table.name}. It needs one per segment played.")
    for column in COLUMNS:
        if (empty := np.flatnonzero(frame[column].isna())).size:
            _refuse(table, empty[0], f"{column} is missing. Every segment needs one.")
    for column in ("segment_duration", "onset", "source_onset"):
        values = frame[column].to_numpy()
        valid = (values > 0 if column == "segment_duration" else values >= 0) & np.isfinite(values)
        if (wrong := np.flatnonzero(~valid)).size:
            problem = f"{column} is {values[wrong[0]]:g}. Give a positive time in seconds."
            _refuse(table, wrong[0], problem)
    if frame["segment_duration"].min() >= 10:
        _refuse(
            table,
            int(frame["segment_duration"].argmin()),
            f"the shortest segment_duration is {frame['segment_duration'].min():g}, which looks "
            "like milliseconds or samples. Give all times in seconds.",
        )


def _slack(times: Floats, duration: float | Floats) -> Floats:
    """How far each time may lie from the truth, given the digits that it shows."""
    rounding = np.clip(last_digit(times) / 2, AUDIO_SAMPLE, _COARSEST_ROUNDING)
    slack: Floats = np.minimum(rounding, duration / 6) * (1 + 1e-6)
    return slack


def _duration_range(table: Table, rows: pd.DataFrame) -> tuple[float, float]:
    """Return the range of durations that explains a sequence's stated duration and its onsets."""
    label = rows["sequence"].iloc[0]
    stated, onsets = rows["segment_duration"].to_numpy(), rows["onset"].to_numpy()
    usual = float(rows["segment_duration"].mode().iloc[0])
    doubt = float(_slack(np.array([usual]), usual)[0])
    if (odd := np.flatnonzero(np.abs(stated - usual) > _slack(stated, usual) + doubt)).size:
        _refuse(
            table,
            rows.index[odd[0]],
            f"segment_duration is {stated[odd[0]]:g}, but {usual:g} elsewhere in sequence "
            f"{label!r}. A sequence has one duration.",
        )
    slack = _slack(onsets, usual)
    if onsets[0] == 0:
        slack[0] = 0
    count, elapsed = np.arange(1, len(rows)), onsets[1:] - onsets[0]
    low = np.maximum.accumulate(np.r_[usual - doubt, (elapsed - slack[1:] - slack[0]) / count])
    high = np.minimum.accumulate(np.r_[usual + doubt, (elapsed + slack[1:] + slack[0]) / count])
    if (broken := np.flatnonzero(low > high)).size:
        at = broken[0]
        skipped = rows.index[at] - rows.index[at - 1] == 2
        suspect = f", such as {table.row(int(rows.index[at]) - 1)}" if skipped else ""
        expected = onsets[0] + at * (low[at - 1] + high[at - 1]) / 2
        _refuse(
            table,
            rows.index[at],
            f"onset is {onsets[at]:.10g}, but in sequence {label!r} the segment before "
            f"({table.row(int(rows.index[at - 1]))}) ends at {expected:.6g} s. Segments of "
            f"{usual:g} s must follow one another without gap or overlap. Look for a missing, "
            f"repeated or mistyped row{suspect}.",
        )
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


def _exact_onsets(rows: pd.DataFrame, duration: float) -> Floats:
    onsets: Floats = np.round(rows["onset"].iloc[0] + duration * np.arange(len(rows)), _DECIMALS)
    return onsets


def _exact_source_onsets(rows: pd.DataFrame) -> Floats:
    """Move one source's onsets to whole durations after one start, if rounding explains them."""
    durations, stated = rows["segment_duration"].to_numpy(), rows["source_onset"].to_numpy()
    slack, onsets = _slack(stated, durations), stated
    for start in (0.0, stated.min()):
        tiled = np.round((stated - start) / durations) * durations
        low, high = (stated - tiled - slack).max(), (stated - tiled + slack).min()
        if low <= start <= high or (start and low <= high):
            onsets = tiled + np.clip(start, low, high)
            break
    exact: Floats = np.round(onsets, _DECIMALS)
    return exact


def _check_no_overlap(table: Table, rows: pd.DataFrame) -> None:
    rows = rows.sort_values(["source", "source_onset", "onset"])
    duration, starts = rows["segment_duration"].iloc[0], rows["source_onset"].to_numpy()
    sources, slack = rows["source"].to_numpy(), _slack(starts, duration)
    close = np.diff(starts) < duration - slack[1:] - slack[:-1]
    if (clash := np.flatnonzero(close & (sources[1:] == sources[:-1]))).size:
        at = clash[0]
        _refuse(
            table,
            rows.index[at + 1],
            f"the segment of {sources[at]!r} at {starts[at + 1]:.10g} s repeats or overlaps the "
            f"one at {starts[at]:.10g} s ({table.row(int(rows.index[at]))}). Sequence "
            f"{rows['sequence'].iloc[0]!r} may play each part of a source only once.",
        )


def _check_same_segments(table: Table, rows: pd.DataFrame) -> None:
    """All orders of a duration must hold the same segments."""
    plays = rows.groupby(["source", "source_onset"])["sequence"].transform("size")
    if plays.min() < rows["sequence"].nunique():
        position = int(plays.index[int(plays.argmin())])
        source, start = rows["source"][position], rows["source_onset"][position]
        playing = rows["sequence"][(rows["source"] == source) & (rows["source_onset"] == start)]
        lacking = rows["sequence"][~rows["sequence"].isin(playing)].iloc[0]
        # One mistyped row leaves a stray in each order, and either may be the wrong one.
        strays = plays[(rows["sequence"] == lacking) & (plays < rows["sequence"].nunique())]
        instead = ""
        if strays.size:
            instead = f", which has another instead ({table.row(int(strays.index[0]))})"
        _refuse(
            table,
            position,
            f"the segment of {source!r} at {start:.10g} s is not in sequence {lacking!r}{instead}. "
            "All sequences of one duration must play the same segments.",
        )
