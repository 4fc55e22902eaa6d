"""Windows of simulated single units, on an interleaved design with segments of 16 to 250 ms.

Run it from the project's root, as `python -m benchmarks.tci_units WHAT ../shared`. WHAT is:

- `scoring`: errors, coverage and flags of both methods;
- `training`: the same on the sounds and seeds that the method was developed on;
- `limits`: the errors and the flags of widths that are far from the segments' durations;
- `speed`: the time and memory of 1,000 units with the published method, from spikes to windows.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt
from benchmarks import tci_unit_cases as units
from benchmarks.measuring import machine, peak_memory, report, seconds, verdict

_UNITS_A_CASE = 10


def scored(fit: xr.Dataset) -> pd.DataFrame:
    table = fit.drop_dims(["lag", "segment_duration"]).to_pandas()
    error, ok = (table.width / table.true_width - 1).abs(), table.status == xt.Status.OK
    table = table.assign(error=error.fillna(1), ok=ok, wrong=ok & (error > 0.25))
    for name in ("width", "center"):
        within = table[f"true_{name}"].between(table[f"{name}_low"], table[f"{name}_high"])
        table[f"{name}_covered"] = within.astype(float).where(table.width.notna())
    return table


def accuracy(shared: Path, which: str) -> list[bool]:
    tables: dict[str, list[pd.DataFrame]] = {}
    options = {"n_null": 0, "interval": 0.9}
    for labels, counts, design in units.cases(shared, which, _UNITS_A_CASE):
        counts = counts.chunk(unit=1)
        cc = counts.tci.cross_context(design, lags=units.LAGS).compute()
        fits = {
            "Efficient": counts.tci.estimate(
                design, method="efficient", lags=units.LAGS, **options
            ),
            'Published, widths="auto"': cc.tci.fit(widths="auto", **options),
            "Published": cc.tci.fit(**options),
        }
        for name, fit in fits.items():
            tables.setdefault(name, []).append(scored(fit.compute()).assign(**labels))
    met = []
    for name, parts in tables.items():
        table = pd.concat(parts, ignore_index=True)
        table["width in ms"] = pd.cut(1e3 * table.true_width, [15, 25, 60, 150])
        report(f"{name}: ok, of {len(table)}", f"{table.ok.mean():.1%}")
        met.append(verdict(f"{name}: ok and over 25% off", 100 * table.wrong.mean(), 5, "%"))
        if name == "Published":
            # A third of these windows lie below the paper's grid, and can only be flagged.
            continue
        for by in ("firing", "width in ms"):
            each = table.groupby(by).agg({"error": "median", "width_covered": "mean"})
            cells = [f"{key}: {a:.1%}, {b:.0%}" for key, a, b in each.itertuples()]
            report(f"{name}: median error and coverage by {by}", "; ".join(cells))
        met.append(verdict(f"{name}: median width error", 100 * table.error.median(), 10, "%"))
        for covered in ("width", "center"):
            share = table[f"{covered}_covered"].mean()
            met.append(units.covers(f"{name}: intervals cover the {covered}", share))
    return met


def limits(_: Path) -> list[bool]:
    """Use segments of 62.5 to 250 ms, so that widths far to either side are easy to simulate."""
    widths, rng, tables = np.repeat(2.0 ** np.arange(-7, 1.5, 0.5), 2), np.random.default_rng(9), []
    options = {"n_null": 0, "interval": 0.9, "widths": np.geomspace(0.005, 4, 80)}
    options["delays"] = np.arange(31) / 100
    for interleave in (False, True):
        audio, design = xt.tci.make_stimuli(
            xt.simulate.sounds(seed=99),
            segment_durations=[0.0625, 0.125, 0.25],
            interleave=interleave,
        )
        response = xt.simulate.responses(
            audio,
            width=widths,
            delay=rng.uniform(0.01, 0.05, widths.size),
            window_shape=rng.uniform(1, 5, widths.size),
            seed=int(interleave),
        )
        for method in ("published", "efficient"):
            fit = response.tci.estimate(design, method=method, **options)
            tables.append(scored(fit).assign(method=method))
    met = []
    for method, table in pd.concat(tables).groupby("method"):
        each = table.groupby("true_width").agg({"error": "median", "ok": "mean"})
        cells = [f"{1e3 * key:.0f} ms: {a:.0%}, {b:.0%}" for key, a, b in each.itertuples()]
        report(f"{method}: median error and share ok", "; ".join(cells))
        met.append(verdict(f"{method}: ok and over 25% off", 100 * table.wrong.mean(), 5, "%"))
    return met


def speed(shared: Path) -> list[bool]:
    audio, design = units.stimuli(shared, "scoring", "synthetic")
    widths = np.geomspace(0.015, 0.15, 20)
    clean = xt.simulate.clean_responses(audio, width=widths, delay=0.02, rate=500)
    rates, trains = units.firing_rates(clean, np.full(widths.size, 0.7)), {}
    # The playing order follows the seed, so the units of one session share it and differ in label.
    for batch in range(50):
        named = rates.assign_coords(electrode=[f"{batch}-{unit}" for unit in range(widths.size)])
        spikes, events = xt.simulate.spikes(named, mean_rate=5 * 4 ** (batch / 49))
        trains |= {unit: times.to_numpy() for unit, times in spikes.groupby("unit").time}

    def run(rate: float, lags: tuple[float, float]) -> None:
        xt.prep.bin_spikes(trains, rate=rate, events=events).tci.estimate(
            design, lags=lags
        ).compute()

    met = []
    for rate, lags in ((128, units.LAGS), (200, units.LAGS), (200, (0.0, 3.0))):
        with peak_memory() as peak:
            taken = seconds(partial(run, rate, lags))
        title = f"{len(trains):,} units, {rate} bins a second, lags to {lags[1]:g} s"
        met.append(verdict(f"{title}: time", taken, 120, "s"))
        met.append(verdict(f"{title}: memory", peak[0], 2, "GB"))
    return met


if __name__ == "__main__":
    print(machine())
    what, folder = sys.argv[1], Path(sys.argv[2])
    parts = {"limits": limits, "speed": speed}
    sys.exit(not all(parts[what](folder) if what in parts else accuracy(folder, what)))
