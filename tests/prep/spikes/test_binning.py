"""Counts of simulated spikes, against whole-number arithmetic and against pynapple."""

import json
import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st

import xtimescale as xt
from xtimescale.prep import bin_spikes

CLOCK = 30_000
PLAYED = pd.DataFrame(
    {"onset": [1.0013, 7.2, 13.3377], "sequence": ["b", "a", "b"], "duration": 2.0}
)


def simulated(seconds=20, units="ab", rate=50, seed=0):
    """Spikes on the ticks of an amplifier's clock, in no order."""
    rng = np.random.default_rng(seed)
    return {unit: rng.integers(0, seconds * CLOCK, int(seconds * rate)) / CLOCK for unit in units}


def as_table(spikes):
    return pd.concat([pd.DataFrame({"unit": unit, "time": own}) for unit, own in spikes.items()])


def slow_counts(ticks, origin, width, size, intervals):
    """Count bin by bin in ticks, where nothing is rounded."""
    seen = {tick for start, stop in intervals for tick in range(start, stop)}
    bins = [range(origin + k * width, origin + (k + 1) * width) for k in range(size)]
    return [sum(t in own for t in ticks) if seen >= set(own) else np.nan for own in bins]


@pytest.mark.slow
@given(
    ticks=st.lists(st.integers(0, 400), max_size=60, unique=True),
    intervals=st.lists(st.tuples(st.integers(0, 400), st.integers(0, 400)).map(sorted), max_size=4),
    onsets=st.lists(st.integers(30, 330), min_size=1, max_size=3),
    width=st.sampled_from([1, 3, 7, 15]),
    later=st.sampled_from([0, -CLOCK, 86_400 * CLOCK, 1_700_000_000 * CLOCK]),
)
def test_trials_equal_a_count_in_whole_ticks(ticks, intervals, onsets, width, later):
    intervals = [*intervals, (0, 20), (380, 400)]
    times, seen, events = ((np.array(own) + later) / CLOCK for own in (ticks, intervals, onsets))
    window = (-2 * width / CLOCK, 8 * width / CLOCK)
    counts = bin_spikes({0: times}, CLOCK / width, events=events, window=window, observed=seen)
    expected = [slow_counts(ticks, onset - 2 * width, width, 10, intervals) for onset in onsets]
    np.testing.assert_array_equal(counts.sel(unit=0), expected)


@pytest.mark.parametrize("start", [0, 86_000, -3])
def test_a_spike_on_each_edge_gives_one_in_each_bin_of_every_chunk(start):
    edges = np.arange(200 * start, 200 * start + 70_000)
    counts = bin_spikes({"a": edges / 200}, rate=200)
    assert counts.dtype == np.float32
    assert len(counts.chunks[1]) == 2
    np.testing.assert_array_equal(counts, np.ones((1, edges.size)))
    np.testing.assert_allclose(counts["time"], (edges + 0.5) / 200, rtol=0, atol=1e-9)


def test_every_form_of_the_spikes_gives_the_same_counts():
    spikes = simulated()
    expected, table = bin_spikes(spikes, 100), as_table(spikes).sample(frac=1, random_state=0)
    assert expected.sum("time").values.tolist() == [1000, 1000]
    for form in (
        table,
        table.set_index("unit"),
        table.astype({"unit": pd.CategoricalDtype(["z", "b", "a"])}),
        table.assign(time=pd.to_timedelta(table["time"], "s")),
        {unit: own[:, None] for unit, own in spikes.items()},
    ):
        xr.testing.assert_identical(bin_spikes(form, 100), expected)


