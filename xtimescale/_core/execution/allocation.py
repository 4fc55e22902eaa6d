"""The memory and the cores that this process may use, which in a job are not the machine's.

Containers and batch systems set their limits by control groups (cgroups), by `ulimit` or by CPU
affinity. Some SLURM clusters set none of these, and kill a job that takes more than it asked for.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
# `ulimit` counts what a thread reserves: its stack, its heap and a buffer of BLAS, some 128 MB.
# Threads may take half of what is left.
_THREAD_BYTES = 256e6
# The files with a group's limit and its use, and the counts of what the kernel would drop rather
# than exceed the limit, in versions 2 and 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def free_memory() -> tuple[int, str]:
    """Return the bytes that this process could still get, and the limit if not the machine's."""
    import psutil

    machine = psutil.virtual_memory()
    rooms = [(machine.available, ""), *_cgroup_rooms(machine.total), *_ulimit_rooms()]
    if granted := _slurm_bytes():
        rooms.append((granted - psutil.Process().memory_info().rss, "the SLURM job's allocation"))
    room, limit = min(rooms)
    return max(0, int(room)), limit


def usable_cores() -> int:
    """Return the number of threads that can run at once."""
    from dask.system import CPU_COUNT

    counts = [CPU_COUNT, _cgroup_cores(_PROCESS)]
    # Dask counts when it is imported, and a pool may pin its workers later.
    if hasattr(os, "sched_getaffinity"):
        counts.append(len(os.sched_getaffinity(0)))
    counts.append(_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or math.inf)
    counts += [room // _THREAD_BYTES for room, _ in _ulimit_rooms()]
    return max(1, int(min(counts)))


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _slurm_bytes() -> int:
    """Return the job's memory on this node, or 0 if it may have all."""
    return 2**20 * (_slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"))


def _ulimit_rooms() -> Iterator[tuple[float, str]]:
    # Other systems lack these limits or do not enforce them.
    if sys.platform == "linux":
        import resource

        import psutil

        for kind, use, name in (
            (resource.RLIMIT_AS, "vms", "ulimit -v"),
            (resource.RLIMIT_DATA, "data", "ulimit -d"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), use), name


def _cgroup_rooms(machine_bytes: int) -> Iterator[tuple[float, str]]:
    for group in _groups(_PROCESS, "memory"):
        for limit_file, use_file, droppable in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # The other version, or "max".
                if (limit := int((group / limit_file).read_text())) < machine_bytes:
                    use = int((group / use_file).read_text()) - _counted(group, droppable)
                    yield limit - max(0, use), "the limit of this job or container (its cgroup)"


def _counted(group: Path, names: tuple[str, ...]) -> int:
    with suppress(OSError, ValueError):
        rows = map(str.split, (group / "memory.stat").read_text().splitlines())
        return sum(int(count) for name, count in rows if name in names)
    return 0


@cache
def _cgroup_cores(process: Path) -> float:
    cores = math.inf
    for group in _groups(process, "cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                words = " ".join((group / file).read_text() for file in files).split()
                quota, period = map(int, words)
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


@cache
def _groups(process: Path, controller: str) -> list[Path]:
    """List the folders of this process's group and of all above it, whose limits hold as well."""
    folders: list[Path] = []
    try:
        memberships = (process / "cgroup").read_text(errors="replace").splitlines()
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return folders
    # Version 2 has one tree, which names no controller.
    paths = {
        name: PurePosixPath(line.split(":", 2)[-1])
        for line in memberships
        for name in line.partition(":")[2].partition(":")[0].split(",")
    }
    for line in mounts:
        with suppress(ValueError, KeyError):
            place, _, system = line.partition(" - ")
            (root, top), (kind, *options) = place.split()[3:5], system.replace(",", " ").split()
            if kind == "cgroup2" or (kind == "cgroup" and controller in options):
                path = paths["" if kind == "cgroup2" else controller]
                # A container sees only its own part of the tree.
                inner = path.relative_to(root if path.is_relative_to(root) else path)
                folders += [Path(top, part) for part in (inner, *inner.parents)]
    return folders
