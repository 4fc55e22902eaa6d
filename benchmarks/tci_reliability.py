"""False positives and power of `tci.reliability`, by the number of sequences.

Run with `python -m benchmarks.tci_reliability ../shared`. All responses are simulated, with 4
repetitions of 20 s. The noise is simulated or real; see `real_noise` for how the latter is reused.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xtimescale as xt
from benchmarks.real_noise import KINDS, real_noise
from benchmarks.tci_efficient import paper_stimuli

SILENT, RESPONSIVE, SEED = 600, 40, 77
COUNTS = (2, 4, 6, 14)


def row(name: str, responses: list[xr.DataArray]) -> None:
    cells = []
    for count in COUNTS:
        found = xr.concat([each[:, :count].tci.reliability() for each in responses], "electrode")
        selected = (found.r >= 0.1) & (found.p_value < 1e-5)
        shares = [found.p_value < 0.05, found.p_value < 1e-5, selected, found.n_left_out > 0]
        cells.append(" / ".join(f"{100 * float(share.mean()):.1f}" for share in shares))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(shared: Path) -> None:
    audio, _ = paper_stimuli(shared)
    width = np.geomspace(0.05, 0.35, RESPONSIVE)
    clean = xt.simulate.clean_responses(audio, width=width, delay=0.02, seed=SEED)
    seeds = range(SEED, SEED + SILENT // RESPONSIVE)

    def noisy(noise: str, reliability: float, seed: int) -> xr.DataArray:
        kind = real_noise(shared, noise, RESPONSIVE, seed=seed) if noise in KINDS else noise
        response = xt.simulate.add_noise(clean, reliability=reliability, noise=kind, seed=seed)
        return response.astype(np.float32)

    print("Percent with p < 0.05 / with p < 1e-5 / and r >= 0.1 / with a presentation left out")
    print(f"| Sequences | {' | '.join(map(str, COUNTS))} |")
    for noise in ("white", "slow", *KINDS):
        silent = [noisy(noise, 0, seed) for seed in seeds]
        row(f"{SILENT} silent, {noise}", silent)
        row("... with an onset", [xt.simulate.add_fault(x, "onset_decay", size=3) for x in silent])
        row(f"{RESPONSIVE} at r = 0.25, {noise}", [noisy(noise, 0.25, SEED)])
    good = noisy("white", 0.25, SEED)
    row("One loud repetition", [xt.simulate.add_fault(good, "loud_repetition", repetition=1)])
    row("One flat repetition", [good.where(good.repetition != 1, 0)])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
