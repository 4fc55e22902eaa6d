import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.streams import stream

RATE = 100


def noise(n=3, tau=0.03, n_trials=30, seed=0):
    epochs = xt.simulate.spontaneous([tau] * n, n_trials=n_trials, duration=2, rate=RATE, seed=seed)
    return epochs.assign_coords(time=np.arange(-RATE, RATE) / RATE)


def box(epochs, first, last):
    return 1.0 * ((epochs.time >= first) & (epochs.time <= last))


@pytest.fixture
def epochs():
    """A rise, a dip and no response."""
    epochs = noise()
    size = xr.DataArray([3, -3, 0], dims="electrode")
    return (epochs + size * np.exp(-(((epochs.time - 0.25) / 0.05) ** 2))).assign_attrs(units="V")


def obvious(channel, n_null):
    """The paper's test, one shifted epoch at a time."""
    time = channel.time.values
    before, after = time <= 0, (time >= 0.01) & (time <= 0.6)
    shifted = np.empty((1 + n_null, *channel.shape))
    for number, (label, trial) in enumerate(zip(channel.trial.values, channel.values, strict=True)):
        turns = np.r_[0, stream(0, "shifts", label, 0).random(n_null)]
        shifted[:, number] = [np.roll(trial, -int(turn * len(trial))) for turn in turns]
    means = shifted.mean(axis=1)
    means = means[:, after] - means[:, before].mean(axis=1, keepdims=True)
    low, high = np.sort(means, axis=0)[[(1 + n_null) // 40, -1 - (1 + n_null) // 40]]

    def runs(mean):
        sides = (mean > high).astype(int) - (mean < low)
        groups = itertools.groupby(range(len(mean)), sides.__getitem__)
        return [list(run) for side, run in groups if side]

    masses = np.array([max((abs(m[run]).sum() for run in runs(m)), default=0) for m in means])
    spans = [time[after][i] for run in runs(means[0]) if len(run) / RATE > 0.05 for i in run]
    return means[0], low, high, spans, np.mean(masses >= masses[0])


def test_equals_the_obvious_version(epochs):
    result = epochs.timescale.responsive(n_null=200)
    for label in epochs.electrode.values:
        mean, low, high, spans, p_value = obvious(epochs.sel(electrode=label), 200)
        found = result.sel(electrode=label, time=slice(0.01, 0.6))
        assert_allclose(found.response, mean, atol=1e-12)
        assert_allclose([found.null_low, found.null_high], [low, high], atol=1e-12)
        assert found.time[found.significant].values.tolist() == spans
        assert found.p_value == p_value
        assert_array_equal(found.onset_latency, spans[0] if spans else np.nan)
    assert result.responsive.values.tolist() == [True, True, False]
    assert_allclose(result.peak_latency, [0.25, 0.25, np.nan], atol=0.011)
    assert_allclose(result.peak_amplitude, [3, -3, np.nan], atol=0.5)
    assert result.peak_amplitude.units == "V"
    assert not result.status.any()


@pytest.mark.parametrize(
    ("parts", "onset"),
    [
        ([(1, 0.2, 0.24)], np.nan),  # Exactly 50 ms.
        ([(1, 0.2, 0.25)], 0.2),
        ([(1, 0.2, 0.23), (-1, 0.24, 0.27)], np.nan),
        ([(1, 0.05, 0.07), (-1, 0.3, 0.4)], 0.3),
        ([(1, 0.7, 0.9)], np.nan),
    ],
)
def test_a_run_has_one_sign_and_lasts_more_than_50_ms(parts, onset):
    quiet = noise(1)
    quiet = quiet - quiet.mean("trial")
    found = (quiet + sum(2 * s * box(quiet, *span) for s, *span in parts)).timescale.responsive()
    assert_array_equal(found.onset_latency, onset)
    assert found.responsive.item() == np.isfinite(onset)


def test_the_p_value_holds_on_slow_noise_and_the_rule_does_not():
    found = noise(600, tau=0.3, n_trials=12).timescale.responsive(n_null=199)
    assert found.responsive.mean() > 0.09
    assert 0.025 < (found.p_value <= 0.05).mean() < 0.08


@pytest.mark.usefixtures("client")
def test_order_neighbours_and_chunks_do_not_matter(epochs, no_compute):
    expected = epochs.timescale.responsive()
    shuffled = epochs.isel(trial=stream(0).permutation(30), electrode=[2, 0]).transpose()
    xr.testing.assert_identical(shuffled.timescale.responsive(), expected.isel(electrode=[2, 0]))
    with no_compute():
        lazy = epochs.chunk(electrode=2, trial=7, time=70).timescale.responsive()
    xr.testing.assert_identical(lazy.compute(), expected)
    assert not epochs.timescale.responsive(seed=1).null_low.equals(expected.null_low)


def test_trials_with_one_label_are_shifted_apart(epochs):
    bounds = [
        data.timescale.responsive().null_high.mean("time")
        for data in (epochs, epochs.assign_coords(trial=["tone"] * 30))
    ]
    assert_allclose(*bounds, rtol=0.05)


def test_scale_and_offset_do_not_matter(epochs):
    kept = ["responsive", "onset_latency", "peak_latency"]
    expected = epochs.timescale.responsive()[kept]
    for data in (1e-6 * epochs, epochs + 1e4):
        xr.testing.assert_equal(data.astype("float32").timescale.responsive()[kept], expected)


def test_gaps_drop_a_trial_only_where_it_is_needed(epochs):
    gapped = epochs.where((epochs.trial != 4) | (epochs.time != 0.3))
    found = gapped.timescale.responsive()
    xr.testing.assert_identical(found, epochs.drop_sel(trial=4).timescale.responsive())
    assert (found.n_trials == 29).all()

    padded = epochs.where((abs(epochs.time) != 0.8) & (epochs.time != 0.9))
    found, cut = (
        data.timescale.responsive(baseline=(-0.5, 0)).sel(time=slice(-0.79, 0.79))
        for data in (padded, epochs.sel(time=slice(-0.79, 0.79)))
    )
    xr.testing.assert_allclose(found, cut)


def test_bad_channels_are_flagged():
    epochs = noise(6)
    epochs[0], epochs[1], epochs[2, 0, 0], epochs[3, 1:] = np.nan, 2.0, np.inf, np.nan
    epochs[4] += 50 * np.maximum(epochs.time - 0.2, 0) * (epochs.time < 0.62)
    found = epochs.timescale.responsive()
    names = ["no_data", "flat", "infinite", "too_few_values", "peak_at_edge", "ok"]
    assert [xt.Status(code).name.lower() for code in found.status.values] == names
    assert found.p_value.isnull().values.tolist() == [True] * 4 + [False] * 2
    assert not found.responsive[:4].any()
    assert found.peak_latency[4] == 0.6


@pytest.mark.parametrize("name", ["found.zarr", "found.nc"])
def test_round_trip(epochs, tmp_path, name):
    found = epochs.timescale.responsive()
    xt.save(found, tmp_path / name)
    with xt.open(tmp_path / name) as reopened:
        xr.testing.assert_equal(reopened.compute(), found)
        assert reopened.responsive.dtype == bool


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": (-2, 0)}, "run from -1 to 0.99 s"),
        ({"window": (10, 600)}, "in seconds"),
        ({"baseline": (-1, 0.2)}, "must end before"),
        ({"baseline": (-0.008, -0.002)}, "holds no sample"),
        ({"min_duration": 50}, "No run"),
        ({"alpha": 5}, "share"),
        ({"n_null": 38}, "at least 39"),
        ({"n_null": 10**12}, "the limit is"),
    ],
)
def test_refusals(epochs, options, message):
    with pytest.raises(xt.InputError, match=message):
        epochs.timescale.responsive(**options)


def test_the_oddball_recording_is_responsive(shared):
    runs = []
    for path in sorted(shared("data/oddball-eeg").glob("*.csv")):
        raw = xt.read_signal_table(path, rate=256, unit="uV")
        events = raw.sel(electrode="Marker0").prep.pulses()
        eeg = raw.sel(electrode=["TP9", "TP10"]).prep.bandpass((1, 40))
        runs.append(eeg.prep.epochs(events, window=(-1, 1), max_amplitude=2e-4))
    epochs = xr.concat(runs, "trial", coords="minimal", compat="override")
    found = epochs.isel(trial=epochs.label == 2).timescale.responsive()
    assert found.responsive.all()
    assert (found.p_value < 0.01).all()
    assert_allclose(found.peak_latency, 0.39, atol=0.02)
