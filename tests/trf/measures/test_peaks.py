import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import linregress

from tests.trf.measures.kernels import BINS, N1_LATENCY, binned_kernel, bump, stacked_kernel
from xtimescale import Status
from xtimescale.trf import peak_trend, peaks


def test_peaks_are_the_extremes_of_the_papers_windows():
    kernel = binned_kernel(noise=0.3)
    found = peaks(kernel)
    early, late = kernel.sel(lag=slice(0, 0.13)), kernel.sel(lag=slice(0.07, 0.21))
    assert_array_equal(found.p1_latency, early.idxmax("lag"))
    assert_array_equal(found.n1_latency, late.idxmin("lag"))
    assert_array_equal(found.n1_amplitude, late.min("lag"))
    assert_array_equal(found.p1_n1_amplitude, early.max("lag") - late.min("lag"))
    assert (found.p1_amplitude.units, found.p1_latency.units) == ("V", "s")
    assert_array_equal(found.level, kernel.level)


def test_interpolation_finds_peaks_between_samples():
    kernel = binned_kernel().sel(electrode="Fz")
    assert abs(peaks(kernel).n1_latency - N1_LATENCY).max() > 3e-3
    found = peaks(kernel, interpolate=True)
    assert_allclose(found.n1_latency, N1_LATENCY, atol=2e-4)
    assert_allclose(found.n1_amplitude, -BINS, rtol=5e-3)
    parabola = peaks(3 - 500 * (kernel.lag - 0.0512) ** 2, interpolate=True)
    assert_allclose([parabola.p1_latency, parabola.p1_amplitude], [0.0512, 3])


@pytest.mark.parametrize("interpolate", [False, True])
def test_doubtful_and_missing_peaks_are_flagged_one_by_one(interpolate):
    good = bump(0.04) - bump(0.12)
    cases = [
        (good, Status.OK),
        (bump(0.04) - bump(0.23), Status.PEAK_AT_EDGE),
        (bump(-0.01) + 0.1, Status.NO_PEAK),
        (0 * good, Status.FLAT),
        (np.nan * good, Status.NO_DATA),
        (good.where(good.lag < 0.3, np.inf), Status.INFINITE),
    ]
    found = peaks(xr.concat([case for case, _ in cases], "electrode"), interpolate=interpolate)
    assert found.status.values.tolist() == [status for _, status in cases]
    assert found.p1_status[:3].values.tolist() == [Status.OK, Status.OK, Status.PEAK_AT_EDGE]
    assert found.n1_latency[1] == 26 / 128
    assert found.p1_n1_amplitude.notnull().values.tolist() == [True] * 2 + [False] * 4


def test_the_end_of_a_channels_own_lags_is_an_edge():
    kernel = bump(0.04) - bump(0.16)
    used = kernel.lag < 0.15
    model = xr.Dataset({"kernel": kernel.where(used, 0), "lag_used": used})
    assert peaks(model).n1_status == Status.PEAK_AT_EDGE


@pytest.mark.parametrize("measure", ["n1_latency", "p1_amplitude", "p1_n1_amplitude"])
def test_trends_equal_scipys_in_any_order_of_bins(measure):
    found = peaks(binned_kernel(noise=0.05), interpolate=True)
    trend = peak_trend(found.isel(feature=[3, 0, 5, 1, 4, 2]), measure=measure).sel(electrode="C3")
    line = linregress(BINS, found[measure].sel(electrode="C3"))
    assert_allclose(
        [trend.slope, trend.slope_std_error, trend.intercept, trend.r_squared, trend.p_value],
        [line.slope, line.stderr, line.intercept, line.rvalue**2, line.pvalue],
    )
    assert trend.slope.units == found[measure].units


@pytest.mark.parametrize("empty", [0.0, np.nan, 1e-15])
def test_an_empty_bin_is_left_out_and_the_others_keep_their_numbers(empty):
    kernel = binned_kernel()
    kernel[1] = empty * kernel[5]
    trend = peak_trend(peaks(kernel, interpolate=True))
    assert_allclose(trend.slope, -0.011, atol=1e-4)
    assert (trend.n_bins == 5).all()


def test_edges_enter_a_trend_only_on_request():
    found = peaks(binned_kernel(), n1=(0.07, 0.16), interpolate=True)
    assert (peak_trend(found).n_bins == 4).all()
    assert_allclose(peak_trend(found).slope, -0.011, atol=1e-4)
    assert (peak_trend(found, keep_edges=True).n_bins == 6).all()


def test_trends_that_cannot_be_tested_say_why():
    few = peak_trend(binned_kernel()[:2])
    assert few.slope.isnull().all()
    assert (few.status == Status.TOO_FEW_VALUES).all()
    level = peak_trend(binned_kernel(), measure="p1_latency")
    assert (level.slope == 0).all()
    assert level.p_value.isnull().all()
    assert (level.status == Status.FLAT).all()


def test_other_groups_of_features_are_not_mixed_in():
    alone = peak_trend(binned_kernel())
    xr.testing.assert_allclose(peak_trend(stacked_kernel("bins")), alone)
    both = stacked_kernel("bins", "later")
    assert_allclose(peak_trend(both, group="later").intercept, alone.intercept + 1 / 128)
    assert (peaks(both).status == Status.OK).all()
    with pytest.raises(ValueError, match="group='bins'"):
        peak_trend(both)
    with pytest.raises(ValueError, match="'bins', 'later'"):
        peak_trend(both, group="onset")


def test_features_that_are_not_one_series_of_bins_are_refused():
    spectrogram = stacked_kernel("low", "high")[1:].drop_vars("group")
    with pytest.raises(ValueError, match="same bin"):
        peak_trend(spectrogram)
    assert (peak_trend(spectrogram.groupby("bin").mean()).n_bins == 6).all()
    with pytest.raises(ValueError, match="needs the coordinate 'bin'"):
        peak_trend(spectrogram.drop_vars("bin"))
    with pytest.raises(ValueError, match="p1_latency"):
        peak_trend(binned_kernel(), measure="latency")
