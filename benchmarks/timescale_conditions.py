"""How often `timescale.compare` finds a difference between simulated conditions.

Run it from the project's root, as `python -m benchmarks.timescale_conditions`.
"""

import sys

import numpy as np
import xarray as xr
from scipy.stats import binom

import xtimescale as xt
from benchmarks.measuring import verdict

RATE, N_CHANNELS, ALPHA = 250, 300, 0.05

# Each condition's variances by timescale, and its other options.
ONE, CLOSE, EQUAL = {0.04: 1.0}, {0.02: 0.6, 0.06: 0.4}, {0.01: 0.5, 0.1: 0.5}
UNEQUAL = {0.01: 0.7, 0.08: 0.3}
SAME = {
    "One timescale": ((ONE, {}), (ONE, {})),
    "20 against 200 epochs": ((ONE, {"n_trials": 20}), (ONE, {})),
    "Noise in one condition": ((ONE, {"noise": 1.0}), (ONE, {})),
    "A rhythm in one condition": ((ONE, {"rhythm": 1.0}), (ONE, {})),
    "Two timescales, one stronger": ((UNEQUAL, {}), (UNEQUAL, {})),
    "Two equally strong timescales": ((EQUAL, {}), (EQUAL, {})),
    "Two close timescales": ((CLOSE, {}), (CLOSE, {})),
    "The same, 50 against 200 epochs": ((CLOSE, {"n_trials": 50}), (CLOSE, {})),
}


def fitted(
    variances: dict[float, float],
    seed: int,
    n_trials: int = 200,
    noise: float = 0.0,
    rhythm: float = 0.0,
) -> xr.Dataset:
    def process(tau: float, number: int) -> xr.DataArray:
        taus, own = np.full(N_CHANNELS, tau), 10 * seed + number
        simulated = xt.simulate.spontaneous(taus, n_trials=n_trials, rate=RATE, seed=own)
        return simulated.drop_vars("true_tau")

    first, *others = (v**0.5 * process(tau, at) for at, (tau, v) in enumerate(variances.items()))
    epochs = sum(others, first)
    if noise:
        epochs += noise**0.5 * process(1e-6, 5)
    if rhythm:
        phase = 2 * np.pi * 10 * epochs.time
        epochs += rhythm**0.5 * (process(0.3, 6) * np.cos(phase) + process(0.3, 7) * np.sin(phase))
    return epochs.timescale.estimate(method="likelihood")


def found(name: str, fit: xr.Dataset, other: xr.Dataset) -> float:
    """Print the outcomes, and return the share of channels that are ok and significant."""
    test = fit.timescale.compare(other)
    ok = test.status == xt.Status.OK
    share = float((ok & (test.p_value < ALPHA)).mean())
    plain = float((abs(test.tau_difference) > 1.96 * test.tau_std_error).mean())
    print(
        f"{name}: {ok.mean():.0%} ok, {share:.1%} ok and significant; "
        f"{plain:.1%} beyond 1.96 standard errors, whatever the status"
    )
    return share


def main() -> bool:
    false = [
        found(name, fitted(a, 2 * at, **of_a), fitted(b, 2 * at + 1, **of_b))
        for at, (name, ((a, of_a), (b, of_b))) in enumerate(SAME.items())
    ]
    control = fitted(ONE, 100)
    for seed, tau in enumerate([0.044, 0.048], start=101):
        found(f"40 against {1e3 * tau:.0f} ms", fitted({tau: 1.0}, seed), control)
    # What a test of the right level stays below in all cases, 95 times in 100.
    most = binom.ppf(0.95 ** (1 / len(SAME)), N_CHANNELS, ALPHA) / N_CHANNELS
    return verdict("False differences of timescale at p < 0.05, worst case", max(false), most)


if __name__ == "__main__":
    sys.exit(not main())
