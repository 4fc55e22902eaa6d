import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.stats.mixed.oracle import Dense
from tests.stats.mixed.simulated import electrodes
from xtimescale import DataWarning, InputError, Status
from xtimescale.stats import mixed_model

pytestmark = pytest.mark.usefixtures("_one_blas_thread")
SLOPES = "y ~ x + side + region + (1 + x + side | subject)"


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    "random", ["(z | subject)", "(z || subject)", "(1 | subject/shaft)", "(1|subject) + (1|sound)"]
)
def test_equals_the_dense_definition(random, reml):
    table = electrodes(1, 7, 60)
    one, z, subject = np.ones((60, 1)), table[["z"]].to_numpy(), table["subject"]
    terms = {
        "(z | subject)": [(np.c_[one, z], subject)],
        "(z || subject)": [(one, subject), (z, subject)],
        "(1 | subject/shaft)": [(one, subject), (one, subject + table["shaft"])],
        "(1|subject) + (1|sound)": [(one, subject), (one, table["sound"])],
    }[random]
    model = mixed_model(f"y ~ z + {random}", table, reml=reml)
    for name, expected in Dense(table["y"], np.c_[one, z], terms, reml).fit().items():
        assert_allclose(model[name], expected, rtol=2e-4, err_msg=name)


def test_finds_the_higher_of_two_maxima():
    # Large groups that agree favour no variance, and small ones that stray favour much.
    group = np.repeat(np.arange(5), [30, 30, 30, 1, 1])
    maxima = set()
    for stray in (3.2, 4.5):
        y = np.append(np.tile([-1.0, 1.0], 45), [stray, -stray])
        dense = Dense(y, np.ones((92, 1)), [(np.ones((92, 1)), group)], False)
        low, high = (dense.fit([1, start])["log_likelihood"] for start in (0.01, 2))
        assert abs(low - high) > 0.1
        model = mixed_model("y ~ 1 + (1 | group)", {"y": y, "group": group}, reml=False)
        assert model["log_likelihood"] == pytest.approx(max(low, high), abs=1e-6)
        maxima.add(bool(model["singular"]))
    assert maxima == {True, False}


@pytest.mark.parametrize(("x_unit", "y_unit", "origin"), [(1e-6, 1e6, 0), (1e4, 1e-12, 1e6)])
def test_units_origins_and_row_order_do_not_matter(x_unit, y_unit, origin):
    table = electrodes(strength=0.4)
    other = table.assign(x=(table["x"] + origin) * x_unit, y=(table["y"] + origin) * y_unit)
    first, second = (mixed_model(SLOPES, x) for x in (table, other.sample(frac=1, random_state=0)))
    for name in ("f", "den_df", "singular", "r_squared_marginal", "r_squared_conditional"):
        assert_allclose(second[name], first[name], rtol=1e-5, err_msg=name)
    assert_allclose(second["estimate"][1] * x_unit / y_unit, first["estimate"][1], rtol=1e-5)


def test_groups_with_identical_means():
    table = {"y": [1, 2, 3, 3, 2, 1, 2, 1, 3], "group": list("aaabbbccc")}
    model = mixed_model("y ~ 1 + (1 | group)", table)
    assert model["singular"]
    assert model["status"] == Status.OK
    assert_allclose(model["variance"], [0, 0.75], rtol=1e-12)
    assert_allclose(model["df"], 8)


@pytest.mark.parametrize("ratio", [1, 100, 1e4])
def test_balanced_groups_have_a_closed_form(ratio):
    random = np.random.default_rng(0)
    y = ratio * random.normal(size=(8, 1)) + random.normal(size=(8, 5))
    model = mixed_model("y ~ 1 + (1 | g)", {"y": y.ravel(), "g": np.repeat(range(8), 5)})
    within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    assert_allclose(model["variance"], [between - within / 5, within], rtol=1e-3)
    assert_allclose(model["df"], 7, rtol=1e-3)
    shrunk = (1 - within / 5 / between) * (y.mean(axis=1) - y.mean())
    assert_allclose(model["group_effect"], shrunk, rtol=1e-3)


