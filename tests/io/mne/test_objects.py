"""MNE's objects survive the way out and back, also through stores and selections."""

import datetime
import json

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from xtimescale import annotations, from_mne, to_mne
from xtimescale.prep import bipolar, notch, resample

NAMES = ["A1", "A'2", "Hipp\u203210", "MEG1", "MEG2", "STI"]
DATE = datetime.datetime(2020, 2, 29, 12, 0, 1, 250, tzinfo=datetime.UTC)


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


def simulated_raw(date=DATE, rate=100.0):
    rng = np.random.default_rng(0)
    info = mne.create_info(NAMES, rate, ["eeg", "eeg", "eeg", "mag", "grad", "stim"])
    raw = mne.io.RawArray(rng.normal(size=(6, 1000)) * 1e-5, info, first_samp=50)
    places = dict(zip(NAMES[:3], rng.normal(size=(3, 3)) / 20, strict=True))
    fiducials = {"nasion": [0, 0.1, 0], "lpa": [-0.08, 0, 0], "rpa": [0.08, 0, 0]}
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head", **fiducials))
    for channel in raw.info["chs"][3:5]:
        channel["loc"][:] = rng.normal(size=12)
    raw.info["chs"][3]["coil_type"] = 3022
    raw.info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.04))
    raw.set_eeg_reference(projection=True).set_meas_date(date)
    raw.info["bads"], raw.info["line_freq"] = ["A'2"], 50
    marks = mne.Annotations(
        [0.5, 2.5, 6.0],
        [0, 0.25, 1],
        ["go", "01", "BAD_pop"],
        ch_names=[[], [], ["A1"]],
        extras=[{"level": 3}, {}, {}],
    )
    return raw.set_annotations(marks)


@pytest.fixture
def raw():
    return simulated_raw()


@pytest.fixture
def epochs(raw):
    events = np.array([[60, 0, 1], [201, 0, 2], [402, 7, 1], [603, 0, 2], [804, 0, 1]])
    metadata = pd.DataFrame(
        {
            "word": ["a", "01", np.nan, "NA", "é"],
            "rt": [0.1, np.nan, 0.3, 0.4, 0.5],
            "correct": [True, False, True, True, False],
            "label": pd.Categorical(["x", "y", "x", None, "y"], ["y", "x", "z"], ordered=True),
            "time": pd.array([1, 2, None, 4, 5], dtype="Int64"),
            "tone/left": [1, 2, 3, 4, 5],
            "seen": pd.date_range("2020-01-01", periods=5, tz="Europe/Paris"),
            "maybe": pd.array([True, None, False, True, True], dtype="boolean"),
        }
    )
    ids = {"tone/left": 1, "noise": 2}
    return mne.Epochs(raw, events, ids, -0.2, 0.5, metadata=metadata, decim=2, proj=False)


@pytest.fixture(params=["memory", "zarr", "netcdf", "save.zarr", "save.nc"])
def stored(request, tmp_path):
    def through(data):
        path = tmp_path / request.param
        if request.param == "zarr":
            data.to_zarr(path, consolidated=False)
            return xr.open_dataarray(path, engine="zarr", consolidated=False).load()
        if request.param == "netcdf":
            data.to_netcdf(path)
            return xr.load_dataarray(path)
        if request.param != "memory":
            xt.save(data, path)
            return xt.open(path)
        return data

    return through


def assert_same_info(actual, expected):
    assert mne.utils.object_diff(dict(actual), dict(expected)) == ""


def assert_same_annotations(actual, expected):
    assert_allclose(actual.onset, expected.onset, atol=1e-6)
    assert_allclose(actual.duration, expected.duration, atol=1e-6)
    assert list(actual.description) == list(expected.description)
    assert list(actual.ch_names) == list(expected.ch_names)
    assert list(map(dict, actual.extras)) == list(map(dict, expected.extras))
    assert actual.orig_time == expected.orig_time


def assert_same_raw(actual, expected):
    assert isinstance(actual, mne.io.BaseRaw)
    assert_array_equal(actual.get_data(), expected.get_data())
    assert actual.first_samp == expected.first_samp
    assert_same_info(actual.info, expected.info)
    assert_same_annotations(actual.annotations, expected.annotations)


