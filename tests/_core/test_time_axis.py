import numpy as np
import pytest
import xarray as xr

from xtimescale._core.time_axis import TimeAxis, time_axis


def read(values, **attrs):
    return time_axis(xr.Dataset(coords={"time": ("time", values, attrs)}))


@pytest.mark.parametrize("rate", [100, 128, 256, 512, 1000 / 3, 97.3])
@pytest.mark.parametrize(
    "store",
    [
        lambda t: t,
        lambda t: t.astype("f4"),
        lambda t: t.round(3),
        lambda t: t.round(4).astype("f4"),
        lambda t: (t * 1e6).round().astype("timedelta64[us]"),
        lambda t: t[0] + np.r_[0, np.cumsum(np.diff(t))],
    ],
)
def test_the_exact_axis_is_recovered(rate, store):
    axis = read(store((np.arange(6000) - 37) / rate))
    assert (axis.rate, axis.size) == (rate, 6000)
    assert axis.start == pytest.approx(-37 / rate, abs=1e-12)


@pytest.mark.parametrize("rate", [24414.0625, 44100, 600.614990234375])
def test_unusual_rates_are_not_rounded(rate):
    assert read(np.arange(20000) / rate).rate == pytest.approx(rate, rel=1e-12)


def test_an_offset_from_the_grid_is_kept():
    assert read(0.004 + np.arange(100) / 100) == TimeAxis(0.004, 100, 100)


def test_units():
    assert read(np.arange(-20, 500, 4), units="ms") == TimeAxis(-0.02, 250, 130)
    assert read(np.arange(10) * 2.0, units="s").rate == 0.5


@pytest.mark.parametrize("rate", [100, 256, 512, 1000])
@pytest.mark.parametrize("lost", [1, 500, 998])
def test_a_lost_sample_is_noticed_despite_rounding(rate, lost):
    with pytest.raises(ValueError, match="unevenly sampled"):
        read(np.delete(np.arange(1000) / rate, lost).round(3))


@pytest.mark.parametrize(
    ("values", "attrs", "message"),
    [
        (np.arange(100), {}, "milliseconds or sample numbers"),
        (np.arange(100) * 7.8125, {}, "milliseconds or sample numbers"),
        (np.arange(9000) / 2.048, {}, "milliseconds or sample numbers"),
        (np.arange(100) / 100, {"units": "min"}, "'min'"),
        (np.arange(100)[::-1] / 100, {}, "sortby"),
        (np.r_[np.arange(500) / 100, 5 + np.arange(500) / 101], {}, "unevenly"),
        (np.array([0.0]), {}, "two or more"),
        (np.array([0, np.nan, 0.2]), {}, "missing"),
        (np.arange(3).astype("datetime64[s]"), {}, "subtract"),
    ],
)
def test_refusals(values, attrs, message):
    with pytest.raises(ValueError, match=message):
        read(values, **attrs)


def test_the_rate_never_comes_from_an_attribute():
    with pytest.raises(ValueError, match="no coordinate"):
        time_axis(xr.DataArray(np.zeros(5), dims="time", attrs={"sfreq": 100}))
