"""Equal identities must mean equal values, and the same analysis must keep its identity."""

import json
import os
import pickle
import subprocess
import sys
import types
from functools import partial
from itertools import combinations
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
import zarr

import xtimescale as xt
from tests.io.store.analysis import signal
from xtimescale.io.store.identity import differences, identify


def analyses(store):
    data = xt.open(store)
    noise = np.random.default_rng(0).normal(size=(data.sizes["trial"], data.sizes["time"]))
    stimulus = data.isel(electrode=0, drop=True).copy(data=noise)
    wanted = {"a", "b", "c", "d"}
    return {
        "ridge": data.trf.ridge(stimulus, lags=(0, 0.05)),
        "boost": data.trf.boost(stimulus, lags=(0, 0.05), folds=3),
        "filtered": data.chunk(time=200).prep.common_average(line_frequency=20).prep.notch(20),
        "acf": data.compute().chunk(electrode=1).timescale.acf(max_lag=0.1),
        "own": data.copy(data=data.data.map_blocks(lambda block: block * len(wanted))),
    }


@pytest.mark.slow
def test_another_process_finds_the_same_identity(tmp_path):
    values = np.random.default_rng(1).normal(size=(3, 600, 4))
    coords = {"trial": range(3), "time": np.arange(600) / 100, "electrode": list("abcd")}
    xt.save(xr.DataArray(values, coords).chunk(electrode=2), tmp_path / "a.zarr")
    code = (
        "import json, sys; from tests.io.store.test_identity import analyses, identify; "
        "print(json.dumps({k: identify(v) for k, v in analyses(sys.argv[1]).items()}))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code, str(tmp_path / "a.zarr")],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"PYTHONHASHSEED": "1"},
    )
    with dask.config.set(scheduler="synchronous"):
        ours = {name: identify(lazy) for name, lazy in analyses(tmp_path / "a.zarr").items()}
    assert ours == json.loads(printed)


@pytest.mark.slow
def test_tci_is_identified_without_computing(response, design, no_compute):
    def identity(data=response, **options):
        with no_compute():
            return identify(data.chunk(electrode=1).tci.estimate(design, lags=(0, 1), **options))

    assert identity() == identity(response.copy(deep=True))
    assert "the parameter seed was" in differences(identity(seed=None), identity(seed=None))
    changed = response.copy(deep=True)
    changed[dict.fromkeys(changed.dims, 1)] = 7
    assert "the input values" in differences(identity(), identity(changed))


OPENERS = {
    "a.zarr": xt.open,
    "a.nc": xt.open,
    "plain.zarr": lambda path: xr.open_zarr(path).signal,
    "plain.nc": lambda path: xr.open_dataset(path, chunks={}).signal,
}


@pytest.mark.parametrize("name", OPENERS)
def test_a_rewritten_store_is_another_input(tmp_path, name, no_compute):
    path, data = tmp_path / name, signal().drop_vars("electrode")

    def identity():
        with no_compute(), OPENERS[name](path) as opened:
            return identify(opened * 2)

    xt.save(data, path)
    first = identity()
    assert identity() == first
    xt.save(-data, path, overwrite=True)
    assert f"{name}{'/signal' * name.endswith('zarr')} has been written" in differences(
        first, identity()
    )


@pytest.mark.slow
def test_one_chunk_changed_in_place_on_s3(s3, no_compute):
    url = f"{s3.url}/a.zarr"
    xt.save(signal(), url, storage_options=s3.options)
    with no_compute():
        first = identify(xt.open(url, storage_options=s3.options))
    zarr.open_array(f"{url}/signal", mode="r+", storage_options=s3.options)[3, 3] = 0
    assert "has been written" in differences(
        first, identify(xt.open(url, storage_options=s3.options))
    )


class OwnReader:
    shape, ndim, dtype = (3,), 1, np.dtype(float)

    def __init__(self, file):
        self.file = file

    def __getitem__(self, region):
        return np.load(self.file)[region]


@pytest.mark.parametrize(
    "source",
    [
        lambda file: dask.array.from_delayed(dask.delayed(np.load)(file), (3,), float),
        lambda file: dask.array.from_array(OwnReader(file)),
        lambda file: dask.array.map_blocks(lambda: np.load(file), chunks=((3,),), dtype=float),
        lambda file: dask.array.ones(3).map_blocks(
            np.add, dask.delayed(np.load)(file), dtype=float
        ),
        lambda file: dask.array.from_delayed(
            (dask.array.from_array(OwnReader(file)) + 1).to_delayed()[0], (3,), float
        ),
    ],
)
def test_an_unknown_source_is_known_by_its_values(tmp_path, source):
    def identity(values):
        np.save(tmp_path / "a.npy", values)
        return identify(xr.DataArray(source(str(tmp_path / "a.npy")) * 2, dims="x", name="a"))

    assert identity([1.0, 2, 3]) == identity([1.0, 2, 3]) != identity([1.0, 2, 4])


