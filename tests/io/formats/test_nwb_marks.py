"""What an NWB file says of itself: invalid times, pauses, bad channels, links and units."""

import h5py
import numpy as np
import pynwb
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.formats.nwb_files import VALUES, add_series, session, written

pytestmark = pytest.mark.slow

STAMPS = np.arange(1000) / 100


@pytest.fixture
def path(tmp_path):
    return tmp_path / "session.nwb"


def bad_samples(data):
    return np.flatnonzero(data.bad_span).tolist()


def test_invalid_times_concern_the_series_that_they_name(path, assert_storable):
    content = session()
    lfp, other = add_series(content, starting_time=1.0), add_series(content, "other")
    content.add_invalid_time_interval(2.0, 2.02, tags=["cable", "pull"], timeseries=[lfp, other])
    content.add_invalid_time_interval(3.0, 3.01, tags=["pop"], timeseries=[other])
    content.invalid_times.add_row(start_time=4.0, stop_time=4.01, tags=[], timeseries=[])
    data = xt.read_nwb(written(content, path), series="lfp")
    assert_array_equal(data, VALUES.T)
    assert bad_samples(data) == [100, 101, 300]
    assert xt.annotations(data).label.tolist() == ["BAD_cable_pull", "BAD_invalid"]
    assert bad_samples(xt.read_nwb(path, series="other")) == [200, 201, 300, 400]
    assert_storable(data)


def test_an_interval_for_a_series_that_is_gone_counts(path):
    content = session()
    add_series(content)
    content.add_invalid_time_interval(2.0, 2.01, timeseries=[add_series(content, "other")])
    with h5py.File(written(content, path), "r+") as file:
        column = file["intervals/invalid_times/timeseries"]
        column[0] = (0, 1, h5py.Reference())
    assert bad_samples(xt.read_nwb(path, series="lfp")) == [200]


def test_an_artefact_in_invalid_times_reaches_no_result(path):
    values = np.random.default_rng(0).normal(size=(6000, 2)).cumsum(axis=0) * 1e-6
    values[2000:2200] = 1.0
    content = session()
    add_series(content, values=values)
    content.add_invalid_time_interval(20.0, 22.0)
    data = xt.read_nwb(written(content, path))
    blank = data.where(data.bad_span == 0).drop_vars(["bad_span", "recording_part"])
    found, expected = (one.prep.bandpass((2, 30)).compute() for one in (data, blank))
    assert_array_equal(found, expected)
    assert abs(found).max() < 1e-4


@pytest.mark.parametrize(
    ("start", "stop", "expected"),
    [
        (9.98, np.nan, [998, 999]),
        (np.nan, 0.02, [0, 1]),
        (1.02, 1.0, [100, 101]),
        (20.0, np.nan, []),
    ],
)
def test_intervals_that_lack_an_end(path, start, stop, expected):
    content = session()
    add_series(content)
    content.add_invalid_time_interval(start, stop)
    with pytest.warns(xt.DataWarning, match="invalid_times from"):
        assert bad_samples(xt.read_nwb(written(content, path))) == expected


@pytest.mark.parametrize("pause", [1.0, 1.003])
def test_pauses(path, pause, no_compute):
    content, stamps = session(), 2 + STAMPS + pause * (STAMPS >= 3)
    add_series(content, timestamps=stamps)
    content.add_invalid_time_interval(stamps[500] - 1e-4, stamps[502] - 1e-4)
    with pytest.warns(xt.DataWarning, match="unevenly.*fill_gaps=True"):
        kept = xt.read_nwb(written(content, path))
    assert_array_equal(kept.time, stamps)
    assert bad_samples(kept) == [500, 501]
    assert np.flatnonzero(np.diff(kept.recording_part)).tolist() == [299]
    later = kept.isel(time=slice(300, None)).prep.bandpass((5, 20))
    assert later.isel(time=slice(300, None)).notnull().all()

    with no_compute():
        data = xt.read_nwb(path, fill_gaps=True, chunks={"time": 50, "electrode": 1})
    expected = np.insert(VALUES.T, [300] * 100, np.nan, axis=1)
    assert_array_equal(data, expected)
    assert_array_equal(data[::-1, ::-7], expected[::-1, ::-7])
    assert_allclose(data.time, 2 + np.arange(1100) / 100)
    assert data.bad_span.values[[299, 300, 399, 400, 600, 602]].tolist() == [0, 2, 2, 0, 1, 0]
    assert xt.annotations(data).label.tolist() == ["BAD_ACQ_SKIP", "BAD_invalid"]
    xr.testing.assert_identical(data.compute(), xt.read_nwb(path, fill_gaps=True, chunks=None))


