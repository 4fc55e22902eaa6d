"""Padding trials, and joining subjects."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from xtimescale import join_subjects, pad_trials

pytestmark = pytest.mark.slow


def test_pad_trials(assert_storable):
    square, short = np.arange(9, dtype="f4").reshape(3, 3), np.ones((3, 2), "f4")
    data = pad_trials(
        {"a": square, "b": short},
        rate=100,
        start=-0.01,
        dims=("electrode", "time"),
        coords={"electrode": ["x", "y", "z"]},
    )
    assert (data.dims, data.dtype) == (("trial", "time", "electrode"), np.float32)
    assert data.time.values.tolist() == [-0.01, 0, 0.01]
    assert_array_equal(data, [square.T, [[1] * 3, [1] * 3, [np.nan] * 3]])
    assert_storable(data)
    assert_array_equal(pad_trials([np.ma.masked_equal([1, 2], 2)], rate=1), [[1, np.nan]])


@pytest.mark.parametrize(
    ("trials", "options", "message"),
    [
        ([np.ones((9, 2))], {}, "Name each of its axes"),
        ([np.ones((2, 9)), np.ones((2, 8))], {"dims": ("time", "a")}, "only time may differ"),
        (np.ones((9, 2)), {}, "list of arrays"),
        ([], {}, "no trials"),
        ([np.ones(2, complex)], {}, "real numbers"),
        ([xr.DataArray([1.0])], {}, "labels would be ignored"),
        ([np.ones(2)], {"coords": {"trial": [1, 2]}}, "do not fit"),
    ],
)
def test_pad_refusals(trials, options, message):
    with pytest.raises(xt.InputError, match=message):
        pad_trials(trials, rate=100, **options)


def subject(electrodes, repetitions, samples, sequences=("a", "b", "c")):
    coords = {
        "electrode": electrodes,
        "sequence": list(sequences),
        "repetition": repetitions,
        "time": np.array(samples) / 256,
    }
    shape = [len(labels) for labels in coords.values()]
    values = np.random.default_rng(shape).normal(size=shape).astype("f4")
    return xr.DataArray(values, coords, name="gamma", attrs={"units": "V"})


@pytest.fixture
def pair():
    first = subject(["G1", "G2"], [1, 3], range(40))
    return first, subject(["G1", "H1", "H2"], [1, 2, 3], range(-3, 30), "cab")


@pytest.mark.parametrize("lazy", [(), ("01",), ("01", "02")])
def test_join_equals_an_outer_concat(pair, lazy, no_compute, assert_storable):
    expected = xr.concat(pair, "electrode", join="outer")
    rounded = pair[1].assign_coords(time=pair[1].time.round(4).astype("f4")).transpose()
    given = {"01": pair[0], "02": rounded}
    given |= {name: given[name].chunk(time=7, electrode=2) for name in lazy}
    with no_compute():
        joined = join_subjects(given)
    assert (bool(joined.chunks), joined.name, joined.attrs) == (bool(lazy), "gamma", {"units": "V"})
    assert_array_equal(joined.values, expected.values, strict=True)
    assert_allclose(joined.time, expected.time)
    assert joined.electrode.values.tolist() == ["01:G1", "01:G2", "02:G1", "02:H1", "02:H2"]
    assert_array_equal(joined.electrode_name, expected.electrode)
    assert joined.subject.values.tolist() == ["01"] * 2 + ["02"] * 3
    assert_storable(joined)


def test_join_on_workers(pair, client):
    lazy = join_subjects({"a": pair[0].chunk(time=9), "b": pair[1].chunk(sequence=1)})
    xr.testing.assert_identical(lazy.compute(), join_subjects(dict(zip("ab", pair, strict=True))))


def test_no_coordinate_is_lost(pair, assert_storable):
    first = pair[0].assign_coords(
        bad=("electrode", [True, False]),
        area=("electrode", ["HG", "STG"]),
        number=("electrode", [1, 2]),
        day=("repetition", ["mon", "wed"]),
        block=("repetition", [1, 3]),
        age=30,
        task="tci",
    )
    second = pair[1].assign_coords(
        day=("repetition", ["tue"] * 3), block=("repetition", [1, 2, 3]), age=40, task="tci"
    )
    joined = join_subjects({"a": first.assign_attrs(site="x"), "b": second})
    assert joined.bad.values.tolist() == [True] + [False] * 4
    assert joined.area.values.tolist() == ["HG", "STG", "", "", ""]
    assert_array_equal(joined.number, [1, 2] + [np.nan] * 3)
    assert joined.day.values[1:3].tolist() == [["mon", "", "wed"], ["tue"] * 3]
    assert joined.block.values.tolist() == [1, 2, 3]
    assert joined.age.values.tolist() == [30, 30, 40, 40, 40]
    assert joined.task.item() == "tci"
    assert json.loads(joined.subject_attributes)["a"] == {"site": "x"}
    assert_storable(joined)


def test_labels_that_differ_in_form_only():
    def spectrum(frequencies, sessions):
        coords = {"electrode": ["a"], "frequency": frequencies, "session": sessions}
        return xr.DataArray([[[1, 2], [3, 4]]], coords)

    other = spectrum(np.float32([0.3, 0.1]), ["2", "1"])
    joined = join_subjects({1: spectrum([0.1, 0.3], [1, 2]), 2: other})
    assert joined.frequency.values.tolist() == [0.1, 0.3]
    assert joined.values.tolist() == [[[1, 2], [3, 4]], [[4, 3], [2, 1]]]


def test_unlabelled_and_chosen_dims(pair):
    first, second = (data.drop_vars("repetition") for data in pair)
    joined = join_subjects(
        {"a": first, "b": second.sel(sequence=["b"])}, pad=["repetition", "time", "sequence"]
    )
    assert joined.count("time")[[0, -1]].values.tolist() == [
        [[40, 40, 0]] * 3,
        [[0] * 3, [33] * 3, [0] * 3],
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign_coords(time=x.time * 256 / 250), "250 Hz"),
        (lambda x: x.assign_coords(time=x.time + 0.002), "fall between"),
        (lambda x: x.assign_coords(time=x.time + 100), "do not overlap"),
        (lambda x: x.assign_attrs(units="uV"), "units"),
        (lambda x: x.assign_attrs(units="mixed").assign_coords(unit="uV"), "units"),
        (lambda x: x.sel(sequence=["a", "b"]), "'b' lacks 'c'"),
        (lambda x: x.isel(repetition=0), "dims"),
        (lambda x: x.assign_coords(subject="z"), "another 'subject'"),
        (lambda x: x.assign_coords(electrode=["a", "a", "b"]), "more than once"),
        (lambda x: x.to_dataset(), "all as DataArrays"),
    ],
)
def test_join_refusals(pair, change, message):
    with pytest.raises(xt.InputError, match=message):
        join_subjects({"a": pair[0], "b": change(pair[1])})


def test_results_join_like_their_inputs(response, design, assert_storable):
    parts = {"a": response.isel(electrode=[0]), "b": response.isel(electrode=[1, 2])}
    parts["b"] = parts["b"].isel(repetition=slice(2))

    def correlate(data, **options):
        return xt.tci.cross_context(data, design, lags=(0, 0.5), **options)

    results = {name: correlate(part) for name, part in parts.items()}
    joined, expected = join_subjects(results), correlate(join_subjects(parts))
    xr.testing.assert_allclose(joined, expected)
    assert joined.status.dtype == expected.status.dtype
    assert json.loads(joined.parameters)["crossfade"] == design.crossfade
    assert_storable(joined)
    with pytest.warns(xt.DataWarning, match="'contexts'"):
        join_subjects(results | {"b": correlate(parts["b"], contexts="random")})


def test_microvolts_do_not_join_volts_beside_a_trigger():
    coords = {"channel_type": ("electrode", ["eeg", "stim"]), "unit": ("electrode", ["V", "1"])}
    mixed = xr.DataArray([1e-6, 5], coords, "electrode", attrs={"units": "mixed"})
    scaled = (mixed[:1] * 1e6).assign_attrs(units="uV")
    with pytest.raises(xt.InputError, match="units of the eeg channels differ"):
        xt.join_subjects({"a": mixed, "b": scaled})
