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
# # Over how much sound does a site integrate?
#
# A site in auditory cortex responds to the sound of the recent past. The stretch of time in which
# sound can change its response is called its *integration window*.
#
# To measure it, cut sounds into *segments*, and play them in two random orders. Each segment is
# then heard in two *contexts*, that is, among different neighbours. If the window is shorter than
# the segment, there is a moment at which it holds nothing but that segment, and the response is the
# same in both contexts. If the window is longer, that never happens. The method is called *temporal
# context invariance*, or TCI (Norman-Haignere et al. 2022).
#
# All data in this guide are simulated, so that we know the right answers.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xtimescale as xt

audio, design = xt.tci.make_stimuli(xt.simulate.sounds(10, rate=2000))

# %% tags=["hide-input"]
figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(9, 3), layout="constrained")
for ax, order in zip(axes, [1, 2], strict=True):
    name = f"seg-2000ms-order{order}"
    for row in design.to_table().query("sequence == @name").itertuples():
        segment = audio.sel(sequence=name, time=slice(row.onset, row.onset + 2))
        ax.plot(segment.time, segment, f"C{design.sources.index(row.source)}", linewidth=0.4)
    ax.set(xlabel="Time (s)", ylabel=f"Order {order}", yticks=[])
    ax.label_outer()

# %% [markdown]
# Each row is a *sequence*, and each colour is a segment of 2 s. Both rows hold the same segments.
# The whole experiment has such a pair for each of seven durations, from 31 ms to 2 s.
#
# ## Estimate windows
#
# You need two things. The *design* says which segment was played when. The *response* is a
# [labelled array](../docs/conventions.md) of activity, with time 0 at the start of each sequence.
# Here, each sequence is played four times while we record three electrodes. The last does not
# respond.

# %%
response = xt.simulate.responses(
    audio, width=[0.06, 0.3, 0.1], delay=0.03, reliability=[0.4, 0.4, 0]
)
dict(response.sizes)

# %% [markdown]
# `repair` mends or masks faulty presentations, and `estimate` finds each electrode's window.

# %%
fit = response.tci.repair().tci.estimate(design, method="efficient", interval=0.9)
columns = ["electrode", "true_width", "width", "width_low", "width_high", "center", "status"]
xt.to_table(fit)[columns].round(3)

# %% [markdown]
# Times are in seconds. The `width` is the shortest interval that holds 75% of the window, and
# `width_low` to `width_high` is its 90% confidence interval. The `center` is the window's median:
# it says how long ago the sound came that matters most. The silent electrode gets no window.
#
# ## Read the figure

# %%
figure = fit.sel(electrode="e1").tci.plot()

# %% [markdown]
# There is a panel for each segment duration, and the last panel shows the window. The *lag* is the
# time since a segment began, and the shading shows how long the segment lasts.
#
# - The *cross-context correlation* says how alike the responses to the same segments are in
#   different contexts.
# - The *noise ceiling* says how alike they are in the same context. Noise keeps it below 1.
# - The *prediction* is the cross-context correlation that the estimated window would give. It
#   should follow the measured one.
#
# The correlation reaches the ceiling once the window fits inside a segment. For this window of
# 60 ms, that takes segments of 62.5 to 125 ms. The curves of long segments are noisy, because there
# are few of them. The next electrode has a window of 300 ms, and needs segments of 250 to 500 ms.

# %%
figure = fit.sel(electrode="e2").tci.plot()

# %% [markdown]
# ## Choose the electrodes to keep
#
# `calibrated_p_value` tests whether an electrode responds to the segments at all. `status` is `ok`
# unless there is [a reason to distrust the window](../docs/trust.md). Require both.

# %%
keep = (fit.status == xt.Status.OK) & (fit.calibrated_p_value < 1e-5)
keep.values

# %% [markdown]
# ## Start from a raw recording
#
# Intracranial studies usually measure *high gamma*, the amplitude of the voltage between 70 and
# 140 Hz, which follows the firing of nearby neurons. We simulate a recording of ten electrodes, of
# which two respond. Its trigger channel has a pulse at the start of each sequence. For your own,
# [read the file](../docs/recordings.md) and [the design](../docs/stimuli.md), and take the playlist
# from your log.

