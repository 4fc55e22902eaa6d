import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt

pytestmark = pytest.mark.slow


@pytest.fixture
def joined():
    values = {
        "tci_width": [0.05, 0.1, 0.2, 0.4],
        "tci_status": [0, 7, 0, 0],
        "trf_width": [0.06, 0.12, np.nan, 0.5],
        "timescale_tau": [0.03, 0.07, 0.15, 0.3],
        "timescale_tau_low": [0.02, 0.06, 0.1, 0.2],
        "timescale_tau_high": [0.04, 0.08, 0.2, np.inf],
        "tf_best_frequency": [30.0, 16, 8, 4],
        "tf_p_value": [0.001, 0.001, 0.001, 0.2],
    }
    coords = {"subject": ["_a", "_a", "$b$", "$b$"], "distance": [0.0, 0.01, np.nan, 0.03]}
    yield xr.Dataset(*({k: ("electrode", v) for k, v in d.items()} for d in (values, coords)))
    plt.close("all")


def points(ax):
    """Return the ordinary points, and the crosses."""
    return [collection.get_offsets().tolist() for collection in ax.collections[:2]]


def test_every_pair_is_drawn_with_its_own_doubts(joined):
    widths, tau, frequency, *rest = xt.plot.measures(joined.chunk()).axes
    assert points(widths) == [[[50, 60], [400, 500]], [[100, 120]]]
    assert points(frequency) == [[[50, 30], [200, 8]], [[100, 16], [400, 4]]]
    assert [widths.get_title(), tau.get_title()] == ["3 of 4 channels", "4 channels"]
    assert frequency.get_xlabel() == "Integration width (ms)"
    assert frequency.get_ylabel() == "Best decoding frequency (Hz)"
    assert points(rest[2])[1] == [[300, 4]]
    assert tau.collections[2].get_segments()[-1].tolist() == [[400, 200], [400, tau.get_ylim()[1]]]


def test_guides_are_drawn_only_where_a_relation_can_hold(joined):
    axes = xt.plot.measures(joined).axes[:6]
    ratios = [[line.get_xdata()[0] / line.get_ydata()[0] for line in ax.lines] for ax in axes]
    exponential = [pytest.approx(np.log(4))]
    assert ratios == [[1], exponential, [], exponential, [], []]


@pytest.mark.parametrize("hue", [None, "subject", "distance"])
def test_two_measures_and_hues(joined, hue):
    figure = xt.plot.measures(joined.drop_vars(["trf_width", "tf_best_frequency"]), hue=hue)
    figure.canvas.draw()
    assert len(figure.axes) == 1 + (hue == "distance")
    assert len(figure.legends[0].texts) == 2 + 2 * (hue == "subject")


def test_a_measure_without_any_estimate(joined):
    figure = xt.plot.measures(joined[["tci_width"]].assign(trf_width=np.nan * joined.trf_width))
    assert figure.axes[0].get_title() == "0 of 4 channels"


def test_refusals(joined):
    several = joined.assign(trf_width=joined.trf_width.expand_dims(feature=2))
    for data, hue, message in [
        (joined[["tci_width"]], None, "two or more"),
        (joined.tci_width, None, "two or more"),
        (several, None, "vary along 'feature'"),
        (joined, "region", "not known per channel"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            xt.plot.measures(data, hue=hue)
