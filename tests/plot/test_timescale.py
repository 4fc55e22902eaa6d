import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import xtimescale as xt

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def epochs():
    epochs = xt.simulate.spontaneous([0.03, 0.03], n_trials=40, duration=2, rate=200)
    epochs[1] = np.nan
    return epochs.assign_coords(time=np.arange(-200, 200) / 200).assign_attrs(units="V")


def drawn(figure):
    figure.canvas.draw()
    ax = figure.axes[0]
    return ax, {artist.get_label(): artist for artist in ax.get_children()}


def ends(span):
    return span.get_x(), span.get_x() + span.get_width()


def test_autocorrelation(epochs):
    fit = epochs.timescale.estimate(interval=0.9).sel(electrode="e1")
    ax, parts = drawn(xt.plot.timescale_fit(fit))
    assert_allclose(parts["Measured"].get_data(), [1e3 * fit.lag, fit.acf])
    assert_allclose(parts["Prediction"].get_ydata(), fit.prediction)
    assert_allclose(parts["1/e"].get_ydata(), 1 / np.e)
    assert_allclose(parts["Timescale"].get_xdata(), 1e3 * fit.tau.item())
    assert_allclose(ends(parts["90% interval"]), [1e3 * fit.tau_low, 1e3 * fit.tau_high])
    assert ax.get_title().startswith(f"e1: timescale {1e3 * fit.tau.item():.1f} ms")


def test_spectrum(epochs):
    psd = epochs.sel(electrode="e1").timescale.spectrum()
    fit = psd.timescale.knee()
    ax, parts = drawn(xt.plot.timescale_fit(fit))
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_allclose(parts["Knee"].get_xdata(), fit.knee_frequency.item())
    frequency, power = parts["Measured"].get_data()
    assert_allclose(power, psd.sel(frequency=frequency))

    fit = psd.timescale.exponent()
    ax, parts = drawn(xt.plot.timescale_fit(fit))
    assert "Knee" not in parts
    assert f"exponent {fit.exponent.item():.2f}" in ax.get_title()


def test_sliding_windows(epochs):
    gapped = epochs.sel(electrode="e1").where(epochs.time < 0.5)
    fit = gapped.timescale.estimate(window_length=0.5, interval=0.9)
    ax, parts = drawn(xt.plot.timescale_fit(fit))
    assert_allclose(ax.lines[0].get_data(), [fit.time, 1e3 * fit.tau])
    assert_allclose(parts["Flagged"].get_xdata(), fit.time[3:])
    assert ax.get_title() == "e1: 1 of 4 windows flagged no_data"
    assert xt.plot.timescale_fit(fit.isel(time=[0])).axes[0].get_xlabel() == "Lag (ms)"


def test_response(epochs):
    dip = -3 * np.exp(-(((epochs.time - 0.2) / 0.05) ** 2))
    found = (epochs + dip).assign_attrs(units="V").timescale.responsive().sel(electrode="e1")
    figure, given = plt.subplots()
    assert xt.plot.timescale_response(found, ax=given) is figure
    ax, parts = drawn(figure)
    times = found.time[found.significant].values
    assert_allclose(ends(parts["Significant"]), [times[0] - 0.0025, times[-1] + 0.0025])
    assert_allclose(parts["Onset"].get_xdata(), times[0])
    peak = [found.peak_latency, 1e6 * found.peak_amplitude]
    assert_allclose(parts["Peak"].get_xydata()[0], peak)
    assert ax.get_ylabel() == "Response (µV)"

    ax, parts = drawn(xt.plot.timescale_response(epochs[0].timescale.responsive()))
    assert "not responsive" in ax.get_title()
    assert not {"Significant", "Onset", "Peak"} & set(parts)


@pytest.mark.parametrize(
    ("plot", "analyse"),
    [
        (xt.plot.timescale_fit, lambda data: data.timescale.estimate(interval=0.9)),
        (xt.plot.timescale_fit, lambda data: data.timescale.spectrum().timescale.knee()),
        (xt.plot.timescale_response, lambda data: data.timescale.responsive()),
    ],
)
def test_bad_channels_and_wrong_input(epochs, plot, analyse):
    result = analyse(epochs)
    assert drawn(plot(result.sel(electrode="e2")))[0].get_title() == "e2: flagged no_data"
    with pytest.raises(xt.InputError, match=r"\.sel\(electrode='e1'\)"):
        plot(result)
    for wrong in (result.status, xr.Dataset()):
        with pytest.raises(xt.InputError, match=r"whole Dataset|'lag' or 'frequency' is needed"):
            plot(wrong)
