"""Recovering a design whose sequences mix durations, or hold only part of an order.

The stretches that recur give a first cut of the sequences. Its longest segments, laid end to end,
are the *reference*: they are the sources, and all other segments are sought in them. Where that
fails, or a segment is found too often, the sequence is cut again. The segments are then matched as
those of one duration a sequence are. Times are in samples.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NoReturn

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.memory import require_memory
from xtimescale.tci.designs.edges import Grid, cut_again, first_cut
from xtimescale.tci.designs.joins import measure_crossfade
from xtimescale.tci.designs.pairing import Pairing, assign
from xtimescale.tci.designs.repeats import Repeats
from xtimescale.tci.designs.tiles import (
    PAST_MIDDLE,
    ROUNDS,
    Match,
    Neighbours,
    Rebuilt,
    Tiles,
    Unlikeness,
)
from xtimescale.tci.designs.timing import DECIMALS
from xtimescale.tci.designs.waveforms import source_name

# Tiles that correlate this well hold the same sound, as far as a first look can tell.
_SAME = 0.8
# A tile is matched if, clear of the crossfades, at most this share of its power is left over.
_UNEXPLAINED = 0.02
# A sound is taken to hold no more of the longest segments than this, where durations do not nest.
_MOST_PER_SOUND = 64
_WIDENINGS = 3


@dataclass(frozen=True)
class _Candidates:
    """The segments of one duration: their source, their first step in it, and their sound."""

    source: Integers
    at: Integers
    tiles: Tiles

    def only(self, kept: Booleans | Integers) -> "_Candidates":
        """Keep some."""
        tiles = replace(self.tiles, onsets=self.tiles.onsets[kept])
        return _Candidates(self.source[kept], self.at[kept], tiles)


def recover_mixture(
    repeats: Repeats,
    labels: list[str],
    durations: list[float],
    crossfade: float | None,
    *,
    stated: bool,
) -> tuple[pd.DataFrame, float | None]:
    """Return the table of `recover_table`, and the crossfade in samples if it can be measured.

    `durations` and `crossfade` are in seconds, and `stated` says that the caller gave the former.
    """
    exact = [Fraction(duration).limit_denominator(10**6) for duration in durations]
    scale = math.lcm(*(duration.denominator for duration in exact))
    unit = Fraction(math.gcd(*(int(duration * scale) for duration in exact)), scale)
    if unit * repeats.rate < 0.5:
        _refuse(durations, "they are not whole numbers of any step of half a sample or more")
    grid = Grid(repeats, float(unit * repeats.rate), np.array([int(one / unit) for one in exact]))
    if (cut := first_cut(grid)[0]) is None:
        _refuse(durations, "they do not add up to the length of every sequence")
    if (reference := _longest_segments(grid, cut)) is None:
        _refuse(durations, "the longest do not recur, which takes two orders of them")

    kinds = range(len(durations))
    candidates = [_candidates(grid, cut, reference, kind) for kind in kinds]
    cut = _with_best_matches(grid, cut, candidates)
    sure = cut[cut["r"] > _SAME]
    if sure["kind"].nunique() < len(durations):
        _refuse(durations, "not all of them are found within the longest")
    plays = np.array([_usual(rows["segment"].value_counts()) for _, rows in sure.groupby("kind")])
    # One order of a still longer duration would pass for a further order of the longest.
    if not stated and (plays.size == 1 or np.ptp(plays)):
        _refuse(durations, "a lone duration, or unequal numbers of orders, must be stated")
    shortest = float(grid.lengths[0])
    fade = measured = measure_crossfade(_joins(grid, cut), reference, shortest)
    if fade is None:
        fade = shortest / 2 if crossfade is None else min(crossfade * repeats.rate, shortest)
    # Silent sources leave no stretch, but take up their share of the time.
    count = math.ceil(repeats.samples.size / plays.sum() / reference.length - 0.01)
    if count > reference.count:
        samples = np.pad(
            reference.samples, (0, round((count - reference.count) * reference.length))
        )
        reference = Tiles.of_sequence(samples, count, reference.length)
        candidates = [_candidates(grid, cut, reference, kind) for kind in kinds]
    if (cut := _recut(grid, cut, candidates, plays, fade)) is None:
        _refuse(durations, "no way to cut the sequences plays all segments equally often")

    candidates = [_played(grid, cut, candidates[kind], kind, plays[kind]) for kind in kinds]
    cut = _with_best_matches(grid, cut, candidates)
    if (cut := _settled(grid, cut, candidates, fade)) is None:
        _refuse(durations, "the sequences are not made of pieces of the longest, each played once")
    cut = _located(cut, candidates)
    # A shortest segment is known only through its neighbours, which also fix its edges.
    adrift = (cut["kind"] == 0) & np.roll(cut["uncertain"], 1) & np.roll(cut["uncertain"], -1)
    cut["uncertain"] |= adrift | _interchangeable(grid, cut)
    # A segment across the edge of two sources goes with the one that holds its middle.
    offsets = cut["offset"] - cut.groupby("source")["offset"].transform("min")
    table = {
        "sequence": np.array(labels, object)[cut["sequence"]],
        "segment_duration": np.array(durations)[cut["kind"]],
        "onset": (cut["at"] * float(unit)).round(DECIMALS),
        "source": cut["source"].map(source_name),
        "source_onset": (offsets * float(unit)).round(DECIMALS),
        "match_r": cut["r"],
        "uncertain": cut["uncertain"],
    }
    return pd.DataFrame(table), measured


def _refuse(durations: list[float], problem: str) -> NoReturn:
    listed = ", ".join(f"{duration:.10g}" for duration in durations)
    raise InputError(
        f"Cannot explain the audio by segments of {listed} s: {problem}. Give all the sequences "
        "of one experiment, without silence around them, and the unrounded segment_durations, as "
        "a list of seconds or as seconds by sequence label. Or read the design with "
        "Design.from_table."
    )


def _usual(counts: "Integers | pd.Series[int]") -> int:
    """Return the commonest count, each weighed by its size."""
    return int(np.bincount(counts, counts).argmax())


def _longest_segments(grid: Grid, cut: pd.DataFrame) -> Tiles | None:
    """Lay the distinct longest segments end to end, in the order in which they are first played."""
    tiles = grid.tiles(cut, grid.steps.size - 1)
    if tiles.count < 2:
        return None
    same = Unlikeness(tiles, tiles).rows(np.arange(tiles.count))[0] < -0.95
    first = same.argmax(axis=1)[same.any(axis=1)]
    groups = [np.flatnonzero(same.any(axis=1))[first == one] for one in np.unique(first)]
    if not groups or (plays := _usual(np.array([group.size for group in groups]))) < 2:
        return None
    # A loop gives the same sound as several sources.
    sources = np.concatenate([one[::plays][: int(one.size / plays + 0.49)] for one in groups])
    edges = np.rint(tiles.length * np.arange(sources.size + 1)).astype(np.intp)
    moves = np.rint(tiles.onsets[np.sort(sources)] - tiles.length * np.arange(sources.size))
    places = np.arange(edges[-1]) + np.repeat(moves.astype(np.intp), np.diff(edges))
    return Tiles.of_sequence(tiles.samples.take(places, mode="clip"), sources.size, tiles.length)


def _candidates(grid: Grid, cut: pd.DataFrame, reference: Tiles, kind: int) -> _Candidates:
    """Cut the sources into segments of one kind.

    A duration that does not divide the longest starts at another phase in each of a sound's
    longest segments. Each source takes the phase whose segments are found best.
    """
    steps, longest, played = int(grid.steps[kind]), int(grid.steps[-1]), grid.tiles(cut, kind)

    def tiled(phases: Integers) -> _Candidates:
        at = phases[:, None] + steps * np.arange(-1, longest // steps + 1)
        middles = (at + steps / 2) * grid.step + PAST_MIDDLE
        source, number = np.nonzero((middles >= 0) & (middles < reference.length))
        onsets = reference.onsets[source] + at[source, number] * grid.step
        tiles = Tiles(reference.samples, onsets, played.length)
        return _Candidates(source, at[source, number], tiles)

    phases = np.unique(-longest * np.arange(min(reference.count, _MOST_PER_SOUND)) % steps)
    scores = np.zeros((phases.size, reference.count))
    if phases.size > 1 and played.count:
        for score, phase in zip(scores, phases, strict=True):
            trying = tiled(np.full(reference.count, phase))
            stride = math.ceil(played.length / 128)
            r = -Unlikeness(played, trying.tiles, stride).least_by_candidate()
            score[:] = np.bincount(trying.source, -np.log(1.001 - r)) / np.bincount(trying.source)
    return tiled(phases[scores.argmax(axis=0)])


def _with_best_matches(
    grid: Grid, cut: pd.DataFrame, candidates: list[_Candidates]
) -> pd.DataFrame:
    """Give each tile the `segment` that it is most like, where that `starts`, and their `r`."""
    segment, starts, r = (
        np.zeros(len(cut), np.intp),
        np.zeros(len(cut), np.intp),
        np.zeros(len(cut)),
    )
    for kind, ours in enumerate(candidates):
        rows = np.flatnonzero(cut["kind"] == kind)
        segment[rows], errors, shifts = Unlikeness(grid.tiles(cut, kind), ours.tiles).nearest()
        starts[rows], r[rows] = ours.tiles.starts[segment[rows]] + shifts, -errors
    return cut.assign(segment=segment, starts=starts, r=r)


def _located(cut: pd.DataFrame, candidates: list[_Candidates]) -> pd.DataFrame:
    """Add each segment's `source`, and its `offset` there in steps."""
    first = np.cumsum([0, *(ours.at.size for ours in candidates)])
    at = first[cut["kind"]] + cut["segment"].to_numpy()
    return cut.assign(
        source=np.concatenate([ours.source for ours in candidates])[at],
        offset=np.concatenate([ours.at for ours in candidates])[at],
    )


