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
# # How do I plan and run a TCI experiment?
#
# Time with a patient is short. This guide chooses a design for measuring
# [integration windows](integration_windows.py) in the time that you have, writes its sound files,
# and checks a first recording. The sounds and the recording are simulated.

# %%
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xtimescale as xt

# %% [markdown]
# ## Choose the sounds
#
# A site must respond more to some segments than to others, so choose sounds that differ. The paper
# used ten of 2 s each. Include speech and music, since many sites respond to little else. Avoid
# long pauses, loops and steady tones. [Read your own](../docs/stimuli.md) with `xt.read_audio`.
#
# ## Compare designs
#
# The segments should run from less than the shortest window that you expect to more than twice the
# longest. But each duration plays all of the sound again, and so costs time. `plan` simulates each
# candidate on your sounds.
#
# It needs a guess at the *reliability*, the correlation between the means of the odd and the even
# repetitions. This always refers to the paper's experiment, with four repetitions. The paper kept
# electrodes from 0.1 up, so that value plans for the weakest. If a pilot of such sequences gave `r`
# with an even number `n` of repetitions, use `4 * r / (4 * r + n * (1 - r))`.

# %%
sounds = xt.simulate.sounds(10, duration=1.0, rate=2000)
octaves = 0.03125 * 2.0 ** np.arange(6)
plan = xt.simulate.plan(
    sounds,
    reliability=0.1,
    segment_durations={"six durations": octaves, "three durations": octaves[::2]},
    n_repetitions=[2, 4, 8],
    gap=3.5,
    widths=0.15,
    model="waveform",
    lags=(0, 1.5),
    n_draws=20,
)
figure = xt.plot.tci_planning(plan)

# %% [markdown]
# Each line is one design, with 2, 4 and 8 repetitions. Choose the lowest point that fits your time.
# The bars are 90% intervals. A percentage beside a point is the share of electrodes that got no
# window, and from a half on the point becomes a cross at the top.
#
# This plan is small, so that it runs quickly. For a real decision, keep the default `widths`,
# `model`, `lags` and `n_draws`. Try `noise="slow"` too, since white noise is optimistic. With
# `method="efficient"`, short experiments lose much less. Part of the error comes from the sounds
# and their orders, and no repetition removes it.
#
# ## Make the stimuli
#
# We take six durations and four repetitions. `write_stimuli` writes a WAV file for each sequence,
# and `design.tsv`. **Keep that table with the recordings**, because the analysis needs it.
#
# Play all sequences once, in random order, before you repeat any. A recording that is cut short
# then still has whole repetitions.

# %%
audio, design = xt.tci.make_stimuli(sounds, segment_durations=octaves, seed=0)
with tempfile.TemporaryDirectory() as folder:  # Use a folder of your own.
    xt.tci.write_stimuli(audio, design, folder)

rng = np.random.default_rng(0)
playlist = np.concatenate([rng.permutation(design.sequences) for _ in range(4)])

# %% [markdown]
# ## What to record
#
# - **The signals at 512 Hz or more**, since high gamma reaches 140 Hz.
# - **A pulse at each onset, or [a copy of the audio](../docs/epochs.md)**, on the same amplifier.
#   Send pulses through the sound card's second channel, so that they share the sound's clock.
# - **The playlist**, with any aborted trial. A pulse does not say which sequence it was.
# - **3.5 s of silence between sequences.** The analysis looks 3 s past a segment's onset, and its
#   baseline is the 0.5 s before a sequence.
# - **Two repetitions or more**, which the noise ceiling compares.
#
# In this simulated recording, five of ten electrodes respond, from strongly to barely.

# %%
clean = xt.simulate.clean_responses(
    audio, width=np.resize([0.06, 0.12, 0.25, 0.1, 0.2], 10), delay=0.06, times=(0, 13)
)
onsets = np.cumsum(rng.uniform(13.5, 14, playlist.size)) - 10
played = pd.DataFrame({"sequence": playlist, "onset": onsets})
raw = xt.simulate.ecog(clean, played, gain=[1.5, 1.2, 1.5, 0.6, 0.2, 0, 0, 0, 0, 0])

# %% [markdown]
# ## Check it while the patient is still there
#
# There must be one pulse for each row of the playlist. If there is not, the intervals between the
# pulses show where one was lost or added. Reliability can be measured after two repetitions, and
# tells you whether to go on. Use only the time of the sound, since silence around it raises `r`.

# %%
events = raw.sel(electrode="TRIG").prep.pulses().assign(sequence=playlist, duration=10.0)
voltage = raw.drop_sel(electrode="TRIG").prep.common_average().prep.notch(60)
gamma = voltage.prep.band_envelope((70, 140), rate=100).prep.interpolate_outliers()
response = gamma.prep.sequences(events).prep.percent_change()

during = response.sel(time=slice(0, 10))
early, retest = during.isel(repetition=slice(2)).tci.reliability(), during.tci.reliability()

figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.plot(early.electrode, early.r, "o", fillstyle="none", label="After two repetitions")
ax.plot(retest.electrode, retest.r, "o", label="After four")
ax.axhline(0.1, color="gray", linestyle=":", label="The paper's threshold")
ax.set(xlabel="Electrode", ylabel="Reliability (r)")
legend = ax.legend(frameon=False)

# %% [markdown]
# After four repetitions, four electrodes pass the threshold. If none does although some clearly
# follow the sound, suspect a playlist that is out of step. Now fit those four by the published
# method.

# %%
reliable = (retest.r >= 0.1) & (retest.p_value < 1e-5)
fit = response.sel(electrode=reliable).tci.estimate(design)
xt.to_table(fit)[["electrode", "true_width", "width", "delay", "status"]].round(3)

# %% [markdown]
# The `delay` is when a window starts. If most electrodes have a delay of 0, the pulses probably
# come later than the sound.
#
# ## What to report in a paper
#
# Give the sounds, the segment durations, the crossfade, the numbers of orders and repetitions, and
# how onsets were measured. Share `design.tsv`. [The evidence](../docs/evidence-tci.md) says how
# well plans predict the error.

# %% tags=["remove-cell"]
errors = plan.width_error.squeeze()
assert (errors.sel(n_repetitions=8) < errors.sel(n_repetitions=2)).all()
assert np.allclose(events.onset, onsets, atol=1e-3)
assert reliable.values.tolist() == [True] * 4 + [False] * 6
assert ((fit.status == 0) & (fit.p_value < 1e-5)).all()
shifted = gamma.prep.sequences(events.assign(sequence=np.roll(playlist, 1))).sel(time=slice(0, 10))
assert shifted.tci.reliability().r.max() < retest.r.max() / 3
late = gamma[:1].prep.sequences(events.assign(onset=events.onset + 0.1))
assert late.tci.estimate(design, n_null=0).delay == 0
