"""Simulated sortings in NWB files and Phy folders, and what pandas may do to them."""

import numpy as np
import pandas as pd
import pynwb
import pytest
import xarray as xr

import xtimescale as xt
from tests.io.formats.nwb_files import session, written
from xtimescale.prep import bin_spikes

NAN = np.nan
PARAMS = "dat_path = 'C:\\Users\\Zoë\\a.bin'\nraise SystemExit\nsample_rate = 30000.  # Hz\n"


def with_units(*units):
    content = session(label=["A1", "A2"])
    for name in units[0].keys() - {
        "id",
        "spike_times",
        "obs_intervals",
        "electrodes",
        "electrode_group",
    }:
        content.add_unit_column(name, name)
    for unit in units:
        content.add_unit(**unit, electrode_group=content.electrode_groups["A"])
    return content


@pytest.fixture(scope="module")
def nwb(tmp_path_factory):
    names = ("id", "spike_times", "obs_intervals", "electrodes", "quality", "snr")
    rows = [
        (7, [4.5, 0.5, 0.6], [[0.0, 2.0], [4.0, 6.0]], [0], "good", 5.0),
        (9, [], [[1.0, 3.0]], [1], "mua", 1.0),
        (3, [2.5, 5.5], [[1.5, 6.0]], [0, 1], "mua", 2.0),
    ]
    content = with_units(*(dict(zip(names, row, strict=True)) for row in rows))
    content.add_invalid_time_interval(3.2, 3.4)
    for name in "sequence", "sound_on", "Duration":
        content.add_trial_column(name, name)
    content.add_trial(0.0, 2.0, sequence="01", sound_on=0.25, Duration=250)
    content.add_trial(4.0, 6.0, sequence="01", sound_on=4.5, Duration=500)
    content.add_epoch(6.0, 0.0, tags=["awake", "passive"])
    return written(content, tmp_path_factory.mktemp("units") / "session.nwb")


@pytest.fixture(scope="module")
def spikes(nwb):
    return xt.read_spikes(nwb)


def test_nwb_units_have_their_facts_and_their_observed_time(spikes):
    assert spikes["unit"].tolist() == [7, 7, 7, 3, 3]
    assert spikes["time"].tolist() == [0.5, 0.6, 4.5, 2.5, 5.5]
    counts = bin_spikes(spikes, 1)
    expected = [[NAN, NAN, 1, NAN, 0, 1], [2, 0, NAN, NAN, 1, 0], [NAN, 0, 0, NAN, NAN, NAN]]
    np.testing.assert_array_equal(counts, expected)
    assert counts["unit"].values.tolist() == [3, 7, 9]
    assert counts["snr"].values.tolist() == [2, 5, 1]
    assert counts["quality"].values.tolist() == ["mua", "good", "mua"]
    assert set(counts["electrode_location"].values) == {"STG"}
    assert "electrode_label" not in counts.coords


def through_csv(table, folder):
    table.to_csv(folder / "spikes.csv")
    return pd.read_csv(folder / "spikes.csv")


@pytest.mark.parametrize(
    ("step", "units"),
    [
        (lambda s, _: s.copy().sort_values("time"), [3, 7, 9]),
        (lambda s, _: s.query("quality == 'good'"), [7]),
        (lambda s, _: s[s["snr"] < 3], [3]),
        (lambda s, _: pd.concat([s[s["unit"] == 3], s[s["unit"] == 7]]), [3, 7, 9]),
        (lambda s, _: s.merge(pd.DataFrame({"unit": [3, 7], "layer": [4, 5]})), [3, 7]),
        (through_csv, [3, 7]),
    ],
)
def test_observed_time_follows_the_rows(spikes, step, units, tmp_path):
    counts = bin_spikes(step(spikes, tmp_path), 1, window=(0, 6))
    assert counts["unit"].values.tolist() == units
    np.testing.assert_array_equal(counts, bin_spikes(spikes, 1).sel(unit=units))


def test_removed_time_is_not_silence(spikes):
    early = spikes.query("time < 3")
    with pytest.warns(xt.DataWarning, match="were removed"):
        assert bin_spikes(early, 1).sizes["time"] == 3
    expected = bin_spikes(spikes, 1).sel(unit=[3, 7], time=slice(0, 3))
    xr.testing.assert_equal(bin_spikes(early, 1, observed=(0, 3)), expected)


