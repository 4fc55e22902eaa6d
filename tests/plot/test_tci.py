import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.tci.experiments import SMALL_GRID


@pytest.fixture
def fit(response, design):
    response[2] = np.nan
    return response.tci.estimate(design, lags=(0, 1), n_null=30, **SMALL_GRID)


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_a_reopened_fit_draws_its_curves_and_window(fit, tmp_path):
    xt.save(fit, tmp_path / "fit.zarr")
    figure = xt.open(tmp_path / "fit.zarr").sel(electrode="e1").tci.plot(lags=(0, 1))
    one = fit.sel(electrode="e1")
    assert figure.get_suptitle().startswith(f"e1: width {1e3 * float(one.width):.0f} ms")
    *panels, window = figure.axes
    assert [ax.get_title() for ax in panels[:2]] == ["62.5 ms segments", "125 ms segments"]
    for index, ax in enumerate(panels):
        drawn = lines(ax)
        assert_allclose(drawn["Prediction"].T, [1e3 * one.lag, one.prediction[index]])
        assert_allclose(drawn["Noise ceiling"][:, 1], one.noise_ceiling[index])
        assert_allclose(drawn["Cross-context correlation"][:, 1], one.cross_context[index])
    assert_allclose(lines(window)["Center"][:, 0], 1e3 * float(one.center))
    shaded = window.collections[0].get_paths()[0].vertices[:, 0]
    assert np.ptp(shaded) == pytest.approx(1e3 * float(one.width), rel=0.02)


def test_channels_without_a_window_and_bare_correlations(fit, response, design):
    assert (
        fit.sel(electrode=["e3"]).tci.plot().get_suptitle()
        == "e3: cross-context correlation\nFlagged: no data"
    )
    figure = response[0].tci.cross_context(design).tci.plot()
    assert len(figure.axes) == 4
    assert "Prediction" not in lines(figure.axes[0])
    with pytest.raises(ValueError, match="no_data"):
        fit.sel(electrode="e3").tci.plot_loss()


def test_several_channels_are_refused(fit):
    with pytest.raises(ValueError, match=r"\.sel\(electrode='e1'\)"):
        fit.tci.plot()


def test_the_loss_surface_marks_the_fit(fit):
    one = fit.sel(electrode="e2")
    marked = lines(one.tci.plot_loss().axes[0])["Least loss"]
    assert_allclose(marked, [[1e3 * one.delay, 1e3 * one.width]])


def test_a_surface_that_is_not_the_fits_own_is_questioned(fit):
    with pytest.warns(xt.DataWarning, match="not the fit's own"):
        fit.sel(electrode="e2", lag=slice(0, 0.3)).tci.plot_loss()


def test_population_sets_doubtful_channels_apart(fit):
    fit["calibrated_p_value"] = ("electrode", [0, 0.5, np.nan])
    ax = fit.tci.plot_population().axes[0]
    assert ax.get_title() == "Integration windows of 2 channels, and 1 without a window"
    for index, points in enumerate(ax.collections):
        assert_allclose(points.get_offsets(), 1e3 * np.c_[fit.width, fit.center][[index]])
    assert len(ax.collections) == 2
    with pytest.raises(ValueError, match="'true_width'"):
        fit.tci.plot_population(hue="lag")


def test_labels_are_drawn_as_text(fit):
    fit = fit.assign_coords(electrode=[r"$\bad$", "_b", "c"])
    fit.isel(electrode=0).tci.plot().canvas.draw()
    figure = fit.tci.plot_population(hue="electrode", alpha=1)
    figure.canvas.draw()
    assert len(figure.axes[0].get_legend().texts) == 3
    bar = fit.tci.plot_population(hue="true_width").axes[1]
    assert bar.get_ylabel() == "True integration width (ms)"


def test_the_population_line_leaves_out_flagged_channels():
    width = np.array([0.05, 0.1, 0.2, 0.4, 0.3])
    values = {
        "width": width,
        "center": 0.02 + 0.7 * width + [0, 0, 0, 0, 1],
        "status": [0] * 4 + [7],
    }
    fit = xr.Dataset({name: ("electrode", column) for name, column in values.items()})
    line = xt.plot.tci_population(fit).axes[0].lines[-1]
    assert line.get_label() == "0.70 width +20 ms"
    np.testing.assert_allclose(line.get_ydata(), 20 + 0.7 * line.get_xdata())


def test_the_population_line_is_that_of_the_papers_figure_4c(shared):
    table = pd.read_excel(shared("data/tci-paper/electrodes.xlsx"))
    fit = table.rename(columns={"winwidth": "width", "wincenter": "center"}).to_xarray()
    assert xt.plot.tci_population(fit).axes[0].lines[-1].get_label() == "0.66 width +21 ms"


def test_the_population_line_is_fitted_on_the_scale_that_is_drawn():
    width = np.repeat([0.04, 0.1, 0.5], 2)
    center = (0.02 + 0.6 * width) * [2, 0.5, 2, 0.5, 2, 0.5]
    fit = xr.Dataset({"width": ("electrode", width), "center": ("electrode", center)})
    assert xt.plot.tci_population(fit).axes[0].lines[-1].get_label() == "0.60 width +20 ms"
    ax = xt.plot.tci_population(fit.assign(center=fit.center - 0.035)).axes[0]
    assert (ax.get_yscale(), ax.lines[-1].get_label()) == ("linear", "0.75 width -10 ms")


def test_examples_are_the_most_reliable_of_each_group_in_order_of_width(fit):
    many = fit.isel(electrode=[0, 1, 0, 1, 0, 1, 2]).assign_coords(electrode=list("abcdefg"))
    many["width"] = "electrode", [0.3, 0.05, 0.1, 0.2, 0.4, 0.07, np.nan]
    many["side"] = "electrode", list("lrlrlrl")
    r = xr.DataArray([0.9, 0.3, 0.5, 0.1, 0.2, 0.1, 1], {"electrode": list("abcdefg")})
    figure = xt.plot.tci_examples(many, r[::-1], n_groups=2, n_each=2, labels="side")
    texts = [text.get_text() for text in figure.axes[-1].texts]
    assert texts == ["50 ms\nb, r", "100 ms\nc, l", "300 ms\na, l", "400 ms\ne, l"]

    # The curves, read against the two ticks of their row, are the correlations.
    first = figure.axes[0]
    places = first.get_yticks().reshape(2, 4).T
    ticks = np.reshape([float(text.get_text()) for text in first.get_yticklabels()], (2, 4)).T
    for column, ax in enumerate(figure.axes):
        for index, line in enumerate(ax.lines):
            name, row = ["noise_ceiling", "cross_context"][index // 4], index % 4
            lag, height = line.get_data()
            curve = many[name].sel(electrode="bcae"[row]).isel(segment_duration=column)
            read = np.polyval(np.polyfit(places[row], ticks[row], 1), height)
            assert_allclose(read, curve.sel(lag=lag / 1e3, method="nearest"), atol=1e-6)
    with pytest.raises(xt.InputError, match="'side'"):
        xt.plot.tci_examples(many, r, labels="region")
    with pytest.raises(xt.InputError, match="too few for n_groups=5"):
        xt.plot.tci_examples(many, r.where(r > 0.1))
