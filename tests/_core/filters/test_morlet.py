"""The Morlet wavelet, against a cosine."""

import numpy as np

from xtimescale._core.filters.morlet import morlet_transform, morlet_wavelet


def test_wavelet_gives_amplitude_and_phase_and_confines_a_gap():
    phase = 2 * np.pi * 40 * np.arange(2000) / 1000 + 0.7
    signal, wavelet = 3 * np.cos(phase) + 1e4, morlet_wavelet(40, 1000, 1.5)
    signal[1500], half = np.nan, wavelet.size // 2
    result = morlet_transform(signal, wavelet)
    np.testing.assert_allclose(result[200:1300], 3 * np.exp(1j * phase[200:1300]), atol=1e-5)
    assert np.flatnonzero(np.isnan(result)).tolist() == list(range(1500 - half, 1501 + half))
