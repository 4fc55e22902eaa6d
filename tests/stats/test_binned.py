from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xtimescale import InputError, Status
from xtimescale.stats import binned_summary, bootstrap

EDGES = [0, 10, 20, 30]
summary = partial(binned_summary, value="width", along="distance", bins=EDGES, n_resamples=300)


def table():
    rng = np.random.default_rng(0)
    distance = rng.uniform(0, 30, 80)
    return pd.DataFrame(
        {
            "subject": rng.choice(list("abcdefgh"), 80),
            "side": rng.choice(["left", "right"], 80),
            "distance": distance,
            "width": 0.05 * 2 ** (distance / 15 + rng.normal(0, 0.4, 80)),
        }
    )


def dataset():
    return xr.Dataset({name: ("electrode", column.to_numpy()) for name, column in table().items()})


@pytest.mark.parametrize(
    ("value", "medians"), [("winwidth", [74, 136, 274]), ("wincenter", [68, 115, 197])]
)
def test_the_papers_medians(shared, value, medians):
    paper = pd.read_excel(shared("data/tci-paper/electrodes.xlsx"))
    found = binned_summary(paper, value, "distPAC", bins=EDGES, subject="subjid")
    assert (1e3 * found.estimate).round().values.tolist() == medians
    assert found.n_electrodes.sum() == 154
    assert found.n_left_out == 28


def test_the_papers_share_of_discarded_samples(shared):
    paper = pd.read_excel(shared("data/tci-paper/electrodes.xlsx"))
    found = binned_summary(paper, "winwidth", "distPAC", bins=EDGES, by="hemi", subject="subjid")
    assert found.discarded.sel(hemi="rh", bin=3) == found.discarded.max()
    assert_allclose(found.discarded.max(), 0.04, atol=0.005)


def test_cells_equal_a_groupby():
    rows = table()
    found = summary(rows, by="side")
    cells = rows.groupby(["side", rows.distance // 10])
    assert found.estimate.dims == ("side", "bin")
    assert_allclose(found.estimate.values.ravel(), cells.width.median())
    assert_allclose(found.position.values.ravel(), cells.distance.mean())
    assert_allclose(found.n_subjects.values.ravel(), cells.subject.nunique())
    assert ((found.estimate_low < found.estimate) & (found.estimate < found.estimate_high)).all()


def test_one_bin_is_the_bootstrap():
    data = dataset().set_coords("subject").sortby("width")
    expected = bootstrap(data.width, n_resamples=300)
    found = summary(data, bins=[0, 30]).squeeze(drop=True)
    xr.testing.assert_equal(found[list(expected)], expected)


def test_a_bin_of_two_subjects_is_often_empty_and_of_one_has_no_interval():
    rows = pd.DataFrame({"subject": range(10), "distance": [5] * 7 + [15, 15, 25], "width": 1})
    found = summary(rows, bins=[*EDGES, 40], n_resamples=20_000)
    assert_allclose(found.discarded[1], 0.8**10, atol=0.01)
    assert found.status.values.tolist() == [0, 0, Status.TOO_FEW_VALUES, Status.NO_DATA]
    assert_allclose(found.estimate, [1, 1, 1, np.nan])
    assert_allclose(found.estimate_low, [1, 1, np.nan, np.nan])


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64"])
def test_edges_and_what_is_left_out(dtype):
    distance = pd.array([0.6, 0.7, 0.9, 1.1, 1.2, None, 0.8, 0.8], dtype)
    rows = pd.DataFrame({"distance": distance, "width": [*range(7), None], "side": 2.0})
    rows.loc[6, "side"] = None
    found = summary(rows, bins=[0.7, 0.9, 1.1], by="side", subject=None).sel(side=2)
    assert found.estimate.values.tolist() == [1, 2.5]
    assert found.n_left_out == 4


def test_the_form_and_order_of_the_rows_do_not_matter():
    expected = summary(table(), by="side")
    rows = table().sample(frac=1, random_state=0)
    padded = rows.assign(electrode=rows.groupby("subject").cumcount())
    padded = padded.set_index(["subject", "electrode"])
    for data in (rows, rows.astype({"side": "category"}), padded, padded.to_xarray(), dataset()):
        xr.testing.assert_identical(summary(data, by="side"), expected)


def test_other_dims_are_carried_lazily_and_save(no_compute, tmp_path):
    data = dataset()
    data["width"] = (data.width * xr.DataArray([1, 2], {"band": ["x", "y"]})).assign_attrs(
        units="s"
    )
    lazy = data.assign(data[["width", "distance"]].chunk(electrode=7, band=1))
    with no_compute():
        found = summary(lazy, by="side")
    assert found.estimate_low.chunks is not None
    assert found.estimate_low.units == "s"
    found.to_zarr(tmp_path / "b.zarr", consolidated=False)
    found.to_netcdf(tmp_path / "b.nc")
    xr.testing.assert_identical(found.compute(), summary(data, by="side"))
    assert_allclose(found.estimate_low.sel(band="y"), 2 * summary(table(), by="side").estimate_low)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 3}, "rising edges"),
        ({"bins": [0, 20, 10]}, "rising edges"),
        ({"value": "widht"}, "no columns or variables named 'widht'"),
        ({"along": "side"}, "real numbers are needed"),
        ({"by": "status"}, "needs the name 'status'"),
        ({"by": "empty"}, "missing for every electrode"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        summary(table().assign(status=1, empty=None), **options)


def test_spaces_around_labels_make_no_new_subjects_or_groups():
    clean, spaces = table(), np.tile(["", " "], 40)
    padded = clean.assign(subject=clean["subject"] + spaces, side=clean["side"] + spaces)
    xr.testing.assert_equal(summary(padded, by="side"), summary(clean, by="side"))


def test_empty_text_is_a_missing_label():
    rows = table()
    rows.loc[:2, "side"] = ""
    found = summary(rows, by="side")
    assert found["side"].values.tolist() == ["left", "right"]
    assert found["n_left_out"] == 3
    rows.loc[:2, "subject"] = ""
    with pytest.raises(InputError, match="missing for 3 of 80"):
        summary(rows)
