"""Each simulated fault does what it says, and keeps the truth."""

import json

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale.simulate import add_fault, add_noise, fault_kernel

FILTERS = ["smoothing", "high_pass", "calcium", "biphasic"]
SHIFTS = ["late_zero", "jitter", "late_run"]
OTHERS = ["onset_decay", "drift", "discharges", "playlist", "dead", "loud_repetition"]
every_fault = pytest.mark.parametrize("fault", FILTERS + SHIFTS + OTHERS)
TIME = np.arange(-50, 1150) / 100
AXES = {
    "electrode": ["A1", "A2", "B1"],
    "sequence": ["s1", "s2", "s10"],
    "repetition": [1, 2, 3, 4],
    "time": TIME,
}


def labelled(values):
    return xr.DataArray(np.broadcast_to(values, (3, 3, 4, TIME.size)).copy(), AXES)


def noise(seed=0):
    return labelled(np.random.default_rng(seed).normal(size=(3, 3, 4, TIME.size)))


def response():
    return noise() + 2 * noise(1).isel(repetition=0, drop=True)


def burst(time):
    return np.exp(-(((time - 5) / 0.3) ** 2)) * np.cos(2 * np.pi * 40 * time)


@every_fault
def test_a_fault_depends_on_labels_and_not_on_layout(fault):
    given = response()
    whole = add_fault(given, fault)
    xr.testing.assert_identical(given, response())
    assert whole.dims == given.dims
    assert not whole.reset_coords(drop=True).equals(given)
    other = given.isel(electrode=[2, 0], sequence=[1, 2, 0], repetition=[3, 1, 0, 2]).transpose()
    part = add_fault(other.chunk(time=500), fault)
    xr.testing.assert_allclose(part, whole.sel(other.indexes).transpose(*other.dims))
    xr.testing.assert_allclose(add_fault(given[1], fault), whole[1])


@every_fault
def test_a_fault_scales_with_the_data_and_spares_bad_channels(fault):
    given = response().astype(np.float32)
    given[0], given[1] = np.nan, 0.5
    given[2, 0, 0, 600:620], given[2, 1, 1, 900] = np.nan, np.inf
    spoiled = add_fault(given, fault)
    assert spoiled.dtype == np.float32
    assert spoiled[0].isnull().all()
    assert spoiled[1].max() == spoiled[1].min()
    assert np.isfinite(spoiled[2]).mean() > 0.98
    assert np.isinf(spoiled).sum() == 1
    np.testing.assert_allclose(add_fault(given * 1e-6, fault), spoiled * 1e-6, atol=1e-10)


@pytest.mark.parametrize("fault", SHIFTS)
def test_a_shift_is_the_recorded_one_and_does_not_smooth(fault):
    spoiled = add_fault(labelled(burst(TIME)), fault, size=0.0345)
    assert abs(spoiled - burst(spoiled.time - spoiled.true_time_shift)).max() < 1e-6


def test_default_shifts():
    assert (add_fault(noise(), "late_zero").true_time_shift == -0.08).all()
    assert 0.015 < add_fault(noise(), "jitter").true_time_shift.std() < 0.045
    assert sorted(add_fault(noise(), "late_run").true_time_shift[0]) == [0, 0, 0, 0.06]


@pytest.mark.parametrize("size", [0.06, 0.064, -0.064])
def test_a_shift_does_not_wrap_around(size):
    spoiled = add_fault(labelled(TIME), "late_run", size=size, repetition=2).sel(repetition=2)
    assert (spoiled.isnull().sum("time") == 6).all()
    assert abs(spoiled - (spoiled.time - size)).max() < 0.005


def test_faults_compose_and_the_truth_moves_with_the_data():
    given = response()
    late = add_fault(given, "late_run", repetition=2, sequence="s2")
    both = add_fault(late, "playlist", repetition=2).sel(repetition=2)
    assert both.true_sequence.values.tolist() == ["s2", "s10", "s1"]
    assert both.true_time_shift.values.tolist() == [0.06, 0, 0]
    np.testing.assert_array_equal(both[:, 0], given.sel(repetition=2, sequence="s2").shift(time=6))
    undone = add_fault(add_fault(given, "playlist"), "playlist", size=-1)
    xr.testing.assert_equal(undone.reset_coords(drop=True), given)
    assert (undone.true_sequence == undone.sequence).all()


@pytest.mark.parametrize("fault", ["late_run", "dead", "loud_repetition", "drift", "onset_decay"])
def test_only_the_chosen_presentations_change(fault):
    changed = add_fault(response(), fault, repetition="3", sequence=["s1", "s10"]) != response()
    changed = changed.any(["electrode", "time"]).transpose("sequence", "repetition")
    assert np.argwhere(changed.values).tolist() == [[0, 2], [2, 2]]


