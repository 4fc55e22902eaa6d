"""What `check` says of each presentation."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.tci.checks.subjects import RATE, delayed, discharge, faulty, labelled, parts
from xtimescale import Status


def expected_of_faulty():
    status = np.zeros((6, 4), int)
    status[:, 1], status[[0, 3], 2], status[5, 3] = (
        Status.SHIFTED,
        Status.MISLABELLED,
        Status.NO_RESPONSE,
    )
    return status


def test_good_data_are_verified():
    checks = labelled(sum(parts())).tci.check()
    assert (checks.status == Status.OK).all()
    assert abs(checks.time_shift).max() < 0.002
    assert (checks.best_sequence == checks.sequence).all()
    assert (checks.agreement > 0.5).all()
    assert not checks.ambiguous.any()
    np.testing.assert_allclose(checks.noise_ratio, 1, atol=0.25)


@pytest.mark.parametrize("fault", ["silent", "shared"])
def test_the_stump_of_an_aborted_presentation_is_kept_and_not_accused(fault):
    signal, noise = parts(samples=2000)
    # A sequence may start quietly, or with a segment that starts another too.
    signal[:, 1, :, :200] = 0 if fault == "silent" else signal[:, 4, :, :200]
    values = signal + 0.5 * noise
    values[:, 1, 2, 200:] = values[:, 3, 0, 600:] = np.nan
    response = labelled(values)
    expected = np.zeros((6, 4), int)
    expected[1, 2] = Status.UNRELIABLE
    np.testing.assert_array_equal(response.tci.check().status, expected)
    np.testing.assert_array_equal(response.tci.repair().isnull(), response.isnull())
    assert not response.tci.reliability(n_null=0).n_left_out.any()

    values[:, 1, 2] += 5 * noise[:, 1, 2]
    assert labelled(values).tci.check().status[1, 2] == Status.NOISY


def test_three_faults_together():
    checks = faulty().tci.check()
    np.testing.assert_array_equal(checks.status, expected_of_faulty())
    np.testing.assert_allclose(checks.time_shift[:, 1], 0.063, atol=0.002)
    assert checks.best_sequence[[0, 3], 2].values.tolist() == ["s3", "s0"]
    assert (abs(checks.agreement.values[[0, 3, 5], [2, 2, 3]]) < 0.15).all()
    assert not checks.ambiguous.any()


@pytest.mark.parametrize("late", [0.0125, -0.02, 0.2, -0.77])
def test_one_late_presentation_has_all_of_its_lateness(late):
    signal, noise = parts()
    truth = np.zeros((6, 4))
    truth[2, 0] = late
    checks = labelled(delayed(signal, truth) + noise).tci.check()
    np.testing.assert_allclose(checks.time_shift, truth, atol=0.0025)
    np.testing.assert_array_equal(checks.status == Status.SHIFTED, truth != 0)


def test_jitter_is_measured_from_each_sequences_mean():
    signal, noise = parts()
    truth = np.random.default_rng(1).normal(0, 0.03, (6, 4))
    checks = labelled(delayed(signal, truth) + noise).tci.check()
    np.testing.assert_allclose(checks.time_shift, truth - truth.mean(1, keepdims=True), atol=0.003)


@pytest.mark.parametrize("repetitions", [3, 4, 7])
def test_a_playlist_that_is_off_by_one_and_late(repetitions):
    signal, noise = parts(repetitions=repetitions)
    signal[:, :, 0] = delayed(np.roll(signal[:, :, 0], -1, axis=1), 0.1)
    checks = labelled(signal + noise).tci.check()
    assert checks.best_sequence[:, 0].values.tolist() == ["s1", "s2", "s3", "s4", "s5", "s0"]
    np.testing.assert_allclose(checks.time_shift[:, 0], 0.1, atol=0.003)
    assert (checks.status[:, 0] == Status.MISLABELLED).all()
    assert (checks.status[:, 1:] == Status.OK).all()


def test_loud_flat_missing_and_two_dead():
    signal, noise = parts()
    signal[:, 4, :2] = 0
    values = signal + noise
    values[:, :3, 3], values[:, 3, 0], values[:, 5, 1:] = 5 * noise[:, :3, 3], 2.0, np.nan
    values[:, 0, 0, 300:] = np.nan
    expected = np.zeros((6, 4))
    expected[:3, 3], expected[3, 0], expected[4, :2] = Status.NOISY, Status.FLAT, Status.NO_RESPONSE
    expected[5] = [Status.TOO_FEW_REPETITIONS, *3 * [Status.NO_DATA]]
    checks = labelled(values).tci.check()
    np.testing.assert_array_equal(checks.status, expected)
    assert (checks.noise_ratio[:3, 3] > 5).all()


def test_two_repetitions_share_the_blame():
    signal, noise = parts(repetitions=2, sequences=8)
    signal[:, :, 1] = delayed(signal[:, :, 1], 0.08)
    signal[:, [0, 1], 0], signal[:, 2, 0] = signal[:, [1, 0], 0], 0
    checks = labelled(signal + noise).tci.check()
    assert checks.ambiguous.all()
    assert (checks.status[:2] == Status.MISLABELLED).all()
    assert (checks.status[2] == Status.NO_RESPONSE).all()
    np.testing.assert_allclose(checks.time_shift[3:], [[-0.04, 0.04]] * 5, atol=0.002)


def test_two_repetitions_of_which_none_match():
    signal, noise = parts(repetitions=2)
    signal[:, :, 0] = np.roll(signal[:, :, 0], 1, axis=1)
    checks = labelled(signal + noise).tci.check()
    assert ((checks.status == Status.MISLABELLED) & checks.ambiguous).all()


def test_one_sound_under_two_labels_and_unequal_gains_are_no_fault():
    signal, noise = parts()
    signal[:, 1] = signal[:, 0]
    values = signal * np.c_[[0.7, 1, 1, 1.3]] + noise * np.c_[[1.3, 0.8, 1, 1.2]]
    assert (labelled(values).tci.check().status == Status.OK).all()


@pytest.mark.parametrize("nuisance", ["common", "drift", "onset", "discharges", "low-passed"])
def test_nuisances_neither_accuse_nor_hide(nuisance):
    def spoil(response):
        rng, values = np.random.default_rng(2), response.values.copy()
        if nuisance == "common":
            values += 4 * rng.standard_normal(values.shape[1:])
        elif nuisance == "drift":
            values += rng.standard_normal(values.shape).cumsum(axis=-1) / 3
        elif nuisance == "onset":
            values += 8 * np.exp(-abs(response.time.values - 1) / 0.2)
        else:
            for sequence, repetition in np.ndindex(6, 4):
                discharge(values[:, sequence, repetition], rng.integers(10, 790))
        if nuisance == "low-passed":
            values = np.fft.irfft(np.fft.rfft(values) * (np.fft.rfftfreq(800, 1 / RATE) < 9))
        return labelled(values)

    np.testing.assert_array_equal(spoil(faulty()).tci.check().status, expected_of_faulty())
    assert (spoil(labelled(parts()[1])).tci.check().status == Status.UNRELIABLE).all()


@pytest.mark.slow
def test_many_silent_electrodes_add_up_to_nothing_and_hide_nothing():
    silent = parts(seed=5, electrodes=300)[1]
    checks = labelled(silent).tci.check()
    assert (checks.status == Status.UNRELIABLE).all()
    assert checks.time_shift.isnull().all()
    silent[::100] = faulty().values[:3]
    np.testing.assert_array_equal(labelled(silent).tci.check().status, expected_of_faulty())


def test_bad_electrodes_change_nothing():
    good = faulty()
    values = np.concatenate([good.values, good.values])
    values[4], values[5], values[6], values[7] = np.nan, 3.0, np.inf, np.roll(values[7], 1, axis=0)
    response = labelled(values).assign_coords(bad=("electrode", np.arange(8) == 7))
    xr.testing.assert_allclose(response.tci.check().drop_vars("best_sequence"), numbers(good))


def numbers(response):
    return response.tci.check().drop_vars("best_sequence")


def test_order_and_scale_do_not_matter():
    response = faulty()
    order = {"sequence": [3, 1, 5, 0, 2, 4], "repetition": [2, 0, 3, 1]}
    other = (response * np.c_[[1e-6, 1, 5, 1e4]][..., None, None] + 1).isel(order)
    found, expected = other[::-1].tci.check(), response.tci.check().isel(order)
    xr.testing.assert_equal(found.best_sequence, expected.best_sequence)
    xr.testing.assert_allclose(
        *(c.drop_vars("best_sequence") for c in (found, expected)), atol=1e-6
    )


@pytest.mark.slow
def test_subjects_as_a_dim_or_a_coordinate(no_compute):
    each = [faulty(), labelled(sum(parts(seed=1)))]
    by_dim = xr.concat(each, xr.DataArray(["b", "a"], dims="subject", name="subject"))
    expected = by_dim.tci.check().sortby("subject")
    np.testing.assert_array_equal(expected.status, [np.zeros((6, 4)), expected_of_faulty()])
    mixed = xr.concat(each, "electrode").assign_coords(subject=("electrode", list("bbbbaaaa")))
    mixed = mixed.isel(electrode=[0, 4, 1, 5, 6, 2, 3, 7])
    lazy = mixed.chunk(electrode=3, time=300)
    with no_compute():
        checks = lazy.tci.check()
    stacked = by_dim.stack(site=["subject", "electrode"])
    for found in (mixed.tci.check(), checks.compute(), stacked.tci.check()):
        xr.testing.assert_equal(found, expected)


def test_other_dims():
    response = faulty()
    assert response.rename(electrode="unit").tci.check().equals(response.tci.check())
    assert response[0].tci.check().status.dims == ("sequence", "repetition")
    two = response.rename(electrode="unit").expand_dims(band=1)
    assert two.tci.check(dim="unit").status.dims == ("band", "sequence", "repetition")
    with pytest.raises(xt.InputError, match="dim='band'"):
        two.tci.check()


@pytest.mark.parametrize("rate", [20, 1000])
def test_other_rates(rate):
    signal, noise = parts(samples=2000)
    signal[:, 1, 1] = np.roll(signal[:, 1, 1], 9, axis=-1)
    response = labelled(signal + noise).assign_coords(time=np.arange(2000) / rate - 0.5)
    checks = response.tci.check()
    assert (checks.status != Status.OK).sum() == 1
    assert float(checks.time_shift[1, 1]) == pytest.approx(9 / rate, rel=0.15)


@pytest.mark.parametrize("sequences", [1, 2, 3])
def test_few_sequences(sequences):
    signal, noise = parts(sequences=sequences)
    signal[:, 0, 2] = delayed(signal[:, 0, 2], 0.05)
    checks = labelled(signal + noise).tci.check()
    assert np.argwhere(checks.status.values).tolist() == [[0, 2]]
    assert float(checks.time_shift[0, 2]) == pytest.approx(0.05, abs=0.003)


@pytest.mark.slow
def test_bursts_of_spikes_are_no_fault():
    rate = np.exp(1.5 * parts(electrodes=6, sequences=10, samples=1500)[0])
    counts = np.random.default_rng(4).poisson(0.03 * rate / rate.mean())
    assert labelled(counts).tci.check().status.isin([Status.OK, Status.UNRELIABLE]).all()


def test_without_noise():
    assert (labelled(parts()[0]).tci.check().status == Status.OK).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: r.isel(repetition=[0]), {}, "two or more"),
        (lambda r: r.isel(time=slice(5)), {}, "5 samples"),
        (lambda r: r.isel(sequence=[0, 0]), {}, "more than once"),
        (lambda r: r, {"dim": "time"}, "dim of electrodes"),
        (lambda r: r, {"dim": "unit"}, "no dim 'unit'"),
        (lambda r: r.assign_coords(subject=r.sequence), {}, "one for each electrode"),
        (lambda r: r.assign_coords(subject=("electrode", [1, 1, 2, np.nan])), {}, "missing"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(xt.InputError, match=message):
        change(faulty()).tci.check(**options)


@pytest.mark.slow
def test_the_figure_names_each_fault():
    figure = faulty().tci.check().tci.plot()
    assert figure.get_suptitle() == "15 of 24 presentations are ok"
    texts = {text.get_text() for text in figure.axes[0].texts}
    assert {"3 down", "3 up"} <= texts
    assert texts & {"+62 ms", "+63 ms", "+64 ms"}
    xt.plot.tci_checks((faulty() * np.nan).tci.check()).canvas.draw()
    with pytest.raises(xt.InputError, match="Select one"):
        xt.plot.tci_checks(faulty().tci.check().expand_dims(subject=["a", "b"]))
