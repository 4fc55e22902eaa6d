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
# # Intrinsic timescales along the auditory hierarchy
#
# How long does spontaneous activity stay correlated with itself, and does that tell how soon a
# site responds to a sound? This tutorial follows Cusinato et al. (2023), *Journal of Neuroscience*
# 43, 3696-3707, from raw depth-electrode recordings to their Figs. 1B to 5. **All data here are
# simulated**, so that each estimate can be held against the truth. The timescales come from a
# likelihood, which is more accurate than the paper's method, and the two are compared below.
#
# ## Six simulated patients
#
# Each has three shafts, on the left or the right, which pass through temporal cortex (CTX) and end
# in the entorhinal cortex (ENT), hippocampus (HIP) or amygdala (AMY). The activity between two
# contacts has a timescale that depends on the patient and the region. In temporal cortex it also
# grows towards the midline and the front. In the hippocampus, power falls more steeply above 70 Hz.
# Half of the sites respond to tones, and the slower ones respond later. All contacts share 50 Hz
# hum and a noisy reference.

# %%
"""Follow Cusinato et al. (2023) on a simulated cohort."""

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt

RATE, DURATION = 512, 768  # Hz and seconds
TAUS = {"CTX": 0.04, "ENT": 0.047, "HIP": 0.056, "AMY": 0.063}
SLOPES = np.array([5, 4, 0])  # log10 of the timescale per metre: to the midline, the front, the top
TARGETS = {"ENT": (-18, -10, -34), "HIP": (-20, -26, -12), "AMY": (-16, 0, -20)}  # mm
rng = np.random.default_rng(0)


def true_power(f, tau, region):
    """Give the spectrum of an exponential autocorrelation, steepened in the hippocampus."""
    return tau / (1 + (2 * np.pi * tau * f) ** 2) / np.sqrt(1 + (region == "HIP") * (f / 70) ** 6)


def simulate_patient():
    """Return a raw recording, the onsets of its tones, and the truth for each pair of contacts."""
    time, f = np.arange(RATE * DURATION) / RATE, np.fft.rfftfreq(RATE * DURATION, 1 / RATE)
    tones, offset = np.cumsum(rng.uniform(0.9, 19, 100)), rng.normal(0, 0.003)
    tones = tones[(tones > 5) & (tones < DURATION - 5)]
    since = time - np.r_[-np.inf, tones][np.searchsorted(tones, time)]
    shared = 100 * np.sin(2 * np.pi * 50 * time) + rng.normal(0, 50, time.size)
    signals, contacts, truth = [], [], {}
    for shaft in ("ENT", "HIP", "AMY"):
        signal, side = shared, [rng.choice([-1, 1]), 1, 1]
        tip, entry = rng.normal(TARGETS[shaft], 2), rng.uniform([-70, -40, -25], [-55, 5, 0])
        places = 1e-3 * np.linspace(tip, entry, 7)
        for number, region in enumerate(3 * [shaft] + 4 * ["CTX"], start=1):
            signals.append(signal)
            contacts.append((f"{shaft}{number}", region, *(side * places[number - 1])))
            between = places[number - 1 : number + 1].mean(axis=0) - [-0.052, -0.015, 0]
            tau = (TAUS[region] + offset) * 10 ** ((region == "CTX") * SLOPES @ between)
            peak = 0.06 + 4 * tau + rng.normal(0, 0.015) if rng.random() < 0.5 else np.nan
            truth[f"{shaft}{number}-{shaft}{number + 1}"] = tau, peak
            white = np.fft.rfft(rng.normal(size=time.size))
            local = np.fft.irfft(white * np.sqrt(2 * RATE * true_power(f, tau, region)))
            evoked = np.nan_to_num(np.exp(-(((since - peak) / 0.05) ** 2)))
            signal = signal - 40 * (local + evoked)
    contacts = pd.DataFrame(contacts, columns=["name", "region", "x (m)", "y (m)", "z (m)"])
    coords = {"electrode": contacts["name"].tolist(), "time": time}
    raw = xr.DataArray(1e-6 * np.array(signals), coords, attrs={"units": "V"})
    truth = pd.DataFrame(truth, ["true_tau", "true_peak"]).T.rename_axis("electrode")
    return raw.assign_coords(xt.read_electrodes(contacts, match=raw)), tones, truth.to_xarray()


