import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from xtimescale import InputError
from xtimescale.stats import bonferroni, fdr, fisher_z, inverse_fisher_z

ALL = pytest.mark.parametrize("function", [fdr, bonferroni, fisher_z, inverse_fisher_z])


def p_values():
    rng = np.random.default_rng(0)
    values = (rng.random((6, 3, 8)) ** 4).round(3)  # With ties and zeros.
    values[rng.random(values.shape) < 0.2] = values[:, 1] = np.nan
    coords = {"electrode": list("abcdef"), "band": [1, 2, 3], "lag": np.arange(8) / 100}
    return xr.DataArray(values, coords, name="p_value")


@pytest.mark.parametrize("dim", ["electrode", ["lag", "electrode"], None])
@pytest.mark.parametrize("method", ["bh", "by", "bonferroni"])
def test_each_family_is_adjusted_without_its_nan(dim, method):
    p = p_values()
    found = bonferroni(p, dim=dim) if method == "bonferroni" else fdr(p, dim=dim, method=method)
    assert (found.dims, found.name) == (p.dims, p.name)
    dims = np.atleast_1d(dim or p.dims).tolist()
    size = np.prod([p.sizes[name] for name in dims])
    families = (a.transpose(..., *dims).values.reshape(-1, size) for a in (p, found))
    for family, adjusted in zip(*families, strict=True):
        expected, tested = family.copy(), ~np.isnan(family)
        if method == "bonferroni":
            expected = np.minimum(1, family * tested.sum())
        elif tested.any():
            expected[tested] = false_discovery_control(family[tested], method=method)
        assert_allclose(adjusted, expected)


def test_a_single_test_is_left_as_it_is():
    assert fdr(xr.DataArray(0.03)) == bonferroni(xr.DataArray(0.03)) == 0.03


@pytest.mark.parametrize("adjust", [fdr, bonferroni])
def test_what_is_no_p_value_is_refused(adjust):
    p = p_values()
    for data, dim, message in [
        (p + 1, None, "from 0 to 1"),
        (p - 1, None, "from 0 to 1"),
        (p < 0.05, None, "True and False"),
        (p.to_dataset(), None, "is a Dataset"),
        (p, "lags", "no dim 'lags'"),
        (p, [], "dim is empty"),
    ]:
        with pytest.raises(InputError, match=message):
            adjust(data, dim=dim)


def test_fisher_z_follows_its_formula_and_inverts():
    r = (1.9 * p_values() - 0.95).astype(np.float32)
    z = fisher_z(r)
    assert z.dtype == inverse_fisher_z(z).dtype == np.float32
    assert_allclose(z, np.log((1 + r) / (1 - r)) / 2, atol=1e-6)
    assert_allclose(inverse_fisher_z(z), r, atol=1e-6)


def test_perfect_correlations_are_infinite_and_greater_ones_refused():
    assert fisher_z(xr.DataArray([-1, 1 + 1e-7])).values.tolist() == [-np.inf, np.inf]
    with pytest.raises(InputError, match=r"include 1\.02"):
        fisher_z(xr.DataArray([0.5, 1.02]))


@ALL
def test_lazy_results_equal_eager_ones_and_save(function, no_compute, tmp_path):
    p = p_values()
    options = {"dim": "lag"} if function in (fdr, bonferroni) else {}
    with no_compute():
        found = function(p.chunk(electrode=(1, 4, 1), lag=3), **options)
    assert found.chunks is not None
    found.to_zarr(tmp_path / "p.zarr", consolidated=False)
    xr.testing.assert_identical(found.compute(), function(p, **options))
    xr.testing.assert_identical(p, p_values())


@ALL
def test_a_stacked_input_saves_with_its_labels(function, tmp_path):
    function(p_values().stack(site=["electrode", "band"])).to_netcdf(tmp_path / "p.nc")
    assert xr.load_dataarray(tmp_path / "p.nc").electrode.values.tolist()[2:4] == ["a", "b"]


def test_worker_processes_agree(client):
    p = p_values()
    xr.testing.assert_identical(fdr(p.chunk(band=1), dim="lag").compute(), fdr(p, dim="lag"))
