import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.tci.oracle import gamma_window

OPTIONS = {
    "lags": (0, 1),
    "contexts": "random",
    "widths": np.geomspace(0.03, 0.6, 40),
    "delays": np.arange(20) / 50,
    "window_shapes": [2, 4],
    "boundary_strengths": 0,
    "n_null": 0,
}
CANDIDATES = [0.05, 0.1, 0.14, 0.2, 0.28, 0.4]


@pytest.fixture(scope="module")
def study():
    sounds = xt.simulate.sounds(12, duration=1, rate=2000)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.0625, 0.125, 0.25, 0.5])
    width = np.array([0.1, 0.3, 0.04, 0.2, 0.06, 0.14])
    response = xt.simulate.responses(audio, width=width, center=width, reliability=0.8)
    response = response.isel(repetition=[0, 1]).assign_coords(electrode=list("abcdef"))
    fit = response.tci.estimate(design, **OPTIONS)
    groups = xt.trf.width_groups(fit.width)
    matching = response.tci.match_integration(design, fit, groups, smoothing_widths=CANDIDATES)
    return response, design, fit, groups, matching


def convolved(trace, width, rate=100, shape=3, baseline=0.0):
    weights = np.diff(gamma_window(width, shape).cdf((np.arange(trace.size + 1) - 0.5) / rate))
    return np.convolve(trace - baseline, weights)[: trace.size] + baseline


def test_equals_the_steps_of_the_paper(study):
    response, design, fit, _, matching = study
    targets = fit.width.sel(electrode=list("dbddbb")).values
    np.testing.assert_allclose(matching.target_width, targets)
    np.testing.assert_array_equal(matching.smoothing_width.sel(electrode=["b", "d"]), 0)

    one = response.sel(electrode="e").transpose(..., "time")
    versions = [
        np.apply_along_axis(lambda x, w=w: convolved(x, w, baseline=np.median(x)), -1, one.values)
        for w in CANDIDATES
    ]
    versions = xr.DataArray(versions, one.coords, ("version", *one.dims))
    fits = versions.tci.estimate(design, **OPTIONS)
    effective = fits.width.values
    found = matching.sel(electrode="e")
    np.testing.assert_array_equal(found.effective_width, effective)
    best = np.abs(np.log2(effective / targets[4])).argmin()
    assert (found.smoothing_width, found.matched_width) == (CANDIDATES[best], effective[best])
    assert found.matched_center == fits.center[best]
    np.testing.assert_array_equal(found.tci.window_lags(), fits.tci.window_lags()[best])
    np.testing.assert_array_equal(found.tci.window(), fits.tci.window()[best])
    longest = {"electrode": ["b", "d"]}
    xr.testing.assert_equal(
        matching.tci.window_lags().sel(longest), fit.tci.window_lags().sel(longest)
    )


def test_matched_responses_are_predicted_at_the_lags_of_their_matched_windows(study):
    response, design, fit, _, matching = study
    short = {"electrode": ["c", "e"]}
    noise = np.random.default_rng(0).normal(size=(4, 1500))
    coords = {"trial": np.arange(4), "time": np.arange(1500) / 100}
    feature = xr.DataArray([convolved(trace, 0.15) for trace in noise], coords)
    kernels = fit.sel(short).tci.window(lag_step=0.01)
    heard = [[np.convolve(x, kernel)[:1500] for x in feature.values] for kernel in kernels.values]
    matched = xr.DataArray(heard, short | coords).tci.apply_matching(matching.sel(short))

    def explained(windows):
        lags = windows.sel(short).tci.window_lags()
        return matched.trf.ridge(feature, lags=lags).score.mean("trial") ** 2

    assert (explained(matching) > 0.9).all()
    with pytest.warns(xt.DataWarning, match=r"matching\.tci\.window_lags"):
        assert (explained(fit) < 0.5).all()
    # A new fit of the smoothed responses has the right windows too, and gets no warning.
    centred = response - response.mean(["sequence", "repetition", "time"])
    assert (
        explained(centred.tci.apply_matching(matching).tci.estimate(design, **OPTIONS)) > 0.9
    ).all()
    with pytest.raises(xt.InputError, match="match_integration again"):
        matching.drop_vars("matched_delay").tci.window_lags()


def test_matched_responses_have_the_windows_of_the_longest_group(study):
    response, design, _, _, matching = study
    centred = response - response.mean(["sequence", "repetition", "time"])
    again = centred.tci.apply_matching(matching).tci.estimate(design, **OPTIONS)
    np.testing.assert_allclose(again.width, matching.target_width, rtol=0.2)
    assert not matching.status.any()


