import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.tci.oracle import gamma_window


@pytest.fixture
def audio():
    return xt.simulate.sounds(6, duration=10, rate=1000).rename(source="sequence")


def test_a_click_returns_the_window():
    time = np.arange(4000) / 2000
    click = xr.DataArray([-1.0 * (time == 0.5)], dims=("sequence", "time"), coords={"time": time})
    response = xt.simulate.responses(click, width=0.1, center=0.3, reliability=1, times=(-1, 3))
    window = gamma_window(0.1, 3)
    expected = window.pdf(response.time - 0.5 - 0.3 + window.median())
    assert_allclose(response[0, 0] / response.max(), expected / expected.max(), atol=1e-3)


@pytest.mark.parametrize("n_repetitions", [2, 3, 4])
def test_reliability_is_as_asked(audio, n_repetitions):
    asked = [0, 0.1, 0.5, 0.9]
    response = xt.simulate.responses(
        audio, width=0.1, center=0.1, reliability=asked, n_repetitions=n_repetitions
    )
    assert_allclose(response.tci.reliability().r, asked, atol=0.035)


def test_noise_follows_the_labels(audio):
    forward, backward = (
        xt.simulate.responses(a, width=0.1, center=0.1) for a in (audio, audio[::-1])
    )
    xr.testing.assert_allclose(backward[::-1], forward)
    xr.testing.assert_equal(xt.simulate.sounds(2), xt.simulate.sounds(3)[:2])
    assert not xt.simulate.sounds(2, seed=1).equals(xt.simulate.sounds(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": 0.05}, "start before the sound"),
        ({"center": [0.2, 0.3], "width": [0.1] * 3}, "equal length"),
        ({"reliability": 2}, "between 0 and 1"),
        ({"times": (20, 30)}, "misses the audio"),
    ],
)
def test_bad_options(audio, options, message):
    with pytest.raises(ValueError, match=message):
        xt.simulate.responses(audio, **{"width": 0.1, "center": 0.2} | options)
