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
# # Planning and running a TCI experiment
#
# A temporal context invariance (TCI) experiment plays segments of sound, of several durations, in
# two orders (Norman-Haignere et al. 2022). This tutorial chooses a design for the time that you
# have, writes its sound files, and checks a first recording while the patient is still there.
# **The sounds and the recording are simulated.** [Another tutorial](integration_windows.py) goes on
# to the paper's figures.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xtimescale as xt

# %% [markdown]
# ## Choose the sounds
#
# The method correlates responses *across segments*, so a site must respond more to some segments
# than to others. Choose sounds that differ, and that drive the sites you expect. The paper used ten
# of 2 s each, and many sites beyond primary cortex respond only to speech or music, so include
# both. Avoid long pauses, loops and steady tones: their segments are all alike.

# %%
sounds = xt.simulate.sounds(10, duration=1.0, rate=2000)

# %% [markdown]
# **Your own data.** One file for each sound, all at one sampling rate and each at least as long as
# the longest segments.
#
# ```python
# sounds = xt.read_audio("sounds", mono=True)
# ```
#
# ## Plan
#
# Every duration plays all of the sound again, so time grows with the number of durations and of
# repetitions. [`plan`](../docs/planning.md) simulates each candidate on your sounds. It needs a
# guess at the electrodes' test-retest reliability. The paper kept those from 0.1 up, so 0.1 plans
# for the weakest that you would use.

# %%
octaves = 0.03125 * 2.0 ** np.arange(6)
candidates = {"six durations": octaves, "three durations": octaves[::2]}
plan = xt.simulate.plan(
    sounds,
    reliability=0.1,
    segment_durations=candidates,
    n_repetitions=[2, 4, 8],
    gap=3.5,
    widths=0.15,
    model="waveform",
    lags=(0, 1.5),
    n_draws=20,
)
figure = xt.plot.tci_planning(plan)

# %% [markdown]
# Part of the error comes from the sounds and their orders, and no repetition removes it. The bars
# are wide because this plan is small. For a real decision keep the default `widths`, `model`,
# `lags` and `n_draws`, and try `noise="slow"`, which is harder. With
# [`method="efficient"`](../docs/efficient.md), short experiments lose much less.
#
# ## Make the stimuli
#
# We take six durations and four repetitions. The segments should run from less than the shortest
# window that you expect to more than twice the longest. The figure shows one duration in its two
# orders, as Fig. 1 of the paper does.

# %%
audio, design = xt.tci.make_stimuli(sounds, segment_durations=octaves, seed=0)
design.to_table().head()

# %%
figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(9, 3.5), layout="constrained")
for ax, order in zip(axes, [1, 2], strict=True):
    name = f"seg-500ms-order{order}"
    for row in design.to_table().query("sequence == @name").itertuples():
        segment = audio.sel(sequence=name, time=slice(row.onset, row.onset + 0.5))
        ax.plot(segment.time, segment, f"C{design.sources.index(row.source)}", linewidth=0.4)
    ax.set(title=f"{name}, coloured by source", xlabel="Time (s)", ylabel="Amplitude (a.u.)")
    ax.label_outer()

# %% [markdown]
# `write_stimuli` writes a WAV file for each sequence, and `design.tsv`. **Keep that table with the
# recordings**: the analysis needs it. Play all sequences once, in random order, before any is
# repeated. A session that is cut short then still has whole repetitions.

# %%
temporary = tempfile.TemporaryDirectory()  # Use a folder of your own.
folder = Path(temporary.name)
xt.tci.write_stimuli(audio, design, folder / "stimuli")

rng = np.random.default_rng(0)
playlist = np.concatenate([rng.permutation(design.sequences) for _ in range(4)])
pd.DataFrame({"sequence": playlist}).to_csv(folder / "playlist.csv", index=False)
sorted(path.name for path in (folder / "stimuli").iterdir())

# %% [markdown]
# ## What to record
#
# - **The signals at 512 Hz or more**, since high gamma reaches 140 Hz.
# - **A pulse at each onset, or a copy of the audio**, on the same amplifier. An error in timing
#   goes straight into the window's center, and jitter into its width.
# - **The playlist**, with any aborted trial. A pulse does not say which sequence it was.
# - **3.5 s of silence between sequences.** The analysis looks 3 s past a segment's onset, and its
#   baseline is the 0.5 s before a sequence.
# - **Two repetitions or more**, which the noise ceiling compares.
#
# Send pulses through the sound card's second channel, and not from software, so that they share the
# sound's clock. Here is a simulated session with pulses. Of its ten electrodes, five respond, from
# strongly to barely.

