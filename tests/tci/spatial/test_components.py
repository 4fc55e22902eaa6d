"""Spatial filters, learnt on other data than they are applied to."""

from functools import cache
from itertools import permutations, product

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import eigh
from scipy.signal import lfilter

import xtimescale as xt
from xtimescale.tci.spatial.folds import Folds, Repeating

pytestmark = pytest.mark.slow

DIMS = ("electrode", "sequence", "repetition", "time")
OK, UNRELIABLE = xt.Status.OK, xt.Status.UNRELIABLE


def labelled(values):
    coords = {
        "electrode": [f"E{number}" for number in range(len(values))],
        "sequence": [f"s{number}" for number in range(values.shape[1])],
        "repetition": np.arange(values.shape[2]),
        "time": np.arange(values.shape[3]) / 50,
    }
    return xr.DataArray(values, coords, DIMS, attrs={"units": "V"})


def scene(strengths=(0.5,), shape=(8, 8, 2, 300), seed=0):
    """Return a response, its sources (source, sequence, time) and their orthogonal patterns."""
    rng = np.random.default_rng(seed)
    patterns = np.linalg.qr(rng.normal(size=(shape[0], shape[0])))[0][:, : len(strengths)]
    patterns = patterns * np.array(strengths) * 2
    sources = rng.normal(size=(len(strengths), shape[1], shape[3]))
    signal = np.tensordot(patterns, sources, 1)[:, :, np.newaxis]
    return labelled(signal + rng.normal(size=shape)), sources, patterns


@cache
def usual():
    response = scene()[0]
    return response, response.tci.components(n_components=2)


def likeness(one, other):
    one, other = np.broadcast_arrays(one, other)
    held = np.isfinite(one * other)
    return abs(np.corrcoef(one[held], other[held])[0, 1])


def slow_covariance(values, used):
    """Average the products of every two presentations of (sequence, repetition, sensor, time)."""
    sums, counts = np.zeros((2, values.shape[2], values.shape[2])), np.zeros(2)
    for one, other in permutations(product(*map(range, values.shape[:2])), 2):
        times, apart = used[one[0]] & used[other[0]], int(one[0] != other[0])
        sums[apart] += values[one][:, times] @ values[other][:, times].T
        counts[apart] += times.sum()
    return sums[0] / counts[0] - sums[1] / counts[1]


@pytest.mark.parametrize("n_sequences", [2, 9])
def test_the_covariance_of_a_fold_is_that_of_all_pairs_outside_it(n_sequences):
    values = np.random.default_rng(0).normal(size=(n_sequences, 3, 4, 200))
    present = np.ones((n_sequences, 3, 200), dtype=bool)
    folds = Folds(present, 50)
    expected = slow_covariance(values, folds.inside[[0, 2, 3, 5, 6]].any(axis=0))
    np.testing.assert_allclose(Repeating(values, present, folds).without([1, 4]), expected)
    np.testing.assert_allclose(folds.share.sum(axis=0), 1)


def test_strong_sources_get_the_filters_of_correlated_component_analysis():
    response = scene((2, 0.7), shape=(5, 8, 3, 1000))[0]
    mixing = np.random.default_rng(1).normal(size=(5, 5))
    response = response.copy(data=np.tensordot(mixing, response.values, 1))
    values = response.transpose("sequence", "repetition", ...).values
    total = np.cov(response.values.reshape(5, -1))
    expected = eigh(slow_covariance(values, np.ones((8, 1000), dtype=bool)), total)[1][:, ::-1]
    found = response.tci.components(n_components=2)
    for k in range(2):
        assert likeness(found.response[k], np.tensordot(expected[:, k], response, 1)) > 0.98


@pytest.mark.parametrize("shape", [(8, 8, 2, 300), (8, 2, 2, 2000)])
def test_a_source_and_its_pattern_are_found_and_the_rest_is_flagged(shape):
    response, sources, patterns = scene(shape=shape)
    found = response.tci.components()
    assert found.status.values.tolist() == [OK, UNRELIABLE, UNRELIABLE]
    assert likeness(found.response[0], sources[0][:, np.newaxis]) > 0.68
    assert likeness(found.pattern[0], patterns[:, 0]) > 0.97
    assert float(found.pattern[0] @ found.weights[0]) == pytest.approx(1)
    assert found.r[0] == pytest.approx(found.response[0].tci.reliability(n_null=0).r)
    assert found.response.notnull().all()


