"""A save rearranges its writes. What it stores must be what computing the result gives."""

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from xarray.testing import assert_identical

import xtimescale as xt
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.passes import second_pass
from xtimescale._core.execution.scheduling import Write, run_writes
from xtimescale._core.execution.writes import arranged
from xtimescale._core.results import Variable


class Graphs(Callback):
    """Notes the number of tasks in each graph that is run."""

    def __init__(self):
        super().__init__()
        self.sizes = []

    def _start(self, graph):
        self.sizes.append(len(graph))


def powers(channel):
    return {f"power{n}": channel**n for n in range(8)} | {"total": channel.sum()}


def analysis(shape=(7, 5), n_variables=8):
    values = np.random.default_rng(0).normal(size=(*shape, 3))
    data = xr.DataArray(values, dims=("subject", "electrode", "lag")).chunk(subject=2, electrode=2)
    outputs = {f"power{n}": Variable("power", dims=("lag",)) for n in range(n_variables)}
    outputs["total"] = Variable("total")
    lags = {"lag": xr.Variable("lag", [0.0, 0.1, 0.2])}
    return map_channels(powers, [(data, ["lag"])], outputs, coords=lags, name="powers")


@pytest.mark.parametrize("name", ["result.zarr", "result.nc"])
def test_bundled_and_changed_variables_are_stored_as_computed(tmp_path, name):
    result = analysis()
    result = result.assign(twin=result.total, power1=-result.power1, power2=result.power2.T)
    xt.save(result, tmp_path / name)
    assert_identical(xt.open(tmp_path / name).compute(), result.compute())


def test_further_variables_add_no_tasks(tmp_path):
    with Graphs() as graphs:
        for n_variables in 1, 8:
            xt.save(analysis(n_variables=n_variables), tmp_path / f"{n_variables}.zarr")
    few, many = graphs.sizes
    assert many == few


def test_a_bundle_writes_only_the_wanted_blocks_of_each_variable():
    result = analysis()
    totals, squares = np.zeros((7, 5)), np.zeros((7, 5, 3))
    writes = [
        Write(result.total.data, totals, [(0, 1), (3, 2)]),
        Write(result.power2.data, squares, [(1, 0, 0)]),
    ]
    run_writes(arranged([], writes), in_turn=False)
    assert np.argwhere(totals).tolist() == [[0, 2], [0, 3], [1, 2], [1, 3], [6, 4]]
    assert np.count_nonzero(squares) == 12
    np.testing.assert_array_equal(squares[2:4, :2], result.power2[2:4, :2])


class Target:
    def __init__(self):
        self.blocks = {}

    def __setitem__(self, region, values):
        self.blocks[region[0].start] = values


def test_a_filtered_recording_is_written_from_one_end_to_the_other():
    target, values = Target(), np.random.default_rng(0).normal(size=123 * 200)
    signal = xr.DataArray(values, {"time": np.arange(values.size) / 100}).chunk(time=200)
    smooth = signal.prep.bandpass((None, 30))
    with dask.config.set(scheduler="synchronous"):
        run_writes(arranged([Write(smooth.data, target, None)], []), in_turn=False)
    starts = list(target.blocks)
    assert len(starts) == 123
    # Dask takes the ends apart, as they have fewer neighbours. Its own order has over 20 jumps.
    assert np.count_nonzero(abs(np.diff(starts)) != 200) <= 4
    np.testing.assert_array_equal(np.hstack([target.blocks[at] for at in sorted(starts)]), smooth)


def standardised(reads):
    def read(block):
        reads.append(block[0])
        return np.sin(block)

    values = dask.array.arange(202.0, chunks=2).map_blocks(read, meta=np.empty(0))
    data = xr.DataArray(values, dims="time")
    data, mean = second_pass(data, data.mean())
    data, spread = second_pass(data - mean, (data - mean).std())
    return (data / spread).assign_coords(mean=mean)


def test_each_pass_over_a_long_recording_is_a_graph_of_its_own(tmp_path):
    reads = []
    result = standardised(reads)
    with Graphs() as graphs:
        xt.save(result, tmp_path / "long.zarr")
    assert len(graphs.sizes) == 3
    assert len(reads) == 3 * 101
    assert_identical(xt.open(tmp_path / "long.zarr").compute(), result.compute())


def test_a_first_pass_that_no_missing_block_needs_is_not_run():
    done, missing = [], []
    result = standardised(missing).data
    joined = dask.array.concatenate([standardised(done).data + 1, result])
    stored = np.zeros(joined.shape)
    run_writes(arranged([Write(joined, stored, [(150,)])], []), in_turn=False)
    assert not done
    assert np.flatnonzero(stored).tolist() == [300, 301]
    np.testing.assert_array_equal(stored[300:302], result[98:100])
