"""Where each segment was heard, and which of those contexts are compared."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Literal

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale.tci.designs.design import Design
from xtimescale.tci.designs.timing import AUDIO_SAMPLE

Contexts = Literal["all", "random", "natural"]
Boundary = Literal["any", "left", "right", "not_left", "not_right", "neither"]


@dataclass(frozen=True, eq=False)
class Context:
    """One order in which the segments of some duration were heard, alone or inside longer ones.

    An order may be one sequence, a part of one, or spread over several.

    Attributes
    ----------
    duration, number
        Of the segments that were played, and which of their orders this is, from 0.
    sequences, onsets : (segment,)
        The label of each segment's sequence, and when it starts there. The onset is NaN if nothing
        that was played holds all of the segment.
    offsets, at_left, at_right : (segment,)
        How long after the start of its holder each segment starts, and whether it is at an edge.
    """

    duration: float
    number: int
    sequences: Array
    onsets: Floats
    offsets: Floats
    at_left: Booleans
    at_right: Booleans


@dataclass
class Comparisons:
    """Pairs of contexts that are correlated over one and the same set of segments."""

    duration_index: int
    kept: Booleans
    contexts: list[Context] = field(default_factory=list)
    pairs: list[tuple[int, int]] = field(default_factory=list)

    def add(self, first: Context, second: Context) -> None:
        """Compare two more contexts."""
        self.contexts += [context for context in (first, second) if context not in self.contexts]
        self.pairs.append((self.contexts.index(first), self.contexts.index(second)))

    @property
    def sequences(self) -> Array:
        """The labels (context, segment)."""
        return np.array([context.sequences[self.kept] for context in self.contexts])

    @property
    def onsets(self) -> Floats:
        """The seconds (context, segment)."""
        return np.array([context.onsets[self.kept] for context in self.contexts])


def find_contexts(design: Design, duration: float) -> tuple[pd.DataFrame, list[Context]]:
    """Return the segments of a duration, and its own contexts followed by the longer ones.

    A segment's n-th order is the n-th sequence that plays it. Segments and sequences come in the
    order of their labels, so the order of the table's rows does not matter.
    """
    table, segment = design.to_table(), ["source", "source_onset"]
    ranks = {label: rank for rank, label in enumerate(sorted(design.sequences, key=natural_key))}
    table = table[table["segment_duration"] >= duration].assign(rank=table["sequence"].map(ranks))
    table = table.sort_values([*segment, "rank"])
    table["code"] = pd.factorize(table["source"], sort=True)[0]
    table["order"] = table.groupby(["segment_duration", *segment]).cumcount()
    orders = [rows for _, rows in table.groupby(["segment_duration", "order"])]
    contexts = [_locate(orders[0], duration, played) for played in orders]
    return orders[0][segment].reset_index(drop=True), contexts


def _locate(segments: pd.DataFrame, duration: float, played: pd.DataFrame) -> Context:
    """Find the played segment that each segment lies in."""
    longer = float(played["segment_duration"].iloc[0])
    slack = min(AUDIO_SAMPLE, duration / 8)
    # Laying the sources end to end turns the search into one sorted look-up.
    pitch = max(segments["source_onset"].max(), played["source_onset"].max()) + 2 * longer
    wanted, starts = (
        rows["code"].to_numpy() * pitch + rows["source_onset"].to_numpy()
        for rows in (segments, played)
    )
    holder = np.maximum(np.searchsorted(starts, wanted + slack) - 1, 0)
    offset = wanted - starts[holder]
    inside = (offset >= -slack) & (offset + duration <= longer + slack)
    return Context(
        duration=longer,
        number=int(played["order"].iloc[0]),
        sequences=played["sequence"].to_numpy(object)[holder],
        onsets=np.where(inside, played["onset"].to_numpy()[holder] + offset, np.nan),
        offsets=offset,
        at_left=np.abs(offset) <= slack,
        at_right=np.abs(offset + duration - longer) <= slack,
    )


def source_labels(design: Design, sources: Iterable[object] | str) -> list[str]:
    """Spell the labels of some sources as the design does, and refuse unknown ones."""
    given = sources if isinstance(sources, Iterable) and not isinstance(sources, str) else [sources]
    labels = sorted({as_text(np.asarray(label).item()) for label in given})
    if unknown := [label for label in labels if label not in design.sources]:
        raise InputError(
            f"There are no sources {listing(unknown)}. The design has "
            f"{listing(design.sources, 20)}."
        )
    return labels


def plan_comparisons(
    design: Design, contexts: Contexts, boundary: Boundary, excluded_sources: list[str]
) -> tuple[list[Comparisons], list[int]]:
    """List the comparisons to make, and count the segments that each duration contributes."""
    plan: dict[tuple[int, bytes], Comparisons] = {}
    n_segments = [0] * len(design.segment_durations)
    for index, duration in enumerate(design.segment_durations):
        segments, heard = find_contexts(design, duration)
        included = ~segments["source"].isin(excluded_sources).to_numpy()
        own = [context for context in heard if context.duration == duration]
        for other_duration in design.segment_durations[index:]:
            others = [context for context in heard if context.duration == other_duration]
            if other_duration == duration:
                pairs = list(combinations(own, 2)) if contexts != "natural" else []
            else:
                pairs = list(product(own, others)) if contexts != "random" else []
            most = 0
            for first, second in pairs:
                # Orders hold the same segments, unless some of their sequences were not selected.
                kept = included & ~np.isnan(first.onsets) & _allowed(second, boundary)
                if (count := int(kept.sum())) >= 2:
                    group = plan.setdefault((index, kept.tobytes()), Comparisons(index, kept))
                    group.add(first, second)
                    most = max(most, count)
            n_segments[index] += most
    if not plan:
        raise InputError(
            f"Nothing is left to compare in {design!r} with contexts={contexts!r}, "
            f"boundary={boundary!r} and {len(excluded_sources)} sources excluded. Random contexts "
            "need two orders of one duration and a boundary of 'any', 'left' or 'right'; natural "
            "contexts need two durations; both need two or more segments."
        )
    return list(plan.values()), n_segments


def _allowed(context: Context, boundary: Boundary) -> Booleans:
    """Apply a boundary restriction. In its own orders, a segment is at both edges."""
    left, right, inside = context.at_left, context.at_right, ~np.isnan(context.onsets)
    allowed: dict[str, Booleans] = {
        "any": inside,
        "left": left,
        "right": right,
        "not_left": ~left,
        "not_right": ~right,
        "neither": ~left & ~right,
    }
    return inside & allowed[boundary]
