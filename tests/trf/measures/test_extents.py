"""The width and center of kernels."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import xtimescale as xt
from tests.tci.oracle import gamma_window
from tests.trf.measures.kernels import binned_kernel
from xtimescale import Status
from xtimescale.trf import extent

LAG = np.arange(-20, 101) / 100


def gamma(width, delay=0.02, shape=3):
    edges = np.r_[LAG - 0.005, LAG[-1] + 0.005]
    return xr.DataArray(np.diff(gamma_window(width, shape).cdf(edges - delay)), {"lag": LAG})


def noisy(kernel, peak_to_noise, n_channels=100, smooth=0):
    """Two replicates, whose mean has this ratio of peak to noise."""
    noise = np.random.default_rng(0).normal(size=(2, n_channels, len(LAG)))
    noise = gaussian_filter1d(noise, smooth, mode="wrap") if smooth else noise
    noise *= 2**0.5 * float(kernel.max()) / peak_to_noise / noise.std()
    return kernel + xr.DataArray(noise, dims=("half", "electrode", "lag"))


def slow_extent(function, share):
    """Try every interval of a function of the lag, on a grid of half a millisecond."""
    lags = np.arange(-0.2, 1, 0.0005)
    reached = np.cumsum(np.abs(function(lags))) / np.abs(function(lags)).sum()
    holds = reached - reached[:, None] >= share
    return (lags - lags[:, None])[holds].min(), lags[np.argmax(reached >= 0.5)]


@pytest.mark.parametrize(("shape", "samples"), [(1, 0.55), (2, 0.12), (3, 0.04), (5, 0.02)])
def test_a_gamma_window_gives_its_own_width_and_center(shape, samples):
    for width in (0.05, 0.123):
        for delay in (0, 0.013, 0.1071):
            found = extent(gamma(width, delay, shape))
            assert_allclose(found.width, width, atol=samples / 100)
            assert_allclose(found.center, delay + gamma_window(width, shape).median(), atol=1e-4)
            assert found.status == Status.OK


@pytest.mark.parametrize("share", [0.5, 0.75, 0.9])
def test_a_signed_kernel_equals_the_slow_search(share):
    def waves(lag):
        return np.exp(-(((lag - 0.1) / 0.04) ** 2)) - 0.6 * np.exp(-(((lag - 0.33) / 0.08) ** 2))

    found = extent(xr.DataArray(waves(LAG), {"lag": LAG}), mass=share)
    assert_allclose([found.width, found.center], slow_extent(waves, share), atol=0.001)


def test_sign_scale_and_direction_do_not_matter():
    kernel, found = gamma(0.1), extent(gamma(0.1))
    xr.testing.assert_allclose(extent((-1e-12 * kernel).astype(np.float32)), found)
    mirrored = extent(kernel.copy(data=kernel.values[::-1]))
    assert_allclose([mirrored.width, 0.8 - mirrored.center], [found.width, found.center])
    assert_allclose(extent(1.0 * kernel.lag.isin([0.1, 0.3])).center, 0.2)


def test_pooling_adds_masses_that_would_cancel():
    bands = xr.concat([gamma(0.1), -gamma(0.1), 2 * gamma(0.1, 0.2), np.nan * gamma(1)], "feature")
    assert extent(bands).status.values.tolist() == [0, 0, 0, Status.NO_DATA]
    xr.testing.assert_allclose(extent(bands, pool="feature"), extent(abs(bands).sum("feature")))
    with pytest.raises(xt.InputError, match="different units"):
        extent(bands.assign_attrs(units="mixed"), pool="feature")


def test_kernels_that_are_cut_off_are_flagged():
    for window in [(0, 0.3), (0.1, 1)]:
        found = extent(gamma(0.2), window=window)
        assert found.status == Status.LAGS_MISS_WINDOW
        assert found.width < 0.2
    assert extent(gamma(0.2, -0.3)).status == Status.LAGS_MISS_WINDOW
    assert extent(gamma(0.1, 0, 1), window=(0, 1)).status == Status.OK
    assert extent(gamma(0.05), window=(0.01, 1)).status == Status.OK


def test_bad_channels_are_flagged_alone():
    good = gamma(0.1)
    kernels = {
        Status.OK: good.where((good.lag >= 0) & (good.lag < 0.7)),
        Status.NO_DATA: good * np.nan,
        Status.FLAT: good * 0,
        Status.INFINITE: good.where(good.lag != 0, np.inf),
        Status.TOO_FEW_VALUES: good.where(good.lag != 0.1),
        Status.FASTER_THAN_SAMPLING: 1.0 * (good.lag == 0.1),
    }
    found = extent(xr.concat(list(kernels.values()), "electrode"))
    assert found.status.values.tolist() == list(kernels)
    assert_allclose(found.width[:5], [0.1, *[np.nan] * 4], atol=3e-4)
    bins = binned_kernel()
    bins[0] *= 1e-14
    assert (extent(bins).status[0] == Status.FLAT).all()
    assert (extent(bins, pool="feature").status == Status.OK).all()


@pytest.mark.parametrize("smooth", [0, 2])
def test_replicates_remove_the_noise_floor(smooth):
    halves = noisy(gamma(0.2), 15, smooth=smooth)
    plain, shared = extent(halves.mean("half")), extent(halves, replicates="half")
    assert plain.width.median() > 0.26
    assert (plain.status == Status.LAGS_MISS_WINDOW).mean() > 0.7
    assert_allclose(shared.width.median(), 0.2, rtol=0.08)
    assert_allclose(shared.center.median(), 0.02 + gamma_window(0.2, 3).median(), rtol=0.03)
    assert (shared.status == Status.OK).mean() > 0.85


def test_replicates_that_share_nothing_are_unreliable():
    halves = noisy(gamma(0.2), 1e-3, smooth=2)
    assert (extent(halves, replicates="half").status == Status.UNRELIABLE).all()
    halves[{"half": 0}] = np.nan
    assert (extent(halves, replicates="half").status == Status.TOO_FEW_REPETITIONS).all()
    twice = gamma(0.1).expand_dims(half=2)
    xr.testing.assert_allclose(extent(twice, replicates="half"), extent(gamma(0.1)))


def test_a_fitted_model_lazily_and_by_accessor():
    rng = np.random.default_rng(0)
    stimulus = xr.DataArray(rng.normal(size=4000), {"time": np.arange(4000) / 100})
    clean = stimulus.copy(data=np.convolve(stimulus, gamma(0.1).values[20:])[:4000])
    noise = xr.DataArray(rng.normal(size=(2, 3, 4000)), dims=("half", "electrode", "time"))
    model = (clean + 0.1 * noise).trf.ridge(stimulus, lags=(0, 0.6), alpha=1)
    found = model.trf.extent(replicates="half")
    assert_allclose(found.width, 0.1, rtol=0.1)
    assert json.loads(found.parameters)["input"]["method"] == "trf.ridge"
    lazy = model.kernel.chunk(lag=7, half=1, electrode=2).trf.extent(replicates="half")
    assert lazy.width.chunks is not None
    xr.testing.assert_equal(lazy.compute(), found)


def test_a_model_passes_on_its_scores_and_doubts():
    kernel = gamma(0.1) * xr.DataArray([1, 1, np.nan], dims="electrode")
    status = [Status.OK, Status.ALPHA_AT_EDGE, Status.FLAT]
    score = (("trial", "electrode"), [[0.1, 0.2, np.nan], [0.3, np.nan, np.nan]])
    model = xr.Dataset({"kernel": kernel, "status": ("electrode", status), "score": score})
    for found in (extent(model), extent(model.chunk(1)).compute()):
        assert found.status.values.tolist() == status
        assert_allclose(found.score, [0.2, 0.2, np.nan])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass": 75}, "between 0 and 1"),
        ({"window": (0, 500)}, "reaches past"),
        ({"window": (0, 0.01)}, "three or more"),
        ({"pool": "lag"}, "different dims"),
        ({"pool": "feature"}, "feature"),
        ({"replicates": "half"}, "two or more"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xt.InputError, match=message):
        extent(gamma(0.1).expand_dims(half=1), **options)
