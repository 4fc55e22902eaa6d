"""Fitting without some folds at every alpha, and the moments of the predictions for those folds.

No weights leave the kernel, and only one triangle of each matrix is touched. LAPACK is called by
name, so that the compiled code can be cached.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from xtimescale._core.arrays import Floats
from xtimescale._core.execution.jit import kernel


def _routine(library: str, name: str, n_arguments: int) -> types.ExternalFunction:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(f"xtimescale_{name}", address)
    return types.ExternalFunction(f"xtimescale_{name}", types.void(*[types.voidptr] * n_arguments))


_potrf, _potrs = _routine("lapack", "dpotrf", 5), _routine("lapack", "dpotrs", 8)
_trmm = _routine("blas", "dtrmm", 11)
_LOWER, _PLAIN = ord("L"), ord("N")


@kernel
def held_out_moments(
    whole: Floats,
    first: Floats,
    second: Floats,
    columns: Floats,
    products: Floats,
    count: int,
    penalties: Floats,
    dependent: float,
    work: Floats,
    moments: Floats,
) -> bool:
    """Fill `moments`, or return False if at some alpha the columns are dependent.

    Parameters
    ----------
    whole, first, second : (column, column)
        The Gram matrices of all folds and of those held out. `second` is unused if only one is.
    columns : (1 + held, column)
        The sums of the training set, and of each fold.
    products : (1 + held, channel, column)
        Likewise. Those of the training set, which has `count` samples, are centred.
    penalties : (candidate, column)
    dependent
        The least share of a column's sum of squares that the others must leave unexplained.
    work : (2 * column + 2 * channel, column)
    moments : (held, 4, candidate, channel)
        The weights' products with the training set's sums, and with the fold's sums, products and
        Gram matrix.
    """
    n_held, n_channels, n = len(moments), products.shape[1], len(whole)
    gram, factor = work[:n], work[n : 2 * n]
    weights, half = work[2 * n : 2 * n + n_channels], work[2 * n + n_channels :]
    # On little-endian machines, these suit builds with 32-bit integers too.
    numbers, one = np.empty(5, np.int64), np.empty(1)
    numbers[0], numbers[1], numbers[2], numbers[3], numbers[4] = _LOWER, _PLAIN, n, n_channels, 0
    one[0] = 1
    lower, plain, size = numbers.ctypes, numbers[1:].ctypes, numbers[2:].ctypes
    width, info = numbers[3:].ctypes, numbers[4:].ctypes
    for row in range(n):
        own, total, mean = gram[row, row:], whole[row, row:], columns[0, row] / count
        one_fold, other, sums = first[row, row:], second[row, row:], columns[0, row:]
        for k in range(n - row):
            own[k] = total[k] - one_fold[k] - (other[k] if n_held > 1 else 0.0) - mean * sums[k]
    for candidate in range(len(penalties)):
        for row in range(n):
            own, given = factor[row, row:], gram[row, row:]
            for k in range(n - row):
                own[k] = given[k]
            own[0] += penalties[candidate, row]
        _potrf(lower, size, factor.ctypes, size, info)
        if numbers[4]:
            return False
        for k in range(n):
            squares = max(abs(whole[k, k]), gram[k, k] + penalties[candidate, k])
            if not factor[k, k] * factor[k, k] > dependent * squares:
                return False
        for channel in range(n_channels):
            for k in range(n):
                weights[channel, k] = products[0, channel, k]
        _potrs(lower, size, width, factor.ctypes, size, weights.ctypes, size, info)
        for held in range(n_held):
            matrix = second if held else first
            diagonal = factor[0]
            for k in range(n):
                diagonal[k] = matrix[k, k]
            for channel in range(n_channels):
                for k in range(n):
                    half[channel, k] = weights[channel, k]
            _trmm(
                lower, lower, plain, plain, size, width,
                one.ctypes, matrix.ctypes, size, half.ctypes, size,
            )  # fmt: skip
            for channel in range(n_channels):
                trained = level = covariance = power = 0.0
                for k in range(n):
                    weight = weights[channel, k]
                    trained += weight * columns[0, k]
                    level += weight * columns[1 + held, k]
                    covariance += weight * products[1 + held, channel, k]
                    power += weight * (2 * half[channel, k] - weight * diagonal[k])
                found = moments[held, :, candidate, channel]
                found[0], found[1], found[2], found[3] = trained, level, covariance, power
    # The arrays behind the pointers must live until here.
    return bool(numbers[4] == 0 and one[0] == 1)
