import os
import subprocess
import sys

import pytest
import threadpoolctl

from xtimescale._core.execution.threads import run_in_threads

LATE_IMPORT = """
import sys
from threadpoolctl import threadpool_info
from xtimescale._core.execution.threads import run_in_threads
import dask.threaded

def show():
    print(*(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))

def load():
    import scipy.linalg

show()
with dask.config.set(num_workers=1):
    run_in_threads([lambda: (load(), show())] * 2, "")
show()
"""


def test_libraries_are_not_searched_for_at_every_job(monkeypatch):
    run_in_threads([dict], "")
    searches, search = [], threadpoolctl.ThreadpoolController.__init__
    monkeypatch.setattr(
        threadpoolctl.ThreadpoolController, "__init__", lambda self: searches.append(search(self))
    )
    run_in_threads([dict] * 50, "")
    assert len(searches) <= 1


@pytest.mark.slow
def test_a_blas_loaded_by_a_job_is_serial_for_the_next_and_restored_after():
    printed = subprocess.run(
        [sys.executable, "-c", LATE_IMPORT],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        check=True,
    )
    before, _, inside, after = (line.split() for line in printed.stdout.splitlines())
    if before != ["2"] or len(after) == 1:
        pytest.skip("SciPy has no threaded BLAS of its own here")
    assert inside == ["1", "1"]
    assert after == ["2", "2"]