def test_pooled_units_count_only_where_all_were_observed(spikes):
    pooled = bin_spikes(spikes.assign(unit="all"), 1, window=(0, 6))
    np.testing.assert_array_equal(pooled, [[NAN, NAN, NAN, NAN, 1, 1]])


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda s: pd.concat([s, s]), "rows were repeated"),
        (lambda s: s.assign(time=s["time"] + 0.1), "another clock"),
        (lambda s: s.assign(time=s["time"] - 0.1), "another clock"),
    ],
)
def test_a_table_that_no_longer_fits_its_intervals_is_refused(spikes, step, message):
    with pytest.raises(xt.InputError, match=message):
        bin_spikes(step(spikes), 1)


def test_columns_are_chosen(nwb):
    assert list(xt.read_spikes(nwb, columns="snr")) == ["unit", "time", "snr", "observed"]
    assert bin_spikes(xt.read_spikes(nwb, columns=[]), 1).shape == (3, 6)


@pytest.mark.slow
def test_the_trials_of_an_nwb_file_are_events(nwb, spikes):
    trials = xt.read_events(nwb)
    assert trials[["onset", "duration", "offset"]].values.tolist() == [[0, 2, 2], [4, 2, 6]]
    pd.testing.assert_frame_equal(xt.read_events(nwb, onset="start_time"), trials)
    counts = bin_spikes(spikes, 1, events=trials, window=(0, 2))
    assert counts.sel(unit=7, sequence="01").values.tolist() == [[2, 0], [1, 0]]
    sounds = xt.read_events(nwb, onset="sound_on")
    assert sounds["onset"].tolist() == [0.25, 4.5]
    assert "duration" not in sounds
    with pytest.warns(xt.DataWarning, match="stop before they start"):
        assert xt.read_events(nwb, table="epochs")["tags"].tolist() == ["awake, passive"]


@pytest.mark.parametrize(
    ("read", "options", "message"),
    [
        (xt.read_spikes, {"table": "other"}, "from: 'units'"),
        (xt.read_spikes, {"columns": ["depth"]}, "no 'depth'"),
        (xt.read_spikes, {"rate": 30_000}, "for Phy folders"),
        (xt.read_events, {"table": "sounds"}, "intervals/epochs"),
        (lambda _, **options: xt.read_events("a.tsv", **options), {"table": "a"}, "for NWB"),
    ],
)
def test_wrong_options_are_refused(nwb, read, options, message):
    with pytest.raises(xt.InputError, match=message):
        read(nwb, **options)


@pytest.mark.parametrize(
    ("units", "message", "labels"),
    [
        ([{"id": 4, "spike_times": [1.0]}] * 2, "repeats some ids", [0, 1]),
        ([{"spike_times": [1.0, NAN]}], "1 spike times that are missing", [0]),
        ([{"spike_times": [900.0], "obs_intervals": [[0.0, 2.0]]}], "outside their obs", [0]),
    ],
)
def test_odd_nwb_units_are_questioned(units, message, labels, tmp_path):
    with pytest.warns(xt.DataWarning, match=message):
        table = xt.read_spikes(written(with_units(*units), tmp_path / "a.nwb"))
    assert table["unit"].tolist() == labels


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (session, "no Units table"),
        (lambda: with_units({"snr": 1.0}), "no spike_times"),
        (lambda: with_units({"spike_times": [1.0], "obs_intervals": [[2.0, 0.0]]}), "from 2 to 0"),
    ],
)
def test_nwb_files_without_usable_units_are_refused(make, message, tmp_path):
    with pytest.raises(xt.InputError, match=message):
        xt.read_spikes(written(make(), tmp_path / "a.nwb"))


def test_the_only_units_are_found_anywhere_and_a_broken_index_is_refused(tmp_path):
    import h5py

    content, units = session(), pynwb.misc.Units(name="sorted")
    for times in [1.0, 2.0], [3.0]:
        units.add_unit(spike_times=times)
    content.create_processing_module("ecephys", "simulated").add(units)
    path = written(content, tmp_path / "a.nwb")
    assert xt.read_spikes(path)["unit"].tolist() == [0, 0, 1]
    with h5py.File(path, "r+") as file:
        file["processing/ecephys/sorted/spike_times_index"][:] = [2, 1]
    with pytest.raises(xt.InputError, match="does not divide"):
        xt.read_spikes(path, table="sorted")


