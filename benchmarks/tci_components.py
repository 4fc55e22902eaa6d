"""Windows from components: simulated sources in real EEG, and noise without a source.

Run with `python -m benchmarks.tci_components sources|silent|noise SHARED`. A third argument
replaces the first seed. Seeds below 200 were used in development, and the default ones were not.
"""

import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import mne
import numpy as np
import xarray as xr
from scipy.io import loadmat
from scipy.ndimage import convolve1d
from scipy.signal import firwin, lfilter

import xtimescale as xt
from benchmarks.measuring import report, verdict

RATE, DIMS = 64.0, ("electrode", "sequence", "repetition", "time")
FIT = {"lags": (0, 1.5), "n_null": 0}
# A coarse search, for the many fits to noise.
GRID = {"widths": np.geomspace(0.04, 0.5, 12), "window_shapes": [3], "boundary_strengths": [0, 0.5]}
WIDTHS, SHARES = (0.07, 0.1, 0.15, 0.2, 0.3), (0.4, 0.3, 0.2, 0.15, 0.1, 0.05)
# The authors' filter is not documented. This one has the edge that the EEG's spectrum shows.
LOW_PASS = xr.DataArray(
    firwin(129, 8.25, window=("kaiser", 10), fs=RATE), {"lag": np.arange(-64, 65) / RATE}
)


@cache
def recording(shared: Path) -> np.ndarray:
    """Return (run, electrode, time): 5 runs of 60 s, which their authors low-passed near 8 Hz."""
    files = sorted((shared / "data/cocktail-eeg/Subject1_sample").glob("*.mat"))
    runs = np.array([loadmat(file)["eeg"].T[:, ::2] for file in files], dtype=float)
    return runs - runs.mean(axis=1, keepdims=True)


@cache
def experiment(seed: int) -> tuple[xr.DataArray, xt.tci.Design]:
    """Return 14 sequences of 10 s. Two repetitions of them take 280 of the 300 s of EEG."""
    return xt.tci.make_stimuli(xt.simulate.sounds(5, rate=2000, seed=seed), seed=seed)


