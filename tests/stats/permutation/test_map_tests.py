import itertools
import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xtimescale as xt
from tests.stats.permutation import oracle
from xtimescale.stats import cluster_table, cluster_test, max_t_test, tfce_test

TESTS = [tfce_test, cluster_test, max_t_test]


def group(n=12, shape=(6, 20), effect=2.5, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, *shape))
    values[:, :2, 1:5] += effect
    values[:, -2:, 12:15] -= effect
    coords = {"subject": [f"s{i}" for i in range(n)], "source": np.arange(shape[0]) * 10}
    return xr.DataArray(values, {**coords, "lag": np.arange(shape[1]) / 100})


def scored(test, t, tail):
    graph = oracle.product(*map(oracle.chain, t.shape))
    if test is tfce_test:
        return np.abs(oracle.exact_tfce(t, graph, tail=tail))
    if test is cluster_test:
        return np.abs(oracle.mass(t, graph, 1.0, tail))
    return np.maximum(0, np.max([sign * t for sign in oracle.signs(tail)], axis=0))


def assert_enumerated(result, maps, test, tail):
    """The first of `maps` is the observed one."""
    scores = np.array([scored(test, t, tail) for t in maps])
    expected = (scores.max(axis=(1, 2))[:, None, None] >= scores[0] - 1e-9).mean(axis=0)
    np.testing.assert_allclose(result.t, maps[0])
    np.testing.assert_allclose(result.p_value, expected)
    assert json.loads(result.parameters)["exact"]


def options_for(test, tail):
    return {"tail": tail, **({"threshold": 1.0} if test is cluster_test else {})}


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("tail", ["two", "greater", "less"])
def test_one_sample_equals_full_enumeration(test, tail):
    data = group(5, (2, 3), effect=1)
    data[0, 1, 1] = np.nan
    flipped = [
        data.values * np.reshape(s, (-1, 1, 1)) for s in itertools.product((1, -1), repeat=5)
    ]
    maps = [stats.ttest_1samp(x, 0, nan_policy="omit").statistic for x in flipped]
    result = test(data, **options_for(test, tail))
    assert_enumerated(result, maps, test, tail)
    assert result.df.values.tolist() == [[4, 4, 4], [4, 3, 4]]


@pytest.mark.parametrize(
    ("test", "tail", "sizes", "welch", "gap"),
    [
        (tfce_test, "two", (3, 3), False, False),
        (tfce_test, "greater", (3, 3), True, True),
        (cluster_test, "two", (3, 4), True, False),
        (max_t_test, "less", (4, 3), False, True),
    ],
)
def test_two_groups_equal_full_enumeration(test, tail, sizes, welch, gap):
    data, k = group(sum(sizes), (2, 3), effect=0) + 1e3, sizes[0]
    data[:k] += 1.5 * (-1 if tail == "less" else 1)
    if gap:
        data[0, 1, 1] = np.nan
    fits = [
        stats.ttest_ind(
            data.values[list(members)],
            np.delete(data.values, members, axis=0),
            equal_var=not welch,
            nan_policy="omit",
        )
        for members in itertools.combinations(range(len(data)), k)
    ]
    result = test(data[:k], data[k:], paired=False, welch=welch, **options_for(test, tail))
    assert_enumerated(result, [fit.statistic for fit in fits], test, tail)
    np.testing.assert_allclose(result.df, fits[0].df)


def test_pairs_are_matched_by_label():
    first, second = group(), group(seed=1, effect=0)
    result = tfce_test(first[::-1], second[:, ::-1].T, paired=True, n_permutations=50)
    xr.testing.assert_allclose(result, tfce_test(first - second, n_permutations=50))


def test_cluster_mass_equals_mne():
    from mne.stats import permutation_cluster_1samp_test

    data = group(8)
    _, clusters, p, _ = permutation_cluster_1samp_test(
        data.values, out_type="mask", verbose="error"
    )
    result = cluster_test(data)
    for mask, expected in zip(clusters, p, strict=True):
        np.testing.assert_allclose(result.p_value.values[mask], expected, atol=1 / 127)
    assert (result.mass != 0).sum() == np.sum(clusters)


@pytest.mark.parametrize("test", TESTS)
def test_negating_keeps_the_p_values(test):
    result, negated = (test(sign * group(), n_permutations=99) for sign in (1, -1))
    xr.testing.assert_equal(result.p_value, negated.p_value)
    for name in {"t", "tfce", "mass"} & set(result):
        xr.testing.assert_equal(result[name], -negated[name])


@pytest.mark.parametrize("test", TESTS)
def test_unusable_points_do_not_spread(test):
    data = group()
    wider = data.reindex(lag=np.arange(24) / 100)
    wider[..., 20], wider[0, :, 22], wider[..., 23], wider[0, :, 23] = 0.1, 1, data[..., 0], np.inf
    result = test(wider, n_permutations=99)
    xr.testing.assert_allclose(result.isel(lag=slice(20)), test(data, n_permutations=99))
    flags = [xt.Status.FLAT, xt.Status.NO_DATA, xt.Status.TOO_FEW_VALUES, xt.Status.INFINITE]
    assert result.status[0, 20:].values.tolist() == flags
    assert result.p_value[:, 20:].isnull().all()


