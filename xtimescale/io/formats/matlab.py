"""MAT files through pymatreader, and undoing its squeezing."""

from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array
from xtimescale._core.errors import InputError, listing
from xtimescale._core.extras import require_extra
from xtimescale.io.formats.files import explaining_failure, quiet

MAT_FILE = "a MAT file"


def load_variables(file: Path, names: list[str] | None = None) -> dict[str, Any]:
    """Return the variables of a MAT file of any version, without their dims of length 1."""
    pymatreader = require_extra("pymatreader", "matlab", "Reading a MAT file")
    with explaining_failure(file, MAT_FILE), quiet():
        variables = pymatreader.read_mat(file, variable_names=names)
    return {name: value for name, value in variables.items() if name[0] not in "_#"}


def stored_shape(file: Path, name: str) -> tuple[int, ...] | None:
    """Return MATLAB's size of a variable, or in a v7.3 file also of a field, as "stim/data"."""
    import h5py
    from scipy.io import whosmat

    with explaining_failure(file, MAT_FILE):
        if h5py.is_hdf5(file):
            with h5py.File(file, "r") as opened:
                return tuple(opened[name].shape[::-1])
        return next((shape for found, shape, _ in whosmat(file) if found == name), None)


def require_fields(struct: Any, fields: list[str], what: str) -> None:
    """Refuse anything but a struct with these fields. `what` names it in the message."""
    present = list(struct) if isinstance(struct, dict) else []
    if missing := [field for field in fields if field not in present]:
        raise InputError(
            f"{what} lacks {listing(missing)}. It needs {listing(fields)}. Check that it is the "
            "right file, and complete."
        )


def cells(value: Any) -> list[Any]:
    """Return the items of a cell array or struct array, which is no list if it has only one."""
    return value if isinstance(value, list) else [value]


def texts(value: Any) -> list[str]:
    """Return the rows of a char array or the items of a cell array of text; "" for others."""
    items = value.tolist() if isinstance(value, np.ndarray) and value.ndim else cells(value)
    return [item.strip() if isinstance(item, str) else "" for item in items]


def numbers(value: Any, what: str) -> Array:
    """Return an array of real numbers, with one dim or more."""
    try:
        array: Array = np.atleast_1d(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        array = np.array([None])
    if array.dtype.kind not in "fiub":
        raise InputError(f"{what} is not an array of real numbers. Correct it in MATLAB.")
    return array


def scalar(value: Any, what: str, *, positive: bool = True) -> float:
    """Return one finite number, above 0 if `positive` and otherwise at least 0."""
    array = numbers(value, what).astype(float)
    if array.size != 1 or not 0 <= array.item() < np.inf or (positive and not array.item()):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{what} is {value}, and one number {bound} is needed.")
    return float(array.item())
