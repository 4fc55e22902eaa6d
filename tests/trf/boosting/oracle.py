"""Boosting by brute force: every step is tried on the whole explicit design matrix."""

import numpy as np

from tests.trf import oracle


def scaled(response, stimulus, lags, error, window=(1.0,)):
    """Return rows (sample, feature, lag), y, and the sizes that they were divided by."""
    x = stimulus.transpose("trial", "time", "feature").values
    shifts = np.arange(len(window)) - (len(window) - 1) // 2

    def columns(at):
        parts = [oracle.trials(response, stimulus, at + shift) for shift in shifts]
        return sum(
            w * np.concatenate([rows for rows, _ in p]) for w, p in zip(window, parts, strict=True)
        )

    def size(values):
        power = 1 if error == "l1" else 2
        return np.nanmean(np.abs(values) ** power, axis=0) ** (1 / power)

    reach = range(min(lags[0] + shifts[0], 0), max(lags[-1] + shifts[-1], 0) + 1)
    heard = np.any([response.shift(time=-lag).notnull() for lag in reach], axis=0)
    mean = np.nanmean(x[heard], axis=0)
    x_size = size(columns(np.array([0]))[heard.ravel(), :, 0] - mean)
    rows, y = (columns(lags) - mean[:, None]) / x_size[:, None], response.values.ravel()
    known = np.isfinite(rows).all(axis=(1, 2)) & np.isfinite(y)
    y = y[known] - y[known].mean()
    return rows[known], y / size(y), x_size, size(y)


def descend(rows, y, training, validation, error, delta, min_delta, selective, allowed):
    """Return the best weights (feature, lag), and each change (feature, lag index, amount)."""

    def loss(weights, where):
        residual = y[where] - np.tensordot(rows[where], weights)
        return np.abs(residual).sum() if error == "l1" else (residual**2).sum()

    def changed(weights, move):
        weights = weights.copy()
        weights[move[:2]] += move[2]
        return weights

    weights = best = np.zeros(rows.shape[1:])
    allowed, moves, kept, errors = allowed.copy(), [], [], [loss(weights, validation)]
    while allowed.any():
        tried = [(*at, s * delta) for at in zip(*np.nonzero(allowed), strict=True) for s in (1, -1)]
        move = min(tried, key=lambda move: loss(changed(weights, move), training))
        if loss(changed(weights, move), training) >= loss(weights, training) - 1e-9:
            delta /= 2
            if delta < min_delta:
                break
            continue
        weights = changed(weights, move)
        moves.append(move)
        kept.append(move)
        errors.append(loss(weights, validation))
        if errors[-1] < loss(best, validation) - 1e-9:
            best = weights
        elif not selective:
            if len(kept) > 10 and errors[-1] > errors[-2] and errors[-1] > errors[-3]:
                break
        elif len(moves) > 1:
            own = [i for i, earlier in enumerate(kept) if earlier[0] == move[0]][-selective:]
            harmful = len(own) == selective and all(errors[i + 1] > errors[i] for i in own)
            if harmful and errors[-1] >= max(errors[own[0] + 1 :]):
                allowed[move[0]] = False
                while allowed.any() and len(kept) > own[0]:
                    feature, lag, amount = kept.pop()
                    moves.append((feature, lag, -amount))
                    weights = changed(weights, moves[-1])
                    errors.pop()
    return best, moves


def fold_of(n_samples, n_folds):
    cuts = np.round(np.linspace(0, n_samples, n_folds + 1))
    return np.searchsorted(cuts, np.arange(n_samples), side="right") - 1
