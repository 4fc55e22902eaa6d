"""A span that is marked as bad counts as not recorded, in every step."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.marks.recordings import RATE, assert_same, noise, raw_of, with_artefact

STIMULUS = xr.DataArray(noise(seed=5)[0] * 1e5, {"time": np.arange(4000) / RATE})
EVENTS = pd.DataFrame({"onset": [1.002, 5, 9.003, 14], "duration": 2.0, "sequence": list("abab")})
PLACES = 0.09 * np.array([[1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


def interpolated(data):
    coords = {"bad": data.electrode == "A4", "channel_type": ("electrode", ["eeg"] * 4)}
    coords |= {axis: ("electrode", row) for axis, row in zip("xyz", PLACES, strict=True)}
    return data.assign_coords(coords).prep.interpolate_bad(origin=(0, 0, 0))


def decoder(data):
    return data.trf.decoder(STIMULUS, lags=(0, 0.03), alpha=1e-8)


STEPS = {
    "notch": lambda data: data.prep.notch(50),
    "bandpass": lambda data: data.prep.bandpass((2, 40)),
    "envelope": lambda data: data.prep.band_envelope((50, 80), rate=64),
    "resample": lambda data: data.prep.resample(77),
    "upsample": lambda data: data.prep.resample(330).prep.zscore(),
    "decimate": lambda data: data.prep.resample(50, method="decimate").prep.zscore(),
    "average": lambda data: data.prep.common_average(line_frequency=50),
    "bipolar": lambda data: data.prep.bipolar().prep.bandpass((2, 40)),
    "reference": lambda data: data.prep.reference("A2"),
    "other reference": lambda data: data.prep.reference(data.sel(electrode=["A2"])),
    "splines": interpolated,
    "screening": lambda data: data.prep.bad_channels(neighbours=dict.fromkeys(ALL, ALL)),
    "zscore": lambda data: data.prep.zscore(),
    "percent": lambda data: abs(data).prep.percent_change(baseline=(8, 12)),
    "outliers": lambda data: data.prep.interpolate_outliers(factor=1.5),
    "epochs": lambda data: data.prep.epochs(EVENTS, window=(-0.2, 1), baseline=(None, 0)),
    "amplitude": lambda data: data.prep.epochs(EVENTS, window=(0, 1), max_amplitude=1e-3),
    "fixed": lambda data: data.prep.fixed_epochs(),
    "sequences": lambda data: data.prep.sequences(EVENTS, window=(-0.5, 3)),
    "bins": lambda data: abs(data[1]).sound.amplitude_bins(n_bins=3),
    "swap": lambda data: xt.sound.swap_halves(data[1]).prep.zscore(),
    "stack": lambda data: xt.sound.stack_features({"a": STIMULUS, "b": data[1]}),
    "power": lambda data: data.tf.power([20, 40], decimate=3),
    "acf": lambda data: data.timescale.acf(),
    "spectrum": lambda data: data.timescale.spectrum(),
    "timescale": lambda data: data.timescale.estimate(epoch_length=2),
    "ridge": lambda data: data.trf.ridge(STIMULUS, lags=(0, 0.03), alpha=[1.0, 10.0]),
    "as stimulus": lambda data: STIMULUS.trf.ridge(data[1], lags=(0, 0.03), alpha=1e-8),
    "boost": lambda data: data.trf.boost(STIMULUS, lags=(0, 0.03), folds=3),
    "decoder": decoder,
    "predict": lambda data: decoder(data).trf.predict(data),
    "score": lambda data: decoder(data).trf.score(data, STIMULUS),
}
ALL = ["A1", "A2", "A3", "A4"]


@pytest.mark.parametrize("channels", [(), ("A2",)], ids=["all", "one"])
@pytest.mark.parametrize("step", STEPS)
def test_a_step_gives_what_it_gives_for_nan(step, channels):
    marked, blank = with_artefact(channels)
    before = marked.values.copy()
    assert_same(STEPS[step](marked), STEPS[step](blank))
    assert np.array_equal(marked.values, before)


@pytest.mark.parametrize("step", ["bandpass", "average", "outliers", "sequences", "ridge", "acf"])
def test_a_chunked_recording_stays_lazy_and_gives_the_same(step, no_compute):
    marked, blank = with_artefact(("A2", "A3"))
    with no_compute():
        lazy = STEPS[step](marked.T.chunk(time=1950, electrode=3))
    wanted = STEPS[step](blank)
    assert_same(
        lazy.compute().transpose(*wanted.dims), STEPS[step](blank).transpose(*wanted.dims), 1e-7
    )


@pytest.mark.parametrize("label", ["BAD", "bad_blink", "Bad Interval/UserDefined", "badblink"])
def test_the_labels_that_mne_rejects_by_are_bad(label):
    marked, _ = with_artefact(label=label)
    assert np.flatnonzero(marked.bad_span).tolist() == list(range(1900, 2100))


def test_spans_lie_on_the_samples_that_mne_leaves_out():
    rng = np.random.default_rng(0)
    marks = [(at, length, "BAD_x") for at, length in rng.uniform((0, 0.01), (19, 0.5), (30, 2))]
    raw = raw_of(noise(), marks=marks).crop(1.234)
    wanted = np.isnan(raw.get_data(reject_by_annotation="NaN", verbose="error")[0])
    assert np.array_equal(xt.from_mne(raw).bad_span != 0, wanted)


def test_samples_that_were_added_and_filled_are_not_marked():
    data = xt.from_mne(raw_of(noise()))
    filled = data.drop_isel(time=[500, 3000]).reindex(time=data.time).interpolate_na("time")
    assert filled.prep.bandpass((2, 40)).notnull().all()


def test_a_bad_moment_is_one_sample():
    data = xt.from_mne(raw_of(noise(), marks=[(2, 0, "BAD_pop")]))
    assert np.flatnonzero(data.bad_span).tolist() == [400]


def test_a_crop_at_the_end_of_a_span_leaves_nothing_bad():
    raw = raw_of(noise(), marks=[(2, 1, "BAD_blink")]).crop(3)
    assert not xt.from_mne(raw).bad_span.any()


def test_it_is_too_late_to_keep_spans_once_subjects_are_joined():
    with pytest.raises(xt.InputError, match="NaN since it was joined"):
        xt.join_subjects(dict(zip("ab", with_artefact(), strict=True))).prep.keep_bad_spans()


def test_overlapping_spans_of_single_channels_each_keep_to_theirs():
    marks = [(1, 2, "BAD_a", ["A1"]), (2, 2, "BAD_b", ["A2", "A3"]), (2.5, 0.1, "BAD_all")]
    data = xt.from_mne(raw_of(noise(), marks=marks)).assign_coords(electrode=list("wxyz"))
    missing = data.prep.zscore().isnull()
    assert missing.sum("time").values.tolist() == [400, 400, 400, 20]
    assert missing.sel(time=3.5).values.tolist() == [False, True, True, False]
    assert data.sel(electrode="z").prep.zscore().isnull().sum() == 20
    assert data.sel(electrode="z").timescale.acf().bad_seconds == 0.1
    assert data.mean("electrode").prep.zscore().isnull().sum() == 600


MOVES = {
    "cropped and counted from 0": lambda data: data.sel(time=slice(6, 15)).assign_coords(
        time=lambda part: part.time - 6
    ),
    "every third sample": lambda data: data.isel(time=slice(1, None, 3)),
    "without attributes": lambda data: (1e6 * data).drop_attrs(),
    "padded": lambda data: data.reindex(time=np.arange(-400, 4400) / RATE),
    "in trials": lambda data: xr.concat(
        [data[:, at : at + 1000].assign_coords(time=data.time[:1000].values) for at in (0, 1500)],
        "trial",
        coords="different",
        compat="equals",
    ),
}


@pytest.mark.parametrize("move", MOVES)
def test_marks_follow_their_samples(move):
    marked, blank = (MOVES[move](data).prep.resample(50) for data in with_artefact())
    assert_same(marked, blank)
    assert_same(marked.timescale.acf(), blank.timescale.acf())


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_marks_survive_a_store(tmp_path, suffix, no_compute):
    marked, blank = with_artefact(("A2",))
    xt.save(marked.chunk(time=1000), tmp_path / f"run.{suffix}")
    opened = xt.open(tmp_path / f"run.{suffix}")
    with no_compute():
        filtered = opened.prep.bandpass((2, 40))
    assert_same(filtered, blank.prep.bandpass((2, 40)), 1e-7)


@pytest.mark.slow
def test_a_save_of_a_marked_recording_can_be_resumed(tmp_path):
    for _ in range(2):
        lazy = with_artefact(("A2",))[0].chunk(time=1000).prep.bandpass((2, 40))
        xt.save(lazy, tmp_path / "run.zarr", resume=True)
    assert_same(xt.open(tmp_path / "run.zarr"), lazy)


def test_a_marked_and_an_unmarked_recording_still_concatenate():
    marked, _ = with_artefact()
    clean = xt.from_mne(raw_of(noise(seed=3)))
    both = xr.concat([clean, marked.assign_coords(time=marked.time.values + 20)], "time")
    with pytest.warns(xt.DataWarning, match="join_runs"):
        missing = both.prep.zscore().isnull().all("electrode")
    assert np.flatnonzero(missing).tolist() == list(range(5900, 6100))


def test_epochs_say_which_hold_a_bad_span():
    marked, _ = with_artefact(("A2",))
    cut = marked.prep.epochs([5, 9, 10, 10.5, 19.9], window=(0, 0.745))
    names = cut.epoch_status.flag_meanings.split()
    assert [names[code] for code in cut.epoch_status.values] == [
        *["ok", "bad_span", "bad_span", "ok", "incomplete"]
    ]
    assert cut.bad_seconds == 0.25 + 0.5
    others = marked.drop_sel(electrode="A2").prep.epochs([9, 10], window=(0, 0.745))
    assert not others.epoch_status.any()
    assert "bad_seconds" not in others.attrs


@pytest.mark.parametrize("step", ["sequences", "fixed", "power", "spectrum", "ridge", "boost"])
def test_results_count_what_was_left_out(step):
    marked, blank = with_artefact()
    assert STEPS[step](marked).bad_seconds == 1
    assert "bad_seconds" not in STEPS[step](blank).attrs


def test_the_count_is_passed_on():
    marked, _ = with_artefact()
    epochs = marked.prep.resample(100).prep.fixed_epochs().prep.zscore()
    assert xt.timescale.estimate(data=epochs).bad_seconds == 1
    assert epochs.timescale.spectrum().timescale.exponent().bad_seconds == 1
    joined = xt.join_subjects(
        {"a": epochs, "b": epochs[:10].assign_attrs(bad_seconds=0.5)}, pad="trial"
    )
    assert joined.timescale.acf().bad_seconds == 1.5


@pytest.mark.parametrize("step", ["bandpass", "epochs", "spectrum", "ridge"])
def test_bad_spans_can_be_kept(step):
    marked, _ = with_artefact()
    kept = STEPS[step](marked.prep.keep_bad_spans())
    assert_same(kept, STEPS[step](xt.from_mne(raw_of(marked.values))))
    assert "bad_seconds" not in kept.attrs


def test_what_was_not_recorded_is_never_kept():
    data = xt.from_mne(raw_of(noise(), marks=[(2, 1, "BAD_ACQ_SKIP"), (2.5, 1, "BAD_blink")]))
    missing = data.prep.keep_bad_spans().prep.zscore().isnull().all("electrode")
    assert np.flatnonzero(missing).tolist() == list(range(400, 600))


@pytest.mark.parametrize("step", ["bandpass", "fixed"])
def test_it_is_too_late_to_keep_what_a_step_has_left_out(step):
    with pytest.raises(xt.InputError, match=rf"NaN since prep\.{step}"):
        STEPS[step](with_artefact()[0]).prep.keep_bad_spans()


@pytest.mark.slow
def test_recorded_noise_is_taken_from_outside_the_bad_spans():
    clean = xr.DataArray(
        noise(2, channels=2), {"sequence": ["a", "b"], "time": np.arange(400) / RATE}
    )
    found, wanted = (xt.simulate.add_noise(clean, noise=data) for data in with_artefact())
    assert_same(found, wanted)
