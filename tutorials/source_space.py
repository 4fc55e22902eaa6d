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
# # Where and when does the cortex follow speech?
#
# Which parts of the cortex follow the sound of speech, and which follow its words? This guide fits
# a [response function](../docs/trf.md) at every point of the cortex, and tests a group of
# listeners, as Brodbeck et al. (2018) did. All data are simulated, with a toy brain and little
# noise. For real files, see [how to estimate currents](../docs/source-space.md).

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
# ## Three predictors
#
# We use three [features](../docs/sound.md): the envelope, word frequency, which is high for rare
# words, and composition, which marks the second word of a pair such as "red boat".

# %%
audio, words, lexicon = xt.simulate.speech(2, duration=20)
envelope = xt.sound.auditory_envelope(audio, rate=100)
predictors = {
    "envelope": envelope,
    "frequency": xt.sound.word_frequency(words, lexicon, like=envelope),
    "composition": xt.sound.semantic_composition(words, like=envelope),
}
stimulus = xt.sound.stack_features(predictors)

# %% [markdown]
# ## What can the sensors resolve?
#
# A *source* is a point on the cortex, and the *inverse* estimates its current from the sensors. We
# place six true sources, and look at the estimate of one without any noise.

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
# The single source spreads over its neighbours, with a sign that follows the folds of the cortex.
# No map below can be sharper than this *point spread*.
#
# Now we simulate eight listeners, who differ a little in latency and strength.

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
# ## Where does each predictor help?
#
# *Boosting* builds a kernel from zeros. Each small step changes the one weight that helps most,
# until the prediction of held-out data gets worse. Most weights stay at 0, and there is no penalty
# to choose.
#
# Its `score` is measured on the data fitted, unless you give `test=True`, so it is above 0 by
# chance. We therefore compare it with that of a model in which one predictor is misaligned, by
# swapping the halves of each story.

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
# Colour marks where the true model is significantly better. The envelope helps on both sides, and
# the word predictors on the left.
#
# ## When does it act?
#
# Next we [test](../docs/statistics.md) the kernels against 0, with a correction for all sources and
# lags. *Normalising* them first keeps a source's depth from setting its size.

# %%
kernels = xt.trf.normalise_kernel(full)
test = xt.trf.kernel_test(kernels, adjacency=adjacency)
significant = test.p_value <= 0.05
effect = test.effect.sel(feature="envelope")
xt.plot.brain_map(effect, mask=significant, lags=[0.05, 0.11], **cortex)
plt.show()

# %% [markdown]
# Each line is one source's mean kernel, set to 0 where it is not significant. The envelope has
# responses at 50 and 110 ms, and the maps show where.
#
# ## Does one hemisphere respond more?
#
# Both hemispheres are carried to one side of a symmetric brain, and their absolute kernels are
# compared. The toy brain is its own template. For real brains, leave out `template`.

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
# Yellow outlines the side that responds more. Below is the test at each true source, where a
# positive t means left. Only the word predictors differ between the sides.

# %%
at_truth = [
    sides[feature][["t", "p_value"]].sel(source=source, lag=latency)
    for feature, source, latency in truth
    if source.startswith("lh")
]
lateral = xr.concat(at_truth, "source", coords="different", compat="equals").to_dataframe()
lateral[["feature", "lag", "t", "p_value"]].round(3)

# %% [markdown]
# ## How many responses are there?
#
# *Clustering* groups neighbouring sources with similar time courses. `max_distance`, in metres,
# must exceed the spacing of the sources. Point spread gives a true source weaker echoes, called
# *halos*, which `merge_clusters` removes.

# %%
found = xt.brain.cluster_sources(test.sel(feature="envelope"), max_distance=0.02)
clusters = xt.brain.merge_clusters(found)
print(f"4 true sources, {found.sizes['cluster']} clusters, {clusters.sizes['cluster']} at the end")
xt.plot.brain_clusters(clusters, **cortex)
plt.show()

# %% [markdown]
# Each colour is a cluster, with its time course. *Sparse components* are another summary. They keep
# the sign, and join whatever shares a time course, even across hemispheres.

# %%
components = {name: xt.brain.sparse_components(test.sel(feature=name)) for name in predictors}
xt.plot.brain_clusters(components["envelope"].sel(component=[1, 2]), **cortex)
plt.show()
folder.cleanup()

# %% [markdown]
# The envelope's two strongest components are its early and late responses. Last, we set the peak of
# each true source's strongest component beside the truth.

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

# %% [markdown]
# ## When not to trust it
#
# - A stronger response is significant over a wider area, so extent does not measure a source's
#   size. A current's sign reflects the folding, and not excitation or inhibition.
# - Boosting shrinks kernels more when the data are noisier. A weight of 0 does not show that there
#   is no response.
# - Of two correlated predictors, the first to be chosen tends to keep the credit. If they are
#   strongly correlated, fit with `test=True`.
# - The tests generalise over listeners, and not over stories. A chance correlation between
#   predictors is the same for all who heard them.
# - Hemispheres can seem to differ if the sensors see one better, or if a one-sided response to
#   another predictor leaks into the kernel.
# - Clusters and components are descriptions, and one source often leaves several. Do not count them
#   as sources.
#
# ## What to report in a paper
#
# Give the source space, the inverse method and its `snr`, the predictors, lags and folds, and the
# number of permutations. Say that the kernels were normalised, and that p-values are not corrected
# for the number of predictors. See the [evidence](../docs/evidence-trf.md) and the [departures from
# the paper](../docs/papers.md).

# %% tags=["remove-cell"]
for feature, source, _ in truth:
    assert gains[feature].p_value.sel(source=source) <= 0.05
assert (recovered["error (mm)"] <= 20).all()
assert (abs(recovered["found lag (ms)"] - recovered["true lag (ms)"]) <= 10).all()
assert 4 <= clusters.sizes["cluster"] < found.sizes["cluster"]
assert components["envelope"].sizes["component"] >= 2
assert ((lateral.p_value <= 0.05) == (lateral.feature != "envelope")).all()
assert (lateral.t[lateral.feature != "envelope"] > 0).all()
