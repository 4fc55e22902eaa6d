"""Each way in which values can be missing or constant, against the slow version."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.tci import oracle
from tests.tci.experiments import random_response, random_table


@pytest.mark.slow
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("n_repetitions", "samples_a_lag"), [(2, 1), (4, 0.7), (5, 3), (9, 1)])
def test_gaps_of_every_kind_equal_the_slow_version(n_repetitions, samples_a_lag, sparse):
    rng = np.random.default_rng(n_repetitions)
    table = random_table(rng, [0.125, 0.25], n_sources=4)
    response = random_response(rng, table, rate=50.0, after=-0.1)
    response = response.isel(repetition=[0] * n_repetitions).drop_vars(
        "repetition", errors="ignore"
    )
    response = response.transpose("sequence", "repetition", "time")
    values = (
        1.0 * rng.poisson(0.1, response.shape) if sparse else rng.normal(1e3, 1, response.shape)
    )
    values[1, :, 20:35] = np.nan  # In all repetitions.
    values[0, 0, 40:60] = values[2, 1, 5:] = values[3, -1] = np.nan
    values[2, 0] = 3.0
    response = response.copy(data=values)
    lags = -0.04 + np.arange(5) * samples_a_lag / 50
    cc = response.tci.cross_context(
        xt.tci.Design.from_table(table), lags=lags[[0, -1]], lag_step=samples_a_lag / 50
    )
    *curves, _ = oracle.cross_context(response, table, lags)
    assert np.isfinite(curves[0]).any()
    for name, slow in zip(("cross_context", "noise_ceiling", "ceiling_error"), curves, strict=True):
        assert_allclose(cc[name], slow, atol=1e-9, equal_nan=True)