# %% [markdown]
# ## From raw signals to epochs
#
# As in the paper: remove line noise, subtract neighbouring contacts, and keep the tones that have
# no other within 5 s. The second before each tone gives the spontaneous activity. Only the test for
# a response uses the 1-40 Hz band, since a filter would hide part of the spectrum.
#
# **Your own data.** Read each patient's files in place of `simulate_patient()`. The table of
# electrodes has the columns `name`, `region`, and `x (mm)`, `y (mm)` and `z (mm)` in MNI space.
#
# ```python
# raw = xt.read_recording("P1.edf")
# raw = raw.assign_coords(xt.read_electrodes("P1_electrodes.tsv", match=raw))
# raw = raw.drop_sel(electrode=["HIP2"])  # Contacts with epileptic spikes, or in white matter.
# tones = xt.read_events("P1_tones.tsv")
# ```
#
# Then leave out what uses `truth`, and give `prep.epochs` a `max_amplitude` against artefacts.

# %%
baselines, responses = {}, {}
for patient in ("P1", "P2", "P3", "P4", "P5", "P6"):
    raw, tones, truth = simulate_patient()
    pairs = raw.prep.bipolar()
    # A pair that straddles a border has a region such as "HIP/CTX".
    pairs = pairs.isel(electrode=pairs.region.isin(list(TAUS))).prep.notch([50, 100, 150])
    pairs = pairs.assign_coords(truth.sel(electrode=pairs.electrode.values))
    # Both ends of a window are included, so this one has exactly a second of samples.
    baselines[patient] = pairs.prep.epochs(tones, window=(-1, -1 / RATE), reject_overlap=(-5, 5))
    epochs = pairs.prep.bandpass((1, 40)).prep.epochs(tones, window=(-5, 5), reject_overlap=True)
    responses[patient] = epochs.timescale.responsive()
baseline, responses = xt.join_subjects(baselines), xt.join_subjects(responses)
dict(baseline.sizes)

# %% [markdown]
# ## Where the sites are (Fig. 1B)
#
# The hippocampus and the amygdala lie under the cortex, so the figure looks through the brain. Its
# outlines come from a segmentation, an MRI in which each structure has a number. Ours is made of
# two ellipsoids. For real positions in MNI space, give the path of `fsaverage/mri/aseg.mgz`.

# %%
corner = np.array([-40, -50, -40])
voxels = np.moveaxis(np.indices((40, 60, 40)), 0, -1) + corner
hippocampus = np.linalg.norm((voxels - [-27, -26, -12]) / [9, 17, 7], axis=-1) < 1
amygdala = np.linalg.norm((voxels - [-22, -3, -19]) / [9, 7, 7], axis=-1) < 1
numbers = np.select([hippocampus, amygdala], [17, 18]).astype(np.uint8)  # As in FreeSurfer.
atlas = nibabel.Nifti1Image(numbers, nibabel.affines.from_matvec(np.eye(3), corner))
xt.plot.glass_brain(responses.region, ringed=responses.responsive, segmentation=atlas, fold=True)

# %% [markdown]
# ## Each site's timescale
#
# An autocorrelation that decays as `exp(-lag / tau)` has the timescale `tau`. The
# [likelihood method](../docs/timescale-likelihood.md) looks for such decays in each site's
# spectrum, and allows for the length of the epochs and for the notch filters. A site whose `status`
# is not `ok` should be left out.

# %%
fit = baseline.timescale.estimate(method="likelihood", interval=0.9)
good = fit.isel(electrode=fit.status == xt.Status.OK)
xt.to_table(fit).status.value_counts()

# %% [markdown]
# Real recordings also hold rhythms and noise, so here we add both to one site. The figure shows
# what the fit has made of it. The orange prediction is the sum of the broken lines, and should
# follow the blue measurements. The rhythm and the noise each get a line of their own, and so they
# leave the timescale alone.

# %%
site = baseline.isel(electrode=4)
cycles = 10 * site.time.values + rng.normal(0, 0.017, site.shape).cumsum(axis=1)
alpha = np.sin(2 * np.pi * (cycles + rng.random((len(site), 1))))  # 10 Hz, with a wandering phase
site = site.copy(data=site.values + 40e-6 * alpha + rng.normal(0, 20e-6, site.shape))
disturbed = site.timescale.estimate(method="likelihood", interval=0.9)
disturbed.timescale.plot()
print(f"True timescale: {1000 * site.true_tau:.1f} ms")

# %% [markdown]
# ## Timescales by region (Fig. 2A and B)
#
# Electrodes of one patient are not independent, so every test is a
# [mixed model](../docs/mixed-models.md) with an intercept for each patient. The bar marks the lags
# at which the regions' autocorrelations differ, after Bonferroni's correction.


# %%
def mixed(formula, data):
    """Fit the paper's model, with the degrees of freedom of R's nlme."""
    return xt.stats.mixed_model(f"{formula} + (1 | subject)", data, df="containment")


