"""Models of tables in files, and of labels that were typed by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xtimescale as xt

FORMULA = "y ~ side + (1 | subject)"


@pytest.fixture
def table():
    subjects = np.repeat(list("abcd"), 6)
    y = np.random.default_rng(0).normal(size=24) + np.repeat([0, 2, 5, 3], 6)
    return pd.DataFrame({"subject": subjects, "side": ["left", "right"] * 12, "y": y.round(3)})


def assert_same_fit(model, table, formula=FORMULA):
    expected = xt.stats.mixed_model(formula, table)
    assert model["coefficient"].values.tolist() == expected["coefficient"].values.tolist()
    assert_allclose(model["estimate"], expected["estimate"])
    assert model["n_rows"] == expected["n_rows"]


def test_titles_and_spellings_of_headers(table, tmp_path):
    text = table.rename(columns=str.upper).to_csv(index=False)
    (path := tmp_path / "a.csv").write_text(f"Study 2,by hand,May\n\n{text}")
    assert_same_fit(xt.stats.mixed_model(FORMULA, path), table)


def test_a_header_that_is_spelled_as_in_the_formula_wins(table, tmp_path):
    table.assign(Y=1.0, y_s=2.0).to_csv(path := tmp_path / "a.csv")
    assert_same_fit(xt.stats.mixed_model(FORMULA, path), table)
    table.rename(columns={"y": "y_min"}).to_csv(path)
    with pytest.raises(xt.InputError, match="no column 'y'"):
        xt.stats.mixed_model(FORMULA, path)


def test_code_page_and_decimal_mark(table, tmp_path):
    table = table.replace({"left": "левый", "right": "правый"})
    options = {"encoding": "cp1251", "decimal": ","}
    table.to_csv(path := tmp_path / "a.csv", sep=";", **options)
    model = xt.stats.mixed_model(FORMULA, path, **options)
    assert_same_fit(model, table)
    predicted = xt.stats.predict(model, path, **options)
    assert_allclose(predicted["estimate"], xt.stats.predict(model, table)["estimate"])
    with pytest.raises(xt.InputError, match="encoding= is for reading a file"):
        xt.stats.mixed_model(FORMULA, table, **options)


def test_sheets(table, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["pilot"]}).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="all")
    assert_same_fit(xt.stats.mixed_model(FORMULA, path), table)
    with pd.ExcelWriter(path, mode="a") as book:
        table[:18].to_excel(book, sheet_name="some")
    assert_same_fit(xt.stats.mixed_model(FORMULA, path, sheet="some"), table[:18])


def test_missing_values_from_r(table, tmp_path):
    rows = [f'"{n + 1}" "{subject}" "{side}" {y}' for n, subject, side, y in table.itertuples()]
    rows[2], rows[9] = '"3" "a" NA 1', '"10" "b" "right" NA'
    (path := tmp_path / "a.txt").write_text("\n".join(['"subject" "side" "y"', *rows, ""]))
    model = xt.stats.mixed_model(FORMULA, path)
    assert_same_fit(model, table.drop([2, 9]))
    assert model["n_dropped"] == 2


@pytest.mark.parametrize("column", ["side", "subject", "y"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_failed_lookup_is_a_missing_value(table, tmp_path, column, suffix):
    spoiled, path = table.astype(object), tmp_path / f"a.{suffix}"
    spoiled.loc[2, column] = "#N/A"
    (spoiled.to_csv if suffix == "csv" else spoiled.to_excel)(path)
    with pytest.warns(xt.DataWarning, match=f"'{column}' hold the spreadsheet error '#N/A'"):
        assert_same_fit(xt.stats.mixed_model(FORMULA, path), table.drop(2))


def test_numbered_levels_keep_their_order(table, tmp_path):
    table["side"] = [2, 10] * 12
    table.astype(object).mask(table == table["y"][0], "NA").to_csv(path := tmp_path / "a.csv")
    formula = "y ~ factor(side) + (1 | subject)"
    assert_same_fit(xt.stats.mixed_model(formula, path), table.drop(0), formula)


def summarise(table):
    return xt.stats.binned_summary(table, "y", "y", bins=[-9, 9], by="side", n_resamples=100)


@pytest.mark.parametrize("method", [lambda table: xt.stats.mixed_model(FORMULA, table), summarise])
@pytest.mark.parametrize(
    ("column", "label", "message"),
    [
        ("side", "LEFT", "'side', the labels 'LEFT', 'left' differ only in case"),
        ("subject", "A ", "'subject', the labels 'A', 'a' differ only in case"),
        ("side", "left.", "'left', 'left.' differ only"),
        ("subject", "\uff41", "'a', '\uff41' differ only"),
        ("side", "#REF!", "'#REF!' look like errors of a spreadsheet"),
    ],
)
def test_groups_by_accident_are_questioned(table, method, column, label, message):
    table.loc[2, column] = label
    with pytest.warns(xt.DataWarning, match=message):
        method(table)


def test_space_around_a_label_makes_no_group(table):
    padded = table.copy()
    padded.loc[2, ["side", "subject"]] = [" left\u200b", "a\xa0"]
    assert_same_fit(xt.stats.mixed_model(FORMULA, padded), table)
    assert summarise(padded).identical(summarise(table))
