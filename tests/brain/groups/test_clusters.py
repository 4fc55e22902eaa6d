from itertools import combinations

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.brain.groups.blobs import blob, bump, grid, line, two_blobs
from tests.brain.groups.planted import toy
from xtimescale.brain import cluster_sources, merge_clusters, peak_table


def slow_clusters(values, x, limit, min_gain):
    """Merge the cheapest linked pair until one cluster is left, then split from the root."""

    def error(rows):
        return np.sum((values[list(rows)] - values[list(rows)].mean(axis=0)) ** 2)

    levels = [{frozenset([row]) for row in range(len(values))}]
    while len(levels[-1]) > 1:
        linked = [
            (a, b)
            for a, b in combinations(levels[-1], 2)
            if any(abs(x[i] - x[j]) <= limit for i in a for j in b)
        ]
        a, b = min(linked, key=lambda p: error(p[0] | p[1]) - error(p[0]) - error(p[1]))
        levels.append(levels[-1] - {a, b} | {a | b})
    errors = [sum(map(error, level)) for level in levels]
    at = len(levels) - 1
    while at and errors[at] - errors[at - 1] >= min_gain * np.sum(values**2):
        at -= 1
    return levels[at]


def partition(clusters):
    return {frozenset(np.flatnonzero(clusters.label == k)) for k in clusters.cluster}


@pytest.mark.parametrize("min_gain", [0.001, 0.01, 0.015, 0.05])
@pytest.mark.parametrize("seed", range(3))
def test_equals_the_slow_version(seed, min_gain):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(20, 3)) @ [bump(0.05), bump(0.15), bump(0.3)]
    x = np.cumsum(rng.uniform(0.002, 0.008, 20))
    found = cluster_sources(line(values, x), min_gain=min_gain)
    assert partition(found) == slow_clusters(np.abs(values), x, 0.01, min_gain)
    rows = np.abs(values[found.label == 1])
    norms = np.linalg.norm(rows, axis=1)
    np.testing.assert_allclose(found.time_course[0], np.average(rows, axis=0, weights=norms))
    np.testing.assert_allclose(found.weight[0, found.label == 1], norms / norms.max())
    assert found.share[0] == pytest.approx(np.sum(rows**2) / np.sum(values**2))


def test_the_gain_is_a_share_of_the_uncentred_sum_of_squares():
    # Splitting amplitudes 1 and 2 gains 0.5 of 1 + 4.
    response = line([bump(0.1), 2 * bump(0.1)])
    assert cluster_sources(response, min_gain=0.099).sizes["cluster"] == 2
    joined = cluster_sources(response, min_gain=0.101)
    assert joined.remaining_gain.values == pytest.approx([0.1])


def test_a_large_split_behind_a_small_one_is_reported():
    found = cluster_sources(line(np.outer([1] * 30 + [4] + [0.9] * 30, bump(0.1))))
    assert found.sizes["cluster"] == 1
    assert found.remaining_gain.item() > 0.1


def test_identical_sources_join_only_through_links():
    same = [bump(0.1)] * 4
    assert cluster_sources(line(same, [0, 0.01, 0.02, 0.03])).label.values.tolist() == [1] * 4
    assert cluster_sources(line(same, [0, 0.01, 0.0201, 0.03])).label.values.tolist() == [
        1,
        1,
        2,
        2,
    ]
    # A source without a response is no bridge.
    gap = line(np.outer([1, 0, 1], bump(0.1)))
    assert cluster_sources(gap).label.values.tolist() == [1, 0, 2]


def test_finds_two_blobs_and_flags_their_halos():
    found = cluster_sources(two_blobs()[2])
    table = peak_table(found)
    kept = table[~table.halo]
    assert kept[["source", "lag"]].values.tolist() == [["lh.68", 0.05], ["lh.152", 0.2]]
    assert table.halo.any()
    for number, centre in zip(found.cluster.values, found.halo_of.values, strict=True):
        if centre:
            assert found.peak_lag.sel(cluster=centre) == found.peak_lag.sel(cluster=number)
            assert found.similar_to.sel(cluster=number) > 0
    assert found.time_course.attrs["units"] == "A m"


def ringed(ring_course, ring_level=0.3):
    """A disc, and a ring around it that falls off outwards."""
    profile = blob(8, 8, width=0.015)
    level = np.where(profile > 0.2, ring_level * (1 + 0.1 * profile), 0)
    disc = np.outer(1 + 0.01 * profile, bump(0.1))
    return np.where(profile[:, None] > 0.7, disc, np.outer(level, ring_course))


def test_a_faint_ring_is_a_halo():
    found = cluster_sources(grid(ringed(bump(0.1))))
    assert (found.halo_of.values.tolist(), found.similar_to.values.tolist()) == ([0, 1], [2, 1])


def test_a_ring_with_a_peak_of_its_own_is_not():
    found = cluster_sources(grid(ringed(bump(0.1) + 0.35 * bump(0.3))))
    assert (found.halo_of.values.tolist(), found.similar_to.values.tolist()) == ([0, 0], [2, 1])


def test_a_ring_that_is_hardly_fainter_is_not():
    found = cluster_sources(grid(ringed(bump(0.1), 0.8)), min_gain=0.001)
    assert found.halo.values.tolist() == [False, False]


