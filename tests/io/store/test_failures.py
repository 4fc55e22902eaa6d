"""Whatever goes wrong, the earlier store stays whole and the end is that of an undisturbed run."""

import errno
import itertools
import json
import os
import signal as signals
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import pytest
from xarray.testing import assert_identical

import xtimescale as xt
from tests.io.store.analysis import N_BLOCKS, signal

pytestmark = pytest.mark.skipif(os.name != "posix", reason="kills with POSIX signals")

CLIENT = """
import json, resource, signal as signals, sys
import dask, dask.callbacks
from tests.io.store.analysis import Analysis
import xtimescale as xt

folder, source, path, options, limited = json.loads(sys.argv[1])
analysis = Analysis(folder)

def limit(*_):
    # The kernel then kills this process 20 bytes into its next chunk.
    if limited and len(analysis.computed()) == 3:
        signals.signal(signals.SIGXFSZ, signals.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))

with dask.config.set(scheduler="synchronous"), dask.callbacks.Callback(posttask=limit):
    lazy = analysis(xt.open(source, storage_options=options))
    xt.save(lazy, path, resume=True, overwrite=True, storage_options=options)
"""


class Replacement:
    """The analysis of a stored input, saved over an earlier result."""

    def __init__(self, analysis, folder, options=None):
        self.analysis, self.options = analysis, options
        self.source, self.path = f"{folder}/in.zarr", f"{folder}/out.zarr"
        self.earlier = signal(1).drop_vars("electrode")
        xt.save(signal(), self.source, storage_options=options)
        xt.save(self.earlier, self.path, storage_options=options)

    def save(self, resume=True):
        lazy = self.analysis(xt.open(self.source, storage_options=self.options))
        xt.save(lazy, self.path, resume=resume, overwrite=True, storage_options=self.options)

    def in_another_process(self, limited=False):
        arguments = [str(self.analysis.folder), self.source, self.path, self.options, limited]
        command = [sys.executable, "-c", CLIENT, json.dumps(arguments)]
        return subprocess.Popen(command, cwd=Path(__file__).parents[3])

    def stored(self):
        return xt.open(self.path, chunks=None, storage_options=self.options)

    def check_finished(self):
        assert_identical(self.stored(), self.analysis.expected(signal()))

    def check_resumes(self, n_kept):
        assert_identical(self.stored(), self.earlier)
        self.analysis.reset()
        self.save()
        assert len(self.analysis.computed()) == N_BLOCKS - n_kept
        self.check_finished()


@pytest.fixture
def on_disk(analysis, tmp_path):
    return Replacement(analysis, tmp_path)


@pytest.fixture
def on_s3(analysis, s3):
    return Replacement(analysis, s3.url, s3.options)


def chunk_writes(first, last=float("inf")):
    """Pick out the requests that write chunks, from the `first` on. A block has three."""
    count = itertools.count(1)
    return lambda method, key: method == "PUT" and "/c/" in key and first <= next(count) <= last


@pytest.mark.slow
def test_a_worker_is_killed(on_s3, analysis, client):
    analysis.hold(3)
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(on_s3.save)
        try:
            victim = analysis.holder()
            assert victim in client.run(os.getpid).values()
            os.kill(victim, signals.SIGKILL)
            assert_identical(on_s3.stored(), on_s3.earlier)
        finally:
            analysis.reset()
        saving.result()
    on_s3.check_finished()
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
def test_the_client_is_killed_within_a_chunk_on_disk(on_disk, tmp_path):
    assert on_disk.in_another_process(limited=True).wait() == -signals.SIGXFSZ
    # zarr 3.1.1 leaves the half under the chunk's own name, where only its checksum gives it away.
    halves = [file for file in tmp_path.rglob("c/**/*") if file.stat().st_size == 20]
    assert len(halves) == 1
    on_disk.check_resumes(n_kept=2)


@pytest.mark.slow
def test_the_client_is_killed_within_a_request(on_s3, s3):
    is_fatal, reached, killed = chunk_writes(8), threading.Event(), threading.Event()

    def stall(method, key):
        if is_fatal(method, key):
            reached.set()
            return killed.wait(200)
        return False

    s3.refuse = stall
    with on_s3.in_another_process() as process:
        while not reached.wait(0.1):
            assert process.poll() is None
        process.kill()
    killed.set()
    s3.refuse = None
    on_s3.check_resumes(n_kept=2)


@pytest.mark.slow
@pytest.mark.parametrize("resume", [False, True])
def test_s3_refuses_writes(on_s3, s3, resume):
    s3.refuse = chunk_writes(8 if resume else 2)
    with dask.config.set(scheduler="synchronous"), pytest.raises(OSError, match="Could not write"):
        on_s3.save(resume)
    s3.refuse = None
    on_s3.check_resumes(n_kept=2 if resume else 0)


@pytest.mark.slow
def test_a_cluster_retries_a_refused_write(on_s3, s3, client):
    s3.refuse = chunk_writes(4, 5)
    on_s3.save()
    on_s3.check_finished()


@pytest.mark.slow
def test_s3_refuses_the_move_of_a_whole_store(on_s3, s3, analysis):
    s3.refuse = lambda method, key: method == "COPY" and "peak" in key
    with pytest.raises(OSError, match="resume=True"):
        on_s3.save()
    with pytest.raises(xt.InputError, match="unfinished: 18 of its 18"):
        on_s3.stored()
    s3.refuse = None
    analysis.reset()
    on_s3.save()
    assert not analysis.computed()
    on_s3.check_finished()
    assert not [file for file in s3.contents() if "unfinished" in file]


@pytest.mark.parametrize("resume", [False, True])
def test_the_disk_fills(on_disk, analysis, monkeypatch, resume):
    original = Path.open

    def open_on_a_full_disk(path, mode="r", *args, **kwargs):
        if "w" in mode and len(analysis.computed()) >= 3:
            with original(path, "wb") as file:
                file.write(b"half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return original(path, mode, *args, **kwargs)

    with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(Path, "open", open_on_a_full_disk)
        with pytest.raises(OSError, match=r"No space left.*there is room"):
            on_disk.save(resume)
    on_disk.check_resumes(n_kept=2 if resume else 0)
