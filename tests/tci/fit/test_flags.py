"""What `status` says of faulty recordings, and what allowing for a filter gives."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import xtimescale as xt
from xtimescale import Status
from xtimescale.simulate import add_fault, fault_kernel

pytestmark = pytest.mark.slow

GRID = {"widths": np.geomspace(0.03, 1, 50), "delays": np.arange(25) / 100, "n_null": 0}
OPTIONS = {"lags": (0, 2), **GRID}
METHODS = ("published", "efficient")


@pytest.fixture(scope="module")
def stimuli():
    sounds = xt.simulate.sounds(14, duration=1, seed=4)
    return xt.tci.make_stimuli(sounds, segment_durations=0.03125 * 2.0 ** np.arange(6))


@pytest.fixture(scope="module")
def design(stimuli):
    return stimuli[1]


@pytest.fixture(scope="module")
def clean(stimuli):
    return xt.simulate.clean_responses(stimuli[0], width=[0.07, 0.1, 0.14], delay=0.02)


@pytest.fixture(scope="module")
def response(clean):
    return xt.simulate.add_noise(clean, reliability=0.35)


def error(fit):
    return float(abs(np.log(fit.width / fit.true_width)).mean())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", ["white", "gamma", "slow"])
def test_good_data_are_ok(clean, design, method, noise):
    response = xt.simulate.add_noise(clean, reliability=0.3, noise=noise)
    fit = response.tci.estimate(design, method=method, **OPTIONS)
    assert not fit.status.any()
    assert (fit.calibrated_p_value < 1e-10).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ("smoothing", Status.UNDECLARED_FILTER),
        ("high_pass", Status.UNDECLARED_FILTER),
        ("calcium", Status.UNDECLARED_FILTER),
        ("late_zero", Status.STARTS_BEFORE_SOUND),
        ("late_run", Status.BAD_PRESENTATION),
        ("playlist", Status.BAD_PRESENTATION),
        ("loud_repetition", Status.BAD_PRESENTATION),
    ],
)
def test_a_fault_is_named_and_the_value_kept(response, design, method, fault, status):
    fit = add_fault(response[1:], fault).tci.estimate(design, method=method, **OPTIONS)
    assert (fit.status == status).all()
    assert fit.width.notnull().all()


@pytest.mark.parametrize(
    ("fault", "size", "status"),
    [("onset_decay", 1.5, Status.SHARED_COURSE), ("drift", 0.7, Status.DRIFT)],
)
def test_trends_flag_the_published_window_and_leave_the_efficient_one(
    response, design, fault, size, status
):
    spoiled = add_fault(response, fault, size=size)
    published, efficient = (spoiled.tci.estimate(design, method=m, **OPTIONS) for m in METHODS)
    assert (published.status == status).any()
    assert (abs(published.width / published.true_width - 1)[published.status == 0] < 0.25).all()
    assert not efficient.status.any()
    assert error(efficient) < 0.08


def test_a_biphasic_response_in_white_noise_does_not_fit(clean, response, design):
    biphasic = xt.simulate.add_noise(add_fault(clean, "biphasic"), reliability=0.35)
    fit, plain = (one.tci.estimate(design, **OPTIONS) for one in (biphasic, response))
    assert (fit.status == Status.POOR_FIT).all()
    assert fit.misfit.min() > 2 * plain.misfit.max()


def test_a_decay_is_told_from_slow_noise():
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    clean = xt.simulate.clean_responses(audio, width=np.geomspace(0.05, 0.15, 6), delay=0.03)
    calcium = add_fault(xt.simulate.add_noise(clean), "calcium", size=0.2)
    slow = xt.simulate.add_noise(clean, noise="slow", noise_timescale=0.2)
    edges = [
        one.tci.cross_context(design, lags=(0, 0.05)).filter_high_edge for one in (calcium, slow)
    ]
    assert_allclose(edges[0], 3**0.5 / (np.pi * 0.2), rtol=0.15)
    assert edges[1].isnull().all()


def test_negative_delays_allow_an_early_window(response, design):
    early, delays = add_fault(response[1:], "late_zero"), np.arange(-15, 15) / 100
    fit = early.tci.estimate(design, **OPTIONS | {"delays": delays})
    assert not fit.status.any()
    assert (fit.earliness > 3).all()


@pytest.mark.parametrize("fault", ["onset_decay", "smoothing", "playlist"])
def test_two_steps_and_a_store_give_the_same_status(response, design, fault, tmp_path):
    spoiled = add_fault(response, fault)
    xt.save(spoiled.tci.cross_context(design, lags=(0, 2)), tmp_path / "cc.nc")
    later, direct = (
        xt.open(tmp_path / "cc.nc").tci.fit(**GRID),
        spoiled.tci.estimate(design, **OPTIONS),
    )
    assert direct.status.all()
    xr.testing.assert_equal(later.status.compute(), direct.status)


@pytest.mark.parametrize("noise_first", [True, False])
@pytest.mark.parametrize("fault", ["smoothing", "high_pass", "calcium", "biphasic"])
def test_a_declared_filter_is_allowed_for(clean, response, design, fault, noise_first):
    spoiled = add_fault(response if noise_first else clean, fault)
    kernel = -3 * fault_kernel(spoiled)
    spoiled = spoiled if noise_first else xt.simulate.add_noise(spoiled, reliability=0.6)
    fit = spoiled.tci.estimate(design, method="efficient", measurement=kernel, **OPTIONS)
    assert not fit.status.any()
    assert abs(fit.width / fit.true_width - 1).median() < (0.08 if noise_first else 0.15)
    assert_allclose(fit.center, fit.true_center, atol=0.015)


@pytest.mark.parametrize("fault", ["smoothing", "calcium"])
def test_the_published_method_obeys_a_kernel_and_so_do_later_steps(stimuli, design, fault):
    response = xt.simulate.responses(stimuli[0], width=[0.07, 0.14, 0.2], delay=0.02)
    spoiled = add_fault(response, fault)
    fit = spoiled.tci.estimate(design, measurement=fault_kernel(spoiled), **OPTIONS)
    assert (fit.width < 0.95 * spoiled.tci.estimate(design, **OPTIONS).width).all()
    assert (abs(fit.width / fit.true_width - 1)[fit.status == 0] < 0.25).all()
    assert (fit.status == 0).any()
    xr.testing.assert_equal(fit.tci.fit(**GRID).width, fit.width)
    assert_allclose(fit[{"electrode": 0}].tci.loss_surface().min(), fit.loss[0], rtol=1e-4)


def test_a_delay_in_the_kernel_comes_off_the_center(response, design):
    kernel = xr.DataArray([1.0], {"lag": [0.02]})
    plain, fit = (response.tci.estimate(design, measurement=k, **OPTIONS) for k in (None, kernel))
    assert_allclose(fit.center, plain.center - 0.02, atol=0.006)


def test_auto_takes_the_history_in_the_efficient_method_alone(response, design, tmp_path):
    xt.save(response.prep.bandpass((1, 8), method="butterworth", order=2), tmp_path / "a.zarr")
    filtered = xt.open(tmp_path / "a.zarr").compute()
    efficient = filtered.tci.estimate(design, method="efficient", **OPTIONS)
    assert not efficient.status.any()
    assert error(efficient) < 0.08
    history = json.loads(efficient.attrs["parameters"])["input"]
    assert history["method"] == "prep.bandpass"

    auto, none = (filtered.tci.estimate(design, measurement=m, **OPTIONS) for m in ("auto", None))
    xr.testing.assert_equal(auto[["width", "center", "loss"]], none[["width", "center", "loss"]])
    assert (auto.status == Status.UNDECLARED_FILTER).all()


def test_a_second_filter_is_still_seen_behind_a_declared_one(response, design):
    declared = add_fault(response, "smoothing", size=0.02)
    fit = add_fault(declared, "high_pass").tci.estimate(
        design, method="efficient", measurement=fault_kernel(declared), **OPTIONS
    )
    assert (fit.status == Status.UNDECLARED_FILTER).all()


def test_slight_smoothing_does_not_matter_to_a_wide_window(stimuli, design):
    response = xt.simulate.responses(stimuli[0], width=0.3, delay=0.05)
    fit = response.copy(data=gaussian_filter1d(response, 1.5)).tci.estimate(design, **OPTIONS)
    assert fit.filter_high_edge < 40
    assert fit.status == 0


def test_sequences_that_are_shifted_against_one_another(response, design):
    shifts = np.random.default_rng(0).permutation(np.resize([-2, -1, 1, 2], 12))
    moved = xr.concat([response[:, k].shift(time=s) for k, s in enumerate(shifts)], "sequence")
    fit, plain = (
        one.tci.estimate(design, method="efficient", interval=0.9, **OPTIONS)
        for one in (moved, response)
    )
    assert_allclose(fit.width, plain.width, rtol=0.06)
    assert (fit.center_std_error > 1.3 * plain.center_std_error).all()


def test_repair_clears_the_flags(stimuli, design):
    response = xt.simulate.responses(stimuli[0], width=np.geomspace(0.06, 0.2, 8), delay=0.03)
    spoiled = add_fault(add_fault(response, "onset_decay"), "late_run")
    fit = spoiled.tci.repair()[::3].tci.estimate(design, **OPTIONS)
    assert not fit.status.any()
    assert error(fit) < 0.12


def test_subjects_with_different_histories_join_and_append(response, design, tmp_path):
    fits = {
        f"S{edge}": response[:1].prep.bandpass((None, edge)).tci.estimate(design, **OPTIONS)
        for edge in (30, 35, 38)
    }
    for name, fit in fits.items():
        xt.save(xt.join_subjects({name: fit}), tmp_path / "all.zarr", append_dim="electrode")
    stored = xt.open(tmp_path / "all.zarr").compute()
    entries = json.loads(stored.attrs["recording_parameters"])
    assert [(one["electrode"], one["input"]["parameters"]["band"][1]) for one in entries] == [
        ([f"S{edge}:e1"], edge) for edge in (30, 35, 38)
    ]
    for joined in (stored, xt.join_subjects(fits)):
        assert not joined.tci.fit(**GRID).status.any()


def test_correlations_that_were_joined_across_filters_are_flagged(response, design):
    spoiled = add_fault(response, "calcium")
    parts = [
        response[:1].tci.cross_context(design, lags=(0, 2)),
        spoiled[1:].tci.cross_context(design, lags=(0, 2), measurement=fault_kernel(spoiled)),
    ]
    fit = xr.concat(parts, "electrode", data_vars="minimal").tci.fit(**GRID)
    assert fit.status.values.tolist() == [0, Status.UNDECLARED_FILTER, Status.UNDECLARED_FILTER]


def test_a_mean_of_correlations_keeps_all_of_its_electrodes(response, design):
    mixed = xr.concat([response[[0, 0, 0]], add_fault(response[2:], "onset_decay")], "electrode")
    cc = mixed.tci.cross_context(design, lags=(0, 2)).mean("electrode", keep_attrs=True)
    assert 0.06 < cc.tci.fit(method="efficient", **GRID).width < 0.1


def test_an_envelope_that_was_not_recorded_undoes_the_history(response, design):
    carrier = response[0].prep.bandpass((30, 45))
    envelope = carrier.copy(data=response[0].values)
    with pytest.warns(xt.DataWarning, match="passes nothing below 10 Hz"):
        fit = envelope.tci.estimate(design, method="efficient", **OPTIONS)
    assert fit.width == response[0].tci.estimate(design, method="efficient", **OPTIONS).width


def test_the_test_follows_a_long_delay_in_the_kernel(response, design):
    late, kernel = (
        response.assign_coords(time=response.time + 2.5),
        xr.DataArray([1.0], {"lag": [2.5]}),
    )
    cc = late.tci.cross_context(design, lags=(2.5, 3), measurement=kernel)
    assert (cc.calibrated_p_value < 1e-10).all()
    assert_allclose(cc.profile_center, cc.true_center, atol=0.015)


def test_matching_keeps_the_measurement(response, design):
    late = response.shift(time=2)
    kernel, groups = xr.DataArray([1.0], {"lag": [0.02]}), xr.DataArray([0, 0, 1], dims="electrode")
    fit = late.tci.estimate(design, measurement=kernel, **OPTIONS)
    matching = late.tci.match_integration(design, fit, groups, smoothing_widths=[0.001, 0.1])
    assert_allclose(matching.effective_width[:2, 0], fit.width[:2], rtol=0.08)
