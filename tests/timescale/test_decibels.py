"""A spectrum in logarithmic units is never fitted as power."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt

HZ = np.arange(1.0, 60)


@pytest.mark.parametrize(
    "units", ["dB", "dB/Hz", "dB re 1 uV^2/Hz", "decibels", "10*log10(V^2/Hz)"]
)
@pytest.mark.parametrize("level", [1e2, 1e-10])
def test_decibels_are_converted(units, level):
    def decibels(power):
        return xr.DataArray(10 * np.log10(level * power), {"frequency": HZ}, attrs={"units": units})

    assert decibels(HZ**-2).timescale.exponent().exponent == pytest.approx(2, abs=1e-6)
    knee = decibels(1 / (100 + HZ**2)).timescale.knee()
    assert knee.knee_frequency == pytest.approx(10, abs=1e-3)
    assert knee.status == xt.Status.OK


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("level", "exponent"), [(1e4, 2), (1e-11, 2), (10, 1), (1e8, 1)])
def test_positive_values_are_judged_by_their_range(level, exponent, lazy):
    psd = xr.DataArray(
        10 * np.log10(level / HZ**exponent), {"frequency": HZ}, attrs={"units": "dB"}
    )
    undone = (10 ** (psd / 10)).assign_attrs(units="dB")
    both = xr.concat([psd, undone], "form")
    with pytest.warns(xt.DataWarning, match="still decibels"):
        found = (both.chunk(frequency=20) if lazy else both).timescale.exponent()
    assert found.exponent.values == pytest.approx(exponent, abs=1e-6)


def test_another_logarithm_is_refused():
    psd = xr.DataArray(np.log10(1e4 / HZ**2), {"frequency": HZ}, attrs={"units": "log10(V^2/Hz)"})
    with pytest.raises(xt.InputError, match="Undo the logarithm"):
        psd.timescale.exponent()
