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
# # Integration windows from ECoG
#
# Over how much sound does a site in auditory cortex integrate? Norman-Haignere et al. (2022) played
# the same segments of sound in two orders. If a site's window is shorter than a segment, there is a
# moment at which its response is the same in both: temporal context invariance, or TCI.
#
# This tutorial goes from one patient's raw recording to the paper's Figs. 2 to 5. **All data are
# simulated**, so each estimate can be checked. [The manual](../docs/tci.md) has the method, and
# [another tutorial](tci_experiment.py) designs the experiment.

# %%
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt

rng = np.random.default_rng(0)
audio, design = xt.tci.make_stimuli(xt.simulate.sounds(10, rate=2000))

# %% [markdown]
# ## A simulated cohort
#
# Eight patients have six responsive electrodes each. Windows double in width with every 12 mm from
# primary auditory cortex, and vary between patients and electrodes. The first patient, who also has
# four electrodes that do not respond, hears the 14 sequences four times in one raw recording.

# %%
SLOPE = 1 / 12  # octaves per mm
number = np.repeat(np.arange(8), 6)
distance = 5 * (np.tile(np.arange(6), 8) + rng.random(48))  # mm
octaves = (SLOPE + rng.normal(0, 0.01, 8)[number]) * distance + rng.normal(0, 0.2, 8)[number]
width = 0.06 * 2 ** (octaves + rng.normal(0, 0.2, 48))
windows = {"width": width, "delay": rng.uniform(0.01, 0.04, 48)}
clean = xt.simulate.clean_responses(audio, **windows, times=(0, 23)).assign_coords(
    electrode=[f"G{i % 6 + 1}" for i in range(48)],
    distance=("electrode", distance, {"units": "mm", "long_name": "distance to primary cortex"}),
)

grid = clean[:6].reindex(electrode=[f"G{i + 1}" for i in range(10)], fill_value=0)
playlist = np.concatenate([rng.permutation(design.sequences) for _ in range(4)])
played = pd.DataFrame({"sequence": playlist, "onset": np.cumsum(rng.uniform(24, 25, 56)) - 20})
raw = xt.simulate.ecog(grid, played, gain=1.0)

# %% [markdown]
# **Your own data.** You need the recording, the order in which the sequences were played, and the
# [design](../docs/tci.md#the-design): which segment lies where in each sequence.
#
# ```python
# raw = xt.read_recording("patient1.edf")
# playlist = pd.read_csv("playlist.csv")["sequence"].to_list()
# design = xt.tci.Design.from_table("design.tsv", crossfade=0.03125)  # or .from_audio("stimuli")
# ```
#
# ## From voltage to responses
#
# These are the paper's steps, and the defaults are its values. Where the mains has 50 Hz, give that
# to both `common_average` and `notch`.

# %%
events = raw.sel(electrode="TRIG").prep.pulses().assign(sequence=playlist, duration=20.0)
voltage = raw.drop_sel(electrode="TRIG").prep.common_average(line_frequency=60).prep.notch(60)
gamma = voltage.prep.band_envelope((70, 140), rate=100).prep.interpolate_outliers()
response = gamma.prep.sequences(events).prep.percent_change()

figure, axes = plt.subplots(3, sharex=True, figsize=(8, 5), layout="constrained")
shown = {"time": slice(2, 14)}
(1e6 * raw.sel(electrode="G1", **shown)).plot(ax=axes[0], linewidth=0.5)
(1e6 * gamma.sel(electrode="G1", **shown)).plot(ax=axes[1], linewidth=0.8)
raw.sel(electrode="TRIG", **shown).plot(ax=axes[2])
for ax, label in zip(axes, ["Raw (µV)", "High gamma (µV)", "Trigger (V)"], strict=True):
    ax.set(title="", xlabel="Time (s)", ylabel=label)
    ax.label_outer()

# %% [markdown]
# The paper keeps electrodes whose response repeats: odd and even presentations must correlate by
# 0.1 or more, with p < 1e-5. Select the time of the sound first, since its start and end repeat in
# any electrode that responds at all. Then fit each electrode's window.


# %%
def windows_of(response):
    """Fit the electrodes whose response is reliable."""
    retest = response.sel(time=slice(0, 20)).tci.reliability()
    reliable = (retest.r >= 0.1) & (retest.p_value < 1e-5)
    return response.sel(electrode=reliable).tci.estimate(design).assign(reliability=retest.r)


first = windows_of(response)
columns = ["reliability", "width", "true_width", "center", "true_center", "p_value", "status"]
first.reset_coords()[columns].to_dataframe().round(3)

