import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests.streams import stream
from tests.tci.oracle import pearson
from xtimescale import Status


def halves(channel):
    return [channel[:, first::2].mean("repetition").values for first in (0, 1)]


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_equals_the_slow_version(response, gaps):
    response = response.assign_coords(sequence=np.arange(8))
    response.values[np.random.default_rng(0).random(response.shape) < gaps] = np.nan
    result = response.tci.reliability(n_null=20, seed=4, keep_null=True)
    assert dict(result.null_r.sizes) == {"electrode": 3, "permutation": 20}
    orders = stream(4, "tci.reliability").random((20, 8)).argsort()
    for index, channel in enumerate(response):
        odd, even = halves(channel)
        r = pearson(odd.ravel(), even.ravel())
        null = [pearson(odd.ravel(), even[order].ravel()) for order in orders]
        assert_allclose(result.r[index], r)
        assert_allclose(result.null_r[index], null)
        assert_allclose(
            result.p_value[index], stats.norm.sf(r, np.mean(null), np.std(null, ddof=1))
        )


def test_order_of_labelled_sequences_and_repetitions_does_not_matter(response):
    response = response.assign_coords(repetition=["run8", "run9", "run10", "run11"])
    shuffled = response.isel(sequence=[3, 1, 7, 0, 2, 6, 5, 4], repetition=[0, 2, 1, 3])
    xr.testing.assert_identical(shuffled.tci.reliability(), response.tci.reliability())


def test_missing_repetitions_are_skipped_in_the_count(response):
    expected = response[:, :, [0, 2]].tci.reliability()
    response[:, :, [1, 3]] = np.nan
    xr.testing.assert_allclose(response.tci.reliability(), expected)


def test_p_values_of_noise_are_uniform():
    noise = np.random.default_rng(0).normal(size=(300, 14, 2, 50))
    response = xr.DataArray(noise, dims=("electrode", "sequence", "repetition", "time"))
    assert stats.kstest(response.tci.reliability(n_null=200).p_value, "uniform").pvalue > 0.01


def test_one_sequence_gives_a_correlation_and_no_test(response):
    with pytest.raises(ValueError, match="n_null=0"):
        response[:, :1].tci.reliability()
    expected = response[:, :1].tci.reliability(n_null=0)
    response[:, 1:] = np.nan
    result = response.tci.reliability()
    assert_allclose(result.r, expected.r)
    assert result.p_value.isnull().all()
    assert (result.status == Status.TOO_FEW_SEQUENCES).all()


def simulated(n_electrodes, n_sequences, n_times=1000, signal=0.0):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n_electrodes, n_sequences, 4, n_times))
    values += signal * rng.normal(size=(n_electrodes, n_sequences, 1, n_times))
    dims = ("electrode", "sequence", "repetition", "time")
    return xr.DataArray(values, {"time": np.arange(n_times) / 100}, dims)


@pytest.mark.parametrize("n_sequences", [2, 3, 4, 5, 6])
def test_few_sequences_can_be_significant(n_sequences):
    result = simulated(3, n_sequences, signal=1).tci.reliability()
    assert (result.p_value < 1e-5).all()
    assert (result.status == Status.OK).all()


def test_the_null_of_few_sequences_shifts_only_what_they_do_not_share():
    channel = simulated(1, 3, 50, signal=1)[0] + np.linspace(3, 0, 50)
    odd, even = halves(channel)
    own = even - even.mean(axis=0)
    own -= own.mean(axis=1, keepdims=True)
    shifts = 5 + (41 * stream(0, "tci.reliability").random((20, 3))[:, 0]).astype(int)
    null = [pearson(odd.ravel(), (even - own + np.roll(own, n, axis=1)).ravel()) for n in shifts]
    assert_allclose(channel.tci.reliability(n_null=20, keep_null=True).null_r, null)


@pytest.mark.slow
@pytest.mark.parametrize("n_sequences", [2, 4])
@pytest.mark.parametrize("gaps", [False, True])
def test_an_onset_alone_is_not_significant_with_few_sequences(n_sequences, gaps):
    response = simulated(400, n_sequences, 400) + 5 * np.exp(-np.arange(400) / 50)
    if gaps:
        response[:, 0, :, 200:] = response[:, 1:, :, 50:100] = np.nan
    result = response.tci.reliability()
    assert (result.r > 0.3).all()
    assert stats.kstest(result.p_value, "uniform").pvalue > 0.01


def test_a_channel_with_few_sequences_is_tested_as_if_alone():
    response = simulated(2, 8, signal=1)
    response[0, 3:] = np.nan
    result = response.tci.reliability()
    assert (result.p_value < 1e-5).all()
    assert_allclose(result.r[0], response[0, :3].tci.reliability().r)


def test_few_and_short_sequences_give_a_correlation_and_no_test():
    result = simulated(1, 3, 8, signal=1).tci.reliability()
    assert result.r.notnull().all()
    assert result.p_value.isnull().all()
    assert (result.status == Status.TOO_FEW_VALUES).all()


@pytest.mark.parametrize("gain", [0, 10])
def test_a_loud_or_flat_repetition_is_left_out(gain):
    response = simulated(2, 8, signal=0.5)
    clean, without = response.tci.reliability(), response[:, :, [0, 2, 3]].tci.reliability()
    response[0, :, 1] *= gain
    result = response.tci.reliability()
    assert result.n_left_out.values.tolist() == [8, 0]
    assert_allclose(result.r, [without.r[0], clean.r[1]])
    assert (result.p_value < 1e-5).all()


def test_the_only_other_repetition_is_not_left_out():
    response = simulated(1, 8, signal=1)[:, :, :2]
    expected = response.tci.reliability()
    response[:, :, 1] *= 10
    xr.testing.assert_allclose(response.tci.reliability(), expected)
