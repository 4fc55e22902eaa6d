import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orthogonal_procrustes
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from tests.trf.selectivity.populations import population, shuffled
from xtimescale import InputError, Status
from xtimescale.trf import discriminant_components, principal_components

pytestmark = pytest.mark.slow


def lda(response, **options):
    return discriminant_components(response, "category", **options)


both = pytest.mark.parametrize("analyse", [principal_components, lda])


def means_of(response):
    return response.sel(time=slice(0.25, 4)).mean("time")


def assert_equal_but_for_signs(ours, theirs):
    assert_allclose(ours, theirs * np.sign((ours * theirs).sum(axis=0)), atol=1e-9)


def test_one_group_gives_scikit_learns_principal_components():
    response = population()
    response[3, 20:] = np.nan
    result = principal_components(response, n_components=3).sel(group="all")
    means, oracle = means_of(response), PCA(3, svd_solver="full")
    assert_equal_but_for_signs(result.projection.values, oracle.fit_transform(means.values))
    assert_allclose(result.explained_variance, oracle.explained_variance_ratio_)
    assert result.projection.units == "%"


def test_groups_are_only_rotated_and_no_further_rotation_helps():
    response = population()
    result = principal_components(response, groups="band")
    shapes = [group / np.linalg.norm(group) for group in result.projection.values]
    for index, shape in enumerate(shapes):
        own = response.band == index + 1
        means, ours = means_of(response[..., own]).values, result.projection[index].values
        theirs = PCA(2, svd_solver="full").fit_transform(means)
        assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-9)
        assert_allclose((means - means.mean(axis=0)) @ result.weight[own].values, ours, atol=1e-9)
        assert_allclose(orthogonal_procrustes(shape, sum(shapes) - shape)[0], np.eye(2), atol=1e-8)


def test_groups_with_swapped_components_come_out_alike():
    rng = np.random.default_rng(0)
    latent = np.linalg.qr(rng.normal(size=(80, 2)))[0]
    mixes = [np.linalg.qr(rng.normal(size=(4, 2)))[0].T for _ in range(2)]
    means = np.hstack([latent * [2, 1] @ mixes[0], latent * [-10, 20] @ mixes[1]])
    means = xr.DataArray(means, {"group": ("site", list("aaaabbbb"))}, ("trial", "site"))
    a, b = principal_components(means, groups="group", window=None, dim="site").projection
    assert (xr.corr(a, b, "trial") > 0.79).all()


def test_discriminants_equal_scikit_learns_pipeline():
    response = population(selectivity=(0.3, 0.3, 0.3))
    result = lda(response).sel(group="all")
    means, kinds, test = means_of(response).values, response.category.values, result.held_out.values
    oracle = make_pipeline(PCA(5, svd_solver="full"), LinearDiscriminantAnalysis(n_components=2))
    oracle.fit(means[~test], kinds[~test])
    theirs, ours = oracle.transform(means[test]), result.projection.values[test]
    # Releases of scikit-learn divide the pooled variance by n, or by n less the categories.
    scale = np.linalg.norm(ours) / np.linalg.norm(theirs)
    assert any(np.isclose(scale, expected) for expected in (1, np.sqrt(27 / 31)))
    assert_equal_but_for_signs(ours, scale * theirs)
    assert result.projection[~test].isnull().all()
    log_priors = np.log(oracle[-1].priors_)
    evidence = np.exp((oracle.decision_function(means[test]) - log_priors) * scale**2 + log_priors)
    for kind, share in zip(oracle.classes_, evidence.T / evidence.sum(axis=1), strict=True):
        assert_allclose(result.auc.sel(target=kind), roc_auc_score(kinds[test] == kind, share))


def test_held_out_sounds_change_nothing_but_their_own_projection():
    response = population()
    result = lda(response, groups="band")
    first, *others = np.flatnonzero(result.held_out)
    response[others] = 100 * population(seed=5).values[others] + 7
    changed = lda(response, groups="band")
    xr.testing.assert_equal(changed.weight, result.weight)
    assert_allclose(changed.projection[:, first], result.projection[:, first], rtol=1e-12)


def test_the_split_halves_each_category_and_follows_the_seed():
    response = population()
    held_out = lda(response).held_out
    assert held_out.sum() == 30
    assert set(held_out.groupby("category").sum().values) <= {7, 8}
    assert (lda(response, seed=1).held_out.values != held_out.values).any()


