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
# # Does the response depend on the sound's level?
#
# The cortex answers a soft sound later and more weakly than a loud one. A [response
# function](../docs/trf.md) of the envelope cannot show that, since it has one shape for all levels.
# Drennan and Lalor (2019) split the envelope into *bins* of level, and gave each bin its own
# kernel. This guide follows them from raw EEG to a group's latencies. All data are simulated.

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np
import xarray as xr

import xtimescale as xt

# %% [markdown]
# ## Split the envelope by level
#
# Each trial is 40 s of noise whose level wanders over 80 dB. Real sounds are [read from
# files](../docs/sound.md).

# %%
DURATION, TRIALS = 40, range(6)
sounds = [xt.simulate.modulated_noise(DURATION, rate=8000, seed=trial)[0] for trial in TRIALS]
audio = xr.concat(sounds, "trial").assign_coords(trial=TRIALS)

envelope = audio.sound.envelope(rate=128)
bins = envelope.sound.amplitude_bins(width_db=8)
stimuli = {
    "bins": bins,
    "envelope": envelope,
    "level": envelope.sound.spl(reference=1e-5),  # 0 dB is silence, as outside the trials
    "onset": envelope.sound.onset(),
}

figure, axes = plt.subplots(4, sharex=True, figsize=(7, 6), height_ratios=[1, 1, 1, 2])
shown = {name: x.sel(trial=0, time=slice(2, 5)) for name, x in stimuli.items()}
labels = {"envelope": "Envelope\n(full scale)", "level": "Level\n(dB)", "onset": "Onset\n(1/s)"}
for ax, (name, label) in zip(axes, labels.items(), strict=False):
    ax.plot(shown[name].time, shown[name])
    ax.set_ylabel(label)
axes[3].plot(shown["bins"].time, (bins.level + 7 * shown["bins"]).T, color="C0")
axes[3].set(xlabel="Time (s)", ylabel="Bin (dB from the peak)")
plt.show()

# %% [markdown]
# The top rows are three rival descriptions of the sound. Below them are the bins. Each sample
# appears in one bin, where it is scaled from 0 to 1.
#
# ## Simulate listeners
#
# Each bin evokes three waves, called P1, N1 and P2, which come 11 ms later for each step down in
# level. The recordings have drift, mains hum and one noisy electrode. The response is far stronger
# than in real EEG, so that four minutes will do.

# %%
lag = xr.DataArray(np.arange(-13, 53) / 128, dims="lag", attrs={"units": "s"})
since = lag.assign_coords(lag=lag) - 0.011 * (10 - bins.bin)
waves = [(1, 0.045, 0.014), (-2, 0.095, 0.018), (0.5, 0.18, 0.04)]
truth = sum(size * np.exp(-0.5 * ((since - at) / sd) ** 2) for size, at, sd in waves)
truth = truth * (bins.bin + 4) / 14
evoked = xt.trf.predict(xr.Dataset({"kernel": truth, "intercept": 0.0}), bins)

montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info([*montage.ch_names, "M1", "M2", "Status"], 256, 34 * ["eeg"] + ["stim"])
info.set_montage(montage, on_missing="ignore")
places = np.array([channel["loc"][:3] for channel in info["chs"][:32]])
gain = np.exp(-((places - places[info.ch_names.index("FC1")]) ** 2).sum(axis=1) / 0.015)


def record(seed):
    """Simulate one listener's continuous recording, in volts."""
    rng = np.random.default_rng(seed)
    # Each trial has 2 s of silence on either side.
    course = evoked.prep.resample(256).pad(time=512, constant_values=0).values.ravel()
    time = np.arange(course.size) / 256
    eeg = rng.normal(size=(34, time.size)).cumsum(axis=1) + 4 * rng.normal(size=(34, time.size))
    eeg += rng.normal(0, 1000, (34, 1)) + 5 * np.sin(2 * np.pi * 50 * time)
    eeg[:32] += rng.uniform(0.8, 1.6) * np.outer(gain, course)
    eeg[rng.integers(32)] += 30 * rng.normal(size=time.size)
    trigger = (time - 2) % (DURATION + 4) < 0.05
    return xt.from_mne(mne.io.RawArray(np.vstack([1e-6 * eeg, trigger]), info, verbose=False))