def phy(folder, **changes):
    """Templates 0 and 1 were merged into cluster 4, and cluster 2 is noise."""
    files = {
        "params.py": PARAMS,
        "spike_times.npy": np.array([[15], [3], [45], [75], [105]], "u8") * 1000,
        "spike_templates.npy": np.array([[0], [1], [3], [0], [2]], "u4"),
        "spike_clusters.npy": np.array([4, 4, 3, 4, 2], "i4"),
        "cluster_group.tsv": "cluster_id\tgroup\n2\tNoise\n4\tgood\n",
        "cluster_KSLabel.tsv": "cluster_id\tKSLabel\n0\tgood\n1\tmua\n2\tmua\n3\tmua\n",
        "cluster_info.tsv": "id\tdepth\tgroup\tn_spikes\n2\t2\t\t1\n3\t40.5\t\t1\n4\t60\tmua\t\n",
    }
    folder.mkdir(exist_ok=True)
    for name, content in (
        files | {".".join(k.rsplit("_", 1)): v for k, v in changes.items()}
    ).items():
        if isinstance(content, str):
            (folder / name).write_bytes(content.encode("cp1252"))
        elif content is not None:
            np.save(folder / name, content)
    return folder


def test_a_curated_folder_gives_its_clusters_without_noise(tmp_path):
    table = xt.read_spikes(phy(tmp_path))
    assert table[["unit", "time"]].values.tolist() == [[3, 1.5], [4, 0.1], [4, 0.5], [4, 2.5]]
    counts = bin_spikes(table, 1)
    assert counts.values.tolist() == [[0, 1, 0, 0], [2, 0, 1, 0]]
    facts = [counts[name].values.tolist() for name in ("group", "KSLabel", "depth")]
    assert facts == [["unsorted", "good"], ["mua", ""], [40.5, 60]]
    everything = xt.read_spikes(tmp_path / "params.py", keep_noise=True, rate=15_000)
    assert everything.iloc[0][["unit", "time", "group"]].tolist() == [2, 7, "noise"]


def test_a_folder_straight_from_kilosort_gives_its_templates(tmp_path):
    copy = (phy(tmp_path / "other") / "cluster_KSLabel.tsv").read_text()
    changes = {"cluster_group_tsv": copy, "cluster_info_tsv": None}
    times = np.array([-3, 30, 60, 90, 120]).astype("u8")
    folder = phy(tmp_path, spike_clusters_npy=None, spike_times_npy=times, **changes)
    table = xt.read_spikes(folder)
    assert table["unit"].tolist() == [0, 0, 1, 2, 3]
    assert table["time"][0] == -1e-4
    assert table["KSLabel"].tolist() == ["good", "good", "mua", "mua", "mua"]


def test_joined_sessions_each_keep_their_length_and_need_their_own_labels(tmp_path):
    short = xt.read_spikes(phy(tmp_path / "a"))
    long = xt.read_spikes(tmp_path / "a", rate=15_000)
    counts = bin_spikes(pd.concat([short, long.assign(unit=long["unit"] + 10)]), 1)
    assert counts.count("time").values.tolist() == [4, 4, 8, 8]
    with pytest.raises(xt.InputError, match="several recordings"):
        bin_spikes(pd.concat([short, long]), 1)


@pytest.mark.parametrize("line", ["3e4", "30_000", "np.float64(30000.0)", "30000;\r"])
def test_the_rate_is_read_as_sorters_write_it(line, tmp_path):
    folder = phy(tmp_path, params_py=f"\xef\xbb\xbfsample_rate={line}\n")
    assert xt.read_spikes(folder)["time"][0] == 1.5


def test_tables_of_an_earlier_sorting_are_questioned(tmp_path):
    with pytest.warns(xt.DataWarning, match="earlier sorting"):
        xt.read_spikes(phy(tmp_path, spike_clusters_npy=np.array([4, 3, 3, 4, 2])))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"params_py": None}, "is missing.*rate=30_000"),
        ({"params_py": "# sample_rate = 1"}, "gives no sample_rate"),
        ({"params_py": "sample_rate = 30 * 1000"}, "has the sample_rate '30"),
        ({"spike_times_npy": None}, "no spike_times.npy"),
        ({"spike_times_npy": np.arange(5) / 7}, "whole number"),
        ({"spike_times_npy": np.array([1, None])}, "Cannot read spike_times.npy"),
        ({"spike_clusters_npy": np.arange(4)}, "same sorting"),
        ({"spike_clusters_npy": None}, "which curation made"),
        ({"spike_clusters_npy": None, "spike_templates_npy": None}, "A sorting needs"),
        ({"cluster_group_tsv": "cluster_id\tgroup\n2\tgood\n2\tnoise\n"}, "row 3"),
    ],
)
def test_an_unusable_folder_is_refused(changes, message, tmp_path):
    with pytest.raises(xt.InputError, match=message):
        xt.read_spikes(phy(tmp_path, **changes))


def test_a_folder_has_no_tables_to_choose_from(tmp_path):
    with pytest.raises(xt.InputError, match="for NWB files"):
        xt.read_spikes(tmp_path, table="units")
