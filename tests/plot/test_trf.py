import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.trf.measures.kernels import BINS, N1_LATENCY, binned_kernel, stacked_kernel
from xtimescale.plot import trf_alpha, trf_image, trf_kernel, trf_peaks
from xtimescale.trf import peaks


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_one_channel_has_a_line_for_each_bin_coloured_by_level():
    kernel = binned_kernel().sel(electrode="C3").assign_coords(channel_type="eeg")
    ax, colorbar = trf_kernel(kernel.transpose().chunk()).axes
    assert_allclose([line.get_ydata() for line in ax.lines[1:]], kernel)
    assert_allclose(ax.lines[1].get_xdata(), 1e3 * kernel.lag)
    assert (ax.get_title(), ax.get_ylabel()) == ("C3: response function", "Response function (V)")
    assert colorbar.get_ylabel() == "Level (dB)"


def test_several_channels_have_a_panel_for_each_feature_with_field_power():
    kernel = binned_kernel()
    axes = trf_kernel(xr.Dataset({"kernel": -kernel, "pattern": kernel}), field_power=True).axes
    assert [ax.get_title() for ax in axes] == kernel.feature.values.tolist()
    assert len({ax.get_ylim() for ax in axes}) == 1
    assert_allclose(lines(axes[2])["T8"][:, 1], kernel[2].sel(electrode="T8"))
    assert_allclose(lines(axes[2])["Global field power"][:, 1], kernel[2].std("electrode"))


def test_what_does_not_fit_a_figure_is_refused():
    kernel = binned_kernel()
    with pytest.raises(ValueError, match=r"\.sel\(subject='a'\)"):
        trf_kernel(kernel.expand_dims(subject=["a", "b"]))
    with pytest.raises(ValueError, match="6 panels"):
        trf_kernel(kernel, ax=plt.subplot())
    with pytest.raises(ValueError, match="several channels"):
        trf_kernel(kernel[..., 0], field_power=True)
    for figure in (trf_image, trf_peaks):
        with pytest.raises(ValueError, match=r"\.sel\(electrode='Fz'\)"):
            figure(kernel)
    with pytest.raises(ValueError, match="several alphas"):
        trf_alpha(kernel.to_dataset())


def test_labels_are_drawn_as_text_in_the_axes_given():
    kernel = binned_kernel()[0].assign_coords(electrode=[r"$\bad$", "_b", "c"])
    figure, (left, right) = plt.subplots(1, 2)
    assert trf_kernel(kernel, ax=left) is trf_image(kernel, ax=right) is figure
    figure.canvas.draw()
    assert len(left.get_legend().texts) == 3
    assert right.get_ylabel() == "Electrode"


def test_images_sort_bins_and_scale_each_group_about_zero():
    kernel = stacked_kernel("bins").sel(electrode="Fz")
    plain, bins = trf_image(kernel[[0, 3, 1, 6, 2, 5, 4]]).axes[:2]
    mesh = bins.collections[0]
    assert_allclose(mesh.get_array(), kernel[1:])
    edges = mesh.get_coordinates()[0, :, 0]
    assert_allclose((edges[1:] + edges[:-1]) / 2, 1e3 * kernel.lag, atol=1e-9)
    assert [label.get_text() for label in bins.get_yticklabels()] == [str(8 * n) for n in BINS]
    assert_allclose(mesh.get_clim(), abs(kernel).max().item() * np.array([-1, 1]))
    assert plain.collections[0].get_clim()[1] < 1e-11


def test_peaks_are_drawn_in_milliseconds_with_the_line_through_those_used():
    found = peaks(binned_kernel().sel(electrode="Fz"), n1=(0.07, 0.16), interpolate=True)
    latency, amplitude = trf_peaks(found).axes
    used, edges, line = latency.lines
    assert_allclose(used.get_xydata().T, [BINS[2:], 1e3 * N1_LATENCY[2:]], atol=0.2)
    assert edges.get_xdata().tolist() == [1, 2]
    assert_allclose(line.get_xydata().T, [[3, 6], 1e3 * N1_LATENCY[[2, 5]]], atol=0.2)
    assert line.get_label().startswith("-11 ms per bin, R² = 1.00")
    assert amplitude.get_ylabel() == "P1-N1 amplitude (V)"
    assert "Too few peaks for a trend" in lines(trf_peaks(found.isel(feature=[0, 3])).axes[0])


def test_scores_against_alpha_average_the_fitted_channels():
    scores = [[0.1, 0.3, np.nan], [0.2, 0.1, np.nan], [0.0, 0.0, np.nan]]
    model = xr.Dataset(
        {
            "candidate_score": (("candidate", "electrode"), scores),
            "candidate_alpha": ("candidate", [10.0, 0.0, 100.0]),
            "alpha": ("electrode", [0.0, 10.0, np.nan]),
        }
    )
    ax = trf_alpha(model).axes[0]
    assert_allclose(lines(ax)["Mean"], [[0, 0.15], [10, 0.2], [100, 0]])
    assert_allclose(lines(ax)["Chosen"], [[0, 0.2], [10, 0.3]])
    assert ax.get_xscale() == "symlog"
    own_grids = model.assign(candidate_alpha=model.candidate_alpha * (1 + model.electrode))
    assert "Mean" not in lines(trf_alpha(own_grids).axes[0])


def test_banded_scores_are_the_best_over_the_other_groups():
    tried = [[1.0, 1.0], [1.0, 10.0], [10.0, 1.0], [10.0, 10.0]]
    model = xr.Dataset(
        {
            "candidate_score": ("candidate", [0.1, 0.4, 0.3, 0.2]),
            "candidate_alpha": (("candidate", "feature_group"), tried),
            "alpha": ("feature_group", [1.0, 10.0]),
        },
        {"feature_group": ["bins", "onset"]},
    )
    bins, onset = trf_alpha(model).axes
    assert_allclose(lines(bins)["Score"], [[1, 0.4], [10, 0.3]])
    assert_allclose(lines(onset)["Score"], [[1, 0.3], [10, 0.4]])
    assert_allclose(lines(onset)["Chosen"], [[10, 0.4]])
    assert onset.get_xlabel() == "Alpha of onset"


def test_lags_without_neighbours_are_visible():
    lag = np.arange(8) / 100
    used = np.isin(np.arange(8), [1, 3, 5, 6])
    model = xr.Dataset({"kernel": ("lag", 1.0 * used), "lag_used": ("lag", used)}, {"lag": lag})
    line = trf_kernel(model).axes[0].lines[-1]
    assert line.get_marker() == "o"
    assert np.flatnonzero(line.get_markevery()).tolist() == [1, 3]
