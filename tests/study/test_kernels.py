"""[trf] on simulated responses with known kernels, and on real EEG."""

import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import xtimescale as xt
from tests.study.writing import read_tsv, texts_of, write_envelope, write_run
from tests.trf import cocktail

pytestmark = pytest.mark.slow

RATE = 100
# Gaussian kernels. Three quarters of the mass lie within 1.15 SD of the center.
SPREADS, CENTERS = np.array([0.02, 0.04, 0.06]), np.array([0.1, 0.2, 0.25])
WIDTHS = 2.3 * SPREADS
KERNELS = np.exp(-0.5 * ((np.arange(60) / RATE - CENTERS[:, None]) / SPREADS[:, None]) ** 2)


def envelope(seconds, seed):
    noise = np.random.default_rng(seed).normal(size=round(seconds * RATE))
    return np.exp(gaussian_filter1d(noise, 1))


def responses(played, seconds, *, silent=1, noise=0.1, seed=0):
    """Return the voltage for (onset, envelope) pairs, with the `silent` electrodes last."""
    course = np.zeros(round(seconds * RATE))
    for onset, values in played:
        course[round(onset * RATE) :][: len(values)] = values
    clean = np.array([np.convolve(course, kernel)[: course.size] for kernel in KERNELS])
    clean = np.r_[clean / clean.std(axis=1, keepdims=True), np.zeros((silent, course.size))]
    return clean + noise * np.random.default_rng(seed).normal(size=clean.shape)


def run(root, **options):
    section = {"task": "story", "signal": "voltage", "band": [0, 0], "n_null": 3, "alpha": 0.3}
    config = {"recording": {"reference": "none"}, "trf": section | options}
    return xt.study.run(root, root / "derivatives" / "out", config=config)


def stored(result):
    return xt.open(next(result.report.parent.rglob("*_kernels.zarr"))).compute()


def write_sounds(root, sounds, order, *, gap=1.0, **columns):
    """Write one run in which the sounds are played in an order."""
    for name, values in sounds.items():
        write_envelope(root / "stimuli" / f"{name}.tsv", values, RATE)
    edges = 1 + np.cumsum([0, *(len(sounds[name]) / RATE + gap for name in order)])
    values = responses(zip(edges, (sounds[name] for name in order), strict=False), edges[-1] + 1)
    events = {"onset": edges[:-1], "duration": 0, "stim_file": [f"{name}.tsv" for name in order]}
    write_run(root, "01", "story", values, RATE, events=events | columns)


def assert_true_kernels(result, tolerance=0.12):
    table = read_tsv(result.tables["trf"])
    assert table["included"].tolist()[:3] == [True] * 3
    np.testing.assert_allclose(table["width"][:3], WIDTHS, rtol=tolerance)
    np.testing.assert_allclose(table["center"][:3], CENTERS, atol=0.008)


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    """Two runs at different levels, with unequal sounds, an aborted one and a marked artefact."""
    root = tmp_path_factory.mktemp("untidy")
    sounds = {f"s{n}": envelope(seconds, n) for n, seconds in enumerate([30, 12, 20, 25, 8, 16])}
    for name, values in sounds.items():
        write_envelope(root / "stimuli" / "set" / f"{name}.tsv", values, RATE)
    first = responses([(1, sounds["s0"]), (32, sounds["s1"]), (45, sounds["s2"][:500])], 70)
    first[:, 1000:1200] += 100
    events = {
        "onset": [1, 10, 32, 45, 60, 500],
        "duration": [30, 2, 0.01, 5, 1, 8],
        "trial_type": ["sound", "BAD_seizure", "sound", "sound", "picture", "sound"],
        "stim_file": ["set/s0.tsv", "set/s0.tsv", "s1.wav", "s2", "face.png", "s4"],
    }
    write_run(root, "01", "story", np.r_[first, first[:1]], RATE, events=events, status=STATUSES)
    onsets = {"s3": 1, "s4": 26.2, "s5": 35, "s2": 52}
    second = 50 + 4 * responses([(at, sounds[name]) for name, at in onsets.items()], 74, seed=1)
    events = {"onset": list(onsets.values()), "duration": np.nan, "stim_file": list(onsets)}
    values = np.r_[second, second[:1]]
    write_run(root, "01", "story", values, RATE, run=2, events=events, status=STATUSES)
    return run(root, n_null=10, alpha=0.1)


STATUSES = ["good"] * 4 + ["bad"]


