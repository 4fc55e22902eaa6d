"""The published results, and R's output for the reference data."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from xtimescale.stats import marginal_means, mixed_model

PAPER = "log2({}) ~ distPAC + hemi + electype + (1 + distPAC + hemi | subjid)"


def test_published_gradients(shared):
    path = shared("data/tci-paper/electrodes.xlsx")
    medians = pd.read_excel(path).groupby("annularbin")["winwidth"].median()
    assert (1000 * medians).round().tolist() == [74, 136, 274]
    published = {
        "winwidth": (0.064, [20.56, 0.84], [20.85, 7.38]),
        "wincenter": (0.052, [24.80, 1.81], [20.38, 10.17]),
    }
    for column, (slope, f, df) in published.items():
        model = mixed_model(PAPER.format(column), path, reml=False).sel(term=["distPAC", "hemi"])
        assert round(float(model["estimate"].sel(coefficient="distPAC")), 3) == slope
        assert model["f"].round(2).values.tolist() == f
        assert model["den_df"].round(2).values.tolist() == df
        assert (model["n_rows"], model["n_dropped"]) == (154, 28)


def section(shared, index):
    text = shared("reference/mixed-models/r_output.txt").read_text()
    head, *lines = text.split("## ")[index + 1].splitlines()
    if "xlsx" in head:
        table = pd.read_excel(shared("data/tci-paper/electrodes.xlsx"))
    else:
        table = pd.read_csv(shared("reference/mixed-models/simulated_regions.csv"))
    method, formula = re.search(r"(REML|ML): (.*)", head).groups()
    return formula, table, method == "REML", [line.split() for line in lines if line.strip()]


def block(rows, header, count):
    start = next(index for index, row in enumerate(rows) if row[0] == header) + 1
    return rows[start : start + count]


def numbers(rows, start, stop=None):
    return np.array([row[start:stop] for row in rows], dtype=float).T


@pytest.mark.parametrize("index", range(6))
def test_output_of_lmertest(shared, index):
    formula, table, reml, rows = section(shared, index)
    model = mixed_model(formula, table, reml=reml)
    _, likelihood, _, singular, _, n = rows[0]
    assert model["log_likelihood"] == pytest.approx(float(likelihood), abs=1e-3)
    assert (model["singular"], model["n_rows"]) == (singular == "TRUE", int(n))
    for header, dim, names in [
        ("Estimate", "coefficient", ["estimate", "std_error", "df", "t", "p_value"]),
        ("NumDF", "term", ["num_df", "den_df", "f", "f_p_value"]),
    ]:
        own = block(rows, header, model.sizes[dim])
        assert model[dim].values.tolist() == [row[0] for row in own]
        assert_allclose([model[name] for name in names], numbers(own, 1), rtol=1e-3)
    components = block(rows, "grp", model.sizes["component"] + model.sizes["pair"])
    alone = [row for row in components if row[3] == "<NA>"]
    assert_allclose([model["variance"], model["std_dev"]], numbers(alone, 4), rtol=1e-3)
    pairs = [float(row[5]) for row in components if row[3] != "<NA>"]
    assert_allclose(model["correlation"], pairs, rtol=1e-3)


def test_output_of_emmeans(shared):
    formula, table, _, rows = section(shared, 4)
    means = marginal_means(mixed_model(formula, table), "region")
    own = block(rows, "region", 100)
    names = ["estimate", "std_error", "df", "estimate_low", "estimate_high"]
    expected = numbers(block(own, "region", 4), 1)
    assert_allclose([means[name] for name in names], expected, rtol=1e-3)
    pairs = block(rows, "contrast", 6)
    assert means["contrast"].values.tolist() == [" ".join(row[:3]) for row in pairs]
    names = ["difference", "difference_std_error", "difference_df", "t"]
    assert_allclose([means[name] for name in names], numbers(pairs, 3, 7), rtol=1e-3)
    assert_allclose(means["p_value"], [float(row[7].strip("<")) for row in pairs], atol=1e-4)


def test_output_of_nlme(shared):
    formula, table, _, rows = section(shared, 6)
    model = mixed_model(formula, table, df="containment", tests="sequential")
    assert model["term"].values.tolist() == [row[0] for row in rows[1:]]
    ours = [model[name] for name in ("num_df", "den_df", "f")]
    assert_allclose(ours, numbers(rows[1:], 1, 4), rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e5])
def test_published_fit_in_other_units_and_order(shared, scale):
    table = pd.read_excel(shared("data/tci-paper/electrodes.xlsx")).sample(frac=1, random_state=0)
    table["distPAC"] = (table["distPAC"] + 1000) * scale
    model = mixed_model(PAPER.format("winwidth"), table, reml=False)
    assert model["log_likelihood"] == pytest.approx(-141.38374, abs=1e-4)
    assert_allclose(model["den_df"], [20.847, 7.375, 41.909], rtol=1e-3)
    assert model["singular"]
