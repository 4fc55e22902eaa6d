"""How a result is kept, and compared with what was kept.

To keep the calls and stores that have no values yet, run `python -m tests.released.frozen
SHARED` with the release on the path. What is already kept is never written again.
"""

import hashlib
import json
import pickle
import sys
import zipfile
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr
from llvmlite.binding import get_host_cpu_name

import xtimescale as xt
from tests.plot import gallery
from tests.released.calls import CALLS, main_job

HERE = Path(__file__).parent
SAMPLED = 64
METHODS = ("published", "efficient")

STORED = {
    "fit": gallery.fit,
    "model": gallery.model,
    "timescales": CALLS["gallery timescale.estimate"],
    "decoded": gallery.decoded,
}
WRITERS = {
    "saved.zarr": xt.save,
    "saved.nc": xt.save,
    "plain.zarr": lambda result, path: result.to_zarr(path, zarr_format=2),
    "plain.nc": xr.Dataset.to_netcdf,
}
PICKLED = {
    "design": gallery.design,
    "surface": lambda: gallery.WALL,
    "model": lambda: xt.network.Model(bias_Ge=0.5),
    "status": lambda: xt.Status.FLAT,
    "error": lambda: xt.InputError("No such dim."),
    "fit": gallery.fit,
}


def arithmetic():
    """Name what decides the last bits of a sum: the processor and the numerical libraries."""
    square = np.random.default_rng(0).normal(size=(50, 50))
    probe = hashlib.sha256(np.exp(square @ square / 50).tobytes()).hexdigest()[:16]
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", "numba")]
    return ", ".join([get_host_cpu_name(), *libraries, probe])


def summarised(result):
    """Return a result's description, and a sample of the numbers of each variable."""
    if isinstance(result, pd.DataFrame):
        result = xr.Dataset({name: ("row", column.to_numpy()) for name, column in result.items()})
    attrs = result.attrs
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="(the array)")
    options = json.loads(attrs.get("parameters", "{}"), parse_float=lambda n: f"{float(n):.10g}")
    described = {"method": attrs.get("method"), **options}
    numbers = {}
    for name, variable in result.variables.items():
        values = np.asarray(variable.values).ravel()
        words = [variable.dims, variable.shape, variable.attrs.get("units"), name in result.coords]
        if values.dtype.kind in "biufc":
            numbers[name] = _sample(values)
            words.append(str(values.dtype))
        else:
            words.append([str(value) for value in values[:SAMPLED]])
        described[f"variable {name}"] = words
    return json.loads(json.dumps(described)), numbers


def _sample(values):
    """Keep a few values as they are, and all of them in a mean under random weights."""
    values = np.r_[values.real, values.imag] if values.dtype.kind == "c" else values.astype(float)
    if values.size <= SAMPLED:
        return values
    rng, finite = np.random.default_rng(0), np.isfinite(values)
    weighted = np.where(finite, values, 0) @ rng.normal(size=values.size) / np.sqrt(values.size)
    return np.r_[rng.permutation(values)[:SAMPLED], weighted]


@cache
def kept():
    """Return the description and the numbers of each kept call."""
    if not (HERE / "values.npz").exists():
        return {}
    with np.load(HERE / "values.npz") as file:
        index, numbers = json.loads(file["index"].tobytes()), file["numbers"]
    return {
        name: (described, {key: numbers[slice(*place)] for key, place in places.items()})
        for name, (described, places) in index.items()
    }


def _add_values(calls):
    summaries = kept() | {name: summarised(calls[name]()) for name in calls if name not in kept()}
    index, numbers = {}, []
    for name, (described, samples) in summaries.items():
        index[name] = described, {}
        for key, sample in samples.items():
            index[name][1][key] = len(numbers), len(numbers) + len(sample)
            numbers.extend(sample)
    text = np.frombuffer(json.dumps(index).encode(), np.uint8)
    np.savez_compressed(HERE / "values.npz", index=text, numbers=np.array(numbers))


def _add_files():
    with TemporaryDirectory() as scratch:
        for name, make in STORED.items():
            for suffix, write in WRITERS.items():
                write(make(), Path(scratch, f"{name}.{suffix}"))
        for name, make in PICKLED.items():
            Path(scratch, f"{name}.pickle").write_bytes(pickle.dumps(make()))
        with zipfile.ZipFile(HERE / "files.zip", "x") as zipped:
            for file in sorted(filter(Path.is_file, Path(scratch).rglob("*"))):
                entry = zipfile.ZipInfo(file.relative_to(scratch).as_posix())
                zipped.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)


if __name__ == "__main__":
    paper = Path(sys.argv[1], "data", "tci-paper")
    _add_values(
        CALLS
        | {f"paper {method}": lambda m=method: main_job(paper, m) for method in METHODS}
        | {f"stored {name}": make for name, make in STORED.items()}
    )
    if not (HERE / "files.zip").exists():
        (HERE / "arithmetic.txt").write_text(arithmetic() + "\n")
        _add_files()
