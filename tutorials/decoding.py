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
# # Which frequencies tell two sounds apart?
#
# Can you tell from a single trial which of two sentences was played? This is called *decoding*.
# Baroni et al. (2020) found that slow and fast activity in auditory cortex allow it, and the
# frequencies between them less so. Read about [power and phase](../docs/time-frequency.md) first.
#
# ## A simulated recording
#
# The two sentences differ only in the timing of their syllables. Each syllable evokes a slow
# (theta) wave with a fixed phase, and fast (gamma) noise with a random one. A beta rhythm weakens
# during either sentence. You can skip this code.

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


# %% [markdown]
# ## Which sentence was it?
#
# For your own data, you need a [recording](../docs/recordings.md) at 500 Hz or more, and a table
# with each trial's `onset` and `sentence`. Choose the channel without looking at the labels. Like
# the paper, we take the bipolar pair with the largest evoked potential.
#
# `features` samples the power or the phase at 17 frequencies and 12 times in the first 360 ms.
# `decode` trains a linear classifier on 70% of the trials, and tests it on the others. `dims` names
# what the classifier sees together, so here each frequency is decoded by itself.

# %%
epochs = patient().prep.bipolar().prep.epochs(events, window=(-1.8, 2))
site = epochs.sel(electrode=epochs.prep.erp_amplitude().response.idxmax().item())

quick = {"n_splits": 100, "n_null": 199}
by_power = site.tf.features(kind="power").tf.decode("sentence", dims="time", **quick)
by_phase = site.tf.features(kind="phase").tf.decode("sentence", dims=("time", "feature"), **quick)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, result, name in zip(axes, (by_power, by_phase), ("Power", "Phase"), strict=True):
    result.tf.plot(ax=ax)
    ax.set_title(name)

# %% [markdown]
# The score is the *area under the ROC curve* (AUC), where 0.5 is chance and 1 is perfect. It is
# averaged over random splits of the trials, and tested against shuffled labels. Keep the default of
# 1,000 of each for real work. Theta tells the sentences apart best by its phase, and gamma by its
# power. Beta weakens alike for both, so little decodes between them, apart from the sharp start of
# each theta wave.
#
# The filled points are significant, without a correction for the 17 tests. `best_frequency` does
# correct for its search. With two peaks, search for each in a range that you chose beforehand.

# %%
slow = by_phase.tf.best_frequency(frequencies=(4, 30))
fast = by_power.tf.best_frequency(frequencies=(40, 200))
pd.concat({"phase": xt.to_table(slow), "power": xt.to_table(fast)}).iloc[:, :5].round(3)

# %% [markdown]
# ## Is phase better than power?
#
# The paper decodes from all frequencies together, in three windows: the silence before a sentence,
# its onset (T1) and a later syllable (T2). Here are seven simulated patients.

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
# *Detection* sets speech against silence. The *hard* contrast sets the two onsets against each
# other, and the *easy* ones involve the later syllable. The *control* compares the two silences. If
# it is not near 0.5, something other than the sound tells the trials apart.
#
# `compare` tests phase less power by Wilcoxon's test, which needs six patients or more. It counts
# each patient once. The paper counts every contrast, as `pooled=True` does, and that finds false
# differences.

# %%
tests = xt.tf.compare(found)
xt.to_table(tests)[["category", "difference", "wilcoxon_p_value"]].round(3)

# %% [markdown]
# Here power is better for detection, and phase for the easy contrasts. That depends on what was
# simulated.
#
# ## Does one frequency's code serve at another?
#
# `generalise` trains at one frequency and tests at all. Here it tells speech from the silence
# before it. Both windows come from one trial, so `groups` keeps them on the same side of each
# split.

# %%
windows = site.tf.features(start={"silence": -0.68, "speech": 0})
matrix = windows.tf.generalise("window", groups="source_trial", n_splits=50)
figure = matrix.tf.plot()

# %% [markdown]
# Theta and gamma both gain power, so each reads the other. Beta loses power and reads them
# backwards, with an AUC under 0.5.
#
# ## When not to trust it
#
# - **Any difference between the trials decodes**, including crosstalk from the headphones. If
#   sounds were played in blocks, drift does too, so give the blocks as `groups`.
# - **Slow wavelets see beyond the window**, by about 0.2 s at 4 Hz, so they cannot time an effect.
# - **Jitter of the onsets erases fast phase first**, which favours low frequencies.
# - **A linear classifier misses** a response whose timing varies between trials.
# - **The splits reuse the same trials**, so the spread of their AUCs is no standard error.
#
# ## What to report in a paper
#
# Give the features, the trials in each class, the numbers of splits and shuffles, any groups, and
# the AUC with its corrected p-value. The [evidence](../docs/evidence-timescales.md) has the error
# rates. The paper explains its results with a [rate model](../docs/network.md).

# %% tags=["remove-cell"]
assert site.electrode == "H1-H2"
assert 6 <= slow.best_frequency <= 10
assert 70 <= fast.best_frequency <= 130
assert by_phase.tf.best_frequency(frequencies=(40, 200)).best_frequency.isnull()
assert slow.auc > by_power.tf.best_frequency(frequencies=(4, 30)).auc
assert max(r.auc.sel(frequency=slice(16, 60)).mean() for r in (by_power, by_phase)) < 0.62
from_gamma = matrix.auc.sel(train_frequency=100)
assert from_gamma.sel(test_frequency=8) > 0.6
assert from_gamma.sel(test_frequency=20) < 0.4
assert tests.difference.sel(category="hard") > 0
assert abs(found["phase"].auc.sel(contrast="baseline P1 vs baseline P2").mean() - 0.5) < 0.07
