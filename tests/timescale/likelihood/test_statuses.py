"""Each reason for which a timescale is not fit to publish."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import butter, lfilter

import xtimescale as xt
from tests.timescale.likelihood.channels import (
    SIZE,
    assert_recovered,
    fitted,
    signal,
    statuses,
    trials,
)
from tests.timescale.processes import RATE, decaying, epochs_of, power_law


def mostly(fit):
    found = statuses(fit)
    assert "ok" not in found
    return max(found, key=found.count)


def test_channels_that_cannot_be_fitted_do_not_touch_the_others():
    data = trials(size=30_000, tau=0.01, count=7)
    data[0], data[1], data[2, 4, 5] = np.nan, 3.0, np.inf
    data[3, 9:], data[4, :, ::4], data[5] = np.nan, np.nan, data.values[5, 0]
    fit = fitted(data)
    assert statuses(fit) == ["no_data", "flat", "infinite", *["too_few_values"] * 3, "ok"]
    assert fit.tau[:6].isnull().all()
    assert fit.n_epochs[3] == 9
    xr.testing.assert_allclose(fit.isel(electrode=6), fitted(data[6]))


def test_runs_too_short_for_enough_bands():
    data = trials(count=1)
    assert statuses(fitted(data.where(data.time < 0.01))) == ["too_few_values"]


def test_white_noise_has_no_knee():
    fit = fitted(epochs_of(np.random.default_rng(0).standard_normal((3, SIZE))))
    assert mostly(fit) == "no_knee_in_range"
    assert fit.n_components.median() == 0
    assert fit.noise_share.median() == pytest.approx(1)


@pytest.mark.parametrize("exponent", [1, 1.5])
def test_a_power_law_has_no_knee(exponent):
    rng = np.random.default_rng(0)
    fit = fitted(epochs_of([power_law(rng, exponent, 2 * SIZE) for _ in range(3)]))
    assert mostly(fit) == "no_knee_in_range"


@pytest.mark.parametrize("tau", [0.07, 0.12])
def test_too_long_for_the_epoch(tau):
    data = epochs_of(signal(tau=tau, size=10 * SIZE), 100)
    assert mostly(fitted(data)) == "too_long_for_epoch"


def test_faster_than_the_sampling():
    data = trials(tau=0.0007)
    assert mostly(fitted(data.assign_coords(time=data.time * 20), frequencies=(0, 25))) == (
        "faster_than_sampling"
    )


def test_faster_than_a_low_pass_lets_through():
    data = xt.prep.bandpass(signal(tau=0.003, size=4 * SIZE), (None, 25)).compute()
    assert mostly(fitted(data, epoch_length=1)) == "filtered"


def test_much_noise_leaves_it_unresolved():
    fit = fitted(
        trials(lambda rng: rng.normal(0, 12, 2 * SIZE), tau=0.06, size=2 * SIZE), interval=0.9
    )
    assert mostly(fit) == "unresolved"
    assert (fit.tau_high / fit.tau_low).median() > 1.7


def test_two_components_of_equal_variance():
    size = 2 * SIZE
    fit = fitted(trials(lambda rng: decaying(rng, 0.06, size), tau=0.004, size=size, count=7))
    found = np.array(statuses(fit))
    assert (found == "second_timescale").sum() >= 3
    assert (fit.dominance[found == "second_timescale"] < 0.9).all()
    assert (fit.dominance[found == "ok"] >= 0.9).all()


def test_too_many_artifacts():
    data = trials()
    data[:, :40] *= 30
    fit = fitted(data)
    assert mostly(fit) == "noisy"
    assert (fit.n_rejected == 40).all()


def test_epochs_that_were_each_scaled_to_one_variance_shorten_a_long_timescale():
    slow, fast = trials(tau=0.12), trials(tau=0.01)
    assert mostly(fitted(slow / slow.std("time"))) == "short_epoch"
    assert_recovered(fitted(fast / fast.std("time")), 0.01)


@pytest.mark.slow
def test_an_echo_fits_poorly():
    taps = np.zeros(151)
    taps[[0, 150]] = 1, 0.6
    fit = fitted(epochs_of(lfilter(taps, 1, signal(count=1).values)))
    assert statuses(fit) == ["poor_fit"]
    assert fit.misfit > 5


def test_a_high_pass_far_below_the_knee_needs_no_declaring():
    data = signal(tau=0.02, size=200_000)
    coupled = data.copy(data=lfilter(*butter(1, 0.1, "highpass", fs=RATE), data.values))
    assert_recovered(fitted(coupled), 0.02)
