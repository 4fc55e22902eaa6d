import os
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Set before any worker starts, so that no process asks a cloud's metadata service for keys.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# MNE is an oracle on small inputs, where compiling its loops takes far longer than running them.
os.environ.setdefault("MNE_USE_NUMBA", "false")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# The quick run compares these with the reference data, as they guard the published numbers.
QUICK_REFERENCES = {"test_release.py", "test_reference.py"}


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    """Mark as slow the doctests, and what needs worker processes, S3 or the reference data."""
    for item in items:
        needs = set(getattr(item, "fixturenames", ()))
        if (
            isinstance(item, pytest.DoctestItem)
            or needs & {"start_cluster", "_s3_server"}
            or ("shared" in needs and item.path.name not in QUICK_REFERENCES)
        ):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """Look up a file of the reference data, which the project may not redistribute."""
    root = Path(os.environ.get("XTIMESCALE_SHARED", Path(__file__).parents[2] / "shared"))

    def find(name):
        if not root.is_dir():
            pytest.skip("no reference data: put it in ../shared or set XTIMESCALE_SHARED")
        if not (root / name).exists():
            stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            stop(f"{name} is missing from the reference data")
        return root / name

    return find


@pytest.fixture(scope="session")
def start_cluster():
    """Start two worker processes on loopback; use it in `with`. For tests that harm workers."""
    from distributed import LocalCluster

    return partial(
        LocalCluster,
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )


@pytest.fixture(scope="session")
def cluster(start_cluster):
    with start_cluster() as running:
        yield running


@pytest.fixture(scope="session")
def _s3_server():
    from tests.s3_server import serving

    with serving() as server:
        yield server


@pytest.fixture
def s3(_s3_server):
    """An empty bucket on moto's server, with `url`, `options`, `requests` and `refuse`."""
    with _s3_server.bucket() as bucket:
        yield bucket


@pytest.fixture
def client(cluster):
    """Make two worker processes the default scheduler, for one test."""
    from distributed import Client

    with Client(cluster) as connected:
        yield connected


@pytest.fixture
def no_compute():
    """A context in which computing a dask collection fails the test."""
    import dask

    def refuse(*args, **kwargs):
        pytest.fail("computed a lazy array")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def _one_blas_thread():
    """Threads only slow the many small solves of an oracle."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def _experiment():
    import xtimescale as xt

    sounds = xt.simulate.sounds(8, duration=0.5, rate=2000)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.0625, 0.125, 0.25, 0.5])
    response = xt.simulate.responses(
        audio, width=[0.06, 0.1, 0.2], center=[0.1, 0.15, 0.2], reliability=0.7, times=(-0.2, 5)
    )
    return response, design


@pytest.fixture
def response(_experiment):
    """Three simulated electrodes in a small experiment."""
    return _experiment[0].copy(deep=True)


@pytest.fixture
def design(_experiment):
    return _experiment[1]
