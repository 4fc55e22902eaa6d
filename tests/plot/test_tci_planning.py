"""The figure of a plan."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plan():
    return xt.simulate.plan(
        xt.simulate.sounds(6, duration=0.5, rate=2000),
        reliability=0.6,
        segment_durations={"$a$": [0.0625, 0.25], "b": [0.0625, 0.125, 0.5]},
        n_repetitions=[2, 4],
        widths=[0.06, 0.12],
        model="waveform",
        lags=(0, 0.5),
        n_draws=5,
    )


def test_each_design_has_a_line_of_error_against_minutes(plan):
    figure = xt.plot.tci_planning(plan)
    figure.canvas.draw()
    cell = plan.sel(durations="b", true_width=0.12).squeeze()
    for ax, name in zip(figure.axes[1::2], ("width", "center"), strict=True):
        assert_allclose(ax.lines[2].get_data(), [cell.minutes, 100 * cell[f"{name}_error"]])
        assert_allclose(
            ax.collections[1].get_segments()[1][0, 1], 100 * cell[f"{name}_error_low"][1]
        )
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == [r"published: \$a\$, 2 orders", "published: b, 2 orders"]


def test_a_selection_is_drawn(plan):
    figure = xt.plot.tci_planning(plan.isel(durations=1, n_repetitions=0), quantity="center")
    assert len(figure.axes) == 2
    assert figure.axes[0].lines[0].get_xdata() == plan.minutes[1, 0, 0].item()


def test_failures_are_shown(plan):
    lost = {name: xr.full_like(plan[name], np.inf) for name in plan if "_error" in name}
    figure = xt.plot.tci_planning(plan.assign(**lost, share_failed=0 * plan.share_failed + 0.8))
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].texts] == ["80%"] * 4
    assert_allclose(figure.axes[0].lines[1].get_xdata(), plan.minutes[0, 0])


def test_anything_else_is_refused(plan):
    with pytest.raises(xt.InputError, match=r"simulate\.plan"):
        xt.plot.tci_planning(plan.width_error)
    with pytest.raises(xt.InputError, match="one plan"):
        xt.plot.tci_planning(plan.expand_dims(sounds=2))
