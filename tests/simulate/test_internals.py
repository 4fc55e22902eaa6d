"""The gamma carrier before its envelope is taken, and a plan's summaries of given draws."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xtimescale as xt
from tests.streams import stream
from xtimescale.simulate import add_noise
from xtimescale.simulate.carrier import raw_signals
from xtimescale.simulate.planning import CELL, summaries


def test_the_front_end_equals_band_envelope():
    audio = xt.simulate.sounds(6, duration=10, rate=1000).rename(source="sequence")
    clean = xt.simulate.clean_responses(audio, width=[0.05, 0.1], center=0.1, times=(-1, 13))
    response = add_noise(clean[0], noise="gamma", reliability=0)
    with pytest.warns(xt.DataWarning, match="'e1' vary too little"):
        quiet = add_noise(clean[0], noise="gamma", reliability=1)
    assert 0.3 < quiet.true_reliability < 0.9
    streams = [stream(0, "simulate.responses", "e1", label) for label in clean.sequence.values]
    raws = raw_signals(clean[0].values, 100, 50, 4, streams)
    for raw, actual in zip(raws, (quiet, response), strict=True):
        recording = xr.DataArray(raw, {"time": np.arange(raw.shape[-1]) / 512 - 1.5}, actual.dims)
        expected = recording.prep.band_envelope().sel(time=actual.time, method="nearest")
        assert_allclose(actual / actual.mean(), expected / expected.mean(), atol=0.01)


def test_the_carrier_falls_by_75_db_per_octave():
    carrier, noise = raw_signals(np.ones((1, 2000)), 100, 0, 40, [stream(0)])
    frequency = np.fft.rfftfreq(carrier.shape[-1], 1 / 512)

    def level(raw, at):
        return 10 * np.log10(np.mean(abs(np.fft.rfft(raw)[..., abs(frequency - at) < 0.3]) ** 2))

    levels = [level(carrier, at) - level(carrier, 100) for at in (35, 71, 139, 140 * 2**0.5)]
    assert_allclose(levels, [-75, 0, 0, -37.5], atol=1.5)
    assert level(noise, 2) == pytest.approx(level(noise, 250), abs=1.5)


def summarised(ratios, status=0):
    ratios = xr.DataArray(np.reshape(ratios, (1, 1, 1, 1, *ratios.shape)), dims=(*CELL, "draw"))
    draws = {"width_ratio": ratios, "center_ratio": ratios, "status": xr.ones_like(ratios) * status}
    return xr.Dataset(summaries(xr.Dataset(draws))).squeeze()


def test_failures_count_against_the_error_and_not_in_the_bias():
    found = summarised(np.array([[0.9, 0.8, 1.3, np.nan, np.nan]]), np.array([0, 7, 0, 6, 6]))
    names = ["width_error", "width_error_low", "width_error_high", "width_bias"]
    assert_allclose(found[names].to_dataarray(), [0.3, 0.1, np.inf, -0.1])
    assert (found.share_failed, found.share_flagged) == (0.4, 0.2)


@pytest.mark.parametrize("n_draws", [5, 12, 30, 200])
def test_the_interval_covers_the_true_median(n_draws):
    found = summarised(np.random.default_rng(0).normal(1, 0.1, (3000, n_draws)))
    truth = 0.1 * stats.norm.ppf(0.75)
    covered = (found.width_error_low < truth) & (truth < found.width_error_high)
    assert 0.885 < covered.mean() < 0.97
