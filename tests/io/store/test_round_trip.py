import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.testing import assert_identical

import xtimescale as xt


def round_trip(original, path):
    xt.save(original, path, overwrite=True)
    reopened = xt.open(path).compute()
    assert type(reopened) is type(original)
    assert_identical(reopened, original.compute())
    return reopened


def dtypes(dataset):
    return {name: variable.dtype for name, variable in dataset.variables.items()}


def test_a_result_keeps_its_labels_dtypes_and_order(result, folder, suffix):
    result = result[["status", "kernel"]]
    reopened = round_trip(result, f"{folder}/result{suffix}")
    assert dtypes(reopened) == dtypes(result)
    assert list(reopened.data_vars) == ["status", "kernel"]
    assert reopened.status.flag_values.dtype == np.int8


@pytest.mark.parametrize("name", [None, "kernel", "lag", "a/b", "", 3, ("a", 1)])
def test_an_array_keeps_its_name(result, path, name):
    array = result.kernel.copy()
    array.name = name
    round_trip(array, path)


VALUES = {
    "flag": np.array([True, False, True]),
    "big": np.array([2**63 - 1, -(2**63) + 2, 2**53 + 1]),
    "byte": np.array([0, 255, 1], np.uint8),
    "half": np.array([0.1, np.nan, 3], np.float16),
    "single": np.array([np.inf, np.nan, 9.96921e36], np.float32),
    "zeros": np.zeros(3),
    "complex": np.array([1 + 2j, complex(1, np.nan), complex(np.inf, -3)]),
    "complex64": np.array([1 + 2j, 0, 0.1j], np.complex64),
    "when": np.array(["2020-01-01T00:00:00.000000001", "NaT", "1960"], "M8[ns]"),
    "day": np.array(["2020-01-01", "NaT", "2021-03-04"], "M8[s]"),
    "span": np.array([1, "NaT", -(2**53) - 1], "m8[ns]"),
    "coarse": np.array([1, "NaT", 3], "m8[ms]"),
    "text": np.array(["", "01", "NA"]),
    "blank": np.array(["", "", ""]),
    "bytes": np.array([b"a", b"\xff\x00b", b""]),
    "objects": np.array(["a", "bb", ""], object),
    "mixed": np.array(["1", 1, None], object),
    "gaps": np.array(["a", np.nan, ""], object),
}


@pytest.mark.parametrize(
    "shape",
    [
        "eager",
        "scalar",
        "empty",
        "coords",
        *(pytest.param(shape, marks=pytest.mark.slow) for shape in ("lazy", "lazy scalar")),
    ],
)
def test_every_dtype_is_lossless(path, shape):
    original = xr.Dataset({name: ("x", values) for name, values in VALUES.items()})
    original = {
        "eager": original,
        "lazy": original.chunk(x=(1, 2)),
        "scalar": original.isel(x=0),
        "lazy scalar": original.chunk().isel(x=0),
        "empty": original.isel(x=[]).chunk(),
        "coords": original.set_coords(list(VALUES)),
    }[shape]
    round_trip(original, path)
    reopened = xt.open(path, chunks=None)
    for name, variable in original.variables.items():
        if variable.dtype.kind in "SU":
            assert reopened[name].dtype.kind == variable.dtype.kind
        else:
            assert reopened[name].dtype == variable.dtype
        if variable.dtype.kind == "c":
            np.testing.assert_array_equal(reopened[name].real, variable.real)
            np.testing.assert_array_equal(reopened[name].imag, variable.imag)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["b", "a"]),
        pd.Index(["b", None]),
        pd.Index([1, None], dtype="Int64"),
        pd.CategoricalIndex(["b", "a"], categories=["c", "b", "a"], ordered=True),
        pd.interval_range(0.0, 2.0),
        pd.to_timedelta([0, 10], "ms"),
        pd.date_range("2020", periods=2, tz="UTC"),
        np.array(["a\0b", "a"]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_indexes_of_any_type(path, labels):
    round_trip(xr.DataArray([1.0, 2.0], {"x": labels}, "x"), path)


def test_an_index_of_numpys_variable_width_text(path):
    original = xr.DataArray([1.0, 2.0], {"x": np.array(["b", "a"], np.dtypes.StringDType())}, "x")
    xt.save(original, path)
    reopened = xt.open(path).compute()
    # To xarray of 2025, an array with such labels is not even identical to its own copy.
    assert reopened.to_dict() == original.to_dict()
    assert reopened.x.dtype == original.x.dtype
    assert reopened.sel(x="a") == 2


def test_unusual_structure(path):
    round_trip(xr.Dataset(attrs={"a": 1}), path)
    original = xr.Dataset(
        {"r value": (("x", "ri"), np.arange(4, dtype=">f8").reshape(2, 2))},
        {"x": [5, 6], "brain area": ("x", ["a", "b"]), "unused": [1, 2, 3]},
    )
    reopened = round_trip(original.set_xindex("brain area").drop_indexes("x"), path)
    assert set(reopened.xindexes) == {"brain area", "unused"}


ATTRS = {
    "none": None,
    "yes": True,
    "count": 3,
    "huge": 2**70,
    "rate": 0.1,
    "infinite": float("inf"),
    "single": np.float32(0.1),
    "numpy_bool": np.False_,
    "complex": 1 + 2j,
    "looks_like_json": '{"tuple": [1]}',
    "blank": "",
    "nul": "a\0b",
    "bytes": b"\xff",
    "one": [1],
    "nothing": [],
    "names": ["a"],
    "pair": (0, 0.5),
    "nested": {"a": {1: [None, (True,)]}, "float": "nan"},
    "vector": np.array([1.5]),
    "matrix": np.array([[1, np.nan]], np.float32),
    "mask": np.array([True, False]),
    "labels": np.array(["a", "bb"]),
    "day": np.datetime64("2020-01-01"),
    "recorded": datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC),
    "file": Path("a/b.edf"),
    "a/b": 1,
    "_private": 1,
    "NAME": "x",
    7: "seven",
}