@pytest.mark.parametrize(("size", "left"), [(None, 0), (0.5, 0.5)])
def test_a_dead_repetition_keeps_only_its_noise(size, left):
    signal = response() - noise()
    loud = add_fault(response(), "loud_repetition", repetition=1)
    dead = add_fault(loud, "dead", size=size, repetition=2)
    assert dead.true_gain[0].values.tolist() == [0, left, 1, 1]
    rest = (dead - left * signal).sel(repetition=2, drop=True)
    assert float(rest.std()) == pytest.approx(1, abs=0.05)
    assert abs(xr.corr(rest, response(), ["electrode", "sequence", "time"])[2:]).max() < 0.04


def test_sizes_are_in_sd_of_a_presentation():
    given = 3 * noise()
    decay = (add_fault(given, "onset_decay", size=2) - given).mean(given.dims[:3])
    np.testing.assert_allclose(decay.sel(time=[-0.01, 0, 2]), [0, 6, 6 / np.e], rtol=0.02)
    walk = add_fault(given, "drift", size=2) - given
    assert float((walk - walk.shift(time=100)).std()) == pytest.approx(6, rel=0.1)
    loud = add_fault(given, "loud_repetition", size=4, repetition=1)
    assert float(loud.sel(repetition=1).std()) == pytest.approx(12, rel=0.03)
    spikes = add_fault(given, "discharges") - given
    assert 14 < spikes.max() < 90
    assert xr.corr(spikes[0], spikes[1]) > 0.999


@pytest.mark.parametrize(
    "faults", [*([name] for name in FILTERS), ["calcium", "drift", "smoothing"]]
)
def test_the_kernel_is_the_impulse_response(faults):
    spoiled = labelled(1.0 * (TIME == 5))
    for fault in faults:
        spoiled = add_fault(spoiled, fault, size=0 if fault == "drift" else None)
    kernel = fault_kernel(spoiled)
    found = spoiled[0, 0, 0].sel(time=kernel.lag + 5, method="nearest")
    np.testing.assert_allclose(found, kernel, atol=1e-12)


def test_the_filters_have_their_sizes():
    def gain(fault, hz):
        kernel = fault_kernel(add_fault(noise(), fault))
        return abs(complex((kernel * np.exp(-2j * np.pi * hz * kernel.lag)).sum()))

    assert gain("high_pass", 1) == pytest.approx(0.5, abs=1e-4)
    assert gain("calcium", 1 / (2 * np.pi * 0.25)) == pytest.approx(0.5**0.5, abs=1e-3)
    assert gain("smoothing", 1 / (2 * np.pi * 0.04)) == pytest.approx(np.exp(-0.5), abs=1e-4)
    assert gain("biphasic", 0) == pytest.approx(0.2, abs=1e-4)
    assert fault_kernel(add_fault(noise(), "jitter")).values.tolist() == [1]


def test_noise_can_follow_a_filter_and_the_result_saves(tmp_path):
    audio = xt.simulate.sounds(2, rate=2000).rename(source="sequence")
    clean = xt.simulate.clean_responses(audio, width=[0.1, 0.2], delay=0, times=(0, 4))
    filtered = add_fault(clean, "calcium")
    assert filtered.dims == clean.dims
    assert json.loads(filtered.parameters)["heard"] == json.loads(clean.parameters)["heard"]
    spoiled = add_fault(add_fault(add_noise(filtered), "playlist"), "jitter")
    spoiled.to_netcdf(tmp_path / "spoiled.nc")
    reopened = xr.load_dataarray(tmp_path / "spoiled.nc")
    xr.testing.assert_equal(fault_kernel(reopened), fault_kernel(filtered))


@pytest.mark.parametrize(
    ("fault", "options", "message"),
    [
        ("late", {}, "Choose from"),
        ("jitter", {"size": 30}, "in seconds"),
        ("smoothing", {"size": 0}, "above 0"),
        ("smoothing", {"repetition": 1}, "every presentation"),
        ("high_pass", {"size": 60}, "in Hz"),
        ("dead", {"size": 2}, "share"),
        ("dead", {"repetition": 0}, "no repetition '0'"),
        ("playlist", {"size": 0.5}, "whole number"),
        ("playlist", {"sequence": "s1"}, "two or more"),
    ],
)
def test_bad_options_are_refused(fault, options, message):
    with pytest.raises(xt.InputError, match=message):
        add_fault(noise(), fault, **options)


def test_bad_responses_are_refused():
    with pytest.raises(xt.InputError, match="no dim 'repetition'"):
        add_fault(noise().mean("repetition"), "late_run")
    with pytest.raises(xt.InputError, match="1 repetition"):
        add_fault(noise().isel(repetition=[0]), "dead")
    with pytest.raises(xt.InputError, match="no record"):
        fault_kernel(noise())
