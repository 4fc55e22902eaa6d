"""Gradients along x, y and z, on cohorts with the size and the two hemispheres of the paper's."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xtimescale as xt
from xtimescale.brain import axis_gradients

N = 194


def cohort(seed=0, slopes=(3, 0, 0), spread=0):
    """Slopes are in log10 for each metre, and `spread` is that of x's slope between patients."""
    rng = np.random.default_rng(seed)
    who = np.arange(N) % 11
    x, y, z = rng.uniform([-0.07, -0.06, -0.045], [-0.02, 0.02, 0.015], (N, 3)).T
    own = spread * rng.normal(size=11)[who] * (x + 0.045)
    level = np.dot(slopes, [x + 0.045, y, z]) + own + rng.normal(0, 0.08, 11)[who]
    coords = {"x": x * rng.choice([-1, 1], N), "y": y, "z": z, "subject": who.astype(str)}
    coords = {name: ("electrode", values) for name, values in coords.items()}
    tau = 0.04 * 10 ** (level + rng.normal(0, 0.1, N))
    return xr.DataArray(
        tau, coords | {"electrode": np.arange(N)}, "electrode", "tau", {"units": "s"}
    )


def in_system(values, name):
    return values.assign_coords({a: values[a].assign_attrs(coordinate_system=name) for a in "xyz"})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The MLE may be on the boundary")
def test_each_axis_is_the_papers_model_by_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    tau = cohort(slopes=(2, 0.5, -3))
    found = axis_gradients(tau)
    for axis, place in {"x": -abs(tau.x), "y": tau.y, "z": tau.z}.items():
        design = sm.add_constant(place.values)
        fit = sm.MixedLM(np.log10(tau.values), design, tau.subject.values).fit(method="powell")
        own, slope = found.sel(axis=axis), fit.fe_params[1]
        same = tau.subject.values[:, None] == tau.subject.values
        weights = np.linalg.inv(fit.cov_re[0, 0] * same + fit.scale * np.eye(N))
        covariance = np.linalg.inv(design.T @ weights @ design)
        t, df = slope / np.sqrt(covariance[1, 1]), N - 11 - 1
        explained = np.var(slope * place.values, ddof=1)
        share = explained / (explained + fit.cov_re[0, 0] + fit.scale)
        assert_allclose([own.slope, own.t, own.df], [slope, t, df], rtol=1e-3)
        assert_allclose(own.correlation, np.sign(slope) * np.sqrt(share), rtol=1e-3)
        assert_allclose(own.p_value, min(1, 3 * 2 * stats.t.sf(abs(t), df)), rtol=1e-2)
        # The line's level rests on the 11 patients.
        margin = stats.t.isf(0.025, 10) * np.sqrt(((design @ covariance) * design).sum(axis=1))
        assert_allclose(own.fitted, 10 ** (design @ fit.fe_params), rtol=1e-4)
        assert_allclose(own.fitted_high, 10 ** (design @ fit.fe_params + margin), rtol=1e-3)


@pytest.mark.slow
def test_a_gradient_towards_the_midline_is_found_only_by_folding():
    def count(**options):
        found = [axis_gradients(cohort(seed), **options).p_value for seed in range(20)]
        return sum(p.sel(axis="x") < 0.05 for p in found)

    assert count() == 20
    assert count(fold=False, log=False) == 0


@pytest.mark.slow
def test_false_gradients_are_as_rare_as_stated():
    tau = cohort(slopes=(0, 0, 0))
    draws = [cohort(seed, slopes=(0, 0, 0)).values for seed in range(1, 101)]
    many = xr.DataArray(draws, tau.coords, ("draw", "electrode"), "tau")
    assert 1 <= (axis_gradients(many).p_value < 0.05).any("axis").sum() <= 10


