"""No filter, epoch or lag reaches from one run into the next."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtimescale as xt
from tests.marks.recordings import RATE, assert_same, noise, raw_of, two_runs

FILTERS = {
    "notch": lambda data: data.prep.notch(50),
    "fir": lambda data: data.prep.bandpass((1, 40)),
    "butterworth": lambda data: data.prep.bandpass((1, None), method="butterworth"),
    "envelope": lambda data: data.prep.band_envelope((50, 80), rate=64),
    "down": lambda data: data.prep.resample(77),
    "up": lambda data: data.prep.resample(300),
    "decimate": lambda data: data.prep.resample(50, method="decimate"),
    "two in turn": lambda data: data.prep.resample(100).prep.bandpass((1, 20)),
}


@pytest.mark.parametrize("chunks", [None, 1000, 1333])
@pytest.mark.parametrize("name", FILTERS)
def test_filtering_joined_runs_equals_filtering_each(name, chunks):
    joined, runs = two_runs()
    found = FILTERS[name](joined if chunks is None else joined.chunk(time=chunks))
    assert_same(found, np.hstack([FILTERS[name](run) for run in runs]), 1e-6 if chunks else 1e-12)


def test_the_filter_of_joined_runs_is_that_of_mne():
    raws = [raw_of(noise(seed=seed) + 1e-3 * seed) for seed in range(3)]
    raw = mne.concatenate_raws(raws, verbose="error")
    found = xt.from_mne(raw).prep.bandpass((1, 40))
    assert_same(found, raw.filter(1, 40, verbose="error").get_data())


@given(st.lists(st.integers(2, 150), min_size=2, max_size=6), st.sampled_from([31, 64, 450]))
def test_levels_stay_apart_wherever_the_joins_fall(sizes, rate):
    runs = [xt.from_mne(raw_of(np.full((1, size), n + 1.0))) for n, size in enumerate([*sizes, 20])]
    joined = xt.join_runs(runs)
    for data in (joined, joined.chunk(time=37)):
        found = data.prep.resample(rate)[0]
        old = (np.arange(found.size) * 200) // rate
        assert found.values.tolist() == joined.values[0, old].tolist()
        assert np.array_equal(np.diff(found.recording_part) != 0, np.diff(found) != 0)


@pytest.mark.parametrize(
    ("mark", "first"),
    [
        ((5, 0, "EDGE boundary"), 1000),
        ((5, 0, "BAD boundary"), 1000),
        ((4.9975, 3, "boundary"), 1000),
        ((5, 0.005, "New Segment/"), 1000),
        ((0, 0.005, "New Segment/"), None),
    ],
)
def test_each_name_of_a_join_costs_no_sample(mark, first):
    data = xt.from_mne(raw_of(noise(), marks=[mark]))
    assert (np.flatnonzero(np.diff(data.recording_part)) + 1).tolist() == [first] * bool(first)
    assert not data.bad_span.any()


def test_an_edge_with_a_duration_was_not_recorded():
    data = xt.from_mne(raw_of(noise(), marks=[(5, 1, "edge")])).prep.keep_bad_spans()
    assert data.prep.zscore().isnull().sum() == 4 * 200


@pytest.mark.parametrize("chunks", [None, 900])
def test_an_epoch_keeps_to_the_run_of_its_event(chunks):
    joined, (first, second) = two_runs()
    joined = joined if chunks is None else joined.chunk(time=chunks)
    cut = joined.prep.epochs([5, 19.8, 20, 20.2], window=(-0.5, 0.5))
    each = [first.prep.epochs([5, 19.8], window=(-0.5, 0.5))]
    each += [second.prep.epochs([0, 0.2], window=(-0.5, 0.5))]
    assert_same(cut, np.concatenate(each))
    names = cut.epoch_status.flag_meanings.split()
    assert [names[code] for code in cut.epoch_status.values] == ["ok", "join", "join", "join"]


def test_a_presentation_keeps_to_its_run():
    joined, (first, second) = two_runs()
    events = pd.DataFrame({"onset": [17.501, 20.103], "duration": 2.0, "sequence": ["a", "b"]})
    cut = joined.prep.sequences(events, overlap="keep")
    assert_same(cut[:, :1], first.prep.sequences(events[:1]))
    assert_same(cut[:, 1:], second.prep.sequences(events[1:].assign(onset=0.103)))


def test_an_event_on_a_join_belongs_to_the_later_run_after_resampling():
    joined, _ = two_runs((20.015, 12))
    cut = joined.prep.resample(50).prep.epochs([20.015], window=(-0.1, 0.5))
    assert cut.min() > 4e-3
    assert cut.sel(time=slice(0, None)).notnull().all()


def test_a_fixed_epoch_with_a_join_inside_is_left_out():
    joined, _ = two_runs((4.5, 3.5))
    cut = joined.prep.fixed_epochs()
    assert cut.isnull().mean(["electrode", "time"]).values.tolist() == [0, 0, 0, 0, 1, 0, 0, 0]
    assert cut.epoch_status.values.tolist() == [0, 0, 0, 0, 5, 0, 0, 0]


@pytest.mark.parametrize("chunks", [None, 1500])
def test_an_outlier_is_filled_in_from_its_own_run(chunks):
    values = np.repeat([[1.0, 2.0]], 2000, axis=1)
    values[0, 1998:2002] = 100
    data = xt.from_mne(raw_of(values, marks=[(10, 0, "EDGE boundary")]))
    clean = (data if chunks is None else data.chunk(time=chunks)).prep.interpolate_outliers()
    assert clean.values[0, 1996:2004].tolist() == [1] * 4 + [2] * 4


def test_a_step_at_a_join_is_no_line_noise():
    values = noise(channels=4)
    values[2, 2000:] += 1.0
    joined = xt.from_mne(raw_of(values, marks=[(10, 0, "EDGE boundary")]))
    assert joined.prep.common_average(line_frequency=50).in_average.all()
    assert not xt.from_mne(raw_of(values)).prep.common_average(line_frequency=50).in_average[2]


def test_wavelets_stop_at_a_join():
    joined, (first, _) = two_runs()
    power = joined.tf.power([20])
    assert power.sel(time=20).isnull().all()
    assert power.sel(time=slice(1, 31)).max() < 2 * first.tf.power([20])[..., 200:-200].max()


@pytest.mark.parametrize(
    ("seconds", "asked", "used"), [((20, 20), None, 20), ((20, 12), None, 10), ((20.5, 12.5), 2, 2)]
)
def test_timescales_take_their_epochs_from_between_the_joins(seconds, asked, used):
    joined, runs = two_runs(seconds)
    epochs = xr.concat([run.prep.fixed_epochs(epoch_length=used) for run in runs], "trial")
    epochs = epochs.drop_vars("trial")
    assert_same(joined.timescale.estimate(epoch_length=asked), epochs.timescale.estimate())
    if asked:
        assert_same(joined.timescale.spectrum(epoch_length=asked), epochs.timescale.spectrum())
        assert_same(
            joined.timescale.estimate(epoch_length=asked, interval=0.9),
            epochs.timescale.estimate(interval=0.9),
        )


def test_a_sliding_window_leaves_out_the_epoch_with_a_join():
    joined, _ = two_runs((10.5, 9.5))
    found = joined.timescale.estimate(epoch_length=1, window_length=5)
    assert found.n_epochs[0].values.tolist() == [5, 5, 4, 5]
    blank = joined.where((joined.time < 10) | (joined.time >= 11)).drop_vars("recording_part")
    assert_same(found, blank.timescale.estimate(epoch_length=1, window_length=5))


def test_an_epoch_longer_than_every_part_is_refused():
    with pytest.raises(xt.InputError, match=r"No epoch of 25 s fits.*20 s apart"):
        two_runs()[0].timescale.acf(epoch_length=25)


def listening(lags):
    """Two runs cut out of longer ones, so that each starts and ends in mid response."""
    rng = np.random.default_rng(0)
    sound = rng.normal(size=(2, 1100))
    heard = sum(weight * np.roll(sound, lag, axis=1) for lag, weight in lags.items())
    response = xt.join_runs([xt.from_mne(raw_of(run[None, 50:-50])) for run in heard])
    return response, xr.DataArray(sound[:, 50:-50].ravel(), {"time": response.time.values})


@pytest.mark.parametrize("lags", [{0: 1.0, 6: -2.0}, {-4: 3.0, 2: 1.0}, {5: 1.0, 8: 2.0}])
def test_no_lag_of_a_response_function_crosses_a_join(lags):
    response, stimulus = listening(lags)
    span = min(lags) / RATE, max(lags) / RATE
    model = response.trf.ridge(stimulus, lags=span, alpha=0, edges="drop")
    wanted = [lags.get(lag, 0) for lag in range(min(lags), max(lags) + 1)]
    assert_same(model.kernel.squeeze(), np.array(wanted, float))
    assert model.n_samples == 2 * (1000 - max(*lags, 0) + min(*lags, 0))
    assert abs(model.trf.score(response, stimulus) - 1) < 1e-12
    crossing = response.drop_vars("recording_part").trf.ridge(stimulus, span, alpha=0, edges="drop")
    assert abs(crossing.kernel - model.kernel).max() > 1e-4


def test_a_decoder_reads_no_response_from_the_next_run():
    response, stimulus = listening({6: 2.0})
    model = response.trf.decoder(stimulus, lags=(0, 0.03), alpha=0, edges="drop")
    error = model.trf.predict(response) - stimulus
    assert np.flatnonzero(error.isnull()).tolist() == [*range(994, 1000), *range(1994, 2000)]
    assert abs(error).max() < 1e-9


def test_boosting_leaves_out_the_samples_after_a_join():
    response, stimulus = listening({6: 2.0})
    blank = response.drop_vars("recording_part").copy()
    blank[:, 1000:1006] = np.nan
    found, wanted = (data.trf.boost(stimulus, (0, 0.03), folds=3) for data in (response, blank))
    assert_same(found, wanted)


def concatenated(runs):
    ends = np.cumsum([0] + [run.sizes["time"] / RATE for run in runs])
    moved = [
        run.assign_coords(time=run.time.values + at) for run, at in zip(runs, ends, strict=False)
    ]
    return xr.concat(moved, "time")


def test_runs_joined_by_concat_are_questioned_once_and_split_at_the_first_join():
    _, runs = two_runs()
    with pytest.warns(xt.DataWarning, match="xr.concat.*join_runs"):
        found = concatenated(runs).prep.bandpass((1, 40))
    assert_same(found, np.hstack([run.prep.bandpass((1, 40)) for run in runs]))
    assert found.prep.epochs([19.9], window=(0, 1)).epoch_status == 5
    with pytest.warns(xt.DataWarning, match="annotations of the first alone"):
        xt.annotations(concatenated(runs))


def test_pieces_of_one_recording_that_are_put_back_together_have_no_join():
    whole = xt.from_mne(raw_of(noise()))
    again = xr.concat([whole[:, :1500], whole[:, 1500:]], "time")
    assert_same(again.prep.bandpass((1, 40)), whole.prep.bandpass((1, 40)))


def test_stacked_recordings_with_other_joins_are_questioned():
    both = [two_runs(seconds)[0] for seconds in ((20, 12), (12, 20))]
    stacked = xr.concat(both, "session", coords="different", compat="equals")
    with pytest.warns(xt.DataWarning, match="joins at different times"):
        assert abs(stacked.prep.bandpass((1, 40))).max() < 1e-4
