"""A recording as the noise of simulated responses."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from benchmarks.real_noise import KINDS, real_noise
from xtimescale.simulate import add_noise


def clean(n_samples=200):
    coords = {"electrode": ["a", "b"], "sequence": list("xyz"), "time": np.arange(n_samples) / 100}
    return xr.DataArray(np.random.default_rng(0).normal(size=(2, 3, n_samples)), coords)


def recording(values, rate=100, **coords):
    return xr.DataArray(values, {**coords, "time": np.arange(np.shape(values)[-1]) / rate})


def test_no_sample_is_used_twice_and_gaps_are_avoided():
    ramp = recording(np.arange(2700.0))
    ramp[1250:1260] = np.nan
    for noise in add_noise(clean(), noise=ramp, reliability=0):
        assert np.unique(noise).size == noise.size
        assert np.ptp(noise.diff("time").values) < 1e-12


@pytest.mark.slow
def test_a_recording_is_resampled_and_scaled_to_the_reliability():
    time = np.arange(40_000) / 256
    volts = 1e-5 * (40 + np.random.default_rng(1).normal(size=time.size))
    response = add_noise(clean(1000), noise=recording(volts, 256), reliability=[0.2, 0.6])
    np.testing.assert_allclose(response.tci.reliability().r, [0.2, 0.6], atol=0.04)
    hum = recording(np.sin(2 * np.pi * 7 * time), 256)
    spectrum = np.abs(np.fft.rfft(add_noise(clean(), noise=hum, reliability=0)))
    assert (spectrum.argmax(axis=-1) == 14).all()


def test_an_electrode_takes_the_channel_of_its_label_in_any_layout():
    values = np.arange(2400.0).reshape(2, 1200) * np.array([1, -1])[:, None, None]
    noise = recording(values, electrode=["b", "a"], trial=[1, 2])
    response = add_noise(clean(), noise=noise, reliability=0)
    assert np.sign(response.diff("time")).mean(response.dims[1:]).values.tolist() == [-1, 1]
    other = add_noise(clean()[1:, ::-1], noise=noise[::-1, ::-1].T.chunk(), reliability=0)
    xr.testing.assert_allclose(other, response[1:, ::-1])


def test_an_electrode_without_a_channel_draws_one_that_is_usable():
    values = np.stack([np.zeros(2400), np.arange(2400.0), np.full(2400, np.nan)])
    response = add_noise(clean(), noise=recording(values, electrode=[1, 2, 3]), reliability=0)
    assert (response.diff("time") > 0).all()


def test_responses_takes_a_recording():
    audio = xt.simulate.sounds(2, rate=2000).rename(source="sequence")
    noise = recording(np.random.default_rng(0).normal(size=2000))
    response = xt.simulate.responses(audio, width=0.1, delay=0, noise=noise)
    assert '"noise": "recording"' in response.parameters


def test_a_short_or_unlabelled_recording_is_refused():
    with pytest.raises(xt.InputError, match=r"holds 11 stretches of 2 s.* 12 presentations.* 24 s"):
        add_noise(clean(), noise=recording(np.arange(2399.0)))
    with pytest.raises(xt.InputError, match="Electrode 'a' of the noise holds 0"):
        add_noise(clean(), noise=recording(np.outer([0, 1], range(2400)), electrode=["a", "b"]))
    with pytest.raises(xt.InputError, match="DataArray is needed"):
        add_noise(clean(), noise=np.arange(2400.0))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_benchmarks_real_noise_does_not_repeat(shared, kind):
    noise = real_noise(shared(f"data/{kind}").parents[1], kind, 3)
    assert noise.shape == (3, 14, 4, 2000)
    for own in noise.values.reshape(3, 56, -1):
        # A sample may occur once forward and once backward, so pairs of them are compared.
        pairs = (own[:, :-1] + 1j * own[:, 1:]).ravel()
        assert np.unique(pairs).size == pairs.size
