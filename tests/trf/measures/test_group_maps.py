import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xtimescale as xt
from xtimescale.trf import kernel_test, predictor_test, smooth_kernel


@pytest.fixture
def scores():
    values = np.random.default_rng(0).normal(0.5, 0.03, size=(2, 8, 3, 12))
    coords = {"subject": list("abcdefgh"), "fold": [0, 1, 2], "source": np.arange(12)}
    full, swapped = (xr.DataArray(r, coords, name="score") for r in values)
    full[..., 2:5] += 0.2
    full[..., 8:11] -= 0.2
    return full, swapped


@pytest.fixture
def kernels():
    values = np.random.default_rng(0).normal(size=(8, 3, 4, 20))
    values[:, 0, :2, 5] += 1000
    values[:, 1, 2:, 12] -= 8
    coords = {
        "feature": ["envelope", "word", "nothing"],
        "group": ("feature", ["sound", "text", "text"]),
        "lag": np.arange(20) / 100,
    }
    dims = ("subject", "feature", "source", "lag")
    return xr.DataArray(values, coords, dims, "kernel", {"units": "A m"})


def test_predictor_test_is_a_one_tailed_paired_test_of_z(scores):
    full, swapped = (score.isel(fold=0, drop=True) for score in scores)
    result = predictor_test(full.to_dataset(), swapped[::-1, ::-1].T)
    z = np.arctanh(full), np.arctanh(swapped)
    xr.testing.assert_allclose(result, xt.stats.tfce_test(*z, paired=True, tail="greater"))
    np.testing.assert_allclose(result.t, stats.ttest_rel(*z).statistic)
    assert np.flatnonzero(result.p_value <= 0.01).tolist() == [2, 3, 4]


def test_z_is_averaged_over_the_folds_that_both_models_have(scores):
    full, swapped = scores
    swapped[:, 0], swapped[..., 0] = np.nan, np.nan
    result = predictor_test(full, swapped)
    gain = (np.arctanh(full) - np.arctanh(swapped)).values[:, 1:]
    np.testing.assert_allclose(result.effect, gain.mean(axis=(0, 1)))
    assert result.status[0] == xt.Status.NO_DATA


def test_predictor_test_refuses_unlike_scores(scores):
    full, swapped = scores
    with pytest.raises(xt.InputError, match="Only the full"):
        predictor_test(full.assign_attrs(long_name="Pearson r on the data fitted"), swapped)
    with pytest.raises(xt.InputError, match="labels do not match"):
        predictor_test(full, swapped[1:])


def test_smoothing_is_the_papers_five_samples(kernels):
    window = np.array([0.08, 0.54, 1, 0.54, 0.08]) / 2.24
    expected = np.apply_along_axis(np.convolve, -1, kernels.values, window, "same")
    found = smooth_kernel(kernels.T.astype(np.float32))
    assert (found.dims, found.dtype, found.units) == (kernels.T.dims, np.float32, "A m")
    np.testing.assert_allclose(found.T, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("rate", "length"), [(64, 3), (80, 5), (120, 7), (128, 7), (1000, 51)])
def test_smoothing_moves_no_latency(rate, length):
    lags = np.arange(100) / rate
    found = smooth_kernel(xr.DataArray(np.eye(100), {"lag": lags}, ("impulse", "lag")))
    np.testing.assert_array_equal(found.idxmax("lag"), lags)
    assert found[50].values @ lags == pytest.approx(lags[50])
    assert np.count_nonzero(found[50]) == length


def test_nan_does_not_spread(kernels):
    kernels[..., 7] = np.nan
    expected = smooth_kernel(kernels.fillna(0)).where(kernels.notnull())
    xr.testing.assert_equal(smooth_kernel(kernels), expected)


@pytest.mark.parametrize("width", [50, 0.01, 0])
def test_refuses_a_window_that_does_not_fit(kernels, width):
    with pytest.raises(xt.InputError, match="width"):
        smooth_kernel(kernels, width=width)


