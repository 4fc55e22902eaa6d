import json

import numpy as np
import pytest
import xarray as xr

from tests.prep.spatial.recordings import noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import bipolar

PRIME = "\u2032"


def labels(data, **options):
    return bipolar(data, **options).electrode.values.tolist()


def test_equals_mne_whatever_the_order():
    import mne

    data = noise(["A10", "B2", "A9", "A'9", "A11", f"A{PRIME}10", "B1"])
    result = bipolar(data)
    assert labels(data) == ["A9-A10", "A10-A11", "B1-B2", f"A'9-A{PRIME}10"]
    assert result.shaft.values.tolist() == ["A", "A", "B", "A'"]
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(
            data.values, mne.create_info(list(data.electrode.values), 256, "seeg")
        )
        raw = mne.set_bipolar_reference(raw, list(result.anode.values), list(result.cathode.values))
    np.testing.assert_allclose(result, raw.get_data(list(result.electrode.values)), atol=1e-12)


def test_missing_contacts_are_spanned_only_on_request():
    data = noise(["A1", "A2", "A4", "A5", "A8", "A9"])
    assert labels(data) == ["A1-A2", "A4-A5", "A8-A9"]
    assert labels(data, max_gap=1) == ["A1-A2", "A2-A4", "A4-A5", "A8-A9"]


def test_coordinates_of_pairs():
    data = noise(
        ["A1", "A2", "A3", "A4"],
        bad=[False, True, False, False],
        x=[0, 0.002, 0.004, 0.006],
        region=["HG", "HG", "STG", "STG"],
        gain=[1, 1, 2, 2],
        in_average=[True] * 4,
        mne_channel=["{}"] * 4,
    )
    result = bipolar(data)
    assert result.bad.values.tolist() == [True, True, False]
    np.testing.assert_allclose(result.x, [0.001, 0.003, 0.005])
    assert result.region.values.tolist() == ["HG", "HG/STG", "STG"]
    np.testing.assert_array_equal(result.gain, [1, np.nan, 2])
    assert not {"in_average", "mne_channel"} & set(result.coords)


def test_never_across_subjects():
    data = noise(["a:POL A1", "a:POL A2", "b:POL A3", "b:POL A4"], subject=list("aabb"))
    assert labels(data) == ["a:A1-A2", "b:A3-A4"]
    assert labels(data.assign_coords(electrode=["A1", "A2", "A3", "A4"])) == ["A1-A2", "A3-A4"]
    both = xr.concat(
        [noise(["A1", "A2"], bad=[bad, False]) for bad in (True, False)], "subject", coords="all"
    )
    assert bipolar(both).bad.values.tolist() == [[True], [False]]


def test_what_is_left_out_is_said():
    data = noise(
        ["A1", "A2", "A3", "B1", "Ref"], channel_type=["seeg", "seeg", "stim", "seeg", "seeg"]
    )
    with pytest.warns(DataWarning, match="channels 'B1', 'Ref' are left out"):
        result = bipolar(data)
    assert json.loads(result.attrs["parameters"])["left_out"] == ["A3", "B1", "Ref"]
    with pytest.warns(DataWarning, match="'DC1', 'DC2' are taken for auxiliary"):
        assert labels(noise(["A1", "A2", "DC1", "DC2", "EKG1", "EKG2"])) == ["A1-A2"]


def test_grids_are_questioned_until_split_into_rows():
    row, column = np.divmod(np.arange(16), 4)
    grid = noise([f"G{n}" for n in range(1, 17)], x=column / 100, y=row / 100, z=0 * row)
    with pytest.warns(DataWarning, match="'G' may be grids"):
        bipolar(grid)
    assert len(labels(grid.assign_coords(shaft=("electrode", row)))) == 12


def test_integers_do_not_overflow():
    data = xr.DataArray(np.int16([30000, -30000]), coords={"electrode": ["A1", "A2"]})
    assert bipolar(data).item() == 60000


@pytest.mark.parametrize(
    ("names", "message"),
    [(["A1", "A01", "A2"], "same contact"), (["A1-A2", "A2-A3"], "not bipolar already")],
)
def test_refusals(names, message):
    with pytest.raises(InputError, match=message):
        bipolar(noise(names))


def test_clinical_names(shared):
    import mne

    raw = mne.io.read_raw(shared("data/formats/fif/sample_ecog_ieeg.fif"), verbose="error")
    with pytest.warns(DataWarning, match="^'G', 'OFMG' may be grids"):
        result = bipolar(noise(raw.ch_names, 0.1, channel_type=raw.get_channel_types()))
    assert result.sizes["electrode"] == 394 - 11

    raw = mne.io.read_raw(shared("data/formats/edf/chtypes_edf.edf"), verbose="error")
    with pytest.warns(DataWarning) as caught:
        found = labels(noise(raw.ch_names, 0.1))
    assert "scalp electrodes" in str(caught[-1].message)
    assert "A1-A2" in found
    assert not [label for label in found if label.startswith(("ECG", "DC", "SaO2"))]
