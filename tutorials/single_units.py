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
# # Integration windows of single units
#
# Over what stretch of time does one neuron integrate sound? Neurons in auditory cortex can have
# windows of under 20 ms, and they fire only a few spikes a second. This tutorial plays short
# segments of all durations mixed together, counts the spikes, and fits each unit's window.
# **The sounds and the spikes are simulated.**

# %%
import matplotlib.pyplot as plt
import numpy as np

import xtimescale as xt

# %% [markdown]
# ## The sounds
#
# The segments last from 16 to 250 ms. With `interleave=True`, one sequence holds all durations in a
# random order, so that the neurons cannot adapt to the rate of the segments.

# %%
sounds = xt.simulate.sounds(12, duration=1.0)
durations = 0.25 / 2 ** np.arange(5)
audio, design = xt.tci.make_stimuli(sounds, segment_durations=durations, interleave=True)
design.to_table().head()

# %% [markdown]
# ## The spikes
#
# Five units fire more when the sound within their window is louder, and a sixth ignores the sound.
# Their rates drift over the session, as real ones do. Each sequence is played eight times.

# %%
widths = [0.015, 0.025, 0.05, 0.09, 0.15, 0.05]
rates = xt.simulate.clean_responses(audio, width=widths, delay=0.015, rate=1000)
rates[-1] = 1
spikes, events = xt.simulate.spikes(rates, mean_rate=20, n_repetitions=8, drift=2)
events.head()

# %% [markdown]
# **Your own data.** `events` needs the `onset` of each presentation on the clock of the spikes, and
# its `sequence` as the design names it. [Spikes](../docs/spikes.md) has the details.
#
# ```python
# spikes = xt.read_spikes("session.nwb")  # or a Phy or Kilosort folder
# events = xt.read_events("session.nwb").rename(columns={"stimulus": "sequence"})
# design = xt.tci.Design.from_table("design.tsv")
# ```
#
# ## Count
#
# The spikes are counted from each onset, in bins of about a third of the shortest segments. Most
# bins are empty. The spikes of one unit are drawn above their mean, which is smoothed for the eye.

# %%
counts = xt.prep.bin_spikes(spikes, rate=200, events=events).compute()

shown = counts.sel(unit="e3", time=slice(0, 4)).isel(sequence=0)
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 3.5), layout="constrained")
top.eventplot([row.time[row > 0].values for row in shown], color="black", linewidths=0.7)
top.set_ylabel("Repetition")
bottom.plot(shown.time, 200 * shown.mean("repetition").rolling(time=10, center=True).mean())
bottom.set(xlabel="Time (s)", ylabel="Spikes/s")
plt.show()

# %% [markdown]
# ## Fit
#
# `repair` looks for presentations that were late or mislabelled, and for units that were lost.
# Do not smooth the counts, since that widens the windows. The efficient method needs no smoothing,
# and searches widths as short as the design can tell apart. Lags of 0.6 s cover these segments.

# %%
fit = counts.tci.repair().tci.estimate(
    design, method="efficient", interval=0.9, lags=(0, 0.6), n_null=0
)
fit = fit.assign_coords(true_width=("unit", widths, {"units": "s"}))
columns = ["true_width", "width", "width_low", "width_high", "calibrated_p_value", "status"]
xt.to_table(fit)[["unit", *columns]]

# %% [markdown]
# The sixth unit gets no window. For the others, the points lie near the line of equality, and the
# bars are 90% intervals.

# %%
publish = (fit.status == xt.Status.OK) & (fit.calibrated_p_value < 1e-5)
figure = xt.plot.estimates(fit.isel(unit=publish), along="true_width")

# %% [markdown]
# The correlations behind one window are tiny, because a bin holds so few spikes. What matters is
# that the cross-context correlation rises towards the noise ceiling as the segments get longer.

# %%
figure = fit.sel(unit="e3").tci.plot()

# %% [markdown]
# ## What to report
#
# Give the bin size, the method, how many units each `status` left out, and the intervals.
# [Single units](../docs/units.md) says how exact the method is, and what it cannot resolve.
