import numpy as np
import pytest
import xarray as xr

from xtimescale import DataWarning, InputError, Status
from xtimescale.prep import best_per_shaft, erp_amplitude, high_gamma_response

MEASURES = pytest.mark.parametrize("measure", [erp_amplitude, high_gamma_response])
N_CYCLES = np.pi * np.sqrt(3)


@pytest.fixture
def epochs():
    """A2 responds to the low tone and B1 to the high one."""
    time, tones = np.arange(-250, 151) / 500, np.tile([4000, 500], 12)
    values = np.random.default_rng(0).normal(size=(24, 4, time.size))
    burst = 6 * np.exp(-(((time - 0.06) / 0.03) ** 2)) * np.cos(2 * np.pi * 100 * time)
    values[tones == 500, 1] += burst
    values[tones == 4000, 2] += burst
    coords = {"electrode": ["A1", "A2", "B1", "B2"], "time": time, "tone": ("trial", tones)}
    return xr.DataArray(values, dims=("trial", "electrode", "time"), coords=coords)


def test_erp_equals_the_papers_recipe(epochs):
    means = epochs.sel(time=slice(0, 0.2)).groupby("tone").mean()
    sd = epochs.sel(time=slice(None, -0.001)).std("trial", ddof=1).mean("time")
    expected = ((means.max("time") - means.min("time")) / sd).transpose("electrode", "tone")
    result = erp_amplitude(epochs, condition="tone")
    assert result.condition.values.tolist() == [500, 4000]
    np.testing.assert_allclose(result.response_by_condition, expected)
    np.testing.assert_allclose(result.response, expected.max("tone"))


def test_high_gamma_equals_the_papers_recipe_on_mnes_wavelets(epochs):
    from mne.time_frequency import tfr_array_morlet

    power = tfr_array_morlet(epochs.values, 500, np.arange(60, 151, 10), N_CYCLES, output="power")
    decibels = epochs.copy(data=10 * np.log10(power).mean(axis=2))
    before = decibels.sel(time=slice(-0.28, -0.2)).mean("time")
    during = decibels.sel(time=slice(0.02, 0.1)).mean("time").groupby("tone").mean()
    expected = (during - before.mean("trial")) / before.std("trial", ddof=1)
    result = high_gamma_response(epochs, condition="tone").response_by_condition
    np.testing.assert_allclose(result, expected.transpose("electrode", "tone"), atol=1e-3)


@MEASURES
def test_bad_channels_get_nan_and_a_status(measure, epochs):
    data = epochs.isel(electrode=[0] * 7).copy().assign_coords(electrode=range(7))
    data["bad"] = data.electrode == 6
    data[:, 1], data[:, 2], data[0, 3, 0], data[1:, 4] = np.nan, 0.1, np.inf, np.nan
    data[:, 5] = data.values[0, 5]
    result = measure(data)
    faults = [Status.NO_DATA, Status.FLAT, Status.INFINITE, Status.TOO_FEW_REPETITIONS, Status.FLAT]
    assert result.status.values[:6].tolist() == [Status.OK, *faults]
    assert result.status[6] == Status.MARKED_BAD
    assert result.response.notnull().values.tolist() == [True] + [False] * 6


@MEASURES
def test_a_trial_of_nan_is_as_if_dropped(measure, epochs):
    expected = measure(epochs[1:], condition="tone")
    epochs[0] = np.nan
    xr.testing.assert_allclose(measure(epochs, condition="tone"), expected)


@MEASURES
def test_scale_order_and_chunks_do_not_matter(measure, epochs, no_compute, client, tmp_path):
    epochs = epochs.assign_coords(region=("electrode", ["HG", "HG", "STG", "STG"]))
    expected = measure(epochs, condition="tone")
    for other in (epochs * 1e-6, epochs + 1e4):
        result = measure(other.astype(np.float32)[::-1].transpose(), condition="tone")
        assert result.response.dtype == np.float32
        xr.testing.assert_allclose(result, expected, atol=5e-3)
    with no_compute():
        lazy = measure(epochs.chunk(trial=7, time=150), condition="tone")
    xr.testing.assert_identical(lazy.compute(), expected)
    expected.to_netcdf(tmp_path / "result.nc")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: erp_amplitude(data, window=(0, 2)), "from 0 to 2 s.*-0.5 to 0.3 s"),
        (lambda data: erp_amplitude(data, window=(0.1, 0.1)), "too few samples"),
        (lambda data: erp_amplitude(data.sel(time=slice(0, 1))), "baseline before 0"),
        (lambda data: erp_amplitude(data, condition="pitch"), "They have 'tone'"),
        (lambda data: erp_amplitude(data[:1]), "two or more"),
        (lambda data: high_gamma_response(data.sel(time=slice(-0.3, 1))), "from -0.3233"),
        (lambda data: high_gamma_response(data[..., ::2]), "rate above 260 Hz"),
    ],
)
def test_refusals(epochs, call, message):
    with pytest.raises(InputError, match=message):
        call(epochs)


@MEASURES
def test_best_per_shaft_matches_by_label(measure, epochs):
    best = best_per_shaft(epochs, measure(epochs[:, ::-1], condition="tone"))
    assert best.electrode.values.tolist() == ["A2", "B1"]
    np.testing.assert_array_equal(best, epochs[:, 1:3])
    with pytest.raises(InputError, match="Only in the recording: 'A1'"):
        best_per_shaft(epochs, measure(epochs[:, 1:]))


def test_best_per_shaft_keeps_subjects_apart_and_passes_over_bad_channels():
    coords = {
        "electrode": ["A1-A2", "A2-A3", "A1-A2", "A2-A3", "B1-B2"],
        "subject": ("electrode", list("aabbb")),
        "bad": ("electrode", [True, False, False, False, False]),
    }
    score = xr.DataArray([9, 1, 3, 2, np.nan], dims="electrode", coords=coords)
    with pytest.warns(DataWarning, match="'B1-B2' are left out"):
        assert best_per_shaft(score, score[::-1]).values.tolist() == [1, 3]
