import numpy as np
import pytest

import xtimescale as xt

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("_one_blas_thread")]


@pytest.mark.parametrize(
    "options",
    [{}, {"correct_bias": True}, {"noise_floor": True}],
    ids=["plain", "corrected", "fit"],
)
def test_a_crossing_just_inside_the_lags_is_not_too_long_for_long_epochs(options):
    taus = np.linspace(0.07, 0.1, 12)
    data = xt.simulate.spontaneous(taus, n_trials=20, duration=10, rate=200)
    wide = data.timescale.estimate(**options)
    narrow = data.timescale.estimate(max_lag=0.1, **options)
    inside = wide.tau < 0.098
    assert not (narrow.status == xt.Status.TOO_LONG_FOR_EPOCH).any()
    if "noise_floor" not in options:
        np.testing.assert_allclose(narrow.tau[inside], wide.tau[inside], rtol=1e-3)
