"""Simulated recordings, and checks that every step must pass."""

import numpy as np
import xarray as xr


def noise(size=3000, rate=100.0, start=0.0, seed=0):
    return xr.DataArray(
        np.random.default_rng(seed).normal(size=(3, size)),
        dims=("electrode", "time"),
        coords={
            "electrode": np.array(["A1", "A'2", "B1"], dtype=object),
            "x": ("electrode", [0.01, 0.02, 0.03]),
            "time": start + np.arange(size) / rate,
        },
        name="voltage",
        attrs={"units": "V"},
    )


def channel(values, rate=1000.0, start=0.0):
    return xr.DataArray(values, coords={"time": start + np.arange(len(values)) / rate})


def check_conventions(step, data, no_compute, folder):
    """Check float32, dim order, laziness under uneven chunks, and plain saving."""
    data = data.astype(np.float32)
    before = data.copy(deep=True)
    eager = step(data)
    xr.testing.assert_identical(data, before)
    assert (eager.dtype, eager.name) == (np.float32, data.name)
    assert step(data.rename(None).chunk()).name is None

    turned = step(data.transpose())
    assert turned.dims[-1] == data.dims[0]
    xr.testing.assert_allclose(turned.transpose(*eager.dims), eager, atol=1e-6)

    size = data.sizes["time"]
    with no_compute():
        lazy = step(data.chunk(electrode=(1, 2), time=(7, size // 3, size - size // 3 - 9, 2)))
    assert lazy.chunks is not None
    assert lazy.dtype == lazy.compute().dtype == np.float32
    assert lazy.attrs == eager.attrs
    lazy.to_zarr(folder / "lazy.zarr", consolidated=False)
    eager.to_netcdf(folder / "eager.nc")
    for saved in (
        xr.load_dataarray(folder / "lazy.zarr", engine="zarr", consolidated=False),
        xr.load_dataarray(folder / "eager.nc"),
    ):
        xr.testing.assert_allclose(saved, eager, atol=1e-6)
