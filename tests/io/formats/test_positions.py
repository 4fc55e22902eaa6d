"""Readers record the coordinate system of positions, and joining keeps it true."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.positions import IN_152, IN_305, nose_first, placed, points_of, raw_at, system_of

POINTS = np.array([[-0.08, 0.01, 0.02], [-0.075, 0.012, 0.02], [-0.07, 0.014, 0.02]])
NAMES = ["A1", "A2", "A3"]


def table(points=POINTS, **columns):
    return pd.DataFrame({"name": NAMES, **dict(zip("xyz", points.T, strict=True)), **columns})


def bids_table(folder, points, system, unit):
    path = folder / "sub-01_space-any_electrodes.tsv"
    table(points).to_csv(path, sep="\t", index=False)
    stated = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": unit}
    (folder / "sub-01_space-any_coordsystem.json").write_text(json.dumps(stated))
    return path


def cnd(folder, values, points=POINTS):
    places = np.array(
        [(name, *point) for name, point in zip(NAMES, points, strict=True)],
        [(field, object) for field in ("labels", "X", "Y", "Z")],
    )
    trials = np.empty(1, object)
    trials[0] = values
    scipy.io.savemat(folder / "data.mat", {"eeg": {"data": trials, "fs": 64, "chanlocs": places}})
    return folder / "data.mat"


def noise():
    return np.random.default_rng(0).normal(size=(200, 3))


@pytest.mark.parametrize(
    ("frame", "system"),
    [(4, "CapTrak"), (5, "SurfaceRAS"), (2002, "ScanRAS"), (2003, "MNI305"), (0, None)],
)
def test_mnes_frame_is_recorded_and_given_back(frame, system):
    data = xt.from_mne(raw_at(POINTS, frame))
    assert system_of(data) == system
    rebuilt = xt.to_mne(data.drop_vars("mne_channel")).info["chs"]
    assert {channel["coord_frame"] for channel in rebuilt} == {frame or 4}


def test_ctf_axes_are_turned_and_mne_gets_its_own_back():
    data = xt.from_mne(raw_at(nose_first(POINTS), 1004))
    assert_array_equal(points_of(data), POINTS)
    assert system_of(data) == "CapTrak"
    channel = xt.to_mne(data).info["chs"][0]
    assert channel["coord_frame"] == 1004
    assert_array_equal(channel["loc"][:3], nose_first(POINTS)[0])


def test_meg_beside_eeg_has_a_system_for_each_channel():
    data = xt.from_mne(raw_at(POINTS, [1, 4, 4], ["mag", "eeg", "eeg"]))
    assert system_of(data) == "mixed"
    assert data.coordinate_system.values.tolist() == ["MEGDevice", "CapTrak", "CapTrak"]
    joined = xt.join_subjects({"s1": data, "s2": data})
    assert joined.coordinate_system.values.tolist() == ["MEGDevice", "CapTrak", "CapTrak"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("store", ["result.zarr", "result.nc"])
def test_the_system_outlives_steps_analyses_and_stores(tmp_path, store):
    data = xt.from_mne(raw_at(POINTS, 2002)).chunk(electrode=1)
    result = data.prep.bipolar().prep.resample(50).timescale.estimate().isel(electrode=[1])
    xt.save(result, tmp_path / store)
    opened = xt.open(tmp_path / store)
    assert system_of(opened) == "ScanRAS"
    assert_allclose(points_of(opened), [POINTS[1:].mean(axis=0)])


@pytest.mark.parametrize("system", ["CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa"])
def test_a_table_with_the_nose_first_is_turned(tmp_path, system):
    stored = 1e3 * nose_first(POINTS)
    for found in (
        xt.read_electrodes(table(stored), position_unit="mm", coordinate_system=system),
        xt.read_electrodes(bids_table(tmp_path, stored, system, "mm")),
    ):
        assert_allclose(points_of(found), POINTS)
        assert system_of(found) == "CapTrak"
    assert_allclose(found.electrode_x, stored[:, 0])


def test_options_overrule_the_sidecar_and_a_damaged_one_is_named(tmp_path):
    path = bids_table(tmp_path, POINTS, "ACPC", "mm")
    found = xt.read_electrodes(path, position_unit="m", coordinate_system="ScanRAS")
    assert system_of(found) == "ScanRAS"
    assert_allclose(points_of(found), POINTS)
    (sidecar := next(tmp_path.glob("*.json"))).write_text("{")
    with pytest.raises(xt.InputError, match=r"coordsystem\.json"):
        xt.read_electrodes(path)
    sidecar.unlink()
    assert system_of(xt.read_electrodes(path, position_unit="m")) is None


def test_a_column_states_each_electrodes_system():
    stated = table(coordinate_system=["ACPC", "MNI305", "MNI305"])
    found = xt.read_electrodes(stated, position_unit="m", match=placed(POINTS[:2]))
    assert system_of(found) == "mixed"
    assert found.coordinate_system.values.tolist() == ["ACPC", "MNI305"]


@pytest.mark.parametrize(
    ("scale", "unit", "size"), [(1e3, "m", "large"), (1e2, "m", "large"), (1, "mm", "small")]
)
def test_an_implausible_head_is_questioned(tmp_path, scale, unit, size):
    with pytest.warns(xt.DataWarning, match=f"too {size} for a head. Correct the unit"):
        xt.read_electrodes(bids_table(tmp_path, scale * POINTS, "ACPC", unit))
    with pytest.warns(xt.DataWarning, match=f"too {size} for a head"):
        xt.read_cnd(cnd(tmp_path, noise(), scale * POINTS), position_unit=unit)


@pytest.mark.parametrize(
    ("points", "unit"),
    [(POINTS - [0, 0, 0.9], "m"), (30 * POINTS, "mm"), (500 * POINTS, "um"), (0 * POINTS, "m")],
    ids=["far from the scanner's origin", "a mouse", "sites of a probe", "placeholders"],
)
def test_a_plausible_head_is_not(points, unit):
    scale = {"m": 1, "mm": 1e3, "um": 1e6}[unit]
    found = xt.read_electrodes(table(points), position_unit=unit)
    assert_allclose(points_of(found), points / scale)


def test_positions_that_a_table_lacks_keep_their_own_system_and_unit():
    recording = placed(POINTS, "ScanRAS")
    recording = recording.assign_coords(
        {a: (1e3 * recording[a]).assign_attrs(recording[a].attrs, units="mm") for a in "xyz"}
    )
    given = table(np.vstack([2 * POINTS[:2], [np.nan] * 3]))
    options = {"position_unit": "m", "coordinate_system": "MNI305"}
    found = recording.assign_coords(xt.read_electrodes(given, match=recording, **options))
    assert_allclose(points_of(found), POINTS * [[2], [2], [1]])
    assert found.coordinate_system.values.tolist() == ["MNI305", "MNI305", "ScanRAS"]


def test_bipolar_channels_lie_between_their_contacts():
    given = table(region=["HG", "HG", "STG"], status=["good", "good", "bad"])
    options = {"position_unit": "m", "coordinate_system": "ACPC"}
    made = placed(POINTS).drop_vars(["x", "y", "z"]).prep.bipolar()
    named = [["A1-A2", "A2-A3"], ["EEG A01-A02", "A2-3"]]
    for pairs in (made, *(xr.DataArray([0, 0], {"electrode": names}) for names in named)):
        found = xt.read_electrodes(given, match=pairs, **options)
        assert_allclose(points_of(found), (POINTS[:2] + POINTS[1:]) / 2)
        assert system_of(found) == "ACPC"
        assert found.region.values.tolist() == ["HG", "HG/STG"]
        assert found.bad.values.tolist() == [False, True]
    others = xr.DataArray([0, 0, 0], {"electrode": ["A1-A2", "A3-A4", "A1-M2"]})
    with pytest.warns(xt.DataWarning, match="'A3-A4', 'A1-M2'"):
        assert np.isnan(xt.read_electrodes(given, match=others, **options).x[1:]).all()


def test_cnd_positions_are_in_eeglabs_axes(tmp_path):
    path = cnd(tmp_path, noise(), 1e3 * nose_first(POINTS))
    data = xt.read_cnd(path, position_unit="mm")
    assert_allclose(points_of(data), POINTS)
    assert system_of(data) == "CapTrak"
    assert xt.read_cnd(path).electrode_x.coordinate_system == "EEGLAB"


def test_implausible_voltages_are_questioned(tmp_path):
    with pytest.warns(xt.DataWarning, match="counts or microvolts"):
        xt.read_cnd(cnd(tmp_path, 30 * noise()), unit="V")
    with pytest.warns(xt.DataWarning, match="scaled twice"):
        xt.read_cnd(cnd(tmp_path, 3e-5 * noise()), unit="uV")
    for values in (30 * noise() + 2e5, noise() * [30, 30, 1e9], 0 * noise(), np.nan * noise()):
        assert xt.read_cnd(cnd(tmp_path, values), unit="uV").units == "V"


@pytest.mark.parametrize("order", [1, -1])
def test_subjects_in_mni152_and_mni305_are_joined_in_one(order):
    subjects = [("s1", placed([IN_152], "MNI152NLin6Sym")), ("s2", placed([IN_305], "fsaverage"))]
    joined = xt.join_subjects(dict(subjects[::order]))
    assert system_of(joined) == "MNI305"
    assert_allclose(points_of(joined), [IN_305] * 2, atol=1e-5)


@pytest.mark.parametrize(
    ("systems", "second", "joint"),
    [
        (("CapTrak", "CTF"), nose_first(POINTS), "CapTrak"),
        (("MNI152Lin", "MNI152NLin6Sym"), POINTS, "MNI152"),
        (("ScanRAS", "ScanRAS"), POINTS, "ScanRAS"),
        (("ACPC", None), POINTS, "mixed"),
        ((None, None), POINTS, None),
    ],
)
def test_subjects_whose_systems_agree_are_joined_in_silence(systems, second, joint):
    joined = xt.join_subjects({"s1": placed(POINTS, systems[0]), "s2": placed(second, systems[1])})
    assert system_of(joined) == joint
    assert_array_equal(points_of(joined), np.vstack([POINTS, POINTS]))


def test_systems_that_cannot_agree_are_named_and_kept():
    subjects = {"s1": placed(POINTS, "ScanRAS"), "s2": placed(POINTS, "MNI152Lin")}
    subjects["s3"] = subjects["s1"].drop_vars(["x", "y", "z"])
    with pytest.warns(xt.DataWarning, match="MNI152 for 's2'; ScanRAS for 's1'"):
        joined = xt.join_subjects(subjects)
    assert system_of(joined) == "mixed"
    assert joined.coordinate_system.values[::3].tolist() == ["ScanRAS", "MNI152Lin", ""]
    assert_array_equal(points_of(joined)[:6], np.vstack([POINTS, POINTS]))


def test_measures_with_positions_in_different_systems_are_refused():
    def result(name, system):
        values = placed(POINTS, system)
        return xr.Dataset({name: values, "status": values.astype(np.int8)})

    fit = result("width", "MNI305")
    assert system_of(xt.join_measures(fit, timescale=result("tau", "fsaverage"))) == "MNI305"
    with pytest.raises(xt.InputError, match="different coordinate systems"):
        xt.join_measures(fit, timescale=result("tau", "ScanRAS"))


def test_channels_against_one_reference_lie_at_their_own_contacts():
    given = pd.concat([table(), pd.DataFrame({"name": ["A9"], "x": 0.0, "y": 0.0, "z": 0.05})])
    channels = xr.DataArray([0, 0, 0], {"electrode": [f"{name}-A9" for name in NAMES]})
    found = xt.read_electrodes(given.reset_index(drop=True), match=channels, position_unit="m")
    assert_array_equal(points_of(found), POINTS)


@pytest.mark.parametrize("space", ["", "_space-CTF"])
def test_the_system_of_a_table_is_inherited_or_in_its_name(tmp_path, space):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    path = folder / f"sub-01{space}_electrodes.tsv"
    table(nose_first(POINTS)).to_csv(path, sep="\t", index=False)
    if not space:
        (tmp_path / "coordsystem.json").write_text('{"EEGCoordinateSystem": "CTF"}')
    assert_allclose(points_of(xt.read_electrodes(path, position_unit="m")), POINTS)


def test_a_table_with_a_free_name_has_its_sidecar_beside_it(tmp_path):
    table(nose_first(POINTS)).to_csv(tmp_path / "My electrodes.tsv", sep="\t", index=False)
    stated = {"EEGCoordinateSystem": "CTF", "EEGCoordinateUnits": "m"}
    (tmp_path / "My coordsystem.json").write_text(json.dumps(stated))
    assert_allclose(points_of(xt.read_electrodes(tmp_path / "My electrodes.tsv")), POINTS)


def test_contacts_of_two_shafts_are_a_pair_only_on_the_scalp():
    given = table(name=["Fp1", "F7", "W3"])
    channels = xr.DataArray([0, 0], {"electrode": ["Fp1-F7", "F7-W3"]})
    with pytest.warns(xt.DataWarning, match="contacts of 'F7-W3' are on different shafts"):
        found = xt.read_electrodes(given, match=channels, position_unit="m")
    assert_allclose(points_of(found), [POINTS[:2].mean(axis=0), POINTS[1]])


@pytest.mark.parametrize("system", ["MNI152Lin", "ACPC"])
def test_a_system_that_mne_lacks_comes_back_unnamed(system):
    data = xt.from_mne(raw_at(2 * POINTS, 4))
    data = data.assign_coords(
        xt.read_electrodes(table(), match=data, position_unit="m", coordinate_system=system)
    )
    back = xt.from_mne(xt.to_mne(data))
    assert system_of(back) is None
    assert_array_equal(points_of(back), POINTS)
