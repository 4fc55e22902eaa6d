import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import normal_ad

import xtimescale as xt
from tests.trf.oracle import listeners
from xtimescale import Status
from xtimescale.trf import aic, compare, compare_aic

LABELS = {
    "subject": [f"s{number}" for number in range(13)],
    "trial": [1, 2, 3, 4],
    "electrode": ["Fz", "Cz", "Pz"],
}


def simulated(seed):
    rng = np.random.default_rng(seed)
    score = xr.DataArray(rng.normal(0.05 + 0.005 * seed, 0.02, (13, 4, 3)), coords=LABELS)
    error = 1 - score.mean("trial") ** 2
    fit = {"n_samples": xr.full_like(error, 9000), "n_parameters": xr.full_like(error, 9 + seed)}
    return xr.Dataset({"score": score, "squared_error": error, **fit})


@pytest.fixture
def models():
    return {"bins": simulated(2), "onset": simulated(1), "envelope": simulated(0)}


def normality(samples):
    """The test of normality of each row of `samples`, as the scores of one model."""
    scores = xr.DataArray(np.atleast_2d(samples), dims=("electrode", "subject"))
    return compare({"tested": scores, "other": -scores}).sel(model="tested")


def test_every_pair_equals_scipy(models):
    result = compare(models, average="electrode")
    assert result.pair.values.tolist() == ["bins - onset", "bins - envelope", "onset - envelope"]
    means = {name: model.score.mean(["trial", "electrode"]) for name, model in models.items()}
    for pair in result.pair:
        first, second = means[pair.first_model.item()], means[pair.second_model.item()]
        found, change = result.sel(pair=pair), (first - second).values
        test, ranks = stats.ttest_rel(first, second), stats.wilcoxon(first, second)
        assert_allclose([found.t, found.p_value, found.df], [*test, test.df])
        assert_allclose([found.wilcoxon, found.wilcoxon_p_value], ranks)
        assert_allclose(found.cohens_d, change.mean() / change.std(ddof=1))
        assert_allclose([found.difference, found.std_error], [change.mean(), stats.sem(change)])
        assert_allclose(found.difference_normality_p_value, normality(change).normality_p_value)
    for name, mean in means.items():
        found = result.sel(model=name)
        assert_allclose(found.mean_score, mean.mean())
        assert_allclose(found.anderson_darling, normal_ad(mean.values)[0])


def test_normality_p_values_follow_scipys_table():
    pytest.importorskip("scipy", "1.17", reason="The oracle's p-values came with SciPy 1.17.")
    samples = np.random.default_rng(0).normal(size=(600, 13))
    ours = normality(samples).normality_p_value.values
    table = [stats.anderson(sample, method="interpolate").pvalue for sample in samples]
    assert_allclose(ours.clip(0.01, 0.15), table, atol=0.006)


def test_normality_p_values_equal_statsmodels_and_are_uniform_for_gaussians():
    samples = np.random.default_rng(0).normal(size=(600, 13))
    ours = normality(samples).normality_p_value.values
    assert_allclose(ours, [normal_ad(sample)[1] for sample in samples])
    assert stats.kstest(ours, "uniform").statistic < 0.06
    assert normality(np.r_[np.zeros(3000), 1.0]).normality_p_value < 1e-100
    few = normality(samples[0, :4])
    assert np.isnan([few.anderson_darling, few.normality_p_value]).all()


def test_one_listeners_trials_give_a_test_for_each_electrode(models):
    scores = {name: model.score.sel(subject="s3") for name, model in models.items()}
    result = compare(scores, dim="trial").sel(pair="bins - onset")
    assert_allclose(result.t, stats.ttest_rel(scores["bins"], scores["onset"]).statistic)
    assert result.subject == "s3"
    with pytest.raises(ValueError, match="dim="):
        compare({name: score.drop_vars("subject") for name, score in scores.items()})


@pytest.mark.parametrize("test", [compare, compare_aic])
def test_models_are_matched_by_label(test, models):
    expected = test(models)
    backwards = dict.fromkeys(LABELS, slice(None, None, -1))
    xr.testing.assert_allclose(
        test({**models, "onset": models["onset"].isel(backwards).transpose()}), expected
    )
    with pytest.raises(ValueError, match="Only in the model 'bins': 's4'"):
        test({**models, "onset": models["onset"].drop_sel(subject="s4")})
    with pytest.raises(ValueError, match="have the same"):
        test({**models, "onset": models["onset"].sel(electrode="Fz")})
    with pytest.raises(ValueError, match="two or more"):
        test({"bins": models["bins"]})
    with pytest.raises(ValueError, match="dict of named"):
        test(list(models.values()))


