"""The LAPACK and BLAS routines that NumPy lacks, called without the GIL.

`scipy.linalg` holds the GIL in these, so that dask's threads would take turns. The same routines
are reached here through SciPy's public Cython interface. All work in place, on C-ordered arrays
that are all float64 or all float32.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled

_MOST_AT_ONCE, _ROWS_AT_ONCE = 4000, 256


def cholesky(matrix: Floats) -> bool:
    """Overwrite the upper triangle of `matrix` (n, n) with its factor. False if there is none."""
    assert matrix.flags.c_contiguous
    n, info, flat = len(matrix), np.zeros(1, np.int64), matrix.reshape(-1)
    one, minus = np.array([[1], [-1]], matrix.dtype)
    # No call can be interrupted, so a large matrix is factored some rows at a time, as LAPACK does.
    step = n if n <= _MOST_AT_ONCE else _ROWS_AT_ONCE
    for first in range(0, n, max(step, 1)):
        size, corner = min(step, n - first), flat[first * (n + 1) :]
        _call("lapack", "potrf", b"L", size, corner, n, info)
        if info[0]:
            return False
        if rest := n - first - size:
            side, below = corner[size:], corner[size * (n + 1) :]
            _call("blas", "trsm", b"R", b"L", b"T", b"N", rest, size, one, corner, n, side, n)
            _call("blas", "syrk", b"L", b"N", rest, size, minus, side, n, one, below, n)
    return True


def cholesky_solve(factor: Floats, rows: Floats) -> None:
    """Overwrite each of `rows` (m, n) with the solution that has it as right-hand side."""
    n = len(factor)
    _call("lapack", "potrs", b"L", n, len(rows), factor, n, rows, n, np.zeros(1, np.int64))


def cholesky_invert(factor: Floats) -> None:
    """Overwrite the upper triangle of `factor` with that of the factored matrix's inverse."""
    n = len(factor)
    _call("lapack", "potri", b"L", n, factor, n, np.zeros(1, np.int64))


def symmetric_products(matrix: Floats, rows: Floats) -> Floats:
    """Return `rows @ matrix` for `rows` (m, n), from the upper triangle of `matrix`."""
    n, out, (zero, one) = len(matrix), np.zeros_like(rows), np.array([[0], [1]], matrix.dtype)
    for row, product in zip(rows, out, strict=True):
        _call("blas", "symv", b"L", n, one, matrix, n, row, 1, zero, product, 1)
    return out


def quadratic_forms(matrix: Floats, rows: Floats) -> Floats:
    """Return `row @ matrix @ row` for each of `rows` (m, n), from one triangle of `matrix`."""
    n, half, one = len(matrix), rows.copy(), np.ones(1, matrix.dtype)
    _call("blas", "trmm", b"L", b"L", b"N", b"N", n, len(rows), one, matrix, n, half, n)
    forms: Floats = 2 * np.vecdot(half, rows) - (rows * rows) @ matrix.diagonal()
    return forms


def _call(library: str, name: str, *arguments: bytes | int | Array) -> None:
    stop_if_cancelled()
    pointers: list[object] = []
    (dtype,) = {a.dtype for a in arguments if isinstance(a, np.ndarray) and a.dtype.kind == "f"}
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            pointers.append(ctypes.c_void_p(argument.ctypes.data))
        elif isinstance(argument, int):
            # On little-endian machines, this suits builds with 32-bit integers too.
            pointers.append(ctypes.byref(ctypes.c_int64(argument)))
        else:
            pointers.append(argument)
    _routine(library, {4: "s", 8: "d"}[dtype.itemsize] + name)(*pointers)


@cache
def _routine(library: str, name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None)(address)
