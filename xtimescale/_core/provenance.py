"""The attributes that say how a result was made."""

import json
import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.version import FORMAT, __version__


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