def test_each_feature_is_tested_on_its_own(kernels, tmp_path):
    result = kernel_test(kernels.to_dataset(), alpha=0.01)
    for feature in kernels.feature.values:
        alone = xt.stats.tfce_test(smooth_kernel(kernels.sel(feature=feature)), alpha=0.01)
        ours = result.sel(feature=feature)
        xr.testing.assert_equal(ours.drop_vars("cluster"), alone.drop_vars("cluster"))
    table = xt.stats.cluster_table(result)
    assert table.n_points.sum() == (result.p_value <= 0.01).sum()
    assert not set(result.cluster[0].values.flat) & set(result.cluster[1].values.flat) - {0}
    assert table.groupby("peak_feature").peak_lag.first().to_dict() == {
        "envelope": 0.05,
        "word": 0.12,
    }
    assert result.effect.units == "A m"
    result.to_netcdf(tmp_path / "test.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "test.nc"), result)


def test_a_drawn_seed_repeats_all_features(kernels):
    options = {"n_permutations": 20, "width": None}
    result = kernel_test(kernels, seed=None, **options)
    seed = json.loads(result.parameters)["seed"]
    xr.testing.assert_identical(kernel_test(kernels, seed=seed, **options), result)
    np.testing.assert_allclose(result.effect, kernels.mean("subject"))


def test_lazy_equals_eager(kernels, scores, no_compute):
    with no_compute():
        tested = kernel_test(kernels.chunk(lag=7, subject=3, feature=2))
        compared = predictor_test(scores[0].chunk(fold=2, source=5), scores[1])
        assert tested.chunks
        assert compared.chunks
    xr.testing.assert_allclose(tested.compute(), kernel_test(kernels))
    xr.testing.assert_allclose(compared.compute(), predictor_test(*scores))


@pytest.mark.parametrize("unsign", [abs, np.square, lambda values: -abs(values)])
def test_kernels_without_a_sign_are_flagged(kernels, unsign, no_compute, tmp_path):
    values = kernels.values.copy()
    values[:, 2] = unsign(values[:, 2])
    by_hand = xr.DataArray(values, {"lag": kernels.lag}, kernels.dims, "kernel")
    with pytest.warns(xt.DataWarning, match="negative value"):
        result = kernel_test(by_hand)
    assert (result.status[2] == xt.Status.UNSIGNED).all()
    assert (result.status[:2] == xt.Status.OK).all()
    xt.save(by_hand, tmp_path / "kernels.zarr")
    stored = xt.open(tmp_path / "kernels.zarr")
    with no_compute():
        lazy = kernel_test(stored)
    with pytest.warns(xt.DataWarning, match="negative value"):
        lazy.p_value.compute()
    with pytest.warns(xt.DataWarning, match="negative value"):
        xr.testing.assert_equal(lazy.status.compute(), result.status)


@pytest.mark.parametrize(
    "design", [{"covariate": "age"}, {"groups": list("aabbccab")}, {"conditions": "source"}]
)
def test_other_designs_are_those_of_tfce_test(kernels, design):
    sizes = abs(kernels).assign_coords(age=("subject", [20, 31, 25, 60, 44, 38, 71, 52]))
    options = {"n_permutations": 50, **design}
    ours = sizes.trf.kernel_test(**options).sel(feature="word").drop_vars("cluster")
    alone = xt.stats.tfce_test(smooth_kernel(sizes.sel(feature="word")), **options)
    xr.testing.assert_equal(ours, alone.drop_vars("cluster"))
    assert ours.effect.long_name == alone.effect.long_name


@pytest.mark.parametrize("error", ["l1", "l2"])
def test_normalised_kernels_are_those_of_normalised_data(error):
    def normalised(data):
        centred = data - data.mean("time")
        return data / (abs(centred).mean("time") if error == "l1" else centred.std("time"))

    rng, time = np.random.default_rng(0), {"time": np.arange(600) / 100}
    stimulus = xr.DataArray(rng.exponential([1, 50], (600, 2)), time, ("time", "feature"))
    clean = normalised(stimulus).sum("feature").shift(time=2, fill_value=0)
    response = (clean + rng.normal(size=600)) * xr.DataArray([1e-9, 3e-12], dims="source")
    options = {"lags": (0, 0.05), "error": error, "folds": 3, "delta": 0.02}
    model = response.assign_attrs(units="A m").trf.boost(stimulus, **options)
    found = xt.trf.normalise_kernel(model)
    expected = normalised(response).trf.boost(normalised(stimulus), **options).kernel
    xr.testing.assert_allclose(found, expected)
    assert found.max() > 0.3
    assert (found.units, model.kernel.units) == ("1", "A m")
    xr.testing.assert_identical(xt.trf.normalise_kernel(model.chunk(source=1)).compute(), found)
    with pytest.raises(xt.InputError, match="normalised already"):
        xt.trf.normalise_kernel(model.assign(kernel=smooth_kernel(found, width=0.03)))
    partly = model.assign(kernel_scale=model.kernel_scale.where(model.source > 0))
    for older in (model.drop_vars("kernel_scale"), partly):
        with pytest.raises(xt.InputError, match="fitted again"):
            xt.trf.normalise_kernel(older)
