"""The classifier on arrays, against scikit-learn."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.tf.decoding.test_decoders import by_scikit_learn
from xtimescale.tf.decoding import classifier
from xtimescale.tf.decoding.classifier import auc, summed_aucs

pytestmark = pytest.mark.usefixtures("_one_blas_thread")


@pytest.mark.parametrize("n_features", [5, 50])
def test_each_labelling_is_kept_across_the_splits(n_features):
    rng, groups = np.random.default_rng(0), np.arange(30)
    x, labels = (
        rng.normal(size=(30, n_features)),
        classifier.labellings(groups < 14, groups, 3, rng),
    )
    roles = classifier.blind_splits(groups, 0.7, 4, rng)
    sums, counts = summed_aucs(x[None], roles, labels, 2.0)[..., 0, 0]
    expected = [np.mean([by_scikit_learn(x, y, role, 2.0) for role in roles]) for y in labels]
    np.testing.assert_allclose(sums / counts, expected)


def test_ties_count_as_a_half():
    rng = np.random.default_rng(0)
    scores, positive = (
        rng.integers(-2, 3, (20, 15)) * rng.choice([-1.0, 1.0], 15),
        np.arange(15) < 6,
    )
    np.testing.assert_allclose(auc(scores, positive), [roc_auc_score(positive, s) for s in scores])


def test_shuffles_respect_the_groups():
    classes, groups = np.array([0, 1, 1, 0, 0, 0, 1, 1], bool), np.array([0, 3, 0, 1, 1, 3, 2, 2])
    labels = classifier.labellings(classes, groups, 200, np.random.default_rng(0))
    assert len(np.unique(labels, axis=0)) == 8
    assert (labels[:, [0, 1, 3]] != labels[:, [2, 5, 6]]).all()
    assert (labels[:, [3, 6]] == labels[:, [4, 7]]).all()
