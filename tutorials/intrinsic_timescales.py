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
# # Do timescales grow along the auditory hierarchy?
#
# Are deeper regions slower than auditory cortex, and do slow sites respond later to a sound? This
# tutorial follows Cusinato et al. (2023), *Journal of Neuroscience* 43, 3696-3707, from raw
# recordings to group statistics. Read [what a timescale is](../docs/timescales.md) first.
#
# ## Six simulated patients
#
# Each has three shafts of electrodes, which pass through temporal cortex (CTX) and end in the
# entorhinal cortex (ENT), hippocampus (HIP) or amygdala (AMY). Timescales differ between regions,
# and in the cortex they grow towards the midline and the front. Half of the sites respond to tones.
# You can skip this code.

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
# We subtract neighbouring contacts, remove line noise, and keep the tones that have no other within
# 5 s. The second before each tone gives the spontaneous activity. Only the test for a response uses
# the band of 1 to 40 Hz, since that filter would change the timescales.
#
# For your own data, [read each recording](../docs/recordings.md) with its
# [electrodes and events](../docs/tables.md), and leave out `truth`. The electrodes need a `region`
# and positions in MNI space. Drop contacts with epileptic spikes.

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

fit = baseline.timescale.estimate(method="likelihood")
good = fit.isel(electrode=fit.status == xt.Status.OK)
xt.to_table(fit).status.value_counts()

# %% [markdown]
# ## Do the regions differ?
#
# We keep the sites whose [`status`](../docs/trust.md) is `ok`. Electrodes of one patient are not
# independent, so the test is a [mixed model](../docs/statistics.md).


# %%
def mixed(formula, data):
    """Fit the paper's model, with the degrees of freedom of R's nlme."""
    return xt.stats.mixed_model(f"{formula} + (1 | subject)", data, df="containment")


regions = mixed("tau ~ region", good)
figure = xt.plot.regions(good, "tau", "region", model=regions, order=list(TAUS))

# %% [markdown]
# Each point is a site, coloured by patient. The black marks are the model's means with 95%
# intervals, and brackets join the regions that differ. Timescales rise from cortex to amygdala.
#
# ## Is there a gradient within the cortex?
#
# `axis_gradients` fits the logarithm of the timescale against each axis of the brain. It first
# mirrors the right hemisphere onto the left, since their slopes along x would cancel.

# %%
cortex = good.tau.isel(electrode=good.region == "CTX")
gradients = xt.brain.axis_gradients(cortex)
xt.plot.glass_brain(cortex, fold=True, log=True)
figure = xt.plot.axis_gradients(gradients)

# %% [markdown]
# The first figure looks through the brain from three sides. The second shows the simulated slopes
# along x and y, each with its correlation and corrected p-value. It also shows one along z, where
# none was simulated. The shafts run obliquely, so low sites also lie further forward and inward.
# One model of all three axes tells them apart.

# %%
joint = mixed("log10(tau) ~ inward + y + z", cortex.assign_coords(inward=-abs(cortex.x)))
joint = joint.sel(coefficient=["inward", "y", "z"])
joint[["estimate", "std_error", "p_value"]].to_dataframe().assign(true=SLOPES)

# %% [markdown]
# A step between two regions can pass for a gradient too, so always look at the map. The next one
# shows the deep sites, where the amygdala is slower than the hippocampus behind it. The outlines
# come from a *segmentation*, an MRI in which each structure has a number. Ours is two ellipsoids.
# For real positions in MNI space, give the path of FreeSurfer's `fsaverage/mri/aseg.mgz`.

# %%
corner = np.array([-40, -50, -40])
voxels = np.moveaxis(np.indices((40, 60, 40)), 0, -1) + corner
hippocampus = np.linalg.norm((voxels - [-27, -26, -12]) / [9, 17, 7], axis=-1) < 1
amygdala = np.linalg.norm((voxels - [-22, -3, -19]) / [9, 7, 7], axis=-1) < 1
numbers = np.select([hippocampus, amygdala], [17, 18]).astype(np.uint8)  # As in FreeSurfer.
atlas = nibabel.Nifti1Image(numbers, nibabel.affines.from_matvec(np.eye(3), corner))
deep = good.tau.isel(electrode=good.region.isin(["HIP", "AMY"]))
figure = xt.plot.glass_brain(deep, segmentation=atlas, fold=True, log=True)

# %% [markdown]
# ## Do slow sites respond late?
#
# `responsive` compares the mean response with the means of randomly shifted epochs. By the paper's
# rule, a site responds if it stays outside their bounds for over 50 ms. **Slow noise passes that
# rule more often**, which matters when timescales are the question. So we also ask for a small
# `p_value`, which does not have this fault.

# %%
chosen = responses.responsive & (xt.stats.fdr(responses.p_value) <= 0.05)
both = responses.assign(tau=fit.tau).isel(electrode=chosen & (fit.status == xt.Status.OK))
latency = mixed("peak_latency ~ tau", both)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
xt.plot.timescale_response(both.isel(electrode=0), ax=left)
figure = xt.plot.gradient(both, "peak_latency", "tau", model=latency, ax=right)

# %% [markdown]
# On the left, one site's response leaves the band of chance. On the right, the peak comes later at
# sites with longer timescales. There is an `onset_latency` too, but it only says when a response
# clears the noise. It comes later with fewer trials, and a filter can move it earlier.
#
# ## Do the spectra differ?
#
# The [exponent](../docs/spectra.md) says how steeply power falls with frequency. The notch filters
# would steepen it, so we leave their bands out.

# %%
psd = baseline.timescale.spectrum()
high = psd.timescale.exponent(frequencies=(80, 150), exclude=[(97, 103), (147, 153)])
steepness = mixed("exponent ~ region", high)
figure = xt.plot.regions(high, "exponent", "region", model=steepness, order=list(TAUS))

# %% [markdown]
# The hippocampus has the steeper fall that was simulated there. Crosses are flagged fits. We keep
# them, because flatter spectra are flagged more often, and dropping them would raise the mean.
#
# ## What to report in a paper
#
# Give the number of patients, the sites kept in each region, each model's formula and test, and
# your rule for a response. The [evidence](../docs/evidence-timescales.md) has that rule's error
# rates. [The five papers](../docs/papers.md) has a call for every panel.

# %% tags=["remove-cell"]
means = xt.stats.marginal_means(regions, "region").estimate
assert list(means.sortby(means).level.values) == list(TAUS)
assert regions.f_p_value.item() < 1e-6
assert good.sizes["electrode"] > 0.85 * fit.sizes["electrode"]
assert abs((good.tau / good.true_tau).median() - 1) < 0.05
assert (gradients.p_value < 0.05).all()
assert (abs(joint.estimate - SLOPES) < 3 * joint.std_error).all()
assert (joint.p_value < 0.05).values.tolist() == [True, True, False]
assert (chosen == responses.true_peak.notnull()).mean() > 0.9
assert abs(both.peak_latency - both.true_peak).median() < 0.015
exponents, f = xt.stats.marginal_means(steepness, "region").sel(level=list(TAUS)), high.frequency
true = [-np.polyfit(np.log(f), np.log(true_power(f, TAUS[r], r)), 1)[0] for r in TAUS]
assert (abs(exponents.estimate - true) < 3 * exponents.std_error).all()
assert latency.estimate_low.sel(coefficient="tau") > 0
