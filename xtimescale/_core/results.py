"""What a result is: its kind, its variables, and the options that made it."""

import json
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike

from xtimescale._core.arrays import ArrayLike
from xtimescale._core.version import FORMAT, __version__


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

    def index(self, values: ArrayLike) -> xr.Variable:
        """Make a dim's coordinate from values that nothing else holds, without copying them."""
        index = pd.Index(np.asarray(values, dtype=self.dtype), copy=False)
        return xr.Variable(self.dims, index, self.attributes())


def flag_attributes(flags: type[IntEnum]) -> dict[str, object]:
    """Return the CF attributes that name the values of an integer variable."""
    return {
        "flag_values": [int(flag) for flag in flags],
        "flag_meanings": " ".join(flag.name.lower() for flag in flags),
    }


def labelled(
    values: xr.Variable, coords: Mapping[Any, Any], name: Hashable, attrs: Mapping[Any, Any]
) -> xr.DataArray:
    """Make a DataArray. Its constructor would copy the time stamps, which can take gigabytes."""
    return xr.DataArray(values, name=name, attrs=attrs).assign_coords(coords)


def text_labels(dim: str, labels: ArrayLike) -> xr.Variable:
    """Make a coordinate of variable-length strings, the only kind that zarr 3 specifies."""
    return xr.Variable(dim, np.asarray(labels, dtype=object))


TIME = Variable("time", "s", ("time",))
LAG = Variable("lag", "s", ("lag",))


def provenance(method: str, parameters: Mapping[str, object]) -> dict[str, str | int]:
    """Attributes for a result, in types that both zarr and netCDF keep."""
    return {
        "method": method,
        "parameters": json.dumps(parameters, default=_plain, ensure_ascii=False),
        "xtimescale_version": __version__,
        "xtimescale_format": FORMAT,
    }


def step_provenance(
    source: xr.DataArray, method: str, parameters: Mapping[str, object]
) -> dict[Hashable, Any]:
    """Attributes for a processed signal: those of its source, with the earlier steps nested."""
    if "xtimescale_format" in source.attrs and "method" in source.attrs:
        earlier = {"method": source.attrs["method"], "parameters": recorded_parameters(source)}
        parameters = {**parameters, "input": earlier}
    attrs: dict[Hashable, Any] = {"long_name": "signal", "units": "1", **source.attrs}
    if attrs["units"] == "mixed" and "unit" in source.coords and source["unit"].chunks is None:
        # The channels in other units may have been selected away since the recording was read.
        units = set(source["unit"].values.ravel().tolist())
        attrs["units"] = str(units.pop()) if len(units) == 1 else "mixed"
    attrs.update(provenance(method, parameters).items())
    return attrs


def recorded_parameters(result: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """Read back the parameters of a result; empty if it was made elsewhere."""
    if "xtimescale_format" not in result.attrs:
        return {}
    parameters: dict[str, Any] = json.loads(result.attrs.get("parameters", "{}"))
    return parameters


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"{type(value).__name__} cannot be recorded as a parameter")
