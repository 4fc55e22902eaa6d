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
# # Responses to speech on the cortex
#
# Where and when does the cortex follow the sound of speech, its words and their combination? This
# tutorial takes a group from MEG sensors to the figures of Brodbeck et al. (2018), NeuroImage 172,
# 162-174. **All data are simulated**, and much smaller than a real study's: made-up speech, a toy
# brain, and responses that are far above the noise.

# %%
import tempfile

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt

mne.set_log_level("warning")

# %% [markdown]
# ## Three predictors (Figure 2)
#
# The envelope comes from the sound. Word frequency, which is high for rare words, and semantic
# composition, which marks the second word of a pair such as "red boat", come from a table of words.
#
# **Your own data.** See [predictors](../docs/predictors.md) for the columns.
#
# ```python
# audio = xt.read_audio("stories/", mono=True).rename(source="trial")
# words = {name: xt.read_textgrid(f"stories/{name}.TextGrid") for name in audio.trial.values}
# lexicon = "SUBTLEXus.txt"
# ```

# %%
audio, words, lexicon = xt.simulate.speech(2, duration=20)
envelope = xt.sound.auditory_envelope(audio, rate=100)
predictors = {
    "envelope": envelope,
    "frequency": xt.sound.word_frequency(words, lexicon, like=envelope),
    "composition": xt.sound.semantic_composition(words, like=envelope),
}
stimulus = xt.sound.stack_features(predictors)

_, axes = plt.subplots(4, sharex=True, figsize=(7, 5), layout="constrained")
for ax, (name, signal) in zip(axes, {"sound": audio, **predictors}.items(), strict=True):
    shown = signal.sel(trial="story1", time=slice(0, 6))
    ax.plot(shown.time, shown, linewidth=0.8)
    ax.set_ylabel(f"{name}\n(a.u.)")
axes[-1].set_xlabel("Time (s)")
plt.show()

# %% [markdown]
# ## A head, and what its sensors can resolve (Figure 3)
#
# We place six true sources: two on each side that follow the envelope, and one on the left for
# each word predictor. Even without noise, the estimate of a single source spreads over its
# neighbours, with a sign that follows the folds. No map below can be sharper than this.
#
# **Your own data.** MNE makes the [forward model and noise covariance](../docs/source-space.md).
#
# ```python
# info, subjects_dir = mne.io.read_info("s01_raw.fif"), "freesurfer/subjects"
# forward, noise = mne.read_forward_solution("s01-fwd.fif"), mne.read_cov("empty-room-cov.fif")
# ```

# %%
folder = tempfile.TemporaryDirectory()
subjects_dir = folder.name
info, forward = xt.simulate.head(subjects_dir)
noise = mne.make_ad_hoc_cov(info, std={"mag": 1e-13})
inverse = xt.brain.make_inverse(info, forward, noise)

truth = [  # Predictor, source and latency in seconds.
    ("envelope", "lh.936", 0.05),
    ("envelope", "rh.936", 0.05),
    ("envelope", "lh.1253", 0.11),
    ("envelope", "rh.1253", 0.11),
    ("frequency", "lh.1813", 0.17),
    ("composition", "lh.1242", 0.25),
]
cortex = {"subject": "simulated", "subjects_dir": subjects_dir, "views": "lateral"}
spread = xt.brain.point_spread(inverse, forward, "lh.936")
xt.plot.brain_map(spread, **cortex)
plt.show()

# %% [markdown]
# ## From sensors to currents
#
# Each listener has a slightly different latency and strength at each source, and noise at each
# sensor. The inverse gives a signed current at every source. It is lazy, so that a real study's
# currents need never be in memory at once.
#
# **Your own data.** Filter from 1 to 40 Hz, resample, and cut a trial for each story. Each listener
# needs their own inverse; then [join their models](../docs/source-groups.md#joining-subjects).
#
# ```python
# raw = mne.io.read_raw("s01_raw.fif", preload=True).filter(1, 40).resample(100)
# events = "s01_events.tsv"  # The onset of each story.
# meg = xt.from_mne(raw).prep.epochs(events, window=(0, 59.99)).assign_coords(trial=stimulus.trial)
# ```

# %%
fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
fields = xr.DataArray(fixed["sol"]["data"], {"electrode": info.ch_names, "source": spread.source})


def listen(rng):
    meg = 0
    for feature, source, latency in truth:
        kernel = np.exp(-0.5 * ((np.arange(40) / 100 - rng.normal(latency, 0.005)) / 0.015) ** 2)
        x = predictors[feature] - predictors[feature].mean()
        current = x.copy(data=[np.convolve(story, kernel)[: story.size] for story in x.values])
        current *= rng.lognormal(np.log(2e-9), 0.2) / current.std()
        meg = meg + fields.sel(source=source, drop=True) * current
    return (meg + rng.normal(0, 1e-13, meg.shape)).assign_attrs(units="T")


rng = np.random.default_rng(0)
group = [listen(rng).assign_coords(subject=f"s{number:02d}") for number in range(1, 9)]
currents = xr.concat([xt.brain.apply_inverse(meg, inverse) for meg in group], "subject")
currents = currents.sel(source=abs(currents.x) > 0.025)  # Without the medial wall.

# %% [markdown]
# ## Where does each predictor help? (Figure 4)
#
# [Boosting](../docs/boosting.md) fits a response function at every source. For speed we use fewer
# lags and folds than the paper, whose settings are the defaults. Each predictor is then misaligned
# in turn, by swapping the halves of each story. Where the true model fits better across listeners,
# that predictor contributes.

