"""An NWB file as the signal of a BIDS recording."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.bids.conftest import STEM, bad_samples, joins
from tests.io.formats.nwb_files import VALUES, add_series, session, written

pytestmark = pytest.mark.slow

SIGNAL = f"{STEM}_ieeg.nwb"


def test_all_sidecars_apply(bids, no_compute, tmp_path):
    own = {"channel_name": ["c1", "c2"], "label": ["A2", "A1"], "status": ["bad", "good"]}
    content = session(**own, x=[1.0, 2.0], y=[1.0, 2.0], z=[1.0, 2.0])
    add_series(content, starting_time=50.0)
    content.add_invalid_time_interval(52.0, 52.02)
    written(content, bids.path(SIGNAL))
    bids.table(f"{STEM}_channels.tsv", "name type status", "A1 ECOG n/a", "A2 SEEG n/a")
    assert_allclose(xt.read_bids(bids.root, position_unit="mm").x, [0.001, 0.002])
    bids.table("sub-01_electrodes.tsv", "name x y z", "A1 10 0 0", "A2 20 0 0")
    bids.json("sub-01_coordsystem.json", iEEGCoordinateUnits="mm", iEEGCoordinateSystem="ACPC")
    bids.json("ieeg.json", "", PowerLineFrequency=50)
    bids.table(f"{STEM}_events.tsv", "onset duration trial_type", "1.5 0 tone", "3 0.01 BAD_pop")
    with no_compute():
        data = xt.read_bids(bids.root, series="lfp")
    assert_array_equal(data, VALUES.T)
    assert data.electrode.values.tolist() == ["A2", "A1"]
    assert data.channel_type.values.tolist() == ["seeg", "ecog"]
    assert (data.bad.values.tolist(), data.x.values.tolist()) == ([True, False], [0.02, 0.01])
    assert "electrode_x" not in data.coords
    assert bad_samples(data) == [200, 201, 300]
    xt.save(data, tmp_path / "saved.zarr")
    data = xt.open(tmp_path / "saved.zarr")
    epochs = data.prep.epochs(xt.annotations(data), window=(0, 0.1))
    assert_array_equal(epochs.sel(electrode="A1").values.ravel()[:5], VALUES[150:155, 1])
    assert xt.to_mne(data).info["line_freq"] == 50
    with pytest.raises(xt.InputError, match="not exclude="):
        xt.read_bids(bids.root, exclude=["A1"])


def test_channels_without_names_and_a_pause(bids):
    content, stamps = session(), np.arange(1000) / 100
    add_series(content, timestamps=stamps + (stamps >= 5))
    written(content, bids.path(SIGNAL))
    bids.channels(["B1", "B2"])
    bids.table(f"{STEM}_events.tsv", "onset trial_type", "7 tone")
    with pytest.warns(xt.DataWarning, match="in the order of channels.tsv"):
        data = xt.read_bids(bids.root)
    assert data.sel(electrode="B2", time=7) == VALUES[600, 1]
    assert bad_samples(data) == list(range(500, 600))
    bids.channels(["B1"])
    with pytest.raises(xt.InputError, match="does not list"):
        xt.read_bids(bids.root)


def test_split_files(bids):
    bids.channels()
    for part in (0, 1):
        content = session(label=["A1", "A2"])
        add_series(content, values=VALUES[500 * part :][:500], starting_time=5.0 * part)
        written(content, bids.path(f"{STEM}_split-{part + 1}_ieeg.nwb"))
    data = xt.read_bids(bids.root)
    assert_array_equal(data, VALUES.T)
    assert joins(data) == []


def test_uneven_times_are_refused(bids):
    content = session()
    add_series(content, timestamps=(np.arange(1000) / 100) ** 2)
    written(content, bids.path(SIGNAL))
    with pytest.warns(xt.DataWarning), pytest.raises(xt.InputError, match="only by read_nwb"):
        xt.read_bids(bids.root)
