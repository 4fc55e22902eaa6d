"""Whole analyses, on the real EEG of one listener and on a simulated one."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.trf import cocktail

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def party(shared):
    return cocktail.read(shared("data/cocktail-eeg"))


def test_the_attended_envelope_predicts_the_eeg(party):
    eeg, attended, ignored = party
    assert eeg.trf.ridge(attended, (0, 0.4)).score.mean() >= 0.03
    assert abs(eeg.trf.ridge(ignored, (0, 0.4)).score.mean()) < 0.01


def test_the_decoder_picks_the_attended_talker(party):
    # The EEG has nothing above 10 Hz, so a quarter of the rate will do, and is far quicker.
    eeg, attended, ignored = (data.prep.resample(32) for data in party)
    for trial in cocktail.TRIALS:
        rest = [side.drop_sel(trial=trial) for side in (eeg, attended)]
        decoder = xt.trf.decoder(*rest, (0, 0.25), nested=False)
        heard, unheard = (
            decoder.trf.score(eeg.sel(trial=trial), talker.sel(trial=trial))
            for talker in (attended, ignored)
        )
        assert heard > unheard


def test_nothing_leaks_through_bins_or_scaling():
    coords, scores = {"trial": np.arange(5), "time": np.arange(400) / 100}, []
    for rng in map(np.random.default_rng, range(4)):
        bins = xr.DataArray(10 ** rng.uniform(-2, 0, (5, 400)), coords).sound.amplitude_bins()
        noise = xr.DataArray(rng.normal(size=(5, 400, 1000)), coords, (*coords, "electrode"))
        scores.append(noise.prep.zscore().trf.ridge(bins, (0, 0.05)).score.mean("trial"))
    assert abs(np.mean(scores)) < 3 * np.std(scores) / np.sqrt(np.size(scores))
