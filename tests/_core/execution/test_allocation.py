"""The job's limits, from control groups that are mock files, and from real limits in a child."""

import os
import subprocess
import sys
from types import SimpleNamespace

import dask
import dask.system
import psutil
import pytest

import xtimescale as xt
from xtimescale._core.execution import allocation
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import thread_count

GB = 10**9


@pytest.fixture(autouse=True)
def large_machine(tmp_path, monkeypatch):
    memory = SimpleNamespace(total=500 * GB, available=400 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(dask.system, "CPU_COUNT", 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(allocation, "_PROCESS", tmp_path)
    monkeypatch.setattr(allocation, "_ulimit_rooms", list)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    with dask.config.set(num_workers=None):
        yield


@pytest.fixture
def groups(tmp_path):
    def write(version, files, path="/job/step", root="/"):
        if version == 2:
            member, system = f"0::{path}", "cgroup2 cgroup2 rw"
        else:
            member, system = f"4:cpu,memory:{path}\n3:pids:/\n0::/", "cgroup cgroup rw,cpu,memory"
        mounts = f"1 0 8:1 / / rw - ext4 sda rw\n2 1 0:3 {root} {tmp_path} rw shared:4 - {system}\n"
        for name, text in {"cgroup": member, "mountinfo": mounts, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_without_limits_the_machine_counts():
    assert allocation.free_memory() == (400 * GB, "")
    assert thread_count() == 64


def test_version_2_with_a_tighter_group_above_and_cache_that_can_be_dropped(groups):
    files = {
        "job/step/memory.max": 6 * GB,
        "job/step/memory.current": GB,
        "job/step/cpu.max": "max 100000",
        "job/memory.max": 8 * GB,
        "job/memory.current": 8 * GB,
        "job/memory.stat": f"file {4 * GB}\nshmem {GB}\nactive_file {GB}\ninactive_file {2 * GB}",
        "job/cpu.max": "250000 100000",
        "memory.max": "max",
    }
    groups(2, files)
    assert thread_count() == 3
    require_memory(3 * GB, "It", "Ask for less.")
    with pytest.raises(xt.InputError, match=r"3\.0 GB is available under .*cgroup"):
        require_memory(3 * GB + 1, "It", "Ask for less.")


def test_version_1(groups):
    files = {
        "job/step/memory.limit_in_bytes": 9223372036854771712,
        "job/step/cpu.cfs_quota_us": -1,
        "job/step/cpu.cfs_period_us": 100000,
        "job/memory.limit_in_bytes": 4 * GB,
        "job/memory.usage_in_bytes": 3 * GB,
        "job/memory.stat": f"inactive_file 5\ntotal_inactive_file {GB}",
        "job/cpu.cfs_quota_us": 50000,
        "job/cpu.cfs_period_us": 100000,
    }
    groups(1, files)
    assert (allocation.free_memory()[0], thread_count()) == (2 * GB, 1)


@pytest.mark.parametrize(("path", "root"), [("/", "/"), ("/docker/a", "/docker/a"), ("/b", "/a")])
def test_a_container_sees_its_own_group_at_the_top(groups, path, root):
    groups(2, {"memory.max": 2 * GB, "memory.current": GB}, path, root)
    assert allocation.free_memory()[0] == GB


def test_files_that_cannot_be_understood_set_no_limit(groups):
    groups(2, {"job/memory.max": "", "job/cpu.max": "7", "job/step/memory.max": GB})
    assert (allocation.free_memory()[0], thread_count()) == (400 * GB, 64)


@pytest.mark.parametrize(
    ("settings", "megabytes", "cores"),
    [
        ({"MEM_PER_NODE": "50000", "CPUS_ON_NODE": "8", "CPUS_PER_TASK": "4"}, 50_000, 4),
        ({"MEM_PER_CPU": "5000", "CPUS_ON_NODE": "8"}, 40_000, 8),
    ],
)
def test_slurm(monkeypatch, settings, megabytes, cores):
    for name, value in settings.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=GB))
    assert allocation.free_memory() == (megabytes * 2**20 - GB, "the SLURM job's allocation")
    assert thread_count() == cores


def test_affinity_counts_when_it_is_set_late_and_the_user_has_the_last_word(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3, 5})
    assert thread_count() == 2
    with dask.config.set(num_workers=7):
        assert thread_count() == 7


LIMITED = """
import resource, numpy as np, psutil, xarray as xr, xtimescale as xt
from xtimescale._core.execution.threads import thread_count

signal = xr.DataArray(np.sin(np.arange(1000)), {"time": np.arange(1000) / 100})
expected = signal.prep.bandpass((5, 20))
for kind, use in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), use) + 4 * 10**8, before[1]))
    assert thread_count() == 1
    assert signal.prep.bandpass((5, 20)).identical(expected)
    try:
        signal.expand_dims(electrode=100_000).prep.bandpass((5, 20))
    except xt.InputError as error:
        print(error)
    resource.setrlimit(kind, before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits")
def test_a_request_beyond_a_real_ulimit_is_refused_and_a_small_one_runs():
    ended = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True)
    assert not ended.returncode, ended.stderr
    for line, option in zip(ended.stdout.splitlines(), "vd", strict=True):
        assert "would take 0.8 GB" in line
        assert f"is available under ulimit -{option}." in line
