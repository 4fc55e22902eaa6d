import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import welch

import xtimescale as xt
from xtimescale.simulate import modulated_noise
from xtimescale.sound import envelope


def test_levels_are_uniform_in_db_and_slow():
    levels = 20 * np.log10(modulated_noise(rate=1000, range_db=60)[1].values)
    assert -60.001 < levels.min() < levels.max() < 1e-9
    assert_allclose(np.histogram(levels, 6, (-60, 0))[0] / levels.size, 1 / 6, atol=0.02)
    frequency, power = welch(levels, 1000, nperseg=8000)
    assert 0.4 < power[frequency < 2].sum() / power.sum() < 0.7


def test_the_carrier_is_uniform_and_white():
    audio, modulator = modulated_noise(10, rate=8000)
    carrier = (audio / modulator).values
    assert_allclose(np.histogram(carrier, 4, (-1, 1))[0] / carrier.size, 0.25, atol=0.01)
    assert abs(np.corrcoef(carrier[1:], carrier[:-1])[0, 1]) < 0.02


def test_the_envelope_follows_the_modulator():
    audio, modulator = modulated_noise(5, rate=12_800)
    assert np.corrcoef(envelope(audio), modulator[::100])[0, 1] > 0.98


def test_the_seed_fixes_the_sound_and_the_rate_does_not_change_the_modulator():
    audio, modulator = modulated_noise(1, rate=2000, seed=3)
    xr.testing.assert_identical(audio, modulated_noise(1, rate=2000, seed=3)[0])
    assert_allclose(modulator[::2], modulated_noise(1, rate=1000, seed=3)[1])
    assert not np.allclose(modulator, modulated_noise(1, rate=2000, seed=4)[1])


@pytest.mark.parametrize("option", ["duration", "rate", "range_db", "corner", "seed"])
def test_bad_options(option):
    with pytest.raises(xt.InputError, match=option):
        modulated_noise(**{option: -1})
