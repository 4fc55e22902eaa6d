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
# # Four measures of the same electrodes
#
# Over what stretch of time does a site integrate? Four experiments give four answers:
#
# | Experiment | Measure |
# |---|---|
# | Segments of sound in different orders | The width of the integration window |
# | Continuous sound | The width of the response function |
# | Silence | The intrinsic timescale |
# | Two sounds, many times each | The frequency that tells them apart best |
#
# This tutorial puts twelve simulated electrodes through all four, and joins the results. Each
# electrode is a leaky integrator, with the window `exp(-lag / tau)`. There are three kinds:
#
# - *Linear* electrodes integrate the sound's envelope, and their own noise.
# - *Nonlinear* electrodes integrate changes of the envelope, up and down alike.
# - *Slow background* electrodes are linear and fast, under slow activity that ignores the sound.

# %%
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xtimescale as xt

RATE = 100
kind = np.repeat(["Linear", "Nonlinear", "Slow background"], 4)
tau = [0.03, 0.06, 0.12, 0.24] * 2 + [0.03, 0.035, 0.04, 0.05]


def record(envelope, seed):
    """Play an envelope to the twelve electrodes. Only their noise depends on the seed."""
    response = xt.simulate.integrators(
        envelope,
        tau=tau,
        drive=np.where(kind == "Nonlinear", "change", "envelope"),
        background=np.where(kind == "Slow background", 2, 0),
        seed=seed,
    )
    return response.assign_coords(kind=("electrode", kind))


# %% [markdown]
# **Your own data.** Put a recording in the place of each call of `record`. Take the same signal
# from all four, such as the high-gamma envelope, and keep the electrodes' names.
#
# ```python
# def high_gamma(path):
#     return xt.read_recording(path).prep.common_average().prep.band_envelope(rate=100)
#
#
# to_sequences = high_gamma("tci.edf").prep.sequences(xt.read_events("tci.tsv"))
# at_rest = high_gamma("rest.edf")
# to_trials = high_gamma("trials.edf").prep.epochs(xt.read_events("trials.tsv"), window=(0, 4))
# ```
#
# ## Integration windows
#
# The electrodes hear each [TCI sequence](../docs/tci.md) four times.

# %%
audio, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
to_sequences = record(audio.sound.envelope(rate=RATE).expand_dims(repetition=4), seed=1)
windows = to_sequences.tci.estimate(design, lags=(0, 1.5), n_null=20)

# %% [markdown]
# ## Response functions
#
# Next they hear two different stretches of modulated noise, five minutes each. Noise in a fitted
# kernel makes it look wider. So we fit each stretch on its own, and
# [measure what the two kernels share](../docs/trf-measures.md).

# %%
fits = []
for half in (0, 1):
    sound, _ = xt.simulate.modulated_noise(300, rate=1000, range_db=20, corner=20, seed=half)
    envelope = (0.04 * sound).sound.envelope(rate=RATE)
    fits.append(record(envelope, seed=2 + half).trf.ridge(envelope, lags=(0, 1.5), folds=5))
models = xr.concat(fits, "half")
extents = models.trf.extent(replicates="half")

# %% [markdown]
# ## Intrinsic timescales
#
# Then come five minutes of silence. The [likelihood method](../docs/timescale-likelihood.md) tells
# the timescale from the sensor's white noise. Where it finds several, `tau` is the strongest.

# %%
at_rest = record(xr.zeros_like(envelope), seed=4)
timescales = at_rest.timescale.estimate(method="likelihood")

# %% [markdown]
# ## Decoding frequencies
#
# Last, they hear two frozen noises 60 times each. We [decode](../docs/decoding.md) which one was
# played from the response's phase, at one frequency at a time.

# %%
noises = [xt.simulate.modulated_noise(4, rate=1000, range_db=0, seed=seed)[0] for seed in (1, 2)]
played = [0, 1] * 60
trials = (0.015 * xr.concat(noises, "trial")).sound.envelope(rate=RATE).isel(trial=played)
to_trials = record(trials, seed=5)
phase = to_trials.tf.features(
    kind="phase", start=1, duration=2, n_times=50, frequencies=[2, 3, 4, 6, 8, 11, 16, 22, 32]
)
profiles = phase.tf.decode(played, dims=("time", "feature"), n_splits=30, n_null=99)

# %% [markdown]
# ## One Dataset
#
# `join_measures` matches the electrodes by name. Each variable starts with the name of its
# analysis, and each analysis keeps its own `status`. Widths and timescales are in seconds.

# %%
joined = xt.join_measures(tci=windows, trf=extents, timescale=timescales, tf=profiles)
columns = ["kind", "true_width", "tci_width", "trf_width", "trf_score", "trf_status"]
joined.to_dataframe()[[*columns, "timescale_tau", "tf_best_frequency"]].round(3)

# %% [markdown]
# ## One figure
#
# A linear response lies on the dashed line. An exponential window holds 75% of its mass within
# `tau * ln 4`, so a leaky integrator of its own noise lies on the dotted lines.

# %%
xt.plot.measures(joined, hue="kind")

# %% [markdown]
# - The **linear** electrodes lie near all three lines.
# - The **nonlinear** electrodes have an integration window near the dotted line, if somewhat wide.
#   Their response functions explain almost nothing, and their widths are flagged.
# - Under **slow background**, both widths stay short and the intrinsic timescale is long. The
#   electrode's own fast timescale is a second, weaker component in `timescales.component_tau`.
# - The **decoding frequency** has no line. It tends to fall as the window widens, but only because
#   the sensor's noise hides the fast part of a smoothed response.
#
# ## Why they differ
#
# Here are three electrodes with nearly the same window. The linear model finds that window unless
# the response is nonlinear. The autocorrelation follows it unless something slower is added.

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name, colour in {"e2": "#0072b2", "e6": "#d55e00", "e12": "#009e73"}.items():
    kernel = models.kernel.sel(electrode=name).mean("half")
    acf = timescales.acf.sel(electrode=name)
    axes[0].plot(1000 * kernel.lag, kernel, color=colour, label=kernel.kind.item())
    axes[1].plot(1000 * acf.lag, acf, color=colour)
axes[0].set(xlim=(0, 500), xlabel="Lag (ms)", ylabel="Response function (arbitrary units)")
axes[1].set(xlim=(0, 500), xlabel="Lag (ms)", ylabel="Autocorrelation in silence")
axes[0].legend(frameon=False)
plt.show()

# %% [markdown]
# A disagreement is therefore a finding about the site, and need not be an error of measurement.
# [Comparing the four measures](../docs/comparison.md) says what each kind suggests.

# %% tags=["remove-cell"]
linear, nonlinear, slow = (joined.isel(electrode=kind == name) for name in np.unique(kind))
for width in (linear.tci_width, linear.trf_width, linear.timescale_tau * np.log(4)):
    assert np.allclose(width, linear.true_width, rtol=0.25)
assert 1 < (nonlinear.tci_width / nonlinear.true_width).median() < 1.5
assert (nonlinear.trf_score < 0.15).all()
assert (nonlinear.trf_status != xt.Status.OK).all()
assert np.allclose([slow.tci_width, slow.trf_width], slow.true_width, rtol=0.5)
assert (slow.timescale_tau > 3 * slow.true_tau).all()
assert np.allclose(timescales.component_tau[-4:].sel(component=0), slow.true_tau, rtol=0.3)
assert linear.tf_best_frequency[0] > linear.tf_best_frequency[-1]
