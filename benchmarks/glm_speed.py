"""A cross-validated path of penalties, against scikit-learn's two solvers with warm starts.

Run it from the project's root, as `python -m benchmarks.glm_speed`; add `small` for a quick try.
Both sides use one thread, and the peer is handed its design matrix for nothing.
"""

import sys
from functools import partial
from itertools import combinations

import numpy as np
from sklearn.linear_model import PoissonRegressor
from threadpoolctl import threadpool_limits

import xtimescale as xt
from benchmarks.measuring import faster, report, seconds, verdict
from tests.trf.glm import neurons

ALPHAS, N_FOLDS, N_LAGS = 10.0 ** np.arange(6, -2, -1), 5, 16


def peer(rows: np.ndarray, y: np.ndarray, solver: str, tol: float, found: dict) -> None:
    """Do the fits of a nested cross-validation, leaving each pair of folds out only once."""
    fold = np.arange(len(y)) * N_FOLDS // len(y)
    for held in (c for n in range(3) for c in combinations(range(N_FOLDS), n)):
        kept = ~np.isin(fold, held)
        training = rows[kept], y[kept]
        model = PoissonRegressor(solver=solver, tol=tol, max_iter=10_000, warm_start=True)
        for alpha in ALPHAS:
            model.set_params(alpha=alpha / kept.sum()).fit(*training)
            found[held, alpha] = model.coef_.copy()


def main(n_times: int, n_features: int, *, judged: bool) -> list[bool]:
    counts, stimulus = neurons.simulate("poisson", 1, n_times, n_features, seed=1)
    # Neighbouring bands of a spectrogram are correlated.
    stimulus = (stimulus + stimulus.roll(feature=1) + stimulus.roll(feature=-1)) / 3
    rows = np.stack([stimulus.shift(time=lag, fill_value=0) for lag in range(N_LAGS)], axis=-1)
    rows, y = rows.reshape(n_times, -1), counts.values[0]
    fit = partial(xt.trf.glm, counts, stimulus, (0, 0.15), alpha=ALPHAS, folds=N_FOLDS)
    model, met = fit(), []
    with threadpool_limits(1):
        ours = min(seconds(fit) for _ in range(2))
        for solver, tol in (("newton-cholesky", 1e-6), ("lbfgs", 1e-8)):
            found: dict = {}
            theirs = seconds(partial(peer, rows, y, solver, tol, found))
            name = f"{n_times:,} samples, {rows.shape[1]} weights, against {solver}"
            if judged:
                met.append(faster(name, ours, theirs, 10))
            else:
                report(name, f"{theirs / ours:.3g} times as fast")
            error = abs(found[(), model.alpha.item()] - model.kernel.values.ravel()).max()
            met.append(verdict(f"Largest difference from {solver}'s kernel", error, 1e-5))
    return met


if __name__ == "__main__":
    small = main(6000, 8, judged=False)
    sys.exit(not all(small if "small" in sys.argv else small + main(18_000, 32, judged=True)))
