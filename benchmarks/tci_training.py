"""The simulated electrodes from which `tci_calibration` derives its constants.

No other benchmark uses these excerpts, orders or seeds.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import xtimescale as xt
from benchmarks.tci_efficient import MODELS, OTHER_WINDOWS, other_stimuli
from xtimescale._core.random import stream

SEED = 1717
SOUNDS = ("loudest", "quieter", "synthetic")
FAMILIES = [family for other in OTHER_WINDOWS for family in ("gamma", other)]
NOISES = ("white", "gamma", "white", "slow")
FILTERS = {"smoothing": 0.03, "high_pass": 0.7, "calcium": 0.15, "biphasic": 0.1}

Case = tuple[dict[str, str], xr.DataArray, xt.tci.Design, xr.DataArray | None]


@cache
def stimuli(shared: Path, sounds: str) -> tuple[xr.DataArray, xt.tci.Design]:
    if sounds == "synthetic":
        return xt.tci.make_stimuli(xt.simulate.sounds(seed=SEED), seed=SEED)
    ranks = (0, 1) if sounds == "loudest" else (4, 5, 6, 7)
    return other_stimuli(shared, ranks=ranks, seed=SEED + ranks[0])


def electrodes(
    shared: Path, sounds: str, model: str, n: int, label: str, latest: float = 0.1
) -> xr.DataArray:
    """Draw windows of 40 to 500 ms, half of them Gamma, at r = 0.1 to 0.6, in three noises."""
    rng = stream(SEED, sounds, model, label)
    clean = xt.simulate.clean_responses(
        stimuli(shared, sounds)[0],
        model=model,
        width=rng.permutation(np.geomspace(0.04, 0.5, n)),
        delay=rng.uniform(0, latest, n),
        window_family=rng.permutation(np.resize(FAMILIES, n)),
        window_shape=rng.uniform(1, 5, n),
        seed=int(rng.integers(2**31)),
    )
    parts = []
    for index, noise in enumerate(NOISES):
        part = clean[index :: len(NOISES)]
        reliability = 0.1 * 6 ** rng.random(len(part))
        with warnings.catch_warnings():
            # The carrier's own noise keeps some electrodes short of the reliability that is asked.
            warnings.simplefilter("ignore", xt.DataWarning)
            part = xt.simulate.add_noise(
                part,
                reliability=reliability,
                noise=noise,
                noise_timescale=0.05,
                seed=int(rng.integers(2**31)),
            )
        parts.append(part.assign_coords(noise=("electrode", [noise] * len(part))))
    return xr.concat(parts, "electrode")


def cases(shared: Path, n: int, n_filtered: int) -> Iterator[Case]:
    """Yield labels, a response, its design and its kernel, for each set of sounds and model."""
    for row, sounds in enumerate(SOUNDS):
        design = stimuli(shared, sounds)[1]
        for column, model in enumerate(MODELS):
            labels = {"sounds": sounds, "model": model, "filter": "none"}
            if n:
                yield labels, electrodes(shared, sounds, model, n, "plain"), design, None
            if n_filtered:
                name = list(FILTERS)[(row + column) % len(FILTERS)]
                response = electrodes(shared, sounds, model, n_filtered, name)
                response = xt.simulate.add_fault(response, name, size=FILTERS[name])
                yield (
                    labels | {"filter": name},
                    response,
                    design,
                    xt.simulate.fault_kernel(response),
                )
