"""What lies around the segments of each duration, where a sequence holds several durations."""

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Floats
from xtimescale.tci.correlation.contexts import Comparisons
from xtimescale.tci.designs.design import Design
from xtimescale.tci.fit.interleaved_overlaps import Holder, Surroundings

# Places within a longer segment are merged into at most this many.
_PLACES = 16
_DIGITS = 6
_CHANCE = 1e-4


def surroundings_of(design: Design, plan: list[Comparisons]) -> Surroundings | None:
    """Describe a design. None if every sequence has one duration, as in the paper."""
    table, durations = design.to_table(), design.segment_durations
    kinds = np.searchsorted(durations, table["segment_duration"])
    joined = (table["sequence"] == table["sequence"].shift()).to_numpy()[1:]
    counts = np.zeros((len(durations), len(durations)))
    np.add.at(counts, (kinds[:-1][joined], kinds[1:][joined]), 1)
    if counts.sum() == counts.trace():
        return None
    if _shuffled(counts):
        # All shuffles of the same segments then give one model, and can be averaged or joined.
        counts = np.tile(np.bincount(kinds), (len(durations), 1)).astype(float)
    else:
        counts += counts.T
    counts += np.diag(~counts.any(axis=1))
    shares = np.round(counts / counts.sum(axis=1, keepdims=True), _DIGITS)
    holders = (
        _holders([group for group in plan if group.duration_index == index], durations)
        for index in range(len(durations))
    )
    return Surroundings(durations, tuple(map(tuple, shares.tolist())), tuple(holders))


def _shuffled(counts: Floats) -> bool:
    """Whether a duration is independent of the one before it, by a chi-square test of `counts`."""
    from scipy.special import chdtri

    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    excess = ((counts - expected) ** 2 / np.maximum(expected, 1)).sum()
    return bool(excess < chdtri((len(counts) - 1) ** 2, _CHANCE))


def _holders(groups: list[Comparisons], durations: tuple[float, ...]) -> tuple[Holder, ...]:
    seconds = [
        (group.contexts[second], group.kept) for group in groups for _, second in group.pairs
    ]
    if not seconds:
        return ()
    table = pd.concat(
        pd.DataFrame({"duration": context.duration, "offset": context.offsets[kept]})
        for context, kept in seconds
    )
    place = np.floor(_PLACES * table["offset"].clip(0) / table["duration"] + 1e-6)
    merged = table.groupby(["duration", place])["offset"].agg(["mean", "size"]).reset_index(level=0)
    return tuple(
        (durations.index(duration), round(offset, _DIGITS), round(size / len(table), _DIGITS))
        for duration, offset, size in merged.itertuples(index=False)
    )
