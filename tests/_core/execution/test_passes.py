import threading
import weakref

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

from xtimescale._core.execution.passes import second_pass


class Source:
    """An array that counts its reads, and how many of its blocks are alive at once."""

    def __init__(self, values):
        self.values, self.lock = values, threading.RLock()
        self.reads = self.alive = self.most_alive = 0

    def read(self, block_info):
        block = self.values[tuple(slice(*ends) for ends in block_info[None]["array-location"])]
        block = block.copy()
        with self.lock:
            self.reads += 1
            self.alive += 1
            self.most_alive = max(self.most_alive, self.alive)
        weakref.finalize(block, self._release)
        return block

    def _release(self):
        with self.lock:
            self.alive -= 1

    def lazy(self, size, rate=100):
        chunks = dask.array.core.normalize_chunks((-1, size), self.values.shape)
        name = f"source-{id(self)}"
        data = dask.array.map_blocks(self.read, chunks=chunks, meta=self.values[:0, :0], name=name)
        time = np.arange(self.values.shape[1]) / rate
        return xr.DataArray(data, dims=("electrode", "time"), coords={"time": time})


def centred(data):
    again, mean = second_pass(data, data.mean("time"))
    return again - mean


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(3, size=(2, 2000))


def test_without_it_dask_holds_the_recording(values):
    source = Source(values)
    data = source.lazy(20)
    abs(data - data.mean("time")).max().compute(num_workers=2)
    assert source.most_alive == 100


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 3])
def test_a_chain_reads_once_more_per_step_and_holds_little(values, steps, no_compute):
    source = Source(values)
    data, expected = source.lazy(20), values
    with no_compute():
        for _ in range(steps):
            data = abs(centred(data))
            expected = abs(expected - expected.mean(1, keepdims=True))
    assert data.max().compute(num_workers=2) == pytest.approx(expected.max())
    assert source.reads == 100 * (steps + 1)
    assert source.most_alive < 10


def histories(values, folder):
    data = xr.DataArray(values, dims=("electrode", "time"), name="data")
    data.chunk(time=300).to_zarr(folder / "data.zarr", consolidated=False)
    stored = xr.open_zarr(folder / "data.zarr", consolidated=False)["data"]
    yield data
    yield data.chunk(time=300)
    yield stored
    yield stored.persist()
    yield stored.persist() * 1
    yield xr.concat([stored.persist()[:, :600], stored[:, 600:]], "time")
    yield dask.optimize(stored + 0)[0]
    yield stored.isel(electrode=[1, 0]).chunk(time=170).isel(electrode=[1, 0])
    yield stored.copy(data=stored.data.map_overlap(np.copy, depth={1: 5}, boundary="none"))


def check_histories(values, folder):
    for data in histories(values, folder):
        np.testing.assert_allclose(centred(centred(data)), values - values.mean(1, keepdims=True))


@pytest.mark.slow
def test_any_graph_keeps_its_values(values, tmp_path):
    check_histories(values, tmp_path)


@pytest.mark.slow
def test_on_worker_processes(values, tmp_path, client):
    check_histories(values, tmp_path)
