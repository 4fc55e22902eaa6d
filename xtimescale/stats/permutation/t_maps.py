"""Maps of t values, as observed and after relabelling the subjects.

Relabelling leaves each point's sum of squares as it is, so one matrix product gives many maps.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.status import Status

# A spread below this share of the values' size is rounding error.
_CONSTANT = 1e-12


class Samples(ABC):
    """Values (subject, point), and what was observed. A point without a t is 0 in every map.

    In a test of several groups or conditions, `t` holds F.
    """

    values: Floats
    known: Booleans
    effect: Floats
    t: Floats
    df: Floats
    df_effect: Floats | None = None
    status: Integers

    def _screen(self, values: Array) -> Booleans:
        self.values = np.array(values, np.float64, order="C").reshape(len(values), -1)
        self.known = np.isfinite(self.values)
        infinite = np.asarray(np.isinf(self.values).any(axis=0))
        self.values[~self.known] = 0
        return infinite

    def _observe(self, infinite: Booleans, enough: Booleans, error: Floats) -> None:
        flat = ~(error > _CONSTANT * np.abs(self.values).max(axis=0))
        self.status = np.select(
            [infinite, ~self.known.any(axis=0), ~enough, flat],
            [Status.INFINITE, Status.NO_DATA, Status.TOO_FEW_VALUES, Status.FLAT],
        )
        good = self.status == Status.OK
        self.t = self.effect / np.where(good, error, np.nan)
        self.df, self.effect = (
            np.where(good, self.df, np.nan),
            np.where(infinite, np.nan, self.effect),
        )
        self.values[:, ~good] = 0

    @abstractmethod
    def maps(self, labels: Booleans) -> Iterator[Floats]:
        """Yield the map for each row of `labels` (permutation, subject)."""


def _moments(values: Floats, known: Booleans) -> tuple[Integers, Floats, Floats]:
    """Return each point's count, mean and sum of squared deviations."""
    count = known.sum(axis=0)
    mean = values.sum(axis=0) / np.where(count > 0, count, np.nan)
    deviations = np.where(known, values - mean, 0)
    return count, mean, np.einsum("sp,sp->p", deviations, deviations)


class OneSample(Samples):
    """The mean against 0. Labels say whose sign is flipped."""

    def __init__(self, values: Array) -> None:
        infinite = self._screen(values)
        n, self.effect, squares = _moments(self.values, self.known)
        self.df = n - 1.0
        self._observe(infinite, n > 1, np.sqrt(squares / np.maximum(n * (n - 1), 1)))
        # Scaled so, a sum u gives t = u * sqrt(df / (1 - u**2)).
        norms = np.sqrt(n * np.einsum("sp,sp->p", self.values, self.values))
        self.values /= np.where(norms > 0, norms, 1)
        self._df = np.nan_to_num(self.df)

    def maps(self, labels: Booleans) -> Iterator[Floats]:
        """Yield the map for each row of `labels` (permutation, subject)."""
        for sums in np.where(labels, -1.0, 1.0) @ self.values:
            stop_if_cancelled()
            # In place, so that the map stays in the cache.
            t = sums * sums
            np.maximum(np.subtract(1, t, out=t), 1e-15, out=t)
            np.sqrt(np.divide(self._df, t, out=t), out=t)
            yield np.multiply(sums, t, out=t)


class TwoSamples(Samples):
    """The first subjects against the rest. Labels say who is in the first group."""

    def __init__(self, first: Array, second: Array, welch: bool) -> None:
        infinite, k = self._screen(np.concatenate([first, second])), len(first)
        (n1, mean1, squares1), (n2, mean2, squares2) = (
            _moments(self.values[group], self.known[group]) for group in (slice(k), slice(k, None))
        )
        self.effect, self._welch, self._n = mean1 - mean2, welch, n1 + n2
        with np.errstate(divide="ignore", invalid="ignore"):
            one, other = self._variances(n1, squares1, n2, squares2)
            satterthwaite = (one + other) ** 2 / (one**2 / (n1 - 1) + other**2 / (n2 - 1))
        self.df = satterthwaite if welch else self._n - 2.0
        self._observe(infinite, (n1 > 1) & (n2 > 1), np.sqrt(one + other))
        self.values -= self.known * np.nan_to_num(_moments(self.values, self.known)[1])
        self._squares = np.einsum("sp,sp->p", self.values, self.values)

    def _variances(self, n1: Array, squares1: Array, n2: Array, squares2: Array) -> list[Floats]:
        """Return the squared standard error of each group's mean."""
        if self._welch:
            return [squares1 / (n1 * (n1 - 1)), squares2 / (n2 * (n2 - 1))]
        pooled = (squares1 + squares2) / (n1 + n2 - 2)
        return [pooled / n1, pooled / n2]

    def maps(self, labels: Booleans) -> Iterator[Floats]:
        """Yield the map for each row of `labels` (permutation, subject)."""
        weights = labels.astype(np.float64)
        counts = weights.sum(axis=1) if self.known.all() else weights @ self.known
        # Pooling needs only the total of the two groups' squares.
        powers = weights @ self.values**2 if self._welch else np.zeros(len(labels))
        for n1, sums, power in zip(counts, weights @ self.values, powers, strict=True):
            stop_if_cancelled()
            n2 = self._n - n1
            with np.errstate(divide="ignore", invalid="ignore"):
                squares1, squares2 = power - sums**2 / n1, self._squares - power - sums**2 / n2
                one, other = self._variances(n1, squares1, n2, squares2)
                t = (sums / n1 + sums / n2) / np.sqrt(
                    np.maximum(one + other, 1e-15 * self._squares)
                )
            yield np.where((n1 > 1) & (n2 > 1) & (self._squares > 0), t, 0.0)