def _interchangeable(grid: Grid, cut: pd.DataFrame) -> Booleans:
    """Find neighbours that together sound like one longer segment, and the plays of that one."""
    source, start = cut["source"].to_numpy(), cut["offset"].to_numpy()
    stop = start + grid.steps[cut["kind"]]
    runs_on = (cut["at"].to_numpy()[1:] > 0) & (np.diff(source) == 0) & (start[1:] == stop[:-1])
    found = np.zeros(len(cut), bool)
    for at in np.flatnonzero(runs_on):
        whole = (source == source[at]) & (start == start[at]) & (stop == stop[at + 1])
        found |= whole
        found[at : at + 2] |= whole.any()
    return found


def _recut(
    grid: Grid, cut: pd.DataFrame, candidates: list[_Candidates], plays: Integers, crossfade: float
) -> pd.DataFrame | None:
    """Cut again where a tile matches nothing, or a segment that is found too often."""
    longest = float(grid.lengths[-1])
    segment, error, power = np.zeros(len(cut), np.intp), np.zeros(len(cut)), np.zeros(len(cut))
    for kind, ours in enumerate(candidates):
        rows = np.flatnonzero(cut["kind"] == kind)
        model = Rebuilt(grid.tiles(cut, kind), ours.tiles, longest, crossfade)
        segment[rows], error[rows], power[rows] = model.unaided()
    cut = cut.assign(segment=segment, matched=error < _UNEXPLAINED * power)
    often = cut.groupby(["kind", "segment"])["matched"].transform("sum") > plays[cut["kind"]]
    doubtful = (~cut["matched"] | often).to_numpy()
    doubtful = doubtful | _interchangeable(grid, _located(cut, candidates))

    def cost(tiles: Tiles, kind: int) -> Floats:
        ours, settled = candidates[kind], segment[~doubtful & (cut["kind"] == kind)]
        lacking = ours.only(np.bincount(settled, minlength=ours.at.size) < plays[kind])
        if not lacking.at.size:
            return np.full(tiles.count, np.inf)
        errors = Rebuilt(tiles, lacking.tiles, longest, crossfade).unaided()[1]
        # This is the negative log likelihood per sample, for errors of unknown variance.
        costs: Floats = np.log(errors)
        return costs

    # A segment that reaches past its source may lie past the end of a sound, and not be played.
    n_segments = [
        (np.count_nonzero((ours.at >= 0) & (ours.at + steps <= grid.steps[-1])), ours.at.size)
        for ours, steps in zip(candidates, grid.steps, strict=True)
    ]
    edges = cut[["sequence", "at", "kind"]]
    # A piece of a segment that was missed matches too, so the doubt may have to reach further.
    for _ in range(_WIDENINGS):
        found = cut_again(grid, edges, doubtful, cost, plays, np.array(n_segments).T)
        if found is not None:
            break
        doubtful = doubtful | np.roll(doubtful, 1) | np.roll(doubtful, -1)
    return found


