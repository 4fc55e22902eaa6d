import json
from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import xtimescale as xt
from tests.tci import oracle
from tests.tci.experiments import SMALL_GRID
from xtimescale import Status

AXES = ("delay", "window_shape", "width", "boundary_strength")


def curves(rng, lags, durations, window=(0.03, 2, 0.1, 0), noise=0.03):
    """Correlations that follow a window, with noise."""
    share = np.array([oracle.fraction(lags, d, *window, 0) for d in durations])
    ceiling = 0.4 + noise * rng.normal(size=share.shape)
    dims = ("segment_duration", "lag")
    return xr.Dataset(
        {
            "cross_context": (dims, ceiling * share + noise * rng.normal(size=share.shape)),
            "noise_ceiling": (dims, ceiling),
            "ceiling_error": (dims, (noise * rng.normal(size=share.shape)) ** 2),
            "n_segments": (dims[0], np.round(20 / np.array(durations)).astype(int)),
        },
        coords={"segment_duration": list(durations), "lag": lags},
    )


@pytest.fixture
def cc(response, design):
    return response.tci.cross_context(design, lags=(0, 1))


@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**31),
    rate=st.sampled_from([20.0, 37.3, 50.0]),
    n_lags=st.integers(12, 25),
    delays=st.sets(st.sampled_from([-0.02, 0, 0.013, 0.02, 0.05, 0.1]), min_size=1, max_size=3),
    durations=st.sets(st.sampled_from([0.05, 0.0625, 0.17, 0.5]), min_size=1, max_size=3),
    bias_correction=st.booleans(),
)
def test_fit_and_null_equal_the_slow_version(
    seed, rate, n_lags, delays, durations, bias_correction
):
    rng = np.random.default_rng(seed)
    cc = curves(rng, np.arange(n_lags) / rate - 0.05, sorted(durations))
    cc.noise_ceiling[:, 3] = 0.005
    grid = (sorted(delays), [1, 2.5], [0.05, 0.1, 0.2], [0, 2])
    options = dict(zip([f"{axis}s" for axis in AXES], grid, strict=True))
    fit = cc.tci.fit(
        n_null=5, seed=3, crossfade=0, keep_null=True, bias_correction=bias_correction, **options
    )

    fractions = oracle.predictions(cc, grid, 0)
    losses = oracle.losses(cc, fractions, bias_correction=bias_correction)
    best = list(product(*grid))[losses.argmin()]
    assert tuple(float(fit[axis]) for axis in AXES) == best
    assert_allclose(fit.center, best[0] + oracle.gamma_window(best[2], best[1]).median())
    assert_allclose(fit.loss, losses.min(), atol=1e-8)
    assert_allclose(fit.prediction, cc.noise_ceiling * fractions[losses.argmin()], atol=1e-8)
    assert_allclose(fit.tci.loss_surface().values.ravel(), losses, atol=1e-8)
    null = [
        oracle.losses(
            cc, fractions, oracle.scrambled(cc.cross_context.values, order), 0.01, bias_correction
        ).min()
        for order in oracle.shuffles(5, n_lags, 3)
    ]
    assert_allclose(fit.null_loss, null, atol=1e-8)
    tail = stats.norm(np.mean(null), np.std(null, ddof=1)).cdf(losses.min())
    assert_allclose(fit.p_value, tail, rtol=1e-2, atol=1e-300)


@pytest.mark.parametrize("noise", [0.001, 0.15])
def test_the_screen_finds_the_optimum_of_the_full_grid(noise):
    lags = np.arange(151) / 100
    cc = curves(np.random.default_rng(0), lags, 0.03125 * 2 ** np.arange(6), noise=noise)
    fit = cc.tci.fit(n_null=6, crossfade=0.03125, keep_null=True)
    measured = cc.cross_context.values
    nulls = [oracle.scrambled(measured, order) for order in oracle.shuffles(6, lags.size, 0)]
    every = np.array([measured, *nulls])
    cc["cross_context"] = (("case", "segment_duration", "lag"), every)
    surface = cc.tci.loss_surface(crossfade=0.03125)
    assert surface[0].size == 127_500
    assert_allclose(np.r_[fit.loss, fit.null_loss], surface.min(AXES), rtol=1e-9, atol=1e-14)
    best = surface[0].isel(surface[0].argmin(...))
    assert [float(best[axis]) for axis in AXES] == [float(fit[axis]) for axis in AXES]


