"""Maps of a correlation's t and of one-way F, as observed and after relabelling the subjects.

Each splits a sum of squares that no relabelling changes into an explained part and the rest.
"""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.stats.permutation.t_maps import Samples

# What is left of a sum of squares is rounding error below this share.
_NOTHING_LEFT = 1e-13


class _Explained(Samples):
    """A subclass says what share of each point's variance a labelling explains."""

    def _prepare(self, infinite: Booleans, observed: Array, centred: Floats) -> None:
        """Scale each point to a sum of squares of 1, and observe."""
        norms = np.sqrt(np.einsum("sp,sp->p", centred, centred))
        # The spread is judged against the values as they were given, with their mean.
        varies = norms > 1e-12 * np.sqrt(len(centred)) * np.abs(self.values).max(axis=0)
        self.values = centred / np.where(varies, norms, np.inf)
        effect, share, df_effect, self.df = next(self._fits(observed[np.newaxis]))
        enough = (df_effect > 0) & (self.df > 0)
        statistic = self._statistic(effect, share, df_effect, self.df)
        self.effect = np.where(enough & varies, effect, np.nan)
        self._observe(infinite, enough, 1.0 * (varies & (1 - share > _NOTHING_LEFT)))
        good = np.isfinite(self.df)
        self.t = np.where(good, statistic, np.nan)
        self.df_effect = np.where(good, df_effect, np.nan)

    @abstractmethod
    def _fits(self, labels: Array) -> Iterator[tuple[Floats, Floats, Array, Array]]:
        """Yield the effect, the explained share, and the df of that and of the rest."""

    def _statistic(self, effect: Floats, share: Floats, df_effect: Array, df: Array) -> Floats:
        ratio = np.where(df_effect > 0, np.maximum(df, 0) / np.maximum(df_effect, 1), 0)
        f: Floats = ratio * share / np.maximum(1 - share, 1e-15)
        return f

    def maps(self, labels: Array) -> Iterator[Floats]:
        """Yield the map for each row of `labels`."""
        return (self._statistic(*fit) for fit in self._fits(labels))

    def _totals(self, weights: Floats) -> Floats:
        """Sum weights (..., subject) over the subjects that each point has."""
        return weights.sum(axis=-1, keepdims=True) if self.known.all() else weights @ self.known

    def _less_mean(self) -> Floats:
        mean = self.values.sum(axis=0) / np.maximum(self.known.sum(axis=0), 1)
        return np.where(self.known, self.values - mean, 0)


class Correlated(_Explained):
    """Pearson's r with a covariate. Labels say which of its `levels` each subject has."""

    def __init__(self, values: Array, levels: Floats, observed: Array) -> None:
        infinite = self._screen(values)
        self._levels = (levels - levels[observed].mean()) / levels[observed].std()
        self._n = self.known.sum(axis=0)
        self._prepare(infinite, observed, self._less_mean())

    def _fits(self, labels: Array) -> Iterator[tuple[Floats, Floats, Array, Array]]:
        x = self._levels[labels]
        sums = zip(x @ self.values, self._totals(x), self._totals(x * x), strict=True)
        for products, total, power in sums:
            stop_if_cancelled()
            squares = power - total**2 / np.maximum(self._n, 1)
            varies = squares > 1e-12 * power
            r = products / np.sqrt(np.where(varies, squares, np.inf))
            yield r, r * r, 1.0 * varies, self._n - 2.0

    def _statistic(self, effect: Floats, share: Floats, df_effect: Array, df: Array) -> Floats:
        return np.copysign(np.sqrt(super()._statistic(effect, share, df_effect, df)), effect)


class SeveralGroups(_Explained):
    """The F of groups of different subjects. Labels number each subject's group."""

    def __init__(self, values: Array, observed: Array) -> None:
        infinite = self._screen(values)
        self._groups, self._n = np.unique(observed), self.known.sum(axis=0)
        self._prepare(infinite, observed, self._less_mean())

    def _fits(self, labels: Array) -> Iterator[tuple[Floats, Floats, Array, Array]]:
        shares, present = np.zeros((2, len(labels), self._n.size))
        for group in self._groups:
            stop_if_cancelled()
            members = 1.0 * (labels == group)
            counts = self._totals(members)
            shares += (members @ self.values) ** 2 / np.maximum(counts, 1)
            present += counts > 0
        for share, k in zip(shares, present, strict=True):
            yield share, share, k - 1, self._n - k


class SeveralConditions(_Explained):
    """The F of repeated measures. Labels (subject * condition) number each value's condition."""

    def __init__(self, observed: Array, *conditions: Array) -> None:
        infinite, self._k = self._screen(np.concatenate(conditions)), len(conditions)
        values = self.values.reshape(self._k, len(conditions[0]), -1).swapaxes(0, 1)
        complete = np.asarray(self.known.reshape(self._k, len(values), -1).all(axis=0))
        self._n = complete.sum(axis=0)
        centred = (values - values.mean(axis=1, keepdims=True)) * complete[:, np.newaxis]
        self._prepare(infinite, observed, centred.reshape(self.values.shape))

    def _fits(self, labels: Array) -> Iterator[tuple[Floats, Floats, Array, Array]]:
        shares = np.zeros((len(labels), self._n.size))
        for condition in range(self._k):
            shares += (1.0 * (labels == condition) @ self.values) ** 2
        for share in shares / np.maximum(self._n, 1):
            yield share, share, np.array(self._k - 1.0), (self._k - 1.0) * (self._n - 1)
