"""Agreement with the authors' MATLAB code, and recovery on the paper's own stimuli."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.tci.oracle import gamma_window
from xtimescale.cli import main


@pytest.mark.parametrize("case", ["all", "random", "natural", "cropped"])
def test_cross_context(shared, case):
    expected = xr.load_dataset(shared(f"reference/tci/cross_context_{case}.nc"))
    response = xr.load_dataarray(shared("reference/tci/response.nc"))
    response = response.sel(electrode=expected.electrode)
    if case == "cropped":
        response = response.isel(repetition=slice(3)).sel(time=slice(-1e-6, 20.5 + 1e-6))
    design = xt.tci.Design.from_table(shared("reference/tci/design.tsv"), crossfade=0)
    contexts = "all" if case == "cropped" else case
    cc = response.tci.cross_context(design, lags=(0, 2.99), contexts=contexts)

    assert_allclose(cc.lag, expected.lag)
    assert_array_equal(cc.n_segments, expected.n_segments)
    for name in ("cross_context", "noise_ceiling", "ceiling_error"):
        # The cropped reference leaves out the lags that its own rounding decides.
        known = expected[name].notnull().values | (case != "cropped")
        assert_allclose(cc[name].values[known], expected[name].values[known], atol=1e-5, rtol=0)


def test_fit(shared):
    cc = xr.load_dataset(shared("reference/tci/cross_context_all.nc"))
    expected = xr.load_dataarray(shared("reference/tci/loss.nc"))
    axes = expected.dims[1:]
    fit = cc.tci.fit(n_null=0, crossfade=0, **{f"{axis}s": expected[axis] for axis in axes})
    best = expected.isel(expected.argmin(axes))
    for axis in axes:
        assert_array_equal(fit[axis], best[axis])
    assert (np.abs(fit.tci.loss_surface().values / expected.values - 1) <= 0.01).mean() >= 0.99


def test_the_papers_windows_lie_on_the_default_grid(shared, response, design):
    table = pd.read_excel(shared("data/tci-paper/electrodes.xlsx"))
    grid = response[0].tci.cross_context(design, lags=(0, 1)).tci.loss_surface()
    medians = np.array([gamma_window(1, shape).median() for shape in grid.window_shape.values])
    assert len(table) == 182
    for width, center in zip(table.winwidth, table.wincenter, strict=True):
        earliest = width * medians
        assert np.abs(grid.width.values - width).min() < 1e-12
        assert np.abs(np.add.outer(earliest, grid.delay.values) - center).min() < 2e-6


def test_the_authors_defaults_give_the_manuals_widths(shared):
    response = xr.load_dataarray(shared("reference/tci/response.nc"))
    design = xt.tci.Design.from_table(shared("reference/tci/design.tsv"), crossfade=0)
    fit = response.tci.cross_context(design, lags=(0, 4)).tci.fit(
        widths=np.geomspace(0.03125, 2, 20),
        delays=np.arange(201) / 100,
        window_shapes=[1, 2, 3, 5],
        boundary_strengths=0,
        n_null=0,
    )
    assert_allclose(fit.width, [0.075, 0.145, 0.347, 0.224], atol=5e-4)


@pytest.mark.slow
def test_command_line_on_the_papers_stimuli(shared, tmp_path):
    inputs = [shared(f"data/tci-paper/{name}") for name in ("simulated_response.nc", "design.tsv")]
    assert main(["tci", *map(str, inputs), "-o", str(tmp_path / "out.zarr")]) == 0
    fit = xt.open(tmp_path / "out.zarr").load()
    responsive = fit.true_width.notnull()
    assert responsive.sum() == 12
    assert abs(fit.width / fit.true_width - 1)[responsive].median(skipna=False) <= 0.06
    assert abs(fit.center / fit.true_center - 1)[responsive].median(skipna=False) <= 0.03
    assert_array_equal(fit.p_value < 1e-5, responsive)
    assert_array_equal(fit.status == 0, responsive)
