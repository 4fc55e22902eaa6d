# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Which frequencies carry speech?
#
# Baroni et al. (2020) played two sentences to patients with depth electrodes in auditory cortex.
# Single trials told the sounds apart at slow and at fast frequencies, and less well between them.
# This tutorial takes a **simulated** recording through their analysis, and then runs their rate
# model.
#
# ## A recording with a known answer
#
# Each sentence is a train of syllables, and the two differ only in their timing. One contact of a
# depth electrode responds in three ways. A theta wave starts with each syllable, in the same phase
# on every trial. Gamma noise swells with each syllable, in a random phase. A beta rhythm weakens
# during either sentence. All contacts have background activity and share a noisy reference.

# %%
"""Decode sentences by frequency, as Baroni et al. (2020) did."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt

RATE = 1000
TRUE_BANDS = {"theta": (6, 10), "beta": (17, 23), "gamma": (70, 130)}
SYLLABLES = {"P1": [0.0, 0.20, 0.45, 0.70, 0.95], "P2": [0.0, 0.26, 0.55, 0.78, 1.0]}

rng = np.random.default_rng(0)
events = pd.DataFrame({"onset": 2.0 + 4 * np.arange(80)})
events["sentence"] = rng.permutation(40 * list(SYLLABLES))
time, clip = np.arange(324 * RATE) / RATE, np.arange(1300) / RATE


def noise(low, high, exponent=0):
    """Return noise of SD 1 within a band, whose power falls as frequency ** -exponent."""
    f = np.fft.rfftfreq(time.size, 1 / RATE)
    gain = ((f >= low) & (f <= high)) / np.maximum(f, low) ** (exponent / 2)
    values = np.fft.irfft(gain * np.fft.rfft(rng.normal(size=time.size)))
    return values / values.std()


since = np.clip(clip - np.array(list(SYLLABLES.values()))[..., None], 0, None)
loudness = (np.sin(np.pi * since / 0.15) ** 2 * (since < 0.15)).sum(axis=1)
envelopes = xr.DataArray(loudness, {"sentence": list(SYLLABLES), "time": clip})
waves = envelopes.copy(data=(since * np.exp(-since / 0.07) * np.sin(16 * np.pi * since)).sum(1))

theta, gamma, beta = np.zeros(time.size), np.zeros(time.size), np.ones(time.size)
for onset, sentence in events.itertuples(index=False):
    during = round(onset * RATE) + np.arange(clip.size)
    theta[during] = waves.sel(sentence=sentence) / waves.max()
    gamma[during], beta[during] = envelopes.sel(sentence=sentence), 0.4


def patient(strength=1):
    """Record one patient, whose first contact responds with some strength."""
    contacts = np.array([30 * noise(1, 400, 1.6) for _ in range(4)]) + 80 * noise(1, 400, 1)
    contacts[0] += strength * (25 * theta + 15 * beta * noise(*TRUE_BANDS["beta"]))
    contacts[0] += strength * 14 * gamma * noise(*TRUE_BANDS["gamma"])
    coords = {"electrode": ["H1", "H2", "H3", "H4"], "time": time}
    return xr.DataArray(contacts, coords, attrs={"units": "uV"})


recording = patient()

# %% [markdown]
# **Your own data.** You need a recording sampled at 500 Hz or more, and a table with each trial's
# `onset` in seconds and its `sentence`:
#
# ```python
# recording = xt.read_recording("patient.edf")
# events = pd.read_csv("events.tsv", sep="\t")
# ```
#
# ## Choose a channel
#
# Bipolar pairs remove the reference. The paper keeps the pair with the largest evoked potential,
# which it measures with separate tones. Here the onset of both sentences serves. Cut the epochs
# generously, since a wavelet at 4 Hz reaches about a second to either side.

# %%
epochs = recording.prep.bipolar().prep.epochs(events, window=(-1.8, 2))
evoked = epochs.prep.erp_amplitude().response
site = epochs.sel(electrode=evoked.idxmax().item())
evoked.to_series().round(2)

# %% [markdown]
# ## Power and phase locking
#
# These are the maps of figure 1B, for the first sentence. Theta shows in both. Gamma gains power
# with each syllable, but its phase is not locked. Hatching marks where a wavelet reaches past the
# epoch.

# %%
frequencies = np.geomspace(4, 200, 36)
first = site.isel(trial=site.sentence == "P1")
power = first.tf.power(frequencies, scale="db", baseline=(-1, -0.7), decimate=10)
locking = first.tf.plv(frequencies, decimate=10, demean=True)

figure, axes = plt.subplots(2, figsize=(7, 5.5), sharex=True, layout="constrained")
power.tf.plot(ax=axes[0])
figure = locking.tf.plot(ax=axes[1])

# %% [markdown]
# The spectra of the second before and the second after the onset are figures 1C to 1E, and the
# marked bands are figure 2F. Shading shows the simulated bands. A wavelet is broad, so each effect
# spills past its band.


# %%
def shade_truth(ax):
    """Mark the bands that were simulated."""
    for low, high in TRUE_BANDS.values():
        ax.axvspan(low, high, color="0.9", zorder=0)


bands = site.tf.band_test(frequencies)
figure = site.tf.window_spectra(frequencies).tf.plot_spectra(bands=bands)
for ax in figure.axes:
    shade_truth(ax)

# %% [markdown]
# Figure 3E asks how alike the power of single trials runs. It is most alike in the three bands
# that the sentence changes.

# %%
alike = first.tf.similarity(frequencies[::2], max_lag=0.2, decimate=10).similarity
figure, ax = plt.subplots(figsize=(5, 3), layout="constrained")
ax.semilogx(alike.frequency, alike)
ax.set(xlabel="Frequency (Hz)", ylabel="Similarity of trials")
shade_truth(ax)

# %% [markdown]
# ## Which sentence was it?
#
# A classifier sees one frequency's power, or phase, at 12 times in the first 360 ms of a trial. It
# is scored on trials that it has not seen, by the area under its ROC curve (AUC), where 0.5 is
# chance. This is figure 4D. The defaults are the paper's 1,000 splits and 1,000 shuffles; fewer
# keep this page quick.

# %%
quick = {"n_splits": 100, "n_null": 199}
by_power = site.tf.features(kind="power").tf.decode("sentence", dims="time", **quick)
by_phase = site.tf.features(kind="phase").tf.decode("sentence", dims=("time", "feature"), **quick)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, result, name in zip(axes, (by_power, by_phase), ("Power", "Phase"), strict=True):
    result.tf.plot(ax=ax)
    ax.set_title(name)
    shade_truth(ax)

# %% [markdown]
# Theta tells the sentences apart best by its phase, and gamma by its power. Beta weakens alike for
# both, so little decodes between them, but for the sharp start of each theta wave. The filled
# points are not corrected for the 17 tests. `best_frequency` is, and gives NaN where nothing
# decodes. A profile can have two peaks, so search for each in its own range.

# %%
best = {}
for name, result in (("power", by_power), ("phase", by_phase)):
    for band, span in (("theta", (4, 30)), ("gamma", (40, 200))):
        best[name, band] = found = result.tf.best_frequency(frequencies=span)
        print(
            f"{name}, {band} simulated at {TRUE_BANDS[band]} Hz: {found.best_frequency:g} Hz,",
            f"AUC {found.auc:.2f}, p {found.p_value:.3f}, {xt.Status(int(found.status)).name}",
        )

# %% [markdown]
# ## Is phase better than power?
#
# Figures 4A and 4B decode from all frequencies together, in three windows: the silence before the
# sentence, its onset (T1) and a later syllable (T2). *Detection* sets speech against silence. The
# *hard* contrast sets the two onsets against each other, and the *easy* ones involve the later
# syllable. The *control* compares the two silences, and must stay near 0.5. Here are seven
# simulated patients.

# %%
cohort = [patient(s).prep.bipolar()[0].prep.epochs(events) for s in np.linspace(0.5, 1, 7)]
cohort = xr.concat(cohort, "subject")
cohort.coords["late"] = xr.where(cohort.sentence == "P1", 0.70, 0.78)
found = {}
for kind in ("phase", "power"):
    features = cohort.tf.features(kind=kind, start={"baseline": -0.68, "T1": 0, "T2": "late"})
    found[kind] = features.tf.decode_contrasts(n_splits=20, n_null=0)
figure = xt.plot.tf_contrasts(found)

# %% [markdown]
# Wilcoxon's test asks whether the patients agree in the sign of phase less power. The answer
# depends on what was simulated. The paper found that phase was better, except for detection.

# %%
tests = xt.tf.compare(found)
tests[["difference", "cohens_d", "wilcoxon_p_value"]].reset_coords(drop=True).to_pandas().round(3)

# %% [markdown]
# ## Does one frequency's code serve at another?
#
# Figure 5 trains at one frequency and tests at all. Here the task is to tell speech from the
# silence before it. Both windows come from the same trial, so `groups` keeps them on the same side
# of each split. Theta and gamma both gain power, so each reads the other. Beta loses power, and
# reads them backwards, with an AUC under 0.5.

# %%
windows = site.tf.features(start={"silence": -0.68, "speech": 0})
matrix = windows.tf.generalise("window", groups="source_trial", n_splits=50)
figure = matrix.tf.plot()

# %% [markdown]
# ## The rate model
#
# The paper explains its two timescales by a fast and a slow pair of excitatory and inhibitory
# populations, which hear the sound's envelope through a depressing synapse (figure 2B). **The
# equations are the paper's, but most of the values are ours.** We do not have its table of
# parameters, and tuned ours until the model showed the effects in its text. So what follows shows
# that the circuit can behave in this way. It is not evidence that cortex does.
#
# **Your own data.** The model takes any sound:
#
# ```python
# envelope = xt.network.peak_envelope(xt.read_audio("sentence.wav"))
# ```

# %%
envelope = envelopes.sel(sentence="P1")
activity = xt.network.simulate(envelope, n_trials=30, window=(-1, 1.5))
figure = xt.plot.network_traces(activity, envelope=envelope)

# %% [markdown]
# Its spectra are figures 2C to 2F. Sound raises slow and fast power, and locks the phase of slow
# activity. Much of the slow rise is the rhythm of the syllables, whose harmonics reach into beta,
# where the paper's model showed no change. Neither model has a beta rhythm to weaken.

# %%
model_bands = activity.tf.band_test(frequencies)
model_spectra = activity.tf.window_spectra(frequencies)
figure = model_spectra.tf.plot_spectra(bands=model_bands)

# %% [markdown]
# Wavelet power is not a density, and tilts a spectrum upwards. The density in silence bends at a
# few hertz and then falls. The prediction of the linearised model lies near it, though not on it,
# since the noise is too strong for that approximation.

# %%
silence = xr.DataArray(np.zeros(4 * RATE), {"time": np.arange(4 * RATE) / RATE})
rest = xt.network.simulate(silence, n_trials=16, window=(0, 3.999))
density = rest.timescale.spectrum(average="mean")
predicted = xt.network.linear_spectrum(np.geomspace(1, 200, 100))
figure = xt.plot.network_spectrum(predicted, simulated=density)

# %% [markdown]
# ## The model on mixtures
#
# The model tells the two sentences apart too easily, so figure 4E sets the first against mixtures
# that hold more and more of the second. The right panel is a control that the paper lacks: the
# fast population alone, without any connection. **One example can mislead.** With these regular
# syllables only the model has two peaks, but with spoken sentences
# [the control has them more often](../docs/network.md#signatures), so they are no evidence for
# the circuit.

# %%
mixtures = xt.network.interpolate(*envelopes.drop_vars("sentence"))
alone = {"Ge_to_Ge": 0, "Gi_to_Ge": 0, "readout_Te": 0}
brief = {"n_splits": 10, "n_null": 0}
profiles = {}
for name, changes in (("The model", {}), ("No circuit", alone)):
    family = xt.network.simulate(mixtures.sel(mixture=[1, 2, 3, 6]), model=changes, n_trials=64)
    profiles[name] = family.tf.features().tf.decode_contrasts("mixture", dims="time", **brief)
figure = xt.plot.tf_contrasts(profiles)

# %% [markdown]
# Figure S7 decodes the hardest of these pairs while the bias and self-excitation of the fast
# population vary.

# %%
values = {"bias_Ge": [2, 6], "Ge_to_Ge": [1, 2.25]}
grid = xt.network.sweep(mixtures.sel(mixture=[1, 2]), values, n_trials=48).compute()
swept = xr.Dataset()
for kind in ("phase", "power"):
    swept[kind] = grid.tf.features(kind=kind).tf.decode_contrasts("mixture", **brief).auc.squeeze()
figure = xt.plot.network_sweep(swept.to_dataarray("kind", name="AUC"), panels="kind")

# %% [markdown]
# [The papers](../docs/papers.md) has the call for every panel, and each departure from the paper.

# %% tags=["remove-cell"]
assert site.electrode == "H1-H2"
for name, sign in (("theta", 1), ("beta", -1), ("gamma", 1)):
    assert bands.band.sel(frequency=np.mean(TRUE_BANDS[name]), method="nearest") == sign
during = locking.sel(time=slice(0, 1)).mean("time")
assert during.sel(frequency=slice(6, 10)).mean() > 2 * during.sel(frequency=slice(70, 130)).mean()
assert 6 <= best["phase", "theta"].best_frequency <= 10
assert 70 <= best["power", "gamma"].best_frequency <= 130
assert best["phase", "gamma"].best_frequency.isnull()
assert best["phase", "theta"].auc > best["power", "theta"].auc
assert max(r.auc.sel(frequency=slice(16, 60)).mean() for r in (by_power, by_phase)) < 0.62
from_gamma = matrix.auc.sel(train_frequency=100)
assert from_gamma.sel(test_frequency=8) > 0.6
assert from_gamma.sel(test_frequency=20) < 0.4
assert (model_bands.band.sel(frequency=[5, 80], method="nearest") == 1).all()
assert model_spectra.plv.sel(window="response", frequency=slice(4, 8)).mean() > 0.5
assert 1 < density.timescale.knee(frequencies=(1, 35)).knee_frequency < 8
assert tests.difference.sel(category="hard") > 0
assert abs(found["phase"].auc.sel(contrast="baseline P1 vs baseline P2").mean() - 0.5) < 0.07
assert alike.sel(frequency=slice(70, 130)).mean() > 2 * alike.sel(frequency=slice(30, 45)).mean()
for profile in profiles.values():
    assert (profile.auc.mean("frequency").diff("contrast") > 0).all()
