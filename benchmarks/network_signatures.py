"""Which signatures of Baroni et al. (2020, section 4) the model shows, and which need its circuit.

Run it from the project's root, as `python -m benchmarks.network_signatures`. The speech is
synthetic and the responses are simulated. The defaults were calibrated on other speech.

Every signature is counted over pairs of sentences and seeds, in the model and in two controls that
get the same sounds and the same noise. It is reproduced if the model shows it in three runs of
four. It needs the circuit if, besides, the lone population shows it at most half as often.
"""

import itertools
import sys

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import xtimescale as xt
from benchmarks.measuring import report
from benchmarks.spoken_sentences import VOICES, spoken

# As in the paper, the same words with a pause in one of two places.
SENTENCES = [
    ("The young guard, the only door in town.", "The young, guard the only door in town."),
    (
        "Tomorrow morning, trains leave for the coast.",
        "Tomorrow, morning trains leave for the coast.",
    ),
]
POPULATIONS = ("Ge", "Gi", "Te", "Ti")
UNWIRED = {f"{a}_to_{b}": 0 for a, b in itertools.product(POPULATIONS, repeat=2)}
MODELS = {
    "model": {},
    "no feedback": {"Te_to_Gi": 0},
    "no circuit": {**UNWIRED, "readout_Te": 0},
}
FREQUENCIES = [2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 21, 25, 30, 35]
FREQUENCIES += [40, 50, 60, 70, 85, 100, 120, 150, 200]
LOW, BETWEEN, GAMMA = slice(4, 8), slice(12, 25), slice(40, 150)
KINDS, MIXTURES = ("power", "phase"), (2, 4)
TRIALS = {"n_trials": 100, "window": (-1, 1.3)}
SEED, N_SEEDS = 5000, 3

# By the name of each signature: whether it showed, and the figures that decided that.
Signatures = dict[str, tuple[bool, list[float]]]


def sentence_pairs() -> list[tuple[str, xr.DataArray]]:
    """Return the envelopes of each pair's ten mixtures, after the kind of pair."""

    def mixed(*said: tuple[str, str]) -> xr.DataArray:
        return xt.network.interpolate(*(xt.network.peak_envelope(spoken(*s, 2.5)) for s in said))

    pairs = []
    for first, second in SENTENCES:
        for voice, other in zip(VOICES, np.roll(VOICES, 1), strict=True):
            pairs.append(("one talker", mixed((voice, first), (voice, second))))
            pairs.append(("two talkers", mixed((voice, first), (other, first))))
    return pairs


def rest(model: dict, seed: int) -> Signatures:
    """Require an unflagged knee from 1 to 8 Hz, and a falling line from 10 to 200 Hz."""
    silence = xr.DataArray(np.zeros(4000), {"time": np.arange(4000) / 1000})
    activity = xt.network.simulate(silence, model=model, n_trials=60, window=(0, 3.999), seed=seed)
    psd = xt.timescale.spectrum(activity)
    knee = xt.timescale.knee(psd, frequencies=(1, 35))
    tail = psd.interp(frequency=np.geomspace(10, 200, 60))
    line = stats.linregress(np.log(tail.frequency), np.log(tail))
    at = float(knee.knee_frequency)
    met = 1 <= at <= 8 and knee.status == 0 and line.slope < 0 and line.rvalue**2 >= 0.9
    return {"Knee at rest": (bool(met), [at, -line.slope, line.rvalue**2, int(knee.status)])}


def spectra(activity: xr.DataArray) -> Signatures:
    """Judge power and phase locking, on the paper's 30 trials of each of two sentences.

    Power rises significantly at every frequency from 2 to 8 Hz and at half or more of those from 40
    to 150 Hz, and changes at none from 12 to 25 Hz. Locking from 4 to 8 Hz is at least 0.5, twice
    that at rest, and twice that in gamma.
    """
    trials = activity.rename(trial="repetition").stack(trial=["mixture", "repetition"])
    bands = xt.tf.band_test(trials, FREQUENCIES)
    low, between, gamma = (bands.sel(frequency=part) for part in (slice(2, 8), BETWEEN, GAMMA))
    plv = xt.tf.window_spectra(activity, FREQUENCIES).plv.mean("mixture")
    at_rest, locked = plv.sel(frequency=LOW).mean("frequency").values
    fast = float(plv.sel(window="response", frequency=GAMMA).mean())
    changes = {
        "Slow power rises": ((low.band == 1).all(), low),
        "Gamma power rises": ((gamma.band == 1).mean() >= 0.5, gamma),
        "No change between": ((between.band == 0).all(), between),
    }
    return {
        **{name: (bool(met), [float(part.change.mean())]) for name, (met, part) in changes.items()},
        "Slow phase locking": (locked >= max(0.5, 2 * at_rest, 2 * fast), [locked, fast]),
    }


def two_peaks(features: xr.DataArray, labels: str, **options: object) -> tuple[bool, list[float]]:
    """Judge a profile of AUC over frequency.

    The best AUC from 4 to 8 Hz and the best from 40 to 150 Hz both have p of 0.01 or less, and lie
    0.05 or more above the mean from 12 to 25 Hz.
    """
    options |= {"dims": [dim for dim in ("time", "feature") if dim in features.dims]}
    auc = xt.tf.decode(features, labels, n_splits=20, n_null=0, **options).auc
    peaks = [float(auc.sel(frequency=band).idxmax()) for band in (LOW, GAMMA)]
    (slow, fast), trough = auc.sel(frequency=peaks).values, float(auc.sel(frequency=BETWEEN).mean())
    met = min(slow, fast) >= trough + 0.05
    if met:
        at_peaks = features.sel(frequency=peaks)
        met = (
            xt.tf.decode(at_peaks, labels, n_splits=50, n_null=199, **options).p_value.max() <= 0.01
        )
    return bool(met), [slow, trough, fast]


