import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests._core.execution.test_passes import Source
from tests.prep.events.recordings import channel, check_conventions, noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import notch, sequences

EVENTS = pd.DataFrame({"onset": [21.0, 2.005, 11.3337], "sequence": ["s10", "s10", "s2"]})


@pytest.mark.parametrize(("frequency", "error"), [(5, 1e-6), (15, 1e-3), (25, 0.025)])
def test_reads_between_samples_with_little_blur(frequency, error):
    def wave(time):
        return np.cos(2 * np.pi * frequency * time + 1)

    cut = sequences(channel(wave(1 + np.arange(3000) / 100), 100, 1), EVENTS, window=(-0.5, 3))
    assert cut["sequence"].values.tolist() == ["s2", "s10"]
    np.testing.assert_array_equal(cut["onset"], [[11.3337, np.nan], [2.005, 21.0]])
    np.testing.assert_allclose(cut, wave(cut["onset"] + cut["time"]), atol=error)


def test_a_gap_does_not_spread():
    data = noise()
    data[0, [300, 2200]] = np.nan
    cut = sequences(data, EVENTS, window=(-0.5, 3)).sel(sequence="s10")
    assert cut.isnull().sum("time").values.tolist() == [[2, 1], [0, 0], [0, 0]]
    np.testing.assert_array_equal(cut[:, 1], data[:, 2050:2401])


def test_repetitions_from_a_column():
    cut = sequences(noise(), EVENTS.assign(repetition=[1, 4, 4]), window=(0, 1))
    assert cut["repetition"].values.tolist() == [1, 4]
    np.testing.assert_array_equal(cut["onset"], [[np.nan, 11.3337], [21.0, 2.005]])


def test_other_presentations_are_masked():
    events = pd.DataFrame({"onset": [5.0, 7.2], "sequence": ["a", "b"], "duration": 2.0})
    cut = sequences(noise(), events).isel(electrode=0, repetition=0)
    spans = [row.dropna("time")["time"].values[[0, -1]].tolist() for row in cut]
    assert spans == [[-0.5, 2.19], [-0.2, 5.0]]
    assert sequences(noise(), events, overlap="keep").notnull().all()
    with pytest.warns(DataWarning, match="row 0 after 1 s"):
        sequences(noise(), events.assign(onset=[5.0, 6.0]))


def test_conventions(no_compute, tmp_path):
    assert sequences(noise(), EVENTS, window=(0, 1)).dims[1:] == ("sequence", "repetition", "time")
    check_conventions(
        lambda data: sequences(data, EVENTS, window=(-3, 10)), noise(), no_compute, tmp_path
    )


def shuffled(count):
    played = np.random.default_rng(0).permutation(count) % 7
    return pd.DataFrame({"onset": 0.5 + 1.3 * np.arange(count), "sequence": played})


def test_one_presentation_reads_only_its_chunks():
    source = Source(noise().values)
    cut = sequences(source.lazy(100), shuffled(21), window=(0, 1))
    cut.isel(sequence=3, repetition=2).compute()
    assert source.reads <= 3


@pytest.mark.slow
def test_joining_a_filtered_recording_holds_little_of_it():
    source = Source(noise(size=16_000).values)
    filtered = notch(source.lazy(100), 25, bandwidth=20)
    cut = sequences(filtered, shuffled(120), window=(0, 1))
    joined = cut.chunk(sequence=-1, repetition=-1).compute(num_workers=2)
    assert source.most_alive < 15
    xr.testing.assert_allclose(joined, sequences(filtered.compute(), shuffled(120), window=(0, 1)))


def test_on_worker_processes(client):
    lazy, eager = (sequences(x, EVENTS, window=(-1, 4)) for x in (noise().chunk(time=333), noise()))
    xr.testing.assert_identical(lazy.compute(), eager)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (EVENTS, "window is needed"),
        (EVENTS.drop(columns="sequence"), "sequence"),
        (EVENTS.assign(sequence=["a", None, "b"]), "row 1 has no sequence"),
        (EVENTS.assign(duration=1, onset=[1, 5, 5]), "onset of an earlier row"),
        (EVENTS.assign(duration=1, repetition=1), "repetition of an earlier row"),
        (EVENTS.assign(duration=1, repetition=[1, 2, 0.5]), "whole number"),
    ],
)
def test_refusals(events, message):
    with pytest.raises(InputError, match=message):
        sequences(noise(), events)