def test_attributes_keep_their_types(path):
    original = xr.Dataset({"a": ("x", [1.0], ATTRS)}, {"x": ("x", [0], ATTRS)}, ATTRS)
    reopened = round_trip(original, path)
    for attrs in (reopened.attrs, reopened.a.attrs, reopened.x.attrs):
        assert {key: repr(attrs[key]) for key in attrs} == {key: repr(ATTRS[key]) for key in ATTRS}


@pytest.mark.parametrize(
    "attrs",
    [
        {"scale_factor": 10.0, "add_offset": 1.0},
        {"_FillValue": 1, "missing_value": 2},
        {"units": "seconds since stimulus onset"},
        {"units": "seconds"},
        {"dtype": "bool", "coordinates": "MNI", "xtimescale_layout": "mine"},
    ],
)
def test_attributes_never_act_on_values(path, attrs):
    variables = {"a": ("x", [1, 2], attrs), "b": ("x", np.array([1, 2], "m8[ms]"), attrs)}
    original = xr.Dataset(variables, attrs=attrs)
    assert dtypes(round_trip(original, path)) == dtypes(original)


def test_a_stacked_index_is_restored(path):
    unstacked = xr.DataArray(
        np.arange(6.0).reshape(2, 3),
        {"subject": [2, 1], "channel": ("channel", ["G2", "G10", "A"], {"long_name": "contact"})},
        ("subject", "channel"),
    )
    stacked = unstacked.stack(site=["subject", "channel"])
    stacked.site.attrs["bipolar"] = False
    reopened = round_trip(stacked, path)
    assert reopened.sel(site=(1, "G10")) == 4
    assert_identical(reopened.unstack(), stacked.unstack())
    round_trip(stacked.isel(site=1), path)


def test_stale_encoding_is_ignored(tmp_path, path):
    source = xr.Dataset({"a": ("x", np.arange(6.0))}, {"label": ("x", list("abcdef"))})
    packing = {"dtype": "int8", "scale_factor": 0.5, "_FillValue": -1, "chunks": (4,)}
    source.to_zarr(tmp_path / "in.zarr", zarr_format=2, encoding={"a": packing})
    derived = xr.open_zarr(tmp_path / "in.zarr").chunk(x=3)
    derived["a"] = derived.a.copy(data=derived.a.data * 1000.123)
    derived["label"] = derived.label.copy(data=[f"longer {i}" for i in range(6)])
    assert derived.a.encoding["scale_factor"] == 0.5
    assert derived.label.encoding["dtype"] == "<U1"
    round_trip(derived, path)


def test_the_input_is_not_modified(result, path):
    result = result.chunk(lag=(3, 10, 7)).assign_attrs(option=None)
    result.kernel.encoding["dtype"] = "int16"
    before = result.copy(deep=True)
    xt.save(result, path)
    assert result.kernel.encoding == {"dtype": "int16"}
    assert result.chunks == before.chunks
    assert dtypes(result) == dtypes(before)
    assert_identical(result, before)


def test_plain_xarray_reads_a_store_and_its_copy_opens(result, path):
    result["silent"] = result.kernel * np.nan
    xt.save(result, path)
    copy = path.with_stem("copy")
    with xr.open_dataset(path) as plain:
        np.testing.assert_array_equal(plain.kernel, result.kernel)
        assert set(plain.coords) == set(result.coords)
        assert plain.subject.values.tolist() == ["", "01", "NA"]
        assert list(plain.status.flag_values) == [0, 1]
        part = plain.drop_vars(["subject", "status"])
        part.to_netcdf(copy) if path.suffix == ".nc" else part.to_zarr(copy, consolidated=False)
    assert_identical(xt.open(copy), result.drop_vars(["subject", "status"]))


@pytest.mark.parametrize(
    ("unsavable", "message"),
    [
        (np.zeros(3), "Dataset or DataArray, not a ndarray"),
        (xr.Dataset(attrs={"f": {"g": len}}), "attribute 'f' of the result.*builtin_function"),
        (xr.Dataset({"a/b": 1}), "named 'a/b'.*rename"),
        (xr.Dataset({"..": 1}), r"named '\.\.'"),
        (xr.Dataset({"a": ("x", [{1}])}), "save 'a'.*set"),
        (xr.Dataset({"a": ("x", np.zeros(1, "i4,i4"))}), "save 'a'.*astype"),
    ],
)
def test_what_cannot_be_stored_is_refused(path, unsavable, message):
    with pytest.raises(xt.InputError, match=message):
        xt.save(unsavable, path)
    assert not list(path.parent.iterdir())
