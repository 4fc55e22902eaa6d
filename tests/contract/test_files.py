"""Results survive xarray's own writers, without xt.save."""

import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore

from tests.contract.case import as_dataset, assert_same
from tests.contract.cases import CASES, every_case
from tests.contract.data import LABELS
from tests.contract.layouts import chunked, generator

pytestmark = pytest.mark.slow


def assert_restored(restored, result):
    assert_same(restored, result)
    for name, variable in [(None, result), *result.variables.items()]:
        found = restored.attrs if name is None else restored[name].attrs
        assert found.keys() == variable.attrs.keys(), name
        assert all(np.array_equal(found[key], value) for key, value in variable.attrs.items())


@every_case("files")
def test_netcdf(case, tmp_path):
    result = as_dataset(case.expected)
    options = {"auto_complex": True} if any(v.dtype.kind == "c" for v in result.values()) else {}
    result.to_netcdf(tmp_path / "result.nc", **options)
    assert_restored(xr.load_dataset(tmp_path / "result.nc", **options), result)


@every_case("files")
def test_zarr_of_a_lazy_result_of_stored_input(case, no_compute):
    """The input has uneven chunks, and the encoding of a store that had other ones."""
    rng = generator(case, 3)

    def as_if_stored(item):
        item = chunked(item.copy(), rng, always=[case.channel])
        variables = item.variables if isinstance(item, xr.Dataset) else item.coords.variables
        for variable in (*variables.values(), getattr(item, "variable", xr.Variable((), 0))):
            variable.encoding["chunks"] = variable.shape
        return item

    call, store = case.call.changed(as_if_stored), MemoryStore()
    with no_compute():
        lazy = call.run()
    as_dataset(lazy).to_zarr(store, consolidated=False)
    restored = xr.open_zarr(store, consolidated=False, chunks=None).load()
    assert_restored(restored, as_dataset(case.expected))


@every_case("files", [case for case in CASES if case.channel == "electrode" and not case.on])
def test_stacked_channels_are_saved_with_their_labels(case, tmp_path):
    source = case.source().rename(electrode="contact").expand_dims(subject=["s1"])
    call = case.call.given(self=source.stack(site=("subject", "contact")))
    call = call.changed(lambda item: item.isel(electrode=0, drop=True, missing_dims="ignore"))
    as_dataset(call.run()).to_netcdf(tmp_path / "result.nc", auto_complex=True)
    with xr.open_dataset(tmp_path / "result.nc", auto_complex=True) as restored:
        assert restored["subject"].values.tolist() == ["s1"] * 3
        assert restored["contact"].values.tolist() == LABELS