# %% [markdown]
# ## One electrode (Figs. 2b, 3d and 3e)
#
# Each panel is one segment duration (Figs. 2b and 3e).
# The cross-context correlation compares the responses to the
# same segments in different surroundings, and the noise ceiling does so in the same surroundings.
# They meet once the window fits inside a segment: at short durations near primary cortex, and only
# at long ones far from it. The prediction is that of the best Gamma-shaped window. Its *width* is
# the shortest interval that holds 75% of it, and its *center* is its median.

# %%
near = first.sel(electrode="G1").tci.plot()

# %%
far = first.sel(electrode="G6").tci.plot()

# %% [markdown]
# The best window is the one with the least loss (Fig. 3d). On the right, a narrower window with a
# later start does almost as well, since it has a similar center.

# %%
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for ax, name in zip(axes, ["G1", "G6"], strict=True):
    xt.plot.tci_loss(first.sel(electrode=name), ax=ax)

# %% [markdown]
# ## The cohort (Fig. 4)
#
# To save time, the other patients are simulated as high gamma straight away. The paper keeps the
# windows whose fit has p < 1e-5. We also require a `status` of 0, which rules out a window at the
# edge of the search. On the left, widths come out a little too narrow, as they do in the method's
# [validation](../docs/simulation.md#the-papers-validation). On the right, centers grow with
# widths (Fig. 4c).

# %%
fits = {"S1": first}
for i in range(1, 8):
    own = clean.isel(electrode=number == i)
    noisy = xt.simulate.add_noise(own, reliability=rng.uniform(0.15, 0.5, 6), seed=i)
    fits[f"S{i + 1}"] = windows_of(noisy)
cohort = xt.join_subjects(fits)
cohort = cohort.sel(electrode=(cohort.p_value < 1e-5) & (cohort.status == 0))

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
xt.plot.estimates(cohort, "width", along="true_width", alpha=1e-5, ax=axes[0])
figure = xt.plot.tci_population(cohort, hue="distance", ax=axes[1])

# %% [markdown]
# From top to bottom, the windows of the most reliable electrodes widen, and ever longer segments
# are needed to reach the ceiling (Extended Data Fig. 2, which has four rows for each of ours).

# %%
figure = xt.plot.tci_examples(cohort, cohort.reliability, n_each=1)

# %% [markdown]
# For the map of Fig. 4a, we put each electrode on a simulated cortex, at its distance from a vertex
# that stands for primary cortex.

# %%
with tempfile.TemporaryDirectory() as folder:
    xt.simulate.head(folder, spacing="ico1")
    cortex = xt.brain.read_surface("simulated", "lh", subjects_dir=folder)
reach = 1e3 * cortex.distances([cortex.vertices[:, 0].argmin()])[0]
vertices = [rng.choice(np.argsort(abs(reach - mm))[:8]) for mm in cohort.distance.values]
xyz = {axis: ("electrode", cortex.vertices[vertices, at]) for at, axis in enumerate("xyz")}
places = xt.brain.project_electrodes(cohort.assign_coords(xyz), cortex)
figure = xt.plot.brain_electrodes(cohort.width, places, surface=cortex, views="lateral", log=True)

# %% [markdown]
# **Your own data.** Distances come from a column of your table of electrodes, or from
# [the cortical surface](../docs/anatomy.md).
#
# ```python
# fit = fit.assign_coords(xt.read_electrodes("patient1_electrodes.tsv", match=fit))
# ```
#
# Electrodes of one patient are not independent, so the test is a
# [mixed model](../docs/mixed-models.md) with an intercept and a slope for each patient. With both
# hemispheres and several kinds of electrode, the paper's model is
# `log2(width) ~ distance + hemisphere + kind + (1 + distance + hemisphere | subject)`. The figure
# has the medians of 10 mm bins, with the paper's bootstrap over patients and electrodes (Fig. 4b).

# %%
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
slopes, statistics = {}, ["estimate", "estimate_low", "estimate_high", "df", "p_value"]
for ax, measure in zip(axes, ["width", "center"], strict=True):
    for name in (f"true_{measure}", measure):
        formula = f"log2({name}) ~ distance + (1 + distance | subject)"
        model = xt.stats.mixed_model(formula, cohort, reml=False)
        slopes[name] = model[statistics].sel(coefficient="distance", drop=True).to_pandas()
    xt.plot.gradient(cohort, measure, "distance", bins=[0, 10, 20, 30], model=model, ax=ax)
slopes = pd.DataFrame(slopes).T.rename_axis("octaves per mm")
slopes

# %% [markdown]
# ## What do short and long windows respond to? (Fig. 5)
#
# In a second experiment, the patients hear whole sounds of several categories. Most are played
# once, to fit models, and a few four times, to test them. Our electrodes follow a band of the
# cochleagram if their window is short, and a category if it is long, with the change at 200 ms.

