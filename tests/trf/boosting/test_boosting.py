import itertools

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests import patch_points
from tests.trf import cocktail
from tests.trf.boosting import oracle as brute
from tests.trf.oracle import RATE, listeners

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("_one_blas_thread")]

SPAN = (0, 0.05)
CASES = {
    "plain": {},
    "gaps": {"lags": (-0.03, 0.04)},
    "late": {"lags": (0.02, 0.05), "basis": 0.05},
    "early": {"lags": (-0.06, -0.02), "basis": 0.04, "delta": 0.01},
    "halving": {"delta": 0.4, "min_delta": 0.01},
    "selective": {"selective_stopping": 1},
    "patient": {"selective_stopping": 2, "delta": 0.2, "min_delta": 0.01},
    "own lags": {"lags": {"f0": (0.02, 0.04), "f1": (-0.01, 0.03)}},
    "test": {"test": True},
}


@pytest.mark.parametrize("error", ["l1", "l2"])
@pytest.mark.parametrize("case", CASES)
def test_takes_the_steps_of_brute_force(case, error, monkeypatch):
    options = {"lags": SPAN, "delta": 0.03, "folds": 3, **CASES[case]}
    response, stimulus = listeners(2, 200, 2, 1, noise=3, seed=len(case))
    response = response.isel(electrode=0)
    stimulus[..., 1] = stimulus[..., 1] ** 3  # Heavy tails carry many residuals across 0.
    if case == "gaps":
        response[0, 150:] = stimulus[0, 150:] = response[1, 30:45] = stimulus[1, 90:93] = np.nan
    taken, descents = [], patch_points.BOOSTING_DESCENTS.value
    patch_points.BOOSTING_DESCENTS.set(monkeypatch, lambda *a: taken.extend(descents(*a)) or taken)
    model = response.trf.boost(stimulus, error=error, **options)

    own = options["lags"].values() if case == "own lags" else [options["lags"]] * 2
    ends = np.rint(np.array(list(own)) * RATE).astype(int)
    lags = np.arange(ends.min(), ends.max() + 1)
    allowed = (lags >= ends[:, :1]) & (lags <= ends[:, 1:])
    window = np.hamming(round(options.get("basis", 0.01) * RATE))
    window /= window.sum()
    rows, y, x_size, y_size = brute.scaled(response, stimulus, lags, error, window)
    fold, delta = brute.fold_of(len(y), 3), options["delta"]
    rest = options.get("min_delta", delta), options.get("selective_stopping", 0), allowed
    splits = itertools.permutations(range(3), 2) if case == "test" else [(-1, i) for i in range(3)]
    fits = []
    for (test, validation), (_, _, moves) in zip(splits, taken, strict=True):
        training = (fold != test) & (fold != validation)
        weights, expected = brute.descend(
            rows, y, training, fold == validation, error, delta, *rest
        )
        assert [(f, len(lags) - 1 - k, amount) for f, k, amount in moves] == expected
        fits.append(weights)
    assert model.n_steps > 1
    weights = np.mean(fits, axis=0)
    kernel = [np.convolve(row, window) for row in weights] / x_size[:, None] * y_size
    np.testing.assert_allclose(model.kernel, kernel, atol=1e-12)
    predicted = np.tensordot(rows, weights)
    ours = model.trf.predict(stimulus) - response
    np.testing.assert_allclose(ours.values[ours.notnull()], (predicted - y) * y_size, atol=1e-9)
    np.testing.assert_allclose(model.squared_error, (ours**2).mean())
    if case == "test":
        each = np.reshape(fits, (3, 2, *weights.shape)).mean(axis=1)
        predicted = np.einsum("tfl,tfl->t", rows, each[fold])
        expected = [np.corrcoef(predicted[fold == i], y[fold == i])[0, 1] for i in range(3)]
    else:
        expected = np.corrcoef(predicted, y)[0, 1]
    np.testing.assert_allclose(model.score, expected)


@pytest.mark.parametrize("error", ["l1", "l2"])
def test_bad_channels_and_odd_features(error):
    response, stimulus = listeners(n_features=3, n_electrodes=5)
    stimulus[..., 1], stimulus[..., 2] = stimulus.values[..., 0], 0
    response[..., 1], response[..., 2], response[0, 9, 3] = np.nan, 0.1, np.inf
    response[..., 4] = response[..., 4].where((response.time < 0.05) & (response.trial < 3))
    model = response.trf.boost(stimulus, SPAN, error=error)
    assert model.status.values.tolist() == [0, 1, 2, 3, xt.Status.TOO_FEW_FOLDS]
    assert model.kernel[..., 1:].isnull().all()
    assert not model.kernel[2, :, 0].any()
    alone = response[..., 0].trf.boost(stimulus[..., 0], SPAN, error=error)
    np.testing.assert_allclose(model.kernel[..., 0].sum("feature"), alone.kernel, atol=1e-12)
    assert (
        response.trf.boost(stimulus * np.nan, SPAN, error=error).status == xt.Status.NO_DATA
    ).all()
    silent = response[..., 0].trf.boost(stimulus * 0, SPAN, error=error)
    assert (silent.score, silent.n_steps, abs(silent.kernel).max()) == (0, 0, 0)


