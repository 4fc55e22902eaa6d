"""The design matrix's products with itself, over any set of rows.

Delaying both of two columns by a sample changes their product only where a run of rows begins or
ends. So the products with the first lag, and the rows at those edges, give all the rest exactly.
"""

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.products import LaggedProducts
from xtimescale.trf.lagging.runs import Runs

_EDGE_VALUES = 2**18


class Gram:
    """Sums over `rows` of the columns, and of their products. Columns run as (lag, feature)."""

    def __init__(self, inputs: Inputs, lags: Integers, rows: Runs, *, keep_matrix: bool) -> None:
        self.inputs, self.lags, self.rows = inputs, lags, rows
        self.count = runs.count(rows)
        self._distances = np.unique(np.abs(lags[:, None] - lags))
        products = LaggedProducts(inputs, lags[0] + self._distances, inputs.n_features + 1)
        for trial, start, stop, wanted in inputs.spans(rows, products.span):
            columns = np.ones((stop - start, inputs.n_features + 1))
            columns[:, :-1] = inputs.window(trial, start - lags[0], stop - lags[0])
            columns[~wanted] = 0
            products.add(trial, start, columns)
        found = products.result()
        self.sums = found[np.searchsorted(self._distances, lags - lags[0]), :, -1].ravel()
        self._first = np.ascontiguousarray(found[..., :-1].transpose(0, 2, 1))
        self._kept: Floats | None = None
        self._diagonal: Floats | None = None
        if keep_matrix:
            self._kept = self.matrix()

    def matrix(self) -> Floats:
        """Return (column, column), which is not to be modified."""
        from xtimescale.trf.lagging.gram_kernel import add_diagonals

        if self._kept is not None:
            return self._kept
        n_lags, n_features = len(self.lags), self.inputs.n_features
        every_lag = np.arange(self.lags[0], self.lags[-1] + 1)
        slots = np.full(len(every_lag), -1)
        slots[self.lags - self.lags[0]] = np.arange(n_lags)
        matrix = np.zeros((n_lags, n_features, n_lags, n_features))
        batch = 2 * max(1, _EDGE_VALUES // (len(every_lag) * n_features))
        for first in range(0, len(self.rows), batch):
            stop_if_cancelled()
            edges = self.inputs.before(self.rows[first : first + batch], every_lag)
            start = np.zeros_like(self._first) if first else self._first
            add_diagonals(start, self._distances, edges, slots, matrix)
        square = matrix.reshape(n_lags * n_features, -1)
        self._diagonal = square.diagonal().copy()
        return square

    def diagonal(self) -> Floats:
        """Return that of `matrix`, which is not built again for it."""
        return self.matrix().diagonal() if self._diagonal is None else self._diagonal
