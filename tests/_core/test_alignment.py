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
    assert ordered(first, second) == ordered(first, second, strict=True) == [1, 2, 3]
    with pytest.raises(xt.InputError, match="Only in b: 'd / high'"):
        in_one_order({"a": first, "b": second}, ["row"], by_all_coords=True)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ([0.0, 5.0, 10.0], [5.0, 10.0, 15.0]),
        ([0, 510, 1020], [0, 500, 1000]),
        (["0.edf", "1.edf", "2.edf"], ["0.wav", "1.wav", "2.wav"]),
        ([10, 14, 15], [10, 14, 14]),
        ([True, False, False], [False, True, False]),
        ([b"caf\xe9", b"a", b"b"], [b"caf\xe9", b"a", b"c"]),
    ],
)
def test_one_description_neither_moves_nor_refuses(ours, theirs):
    first, second = rows([1, 2, 3], about=ours), rows([1, 2, 3], about=theirs)
    assert ordered(first, second, strict=True) == [1, 2, 3]


@pytest.mark.parametrize(
    ("ours", "theirs"), [("abc", "bca"), ("abc", "bcd"), ([0.5, 2.0, 8.0], [8.0, 0.5, 2.0])]
)
def test_displaced_names_are_paired_by_position_with_a_warning(ours, theirs):
    """A control with mismatched trials must not be put back in order."""
    first, second = rows([1, 2, 3], sound=list(ours)), rows([1, 2, 3], sound=list(theirs))
    with pytest.warns(xt.DataWarning, match="by position, but its coordinate 'sound' differs"):
        assert ordered(first, second) == [1, 2, 3]


def test_levels_match_beside_a_coordinate_that_differs():
    first = rows([1, 2, 3], run=[1, 1, 2], cutoff=[0.5, 2.0, 0.5], onset=[10, 20, 30])
    with pytest.warns(xt.DataWarning, match="ordered by 'run', 'cutoff'"):
        assert ordered(first, first[::-1].assign_coords(onset=("row", [7, 8, 9]))) == [1, 2, 3]


def test_a_level_may_be_boolean_and_a_third_side_may_lack_the_levels():
    first = rows([1, 2, 3], name=["A", "A", "B"], attended=[True, False, True])
    sides = {"a": first, "b": first[::-1], "c": rows([4, 5, 6], x=[0.1, 0.2, 0.3])}
    found = in_one_order(sides, ["row"])
    assert [side.values.tolist() for side in found.values()] == [[1, 2, 3], [1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"subject": ["s"] * 3, "rank": [1, 2, 3]}, {"rank": [3, 1, 2]}),
        ({"run": [1, 1, 2], "sound": list("aba")}, {"run": [2, 2, 3]}),
        ({"shaft": list("AAB"), "contact": [1, 2, 1], "count": [0, 1, 2]}, {"shaft": list("BAA")}),
    ],
)
def test_what_may_only_describe_is_left_in_place_with_a_warning(ours, theirs):
    with pytest.warns(
        xt.DataWarning, match=f"by position, but its coordinate '{next(iter(theirs))}'"
    ):
        assert ordered(rows([1, 2, 3], **ours), rows([1, 2, 3], **ours | theirs)) == [1, 2, 3]


def test_levels_in_place_outweigh_a_description_that_moved():
    first = rows([1, 2, 3], run=[1, 1, 2], name=["A", "B", "A"], group=[0, 1, 1], rank=[0, 1, 2])
    second = first.assign_coords(group=("row", [1, 1, 0]), rank=("row", [2, 1, 0]))
    assert ordered(first, second) == [1, 2, 3]


@pytest.mark.parametrize("subjects", [["s1", "s1", "s1"], ["s1", "s1", "s2"], ["s1", "s2", "s3"]])
def test_beside_subject_a_level_need_not_repeat(subjects):
    first = rows([1, 2, 3], subject=subjects, channel=["A", "B", "C"])
    assert ordered(first, first[::-1].chunk()) == [1, 2, 3]


@pytest.mark.parametrize("change", [{"subject": ["s2"] * 3}, {"electrode": ["D", "B", "A"]}])
def test_subject_and_electrode_decide_alone(change):
    coords = {"subject": ["s1"] * 3, "electrode": ["A", "B", "C"], "number": [0, 1, 2]}
    with pytest.raises(xt.InputError, match=r"Only in the first: .*'s1 / C'"):
        ordered(rows([1, 2, 3], **coords), rows([1, 2, 3], **coords | change))


def test_one_subjects_rows_are_not_paired_with_anothers_in_silence():
    first = rows([1, 2, 3], subject=["s1", "s1", "s2"])
    assert ordered(first, first) == [1, 2, 3]
    with pytest.warns(xt.DataWarning, match="'subject' differs"):
        ordered(first, first[::-1])


def test_any_coordinate_may_tell_repeated_labels_of_one_recording_apart():
    first = rows([1, 2, 3], row=["a", "b", "a"], patient=["p", "p", "q"])
    found = in_one_order({"a": first, "b": first[::-1]}, ["row"], strict=True, by_all_coords=True)
    assert found["b"].values.tolist() == [1, 2, 3]


def test_dates_match_at_any_resolution():
    days = np.arange(3).astype("datetime64[D]")
    first, second = (rows([1, 2, 3], row=days.astype(f"M8[{unit}]")) for unit in ("ns", "s"))
    assert ordered(first, second[::-1]) == [1, 2, 3]


def test_a_lazy_description_that_both_share_is_not_computed():
    def refuse(block):
        raise AssertionError("computed")

    peak = rows([1.0, 2, 3]).chunk().data.map_blocks(refuse, meta=np.empty(0))
    first = rows([1, 2, 3], peak=peak)
    assert ordered(first, first.copy()) == [1, 2, 3]


def test_labels_that_repeat_alike_match_by_position_unless_strict():
    first = rows([1, 2, 3], row=["a", "a", "b"])
    assert ordered(first, first) == ordered(rows([4, 5, 6]), first, strict=True) == [1, 2, 3]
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
    with pytest.warns(xt.DataWarning, match=r"Bare has no labels.*in the order of first"):
        in_one_order(sides, ["row"], strict=True)
    with pytest.raises(xt.InputError, match="Bare has no labels"):
        in_one_order(sides, ["row"], strict=True, by_all_coords=True)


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
