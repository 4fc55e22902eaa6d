"""The measures on what `ridge` really returns, for simulated listeners."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.trf.measures.kernels import BINS, binned_kernel
from xtimescale.trf import compare, compare_aic, peak_trend, peaks, subtract_baseline

OPTIONS = {"lags": (-0.03, 0.22), "alpha": [1.0, 100.0]}


@pytest.fixture(scope="module")
def listeners():
    rng = np.random.default_rng(0)
    kernel = binned_kernel().sel(electrode="Fz", lag=slice(0, None), drop=True)
    # The stimulus never reaches the softest bin.
    sounded = rng.choice(BINS[1:], size=(3, 1, 1000)) == BINS[:, None]
    bins = sounded * rng.random(sounded.shape)
    clean = [sum(map(np.convolve, trial, kernel.values))[:1000] for trial in bins]
    time = {"time": np.arange(1000) / 128}
    response = rng.normal(clean, 0.2, (6, 3, 1000))
    return (
        xr.DataArray(response, time, ("subject", "trial", "time")),
        xr.DataArray(bins, {**time, **kernel.feature.coords}, ("trial", "feature", "time")),
    )


def test_bins_win_and_give_the_simulated_slope(listeners):
    response, bins = listeners
    models = {
        "bins": xt.trf.ridge(response, bins, **OPTIONS),
        "envelope": xt.trf.ridge(response, (bins * bins.bin).sum("feature"), **OPTIONS),
    }
    assert compare(models).t.item() > 10
    assert compare_aic(models).n_lower.item() == 6
    found = peaks(subtract_baseline(models["bins"]).mean("subject"), interpolate=True)
    assert found.status[0] == xt.Status.FLAT
    assert_allclose(peak_trend(found).slope, -0.011, atol=3e-4)


def test_unfair_comparisons_of_real_fits_are_refused(listeners):
    response, bins = listeners
    whole = xt.trf.ridge(response, bins[:, 3], **OPTIONS)
    tuned = xt.trf.ridge(response, bins[:, 4], nested=False, **OPTIONS)
    for score in (tuned.validation_score, tuned.candidate_score):
        with pytest.raises(ValueError, match="validation scores"):
            compare({"whole": whole, "tuned": score.rename("r")})
    gappy = xt.trf.ridge(response.where(response.time > 1), bins[:, 4], **OPTIONS)
    with pytest.raises(ValueError, match="different numbers of samples"):
        compare_aic({"whole": whole, "gappy": gappy})


def test_averaged_peaks_do_not_lose_bins_in_silence():
    found = xr.concat([peaks(binned_kernel())] * 3, "subject")
    found["n1_status"][0] = xt.Status.NO_PEAK
    with pytest.raises(ValueError, match="holds fractions"):
        peak_trend(found.mean("subject"))
    assert (peak_trend(found.mean("subject"), keep_edges=True).n_bins == BINS.size).all()
    assert (peak_trend(found[{"subject": 1}].where(found.bin > 1)).n_bins == BINS.size - 1).all()


def test_the_advice_on_mixed_channels_can_be_typed():
    kernel = xr.DataArray(
        np.eye(2), {"channel_type": ("electrode", ["eeg", "stim"])}, ("electrode", "lag")
    )
    with pytest.raises(ValueError, match="channel_type == 'eeg'"):
        xt.trf.global_field_power(kernel)


def test_validation_scores_are_recognised_in_a_null(listeners):
    response, envelope = listeners[0], listeners[1][:, 4]
    nulls = {}
    for name, nested in {"whole": True, "tuned": False}.items():
        model = xt.trf.ridge(response, envelope, nested=nested, **OPTIONS)
        nulls[name] = model.trf.null(response, envelope, n_null=1)
    with pytest.raises(ValueError, match="of 'tuned' are validation scores"):
        compare(nulls)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"average_models": True},
        {"solver": "iterative"},
        {"basis": 0.05},
        {"components": 6},
        {"edges": "drop"},
    ],
    ids=str,
)
def test_an_empty_bin_costs_nothing_in_the_aic(listeners, options):
    response, bins = listeners[0][:1], listeners[1]
    reduced = {**options, "components": 5} if "components" in options else options
    whole = xt.trf.ridge(response, bins, (0, 0.1), alpha=1, **options)
    sounded = xt.trf.ridge(response, bins[:, 1:], (0, 0.1), alpha=1, **reduced)
    assert whole.n_parameters == sounded.n_parameters == 1 + 5 * (6 if "basis" in options else 14)
    assert_allclose(whole.trf.aic(), sounded.trf.aic(), atol=0.01)


def test_a_bin_counts_only_for_the_listeners_who_heard_it(listeners):
    response, bins = listeners[0][:2].copy(), listeners[1].copy()
    bins[0, 0, 500] = 0.3
    response[1, 0] = np.nan
    model = xt.trf.ridge(response, bins, (0, 0.1), alpha=1)
    assert model.n_parameters.values.tolist() == [1 + 6 * 14, 1 + 5 * 14]


def test_a_constant_feature_counts_where_its_edges_are_fitted(listeners):
    response, bins = listeners[0][0], listeners[1].copy()
    bins[:, 0] = 0.3
    for edges, n_features in {"zero": 6, "drop": 5}.items():
        model = xt.trf.ridge(response, bins, (0, 0.1), alpha=1, edges=edges)
        assert model.n_parameters == 1 + n_features * 14
