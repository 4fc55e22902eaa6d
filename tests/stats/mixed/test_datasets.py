import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.stats.mixed.simulated import electrodes
from xtimescale import DataWarning, InputError, Status
from xtimescale.stats import marginal_means, mixed_model, model_summary, predict

pytestmark = pytest.mark.slow

FORMULA = "acf ~ scale(x) + region + (1 | subject)"
NEW = {"x": [3.0, 9.0], "region": ["hip", "amy"], "subject": ["s01", "s02"]}


@pytest.fixture
def lags():
    table = electrodes(0, 6, 60)
    acf = table[["y"]].to_numpy() + np.random.default_rng(0).normal(size=(60, 7))
    acf[table["subject"] == "s01", 1] = np.nan
    acf[:, 2], acf[:, 3], acf[0, 4] = np.nan, 1, np.inf
    acf[table["region"] == "amy", 5] = np.nan
    coords = {name: ("electrode", table[name].to_numpy()) for name in ("x", "region", "subject")}
    return xr.Dataset({"acf": (("electrode", "lag"), acf)}, {"lag": np.arange(7) / 100, **coords})


def test_one_model_for_each_lag(lags):
    model = mixed_model(FORMULA, lags)
    names = [Status(value).name.lower() for value in model["status"].values]
    assert names == ["ok", "ok", "no_data", "flat", "infinite", "rank_deficient", "ok"]
    assert model["estimate"][2:6].isnull().all()
    assert model["n_groups"].values.ravel()[:3].tolist() == [6, 5, 0]
    assert model["group_effect"][1].isnull().values.tolist() == [0, 1, 0, 0, 0, 0]
    for lag in (0, 1, 6):
        alone = mixed_model(FORMULA, lags.isel(lag=lag).to_dataframe())
        here = model.isel(lag=lag, drop=True).sel(effect=alone["effect"])
        xr.testing.assert_allclose(here, alone)
        together = predict(model, NEW, groups=True).isel(lag=lag, drop=True)
        xr.testing.assert_allclose(together, predict(alone, NEW, groups=True))
    assert "rank_deficient" in str(model_summary(model.isel(lag=5)))
    with pytest.raises(InputError, match="each position along 'lag'"):
        model_summary(model)
    with pytest.raises(InputError, match="constant"):
        mixed_model(FORMULA, lags.isel(lag=3))


@pytest.mark.parametrize("lag", [slice(None), 0])
def test_lazy_equals_eager(lags, no_compute, lag):
    lags = lags.isel(lag=lag)
    with no_compute():
        model = mixed_model(FORMULA, lags.chunk(dict.fromkeys(lags.dims, 4)))
        means = marginal_means(model, "region")
    assert means["p_value"].chunks is not None
    eager = mixed_model(FORMULA, lags)
    xr.testing.assert_identical(model.compute(), eager)
    xr.testing.assert_identical(means.compute(), marginal_means(eager, "region"))


def test_on_worker_processes(lags, client):
    lazy = predict(mixed_model(FORMULA, lags.chunk(lag=3).persist()), NEW)
    xr.testing.assert_allclose(lazy.compute(), predict(mixed_model(FORMULA, lags), NEW))


def test_rows_along_several_dims():
    random = np.random.default_rng(0)
    y = random.normal(size=(5, 2, 4)) + random.normal(size=(5, 1, 1))
    data = xr.DataArray(y, {"side": ["lh", "rh"]}, ("subject", "side", "trial"), name="y")
    formula = "y ~ side + (1 | subject)"
    pooled = mixed_model(formula, data, dim=["trial", "subject", "side"])
    xr.testing.assert_allclose(pooled, mixed_model(formula, data.to_dataframe()))
    assert mixed_model(formula, data)["f"].dims == ("trial", "term")
    stacked = data.stack(row=[...])
    xr.testing.assert_allclose(mixed_model(formula, stacked), pooled)
    with pytest.warns(DataWarning, match="name them in dim="):
        mixed_model("y ~ 1 + (1 | subject)", data)
    with pytest.raises(InputError, match="counted several times"):
        mixed_model(formula, xr.Dataset({"y": data.mean("side"), "other": data}))


