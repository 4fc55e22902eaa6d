import mne
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests import patch_points
from tests._core.execution.test_passes import Source
from tests.prep.events.recordings import channel, noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import pulses

TIME = np.arange(10_000) / 1000
ONSETS = np.array([1.0003, 4.2507, 7.5])


def analog(onsets=ONSETS, width=0.01):
    edges = TIME - np.reshape(onsets, (-1, 1))
    clean = (expit(edges / 0.001) - expit((edges - width) / 0.001)).sum(axis=0)
    return clean + np.random.default_rng(0).normal(0, 0.002, TIME.size)


@pytest.mark.parametrize("gain", [1e-3, -200])
def test_trains_of_either_polarity_are_timed_between_samples(gain):
    trains = analog(ONSETS[:, None] + [0, 0.05, 0.1], width=0.02)
    trigger = channel(gain * (trains + 7), start=2)
    events = pulses(trigger)
    np.testing.assert_allclose(events["onset"], ONSETS + 2, atol=1e-4)
    assert events["n_pulses"].tolist() == [3, 3, 3]
    assert len(pulses(trigger, min_gap=0.01)) == 9
    np.testing.assert_allclose(pulses(trigger, threshold=7.5 * gain), events, atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_rebound_of_an_ac_coupled_pulse_is_no_event(sign):
    events = pulses(channel(sign * (analog() - 1.1 * analog(ONSETS + 0.5))))
    np.testing.assert_allclose(events["onset"], ONSETS, atol=1e-4)


def test_pulses_that_fill_most_of_the_time_need_their_polarity():
    gate = channel(analog(width=2.2))
    with pytest.warns(DataWarning, match="pass polarity"):
        pulses(gate)
    np.testing.assert_allclose(pulses(gate, polarity="positive")["onset"], ONSETS, atol=1e-4)


def test_an_artefact_that_hides_the_pulses_is_reported():
    values = analog()
    values[9000] = 3
    with pytest.warns(DataWarning, match="3 pulses reach"):
        pulses(channel(values))


def test_codes_equal_mne():
    values = np.zeros(3000)
    values[100:110], values[110:120], values[150], values[200], values[2999] = 5, 2, 2, 2, 7
    raw = mne.io.RawArray([values], mne.create_info(["s"], 1000, "stim"), verbose="error")
    theirs = mne.find_events(raw, "s", consecutive=True, shortest_event=1, verbose="error")
    ours = pulses(channel(values))
    np.testing.assert_array_equal(ours["onset"], theirs[:, 0] / 1000)
    np.testing.assert_array_equal(ours["label"], theirs[:, 2])
    np.testing.assert_array_equal(pulses(channel(values + 65280))["onset"], ours["onset"])


def test_a_digital_line_that_rests_high():
    values = np.full(1000, 5, dtype=np.int16)
    values[300:320] = 0
    assert pulses(channel(values))["onset"].tolist() == [0.3]


@pytest.mark.parametrize("height", [1, 0.5])
def test_a_pulse_that_starts_in_a_gap_is_not_timed(height):
    values = np.zeros(2000)
    values[500:600], values[1500:1600], values[400:550] = height, height, np.nan
    with pytest.warns(DataWarning, match="1 pulses are already on"):
        assert pulses(channel(values))["onset"].tolist() == [1.5]


@pytest.mark.parametrize("height", [1, 0.5])
def test_block_edges_and_memory(height):
    block = patch_points.TRIGGER_BLOCK.value
    values = np.zeros((1, 8 * block))
    starts = np.arange(1, 6) * block + np.arange(-2, 3)
    values[0, starts] = values[0, starts + 1] = height
    source = Source(values)
    np.testing.assert_array_equal(pulses(source.lazy(20_000))["onset"], starts / 100)
    assert source.most_alive < 27


def test_on_worker_processes(client):
    trigger = channel(analog())
    pd.testing.assert_frame_equal(pulses(trigger.chunk(time=999)), pulses(trigger))


@pytest.mark.parametrize(
    ("trigger", "options", "message"),
    [
        (noise(), {}, "one channel"),
        (noise()[0], {}, "No pulses stand out"),
        (channel(np.zeros(9)), {}, "0 throughout"),
        (channel(np.full(9, np.nan)), {}, "all NaN"),
        (channel(analog()), {"threshold": 5}, "never crosses"),
        (channel(analog()), {"codes": True}, "whole numbers"),
    ],
)
def test_refusals(trigger, options, message):
    with pytest.raises(InputError, match=message):
        pulses(trigger, **options)
