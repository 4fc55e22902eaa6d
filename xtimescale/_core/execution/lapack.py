"""The LAPACK and BLAS routines that NumPy lacks, called without the GIL.

`scipy.linalg` holds the GIL in these, so that dask's threads would take turns. The same routines
are reached here through SciPy's public Cython interface. All work in place, on C-ordered float64.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from xtimescale._core.arrays import Array, Floats


def cholesky(matrix: Floats) -> bool:
    """Overwrite the upper triangle of `matrix` (n, n) with its factor. False if there is none."""
    n, info = len(matrix), np.zeros(1, np.int64)
    _call("lapack", "dpotrf", b"L", n, matrix, n, info)
    return not info[0]


def cholesky_solve(factor: Floats, rows: Floats) -> None:
    """Overwrite each of `rows` (m, n) with the solution that has it as right-hand side."""
    n = len(factor)
    _call("lapack", "dpotrs", b"L", n, len(rows), factor, n, rows, n, np.zeros(1, np.int64))


def cholesky_invert(factor: Floats) -> None:
    """Overwrite the upper triangle of `factor` with that of the factored matrix's inverse."""
    n = len(factor)
    _call("lapack", "dpotri", b"L", n, factor, n, np.zeros(1, np.int64))


def quadratic_forms(matrix: Floats, rows: Floats) -> Floats:
    """Return `row @ matrix @ row` for each of `rows` (m, n), from one triangle of `matrix`."""
    n, half = len(matrix), rows.copy()
    _call("blas", "dtrmm", b"L", b"L", b"N", b"N", n, len(rows), np.ones(1), matrix, n, half, n)
    forms: Floats = 2 * np.vecdot(half, rows) - (rows * rows) @ matrix.diagonal()
    return forms


def _call(library: str, name: str, *arguments: bytes | int | Array) -> None:
    pointers: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            assert argument.itemsize == 8
            pointers.append(ctypes.c_void_p(argument.ctypes.data))
        elif isinstance(argument, int):
            # On little-endian machines, this suits builds with 32-bit integers too.
            pointers.append(ctypes.byref(ctypes.c_int64(argument)))
        else:
            pointers.append(argument)
    _routine(library, name)(*pointers)


@cache
def _routine(library: str, name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None)(address)
