"""What lies around the segments of each duration, where a sequence holds several durations."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from xtimescale._core.errors import InputError
from xtimescale.tci.correlation.contexts import Comparisons
from xtimescale.tci.designs.design import Design

# Places within a longer segment are merged into at most this many.
_PLACES = 16
_DIGITS = 6

# A holder's index among the durations, the seconds from its start to the segment's, and a share.
Holder = tuple[int, float, float]


@dataclass(frozen=True)
class Surroundings:
    """All that a prediction needs to know of an interleaved design.

    Attributes
    ----------
    neighbours : (duration, duration)
        The chance that a segment of the first duration lies beside one of the second.
    holders : (duration,)
        The segments in which those of this duration are heard on the second side of their
        comparisons. In a random context a segment is its own holder.
    """

    durations: tuple[float, ...]
    neighbours: tuple[tuple[float, ...], ...]
    holders: tuple[tuple[Holder, ...], ...]

    @classmethod
    def of(cls, design: Design, plan: list[Comparisons]) -> Self | None:
        """Describe a design. None if every sequence has one duration, as in the paper."""
        table, durations = design.to_table(), design.segment_durations
        kinds = np.searchsorted(durations, table["segment_duration"])
        joined = (table["sequence"] == table["sequence"].shift()).to_numpy()[1:]
        counts = np.zeros((len(durations), len(durations)))
        np.add.at(counts, (kinds[:-1][joined], kinds[1:][joined]), 1)
        if counts.sum() == counts.trace():
            return None
        counts += counts.T
        counts += np.diag(~counts.any(axis=1))
        shares = np.round(counts / counts.sum(axis=1, keepdims=True), _DIGITS)
        holders = (
            _holders([group for group in plan if group.duration_index == index], durations)
            for index in range(len(durations))
        )
        return cls(durations, tuple(map(tuple, shares.tolist())), tuple(holders))

    @classmethod
    def from_recorded(cls, recorded: dict[str, Any]) -> Self:
        """Undo `dataclasses.asdict` and JSON."""
        return cls(
            tuple(recorded["durations"]),
            tuple(map(tuple, recorded["neighbours"])),
            tuple(tuple(map(tuple, own)) for own in recorded["holders"]),
        )

    def indices(self, durations: tuple[float, ...]) -> list[int]:
        """Find some of the durations, which may have been rounded."""
        apart = np.abs(np.log(np.divide.outer(durations, self.durations)))
        if apart.min(axis=1).max() > 0.02:
            raise InputError(
                f"The correlations have the durations {durations}, and record an interleaved "
                f"design of {self.durations}. Fit each design's correlations by themselves."
            )
        return [int(index) for index in apart.argmin(axis=1)]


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