@pytest.mark.parametrize("error", ["l1", "l2"])
def test_units_order_and_chunks(error, no_compute):
    response, stimulus = listeners()
    response[1, 20:50, 1] = np.nan
    model = response.trf.boost(stimulus, SPAN, error=error)
    with no_compute():
        changed = (response[::-1].T * 1e-11 + 1e-8).chunk(time=70, electrode=2)
        lazy = changed.trf.boost(stimulus[..., ::-1] * 50, SPAN, error=error)
    lazy = lazy.compute().sortby("feature")
    xr.testing.assert_allclose(lazy.kernel * 50e11, model.kernel)
    xr.testing.assert_allclose(lazy.score, model.score)


def test_subjects_on_worker_processes_and_reopened(client, tmp_path):
    pairs = [listeners(seed=seed) for seed in (0, 1)]
    response, stimulus = (xr.concat(side, "subject") for side in zip(*pairs, strict=True))
    lags = {"f0": SPAN, "f1": (0.02, 0.04)}
    lazy = response.chunk(subject=1).trf.boost(stimulus, lags, folds="trial", test=True)
    xt.save(lazy, tmp_path / "model.zarr")
    model = xt.open(tmp_path / "model.zarr").isel(subject=1).compute()
    expected = pairs[1][0].trf.boost(pairs[1][1], lags, folds="trial", test=True)
    xr.testing.assert_allclose(model, expected)
    assert model.lag_used.sum("lag").values.tolist() == [6, 3]
    null = model.trf.null(pairs[1][0], pairs[1][1], n_null=3)
    xr.testing.assert_allclose(null.score, model.score.mean("fold"))
    assert (null.p_value == 0.25).all()
    assert model.isel(electrode=0).trf.plot().axes


def test_only_a_test_partition_scores_noise_without_bias():
    response, stimulus = listeners(n_electrodes=400)
    response[:] = np.random.default_rng(0).normal(size=response.shape)
    for test in (False, True):
        r = response.trf.boost(stimulus, SPAN, error="l2", folds=4, test=test).score
        r = r.mean("fold") if test else r
        z = r.mean() / r.std() * np.sqrt(r.size)
        assert abs(z) < 3 if test else z > 10


def test_scores_on_the_data_fitted_are_not_compared_in_silence():
    response, stimulus = listeners()
    models = {name: response.trf.boost(stimulus.sel(feature=name), SPAN) for name in ("f0", "f1")}
    with pytest.raises(xt.InputError, match="allow_validation"):
        xt.trf.compare(models, dim="electrode")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": (0, 0.99)}, "span 1 s, and each of 10 folds has only 0.6 s"),
        ({"lags": {"f0": SPAN}}, "stimulus has 'f0', 'f1'"),
        ({"lags": {"f0": SPAN, "f1": SPAN, "f2": SPAN}}, "lags names"),
        ({"error": "l3"}, "'l1', 'l2'"),
        ({"delta": 0}, "at least"),
        ({"min_delta": 0.1}, "above delta"),
        ({"folds": 2, "test": True}, "at least 3"),
        ({"basis": 0.01}, "1 samples"),
        ({"basis": 50}, "5000 samples"),
    ],
)
def test_bad_options(options, message):
    response, stimulus = listeners()
    with pytest.raises(xt.InputError, match=message):
        response.trf.boost(stimulus, **{"lags": SPAN, **options})


def test_separates_the_attended_talker(shared):
    eeg, attended, ignored = cocktail.read(shared("data/cocktail-eeg"))
    heard, unheard = (
        eeg[..., ::8].trf.boost(talker, (0, 0.4), folds=5, test=True).score
        for talker in (attended, ignored)
    )
    assert heard.mean() > 0.015 > abs(unheard.mean())


@pytest.mark.parametrize("error", ["l1", "l2"])
@pytest.mark.parametrize("folds", [4, "trial"])
def test_the_stimulus_of_a_lost_trial_changes_nothing(error, folds):
    response, stimulus = listeners(4, 300, 2, 2, noise=1)
    stimulus[3] += 4
    response[3, :, 0] = np.nan
    options = {"error": error, "folds": folds, "delta": 0.02}
    model = response.trf.boost(stimulus, SPAN, **options)
    for channel, kept in enumerate((slice(3), slice(4))):
        alone = response[kept, :, channel].trf.boost(stimulus[kept], SPAN, **options)
        xr.testing.assert_allclose(model.isel(electrode=channel), alone)


def test_impulses_count_where_the_response_to_them_is_blanked():
    rng, time = np.random.default_rng(0), np.arange(3000) / RATE
    pulses = xr.DataArray((np.arange(3000) % 37 == 5).astype(float), {"time": time})
    response = 2 * pulses.shift(time=3, fill_value=0) + 0.1 * rng.normal(size=3000)
    model = response.where(pulses == 0).trf.boost(pulses, (0.01, 0.05), error="l2")
    assert model.kernel.max() == pytest.approx(2, abs=0.1)
