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
# A site might integrate over 150 ms, whatever it hears. Or it might integrate over one syllable,
# however long that takes. To tell these apart, play the same sounds faster and slower, and see
# whether the window stretches with them (Norman-Haignere et al. 2025). **The sounds and the
# responses are simulated.** The tutorial needs librosa, which `pip install librosa` provides.

# %%
import librosa
import numpy as np
import xarray as xr

import xtimescale as xt

# %% [markdown]
# ## Stretch the sounds
#
# Stretching must leave the pitch as it is, so resampling will not do. Any tool for that serves.
# Listen to the result, and use the same tool in every condition, so that all have its artefacts.

# %%
RATE = 8000
sounds = xt.simulate.sounds(8, duration=2.0, rate=RATE)


def stretched(stretch):
    """Return the first 2 s of the sounds, after making them `stretch` times as long."""
    values = librosa.effects.time_stretch(sounds.values, rate=1 / stretch, n_fft=256)[:, : 2 * RATE]
    return xr.DataArray(values, {"time": np.arange(values.shape[1]) / RATE}, ("source", "time"))


# %% [markdown]
# Cut the segments *after* stretching, so that they last equally long in both conditions. The slow
# sounds are three times as long as the fast ones.

# %%
durations = 2.0 ** np.arange(-5, 1)
stimuli = {
    stretch: xt.tci.make_stimuli(stretched(stretch), segment_durations=durations)
    for stretch in (0.58, 1.73)
}

# %% [markdown]
# ## The responses
#
# Three electrodes have windows that are fixed in time, three stretch half as much as the sound on
# a log scale, and three stretch fully with it.

# %%
true_index, unstretched = np.repeat([0, 0.5, 1], 3), np.tile([0.09, 0.15, 0.25], 3)
conditions = {}
for seed, (stretch, (audio, design)) in enumerate(stimuli.items()):
    width = unstretched * stretch**true_index
    response = xt.simulate.responses(audio, width=width, delay=0.04, reliability=0.25, seed=seed)
    conditions[stretch] = response.tci.repair(), design

# %% [markdown]
# **Your own data.** Each key says how many times as long the sounds were made.
#
# ```python
# conditions = {0.58: (fast, fast_design), 1.73: (slow, slow_design)}
# ```
#
# ## Fit both conditions together
#
# The *yoking index* is the change in log width over the change in log stretch. It is 0 for a window
# that is fixed in time, and 1 for one that follows the sound's structure.

# %%
found = xt.tci.yoking(conditions, interval=0.9, lags=(0, 2))
table = found[["yoking_index", "yoking_index_low", "yoking_index_high", "status"]]
table.reset_coords(drop=True).to_dataframe().assign(true_index=true_index).round(2)

# %% [markdown]
# On the left, each line is one electrode: level lines are fixed in time, and lines as steep as the
# orange one follow the structure. On the right are the indices, with their 90% intervals.

# %%
figure = found.tci.plot()

# %% [markdown]
# By default the conditions share the window's shape. If you expect the same delay too, sharing it
# narrows the intervals. An electrode that contradicts this gets the status `poor_fit`.

# %%
tied = xt.tci.yoking(conditions, share=["window_shape", "delay"], lags=(0, 2))
[round(float(result.yoking_index_std_error.median()), 3) for result in (found, tied)]

# %% [markdown]
# ## What to report
#
# Give the stretch factors and the tool, what the conditions shared, and each index with its
# interval. Electrodes of one patient are not independent, so test a region's mean index with a
# [mixed model](../docs/mixed-models.md). [Stretched sounds](../docs/yoking.md) has the method.
