"""Whether `tci.check`, `tci.repair` and `tci.reliability` hold for spike counts.

All units are simulated, with windows of 15 to 150 ms, on an interleaved design: two sequences of
100 s, or 16 trials of 1.5 to 5 s. The method was developed with other seeds and other sounds. Run
it from the project's root, as `python -m benchmarks.tci_unit_checks WHAT ../shared`, where WHAT is:

- `good`: how often good counts are accused or changed;
- `faults`: what is found in populations, and whether a lost unit is;
- `silent`: the p-values of units that do not respond;
- `windows`: what a repaired shift leaves of a 15 ms window.
"""

import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.stats import kstest

import xtimescale as xt
from benchmarks.measuring import machine, report, verdict
from benchmarks.tci_checks import ACCUSED
from benchmarks.tci_efficient import excerpts
from xtimescale._core.random import stream
from xtimescale._core.time_axis import time_axis
from xtimescale.tci.checks.filter_signs import undeclared_edges
from xtimescale.tci.checks.presentations import bad_share
from xtimescale.tci.checks.trends import without_trends

SEED, DURATIONS, LAYOUTS = 62021, 0.25 / 2 ** np.arange(5), ("two sequences", "trials")
KINDS = {
    "Poisson": {},
    "drift": {"drift": 4.0},
    "own gain": {"gain_spread": 0.5, "gain_timescale": 3.0, "drift": 2.0},
    "arousal": {"arousal": 0.5, "drift": 2.0},
    "bursts": {"burst_size": 3.0, "drift": 2.0},
    "refractory": {"refractory": 0.015, "drift": 2.0},
    "smoothed": {"smoothing": 0.01, "drift": 4.0, "burst_size": 1.5},
    "z-scored": {"standardised": True, "drift": 4.0, "gain_spread": 0.3},
}


def recorded(
    clean: xr.DataArray,
    rate: float,
    rng: np.random.Generator,
    *,
    late: np.ndarray | float = 0.0,
    lost: float = 1.0,
    arousal: float = 0.0,
    refractory: float = 0.0,
    smoothing: float = 0.0,
    standardised: bool = False,
    **options: Any,
) -> xr.DataArray:
    """Count the spikes of units of 1 to 40 spikes/s, in 8 repetitions.

    `clean` is NaN after each sequence's end. `late` is in seconds (sequence, repetition). The units
    are lost after the share `lost` of the session, or appear then if it is negative.
    """
    n_units, n_sequences = clean.sizes["electrode"], clean.sizes["sequence"]
    options.setdefault("mean_rate", np.exp(rng.uniform(0, np.log(40), n_units)))
    # Arousal thins the spikes, so twice as many are drawn.
    options["mean_rate"] = options["mean_rate"] * (2 if arousal else 1)
    spikes, events = xt.simulate.spikes(clean.fillna(0), seed=int(rng.integers(2**31)), **options)
    times, onsets = spikes.time.to_numpy(), events.onset.to_numpy()
    unit, length = pd.Index(clean.electrode.values).get_indexer(spikes.unit), times.max()
    kept = times < lost * length + 1e-9 if lost > 0 else times > -lost * length
    if arousal:
        state = gaussian_filter1d(rng.standard_normal(int(length) + 1), 20)
        kept &= (
            rng.random(times.size) < np.exp(arousal * state / state.std())[times.astype(int)] / 2
        )
    if refractory:
        last, before = -np.inf, -1
        for index, (own, time) in enumerate(zip(unit.tolist(), times.tolist(), strict=True)):
            if own == before and time - last < refractory:
                kept[index] = False
            else:
                last, before = time, own
    event = np.maximum(np.searchsorted(onsets, times) - 1, 0)
    sequence = pd.Index(clean.sequence.values).get_indexer(events.sequence)[event]
    repetition = event // n_sequences
    since = times - onsets[event] + np.broadcast_to(late, (n_sequences, 8))[sequence, repetition]
    time = (np.arange(int(events.duration[0] * rate)) + 0.5) / rate
    shape, sample = (n_units, n_sequences, 8, time.size), np.floor(since * rate).astype(int)
    kept &= (sample >= 0) & (sample < time.size)
    flat = np.ravel_multi_index([own[kept] for own in (unit, sequence, repetition, sample)], shape)
    counts = np.bincount(flat, minlength=np.prod(shape)).reshape(shape).astype(np.float32)
    if smoothing:
        counts = rate * gaussian_filter1d(counts, smoothing * rate)
    if standardised:
        counts -= counts.mean(axis=(1, 2, 3), keepdims=True)
        counts /= counts.std(axis=(1, 2, 3), keepdims=True)
    ends = clean.time.where(clean.isel(electrode=0).notnull()).max("time").values
    counts += np.where(time > ends[:, np.newaxis, np.newaxis], np.nan, 0).astype(np.float32)
    coords = {"unit": clean.electrode.values, "sequence": clean.sequence.values}
    return xr.DataArray(counts, coords | {"repetition": np.arange(8), "time": time})


