"""A small version of benchmarks/source_group.py, on the sources around the auditory cortices."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xtimescale as xt
from tests.source_group import TRUTH, Head, fit, speech

pytestmark = pytest.mark.slow


def test_a_simulated_group(shared, tmp_path):
    head, stimulus = Head(shared("data/source-space")), speech(40)
    near = np.flatnonzero(cdist(head.places, head.places[head.active]).min(axis=1) < 0.025)
    subjects = [head.currents(stimulus, seed, 1e-8).isel(source=near) for seed in range(8)]
    full = fit(subjects, stimulus, error="l2", folds=4)
    adjacency = {"source": xt.brain.source_adjacency(full, head.inverse)}
    test = xt.trf.kernel_test(full, adjacency=adjacency)
    for number, (feature, _, _) in enumerate(TRUTH):
        clusters = xt.brain.cluster_sources(test.sel(feature=feature), max_distance=0.02)
        distance, delay, radius = head.match(clusters, number)
        assert distance <= radius
        assert delay <= 0.02
    for feature in ("word", "idle"):
        swapped = fit(
            subjects, xt.sound.swap_halves(stimulus, features=feature), error="l2", folds=4
        )
        gain = xt.trf.predictor_test(full, swapped, adjacency=adjacency)
        assert (gain.p_value.min() <= 0.05) == (feature == "word")
    head.write_template(tmp_path)
    sides = xt.brain.lateralisation_test(
        xt.trf.smooth_kernel(xt.trf.normalise_kernel(full)).sel(feature="word"),
        head.inverse,
        subjects_dir=tmp_path,
        template="mirrored",
        spacing="ico3",
        mask=test.p_value.sel(feature="word") <= 0.05,
    )
    significant = sides.t.values[sides.p_value <= 0.05]
    assert significant.size
    assert (significant > 0).all()
