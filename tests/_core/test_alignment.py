"""The rule itself. tests/contract/test_pairs.py holds each function to it."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale._core.alignment import in_one_order, ordered_like, same_times

NAMES = ("the second", "the first")


def rows(values, **coords):
    return xr.DataArray(values, {key: ("row", own) for key, own in coords.items()}, "row")


def ordered(first, second, **options):
    return ordered_like(second, first, NAMES, **options).values.tolist()


def test_coordinates_that_only_describe_each_side_leave_the_positions():
    first = rows([1, 2, 3], sound=["a", "b", "c"], tone=["low", "low", "high"])
    second = rows([1, 2, 3], sound=["d", "e", "f"], tone=["high", "low", "low"])
    assert ordered(first, second) == [1, 2, 3]
    with pytest.raises(xt.InputError, match="Only in the second: 'd / high'"):
        ordered(first, second, strict=True)


def test_levels_match_beside_a_coordinate_that_differs():
    first = rows([1, 2, 3], run=[1, 1, 2], cutoff=[0.5, 2.0, 0.5], onset=[10, 20, 30])
    assert ordered(first, first[::-1].assign_coords(onset=("row", [7, 8, 9]))) == [1, 2, 3]


def test_one_subjects_rows_are_not_paired_with_anothers():
    first = rows([1, 2, 3], subject=["s1", "s1", "s2"])
    assert ordered(first, first) == [1, 2, 3]
    with pytest.raises(xt.InputError, match="'s1' occur more than once"):
        ordered(first, first[::-1])


def test_labels_that_repeat_alike_match_by_position_unless_strict():
    first = rows([1, 2, 3], row=["a", "a", "b"])
    assert ordered(first, first) == [1, 2, 3]
    with pytest.raises(xt.InputError, match="'a' occur more than once"):
        ordered(first, first, strict=True)


def test_float32_labels_match_and_close_ones_do_not():
    first = rows([1, 2, 3], row=np.geomspace(1, 7, 3))
    assert ordered(first, first.assign_coords(row=first.row.astype("f4"))[::-1]) == [1, 2, 3]
    with pytest.raises(xt.InputError, match="do not match"):
        ordered(first, first.assign_coords(row=first.row * 1.0001))


def test_the_first_side_with_labels_sets_the_order():
    labelled = rows([1, 2], row=["a", "b"])
    sides = {"bare": rows([5, 6]), "first": labelled[::-1], "last": labelled}
    found = {name: side.values.tolist() for name, side in in_one_order(sides, ["row"]).items()}
    assert found == {"bare": [5, 6], "first": [2, 1], "last": [2, 1]}
    with pytest.raises(xt.InputError, match="Bare has no labels"):
        in_one_order(sides, ["row"], strict=True)


@pytest.mark.parametrize(
    ("first", "last", "advice"),
    [(0.019, 0.019, None), (0, -0.019, None), (0.03, 0.03, "Cut both"), (0, 0.03, "one rate")],
)
def test_times_may_differ_by_a_fiftieth_of_a_sample(first, last, advice):
    ours = xr.Dataset(coords={"time": np.arange(1000) / 100})
    sides = {
        "a": ours,
        "b": ours.assign_coords(time=ours.time + np.linspace(first, last, 1000) / 100),
    }
    if advice is None:
        assert same_times(sides).rate == 100
    else:
        with pytest.raises(xt.InputError, match=advice):
            same_times(sides)
