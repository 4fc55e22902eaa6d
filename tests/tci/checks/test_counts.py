"""Spike counts on two long sequences or on short trials: what is a fault, and what is not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

import xtimescale as xt
from tests.tci.checks.subjects import RATE, delayed, labelled, parts
from xtimescale import Status
from xtimescale._core.counts import is_counts
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.checks.counts import firing_of
from xtimescale.tci.checks.filter_signs import undeclared_edges
from xtimescale.tci.checks.presentations import bad_share
from xtimescale.tci.checks.trends import without_trends


def rates(per_second=20, units=4, sequences=2, samples=3000, late=0.0):
    """Return the expected counts of six repetitions."""
    signal = parts(7, units, sequences, 6, samples)[0]
    return per_second / RATE * np.exp(0.7 * delayed(signal, late) - 0.25)


def fired(expected, seed=0):
    return np.random.default_rng(seed).poisson(expected).astype(float)


FORMS = {
    "counts": lambda counts: counts,
    "rates": lambda counts: RATE * counts,
    "z-scores": lambda counts: (counts - counts.mean()) / counts.std(),
    "smoothed": lambda counts: gaussian_filter1d(counts, 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_drifting_rate_is_no_fault(form):
    gain = np.geomspace(0.3, 4, 12).reshape(6, 2).T[..., None]
    response = labelled(FORMS[form](fired(rates() * gain)))
    checks = response.tci.check()
    assert (checks.status == Status.OK).all()
    assert_array_equal(response.tci.repair(checks), response)
    assert not response.tci.reliability(n_null=0).n_left_out.any()
    assert [bad_share(channel, RATE) for channel in response.values] == [0] * 4


def test_continuous_signals_are_not_counts():
    signal, noise = (part[0] for part in parts())
    envelope = np.exp(signal / 3) * np.hypot(noise, noise[::-1])
    padded, dead, loud = envelope.copy(), envelope.copy(), envelope * np.c_[[1, 1, 1, 100]]
    padded[..., 500:], dead[:, 0] = 0, 0
    held = np.repeat(noise, 4, axis=-1)
    for channel in (noise, envelope, padded, dead, loud, held, signal.clip(0), np.rint(5 * noise)):
        assert not is_counts(channel)


def test_power_is_not_counts():
    signal, noise = (part[0] for part in parts())
    power = noise**2 + noise[::-1] ** 2
    artifact, loud = power.copy(), power * np.c_[[1, 1, 1, 1000]]
    artifact[0, 0, 100:160] *= 1e5
    for channel in (artifact, loud, (signal + noise) ** 2):
        assert not is_counts(channel)


def test_one_channel_of_clicks_leaves_electrodes_their_tolerance():
    signal, noise = parts(electrodes=8)
    values = delayed(signal, np.random.default_rng(0).normal(0, 0.004, (6, 4))) + noise
    values[0] = fired(np.full(values[0].shape, 0.02))
    response = labelled(values)
    assert (response[1:].tci.check().status == Status.OK).all()
    assert (response.tci.check().status == Status.OK).all()


def test_gains_and_expected_spikes_equal_those_of_a_poisson_process():
    gain = np.array([0.5, 1, 1, 1, 1, 1.5])
    firing = firing_of(fired(np.full((2, 6, 40_000), 0.02) * gain[:, None]), RATE)
    assert_allclose(firing.gain, [gain, gain], rtol=0.15)
    assert_allclose(firing.expected, [800 * (6 - gain) / 5] * 2, rtol=0.15)


def test_a_slow_unit_may_miss_a_short_trial():
    counts = fired(rates(1, units=1, sequences=10, samples=200))
    counts[:, ::2, :, 120:] = np.nan
    response, silent = labelled(counts), np.nansum(counts[0], axis=-1) == 0
    assert silent.sum() > 5
    assert (response.tci.check().status.values[silent] == Status.UNRELIABLE).all()
    assert_array_equal(response.tci.repair(), response)
    assert bad_share(counts[0], RATE) == 0


def test_a_slow_unit_may_not_miss_whole_repetitions():
    counts = fired(rates(1, units=1, sequences=16, samples=200))
    counts[:, :, 3:] = 0
    assert bad_share(counts[0], RATE) >= 0.5
    assert_array_equal(
        labelled(counts).tci.repair().isnull().all("time")[0], [np.arange(6) > 2] * 16
    )


@pytest.mark.parametrize("form", FORMS)
def test_lost_units_are_masked_and_the_others_kept(form):
    counts = fired(rates())
    counts[1:, :, 4:], counts[1:, 1, 3, 1500:] = 0, 0
    response = labelled(FORMS[form](counts))
    repaired = response.tci.repair()
    assert_array_equal(repaired[0], response[0])
    assert repaired[1:, :, 4:].isnull().all()
    assert repaired[1:, 1, 3, 1550:].isnull().all()
    assert_array_equal(repaired[:, :, :4, :1400], response[:, :, :4, :1400])
    assert bad_share(response.values[1], RATE) == pytest.approx(5 / 12)


def test_faults_of_a_population_are_found_and_counts_stay_counts():
    late = np.zeros((2, 6))
    late[0, 1] = 0.018
    expected = rates(units=10, late=late)
    expected[:, :, 2] = expected[:, ::-1, 2]
    expected[:, 0, 3], expected[:, 1, 4] = 0.1, 0
    response = labelled(fired(expected))
    checks, status = response.tci.check(), np.zeros((2, 6))
    status[0, 1], status[:, 2] = Status.SHIFTED, Status.MISLABELLED
    status[0, 3], status[1, 4] = Status.NO_RESPONSE, Status.FLAT
    assert_array_equal(checks.status, status)
    assert checks.time_shift[0, 1] == pytest.approx(0.018, abs=0.003)
    repaired = response.tci.repair(checks)
    assert_array_equal(repaired[:, 0, 1, :-2], response[:, 0, 1, 2:])
    assert_allclose(repaired.repair_shift[:, 0, 1], 0.02)


@pytest.mark.parametrize(
    "late",
    [
        [0, 0.013, 0, 0.03, 0, 0, -0.02, 0],
        [0.004, -0.012, 0.021, -0.004, 0.012, -0.021, 0.03, -0.03],
    ],
    ids=["a late minority", "jitter"],
)
def test_two_sequences_are_lined_up(late):
    signal = parts(7, 12, 2, 8, 3000)[0]
    checks = labelled(fired(0.3 * np.exp(delayed(signal, late)))).tci.check()
    assert_allclose(checks.time_shift, [late, late], atol=0.002)
    assert_array_equal(checks.status == Status.SHIFTED, np.not_equal([late, late], 0))


def test_a_flood_of_false_spikes_is_loud():
    expected = rates()
    expected[:, 0, 0] += 10
    assert labelled(fired(expected)).tci.check().status[0, 0] == Status.NOISY


def test_fine_bins_show_a_late_repetition():
    expected = np.repeat(rates(40, units=1, late=[0, 0, 0.02, 0, 0, 0])[0], 5, axis=-1) / 5
    assert bad_share(fired(expected), 5 * RATE) == pytest.approx(1 / 6)


def test_regular_firing_is_no_filter_but_smoothing_is():
    times = np.cumsum(np.random.default_rng(0).gamma(8, 1 / 8 / 30, 12_000))
    counts = np.histogram(times, np.arange(72_001) / 200)[0].reshape(2, 6, -1).astype(float)
    assert np.isnan(undeclared_edges(counts, 200.0, None)).all()
    low, high, _ = undeclared_edges(gaussian_filter1d(counts, 2), 200.0, None)
    assert np.isnan(low)
    assert 20 < high < 60


@pytest.mark.parametrize(
    ("sequences", "samples", "course"),
    [
        (2, 6000, lambda t: 0.4 * np.exp(-t / 10)),
        (2, 3000, lambda t: 4 * np.exp(-t / 0.2)),
        (16, 300, lambda t: 1.0 * (t < 0.04)),
    ],
    ids=["adaptation", "onset", "onset of trials"],
)
def test_a_real_course_is_removed(sequences, samples, course):
    time = TimeAxis(0, RATE, samples)
    added = course(time.values)
    counts = fired(rates(units=1, sequences=sequences, samples=samples)[0] + added)
    counts[0, 0] = 0
    found = without_trends(counts, time)
    assert np.var((counts - found.values)[1, 0] - added) < 0.3 * added.var()
    assert not found.values[0, 0].any()
    assert is_counts(found.values)
    assert bad_share(found.values, RATE) == bad_share(counts, RATE) <= 1 / (6 * sequences)


@pytest.mark.slow
def test_silent_units_on_two_sequences_have_uniform_p_values():
    rng = np.random.default_rng(1)
    gain = np.exp(5 * gaussian_filter1d(rng.standard_normal((150, 2, 6, 1500)), 30))
    p = xt.tci.reliability(labelled(fired(0.03 * gain) * rng.geometric(0.5, gain.shape))).p_value
    assert_allclose(np.quantile(p, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.09)