def test_scale_and_seed():
    data = group()
    result = tfce_test(data, n_permutations=99)
    volts = tfce_test((data * 1e-13).astype(np.float32), n_permutations=99)
    xr.testing.assert_equal(volts.p_value, result.p_value)
    assert not tfce_test(data, n_permutations=99, seed=1).null_maximum.equals(result.null_maximum)


def test_chunked_equals_eager_on_workers(no_compute, client):
    data = group()
    with no_compute():
        lazy, many = (tfce_test(data.chunk(subject=5, lag=7), n_permutations=n) for n in (99, 2000))
    assert len(lazy.t.data.dask) == len(many.t.data.dask)
    xr.testing.assert_identical(lazy.compute(), tfce_test(data, n_permutations=99))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_table_of_a_stored_result(tmp_path):
    data = group().assign_coords(region=("source", list("aabbcc")))
    cluster_test(data, n_permutations=199, threshold=3.5).to_zarr(tmp_path / "test.zarr")
    result = xr.open_zarr(tmp_path / "test.zarr")
    table = cluster_table(result)
    assert table[["n_points", "lag_start", "lag_stop"]].values.tolist() == [
        [8, 0.01, 0.04],
        [6, 0.12, 0.14],
    ]
    assert table.peak_region.tolist() == ["a", "c"]
    peak = result.sel(source=table.peak_source[2], lag=table.peak_lag[2]).compute()
    assert table.peak_t[2] == peak.t == result.t.values.min()
    assert table.sum_t[2] == pytest.approx(peak.mass.item())
    assert cluster_table(tfce_test(group(effect=0), n_permutations=99)).empty


def test_one_point_and_many_subjects():
    values = xr.DataArray(np.random.default_rng(0).normal(size=80) + 0.2, dims="subject")
    result = max_t_test(values)
    assert result.p_value == pytest.approx(stats.ttest_1samp(values, 0).pvalue, abs=0.01)
    assert len(cluster_table(max_t_test(values + 1, n_permutations=99))) == 1


def test_named_channels_need_an_adjacency():
    with pytest.warns(xt.DataWarning, match="'source' has names"):
        tfce_test(group().assign_coords(source=list("abcdef")), n_permutations=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "patient"}, "no dim 'patient'"),
        ({"other": group()}, "paired=True"),
        ({"other": group(11), "paired": True}, "Only in the data: 's11'"),
        ({"other": group()[..., 1:], "paired": False}, "lag labels do not match"),
        ({"other": group()[..., 0], "paired": False}, "need the same"),
        ({"other": group(1), "paired": False}, "two or more"),
        ({"welch": True}, "for two groups"),
        ({"adjacency": oracle.chain(6)}, "which dim"),
        ({"adjacency": {"source": oracle.chain(5)}}, r"shape \(5, 5\)"),
        ({"adjacency": {"vertex": None}}, "names 'vertex'"),
        ({"adjacency": {"source": 1.5 - 1.5 * np.eye(6)}}, "distances"),
        ({"tail": 1}, "'greater'"),
        ({"n_permutations": 10**9}, "limit"),
        ({"alpha": 5}, "such as 0.05"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(xt.InputError, match=message):
        tfce_test(group(), **options)


@pytest.mark.parametrize("form", ["rows", "columns", "table"])
def test_an_adjacency_with_any_labels_is_matched_by_them(form):
    data, order = group(), [3, 0, 5, 1, 4, 2]
    links, labels = np.eye(6, k=1)[np.ix_(order, order)], data.source.values[order]
    matrix = xr.DataArray(links, {"rows": labels, "columns": labels})
    matrix = matrix.to_pandas() if form == "table" else matrix.drop_vars(form)
    result = tfce_test(data, adjacency={"source": matrix}, n_permutations=9)
    xr.testing.assert_allclose(result, tfce_test(data, n_permutations=9))


def test_distances_are_refused_though_two_sites_coincide():
    places = np.array([0, 0, 2.5, 4, 7, 9])
    with pytest.raises(xt.InputError, match="distances"):
        tfce_test(group(), adjacency={"source": abs(places - places[:, None])}, n_permutations=9)


def test_whole_frequencies_are_neighbours_by_value():
    data = group().rename(lag="frequency").assign_coords(frequency=np.arange(4, 24))
    shuffled = data.isel(frequency=np.random.default_rng(0).permutation(20))
    result = cluster_test(shuffled, n_permutations=199, threshold=3.5).sortby("frequency")
    xr.testing.assert_allclose(result, cluster_test(data, n_permutations=199, threshold=3.5))
    assert cluster_table(result).loc[1, ["frequency_start", "frequency_stop"]].tolist() == [5, 8]
