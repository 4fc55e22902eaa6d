import numpy as np
import pytest
import scipy.stats
import xarray as xr

from tests.prep.events.recordings import check_conventions, noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import percent_change, zscore


@pytest.fixture
def trials():
    data = xr.concat([abs(noise(200, start=-1, seed=seed)) + seed for seed in range(4)], "trial")
    data[3, :, 60:] = np.nan
    return data.transpose("electrode", ...).assign_coords(unit=("electrode", ["V"] * 3))


@pytest.mark.parametrize(("dim", "axes"), [(None, (1, 2)), ("time", 2)])
def test_percent_change(trials, dim, axes):
    level = np.nanmean(trials.values[..., 50:101], axis=axes, keepdims=True)
    for data in (trials, trials.chunk(trial=1, time=70)):
        change = percent_change(data, dim=dim)
        np.testing.assert_allclose(change, 100 * (trials.values / level - 1), atol=1e-10)
    assert change.attrs["units"] == change["unit"].values[0] == "%"


def test_percent_change_needs_a_magnitude(trials):
    trials[0] -= trials[0].sel(time=slice(-0.5, 0)).mean() - 0.01
    trials[1] = 0
    with pytest.warns(DataWarning, match="1 of 3 baselines"):
        change = percent_change(trials)
    assert change.notnull().any(["trial", "time"]).values.tolist() == [False, False, True]
    xr.testing.assert_allclose(percent_change(trials.chunk(trial=1)).compute(), change)


def test_percent_change_needs_its_baseline():
    with pytest.raises(InputError, match=r"cover 0 to 29\.99 s"):
        percent_change(abs(noise()))


@pytest.mark.parametrize(("dim", "axes"), [("time", 2), (("time", "trial"), (1, 2))])
def test_zscore_equals_scipy(trials, dim, axes):
    expected = scipy.stats.zscore(trials.values, axis=axes, nan_policy="omit")
    for data in (trials, trials.chunk(trial=1, time=19)):
        np.testing.assert_allclose(zscore(data, dim=dim), expected, atol=1e-12)


@pytest.mark.parametrize("chunks", [None, 70])
def test_zscore_of_flat_empty_and_offset_channels(chunks):
    data = (noise() + 1e4).astype(np.float32)
    data[0], data[1] = 0.1, np.nan
    scores = zscore(data.chunk(time=chunks) if chunks else data).values
    assert np.isnan(scores[:2]).all()
    np.testing.assert_allclose(scores[2], scipy.stats.zscore(data.values[2].astype(float)), 1e-6)


@pytest.mark.parametrize("step", [percent_change, zscore])
def test_conventions(step, trials, no_compute, tmp_path):
    check_conventions(step, trials, no_compute, tmp_path)