def eeg(shared: Path, sequences: np.ndarray, seed: int) -> xr.DataArray:
    """Deal stretches of the EEG out to the presentations, and none of them twice."""
    runs, length = recording(shared), int(10 * RATE)
    stretches = np.concatenate(np.split(runs, runs.shape[2] // length, axis=2))
    dealt = np.random.default_rng(seed).permutation(stretches)[: 2 * len(sequences)]
    values = dealt.swapaxes(0, 1).reshape(-1, len(sequences), 2, length)
    return xr.DataArray(values, {"sequence": sequences, "time": np.arange(length) / RATE}, DIMS)


def dipole(seed: int) -> xr.DataArray:
    """Return the scalp pattern of a dipole in a temporal lobe of a spherical head."""
    rng = np.random.default_rng(seed)
    montage = mne.channels.make_standard_montage("biosemi128")
    info = mne.create_info(montage.ch_names, RATE, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model("auto", "auto", info)
    place = sphere["r0"] + [rng.choice([-0.05, 0.05]), 0, 0.01] + rng.normal(0, 0.005, 3)
    space = mne.setup_volume_source_space(pos={"rr": place[None], "nn": np.eye(3)[2:]})
    gain = mne.make_forward_solution(info, None, space, sphere)["sol"]["data"]
    pattern = gain @ (np.array([0, 0.5, 1]) + rng.normal(0, 0.4, 3))
    return xr.DataArray(pattern - pattern.mean(), dims="electrode")


def within_the_noise(shared: Path, pattern: xr.DataArray) -> xr.DataArray:
    """Keep a pattern out of the directions that referencing and interpolation have emptied."""
    variances, axes = np.linalg.eigh(np.cov(np.hstack(recording(shared))))
    axes = axes[:, variances > 1e-6 * variances[-1]]
    return pattern.copy(data=axes @ (axes.T @ pattern.values))


def selected(response: xr.DataArray) -> int:
    """Count the channels that the paper would keep."""
    retest = response.tci.reliability(n_null=200)
    return int(((retest.r >= 0.1) & (retest.p_value < 1e-5)).sum())


def mixed(shared: Path, width: float, seed: int, *, recorded: bool) -> tuple[xr.DataArray, float]:
    """Add a source for which no sensor is selected, and return its share of the best one's noise.

    A source that is just added has no noise to compete with above 9 Hz and in four directions, and
    gets a share of 1%. A `recorded` one is filtered and interpolated as the EEG was, and gets the
    first of `SHARES` that is too weak to be selected.
    """
    audio, _ = experiment(seed)
    clean = xt.simulate.clean_responses(audio, width=width, center=width + 0.05, rate=RATE)
    clean, pattern = clean.reset_coords(drop=True) - clean.mean(), dipole(seed)
    if recorded:
        clean = clean.copy(data=convolve1d(clean.values, LOW_PASS.values))
        pattern = within_the_noise(shared, pattern)
    noise = eeg(shared, clean.sequence.values, seed)
    level = noise.std("time").median(["sequence", "repetition"])
    source = pattern / abs(pattern / level).max() * clean / clean.std()
    for share in SHARES if recorded else (0.01,):
        if not selected(response := noise + share**0.5 * source):
            return response, share
    raise ValueError("A sensor is selected at every strength.")


def sources(shared: Path, first: int) -> bool:
    met = []
    for recorded, name in [(False, "Added source"), (True, "Recorded source")]:
        errors: dict[str, list[float]] = {"published": [], "efficient": []}
        wrong = 0
        for seed, width in enumerate(2 * WIDTHS, first):
            response, share = mixed(shared, width, seed, recorded=recorded)
            found = response.tci.components(n_components=1).squeeze("component")
            line = f"{name}, {width} s, share {share}: r {found.r.item():.2f}, {word(found)}"
            for method, own in errors.items():
                kernel = LOW_PASS if recorded else None
                fit = found.response.tci.estimate(
                    experiment(seed)[1], method=method, measurement=kernel, **FIT
                )
                own.append(np.nan_to_num(abs(fit.width.item() / width - 1), nan=np.inf))
                wrong += word(fit) == "ok" and own[-1] > 0.25
                line += f"; {method} {fit.width.item():.3f} {word(fit)}"
            print(line, flush=True)
        for method, own in errors.items():
            met.append(verdict(f"{name}, {method}: median error", 100 * np.median(own), 15, "%"))
            close = int((np.array(own) <= 0.15).sum())
            report(f"{name}, {method}: within 15%", f"{close} of {len(own)}")
        report(f"{name}: ok and over 25% off", f"{wrong} of {2 * len(own)} fits")
    return all(met)


def word(result: xr.Dataset) -> str:
    return xt.Status(result.status.item()).name.lower()


def chance(name: str, noises: Iterable[xr.DataArray], design: xt.tci.Design) -> bool:
    """Hold the first component, flagged or not, against a sensor of the same noise."""
    pairs, kept = [], []
    for noise in noises:
        found = noise.tci.components(n_components=1).squeeze(drop=True)
        kept.append(word(found) == "ok")
        pairs.append(
            xr.concat(
                [found.response.drop_vars("component_status"), noise.isel(electrode=0, drop=True)],
                "kind",
            )
        )
    both = xr.concat(pairs, "draw")
    fit = both.tci.estimate(design, lags=(0, 0.5), lag_step=1 / 32, n_null=30, **GRID)
    retest = both.tci.reliability(n_null=200)
    figures = {
        "mean r": retest.r.mean("draw"),
        "SD of r": retest.r.std("draw"),
        "mean ceiling": fit.noise_ceiling.mean(["draw", "segment_duration", "lag"]),
        "share with reliability's p < 0.05": (retest.p_value < 0.05).mean("draw"),
        "share with p_value < 0.05": (fit.p_value < 0.05).mean("draw"),
        "share with calibrated_p_value < 0.05": (fit.calibrated_p_value < 0.05).mean("draw"),
        "count with either below 1e-5": (np.fmin(fit.p_value, fit.calibrated_p_value) < 1e-5).sum(
            "draw"
        ),
    }
    for measure, values in figures.items():
        report(f"{name}: {measure}", "{:.3f}, and {:.3f} at a sensor".format(*values.values))
    return verdict(f"{name}: ok components in {len(kept)} draws", sum(kept), len(kept) // 100)


def silent(shared: Path, first: int) -> bool:
    audio, design = experiment(first)
    deals = (eeg(shared, audio.sequence.values, first + draw) for draw in range(60))
    return chance("EEG alone", deals, design)


def noise(_: Path, first: int) -> bool:
    """Mix simulated noise, white or with a timescale of 0.5 s, into few or many sensors."""
    met = []
    for n_sensors, memory, durations in [(4, 0, 3), (32, 0.5, 3), (4, 0, 1), (32, 0.5, 1)]:
        sounds = xt.simulate.sounds(10 if durations > 1 else 30, rate=500)
        audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.25, 0.5, 1][:durations])
        size = round(RATE * audio.time.values[-1])
        coords = {"sequence": audio.sequence.values, "time": np.arange(size) / RATE}
        kept = np.exp(-1 / (memory * RATE)) if memory else 0
        rng, draws = np.random.default_rng(first), 100
        shape = (n_sensors, audio.sizes["sequence"], 2, size)
        noises = (
            xr.DataArray(
                np.tensordot(
                    rng.normal(size=(n_sensors, n_sensors)),
                    lfilter([1], [1, -kept], rng.normal(size=shape)),
                    1,
                ),
                coords,
                DIMS,
            )
            for _ in range(draws)
        )
        name = f"{'Slow' if memory else 'White'} noise, {n_sensors} sensors, {shape[1]} sequences"
        met.append(chance(name, noises, design))
    return all(met)


if __name__ == "__main__":
    mne.set_log_level("error")
    part = {"sources": sources, "silent": silent, "noise": noise}[sys.argv[1]]
    sys.exit(not part(Path(sys.argv[2]), int(sys.argv[3]) if len(sys.argv) > 3 else 200))
