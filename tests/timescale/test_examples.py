"""Examples that the authors of abcTau simulated with stated timescales (Zeraati et al. 2022)."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt

COUNTS = "inhomPois_tau5_80_coeff04_T1000_trials500_deltaT1_data_mean1_data_var1.25"


@pytest.mark.parametrize(
    ("name", "taus", "rhythm"),
    [
        ("OU_tau20_mean0_var1_rawData", [0.02], np.nan),
        ("singOUoscil_tau60_f10_coef0.8_T1000_trials_500", [0.06], 10),
        # The generator takes steps of 1 ms, which make its 5 ms 4.5 ms.
        (COUNTS, [0.0045, 0.08], np.nan),
    ],
    ids=["one timescale", "with a rhythm", "counts with two timescales"],
)
def test_the_stated_timescales_come_back_within_a_tenth(shared, name, taus, rhythm):
    values = np.load(shared(f"data/timescale-examples/{name}.npy"))
    epochs = xr.DataArray(values, {"time": np.arange(1000) / 1000}, ("trial", "time"))
    fit = epochs.timescale.estimate(method="likelihood")
    assert fit.status == xt.Status.OK
    assert fit.n_components == len(taus)
    np.testing.assert_allclose(fit.component_tau[: len(taus)], taus, rtol=0.1)
    np.testing.assert_allclose(fit.oscillation_frequency, rhythm, rtol=0.02)
