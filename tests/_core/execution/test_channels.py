import io
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info

from xtimescale._core.execution import channels, threads
from xtimescale._core.results import Variable


def apply(kernel, data, **coords):
    outputs = {"out": Variable("output", dims=tuple(coords))}
    return channels.map_channels(
        kernel, [(data, ["time"])], outputs, coords=coords, name="test"
    ).out


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.mark.parametrize("chunks", [None, {"electrode": 1, "time": (7, 7, 6)}])
def test_blas_is_serial_inside_kernels_and_restored_after(chunks):
    data = xr.DataArray(np.zeros((4, 20)), dims=("electrode", "time"))
    if blas_threads() == 1:
        pytest.skip("BLAS has only one thread here")
    seen = apply(lambda _: {"out": blas_threads()}, data.chunk(chunks) if chunks else data)
    assert (seen == 1).all()
    assert blas_threads() > 1


def test_a_result_too_large_for_memory_is_refused_with_a_chunking():
    data = xr.DataArray(np.broadcast_to(0.0, (10**8, 5)), dims=("electrode", "time"))
    with pytest.raises(ValueError, match=r"\.chunk\(\{'electrode': 125\}\)"):
        apply(dict, data, lag=xr.Variable("lag", np.arange(10**5)))


def test_large_chunks_are_split():
    import dask.array

    values = dask.array.zeros((1000, 10**6), chunks=(1000, 1000))
    assert set(apply(dict, xr.DataArray(values, dims=("electrode", "time"))).chunks[0]) == {2}


def test_a_kernels_constants_enter_the_graph_once():
    import functools
    import pickle

    def size(n_chunks):
        data = xr.DataArray(np.zeros((n_chunks, 2)), dims=("electrode", "time")).chunk(electrode=1)
        graph = apply(functools.partial(dict, big=np.ones(10**5)), data).__dask_graph__()
        return sum(len(pickle.dumps(task)) for task in dict(graph).values())

    assert size(20) < 1.5 * size(1)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(threads, "_PATIENCE", 0.01)
    threads.run_in_threads([lambda: time.sleep(0.15)] * 3, "working")
    assert ("working" in stream.getvalue()) == terminal


def test_an_input_that_channels_share_enters_the_graph_once():
    signal = xr.DataArray(np.arange(600.0).reshape(3, 50, 4), dims=("subject", "electrode", "time"))
    weight = xr.DataArray(np.arange(12.0).reshape(3, 4), dims=("subject", "time"))
    total = channels.map_channels(
        lambda weights, values: {"total": weights @ values},
        [(weight, ["time"]), (signal.chunk(subject=2, electrode=1), ["time"])],
        {"total": Variable("weighted sum")},
        coords={},
        name="weigh",
    ).total
    xr.testing.assert_equal(total.compute(), xr.dot(signal, weight, dim="time"))
    # Reading, the kernel and picking its output, for each of 100 blocks.
    assert len(total.data.dask) < 310


@pytest.mark.slow
def test_a_notebook_without_widgets_gets_its_bar_without_a_warning():
    code = """
import sys, types
shell = types.SimpleNamespace(config={"IPKernelApp": {}})
sys.modules["IPython"] = types.SimpleNamespace(get_ipython=lambda: shell)
sys.modules.update({"ipykernel": shell, "ipykernel.zmqshell": shell, "ipywidgets": None})
from xtimescale._core.execution import threads
with threads.progress("working"):
    assert "tqdm.notebook" in sys.modules
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not ended.stderr