# %% [markdown]
# ## From raw EEG to trials
#
# We lower the rate, remove drift, replace bad electrodes, subtract the mastoids and cut trials. For
# your own data, [read a recording](../docs/recordings.md) in place of `record(seed)`.


# %%
def prepare(recording):
    """Return (trial, electrode, time) at the times of the envelope."""
    events = recording.sel(electrode="Status").prep.pulses()
    eeg = recording.drop_sel(electrode="Status").prep.resample(128, method="decimate")
    eeg = eeg.prep.bandpass((1, None), method="butterworth", order=1)
    mastoids, eeg = eeg.sel(electrode=["M1", "M2"]), eeg.drop_sel(electrode=["M1", "M2"])
    eeg = eeg.assign_coords(bad=eeg.prep.bad_channels().bad).prep.interpolate_bad()
    eeg = eeg.prep.reference(mastoids)
    trials = eeg.prep.epochs(events.onset, window=(0, float(envelope.time[-1])))
    return trials.prep.zscore()


listeners = [prepare(record(seed)) for seed in range(8)]
eeg = xr.concat(listeners, "subject", coords="minimal", compat="override")
eeg = eeg.drop_vars("interpolated").assign_coords(subject=range(1, 9))
print(dict(eeg.sizes))

# %% [markdown]
# ## Which description predicts best?
#
# As in the paper, a listener's electrodes share a penalty, and models of single trials are
# averaged.

# %%
options = {"lags": (-0.1, 0.4), "share_alpha": "electrode", "average_models": True}
models = {name: eeg.trf.ridge(stimulus, **options) for name, stimulus in stimuli.items()}

accuracy = models["envelope"].score.mean(["subject", "trial"], keep_attrs=True)
best = accuracy.sortby(accuracy).electrode[-7:].values
xt.plot.trf_scalp(accuracy, highlight=best)
plt.show()

# %% [markdown]
# The map shows how well the envelope predicts held-out trials. We compare the models on its seven
# best electrodes, which are ringed. That choice favours the envelope.

# %%
chosen = {name: model.sel(electrode=best) for name, model in models.items()}
null = chosen["envelope"].trf.null(eeg.sel(electrode=best), envelope, n_null=10)
xt.plot.trf_comparison(chosen, average="electrode", null=null)
plt.show()

tests = xt.trf.compare(chosen, average="electrode")
columns = ["difference", "t", "p_value", "cohens_d"]
print(tests[columns].to_dataframe()[columns].to_string(float_format="{:.3g}".format))

# %% [markdown]
# The bins predict best for every listener, and the black bar shows chance. The scores come from
# held-out trials, so the bins gain nothing merely from having ten times the weights.
#
# ## Do onsets add to the bins?
#
# The two features share a penalty, so the onsets are scaled from 0 to 1 too.

# %%
both = {"bins": bins, "onset": stimuli["onset"] / stimuli["onset"].max()}
combined = eeg.trf.ridge(both, **options).sel(electrode=best)
rivals = {"bins and onset": combined, "bins": chosen["bins"], "onset": chosen["onset"]}
xt.plot.trf_comparison(rivals, average="electrode")
plt.show()

# %% [markdown]
# Our listeners have no response to onsets, and the gain is tiny. Yet it is significant: a strong
# penalty holds the bins' kernels back, and a similar feature makes up a little of that. So read the
# size of a gain as well as its p-value.
#
# ## One kernel for each level
#
# The penalty that predicts best is strong enough to move the peaks. So we fit again with one weak
# penalty for all listeners. The truth is scaled to the units of the EEG.