def in_trials(clean: xr.DataArray, rng: np.random.Generator, count: int = 16) -> xr.DataArray:
    """Cut trials of 1.5 to 5 s from anywhere in the first sequence."""
    rate = round(1 / float(clean.time[1] - clean.time[0]))
    pieces = clean.values[:, 0, : 19 * 5 * rate].reshape(len(clean), 19, -1)
    values = pieces[:, rng.permutation(19)[:count]]
    time = np.arange(5 * rate) / rate
    values[:, time > rng.uniform(1.5, 5, (count, 1))] = np.nan
    labels = [f"trial{number:02}" for number in range(count)]
    return xr.DataArray(
        values, {"electrode": clean.electrode.values, "sequence": labels, "time": time}
    )


def responses(audio: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    """Simulate 60 responses for units to follow."""
    widths, delays = np.geomspace(0.015, 0.15, 60), rng.uniform(0.005, 0.04, 60)
    return xt.simulate.clean_responses(
        audio, model="cochlear", width=widths, delay=delays, rate=500, seed=SEED
    )


def population(
    pool: xr.DataArray, size: int, layout: str, rng: np.random.Generator
) -> xr.DataArray:
    chosen = pool[rng.choice(len(pool), size, replace=False)]
    return in_trials(chosen, rng) if layout == "trials" else chosen


def at_least(measure: str, found: list[Any], target: float) -> bool:
    share = float(np.mean(found))
    report(measure, f"{share:.1%} of {np.size(found)}", f"At least {target:.0%}", share >= target)
    return share >= target


def good(pool: xr.DataArray, rng: np.random.Generator) -> list[bool]:
    met = []
    for layout in LAYOUTS:
        accused, rows = [], []
        for (kind, options), size in product(KINDS.items(), (1, 4, 12)):
            rate = float(rng.choice([50, 100, 200, 500]))
            counts = recorded(population(pool, size, layout, rng), rate, rng, **options)
            checks = counts.tci.check()
            accused.append(checks.status.isin(ACCUSED).values)
            repaired = counts.tci.repair(checks).values
            for channel, after in zip(counts.values.astype(float), repaired, strict=True):
                detrended = without_trends(channel, time_axis(counts))
                low, high, _ = undeclared_edges(channel, rate, None)
                row = {
                    "a bad share": bad_share(detrended.values, rate) > 0,
                    # Smoothing is a filter, and is rightly found.
                    "a filter edge": low > 0 or (high > 0 and kind != "smoothed"),
                    "a course": detrended.course_removed,
                    "a change by repair": not np.array_equal(channel, after, equal_nan=True),
                }
                rows.append(row)
        met.append(verdict(f"{layout}: presentations accused", 100 * np.mean(accused), 1, "%"))
        for name, share in pd.DataFrame(rows).mean().items():
            met.append(verdict(f"{layout}: of {len(rows)} units, with {name}", 100 * share, 3, "%"))
    return met


def faults(pool: xr.DataArray, rng: np.random.Generator) -> list[bool]:
    """Give 40 units late presentations, two swapped ones, and two without their response."""
    met = []
    for layout in LAYOUTS:
        statuses, errors, flagged, masked, spared, runs = [], [], [], [], [], []
        for options in KINDS.values():
            clean = population(pool, 40, layout, rng)
            late = np.zeros((clean.sizes["sequence"], 8))
            late[:2, 1:3], late[:, 5] = [[0.01, 0], [0, 0.02]], 0.015
            counts = recorded(clean, 200.0, rng, late=late, **options)
            values, both = counts.values, int(counts[0, :2, 0].count("time").min())
            values[:, :2, 4, :both] = values[:, 1::-1, 4, :both].copy()
            values[:, :2, 4, both:] = np.nan
            values[:, 0, 6, :both], values[:, 0, 6, both:] = values[:, 0, 6, :both][:, ::-1], np.nan
            values[:, 1, 7] = np.nanmin(values, axis=(1, 2, 3))[:, np.newaxis] + 0 * values[:, 1, 7]
            checks = counts.tci.check()
            statuses.append(checks.status.values[[0, 1, 0, 1, 0, 1], [1, 2, 4, 4, 6, 7]])
            shifted = checks.status.values == xt.Status.SHIFTED
            runs.append(shifted[:, 5])
            errors.extend(np.abs(checks.time_shift.values - late)[shifted & (late > 0)])

            lost = rng.uniform(0.3, 0.7) * rng.choice([-1, 1])
            counts = recorded(clean[:6], 100.0, rng, lost=lost, **options)
            flagged.extend(bad_share(own, 100.0) > 0 for own in counts.values.astype(float))
            gone = counts.tci.repair(course=False).isnull() & counts.notnull()
            dims = ["sequence", "repetition", "time"]
            share = (gone.sum(dims) / counts.count(dims)).values
            masked.extend(share / (1 - lost if lost > 0 else -lost))
            spared.extend(counts.where(gone).std(dims).fillna(0).values < 1e-6)
        found = np.transpose(statuses)
        right = {
            "10 ms late": found[0] == xt.Status.SHIFTED,
            "20 ms late": found[1] == xt.Status.SHIFTED,
            "of a repetition that is 15 ms late": np.array(runs),
            "swapped, and accused": np.isin(found[2:4], ACCUSED),
            "swapped, and named": found[2:4] == xt.Status.MISLABELLED,
            "without a response": found[4] == xt.Status.NO_RESPONSE,
            "without a spike": found[5] == xt.Status.FLAT,
        }
        # A few seconds of spikes cannot show as much, so trials have no target.
        for name, own in right.items():
            if layout == "trials":
                report(f"{layout}: found {name}", f"{own.mean():.1%} of {own.size}")
            else:
                met.append(at_least(f"{layout}: found {name}", own, 0.85))
        if errors:
            error = 1e3 * np.median(errors)
            met.append(verdict(f"{layout}: median error of a shift that is found", error, 3, "ms"))
        met.append(at_least(f"{layout}: lost units flagged", flagged, 0.85))
        report(
            f"{layout}: median share of the lost time that is masked", f"{np.median(masked):.0%}"
        )
        met.append(at_least(f"{layout}: lost units of which no spike is masked", spared, 0.97))
    return met


def silent(pool: xr.DataArray, design: xt.tci.Design, rng: np.random.Generator) -> list[bool]:
    found: dict[str, list[float]] = {}
    # Units that share a gain are not independent, so each session has few.
    for layout, options, _ in product(LAYOUTS, KINDS.values(), range(5)):
        counts = recorded(population(pool, 5, layout, rng) * 0 + 1, 100.0, rng, **options)
        found.setdefault(f"{layout}, p_value", []).extend(counts.tci.reliability().p_value.values)
        if layout != "trials":
            p = counts.tci.cross_context(design, lags=(0, 0.01)).calibrated_p_value.values
            found.setdefault(f"{layout}, calibrated_p_value", []).extend(p)
    met = []
    for name, p in found.items():
        report(f"{name}: test of uniformity", f"p = {kstest(p, 'uniform').pvalue:.2g}")
        met.append(
            verdict(f"{name}: of {len(p)}, under 0.05", 100 * np.mean(np.less(p, 0.05)), 8, "%")
        )
    return met


def windows(audio: xr.DataArray, design: xt.tci.Design) -> list[bool]:
    """Count the same spikes on time, and with three of eight repetitions 9 to 18 ms late."""
    clean = xt.simulate.clean_responses(audio, width=[0.015] * 12, delay=0.02, rate=1000)
    late, seed = np.array([0.011, 0, 0, 0, 0.0175, 0, 0, 0.009]), SEED + 1
    on_time, faulty = (
        recorded(clean, 200.0, np.random.default_rng(seed), late=own, mean_rate=20.0, drift=2.0)
        for own in (0.0, late)
    )
    true, left, repaired = (
        own.tci.estimate(design, method="efficient", lags=(0, 0.3), n_null=0, min_ceiling=0.0).width
        for own in (on_time[:5], faulty[:5], faulty.tci.repair()[:5])
    )
    report("Change of a 15 ms width by the shifts", f"{float((left / true).median()) - 1:+.1%}")
    change = 100 * abs(float((repaired / true).median()) - 1)
    return [verdict("The same after repair", change, 5, "%")]


def main(what: str, shared: Path) -> int:
    print(machine())
    rng, sounds = stream(SEED, what), excerpts(shared, 10, (4, 5))
    audio, design = xt.tci.make_stimuli(
        sounds, segment_durations=DURATIONS, interleave=True, seed=SEED
    )
    if what == "windows":
        met = windows(audio, design)
    elif what == "silent":
        met = silent(xt.simulate.clean_responses(audio, width=[0.1] * 5, delay=0), design, rng)
    else:
        met = {"good": good, "faults": faults}[what](responses(audio, rng), rng)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2])))
