import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale.io.tidy import joined, tidy, write_tidy


@pytest.fixture
def fit():
    def each(values, **attrs):
        return ("electrode", values, attrs)

    variables = {
        "included": each([True, False]),
        "status": each([0, 7]),
        "curve": (("electrode", "lag"), np.ones((2, 3))),
        "center": each([1 / 3, np.nan], units="s"),
        "width_low": each([0.05, 0.9], units="s"),
        "width": each([0.1, 1.0], units="s", long_name="integration width"),
    }
    coords = {
        "electrode": ["=A1", "G:2"],
        "mne_channel": each(['{"kind": 1}', ""]),
        "region": each(["[left] STG", ""]),
        "contact": each([1, 2]),
    }
    return xr.Dataset(variables, coords)


def test_a_table_of_subjects_and_its_sidecar(fit, tmp_path):
    table = xt.to_table(xt.join_subjects({"01": fit, "02": fit}).chunk(), tmp_path / "w.tsv")
    assert table["electrode"].tolist() == ["=A1", "G:2"] * 2
    assert (tmp_path / "w.tsv").read_text().splitlines()[:3] == [
        "subject\telectrode\twidth\twidth_low\tcenter\tstatus\tincluded\tcontact\tregion",
        "01\t'=A1\t0.1\t0.05\t0.3333333333333333\tok\tTrue\t1\t[left] STG",
        "01\tG:2\t1.0\t0.9\tn/a\twidth_at_edge\tFalse\t2\tn/a",
    ]
    assert pd.read_csv(tmp_path / "w.tsv", sep="\t")["included"].dtype == bool
    columns = json.loads((tmp_path / "w.json").read_text())
    assert list(columns) == table.columns.tolist()
    assert columns["width"] == {"LongName": "integration width", "Units": "s"}
    assert list(columns["status"]["Levels"]) == ["ok", "width_at_edge"]


@pytest.mark.slow
def test_a_reopened_fit_gives_the_same_table(response, design, tmp_path):
    fit = response.tci.estimate(design, lags=(0, 1), n_null=0, widths=[0.05, 0.1, 0.2])
    xt.save(fit, tmp_path / "fit.zarr")
    pd.testing.assert_frame_equal(xt.to_table(xt.open(tmp_path / "fit.zarr")), xt.to_table(fit))


def test_rows_follow_every_dim_of_the_status():
    values = xr.DataArray(
        [[1.0, 2.0], [3.0, 4.0]], {"electrode": ["a", "b"]}, ["half", "electrode"]
    )
    result = xr.Dataset({"r": values, "status": (0 * values.T).where(values != 2)})
    table = xt.to_table(result.assign_coords(wait=("half", pd.to_timedelta([5, 10], "ms"))))
    assert table.fillna("").values.tolist() == [
        ["a", 0, 1.0, "ok", 0.005],
        ["a", 1, 3.0, "ok", 0.01],
        ["b", 0, 2.0, "", 0.005],
        ["b", 1, 4.0, "ok", 0.01],
    ]
    assert xt.to_table(result.isel(half=1, electrode=0)).values.tolist() == [["a", 3.0, "ok"]]


def test_stacked_arrays_and_results_without_a_status():
    values = xr.DataArray([[1.0, 2.0]], {"subject": ["s"], "channel": ["a", "b"]})
    table = xt.to_table(values.stack(electrode=["subject", "channel"]))
    assert table.to_dict("list") == {"subject": ["s", "s"], "channel": ["a", "b"], "value": [1, 2]}
    loose = xr.Dataset({"total": 3.0, "wide": values, "narrow": values[0].drop_vars("subject")})
    assert xt.to_table(loose).columns.tolist() == ["channel", "narrow", "total"]


def test_subjects_whose_columns_differ(fit, tmp_path):
    other = fit.isel(electrode=[0]).drop_vars(["included", "contact"]).assign(tau=0.5)
    table = joined([tidy(other), tidy(fit.assign_coords(subject="02"))])
    write_tidy(table, tmp_path / "w.tsv")
    read = pd.read_csv(tmp_path / "w.tsv", sep="\t", dtype=str, keep_default_na=False)
    assert read.columns[:2].tolist() == ["subject", "electrode"]
    assert read[["subject", "included", "contact", "tau"]].values.tolist() == [
        ["n/a", "n/a", "n/a", "0.5"],
        ["02", "True", "1", "n/a"],
        ["02", "False", "2", "n/a"],
    ]
    assert list(table.columns["status"]["Levels"]) == ["ok", "width_at_edge"]
    numbered = joined([tidy(fit), tidy(fit.assign(included=fit["contact"]))]).frame
    assert list(map(str, numbered["included"])) == ["True", "False", "1", "2"]
    with pytest.raises(xt.InputError, match="units 'ms', 's'"):
        joined([tidy(fit), tidy(fit.assign(width=fit["width"].assign_attrs(units="ms")))])


def test_bad_input_writes_nothing(fit, tmp_path):
    (tmp_path / "w.json").write_text("mine")
    with pytest.raises(xt.InputError, match="overwrite=True"):
        xt.to_table(fit, tmp_path / "w.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["w.json"]
    xt.to_table(fit, tmp_path / "w.csv", overwrite=True)
    assert pd.read_csv(tmp_path / "w.csv")["width"].tolist() == [0.1, 1.0]
    with pytest.raises(xt.InputError, match=r"xt\.open"):
        xt.to_table("fit.zarr")
    with pytest.raises(xt.InputError, match="no variables"):
        xt.to_table(xr.Dataset())
