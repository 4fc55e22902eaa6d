"""Correlations and F tests, against SciPy, MNE and loops over every permutation."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xtimescale as xt
from tests.stats.permutation import oracle

AGES = np.array([20.0, 31, 31, 47, 52, 68])
GROUPS = np.array(list("abcabca"))
DESIGNS = {
    "covariate": ((6,), AGES),
    "groups": ((7,), GROUPS),
    "conditions": ((4, 3), "condition"),
}


def example(design, missing=False):
    shape, value = DESIGNS[design]
    values = np.random.default_rng(3).normal(size=(*shape, 8)) + 100
    if missing:
        values.reshape(-1, 8)[[0, 1, 4, 2], [1, 2, 2, 5]] = np.nan
    dims = ("subject", "condition")[: len(shape)]
    coords = {"subject": [f"s{i}" for i in range(shape[0])], "lag": np.arange(8) / 100}
    return xr.DataArray(values, coords, (*dims, "lag")), {design: value}


def one_point(design, y, labels):
    """The textbook formula, on the subjects that have values."""
    known = np.isfinite(y).reshape(len(y), -1).all(axis=1)
    y = y[known]
    if design == "covariate":
        r = np.corrcoef(y, labels[known])[0, 1]
        return r * np.sqrt((len(y) - 2) / (1 - r**2))
    if design == "groups":
        parts = [y[labels[known] == label] for label in set(labels[known])]
        within = sum(part.var() * part.size for part in parts)
        return (y.var() * y.size - within) / (len(parts) - 1) / (within / (y.size - len(parts)))
    y = np.take_along_axis(y, labels[known], axis=1)
    error = y - y.mean(axis=0) - y.mean(axis=1, keepdims=True) + y.mean()
    return (len(y) - 1) * y.size * y.mean(axis=0).var() / (error**2).sum()


def all_labels(design):
    """The observed labelling comes first."""
    if design == "conditions":
        orders = itertools.product(itertools.permutations(range(3)), repeat=3)
        return np.array([[(0, 1, 2), *order] for order in orders])
    return np.array(list(dict.fromkeys(itertools.permutations(DESIGNS[design][1]))))


@pytest.mark.slow
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_p_values_are_those_of_a_loop_over_all_permutations(design, missing):
    data, options = example(design, missing)
    points = np.moveaxis(data.values, -1, 0)
    maps = np.array([[one_point(design, y, one) for y in points] for one in all_labels(design)])
    result = xt.stats.max_t_test(data, **options)
    np.testing.assert_allclose(result["t" if design == "covariate" else "f"], maps[0])
    null = abs(maps).max(axis=1)
    np.testing.assert_allclose(np.sort(result.null_maximum), np.sort(null[1:]), rtol=1e-7)
    np.testing.assert_allclose(result.p_value, (null[:, None] >= abs(maps[0]) - 1e-8).mean(axis=0))
    assert json.loads(result.parameters)["exact"]

    some = xt.stats.max_t_test(data, n_permutations=50, **options)
    assert some.sizes["permutation"] == 50
    assert not json.loads(some.parameters)["exact"]
    assert abs(some.null_maximum.values[:, None] / null - 1).min(axis=1).max() < 1e-7
    enhanced = xt.stats.tfce_test(data, n_permutations=1, **options).tfce
    np.testing.assert_allclose(enhanced, oracle.exact_tfce(maps[0], oracle.chain(8).tocsr()))


def test_a_correlation_is_scipys():
    data, options = example("covariate")
    expected = stats.pearsonr(data.values, AGES[:, None], axis=0)
    result = xt.stats.cluster_test(data, **options)
    np.testing.assert_allclose(result.effect, expected.statistic)
    np.testing.assert_allclose(2 * stats.t.sf(abs(result.t), result.df), expected.pvalue)
    assert json.loads(result.parameters)["threshold"] == pytest.approx(stats.t.isf(0.025, 4))
    up = xt.stats.tfce_test(data, covariate=AGES + 1e9, tail="greater")
    down = xt.stats.tfce_test(data, covariate=-AGES, tail="less")
    np.testing.assert_allclose(up.p_value, down.p_value)


def test_the_f_of_groups_is_scipys():
    data, options = example("groups")
    expected = stats.f_oneway(*(data.values[group == GROUPS] for group in "abc"))
    result = xt.stats.tfce_test(data, **options)
    f, explained = result.f, result.f * result.df_effect
    np.testing.assert_allclose(f, expected.statistic)
    np.testing.assert_allclose(stats.f.sf(f, result.df_effect, result.df), expected.pvalue)
    np.testing.assert_allclose(result.effect, explained / (explained + result.df))


@pytest.mark.slow
@pytest.mark.parametrize("design", ["groups", "conditions"])
def test_clusters_of_f_are_mnes(design):
    mne = pytest.importorskip("mne")
    values = np.random.default_rng(1).normal(size=(3, 9, 30))
    values[1, :, 10:16] += 2.5
    lags = {"lag": np.arange(30) / 100}
    data = xr.DataArray(values, lags, ("condition", "subject", "lag"))
    options, df, statistic = {"conditions": "condition"}, 16, None
    if design == "groups":
        data = xr.DataArray(values.reshape(27, 30), lags, ("subject", "lag"))
        options, df = {"groups": np.repeat([0, 1, 2], 9)}, 24
    else:

        def statistic(*conditions):
            return mne.stats.f_mway_rm(np.swapaxes(conditions, 0, 1), [3], "A")[0]

    f, clusters, *_ = mne.stats.permutation_cluster_test(
        list(values), stats.f.isf(0.05, 2, df), 2, 1, statistic, out_type="indices", verbose="error"
    )
    masses = np.zeros(30)
    for cluster in clusters:
        masses[cluster] = f[cluster].sum()
    result = xt.stats.cluster_test(data, n_permutations=199, **options)
    np.testing.assert_allclose(result.f, f)
    np.testing.assert_allclose(result.mass, masses)
    assert (result.df == df).all()
    table = xt.stats.cluster_table(result)
    assert table.loc[1, ["sum_f", "peak_f"]].tolist() == pytest.approx([masses.max(), f.max()])
    assert xt.plot.permutation_map(result, "f").axes[0].get_title().startswith("1 cluster")


@pytest.mark.parametrize("design", DESIGNS)
def test_order_and_chunks_change_nothing(design):
    data, options = example(design, missing=True)
    if design == "conditions":
        data = data.assign_coords(condition=["x", "y", "z"], level=("condition", [1, 2, 3]))
        forms = ["condition"]
    else:
        data = data.assign_coords(mine=("subject", options[design]))
        forms = ["mine", data.mine, data.mine.to_series(), options[design][::-1].tolist()]
    expected = xt.stats.tfce_test(data, n_permutations=20, **options)
    assert set(expected.coords) == {"lag"}
    turned = data.isel({dim: slice(None, None, -1) for dim in data.dims[:-1]}).T.chunk(2)
    for form in forms:
        result = xt.stats.tfce_test(turned, n_permutations=20, **{design: form})
        assert result.p_value.chunks is not None
        xr.testing.assert_allclose(result.compute(), expected)


@pytest.mark.parametrize("design", DESIGNS)
def test_unusable_points_are_holes(design):
    data, options = example(design)
    expected = xt.stats.max_t_test(data[..., 4:], n_permutations=50, **options)
    data[..., 0], data[..., 1], data[0, ..., 2], data[1:, ..., 3] = np.nan, 0.1, np.inf, np.nan
    result = xt.stats.max_t_test(data, n_permutations=50, **options)
    causes = [xt.Status.NO_DATA, xt.Status.FLAT, xt.Status.INFINITE, xt.Status.TOO_FEW_VALUES]
    assert result.status.values.tolist() == [*causes, 0, 0, 0, 0]
    assert result.p_value[:4].isnull().all()
    assert result.effect[:4].isnull().all()
    xr.testing.assert_allclose(result.isel(lag=slice(4, None)), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": AGES, "groups": AGES}, "takes one of"),
        ({"covariate": AGES, "paired": True}, "for two arrays"),
        ({"covariate": "age"}, "no coordinate"),
        ({"covariate": AGES[:5]}, "subject"),
        ({"covariate": pd.Series(AGES)}, "s0"),
        ({"covariate": np.ones((6, 2))}, "one value for each"),
        ({"covariate": np.ones(6)}, "differs among them"),
        ({"covariate": [1, 2, np.nan, 3, 4, 5]}, "no value for the subject 's2'"),
        ({"covariate": list("aabbcc")}, "pass groups="),
        ({"groups": ["a", "a", "b", "b", np.nan, np.nan]}, "no value for the subject 's4'"),
        ({"groups": AGES}, "pass covariate="),
        ({"groups": list("aabbcc"), "tail": "less"}, "no direction"),
        ({"conditions": "subject"}, "must name a dim"),
    ],
)
def test_an_unclear_design_is_refused(options, message):
    with pytest.raises(xt.InputError, match=message):
        xt.stats.tfce_test(example("covariate")[0], **options)
