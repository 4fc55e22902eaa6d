import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xtimescale as xt

QUICK = {"n_splits": 4, "n_null": 5}


def windows():
    """Three windows of 24 trials, which share much of their noise."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(72, 3, 2)) + np.repeat(rng.normal(size=(24, 3, 2)), 3, axis=0)
    coords = {
        "window": ("trial", ["baseline", "T1", "T2"] * 24),
        "sentence": ("trial", np.repeat(["P1", "P2"] * 12, 3)),
        "source_trial": ("trial", np.repeat(np.arange(24), 3)),
        "frequency": [4.0, 80.0],
    }
    return xr.DataArray(values, coords, ("trial", "time", "frequency"))


def test_the_papers_contrasts_equal_decoding_each_with_its_trials_windows_together():
    features = windows()
    found = features.tf.decode_contrasts(**QUICK)
    assert found.category.to_series().to_dict() == {
        "T1 P1 vs baseline P1": "detection",
        "T2 P1 vs baseline P1": "detection",
        "T1 P2 vs baseline P2": "detection",
        "T2 P2 vs baseline P2": "detection",
        "T1 P1 vs T2 P1": "easy",
        "T1 P2 vs T2 P2": "easy",
        "T2 P1 vs T2 P2": "easy",
        "T1 P1 vs T1 P2": "hard",
        "baseline P1 vs baseline P2": "control",
    }
    classes = features.window.to_series() + " " + features.sentence.to_series()
    for name in found.contrast.values:
        labels = classes.where(classes.isin(name.split(" vs "))).to_numpy(object)
        expected = features.tf.decode(labels, groups="source_trial", **QUICK)
        xr.testing.assert_allclose(found.sel(contrast=name).reset_coords(drop=True), expected)


def test_generalising_has_the_profile_on_its_diagonal():
    options = {"contrasts": {"hard": [("T1 P1", "T1 P2")]}, **QUICK}
    matrix = windows().tf.decode_contrasts(across="frequency", **options)
    profile = windows().tf.decode_contrasts(dims="time", **options)
    assert_allclose(np.diag(matrix.auc[0]), profile.auc[0])


def test_a_family_along_a_dim_has_the_aucs_of_shifted_normals_in_any_order():
    shift = xr.DataArray([0, 1, 2], {"mixture": [0.25, 0.5, 10]})
    noise = np.random.default_rng(1).normal(size=(3, 600))
    family = shift + xr.DataArray(noise, {"trial": np.arange(600)}, ("mixture", "trial"))
    found = family.tf.decode_contrasts("mixture", n_splits=8, n_null=0)
    assert found.contrast.values.tolist() == ["0.25 vs 0.5", "0.25 vs 10"]
    assert_allclose(found.auc, stats.norm.cdf(shift[1:] / np.sqrt(2)), atol=0.04)
    lazy = family[::-1, ::-1].chunk(mixture=1).tf.decode_contrasts("mixture", n_splits=8, n_null=0)
    assert lazy.auc.chunks
    xr.testing.assert_allclose(lazy.compute(), found)


@pytest.mark.parametrize("groups", [None, "trial"])
def test_a_trials_entries_along_a_dim_stay_on_one_side(groups):
    """Split apart, each would be tested against its twin of the other class, far below chance."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(8, 1, 30, 40)) + rng.normal(0, 0.3, (8, 2, 30, 40))
    features = xr.DataArray(values, dims=("subject", "window", "trial", "time"))
    found = features.tf.decode_contrasts("window", groups=groups, n_splits=10, n_null=0)
    assert abs(found.auc.mean() - 0.5) < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "word"}, "must name coordinates"),
        ({"by": ("sentence", "window")}, "No trial is of the class 'T1 P1'"),
        ({"by": "window", "contrasts": ("T1", "T2")}, "a pair of classes, not 'T1'"),
        ({"by": "window", "contrasts": [("T1", "T2"), ("T2", "T1")]}, "given twice"),
        ({"by": "window", "contrasts": {"all": [("T1", "T2")], "b": []}}, "is kept for all"),
        ({"contrasts": []}, "no contrast"),
        ({"groups": np.arange(72)}, "must name a coordinate"),
    ],
)
def test_contrasts_that_are_refused(options, message):
    with pytest.raises(xt.InputError, match=message):
        windows().tf.decode_contrasts(**options, **QUICK)


def results(differences, categories):
    coords = {"contrast": np.arange(len(categories)), "category": ("contrast", categories)}
    first = xr.DataArray(
        0.7 + differences, coords, ("subject", "contrast", "run")[: differences.ndim]
    )
    return {"phase": first, "power": xr.full_like(first, 0.7)}


