"""Lateralisation in pure noise, and clusters against planted sources, on real MEG sensors.

Run it from the project's root, as `python -m benchmarks.source_controls sides ../shared`, or with
`clusters`. The rule for halos was chosen on the seeds 0 to 5.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.stats import binom

import xtimescale as xt
from benchmarks.measuring import report, verdict
from tests.brain.groups.planted import Spread, toy
from tests.source_group import Head, speech

GROUPS, SUBJECTS, FIRST_SEED = 20, 17, 200


def sides(head: Head) -> bool:
    stimulus, found = speech(10), {"raw": [], "normalised": []}
    near = np.flatnonzero(cdist(head.places, head.places[head.active[:2]]).min(axis=1) < 0.02)
    with TemporaryDirectory() as folder:
        head.write_template(Path(folder))
        options = {"subjects_dir": folder, "template": "mirrored", "spacing": "ico3"}
        for seeds in FIRST_SEED + np.arange(GROUPS * SUBJECTS).reshape(GROUPS, -1):
            noise = [head.currents(stimulus, seed, 0).isel(source=near).compute() for seed in seeds]
            envelope = stimulus.sel(feature="envelope")
            model = xr.concat(noise, "subject").trf.boost(envelope, (0, 0.09), folds=4)
            for name, kernels in {
                "raw": model,
                "normalised": xt.trf.normalise_kernel(model),
            }.items():
                # Declaring raw kernels normalised shows what the warning guards against.
                test = xt.brain.lateralisation_test(
                    xt.trf.smooth_kernel(kernels), head.inverse, normalised=True, **options
                )
                found[name].append(int((test.p_value <= 0.05).sum()))
    raw, normalised = (np.count_nonzero(counts) for counts in found.values())
    points = f"up to {max(found['raw'])} of {int(test.t.count())} points"
    report("Noise groups called lateralised, raw kernels", f"{raw} of {GROUPS}, {points}")
    limit = binom.ppf(0.975, GROUPS, 0.05)
    return verdict(f"Of {GROUPS} noise groups called lateralised, normalised", normalised, limit)


def clusters(head: Head) -> bool:
    heads = {"real sensors": (Spread(head.inverse, head.forward), 0.015), "toy": (toy(), 0.01)}
    results = []
    for name, (spread, max_distance) in heads.items():
        rows = []
        for seed in range(FIRST_SEED, FIRST_SEED + GROUPS):
            test, *truth = spread.planted(seed)
            found = xt.brain.cluster_sources(test, max_distance=max_distance)
            merged = xt.brain.merge_clusters(found)
            counts = [len(found.cluster), int(found.halo.sum()), len(merged.cluster)]
            rows.append([*counts, *(spread.recovered(each, *truth) for each in (found, merged))])
        count, halos, left, before, after = np.sum(rows, axis=0)
        planted = 5 * GROUPS
        report(f"{name}: clusters of {planted} sources", f"{count}, of which {halos} are halos")
        report(f"{name}: sources found before merging", f"{before}")
        results.append(verdict(f"{name}: clusters after merging", left, 2 * planted))
        results.append(verdict(f"{name}: sources lost by merging", before - after, 0.1 * planted))
    return all(results)


if __name__ == "__main__":
    part = {"sides": sides, "clusters": clusters}[sys.argv[1]]
    sys.exit(not part(Head(Path(sys.argv[2]) / "data" / "source-space")))