# %%
clean = xt.simulate.clean_responses(
    audio, width=np.resize([0.06, 0.12, 0.25, 0.1, 0.2], 10), delay=0.06, times=(0, 13)
)
onsets = np.cumsum(rng.uniform(13.5, 14, playlist.size)) - 10
played = pd.DataFrame({"sequence": playlist, "onset": onsets})
raw = xt.simulate.ecog(clean, played, gain=[1.5, 1.2, 1.5, 0.6, 0.2, 0, 0, 0, 0, 0])

# %% [markdown]
# **Your own data.** With a copy of the audio in place of pulses,
# [`align_audio`](../docs/epochs.md#align_audio) finds both the onsets and the sequences.
#
# ```python
# raw = xt.read_recording("session.edf")
# events = raw.sel(electrode="AUDIO").prep.align_audio(audio)
# ```
#
# ## Align
#
# There must be one pulse for each row of the playlist. If there is not, the intervals between
# pulses show where one was lost or added.

# %%
design = xt.tci.Design.from_table(folder / "stimuli" / "design.tsv")
playlist = pd.read_csv(folder / "playlist.csv")["sequence"].to_list()
temporary.cleanup()

events = raw.sel(electrode="TRIG").prep.pulses()
intervals = events.onset.diff()
print(f"{len(events)} pulses for {len(playlist)} presentations")
print(f"{intervals.min():.2f} to {intervals.max():.2f} s apart")

events = events.assign(sequence=playlist, duration=10.0)
voltage = raw.drop_sel(electrode="TRIG").prep.common_average().prep.notch(60)
gamma = voltage.prep.band_envelope((70, 140), rate=100).prep.interpolate_outliers()
response = gamma.prep.sequences(events).prep.percent_change()

# %% [markdown]
# ## Is there a response?
#
# Reliability is the correlation between odd and even repetitions, so it can be had after two. It
# grows with more, and tells you whether to go on. The paper requires 0.1, with p < 1e-5. If no
# electrode passes although some clearly follow the sound, suspect a playlist that is out of step.

# %%
during = response.sel(time=slice(0, 10))
early, retest = during.isel(repetition=slice(2)).tci.reliability(), during.tci.reliability()
reliable = (retest.r >= 0.1) & (retest.p_value < 1e-5)

figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.plot(early.electrode, early.r, "o", fillstyle="none", label="After two repetitions")
ax.plot(retest.electrode, retest.r, "o", label="After four")
ax.axhline(0.1, color="gray", linestyle=":", label="The paper's threshold")
ax.set(xlabel="Electrode", ylabel="Test-retest correlation (r)")
legend = ax.legend(frameon=False)

# %% [markdown]
# ## First windows
#
# `interval=0.9` says how well each window is known. `status` should be 0, and `p_value` below 1e-5.

# %%
fit = response.sel(electrode=reliable).tci.estimate(design, interval=0.9)
figure = xt.plot.estimates(fit, "width", along="true_width", alpha=1e-5)
fit[["width", "center", "delay", "p_value", "status"]].reset_coords(drop=True).to_dataframe()

# %% [markdown]
# Look at the curves of your best electrode too, which are those of the paper's Figs. 2b and 3e.
# The cross-context correlation should start near
# zero, rise to the noise ceiling at the longer durations, and fall after the segment ends. If it is
# already high at lag 0, and most electrodes have a `delay` of 0, the pulses come
# [later than the sound](../docs/tci.md#assumptions).

# %%
figure = fit.sel(electrode=retest.r.idxmax()).tci.plot()

# %% tags=["remove-cell"]
errors = plan.width_error.squeeze()
assert (errors.sel(n_repetitions=8) < errors.sel(n_repetitions=2)).all()
assert np.allclose(events.onset, onsets, atol=1e-3)
assert reliable.values.tolist() == [True] * 4 + [False] * 6
assert (retest.r > early.r)[reliable].all()
assert ((fit.status == 0) & (fit.p_value < 1e-5)).all()
assert ((fit.width_low < fit.true_width) & (fit.true_width < fit.width_high)).sum() >= 3
assert (abs(fit.center / fit.true_center - 1) < 0.1).all()
shifted = gamma.prep.sequences(events.assign(sequence=np.roll(playlist, 1))).sel(time=slice(0, 10))
assert shifted.tci.reliability().r.max() < retest.r.max() / 3
late = gamma[:1].prep.sequences(events.assign(onset=events.onset + 0.1))
assert late.tci.estimate(design, n_null=0).delay == 0
