import json

import dask
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt

NAMES = ["A1", "A'2", "Hipp\u203210", "B4"]
SHUFFLE = [2, 0, 3, 1]


def result(main, dim="electrode", **coords):
    """Make a result whose values tell which channel they belong to."""
    values = {main: (dim, [1.0, 2, 3, 4]), "status": (dim, np.array([0, 7, 0, 0], np.int8))}
    return xr.Dataset(values, {key: (dim, labels) for key, labels in coords.items()})


def pair(**coords):
    return result("width", **coords), result("tau", **coords)


def refuse(*_, **__):
    raise AssertionError("computed")


@pytest.mark.parametrize(
    "coords",
    [
        {"electrode": NAMES},
        {"electrode": ["G1", "G2", "G1", "G2"], "subject": ["s1", "s1", "s2", "s2"]},
        {"contact": ["G1", "G2", "G1", "G2"], "patient": [1, 1, 2, 2]},
    ],
)
def test_channels_are_matched_by_label(coords):
    fit, intrinsic = pair(**coords)
    joined = xt.join_measures(tci=fit, timescale=intrinsic.isel(electrode=SHUFFLE))
    assert joined.timescale_tau.values.tolist() == joined.tci_width.values.tolist() == [1, 2, 3, 4]
    assert joined.timescale_status.values.tolist() == [0, 7, 0, 0]
    assert {key: joined[key].values.tolist() for key in coords} == coords


def test_numbers_match_their_text():
    numbered, spelled = result("width", electrode=[1, 2, 3, 4]), result("tau", electrode=[*"4321"])
    assert xt.join_measures(numbered, timescale=spelled).timescale_tau[0] == 4


def test_stacked_and_crossed_dims(tmp_path):
    labels = {"subject": ["s1", "s2"], "electrode": ["a", "b"]}
    grid = xr.DataArray([[1.0, 2], [3, 4]], labels)
    fit = xr.Dataset({"width": grid, "status": grid.astype(int) * 0})
    other = fit.rename(width="tau").isel(subject=[1, 0], electrode=[1, 0]).transpose()
    for arrange in (lambda r: r, lambda r: r.stack(site=list(r.status.dims))):
        joined = xt.join_measures(arrange(fit), timescale=arrange(other))
        assert (joined.tci_width == joined.timescale_tau).all()
        joined.to_netcdf(tmp_path / "joined.nc")


def test_a_missing_channel_is_named_and_can_be_padded():
    fit, intrinsic = pair(electrode=NAMES, region=[*"xxyy"], depth=[1.0, 2, 3, 4])
    with pytest.raises(xt.InputError, match="Only in the timescale result: 'B4'"):
        xt.join_measures(fit.drop_sel(electrode="B4"), timescale=intrinsic)
    padded = fit.drop_sel(electrode="B4").reindex(electrode=NAMES)
    joined = xt.join_measures(padded, timescale=intrinsic)
    assert joined.tci_status.values.tolist() == [0, 7, 0, xt.Status.NO_DATA]
    assert joined.tci_status.dtype == np.int8
    assert (joined.region[3], joined.depth[3]) == ("y", 4)


def test_positions_match_only_if_that_is_unambiguous():
    fit, intrinsic = pair(electrode=NAMES)
    bare = result("best_frequency")
    assert xt.join_measures(fit, tf=bare).tf_best_frequency.sel(electrode="B4") == 4
    with pytest.raises(xt.InputError, match="3 unlabelled"):
        xt.join_measures(fit, tf=bare.isel(electrode=[0, 1, 2]))
    with pytest.raises(xt.InputError, match="no labels"):
        xt.join_measures(fit, timescale=intrinsic.isel(electrode=SHUFFLE), tf=bare)
    twice, again = pair(electrode=[*"aabb"])
    with pytest.raises(xt.InputError, match="more than once"):
        xt.join_measures(twice, timescale=again)


def test_channels_are_never_crossed():
    fit, intrinsic = pair(electrode=NAMES)
    renamed = intrinsic.rename(electrode="channel")
    for one, other in [
        (fit, renamed),
        (fit.expand_dims(subject=2), renamed.expand_dims(subject=2)),
        (fit, intrinsic.isel(electrode=0)),
    ]:
        with pytest.raises(xt.InputError, match="has channels along"):
            xt.join_measures(one, timescale=other)


def test_a_dim_of_one_result_stays_on_its_variables():
    fit, intrinsic = pair(electrode=NAMES)
    joined = xt.join_measures(
        fit, fit.expand_dims(feature=["a", "b"]), intrinsic.expand_dims(time=[1.0, 2, 3])
    )
    assert joined.tci_width.dims == ("electrode",)
    assert joined.trf_status.dims == ("feature", "electrode")
    assert joined.timescale_tau.dims == ("time", "electrode")


@pytest.mark.parametrize("theirs", [[*"xxyz"], [1, 2, 3, 4]])
def test_conflicting_coordinates_raise(theirs):
    fit = result("width", electrode=NAMES, region=[*"xxyy"])
    with pytest.raises(xt.InputError, match="'region' differs"):
        xt.join_measures(fit, timescale=result("tau", electrode=NAMES, region=theirs))


