"""What the result holds, what it does not depend on, and the options."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import t

import xtimescale as xt
from tests.timescale.likelihood.channels import (
    SIZE,
    assert_recovered,
    assert_same_fit,
    fitted,
    trials,
)
from tests.timescale.processes import rhythm


@pytest.fixture(scope="module")
def data():
    return trials(lambda rng: 0.6 * rhythm(rng, 12, 0.3, SIZE) + rng.normal(0, 0.5, SIZE))


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data, interval=0.9)


def test_the_parts_sum_to_the_prediction_and_that_follows_the_spectrum(fit):
    total = fit.part_spectrum.sum("part", skipna=False)
    assert_allclose(total, fit.prediction)
    assert (fit.prediction.isnull() == fit.spectrum.isnull()).all()
    assert_allclose((fit.spectrum / fit.prediction).mean("frequency"), 1, atol=0.03)
    # The measured autocorrelation has a standard error of up to 0.02.
    left = fit.acf - fit.part_acf.sum("part")
    assert left.std() < 0.02
    assert abs(left.sel(lag=slice(0.01))).max() < 0.01


def test_each_part_holds_its_own_process(fit):
    parts = fit.part_spectrum.median("electrode").dropna("frequency")
    assert parts.sel(part="oscillations").idxmax() == pytest.approx(12, abs=0.5)
    # A density per Hz, of positive frequencies.
    assert_allclose(parts.sel(part="noise"), 0.25 / 500, rtol=0.1)
    own = parts.sel(part="component 0", frequency=slice(3, 100))
    assert_allclose(own, 4 * 0.03 / (1 + (2 * np.pi * own.frequency * 0.03) ** 2), rtol=0.15)
    assert not parts.sel(part=["component 1", "component 2", "drift"]).any()


@pytest.mark.parametrize("level", [0.5, 0.99])
def test_an_interval_is_students_on_the_log_timescale(data, level):
    fit = fitted(data, interval=level)
    reach = 2 ** (t.ppf((1 + level) / 2, 99) * fit.tau_std_error)
    assert_allclose(fit.tau_low, fit.tau / reach)
    assert_allclose(fit.tau_high, fit.tau * reach)


def test_without_an_interval_the_rest_is_the_same(data, fit):
    ends = ["tau_low", "tau_high", "component_tau_low", "component_tau_high"]
    xr.testing.assert_equal(fitted(data), fit.drop_vars(ends))


@pytest.mark.parametrize("scale", [1e-12, -1.0, 1e12])
def test_the_unit_changes_only_the_spectra(data, fit, scale):
    scaled = fitted(data * scale, interval=0.9)
    assert_same_fit(scaled, fit)
    assert_allclose(scaled.prediction, fit.prediction * scale**2, rtol=1e-6)


def test_each_epoch_may_have_any_offset(data, fit):
    offsets = xr.DataArray(np.random.default_rng(0).normal(1e4, 1e3, 100), dims="trial")
    assert_same_fit(fitted(data + offsets, interval=0.9), fit)


def test_float32(data, fit):
    assert_same_fit(fitted(data.astype(np.float32), interval=0.9), fit, rtol=1e-4)


def test_the_order_of_labelled_trials_and_of_dims_changes_nothing(data, fit):
    order = np.random.default_rng(0).permutation(100)
    shuffled = data.assign_coords(trial=np.arange(100)).isel(trial=order).transpose()
    assert_same_fit(fitted(shuffled, interval=0.9), fit)


def test_the_order_of_unlabelled_trials_changes_only_the_errors_and_those_little(data, fit):
    backwards = fitted(data[:, ::-1])
    assert_allclose(backwards.spectrum, fit.spectrum, rtol=1e-9)
    assert_allclose(backwards.tau, fit.tau, rtol=1e-3)
    assert_allclose(backwards.tau_std_error, fit.tau_std_error, rtol=0.15)


def test_lazy_equals_eager(data, fit, no_compute):
    with no_compute():
        lazy = data.chunk(electrode=2, trial=30).timescale.estimate(
            method="likelihood", interval=0.9
        )
    assert lazy.tau.chunks
    xr.testing.assert_identical(lazy.compute(), fit)


def test_by_default_a_signal_is_fitted_up_to_200_hz(fit):
    hz = fit.spectrum[0].dropna("frequency").frequency
    assert hz[0] == pytest.approx(0.5)
    assert 180 < hz[-1] <= 200


@pytest.mark.parametrize(
    "options", [{"frequencies": (1, 25)}, {"exclude": [(25, 500)]}], ids=["frequencies", "exclude"]
)
def test_frequencies_that_are_left_out_have_no_say(options):
    hiss = trials(lambda rng: 0.3 * rhythm(rng, 90, 0.1, SIZE, resonator=True))
    fit = fitted(hiss, **options)
    assert_recovered(fit)
    assert not fit.n_oscillations.any()
    assert 23 < fit.spectrum[0].dropna("frequency").frequency[-1] <= 25


def test_max_lag_sets_only_the_lags_that_are_shown(data, fit):
    short = fitted(data, interval=0.9, max_lag=0.05)
    xr.testing.assert_allclose(short, fit.isel(lag=slice(51)))


def test_the_options_are_recorded(data):
    fit = fitted(data, interval=0.8, frequencies=(1, 90), exclude=[(40, 45)])
    recorded = json.loads(fit.attrs["parameters"])
    expected = {"method": "likelihood", "interval": 0.8, "frequencies": [1, 90]}
    assert (expected | {"exclude": [[40, 45]]}).items() <= recorded.items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": 90}, "interval"),
        ({"frequencies": (40, 2)}, "frequencies"),
        ({"frequencies": (600, 900)}, "bands of frequencies"),
        ({"exclude": [(1, 500)]}, "bands of frequencies"),
        ({"exclude": (48, 52)}, "list of bands"),
        ({"epoch_length": 0.005}, "bands of frequencies"),
        ({"max_lag": 1}, "less than an epoch"),
        ({"measurement": "none"}, "not known"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(xt.InputError, match=message):
        fitted(data, **options)


def test_too_few_epochs(data):
    with pytest.raises(xt.InputError, match="at least 10; there are 9"):
        fitted(data[:, :9], epoch_length=1)