def against_first(features: xr.DataArray, mixture: int) -> xr.DataArray:
    pair = features.sel(mixture=[1, mixture]).drop_vars("edge").rename(trial="repetition")
    return pair.stack(trial=["mixture", "repetition"])


def whole_grid(features: xr.DataArray) -> xr.DataArray:
    """Return the AUC of the hard pair from all frequencies together."""
    return xt.tf.decode(against_first(features, 2), "mixture", n_splits=20, n_null=0).auc


def responses(mixtures: xr.DataArray, model: dict, seed: int) -> Signatures:
    options = {**TRIALS, "model": model, "seed": seed}
    activity = xt.network.simulate(mixtures.sel(mixture=[1, *MIXTURES]), **options)
    second = xt.network.simulate(mixtures.sel(mixture=[10]), **options | {"n_trials": 30})
    found = spectra(xr.concat([activity.isel(mixture=[0], trial=slice(30)), second], "mixture"))
    windows = xt.tf.features(activity.sel(mixture=1), start={"baseline": -0.68, "onset": 0})
    found["Two peaks, detection, power"] = two_peaks(windows, "window", groups="source_trial")
    features = {kind: xt.tf.features(activity, kind=kind) for kind in KINDS}
    for mixture, kind in itertools.product(MIXTURES, KINDS):
        trials = against_first(features[kind], mixture)
        found[f"Two peaks, mixture {mixture}, {kind}"] = two_peaks(trials, "mixture")
    power, phase = (float(whole_grid(features[kind])) for kind in KINDS)
    return {**found, "Phase beats power": (phase > power, [phase, power])}


def runs(pairs: list[tuple[str, xr.DataArray]]) -> pd.DataFrame:
    """Return a row for each signature of each run. No two runs of a model share a seed."""
    rows = []
    cases = [("silence", None)] * 4 + pairs
    for seed, (speech, mixtures) in enumerate(cases * N_SEEDS, SEED):
        for name, model in MODELS.items():
            found = rest(model, seed) if mixtures is None else responses(mixtures, model, seed)
            rows += [(key, speech, name, seed, *verdict) for key, verdict in found.items()]
    return pd.DataFrame(rows, columns=["signature", "speech", "model", "seed", "met", "figures"])


def report_runs(table: pd.DataFrame) -> list[bool]:
    verdicts = []
    for (signature, speech), part in table.groupby(["signature", "speech"]):
        share, texts = part.groupby("model").met.mean(), []
        for name, own in part.groupby("model", sort=False):
            medians = ", ".join(f"{value:.2f}" for value in np.median(list(own.figures), axis=0))
            texts.append(f"{name} {own.met.sum()} of {len(own)} ({medians})")
        verdicts.append(bool(share["model"] >= 0.75))
        if verdicts[-1]:
            needed = share["no circuit"] <= share["model"] / 2
            texts.append("needs the circuit" if needed else "does not need the circuit")
        report(f"{signature}, {speech}", "; ".join(texts), "In 75% of runs", verdicts[-1])
    return verdicts


def sweeps(mixtures: xr.DataArray, seed: int) -> xr.DataArray:
    """Return the hard pair's AUC (unit, kind, bias, self-excitation).

    With a transfer function of slope 1, a pair is unstable beyond a self-excitation of 2.4.
    """
    found = []
    for unit in ("Ge", "Te"):
        bias = xt.network.Model()[f"bias_{unit}"]
        grid = {f"bias_{unit}": bias + np.array([-1, 0, 3]), f"{unit}_to_{unit}": [1, 1.5, 2.25]}
        activity = xt.network.sweep(mixtures.sel(mixture=[1, 2]), grid, **TRIALS, seed=seed).load()
        found.append([whole_grid(xt.tf.features(activity, kind=k)).transpose(*grid) for k in KINDS])
    labels = {"unit": ["Ge", "Te"], "kind": list(KINDS)}
    return xr.DataArray(np.array(found), labels, ("unit", "kind", "bias", "excitation"))


def counted(met: xr.DataArray, first: xr.DataArray, second: xr.DataArray) -> str:
    return f"In {int(met.sum())} of {met.size}; {first.median():.2f} against {second.median():.2f}"


def report_sweeps(auc: xr.DataArray) -> list[bool]:
    power, phase = (auc.sel(kind=kind, drop=True) for kind in KINDS)
    better = phase > power
    verdicts = [bool(better.mean() >= 0.9)]
    report("Sweeps: phase beats power", counted(better, phase, power), "In 90%", verdicts[0])
    for unit in ("Ge", "Te"):
        default, corner = (power.sel(unit=unit).isel(bias=i, excitation=i) for i in (1, 2))
        falls = corner <= default - 0.05
        verdicts.append(bool(falls.mean() >= 0.75))
        name = f"Sweeps: power decodes 0.05 worse at the highest bias and self-excitation of {unit}"
        report(name, counted(falls, corner, default), "In 75% of runs", verdicts[-1])
    return verdicts


def swept(pairs: list[tuple[str, xr.DataArray]]) -> xr.DataArray:
    """Sweep with four of the paper's kind of pair, which cover all voices and both sentences."""
    chosen = [mixtures for speech, mixtures in pairs if speech == "one talker"][:4]
    return xr.concat([sweeps(each, SEED - 1 - i) for i, each in enumerate(chosen)], "run")


def main() -> bool:
    pairs = sentence_pairs()
    return all([*report_runs(runs(pairs)), *report_sweeps(swept(pairs))])


if __name__ == "__main__":
    sys.exit(not main())
