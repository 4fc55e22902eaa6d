"""Every release opens, and works with, the stores that earlier ones wrote.

If a test here fails, users' files have stopped working: mend the code, and leave the stores alone.
"""

import json
import re
import zipfile
from functools import cache

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.format.examples import EXAMPLES, LATER_STEPS
from tests.format.kept import FORMAT, HERE, describe, folder_of
from tests.format.make_stores import add_missing, keep

pytestmark = pytest.mark.slow

ARCHIVES = sorted(HERE.glob("format*/*/*.zip"))
PLACES = sorted({archive.parent for archive in ARCHIVES})

FIGURES = {
    "tci.cross_context": lambda cc: cc.sel(electrode="A1").tci.plot(),
    "tci.fit": lambda fit: xt.plot.tci_fit(fit.sel(electrode="A1")),
    "tci.efficient": lambda fit: xt.plot.tci_fit(fit.sel(electrode="A1")),
    "trf.ridge": lambda model: xt.plot.trf_alpha(model.sel(electrode="A1")),
    "trf.boost": lambda model: xt.plot.trf_kernel(model.sel(electrode="A1")),
    "timescale.estimate": lambda fit: xt.plot.timescale_fit(fit.sel(electrode="A1")),
    "timescale.likelihood": lambda fit: xt.plot.timescale_fit(fit.sel(electrode="A1")),
    "timescale.compare": xt.plot.timescale_fit,
    "timescale.knee": lambda fit: xt.plot.timescale_fit(fit.sel(electrode="A1")),
    "timescale.responsive": lambda found: xt.plot.timescale_response(found.sel(electrode="A1")),
    "tf.power": lambda power: xt.plot.tf_map(power.sel(electrode="A1")),
}


def each(paths):
    return pytest.mark.parametrize("kept", paths, ids=lambda p: p.relative_to(HERE).as_posix())


def unpacked(archive, folder):
    with zipfile.ZipFile(archive) as zipped:
        zipped.extractall(folder)
    (store,) = folder.iterdir()
    return store


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    @cache
    def open_kept(archive):
        return xt.open(unpacked(archive, tmp_path_factory.mktemp("kept")))

    return open_kept


@pytest.fixture(scope="module")
def loaded(opened):
    return cache(lambda place: opened(place / "zarr3.zip").compute())


@each(ARCHIVES)
def test_a_store_opens_as_what_was_saved(kept, opened):
    record = json.loads((kept.parent / "record.json").read_text())
    assert describe(opened(kept).compute()) == record


@each([place for place in PLACES if place.name in LATER_STEPS])
def test_an_analysis_goes_on_from_stored_results(kept, loaded):
    again = LATER_STEPS[kept.name](lambda name: loaded(kept.parent / name))
    stored = loaded(kept)
    if isinstance(stored, xr.Dataset):
        again = again[list(stored)]
    if kept.name == "timescale.knee":
        # This knee reads 32 ms for a true 20, which was not flagged when the store was written.
        status = stored.status.where(stored.electrode != "A1", xt.Status.UNRESOLVED)
        stored = stored.assign(status=status)
    xr.testing.assert_allclose(again, stored, rtol=1e-4, atol=1e-6)


@each([archive for archive in ARCHIVES if archive.parent.name == "trf.ridge"])
def test_a_lazy_model_predicts_by_its_stored_kernel(kept, opened, loaded):
    model, stimulus = opened(kept), loaded(kept.parent.parent / "stimulus")
    delayed = [stimulus.shift(time=n, fill_value=0) for n in range(model.sizes["lag"])]
    expected = xr.dot(xr.concat(delayed, model.lag), model.kernel, dim=["feature", "lag"])
    found = model.trf.predict(stimulus).transpose(*expected.dims)
    np.testing.assert_allclose(found, expected + model.intercept, atol=1e-5)


@each([place for place in PLACES if place.name in FIGURES])
def test_a_stored_result_plots(kept, opened):
    figure = FIGURES[kept.name](opened(kept / "zarr3.zip"))
    assert any(ax.has_data() for ax in figure.axes)