def test_a_pair_uses_only_what_both_models_have(models):
    whole = compare(models, average="electrode")
    models["bins"].score[0] = np.nan
    models["bins"].score[:, :, 0] = np.nan
    result = compare(models, average="electrode")
    assert result.n.values.tolist() == [12, 12, 13]
    rest = [
        models[name].score[1:, :, 1:].mean(["trial", "electrode"]) for name in ("bins", "onset")
    ]
    assert_allclose(result.t[0], stats.ttest_rel(*rest).statistic)
    assert result.t[2] == whole.t[2]
    assert compare(models).status[:, 0].values.tolist() == [Status.TOO_FEW_VALUES, 0, 0]


def test_rounding_is_not_a_significant_difference(models):
    score = models["bins"].score
    result = compare({"once": score, "again": score * (1 + 1e-15)})
    assert (result.status == Status.FLAT).all()
    assert result.p_value.isnull().all()


def test_validation_scores_need_permission(models):
    tuned = models["bins"].rename(score="validation_score")
    for given in (tuned, tuned.validation_score.mean("electrode")):
        with pytest.raises(ValueError, match="'bins' are validation scores"):
            compare({**models, "bins": given})
    result = compare({**models, "bins": tuned}, allow_validation=True)
    assert json.loads(result.parameters)["validation_scores"] == ["bins"]
    mixed = xr.concat([tuned.isel(subject=[0]), models["bins"].drop_isel(subject=0)], "subject")
    with pytest.raises(ValueError, match="both 'score' and"):
        compare({**models, "bins": mixed}, allow_validation=True)


def test_aic_is_the_gaussian_likelihoods_up_to_a_constant():
    residual = np.random.default_rng(0).normal(size=500)
    error = np.mean(residual**2)
    likelihood = stats.norm.logpdf(residual, scale=np.sqrt(error)).sum()
    found = aic(xr.Dataset({"squared_error": error, "n_samples": 500, "n_parameters": 7}))
    assert_allclose(found + 500 * (1 + np.log(2 * np.pi)), 2 * 7 - 2 * likelihood)


def test_aics_are_compared_by_signed_ranks_without_unfitted_channels(models):
    models["onset"].squared_error[:, 0] = np.nan
    models["onset"].n_samples[:, 0] = 0
    found = compare_aic(models, average="electrode").sel(pair="bins - onset")
    change = (aic(models["bins"]) - aic(models["onset"]))[:, 1:].mean("electrode")
    assert_allclose([found.wilcoxon, found.wilcoxon_p_value], stats.wilcoxon(change))
    assert_allclose([found.difference, found.n_lower], [change.mean(), (change < 0).sum()])


def test_aics_of_different_samples_are_refused(models):
    onset = models["onset"]
    fewer = onset.copy(deep=True)
    fewer.n_samples[5, 1] = 8999
    trimmed = xt.trf.ridge(*listeners(), (0, 0.3), alpha=1, edges="drop").attrs
    for other, message in [
        (fewer, "'bins' to 9000, 'onset' to 8999"),
        (fewer.chunk(electrode=1), "different numbers of samples"),
        (onset.assign_coords(trial=[1, 2, 3, 5]), "trials '4', '5'"),
        (onset.assign(pattern=0.0), "direction"),
        (onset.assign(squared_error=onset.squared_error.assign_attrs(units="V^2")), "units"),
        (onset.assign_attrs(trimmed), "edges='drop'"),
        (onset.score, "whole result"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare_aic({**models, "onset": other}).compute()


@pytest.mark.parametrize("test", [compare, compare_aic])
def test_lazy_models_give_a_lazy_result_that_saves(test, models, no_compute, client, tmp_path):
    expected = test(models)
    with no_compute():
        lazy = test({**models, "onset": models["onset"].chunk(subject=5, electrode=2)})
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), expected)
    expected.to_netcdf(tmp_path / "plain.nc")
    expected.to_zarr(tmp_path / "plain.zarr", consolidated=False)
    xt.save(expected, tmp_path / "result.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "result.zarr").compute(), expected)