@pytest.mark.parametrize(
    "stamps",
    [
        STAMPS % 5,
        np.random.default_rng(0).exponential(size=1000).cumsum(),
        STAMPS + (STAMPS >= 3) + np.random.default_rng(0).uniform(0, 0.002, 1000),
        np.where(STAMPS < 6, STAMPS, 1.1 * STAMPS),
    ],
    ids=["set back", "random", "jittered", "two rates"],
)
def test_stamps_on_no_grid_are_kept(path, stamps):
    content = session()
    add_series(content, timestamps=stamps)
    with pytest.warns(xt.DataWarning, match="keeps its own timestamps"):
        data = xt.read_nwb(written(content, path), fill_gaps=True)
    assert_array_equal(data.time, stamps)
    assert xt.annotations(data).empty


def test_a_single_stamp(path):
    content = session()
    add_series(content, values=VALUES[:1], timestamps=[3.0])
    data = xt.read_nwb(written(content, path))
    assert (data.time.values.tolist(), bad_samples(data)) == ([3], [])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"status": ["good", "Bad "]}, [False, True]),
        ({"status": ["good", "bad"], "bad": [True, False]}, [True, True]),
        ({"status": ["implanted", "removed"]}, None),
    ],
)
def test_status_marks_bad_channels(path, columns, expected):
    content = session(**columns)
    add_series(content)
    data = xt.read_nwb(written(content, path))
    assert (data.bad.values.tolist() if "bad" in data.coords else None) == expected
    assert data.electrode_status.values.tolist() == columns["status"]


def test_an_unknown_status_is_questioned(path):
    content = session(status=["good", "noisy"])
    add_series(content)
    with pytest.warns(xt.DataWarning, match="status 'noisy'"):
        assert not xt.read_nwb(written(content, path)).bad.any()


def test_counts_and_heads_are_questioned(path):
    content = session(x=[-5e4, 5e4], y=[0.0, 0.0], z=[0.0, 0.0])
    counts = np.rint(VALUES * 3e7).astype(np.int16)
    add_series(content, "counts", counts)
    add_series(content, "scaled", counts, conversion=1e-7)
    with pytest.warns(xt.DataWarning, match="counts or microvolts.*conversion"):
        xt.read_nwb(written(content, path), series="counts")
    assert_allclose(xt.read_nwb(path, series="scaled", position_unit="um").x, [-0.05, 0.05])
    with pytest.warns(xt.DataWarning, match="too large.*position_unit"):
        xt.read_nwb(path, series="scaled", position_unit="mm")


@pytest.fixture
def source(tmp_path):
    content = session(label=["A1", "A2"])
    series, other = add_series(content, "raw"), add_series(content, "other")
    content.add_invalid_time_interval(1.0, 1.01, timeseries=[series])
    content.add_invalid_time_interval(5.0, 5.01, timeseries=[other])
    return written(content, tmp_path / "source.nwb")


def test_a_series_linked_from_another_file(path, source, monkeypatch):
    manager = pynwb.get_manager()
    with pynwb.NWBHDF5IO(source, manager=manager) as file:
        content = session()
        series = file.read().acquisition["raw"]
        content.create_processing_module("ecephys", "linked").add(series)
        content.add_invalid_time_interval(2.0, 2.01)
        written(content, path, manager=manager)
    monkeypatch.chdir(path.anchor)
    for wanted in (None, "raw", "processing/ecephys/raw"):
        data = xt.read_nwb(path, series=wanted)
        assert_array_equal(data, VALUES.T)
        assert (data.electrode.values.tolist(), bad_samples(data)) == (["A1", "A2"], [100, 200])
    source.unlink()
    with pytest.raises(xt.InputError, match=r"ecephys/raw' in 'source\.nwb', which is missing"):
        xt.read_nwb(path)


def test_samples_linked_from_another_file(path, source):
    content = session()
    add_series(content, values=0 * VALUES)
    add_series(content, "own")
    with h5py.File(written(content, path), "r+") as file:
        del file["acquisition/lfp/data"]
        file["acquisition/lfp/data"] = h5py.ExternalLink(source.name, "/acquisition/raw/data")
    assert_array_equal(xt.read_nwb(path, series="lfp"), VALUES.T)
    source.unlink()
    with pytest.raises(xt.InputError, match=r"source\.nwb', which is missing"):
        xt.read_nwb(path, series="lfp")
    assert_array_equal(xt.read_nwb(path, series="own"), VALUES.T)


@pytest.mark.parametrize(
    "columns",
    [
        {"Status": ["good", "bad"]},
        {"bad": ["False", "True"]},
        {"bad": [0.0, 1.0]},
        {"bad": [np.nan, 1.0]},
        {"Bad": [False, True]},
    ],
)
def test_spellings_of_bad_channels(path, columns):
    content = session(**columns)
    add_series(content)
    assert xt.read_nwb(written(content, path)).bad.values.tolist() == [False, True]


def test_an_unknown_mark_is_questioned(path):
    content = session(bad=["yes", "perhaps"])
    add_series(content)
    with pytest.warns(xt.DataWarning, match="mark 'perhaps'"):
        assert xt.read_nwb(written(content, path)).bad.values.tolist() == [True, False]
