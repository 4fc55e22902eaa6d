import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt

pytestmark = pytest.mark.slow

SECONDS = {"units": "s"}


@pytest.fixture
def result():
    """A significant, a doubtful, a flagged and a lost channel."""
    return xr.Dataset(
        {
            "tau": ("electrode", [0.02, 0.04, 0.2, np.nan], SECONDS),
            "tau_low": ("electrode", [0.01, 0, 0.1, np.nan], SECONDS),
            "tau_high": ("electrode", [0.03, 0.05, np.inf, np.nan], SECONDS),
            "p_value": ("electrode", [0.01, 0.2, 0.01, np.nan]),
            "status": ("electrode", [0, 0, 30, 2]),
        },
        {
            "electrode": ["_a", "$b$", "c", "d"],
            "region": ("electrode", ["STG", "HG", "STG", "HG"]),
            "x": ("electrode", [0.01, 0.02, 0.03, 0.04], {"units": "m"}),
            "truth": ("electrode", [0.02, 0.05, 0.1, 0.1], SECONDS),
        },
    )


def drawn(figure):
    ax = figure.axes[0]
    return ax, {part.get_label(): part for part in [*ax.lines, *ax.collections]}


def bars(part):
    return np.array(part.get_segments())[:, :, 1]


def test_significance_flags_and_endless_intervals(result, tmp_path):
    xt.save(result, tmp_path / "result.nc")
    figure = xt.plot.estimates(xt.open(tmp_path / "result.nc").chunk(electrode=1))
    figure.canvas.draw()
    ax, parts = drawn(figure)
    for label, point in {"_filled": [0, 20], "_open": [1, 40], "Flagged": [2, 200]}.items():
        assert_allclose(parts[label].get_xydata(), [point])
    assert_allclose(parts["_lost"].get_xdata(), [3])
    bottom, top = ax.get_ylim()
    assert_allclose(bars(parts["_bars"]), [[10, 30], [bottom, 50], [100, top]])
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Tau (ms)")
    assert " ".join(ax.get_title().split()) == (
        "Tau by electrode 2 of 4 flagged: flat signal; timescale too long for the epochs"
    )


def test_along_a_truth_a_position_or_a_label(result):
    ax, parts = drawn(xt.plot.estimates(result, along="truth", hue="region", alpha=0.5))
    assert_allclose(parts["HG"].get_xydata(), [[50, 40]])
    assert_allclose(*parts["Equal"].get_data())
    ax, parts = drawn(xt.plot.estimates(result, along="x"))
    assert (ax.get_xlabel(), "Equal" in parts) == ("X (mm)", False)
    ax, parts = drawn(xt.plot.estimates(result.tau, along="region"))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["HG", "STG"]
    assert_allclose(parts["_filled"].get_xdata().round(), [1, 0, 1, 0])


@pytest.mark.parametrize("dims", [("electrode", "split"), ("split", "electrode")])
def test_a_second_dim_gives_the_colours(dims):
    values = xr.DataArray([[1.0, 2], [3, 4], [5, 6]], {"electrode": list("aab"), "split": [1, 2]})
    _, parts = drawn(xt.plot.estimates(values.transpose(*dims)))
    assert_allclose(parts["split 2"].get_xydata(), [[0.1, 2], [1.1, 4], [2.1, 6]])


def test_scores_are_averaged_and_a_null_is_drawn():
    null = np.c_[np.linspace(-1, 1, 41), np.full(41, np.nan)]
    scores = xr.Dataset(
        {
            "score": (("trial", "electrode"), [[0.1, np.nan], [0.3, np.nan]]),
            "null_score": (("permutation", "electrode"), null),
        }
    )
    ax, parts = drawn(scores.trf.plot())
    assert_allclose(parts["_filled"].get_ydata(), [0.2, np.nan])
    assert_allclose(parts["95% of the null"].get_segments()[0][:, 1], [-0.95, 0.95])
    assert ax.get_ylabel() == "Score, mean of trials"


def test_errors_and_p_values_go_only_with_their_own_variable():
    trend = xr.Dataset({"slope": 2.0, "slope_std_error": 0.5, "intercept": 1.0, "p_value": 0.5})
    assert_allclose(bars(drawn(xt.plot.estimates(trend))[1]["_bars"]), [[1.5, 2.5]])
    assert xt.plot.estimates(trend, "intercept").axes[0].get_legend() is None
    fit = xr.Dataset(
        {"width": ((), 0.1, SECONDS), "width_std_error": ((), 1, {"units": "octaves"})}
    )
    assert "_bars" not in drawn(xt.plot.estimates(fit))[1]


def test_what_cannot_be_drawn_is_refused(result):
    cube = result.expand_dims(session=2, split=2)
    for wrong, options, message in [
        (result.to_dataframe(), {}, "to_xarray"),
        (result.rename(tau="mine"), {}, "Give value="),
        (result, {"value": "width"}, "No 'width'"),
        (result, {"hue": "subject"}, "not known for each 'tau'"),
        (result.isel(electrode=[]), {}, "empty"),
        (result, {"value": "tau_low", "log": True}, "log=False"),
        (cube, {}, "room for two dims"),
        (cube.isel(split=0), {"hue": "region"}, "room for two dims"),
        (result, {"ax": plt.subplots(2)[1]}, "one matplotlib Axes"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            xt.plot.estimates(wrong, **options)


@pytest.fixture
def tested():
    cluster = xr.DataArray(
        [[0, 1, 1, 0], [0, 0, 0, 2]], {"source": [5, 9], "lag": [0, 0.1, 0.2, 0.3]}
    )
    return xr.Dataset({"cluster": cluster, "effect": cluster + 0.5, "p_value": 0.5 - cluster / 5})


def test_a_map_marks_its_clusters(tested):
    ax = xt.plot.permutation_map(tested.isel(source=0, lag=slice(None, None, -1))).axes[0]
    assert_allclose(ax.patches[0].get_bbox().intervalx, [50, 250])
    ax = xt.plot.permutation_map(tested.transpose().chunk()).axes[0]
    mesh, across, upright = ax.collections
    assert_allclose(mesh.get_array(), tested.effect)
    assert len(across.get_segments()) == 6
    assert_allclose([line[0, 0] for line in upright.get_segments()], [50, 250, 250, 350])
    assert ax.get_title() == "2 clusters"
    with pytest.raises(xt.InputError, match="one or two dims"):
        xt.plot.permutation_map(tested.expand_dims(feature=2))
    with pytest.raises(xt.InputError, match="whole Dataset"):
        xt.plot.permutation_map(tested.effect)


@pytest.mark.parametrize(("backend", "left_open"), [("inline", False), ("agg", True)])
def test_a_notebook_shows_a_figure_once(result, monkeypatch, backend, left_open):
    """The inline back end shows the figures that are still open when a cell ends."""
    formatters = pytest.importorskip("IPython.core.formatters")
    pytest.importorskip("matplotlib_inline.config")
    figure = xt.plot.estimates(result, ax=plt.subplots()[1])
    monkeypatch.setattr(plt, "get_backend", lambda: backend)
    formatters.DisplayFormatter().format(figure)
    assert plt.fignum_exists(figure.number) == left_open


@pytest.mark.parametrize("limits", [(21, 24), (52, 190), (110, 480), (30, 1000), (1e-3, 1e3)])
def test_a_logarithmic_axis_has_readable_ticks_over_any_range(result, limits):
    ax = xt.plot.estimates(result).axes[0]
    ax.set_ylim(limits)
    assert 3 <= sum(limits[0] <= tick <= limits[1] for tick in ax.get_yticks()) <= 8
