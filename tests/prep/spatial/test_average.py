import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from tests.prep.spatial.recordings import RATE, noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import common_average


def hum(data, amplitudes, frequency=60):
    wave = np.sin(2 * np.pi * frequency * data.time.values)
    return data.copy(data=data.values + np.outer(amplitudes, wave))


def slow_power(values):
    return (signal.lfilter(*signal.iirpeak(60, 100, fs=RATE), values) ** 2).mean(axis=-1)


def slow_quiet(power):
    low, high = stats.mstats.mquantiles(power, [0.4, 0.6], alphap=0.5, betap=0.5)
    sd = (high - low) / (stats.norm.ppf(0.6) - stats.norm.ppf(0.4))
    return (power - np.median(power)) / sd <= 5


def test_equals_the_papers_recipe():
    data = hum(noise(60, 20), np.random.default_rng(1).lognormal(0, 1.2, 60))
    quiet = slow_quiet(slow_power(data.values))
    assert 3 < (~quiet).sum() < 20
    result = common_average(data)
    np.testing.assert_array_equal(result.in_average, quiet)
    np.testing.assert_allclose(result, data.values - data.values[quiet].mean(axis=0), atol=1e-12)


def test_options_choose_the_screen():
    data = hum(noise(8), [0, 0, 9, 0, 0, 0, 0, 0], frequency=50)
    assert common_average(data, line_frequency=50).in_average.sum() == 7
    assert common_average(data, line_frequency=50, threshold=1e9).in_average.all()
    plain = common_average(data, line_frequency=None)
    np.testing.assert_allclose(plain, data - data.mean("electrode"), atol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 4, 8, 16])
def test_few_clean_channels_are_all_used(count):
    for seed in range(10):
        assert common_average(noise(count, 10, seed=seed)).in_average.all()


def test_bad_channels_do_not_enter_and_others_do_not_change():
    data = noise(
        ["A1", "A2", "A3", "DC1", "sound", "TRIG", "POL DC01", "ECG ECG1"],
        channel_type=["seeg"] * 4 + ["misc"] + ["eeg"] * 3,
        bad=[False, True] + [False] * 6,
    )
    result = common_average(data)
    assert np.flatnonzero(result.in_average).tolist() == [0, 2, 3]
    np.testing.assert_allclose(result[:4], data.values[:4] - data.values[[0, 2, 3]].mean(axis=0))
    np.testing.assert_array_equal(result[4:], data[4:])


def test_subjects_are_screened_and_averaged_apart():
    quiet, loud = hum(noise(6), [9, 0, 0, 0, 0, 0]), hum(noise(6, seed=1), [9] * 5 + [90])
    apart = xr.concat(
        [common_average(quiet), common_average(loud)],
        "subject",
        coords="different",
        compat="equals",
    )
    assert apart.in_average.sum("electrode").values.tolist() == [5, 5]
    both = xr.concat([quiet, loud], "subject").assign_coords(subject=["s1", "s2"])
    np.testing.assert_array_equal(common_average(both), apart)
    np.testing.assert_array_equal(common_average(both).in_average, apart.in_average)
    stacked = both.rename(electrode="name").stack(electrode=("name", "subject"))
    result = common_average(stacked).set_index(electrode=("name", "subject")).unstack()
    np.testing.assert_array_equal(result.transpose("subject", "name", "time"), apart)


def test_gaps_do_not_spread_or_ring():
    data = noise(6, 10) + 1e4
    data[0, 500:600], data[1], data[2, 7] = np.nan, np.nan, np.inf
    result = common_average(data)
    assert result.in_average.values.tolist() == [True, False, True, True, True, True]
    expected = data - data.where(np.isfinite(data)).mean("electrode")
    np.testing.assert_allclose(result, expected, atol=1e-9)


def test_a_low_rate_is_said():
    data = noise(4, rate=100)
    with pytest.warns(DataWarning, match="100 Hz is too low"):
        result = common_average(data)
    xr.testing.assert_identical(result, common_average(data, line_frequency=None))


def test_a_subject_with_one_channel_does_not_sink_the_others():
    with pytest.warns(DataWarning, match="'E2' have fewer"):
        result = common_average(noise(3, subject=["a", "a", "b"]))
    assert result.isnull().all("time").values.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (noise(1), "two or more"),
        (noise(2, channel_type=["mag", "stim"]), "None of the channels"),
        (noise(3, unit=["V", "uV", "V"]), "'E1' are in 'uV'"),
        (noise(2).rename(electrode="channel"), "no dim 'electrode'"),
        (noise(2).assign_coords(bad=noise(2) > 0), "varies along 'time'"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        common_average(data)


def test_nihon_kohden_marks_stay_out_of_the_average():
    labels = ["EEG A1-Ref", "EEG A2-Ref", "POL $A1", "POL $A2"]
    data = xr.DataArray([1e-5, 3e-5, -12.0, -11.5], coords={"electrode": labels})
    np.testing.assert_allclose(common_average(data, line_frequency=None), [-1e-5, 1e-5, -12, -11.5])