def test_missing_lags_get_no_weight():
    cc = curves(np.random.default_rng(0), np.arange(40) / 50, [0.1, 0.3])
    cc.cross_context[0, 5:9] = cc.noise_ceiling[1, 30:] = np.nan
    grid = ([0, 0.04], [2], [0.05, 0.1, 0.2], [0])
    fit = cc.tci.fit(crossfade=0, **{f"{a}s": v for a, v in zip(AXES, grid, strict=True)})
    assert_allclose(fit.loss, oracle.losses(cc, oracle.predictions(cc, grid, 0)).min(), atol=1e-8)
    assert 0 < fit.p_value < 0.05


def test_known_windows_are_recovered(response, design):
    fit = response.tci.estimate(design, lags=(0, 1))
    assert_allclose(fit.width, fit.true_width, rtol=0.2)
    assert_allclose(fit.center, fit.true_center, rtol=0.06)
    assert (fit.p_value < 1e-3).all()
    assert (fit.status == 0).all()


@pytest.mark.parametrize("rate", [50, 64, 128, 97.3])
def test_any_sampling_rate(rate):
    sounds = xt.simulate.sounds(12, duration=0.5, rate=2000)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.0625, 0.125, 0.25, 0.5])
    response = xt.simulate.responses(audio, width=0.12, center=0.2, reliability=0.9, rate=rate)
    widths = np.geomspace(0.05, 0.3, 20)
    fit = response.tci.estimate(design, lags=(0, 1), n_null=0, widths=widths, window_shapes=3)
    assert len(json.loads(fit.attrs["parameters"])["delays"]) == 51
    assert_allclose(fit.width, 0.12, rtol=0.2)
    assert_allclose(fit.center, 0.2, rtol=0.05)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"widths": [0.02, 0.03]}, Status.WIDTH_AT_EDGE),
        ({"widths": [0.5, 0.8]}, Status.WIDTH_AT_EDGE),
        ({"widths": 0.1, "delays": [0, 0.01]}, Status.DELAY_AT_EDGE),
        ({"widths": 0.1, "delays": [0.2, 0.3]}, Status.DELAY_AT_EDGE),
        ({"widths": 0.1, "delays": [0, 0.3]}, Status.OK),
    ],
)
def test_an_optimum_on_the_edge_is_flagged_and_kept(cc, options, status):
    fit = cc.sel(electrode="e2").tci.fit(n_null=0, **options)
    assert fit.status == status
    assert float(fit.width) in np.atleast_1d(options["widths"])


@pytest.mark.parametrize("lags", [slice(0, 0.15), slice(0.4, 1)])
def test_lags_that_miss_the_window_are_flagged(cc, lags):
    fit = cc.sel(electrode="e3", lag=lags).tci.fit(n_null=0, widths=0.2, delays=0.05)
    assert fit.status == Status.LAGS_MISS_WINDOW


def test_padding_the_lags_changes_nothing(cc):
    short = cc.sel(lag=slice(0.02, 0.7))
    fits = [c.tci.fit(**SMALL_GRID)[["width", "p_value"]] for c in (short, short.reindex_like(cc))]
    xr.testing.assert_allclose(*fits, atol=0)


def test_durations_in_milliseconds_are_refused(cc):
    with pytest.raises(ValueError, match="milliseconds"):
        cc.assign_coords(segment_duration=cc.segment_duration.values * 1e3).tci.fit()


def test_noise_gets_no_window(response, design):
    noise = response.copy(data=np.random.default_rng(0).normal(size=response.shape))
    fit = noise.tci.estimate(design, lags=(0, 1), **SMALL_GRID)
    assert (fit.status == Status.NO_USABLE_CEILING).all()
    assert fit[["width", "center", "prediction"]].to_dataarray().isnull().all()
    assert (fit.p_value > 1e-3).all()