def test_a_strong_ring_that_holds_another_centre_is_merged_and_no_halo():
    values = ringed(bump(0.1), 0.62)
    assert cluster_sources(grid(values), min_gain=0.005).halo.values.tolist() == [False, True]
    values[8 * 16 + 12] *= 1.03
    found = cluster_sources(grid(values), min_gain=0.005)
    assert (found.halo_of.values.tolist(), found.similar_to.values.tolist()) == ([0, 0], [2, 1])
    assert merge_clusters(found).n_merged.values.tolist() == [2]


def test_a_weak_side_lobe_is_a_halo():
    found = cluster_sources(line(np.outer([1, 0, 1, 0, 1, 0, 0.2], bump(0.1))))
    assert found.weak.values.tolist() == found.halo.values.tolist() == [False, False, False, True]


@pytest.mark.parametrize("size", [0.3, 0.9])
@pytest.mark.parametrize(
    ("latency", "x", "side"), [(0.06, 0.012, "lh"), (0.04, 0.06, "lh"), (0.04, 0.012, "rh")]
)
def test_a_response_20_ms_later_or_far_away_or_on_the_other_side_stays(latency, x, side, size):
    """The paper's responses at 40 and 60 ms are neighbours, and each is on both sides."""
    response = line([bump(0.04), size * bump(latency)], [0, x])
    found = cluster_sources(response.assign_coords(hemisphere=("source", ["lh", side])))
    assert merge_clusters(found).peak_lag.values.tolist() == [0.04, latency]


def pieces():
    """Two parts of a response with a gap between them, a side lobe, and a later response."""
    early = np.outer([1, 0.9, 0, 0.8, 0.7, 0, 0.2], bump(0.1))
    early[3:5] += 0.1 * bump(0.13)
    return line([*early, 0.6 * bump(0.3)], 0.008)


def test_a_merged_cluster_is_what_its_sources_give_together(tmp_path):
    xt.save(cluster_sources(pieces(), min_gain=0.005), tmp_path / "clusters.zarr")
    merged = merge_clusters(xt.open(tmp_path / "clusters.zarr"))
    assert merged.label.values.tolist() == [1, 1, 0, 1, 1, 0, 0, 3]
    assert merged.n_merged.values.tolist() == [2, 1]
    rows = pieces().values[[0, 1, 3, 4]]
    norms = np.linalg.norm(rows, axis=1)
    np.testing.assert_allclose(merged.time_course[0], np.average(rows, axis=0, weights=norms))
    np.testing.assert_allclose(merged.weight[0, merged.label == 1], norms / norms.max())
    assert merged.share[0] == pytest.approx(np.sum(rows**2) / np.sum(pieces().values ** 2))
    xr.testing.assert_equal(merged.x, pieces().x)
    assert merged.lag.units == "s"
    merged.to_netcdf(tmp_path / "merged.nc")


def test_the_user_can_overrule_halos_and_merges():
    found = cluster_sources(pieces(), min_gain=0.005)
    assert merge_clusters(found, merge=[]).cluster.values.tolist() == [1, 2, 3]
    assert merge_clusters(found, max_gap=0.01).cluster.values.tolist() == [1, 2, 3]
    kept = merge_clusters(found.assign(halo=found.cluster == 2), merge=[[4, 3]])
    assert kept.label.values.tolist() == [1, 1, 0, 0, 0, 0, 3, 3]
    assert merge_clusters(found.sel(cluster=3)).n_sources.values.tolist() == [1]
    assert merge_clusters(cluster_sources(0 * pieces())).sizes["cluster"] == 0
    for merge, message in {
        ((1, 4),): "no halos",
        (1, 2): "lists",
        ((1, 2), (2, 3)): "twice",
    }.items():
        with pytest.raises(xt.InputError, match=message):
            merge_clusters(found, merge=merge)


def test_small_delays_do_not_chain():
    values = [size * bump(0.1 + 0.01 * step) for step, size in enumerate([1, 0.95, 0.9, 0.85])]
    found = cluster_sources(line(values, 0.009), min_gain=1e-6)
    assert merge_clusters(found).label.values.tolist() == [1, 1, 3, 3]


@pytest.mark.slow
def test_few_clusters_are_left_of_sources_that_an_inverse_has_spread():
    head, counts = toy(), []
    for seed in (100, 101):
        test, *truth = head.planted(seed)
        found = cluster_sources(test)
        merged = merge_clusters(found)
        assert head.recovered(merged, *truth) == head.recovered(found, *truth) >= 3
        counts.append([len(found.cluster), len(merged.cluster)])
    before, after = np.sum(counts, axis=0)
    assert before > 40
    assert after <= 18


def test_warns_of_sources_too_far_apart():
    with pytest.warns(xt.DataWarning, match="5 pieces"):
        cluster_sources(line([bump(0.1)] * 5, 0.012))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: r.drop_vars("z"), {}, "no 'z'"),
        (lambda r: r.assign_coords(x=r.x * 1000), {}, "metres are needed"),
        (lambda r: r.assign_coords(x=r.x.where(r.vertex != 3)), {}, "'lh.3'"),
        (lambda r: r, {"max_distance": 10}, "millimetres"),
        (lambda r: r, {"min_gain": 1}, "give 0.01"),
        (lambda r: r.expand_dims(feature=2), {}, "'feature' besides"),
        (lambda r: r.where(r.vertex != 3, np.inf), {}, "infinite"),
        (lambda r: r.assign_coords(label=r.vertex), {}, "rename"),
        (lambda r: xr.Dataset({"kernel": r}), {}, "kernel_test"),
    ],
)
def test_refuses(change, options, message):
    with pytest.raises(xt.InputError, match=message):
        cluster_sources(change(two_blobs()[2]), **options)