def test_known_kernels_are_recovered_from_untidy_runs(untidy):
    assert_true_kernels(untidy)
    fit = stored(untidy)
    for name, kernel in zip(("G1", "G2", "G3"), KERNELS, strict=True):
        found = fit["kernel"].sel(electrode=name, lag=slice(-0.001, 0.591))
        assert np.corrcoef(found, kernel)[0, 1] > 0.97


def test_each_electrode_has_its_verdict(untidy):
    table = read_tsv(untidy.tables["trf"])
    assert table["excluded_by"].tolist()[3:] == ["significance", "marked_bad"]
    assert (table["score"][:3] > table["chance_score"][:3]).all()
    np.testing.assert_allclose(table["p_value"][:3], 1 / 11)


def test_what_was_not_heard_in_full_is_reported(untidy):
    assert "1 of 7 sounds ('s2')" in texts_of(untidy, "Aborted trial")
    assert "1 sound(s) of run-1" in texts_of(untidy, "Lost trial")
    assert "face.png" in texts_of(untidy, "Other events")


def test_pieces_give_the_fit_to_the_uncut_recording(tmp_path):
    sounds = {f"s{n}": envelope(seconds, n) for n, seconds in enumerate([9, 3, 4, 5, 2, 7, 3])}
    course = np.concatenate(list(sounds.values()))
    for name, values in sounds.items():
        write_envelope(tmp_path / "stimuli" / f"{name}.tsv", values, RATE)
    onsets = np.cumsum([0, *map(len, sounds.values())])[:-1] / RATE
    values = responses([(0, course)], course.size / RATE)
    events = {"onset": onsets, "duration": 0, "stim_file": list(sounds)}
    write_run(tmp_path, "01", "story", values, RATE, events=events)
    result = run(tmp_path)
    fit, time = stored(result), np.arange(course.size) / RATE
    voltage = xr.DataArray(values, {"electrode": fit["electrode"].values, "time": time})
    alpha = fit["alpha"].reset_coords(drop=True)
    heard = xr.DataArray(course - course.mean(), {"time": time})
    direct = voltage.prep.zscore().trf.ridge(heard, (-0.1, 0.6), alpha=alpha)
    np.testing.assert_allclose(fit["kernel"], direct["kernel"], atol=1e-6)
    assert not [finding for finding in result.findings if finding.level != "note"]


def test_a_repeated_sound_cannot_score_by_what_is_not_its_envelope(tmp_path):
    """A course that is locked to a sound, but unrelated to it, is learnt from its repetitions."""
    rng, played = np.random.default_rng(0), np.arange(50) % 5
    locked = rng.normal(size=(5, 6, 100))
    for number in range(10):
        write_envelope(tmp_path / "stimuli" / f"s{number}.tsv", envelope(1, number % 5), RATE)
    values = np.concatenate([np.pad(locked[n], [(0, 0), (50, 50)]) for n in played], axis=1)
    names = [f"s{number % 10}" for number in range(50)]
    events = {"onset": 0.5 + 2 * np.arange(50), "duration": 1, "stim_file": names}
    write_run(tmp_path, "01", "story", values, RATE, events=events)
    assert read_tsv(run(tmp_path, n_null=1, alpha=0.6).tables["trf"])["score"].mean() < 0.05


def test_one_long_sound_is_cut_in_time(tmp_path):
    write_sounds(tmp_path, {"story": envelope(50, 0)}, ["story"] * 2)
    result = run(tmp_path)
    assert_true_kernels(result)
    assert not texts_of(result, "Few sounds")


def test_a_click_is_followed_beyond_its_end(tmp_path):
    write_sounds(tmp_path, {"click": np.r_[1.0, 0, 0, 0]}, ["click"] * 60, gap=0.8)
    result = run(tmp_path)
    assert_true_kernels(result)
    assert "repetitions" in texts_of(result, "Few sounds")


