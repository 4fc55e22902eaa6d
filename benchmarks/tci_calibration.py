"""Derive the constants of `xtimescale/tci/calibration.py` from simulated electrodes.

Run it from the project's root, as `python -m benchmarks.tci_calibration WHAT ../shared`. WHAT is:

- `fitted`: print the constants of `Fitted`, beside those in use;
- `chosen`: print the errors with each constant of `Chosen` at half and at twice its value.

`fitted` fails if the constants in use score over 2% worse than the derived ones, or if a constant
of the flags is over 15% from its derived value. `chosen` fails if a change would lower the error by
over 5% of itself.
"""

import itertools
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from scipy.fft import dct, idct
from scipy.optimize import minimize
from scipy.special import expit

import xtimescale as xt
from benchmarks import tci_training as training
from benchmarks.measuring import machine, verdict
from benchmarks.tci_efficient import MODELS
from xtimescale.tci import calibration
from xtimescale.tci.calibration import CHOSEN, FITTED, Fitted
from xtimescale.tci.checks import assumptions
from xtimescale.tci.checks.profile import Departures
from xtimescale.tci.fit import fitting
from xtimescale.tci.fit.efficient.combination import Estimate, Parts, combined, of_curves
from xtimescale.tci.fit.flags import MATERIAL, MOST_EARLINESS, MOST_MISFIT

OF_CURVES = ["best_share", "join_widening", "curve_noise"]
OF_CURVES += ["curve_error", "join_error", "segment_error", "lobe_error"]
OF_RESPONSES = ["narrowing", "half_narrowing", "response_noise", "curve_weight"]
OF_RESPONSES += ["faint_noise", "nonlinear_error", "piece_error", "filter_error"]
# The coverage of 90% intervals that is aimed at. These electrodes include the hardest forms, widths
# and noise that the method is meant for, and usual ones are covered some points more often.
AIM = 0.87
THRESHOLDS = ["misfit_allowance", "early_allowance", "high_pass_cycles", "low_pass_cycles"]


def measured(shared: Path) -> pd.DataFrame:
    """Fit every training electrode, and keep what its estimate and its scores are made from."""
    kept, numbers, scores = {}, itertools.count(), assumptions.scores

    def numbered(value: object) -> int:
        # Threads finish in any order, so the number leaves in a variable of the result.
        kept[number := next(numbers)] = value
        return number

    def combine(parts: Parts, fitted: Fitted) -> Estimate:
        return combined(parts, fitted)._replace(response_weight=np.array([numbered(parts)]))

    tables = []
    with (
        mock.patch.object(fitting, "combined", combine),
        mock.patch.object(assumptions, "scores", lambda d: scores(d) | {"misfit": numbered(d)}),
    ):
        for labels, response, design, kernel in training.cases(shared, 56, 12):
            fit = response.tci.estimate(design, method="efficient", n_null=0, measurement=kernel)
            tables.append(fit.drop_dims(["lag", "segment_duration"]).to_pandas().assign(**labels))
    table = pd.concat(tables).dropna(subset="width")
    table = table[table.status != xt.Status.WIDTH_AT_EDGE]
    return table.assign(
        parts=[kept[number] for number in table.response_weight],
        departures=[kept[number] for number in table.misfit],
    )


def penalty(table: pd.DataFrame, estimate: Estimate) -> float:
    """Score the error and the 90% interval, as Gneiting and Raftery (2007) do; less is better.

    That score alone would let the coverage of one kind of electrode pay for that of another. So
    its distance from `AIM` is penalised too, in each third of the reliabilities and of the widths.
    """
    off = abs(estimate.window[:, :2] - np.c_[np.log(table.true_width), table.true_center])
    half = 1.645 * estimate.errors
    # A center's errors, in widths, are about 0.4 times those of a log width.
    scale = np.c_[np.ones(len(table)), 0.4 * table.true_width]
    score = np.mean((4 * off + 2 * half + 20 * np.maximum(off - half, 0)) / scale)
    covered = expit(15 * (1 - off / half))
    orders = [np.argsort(table[name].to_numpy()) for name in ("true_reliability", "true_width")]
    thirds = [third for order in orders for third in np.array_split(covered[order], 3)]
    misses = np.array([third.mean(axis=0) - AIM for third in thirds])
    return float(score * (1 + 50 * np.mean(misses**2)))


def tuned(start: Fitted, names: list[str], score: Callable[[Fitted], float]) -> Fitted:
    def constants(logs: np.ndarray) -> Fitted:
        values = iter(np.exp(logs).tolist())
        new = {
            name: (next(values), next(values)) if np.ndim(getattr(start, name)) else next(values)
            for name in names
        }
        return replace(start, **new)

    logs = np.log(np.hstack([getattr(start, name) for name in names]))
    simplex = np.vstack([logs, logs + 0.5 * np.eye(logs.size)])
    options = {"adaptive": True, "maxfev": 6000, "initial_simplex": simplex}
    best = minimize(lambda x: score(constants(x)), logs, method="Nelder-Mead", options=options)
    return constants(best.x)


def misfit_allowance(table: pd.DataFrame) -> float:
    """Find the allowance with which `misfit` flags 1% of the electrodes."""
    found = Departures(*pd.DataFrame(map(asdict, table.departures)).to_numpy().T)
    return float(np.quantile((found.beyond / MOST_MISFIT - found.degrees) / found.explained, 0.99))


