import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.stats.mixed.simulated import electrodes
from xtimescale import InputError
from xtimescale.stats import marginal_means, mixed_model, predict

FORMULA = "y ~ x * region + side + (x | subject)"
NAMES = ["estimate", "std_error", "df", "estimate_low", "estimate_high"]


@pytest.fixture(scope="module")
def model():
    return mixed_model(FORMULA, electrodes())


def test_a_prediction_is_the_intercept_of_a_model_centred_on_it(model):
    table = electrodes().assign(x=lambda table: table["x"] - 12)
    centred = mixed_model(FORMULA, table, reference={"region": "hip"}, interval=0.9)
    line = predict(model, {"x": [12, np.nan], "region": "hip", "side": "lh"}, interval=0.9)
    assert_allclose([line[x][0] for x in NAMES], [centred[x][0] for x in NAMES], rtol=1e-5)
    assert all(line[name][1].isnull() for name in NAMES)


@pytest.mark.parametrize("predictor", ["scale(x)", "center(x)", "I(x + 1e7)"])
def test_new_rows_are_transformed_as_the_old_were(model, predictor):
    other = mixed_model(FORMULA.replace("x", predictor), electrodes())
    new = electrodes(1)[:3]
    xr.testing.assert_allclose(predict(other, new), predict(model, new), rtol=1e-4)


def test_averaging_over_what_is_not_given(model):
    grid = xr.Dataset(coords={"region": ["amy", "ctx", "hip"], "side": ["lh", "rh"], "x": [5]})
    line = predict(model, {"x": [5]}, average=True)
    assert_allclose(line["estimate"], predict(model, grid)["estimate"].mean())
    means = marginal_means(model, "region", at={"side": "rh"})
    rows = {"region": means["level"], "side": "rh", "x": electrodes()["x"].mean()}
    assert_allclose(means[NAMES].to_dataarray(), predict(model, rows)[NAMES].to_dataarray())


def test_effects_of_groups(model):
    rows = {"x": 2, "region": "amy", "side": "lh", "subject": ["s03", "new"]}
    result = predict(model, rows, groups=True)
    own = model["group_effect"].sel(effect=["subject: (Intercept) [s03]", "subject: x [s03]"])
    assert_allclose(result["fitted"] - result["estimate"], [own.values @ [1, 2], np.nan])


def test_reordered_coefficients_match_by_label(model):
    shuffled = model.sortby("estimate").sel(term="x")
    xr.testing.assert_identical(marginal_means(shuffled, "side"), marginal_means(model, "side"))


def test_refusals(model):
    for call, message in [
        (lambda: predict(model, {"x": [1]}), "lacks 'region', 'side'"),
        (lambda: predict(model, {"X": [1]}, average=True), "lacks 'x'"),
        (lambda: predict(model, {"side": ["left"]}, average=True), "no level 'left'"),
        (lambda: predict(model, {"x": [1, 2], "side": ["lh"]}), "one length"),
        (lambda: predict(model.isel(coefficient=[0, 1]), electrodes()), "cut along"),
        (lambda: predict(model.drop_attrs(), electrodes()), "with its attributes"),
        (lambda: marginal_means(model, "x"), "not a factor"),
        (lambda: marginal_means(model, "side", at={"X": 1}), "any of 'x', 'region'"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