def assert_same_epochs(actual, expected):
    assert_array_equal(actual.get_data(), expected.get_data())
    assert_allclose(actual.times, expected.times, atol=1e-12)
    assert_array_equal(actual.events, expected.events)
    assert_array_equal(actual.selection, expected.selection)
    assert actual.event_id == expected.event_id
    assert (actual.drop_log, actual.baseline) == (expected.drop_log, expected.baseline)
    pd.testing.assert_frame_equal(actual.metadata, expected.metadata)
    assert_same_info(actual.info, expected.info)
    assert_same_annotations(actual.annotations, expected.annotations)
    assert actual.get_annotations_per_epoch() == expected.get_annotations_per_epoch()


def test_channels_become_coordinates(raw, stored):
    data = stored(from_mne(raw))
    assert data.dims == ("electrode", "time")
    assert data.electrode.values.tolist() == NAMES
    assert data.channel_type.values.tolist() == raw.get_channel_types()
    assert data.bad.values.tolist() == [False, True, False, False, False, False]
    assert data.unit.values.tolist()[2:5] == ["V", "T", "T/m"]
    assert data.units == "mixed"
    assert_array_equal(data.y[:5], [channel["loc"][1] for channel in raw.info["chs"][:5]])
    assert np.isnan(data.x[5])
    assert_same_raw(to_mne(data), raw)


@pytest.mark.parametrize("date", [DATE, None])
@pytest.mark.parametrize("rate", [100.0, 600.614990234375])
def test_cropping_on_either_side_is_the_same(date, rate):
    raw = simulated_raw(date, rate)
    raw.set_annotations(mne.Annotations(np.array([100, 190, 300]) / rate, 20 / rate, list("abc")))
    cropped = raw.copy().crop(200 / rate, 800 / rate)
    assert_same_raw(to_mne(from_mne(cropped)), cropped)
    assert_same_raw(to_mne(from_mne(raw).isel(time=slice(200, 801))), cropped)


@pytest.mark.parametrize("date", [DATE, None])
def test_time_origin_keeps_an_event_on_its_sample(date):
    values = np.zeros((1, 600))
    values[0, 300] = 1
    raw = mne.io.RawArray(values, mne.create_info(1, 100, "eeg")).set_meas_date(date)
    data = from_mne(raw.set_annotations(mne.Annotations(3, 0, "event")).crop(2))
    assert annotations(data).onset.tolist() == [3]
    assert data.sel(time=3).item() == 1
    back = to_mne(data)
    assert mne.events_from_annotations(back)[0][0, 0] == 300
    assert back.get_data()[0, 300 - back.first_samp] == 1


def test_selected_and_renamed_channels_keep_what_is_theirs(raw):
    order = ["MEG1", "Hipp\u203210", "A1"]
    new = ["M", "A1", "B"]
    data = from_mne(raw).sel(electrode=order).assign_coords(electrode=new).T
    back = to_mne(data)
    expected = raw.copy().pick(order).rename_channels(dict(zip(order, new, strict=True)))
    assert mne.utils.object_diff(back.info["chs"], expected.info["chs"]) == ""
    assert_array_equal(back.get_data(), expected.get_data())
    assert back.info["projs"][0]["data"]["col_names"] == ["B", "A'2", "A1"]
    assert back.annotations.ch_names[2] == ("B",)
    assert annotations(data).electrodes.tolist() == ["", "", "B"]
    assert annotations(data.sel(electrode="M")).label.tolist() == ["go", "01"]
    assert to_mne(data.sel(electrode="M")).info["projs"] == []


def test_edited_coordinates_win(raw):
    data = from_mne(raw).isel(electrode=[0, 1, 2], time=slice(None, None, 5))
    data = data.assign_coords(
        bad=("electrode", [True, False, False]),
        channel_type=("electrode", ["eeg", "eeg", "seeg"]),
        x=("electrode", [10, 20, 30], {"units": "mm"}),
    )
    back = to_mne(data)
    assert (back.info["sfreq"], back.info["lowpass"], back.first_samp) == (20, 10, 10)
    assert (back.info["bads"], back.get_channel_types()) == (["A1"], ["eeg", "eeg", "seeg"])
    assert_allclose(back.get_montage().get_positions()["ch_pos"]["A'2"][0], 0.02)
    assert_allclose([point["r"][0] for point in back.info["dig"][3:]], [0.01, 0.02, 0.03])
    assert_same_annotations(back.annotations, raw.annotations)