def test_the_envelope_of_a_sound_file_and_an_envelope_in_one_agree(tmp_path):
    """The onsets lie between the samples of the analysis."""
    fine, slow, onsets = np.arange(8 * 4000) / 4000, 200, 1.005 + 9 * np.arange(6)
    course = np.zeros(56 * slow)
    for folder in ("stimuli", "envelopes"):
        (tmp_path / folder).mkdir()
    for number, onset in enumerate(onsets):
        level = np.interp(fine, np.arange(800) / RATE, envelope(8, number)) / 20
        tone = level * np.sin(2 * np.pi * 1000 * fine + 1)
        soundfile.write(tmp_path / "stimuli" / f"s{number}.wav", tone, 4000)
        soundfile.write(tmp_path / "envelopes" / f"s{number}.flac", level[::20], slow)
        course[round(onset * slow) :][:1600] = level[::20]
    values = gaussian_filter1d(np.roll(course, 20), 0.02 * slow)[None]
    values += np.random.default_rng(0).normal(size=values.shape) * 0.002
    events = {"onset": onsets, "duration": 8, "sound": [f"s{n}.wav" for n in range(6)]}
    write_run(tmp_path, "01", "story", values, slow, events=events)
    for folder in ("stimuli", "envelopes"):
        result = run(tmp_path, stimuli=folder, sound_column="sound", n_null=1, alpha=0.6)
        row = read_tsv(result.tables["trf"]).iloc[0]
        assert row["center"] == pytest.approx(0.1, abs=0.002)
        assert row["width"] == pytest.approx(WIDTHS[0], rel=0.1)


def test_kernels_beyond_the_lags_are_flagged_with_advice(tmp_path):
    write_sounds(tmp_path, {"story": envelope(100, 0)}, ["story"])
    result = run(tmp_path, lags=[0.1, 0.25], n_null=1, alpha=0.6)
    assert "wider lags" in texts_of(result, "Flagged response functions")
    assert not read_tsv(result.tables["trf"])["included"][:3].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stimuli": "sounds"}, "Set stimuli in"),
        ({"n_null": 19, "alpha": 0.05}, "n_null to 20 or more"),
        ({"sound_column": "sound"}, "names no sound.*stim_file"),
        ({"stimuli": "sub-01"}, "'a.tsv', which are not in"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(tmp_path, options, message):
    write_sounds(tmp_path, {"a": envelope(3, 0)}, ["a"])
    with pytest.raises(ValueError, match=message):
        run(tmp_path, **options)


def test_a_name_that_two_files_have_is_refused(tmp_path):
    write_sounds(tmp_path, {"x/a": envelope(3, 0), "y/a": envelope(3, 1)}, ["x/a"], stim_file="a")
    with pytest.raises(ValueError, match="whole path"):
        run(tmp_path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"envelope": 1.0}, "too little to cross-validate"),
        ({"envelope": [np.nan] + [1.0] * 99}, "Write silence as 0"),
        ({"left": 1.0, "right": 2.0}, "Remove the others"),
        ({"envelope": 1.0, "time": 5 + np.arange(100) / RATE}, "Count them from 0"),
        ({"envelope": 1.0, "time": np.arange(900) / RATE}, "have not ended when the next"),
    ],
)
def test_a_subject_whose_sounds_cannot_be_used_fails_with_the_cause(tmp_path, table, message):
    write_sounds(tmp_path, {"a": envelope(1, 0)}, ["a"] * 3)
    columns = {"time": np.arange(100) / RATE} | table
    pd.DataFrame(columns).to_csv(tmp_path / "stimuli" / "a.tsv", sep="\t", index=False)
    with pytest.warns(UserWarning, match=message):
        assert list(run(tmp_path).failed) == ["01"]


def test_real_eeg_agrees_with_the_direct_calls(shared, tmp_path):
    eeg, attended, _ = cocktail.read(shared("data/cocktail-eeg"))
    eeg = eeg.isel(electrode=slice(None, None, 8)).transpose("trial", "electrode", "time")
    for trial in cocktail.TRIALS:
        write_envelope(tmp_path / "stimuli" / f"{trial}.tsv", attended.sel(trial=trial), 128)
        events = {"onset": [0], "duration": 60, "stim_file": f"{trial}.tsv"}
        described = {"run": trial, "kind": "eeg", "events": events, "name": eeg["electrode"].values}
        write_run(tmp_path, "01", "story", eeg.sel(trial=trial), 128, **described)
    config = {"trf": {"task": "story", "n_null": 20, "alpha": 0.05}}
    config["recording"] = {"reference": "none", "line_frequency": 0}
    fit = stored(xt.study.run(tmp_path, tmp_path / "derivatives" / "out", config=config))

    response = eeg.prep.bandpass((1, 40)).prep.resample(100).prep.zscore()
    options = {"select": "error", "share_alpha": "electrode"}
    heard = attended.prep.resample(100)
    direct = response.trf.ridge(heard - heard.mean("time"), (-0.1, 0.6), **options)
    np.testing.assert_allclose(fit["score"], direct["score"].mean("trial"), atol=1e-5)
    np.testing.assert_allclose(fit["kernel"], direct["kernel"], atol=1e-5)
    assert fit["score"].mean() > 0.03
    assert (fit["p_value"] < 0.05).sum() >= 4
