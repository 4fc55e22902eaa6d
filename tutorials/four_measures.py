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
# # Do the four measures agree?
#
# Over what stretch of time does a site integrate? Four experiments give four answers, which are
# different quantities. This tutorial puts twelve simulated electrodes through all of them. Each
# electrode sums its past input with weights that fade as `exp(-lag / tau)`. There are three kinds:
#
# - *Linear* electrodes sum the sound's envelope, which is its loudness over time, and their own
#   noise.
# - *Nonlinear* electrodes sum changes of the envelope, up and down alike.
# - *Slow background* electrodes are linear and fast, under slow activity that ignores the sound.

# %%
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
# With your own data, put a [recording](../docs/recordings.md) in the place of each call of
# `record`. Take the same signal from all four, such as the high-gamma envelope, and keep the
# electrodes' names.
#
# ## Four experiments
#
# The [integration window](../docs/tci.md) is the stretch outside which sound has no effect. It is
# measured with segments of sound in different orders.

# %%
audio, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
to_sequences = record(audio.sound.envelope(rate=RATE).expand_dims(repetition=4), seed=1)
windows = to_sequences.tci.estimate(design, lags=(0, 1.5), n_null=20)

# %% [markdown]
# The [response function](../docs/trf.md) is the best linear account of the response to continuous
# sound. Noise makes it look wider, so we fit two stretches and measure what they share.

# %%
fits = []
for half in (0, 1):
    sound, _ = xt.simulate.modulated_noise(300, rate=1000, range_db=20, corner=20, seed=half)
    envelope = (0.04 * sound).sound.envelope(rate=RATE)
    fits.append(record(envelope, seed=2 + half).trf.ridge(envelope, lags=(0, 1.5), folds=5))
models = xr.concat(fits, "half")
extents = models.trf.extent(replicates="half")

# %% [markdown]
# The [intrinsic timescale](../docs/timescales.md) says how long activity lasts in silence.

# %%
at_rest = record(xr.zeros_like(envelope), seed=4)
timescales = at_rest.timescale.estimate(method="likelihood")

# %% [markdown]
# The [best decoding frequency](decoding.py) is where the responses to two sounds differ most.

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
# ## Join and compare them
#
# `join_measures` takes two or more results, and matches their electrodes by name. Each variable
# starts with the name of its analysis, as in `tci_width` and `timescale_status`.

# %%
joined = xt.join_measures(tci=windows, trf=extents, timescale=timescales, tf=profiles)
figure = xt.plot.measures(joined, hue="kind")

# %% [markdown]
# Each panel sets one measure against another, and a cross is [flagged](../docs/trust.md) or not
# significant. On the dashed line the two widths are equal. The dotted lines are where an
# exponential window lies, since it holds 75% of its weight within 1.39 `tau`.
#
# - The **linear** electrodes lie near all three lines.
# - The **nonlinear** electrodes have an integration window near the dotted line, if somewhat wide.
#   Their response functions explain almost nothing, because the envelope is the wrong feature.
# - Under **slow background**, both widths stay short and the timescale is long, mostly without a
#   flag. So a long intrinsic timescale is no evidence of long integration.
# - The **decoding frequency** has no line. It tends to fall as the window widens, but only because
#   the sensor's noise hides the fast part of a smoothed response. Its period is not a width.
#
# A disagreement can therefore be a finding about the site, and need not be an error.
#
# ## What to report in a paper
#
# Name each measure for what it is, and do not convert one into another. Say which signal you used,
# and how many electrodes were flagged in each. So far, the four have been compared only in
# [simulations](../docs/evidence-timescales.md).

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
