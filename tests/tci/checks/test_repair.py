"""What `repair` does, and what it leaves alone."""

import json

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.tci.checks.subjects import delayed, discharge, faulty, labelled, parts
from xtimescale import Status

KEPT, SHIFTED, RELABELLED, MASKED = range(4)
NO_TRENDS = {"course": False, "drift": False}


def all_ok(response):
    status = xr.zeros_like(response.isel(electrode=0, time=0, drop=True), dtype=int)
    return xr.Dataset({"status": status, "time_shift": status * 0.0})


def test_good_data_pass_through():
    response = labelled(sum(parts())).transpose("time", ...).astype(np.float32)
    repaired = response.tci.repair()
    assert (repaired.dims, repaired.dtype) == (response.dims, np.float32)
    np.testing.assert_array_equal(response.tci.repair(**NO_TRENDS), response)
    assert (repaired - response).var() < 0.001 * response.var()
    assert (repaired.repair_action == KEPT).all()


def test_each_fault_is_undone_and_recorded():
    response = faulty()
    repaired = response.tci.repair(**NO_TRENDS)
    expected = np.zeros((6, 4))
    expected[:, 1], expected[[0, 3], 2], expected[5, 3] = SHIFTED, RELABELLED, MASKED
    np.testing.assert_array_equal(repaired.repair_action, [expected] * 4)
    np.testing.assert_array_equal(repaired[:, [0, 3], 2], response[:, [3, 0], 2])
    assert repaired[:, 5, 3].isnull().all()
    np.testing.assert_allclose(repaired.repair_shift[:, :, 1], 0.063, atol=0.002)
    again = repaired.tci.repair(**NO_TRENDS)
    np.testing.assert_array_equal(again, repaired)
    assert json.loads(again.attrs["parameters"])["input"]["method"] == "tci.repair"


@pytest.mark.parametrize("late", [0.025, -0.013, 0.03])
def test_a_shift_neither_smooths_nor_spreads_gaps(late):
    signal, noise = parts(electrodes=2)
    truth = np.stack([signal[0], noise[0]])
    response = labelled(delayed(truth, late))
    response[..., 400:410] = np.nan
    checks = all_ok(response)
    checks["status"] += Status.SHIFTED
    checks["time_shift"] += late
    repaired = response.tci.repair(checks, **NO_TRENDS)
    assert repaired.isnull().sum("time").max() <= 11 + np.ceil(abs(late) * 100)
    assert np.nanstd(repaired[0] - truth[0]) < 0.01
    assert np.nanstd(repaired[1]) == pytest.approx(1, abs=0.02)


def test_edited_checks_are_obeyed_by_label():
    response = labelled(sum(parts()))
    response[:, 4, 0] = np.nan
    checks = response.tci.check()
    for slot, best in [((0, 1), "s4"), ((1, 1), "s5")]:
        checks["status"][slot], checks["best_sequence"][slot] = Status.MISLABELLED, best
    checks["status"][2, 2] = Status.NOISY
    backwards = checks.isel(sequence=slice(None, None, -1))
    repaired = response.tci.repair(backwards, **NO_TRENDS)
    np.testing.assert_array_equal(repaired[:, 4, 0], response[:, 0, 1])
    np.testing.assert_array_equal(repaired[:, 5], response[:, 5])
    assert np.argwhere(repaired[0].isnull().all("time").values).tolist() == [[0, 1], [1, 1], [2, 2]]
    checks["best_sequence"][0, 1] = "typo"
    with pytest.warns(xt.DataWarning, match="typo"):
        response.tci.repair(checks)


def test_an_ambiguous_label_is_masked_and_not_moved():
    signal, noise = parts(repetitions=2)
    signal[:, [0, 1], 0] = signal[:, [1, 0], 0]
    repaired = labelled(signal + noise).tci.repair()
    assert repaired[:, :2].isnull().all()
    assert repaired[:, 2:].notnull().all()


def test_switches():
    response, off = faulty(), {"shift": False, "relabel": False, "mask": False}
    np.testing.assert_array_equal(response.tci.repair(**off, **NO_TRENDS), response)
    checks = response.tci.check()
    for name, action in zip(off, (SHIFTED, RELABELLED, MASKED), strict=True):
        done = response.tci.repair(checks, **{**off, name: True}).repair_action
        assert set(done.values.ravel()) == {KEPT, action}
    with pytest.raises(xt.InputError, match="True or False"):
        response.tci.repair(shift="no")


