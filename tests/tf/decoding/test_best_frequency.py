import dask
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt

pytestmark = pytest.mark.usefixtures("_one_blas_thread")

GRID = [4.0, 8.0, 16.0, 32.0, 64.0, 128.0]


def decoded(effects, n_null=39):
    """Decode 40 trials in which the classes differ by `effects` (electrode, frequency)."""
    labels = np.arange(40) % 2
    noise = np.random.default_rng(0).normal(size=(40, *np.shape(effects)))
    values = noise + np.multiply.outer(labels, effects)
    features = xr.DataArray(values, {"frequency": GRID}, ("trial", "electrode", "frequency"))
    return features.tf.decode(labels, dims=[], n_splits=8, n_null=n_null)


def test_each_kind_of_profile_gets_its_status():
    effects = [
        [0, 0, 2.5, 0, 0, 0],
        [2.5, 0, 0, 0, 0, 0],
        [0] * 6,
        [30, 0, 30, 30, 30, 0],
        [np.nan] * 6,
        [np.inf] * 6,
        [np.nan, 2.5, 0, 0, 0, 0],
    ]
    with np.errstate(invalid="ignore"):
        best = decoded(effects).tf.best_frequency()
    np.testing.assert_array_equal(best.best_frequency, [16, 4, np.nan, 32, np.nan, np.nan, 8])
    names = "ok peak_at_edge no_peak unidentifiable no_data infinite peak_at_edge"
    assert [xt.Status(value).name.lower() for value in best.status.values] == names.split()
    assert best.p_value[2] > 0.05
    assert np.isfinite(best.auc[2])


def test_two_peaks_are_found_in_their_own_ranges():
    result = decoded([[0, 3, 0, 0, 1.8, 0]]).isel(electrode=0, frequency=[3, 0, 5, 1, 4, 2])
    assert result.tf.best_frequency().best_frequency == 8
    fast = result.tf.best_frequency(frequencies=(32, 128))
    assert (fast.best_frequency, fast.status) == (64, 0)
    assert fast.auc == result.auc.sel(frequency=64)


def test_the_p_value_allows_for_the_choice():
    rng, shape = np.random.default_rng(0), (1000, 6, 100)
    draws = 0.5 + 0.05 * (rng.normal(size=shape) + 0.5 * rng.normal(size=(1000, 1, 100)))
    dims = ("electrode", "frequency")
    result = xr.Dataset(
        {
            "auc": (dims, draws[..., 0]),
            "blind_auc": (dims, draws[..., 0]),
            "null_auc": ((*dims, "permutation"), draws[..., 1:]),
            "status": (dims, np.zeros(shape[:2], np.int8)),
        },
        {"frequency": GRID},
    )
    best = result.tf.best_frequency()
    highest = draws.max(axis=1)
    np.testing.assert_allclose(best.p_value, (highest >= highest[:, :1]).mean(axis=1))
    assert 0.03 < best.best_frequency.notnull().mean() < 0.07


def test_stays_lazy():
    result = decoded([[0, 0, 2.5, 0, 0, 0], [0] * 6])
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        lazy = result.chunk(electrode=1, frequency=4, permutation=10).tf.best_frequency()
    xr.testing.assert_identical(lazy.compute(), result.tf.best_frequency())


def test_needs_a_null_that_can_reach_alpha():
    result = decoded([[0, 0, 2.5, 0, 0, 0]], n_null=0)
    with pytest.raises(xt.InputError, match="n_null=19 or more, or give alpha=None"):
        result.tf.best_frequency()
    best = result.tf.best_frequency(alpha=None)
    assert best.best_frequency == 16
    assert "p_value" not in best


def test_refuses_results_without_a_choice():
    result = decoded([[0] * 6])
    for given, options, message in (
        (result.auc, {}, "whole Dataset"),
        (result.sel(frequency=8), {}, "each frequency on its own"),
        (result.drop_vars("frequency"), {}, "labels in Hz"),
        (result, {"frequencies": (5, 9)}, "leaves 1 of"),
        (result, {"alpha": 5}, "between 0 and 1"),
    ):
        with pytest.raises(xt.InputError, match=message):
            xt.tf.best_frequency(given, **options)
