import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import xtimescale as xt
from tests.tf import oracle
from tests.tf.oracle import noise

FREQUENCIES = [5, 8, 12, 14, 24, 40, 44, 80]


def responding(n_trials=20):
    """Simulate a rhythm at 13 Hz that gives way to one at 42 Hz."""
    epochs = noise(n_trials)
    return epochs + np.cos(2 * np.pi * epochs.time * np.where(epochs.time < 0, 13, 42))


@pytest.mark.parametrize("frequencies", [FREQUENCIES, [1, 1.5, 2, 3, 4]])
def test_spectra_and_tests_equal_the_paper(frequencies):
    epochs = responding()[:, 0] * np.arange(1, 21)[:, None] + 100
    windows = oracle.windows(epochs.values, frequencies)
    power = np.array([oracle.decibels(window).mean(axis=-1) for window in windows])
    found = epochs.tf.window_spectra(frequencies)
    assert_allclose(found.power, power.mean(axis=1), atol=1e-4)
    assert_allclose(found.power_std_error, stats.sem(power, axis=1), atol=1e-4)
    assert_allclose(found.plv, [oracle.locking(w).mean(axis=-1) for w in windows], atol=1e-5)

    tested = epochs.tf.band_test(frequencies)
    assert_allclose(tested.change, found.power.diff("window")[0], atol=1e-10)
    for name, tail in (("increase_p_value", "greater"), ("decrease_p_value", "less")):
        expected = stats.ttest_rel(power[1], power[0], alternative=tail)
        assert_allclose(tested.t, expected.statistic, atol=1e-3)
        assert_allclose(tested[name], stats.false_discovery_control(expected.pvalue), rtol=1e-3)


def test_wavelets_longer_than_the_windows_are_marked_and_hatched():
    found = noise()[:, 0].tf.window_spectra([1, 3.4, 3.5, 20])
    assert found.truncated.values.tolist() == [True, True, False, False]
    for part, count in ((found, 1), (found.sel(frequency=[3.5, 20]), 0)):
        for ax in part.tf.plot().axes:
            assert sum(bool(patch.get_hatch()) for patch in ax.patches) == count


def test_false_discoveries_with_wavelets_longer_than_the_windows():
    epochs = noise(8, 400, (-1, 1), rate=25).cumsum("time").assign_attrs(units="V")
    tested = epochs.tf.band_test([1, 2, 3])
    for p in (tested.increase_p_value, tested.decrease_p_value):
        assert 0.015 < (p <= 0.05).any("frequency").mean() < 0.08


def test_a_band_needs_a_neighbour_in_frequency():
    epochs = responding()[:, 0]
    assert epochs.tf.band_test([44, 13, 90, 40, 5, 12]).band.values.tolist() == [1, -1, 0, 1, 0, -1]
    lone = epochs.tf.band_test([13, 42, 90])
    assert lone.increase_p_value[1] < 1e-6
    assert (lone.band == 0).all()


def test_false_discoveries_in_drifting_noise():
    epochs = noise(8, 400, (-0.5, 0.5), rate=100).cumsum("time").assign_attrs(units="V")
    tested = epochs.tf.band_test([8, 15, 30], baseline=(-0.5, 0), window=(0, 0.5))
    for p in (tested.increase_p_value, tested.decrease_p_value):
        assert 0.015 < (p <= 0.05).any("frequency").mean() < 0.08


@pytest.mark.parametrize("method", [xt.tf.window_spectra, xt.tf.band_test])
def test_bad_channels_and_trials(method):
    epochs = noise(n_electrodes=5)
    rest = method(epochs[2:, 0], FREQUENCIES)
    epochs[0, 0, 300], epochs[1, 0, :250], epochs[2, 0, 550:] = np.nan, 1, np.nan
    epochs[:, 1], epochs[:, 2], epochs[:, 3, 9], epochs[1:, 4] = np.nan, 3, np.inf, np.nan
    found = method(epochs, FREQUENCIES)
    assert found.status.values.tolist() == [0, 1, 2, 3, xt.Status.TOO_FEW_VALUES]
    assert found.n_trials.values.tolist() == [4, 0, 0, 0, 1]
    for name in set(found) - {"status", "n_trials"}:
        assert_allclose(found[name][0], rest[name])
        assert found[name][1:].isnull().all()


def test_copies_of_a_trial_are_no_evidence():
    found = noise().isel(trial=[0, 0, 0], electrode=0).tf.band_test(FREQUENCIES)
    assert found.band.isnull().all()
    assert found.status == xt.Status.TOO_FEW_VALUES


def test_windows_of_two_lengths():
    with pytest.warns(xt.DataWarning, match="250 samples and the response 125"):
        noise().tf.window_spectra(20, window=(0, 0.5))
    with pytest.raises(xt.InputError, match="one length"):
        noise().tf.band_test([20, 30], window=(0, 0.5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (0, 2)}, "from 0 to 2 s, and the epoch"),
        ({"frequencies": [0.8, 20]}, "the baseline window is 1 s"),
        ({"frequencies": 20}, "one was given"),
        ({"alpha": 5}, "below 0.5"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(xt.InputError, match=message):
        noise().tf.band_test(**{"frequencies": [20, 30], **options})
