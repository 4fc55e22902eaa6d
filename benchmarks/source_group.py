"""The whole analysis of Brodbeck et al. (2018), for a simulated group on real MEG sensors.

Run it from the project's root, as `python -m benchmarks.source_group ../shared [figure folder]`.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import xtimescale as xt
from benchmarks.measuring import report, verdict
from tests.source_group import TRUTH, Head, fit, speech

SUBJECTS, SECONDS, STRENGTH, PERMUTATIONS = 10, 60, 5e-9, 1000


def main(shared: Path, figures: Path | None = None) -> bool:
    head, stimulus = Head(shared / "data" / "source-space"), speech(SECONDS)
    subjects = [head.currents(stimulus, seed, STRENGTH) for seed in range(SUBJECTS)]
    full = fit(subjects, stimulus)
    options = {"n_permutations": PERMUTATIONS}
    adjacency = {"source": xt.brain.source_adjacency(full, head.inverse)}
    test, results = xt.trf.kernel_test(full, adjacency=adjacency, **options), []
    print(f"Greatest mean r: {float(full.score.mean('subject').max()):.2f}", flush=True)
    for number, (feature, _, _) in enumerate(TRUTH):
        # These sources lie about 10 mm apart, twice as far as the paper's.
        clusters = xt.brain.cluster_sources(test.sel(feature=feature), max_distance=0.02)
        distance, delay, radius = head.match(clusters, number)
        results.append(verdict(f"{feature}: mm from the source", 1e3 * distance, 1e3 * radius))
        results.append(verdict(f"{feature}: ms from the latency", 1e3 * delay, 20))
        if figures:
            drawn = xt.plot.brain_clusters(
                clusters, subject="fsaverage5", subjects_dir=head.surfaces
            )
            drawn.savefig(figures / f"{feature}.png")
    with TemporaryDirectory() as folder:
        head.write_template(Path(folder))
        for feature in ("word", "envelope"):
            sides = xt.brain.lateralisation_test(
                xt.trf.smooth_kernel(xt.trf.normalise_kernel(full)).sel(feature=feature),
                head.inverse,
                subjects_dir=folder,
                template="mirrored",
                spacing="ico3",
                mask=test.p_value.sel(feature=feature) <= 0.05,
                **options,
            )
            left, right = (
                int(((sides.p_value <= 0.05) & (s * sides.t > 0)).sum()) for s in (1, -1)
            )
            found = f"{left} points favour the left and {right} the right"
            if feature == "word":
                results.append(left > 0 == right)
                report("word: lateralisation", found, "Only the left", results[-1])
            else:
                report(f"{feature}: lateralisation", found)
    for feature in ("idle", "word"):
        swapped = fit(subjects, xt.sound.swap_halves(stimulus, features=feature))
        gain = float(
            xt.trf.predictor_test(full, swapped, adjacency=adjacency, **options).p_value.min()
        )
        kernel = float(test.p_value.sel(feature=feature).min())
        results.append(min(gain, kernel) > 0.05 if feature == "idle" else max(gain, kernel) <= 0.05)
        found = f"{gain:.3f} against the swapped model, {kernel:.3f} of the kernel"
        target = "Above 0.05" if feature == "idle" else "At most 0.05"
        report(f"{feature}: least p", found, target, results[-1])
    return all(results)


if __name__ == "__main__":
    sys.exit(not main(*map(Path, sys.argv[1:])))