# %%
options = {"lags": (0, 0.39), "folds": 3}
full = currents.trf.boost(stimulus, **options).compute()
adjacency = {"source": xt.brain.source_adjacency(full, inverse)}
gains = {}
for feature in predictors:
    misaligned = xt.sound.swap_halves(stimulus, features=feature)
    swapped = currents.trf.boost(misaligned, **options).compute()
    gains[feature] = gain = xt.trf.predictor_test(full, swapped, adjacency=adjacency)
    xt.plot.brain_map(gain.effect, mask=gain.p_value <= 0.05, **cortex).suptitle(feature)
plt.show()

# %% [markdown]
# ## When does it act? (Figure 5)
#
# The response functions are tested against 0, with a correction for all sources and lags. Each line
# is one source's mean response, set to 0 where it is not significant. The maps are at the true
# latencies. As in the paper, the kernels are [normalised](../docs/boosting.md#normalised-kernels),
# so that the gain of the inverse at a source does not set their size.

# %%
kernels = xt.trf.normalise_kernel(full)
test = xt.trf.kernel_test(kernels, adjacency=adjacency)
significant = test.p_value <= 0.05
effect = test.effect.sel(feature="envelope")
xt.plot.brain_map(effect, mask=significant, lags=[0.05, 0.11], **cortex)
plt.show()

# %% [markdown]
# ## Is a response lateralised? (Figure 6)
#
# Absolute responses are smoothed, carried to the left hemisphere of a symmetric brain, and compared
# where either side responds. The toy brain is its own template; yours is `fsaverage_sym`, the
# default. In the maps of the two word predictors, yellow outlines the side that responds more.

# %%
smooth, sides = xt.trf.smooth_kernel(kernels), {}
brain = {"space": inverse, "template": inverse, "subjects_dir": subjects_dir}
for feature in predictors:
    mask = significant.sel(feature=feature)
    sides[feature] = xt.brain.lateralisation_test(smooth.sel(feature=feature), mask=mask, **brain)
for feature, lag in {"frequency": 0.17, "composition": 0.25}.items():
    stronger = xt.brain.lateralisation_map(sides[feature], **brain)
    effect = test.effect.sel(feature=feature)
    xt.plot.brain_map(effect, mask=significant, highlight=stronger, lags=lag, **cortex)
plt.show()

# %% [markdown]
# Here is the test at each true source on the left; positive t means left. Beware of small effects
# elsewhere: a one-sided response to one predictor can leak into the kernel of another.

# %%
at_truth = [
    sides[feature][["t", "p_value"]].sel(source=source, lag=latency)
    for feature, source, latency in truth
    if source.startswith("lh")
]
lateral = xr.concat(at_truth, "source", coords="different", compat="equals").to_dataframe()
lateral[["feature", "lag", "t", "p_value"]].round(3)

# %% [markdown]
# ## How many responses are there? (Figure 7)
#
# Ward clustering groups neighbouring sources with similar absolute time courses. Its limit must
# exceed the spacing of the sources, which is coarse here. Point spread splits one true source into
# a centre and weaker *halos*, so we remove those, and merge the neighbours that are alike.

# %%
found = xt.brain.cluster_sources(test.sel(feature="envelope"), max_distance=0.02)
clusters = xt.brain.merge_clusters(found)
print(f"4 true sources, {found.sizes['cluster']} clusters, {clusters.sizes['cluster']} at the end")
xt.plot.brain_clusters(clusters, **cortex)
plt.show()

# %% [markdown]
# ## Components (Figures 8 and 9)
#
# Sparse PCA keeps the sign, and joins whatever shares a time course, even across hemispheres. We
# draw the two strongest components of the envelope (Figure 8) and the strongest of word frequency
# (Figure 9). Masking cuts weak time courses short, which can add further ones.

# %%
components = {name: xt.brain.sparse_components(test.sel(feature=name)) for name in predictors}
xt.plot.brain_clusters(components["envelope"].sel(component=[1, 2]), **cortex)
xt.plot.brain_clusters(components["frequency"].sel(component=[1]), **cortex)
plt.show()
folder.cleanup()

# %% [markdown]
# For each true source, here is the peak of the component that is strongest there, beside the truth.

# %%
rows = []
for feature, source, latency in truth:
    own = components[feature]
    share = abs(own.weight.sel(source=source) * own.peak_amplitude)
    own = own.sel(component=share.idxmax().item())
    peak = abs(own.weight).where(own.hemisphere == source[:2]).idxmax("source").item()
    places = spread.sel(source=[source, peak])
    error = np.linalg.norm([places[axis].diff("source") for axis in "xyz"])
    rows.append((feature, source, peak, 1e3 * error, 1e3 * latency, 1e3 * float(own.peak_lag)))
names = ["predictor", "true source", "found", "error (mm)", "true lag (ms)", "found lag (ms)"]
recovered = pd.DataFrame(rows, columns=names).round()
recovered

# %% tags=["remove-cell"]
for feature, source, _ in truth:
    assert gains[feature].p_value.sel(source=source) <= 0.05
assert (recovered["error (mm)"] <= 20).all()
assert (abs(recovered["found lag (ms)"] - recovered["true lag (ms)"]) <= 10).all()
assert 4 <= clusters.sizes["cluster"] < found.sizes["cluster"]
assert components["envelope"].sizes["component"] >= 2
assert ((lateral.p_value <= 0.05) == (lateral.feature != "envelope")).all()
assert (lateral.t[lateral.feature != "envelope"] > 0).all()
