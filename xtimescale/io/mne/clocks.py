"""Files that stamp their samples: where the clock jumps, and the time axis that follows from it.

A jump ahead is a gap of known length. A jump back is a join, since the time that passed is unknown.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.rounding import last_digit
from xtimescale.io.mne.lazy_raw import Segment
from xtimescale.io.mne.notes import JOIN, NOT_RECORDED, Note

# How many stamps on one side of a step show how many decimals their writer keeps.
_NEIGHBOURS = 4


class Run(NamedTuple):
    """Samples that follow one another without a jump.

    Attributes
    ----------
    stored, size
        The first of them in the file, and their number.
    clock
        The stamp of the first, in seconds.
    gap
        The number of samples that were not recorded before it. It is 0 at a join.
    pace
        How many seconds of samples a second of the clock holds.
    """

    stored: int
    size: int
    clock: float
    gap: int = 0
    pace: float = 1.0


class Timeline:
    """The runs of a file on one time axis, which starts at 0."""

    def __init__(self, runs: Sequence[Run], rate: float) -> None:
        self.runs, self.rate = list(runs), rate
        shifts = np.cumsum([run.gap for run in runs]).tolist()
        self.missing: int = shifts[-1]
        self.segments = [
            Segment(run.stored, run.stored + shift, run.size)
            for run, shift in zip(runs, shifts, strict=True)
        ]
        self._starts = np.array([run.clock for run in runs])
        self._stops = self._starts + [run.size / run.pace / rate for run in runs]

    def closed_up(self) -> "Timeline":
        """Return the timeline with joins in place of gaps."""
        return Timeline([run._replace(gap=0) for run in self.runs], self.rate)

    def require_room(self, name: str) -> None:
        """Refuse gaps whose time stamps alone would not fit in memory."""
        what = f"The time axis of {name}, with {self.missing / self.rate:g} s of gaps,"
        require_memory(16.0 * self.missing, what, "Split the file at its gaps.")

    def fitted(self, name: str) -> "Timeline":
        """Return the timeline, closed up if its gaps are too long for memory."""
        try:
            self.require_room(name)
        except InputError:
            warn(
                f"The gaps of {name} last {self.missing / self.rate:g} s, which is too long for "
                "one time axis. They are marked as joins, and its times count recorded samples."
            )
            return self.closed_up()
        return self

    def marks(self) -> list[Note]:
        """Return an annotation for each gap and each join."""
        return [
            Note((own.placed - run.gap) / self.rate, run.gap / self.rate, NOT_RECORDED)
            if run.gap
            else Note(own.placed / self.rate, 0.0, JOIN)
            for run, own in zip(self.runs[1:], self.segments[1:], strict=True)
        ]

    def time_of(self, stored: int) -> float:
        """Return the time of a sample of the file."""
        own = next(own for own in reversed(self.segments) if own.stored <= stored)
        return (stored + own.placed - own.stored) / self.rate

    def placed(self, notes: Iterable[tuple[Note, int | None]], name: str) -> list[Note]:
        """Move annotations from the clock to the time axis.

        Each comes with the stored sample beside which the file keeps it, if that is known. Where
        the clock shows the same time twice, that sample tells which is meant.
        """
        moved, doubtful = [], []
        only_closed_up = not self.missing and (np.diff(self._starts) > 0).all()
        for note, beside in notes:
            run, sure = self._run_at(note.onset, beside)
            onset, duration = self._time(note.onset, run), note.duration
            end = note.onset + duration
            if only_closed_up and end > self._stops[run]:
                last = self._run_at(end, None)[0]
                if last == run or self._starts[last] >= self._stops[run]:
                    duration = max(self._time(end, last) - onset, 0.0)
            moved.append(note._replace(onset=onset, duration=duration))
            doubtful += [] if sure else [note]
        if doubtful:
            warn(
                f"The clock of {name} was set back, so {len(doubtful)} annotation(s) could belong "
                f"before or after that, first {doubtful[0].label!r}. Check where they were put."
            )
        return moved

    def inside(self, notes: Iterable[Note], name: str) -> list[Note]:
        """Place the events of another file or stream, and leave out those outside the recording."""
        slack = 0.5 / self.rate
        first, last = self._starts.min() - slack, self._stops.max() - slack
        return self.placed([(note, None) for note in notes if first <= note.onset < last], name)

    def _run_at(self, clock: float, beside: int | None) -> tuple[int, bool]:
        """Return the run that a time belongs to, and whether that is certain."""
        begun = self._starts <= clock + 0.5 / self.rate
        holding = np.flatnonzero(begun & (clock + 0.5 / self.rate < self._stops)).tolist()
        if not holding:
            return int(np.where(begun, self._stops, -np.inf).argmax()), True
        if len(holding) == 1 or beside is None:
            return holding[0], len(holding) == 1
        away = [
            abs((self.runs[run].stored - beside) / self.rate + clock - self._starts[run])
            for run in holding
        ]
        own = [run for run in holding if 0 <= beside - self.runs[run].stored < self.runs[run].size]
        if not own:
            return holding[int(np.argmin(away))], False
        # Some writers keep all annotations in the first records, whatever their times.
        return own[0], bool(away[holding.index(own[0])] <= min(*away, self._reach(own[0])))

    def _reach(self, run: int) -> float:
        """Return how late a writer may be, in seconds, in storing an annotation."""
        return max(1.0, 0.01 * self.runs[run].size / self.rate)

    def _time(self, clock: float, run: int) -> float:
        own, start = self.runs[run], self.segments[run].placed / self.rate
        time = clock + (start - own.clock) + (clock - own.clock) * (own.pace - 1)
        if run + 1 < len(self.runs):
            return min(time, self.segments[run + 1].placed / self.rate)
        return time


class Stamped(NamedTuple):
    """A recording that was read without MNE's readers.

    Attributes
    ----------
    raw
        Its stored samples, end to end.
    events
        On the timeline, without the timeline's own marks.
    units
        Those that differ from the `Raw`'s.
    shortfall
        A cause to think that a file is truncated.
    """

    raw: Any
    timeline: Timeline
    events: list[Note]
    units: dict[str, str]
    shortfall: str | None


def runs_between(
    starts: Integers, stamps: Floats, jumped: Integers, size: int, rate: float
) -> list[Run]:
    """Group records, which begin at the samples `starts`, into runs that begin at `jumped`."""
    firsts, runs = [0, *jumped.tolist()], []
    for first, stop in zip(firsts, [*starts[jumped].tolist(), size], strict=True):
        before = max(first - 1, 0)
        gap = round((stamps[first] - stamps[before]) * rate - (starts[first] - starts[before]))
        runs.append(Run(int(starts[first]), stop - int(starts[first]), stamps[first], max(gap, 0)))
    return runs


def jumps(errors: Floats, tolerance: ArrayLike) -> Integers:
    """Return the stamps at which a clock jumps, from the error of each step between two.

    Examples
    --------
    One wrong stamp, which the next takes back, is no jump.

    >>> jumps(np.array([0, 5, -5, 0, 2.5, 0]), 0.01).tolist()
    [5]
    """
    limit = np.broadcast_to(tolerance, errors.shape)
    # A clock that often steps back jitters, and by about as much in both directions.
    if (back := -errors[errors < 0]).size >= max(3, errors.size / 4):
        limit = np.maximum(limit, 8 * np.median(back))
    large = abs(errors) > limit
    undone = large[:-1] & large[1:] & (abs(errors[:-1] + errors[1:]) <= limit[1:])
    large[:-1] &= ~undone
    large[1:] &= ~undone
    return np.flatnonzero(large) + 1


def rounding_of(stamps: Floats, steps: Floats) -> Floats:
    """Return how far rounding can have changed each of the `steps` expected between stamps.

    Examples
    --------
    >>> rounding_of(np.array([0, 0.2, 0.5, 0.8]), np.full(3, 0.25)).round(1).tolist()
    [0.1, 0.1, 0.1]
    >>> rounding_of(np.array([0.0, 1, 5, 6]), np.ones(3)).tolist()
    [0.0, 0.0, 0.0]
    """
    width = min(_NEIGHBOURS, stamps.size)
    finest = np.lib.stride_tricks.sliding_window_view(last_digit(stamps), width).min(axis=1)
    after = np.arange(1, stamps.size)
    place = np.maximum(finest.take(after - width, mode="clip"), finest.take(after, mode="clip"))
    return np.where(last_digit(steps) >= place, 0.0, 1.001 * place)
