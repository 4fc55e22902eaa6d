"""What titles say of channels, flags and p-values."""

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import xtimescale as xt


def title(**coords):
    kernel = xr.DataArray([0.0, 1.0, 0.0], {"lag": [0, 0.1, 0.2]})
    return xt.plot.trf_kernel(kernel.assign_coords(coords)).axes[0].get_title()


def test_a_title_names_the_channel_and_what_is_shown():
    assert title() == "Weights"
    assert title(unit=1, quality="good", n_spikes=80) == "unit 1, good: weights"
    assert title(unit="a7") == "a7: weights"
    assert title(electrode=0, unit="V") == "electrode 0: weights"


@pytest.mark.parametrize("status", [xt.Status.NO_DATA, xt.Status.ALPHA_AT_EDGE])
def test_a_flag_is_said_in_words(status):
    result = xr.Dataset({"width": ("electrode", [0.1, 0.2]), "status": ("electrode", [0, status])})
    text = xt.plot.estimates(result).axes[0].get_title()
    assert "\n1 of 2 flagged: " in text
    assert "_" not in text


def test_the_calibrated_p_value_decides():
    columns = {"width": 0.1, "center": 0.2, "p_value": 0.5, "calibrated_p_value": 1e-9}
    fit = xr.Dataset({name: ("electrode", [value]) for name, value in columns.items()})
    lines = {line.get_label(): line for line in xt.plot.estimates(fit).axes[0].lines}
    assert len(lines["_filled"].get_xdata()) == 1
    labels = xt.plot.tci_population(fit).axes[0].get_legend_handles_labels()[1]
    assert labels == ["Causal minimum"]


def test_a_flagged_value_leaves_room_for_other_panels():
    result = xr.Dataset({"width": ("electrode", [0.1, 0.2]), "status": ("electrode", [0, 7])})
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    xt.plot.estimates(result, ax=right)
    figure.draw_without_rendering()
    assert left.get_position().width > 0.25
