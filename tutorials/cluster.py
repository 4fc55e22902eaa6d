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
# # A cohort on a cluster
#
# A cohort may not fit in memory, and its analysis may outlast a job's time limit. A *cluster*
# shares the work among *workers*, each of which takes a few electrodes at a time. Here you measure
# a cohort's integration windows in this way, and then add a subject who was recorded later.
#
# All data are simulated, and the cluster is on your own machine. For a real one, only the lines
# that start it and the paths change.

# %%
import logging
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, LocalCluster

import xtimescale as xt

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)

# %% [markdown]
# ## Subjects
#
# Every subject hears the same scrambled sounds. Each has their own number of electrodes and of
# repetitions. The true windows double in width with every 12 mm from primary auditory cortex.

# %%
audio, design = xt.tci.make_stimuli(xt.simulate.sounds(seed=0), seed=0)
TRUE_SLOPE = 1 / 12  # octaves per mm


def simulated_subject(n_electrodes, n_repetitions, seed):
    rng = np.random.default_rng(seed)
    distance = rng.uniform(0, 28, n_electrodes)
    octaves = TRUE_SLOPE * distance + rng.normal(0, 0.2) + rng.normal(0, 0.15, n_electrodes)
    width = 0.06 * 2**octaves
    response = xt.simulate.responses(
        audio,
        width=width,
        center=0.9 * width + 0.03,
        reliability=0.4,
        n_repetitions=n_repetitions,
        times=(0, 23),
        seed=seed,
    )
    return response.assign_coords(distance=("electrode", distance, {"units": "mm"}))


subjects = {
    "S1": simulated_subject(8, n_repetitions=4, seed=1),
    "S2": simulated_subject(10, n_repetitions=2, seed=2),
    "S3": simulated_subject(6, n_repetitions=4, seed=3),
    "S4": simulated_subject(8, n_repetitions=4, seed=4),
}

# %% [markdown]
# With your own data, prepare each response as in [Integration windows](integration_windows.py),
# and [save it](../docs/stores.md). When you open it again it is *lazy*, which means that its values
# stay on disk until they are needed.
#
# ## One store
#
# `join_subjects` puts all electrodes on one dim, with labels such as `S2:e3` and `subject` as a
# coordinate. Repetitions that a subject lacks are NaN, which the analysis leaves out.
#
# A *chunk* is what a worker takes at a time. Chunk by electrode, and keep the other dims whole.

# %%
cohort = xt.join_subjects(subjects)
xt.save(cohort.chunk(electrode=8), folder / "responses.zarr")

response = xt.open(folder / "responses.zarr")
print(dict(response.sizes))
print("Electrodes in each chunk:", response.chunksizes["electrode"])

# %% [markdown]
# ## The cluster
#
# While a `Client` is open, every lazy computation goes to its cluster. This one can be reached only
# from your machine. Its workers are threads, so that this file also runs as a plain script. For
# real work use processes, which have their own memory limits and are restarted if they die.

# %%
cluster = LocalCluster(
    n_workers=2,
    threads_per_worker=1,
    processes=False,
    protocol="tcp",
    host="127.0.0.1",
    dashboard_address=None,
    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its status pages stay local too
    silence_logs=logging.ERROR,
)
client = Client(cluster)

# %% [markdown]
# ## Run, and run again
#
# The analysis of a lazy response is lazy: `estimate` returns at once, and `save` does the work.
# With `resume=True`, each chunk is kept as soon as it is computed. After a crash or a time limit,
# run the same lines again, and only the missing chunks are computed. If none is missing, as in the
# second call here, nothing is done.

# %%
windows = folder / "windows.zarr"
xt.save(response.tci.estimate(design, seed=0), windows, resume=True)
xt.save(response.tci.estimate(design, seed=0), windows, resume=True)

# %% [markdown]
# Work is resumed only for the same input, options and package versions. Anything else is refused,
# so a store never mixes two analyses.

# %%
try:
    xt.save(response.tci.estimate(design, seed=0, n_null=1000), windows, resume=True)
except FileExistsError as error:
    refusal = str(error).replace(str(windows), windows.name)
print(refusal)

# %% [markdown]
# ## A subject who comes later
#
# An electrode's result does not depend on the others, so a further subject is analysed alone and
# appended. `join_subjects` gives the labels again. A subject who is in the store already, or was
# analysed with other options, is refused.

# %%
late = xt.join_subjects({"S5": simulated_subject(8, n_repetitions=4, seed=5)})
late_fit = late.chunk(electrode=8).tci.estimate(design, seed=0)
xt.save(late_fit, windows, append_dim="electrode", resume=True)

client.close()
cluster.close()

# %% [markdown]
# ## The cohort
#
# Results are small, so the rest needs no cluster. We keep the electrodes that have a significant
# window and no flag, and fit a line with an intercept for each subject.

# %%
fit = xt.open(windows, chunks=None)
good = fit.isel(electrode=((fit.status == 0) & (fit.p_value < 1e-5)).values)
model = xt.stats.mixed_model("log2(width) ~ distance + (1 | subject)", good)
slope = model.sel(coefficient="distance")

print(f"{good.sizes['electrode']} of {fit.sizes['electrode']} electrodes are kept.")
print(f"Octaves per mm: {slope.estimate:.3f} ± {slope.std_error:.3f} (true: {TRUE_SLOPE:.3f})")

# %% [markdown]
# On the left, the estimated widths lie close to the true ones, though mostly a little below. On the
# right, they grow with the distance, as in Fig. 4b of Norman-Haignere et al. (2022).

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
xt.plot.estimates(good, "width", along="true_width", hue="subject", alpha=1e-5, ax=left)
xt.plot.gradient(good, "width", "distance", bins=[0, 10, 20, 30], model=model, ax=right)

# %% [markdown]
# [Run on a cluster](../docs/clusters.md) says how to start workers on SLURM, and how large chunks
# should be. [Save and open results](../docs/stores.md) has the rules for resuming and for S3.

# %% tags=["remove-cell"]
assert response.chunks is not None
assert response.sel(electrode="S2:e3").isnull().all(["sequence", "time"]).sum() == 2
assert "n_null" in refusal
assert list(np.unique(fit.subject)) == ["S1", "S2", "S3", "S4", "S5"]
assert good.sizes["electrode"] >= 0.9 * fit.sizes["electrode"]
assert abs(np.log2(good.width / good.true_width)).median() < 0.3
assert abs(slope.estimate - TRUE_SLOPE) < 3 * slope.std_error < TRUE_SLOPE
alone = cohort.sel(electrode=["S2:e3"]).tci.estimate(design, seed=0)
np.testing.assert_allclose(alone.width, fit.width.sel(electrode=["S2:e3"]))
scratch.cleanup()