def test_the_null_is_labelled_and_seeded(cc):
    fit = cc.tci.fit(n_null=20, keep_null=True, **SMALL_GRID)
    assert dict(fit.null_loss.sizes) == {"electrode": 3, "permutation": 20}
    longer = cc.tci.fit(n_null=150, keep_null=True, **SMALL_GRID)
    assert_allclose(longer.null_loss[:, :20], fit.null_loss)
    assert np.unique(longer.null_loss[0]).size == 150
    assert (cc.tci.fit(n_null=20, seed=1, **SMALL_GRID).p_value != fit.p_value).all()
    assert cc.tci.fit(n_null=0, **SMALL_GRID).p_value.isnull().all()

    unseeded = cc.tci.fit(n_null=5, seed=None, **SMALL_GRID)
    seed = json.loads(unseeded.attrs["parameters"])["seed"]
    xr.testing.assert_identical(cc.tci.fit(n_null=5, seed=seed, **SMALL_GRID), unseeded)


def test_the_crossfade_comes_from_the_design(cc):
    fit = cc.tci.fit(n_null=0, **SMALL_GRID)
    xr.testing.assert_identical(fit, cc.tci.fit(n_null=0, crossfade=0.03125, **SMALL_GRID))
    with pytest.warns(xt.DataWarning, match="crossfade"):
        unfaded = cc.drop_attrs().tci.fit(n_null=0, **SMALL_GRID)
    assert (unfaded.loss != fit.loss).all()


def test_a_fit_can_be_refitted_on_part_of_its_curves(cc):
    part = {"lag": slice(0, 0.6), "segment_duration": [0.25, 0.0625]}
    refit = cc.tci.fit(n_null=0, widths=[0.5, 0.8]).sel(part).tci.fit(n_null=0, **SMALL_GRID)
    xr.testing.assert_identical(refit, cc.sel(part).tci.fit(n_null=0, **SMALL_GRID))


def test_window_has_the_fitted_width_and_center():
    fit = xr.Dataset({"width": ("e", [0.2, np.nan]), "delay": 0.05, "window_shape": 3.0})
    window = fit.tci.window(lag_step=1e-4)
    assert window[1].isnull().all()
    mass = np.sort(window[0].values)[::-1].cumsum() * 1e-4
    assert_allclose(np.searchsorted(mass, 0.75) * 1e-4, 0.2, atol=2e-4)
    median = window.lag[np.searchsorted(window[0].cumsum() * 1e-4, 0.5)]
    assert_allclose(median, 0.05 + oracle.gamma_window(0.2, 3).median(), atol=2e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "'published'"),
        ({"n_null": 1}, "no spread"),
        ({"n_null": 2.5}, "whole number"),
        ({"n_null": 0, "keep_null": True}, "nothing to keep"),
        ({"keep_null": "False"}, "True or False"),
        ({"bias_correction": "False"}, "True or False"),
        ({"seed": -1}, "seed"),
        ({"widths": []}, "non-empty"),
        ({"widths": [0, 1]}, "above 0"),
        ({"widths": [50, 100]}, "in seconds"),
        ({"delays": [0, 500]}, "in seconds"),
        ({"delays": [np.nan]}, "finite"),
        ({"window_shapes": [0.1]}, "at least 0.5"),
        ({"boundary_strengths": [-1]}, "at least 0"),
        ({"crossfade": 31.25}, "longer than the shortest"),
        ({"lags": (0, 0.02)}, "3 lags"),
        ({"widths": np.linspace(0.1, 1, 7000), "lag_step": 1e-5}, "GB of memory"),
    ],
)
def test_bad_options(response, design, options, message):
    with pytest.raises(ValueError, match=message):
        response.tci.estimate(design, **options)


def test_fit_needs_correlations(cc):
    with pytest.raises(ValueError, match="'noise_ceiling'"):
        cc.drop_vars("noise_ceiling").tci.fit()