# %%
sounds = xt.simulate.sounds(48, rate=2000, seed=1).rename(source="sequence")
sounds["category"] = "sequence", np.resize(["speech", "music", "animals", "machines"], 48)
cochleagram = sounds.sound.cochleagram(band=(100, 900), n_filters=6, per_octave=2)
categories = cochleagram.sound.category_courses("category")
acoustic, categorical = (
    xt.simulate.clean_responses(sounds, **windows, model=model, times=(0, 1.99))
    for model in (cochleagram.rename(frequency="feature"), categories)
)
share = 1 / (1 + (0.2 / acoustic.true_width) ** 6)
mixture = np.sqrt(1 - share) * acoustic + np.sqrt(share) * categorical
mixture["electrode"] = [f"S{i // 6 + 1}:G{i % 6 + 1}" for i in range(48)]
heard = xt.simulate.add_noise(mixture.sel(electrode=cohort.electrode.values), reliability=0.6)
heard = heard.rename(sequence="trial").assign_coords(category=("trial", sounds.category.values))
once, repeated = heard.isel(trial=slice(12, None), repetition=0), heard.isel(trial=slice(12))

# %% [markdown]
# **Your own data.** Cut these responses as before, from their own events and high gamma.
#
# ```python
# sounds = xt.read_audio("natural_sounds", mono=True).rename(source="sequence")
# heard = gamma.prep.sequences(events, window=(-0.5, 4)).prep.percent_change()
# heard = heard.sel(time=slice(0, 3.995)).rename(sequence="trial")  # the times of the cochleagram
# ```
#
# The electrodes are divided into three equally large groups by width (Fig. 5a).

# %%
groups = xt.trf.width_groups(cohort.width)
figure = xt.plot.trf_width_groups(cohort.width, groups)

# %% [markdown]
# Each point below is a sound: its mean response, on the first two principal components of a group
# (Fig. 5b). Only the group with the longest windows sets the categories clearly apart.

# %%
components = heard.mean("repetition").trf.principal_components(groups=groups, window=(0.25, 2))
figure = xt.plot.trf_components(components, "category")

# %% [markdown]
# Each electrode's time course is predicted by ridge regression, at five lags that span its own
# window. On the left is the share of the repeatable variance that each model explains (Fig. 5c).
# On the right is what one set of features adds to the other, its unique variance (Fig. 5d). The
# midpoint of a logistic curve says at which width it takes over, and the grey bar is the simulated
# change. Five lags sample a long window [coarsely](../docs/selectivity.md#window_lags), which
# lowers the cochleagram's midpoint.

# %%
both = xt.sound.stack_features({"cochleagram": cochleagram, "category": categories})
lags, predictions = cohort.tci.window_lags(), []
for name, features in {
    "cochleagram": cochleagram,
    "category": categories,
    "combined": both,
}.items():
    stimulus = features.rename(sequence="trial")
    model = once.trf.ridge(stimulus.sel(trial=once.trial), lags=lags, folds=3, nested=False)
    prediction = model.trf.predict(stimulus.sel(trial=repeated.trial))
    predictions.append(prediction.expand_dims(model=[name]))
accuracy = repeated.trf.noise_corrected(xr.concat(predictions, "model"))
unique = xt.trf.unique_variance(accuracy.r_squared)
curves = xt.trf.logistic_fit(unique, cohort.width)

figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), width_ratios=[2, 3], layout="constrained")
xt.plot.trf_accuracy(accuracy.r_squared, groups, ax=axes[0])
xt.plot.trf_unique_variance(unique, cohort.width, ax=axes[1])
truth = axes[1].axvline(200, color="gray", linewidth=3, alpha=0.4)

# %% [markdown]
# Before you report windows of your own, read the [assumptions](../docs/tci.md#assumptions).
# [`method="efficient"`](../docs/efficient.md) gives smaller errors and intervals, and
# [integration matching](../docs/integration-matching.md) tests whether long windows only seem more
# selective because they average more. [The papers' page](../docs/papers.md) has the call for every
# other panel.

# %% tags=["remove-cell"]
assert np.allclose(events.onset, played.onset, atol=1e-3)
assert first.electrode.values.tolist() == ["G1", "G2", "G3", "G4", "G5", "G6"]
assert cohort.sizes["electrode"] >= 44
assert abs(cohort.width / cohort.true_width - 1).median() < 0.1
assert (cohort.width / cohort.true_width).median() < 1
assert abs(cohort.center / cohort.true_center - 1).median() < 0.05
assert slopes.estimate_low["width"] < slopes.estimate["true_width"] < slopes.estimate_high["width"]
assert slopes.p_value["width"] < 0.001
assert (
    curves.slope.sel(feature_group="cochleagram") < 0 < curves.slope.sel(feature_group="category")
)
assert (abs(np.log2(curves.midpoint / 0.2)) < 0.5).all()
