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
# # Over how much sound does one neuron integrate?
#
# A neuron can have an [integration window](integration_windows.py) of under 20 ms, and fire only a
# few spikes a second. So the segments must be short, and the method must cope with sparse counts.
# The sounds and the spikes in this guide are simulated.

# %%
import numpy as np

import xtimescale as xt

# %% [markdown]
# ## Play short segments
#
# The segments should reach down to about the shortest window that you expect. Ours last from 16 to
# 250 ms. `interleave=True` mixes all durations in one sequence, so that neurons cannot adapt to one
# rate of segments.
#
# Five units fire more when the sound in their window is louder, and a sixth ignores the sound. With
# [your own spikes](../docs/spikes.md), `events` needs the `onset` of each presentation on the clock
# of the spikes, and its `sequence` as the design names it.

# %%
sounds = xt.simulate.sounds(12, duration=1.0)
durations = 0.25 / 2 ** np.arange(5)
audio, design = xt.tci.make_stimuli(sounds, segment_durations=durations, interleave=True)

widths = [0.015, 0.025, 0.05, 0.09, 0.15, 0.05]
rates = xt.simulate.clean_responses(audio, width=widths, delay=0.015, rate=1000)
rates[-1] = 1
spikes, events = xt.simulate.spikes(rates, mean_rate=20, n_repetitions=8, drift=2)

# %% [markdown]
# ## Count and fit
#
# Count the spikes in bins of a half to a third of the shortest segments. Do not smooth the counts,
# since that widens the windows. The lags need to cover only the longest segments and the window, so
# 0.6 s is enough here, and is much faster than the default.

# %%
counts = xt.prep.bin_spikes(spikes, rate=200, events=events).compute()
fit = counts.tci.repair().tci.estimate(
    design, method="efficient", interval=0.9, lags=(0, 0.6), n_null=0
)
fit = fit.assign_coords(true_width=("unit", widths, {"units": "s"}))
keep = (fit.status == xt.Status.OK) & (fit.calibrated_p_value < 1e-5)
figure = xt.plot.estimates(fit.isel(unit=keep), along="true_width")

# %% [markdown]
# The five responsive units are kept, and lie near the line of equality. The bars are 90% intervals.
#
# The correlations behind a window are tiny, because most bins hold no spike. What matters is that
# the cross-context correlation rises towards the noise ceiling as the segments get longer.

# %%
figure = fit.sel(unit="e3").tci.plot()

# %% [markdown]
# ## Options and limits
#
# - **Use the efficient method.** The published one needs a noise ceiling that many responsive units
#   lack. It also needs `widths="auto"` to search below 31 ms.
# - **Select by `calibrated_p_value`.** The paper's `p_value` loses its power with short lags, and
#   sparse counts seldom reach its reliability of 0.1.
# - A unit that fires in bursts has a window that is later by about half a burst.
# - No window has been checked against recorded units. Sabat et al. (2025) used interleaved segments
#   in ferrets. We could not read that paper, so our results may differ from those of its code.
#
# ## What to report in a paper
#
# Give the segment durations, the bin size, the method, the intervals, and how many units each
# [`status`](../docs/trust.md) left out. [The evidence](../docs/evidence-tci.md) has the errors to
# expect.

# %% tags=["remove-cell"]
assert keep.values.tolist() == [True] * 5 + [False]
