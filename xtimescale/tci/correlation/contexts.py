"""Where each segment was heard, and which of those contexts are compared."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Literal

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale.tci.designs.design import Design
from xtimescale.tci.designs.tables import AUDIO_SAMPLE

Contexts = Literal["all", "random", "natural"]
Boundary = Literal["any", "left", "right", "not_left", "not_right", "neither"]


@dataclass(frozen=True)
class Context:
    """One sequence in which the segments of some duration were heard."""

    sequence: str
    sequence_duration: float
    onsets: Floats
    """When each segment starts in the sequence; NaN if no segment there holds all of it."""
    at_left: Booleans
    at_right: Booleans


@dataclass
class Comparisons:
    """Pairs of contexts that are correlated over one and the same set of segments."""

    duration_index: int
    sequences: list[str] = field(default_factory=list)
    onsets: list[Floats] = field(default_factory=list)
    pairs: list[tuple[int, int]] = field(default_factory=list)

    def add(self, first: Context, second: Context, kept: Booleans) -> None:
        """Compare two more contexts."""
        for context in (first, second):
            if context.sequence not in self.sequences:
                self.sequences.append(context.sequence)
                self.onsets.append(context.onsets[kept])
        self.pairs.append(
            (self.sequences.index(first.sequence), self.sequences.index(second.sequence))
        )


def find_contexts(design: Design, duration: float) -> tuple[pd.DataFrame, list[Context]]:
    """Return the segments of a duration, and its own contexts followed by the longer ones.

    Both come in the order of their labels, so the order of the table's rows does not matter.
    """
    table = design.to_table().sort_values(["source", "source_onset"])
    played = {str(label): rows for label, rows in table.groupby("sequence")}
    length = {label: float(rows["segment_duration"].iloc[0]) for label, rows in played.items()}
    labels = sorted(
        (label for label in played if length[label] >= duration),
        key=lambda label: (length[label], natural_key(label)),
    )
    segments = played[labels[0]][["source", "source_onset"]].reset_index(drop=True)
    return segments, [_locate(segments, duration, played[label]) for label in labels]


def _locate(segments: pd.DataFrame, duration: float, played: pd.DataFrame) -> Context:
    """Find the played segment that each segment lies in."""
    longer = float(played["segment_duration"].iloc[0])
    slack = min(AUDIO_SAMPLE, duration / 8)
    # Laying the sources end to end turns the search into one sorted look-up.
    sources = pd.Index(sorted({*segments["source"], *played["source"]}))
    pitch = max(segments["source_onset"].max(), played["source_onset"].max()) + 2 * longer
    wanted, starts = (
        sources.get_indexer(pd.Index(rows["source"])) * pitch + rows["source_onset"].to_numpy()
        for rows in (segments, played)
    )
    holder = np.maximum(np.searchsorted(starts, wanted + slack) - 1, 0)
    offset = wanted - starts[holder]
    inside = (offset >= -slack) & (offset + duration <= longer + slack)
    return Context(
        sequence=str(played["sequence"].iloc[0]),
        sequence_duration=longer,
        onsets=np.where(inside, played["onset"].to_numpy()[holder] + offset, np.nan),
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
        own = [context for context in heard if context.sequence_duration == duration]
        for other_duration in design.segment_durations[index:]:
            others = [context for context in heard if context.sequence_duration == other_duration]
            if other_duration == duration:
                pairs = list(combinations(own, 2)) if contexts != "natural" else []
            else:
                pairs = list(product(own, others)) if contexts != "random" else []
            # The orders of one duration hold the same segments, so the first speaks for all.
            kept = included & _allowed(others[0], boundary)
            if not pairs or kept.sum() < 2:
                continue
            n_segments[index] += int(kept.sum())
            group = plan.setdefault((index, kept.tobytes()), Comparisons(index))
            for first, second in pairs:
                group.add(first, second, kept)
    if not plan:
        raise InputError(
            f"Nothing is left to compare in {design!r} with contexts={contexts!r}, "
            f"boundary={boundary!r} and {len(excluded_sources)} sources excluded. Random contexts "
            "need two orders of one duration and a boundary of 'any', 'left' or 'right'; natural "
            "contexts need two durations; both need two or more segments."
        )
    return list(plan.values()), n_segments


def _allowed(context: Context, boundary: Boundary) -> Booleans:
    """Apply a boundary restriction. In its own sequences, a segment is at both edges."""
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
