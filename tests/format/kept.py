"""Where the kept stores are, and the record of what was put into each."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt

HERE = Path(__file__).parent
# The format that this version writes, as any result states it.
FORMAT = xt.stats.fisher_z(xr.DataArray([0.5])).attrs["xtimescale_format"]


def folder_of(number):
    return HERE / f"format{number}"


def describe(result):
    """Spell a result out in JSON's types, by none of the code that saves it."""
    record = {"type": type(result).__name__}
    if isinstance(result, xr.DataArray):
        record["name"] = result.name
        result = result.to_dataset(name="(the array)")
    record |= {
        "attrs": _spelled(result.attrs),
        "coords": sorted(result.coords),
        "indexes": sorted(result.xindexes),
        "variables": {name: _variable(item) for name, item in sorted(result.variables.items())},
    }
    return json.loads(json.dumps(record))


def _variable(variable):
    values = np.asarray(variable.values)
    exact = values.astype(str) if values.dtype.kind in "mM" else values
    items = [repr(item) for item in exact.ravel().tolist()]
    dtype = variable.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = (dtype.categories.tolist(), dtype.ordered)
    elif dtype.kind in "OTU":
        # Which type holds text is up to the release of pandas.
        dtype = "text"
    return {
        "layout": f"{dtype} {variable.dims} {variable.shape}",
        "attrs": _spelled(variable.attrs),
        "first": " ".join(items[:3]),
        "sha256": hashlib.sha256(" ".join(items).encode()).hexdigest()[:16],
    }


def _spelled(attrs):
    return {key: value if type(value) is str else [repr(value)] for key, value in attrs.items()}
