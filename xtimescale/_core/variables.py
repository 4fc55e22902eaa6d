"""Declarations of result variables and coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike


@dataclass(frozen=True)
class Variable:
    """What a variable means, and its dims beyond those carried through from the input."""

    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()
    dtype: DTypeLike = np.float64
    attrs: Mapping[str, object] = field(default_factory=dict)

    def attributes(self) -> dict[str, object]:
        """Return the CF attributes."""
        return {"long_name": self.long_name, "units": self.units, **self.attrs}

    def of(self, values: ArrayLike) -> xr.Variable:
        """Label in-memory values that have exactly the declared dims."""
        return xr.Variable(self.dims, np.asarray(values, dtype=self.dtype), self.attributes())


def text_labels(dim: str, labels: ArrayLike) -> xr.Variable:
    """Make a coordinate of variable-length strings, the only kind that zarr 3 specifies."""
    return xr.Variable(dim, np.asarray(labels, dtype=object))


TIME = Variable("time", "s", ("time",))
LAG = Variable("lag", "s", ("lag",))
