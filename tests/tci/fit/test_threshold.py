import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.tci.networks.known import framed, stimuli

DURATIONS = [0.02, 0.04, 0.1, 0.2, 0.8]


def curves(peaks, profile=(0.2, 0.6, 1, 0.5, 0.1), ceiling=1.0):
    coords = {"segment_duration": DURATIONS, "lag": np.arange(5) / 10}
    values = np.multiply.outer(peaks, profile)
    curve = xr.DataArray(values, coords, ("unit", "segment_duration", "lag"))
    return xr.Dataset(
        {
            "cross_context": curve,
            "noise_ceiling": 0 * curve + ceiling,
            "ceiling_error": 0 * curve,
            "n_segments": ("segment_duration", [50, 40, 30, 20, 10]),
        }
    )


@pytest.mark.parametrize(("threshold", "smoothing"), [(0.75, 0.15), (0.5, 0)])
def test_equals_a_search_over_finely_spaced_durations(threshold, smoothing, no_compute):
    peaks = np.random.default_rng(0).uniform(0.1, 1, (60, 5))
    fine, expected = np.geomspace(0.02, 0.8, 20_000), []
    for row in peaks:
        before, after = np.r_[row[0], row[:-1]], np.r_[row[1:], row[-1]]
        row = (1 - 2 * smoothing) * row + smoothing * (before + after)
        above = fine[np.interp(np.log(fine), np.log(DURATIONS), row) >= threshold]
        expected.append(above[0] if above.size else np.nan)
    shuffled = curves(peaks).isel(segment_duration=[3, 0, 4, 1, 2])
    with no_compute():
        lazy = shuffled.chunk(unit=7, lag=2).tci.threshold_width(
            threshold=threshold, smoothing=smoothing
        )
    np.testing.assert_allclose(lazy.width, expected, rtol=3e-4)
    np.testing.assert_allclose(lazy.peak_correlation.sel(segment_duration=DURATIONS), peaks)


def test_statuses():
    nan = np.nan
    rows = {
        "OK": ([0.1, 0.5, nan, 1, 1], np.sqrt(0.04 * 0.2)),
        "WIDTH_AT_EDGE": ([0.8, 0.9, 1, 1, 1], 0.02),
        "NO_CROSSING": ([0.1, 0.2, 0.3, 0.4, 0.7], nan),
        "NO_DATA": ([nan] * 5, nan),
        "TOO_FEW_SEQUENCES": ([nan, nan, 0.9, nan, nan], nan),
    }
    peaks, widths = zip(*rows.values(), strict=True)
    found = curves(peaks).tci.threshold_width(smoothing=0)
    assert [xt.Status(status).name for status in found.status.values] == list(rows)
    np.testing.assert_allclose(found.width, widths)

    rising = curves(peaks, profile=(0, 0.2, 0.4, 0.7, 1)).tci.threshold_width()
    assert (rising.status[[0, 2]] == xt.Status.LAGS_MISS_WINDOW).all()
    assert curves(peaks, profile=(0, 0.5, 1, 1, 1)).tci.threshold_width().status[0] == xt.Status.OK
    noisy = curves(peaks[:1], ceiling=0.8).tci.threshold_width()
    assert noisy.status == xt.Status.NO_USABLE_CEILING
    assert noisy.width.isnull().all()


@pytest.mark.slow
def test_a_boxcar_on_white_noise_crosses_at_that_share_of_its_length():
    audio, design = stimuli((0.01, 0.015, 0.02, 0.025, 0.03, 0.04, 0.05), 10.0)
    response = xt.tci.run_model(framed(80, 20), audio, rate=100, offset=0.02, oversample=2)
    # One lag lies on the plateau of each duration. The greatest of several would be too high.
    cc = response.tci.cross_context(
        design, lags=(-0.03, 0.07), lag_step=0.05, contexts="random", noise_free=True
    )
    for threshold in (0.5, 0.75):
        found = cc.tci.threshold_width(threshold=threshold, smoothing=0)
        np.testing.assert_allclose(found.width, threshold * 0.04, rtol=0.07)
    exact = np.isclose(found.peak_correlation, 1)
    assert (exact == (found.segment_duration.values >= 0.04)).all()


def test_bad_options_are_refused():
    cc = curves([[0.1, 0.5, 0.7, 1, 1]])
    for name, value in [("threshold", 75), ("threshold", 0), ("smoothing", 0.5)]:
        with pytest.raises(xt.InputError, match=name):
            cc.tci.threshold_width(**{name: value})
    with pytest.raises(xt.InputError, match="two or more"):
        cc.isel(segment_duration=[0]).tci.threshold_width()