def test_microvolts_become_volts(raw):
    data = from_mne(raw.pick("eeg"))
    for scaled in (
        (data * 1e6).assign_attrs(units="uV"),
        (data * 1e6).assign_coords(unit="\u00b5V"),
    ):
        assert_allclose(to_mne(scaled).get_data(), raw.get_data())


def test_projectors_do_not_outlive_a_new_reference(raw):
    data = from_mne(raw.pick(NAMES[:3]).rename_channels({"A'2": "A2", NAMES[2]: "A3"}))
    data = data.assign_coords(x=data.x * 0, y=data.y * 0, z=("electrode", [0.01, 0.015, 0.02]))
    assert len(to_mne(notch(data, 20)).info["projs"]) == 1
    back = to_mne(notch(bipolar(data), 20))
    assert (back.info["projs"], back.info["bads"]) == ([], ["A1-A2", "A2-A3"])
    assert back.info["custom_ref_applied"]
    assert back.annotations.ch_names[2] == ("A1-A2",)


@pytest.mark.filterwarnings("ignore:The recording has projectors")
def test_resampled_and_epoched_here_equals_epoched_in_mne(raw):
    data = resample(from_mne(raw.pick(NAMES[:3])), 50)
    ours = to_mne(xt.prep.epochs(data, annotations(data)[:2], window=(-0.2, 0.4)))
    slower = to_mne(data)
    assert_same_annotations(slower.annotations, raw.annotations)
    theirs = mne.Epochs(slower, None, ["go", "01"], -0.2, 0.4, baseline=None, proj=False)
    assert_array_equal(ours.get_data(), theirs.get_data())
    assert ours.events[:, 0].tolist() == [100, 300], "in samples of the original recording"
    assert ours["go"].metadata.level.tolist() == [3]


def test_annotations_follow_a_shift_and_refuse_a_guess(raw):
    data = from_mne(raw)
    moved = data.assign_coords(time=data.time - 0.5)
    assert annotations(moved).onset.tolist() == [0.5, 2.5, 6]
    assert to_mne(moved).annotations.onset.tolist() == [0.5, 2.5, 6]
    lost = moved.isel(time=slice(500))
    with pytest.raises(xt.InputError, match="moved by an unknown amount"):
        annotations(lost)
    with pytest.warns(xt.DataWarning, match="annotations were left out"):
        assert not len(to_mne(lost).annotations)
    with pytest.raises(xt.InputError, match="no attribute 'annotations'"):
        annotations(data.drop_attrs())


def test_a_start_between_samples_is_reported(raw):
    with pytest.warns(xt.DataWarning, match="start at 0.51 s was moved to 0.5 s"):
        to_mne(from_mne(raw).isel(time=slice(1, None, 5)))


def test_nothing_is_shared_and_nobody_is_named(raw):
    raw.info["subject_info"] = {"last_name": "Secret", "birthday": datetime.date(1971, 3, 4)}
    data, before = from_mne(raw), raw.get_data()
    to_mne(data).apply_function(lambda values: -values)
    raw.apply_function(lambda values: abs(values))
    assert_array_equal(data, before)
    assert all(isinstance(value, str | int) for value in data.attrs.values())
    assert "Secret" not in json.dumps(data.attrs)
    assert "1971" not in json.dumps(data.attrs)


def test_plain_arrays_become_objects_that_mne_can_save(tmp_path):
    times = ("time", np.arange(-100, 100, 2), {"units": "ms"})
    data = xr.DataArray(np.ones((100, 2), np.float32), {"time": times}, ("time", "electrode"))
    raw = to_mne(data)
    assert (raw.ch_names, raw.first_samp, raw.info["sfreq"]) == (["0", "1"], -50, 500)
    assert raw.get_channel_types() == ["misc", "misc"]
    raw.save(tmp_path / "plain_raw.fif")
    trials = data.assign_attrs(units="mV").expand_dims(trial=["p", "q", "r"])
    epochs = to_mne(
        trials.assign_coords(label=("trial", list("bab")), onset=("trial", [1.0, 2.5, 4.0]))
    )
    assert epochs.events.tolist() == [[500, 0, 2], [1250, 0, 1], [2000, 0, 2]]
    assert epochs["b"].metadata["trial"].tolist() == ["p", "r"]
    assert (epochs.get_data("eeg") == 1e-3).all()
    epochs.save(tmp_path / "plain-epo.fif")