regions = mixed("tau ~ region", good)
acf = baseline.timescale.acf()
by_lag = mixed("acf ~ region", acf.sel(lag=slice(0.001, 0.2)).thin(lag=2).to_dataset(name="acf"))
differs = xt.stats.bonferroni(by_lag.f_p_value.sel(term="region"), dim="lag") < 0.05

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for region in TAUS:
    mean = acf.isel(electrode=acf.region == region).mean("electrode")
    left.plot(1000 * mean.lag, mean, label=region)
left.plot(1000 * differs.lag, differs.where(differs), color="black", linewidth=3)
left.axhline(1 / np.e, color="grey", linestyle="--")
left.set(xlim=(0, 200), xlabel="Lag (ms)", ylabel="Autocorrelation")
left.legend(loc="upper right")
xt.plot.regions(good, "tau", "region", model=regions, order=list(TAUS), ax=right)
xt.stats.model_summary(regions)

# %% [markdown]
# ## The paper's method, and when to report it too
#
# The paper takes the lag at which the autocorrelation falls to 1/e, the dashed line above. That is
# what `estimate` does by default. It reads too short, because removing the mean of a 1 s epoch also
# removes its slowest fluctuations. `correct_bias=True` undoes that. The last panel is one of the
# paper's controls against rhythms: the timescale from the spectrum's knee, where it has one. Grey
# crosses mark the estimates that are flagged.

# %%
published = baseline.timescale.estimate()
corrected = baseline.timescale.estimate(correct_bias=True)
knee = baseline.timescale.estimate(method="knee")
methods = {"Likelihood": fit, "As published": published, "Corrected": corrected, "Knee": knee}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.5), sharey=True, layout="constrained")
axes[0].set_ylabel("Estimated timescale (ms)")
for ax, (name, result) in zip(axes, methods.items(), strict=True):
    true, found, ok = 1000 * result.true_tau, 1000 * result.tau, result.status == xt.Status.OK
    ax.plot(true[ok], found[ok], ".")
    ax.plot(true[~ok], found[~ok], "x", color="grey", markersize=4)
    ax.axline((40, 40), slope=1, color="grey")
    ax.set(title=name, xlabel="True timescale (ms)")

# %% [markdown]
# No correction for the epochs helps at the site with a rhythm and noise. There the paper's method
# is far too short, and its `status` says so.

# %%
misled = site.timescale.estimate(correct_bias=True)
for name, result in {"Likelihood": disturbed, "Corrected": misled}.items():
    print(f"{name}: {1000 * result.tau:.1f} ms, {xt.Status(result.status.item()).name.lower()}")

# %% [markdown]
# Report the likelihood's timescales as your result. Report the paper's too when you set your
# numbers beside published ones, and then use epochs of the same length and no correction. Keep the
# sites flagged `short_epoch` in that comparison. They are the slowest, so leaving them out would
# shrink the differences between regions.

# %% [markdown]
# ## Gradients in the cortex (Fig. 2C and D)
#
# `axis_gradients` fits log10 of the timescale against each axis in turn, and corrects the p-values
# for the three tests. It first mirrors the right hemisphere onto the left. It uses every value that
# is not NaN, so it gets only the good sites. The paper includes entorhinal cortex here.

# %%
cortex = good.tau.isel(electrode=good.region == "CTX")
gradients = xt.brain.axis_gradients(cortex)
xt.plot.glass_brain(cortex, fold=True, log=True)
xt.plot.axis_gradients(gradients)
xt.to_table(gradients)[["axis", "slope", "slope_low", "slope_high", "p_value"]]

# %% [markdown]
# Without the mirroring, timescales would rise with x on the left and fall with it on the right, and
# the gradient would be missed. Notice also that z has a slope, though none was simulated. The
# shafts run obliquely, so low sites also tend to lie further forward and inward. One model of all
# three axes tells them apart. The paper does not fit it.

# %%
unfolded = xt.brain.axis_gradients(cortex, fold=False).sel(axis="x")
print(f"Along x as it stands: p = {unfolded.p_value:.2g}")
joint = mixed("log10(tau) ~ inward + y + z", cortex.assign_coords(inward=-abs(cortex.x)))
joint = joint.sel(coefficient=["inward", "y", "z"])
joint[["estimate", "std_error", "p_value"]].to_dataframe().assign(true=SLOPES)

# %% [markdown]
# ## The hippocampus and the amygdala (Fig. 3)
#
# No gradient was put into either structure. The amygdala is slower, though, and lies in front of
# the hippocampus and below it. A test of both together takes that step for a gradient, so look at
# the map as well as the p-values.

# %%
deep = good.tau.isel(electrode=good.region.isin(["HIP", "AMY"]))
xt.plot.glass_brain(deep, segmentation=atlas, fold=True, log=True)
xt.plot.axis_gradients(xt.brain.axis_gradients(deep))