@pytest.mark.slow
def test_random_slopes_allow_for_patients_who_differ():
    tau = cohort(slopes=(0, 0, 0), spread=10)
    shared, own = (axis_gradients(tau, random_slopes=r).sel(axis="x") for r in (False, True))
    assert 8 < own.df < 11
    assert own.std_error > 2 * shared.std_error


def test_durations_alone_are_logged():
    tau = cohort()
    expected = axis_gradients(tau).slope
    for same in (tau.rename("other"), (1000 * tau).assign_attrs(units="ms"), tau.drop_attrs()):
        assert_allclose(axis_gradients(same).slope, expected, rtol=1e-5)
    exponent = np.log10(tau).rename("exponent").assign_attrs(units="1")
    assert_allclose(axis_gradients(exponent).slope, expected, rtol=1e-5)
    assert axis_gradients(tau, log=False).slope.units == "s/m"
    with pytest.warns(xt.DataWarning, match="logarithms already"):
        axis_gradients(np.log10(1000 * tau))


def test_positions_are_read_in_their_units_and_axes():
    tau = cohort(slopes=(3, 1, 0))
    expected = axis_gradients(tau).slope
    mm = tau.assign_coords({a: (1000 * tau[a]).assign_attrs(units="mm") for a in "xyz"})
    assert_allclose(axis_gradients(in_system(mm, "MNI152Lin")).slope, expected, rtol=1e-5)
    turned = in_system(tau.assign_coords(x=tau.y.variable, y=-tau.x.variable), "CTF")
    with pytest.warns(xt.DataWarning, match="other places in each subject"):
        assert_allclose(axis_gradients(turned).slope, expected, rtol=1e-5)


def test_what_lacks_a_value_or_a_position_is_left_out():
    tau = cohort()
    holed = tau.where(tau.electrode != 0).assign_coords(x=tau.x.where(tau.electrode != 1))
    holed = holed.assign_coords({a: holed[a].where(tau.electrode != 2, 0).variable for a in "xyz"})
    found = axis_gradients(holed)
    assert_allclose(found.slope, axis_gradients(tau[3:]).slope, rtol=1e-5)
    assert (found.n_electrodes == N - 3).all()


def test_an_axis_without_extent_is_flagged_and_not_counted():
    found = axis_gradients(cohort().assign_coords(z=0.01))
    assert found.status.values.tolist() == [0, 0, xt.Status.RANK_DEFICIENT]
    assert_allclose(found.p_value[0], 2 * found.uncorrected_p_value[0])


@pytest.mark.slow
def test_other_dims_are_carried_lazily_and_saved(tmp_path):
    tau = cohort()
    both = xr.concat([tau, tau**2], "band").assign_coords(band=["low", "high"]).T
    lazy = axis_gradients(both.chunk(band=1, electrode=50))
    assert lazy.slope.chunks
    assert_allclose(lazy.slope.sel(band="high"), 2 * axis_gradients(tau).slope, rtol=1e-5)
    xt.save(lazy, tmp_path / "gradients.zarr")
    xr.testing.assert_allclose(xt.open(tmp_path / "gradients.zarr"), axis_gradients(both))


def mixed(tau):
    systems = np.where(tau.subject == "0", "ScanRAS", "MNI305")
    return in_system(tau, "mixed").assign_coords(coordinate_system=("electrode", systems))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda tau: tau.to_dataset(), "Dataset"),
        (lambda tau: tau.drop_vars("z"), "'x', 'y' and 'z' are needed"),
        (lambda tau: tau.drop_vars("subject"), "no dim or coordinate 'subject'"),
        (lambda tau: tau.assign_coords(subject="one"), "at least two"),
        (lambda tau: tau.assign_coords(x=1000 * tau.x), "millimetres"),
        (lambda tau: tau - 0.04, "no logarithm"),
        (lambda tau: tau * np.nan, "both a value and a position"),
        (mixed, "several coordinate systems"),
    ],
)
def test_bad_input_is_refused(spoil, message):
    with pytest.raises(xt.InputError, match=message):
        axis_gradients(spoil(cohort()))
