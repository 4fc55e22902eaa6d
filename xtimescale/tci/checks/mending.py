"""Repairing one channel of shape (sequence, repetition, time), given verdicts on presentations."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats, Integers
from xtimescale._core.counts import is_counts
from xtimescale._core.status import Status
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.checks.discharges import find_discharges, is_sparse
from xtimescale.tci.checks.evidence import finite_copy
from xtimescale.tci.checks.spectra import bridged, spectra_of
from xtimescale.tci.checks.trends import without_trends

_BEYOND_REPAIR = (Status.NO_RESPONSE, Status.NOISY, Status.FLAT, Status.NO_DATA)
# Samples. A shift this close to a whole number of them is made without interpolation.
_WHOLE = 0.02


class Action(IntEnum):
    """Values of the coordinate `repair_action`. Stored results hold these numbers."""

    KEPT = 0
    SHIFTED = 1
    RELABELLED = 2
    MASKED = 3


@dataclass(frozen=True)
class Steps:
    """The switches of `repair`."""

    shift: bool
    relabel: bool
    mask: bool
    discharges: bool
    course: bool
    drift: bool


@dataclass(frozen=True)
class Mender:
    """Repairs channels. It works in the order of the labels, whatever the array's own."""

    steps: Steps
    time: TimeAxis
    sequences: Integers
    repetitions: Integers

    def __call__(self, channel: Array, verdicts: Floats) -> dict[str, ArrayLike]:
        """Return the repaired channel and the record of it.

        `verdicts` stacks the status, the shift, the position of the best sequence or -1, and
        whether it is ambiguous.
        """
        order, rank = np.ix_(self.sequences, self.repetitions), np.argsort(self.sequences)
        status, shift, best, ambiguous = (own[order] for own in verdicts)
        target = np.where(best < 0, -1, rank[best.astype(np.intp)])
        shift = np.where(np.isfinite(shift), shift, 0.0)
        found = self._mend(finite_copy(channel[order]), status, shift, target, ambiguous > 0)
        back = np.ix_(rank, np.argsort(self.repetitions))
        return {name: value[back] if value.ndim else value for name, value in found.items()}

    def _mend(
        self, values: Floats, status: Array, shift: Floats, target: Integers, ambiguous: Booleans
    ) -> dict[str, Array]:
        steps, rate = self.steps, self.time.rate
        # Interpolation would hide that a channel rests between its events.
        counts = is_counts(values)
        find_events = steps.discharges and not counts and not is_sparse(values)
        recorded = ~np.isnan(values).all(axis=-1)
        source = arrangement(status, target, ambiguous, steps)
        moved = (source >= 0) & (source != np.arange(source.size).reshape(source.shape))
        values = values.reshape(source.size, -1)[source]
        values[source < 0] = np.nan
        if steps.mask:
            spectra = spectra_of(values, rate)
            values[spectra.loud | spectra.flat] = np.nan
            if spectra.firing is not None:
                values[spectra.firing.lost_samples] = np.nan
        empty = np.isnan(values).all(axis=-1)

        late = moved | (status.ravel()[source] == Status.SHIFTED)
        shift = np.where(late & ~empty & steps.shift, shift.ravel()[source], 0.0)
        if counts:
            # Whole bins keep them counts, and leave no more error than binning itself has made.
            shift = np.rint(shift * rate) / rate
        for row in map(tuple, np.argwhere(shift)):
            values[row] = advanced(values[row], shift[row] * rate)
        marked = find_discharges(values, rate)[0] if find_events else np.zeros(values.shape, bool)
        values[marked] = np.nan
        detrended = without_trends(values, self.time, course=steps.course, drift=steps.drift)

        done = {Action.MASKED: empty & recorded, Action.RELABELLED: moved & ~empty}
        done[Action.SHIFTED] = shift != 0
        return {
            "values": detrended.values,
            "repair_action": np.select(list(done.values()), [int(action) for action in done]),
            "repair_shift": shift,
            "repair_discharges": marked.sum(axis=-1) / rate,
            "repair_course": np.array(detrended.course_share),
            "repair_drift": np.array(detrended.drift_share),
        }


def arrangement(status: Array, target: Integers, ambiguous: Booleans, steps: Steps) -> Integers:
    """Return the flat position of what each slot (sequence, repetition) is to hold, or -1."""
    numbers = np.arange(status.size).reshape(status.shape)
    wrong = status == Status.MISLABELLED
    movers = wrong & ~ambiguous & (target >= 0) & steps.relabel
    lost = (wrong | np.isin(status, _BEYOND_REPAIR)) & steps.mask
    source = np.where(movers | lost | (status == Status.NO_DATA), -1, numbers)
    # Whichever can keep its repetition does, before the others take what is left.
    for any_slot in (False, True):
        for sequence, repetition in np.argwhere(movers):
            slots = source[target[sequence, repetition]]
            free = np.flatnonzero((slots < 0) & (any_slot | (numbers[0] == repetition)))
            if free.size:
                slots[free[0]] = numbers[sequence, repetition]
                movers[sequence, repetition] = False
    return source


def advanced(values: Floats, samples: float) -> Floats:
    """Move a presentation earlier, keeping the power at every frequency.

    A result is NaN if a sample on either side of where it comes from is missing.

    Examples
    --------
    >>> advanced(np.array([0.0, 1, 2, np.nan, 4, 5]), 1).tolist()
    [1.0, 2.0, nan, 4.0, 5.0, nan]
    """
    from scipy.fft import irfft, next_fast_len, rfft

    size, whole = values.size, round(samples)
    if abs(whole) >= size:
        return np.full(size, np.nan)
    if abs(part := samples - whole) > _WHOLE:
        known = np.pad(~np.isnan(values), 1)
        known = known[1:-1] & (known[2:] if part > 0 else known[:-2])
        # With its mirror image, the presentation has no jump at its ends that would ring.
        extra = next_fast_len(size, real=True) - size
        padded = np.pad(bridged(values), (0, extra), mode="symmetric")
        spectrum = rfft(np.concatenate([padded, padded[::-1]]))
        turns = np.exp(1j * np.pi * part * np.arange(spectrum.size) / padded.size)
        values = np.where(known, irfft(spectrum * turns)[:size], np.nan)
    return np.pad(values, abs(whole), constant_values=np.nan)[abs(whole) + whole :][:size]