# %% [markdown]
# ## Slow sites respond late (Fig. 4A to C)
#
# `responsive` is the paper's rule: over 50 ms beyond the bounds of randomly shifted epochs. Slow
# noise passes it more often, which is a hazard when timescales are the question, so this also asks
# for a small `p_value`. See [auditory responses](../docs/auditory-responses.md).

# %%
chosen = responses.responsive & (xt.stats.fdr(responses.p_value) <= 0.05)
both = responses.assign(tau=fit.tau).isel(electrode=chosen & (fit.status == xt.Status.OK))
latencies = {name: mixed(f"{name} ~ tau", both) for name in ("onset_latency", "peak_latency")}

figure, (top, bottom) = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
xt.plot.timescale_response(both.isel(electrode=0), ax=top[0])
top[0].set_title("One responsive site")
by_region = mixed("peak_latency ~ region", both)
xt.plot.regions(both, "peak_latency", "region", model=by_region, order=list(TAUS), ax=top[1])
for ax, (name, model) in zip(bottom, latencies.items(), strict=True):
    xt.plot.gradient(both, name, "tau", model=model, ax=ax)
pd.crosstab(responses.true_peak.notnull(), chosen, rownames=["simulated"], colnames=["found"])

# %% [markdown]
# ## Spectra and their exponents (Fig. 5)
#
# The exponent is the [spectrum's](../docs/spectra.md) slope on logarithmic axes, in the two shaded
# ranges. The notches would steepen the upper one, so they are left out. Stars mark the simulated
# slopes: unlike in the paper's patients, the lower one hardly differs between regions. It is also
# the noisier, as it rests on few frequencies.

# %%
psd = baseline.timescale.spectrum()
figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for region in TAUS:
    mean = np.exp(np.log(psd.isel(electrode=psd.region == region)).mean("electrode"))
    axes[0].loglog(mean.frequency[2:200], mean[2:200], label=region)
axes[0].set(xlabel="Frequency (Hz)", ylabel="Power (V²/Hz)")
axes[0].legend()

errors = []
for ax, (low, high) in zip(axes[1:], [(20, 35), (80, 150)], strict=True):
    fitted = psd.timescale.exponent(frequencies=(low, high), exclude=[(97, 103), (147, 153)])
    model = mixed("exponent ~ region", fitted)
    xt.plot.regions(
        fitted, "exponent", "region", model=model, subject=None, order=list(TAUS), ax=ax
    )
    f = fitted.frequency.values
    true = [-np.polyfit(np.log(f), np.log(true_power(f, TAUS[r], r)), 1)[0] for r in TAUS]
    ax.plot(true, "*", color="red", markersize=9, zorder=5)
    ax.set_title(f"{low} to {high} Hz")
    axes[0].axvspan(low, high, color="0.9")
    means = xt.stats.marginal_means(model, "region").sel(level=list(TAUS))
    errors.append((means.estimate - true) / means.std_error)

# %% [markdown]
# [The five papers](../docs/papers.md) has a call for every panel and table, and
# [intrinsic timescales](../docs/timescales.md) lists what the paper's methods assume. To test a
# change at one site, see [timescales in two conditions](../docs/timescale-conditions.md).

# %% tags=["remove-cell"]
means = xt.stats.marginal_means(regions, "region").estimate
assert list(means.sortby(means).level.values) == list(TAUS)
assert regions.f_p_value.item() < 1e-6
assert differs.sel(lag=slice(0.01, 0.08)).all()
assert good.sizes["electrode"] > 0.85 * fit.sizes["electrode"]
assert abs((good.tau / good.true_tau).median() - 1) < 0.05
assert (disturbed.status, disturbed.oscillation_frequency.round()) == (xt.Status.OK, 10)
assert abs(disturbed.tau / site.true_tau - 1) < 0.2
assert misled.tau < 0.75 * site.true_tau
assert misled.status != xt.Status.OK
assert (published.tau / fit.true_tau).median() < 0.85
assert fit.true_tau[published.status == xt.Status.SHORT_EPOCH].median() > fit.true_tau.median()
assert abs((corrected.tau / fit.true_tau).median() - 1) < 0.05
assert abs((knee.tau / fit.true_tau).median() - 1) < 0.15
assert (gradients.p_value < 0.05).all()
assert (abs(joint.estimate - SLOPES) < 3 * joint.std_error).all()
assert (joint.p_value < 0.05).values.tolist() == [True, True, False]
assert unfolded.p_value > 0.05
assert (chosen == responses.true_peak.notnull()).mean() > 0.9
assert abs(both.peak_latency - both.true_peak).median() < 0.015
assert all(model.estimate_low.sel(coefficient="tau") > 0 for model in latencies.values())
assert np.abs(errors).max() < 3