def early_allowance(shared: Path) -> float:
    """Find the allowance with which 2% of the windows that start at exactly 0 are called early."""
    needed = []

    def keep(found: Departures) -> dict:
        needed.append((found.early / MOST_EARLINESS**2 - 1) / found.explained)
        return {}

    with mock.patch.object(assumptions, "scores", keep):
        for sounds, model in itertools.product(training.SOUNDS, MODELS):
            response = training.electrodes(shared, sounds, model, 48, "early", latest=0)
            response.tci.cross_context(training.stimuli(shared, sounds)[1], lags=(0, 0.02))
    return float(np.quantile(needed, 0.98))


def high_passed(response: xr.DataArray, edge: float) -> xr.DataArray:
    """Filter without the transients that the ends of short epochs would cause."""
    parts = dct(response.values)
    hz = np.arange(parts.shape[-1]) / (2 * parts.shape[-1] * float(response.time.diff("time")[0]))
    return response.copy(data=idct(parts * hz**4 / (hz**4 + edge**4)))


def filter_constants(shared: Path) -> dict[str, float]:
    """Find the cycles of an edge in a width at which 1 in 5 published widths changes materially."""
    limits = {}
    for name, fault, sizes, sign in (
        ("high_pass_cycles", "high_pass", (0.1, 0.2, 0.4), 1),
        ("low_pass_cycles", "smoothing", (0.015, 0.025, 0.045), -1),
    ):
        rows = []
        for sounds, model in zip(training.SOUNDS, ("waveform", "cochlear", "network"), strict=True):
            design = training.stimuli(shared, sounds)[1]
            response = training.electrodes(shared, sounds, model, 40, fault)
            plain = response.tci.estimate(design, n_null=0)
            for size in sizes:
                smoothed = partial(xt.simulate.add_fault, fault=fault, size=size)
                spoiled = high_passed(response, size) if sign > 0 else smoothed(response)
                fit = spoiled.tci.estimate(design, n_null=0)
                edge = size if sign > 0 else fit.filter_high_edge
                rows.append(np.c_[edge * fit.width, abs(np.log(fit.width / plain.width))])
        table = pd.DataFrame(np.vstack(rows), columns=["cycles", "change"]).dropna()
        table = table.sort_values("cycles", ascending=sign > 0)
        share = (table.change > np.log(MATERIAL)).rolling(60, center=True, min_periods=30).mean()
        limits[name] = float(table.cycles[share >= 0.2].iloc[0])
    return limits


def fitted(shared: Path) -> list[bool]:
    table = measured(shared)
    parts = Parts(*(np.array(column) for column in zip(*table.parts, strict=True)))
    new = tuned(FITTED, OF_CURVES, lambda own: penalty(table, of_curves(parts, own)))
    new = tuned(new, OF_RESPONSES, lambda own: penalty(table, combined(parts, own)))
    new = replace(new, misfit_allowance=misfit_allowance(table), **filter_constants(shared))
    new = replace(new, early_allowance=early_allowance(shared))
    print(f"{len(table)} electrodes\n{'':18}{'derived':18}in use")
    for name, value in asdict(new).items():
        print(f"{name:18}{np.round(value, 4).tolist()!s:18}{getattr(FITTED, name)}")
    losses = [
        penalty(table, rule(parts, FITTED)) / penalty(table, rule(parts, new))
        for rule in (of_curves, combined)
    ]
    apart = [abs(getattr(FITTED, name) / getattr(new, name) - 1) for name in THRESHOLDS]
    return [
        verdict("Score in use over the derived one", max(losses), 1.02),
        verdict("Furthest threshold from its derived value", max(apart), 0.15),
    ]


def chosen(shared: Path) -> list[bool]:
    plain, filtered = (list(training.cases(shared, *sizes)) for sizes in ((8, 0), (0, 12)))
    lobed = [case for case in filtered if case[0]["filter"] in ("high_pass", "biphasic")]

    def error(cases: list, route: str, **changed: float) -> float:
        errors = []
        with mock.patch.object(calibration, "CHOSEN", replace(CHOSEN, **changed)):
            for _, response, design, kernel in cases:
                options = {"method": "efficient", "n_null": 0}
                if route == "responses":
                    fit = response.tci.estimate(design, measurement=kernel, **options)
                else:
                    fit = response.tci.cross_context(design, measurement=kernel).tci.fit(**options)
                errors.append(abs(np.log(fit.width / fit.true_width)).fillna(1).clip(max=0.5))
        return float(np.concatenate(errors).mean())

    gains = []
    for cases, route, names in (
        (plain, "curves", ("rhythm", "values_per_segment")),
        (lobed, "curves", ("changes",)),
        (plain, "responses", ("noise_floor", "fade", "prior_spreads")),
    ):
        usual = error(cases, route)
        for name in names:
            half, twice = (
                error(cases, route, **{name: np.multiply(getattr(CHOSEN, name), k)})
                for k in (0.5, 2)
            )
            print(f"{name}: mean error {half:.1%}, {usual:.1%} in use, {twice:.1%}", flush=True)
            gains.append(1 - min(half, twice) / usual)
    return [verdict("Most that a change would gain", max(gains), 0.05)]


if __name__ == "__main__":
    print(machine())
    sys.exit(not all({"fitted": fitted, "chosen": chosen}[sys.argv[1]](Path(sys.argv[2]))))
