"""Joining the runs of a subject."""

import mne
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.marks.recordings import assert_same, noise, raw_of


def raws():
    first = raw_of(noise(5), marks=[(1, 0, "low"), (2, 0.5, "BAD_a", ["A2"])])
    second = raw_of(noise(6, seed=1), marks=[(3, 0, "high"), (4, 0.25, "BAD_b", ["A3"])])
    return [first.crop(0.5), second.crop(2)]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_result_is_that_of_joining_in_mne(lazy, no_compute, tmp_path):
    runs = [xt.from_mne(raw, chunks={"time": 333} if lazy else None) for raw in raws()]
    with no_compute():
        joined = xt.join_runs({"one": runs[0], "two": runs[1].T.isel(electrode=[3, 1, 2, 0])})
    wanted = xt.from_mne(mne.concatenate_raws(raws(), verbose="error"))
    xr.testing.assert_equal(joined, wanted)
    events = xt.annotations(joined)
    assert events.label.tolist() == ["low", "BAD_a", "EDGE boundary", "high", "BAD_b"]
    assert events.onset.tolist() == [1, 2, 5, 6, 7]
    assert events.run.tolist() == ["one", "one", "two", "two", "two"]
    assert events.electrodes.tolist() == ["", "A2", "", "", "A3"]
    assert joined.prep.zscore().isnull().sum("time").values.tolist() == [0, 100, 50, 0]
    xt.save(joined, tmp_path / "joined.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "joined.zarr"), wanted)
    assert {5.0} == {
        mark["onset"] for mark in xt.to_mne(joined).annotations if "EDGE" in mark["description"]
    }


def test_the_parts_of_one_recording_have_no_join():
    whole = xt.from_mne(raw_of(noise(), marks=[(3, 0, "low"), (15, 0, "high")]))
    joined = xt.join_runs([whole[:, :1500], whole[:, 1500:]], continuous=True)
    xr.testing.assert_equal(joined, whole)
    assert xt.annotations(joined).equals(xt.annotations(whole))


def test_a_channel_is_missing_where_it_is_absent_or_bad():
    first, second = raw_of(noise(5)), raw_of(noise(5, seed=1)).drop_channels("A1")
    first.info["bads"], second.info["bads"] = ["A2", "A3"], ["A3"]
    joined = xt.join_runs([xt.from_mne(second), xt.from_mne(first)])
    assert joined.electrode.values.tolist() == ["A2", "A3", "A4", "A1"]
    assert joined.bad.values.tolist() == [False, True, False, False]
    assert joined.channel_type.values.tolist() == ["seeg"] * 4
    assert joined.isnull().values[:, [0, -1]].tolist() == [[0, 1], [0, 0], [0, 0], [1, 0]]
    assert_same(joined.sel(electrode="A1")[1000:], noise(5)[0])


def test_plain_arrays_join_too():
    run = xr.DataArray([1, 2, 3], {"time": [0.0, 0.01, 0.02]})
    joined = xt.join_runs([run, run])
    assert joined.values.tolist() == [1, 2, 3] * 2
    assert joined.recording_part.values.tolist() == [0, 0, 0, 1, 1, 1]
    channels = xt.join_runs([run.expand_dims(electrode=2)] * 2)
    assert channels.shape == (2, 6)
    with pytest.raises(xt.InputError, match="unequal numbers"):
        xt.join_runs([run.expand_dims(electrode=2), run.expand_dims(electrode=3)])


def test_filters_applied_to_each_run_are_remembered():
    runs = [xt.from_mne(raw_of(noise(seed=seed))).prep.bandpass((2, 30)) for seed in (0, 1)]
    assert '"band": [2.0, 30.0]' in xt.join_runs(runs).parameters
    with pytest.warns(xt.DataWarning, match="Run 1 was processed by.*prep.notch"):
        xt.join_runs([runs[0], runs[1].prep.notch(50)])


def test_positions_that_differ_are_questioned():
    run = xt.from_mne(raw_of(noise(5)))
    moved = [run.assign_coords(x=run.x.copy(data=np.full(4, x))) for x in (np.nan, 0.01, 0.02)]
    assert xt.join_runs(moved[:2]).x.values.tolist() == [0.01] * 4
    with pytest.warns(xt.DataWarning, match="differ in the coordinates 'x'"):
        xt.join_runs(moved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: run.prep.resample(100), "sampled at 100 Hz"),
        (lambda run: run.assign_attrs(units="uV"), "is in 'uV'"),
        (
            lambda run: run.assign_coords(channel_type=run.channel_type + "x"),
            "channel_type of 'A1'",
        ),
        (lambda run: run.drop_vars("electrode"), "no plain names"),
        (lambda run: run[0], "Select the same"),
        (lambda run: run.prep.fixed_epochs(), "cut around events"),
        (lambda run: run.values, "a DataArray is needed"),
    ],
)
def test_runs_that_do_not_belong_together_are_refused(change, message):
    run = xt.from_mne(raw_of(noise(5)))
    with pytest.raises(xt.InputError, match=message):
        xt.join_runs([run, change(run)])


def test_anything_but_several_runs_is_refused():
    with pytest.raises(xt.InputError, match="no runs"):
        xt.join_runs([])
    with pytest.raises(xt.InputError, match="a list of recordings"):
        xt.join_runs(xt.from_mne(raw_of(noise(5))))
