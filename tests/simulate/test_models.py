import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.streams import stream
from tests.tci.oracle import gamma_window
from xtimescale.simulate import clean_responses, features


@pytest.fixture(scope="module")
def audio():
    return xt.simulate.sounds(3, duration=1).rename(source="sequence")


@pytest.fixture(scope="module")
def cochleagram(audio):
    return audio.sound.cochleagram(rate=400).clip(0)


def course(values, rate):
    time = np.arange(len(values)) / rate
    return xr.DataArray([values], dims=("sequence", "time"), coords={"time": time})


@pytest.mark.parametrize(
    ("window", "shape"),
    [("gamma", 0.7), ("gamma", 1), ("gamma", 9), ("boxcar", 3), ("gaussian", 3), ("lognormal", 3)],
)
def test_every_window_has_the_width_and_center_asked_for(window, shape):
    click = course(np.arange(3000) == 0, 1000)
    clean = clean_responses(
        click, width=0.2, center=0.4, window_family=window, window_shape=shape, rate=1000
    )
    mass = clean[0].cumsum().values / float(clean.sum())
    ends = np.searchsorted(mass, mass[mass < 0.25] + 0.75)
    assert (ends - np.arange(ends.size)).min() == pytest.approx(200, abs=2)
    assert np.searchsorted(mass, 0.5) == pytest.approx(400, abs=1)


def test_delay_is_where_the_window_starts():
    click = course(np.arange(1000) == 0, 1000)
    clean = clean_responses(click, width=0.15, delay=0.1, window_family="boxcar", rate=1000)
    assert_allclose(clean.time[clean[0] > 1e-6][[0, -1]], [0.1, 0.3])
    assert clean.true_center == pytest.approx(0.2)


def test_waveform_model_equals_convolution_at_the_audio_rate(audio):
    window = gamma_window(0.03, 3).pdf(audio.time.values - 0.01)
    expected = np.array([np.convolve(row, window)[:8000:80] for row in abs(audio).values])
    clean = clean_responses(audio, width=0.03, delay=0.01)
    assert_allclose(clean, expected / expected.std(), atol=0.01)


def test_cochlear_bands_are_rows_of_the_cochleagram(audio, cochleagram):
    band = features(audio, "cochlear").sel(feature="1000 Hz")
    assert_allclose(band, cochleagram.sel(frequency=1000, method="nearest"))


def test_spectral_filters_are_second_derivatives_of_a_gaussian(audio, cochleagram):
    octaves = np.log2(cochleagram.frequency)
    x = np.pi * 0.5 * (octaves - octaves.sel(frequency=1000, method="nearest"))
    expected = xr.dot(cochleagram, (1 - 2 * x**2) * np.exp(-(x**2)), dim="frequency")
    actual = features(audio, "spectrotemporal").sel(feature="1000 Hz, 0.5 cyc/oct").real
    assert_allclose(actual / actual.std(), expected / expected.std(), atol=1e-6)


def test_temporal_filters_prefer_the_papers_rate_and_ignore_a_constant(audio):
    best = 1 / (3.5 * gamma_window(0.1, 3).mean() / 3)
    rates, time = best * np.array([0, 0.7, 1, 1.4]), np.arange(800) / 400
    ripples = xr.DataArray(np.exp(2j * np.pi * np.outer(rates, time)), dims=("sequence", "time"))
    ripples = ripples.assign_coords(time=time)
    gain = clean_responses(ripples.real, model=ripples, width=0.1, delay=0).sel(time=1.5).values
    assert gain.argmax() == 2
    assert gain[0] < 1e-6 * gain[2]


def test_network_equals_its_layers_one_by_one(audio, cochleagram):
    activity = cochleagram.transpose("sequence", "time", "frequency").values
    for layer in range(10):
        weights = stream(4, "simulate.network", layer).standard_normal((128, activity.shape[-1]))
        activity = activity @ weights.T
        activity = np.maximum(activity - activity.mean(axis=-1, keepdims=True), 0)
    units = features(audio, "network", seed=4)
    expected = activity[..., [int(name.split()[1]) for name in units.feature.values]]
    actual = units.transpose(..., "feature").values
    assert_allclose(actual / actual.max(), expected / expected.max(), atol=1e-4)
    assert (actual.std(axis=(0, 1)) > 0).all()


@pytest.mark.parametrize("model", ["cochlear", "spectrotemporal", "network"])
def test_a_model_by_name_by_features_or_by_function(audio, model):
    options = {"width": [0.1] * 6, "center": 0.2, "seed": 3}
    named = clean_responses(audio, model=model, **options)
    given = features(audio, model, seed=3)[::-1, ::-1].transpose()
    xr.testing.assert_allclose(clean_responses(audio, model=given, **options), named)
    xr.testing.assert_allclose(clean_responses(audio, model=lambda _: given, **options), named)
    assert len(set(named.true_feature.values)) > 1
    drawn = given.sel(feature=named.true_feature.values[4])
    assert_allclose(clean_responses(audio, model=drawn, width=0.1, center=0.2), named[4])


def test_own_features_keep_their_sign_and_their_times(audio):
    late = course(-1.0 * (np.arange(500) == 100), 1000)
    late = late.assign_coords(time=late.time + 0.2)
    clean = clean_responses(audio[:1], model=late, width=0.05, center=0.2, window_family="gaussian")
    assert clean[0].idxmin() == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cochlea"}, "'cochlear'"),
        ({"model": lambda audio: audio.values}, "DataArray is needed"),
        ({"model": lambda audio: audio[:2]}, "Only in the audio: 'sound02'"),
        (
            {"model": lambda audio: audio[:2].drop_vars("sequence")},
            "2 unlabelled entries along 'sequence'",
        ),
        ({"model": lambda audio: audio.expand_dims("unit")}, "unit='feature'"),
        ({"model": lambda audio: audio + np.inf}, "infinite"),
        ({"window_family": "square"}, "'boxcar'"),
        ({"window_family": "gaussian", "center": 0.1}, "at least 0.13"),
        ({"delay": 0.1}, "either center= or delay="),
        ({"center": None, "delay": -0.1}, "delay must be"),
        ({"width": 100, "center": 200}, "in seconds"),
        ({"width": []}, "equal length"),
    ],
)
def test_bad_options(audio, options, message):
    with pytest.raises(xt.InputError, match=message):
        clean_responses(audio, **{"width": 0.1, "center": 0.2} | options)


def test_audio_without_the_bands():
    audio = xt.simulate.sounds(1, rate=800).rename(source="sequence")
    with pytest.raises(xt.InputError, match="higher sampling rate"):
        features(audio, "cochlear")
