import unicodedata

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.stats.mixed.simulated import electrodes
from xtimescale import DataWarning, InputError
from xtimescale.stats import mixed_model, model_summary

PLAIN = "y ~ x + region + (1 | subject)"


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("b:a + c + a", "(Intercept) c a b:a"),
        ("a * b * c - a:b:c - 1", "a b c a:b a:c b:c"),
        ("-1 + (a + b + c)^2", "a b c a:b a:c b:c"),
        ("0 + a/b/c", "a a:b a:b:c"),
        ("(a + b):c + 0 + 1", "(Intercept) a:c b:c"),
        ("I(a**2) + log(a/2)", "(Intercept) I(a^2) log(a/2)"),
    ],
)
def test_terms_in_the_order_of_r(text, terms):
    table = electrodes()
    table[["a", "b", "c"]] = np.random.default_rng(1).uniform(1, 3, (len(table), 3))
    model = mixed_model(f"y ~ {text} + (1 | subject)", table)
    assert " ".join(model["coefficient"].values) == terms


def test_arithmetic_binds_as_in_r():
    table = electrodes()
    table["w"] = -(table["z"] ** 2) + table["x"] / 2 / 4 - 2**-1 * 2**3**0.5
    typed = mixed_model("y ~ I(-z^2 + x/2/4 - 2^-1 * 2^3^.5) + (1 | subject)", table)
    assert_allclose(typed["estimate"], mixed_model("y ~ w + (1 | subject)", table)["estimate"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y + x", "no '~'"),
        ("y ~ x", "no random term"),
        ("y ~ 0 + (1 | g)", "no fixed term"),
        ("y ~ x + (1 | g", "to its end"),
        ("y ~ x + 1 | g", "brackets of its own"),
        ("y ~ x^2 + (1 | g)", r"inside I\(\)"),
        ("y ~ 2 * x + (1 | g)", r"inside I\(\)"),
        ("y ~ x + (1 | a + b)", "cannot label groups"),
        ("y ~ x + (0 | g)", "no effects"),
        ("y ~ relevel(f, ref='b') + (1 | g)", "reference="),
        ("y ~ print(x) + (1 | g)", "cannot compute"),
        ("y ~ I(x.sum()) + (1 | g)", "cannot be read"),
        pytest.param("y ~ " + "(" * 5000, "too deeply nested", id="deep"),
        *(
            pytest.param(text.format(sign.join(f"x{n}" for n in range(30))), "5,000", id=text)
            for text, sign in [("y ~ {} + (1|g)", "*"), ("y ~ ({})^30", "+"), ("y ~ ({} | g)", "*")]
        ),
        (None, "Give text first"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(InputError, match=message):
        mixed_model(text, electrodes().rename(columns={"subject": "g"}))


@pytest.mark.parametrize("saved", [False, True])
def test_any_column_name(tmp_path, saved):
    table = electrodes()
    names = {"y": "width (ms)", "x": "distance to PAC", "region": "région", "subject": "1 / 0"}
    renamed = table.rename(columns={a: unicodedata.normalize("NFD", b) for a, b in names.items()})
    renamed.to_csv(path := tmp_path / "table.csv", index=False)
    formula = "`width (ms)` ~ distance to PAC + région + (1 | `1 / 0`)"
    model = mixed_model(formula, path if saved else renamed)
    assert model["coefficient"].values[1:3].tolist() == ["distance to PAC", "régionctx"]
    assert_allclose(model["t"], mixed_model(PLAIN, table)["t"])


def test_flags_numbered_levels_and_an_index():
    table = electrodes().assign(right=lambda t: t["side"] == "rh", sound=lambda t: t["sound"] * 5.0)
    model = mixed_model("y ~ right + factor(sound) + (1 | subject)", table.set_index("subject"))
    expected = ["rightTRUE", "factor(sound)5", "factor(sound)10"]
    assert model["coefficient"].values[1:4].tolist() == expected


@pytest.mark.parametrize(
    "options", [{"na_rep": "NA"}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}]
)
def test_files_with_missing_values(tmp_path, options):
    table = electrodes()
    table.loc[3, "x"] = table.loc[5, "y"] = np.nan
    table.to_csv(tmp_path / "table.csv", index=False, **options)
    xr.testing.assert_allclose(
        mixed_model(PLAIN, tmp_path / "table.csv"), mixed_model(PLAIN, table)
    )


def test_a_label_that_may_mean_missing(tmp_path):
    electrodes().replace("amy", "NA").to_csv(tmp_path / "table.csv")
    with pytest.warns(DataWarning, match="'NA' in the column 'region'"):
        assert mixed_model(PLAIN, tmp_path / "table.csv")["n_dropped"] > 0


def test_a_stray_word_does_not_make_a_factor(tmp_path):
    table = electrodes().astype({"x": object})
    table.loc[3, "x"] = "unknown"
    table.to_csv(tmp_path / "table.csv", index=False)
    for source in (table, tmp_path / "table.csv"):
        with pytest.raises(InputError, match="unknown"):
            mixed_model(PLAIN, source)


def test_a_dict_of_lists_with_a_missing_label():
    columns = electrodes().to_dict("list")
    columns["region"][0] = np.nan
    assert mixed_model(PLAIN, columns)["n_dropped"] == 1


def test_unusable_tables():
    table = electrodes()
    for data, message in [
        (pd.concat([table, table["x"]], axis=1), "Several columns"),
        (table.iloc[:0], "None of the 0 rows"),
        (table.assign(x=np.nan), "'x': 180"),
        (table.to_numpy(), "ndarray"),
        (table.assign(region=(3 * table["x"]).astype("float32")), "rank deficient"),
        (table.assign(region=[f"e{row}" for row in table.index]), "too few for 181"),
    ]:
        with pytest.raises(InputError, match=message):
            mixed_model(PLAIN, data)


def test_summary_escapes_the_users_text():
    table = electrodes().replace("hip", "z<b>&").rename(columns={"subject": "<i>"})
    model = mixed_model("y ~ region + (z | `<i>`)", table)
    summary = model_summary(model)
    assert "regionz<b>&" in str(summary)
    html = summary._repr_html_()
    assert "regionz&lt;b&gt;&amp;" in html
    assert "<b>" not in html
    assert "<i>" not in html
    assert f"<td>{float(model['f'][0]):.2f}</td>" in html
