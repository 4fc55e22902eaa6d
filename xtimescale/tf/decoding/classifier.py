"""Decoding one channel by regularised least squares, for many splits and labellings at once.

The test trials' scores are a linear map of the training labels, and that map depends only on the
features. So one solve serves every labelling of a split.

Trials of one group always go to the same side. Without groups, each trial is its own.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.random import stream
from xtimescale._core.status import Status

# The splits are shared among this many calls, so that a single channel uses several cores.
SHARES = 4
FEWEST_TRIALS = 3

UNUSED, _TRAINING, _TEST = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Decoding:
    """The checked options. `classes` and `groups` are of the labelled trials, taken in `order`."""

    order: Integers
    classes: Booleans
    groups: Integers
    n_sets: int
    alpha: float
    train_share: float
    n_splits: int
    n_null: int
    seed: int

    def __call__(self, features: Array, share: Array) -> dict[str, ArrayLike]:
        """Decode `features` (trial, set, ...), or (trial, ...) if there is one set."""
        x = np.asarray(features[self.order], np.float64).reshape(len(self.order), self.n_sets, -1)
        if np.isinf(x).any():
            return {"status": Status.INFINITE}
        missing = np.isnan(x)
        absent = missing.all(axis=0)
        complete = np.asarray(~(missing & ~absent).any(axis=(1, 2)))
        if absent.all():
            return {"status": Status.NO_DATA}
        if (
            min(len(set(self.groups[complete & (self.classes == c)])) for c in (0, 1))
            < FEWEST_TRIALS
        ):
            return {"status": Status.TOO_FEW_VALUES}
        x = np.ascontiguousarray(np.where(absent, 0, x[complete]).transpose(1, 0, 2))
        varies = np.ptp(x, axis=1).any(axis=1)
        if not varies.any():
            return {"status": Status.FLAT}
        balanced, blind, labels = _draws(self, complete.tobytes())
        ours = slice(int(share), None, SHARES)
        void = np.where(varies & varies[:, None], 0, np.nan)
        roles = np.zeros((self.n_splits, len(features)), np.int8)
        roles[:, self.order[complete]] = balanced
        found: dict[str, ArrayLike] = {"n_trials": complete.sum(), "role": roles}
        for key, some, labelled in (("auc", balanced, labels[:1]), ("null", blind, labels)):
            found[key] = summed_aucs(x, some[ours], labelled, self.alpha) + void
        return found


@lru_cache(maxsize=2)
def _draws(decoding: Decoding, complete: bytes) -> tuple[Integers, Integers, Booleans]:
    """Draw the splits and labellings, which all channels with the same trials have in common."""
    kept, seed, share = np.frombuffer(complete, bool), decoding.seed, decoding.train_share
    classes, groups = (
        decoding.classes[kept],
        np.unique(decoding.groups[kept], return_inverse=True)[1],
    )
    n_blind = decoding.n_splits if decoding.n_null else 0
    return (
        balanced_splits(classes, groups, share, decoding.n_splits, stream(seed, "splits")),
        blind_splits(groups, share, n_blind, stream(seed, "blind splits")),
        labellings(classes, groups, decoding.n_null, stream(seed, "labellings")),
    )


def summed_aucs(x: Floats, roles: Integers, labels: Booleans, alpha: float) -> Floats:
    """Sum the AUCs of some splits, and count them.

    Parameters
    ----------
    x : (set, trial, feature)
        A classifier is trained on each set of features, and tested on every set.
    roles : (split, trial)
    labels : (labelling, trial)

    Returns
    -------
    (2, labelling, training set, test set)
        A split is left out where a labelling gives either side one class only.
    """
    totals = np.zeros((2, len(labels), len(x), len(x)))
    for role in roles:
        training, test = np.flatnonzero(role == _TRAINING), np.flatnonzero(role == _TEST)
        known, asked = labels[:, training], labels[:, test]
        usable = np.all([side.any(axis=1) & ~side.all(axis=1) for side in (known, asked)], axis=0)
        if not usable.any():
            continue
        targets, asked = known[usable].astype(np.float64), asked[usable]
        seen, unseen = _standardised(x[:, training], x[:, test])
        unseen = unseen.reshape(-1, x.shape[-1]).T
        for number, z in enumerate(seen):
            stop_if_cancelled()
            scores = _scores(z, unseen, targets, alpha).reshape(len(targets), len(x), -1)
            totals[0, usable, number] += auc(scores, asked[:, None])
        totals[1, usable] += 1
    return totals


def _standardised(training: Floats, test: Floats) -> tuple[Floats, Floats]:
    """Scale both by the training trials. A feature that is constant there becomes 0."""
    first = training[:, :1]
    training, test = training - first, test - first
    mean = training.mean(axis=1, keepdims=True)
    training -= mean
    sd = np.sqrt(np.mean(training * training, axis=1, keepdims=True))
    sd[sd == 0] = np.inf
    return training / sd, (test - mean) / sd


def _scores(z: Floats, unseen: Floats, targets: Floats, alpha: float) -> Floats:
    """Return (labelling, test). As `z` has no mean, the intercept only shifts all scores alike."""
    if z.shape[1] <= len(z):
        solved = np.linalg.solve(z.T @ z + alpha * np.eye(z.shape[1]), unseen)
        scores: Floats = np.linalg.multi_dot([targets, z, solved])
        return scores
    solved = np.linalg.solve(z @ z.T + alpha * np.eye(len(z)), z @ unseen)
    centred: Floats = targets - targets.mean(axis=1, keepdims=True)
    dual: Floats = centred @ solved
    return dual


def auc(scores: Floats, positive: Booleans) -> Floats:
    """Return the area under the ROC curve along the last axis. A tie counts as a half.

    Each label rides through the sort in its score's last bit. That breaks ties one way, and the
    opposite bit breaks them the other.
    """
    n, keys = scores.shape[-1], (scores + 0.0).view(np.int64) & ~1
    ranks = np.arange(n) - (n - 1) / 2
    ones, zeros = (
        (np.sort((keys | bits).view(np.float64)).view(np.int64) & 1) @ ranks
        for bits in (positive, ~positive)
    )
    n_positive = positive.sum(axis=-1)
    area: Floats = 0.5 + (ones - zeros) / (2 * n_positive * (n - n_positive))
    return area


def _kinds(classes: Booleans, groups: Integers) -> Integers:
    """Say of each group whether it holds only the first class (0), only the second (1) or both."""
    second, size = np.bincount(groups, classes), np.bincount(groups)
    return np.where(second == 0, 0, np.where(second == size, 1, 2))


def _deal(strata: Integers, share: float, n_splits: int, rng: np.random.Generator) -> Integers:
    """Return (split, group): the side of each, with the same share of every stratum training."""
    sides = np.empty((n_splits, len(strata)), np.int8)
    for stratum in np.unique(strata):
        n = int((strata == stratum).sum())
        # Halves round up, as in the paper's MATLAB, whatever the last bit of the product.
        n_training = max(1, min(int(share * n + 0.5 + 1e-9), n - 1))
        pack = np.where(np.arange(n) < n_training, _TRAINING, _TEST)
        sides[:, strata == stratum] = rng.permuted(np.tile(pack, (n_splits, 1)), axis=1)
    return sides


def balanced_splits(
    classes: Booleans, groups: Integers, share: float, n_splits: int, rng: np.random.Generator
) -> Integers:
    """Return roles (split, trial). Each side has as many trials of one class as of the other."""
    roles = _deal(_kinds(classes, groups), share, n_splits, rng)[:, groups]
    luck = rng.random(roles.shape)
    for side in (_TRAINING, _TEST):
        members = [(roles == side) & (classes == value) for value in (False, True)]
        kept = np.min([member.sum(axis=1, keepdims=True) for member in members], axis=0)
        for member in members:
            places = np.where(member, luck, 2).argsort(axis=1).argsort(axis=1)
            roles[member & (places >= kept)] = UNUSED
    return roles


def blind_splits(
    groups: Integers, share: float, n_splits: int, rng: np.random.Generator
) -> Integers:
    """Return roles (split, trial) that owe nothing to the labels, and so suit every labelling."""
    return _deal(np.zeros(groups.max() + 1, np.intp), share, n_splits, rng)[:, groups]


def labellings(
    classes: Booleans, groups: Integers, n_null: int, rng: np.random.Generator
) -> Booleans:
    """Return (1 + permutation, trial): the true labels, and shuffles that respect the groups.

    Groups of one class exchange their labels whole. The others shuffle theirs within.
    """
    kinds, order = _kinds(classes, groups), np.argsort(groups, kind="stable")
    shuffled = np.empty((n_null, len(classes)), bool)
    shuffled[:, order] = classes[(groups + rng.random(shuffled.shape)).argsort(axis=1)]
    pure = kinds < 2
    dealt = np.zeros((n_null, len(kinds)), bool)
    dealt[:, pure] = rng.permuted(np.tile(kinds[pure] == 1, (n_null, 1)), axis=1)
    return np.vstack([classes, np.where(pure[groups], dealt[:, groups], shuffled)])
