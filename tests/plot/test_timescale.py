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
    fit = gapped.timescale.estimate(window_length=0.5, interval=0.9, correct_bias=True)
    ax, parts = drawn(xt.plot.timescale_fit(fit))
    assert_allclose(ax.lines[0].get_data(), [fit.time, 1e3 * fit.tau])
    assert_allclose(parts["Flagged"].get_xdata(), fit.time[3:])
    assert ax.get_title() == "e1: timescale in sliding windows\n1 of 4 windows flagged: no data"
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
    assert drawn(plot(result.sel(electrode="e2")))[0].get_title() == "e2\nFlagged: no data"
    with pytest.raises(xt.InputError, match=r"\.sel\(electrode='e1'\)"):
        plot(result)
    for wrong in (result.status, xr.Dataset()):
        with pytest.raises(xt.InputError, match=r"whole Dataset|'lag' or 'frequency' is needed"):
            plot(wrong)


@pytest.fixture(scope="module")
def mixture():
    """Two timescales, a rhythm and noise in the first channel. The second is empty."""
    fast, slow, noise = xt.simulate.spontaneous([0.008, 0.1, 1e-6], n_trials=400, rate=500).values
    time = np.arange(500) / 500
    phases = np.random.default_rng(0).random((400, 1))
    values = fast + 1.5 * slow + 0.5 * noise + np.sin(2 * np.pi * (20 * time + phases))
    coords = {"electrode": ["mixed", "empty"], "trial": np.arange(400), "time": time}
    epochs = xr.DataArray([values, np.nan * values], coords)
    return epochs.timescale.estimate(method="likelihood", interval=0.9)


def test_components(mixture):
    fit = mixture.sel(electrode="mixed")
    figure = fit.timescale.plot()
    spectrum, acf = ({line.get_label(): line for line in ax.lines} for ax in figure.axes)
    fitted = fit.dropna("frequency", subset=["spectrum"])
    assert_allclose(spectrum["Measured"].get_data(), [fitted.frequency, fitted.spectrum])
    assert_allclose(acf["Measured"].get_data(), [1e3 * fit.lag, fit.acf])
    slow = f"Timescale {1e3 * fit.tau.item():.1f} ms ({fit.component_share[1].item():.0%})"
    assert_allclose(spectrum[slow].get_ydata(), fitted.part_spectrum.sel(part="component 1"))
    assert "Oscillation at 20.0 Hz" in spectrum
    for lines in (spectrum, acf):
        parts = [lines[name].get_ydata() for name in spectrum.keys() - {"Measured", "Prediction"}]
        # The parts of the autocorrelation are stored in float32.
        rounding = np.finfo("f4").eps * (lines is acf)
        assert_allclose(np.nansum(parts, axis=0), lines["Prediction"].get_ydata(), atol=rounding)
    assert figure.get_suptitle().startswith(f"mixed: timescale {1e3 * fit.tau.item():.1f} ms (")


def test_components_in_given_axes_and_of_an_empty_channel(mixture):
    figure, ax = plt.subplots()
    assert mixture.sel(electrode="mixed").timescale.plot(ax=ax).axes == [ax]
    assert (ax.get_xlabel(), ax.get_title()[:6]) == ("Frequency (Hz)", "mixed:")
    figure = mixture.sel(electrode="empty").timescale.plot()
    figure.canvas.draw()
    assert figure.get_suptitle() == "empty\nFlagged: no data"
    assert [text.get_text() for ax in figure.axes for text in ax.texts] == ["No fit"] * 2
    with pytest.raises(xt.InputError, match="lacks the variables 'part_acf'"):
        mixture.isel(electrode=0).drop_vars("part_acf").timescale.plot()
    with pytest.raises(xt.InputError, match="Select channels only"):
        mixture.isel(electrode=0, part=0).timescale.plot()


def test_components_in_sliding_windows(epochs):
    fit = epochs[0].timescale.estimate(method="likelihood", window_length=1, window_step=0.5)
    assert_allclose(drawn(fit.timescale.plot())[0].lines[0].get_ydata(), 1e3 * fit.tau)
    assert len(fit.isel(time=[0]).timescale.plot().axes) == 2


def test_components_among_other_measures(mixture):
    windows = xr.Dataset({"width": 2 * mixture.tau, "status": mixture.status})
    joined = xt.join_measures(tci=windows, timescale=mixture)
    assert set(joined.dims) == {"electrode"}
    assert joined.timescale_n_components.values.tolist() == [2, 0]
    assert xt.plot.measures(joined).axes[0].get_title() == "1 of 2 channels"
    assert xt.plot.estimates(mixture).axes[0].get_ylabel() == "Intrinsic timescale (ms)"
    assert xt.to_table(mixture).status.tolist() == ["ok", "no_data"]