@pytest.mark.parametrize(("n_sequences", "length"), [(6, 200), (2, 1200)])
def test_slow_noise_does_not_come_to_repeat(n_sequences, length):
    noise = np.random.default_rng(0).normal(size=(30, 16, n_sequences, 2, length))
    draws = xr.concat([labelled(own) for own in lfilter([1], [1, -0.9], noise)], "draw")
    found = draws.tci.components(n_components=1)
    assert (found.status == UNRELIABLE).all()
    assert abs(found.r.mean()) < 3 * found.r.std() / 30**0.5 < 0.08


def test_slow_noise_is_not_used_to_cancel_the_slow_part_of_a_response():
    rng = np.random.default_rng(0)
    slow = lfilter([0.3], [1, -0.98], rng.normal(size=(48, 8, 2, 300)))
    source = lfilter([1], [1, -0.9], rng.normal(size=(8, 1, 300)))
    source -= source.mean(axis=2, keepdims=True)
    found = labelled(slow + source).tci.components(n_components=1)
    output, truth = (np.fft.rfft(own) for own in (found.response.values[0].mean(1), source[:, 0]))
    cross, power = (output * truth.conj()).real.sum(axis=0), (abs(truth) ** 2).sum(axis=0)
    gains = [cross[band].sum() / power[band].sum() for band in (slice(1, 4), slice(20, None))]
    assert gains[0] / gains[1] == pytest.approx(1, abs=0.08)


def test_sources_that_repeat_equally_well_are_the_same_mixture_in_every_sequence():
    response, sources, _ = scene((1, 1), shape=(8, 7, 4, 1000))
    found = response.tci.components(n_components=1)
    mean = found.response[0].mean("repetition").values
    gains = np.array([np.linalg.lstsq(sources[:, s].T, mean[s])[0] for s in range(7)])
    assert found.status == OK
    assert np.abs(gains - gains.mean(axis=0)).max() < 0.04


def test_a_component_on_which_the_folds_disagree_is_flagged_and_gets_no_window():
    found = scene((0.25, 0.25, 0.25), (48, 4, 2, 700), seed=4)[0].tci.components()
    assert xt.Status.UNSTABLE in found.status, found.stability.values
    assert (found.response.component_status == found.status).all()


def test_a_response_to_the_start_of_every_sequence_is_not_sought():
    response, sources, _ = scene()
    rng = np.random.default_rng(1)
    onset = 20 * np.exp(-response.time) * xr.DataArray(rng.normal(size=8), dims="electrode")
    response = (response + onset).where((response.sequence != "s1") | (response.time < 4))
    found = response.tci.components(n_components=2)
    assert found.status.values.tolist() == [OK, UNRELIABLE]
    assert likeness(found.response[0], sources[0][:, np.newaxis]) > 0.55


def test_units_offsets_order_and_chunks_change_nothing(no_compute):
    response, expected = usual()
    units = xr.DataArray([1e-6] * 4 + [1e-13] * 4, dims="electrode")
    back = dict.fromkeys(DIMS[:3], slice(None, None, -1))
    with no_compute():
        found = ((response + 1e3) * units).isel(back).T.chunk(time=70, electrode=3)
        found = found.tci.components(n_components=2)
    found = found.compute().isel(back)
    xr.testing.assert_allclose(found.response, expected.response, atol=1e-6)
    xr.testing.assert_allclose(found.weights * units, expected.weights, atol=1e-6)


def test_sensors_that_cannot_be_used_are_left_out():
    response, expected = usual()
    extra = scene((9,), seed=1)[0][:6].assign_coords(electrode=list("uvwxyz"))
    extra[0], extra[1], extra[2, 0, 0, 0], extra[3, :4] = np.nan, 1.0, np.inf, np.nan
    both = xr.concat([response, extra], "electrode")
    kinds = np.where(both.electrode == "z", "stim", "eeg")
    both = both.assign_coords(bad=both.electrode == "y", channel_type=("electrode", kinds))
    found = both.tci.components(n_components=2)
    xr.testing.assert_allclose(found.response, expected.response)
    assert found.weights.sel(electrode=list("uvwxyz")).isnull().all()


