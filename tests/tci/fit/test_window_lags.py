import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from xtimescale.tci import window_lags


@pytest.fixture
def fit():
    values = {
        "width": [0.05, 0.3, np.nan],
        "delay": [0.02, 0.1, np.nan],
        "window_shape": [1.0, 4.0, np.nan],
    }
    variables = {name: ("electrode", column) for name, column in values.items()}
    return xr.Dataset(variables, {"electrode": ["a", "b", "c"]})


def test_the_lags_run_evenly_between_quantiles_of_the_window(fit):
    lags = window_lags(fit)
    assert lags.sizes == {"electrode": 3, "delay": 5}
    mass = xt.tci.window(fit, lag_step=1e-5).cumulative_integrate("lag")
    for electrode in range(2):
        reached = np.interp(lags[electrode, [0, -1]], mass.lag, mass[electrode])
        assert_allclose(reached, [0.2, 0.8], atol=1e-4)
    assert_allclose(lags[:2].diff("delay", 2), 0, atol=1e-15)
    assert lags[2].isnull().all()
    assert_allclose(window_lags(fit, n_lags=1)[:, 0], lags[:, 2])


def test_an_exponential_window_has_three_quarters_of_its_mass_in_its_width(fit):
    assert_allclose(window_lags(fit, n_lags=2, quantiles=(0, 0.75))[0], [0.02, 0.07])


def test_a_lazy_fit_gives_lazy_lags(fit, no_compute):
    with no_compute():
        lazy = window_lags(fit.chunk(electrode=2))
    xr.testing.assert_identical(lazy.compute(), window_lags(fit))


@pytest.mark.parametrize("quantiles", [(20, 80), (0.2, 1), (-0.1, 0.5), (0.8, 0.2), 0.5])
def test_bad_quantiles_are_refused(fit, quantiles):
    with pytest.raises(xt.InputError, match="quantiles"):
        window_lags(fit, quantiles=quantiles)
