"""The studentised range and the relabelling of subjects, which results show only in part."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from xtimescale.stats.mixed.means import tukey_limit, tukey_p
from xtimescale.stats.permutation.comparison import regroupings, sign_flips


@pytest.mark.parametrize("n_means", [3, 10, 60])
def test_studentised_range_equals_scipys(n_means):
    t, df = np.array([0.01, 1, 3, 4.5, 20, 2]), np.array([5, 1.2, 20, 300, 2, 5e4])
    expected = stats.studentized_range.sf(t * np.sqrt(2), n_means, df)
    assert_allclose(tukey_p(t, df, n_means), expected, rtol=1e-4)
    limits = tukey_limit(0.9, df, n_means) * np.sqrt(2)
    assert_allclose(stats.studentized_range.cdf(limits, n_means, df), 0.9, rtol=1e-5)


def test_two_means_give_the_t_test_far_into_the_tail():
    t, df = np.array([0, 2, 12, 25, 300, np.nan]), np.array([3, 0.7, 100, 1000, 8, 5])
    assert_allclose(tukey_p(t, df, 2), 2 * stats.t.sf(t, df), rtol=1e-5)
    assert_allclose(tukey_limit(0.95, df, 2), stats.t.ppf(0.975, df), rtol=1e-5)


def test_the_published_contrasts_have_the_models_degrees_of_freedom():
    # Table 2 of Cusinato et al. (2023), but for a p-value of 1.69e-12, which is near the
    # precision of R's ptukey.
    t = np.array([2.383, 6.099, 2.817, 4.635, 2.067])
    published = [0.083, 2.34e-8, 0.027, 3.36e-5, 0.167]
    assert_allclose(tukey_p(t, np.full(5, 256.0), 4), published, rtol=0.02)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(("n", "limit"), [(4, 100), (8, 100), (8, 127), (40, 300), (70, 50)])
def test_relabellings_are_distinct(n, limit, mirrored):
    rng = np.random.default_rng(0)
    for (labels, exact), observed, total in (
        (sign_flips(n, limit, mirrored, rng), np.zeros(n, bool), 2**n),
        (
            regroupings(n // 2, n // 2, limit, mirrored, rng),
            np.arange(n) < n // 2,
            math.comb(n, n // 2),
        ),
    ):
        others = total // (1 + mirrored) - 1
        assert (len(labels), exact) == (min(limit, others), others <= limit)
        every = np.vstack([observed, labels])
        every = np.vstack([every, ~every]) if mirrored else every
        assert len(np.unique(every, axis=0)) == len(every)
        assert not observed.any() or (labels.sum(axis=1) == n // 2).all()