def test_a_predictor_that_varies_with_lag_is_not_pooled_unasked(lags):
    lags = lags.isel(lag=[0, 6])
    lags["x"] = lags["x"] * xr.DataArray([1, 2], dims="lag")
    with pytest.raises(InputError, match=r"dim=\['electrode'\]"):
        mixed_model(FORMULA, lags)
    model = mixed_model(FORMULA, lags, dim="electrode").isel(lag=1)
    xr.testing.assert_allclose(model, mixed_model(FORMULA, lags.isel(lag=1)))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("route", "formula"),
    [
        ("zarr", "acf ~ (1 | subject)"),
        ("netcdf", "acf ~ (1 | subject)"),
        ("netcdf", "acf ~ scale(x) + region + (x | subject)"),
        ("save.zarr", FORMULA),
    ],
)
def test_a_reopened_model_works_like_a_fresh_one(lags, tmp_path, route, formula):
    model, path = mixed_model(formula, lags.isel(lag=[0, 2])), tmp_path / route
    if route.startswith("save"):
        xt.save(model, path)
        reopened = xt.open(path)
    else:
        getattr(model, f"to_{route}")(path)
        reopened = xr.load_dataset(path, engine="zarr" if route == "zarr" else "netcdf4")
    fresh = predict(model, NEW, groups=True)
    xr.testing.assert_identical(predict(reopened, NEW, groups=True).compute(), fresh)
    assert str(model_summary(reopened.isel(lag=0))) == str(model_summary(model.isel(lag=0)))
    reopened.close()


@pytest.mark.parametrize("kind", ["numbered", "named", "xarray"])
def test_labelled_columns_of_a_dict_are_matched_by_label(kind):
    table, formula = electrodes(0, 6, 60), "y ~ x + (1 | subject)"
    if kind != "numbered":
        table.index = [f"e{number}" for number in range(60)]
    columns = {"subject": table["subject"], "y": table["y"][::-1], "x": table["x"].sort_values()}
    if kind == "xarray":
        columns = {name: column.to_xarray() for name, column in columns.items()}
    expected = mixed_model(formula, table)["estimate"]
    xr.testing.assert_allclose(mixed_model(formula, columns)["estimate"], expected)
    if kind != "numbered":
        unlabelled = {**columns, "subject": table["subject"].reset_index(drop=True)}
        unlabelled["y"] = table["y"]
        xr.testing.assert_allclose(mixed_model(formula, unlabelled)["estimate"], expected)


def test_an_array_without_labels_is_numbered_as_its_dataframe_is():
    table, formula = electrodes(0, 6, 60), "y ~ x + (1 | subject)"
    y = xr.DataArray(table["y"].to_numpy())
    columns = {"y": y, "x": table["x"].sort_values(), "subject": table["subject"]}
    expected = mixed_model(formula, table)["estimate"]
    xr.testing.assert_allclose(mixed_model(formula, columns)["estimate"], expected)


def test_columns_stacked_over_the_rows_of_a_grid_are_matched():
    table, formula = electrodes(0, 6, 60), "y ~ x + (1 | subject)"
    table.index = pd.MultiIndex.from_product([range(6), range(10)], names=["row", "column"])
    columns = {name: table[name].to_xarray().stack(site=[...]) for name in ("y", "x", "subject")}
    found = mixed_model(formula, {**columns, "x": columns["x"][::-1]})["estimate"]
    xr.testing.assert_allclose(found, mixed_model(formula, table)["estimate"])


def test_columns_of_a_dict_with_other_labels_are_refused():
    table = electrodes(0, 6, 60)
    columns = {"y": table["y"][1:-1], "subject": table["subject"][2:]}
    with pytest.raises(InputError, match="Only in the column 'y': '1'"):
        mixed_model("y ~ 1 + (1 | subject)", columns)


def test_a_stacked_dataset_predicts_and_plots(lags):
    flat = lags.isel(lag=0).assign_coords(contact=("electrode", np.arange(60)))
    stacked = flat.set_index(electrode=["subject", "contact"])
    model = mixed_model(FORMULA, stacked)
    found = predict(model, stacked, groups=True)
    xr.testing.assert_equal(found, predict(model, flat, groups=True))
    figure = xt.plot.regions(stacked, "acf", "region", model=model)
    assert sum(len(points.get_offsets()) for points in figure.axes[0].collections[:6]) == 60


def test_float32_levels_are_spelled_as_they_were_written():
    table = electrodes(0, 6, 60).assign(dose=np.tile(np.float32([0.1, 0.2, np.nan]), 20))
    model = mixed_model("y ~ factor(dose) + (1 | subject)", table, reference={"dose": 0.2})
    assert model["coefficient"].values.tolist() == ["(Intercept)", "factor(dose)0.1"]
    assert model["n_dropped"] == 20
    assert predict(model, {"dose": [0.2]})["estimate"].item() == model["estimate"][0].item()


def test_means_of_numbered_regions_say_how_to_make_a_factor():
    table = electrodes(0, 6, 60).assign(area=np.arange(60) % 3)
    with pytest.raises(InputError, match=r"fit factor\(area\)"):
        marginal_means(mixed_model("y ~ area + (1 | subject)", table), "area")
