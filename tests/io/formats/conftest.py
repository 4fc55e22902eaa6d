import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

import xtimescale as xt


@pytest.fixture
def assert_storable(tmp_path):
    """Check that plain xarray and xt.save keep every value and label."""

    def check(data):
        dataset = data.to_dataset(name="values") if isinstance(data, xr.DataArray) else data
        dataset.to_zarr(tmp_path / "plain.zarr", mode="w", consolidated=False)
        dataset.to_netcdf(tmp_path / "plain.nc")
        xt.save(data, tmp_path / "ours.zarr", overwrite=True)
        xr.testing.assert_equal(xr.open_zarr(tmp_path / "plain.zarr", consolidated=False), dataset)
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "plain.nc"), dataset)
        xr.testing.assert_identical(xt.open(tmp_path / "ours.zarr"), data)
        assert str(tmp_path) not in str(data.attrs)

    return check


@pytest.fixture(params=["v5", "v7.3"])
def save_mat(request, tmp_path):
    """Write dicts as structs, object arrays as cells and record arrays as struct arrays."""

    def save(**variables):
        path = tmp_path / "data.mat"
        if request.param == "v5":
            scipy.io.savemat(path, variables)
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                _write(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        return path

    return save


def _write(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            _write(node, field, item)
    elif isinstance(value, str):
        codes = np.array([[ord(letter)] for letter in value], np.uint16)
        node, kind = group.create_dataset(name, data=codes), "char"
    elif (array := np.atleast_2d(value)).dtype.names:
        node, kind = group.create_group(name), "struct"
        for field in array.dtype.names:
            _references(node, field, array[field])
    elif array.dtype == object:
        node, kind = _references(group, name, array), "cell"
    else:
        while array.ndim > 2 and array.shape[-1] == 1:
            array = array[..., 0]
        node, kind = group.create_dataset(name, data=array.T.astype(float)), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _references(group, name, cells):
    pool = group.file.require_group("#refs#")
    node = group.create_dataset(name, cells.T.shape, h5py.ref_dtype)
    for index, item in np.ndenumerate(cells.T):
        node[index] = _write(pool, str(len(pool)), item).ref
    return node