@pytest.mark.slow
def test_persisted_input_is_known_by_its_values(client):
    def identity(seed):
        return identify(signal(seed).drop_vars("electrode").chunk(electrode=6).persist() + 1)

    assert identity(0) == identity(0) != identity(1)


def test_an_edited_function_is_another_analysis():
    def identity(gain=2, operator="*", offset=0):
        script = types.ModuleType("script")
        code = f"GAIN = {gain}\ndef helper(x): return x {operator} GAIN\n"
        exec(f"{code}def clean(x, offset={offset}): return helper(x) + offset", vars(script))
        return identify(xr.DataArray(dask.array.ones(2).map_blocks(script.clean), name="a"))

    assert identity() == identity()
    for edit in ({"gain": 3}, {"operator": "+"}, {"offset": 1}):
        assert "the function clean" in differences(identity(), identity(**edit))


def test_arrays_that_dask_confuses_are_told_apart():
    square = np.arange(4.0).reshape(2, 2)
    texts = [np.array(labels, object) for labels in (["a-b", "c"], ["a", "b-c"])]
    for pair in (square, square.T), texts:
        first, second = (identify(xr.DataArray(values).chunk().rename("a")) for values in pair)
        assert first != second


def test_what_cannot_be_identified_is_not_resumed(tmp_path):
    gains = (gain for gain in range(9))
    lazy = dask.array.ones(2).map_blocks(lambda block: block * next(gains), dtype=float)
    with pytest.raises(xt.InputError, match="cannot be resumed: its computation uses a generator"):
        xt.save(xr.DataArray(lazy), tmp_path / "a.zarr", resume=True)
    assert not list(tmp_path.iterdir())


def blockwise_variants():
    a, b = (dask.array.from_array(np.arange(16.0).reshape(4, 4) ** n, chunks=2) for n in (1, 2))
    step = partial(dask.array.blockwise, dtype=float)
    return [
        *(
            a,
            b,
            a.T,
            a - b,
            b - a,
            a - b.T,
            a - 1,
            a - 2,
            1 - a,
            a @ b,
            b @ a,
            a - b[:1],
            a - b[1:2],
        ),
        *((a + 1).blocks[row] for row in (0, 1)),
        *((a + 1).blocks[:, column] for column in (0, 1)),
        *(a - b.sum(axis) for axis in (None, 0, 1)),
        *(a.map_blocks(np.clip, min=low, dtype=float) for low in (3, 4)),
        *(a.map_blocks(np.clip, min=x.mean(), dtype=float) for x in (a + 1, b)),
        *(step(np.subtract, "ij", a, "ij", b, axes) for axes in ("ij", "ji")),
        *(step(np.negative, axes, b, "ij") for axes in ("ij", "ji")),
        *(dask.array.random.default_rng(seed).random((4, 4), chunks=2) for seed in (0, 1)),
    ]


def test_steps_that_give_other_values_have_other_identities(no_compute):
    def identities():
        with no_compute():
            return [json.dumps(identify(xr.DataArray(x, name="a"))) for x in blockwise_variants()]

    first, values = identities(), dask.compute(*blockwise_variants())
    assert first == identities()
    for (one, x), (other, y) in combinations(zip(first, values, strict=True), 2):
        assert one != other or np.array_equal(x, y)


def test_a_store_that_is_sliced_away_beside_an_unknown_source_is_not_noted(tmp_path):
    np.save(tmp_path / "a.npy", [1.0, 2, 3])
    xt.save(xr.DataArray(np.ones(3), name="b"), tmp_path / "b.zarr")
    parts = [
        dask.array.from_array(OwnReader(tmp_path / "a.npy")),
        xt.open(tmp_path / "b.zarr").data,
    ]
    assert identify(xr.DataArray((dask.array.stack(parts) * 2)[0], name="a"))["stores"] == {}


def test_a_source_that_is_sliced_away_is_not_read(tmp_path):
    np.save(tmp_path / "a.npy", [1.0, 2, 3])
    files = [dask.delayed(np.load)(tmp_path / name) for name in ("a.npy", "absent.npy")]
    both = dask.array.stack([dask.array.from_delayed(file, (3,), float) for file in files])
    xt.save(xr.DataArray((both * 2)[0], name="a"), tmp_path / "a.zarr", resume=True)
    assert xt.open(tmp_path / "a.zarr").values.tolist() == [2, 4, 6]


@pytest.mark.parametrize("source", [np.zeros(500), OwnReader("a.npy")])
def test_identifying_leaves_the_graph_as_small_as_it_was(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", [1.0, 2, 3])
    lazy = dask.array.from_array(source, chunks=1) + 1
    size = len(pickle.dumps(lazy.dask.layers[lazy.name]))
    identify(xr.DataArray(lazy, name="a"))
    assert len(pickle.dumps(lazy.dask.layers[lazy.name])) < size + 100