def test_the_papers_p_values_are_those_of_exact_tests_over_subjects_and_contrasts():
    """Phase never lost a discrimination. 1.49e-8 is 2 / 2**27, so three of 30 were ties."""
    differences = np.random.default_rng(0).uniform(0.01, 0.2, (10, 4))
    differences[:3, 0] = 0
    both = results(differences, ["easy", "easy", "easy", "hard"])
    found = xt.tf.compare(both, pooled=True).sel(category=["easy", "hard"])
    assert_allclose(found.wilcoxon_p_value, [1.49e-8, 0.002], rtol=0.03)
    assert found.n.values.tolist() == [30, 10]
    assert_allclose(xt.tf.compare(both).wilcoxon_p_value, 2 / 2**10)


@pytest.mark.parametrize(("n", "method"), [(12, "exact"), (250, "approx")])
def test_the_comparison_equals_scipy_on_each_subjects_mean(n, method):
    differences = np.random.default_rng(n).normal(0.005, 0.05, (n, 4))
    differences[0, 0] = differences[1] = np.nan
    both = results(differences, ["a", "a", "b", "control"])
    found = xt.tf.compare({**both, "power": both["power"][:, ::-1]})
    for name, columns in {"all": [0, 1, 2], "a": [0, 1], "b": [2], "control": [3]}.items():
        means = np.nanmean(np.delete(differences, 1, 0)[:, columns], axis=1)
        row, expected = found.sel(category=name), stats.wilcoxon(means, method=method)
        assert_allclose([row.wilcoxon, row.wilcoxon_p_value], expected)
        assert_allclose([row.difference, row.cohens_d], means.mean() / [1, means.std(ddof=1)])
        assert row.n == n - 1


def test_tied_differences_have_the_p_value_of_all_changes_of_sign():
    differences = np.array([1, 1, -1, 2, 2, 3, -3, 4, 5, 0]) / 100
    ranks = stats.rankdata(abs(differences[:-1]))
    sums = abs(np.array(list(itertools.product([-1, 1], repeat=9))) @ ranks)
    expected = np.mean(sums >= abs(np.sign(differences[:-1]) @ ranks))
    power = xr.DataArray(np.linspace(0.5, 0.9, 10), dims="subject")
    found = xt.tf.compare({"phase": power + differences, "power": power})
    assert_allclose(found.wilcoxon_p_value, expected)


def test_only_the_default_keeps_its_level_when_subjects_differ():
    rng = np.random.default_rng(3)
    differences = 0.03 * (rng.normal(size=(10, 1, 400)) + rng.normal(size=(10, 8, 400)))
    both = results(differences, ["all"] * 8)
    default, pooled = (
        xt.tf.compare(both, pooled=p).wilcoxon_p_value <= 0.05 for p in (False, True)
    )
    assert 0.025 < default.mean() < 0.075
    assert pooled.mean() > 0.25


def test_categories_without_evidence_are_flagged():
    differences = np.array([[0, 0.1, np.nan], [0, np.nan, np.nan]])
    found = xt.tf.compare(results(differences, ["a", "b", "c"])).sel(category=["a", "b", "c"])
    assert found.status.values.tolist() == [xt.Status.FLAT, *[xt.Status.TOO_FEW_VALUES] * 2]
    assert found.wilcoxon_p_value.isnull().all()


def test_comparisons_that_are_refused():
    both = results(np.zeros((3, 2)), ["a", "b"])
    renamed = both["power"].assign_coords(category=("contrast", ["b", "a"]))
    for given, options, message in [
        ({"phase": both["phase"]}, {}, "two results"),
        (list(both.values()), {}, "by name"),
        (both, {"dim": "contrast"}, "runs across"),
        ({**both, "power": both["power"][0]}, {}, "the same dims"),
        ({**both, "power": renamed}, {}, "different categories"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            xt.tf.compare(given, **options)


def test_the_figure_shows_each_categorys_aucs():
    differences = np.random.default_rng(0).uniform(-0.2, 0.2, (5, 3, 2))
    both = results(differences, ["a", "a", "b"])
    _, scatter = xt.plot.tf_contrasts({name: auc[..., 0] for name, auc in both.items()}).axes
    assert scatter.get_ylabel() == "AUC, phase"
    assert_allclose(scatter.lines[-1].get_xydata().T, [[0.7] * 5, 0.7 + differences[:, 2, 0]])
    profile = both["phase"].rename(run="frequency").assign_coords(frequency=[4, 80])
    (ax,) = xt.plot.tf_contrasts({"phase": profile}).axes
    assert_allclose(ax.lines[1].get_ydata(), 0.7 + differences[:, :2].mean(axis=(0, 1)))
