import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.trf.selectivity.populations import population
from xtimescale.trf import (
    discriminant_components,
    logistic_fit,
    noise_corrected,
    principal_components,
    unique_variance,
    width_groups,
)

pytestmark = pytest.mark.slow


def width(response):
    octaves = response.isel(trial=0, time=0, drop=True).clip(-3, 3)
    return (0.2 * 2**octaves).assign_attrs(units="s")


def three_models(response):
    return response[:, :3, 0].rename(trial="model").assign_coords(model=["a", "b", "combined"])


CALLS = {
    "principal": lambda r: principal_components(r, groups="band"),
    "discriminant": lambda r: discriminant_components(r, "category", groups="band"),
    "corrected": lambda r: noise_corrected(r, r[0].drop_vars("repetition") ** 3),
    "unique": lambda r: unique_variance(three_models(r)).to_dataset(promote_attrs=True),
    "groups": lambda r: width_groups(width(r)).to_dataset(promote_attrs=True),
    "logistic": lambda r: logistic_fit(1 / (1 + (0.2 / width(r)) ** 4), width(r)),
}
each = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@pytest.fixture
def repeated():
    response = population().expand_dims(repetition=[1, 2])
    return response + np.random.default_rng(1).normal(size=response.shape)


@each
def test_lazy_equals_eager_on_worker_processes(call, repeated, client, no_compute):
    before = repeated.copy(deep=True)
    chunked = repeated.copy(data=repeated.chunk(time=20, electrode=11, repetition=1).data)
    with no_compute():
        lazy = call(chunked)
    assert all(variable.chunks is not None for variable in lazy.values())
    xr.testing.assert_identical(lazy.compute(), call(repeated))
    xr.testing.assert_identical(repeated, before)


@each
def test_results_are_described_and_survive_files(call, repeated, tmp_path):
    result = call(repeated)
    assert result.attrs["method"].startswith("trf.")
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in result.values())
    result.to_netcdf(tmp_path / "plain.nc")
    result.to_zarr(tmp_path / "plain.zarr", consolidated=False)
    xt.save(result, tmp_path / "result.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "result.zarr").compute(), result)


@each
def test_stacked_electrodes_keep_their_labels(call, repeated, tmp_path):
    contacts = repeated.assign_coords(contact=("electrode", np.arange(21) // 3))
    stacked = contacts.assign_coords(subject=contacts.band).drop_vars("electrode")
    result = call(stacked.set_index(electrode=["subject", "contact"]))
    result.to_netcdf(tmp_path / "plain.nc")
    assert ("contact" in result.coords) == ("electrode" in result.dims)
    for name, variable in call(repeated).items():
        np.testing.assert_array_equal(result[name], variable)