def test_faults_of_one_electrode_are_masked_there_alone():
    signal, noise = parts()
    values = signal + noise
    values[0, 1, 2] *= 4
    values[1, 2, 3] = 0
    discharge(values[2, 3, 0], 300, -20)
    values[3, 0, 0, 50] = 40
    missing = labelled(values).tci.repair().isnull().values
    assert np.argwhere(missing.all(axis=-1)).tolist() == [[0, 1, 2], [1, 2, 3]]
    assert missing[2, 3, 0, 296:305].all()
    assert missing[3, 0, 0, 50]
    assert missing[2:].sum() < 80
    assert labelled(values).tci.repair(discharges=False)[2:].notnull().all()


@pytest.mark.parametrize("kind", ["sparse response", "envelope", "power", "counts"])
def test_what_is_no_discharge(kind):
    signal, noise = parts()
    rng = np.random.default_rng(3)
    if kind == "sparse response":
        for sequence in range(6):
            discharge(noise[:, sequence], 100 * sequence + 50, rng.uniform(20, 30, (4, 4, 1)))
    values = {
        "sparse response": noise,
        "envelope": np.exp(signal / 3) * rng.rayleigh(size=noise.shape),
        "power": rng.exponential(size=noise.shape),
        "counts": rng.poisson(0.01 * np.exp(signal)),
    }[kind]
    assert labelled(values).tci.repair().isnull().mean() < 1e-3


def test_trends_are_removed():
    signal, noise = parts()
    response = labelled(signal + noise + 5 * np.exp(-np.arange(800) / 150))
    repaired = response.tci.repair()
    assert (repaired.repair_course > 0.2).all()
    assert (repaired - signal - noise).std("time").max() < 0.5


@pytest.mark.slow
def test_a_cohort_is_repaired_subject_by_subject(no_compute):
    each = [faulty(), labelled(sum(parts(seed=1)))]
    cohort = xr.concat(each, "electrode").assign_coords(subject=("electrode", list("bbbbaaaa")))
    expected = np.concatenate([own.tci.repair() for own in each])
    checks, chunked = cohort.tci.check(), cohort.chunk(electrode=3)
    with no_compute():
        lazy = chunked.tci.repair()
    assert lazy.repair_action.chunks is not None
    for found in (lazy, cohort.tci.repair(checks.isel(subject=[1, 0]))):
        np.testing.assert_array_equal(found, expected)
    with pytest.raises(xt.InputError, match="subject labels do not match"):
        cohort.tci.repair(checks.isel(subject=[0]))
    with pytest.raises(xt.InputError, match="which the response lacks"):
        each[0].tci.repair(checks)
    stacked = xr.concat(each, "subject").assign_coords(subject=["b", "a"])
    stacked = stacked.stack(site=["subject", "electrode"]).transpose("site", ...)
    np.testing.assert_array_equal(stacked.tci.repair(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_checks_and_the_record_survive_a_store(tmp_path, suffix):
    response = faulty().chunk(electrode=2)
    xt.save(response.tci.check(), tmp_path / f"checks.{suffix}")
    repaired = response.tci.repair(xt.open(tmp_path / f"checks.{suffix}"))
    xt.save(repaired.rename("response"), tmp_path / f"clean.{suffix}")
    opened = xt.open(tmp_path / f"clean.{suffix}")
    xr.testing.assert_equal(opened.compute(), faulty().tci.repair())


@pytest.mark.slow
def test_the_window_is_found_again():
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(4))
    good = xt.simulate.responses(audio, width=[0.06, 0.08, 0.1], center=0.1, reliability=0.7)
    bad = xt.simulate.add_fault(good, "late_run", size=0.1, repetition=1)
    repaired = bad.drop_vars("true_time_shift").tci.repair()
    widths = [r.tci.estimate(design, n_null=0).width.values for r in (good, bad, repaired)]
    assert np.mean(widths[1] / widths[0]) > 1.2
    np.testing.assert_allclose(widths[2], widths[0], rtol=0.1)
    for dim in ("electrode", "repetition"):
        joined = xr.concat([repaired, good.tci.repair()], dim, coords="different", compat="equals")
        assert (joined.tci.reliability(n_null=0).r > 0.6).all()
