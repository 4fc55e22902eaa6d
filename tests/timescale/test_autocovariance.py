import numpy as np
import pytest

from xtimescale.timescale.autocovariance import Expectation, measure


@pytest.mark.parametrize("missing", [0, 0.1])
def test_epochs_of_several_blocks_equal_direct_sums(missing):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(21, 1000)) + rng.normal(size=(21, 1))
    values[rng.random(values.shape) < missing] = np.nan
    centered = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    sums = np.array([np.correlate(row, row, "full")[999:1500] for row in centered])
    epochs = measure(values, 501)
    np.testing.assert_allclose(epochs.squares, sums[:, 0])
    np.testing.assert_allclose(epochs.lagged_sums(np.eye(21)), sums / sums[:, :1], atol=1e-12)


def test_only_epochs_with_two_different_values_are_used():
    nan = np.nan
    values = np.array([[nan, 1, nan, 2], [1, nan, 1, 1], [nan] * 4, [3, 3, 3, 2], [nan, 0, 0, nan]])
    assert measure(values, 2).used.tolist() == [True, False, False, True, False]


def test_the_expectation_equals_the_matrix_form():
    patterns = np.random.default_rng(0).random((2, 30)) < 0.8
    covariance = np.exp(-np.arange(30) / 5) * np.cos(np.arange(30))
    matrix, sums = covariance[np.abs(np.arange(30)[:, None] - np.arange(30))], 0
    for count, w in zip((2, 3), patterns.astype(float), strict=True):
        demean = np.diag(w) - np.outer(w, w) / w.sum()
        sums += count * np.array([np.trace(demean @ matrix @ demean, k) for k in range(25)])
    np.testing.assert_allclose(
        Expectation(patterns, np.array([2, 3]), 25).sums(covariance), sums, atol=1e-10
    )
