"""Array types."""

from typing import TYPE_CHECKING, Any, NewType, TypeAlias

import numpy as np
import numpy.typing as npt
from numpy.typing import NDArray

if TYPE_CHECKING:
    ArrayLike: TypeAlias = npt.ArrayLike
else:
    # In help(), NumPy's alias would be spelled out as a union of several lines.
    ArrayLike = NewType("ArrayLike", npt.ArrayLike)

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Booleans: TypeAlias = NDArray[np.bool_]


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type of a processed signal: float32 stays, and all else becomes float64."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64)


def positions_by_code(codes: Integers, count: int) -> list[Integers]:
    """Return the positions, in order, of each code from 0 to `count` - 1."""
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return list(np.split(order, np.cumsum(np.bincount(codes, minlength=count)))[:-1])