def test_facts_about_units_become_coordinates_that_can_be_saved(tmp_path):
    table = as_table(simulated(units=["u10", "u2"]))
    table = table.assign(area=table["unit"].map({"u2": "A1"}), width=0.3, amplitude=table["time"])
    counts = bin_spikes(table.assign(waveform=[[0, 1]] * len(table)), 100)
    along = {name: own.values.tolist() for name, own in counts.coords.items() if "unit" in own.dims}
    assert along == {"unit": ["u2", "u10"], "area": ["A1", ""], "unit_width": [0.3, 0.3]}
    assert json.loads(counts.attrs["parameters"]) == {"rate": 100, "window": [0, 20]}
    xt.save(counts, tmp_path / "counts.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "counts.zarr"), counts)


def test_each_unit_is_nan_where_it_was_not_observed_and_shared_gaps_are_marked():
    observed = {"a": [(0, 0.25), (0.6, 1)], "b": (0.1, 0.3), "c": []}
    counts = bin_spikes({"a": [0.21, 0.6], "b": [], "c": []}, 10, observed=observed)
    assert counts.notnull().sum("time").values.tolist() == [6, 2, 0]
    assert counts.sum("time").values.tolist() == [1, 0, 0]
    assert counts["bad_span"].values.tolist() == [0, 0, 0, 2, 2, 2, 0, 0, 0, 0]


def test_a_long_wait_for_the_first_spike_is_not_taken_for_silence():
    spikes = {unit: own + 500 for unit, own in simulated().items()}
    assert bin_spikes(spikes, 10)["time"][0] == 500.05
    counts = bin_spikes(spikes, 10, window=(499, 521))
    assert counts.isnull().sum("time").values.tolist() == [20, 20]


def test_sequences_are_counted_from_each_onset_and_labelled_as_those_of_a_recording():
    spikes = simulated()
    counts = bin_spikes(spikes, 200, events=PLAYED)
    cut = bin_spikes(spikes, 200).prep.sequences(PLAYED)
    assert counts.dims == cut.dims == ("unit", "sequence", "repetition", "time")
    xr.testing.assert_identical(counts["onset"], cut["onset"])
    assert counts.sel(sequence="a", repetition=1).isnull().all()
    edges = round(13.3377 * CLOCK) + 150 * np.arange(-100, 1001)
    expected = np.histogram(np.rint(spikes["b"] * CLOCK) + 0.5, edges)[0]
    np.testing.assert_array_equal(counts.sel(unit="b", sequence="b", repetition=1), expected)


def test_another_presentation_is_masked_unless_it_is_kept():
    options = {"events": PLAYED, "window": (0, 6.5)}
    masked, kept = (bin_spikes(simulated(), 10, overlap=o, **options) for o in ("mask", "keep"))
    assert masked.sel(unit="a", sequence="b", repetition=0).count() == 62
    assert kept.sel(sequence="b").notnull().all()


def test_trials_keep_their_columns_and_their_own_lengths():
    events = pd.DataFrame({"onset": [5.0, 1.0], "duration": [1.0, 2.0], "unit": ["x", "y"]})
    counts = bin_spikes(simulated(), 10, events=events)
    assert counts.dims == ("unit", "trial", "time")
    assert counts["event_unit"].values.tolist() == ["x", "y"]
    assert counts.sel(unit="a").count("time").values.tolist() == [10, 20]


def test_rows_that_mark_bad_spans_and_joins_are_obeyed():
    rows = [(1, 0, "go"), (1.25, 0.2, "BAD_chewing"), (5, 0, "go"), (5.72, 0, "EDGE boundary")]
    events = pd.DataFrame([*rows, (5.05, 0, "BAD_click")], columns=["onset", "duration", "label"])
    counts = bin_spikes(simulated(), 10, events=events, window=(0, 1)).sel(unit="a")
    assert [np.flatnonzero(row).tolist() for row in counts.isnull()] == [[2, 3, 4], [0, 7, 8, 9]]
    assert counts.attrs["bad_seconds"] == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize("step", ["sequences", "epochs"])
@pytest.mark.parametrize(("first_edge", "jitter"), [(0, 0), (-0.0025, 0), (0, 0.002)])
def test_cutting_a_binned_session_keeps_whole_bins_at_their_times(step, first_edge, jitter):
    spikes = simulated()
    events = pd.DataFrame({"onset": [1.005, 7.2, 13.335], "sequence": "a"})
    moved = events.assign(onset=events["onset"] + jitter * np.array([1, -1, 0.5]))
    session = bin_spikes(spikes, 200, window=(first_edge, 20))
    cut = getattr(session.prep, step)(moved, window=(-0.1, 1))
    window = cut["time"].values[[0, -1]] + np.array([-0.0025, 0.0025])
    exact = bin_spikes(spikes, 200, events=events["onset"], window=window)
    np.testing.assert_array_equal(cut.squeeze().transpose("unit", ...), exact)


@pytest.mark.slow
def test_cutting_a_day_computes_only_the_chunks_that_it_needs():
    spikes = simulated(seconds=86_400, rate=2)
    events = pd.DataFrame({"onset": [100.0, 40_000.0, 86_000.0], "sequence": "a"})
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        day = bin_spikes(spikes, 200)
        cut = day.prep.sequences(events, window=(0, 10))
        exact = bin_spikes(spikes, 200, events=events, window=(0, 10))
    graph = dict(day.data.dask)
    assert len(graph) == day.data.npartitions + 1 == 265
    assert len(pickle.dumps(graph)) < 1.2 * sum(own.nbytes for own in spikes.values())
    ran = []
    with Callback(pretask=lambda key, *_: ran.append(str(key))):
        cut = cut.compute(scheduler="synchronous", optimize_graph=False)
    assert sum("count_spikes" in key for key in ran) == 3
    np.testing.assert_array_equal(cut.isel(time=slice(1, None)), exact)


def test_many_units_are_chunked_by_unit():
    spikes = simulated(units=range(70), rate=5)
    counts = bin_spikes(spikes, 100, events=PLAYED)
    assert counts.chunks[0] == (32, 32, 6)
    alone = bin_spikes({69: spikes[69]}, 100, events=PLAYED, observed=(0, 20))
    xr.testing.assert_equal(counts.sel(unit=[69]), alone)


@pytest.mark.slow
def test_a_tsgroup_brings_its_time_support_and_metadata():
    import pynapple as nap

    spikes = simulated(units=[3, 8])
    support = nap.IntervalSet([1, 10], [4, 15])
    group = nap.TsGroup(spikes := {u: nap.Ts(np.sort(t)) for u, t in spikes.items()}, support)
    group.set_info(area=["A1", "PEG"])
    counts, theirs = bin_spikes(group, 200).dropna("time"), group.count(0.005)
    np.testing.assert_array_equal(counts.T, theirs.values)
    np.testing.assert_allclose(counts["time"], theirs.t, rtol=0, atol=1e-9)
    assert counts["area"].values.tolist() == ["A1", "PEG"]
    assert "rate" not in counts.coords
    assert bin_spikes(nap.TsGroup(spikes), 200).sum("time").values.tolist() == [1000, 1000]


@pytest.mark.filterwarnings("ignore:The .manufacturer. field is deprecated")
def test_the_real_session_gives_the_counts_of_pynapple(shared):
    import pynapple as nap

    path = shared("data/formats/nwb-units/A8604-211122.nwb")
    spikes, file = xt.read_spikes(path), nap.load_file(str(path))
    units = file["units"]
    for rate in 30, 200, 1000:
        counts = bin_spikes(spikes, rate)
        assert counts["unit"].values.tolist() == list(units.keys())
        assert counts.sum() == len(spikes)
        if rate != 30:  # pynapple rounds each edge to a nanosecond, and adds up the errors.
            theirs = units.count(1 / rate, nap.IntervalSet(0, counts.sizes["time"] / rate))
            np.testing.assert_array_equal(counts.T, theirs.values)
            np.testing.assert_allclose(counts["time"], theirs.t, rtol=0, atol=1e-9)
    counts = bin_spikes(spikes, 200, window=units.time_support.values[0])
    np.testing.assert_array_equal(counts.T, units.count(0.005).values[: counts.sizes["time"]])
    file.close()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda times: times * 1000, "milliseconds or sample numbers"),
        (lambda times: np.rint(times * CLOCK).astype("u8"), "milliseconds or sample numbers"),
        (lambda times: np.tile(times, 2), "listed twice"),
        (lambda times: (times + 4e6).astype("f4"), "rounded to 0.25 s"),
    ],
)
def test_doubtful_times_are_questioned(change, message):
    times = change(simulated(rate=15)["a"])
    with pytest.warns(xt.DataWarning, match=message):
        assert bin_spikes({"a": times}, 1).sum() == times.size


