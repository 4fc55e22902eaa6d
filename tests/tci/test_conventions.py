"""What every TCI method owes its user: laziness, labels, flags and storable results."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.tci.experiments import SMALL_GRID
from xtimescale import Status

pytestmark = pytest.mark.slow

OPTIONS = {"lags": (0, 0.8), "n_null": 10, **SMALL_GRID}
METHODS = {
    "estimate": lambda r, design: r.tci.estimate(design, **OPTIONS),
    "cross_context": lambda r, design: r.tci.cross_context(design, lags=(0, 0.3)),
    "reliability": lambda r, design: r.tci.reliability(n_null=20),
    "segment_aligned": lambda r, design: r.tci.segment_aligned(
        design, 0.25, lags=(0, 0.1)
    ).to_dataset(),
    "loss_surface": lambda r, design: (
        r.tci.estimate(design, **OPTIONS).tci.loss_surface().to_dataset()
    ),
    "window": lambda r, design: r.tci.estimate(design, **OPTIONS).tci.window().to_dataset(),
}
plain_zarr = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(params=METHODS)
def run(request, design):
    return lambda response: METHODS[request.param](response, design)


@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_any_chunking_and_dim_order_is_lazy_and_equal(run, response, no_compute, data):
    chunks = {dim: data.draw(st.integers(1 + n // 8, n)) for dim, n in response.sizes.items()}
    chunked = response.transpose(*data.draw(st.permutations(response.dims))).chunk(chunks)
    with no_compute():
        lazy = run(chunked)
    assert all(lazy[name].chunks for name in lazy.data_vars if name != "n_segments")
    with dask.config.set(scheduler="threads", num_workers=4):
        xr.testing.assert_identical(lazy.compute(), run(response))


def test_two_worker_processes_give_the_eager_result(run, response, client):
    eager = run(response)
    assert not eager.chunks
    used = pickle.loads(pickle.dumps(response))
    xr.testing.assert_identical(run(used.chunk(electrode=1, time=200)).compute(), eager)


def test_a_channel_does_not_depend_on_the_others(run, response):
    xr.testing.assert_identical(
        run(response.sel(electrode="e2")), run(response).sel(electrode="e2")
    )


def test_input_and_global_state_are_left_alone(run, response):
    from threadpoolctl import threadpool_info

    run(response)
    before, pools, state = response.copy(deep=True), threadpool_info(), np.random.get_state()  # noqa: NPY002
    run(response)
    xr.testing.assert_identical(response, before)
    assert threadpool_info() == pools
    assert_array_equal(np.random.get_state()[1], state[1])  # noqa: NPY002


def test_other_dims_and_their_coordinates_are_carried(run, response):
    both = xr.concat([response, response[:, :, ::-1]], "subject").assign_coords(
        subject=["01", "NA"], depth=(("subject", "electrode"), np.eye(2, 3), {"units": "mm"})
    )
    result = run(both.transpose("time", "electrode", ..., "subject"))
    xr.testing.assert_identical(result.depth.transpose(), both.depth)
    xr.testing.assert_identical(
        result.sel(subject="01").drop_vars(["subject", "depth"]), run(response)
    )
    assert all({"units", "long_name"} <= set(value.attrs) for value in result.data_vars.values())


@pytest.mark.parametrize("chunk", [False, True])
def test_no_channels(run, response, chunk):
    empty = response.isel(electrode=[])
    assert run(empty.chunk() if chunk else empty).compute().sizes["electrode"] == 0


@pytest.mark.parametrize("name", ["estimate", "cross_context", "reliability"])
def test_a_bad_channel_is_flagged_and_sinks_no_other(name, response, design):
    good = response[:1]
    batch = xr.concat([good] * 5, "electrode").assign_coords(electrode=list("abcde"))
    batch[1], batch[2], batch[3, 0, 0, 50], batch[4, :, 1:] = np.nan, 0.3, np.inf, np.nan
    result, alone = METHODS[name](batch, design), METHODS[name](good, design)
    meanings = dict(
        zip(result.status.flag_values, result.status.flag_meanings.split(), strict=True)
    )
    flags = [meanings[code] for code in result.status.values]
    assert flags == ["ok", "no_data", "flat", "infinite", "too_few_repetitions"]
    for key in set(result.data_vars) - {"status", "n_segments"}:
        assert_array_equal(result[key][:1], alone[key])
        assert result[key][1:].isnull().all()


@pytest.mark.parametrize(
    "convert",
    [
        lambda r: (r * 1e-6).astype("f4"),
        lambda r: (r * 1e-15).astype("f4"),
        lambda r: (r + 1e4).astype("f4"),
        lambda r: (r * 1000).round().astype("i2"),
    ],
)
def test_scale_and_type_do_not_matter(response, design, convert):
    fit, expected = (METHODS["estimate"](r, design) for r in (convert(response), response))
    assert_array_equal(fit.width, expected.width)
    assert_allclose(fit.cross_context, expected.cross_context, atol=2e-3)
    assert_allclose(convert(response).tci.reliability().r, response.tci.reliability().r, atol=1e-4)


@pytest.mark.parametrize(
    "restamp",
    [
        lambda t: t.astype("f4"),
        lambda t: ("time", t * 1e3, {"units": "ms"}),
        lambda t: (t * 1e9).round().astype("timedelta64[ns]"),
    ],
)
def test_time_stamps_of_any_kind(run, response, restamp):
    restamped = response.assign_coords(time=restamp(response.time.values))
    xr.testing.assert_identical(run(restamped), run(response))


@plain_zarr
@pytest.mark.parametrize("chunks", [None, {"electrode": (1, 2)}])
def test_plain_round_trips(run, response, chunks, tmp_path):
    response = response.assign_coords(electrode=["A1", "A'2", "Hipp\u203210"])
    result = run(response if chunks is None else response.chunk(chunks))
    result.to_zarr(tmp_path / "a.zarr")
    result.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.zarr", engine="zarr"), result)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)


@plain_zarr
def test_coordinates_from_pandas(response, design, tmp_path):
    columns = {"region": pd.Categorical(list("aab")), "contact": pd.array([1, None, 3], "Int64")}
    labelled = {name: ("electrode", values) for name, values in columns.items()}
    response = response.drop_vars(["true_window_family", "true_feature"])
    fit = METHODS["estimate"](response.assign_coords(labelled), design)
    fit.to_zarr(tmp_path / "a.zarr")
    fit.to_netcdf(tmp_path / "a.nc")
    assert_array_equal(xr.load_dataset(tmp_path / "a.nc").contact, [1, np.nan, 3])
    assert fit.assign_coords(labelled).isel(electrode=0).tci.plot().get_suptitle()[:5] == "e1, a"


@plain_zarr
def test_stacked_input_saves_with_its_labels(run, response, tmp_path):
    stacked = response.expand_dims(subject=["p1", "p2"]).stack(site=("subject", "electrode"))
    run(stacked).to_zarr(tmp_path / "a.zarr")
    reopened = xr.open_zarr(tmp_path / "a.zarr")
    assert reopened.subject.values.tolist() == ["p1"] * 3 + ["p2"] * 3
    assert reopened.electrode.values.tolist() == ["e1", "e2", "e3"] * 2


@plain_zarr
@pytest.mark.filterwarnings("ignore:.*dask array with dtype=object")
def test_input_from_a_store_leaves_no_stale_encoding(run, response, tmp_path, no_compute):
    subjects = np.array(["p1", "p1", "p22"], dtype=object)
    response = response.assign_coords(subject=("electrode", subjects))
    response.chunk(electrode=2).to_dataset().to_zarr(tmp_path / "in.zarr")
    opened = xr.open_zarr(tmp_path / "in.zarr").response.chunk(electrode=1)
    with no_compute():
        result = run(opened)
    result.to_zarr(tmp_path / "out.zarr")
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "out.zarr"), run(response))


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
def test_reopened_correlations_fit_like_fresh_ones(response, design, suffix, tmp_path, no_compute):
    response[2] = 0
    xt.save(response.tci.cross_context(design, lags=(0, 0.8)), tmp_path / f"cc{suffix}")
    with xt.open(tmp_path / f"cc{suffix}") as cc:
        with no_compute():
            fit = cc.tci.fit(n_null=10, **SMALL_GRID)
        xr.testing.assert_identical(fit.compute(), response.tci.estimate(design, **OPTIONS))
        assert fit.status[2] == Status.FLAT


def test_tasks_grow_with_chunks_alone(response, design):
    def count(n_copies, **options):
        lazy = response.expand_dims(subject=n_copies).chunk(subject=1)
        return len(lazy.tci.estimate(design, **options).__dask_graph__())

    assert count(4, n_null=1000) == count(4, n_null=0, widths=0.1)
    assert count(40) < 10 * count(4)
