"""NWB files, against pynwb."""

import datetime

import h5py
import numpy as np
import pynwb
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pynwb.ecephys import LFP, ElectricalSeries

import xtimescale as xt
from xtimescale import read_nwb

pytestmark = pytest.mark.slow

COUNTS = np.random.default_rng(0).integers(-3000, 3000, (400, 3)).astype(np.int16)
RAW = "acquisition/raw"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    content = pynwb.NWBFile("simulated", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    group = content.create_electrode_group("A", "shaft", "STG", content.create_device("amplifier"))
    for column in ("label", "bad"):
        content.add_electrode_column(column, column)
    content.add_electrode_column("ragged", "ragged", index=True)
    for row, label in enumerate(["01", "NA", "A'3", "A4"]):
        own = {"label": label, "bad": row == 3, "ragged": [1] * (row + 1), "id": 10 + row}
        content.add_electrode(group=group, location="STG", x=float(row), y=2.0, z=3.0, **own)

    def series(name, data, rows, **options):
        region = content.create_electrode_table_region(rows, name)
        return ElectricalSeries(name=name, data=data, electrodes=region, **options)

    scaling = {"conversion": 1e-7, "channel_conversion": [1.0, 2.0, 0.5], "offset": 1e-3}
    content.add_acquisition(
        series("raw", COUNTS, [3, 0, 1], rate=5.0, starting_time=2.0, **scaling)
    )
    content.create_processing_module("ecephys", "filtered").add(lfp := LFP())
    single, stamps = COUNTS[:, 0].astype(np.float32) / 2**20, np.arange(400) / 100
    lfp.add_electrical_series(series("lfp", single, [2], timestamps=stamps))
    content.add_acquisition(series("paused", single, [2], timestamps=stamps + (stamps > 1)))
    path = tmp_path_factory.mktemp("nwb") / "session.nwb"
    with pynwb.NWBHDF5IO(path, "w") as file:
        file.write(content)
    return path.read_bytes()


@pytest.fixture
def path(original, tmp_path):
    (tmp_path / "session.nwb").write_bytes(original)
    return tmp_path / "session.nwb"


def test_values_and_coordinates(path, no_compute, assert_storable):
    with no_compute():
        data = read_nwb(path, series="raw", position_unit="mm")
    assert data.chunks == ((3,), (150, 150, 100))
    with pynwb.NWBHDF5IO(path) as file:
        expected = file.read().acquisition["raw"].get_data_in_units().T
    assert_allclose(data, expected, rtol=1e-12)
    assert_allclose(data[[2, 0], ::-3], expected[[2, 0], ::-3], rtol=1e-12)
    assert_allclose(data[1, 7], expected[1, 7], rtol=1e-12)
    assert_allclose(data.time, 2 + np.arange(400) / 5)
    assert data.electrode.values.tolist() == ["A4", "01", "NA"]
    assert data.electrode_id.values.tolist() == [13, 10, 11]
    assert data.bad.values.tolist() == [True, False, False]
    assert data.x.values.tolist() == [0.003, 0, 0.001]
    assert (data.units, data.location[0]) == ("V", "STG")
    assert_storable(data)


def test_workers_and_no_open_file(path, client, monkeypatch):
    monkeypatch.chdir(path.parent)
    lazy = read_nwb(path.name, series=RAW, chunks={"electrode": 2, "time": 170})
    xr.testing.assert_identical(lazy.compute(), read_nwb(path, series="raw", chunks=None))
    # HDF5 refuses to replace a file that any process holds open.
    h5py.File(path, "w").close()
    with pytest.raises(xt.InputError, match=r"session\.nwb"):
        lazy.compute(scheduler="sync")


def test_timestamps(path):
    data = read_nwb(path, series="LFP/lfp")
    assert (data.dtype, data.shape, data.time[1]) == (np.float32, (1, 400), 0.01)
    assert "x" not in data.coords
    assert data.electrode_x == 2
    assert_array_equal(data[0], COUNTS[:, 0] / 2**20)
    with pytest.warns(xt.DataWarning, match="unevenly"):
        assert read_nwb(path, series="paused").time[-1] == 4.99


def test_choice_of_series(path):
    with pytest.raises(xt.InputError, match=r"3 ElectricalSeries.*processing/ecephys/LFP/lfp"):
        read_nwb(path)
    with pytest.raises(xt.InputError, match="no series named 'aw'"):
        read_nwb(path, series="aw")
    with h5py.File(path, "r+") as file:
        del file["processing/ecephys"], file["acquisition/paused"]
    assert read_nwb(path).shape == (3, 400)


def test_transposed_data(path):
    with h5py.File(path, "r+") as file:
        attrs = dict(file[f"{RAW}/data"].attrs)
        del file[f"{RAW}/data"]
        file.create_dataset(f"{RAW}/data", data=COUNTS.T).attrs.update(attrs)
    with pytest.raises(xt.InputError, match="time x channel"):
        read_nwb(path, series="raw")


@pytest.mark.parametrize("damage", ["empty", "cut", "text", "hdf5"])
def test_damaged_files(path, original, damage):
    path.write_bytes({"cut": original[:-100], "text": b"a,b\n"}.get(damage, b""))
    if damage == "hdf5":
        h5py.File(path, "w").close()
    with pytest.raises(xt.InputError, match=r"session\.nwb"):
        read_nwb(path, series="raw")


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_public_file(shared):
    path = shared("data/formats/nwb/datatypes.nwb")
    with pynwb.NWBHDF5IO(path) as file:
        found = [s for s in file.read().objects.values() if isinstance(s, pynwb.TimeSeries)]
        assert len(found) == 7
        for series in found:
            data = read_nwb(path, series=series.name)
            assert_array_equal(data.values.T.squeeze(), series.get_data_in_units())
            assert_allclose(data.time, series.get_timestamps()[:], atol=1e-9)
            assert data.units == series.unit


def test_one_number_of_chunks_holds_for_every_dim(path):
    assert read_nwb(path, series="raw", chunks=2).data.chunksize == (2, 2)
    assert read_nwb(path, series="raw", chunks={"time": -1}).data.chunksize == (3, 400)
    with pytest.raises(xt.InputError, match="chunks="):
        read_nwb(path, series="raw", chunks={"channel": 1})


def test_the_unit_is_the_files_and_a_change_is_noticed(path):
    before = read_nwb(path, series="raw")
    with h5py.File(path, "r+") as file:
        file[f"{RAW}/data"].attrs["unit"] = "microvolts"
    assert read_nwb(path, series="raw").units == "microvolts"
    with pytest.raises(xt.InputError, match="has changed"):
        before.compute()
