"""Plans, against arithmetic and against experiments that are simulated step by step."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests import patch_points

pytestmark = pytest.mark.slow

SETS = {"short": [0.03125, 0.0625], "long": [0.0625, 0.15, 0.5]}
QUICK = {"model": "waveform", "lags": (0, 0.8), "gap": 1.0, "n_draws": 5, "widths": 0.1}


@pytest.fixture(scope="module")
def sounds():
    return xt.simulate.sounds(8, duration=0.5, rate=2000)


@pytest.fixture(scope="module")
def plan(sounds):
    options = QUICK | {"method": ["published", "efficient"], "n_repetitions": [8, 2]}
    return xt.simulate.plan(sounds, reliability=0.4, segment_durations=SETS, **options)


@pytest.fixture
def recorded(monkeypatch):
    """Collect the responses that a plan would fit, and return their truth in place of a fit."""
    calls = []

    def estimate(response, design, **options):
        calls.append((response, design))
        width, center = response.true_width, response.true_center
        return xr.Dataset({"width": width * response.sizes["repetition"], "center": center}).assign(
            status=0 * width
        )

    patch_points.ESTIMATE_OF_PLAN.set(monkeypatch, estimate)
    return calls


def test_the_minutes_count_every_presentation_and_its_gap(plan):
    # Segments of 150 ms leave out 50 ms of each of the 8 sounds.
    seconds = np.array([4 * (4 + 1), 4 * (4 + 1) + 2 * (3.6 + 1)])
    assert_allclose(plan.minutes.squeeze(), np.outer(seconds, [2, 8]) / 60)


def test_repetitions_and_the_efficient_method_lower_the_error(plan):
    error = abs(plan.width_ratio - 1).fillna(1)
    by_method, by_count = (error.groupby(dim).mean(...) for dim in ("estimator", "n_repetitions"))
    assert by_method.sel(estimator="efficient") < by_method.sel(estimator="published")
    assert by_count.sel(n_repetitions=8) < by_count.sel(n_repetitions=2)


def test_it_predicts_an_experiment_that_is_simulated_apart(sounds):
    durations, widths = 0.03125 * 2.0 ** np.arange(5), np.geomspace(0.095, 0.105, 40)
    options = QUICK | {"n_draws": 40, "n_repetitions": 4, "segment_durations": durations}
    plan = xt.simulate.plan(sounds, reliability=0.2, **options)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=durations)
    fit = xt.simulate.responses(
        audio, width=widths, delay=0.04, reliability=0.2, times=(0, 5), seed=1
    ).tci.estimate(design, lags=QUICK["lags"], n_null=0)
    error = np.median(abs(fit.width / widths - 1).fillna(np.inf))
    assert_allclose(plan.width_error.item(), error, rtol=0.35)


@pytest.mark.parametrize("noise", ["white", "slow"])
def test_signal_and_noise_are_the_same_in_every_experiment(sounds, recorded, noise):
    sets = SETS | {"reference": 0.03125 * 2.0 ** np.arange(5)}
    options = QUICK | {"n_repetitions": [3, 4], "n_draws": 30, "widths": 0.3, "noise": noise}
    plan = xt.simulate.plan(sounds, reliability=0.25, segment_durations=sets, **options)
    expected = plan.expected_reliability.squeeze()
    assert_allclose(expected.sel(durations="reference", n_repetitions=4), 0.25)
    assert expected.sel(durations="short", n_repetitions=4) < 0.23
    for (response, _), retest in zip(recorded, expected.values.ravel(), strict=True):
        assert_allclose(response.var("repetition", ddof=1).mean(), 6, rtol=0.05)
        heard = response.sel(time=slice(0, 3.995))
        odd, even = (heard.isel(repetition=slice(k, None, 2)).mean("repetition") for k in (0, 1))
        assert_allclose(xr.corr(odd, even, ("sequence", "time")).mean(), retest, atol=0.03)
    short, long = (recorded[k][0].sel(sequence="seg-62.5ms-order1") for k in (1, 3))
    assert_allclose(short, long)


def test_each_cell_has_its_own_design_width_and_repetitions(sounds, recorded):
    options = QUICK | {"widths": [0.3, 0.05], "n_orders": [2, 3], "n_repetitions": [2, 5]}
    plan = xt.simulate.plan(sounds, reliability=1, segment_durations=SETS, seed=3, **options)
    assert_allclose(plan.width_error / (plan.n_repetitions - 1), 1)
    assert_allclose(plan.minutes.sel(n_orders=3), 1.5 * plan.minutes.sel(n_orders=2))
    response, design = recorded[-1]
    audio, same = xt.tci.make_stimuli(sounds, segment_durations=SETS["long"], n_orders=3, seed=3)
    assert design == same
    assert_allclose(response.true_width, 0.3, rtol=0.05)
    assert_allclose(response.count("time").isel(electrode=0, repetition=0)[::3], [500, 460, 500])
    one = response.isel(electrode=0, repetition=0)
    clean = xt.simulate.clean_responses(audio, width=one.true_width, center=one.true_center)
    assert xr.corr(one, clean) > 0.9999


def test_other_candidates_do_not_change_a_result(sounds, plan):
    alone = xt.simulate.plan(
        sounds.chunk(source=3),
        reliability=0.4,
        segment_durations={"long": SETS["long"]},
        n_repetitions=2,
        **QUICK,
    )
    part = plan.sel(estimator=["published"], durations=["long"], n_repetitions=[2])
    xr.testing.assert_allclose(alone, part)


def test_a_hopeless_experiment_says_so(sounds):
    options = QUICK | {"segment_durations": SETS["long"], "n_repetitions": 2}
    plan = xt.simulate.plan(sounds, reliability=1e-4, **options).squeeze()
    assert (plan.share_failed, plan.share_flagged, plan.width_error) == (1, 0, np.inf)
    assert plan.width_bias.isnull()


def test_a_plan_is_stored_with_its_parameters(plan, tmp_path):
    xt.save(plan, tmp_path / "plan.zarr")
    plan.to_netcdf(tmp_path / "plan.nc")
    xr.testing.assert_equal(xt.open(tmp_path / "plan.zarr").compute(), plan)
    assert json.loads(plan.attrs["parameters"])["segment_durations"] == SETS
    assert all({"units", "long_name"} <= set(one.attrs) for one in plan.values())


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (0.1, ["100 ms"]),
        (np.array([0.4, 0.1]), ["2 from 100 to 400 ms"]),
        ([[0.1], (0.1, 0.2, 0.4)], ["100 ms", "3 from 100 to 400 ms"]),
        ({1: 0.1, "b": [0.1]}, ["1", "b"]),
    ],
)
@pytest.mark.usefixtures("recorded")
def test_candidates_are_named(sounds, given, names):
    plan = xt.simulate.plan(sounds, reliability=0.4, segment_durations=given, **QUICK)
    assert plan.durations.values.tolist() == names


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"reliability": 20}, "correlation"),
        ({"reliability": 0}, "above 0"),
        ({"reliability": [0.1, 0.2]}, "reliability"),
        ({"widths": [50, 100]}, "in seconds"),
        ({"n_repetitions": [1, 2]}, "n_repetitions"),
        ({"n_repetitions": []}, "n_repetitions"),
        ({"n_orders": 2.5}, "n_orders"),
        ({"n_draws": 4}, "at least 5"),
        ({"gap": -1}, "gap"),
        ({"noise": "gamma"}, "'white', 'slow'"),
        ({"method": ["published", "best"]}, "best"),
        ({"model": "ear"}, "cochlear"),
        ({"model": lambda audio: 0 * audio}, "is zero"),
        ({"segment_durations": {}}, "at least one set"),
        ({"segment_durations": [[0.1, 0.2, 0.5], [0.1, 0.3, 0.5]]}, "Name them"),
        ({"segment_durations": [31, 62]}, "shorter than the longest"),
    ],
)
def test_bad_options_are_refused(sounds, option, message):
    options = QUICK | {"reliability": 0.2, "segment_durations": 0.1} | option
    with pytest.raises(xt.InputError, match=message):
        xt.simulate.plan(sounds, **options)


def test_interleaved_trials_are_planned_with_a_gap_after_each():
    sounds = xt.simulate.sounds(12, duration=1, rate=2000)
    options = {
        "segment_durations": [0.037, 0.111, 0.333],
        "interleave": True,
        "max_sequence_duration": 10,
    }
    plan = xt.simulate.plan(sounds, reliability=0.8, n_repetitions=4, **options, **QUICK)
    n_trials = len(xt.tci.make_stimuli(sounds, **options)[1].sequences)
    assert n_trials >= 6
    assert_allclose(plan.minutes.item(), 4 * (2 * 3 * 12 * 0.999 + n_trials) / 60, rtol=1e-3)
    assert plan.width_error.item() < 0.25
    assert json.loads(plan.attrs["parameters"])["interleave"]
