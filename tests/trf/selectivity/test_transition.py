import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

from tests.trf.selectivity.populations import shuffled
from xtimescale import InputError, Status
from xtimescale.trf import logistic_fit, width_groups

pytestmark = pytest.mark.slow

# The paper's a, b and c for the cochleagram and for the categories.
FALLING, RISING = (1.998, -4.601, 0.206), (2.011, 4.125, 0.332)
WIDTH = xr.DataArray(np.geomspace(0.04, 0.6, 103), {"electrode": [f"e{i}" for i in range(103)]})
X = np.log2(1e3 * WIDTH / 50)


def curve(x, a, b, c):
    return c / (1 + np.exp(-b * (x - a)))


def noise(size, runs=1):
    values = np.random.default_rng(0).normal(scale=size, size=(runs, 103))
    return xr.DataArray(values, dims=("run", "electrode")).squeeze()


def parameters(fit):
    return np.log2(fit.midpoint / 0.05), fit.slope, fit.height


@pytest.mark.parametrize("truth", [FALLING, RISING, (0.3, 9, -2e-7), (3.2, -0.8, 50)])
def test_exact_curves_are_recovered(truth):
    fit = logistic_fit(curve(X, *truth), shuffled(WIDTH, "electrode"))
    assert_allclose(parameters(fit), truth, rtol=1e-5)
    assert fit.status == Status.OK


@pytest.mark.parametrize("truth", [FALLING, RISING])
def test_equals_levenberg_marquardt_started_at_the_truth(truth):
    values = curve(X, *truth) + noise(0.08)
    values[5], width = np.nan, WIDTH.where(WIDTH.electrode != "e70")
    known = (values + width).notnull().values
    expected, _ = curve_fit(curve, X.values[known], values.values[known], truth, ftol=1e-14)
    fit = logistic_fit(values, width)
    assert_allclose(parameters(fit), expected, rtol=1e-4)
    assert float(fit.midpoint) == pytest.approx(0.2, rel=0.15)
    assert fit.n_electrodes == 101
    residual = (values - curve(X, *expected))[known]
    assert_allclose(fit.r_squared, 1 - (residual**2).mean() / values[known].var())


@pytest.mark.parametrize(
    "values",
    [noise(0.1, 8), 0.2 + noise(0.05, 8), curve(X, 5, 2, 1), 2**X + noise(0.3), 2**-X],
    ids=["noise", "constant", "beyond", "no plateau", "decay"],
)
def test_no_midpoint_without_a_transition(values):
    fit = logistic_fit(values, WIDTH)
    assert (fit.status == Status.NO_TRANSITION).all()
    assert fit.midpoint.isnull().all()


def test_a_step_keeps_its_midpoint():
    fit = logistic_fit(0.3 * (WIDTH < 0.2)[::6], WIDTH[::6])
    assert fit.status == Status.SLOPE_AT_EDGE
    assert float(fit.midpoint) == pytest.approx(0.2, rel=0.09)


def test_too_little_data_is_flagged():
    rows = [X * np.nan, X * 0, X.where(WIDTH[3] > WIDTH), curve(X, *RISING)]
    fit = logistic_fit(xr.concat(rows, "case"), WIDTH)
    assert_array_equal(fit.status, [Status.NO_DATA, Status.FLAT, Status.TOO_FEW_VALUES, Status.OK])


@pytest.mark.parametrize("width", [1e3 * WIDTH, X, WIDTH.assign_attrs(units="ms")])
def test_widths_must_be_seconds(width):
    with pytest.raises(InputError, match="seconds"):
        logistic_fit(X, width)
    with pytest.raises(InputError, match="seconds"):
        width_groups(width.chunk()).compute()


def test_groups_are_equal_and_ordered_even_with_ties():
    width = WIDTH.round(1).where(WIDTH > 0.05)
    groups = width_groups(width)
    assert_array_equal(groups.isnull(), width.isnull())
    assert groups.to_series().value_counts().sort_index().tolist() == [31, 32, 31]
    assert (groups.dropna("electrode").diff("electrode") >= 0).all()
    again = width_groups(shuffled(width, "electrode"))
    xr.testing.assert_identical(again.sel(electrode=width.electrode), groups)
    with pytest.raises(InputError, match="too few for n_groups=3"):
        width_groups(WIDTH[:2])


@pytest.mark.parametrize(
    ("count", "sizes"),
    [(104, [35, 34, 35]), (103, [34, 35, 34]), (5, [3, 2]), (182, [36, 37, 36, 37, 36])],
)
def test_groups_are_cut_at_the_quantiles_of_width(count, sizes):
    width = xr.DataArray(np.random.default_rng(0).uniform(0.04, 0.5, count), dims="electrode")
    groups = width_groups(width, n_groups=len(sizes))
    assert np.bincount(groups.astype(int))[1:].tolist() == sizes
    cuts = np.quantile(width, np.arange(1, len(sizes)) / len(sizes), method="hazen")
    assert_array_equal(groups, 1 + np.searchsorted(cuts, width))
