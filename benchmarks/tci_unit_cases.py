"""Simulated single units on an interleaved design, for calibrating and for scoring."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import report
from benchmarks.tci_efficient import OTHER_WINDOWS, excerpts
from xtimescale._core.random import stream

DURATIONS = 0.25 / 2 ** np.arange(5)
LAGS, BIN_RATE = (0.0, 0.6), 200
# The ranks of the excerpts and the seed. The method was developed on the first alone.
SETS = {"training": ((0, 1), 2020), "scoring": ((2, 3), 3131)}
FAMILIES = [family for other in OTHER_WINDOWS for family in ("gamma", other)]
FIRING = {
    "poisson": {},
    "wandering": {"gain_spread": 0.5, "gain_timescale": 1.0},
    "drifting": {"drift": 3.0, "gain_spread": 0.3, "gain_timescale": 30.0},
    "bursting": {"burst_size": 1.4, "gain_spread": 0.2, "gain_timescale": 0.1},
}


@cache
def stimuli(shared: Path, which: str, sounds: str) -> tuple[xr.DataArray, xt.tci.Design]:
    ranks, seed = SETS[which]
    sources = (
        xt.simulate.sounds(seed=seed) if sounds == "synthetic" else excerpts(shared, 10, ranks)
    )
    return xt.tci.make_stimuli(sources, segment_durations=DURATIONS, interleave=True, seed=seed)


def firing_rates(clean: xr.DataArray, depths: np.ndarray) -> xr.DataArray:
    """Let the rate follow the response about its mean, with these SDs before it is cut off at 0."""
    standard = (clean - clean.mean(["sequence", "time"])) / clean.std(["sequence", "time"])
    return (1 + xr.DataArray(depths, dims="electrode") * standard).clip(0).transpose(*clean.dims)


def counted(rates: xr.DataArray, **options: object) -> xr.DataArray:
    """Draw spikes and count them in each presentation, with the truth as coordinates."""
    spikes, events = xt.simulate.spikes(rates, **options)
    counts = xt.prep.bin_spikes(spikes, rate=BIN_RATE, events=events).sel(
        unit=rates.electrode.values
    )
    truth = {"true_width": ("unit", rates.true_width.values)}
    # The spikes of a burst come 3 ms apart, which makes the unit's window that much later.
    truth["true_center"] = (
        "unit",
        rates.true_center.values + 0.003 * (options.get("burst_size", 1) - 1),
    )
    return counts.assign_coords(truth | {"mean_rate": ("unit", options["mean_rate"])})


def cases(shared: Path, which: str, n: int) -> Iterator[tuple[dict, xr.DataArray, xt.tci.Design]]:
    """Yield labels, `n` units and their design, for each set of sounds, model and kind of firing.

    Widths are 15 to 150 ms, half of them Gamma, and rates are 5 to 20 spikes/s, both even in log.
    """
    for sounds in ("recorded", "synthetic"):
        audio, design = stimuli(shared, which, sounds)
        for model in ("waveform", "cochlear"):
            features = xt.simulate.features(audio, model)
            for firing, options in FIRING.items():
                rng = stream(SETS[which][1], sounds, model, firing)
                clean = xt.simulate.clean_responses(
                    audio,
                    model=features,
                    width=0.015 * 10 ** ((np.arange(n) + rng.random(n)) / n),
                    delay=rng.uniform(0.005, 0.04, n),
                    window_family=rng.permutation(np.resize(FAMILIES, n)),
                    window_shape=rng.uniform(1, 5, n),
                    rate=1000,
                    seed=int(rng.integers(2**31)),
                )
                counts = counted(
                    firing_rates(clean, rng.uniform(0.4, 1.0, n)),
                    mean_rate=5 * 4 ** rng.random(n),
                    seed=int(rng.integers(2**31)),
                    **options,
                )
                yield {"sounds": sounds, "model": model, "firing": firing}, counts, design


def covers(measure: str, share: float) -> bool:
    met = bool(0.85 <= share <= 0.95)
    report(measure, f"{share:.1%}", "85 to 95%", met)
    return met
