"""Whether timescales differ between conditions."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import ttest_ind_from_stats

import xtimescale as xt

Status = xt.Status


def stated(components, strongest=0, error=0.1, n_epochs=50, status=Status.OK):
    """Write one channel's fit by hand."""
    taus = np.pad(np.array(components, float), (0, 3 - len(components)), constant_values=np.nan)
    values = {"tau": taus[strongest], "tau_std_error": error, "n_components": len(components)}
    values |= {"n_epochs": n_epochs, "status": int(status), "component_tau": ("component", taus)}
    return xr.Dataset(values)


def fitted(taus, seed):
    epochs = xt.simulate.spontaneous(taus, rate=250, seed=seed)
    return epochs.timescale.estimate(method="likelihood")


def test_it_is_welchs_test():
    test = stated([0.05], 0, 0.2, 8).timescale.compare(stated([0.04], 0, 0.05, 30))
    welch = ttest_ind_from_stats(
        *(np.log2(0.05), 0.2 * 8**0.5, 8), *(np.log2(0.04), 0.05 * 30**0.5, 30), equal_var=False
    )
    assert test.tau_difference == pytest.approx(np.log2(1.25))
    assert test.tau_difference / test.tau_std_error == pytest.approx(welch.statistic)
    assert test.p_value == pytest.approx(welch.pvalue)
    assert test.status == Status.OK


@pytest.mark.parametrize(
    ("other", "status", "has_p_value"),
    [
        (stated([0.012, 0.1], 1), Status.OK, True),
        (stated([0.01, 0.1], 0), Status.SECOND_TIMESCALE, False),
        (stated([0.04]), Status.SECOND_TIMESCALE, False),
        (stated([0.01, 0.1, 0.3], 1), Status.SECOND_TIMESCALE, False),
        (stated([0.01, 0.1], 1, status=Status.POOR_FIT), Status.POOR_FIT, True),
        (stated([0.01, 0.1], 1, error=np.inf), Status.UNIDENTIFIABLE, False),
        (stated([0.01, 0.1], 1, n_epochs=1), Status.UNIDENTIFIABLE, False),
        (stated([], status=Status.NO_KNEE_IN_RANGE), Status.NO_KNEE_IN_RANGE, False),
        (stated([0.01, 0.1], 1).where(False), Status.NO_DATA, False),
    ],
)
def test_only_the_same_component_is_tested(other, status, has_p_value):
    fit = stated([0.01, 0.08], 1)
    there, back = xt.timescale.compare(fit, other), xt.timescale.compare(other, fit)
    assert there.status == back.status == status
    assert np.isfinite(there.p_value) == has_p_value
    np.testing.assert_allclose(
        [there.tau_difference, -back.tau_difference], np.log2(0.08 / other.tau.item())
    )


@pytest.mark.slow
def test_a_change_is_found_and_drawn_and_kept(tmp_path):
    fit, other = fitted([0.06, 0.03], 0), fitted([0.03, 0.03], 1)
    test = fit.timescale.compare(other.isel(electrode=[1, 0]))
    assert (abs(test.tau_difference - [1, 0]) < 3 * test.tau_std_error).all()
    assert (test.p_value < 0.01).values.tolist() == [True, False]
    assert test.timescale.plot().axes[0].get_ylabel() == "Difference in timescale (octaves)"
    xt.save(fit, tmp_path / "fit.nc")
    xr.testing.assert_equal(xt.open(tmp_path / "fit.nc").timescale.compare(other).compute(), test)
    assert xt.to_table(test).columns[:4].tolist() == [
        *["electrode", "tau_difference", "p_value", "status"]
    ]


@pytest.mark.slow
def test_other_results_are_refused():
    fit, epochs = stated([0.05]), xt.simulate.spontaneous(0.03, n_trials=20, rate=250)
    for other, message in [
        (epochs.timescale.estimate(), "The other fit holds autocorrelation fits.*'likelihood'"),
        (epochs.timescale.estimate(method="knee"), "holds spectral fits"),
        (epochs, "DataArray lacks.*'likelihood'"),
        (fit.drop_vars("tau_std_error"), "lacks the variables 'tau_std_error'"),
        (fit.isel(component=0), "Select channels only"),
        (fit.expand_dims(subject=2), "Select or rename"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            xt.timescale.compare(fit, other)
