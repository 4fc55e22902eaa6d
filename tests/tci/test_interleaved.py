"""Designs whose sequences hold several durations, or whose orders are cut into trials."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.tci import oracle
from tests.tci.experiments import experiments, interleaved, random_response, random_table
from xtimescale import Status

CURVES = ("cross_context", "noise_ceiling", "ceiling_error")
SHORT = 0.25 / 2 ** np.arange(5)


@pytest.mark.filterwarnings("ignore:.*same predecessor")
@pytest.mark.parametrize("boundary", ["any", "left", "neither"])
@settings(max_examples=10)
@given(
    experiments(mixed=True), st.sampled_from(["all", "random", "natural"]), st.sets(st.just("s1"))
)
def test_the_correlations_equal_the_slow_version(boundary, experiment, contexts, excluded):
    table, response = experiment
    assume(response.count("repetition").max() >= 2)
    lags = -0.05 + np.arange(4) * float(response.time[1] - response.time[0])
    *curves, counts = oracle.cross_context(response, table, lags, contexts, boundary, excluded)
    assume(any(counts))
    cc = response.tci.cross_context(
        xt.tci.Design.from_table(table),
        lags=lags[[0, -1]],
        contexts=contexts,
        boundary=boundary,
        exclude_sources=excluded,
    )
    assert_array_equal(cc.n_segments, counts)
    for name, expected in zip(CURVES, curves, strict=True):
        assert_allclose(cc[name], expected, atol=1e-8, equal_nan=True)


def test_a_trial_that_was_not_played_leaves_the_rest_of_its_order():
    rng = np.random.default_rng(0)
    table = interleaved(rng, random_table(rng, n_orders=3, n_sources=8), n_trials=2)
    played = table[table.sequence != "o1-t0"]
    response, lags = random_response(rng, played), np.arange(3) / 40
    design = xt.tci.Design.from_table(table).select(played.sequence.unique())
    cc = response.tci.cross_context(design, lags=(0, 0.05))
    *curves, counts = oracle.cross_context(response, played, lags)
    assert_array_equal(cc.n_segments, counts)
    assert_allclose([cc[name] for name in CURVES], curves, atol=1e-8)


def test_the_level_of_a_trial_changes_nothing():
    rng = np.random.default_rng(4)
    table = interleaved(rng, random_table(rng), n_trials=3)
    design, response = xt.tci.Design.from_table(table), random_response(rng, table)
    levels = xr.DataArray(rng.normal(size=6), dims="sequence")
    plain, shifted = (
        r.tci.cross_context(design, lags=(0, 0.1)) for r in (response, response + levels)
    )
    xr.testing.assert_allclose(shifted[list(CURVES)], plain[list(CURVES)])


def test_shuffles_share_a_model_which_is_not_lost_in_silence(tmp_path):
    table, each = random_table(np.random.default_rng(5), n_sources=20), []
    for seed, rate in enumerate([40, 80]):
        own = interleaved(rng := np.random.default_rng(seed), table)
        response = random_response(rng, own, rate=rate).expand_dims(electrode=[f"e{seed}"])
        design = xt.tci.Design.from_table(own)
        each.append(response.tci.cross_context(design, lags=(0, 0.3), lag_step=0.025))
        xt.save(each[-1], tmp_path / "cc.zarr", append_dim="electrode" if seed else None)
    options = {"n_null": 0, "widths": [0.1, 0.2], "window_shapes": 3}
    joined, last = (cc.tci.fit(**options) for cc in (xt.open(tmp_path / "cc.zarr"), each[1]))
    assert_allclose(joined.loss[1:], last.loss)
    with pytest.raises(ValueError, match="lost the attributes"):
        last.drop_attrs().tci.fit(crossfade=0.03, **options)


def test_aligned_segments_are_labelled_by_duration_and_order():
    rng = np.random.default_rng(1)
    table = interleaved(rng, random_table(rng), n_trials=2)
    response = random_response(rng, table)
    found = response.tci.segment_aligned(xt.tci.Design.from_table(table), 0.25, lags=(0, 0.1))
    orders = [f"seg-{ms}ms-order{order}" for ms in (250, 500) for order in (1, 2)]
    assert found.context.values.tolist() == orders
    place = oracle.where_heard(oracle.orders_of(table, 0.5)[1], "s0", 0.25, 0.25)[0]
    assert_allclose(found[:, 3, 1], oracle.aligned(response, [place], found.lag.values)[:, 0])


def predicted(table, width, shape):
    """The fraction of one window, from a fit that has no other to choose."""
    response = random_response(np.random.default_rng(0), table, rate=50, after=0.6)
    design = xt.tci.Design.from_table(table, crossfade=0)
    window = {"widths": width, "window_shapes": shape, "delays": 0, "boundary_strengths": 0}
    cc = response.tci.cross_context(design, lags=(0, 0.5))
    return cc.assign(noise_ceiling=cc.noise_ceiling * 0 + 1).tci.fit(n_null=0, **window).prediction


@pytest.mark.slow
@pytest.mark.parametrize("durations", [(0.05, 0.1, 0.4), (0.037, 0.13, 0.3)])
def test_the_prediction_is_the_mean_over_the_neighbours_that_were_played(durations):
    rng = np.random.default_rng(2)
    table = interleaved(rng, random_table(rng, durations, n_sources=50, length=0.8))
    found = predicted(table, 0.12, 2)
    for duration, row in zip(durations, found, strict=True):
        slow = oracle.interleaved_fraction(
            table, row.lag.values, duration, oracle.gamma_window(0.12, 2)
        )
        assert_allclose(row, slow, atol=0.03 * slow.max())
    # The paper's formula, which takes all neighbours to be alike, misses by far more.
    alike = oracle.fraction(found.lag.values, durations[0], 0, 2, 0.12, 0, 0)
    assert abs(found[0] - alike).max() > 0.1 * alike.max()


@pytest.mark.slow
def test_blocks_of_one_duration_are_predicted_from_their_own_neighbours():
    table = random_table(np.random.default_rng(3), (0.05, 0.25), n_sources=40)
    later = table.segment_duration == 0.25
    blocks = table.assign(onset=table.onset + 20 * later, sequence=table.sequence.str[-2:])
    found = predicted(blocks, 0.12, 2)[0]
    slow = oracle.interleaved_fraction(blocks, found.lag.values, 0.05, oracle.gamma_window(0.12, 2))
    assert_allclose(found, slow, atol=0.01)


@pytest.fixture(scope="module")
def experiment():
    sounds = xt.simulate.sounds(12, duration=0.5, seed=5)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=SHORT, interleave=True)
    response = xt.simulate.responses(
        audio, width=[0.015, 0.04, 0.12], delay=0.02, reliability=0.6, rate=200
    )
    return response, design


@pytest.mark.slow
def test_the_efficient_method_finds_windows_as_short_as_the_segments(experiment):
    response, design = experiment
    fit = response.tci.estimate(design, method="efficient", lags=(0, 0.6), n_null=0)
    assert (fit.status == Status.OK).all()
    assert_allclose(fit.width, fit.true_width, rtol=0.15)
    assert_allclose(fit.center, fit.true_center, atol=0.004)
    assert json.loads(fit.parameters)["widths"][0] == pytest.approx(0.4 * SHORT[-1], rel=0.04)


@pytest.mark.slow
def test_the_papers_grid_flags_what_lies_below_it(experiment):
    response, design = experiment
    cc = response.tci.cross_context(design, lags=(0, 0.6))
    assert cc.tci.fit(n_null=0).status[0] == Status.WIDTH_AT_EDGE
    fit = cc.tci.fit(n_null=0, widths="auto")
    assert_allclose(fit.width, fit.true_width, rtol=0.3)


@pytest.mark.slow
def test_stored_correlations_are_fitted_as_fresh_ones(experiment, tmp_path):
    response, design = experiment
    options = {"n_null": 0, "widths": np.geomspace(0.01, 0.3, 12), "window_shapes": 3}
    response.tci.cross_context(design, lags=(0, 0.6)).to_netcdf(tmp_path / "cc.nc")
    stored = xr.load_dataset(tmp_path / "cc.nc")
    fresh = response.tci.estimate(design, lags=(0, 0.6), **options)
    assert_allclose(stored.tci.fit(**options).prediction, fresh.prediction)

    options |= {"widths": 0.04, "delays": 0.02, "boundary_strengths": 0}
    some = stored.isel(segment_duration=[3, 0])
    whole = stored.tci.fit(**options).isel(segment_duration=[3, 0])
    assert_allclose(some.tci.fit(**options).prediction, whole.prediction)
    with pytest.raises(ValueError, match="record an interleaved design"):
        some.assign_coords(segment_duration=[0.1, 0.02]).tci.fit(**options)


@pytest.mark.slow
@pytest.mark.parametrize("interleave", [False, True])
def test_durations_on_no_common_grid_keep_the_likelihood(interleave):
    audio, design = xt.tci.make_stimuli(
        xt.simulate.sounds(8, duration=1.0, seed=6),
        segment_durations=[0.037, 0.1, 0.23, 0.5],
        n_orders=3,
        interleave=interleave,
    )
    response = xt.simulate.responses(audio, width=[0.07, 0.2], delay=0.03, reliability=0.5)
    fit = response.tci.estimate(design, method="efficient", lags=(0, 1), n_null=0)
    assert (fit.response_weight > 0.5).all()
    assert_allclose(fit.width, fit.true_width, rtol=0.12)
    assert_allclose(fit.center, fit.true_center, rtol=0.06)
