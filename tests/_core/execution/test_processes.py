"""Child processes and pools give the serial result, however they are started."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

import dask
import dask.threaded
import pytest
import xarray as xr

import xtimescale as xt
from tests.contract.case import assert_same
from tests.contract.cases import CASES
from xtimescale._core.execution import forks
from xtimescale._core.execution.locks import NetCDFLock, portable_lock
from xtimescale._core.execution.threads import serial_blas

BY_NAME = {str(case): case for case in CASES}
METHODS = multiprocessing.get_all_start_methods()
NAMES = ["timescale.estimate", "prep.bandpass", "trf.ridge"]
# Only a test that fails waits for so long.
PATIENCE = 300

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning"),
]
needs_fork = pytest.mark.skipif("fork" not in METHODS, reason="This system cannot fork")


def lazily(name):
    return BY_NAME[name].call.changed(lambda item: item.chunk()).run()


def every_way(name, stem):
    with dask.config.set(scheduler="threads"):
        results = [BY_NAME[name].call.run(), lazily(name).compute()]
        for path in (f"{stem}.zarr", f"{stem}.nc"):
            xt.save(lazily(name), path)
            results.append(xt.open(path).compute())
    return results


@pytest.mark.parametrize("method", METHODS)
def test_a_child_of_a_parent_that_has_worked(method, tmp_path):
    # A child that is not forked would spend its time on imports.
    names = NAMES if method == "fork" else NAMES[1:2]
    expected = [every_way(name, tmp_path / f"parent-{name}") for name in names]
    with multiprocessing.get_context(method).Pool(1) as pool:
        jobs = [(name, tmp_path / name) for name in names]
        found = pool.starmap_async(every_way, jobs).get(PATIENCE)
    for ours, theirs in zip(expected, found, strict=True):
        for one, other in zip(ours, theirs, strict=True):
            xr.testing.assert_equal(one, other)


def after_taking(lock, name, stem):
    with lock:
        return every_way(name, stem)


@needs_fork
def test_a_fork_while_another_thread_holds_every_lock(tmp_path, monkeypatch):
    from numba.core.compiler_lock import global_compiler_lock
    from zarr.core import sync

    from xtimescale._core.execution.threads import _process_limit
    from xtimescale.tci.fit import bank

    def hold():
        with ExitStack() as stack:
            stack.enter_context(serial_blas())
            ours = (_process_limit._lock, bank._building, NetCDFLock(), sent)
            for lock in (*ours, dask.threaded.pools_lock, sync._get_lock(), global_compiler_lock):
                stack.enter_context(lock)
            held.set()
            forked.wait(PATIENCE)

    for wait in ("_COMPILER_WAIT", "_NETCDF_WAIT"):
        monkeypatch.setattr(forks, wait, 0.01)
    expected = every_way("tci.estimate", tmp_path / "parent")
    held, forked, sent = threading.Event(), threading.Event(), portable_lock()
    holder = threading.Thread(target=hold)
    holder.start()
    held.wait(PATIENCE)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        forked.set()
        holder.join()
        job = pool.apply_async(after_taking, (sent, "tci.estimate", tmp_path / "child"))
        for one, other in zip(expected, job.get(PATIENCE), strict=True):
            xr.testing.assert_equal(one, other)


@pytest.fixture(params=["pool", "executor as pool", "executor as scheduler", "processes"])
def processes(request):
    context = multiprocessing.get_context("fork")
    with ExitStack() as stack:
        if request.param == "processes":
            yield {"scheduler": "processes", "multiprocessing.context": "fork", "num_workers": 2}
        elif request.param == "pool":
            yield {"scheduler": None, "pool": stack.enter_context(context.Pool(2))}
        else:
            executor = stack.enter_context(ProcessPoolExecutor(2, context))
            yield {"scheduler": None, request.param.split()[-1]: executor}


@needs_fork
@pytest.mark.parametrize("name", NAMES)
def test_a_pool_of_processes_in_the_settings_of_dask(processes, name, tmp_path):
    expected = BY_NAME[name].expected
    with dask.config.set(processes):
        found = [BY_NAME[name].call.run(), lazily(name).compute()]
        for path in (tmp_path / "a.zarr", tmp_path / "a.nc"):
            xt.save(lazily(name), path)
    found += [xt.open(tmp_path / file).compute() for file in ("a.zarr", "a.nc")]
    for result in found:
        assert_same(result, expected)