# %%
rng = np.random.default_rng(0)
playlist = np.concatenate([rng.permutation(design.sequences) for _ in range(4)])
played = pd.DataFrame({"sequence": playlist, "onset": 4 + 24 * np.arange(56)})
clean = xt.simulate.clean_responses(audio, width=[0.06, 0.3] * 5, delay=0.03, times=(0, 23))
raw = xt.simulate.ecog(clean, played, gain=[1, 1] + [0] * 8)

# %% [markdown]
# These are the paper's steps. They remove what all electrodes share and the hum of the mains, take
# high gamma, and cut it into sequences. If your mains has 50 Hz, change both values of 60.

# %%
events = raw.sel(electrode="TRIG").prep.pulses().assign(sequence=playlist, duration=20.0)
voltage = raw.drop_sel(electrode="TRIG").prep.common_average(line_frequency=60).prep.notch(60)
gamma = voltage.prep.band_envelope((70, 140), rate=100).prep.interpolate_outliers()
recorded = gamma.prep.sequences(events).prep.percent_change().tci.repair()

patient = recorded.tci.estimate(design, method="efficient", interval=0.9, n_null=0)
xt.to_table(patient)[columns].round(3).head(4)

# %% [markdown]
# `n_null=0` saves time by skipping the paper's own test, which we do not use here. The
# [study command](../docs/study.md) runs these steps for a whole folder of patients.
#
# ## Do windows widen across the cortex?
#
# We simulate six patients whose windows double in width with every 12 mm from primary auditory
# cortex. Real distances come from [the electrodes' positions](../docs/anatomy.md).

# %%
fits = {}
for i in range(6):
    distance = 6 * (np.arange(5) + rng.random(5))
    width = 0.06 * 2 ** (distance / 12 + rng.normal(0, 0.2) + rng.normal(0, 0.2, 5))
    own = xt.simulate.responses(audio, width=width, delay=0.03, reliability=0.3, seed=i)
    own["distance"] = "electrode", distance, {"units": "mm"}
    fits[f"S{i + 1}"] = own.tci.estimate(design, method="efficient", n_null=0)
cohort = xt.join_subjects(fits)
cohort = cohort.sel(electrode=(cohort.status == xt.Status.OK) & (cohort.calibrated_p_value < 1e-5))

# %% [markdown]
# Electrodes of one patient are not independent. So we test the trend with a
# [mixed model](../docs/statistics.md), which gives each patient a line of their own.

# %%
model = xt.stats.mixed_model("log2(width) ~ distance + (1 + distance | subject)", cohort)
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
xt.plot.estimates(cohort, "width", along="true_width", ax=axes[0])
xt.plot.gradient(cohort, "width", "distance", bins=[0, 10, 20, 30], model=model, ax=axes[1])
model[["estimate", "estimate_low", "estimate_high", "p_value"]].to_dataframe()

# %% [markdown]
# On the left, the estimates lie close to the truth. On the right, they grow with distance. The
# table's row `distance` is the slope in octaves (doublings) per mm. The true slope is 0.083.
#
# ## Options and limits
#
# Without `method="efficient"`, you get the published method, which has about twice the error. Use
# it to compare with the literature. [The method's page](../docs/tci.md) explains both, and all of
# their assumptions. These three matter most:
#
# - **Time 0 must be when the sound starts.** An error goes into the center, and jitter into the
#   width.
# - **Filters count as integration**, unless the fit [knows of them](../docs/filters.md). The
#   efficient method knows those that you applied with `.prep`.
# - **The window must lie within the range of your segment durations.**
#
# ## What to report in a paper
#
# Give the segment durations, the number of repetitions, the preprocessing and the method. Say how
# you selected electrodes, and how many each `status` left out. Report widths and centers with their
# intervals, and show the curves of a few electrodes. [The evidence](../docs/evidence-tci.md) says
# how exact the estimates are. It rests on simulated responses only.

# %% tags=["remove-cell"]
assert keep.values.tolist() == [True, True, False]
assert np.allclose(events.onset, played.onset, atol=1e-3)
assert (patient.calibrated_p_value < 1e-5).values.tolist() == [True] * 2 + [False] * 8
assert cohort.sizes["electrode"] >= 28
assert abs(cohort.width / cohort.true_width - 1).median() < 0.1
assert abs(cohort.center / cohort.true_center - 1).median() < 0.05
assert model.estimate_low[1] < 1 / 12 < model.estimate_high[1]
