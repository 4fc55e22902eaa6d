import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import ttest_rel

import xtimescale as xt
from xtimescale.plot import trf_comparison

LABELS = {"subject": ["s1", "s2", "s3", "s4"], "electrode": ["Fz", "Cz"]}


def scores(seed, dim="trial"):
    values = np.random.default_rng(seed).normal(0.1, 0.02, (3, 4, 2))
    return xr.DataArray(values, {dim: [0, 1, 2], **LABELS})


MODELS = {"bins": scores(0) + 0.05, "envelope": scores(1), "onset": scores(2)}
NULL = xr.Dataset({"null_score": scores(3, "permutation") - 0.1})
BACKWARDS = {"subject": slice(None, None, -1)}


def test_points_tests_and_chance_are_matched_by_label():
    given = {**MODELS, "onset": MODELS["onset"].isel(BACKWARDS).chunk()}
    ax = trf_comparison(given, average="electrode", null=NULL.isel(BACKWARDS)).axes[0]
    means = [model.mean(["trial", "electrode"]) for model in MODELS.values()]
    assert_allclose([line.get_ydata() for line in ax.lines], means)
    assert [label.get_text() for label in ax.get_xticklabels()] == LABELS["subject"]
    test = ttest_rel(means[0], means[2])
    assert ax.lines[2].get_label() == f"onset: t(3) = {test.statistic:.2f}, p = {test.pvalue:.2g}"
    chance = NULL.null_score.mean("electrode")
    ends = np.array(ax.collections[0].get_segments())[..., 1]
    assert_allclose(ends.T, [chance.min("permutation"), chance.max("permutation")])


def test_one_listener_is_drawn_without_a_test():
    one = {name: model.isel(subject=[0], electrode=[0]) for name, model in MODELS.items()}
    assert trf_comparison(one).axes[0].lines[1].get_label() == "envelope: no test"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"average": ()}, "2 along 'electrode'"),
        ({"null": NULL.isel(electrode=0)}, "no dim 'electrode'"),
        ({"null": NULL.assign_coords(electrode=["Fz", "Oz"])}, "Oz"),
        ({"null": NULL.rename(null_score="score")}, "result of trf.null"),
        ({"null": NULL.null_score}, "result of trf.null"),
    ],
)
def test_what_does_not_belong_together_is_refused(options, message):
    with pytest.raises(xt.InputError, match=message):
        trf_comparison(MODELS, **{"average": "electrode", **options})
