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
# # Does a window follow time, or the structure of speech?
#
# A site might [integrate](integration_windows.py) over 150 ms, whatever it hears. Or it might
# integrate over one syllable, however long that takes. To tell these apart, play the same sounds
# faster and slower, and see whether the window stretches with them. The sounds and responses in
# this guide are simulated. It needs `pip install librosa`.

# %%
import librosa
import numpy as np
import xarray as xr

import xtimescale as xt

# %% [markdown]
# ## Stretch the sounds
#
# Use a tool that keeps the pitch, and use it in every condition, so that all have its artefacts.
# Cut the segments *after* stretching, so that they last equally long in all conditions.
#
# Three of our electrodes have windows that are fixed in time, three stretch halfway, and three
# stretch fully with the sound. Each key of `conditions` says how many times as long the sounds were
# made.

# %%
sounds = xt.simulate.sounds(8, duration=2.0, rate=8000)
true_index, unstretched = np.repeat([0, 0.5, 1], 3), np.tile([0.09, 0.15, 0.25], 3)

conditions = {}
for seed, stretch in enumerate([0.58, 1.73]):
    values = librosa.effects.time_stretch(sounds.values, rate=1 / stretch, n_fft=256)[:, :16000]
    changed = xr.DataArray(values, {"time": np.arange(values.shape[1]) / 8000}, ("source", "time"))
    audio, design = xt.tci.make_stimuli(changed, segment_durations=2.0 ** np.arange(-5, 1))
    width = unstretched * stretch**true_index
    response = xt.simulate.responses(audio, width=width, delay=0.04, reliability=0.25, seed=seed)
    conditions[stretch] = response.tci.repair(), design

# %% [markdown]
# ## Fit both conditions together
#
# The *yoking index* is the change in log width over the change in log stretch. It is 0 for a window
# that is fixed in time, and 1 for one that follows the sound's structure.

# %%
found = xt.tci.yoking(conditions, interval=0.9, lags=(0, 2))
figure = found.tci.plot()

# %% [markdown]
# On the left, each line is one electrode. Level lines are fixed in time, and lines as steep as the
# orange one follow the structure. On the right are the indices, with their 90% intervals. Keep an
# electrode if its [`status`](../docs/trust.md) is `ok` and its `calibrated_p_value` is small in
# every condition.
#
# ## Options and limits
#
# Stretches that lie further apart give a more exact index. By default, the conditions share the
# window's shape. `share=["window_shape", "delay"]` makes them share its start too. That narrows the
# intervals, but it is an assumption, which `sharing_p_value` tests. Prefer it to a single value for
# `delays`, which makes the intervals several times as wide.
#
# The index follows Norman-Haignere et al. (2025), whose windows lengthened by only about 5% of the
# change in the speech. We could read only the abstract of the
# [preprint](https://doi.org/10.1101/2024.09.23.614358), so we have not confirmed its exact
# definition or design. The joint fit and the intervals are our own.
#
# ## What to report in a paper
#
# Give the stretch factors and the tool, what the conditions shared, and each index with its
# interval. Test a region's mean index with a [mixed model](../docs/statistics.md), since electrodes
# of one patient are not independent. [The evidence](../docs/evidence-tci.md) has the errors to
# expect.

# %% tags=["remove-cell"]
assert abs(found.yoking_index - true_index).median() < 0.1
