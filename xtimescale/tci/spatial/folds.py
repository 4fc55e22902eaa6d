"""Parts of an experiment that can be held out, and the covariance that repeats in the others."""

from collections.abc import Iterable

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled

N_FOLDS = 7
# Two folds are held out at a time, and two sequences must remain to show the course they share.
_FEWEST_SEQUENCES = 4
# Seconds at each end of a stretch that are not learnt from, since slow noise reaches across. It
# is at most an eighth of the stretch.
_MARGIN = 1.0


class Folds:
    """Groups of whole sequences or, if there are too few for that, stretches of time.

    Attributes
    ----------
    share : (fold, sequence, time)
        How much of each sample a fold's filter gives. Stretches fade into one another.
    inside : (fold, sequence, time)
        The samples of a fold that the other folds learn from.
    """

    def __init__(self, present: Booleans, rate: float) -> None:
        """Divide the samples (sequence, repetition, time), of which some must be repeated."""
        from scipy.ndimage import minimum_filter1d, uniform_filter1d

        repeated = present.sum(axis=1) >= 2
        held = repeated.any(axis=1)
        if held.sum() >= _FEWEST_SEQUENCES:
            count = min(N_FOLDS, int(held.sum()))
            fold = (np.cumsum(held) % count)[:, np.newaxis]
            inside = fold == np.arange(count).reshape(-1, 1, 1)
            share = inside.astype(np.float64)
        else:
            count, amount = N_FOLDS, np.cumsum(repeated.sum(axis=0))
            fold = np.maximum(amount - 1, 0) * count // amount[-1]
            own = (fold == np.arange(count).reshape(-1, 1, 1)).astype(np.float64)
            margin = int(min(_MARGIN * rate, repeated.any(axis=0).sum() / count / 8))
            inside = minimum_filter1d(own, 2 * margin + 1) > 0
            share = uniform_filter1d(own, margin | 1)
        self.count = count
        self.share: Floats = np.broadcast_to(share, (count, *repeated.shape))
        self.inside: Booleans = np.broadcast_to(inside, self.share.shape)

    def covariances(self, values: Floats, present: Booleans) -> Floats:
        """Return each fold's part (fold, axis, axis) of the covariance of all the samples."""
        parts = np.zeros((self.count, values.shape[2], values.shape[2]))
        for fold, sequence in zip(*np.nonzero(self.inside.any(axis=2)), strict=True):
            stop_if_cancelled()
            for one in values[sequence][..., self.inside[fold, sequence]]:
                parts[fold] += one @ one.T
        parts /= present.sum()
        return parts


class Repeating:
    """The covariance between repetitions of a sequence, less that between different sequences.

    Noise adds to neither. A course that all sequences share adds to both alike, and so cancels.
    """

    def __init__(self, values: Floats, present: Booleans, folds: Folds) -> None:
        """Sum the products of (sequence, repetition, axis, time), which is zero where absent."""
        size, length = values.shape[2:]
        # This changes nothing in complete data. With gaps, the course would not cancel without it.
        course = values.sum(axis=(0, 1)) / np.maximum(present.sum(axis=(0, 1)), 1)
        self._singles, self._sequences = np.zeros((2, folds.count, size, size))
        self._n_singles, self._n_sequences = np.zeros((2, folds.count))
        self._counts = np.zeros((folds.count, length))
        self._sums: list[tuple[Booleans, Floats]] = []
        for fold, inside in enumerate(folds.inside):
            times = inside.any(axis=0)
            total = np.zeros((size, times.sum()))
            for sequence in np.flatnonzero(inside.any(axis=1)):
                stop_if_cancelled()
                held = present[sequence][:, times]
                own = (values[sequence] - course)[..., times] * held[:, np.newaxis]
                summed, count = own.sum(axis=0), held.sum(axis=0)
                self._singles[fold] += sum(one @ one.T for one in own)
                self._sequences[fold] += summed @ summed.T
                self._n_singles[fold] += count.sum()
                self._n_sequences[fold] += count @ count
                self._counts[fold, times] += count
                total += summed
            self._sums.append((times, total))
        # Stretches share no moment, so the products of their sums are known once and for all.
        apart = folds.inside.any(axis=1).sum(axis=0).max() == 1
        self._products = np.array([total @ total.T for _, total in self._sums]) if apart else None

    def within(self, fold: int) -> Floats:
        """Return the sum of the products between repetitions in one fold."""
        products: Floats = self._sequences[fold] - self._singles[fold]
        return products

    def without(self, held_out: Iterable[int]) -> Floats:
        """Return the covariance (axis, axis) that the other folds give."""
        kept = sorted(set(range(len(self._sums))) - set(held_out))
        if self._products is None:
            total = sum(self._sums[fold][1] for fold in kept)
            everything = np.dot(total, np.transpose(total))
        else:
            everything = self._products[kept].sum(axis=0)
        sequences, n_sequences = self._sequences[kept].sum(axis=0), self._n_sequences[kept].sum()
        n_within = n_sequences - self._n_singles[kept].sum()
        n_between = (self._counts[kept].sum(axis=0) ** 2).sum() - n_sequences
        within = (sequences - self._singles[kept].sum(axis=0)) / max(n_within, 1)
        covariance: Floats = within - (everything - sequences) / max(n_between, 1)
        return covariance