# %%
kernels = xt.trf.subtract_baseline(eeg.trf.ridge(bins, lags=(-0.1, 0.4), alpha=10))
kernel = kernels.mean("subject", keep_attrs=True).sel(electrode="C3")
plain = xt.trf.subtract_baseline(models["envelope"]).mean("subject").sel(electrode="C3")
scaled = truth * float((kernel * truth).sum() / (truth**2).sum())

figure, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
axes[0].plot(1000 * plain.lag, plain)
axes[0].set(title="Envelope", xlabel="Lag (ms)", ylabel="Weight (SD per full scale)")
step = float(abs(kernel).max())
for values, style, label in [(kernel, "C0-", "estimate"), (scaled, "k:", "truth")]:
    lines = axes[1].plot(1000 * values.lag, (values.level + 8 * values / step).T, style)
    lines[0].set_label(label)
axes[1].set(title="Bins", xlabel="Lag (ms)", ylabel="Bin (dB from the peak)")
axes[1].set_ylim(-84, 10)
axes[1].legend(loc="upper right", ncols=2)
xt.plot.trf_image(kernel, ax=axes[2])
plt.show()

# %% [markdown]
# The envelope's single kernel, on the left, is ruled by the loudest sounds. The bins' kernels come
# later and shrink as the level falls, as the true ones do.
#
# ## Latency against level
#
# A sample lasts 7.8 ms, which is most of the step between bins, so `interpolate=True` finds the
# peaks between samples. We widen the search for the late peaks of soft bins.

# %%
search = {"p1": (0, 0.16), "n1": (0.07, 0.25), "interpolate": True}
found, expected = xt.trf.peaks(kernel, **search), xt.trf.peaks(scaled, **search)
figure = xt.plot.trf_peaks(found)
true_values = [1000 * expected.n1_latency, expected.p1_n1_amplitude]
for ax, values in zip(figure.axes, true_values, strict=True):
    ax.plot(values.bin, values, "k:", label="truth")
    ax.autoscale(axis="y")
    ax.legend(fontsize="small")
plt.show()

# %% [markdown]
# The N1 comes sooner and grows with level. These p-values treat the bins as independent, though
# they come from one fit. For a claim about listeners, fit a slope to each of them and test the
# slopes.

# %%
slopes = 1000 * kernels.sel(electrode="C3").trf.peaks(**search).trf.peak_trend().slope
print("N1 latency, ms per bin (truth: -11):", slopes.values.round(1))

# %% [markdown]
# ## When not to trust it
#
# - Speech may span only 40 dB. Softer bins are then almost empty, and their kernels mean nothing.
#   Count their samples with `(bins > 0).sum(["trial", "time"])`, and lower `n_bins`.
# - A real brain knows nothing of our bins. If latency follows level smoothly, the slope comes out
#   somewhat too steep.
# - The ranges of P1 and N1 overlap, so check that a late "P1" is not the P2.
#
# ## What to report in a paper
#
# Give the width and number of the bins, how electrodes were chosen, each model's held-out score,
# the alpha of the kernels and the listeners' slopes. See the [evidence](../docs/evidence-trf.md)
# and the [departures from the paper](../docs/papers.md).

# %% tags=["remove-cell"]
with_bins = tests.sel(pair=["bins - envelope", "bins - level", "bins - onset"])
assert ((with_bins.difference > 0) & (with_bins.p_value < 0.01)).all()
chance = null.null_score.mean("electrode")
assert (null.score.mean("electrode") > chance.max("permutation")).all()
assert abs(combined.score.mean() - chosen["bins"].score.mean()) < 0.005
assert "FC1" in best
assert all(int(listener.interpolated.sum()) == 1 for listener in listeners)
assert xr.corr(kernel, truth) > 0.9
assert abs(found.n1_latency - expected.n1_latency).max() < 0.008
assert abs(slopes.mean() + 11) < 1
assert found.trf.peak_trend(measure="p1_n1_amplitude").slope > 0