def test_single_channels_must_be_the_same_one():
    fit, intrinsic = pair(electrode=NAMES)
    assert xt.join_measures(fit.isel(electrode=1), None, intrinsic.isel(electrode=1)).tci_width == 2
    with pytest.raises(xt.InputError, match="'electrode' differs"):
        xt.join_measures(fit.isel(electrode=0), timescale=intrinsic.isel(electrode=1))


def test_coordinates_of_all_are_kept_and_float32_agrees():
    depth = np.array([0.1, 0.2, np.nan, 0.4])
    fit = result("width", electrode=NAMES, depth=depth)
    other = result("tau", electrode=NAMES, depth=depth.astype("f4"), region=[*"wxyz"])
    joined = xt.join_measures(fit, timescale=other.isel(electrode=SHUFFLE))
    np.testing.assert_array_equal(joined.depth, depth)
    assert joined.region.values.tolist() == [*"wxyz"]


def test_a_coordinate_too_costly_to_load_is_compared_when_computed():
    costly = dask.array.ones((4, 10**7), chunks=(2, -1))[:, 0]
    fit = result("width", electrode=NAMES, level=costly)
    with dask.config.set(scheduler=refuse):
        joined = xt.join_measures(fit, timescale=result("tau", electrode=NAMES, level=costly * 2))
    with pytest.raises(xt.InputError, match="'level' differs"):
        joined.compute()


def test_wrong_results_are_refused():
    fit, intrinsic = pair(electrode=NAMES)
    kernel = fit.assign_attrs(method="trf.extent")
    in_ms = fit.assign(width=fit.width.assign_attrs(units="ms"))
    for given, message in [
        (None, "two or more"),
        (fit.width, "is a DataArray"),
        (kernel, "Give that as trf="),
        (intrinsic, "lacks 'width'"),
        (in_ms, "is in 'ms'"),
        (fit.assign_coords(tci_width=1), "needs the names"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            xt.join_measures(given, timescale=intrinsic)


@pytest.fixture(scope="module")
def analysed():
    """Return a function from a chunking to real results: a model, timescales and a profile."""
    rng, time = np.random.default_rng(0), {"time": np.arange(200) / 100}
    envelope = xr.DataArray(rng.uniform(0, 0.02, (2, 200)), time, ("trial", "time"))[[0, 1] * 5]
    response = xt.simulate.integrators(envelope, tau=[0.02, 0.03, 0.04, 0.05, 0.06])
    response = response.where(response.electrode != "e3").assign_coords(site=response.electrode)

    def analyse(arrange):
        data = arrange(response)
        phase = data.tf.features(kind="phase", start=1, frequencies=[4, 8, 16])
        return {
            "trf": data.trf.ridge(envelope, lags=(0, 0.3), alpha=[1e-3], folds=2),
            "timescale": data.isel(electrode=[3, 0, 4, 2, 1]).timescale.estimate(
                interval=0.9, n_resamples=50
            ),
            "tf": phase.tf.decode([0, 1] * 5, dims=("time", "feature"), n_splits=2, n_null=19),
        }

    return analyse


def test_models_and_profiles_are_reduced_and_described(analysed):
    results = analysed(lambda data: data)
    joined = xt.join_measures(**results)
    reduced = {"trf": results["trf"].trf.extent(), "tf": results["tf"].tf.best_frequency()}
    xr.testing.assert_identical(joined, xt.join_measures(**{**results, **reduced}))
    assert set(joined.dims) == {"electrode"}
    assert {"trf_score", "timescale_tau_low", "tf_p_value", "tf_auc"} <= set(joined)
    assert all({"units", "long_name"} <= set(values.attrs) for values in joined.values())
    assert joined.timescale_status.sel(electrode="e3") == xt.Status.NO_DATA
    made = json.loads(joined.attrs["parameters"])
    assert made["timescale"]["parameters"]["interval"] == 0.9
    assert made["tf"]["method"] == "tf.best_frequency"


@pytest.mark.slow
def test_lazy_stays_lazy_and_saves(analysed, tmp_path):
    eager = xt.join_measures(**analysed(lambda data: data))
    results = analysed(lambda data: data.chunk(electrode=3))
    xt.save(results["tf"], tmp_path / "tf.zarr")
    results["tf"] = xt.open(tmp_path / "tf.zarr").chunk(electrode=2)
    with dask.config.set(scheduler=refuse):
        lazy = xt.join_measures(**results)
    assert all(values.chunks for values in lazy.values())
    lazy = lazy.persist()
    lazy[["trf_width", "timescale_tau"]].to_zarr(tmp_path / "plain.zarr", consolidated=False)
    for name in ("joined.zarr", "joined.nc"):
        xt.save(lazy, tmp_path / name)
        with xt.open(tmp_path / name) as reopened:
            xr.testing.assert_allclose(reopened, eager)
            assert reopened.attrs == eager.attrs
