"""Poisson models against scikit-learn, statsmodels, and a loop for every fold."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.stats import poisson
from sklearn.linear_model import PoissonRegressor

import xtimescale as xt
from tests.patch_points import GLM_NEWTON_STEPS
from tests.trf import oracle
from tests.trf.glm.neurons import simulate

LAGS, SAMPLES, ALPHAS = (-0.01, 0.05), np.arange(-1, 6), [3.0, 100.0, 3000.0]


@pytest.fixture
def data():
    counts, stimulus = simulate(n_times=600, n_features=2, count=0.6)
    return counts, stimulus + 2


def in_trials(side, n=4):
    time = np.arange(600 // n) / 100
    parts = [side.isel(time=some) for some in np.split(np.arange(600), n)]
    joined = xr.concat([part.assign_coords(time=time) for part in parts], "trial")
    return joined.assign_coords(trial=np.arange(n))


def known(folds):
    rows, y = map(np.concatenate, zip(*folds, strict=True))
    kept = ~(np.isnan(rows).any(axis=(1, 2)) | np.isnan(y))
    return rows[kept].reshape(kept.sum(), -1), y[kept]


def peer(folds, alpha):
    rows, y = known(folds)
    return PoissonRegressor(alpha=alpha / len(y), solver="newton-cholesky", tol=1e-12).fit(rows, y)


def newton(rows, y, alpha):
    rows, weights = np.c_[np.ones(len(y)), rows], np.zeros(rows.shape[1] + 1)
    penalty = alpha * np.diag(np.arange(len(weights)) > 0)
    for _ in range(15):
        rate = np.exp(rows @ weights)
        slope = rows.T @ (y - rate) - penalty @ weights
        weights += np.linalg.solve(rows.T * rate @ rows + penalty, slope)
    return weights


def gain(folds, fold, alpha):
    """Return the prediction of a fold, and its log likelihood less that of a constant rate."""
    rest, (rows, y) = oracle.without(folds, fold), known([folds[fold]])
    weights = newton(*known(rest), alpha)
    rate = np.exp(weights[0] + rows @ weights[1:])
    return rate, poisson.logpmf(y, rate) - poisson.logpmf(y, known(rest)[1].mean())


def best(channels):
    merits = [
        np.mean([gain(c, fold, alpha)[1].mean() for c in channels for fold in range(len(c))])
        for alpha in ALPHAS
    ]
    return ALPHAS[np.argmax(merits)]


@pytest.mark.parametrize("edges", ["zero", "drop"])
@pytest.mark.parametrize("alpha", [0, 30, 1e5])
def test_equals_scikit_learn_with_gaps_and_repeats(data, alpha, edges):
    counts, stimulus = map(in_trials, data)
    stimulus[3] = stimulus[1].values
    counts[0, 1, 20:40] = stimulus[2, 50] = stimulus[0, -30:] = np.nan
    model = counts.trf.glm(stimulus, LAGS, alpha=alpha, edges=edges)
    for unit in counts.unit:
        folds = oracle.trials(counts.sel(unit=unit), stimulus, SAMPLES, edges)
        theirs, ours = peer(folds, alpha), model.sel(unit=unit)
        np.testing.assert_allclose(ours.kernel.values.ravel(), theirs.coef_, atol=1e-7)
        np.testing.assert_allclose(ours.intercept, theirs.intercept_, atol=1e-7)
        assert ours.n_samples == len(known(folds)[1])


def test_equals_statsmodels(data):
    counts, stimulus = map(in_trials, data)
    rows, y = known(oracle.trials(counts.isel(unit=0), stimulus, SAMPLES))
    theirs = sm.GLM(y, sm.add_constant(rows), sm.families.Poisson()).fit(tol=1e-12)
    ours = counts.trf.glm(stimulus, LAGS, alpha=0).isel(unit=0)
    np.testing.assert_allclose(ours.kernel.values.ravel(), theirs.params[1:], atol=1e-7)
    np.testing.assert_allclose(ours.deviance * ours.n_samples, theirs.deviance)
    predicted = ours.trf.predict(stimulus).values.ravel()
    np.testing.assert_allclose(predicted, theirs.fittedvalues, rtol=1e-6)


def test_smooth_bands_with_their_own_lags_are_at_the_optimum(data):
    counts, stimulus = data
    alpha, lags = {"f0": 50.0, "f1": 2000.0}, {"f0": (0, 0.05), "f1": (0.02, 0.04)}
    model = counts[0].trf.glm(stimulus, lags, alpha=alpha, penalty="smooth")
    residual = counts[0] - model.trf.predict(stimulus)
    assert abs(residual.sum()) < 1e-5
    assert (model.kernel.where(~model.lag_used, 0) == 0).all()
    for name, ends in lags.items():
        kernel = model.kernel.sel(feature=name, lag=slice(*ends))
        x, steps = stimulus.sel(feature=name), np.diff(np.eye(kernel.size), axis=0)
        slopes = [
            residual @ x.shift(time=round(100 * lag), fill_value=0) for lag in kernel.lag.values
        ]
        np.testing.assert_allclose(slopes, alpha[name] * steps.T @ steps @ kernel.values, atol=1e-4)


@pytest.mark.parametrize("share", [None, "unit"])
def test_nested_scores_equal_a_loop(data, share):
    counts, stimulus = map(in_trials, data)
    counts[:, 1] = np.random.default_rng(0).poisson(0.2 + 0.1 * counts[:, 1])
    model = counts.trf.glm(stimulus, LAGS, alpha=ALPHAS, share_alpha=share, keep_predictions=True)
    channels = [oracle.trials(counts.isel(unit=unit), stimulus, SAMPLES) for unit in range(2)]
    pool, folds, ours = channels if share else channels[1:], channels[1], model.isel(unit=1)
    assert ours.alpha == best(pool)
    np.testing.assert_allclose(ours.kernel.values.ravel(), peer(folds, best(pool)).coef_, atol=1e-7)
    for fold, (_, y) in enumerate(folds):
        rate, gains = gain(folds, fold, best([oracle.without(c, fold) for c in pool]))
        np.testing.assert_allclose(ours.held_out[fold], rate, rtol=1e-4)
        np.testing.assert_allclose(ours.score[fold], np.corrcoef(rate, y)[0, 1], atol=2e-5)
        bits = gains.sum() / y.sum() / np.log(2)
        np.testing.assert_allclose(ours.information[fold], bits, atol=2e-5)
    assert model.held_out.dims == counts.dims


def test_each_channel_has_its_own_alpha_and_may_be_lazy(data):
    counts, stimulus = data
    alpha = xr.DataArray([np.nan, 20.0], {"unit": counts.unit})
    model = counts.chunk(unit=1).trf.glm(stimulus, LAGS, alpha=alpha)
    assert model.kernel.chunks is not None
    assert model.status.values.tolist() == [xt.Status.NOTHING_TO_FIT, 0]
    xr.testing.assert_allclose(
        model.kernel[..., 1], counts[1].trf.glm(stimulus, LAGS, alpha=20).kernel
    )


def test_a_feature_that_always_silences_needs_a_penalty(data):
    counts, stimulus = data
    stimulus[:, 1] = np.arange(600) % 10 == 0
    counts[0, ::10] = 0
    free, held = (counts.trf.glm(stimulus, (0, 0.02), alpha=alpha) for alpha in (0, 0.1))
    assert free.status.values.tolist() == [xt.Status.UNIDENTIFIABLE, 0]
    assert free.kernel[..., 0].isnull().all()
    assert not held.status.any()


def test_a_copied_feature_shares_its_weight(data):
    counts, stimulus = data
    single = counts.trf.glm(stimulus[:, 0], LAGS, alpha=0)
    stimulus[:, 1] = stimulus[:, 0].values
    double = counts.trf.glm(stimulus, LAGS, alpha=0)
    np.testing.assert_allclose(2 * double.kernel[0], single.kernel, atol=1e-6)


def test_spikes_in_one_fold_give_no_score_there(data):
    counts, stimulus = data
    counts[:, 120:] = 0
    assert counts.trf.glm(stimulus, LAGS, alpha=ALPHAS).score.isnull().all()


def test_a_search_that_is_cut_short_is_flagged(data, monkeypatch):
    GLM_NEWTON_STEPS.set(monkeypatch, 0)
    model = data[0].trf.glm(data[1], LAGS, alpha=1)
    assert (model.status == xt.Status.NOT_CONVERGED).all()
    assert model.kernel.isnull().all()


def test_negative_values_are_refused(data):
    with pytest.raises(xt.InputError, match="negative values"):
        (data[0] - 0.5).trf.glm(data[1], LAGS)


def test_a_model_stays_exponential_without_its_attributes(data, tmp_path):
    counts, stimulus = data
    model = counts.assign_attrs(units="spikes").trf.glm(stimulus, LAGS, alpha=[30])
    expected = model.trf.predict(stimulus)
    assert expected.units == "spikes"
    bare = model[["kernel", "intercept"]].drop_attrs().expand_dims("run").mean("run")
    xt.save(bare, tmp_path / "model.zarr")
    xr.testing.assert_allclose(xt.open(tmp_path / "model.zarr").trf.predict(stimulus), expected)


def test_a_join_with_a_linear_model_does_not_predict(data):
    models = [fit(*data, LAGS, alpha=30) for fit in (xt.trf.ridge, xt.trf.glm)]
    with pytest.raises(xt.InputError, match="were joined"):
        xr.concat(models, "model").trf.predict(data[1])


def test_score_null_and_aic(data):
    counts, stimulus = data
    model = counts.trf.glm(stimulus, LAGS, alpha=[30])
    other, heard = simulate(n_times=300, n_features=2, seed=1)
    r = xr.corr(model.trf.predict(heard), other, "time")
    np.testing.assert_allclose(model.trf.score(other, heard), r)
    chance = model.trf.null(counts, stimulus, n_null=4)
    np.testing.assert_allclose(chance.score, model.score.mean("fold"))
    assert (chance.p_value == 0.2).all()
    with pytest.warns(xt.DataWarning, match="was fitted to"):
        model.trf.score(counts, stimulus)
    with pytest.raises(xt.InputError, match="An AIC needs"):
        model.trf.aic()


def test_beats_ridge_on_poisson_neurons():
    counts, stimulus = simulate(n_neurons=4, n_times=3000, n_features=2, seed=5)
    ours, ridge = (fit(counts, stimulus, (0, 0.15)) for fit in (xt.trf.glm, xt.trf.ridge))
    assert (ours.score.mean("fold") > ridge.score.mean("fold")).all()


def test_boosting_says_that_counts_need_the_squared_error():
    counts, stimulus = simulate(n_neurons=1, n_times=3000, n_features=2, count=0.1)
    with pytest.warns(xt.DataWarning, match="error='l2'"):
        assert counts.trf.boost(stimulus, (0, 0.1), folds=3).status == xt.Status.POOR_FIT
    model = counts.trf.boost(stimulus, (0, 0.1), error="l2", folds=3, test=True)
    assert model.status == 0
    assert model.score.mean() > 0.2
