"""Tasks end when their computation is given up. `benchmarks/interrupts.py` measures how soon."""

import signal
import sys
import threading
from pathlib import Path

import dask
import dask.threaded
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xtimescale as xt
from tests.contract.cases import CASES
from xtimescale._core.execution import cancellation, lapack
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.threads import compute_here, run_in_threads
from xtimescale._core.results import Variable

BY_NAME = {str(case): case for case in CASES}
# Only a test that fails waits for so long.
PATIENCE = 60


def totals(kernel, lazy):
    data = xr.DataArray(np.ones((1, 3)), dims=("electrode", "time"))
    inputs = [(data.chunk() if lazy else data, ["time"])]
    return map_channels(kernel, inputs, {"total": Variable("sum")}, coords={}, name="total")


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="Needs signals to threads")
@pytest.mark.parametrize("way", ["memory", "compute", "save"])
def test_ctrl_c_ends_the_running_task_and_not_the_next_call(way, tmp_path, monkeypatch, request):
    if way == "compute" and not hasattr(dask.threaded, "ContextAwareThreadPoolExecutor"):
        pytest.skip("This release of dask passes no context to its own threads")
    monkeypatch.setattr(Callback, "active", set())
    received, interrupted, ended = (threading.Event() for _ in range(3))
    passed = []

    def handler(*_):
        if not received.is_set():
            received.set()
            raise KeyboardInterrupt

    def kernel(_):
        try:
            # Python overlooks a signal that comes just as it starts to wait.
            while not received.wait(0.02):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            interrupted.wait(PATIENCE)
            stop_if_cancelled()
            passed.append(True)
        finally:
            ended.set()
        return {}

    def run():
        result = totals(kernel, way != "memory")
        xt.save(result, tmp_path / "a.zarr") if way == "save" else result.compute()

    before = signal.signal(signal.SIGINT, handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with dask.config.set(scheduler="threads", num_workers=1), pytest.raises(KeyboardInterrupt):
        run()
    # The task still holds its thread.
    with dask.config.set(num_workers=1):
        assert totals(lambda values: {"total": values.sum()}, False).total.item() == 3
    assert not ended.is_set()
    interrupted.set()
    assert ended.wait(PATIENCE)
    assert not passed


def test_a_failure_ends_neither_the_computation_around_it_nor_one_beside_it():
    def fail():
        raise ValueError

    def job():
        with pytest.raises(ValueError, match=r"^$"):
            compute_here([dask.delayed(fail)()], "")
        stop_if_cancelled()
        started.set()
        failed.wait(PATIENCE)
        stop_if_cancelled()
        done.append(True)

    started, failed, done = threading.Event(), threading.Event(), []
    beside = threading.Thread(target=run_in_threads, args=([job], ""))
    beside.start()
    started.wait(PATIENCE)
    with pytest.raises(ValueError, match=r"^$"):
        run_in_threads([fail], "")
    failed.set()
    beside.join()
    assert done


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("tci.estimate", "tci/fit"),
        ("tci.estimate-efficient", "tci/fit/efficient"),
        ("tci.check", "tci/checks"),
        ("tci.components", "tci/spatial"),
        ("trf.ridge", "trf/ridge"),
        ("trf.boost", "trf/boosting"),
        ("trf.glm", "trf/glm"),
        ("trf.kernel_test", "stats/permutation"),
        ("timescale.estimate-knee", "timescale/spectra"),
        ("timescale.estimate-likelihood", "timescale/likelihood"),
        ("tf.decode", "tf/decoding"),
        ("tf.power", "tf"),
        ("prep.band_envelope", "_core/filters"),
    ],
)
@pytest.mark.slow
def test_long_methods_look_at_the_flag_within_their_own_loops(name, folder, monkeypatch):
    class Flag:
        def __getitem__(self, _):
            seen.add(Path(sys._getframe(2).f_code.co_filename).parent)
            return False

    def start(graph):
        real_start(graph)
        *outer, own = cancellation._flags.get()
        cancellation._flags.set((*outer, own, Flag()))

    def finish(*arguments):
        cancellation._flags.set(cancellation._flags.get()[:-1])
        real_finish(*arguments)

    seen, real_start, real_finish = set(), cancellation._start, cancellation._finish
    call = BY_NAME[name].call
    monkeypatch.setattr(Callback, "active", {(start, None, None, None, finish)})
    call.run()
    assert Path(xt.__file__).parent / folder in seen


def test_boosting_leaves_its_compiled_loop_and_keeps_nothing(monkeypatch):
    from xtimescale.trf.boosting import steps_kernel

    def descend(*arguments):
        arguments[-1][0] = True
        taken.append(len((found := real(*arguments))[1]))
        return found

    taken, real = [], steps_kernel.descend
    monkeypatch.setattr(steps_kernel, "descend", descend)
    with dask.config.set(num_workers=1), pytest.raises(cancellation._Abandoned):
        BY_NAME["trf.boost"].call.run()
    assert taken == [0]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
def test_a_matrix_that_is_factored_in_parts_has_the_same_factor(dtype, tolerance, monkeypatch):
    monkeypatch.setattr(lapack, "_MOST_AT_ONCE", 10)
    monkeypatch.setattr(lapack, "_ROWS_AT_ONCE", 8)
    rows = np.random.default_rng(0).normal(size=(60, 29))
    matrix = (rows.T @ rows).astype(dtype)
    factor = matrix.copy()
    assert lapack.cholesky(factor)
    expected = np.linalg.cholesky(matrix).T + np.tril(matrix, -1)
    np.testing.assert_allclose(factor, expected, atol=tolerance)
    matrix[20, 20] = -1
    assert not lapack.cholesky(matrix)
