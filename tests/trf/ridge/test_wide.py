"""The solvers for wide stimuli, and the restrictions of a kernel, against an explicit design."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import xtimescale as xt
from tests import patch_points
from tests.trf import oracle

SPAN, LAGS, ALPHAS = (-0.02, 0.12), np.arange(-2, 13), [3.0, 100.0, 3000.0]
CLOSE = {"direct": 1e-8, "dual": 1e-7, "iterative": 2e-3}


def data(n_features=6, **options):
    return oracle.listeners(n_features=n_features, n_electrodes=2, noise=5.0, **options)


def folds_of(response, stimulus, electrode=0):
    return oracle.trials(response.isel(electrode=electrode), stimulus, LAGS)


def assert_kernel(model, expected, solver, electrode=0):
    found = model.isel(electrode=electrode)
    assert_allclose(found.kernel, expected[0], atol=CLOSE[solver] * abs(expected[0]).max())
    assert_allclose(found.intercept, expected[1], rtol=10 * CLOSE[solver])


def within(folds, columns, alpha, penalty=None):
    """Fit kernels that are mixtures of `columns` (feature, lag, column), by least squares."""
    rows, y = map(np.concatenate, zip(*folds, strict=True))
    flat = columns.reshape(-1, columns.shape[-1])
    design = rows.reshape(len(y), -1) @ flat
    roots = np.sqrt(alpha) * (flat if penalty is None else penalty)
    stacked = np.vstack([design - design.mean(axis=0), roots])
    mixture = np.linalg.lstsq(stacked, np.r_[y - y.mean(), np.zeros(len(roots))])[0]
    return columns @ mixture, y.mean() - design.mean(axis=0) @ mixture


@pytest.mark.parametrize("solver", ["iterative", "dual"])
@pytest.mark.parametrize("n_features", [3, 50])
def test_every_solver_fits_the_same_model(solver, n_features):
    response, stimulus = data(n_features)
    response[1, 30:50, 0] = stimulus[2, 70:75] = np.nan
    model = response.trf.ridge(stimulus, SPAN, alpha=30.0, solver=solver)
    for electrode in range(2):
        expected = oracle.train(folds_of(response, stimulus, electrode), 30.0)
        assert_kernel(model, expected, solver, electrode)


@pytest.mark.parametrize("solver", ["iterative", "dual"])
def test_every_solver_chooses_and_scores_alike(solver):
    response, stimulus = data()
    options = {"alpha": ALPHAS, "select": "error", "keep_predictions": True}
    model = response.trf.ridge(stimulus, SPAN, solver=solver, **options)
    expected = oracle.nested_scores([folds_of(response, stimulus)], ALPHAS, "error")[:, 0]
    assert_allclose(model.score.isel(electrode=0), expected, atol=CLOSE[solver])
    direct = response.trf.ridge(stimulus, SPAN, **options)
    xr.testing.assert_allclose(model, direct, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("solver", ["iterative", "dual"])
def test_decoders_and_their_patterns(solver):
    response, stimulus = oracle.listeners(n_features=1, n_electrodes=5)
    model, direct = (
        response.trf.decoder(stimulus, (0, 0.14), alpha=ALPHAS, solver=one)
        for one in (solver, "direct")
    )
    xr.testing.assert_allclose(model, direct, rtol=0.01, atol=0.005)


@pytest.mark.parametrize(("size", "other"), [(1e-13, 1e6), (1e9, 1e-12)])
def test_single_precision_holds_any_units(size, other):
    response, stimulus = data()
    plain = response.trf.ridge(stimulus, SPAN, solver="iterative")
    scaled = (response * size).trf.ridge(stimulus * other, SPAN, solver="iterative")
    assert_allclose(scaled.score, plain.score, atol=2e-3)
    assert_allclose(scaled.kernel * other / size, plain.kernel, atol=2e-3 * abs(plain.kernel).max())


@pytest.mark.parametrize(("n_times", "solver"), [(40, "dual"), (1700, "iterative")])
def test_a_wide_stimulus_needs_no_option(n_times, solver):
    rng = np.random.default_rng(0)
    coords = {"trial": range(4), "time": np.arange(n_times) / 100, "feature": range(420)}
    stimulus = xr.DataArray(rng.normal(size=(4, n_times, 420)), coords)
    response = stimulus.isel(feature=7, drop=True).shift(time=3, fill_value=0)
    auto, named = (
        response.trf.ridge(stimulus, SPAN, alpha=1e4, solver=one) for one in ("auto", solver)
    )
    xr.testing.assert_equal(auto, named)
    assert auto.kernel.sel(feature=7, lag=0.03) == auto.kernel.max()


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("penalty", ["ridge", "smooth"])
def test_a_basis_is_the_best_spline(solver, penalty):
    response, stimulus = data(2)
    model = response.trf.ridge(
        stimulus, SPAN, alpha=50.0, basis=0.04, penalty=penalty, solver=solver
    )
    knots = np.linspace(-2, 12, 5)
    splines = [CubicSpline(knots, own[:5], bc_type=((1, own[5]), (1, own[6]))) for own in np.eye(7)]
    columns = np.kron(np.eye(2), np.transpose([own(LAGS) for own in splines])).reshape(2, 15, -1)
    steps = np.diff(columns, axis=1).reshape(-1, 14) if penalty == "smooth" else None
    assert_kernel(model, within(folds_of(response, stimulus), columns, 50.0, steps), solver)
    assert (model.n_parameters == 15).all()


def reduced(folds, alpha):
    now = np.concatenate([rows for rows, _ in folds])[:, :, 2]
    axes = np.linalg.svd(now - now.mean(axis=0), full_matrices=False)[2][:2].T
    return within(folds, np.kron(axes, np.eye(15)).reshape(len(axes), 15, -1), alpha)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_components_are_learnt_inside_the_folds(solver):
    response, stimulus = data()
    # This trial alone would turn the components, were it seen.
    stimulus[0, :, 5] *= 6
    model = response.trf.ridge(
        stimulus, SPAN, alpha=[50.0], components=2, solver=solver, keep_predictions=True
    )
    folds = folds_of(response, stimulus)
    assert_kernel(model, reduced(folds, 50.0), solver)
    scores = [oracle.merit(folds[n], reduced(oracle.without(folds, n), 50.0)) for n in range(4)]
    assert_allclose(model.score.isel(electrode=0), scores, atol=CLOSE[solver])


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("penalty", ["ridge", "smooth"])
def test_groups_have_their_own_lags(solver, penalty):
    response, stimulus = data(3)
    groups = {"early": stimulus.isel(feature=[0, 1]), "late": stimulus.isel(feature=2, drop=True)}
    lags = {"early": (-0.02, 0.05), "late": (0.04, 0.12)}
    model = response.trf.ridge(groups, lags, alpha=50.0, penalty=penalty, solver=solver)
    used = np.array([LAGS <= 5, LAGS <= 5, LAGS >= 4])
    columns = np.eye(45)[:, used.ravel()].reshape(3, 15, -1)
    steps = np.diff(columns, axis=1)[used[:, 1:] & used[:, :-1]] if penalty == "smooth" else None
    expected = within(folds_of(response, stimulus), columns, 50.0, steps)
    assert_kernel(model, expected, solver)
    assert (model.lag_used == used).all()
    predicted = model.trf.predict(groups).isel(trial=0, electrode=0)
    rows = folds_of(response, stimulus)[0][0]
    assert_allclose(predicted, oracle.predict(rows, expected), atol=20 * CLOSE[solver])


def test_a_model_of_a_dict_is_scored_and_tested_with_a_dict():
    (response, stimulus), (new, heard) = data(3), data(3, seed=1)
    groups, other = (
        {"a": x[..., :2], "b": x.isel(feature=2, drop=True)} for x in (stimulus, heard)
    )
    lags = {"a": (0, 0.05), "b": (0, 0.1)}
    model = response.trf.ridge(groups, lags, alpha=[50.0], components={"a": 1}, basis=0.03)
    xr.testing.assert_equal(
        model.trf.score(new, other), model.trf.score(new, xt.sound.stack_features(other))
    )
    assert_allclose(model.trf.null(response, groups, n_null=2).score, model.score.mean("trial"))


def test_lazy_equals_eager():
    response, stimulus = data()
    fit = lambda y: y.trf.ridge(stimulus, SPAN, alpha=ALPHAS, solver="iterative")  # noqa: E731
    lazy = fit(response.chunk(electrode=1))
    assert lazy.kernel.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), fit(response), atol=1e-3)


def test_a_fit_that_does_not_converge_has_no_kernel(monkeypatch):
    response, stimulus = data()
    patch_points.RIDGE_MOST_STEPS.set(monkeypatch, 2)
    model = response.trf.ridge(stimulus, SPAN, alpha=1.0, solver="iterative")
    assert (model.status == xt.Status.NOT_CONVERGED).all()
    assert model.kernel.isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "svd"}, "solver"),
        ({"solver": "iterative", "alpha": 0}, "above 0"),
        ({"solver": "dual", "average_models": True}, "average_models"),
        ({"solver": "dual", "basis": 0.03}, "no basis"),
        ({"basis": 0.01}, "smooth nothing"),
        ({"components": 0}, "components"),
        ({"components": {"words": 2}}, "no groups"),
        ({"components": 2, "banded": True}, "same lags and alpha"),
    ],
)
def test_bad_options(options, message):
    response, stimulus = data()
    with pytest.raises(xt.InputError, match=message):
        response.trf.ridge(stimulus, SPAN, **options)


def test_with_fewer_samples_than_weights_a_weak_alpha_is_solved_or_left_out():
    response, stimulus = data(120, n_times=100)
    stimulus = stimulus / np.sqrt(1 + np.arange(120))
    options = {"alpha": 10.0 ** np.arange(-3, 4), "nested": False}
    found, exact = (
        response.trf.ridge(stimulus, SPAN, solver=one, **options) for one in ("iterative", "dual")
    )
    solved = found.candidate_score.notnull().all("electrode").values
    assert solved.tolist() == sorted(solved)
    assert 3 <= solved.sum() < 7
    assert_allclose(found.candidate_score[solved], exact.candidate_score[solved], atol=1e-2)
    weak, exact = (
        response.trf.ridge(stimulus, SPAN, alpha=0.3, solver=one) for one in ("iterative", "dual")
    )
    assert_allclose(weak.kernel, exact.kernel, atol=2e-3 * abs(exact.kernel).max())
    scored, exact = (
        response.trf.ridge(stimulus, SPAN, alpha=[0.3], solver=one) for one in ("iterative", "dual")
    )
    assert_allclose(scored.score, exact.score, atol=2e-3)
    for solver, alpha in (("iterative", [1e-4, 1e-3]), ("dual", 1e-12)):
        lost = response.trf.ridge(stimulus, SPAN, alpha=alpha, solver=solver)
        assert (lost.status == xt.Status.NOT_CONVERGED).all()


@pytest.mark.filterwarnings("error")
def test_single_precision_knows_a_silent_trial_and_its_own_training_data():
    response, stimulus = data()
    stimulus[0] = 0
    model = response.trf.ridge(stimulus, SPAN, alpha=[30.0], solver="iterative")
    assert model.score.isnull().all("electrode").values.tolist() == [True, False, False, False]
    with pytest.warns(match="data that the model was fitted to"):
        model.trf.score(response, stimulus)


def test_many_trials_of_a_very_wide_stimulus_are_joined_to_five_folds():
    response, stimulus = data(810, n_trials=6, n_times=30)
    model = response.trf.ridge(stimulus, SPAN, alpha=[1e4])
    assert model.score.sizes["fold"] == 5


def test_a_coordinate_group_of_the_trials_is_no_group_of_features():
    response, stimulus = oracle.listeners(n_features=1, n_electrodes=4)
    labelled = response.assign_coords(group=("trial", list("aabb")))
    fits = (y.trf.decoder(stimulus, alpha=10.0, components=2).kernel for y in (response, labelled))
    assert_allclose(*fits)