@pytest.mark.parametrize("column", ["y", "x", "region", "subject"])
def test_a_missing_value_drops_its_row(column):
    table = electrodes(0, 3, 24)
    holed = table.assign(**{column: table[column].mask(table.index == 4), "z": np.nan})
    formula = "y ~ scale(x) + region + (1 | subject)"
    model, expected = mixed_model(formula, holed), mixed_model(formula, table.drop(4))
    assert (model["n_rows"], model["n_dropped"]) == (23, 1)
    xr.testing.assert_allclose(model.drop_vars("n_dropped"), expected.drop_vars("n_dropped"))


def test_reference_level():
    table, formula = electrodes(), "y ~ region * side + (1 | subject)"
    usual = mixed_model(formula, table)
    chosen = mixed_model(formula, table, reference={"region": "hip"})
    assert chosen["coefficient"].values[1:3].tolist() == ["regionamy", "regionctx"]
    assert_allclose(chosen["estimate"][1], -usual["estimate"].sel(coefficient="regionhip"))
    assert_allclose(chosen["f"], usual["f"])
    table["region"] = pd.Categorical(table["region"], ["unused", "hip", "amy", "ctx"])
    xr.testing.assert_allclose(mixed_model(formula, table), chosen)


def test_a_nested_factor_is_averaged_over_like_a_crossed_one():
    nested, crossed = (
        mixed_model(f"y ~ side {x} region + (1|subject)", electrodes()) for x in "/*"
    )
    assert_allclose(nested["f"].sel(term="side"), crossed["f"].sel(term="side"))


def test_confounded_variances_leave_the_tests_intact():
    table = electrodes().assign(patient=lambda table: table["subject"])
    with pytest.warns(DataWarning, match="cannot tell some variances"):
        model = mixed_model("y ~ x + (1 | subject) + (1 | patient) + (1 | sound)", table)
    assert model["status"] == Status.VARIANCES_CONFOUNDED
    assert model["variance"].isnull().values.tolist() == [True, True, False, False]
    expected = mixed_model("y ~ x + (1 | subject) + (1 | sound)", table)
    for name in ("estimate", "std_error", "df", "log_likelihood"):
        assert_allclose(model[name], expected[name], rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + I(2 * x) + (1|subject)", {}, r"rank deficient: 'I\(2 \* x\)' follows from 'x'\."),
        ("y ~ x + (x + I(-x) | subject)", {}, "effects of 'subject' is rank deficient"),
        ("y ~ I(0 * x) + (1 | subject)", {}, "is zero in every"),
        ("y ~ subject + (1 | subject)", {}, "not identifiable.*'subject'"),
        ("y ~ subject + (1 | subject)", {"reml": False}, "not identifiable"),
        ("y ~ x + (1 | z)", {}, "180 groups of 'z'"),
        ("y ~ x + (1 | same)", {}, "one group"),
        ("y ~ same + (1 | subject)", {}, "only the level 'a'"),
        ("age ~ x + (1 | subject)", {}, "repeated in its rows"),
        ("I(0 * y + 3) ~ x + (1 | subject)", {}, "constant"),
        ("log(z) ~ x + (1 | subject)", {}, r"'log\(z\)' is infinite or undefined"),
        ("y ~ x + (1 | subject) + (x | subject)", {}, "more than once"),
        ("region ~ x + (1 | subject)", {}, "not real numbers"),
        ("y ~ dist + (1 | subject)", {}, "'dist', which the data lack"),
        ("y ~ x + (1 | subject) + (1 | sound)", {"df": "containment"}, "crossed"),
        (SLOPES, {"reference": {"side": "left"}}, "Choose from 'lh', 'rh'"),
        (SLOPES, {"reference": {"x": 1}}, "the factors are"),
        (SLOPES, {"reference": "rh"}, "must be a dict"),
        (SLOPES, {"reml": "False"}, "True or False"),
        (SLOPES, {"interval": 95}, "between 0 and 1"),
        (SLOPES, {"dim": "electrode"}, "is for a Dataset"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(InputError, match=message):
        mixed_model(formula, electrodes().assign(same="a"), **options)
