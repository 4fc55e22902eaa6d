import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from xtimescale.simulate import add_noise

pytestmark = pytest.mark.slow

WINDOWS = {"width": [0.05, 0.1], "center": 0.1, "times": (-1, 13)}


@pytest.fixture(scope="module")
def audio():
    return xt.simulate.sounds(6, duration=10, rate=1000).rename(source="sequence")


@pytest.fixture(scope="module")
def clean(audio):
    return xt.simulate.clean_responses(audio, **WINDOWS)


def retest(response):
    return response.sel(time=slice(0, 9.999)).tci.reliability(n_null=0).r


@pytest.mark.parametrize("noise", ["white", "slow", "gamma"])
def test_two_steps_equal_one_and_follow_the_labels(audio, clean, noise):
    options = {"noise": noise, "reliability": 0.2}
    both = xt.simulate.responses(audio, **WINDOWS, **options)
    xr.testing.assert_identical(add_noise(clean, **options), both)
    part = add_noise(clean[1:, ::-1].transpose(), **options)
    xr.testing.assert_allclose(part, both[1:, ::-1], atol=1e-5)
    xr.testing.assert_equal(add_noise(clean[1], **options), both[1])
    assert not add_noise(clean, seed=1, **options).equals(both)


@pytest.mark.parametrize("n_repetitions", [2, 5])
def test_gamma_noise_reaches_the_reliability_while_the_audio_lasts(clean, n_repetitions):
    response = add_noise(clean, noise="gamma", reliability=[0.1, 0.3], n_repetitions=n_repetitions)
    assert_allclose(retest(response), [0.1, 0.3], atol=0.002)
    assert_allclose(retest(response), response.true_reliability, atol=1e-5)
    assert abs(retest(add_noise(clean, noise="gamma", reliability=0))).max() < 0.05


def test_slow_noise_has_its_timescale_and_the_reliability(clean):
    options = {"noise": "slow", "noise_timescale": 0.05}
    noise = add_noise(clean, reliability=0, **options)
    assert xr.corr(noise, noise.shift(time=5)) == pytest.approx(np.exp(-1), abs=0.03)
    assert_allclose(retest(add_noise(clean, reliability=0.5, **options)), 0.5, atol=0.05)


@pytest.mark.parametrize("noise", ["white", "gamma"])
def test_silence_cannot_be_reliable(clean, noise):
    with pytest.warns(xt.DataWarning, match="vary too little"):
        response = add_noise(0 * clean, noise=noise)
    assert (response.true_reliability == 0).all()
    assert np.isfinite(response).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x, {"noise": "pink"}, "'slow'"),
        (lambda x: x, {"reliability": [0.1] * 3}, "each of the 2 electrodes"),
        (lambda x: x, {"reliability": np.nan}, "between 0 and 1"),
        (lambda x: x - 1, {"noise": "gamma"}, "cannot be negative"),
        (lambda x: x.where(x.time > 0), {}, "NaN"),
        (lambda x: x.expand_dims("repetition"), {}, "'repetition'"),
    ],
)
def test_bad_input(clean, change, options, message):
    with pytest.raises(xt.InputError, match=message):
        add_noise(change(clean), **options)
