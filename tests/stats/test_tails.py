import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from xtimescale import InputError
from xtimescale.stats import gaussian_p_value, permutation_p_value

BOTH = pytest.mark.parametrize("p_value", [gaussian_p_value, permutation_p_value])


def sample():
    rng = np.random.default_rng(0)
    coords = {"electrode": ["A1", "A'2", "b", "c", "d"], "lag": [0.0, 0.1, 0.2]}
    observed = xr.DataArray(2 * rng.normal(size=(5, 3)), coords)
    null = xr.DataArray(rng.normal(size=(3, 40, 5)), coords, ("lag", "permutation", "electrode"))
    return observed, null.where(rng.random(null.shape) > 0.1)


def one(p_value, observed, null, **options):
    return p_value(xr.DataArray(observed), xr.DataArray(null, dims="permutation"), **options).item()


@pytest.mark.parametrize("tail", ["greater", "less", "two"])
def test_each_value_meets_its_own_null_whatever_the_order(tail):
    observed, null = sample()
    shuffled = null.isel(electrode=[3, 0, 4, 1, 2], lag=[2, 0, 1])
    fitted = gaussian_p_value(observed, shuffled, tail=tail)
    counted = permutation_p_value(observed, shuffled, tail=tail)
    assert fitted.dims == counted.dims == observed.dims
    for i, j in np.ndindex(observed.shape):
        x, own = observed.values[i, j], null[j, :, i].dropna("permutation").values
        normal = stats.norm(own.mean(), own.std(ddof=1))
        counts = np.array([1 + sum(own >= x), 1 + sum(own <= x)]) / (1 + len(own))
        for found, (above, below) in [(fitted, (normal.sf(x), normal.cdf(x))), (counted, counts)]:
            expected = {"greater": above, "less": below, "two": min(1, 2 * min(above, below))}
            assert_allclose(found[i, j], expected[tail])


def test_far_tails_keep_their_digits_in_float32():
    null = np.float32([-1, 0, 1])
    assert_allclose(one(gaussian_p_value, np.float32(30), null), stats.norm.sf(30))
    assert_allclose(one(gaussian_p_value, np.float32(-30), null, tail="less"), stats.norm.sf(30))


@pytest.mark.parametrize("null", [[1.0], [0.1] * 7, [0.0, 0.0], [np.nan] * 3, [0, 1, np.inf]])
def test_a_null_without_a_spread_has_no_gaussian(null):
    assert np.isnan(one(gaussian_p_value, 2.0, null))


def test_rounding_does_not_break_ties():
    assert one(permutation_p_value, 0.1 + 0.2, [0.3, 0.0, 0.0]) == 0.5
    assert one(permutation_p_value, -0.3, [-0.1 - 0.2, -1, -1]) == 0.5
    assert one(permutation_p_value, 0.7, np.float32([0.7, 0, 0])) == 0.5
    assert one(permutation_p_value, np.inf, [np.inf, 0, 0]) == 0.5
    assert one(permutation_p_value, np.uint8(0), np.uint8([0, 1, 2]), tail="less") == 0.5


@BOTH
def test_units_do_not_matter_and_nan_stays_put(p_value):
    observed, null = sample()
    expected = p_value(observed, null)
    assert_allclose(p_value(1e-15 * observed, 1e-15 * null), expected)
    observed[0, 0] = null[1, :, 1] = expected[0, 0] = expected[1, 1] = np.nan
    assert_array_equal(p_value(observed, null), expected)


@BOTH
def test_one_null_serves_a_large_map(p_value):
    rng = np.random.default_rng(0)
    observed = xr.DataArray(rng.normal(size=(100, 50)), dims=("source", "lag"))
    null = xr.DataArray(rng.normal(size=1000), dims="draw")
    found = p_value(observed, null, dim="draw")
    assert found.chunks is None
    assert_allclose(found[-2:], p_value(observed[-2:], null, dim="draw"))


@BOTH
@pytest.mark.parametrize("lazy", ["observed", "null"])
def test_lazy_results_equal_eager_ones_and_save(p_value, lazy, no_compute, tmp_path):
    given = dict(zip(["observed", "null"], sample(), strict=True))
    expected = p_value(**given)
    chunks = {"electrode": (1, 3, 1), "lag": 2, "permutation": 7}
    given[lazy] = given[lazy].chunk({dim: chunks[dim] for dim in given[lazy].dims})
    with no_compute():
        found = p_value(**given)
    assert found.chunks is not None
    found.to_zarr(tmp_path / "p.zarr", consolidated=False)
    xr.testing.assert_identical(found.compute(), expected)


@BOTH
def test_what_does_not_match_is_refused(p_value):
    observed, null = sample()
    for arguments, options, message in [
        ((observed, null.isel(electrode=[0, 1])), {}, "Only in the observed statistic: 'b'"),
        ((observed.isel(lag=0), null), {}, "'lag', which the observed statistic lacks"),
        ((null, null), {}, "only the null may have"),
        ((observed, null), {"dim": "draw"}, "no dim 'draw'"),
        ((observed, null), {"tail": "upper"}, "'greater', 'less', 'two'"),
    ]:
        with pytest.raises(InputError, match=message):
            p_value(*arguments, **options)