def _played(grid: Grid, cut: pd.DataFrame, ours: _Candidates, kind: int, plays: int) -> _Candidates:
    """Keep as many candidates as are played: those within a source, and the best of the rest."""
    tiles, within = grid.tiles(cut, kind), ours.at + grid.steps[kind] <= grid.steps[-1]
    if tiles.count == plays * ours.at.size:
        return ours
    r = np.where(within, 2, -Unlikeness(tiles, ours.tiles).least_by_candidate())
    return ours.only(np.sort(np.argsort(-r, kind="stable")[: tiles.count // plays]))


def _joins(grid: Grid, cut: pd.DataFrame) -> list[tuple[Tiles, Match]]:
    """Present each two neighbours as a sequence of their own."""
    onsets, lengths = grid.onsets(cut), grid.lengths[cut["kind"]]
    columns = [cut[name].to_numpy() for name in ("segment", "starts", "r")]
    return [
        (
            Tiles(grid.repeats.samples, onsets[at - 1 : at + 1], lengths[at - 1]),
            Match(*(column[at - 1 : at + 1] for column in columns)),
        )
        for at in np.flatnonzero(cut["at"])
    ]


def _settled(
    grid: Grid, cut: pd.DataFrame, candidates: list[_Candidates], crossfade: float
) -> pd.DataFrame | None:
    """Rematch all durations for as long as that helps, and add which matches are `uncertain`."""
    require_memory(
        100.0 * grid.repeats.samples.size,
        "Matching these sequences",
        "Read the design from a table with Design.from_table.",
    )
    models = [
        Rebuilt(grid.tiles(cut, kind), ours.tiles, float(grid.lengths[-1]), crossfade)
        for kind, ours in enumerate(candidates)
    ]
    members = [np.flatnonzero(cut["kind"] == kind) for kind in range(len(models))]
    places, lengths = np.rint(grid.onsets(cut)).astype(np.intp), grid.lengths[cut["kind"]]
    starts, opens = cut["starts"].to_numpy(copy=True), cut["at"].to_numpy() == 0
    changed = len(cut)
    for _ in range(ROUNDS):
        previous, rematched = starts.copy(), []
        for model, rows in zip(models, members, strict=True):
            before, after = rows - 1, (rows + 1) % len(cut)
            neighbours = [
                Neighbours(starts[other], places[rows] - places[other], lengths[other], missing)
                for other, missing in ((before, opens[rows]), (after, opens[after]))
            ]
            rematched.append(model.rematch(starts[rows], neighbours))
            starts[rows] = rematched[-1].starts
        # Tiles that nothing fits trade their segments without end.
        earlier, changed = changed, int(np.count_nonzero(previous != starts))
        if not 0 < changed < 0.7 * earlier:
            break

    segment, r, uncertain = (
        np.zeros(len(cut), np.intp),
        np.zeros(len(cut)),
        np.zeros(len(cut), bool),
    )
    for model, rows, found in zip(models, members, rematched, strict=True):
        verdict = model.judge(found)
        sequence = cut["sequence"].to_numpy()[rows]
        twice = pd.MultiIndex.from_arrays([sequence, found.segment]).duplicated(keep=False)
        uncertain[rows] = verdict.uncertain | twice
        distinct: Integers | None = found.segment
        if twice.any():
            distinct = _once_a_sequence(sequence, found.segment, uncertain[rows], found.errors)
        if distinct is None or not verdict.explained or (twice & ~verdict.uncertain).mean() > 0.05:
            return None
        segment[rows] = distinct
        r[rows] = np.where(distinct == found.segment, verdict.match.r, 0)
    return cut.assign(segment=segment, r=r, uncertain=uncertain)


def _once_a_sequence(
    sequence: Integers, segment: Integers, uncertain: Booleans, errors: Pairing
) -> Integers | None:
    """Deal out the segments of the uncertain tiles, so that no sequence plays one twice."""
    segment = segment.copy()
    left = np.bincount(segment[uncertain], minlength=errors.n_candidates)
    for number in np.unique(sequence):
        ours = sequence == number
        rows, taken = np.flatnonzero(ours & uncertain), segment[ours & ~uncertain]
        free = np.setdiff1d(np.flatnonzero(left), taken)
        if free.size < rows.size:
            return None
        # Those with most plays left go first, or a later sequence would have to take them twice.
        later = np.isin(sequence, sequence[uncertain & (sequence > number)])
        room = np.unique(sequence[later]).size - np.bincount(
            segment[later & ~uncertain], minlength=left.size
        )
        costs = np.log(errors.rows(rows)[0][:, free]) - 1e6 * (left > room)[free] - left[free]
        segment[rows] = free[assign(costs)]
        left[segment[rows]] -= 1
    return segment