@each(ARCHIVES)
def test_a_stored_result_has_a_summary(kept, opened, loaded):
    table = xt.summary(opened(kept))
    assert table.size
    assert not any("_" in name for name in table.columns)
    pd.testing.assert_frame_equal(table, xt.summary(loaded(kept.parent)))
    if "status" in table:
        assert set(table["status"]) <= {status.name.lower() for status in xt.Status}


def test_a_stored_test_gives_its_table(loaded):
    table = xt.stats.cluster_table(loaded(folder_of(1) / "stats.tfce_test"))
    assert table[["lag_start", "lag_stop"]].values.tolist() == [[0.04, 0.06]]


def test_stored_status_numbers_keep_their_meaning(loaded):
    status = loaded(folder_of(1) / "tci.fit").status
    stored = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    assert stored == {number: xt.Status(number).name.lower() for number in stored}
    assert status.sel(electrode="flat") == xt.Status.FLAT


@each([archive for archive in ARCHIVES if archive.parent.name == "tci.fit"])
def test_plain_xarray_reads_a_store(kept, tmp_path, loaded):
    engine = "netcdf4" if kept.stem == "netcdf" else "zarr"
    plain = xr.load_dataset(unpacked(kept, tmp_path), engine=engine, decode_timedelta=False)
    assert plain.electrode.values.tolist() == ["A1", "Hipp\u203210", "flat"]
    np.testing.assert_array_equal(plain.width, loaded(kept.parent).width)
    assert json.loads(plain.attrs["parameters"])["n_null"] == 5


def newer_layout(attrs):
    attrs["xtimescale_layout"] = json.dumps({"format": FORMAT + 1, "coords": {"of": "a new kind"}})


def newer_result(attrs):
    attrs["xtimescale_format"] = FORMAT + 1


@pytest.mark.parametrize("change", [newer_layout, newer_result])
@pytest.mark.parametrize("container", ["zarr3", "zarr2", "netcdf"])
def test_a_newer_format_is_refused(container, change, tmp_path):
    store = unpacked(folder_of(1) / "tci.fit" / f"{container}.zip", tmp_path)
    change(attrs := {})
    if container == "netcdf":
        with netCDF4.Dataset(store, "a") as file:
            file.setncatts(attrs)
    else:
        file = store / ("zarr.json" if container == "zarr3" else ".zmetadata")
        root = json.loads(file.read_text())
        (root["attributes"] if container == "zarr3" else root["metadata"][".zattrs"]).update(attrs)
        file.write_text(json.dumps(root))
        if container == "zarr2":
            (store / ".zattrs").write_text(json.dumps(root["metadata"][".zattrs"]))
    message = f"{store.name} has xtimescale_format {FORMAT + 1}.* up to {FORMAT}.* upgrade"
    with pytest.raises(xt.InputError, match=message):
        xt.open(store)


def test_every_example_is_kept_in_the_current_format():
    kept = {place.name for place in PLACES if place.parent == folder_of(FORMAT)}
    assert kept >= set(EXAMPLES), "Run: python -m tests.format.make_stores"
    assert all((place / "zarr3.zip").exists() for place in HERE.glob("format*/*"))


def test_the_manual_names_every_stored_variable():
    manual = set(re.findall(r"`(\w+)`", (HERE.parents[1] / "docs/format.md").read_text("utf-8")))
    for place in PLACES:
        record = json.loads((place / "record.json").read_text())
        if record["type"] == "Dataset" and "method" in record["attrs"]:
            names = set(record["variables"]) - set(record["coords"])
            if place.name == "join_measures":
                names = {re.sub("^(tci|trf|timescale|tf)_", "", name) for name in names}
            assert names <= manual, place.name


def test_the_script_never_overwrites(tmp_path):
    first, second = xr.DataArray([1.0], dims="x"), xr.DataArray([2.0], dims="x")
    assert add_missing(tmp_path, {"a": lambda _: first}) == ["a"]
    before = (tmp_path / "a/zarr3.zip").read_bytes()
    assert add_missing(tmp_path, {"a": lambda _: second, "b": lambda get: get("a")}) == ["b"]
    with pytest.raises(FileExistsError, match="another name"):
        keep(second, tmp_path / "a")
    assert (tmp_path / "a/zarr3.zip").read_bytes() == before
