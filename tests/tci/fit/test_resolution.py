"""Windows at the limits of what a design, or a unit's few spikes, can tell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xtimescale as xt
from xtimescale import Status

pytestmark = pytest.mark.slow
SHORT = 0.25 / 2 ** np.arange(5)


def stimuli(durations, n=10, duration=1.0, **options):
    sounds = xt.simulate.sounds(n, duration=duration, rate=4000, seed=8)
    return xt.tci.make_stimuli(sounds, segment_durations=durations, **options)


@pytest.mark.parametrize("method", ["published", "efficient"])
def test_a_window_far_shorter_than_the_segments_is_flagged(method):
    audio, design = stimuli([0.125, 0.25, 0.5])
    response = xt.simulate.responses(audio, width=[0.02, 0.15], delay=0.03, reliability=0.7)
    widths = np.geomspace(0.005, 0.5, 30)
    options = {"widths": widths, "delays": np.arange(10) / 100, "lags": (0, 1), "n_null": 0}
    fit = response.tci.estimate(design, method=method, **options)
    assert fit.status.values.tolist() == [Status.UNRESOLVED, Status.OK]


def test_windows_beyond_the_longest_segments_or_the_samples_are_flagged():
    audio, design = stimuli(SHORT[2:])
    response = xt.simulate.responses(audio, width=[0.025, 0.1, 0.35], delay=0.05, reliability=0.9)
    coarse = response.coarsen(time=4).mean()
    widths = np.geomspace(0.01, 1, 30)
    fit = coarse.tci.estimate(design, widths=widths, lags=(0, 1.5), n_null=0)
    assert fit.status.values.tolist() == [Status.UNRESOLVED, Status.OK, Status.UNRESOLVED]


@pytest.mark.parametrize("durations", [SHORT, 2 * SHORT])
def test_no_window_below_the_papers_grid_passes_for_one_on_it(durations):
    audio, design = stimuli(durations)
    widths = np.repeat([0.012, 0.015, 0.02], 4)
    response = xt.simulate.responses(
        audio, width=widths, delay=np.linspace(0, 0.03, 12), model="cochlear", reliability=0.15
    )
    assert (response.tci.estimate(design, lags=(0, 0.6), n_null=0).status != Status.OK).all()


def test_a_unit_without_a_usable_ceiling_gets_its_window_from_the_likelihood():
    audio, design = stimuli(SHORT[:4], n=8, interleave=True)
    clean = xt.simulate.clean_responses(audio, width=[0.06] * 3, delay=0.02, rate=500)
    depths = np.reshape([0.6, 0.17, 0], (3, 1, 1))
    rates = 1 + depths * (clean - clean.mean(["sequence", "time"]))
    spikes, events = xt.simulate.spikes(rates, mean_rate=8, n_repetitions=16, drift=2)
    counts = xt.prep.bin_spikes(spikes, rate=500, events=events)
    options = {"lags": (0, 0.4), "n_null": 0, "interval": 0.9}
    assert (counts.tci.estimate(design, **options).status == Status.NO_USABLE_CEILING).all()
    fit = counts.tci.estimate(design, method="efficient", **options).compute()
    assert fit.status[[0, 2]].values.tolist() == [Status.OK, Status.NO_USABLE_CEILING]
    assert fit.status[1] in (Status.UNRESOLVED, Status.NO_USABLE_CEILING)
    assert_allclose(fit.width[0], 0.06, rtol=0.15)
