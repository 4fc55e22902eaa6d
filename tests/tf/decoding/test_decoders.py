import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

import xtimescale as xt

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("_one_blas_thread")]

QUICK = {"n_splits": 6, "n_null": 9}


def trials(counts=(15, 25), shape=(4, 3), n_electrodes=2, effect=0.4, seed=0):
    rng = np.random.default_rng(seed)
    kind = rng.permutation(np.repeat(["rest", "speech"], counts))
    values = rng.normal(size=(len(kind), *shape, n_electrodes))
    values[kind == "speech"] += effect
    coords = {"trial": np.arange(len(kind)), "kind": ("trial", kind.astype(object))}
    coords["frequency"] = 4.0 * np.arange(1, shape[1] + 1)
    return xr.DataArray(values, coords, ("trial", "time", "frequency", "electrode"))


def by_scikit_learn(x, y, role, alpha, tested=None):
    tested = x if tested is None else tested
    seen = StandardScaler().fit_transform(x[role == 1])
    unseen = StandardScaler().fit(tested[role == 1]).transform(tested[role == 2])
    scores = RidgeClassifier(alpha).fit(seen, y[role == 1]).decision_function(unseen)
    return roc_auc_score(y[role == 2], scores)


@pytest.mark.parametrize("alpha", [0.1, 1e6])
@pytest.mark.parametrize("shape", [(4, 3), (12, 5)])
def test_equals_scikit_learn_on_the_same_splits(shape, alpha):
    features = trials(shape=shape).isel(electrode=0)
    result = features.tf.decode("kind", alpha=alpha, n_splits=7, n_null=0, keep_splits=True)
    x, y = features.values.reshape(40, -1), features.kind.values == "speech"
    expected = [by_scikit_learn(x, y, role, alpha) for role in result.role.values]
    assert result.auc == pytest.approx(np.mean(expected), abs=1e-12)
    assert "p_value" not in result
    for role, count in ((1, 11), (2, 4)):
        assert ((result.role == role).groupby("kind").sum() == count).all()


@pytest.mark.parametrize("across", ["frequency", "time"])
def test_generalisation(across):
    features = trials().isel(electrode=0)
    result = features.tf.generalise("kind", across=across, alpha=3, keep_splits=True, **QUICK)
    assert result.p_value.dims == (f"train_{across}", f"test_{across}")
    x, y = features.transpose(across, "trial", ...).values, features.kind.values == "speech"
    expected = [by_scikit_learn(x[0], y, role, 3, x[2]) for role in result.role.values]
    assert result.auc[0, 2] == pytest.approx(np.mean(expected))
    other = "time" if across == "frequency" else "frequency"
    each = features.tf.decode("kind", dims=other, alpha=3, **QUICK)
    for name in ("auc", "p_value"):
        np.testing.assert_allclose(result[name].values.diagonal(), each[name])


@pytest.mark.parametrize("counts", [(15, 15), (8, 32)])
def test_p_values_are_uniform_on_noise(counts):
    p = trials(counts, (3, 1), 300, effect=0).tf.decode("kind", n_splits=4, n_null=19).p_value
    assert 0.02 < (p <= 0.05).mean() < 0.085
    assert 0.42 < (p <= 0.5).mean() < 0.58


def test_groups_stay_together_and_keep_the_null_honest():
    once = trials((10, 10), (8, 5), 40, effect=0)
    windows = once.isel(trial=np.repeat(np.arange(20), 3))
    windows = windows.assign_coords(parent=("trial", windows.trial.values), trial=np.arange(60))
    assert windows.tf.decode("kind", n_splits=8, n_null=0).auc.mean() > 0.85
    result = windows.tf.decode("kind", groups="parent", n_splits=8, n_null=19, keep_splits=True)
    assert abs(result.auc.mean() - 0.5) < 0.08
    assert (result.p_value <= 0.05).mean() <= 0.15
    sides = result.role.values.reshape(-1, 20, 3)
    assert (sides == sides[..., :1]).all()


def test_bad_channels_trials_and_features():
    features = trials(n_electrodes=6)
    features[..., 1], features[..., 2], features[0, 0, 0, 3] = np.nan, 0.1, np.inf
    features[3:, 0, 0, 4] = features[5, 1, 1, 5] = features[:, 0, :, 5] = np.nan
    result = features.tf.decode("kind", **QUICK)
    assert result.status.values.tolist() == [0, 1, 2, 3, xt.Status.TOO_FEW_VALUES, 0]
    assert result.auc[1:5].isnull().all()
    assert result.p_value[1:5].isnull().all()
    rest = features[:, 1:, :, 5].drop_sel(trial=5).tf.decode("kind", **QUICK)
    xr.testing.assert_allclose(result.isel(electrode=5), rest)
    unlabelled = (
        features[:, 1:, :, 5].fillna(9).tf.decode(features.kind.where(features.trial != 5), **QUICK)
    )
    xr.testing.assert_allclose(unlabelled, rest)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_labels_units_chunks_and_storage(client, no_compute, tmp_path):
    features = trials()
    result = features.tf.decode(list(features.kind.values), **QUICK)
    changed = (features[::-1].T * 1e-6 + 1e-2).chunk(trial=7, time=3, electrode=1)
    labels = pd.Series(features.kind.values, pd.Index(range(40), name="trial"))
    with no_compute():
        lazy = changed.drop_vars("kind").tf.decode(labels, dims=("time", "frequency"), **QUICK)
    xt.save(lazy, tmp_path / "lazy.zarr")
    xr.testing.assert_allclose(xt.open(tmp_path / "lazy.zarr"), result)
    result.to_netcdf(tmp_path / "plain.nc")
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "plain.nc").drop_attrs(), result.drop_attrs()
    )
    assert all("units" in variable.attrs for variable in result.values())
    assert not features.tf.decode("kind", seed=1, **QUICK).auc.equals(result.auc)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": "class"}, "which have 'trial', 'kind'"),
        ({"labels": np.arange(40) % 3}, "hold 3"),
        ({"labels": np.arange(40) < 2}, "'True' has 2 trials"),
        ({"labels": [0, 1]}, "each of the 40 trials"),
        ({"labels": trials().kind[1:]}, "Only in the features: '0'"),
        ({"groups": "kind"}, "has 1 groups"),
        ({"dims": "lag"}, "no dim 'lag'"),
        ({"dims": ("trial", "time")}, "may not"),
        ({"alpha": 0}, "above 0"),
        ({"train_share": 70}, "between 0 and 1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(xt.InputError, match=message):
        trials().tf.decode(**{"labels": "kind", **options})