def test_very_sparse_spikes_pass_with_the_length_of_the_recording():
    assert bin_spikes(simulated(20_000, rate=0.01), 1, observed=(0, 20_000)).sum() == 400


@pytest.mark.parametrize(
    ("spikes", "options", "message"),
    [
        ("session.nwb", {}, "read_spikes"),
        ({}, {}, "no units"),
        ({"a": []}, {}, "observed="),
        ({"a": [1, np.nan]}, {}, "1 spike times of unit 'a' are missing"),
        ({"a": [[1, 2], [3, 4]]}, {}, "flat list"),
        ({"a": [[1, 2], [3]]}, {}, "flat list"),
        ({1: [1], "1": [2]}, {}, "as numbers and as text"),
        (pd.DataFrame({"cluster": [1], "time": [1]}), {}, "one 'unit'"),
        (pd.DataFrame({"unit": [None], "time": [1]}), {}, "no unit"),
        (pd.DataFrame({"unit": [1], "time": [1], "observed": True}), {}, "Rename or drop"),
        ({"a": [1, 2]}, {"observed": (3, 0)}, "pairs of seconds"),
        ({"a": [1, 2]}, {"observed": "all"}, "pairs of seconds"),
        ({"a": [1, 2]}, {"observed": {"b": (0, 3)}}, "lacks the units 'a'"),
        ({"a": [1, 2]}, {"rate": 0.005, "observed": (0, 3)}, "bins per second"),
        ({"a": [1, 2]}, {"window": (0, 0.001)}, "no whole bin"),
        ({"a": [1, 2]}, {"window": (50, 60)}, "No whole bin from 50"),
        ({"a": [1, 2e12]}, {}, "GB of memory"),
        ({"a": [1, 2]}, {"events": "session.nwb"}, "read_events"),
        ({"a": [1, 2]}, {"events": [1.0]}, "a window is needed"),
        ({"a": [1, 2]}, {"events": [1000.0], "window": (0, 1)}, "lie outside"),
    ],
)
def test_bad_input_is_refused(spikes, options, message):
    with pytest.raises(xt.InputError, match=message):
        bin_spikes(spikes, **{"rate": 200, **options})


def test_silent_last_trials_are_told_how_to_count():
    spikes, trials = {1: [0.2, 0.7]}, {"events": [0.0, 1.0, 2.0], "window": (0, 1)}
    with pytest.warns(UserWarning, match=r"2 of 3 events.*only silent.*observed="):
        xt.prep.bin_spikes(spikes, 10, **trials)
    counts = xt.prep.bin_spikes(spikes, 10, observed=(0, 3), **trials)
    assert counts.sum("time", skipna=False).values.tolist() == [[2, 0, 0]]