def test_gaps_loud_presentations_blinks_and_drift():
    response, sources, _ = scene(shape=(8, 8, 3, 300))
    rng = np.random.default_rng(1)
    blinks = 30 * (rng.random((8, 3, 300)) < 0.01)
    response += np.multiply.outer(np.arange(8.0) / 8, blinks)
    response[:, 0, 0] *= 100
    response[:, 1, 1], response[2, 3, 0, 50:60] = np.nan, np.nan
    drift = xr.DataArray(rng.normal(size=(8, 3)), dims=DIMS[1:3]) * response.time
    found = (response + drift * (response.electrode == "E0") * 20).tci.components(n_components=1)
    assert found.status == OK
    assert np.array_equal(found.response[0].isnull(), response.isnull().any("electrode"))
    assert likeness(found.weights[0], response.tci.components().weights[0]) > 0.99
    assert likeness(response.tci.components().response[0, 1:], sources[0][1:, np.newaxis]) > 0.55


def test_a_bad_span_is_left_out_and_counted():
    response = usual()[0]
    span = (response.time >= 2) & (response.time < 3)
    found = response.assign_coords(bad_span=span).tci.components(n_components=1)
    assert (found.response.isnull() == span).all()
    assert found.attrs["bad_seconds"] == pytest.approx(1)


def test_an_average_reference_costs_one_component():
    response = usual()[0]
    found = (response - response.mean("electrode")).astype("f4").tci.components(n_components=8)
    assert found.status.values.tolist() == [OK, *[UNRELIABLE] * 6, xt.Status.RANK_DEFICIENT]


def test_subjects_that_share_the_dim_are_treated_apart():
    response, expected = usual()
    other = scene(seed=1)[0][:5].assign_coords(electrode=list("vwxyz"))
    both = xr.concat([other, response], "electrode")
    both = both.assign_coords(subject=("electrode", ["b"] * 5 + ["a"] * 8))
    found = both.chunk(electrode=4).tci.components(n_components=2).sel(subject="a", drop=True)
    xr.testing.assert_allclose(found.response.compute(), expected.response)
    assert (found.weights.isnull() == (found.electrode_subject == "b")).all()


def test_a_subject_without_usable_data_gets_the_reason():
    response = usual()[0]
    faults = {
        "no_data": response * np.nan,
        "flat": response * 0,
        "too_few_repetitions": response.where(response.repetition == 0),
        "too_few_sequences": response.where(response.sequence == "s0"),
        "marked_bad": response,
    }
    each = xr.concat(list(faults.values()), "subject")
    found = each.assign_coords(bad=("subject", np.arange(5) == 4)).tci.components()
    assert [xt.Status(own).name.lower() for own in found.status.values[:, 0]] == list(faults)
    assert found.response.isnull().all()


def test_the_window_is_recovered_through_the_recorded_filter():
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(6, rate=1000))
    source = xt.simulate.responses(audio, width=0.1, center=0.15, reliability=1, rate=50)
    noise = np.random.default_rng(0).normal(size=(24, *source.shape))
    eeg = source / source.std() + 6 * xr.DataArray(noise, dims=("electrode", *source.dims))
    eeg = eeg.prep.bandpass((1, None), method="butterworth")
    found = eeg.tci.components(n_components=2)
    fit = found.response.tci.estimate(design, method="efficient", lags=(0, 1), n_null=0)
    assert fit.status.values.tolist() == [OK, UNRELIABLE]
    assert fit.width[0] == pytest.approx(0.1, rel=0.15)
    assert "prep.bandpass" in fit.attrs["parameters"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"n_components": 0}, "n_components"),
        ({}, {"dim": "sensor"}, "sensor"),
        ({}, {"dim": None}, "dim names"),
        ({"sequence": [0]}, {}, "1 sequence"),
        ({"repetition": [0]}, {}, "1 repetition"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(xt.InputError, match=message):
        usual()[0].isel(change).tci.components(**options)


def test_the_figure_has_scalp_maps_where_it_can():
    import matplotlib.pyplot as plt

    found = usual()[1].assign_coords(electrode=["Fz", "Cz", "Pz", "Oz", "T7", "T8", "C3", "C4"])
    maps, bars = xt.plot.tci_components(found, montage="biosemi32"), found.tci.plot()
    assert [len(ax.images) for ax in maps.axes[:3]] == [1, 1, 0]
    assert [bar.get_height() for bar in bars.axes[0].patches] == found.pattern[0].values.tolist()
    assert [bar.get_height() for bar in bars.axes[2].patches] == found.r.values.tolist()
    assert bars.axes[1].get_title() == "Component 2: unreliable"
    plt.close("all")
