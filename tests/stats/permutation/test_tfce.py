import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.stats.permutation import oracle
from xtimescale.stats import tfce, tfce_test


def test_by_hand():
    # The pair is alone from 1 up to 2, and its higher point from 2 up to 3.
    low = np.sqrt(3) / 3
    expected = [low, low + np.sqrt(2) * 7 / 3 + 19 / 3, low + np.sqrt(2) * 7 / 3, -8 / 3, 0]
    np.testing.assert_allclose(tfce(xr.DataArray([1, 3, 2, -2, 0], dims="lag")), expected)


def test_a_plateau_of_four_at_two():
    data = np.array([[1, 3, 3, 3, 3, 1], [-1, 1, 1, 1, 1, -1]])
    result = tfce_test(xr.DataArray(data, dims=("subject", "lag")))
    np.testing.assert_allclose(result.t, [0, 2, 2, 2, 2, 0])
    np.testing.assert_allclose(result.tfce, [0, *[16 / 3] * 4, 0])


@given(
    shape=st.tuples(st.integers(2, 4), st.integers(2, 6), st.integers(2, 3)),
    powers=st.sampled_from([(0.5, 2), (1, 1.5), (0, 0)]),
    tail=st.sampled_from(["two", "greater", "less"]),
    decimals=st.sampled_from([0, 9]),
    seed=st.integers(0, 99),
)
def test_equals_labelling_at_every_threshold(shape, powers, tail, decimals, seed):
    rng = np.random.default_rng(seed)
    t = (2 * rng.normal(size=shape)).round(decimals)
    t[0, 1, 1] = np.nan
    links = sparse.random_array((shape[1],) * 2, density=0.3, rng=rng) > 0
    graph = oracle.product(oracle.chain(shape[0]), links + links.T, oracle.chain(shape[2]))
    ours = tfce(
        xr.DataArray(t, dims=("frequency", "source", "lag")),
        adjacency={"source": links},
        tail=tail,
        extent_power=powers[0],
        height_power=powers[1],
    )
    expected = oracle.exact_tfce(t, graph, *powers, tail) + 0 * t
    np.testing.assert_allclose(ours, expected, atol=1e-12)


def test_is_the_limit_of_small_steps():
    t = np.random.default_rng(0).normal(size=(5, 6))
    ours, graph = tfce(xr.DataArray(t)).values, oracle.product(oracle.chain(5), oracle.chain(6))
    coarse, fine = (np.abs(oracle.stepped_tfce(t, graph, s) - ours).max() for s in (0.1, 0.002))
    assert fine < coarse / 20
    assert fine < 0.002 * np.abs(ours).max()


def test_equals_the_tfce_package():
    peer = pytest.importorskip("tfce", reason="the tfce package is in the extra 'peers'")
    t = np.random.default_rng(0).normal(size=(40, 50)).astype(np.float32)
    graph = sparse.csr_matrix(oracle.product(oracle.chain(40), oracle.chain(50)))
    expected = peer.tfce(t.ravel(), adjacency=graph)
    np.testing.assert_allclose(tfce(xr.DataArray(t)).values.ravel(), expected, rtol=1e-5, atol=1e-7)


def test_neighbours_follow_labels(no_compute):
    rng = np.random.default_rng(0)
    names = list("abcde")
    t = xr.DataArray(rng.normal(size=(5, 8)) + 1, {"electrode": names, "lag": np.arange(8) / 10})
    links = xr.DataArray(oracle.chain(5).toarray(), {"one": names, "other": names})
    shuffled = t[rng.permutation(5), rng.permutation(8)].T.chunk(lag=3)
    with no_compute():
        lazy = tfce(shuffled, adjacency={"electrode": links})
    expected = tfce(t, adjacency={"electrode": oracle.chain(5)})
    xr.testing.assert_allclose(lazy.compute().T.sortby(["electrode", "lag"]), expected)
    apart = tfce(t, adjacency={"electrode": None})
    np.testing.assert_allclose(apart[2], tfce(t[2]))
