"""Triggers, voltages, and the positions of channels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.bids.conftest import STEM, noise

CONTACTS = {"A1": (10, 0, 0), "A2": (14, 2, 0), "A3": (18, 4, 0), "B'01": (-30, 10, 6)}


def place(bids, rows=CONTACTS, system="ACPC", unit="mm", stem="sub-01"):
    lines = [
        f"{name} {x} {y} {z} {'white' if name == 'A3' else 'grey'} {abs(x) > 15:d}"
        for name, (x, y, z) in rows.items()
    ]
    bids.table(f"{stem}_electrodes.tsv", "name x y z tissue size", *lines)
    if system:
        bids.json(f"{stem}_coordsystem.json", iEEGCoordinateSystem=system, iEEGCoordinateUnits=unit)


def millimetres(data):
    return 1e3 * np.stack([data.x, data.y, data.z], axis=1)


@pytest.mark.parametrize("name", ["Status", "STI 014"])
def test_an_unlisted_trigger_keeps_its_codes(bids, name):
    values, codes = noise(3), 5.0 * (np.arange(1000) // 20 == 10)
    values[2] = 1e-6 * codes
    bids.signal(values=values, names=["A1", "A2", name])
    bids.channels()
    data = xt.read_bids(bids.root)
    assert data.channel_type.values.tolist() == ["seeg", "seeg", "stim"]
    assert_array_equal(data[2], codes)


def test_another_unlisted_channel_is_refused(bids):
    bids.signal(names=["A1", "A2", "STI1"])
    bids.channels()
    with pytest.raises(xt.InputError, match=r"'STI1'.*exclude="):
        xt.read_bids(bids.root)


def test_voltages_are_questioned_by_the_types_of_the_table(bids):
    bids.run(values=noise() * 1e7)
    with pytest.warns(xt.DataWarning, match="standard deviation") as caught:
        xt.read_bids(bids.root)
    assert len(caught) == 1
    bids.channels(kind="MISC")
    assert set(xt.read_bids(bids.root).channel_type.values) == {"misc"}


def test_bipolar_channels_lie_where_prep_puts_them(bids):
    place(bids)
    bids.run(names=["A1", "A2", "A3"])
    expected = xt.read_bids(bids.root).prep.bipolar()
    bids.run(names=["A1-A2", "A2-A3"])
    data = xt.read_bids(bids.root)
    assert_allclose(millimetres(data), [[12, 1, 0], [16, 3, 0]])
    for name in ("x", "y", "z", "tissue", "size"):
        assert_array_equal(data[name], expected[name])


@pytest.mark.parametrize(
    ("names", "x"),
    [
        (["A1-2", "A02 - A03"], [12, 16]),
        (["POL A1-Ref", "EEG B'1-REF"], [10, -30]),
        (["A1-B'01", "A2-B'01", "A3-B'01"], [10, 14, 18]),
    ],
)
def test_spellings_and_common_references(bids, names, x):
    place(bids)
    bids.run(names=names)
    assert_allclose(millimetres(xt.read_bids(bids.root))[:, 0], x)


def test_a_listed_pair_and_one_that_cannot_be_placed(bids):
    place(bids, {**CONTACTS, "A1-A2": (11, 1, 1)})
    bids.run(names=["A1-A2", "A3-A4"])
    with pytest.warns(xt.DataWarning, match="does not list 'A3-A4'"):
        assert_allclose(millimetres(xt.read_bids(bids.root))[:, 0], [11, np.nan])


def test_a_scalp_channel_against_the_ear_lies_on_the_scalp(bids):
    place(bids, {"C3": (-60, 0, 70), "M2": (80, -20, -30)})
    bids.signal(names=["C3-M2"])
    bids.channels(["C3-M2"], kind="EEG")
    assert_allclose(millimetres(xt.read_bids(bids.root)), [[-60, 0, 70]])


@pytest.mark.parametrize("system", ["CTF", "EEGLAB", "4DBti"])
def test_axes_that_point_to_the_nose_are_turned(bids, system):
    place(bids, {"T7": (0, 80, 5), "Fpz": (90, 0, 10)}, system)
    bids.run(names=["T7", "Fpz"])
    data = xt.read_bids(bids.root)
    assert_allclose(millimetres(data), [[-80, 0, 5], [0, 90, 10]])
    assert data.x.coordinate_system == "CapTrak"
    positions = xt.to_mne(data).get_montage().get_positions()
    assert (positions["coord_frame"], positions["ch_pos"]["T7"][0]) == ("head", -0.08)


@pytest.mark.parametrize(("scale", "unit", "fault"), [(1, "m", "large"), (1e-3, "mm", "small")])
def test_an_implausible_head_is_questioned(bids, scale, unit, fault):
    place(bids, {name: scale * np.array(at) for name, at in CONTACTS.items()}, unit=unit)
    bids.run()
    with pytest.warns(xt.DataWarning, match=f"too {fault}.*coordsystem"):
        xt.read_bids(bids.root)


def test_each_space_has_its_own_system(bids):
    bids.run()
    place(bids, system="ScanRAS")
    place(bids, system=None, stem="sub-01_space-MNI305")
    assert xt.read_bids(bids.root).x.coordinate_system == "ScanRAS"
    with pytest.warns(xt.DataWarning, match="no known unit"):
        assert xt.read_bids(bids.root, space="MNI305").electrode_x.coordinate_system == "MNI305"
    bids.json("coordsystem.json", "", iEEGCoordinateUnits="cm")
    data = xt.read_bids(bids.root, space="MNI305")
    assert (data.x[0], data.x.coordinate_system) == (0.1, "MNI305")
    bids.json("coordsystem.json", "", iEEGCoordinateUnits="cm", iEEGCoordinateSystem="ACPC")
    with pytest.warns(xt.DataWarning, match="named for the space 'MNI305'"):
        assert xt.read_bids(bids.root, space="MNI305").x.coordinate_system == "ACPC"


def test_positions_may_have_entities_that_no_signal_has(bids):
    bids.run()
    place(bids, system=None, stem="sub-01_acq-ct")
    bids.json(f"{STEM}_space-ACPC_coordsystem.json", iEEGCoordinateUnits="mm")
    assert_allclose(xt.read_bids(bids.root).x, [0.01, 0.014])


@pytest.mark.parametrize("reference", ["B'1", "A4"])
def test_a_common_reference_is_known_whatever_is_selected(bids, reference):
    place(bids, {**CONTACTS, "A4": (22, 6, 0)})
    names = [f"A{number}-{reference}" for number in (1, 2, 3)]
    bids.run(names=names)
    two = xt.read_bids(bids.root).isel(electrode=[0, 1])
    found = xt.read_electrodes(next(bids.root.rglob("*electrodes.tsv")), match=two)
    assert_allclose(found.x, [0.01, 0.014])
    bids.signal(names=names[:2])
    with pytest.warns(xt.DataWarning, match="which the signal does not have"):
        assert_allclose(xt.read_bids(bids.root).x, [0.01, 0.014])


def test_distant_contacts_are_no_bipolar_pair(bids):
    place(bids, {**CONTACTS, "A9": (70, 0, 0)})
    bids.run(names=["A1-A9", "A3-B'1"])
    with pytest.warns(xt.DataWarning, match="A1-A9.*A3-B.*different shafts or far apart"):
        assert_allclose(xt.read_bids(bids.root).x, [0.01, 0.018])


def test_a_space_with_the_nose_first_is_turned_though_called_other(bids):
    place(bids, {"T7": (0, 80, 5), "Fpz": (90, 0, 10)}, "Other", stem="sub-01_space-CTF")
    bids.run(names=["T7", "Fpz"])
    with pytest.warns(xt.DataWarning, match="taken to be in 'CTF'"):
        assert_allclose(millimetres(xt.read_bids(bids.root)), [[-80, 0, 5], [0, 90, 10]])
