"""A simulated study holds the truth and the faults that its tables state."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import firwin, oaconvolve

import xtimescale as xt

pytestmark = pytest.mark.slow

SMALL = {"n_subjects": 3, "n_responsive": 2, "n_silent": 2, "widths": (0.05, 0.1)}


@pytest.fixture(scope="module")
def audio():
    return xt.tci.make_stimuli(xt.simulate.sounds(3), segment_durations=[0.25, 0.5])[0]


@pytest.fixture(scope="module")
def cohort(audio):
    return xt.simulate.study(audio, rest=20, **SMALL)


@pytest.fixture(scope="module")
def recorded(cohort):
    return {(run.subject, run.run): (run, signal) for run, signal in cohort.recordings()}


@pytest.fixture(scope="module")
def faults(cohort):
    return cohort.faults.set_index("fault")


def of_fault(recorded, fault):
    return recorded[fault.subject, fault.run or "1"]


def high_gamma(signal):
    signal = signal.prep.common_average(line_frequency=50).prep.notch([50, 100, 150])
    return signal.prep.band_envelope((70, 140), rate=100)


@pytest.mark.parametrize(("reliability", "n_repetitions"), [(0.15, 4), (0.3, 4), (0.15, 3)])
def test_reliability_is_what_was_asked_for(audio, reliability, n_repetitions):
    options = {"reliability": reliability, "n_repetitions": n_repetitions, "n_runs": 1}
    cohort = xt.simulate.study(audio, n_subjects=1, n_responsive=6, faults=False, **options)
    ((run, signal),) = cohort.recordings()
    r = high_gamma(signal).prep.sequences(run.played, window=(0, 6)).tci.reliability(n_null=0).r
    assert float(r[:6].mean()) == pytest.approx(reliability, abs=0.035)
    assert abs(float(r[6:].mean())) < 0.03
    assert cohort.faults.empty
    assert cohort.electrodes.true_tau.isna().all()


def test_widths_follow_the_distance(audio):
    truth = xt.simulate.study(audio, n_subjects=20, widths=(0.05, 0.4)).electrodes
    assert truth.true_width.notna().equals(truth.responsive)
    places = np.c_[truth.x.abs(), truth.y, truth.z]
    np.testing.assert_allclose(
        np.linalg.norm(places - [0.045, -0.026, 0.007], axis=1), truth.distance
    )
    assert (truth.x < 0).equals(truth.hemisphere == "L")
    truth = truth[truth.responsive]
    line = np.polyfit(truth.distance, np.log(truth.true_width), 1)
    np.testing.assert_allclose(np.exp(np.polyval(line, [0, 0.03])), [0.05, 0.4], rtol=0.1)


def test_the_log_errs_only_where_the_table_says(cohort, faults):
    for run in cohort.runs:
        if run.task == "rest":
            assert run.events.empty
            continue
        log = run.events[run.events.trial_type != "BAD_seizure"].reset_index(drop=True)
        own = faults[(faults.subject == run.subject) & faults.run.isin(["", run.run])]
        late = own["size"].get("late run", 0) + own["size"].get("log latency", 0)
        tolerance = 0.012 if run.has_audio else 1e-9
        np.testing.assert_allclose(run.played.onset - log.onset, late, atol=tolerance)
        wrong = log.trial_type[log.trial_type != run.played.sequence]
        assert " ".join(wrong) == own.what.get("mislabelled block", "")
        assert (log.duration < 6).sum() == ("aborted trial" in own.index)
        assert run.is_corrupt == ("corrupt file" in own.index)
    assert len(faults) == 7


def test_the_sound_is_recorded_when_it_was_played(audio, recorded, faults):
    run, signal = of_fault(recorded, faults.loc["aborted trial"])
    sound = signal.sel(electrode="AUDIO")
    for onset, duration, sequence in run.played.itertuples(index=False):
        heard = sound.sel(time=slice(onset, onset + duration - 0.01))
        low = oaconvolve(audio.sel(sequence=sequence), firwin(1001, 230, fs=8000), "same")
        assert np.corrcoef(heard, np.interp(heard.time - onset, audio.time, low))[0, 1] > 0.95
        after = sound.sel(time=slice(onset + duration + 0.05, onset + duration + 0.9))
        assert after.std() < 0.2 * heard.std()


def test_the_seizure_is_huge_and_marked(recorded, faults):
    fault = faults.loc["seizure"]
    run, signal = of_fault(recorded, fault)
    (mark,) = run.events[run.events.trial_type == "BAD_seizure"].itertuples()
    assert (mark.onset, mark.duration) == (fault.onset, fault["size"])
    huge = signal.time[(abs(signal) > 5e-4).any("electrode")]
    assert mark.onset < huge.min() < mark.onset + 1 < huge.max() < mark.onset + mark.duration


def test_channels_and_sessions_differ(recorded, faults):
    fault = faults.loc["flat channel"]
    signal = of_fault(recorded, fault)[1]
    assert signal.electrode[signal.std("time") == 0].values.tolist() == [fault.what]
    (first, early), (second, late) = recorded["02", "1"], recorded["02", "4"]
    assert (first.session, first.bad, second.session, second.bad) == ("1", ("G4",), "2", ("G3",))
    assert early.sizes["time"] != late.sizes["time"]
    assert early.std("time").idxmax() == "G4"


def test_rest_has_the_true_timescales(cohort, recorded):
    truth = cohort.electrodes.query("subject == '01'").true_tau
    values = recorded["01", ""][1].values
    taus = [-1 / (512 * np.log(np.corrcoef(row[1:], row[:-1])[0, 1])) for row in values]
    np.testing.assert_allclose(taus, truth, rtol=0.25)


def test_a_patient_depends_on_the_seed_and_not_on_the_others(audio, cohort, recorded):
    more = xt.simulate.study(audio, rest=20, **SMALL | {"n_subjects": 5})
    pd.testing.assert_frame_equal(more.electrodes[:16], cohort.electrodes)
    xr.testing.assert_identical(next(more.recordings())[1], recorded["01", "1"][1])
    other = xt.simulate.study(audio, seed=1, **SMALL)
    assert other.electrodes.true_width[0] != cohort.electrodes.true_width[0]
    first, second = (recorded["01", run][1][0, :512] for run in "13")
    assert abs(np.corrcoef(np.diff(first, 3), np.diff(second, 3))[0, 1]) < 0.3


def test_sequences_may_differ_in_length_and_have_numbers(audio):
    audio = audio.assign_coords(sequence=[4, 3, 2, 1])
    audio = audio.where((audio.sequence != 3) | (audio.time < 4))
    run, signal = next(xt.simulate.study(audio, **SMALL).recordings())
    assert dict(zip(run.events.trial_type, run.events.duration, strict=True)) == pytest.approx(
        {"1": 6, "2": 6, "3": 4, "4": 6}
    )
    assert signal.time[-1] > (run.events.onset + run.events.duration).max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_subjects": 2}, "n_subjects of at least 3, not 2.*faults=False"),
        ({"n_runs": 2}, "n_runs of at least 4"),
        ({"n_runs": 5}, "needs as many repetitions"),
        ({"reliability": 1}, "between 0 and 1"),
        ({"reliability": 0.95}, "at most, not 0.95"),
        ({"widths": (0, 0.1)}, "widths"),
        ({"rate": 200}, "rate"),
        ({"model": "ear"}, "model"),
    ],
)
def test_bad_options_are_refused(audio, options, message):
    with pytest.raises(ValueError, match=message):
        next(xt.simulate.study(audio, **SMALL | options).recordings())


def test_a_block_of_wrong_labels_needs_several_sequences(audio):
    with pytest.raises(ValueError, match="sequences of at least 3, not 2"):
        xt.simulate.study(audio[:2])
