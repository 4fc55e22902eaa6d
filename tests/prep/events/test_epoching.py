import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests._core.execution.test_passes import Source
from tests.prep.events.recordings import check_conventions, noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import epochs, fixed_epochs


def as_raw(data, rate, types="eeg"):
    info = mne.create_info(list(data["electrode"].values), rate, types)
    first = round(float(data["time"][0]) * rate)
    return mne.io.RawArray(data.values, info, first_samp=first, verbose="error")


@pytest.mark.parametrize("baseline", [None, (-0.2, 0), (None, 0.05)])
def test_equals_mne(baseline):
    types = ["eeg", "eeg", "stim"]
    data = noise(rate=256, start=2).assign_coords(channel_type=("electrode", types))
    onsets = np.array([3.0, 4.1234, 7.777, 12.5])
    events = np.column_stack([np.round(onsets * 256), [0] * 4, [1] * 4]).astype(int)
    theirs = mne.Epochs(
        as_raw(data, 256, types), events, None, -0.3, 0.7, baseline, preload=True, verbose="error"
    )
    ours = epochs(data, onsets, window=(-0.3, 0.7), baseline=baseline)
    assert ours.dims == ("trial", "electrode", "time")
    np.testing.assert_allclose(ours, theirs.get_data(), atol=1e-12)
    np.testing.assert_array_equal(ours["time"], theirs.times)


def test_fixed_epochs_equal_mne():
    data = noise(size=1030, start=2)
    theirs = mne.make_fixed_length_epochs(
        as_raw(data, 100), 2, preload=True, overlap=0.5, verbose="error"
    )
    ours = fixed_epochs(data, epoch_length=2, step=1.5)
    np.testing.assert_array_equal(ours, theirs.get_data())
    np.testing.assert_allclose(ours["onset"], theirs.events[:, 0] / 100)


def test_what_runs_off_is_nan_and_flagged():
    data = (100 * noise()).astype(np.int16)
    with pytest.warns(DataWarning, match="1 of 4 events are all NaN"):
        cut = epochs(data, [29.0, 0.5, 10.0, 99.0])
    assert cut["epoch_status"].values.tolist() == [1, 1, 0, 1]
    assert cut.isel(electrode=0).count("time").values.tolist() == [200, 251, 301, 0]
    np.testing.assert_array_equal(cut[1, :, 50:], data[:, :251])


def test_a_gap_stays_where_it_is_under_a_baseline():
    data = noise()
    data[0, 950:960] = np.nan
    cut = epochs(data, [10.0], baseline=(-1, 0))
    assert int(cut.isnull().sum()) == 10
    np.testing.assert_allclose(cut.sel(time=slice(-1, 0)).mean("time"), 0, atol=1e-12)


def test_columns_become_coordinates_that_can_be_saved(tmp_path, no_compute):
    events = pd.DataFrame(
        {
            "Onset": [20.0, 5.0, 0.2],
            "label": ["01", None, "NA"],
            "code": pd.array([1, None, 3], dtype="Int64"),
            "kind": pd.Categorical(["a", "b", "a"]),
            "hit/miss": [True, False, True],
            "x": [7, 8, 9],
            "trial": [11, 12, 13],
        }
    )
    cut = epochs(noise(), events)
    assert cut["label"].values.tolist() == ["01", "", "NA"]
    assert cut["trial"].values.tolist() == [11, 12, 13]
    assert cut["event_x"].values.tolist() == [7, 8, 9]
    assert cut["x"].dims == ("electrode",)
    np.testing.assert_array_equal(cut["code"], [1, np.nan, 3])

    def step(data):
        return epochs(data, events, baseline=(-1, 0), max_amplitude=6.5)

    check_conventions(step, noise(), no_compute, tmp_path)


def test_reads_a_table_file(tmp_path):
    (tmp_path / "events.csv").write_text("Onset (s);label\n5,5;01\n9;02\n")
    cut = epochs(noise(), tmp_path / "events.csv")
    np.testing.assert_array_equal(cut, epochs(noise(), [5.5, 9]))
    assert cut["label"].values.tolist() == ["01", "02"]


@pytest.mark.parametrize("span", [True, (-0.3, 0.2), (0.4, 0.9), (-0.9, -0.3)])
def test_overlap_equals_a_check_of_every_pair(span):
    rng = np.random.default_rng(0)
    onsets, lengths = rng.uniform(2, 28, 30), rng.uniform(0, 0.5, 30)
    start, stop = (-0.5, 0.5) if span is True else span
    touches = (onsets <= onsets[:, None] + stop) & (onsets + lengths >= onsets[:, None] + start)
    crowded = (touches & ~np.eye(30, dtype=bool)).any(axis=1)
    events = pd.DataFrame({"onset": onsets, "duration": lengths})
    cut = epochs(noise(), events, window=(-0.5, 0.5), reject_overlap=span)
    assert 0 < crowded.sum() < 30
    np.testing.assert_array_equal(cut["epoch_status"], 2 * crowded)
    np.testing.assert_array_equal(cut.count(["electrode", "time"]), 303 * ~crowded)