def test_epochs_round_trip(epochs, stored):
    data = from_mne(epochs)
    assert len(epochs.events) == 5, "the caller's trials were rejected"
    assert data.dims == ("trial", "electrode", "time")
    assert data.onset.values.tolist() == [2.01, 4.02, 8.04]
    assert data.label.values.tolist() == ["noise", "tone/left", "tone/left"]
    assert data.word.values.tolist() == ["01", "", "é"]
    assert data.metadata_label.values.tolist() == ["y", "x", "y"]
    assert_same_epochs(to_mne(stored(data)), epochs.load_data())


def test_selected_trials_equal_mnes_selection(epochs):
    data = from_mne(epochs.load_data())
    back = to_mne(data.isel(trial=[2, 1]).sel(time=slice(0, None)).transpose("time", ...))
    assert_same_epochs(back, epochs[[2, 1]].crop(0))
    assert len(to_mne(data.isel(trial=0))) == 1
    relabelled = to_mne(data.assign_coords(label=("trial", ["a", "a", "b"])))
    assert relabelled["a"].selection.tolist() == [1, 2]
    assert to_mne(data.rename(rt="latency")).metadata["latency"].iloc[1] == 0.3
    assert_allclose(to_mne(data.isel(time=slice(1, None, 2))).times, epochs.times[1::2])


def test_evoked_round_trip(epochs, stored):
    evoked = epochs.load_data().standard_error().shift_time(0.003)
    back = to_mne(stored(from_mne(evoked)))
    assert (back.nave, back.comment, back.kind) == (3, evoked.comment, "standard_error")
    assert_array_equal(back.data, evoked.data)
    assert_allclose(back.times, evoked.times, atol=1e-12)
    assert_same_info(back.info, evoked.info)


def test_an_average_of_trials_is_evoked(epochs):
    mean = from_mne(epochs).mean("trial", keep_attrs=True)
    assert isinstance(to_mne(mean), mne.Evoked)
    assert to_mne(mean.assign_coords(nave=3)).nave == 3
    with pytest.raises(xt.InputError, match="counts from events"):
        annotations(mean)


@pytest.mark.parametrize(
    ("kind", "vertices"),
    [
        ("", [[1, 5], [0, 5, 9]]),
        ("", [[], [0, 1, 2, 5, 9]]),
        ("Vector", [[1, 5], [0, 5, 9]]),
        ("Vol", [[0, 1, 2, 5, 9]]),
        ("VolVector", [[1, 5], [0, 5, 9]]),
        ("Mixed", [[1], [1, 2], [1, 7]]),
    ],
)
def test_source_estimates_round_trip_in_any_order(kind, vertices, tmp_path):
    values = np.random.default_rng(0).normal(size=(5, 3, 8) if "Vector" in kind else (5, 8))
    made = getattr(mne, f"{kind}SourceEstimate")(values, vertices, -0.013, 0.01, "sample")
    xt.save(from_mne(made), tmp_path / "source.zarr")
    data = xt.open(tmp_path / "source.zarr")
    assert data.vertex.values.tolist() == [vertex for part in vertices for vertex in part]
    for variant in (data.isel(source=[4, 0, 2, 1, 3]).T, data.drop_attrs()):
        back = to_mne(variant)
        assert (type(back), back.subject) == (type(made), "sample")
        assert [part.tolist() for part in back.vertices] == vertices
        assert_array_equal(back.data, values)
        assert_allclose(back.times, made.times)


def test_one_hemisphere_at_one_time():
    made = mne.SourceEstimate(np.arange(12.0).reshape(3, 4), [[3], [3, 4]], 0, 0.5)
    data = from_mne(made)
    back = to_mne(data[data.hemisphere == "rh"].sel(time=[1.0]))
    assert (back.lh_data.size, back.rh_data.tolist(), back.tmin) == (0, [[6], [10]], 1)
    assert to_mne(data.sel(source="rh.4", time=1.0)).data.tolist() == [[10]]


