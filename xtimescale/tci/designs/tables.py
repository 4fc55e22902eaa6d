"""Checking a design table, and undoing the rounding of its times."""

from itertools import combinations, islice, pairwise
from typing import NoReturn

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.tables import Table
from xtimescale.tci.designs.timing import DECIMALS, exactly_timed, refuse, slack_of

COLUMNS = ("sequence", "segment_duration", "onset", "source", "source_onset")

_PLACE = ["source", "source_onset"]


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
    segments = exactly_timed(table, sequences)
    interleaved = _is_interleaved(segments)
    for _, rows in segments.groupby("source"):
        segments.loc[rows.index, "source_onset"] = _exact_source_onsets(rows)
    for _, rows in segments.groupby(["sequence", "segment_duration"], sort=False):
        _check_no_overlap(table, rows, interleaved)
    for _, rows in segments.groupby("segment_duration"):
        alone = not _is_interleaved(segments[segments["sequence"].isin(rows["sequence"])])
        _check_equal_plays(table, rows, alone)
    return segments


def _is_interleaved(segments: pd.DataFrame) -> bool:
    """Whether some sequence holds segments of several durations."""
    return bool((segments.groupby("sequence")["segment_duration"].nunique() > 1).any())


def warn_of_shared_contexts(segments: pd.DataFrame) -> None:
    """Warn of orders so alike that any response would look context-invariant across them."""
    # Segments that end at the same place in a source lead in with the same sound.
    ends = segments.assign(end=(segments["source_onset"] + segments["segment_duration"]).round(6))
    sound = ends.groupby(["source", "end"]).ngroup()
    played = segments.assign(before=sound.groupby(segments["sequence"]).shift())
    for duration, rows in played.groupby("segment_duration"):
        which = f" of {duration:g} s" if _is_interleaved(segments) else ""
        plays = rows.assign(play=rows.groupby(_PLACE).cumcount()).sort_values([*_PLACE, "play"])
        before, labels = (
            plays[column].to_numpy().reshape(-1, plays["play"].max() + 1).T
            for column in ("before", "sequence")
        )
        for first, second in combinations(range(len(before)), 2):
            same = before[first] == before[second]
            if same.sum() >= 5 and same.sum() > np.isfinite(before[first]).sum() / 2:
                pairs = sorted(set(zip(labels[first, same], labels[second, same], strict=True)))
                more = f", and in {len(pairs) - 1} more pair(s)" if len(pairs) > 1 else ""
                warn(
                    f"{same.sum()} of {same.size} segments{which} have the same predecessor in "
                    f"{pairs[0][0]!r} and {pairs[0][1]!r}{more}, so their contexts hardly differ "
                    "and windows will come out too narrow. Presentations of one order belong "
                    "along 'repetition'."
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


def _check_cells(table: Table) -> None:
    frame = table.frame
    if frame.empty:
        raise InputError(f"There are no rows in {table.name}. It needs one per segment played.")
    for column in COLUMNS:
        if (empty := np.flatnonzero(frame[column].isna())).size:
            refuse(table, empty[0], f"{column} is missing. Every segment needs one.")
    for column in ("segment_duration", "onset", "source_onset"):
        values = frame[column].to_numpy()
        valid = (values > 0 if column == "segment_duration" else values >= 0) & np.isfinite(values)
        if (wrong := np.flatnonzero(~valid)).size:
            problem = f"{column} is {values[wrong[0]]:g}. Give a positive time in seconds."
            refuse(table, wrong[0], problem)
    if frame["segment_duration"].min() >= 10:
        refuse(
            table,
            int(frame["segment_duration"].argmin()),
            f"the shortest segment_duration is {frame['segment_duration'].min():g}, which looks "
            "like milliseconds or samples. Give all times in seconds.",
        )


def _exact_source_onsets(rows: pd.DataFrame) -> Floats:
    """Move one source's onsets to whole durations after one start, if rounding explains them."""
    durations, stated = rows["segment_duration"].to_numpy(), rows["source_onset"].to_numpy()
    slack, onsets = slack_of(stated, durations), stated
    for start in (0.0, stated.min()):
        tiled = np.round((stated - start) / durations) * durations
        low, high = (stated - tiled - slack).max(), (stated - tiled + slack).min()
        if low <= start <= high or (start and low <= high):
            onsets = tiled + np.clip(start, low, high)
            break
    exact: Floats = np.round(onsets, DECIMALS)
    return exact


def _check_no_overlap(table: Table, rows: pd.DataFrame, interleaved: bool) -> None:
    rows = rows.sort_values(["source", "source_onset", "onset"])
    duration, starts = rows["segment_duration"].iloc[0], rows["source_onset"].to_numpy()
    sources, slack = rows["source"].to_numpy(), slack_of(starts, duration)
    close = np.diff(starts) < duration - slack[1:] - slack[:-1]
    if (clash := np.flatnonzero(close & (sources[1:] == sources[:-1]))).size:
        at = clash[0]
        refuse(
            table,
            rows.index[at + 1],
            f"the segment of {sources[at]!r} at {starts[at + 1]:.10g} s repeats or overlaps the "
            f"one at {starts[at]:.10g} s ({table.row(int(rows.index[at]))}). Sequence "
            f"{rows['sequence'].iloc[0]!r} may play each part of a source only once"
            f"{' at each duration' if interleaved else ''}.",
        )


def _check_equal_plays(table: Table, rows: pd.DataFrame, alone: bool) -> None:
    """Check the rows of one duration. `alone` says that their sequences hold no other."""
    plays = rows.groupby(_PLACE)["sequence"].transform("size")
    n_sequences = rows["sequence"].nunique()
    # Sequences with nothing in common are likelier to spell a source in two ways than to be trials.
    if plays.max() == n_sequences or (alone and plays.max() == 1):
        if plays.min() < n_sequences:
            _refuse_lacking(table, rows, plays)
    elif plays.min() < plays.max():
        _refuse_unequal(table, rows, plays)


def _refuse_lacking(table: Table, rows: pd.DataFrame, plays: "pd.Series[int]") -> NoReturn:
    """Name a segment that a sequence lacks, where each sequence is a whole order."""
    position = int(plays.index[int(plays.argmin())])
    source, start = rows["source"][position], rows["source_onset"][position]
    playing = rows["sequence"][(rows["source"] == source) & (rows["source_onset"] == start)]
    lacking = rows["sequence"][~rows["sequence"].isin(playing)].iloc[0]
    # One mistyped row leaves a stray in each order, and either may be the wrong one.
    strays = plays[(rows["sequence"] == lacking) & (plays < rows["sequence"].nunique())]
    instead = ""
    if strays.size:
        instead = f", which has another instead ({table.row(int(strays.index[0]))})"
    refuse(
        table,
        position,
        f"the segment of {source!r} at {start:.10g} s is not in sequence {lacking!r}{instead}. "
        "All sequences of one duration must play the same segments.",
    )


def _refuse_unequal(table: Table, rows: pd.DataFrame, plays: "pd.Series[int]") -> NoReturn:
    """Name segments that are played more or less often than most, where orders are split."""
    usual = int(plays.mode().iloc[-1])
    odd = rows.loc[plays[plays != usual].sort_values(kind="stable").index]
    found = [
        f"the segment of {source!r} at {start:.10g} s is played {len(played)} time(s) "
        f"({', '.join(table.row(int(position)) for position in played.index)})"
        for (source, start), played in islice(odd.groupby(_PLACE, sort=False), 2)
    ]
    refuse(
        table,
        odd.index[0],
        f"{' and '.join(found)}, but most segments of {rows['segment_duration'].iloc[0]:g} s "
        f"{usual} time(s). All orders of one duration must play the same segments. Look for a "
        "missing or mistyped row, or a missing sequence.",
    )
