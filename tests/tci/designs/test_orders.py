from itertools import pairwise, permutations

import numpy as np
import pytest

from xtimescale.tci.designs import orders
from xtimescale.tci.designs.orders import draw_orders

pytestmark = pytest.mark.slow


def one_source(size):
    return np.arange(size) > 0


def joins_of(rows):
    return [join for row in rows for join in pairwise(["silence", *row])]


def assert_valid(drawn, size, n_orders):
    assert np.array_equal(np.sort(drawn), np.tile(np.arange(size), (n_orders, 1)))
    assert len(set(joins_of(drawn.tolist()))) == size * n_orders


def natural_joins(drawn):
    return np.count_nonzero(np.diff(drawn) == 1)


@pytest.mark.parametrize(
    ("size", "n_orders"), [(1, 1), (4, 3), (5, 3), (7, 6), (10, 2), (12, 11), (13, 12), (640, 8)]
)
def test_predecessors_differ_between_orders_and_from_the_source(size, n_orders):
    drawn = draw_orders(one_source(size), n_orders, np.random.default_rng(0))
    assert_valid(drawn, size, n_orders)
    assert natural_joins(drawn) == 0


@pytest.mark.parametrize(("size", "n_orders"), [(2, 2), (3, 2), (4, 4), (5, 4), (7, 7), (9, 9)])
def test_natural_joins_are_allowed_where_they_cannot_be_avoided(size, n_orders):
    drawn = draw_orders(one_source(size), n_orders, np.random.default_rng(0))
    assert_valid(drawn, size, n_orders)


@pytest.mark.parametrize(("size", "n_orders"), [(1, 2), (2, 3), (3, 3), (5, 5), (10, 11)])
def test_impossible_requests_are_refused(size, n_orders):
    with pytest.raises(ValueError, match=f"allow at most {n_orders - 1} order"):
        draw_orders(one_source(size), n_orders, np.random.default_rng(0))


@pytest.mark.parametrize("size", [3, 5])
def test_the_bound_for_three_and_five_segments_is_tight(size):
    def most(options):
        return max(
            (
                1 + most([other for other in options[at + 1 :] if not other & joins])
                for at, joins in enumerate(options)
            ),
            default=0,
        )

    possible = most([set(joins_of([order])) for order in permutations(range(size))])
    assert len(draw_orders(one_source(size), possible, np.random.default_rng(0))) == possible
    with pytest.raises(ValueError, match="at most"):
        draw_orders(one_source(size), possible + 1, np.random.default_rng(0))


def test_an_odd_number_of_segments_needs_no_search_for_one_order_fewer(monkeypatch):
    monkeypatch.setattr(orders, "_RESTARTS", 0)
    monkeypatch.setattr(orders, "_SEARCH_STEPS", 0)
    assert_valid(draw_orders(one_source(33), 32, np.random.default_rng(0)), 33, 32)
    with pytest.raises(ValueError, match="Found only 32 orders"):
        draw_orders(one_source(33), 33, np.random.default_rng(0))


def test_every_segment_can_land_anywhere():
    rng = np.random.default_rng(0)
    drawn = np.array([draw_orders(np.zeros(6, bool), 2, rng)[1] for _ in range(600)])
    counts = (drawn[:, :, None] == np.arange(6)).sum(axis=0)
    assert 60 < counts.min() <= counts.max() < 140