def test_time_frequency_goes_inward_only(epochs, stored):
    power = epochs.load_data().compute_tfr("morlet", [10, 15], n_cycles=2, decim=2, picks="eeg")
    data = stored(from_mne(power))
    assert data.dims == ("trial", "electrode", "frequency", "time")
    assert_array_equal(data, power.data)
    assert_array_equal(data.time, power.times)
    assert data.frequency.values.tolist() == [10, 15]
    assert data.word.values.tolist() == ["01", "", "é"]
    assert from_mne(power.average()).nave == 3
    with pytest.raises(xt.InputError, match="Select along 'frequency'"):
        to_mne(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.rename(electrode="channel"), "no dim 'electrode'"),
        (lambda data: data.isel(time=[0, 1, 2, 9]), "unevenly sampled"),
        (lambda data: data.isel(electrode=[0, 0]), "more than once"),
        (lambda data: data.isel(trial=[0, 0]), "same sample"),
        (lambda data: data.assign_coords(channel_type="grid"), "'grid', which MNE does not know"),
        (lambda data: data.assign_coords(x=data.x.assign_attrs(units="px")), "is in 'px'"),
        (lambda data: data.rename(electrode="source").isel(trial=0), "'hemisphere'"),
        (lambda data: data.values, "a DataArray is needed"),
    ],
)
def test_what_mne_cannot_hold_is_refused(epochs, spoil, message):
    with pytest.raises(xt.InputError, match=message):
        to_mne(spoil(from_mne(epochs)))


def test_chunks_apply_to_values_only(epochs, raw):
    data = from_mne(epochs, chunks={"trial": 1})
    assert data.chunks[0] == (1, 1, 1)
    assert data.bad.chunks is None
    for chunks in ({"channel": 1}, 0, 2.5, "all", {"time": -3}):
        with pytest.raises(xt.InputError, match="chunks="):
            from_mne(raw, chunks=chunks)
    with pytest.raises(xt.InputError, match="use read_recording"):
        from_mne("x.edf")


@pytest.mark.slow
def test_real_averages_round_trip(shared, stored):
    evoked = mne.read_evokeds(shared("data/source-space/test-ave.fif.gz"), "Right Auditory")
    back = to_mne(stored(from_mne(evoked)))
    assert_array_equal(back.data, evoked.data)
    assert_allclose(back.times, evoked.times, atol=1e-12)
    assert (back.nave, back.first, back.last) == (6, evoked.first, evoked.last)
    assert len(from_mne(evoked).attrs["mne"]) < 100_000
    for coil in evoked.info["hpi_meas"][0]["hpi_coils"]:
        del coil["epoch"]
    assert_same_info(back.info, evoked.info)


@pytest.mark.parametrize("unit", ["uV", "uv", "microvolts"])
def test_microvolts_become_volts_without_a_record_of_mne(unit):
    table = pd.DataFrame({"time": [0, 0.01, 0.02], "A1": [1, 2, 4.0], "A2": [0, 5, 1.0]})
    data = xt.read_signal_table(table, unit="uV", channel_type="SEEG")
    scaled = (data * 1e6).assign_attrs(units=unit)
    assert_allclose(to_mne(scaled).get_data(), data)
    assert_allclose(to_mne(bipolar(scaled)).get_data(), [[1e-6, -3e-6, 3e-6]])


def test_units_that_contradict_each_other_are_questioned():
    coords = {"electrode": ["A1"], "time": [0, 0.01], "unit": ("electrode", ["mV"])}
    data = xr.DataArray([[1.0, 2.0]], coords, ("electrode", "time"), attrs={"units": "V"})
    with pytest.warns(xt.DataWarning, match="taken to be in 'mV'"):
        assert_allclose(to_mne(data).get_data(), [[1e-3, 2e-3]])


@pytest.mark.filterwarnings("ignore:The recording has projectors")
def test_columns_of_electrodes_do_not_displace_those_of_events(raw):
    data = from_mne(raw)
    columns = dict.fromkeys(["label", "sequence", "onset", "units"], "STG")
    table = xt.read_electrodes(pd.DataFrame({"name": NAMES, **columns}), match=data)
    labelled = data.assign_coords(table)
    assert set(labelled.electrode_label.values) == {"STG"}
    assert annotations(labelled).equals(annotations(data))
    events = pd.DataFrame({"onset": [2.0, 4.0], "label": ["a", "b"]})
    assert to_mne(xt.prep.epochs(labelled, events, window=(0, 1))).event_id == {"a": 1, "b": 2}