def test_amplitude_is_judged_on_good_voltage_channels():
    data = noise().assign_coords(
        bad=("electrode", [False, True, False]), channel_type=("electrode", ["eeg", "eeg", "stim"])
    )
    data[0, 500], data[1, 1000], data[2, 1500], data[0, 510] = 50, -50, 50, np.nan
    whole = epochs(data, [5, 10, 15], max_amplitude=20)
    assert whole["epoch_status"].values.tolist() == [3, 0, 0]
    assert whole.count(["electrode", "time"]).values.tolist() == [0, 903, 903]
    single = epochs(data, [5, 10, 15], max_amplitude=20, reject_by="electrode")
    assert single["epoch_status"].values.tolist() == [[3, 0, 0], [0, 3, 0], [0, 0, 0]]
    np.testing.assert_array_equal(single.isnull().all("time"), single["epoch_status"] == 3)


def test_reads_only_the_chunks_it_needs():
    source = Source(noise().values)
    cut = epochs(source.lazy(100), [20.5, 3.9, 10.2, 10.3], window=(0, 0.2), reject_overlap=(-1, 1))
    cut.compute()
    assert source.reads == 3


def test_tasks_follow_chunks_and_not_events():
    data, onsets = noise(size=30_000), np.linspace(1, 299, 3000)
    lazy = epochs(data.chunk(time=3000), onsets, window=(-0.1, 0.1))
    assert len(lazy.data.dask) < 60
    xr.testing.assert_identical(lazy.compute(), epochs(data, onsets, window=(-0.1, 0.1)))


def test_on_worker_processes(client):
    options = {"epoch_length": 2, "step": 1, "max_amplitude": 6}
    eager = fixed_epochs(noise(), **options)
    assert set(eager["epoch_status"].values) == {0, 3}
    xr.testing.assert_identical(fixed_epochs(noise().chunk(time=700), **options).compute(), eager)


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        ([], {}, "no events"),
        ([5, np.nan], {}, "row 1 has no finite onset"),
        ([5000, 9000], {}, "must be seconds"),
        (np.ones((4, 3), int), {}, "MNE events"),
        ([5], {"window": (-200, 800)}, "in seconds"),
        ([5], {"baseline": (-2, 0)}, "within the data"),
        ([5], {"reject_overlap": 5}, r"\(start, stop\)"),
        (pd.DataFrame({"onset": [5], "duration": [-1]}), {}, "negative"),
    ],
)
def test_refusals(events, options, message):
    with pytest.raises(InputError, match=message):
        epochs(noise(), events, **options)


@pytest.mark.parametrize("options", [{"epoch_length": 31}, {"epoch_length": 0.001}, {"step": 0}])
def test_refusals_of_fixed_epochs(options):
    with pytest.raises(InputError, match="must be"):
        fixed_epochs(noise(), **options)


@pytest.mark.parametrize("types", [None, ["eeg"] * 3, ["SEEG", "ECG", "TRIG"]])
def test_auxiliary_inputs_reject_no_trial(types):
    data = noise().assign_coords(electrode=["A1", "POL EKG1", "TRIG"])
    if types:
        data = data.assign_coords(channel_type=("electrode", types))
    data[0, 500], data[1, 1000], data[2, 1500] = 50, 50, 50
    assert epochs(data, [5, 10, 15], max_amplitude=20)["epoch_status"].values.tolist() == [3, 0, 0]


def test_each_subject_has_its_own_bad_channels():
    data = noise()
    data[0, 500] = 50
    both = data.expand_dims(subject=["a", "b"]).assign_coords(
        bad=(("subject", "electrode"), np.eye(2, 3) > 0)
    )
    status = epochs(both, [5, 10], max_amplitude=20)["epoch_status"]
    assert status.transpose("subject", "trial").values.tolist() == [[0, 0], [3, 0]]


def test_rejecting_every_epoch_warns():
    with pytest.warns(DataWarning, match="Every epoch exceeds"):
        epochs(noise(), [5, 10], max_amplitude=100e-6)


def test_window_longer_than_the_recording():
    with pytest.raises(InputError, match=r"window=\(-1, 1\) is longer .* lasts 1 s"):
        epochs(noise(size=100), [0.5], window=(-1, 1))


@pytest.mark.parametrize("step", [0.333, 2.5])
def test_steps_between_samples_do_not_drift(step):
    onsets = fixed_epochs(noise(), epoch_length=1, step=step)["onset"].values
    np.testing.assert_allclose(onsets - onsets[0], np.arange(0, 29.001, step), atol=0.00501)
