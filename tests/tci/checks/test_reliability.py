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