def test_separation_follows_selectivity_and_is_chance_in_noise():
    auc = lda(population(n_sounds=200), groups="band").auc.mean("target").values
    assert auc[0] < 0.6 < auc[1] < 0.95 < auc[2]
    noise = np.random.default_rng(0).normal(size=(150, 60, 30))
    kinds = {"category": ("trial", np.arange(60) % 4)}
    null = lda(xr.DataArray(noise, kinds, ("run", "trial", "electrode")), window=None)
    assert float(null.auc.mean()) == pytest.approx(0.5, abs=0.02)
    assert 0.02 < (null.p_value < 0.05).mean() < 0.08


def test_noiseless_categories_separate_perfectly():
    kinds = np.arange(24) % 3
    means = xr.DataArray(np.eye(3)[kinds], {"category": ("trial", kinds)}, ("trial", "electrode"))
    assert (lda(means, window=None).auc == 1).all()


@both
def test_order_of_dims_and_labels_does_not_matter(analyse):
    response = population()
    result = analyse(response, groups="band")
    other = analyse(shuffled(response, "trial", "electrode").T, groups=response.band)
    xr.testing.assert_allclose(other.reindex_like(result), result, atol=1e-9)


@both
def test_bad_electrodes_and_sounds_are_left_out(analyse):
    response = population()
    response[..., 0], response[..., 1], response[0, 9, 2] = np.nan, 0.1, np.inf
    response[4, :, 3], response[7], response[8, 30:] = np.nan, np.nan, np.nan
    groups = response.band.where(response.electrode != "e4").where(response.electrode != "e5", 9)
    result = analyse(response, groups=groups)
    names = "no_data flat infinite missing_trials no_data too_few_channels ok"
    assert [Status(value).name.lower() for value in result.status.values[:7]] == names.split()
    assert_array_equal(result.n_electrodes, [5, 5, 5, 0])
    assert result.projection[:, 7].isnull().all()
    assert result.projection.sel(group=9).isnull().all()
    clean = analyse(response[..., 6:], groups="band")
    xr.testing.assert_allclose(result.isel(electrode=slice(6, None), group=slice(3)), clean)
    assert (analyse(response * np.nan).status == Status.NO_DATA).all()


@both
def test_volts_in_float32_give_the_same_picture(analyse):
    response = population()
    ours, theirs = (
        analyse(data, groups="band").projection
        for data in (response, (1e-6 * (response + 1e3)).astype("f4"))
    )
    assert_allclose(ours / ours.std(), theirs / theirs.std(), atol=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: lda(r[:, :30]), "covers -0.5 to 2.4 s"),
        (lambda r: lda(r, window=(0.21, 0.22)), "must hold samples"),
        (lambda r: lda(r, window=None), "already averaged"),
        (lambda r: lda(r, groups="width"), "name of a coordinate along it: 'electrode', 'band'"),
        (lambda r: lda(r, groups=r.band[1:]), "Only in the data: 'e0'"),
        (lambda r: lda(r, groups=r.band * np.nan), "missing for every electrode"),
        (lambda r: lda(r, n_components=4), "one more category"),
        (lambda r: lda(r.sortby("category")[:64:4]), "need 17 sounds"),
        (lambda r: lda(r.assign_coords(target=r.category)), "names 'target'"),
        (lambda r: discriminant_components(r, r.category.where(r.trial != "s3")), "'s3' have no"),
        (lambda r: discriminant_components(r, r.category.where(r.trial != "s3", "x")), "'x' have"),
        (lambda r: principal_components(r[..., :1]), "needs as many electrodes"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(population())


@both
@pytest.mark.parametrize("lazy", [False, True])
def test_an_electrode_marked_bad_does_not_affect_the_others(analyse, lazy):
    response = population()
    bad = np.arange(response.sizes["electrode"]) == 0
    marked = response.assign_coords(bad=("electrode", bad))
    marked = marked.where(~marked.bad, 1000 * marked)
    result = analyse(marked.chunk(electrode=2) if lazy else marked).compute()
    assert result.status[0] == Status.MARKED_BAD
    assert_allclose(result.projection, analyse(response.isel(electrode=~bad)).projection, atol=1e-8)