def test_labels_chunks_and_units_do_not_matter(study, no_compute, tmp_path):
    response, design, fit, groups, matching = study
    changed = (
        (1e-6 * response + 0.01).isel(electrode=[5, 3, 1, 0, 2, 4]).chunk(electrode=4, time=500)
    )
    with no_compute():
        lazy = changed.tci.match_integration(
            design, fit.chunk(electrode=2), groups[::-1], smoothing_widths=CANDIDATES
        )
    xt.save(lazy, tmp_path / "matching.zarr")
    xr.testing.assert_allclose(xt.open(tmp_path / "matching.zarr").sortby("electrode"), matching)


def test_unequal_groups_left_out_electrodes_and_unreachable_targets(study):
    response, design, fit, groups, _ = study
    groups = groups.copy(data=[np.nan, 2, 1, 2, np.nan, np.nan])
    found = response.tci.match_integration(design, fit, groups, smoothing_widths=[0, 0.05])
    middle = np.sqrt(fit.width.sel(electrode=["b", "d"]).prod())
    np.testing.assert_allclose(found.target_width.sel(electrode="c"), middle)
    assert found.effective_width.sel(electrode="c", candidate=0) == fit.width.sel(electrode="c")
    assert found.status.sel(electrode="c") == xt.Status.WIDTH_AT_EDGE
    assert (found.status[groups.isnull()] == xt.Status.NOTHING_TO_FIT).all()
    assert response.tci.apply_matching(found).sel(electrode="a").isnull().all()


def test_excluded_times_are_not_smeared(study):
    response, design, _, groups, _ = study
    fit = response.tci.estimate(design, exclude_times=(3, 3.2), **OPTIONS)
    artifact = response.where(abs(response.time - 3.1) > 0.05, 1e6)
    clean, spoiled = (
        data.tci.match_integration(design, fit, groups.where(groups != 2), smoothing_widths=0.2)
        for data in (response, artifact)
    )
    xr.testing.assert_identical(clean, spoiled)


def test_applying_is_a_causal_convolution_of_each_trial(study, no_compute):
    matching = study[-1]
    values = np.random.default_rng(0).normal(size=(300, 6, 2)).astype("f4")
    values[250:, :, 1] = values[100:110, :, 0] = np.nan
    coords = {"time": np.arange(300) / 250, "electrode": list("fedcba")}
    sounds = xr.DataArray(values, coords, ("time", "electrode", "trial"), "power", {"units": "%"})
    smooth = sounds.tci.apply_matching(matching, baseline=2)
    assert (smooth.dims, smooth.dtype, smooth.units) == (sounds.dims, sounds.dtype, "%")
    np.testing.assert_array_equal(smooth.isnull(), sounds.isnull())
    xr.testing.assert_equal(smooth.sel(electrode="b"), sounds.sel(electrode="b"))
    bridged = sounds.sel(electrode="c").interpolate_na("time")
    width = float(matching.smoothing_width.sel(electrode="c"))
    for trial in range(2):
        expected = convolved(bridged.values[:250, trial], width, rate=250, baseline=2)
        found = smooth.sel(electrode="c").values[:250, trial]
        np.testing.assert_allclose(found, expected + 0 * found, atol=1e-5)
    with no_compute():
        lazy = sounds.chunk(time=70, electrode=4).tci.apply_matching(matching, baseline=2)
    xr.testing.assert_identical(lazy.compute(), smooth)


def test_bad_input_is_refused(study):
    response, design, fit, groups, matching = study
    for arguments, options, message in [
        ((fit.drop_attrs(), groups), {}, "does not record its options"),
        ((fit, 0 * groups), {}, "two or more"),
        ((fit, -groups), {}, "cannot shorten"),
        ((fit, groups[1:]), {}, "labels do not match"),
        ((fit, groups.expand_dims(run=2)), {}, "same channels"),
        ((fit, groups), {"smoothing_widths": [50, 100]}, "in seconds"),
        ((fit, groups), {"smoothing_shape": 0}, "smoothing_shape"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            response.tci.match_integration(design, *arguments, **options)
    with pytest.raises(xt.InputError, match="labels do not match"):
        response.isel(electrode=[0, 1]).tci.apply_matching(matching)
    with pytest.raises(xt.InputError, match=r"result of xt\.tci\.match_integration"):
        response.tci.apply_matching(fit)
