import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import PchipInterpolator

from tests._core.execution.test_passes import Source
from tests.prep.events.recordings import channel, check_conventions, noise
from xtimescale import InputError
from xtimescale.prep import interpolate_outliers, zscore


def spiky():
    data = abs(noise()) * xr.DataArray([1, 1e-6, 30], dims="electrode")
    spikes = np.random.default_rng(1).random(data.shape) < 0.03
    spikes[:, 195:230], spikes[:, [0, -1]] = True, False
    return data.where(~spikes, data + 20 * data.mean("time")).rename("envelope")


@pytest.mark.parametrize("chunks", [None, 200])
def test_equals_the_papers_recipe(chunks):
    data = spiky()
    clean = interpolate_outliers(data.chunk(time=chunks) if chunks else data, max_duration=0.5)
    for before, after in zip(data.values, clean.compute(), strict=True):
        good = before <= 5 * np.percentile(before, 90)
        expected = PchipInterpolator(np.flatnonzero(good), before[good])(np.arange(good.size))
        np.testing.assert_allclose(after, expected, rtol=1e-9)
        assert after["n_outliers"] == (~good).sum() > 100


def test_edges_gaps_and_long_runs():
    values = 1 + np.arange(1000) / 1000
    expected = values.copy()
    values[[0, 299, 999]], values[300:310], values[500:520] = 99, np.nan, 99
    values[700] = np.inf
    expected[[0, 299, 999]] = expected[[1, 298, 998]]
    expected[300:310] = expected[500:520] = np.nan
    for data in (channel(values, 100), channel(values, 100).chunk(time=17)):
        clean = interpolate_outliers(data, max_duration=0.1)
        np.testing.assert_allclose(clean, expected)
        assert clean["n_outliers"] == 24


@pytest.mark.parametrize("lazy", [False, True])
def test_empty_and_trigger_channels_stay(lazy):
    data = spiky()
    data[0], data[1] = np.nan, np.arange(3000) % 100 == 0
    clean = interpolate_outliers(data.chunk(time=1000) if lazy else data)
    np.testing.assert_array_equal(clean[:2], data[:2])


def test_trials_share_a_limit():
    data = abs(noise()).rename(electrode="trial")
    data[0] *= 0.01
    data[0, 50] = 1
    assert interpolate_outliers(data)["n_outliers"] == 0
    assert interpolate_outliers(data, dim="time")["n_outliers"].values.tolist() == [1, 0, 0]


def test_conventions(no_compute, tmp_path):
    check_conventions(interpolate_outliers, spiky(), no_compute, tmp_path)


def test_chained_steps_read_again_and_hold_little():
    source = Source(abs(noise(size=6000).values))
    clean = zscore(interpolate_outliers(source.lazy(100), max_duration=0.1))
    clean.max().compute(num_workers=2)
    assert source.reads == 4 * 60
    assert source.most_alive < 20


def test_on_worker_processes(client):
    lazy, eager = (zscore(interpolate_outliers(x)) for x in (spiky().chunk(time=900), spiky()))
    xr.testing.assert_allclose(lazy.compute(), eager)


@pytest.mark.parametrize("options", [{"percentile": 0.9}, {"factor": 0.5}, {"dim": "trial"}])
def test_refusals(options):
    with pytest.raises(InputError, match=next(iter(options))):
        interpolate_outliers(spiky(), **options)
