"""Two labelled arguments are matched by label, and two time axes by rate and origin."""

import inspect
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.contract.case import as_dataset, assert_same
from tests.contract.pairs import PAIRS, WITHOUT_PAIR, electrode_table, parameters, random

LABELLED = (xr.DataArray, xr.Dataset, pd.DataFrame, pd.Series, xt.tci.Design)
LEVELS = ("subject", "channel", "session", "item")


def every(names, rows):
    return pytest.mark.parametrize(names, [parameters(*row) for row in rows])


def by_label(result):
    """The numbers of a result, in the order of their labels."""
    result = as_dataset(result).compute()
    for dim in result.dims:
        keys = [
            key for key in (*LEVELS, dim) if key in result.coords and result[key].dims == (dim,)
        ]
        if keys and dim not in ("time", "lag"):
            result = result.isel({dim: np.lexsort([result[key].values for key in keys[::-1]])})
    return result


def assert_same_numbers(actual, expected, **options):
    actual, expected = (by_label(item) for item in (actual, expected))
    assert_same(actual.drop_vars(actual.coords), expected.drop_vars(expected.coords), **options)


def reordered(item, dim, by=1):
    return item.isel({dim: np.roll(np.arange(item.sizes[dim]), by)})


# Order

SHARED = [(pair, dim) for pair in PAIRS for dim in pair.carried + pair.consumed]


@every(("pair", "dim"), SHARED)
def test_a_mismatch_would_show(pair, dim):
    """Otherwise the other contracts would pass on matching by position."""
    first, second = pair.arguments
    labels = {key: c.variable for key, c in second.coords.items() if c.dims == (dim,)}
    found, expected = pair.run(first, reordered(second, dim).assign_coords(labels)), pair.expected
    with pytest.raises(AssertionError):
        assert_same_numbers(found, expected, tolerance=1e-4)


@every(("pair", "dim"), SHARED)
def test_shuffled(pair, dim):
    first, second = pair.arguments
    assert_same(by_label(pair.run(first, reordered(second, dim))), by_label(pair.expected))


@every("pair", [(pair,) for pair in PAIRS])
def test_transposed(pair):
    first, second = pair.arguments
    assert_same(pair.run(first, second.transpose(*list(second.dims)[::-1])), pair.expected)


# Stacked dims


def levels(item, dim, first_subject=1):
    """Label a dim by two coordinates, of which neither is enough and whose values overlap."""
    names = LEVELS[:2] if dim == "electrode" and "subject" not in item.coords else LEVELS[2:]
    outer, inner = np.divmod(np.argsort(np.argsort(item[dim].values)), 2)
    values = np.where(outer == 0, first_subject, outer + 1), inner + 1
    return item.drop_vars(dim).assign_coords(
        {k: (dim, v.astype(str)) for k, v in zip(names, values, strict=True)}
    )


def stacked(item, dim, first_subject=1, step=1):
    flat = levels(item, dim, first_subject)
    names = [name for name in LEVELS if name in flat.coords and name not in item.coords]
    return flat.set_index({dim: names[::step]})


def cohort(item, dim, first_subject=1):
    item = levels(item, dim, first_subject)
    return item.drop_vars("channel").assign_coords({dim: [f"E{n}" for n in item.channel.values]})


LAYOUTS = {
    "stacked": (stacked, stacked),
    "second_as_levels": (stacked, levels),
    "first_as_levels": (levels, stacked),
    "both_as_levels": (levels, levels),
    "levels_swapped": (stacked, partial(stacked, step=-1)),
    "cohort": (cohort, cohort),
}
STACKED = [
    (pair, dim, layout)
    for pair, dim in SHARED
    for layout in LAYOUTS
    if pair.stackable
    and layout not in pair.exempt
    and (layout != "cohort" or (dim == "electrode" and "subject" not in pair.consumed))
]


@every(("pair", "dim", "layout"), STACKED)
def test_stacked_and_shuffled(pair, dim, layout):
    first, second = pair.arguments
    ours, theirs = LAYOUTS[layout]
    # Moving whole subjects leaves a cohort's own labels as they were.
    moved = reordered(theirs(second, dim), dim, by=2 if layout == "cohort" else 1)
    try:
        found = pair.run(ours(first, dim), moved)
    except xt.InputError as error:
        if dim in pair.consumed and dim in str(error):
            return
        raise
    expected = pair.run(ours(first, dim), theirs(second, dim)) if pair.seeded else pair.expected
    assert_same_numbers(found, expected)


@every(
    ("pair", "dim", "layout"),
    [
        row
        for row in STACKED
        if row[2] in ("stacked", "both_as_levels", "cohort") and not row[0].allows
    ],
)
def test_stacked_with_another_subject(pair, dim, layout):
    first, second = pair.arguments
    lay_out = LAYOUTS[layout][0]
    # Joined subjects each keep their own levels, so that nothing is lost.
    told = partial(pytest.raises, xt.InputError)
    if pair.function == "join_subjects":
        told = partial(pytest.warns, xt.DataWarning)
    with told(match=f"77|{dim}" if dim in pair.consumed else "77"):
        pair.run(lay_out(first, dim), lay_out(second, dim, first_subject=77))


# Labels that do not match

NEW = "lh.777"


def mismatched(item, dim, fault):
    """Return the item with a fault, and the labels of which an error must name one."""
    *others, last = labels = item[dim].values.tolist()
    wanted, named = {
        "duplicate": ([*labels, last], [last]),
        "dropped": (others, [last]),
        "renamed": ([*others, NEW], [last, "777"]),
        "extra": ([*labels, NEW], ["777"]),
    }[fault]
    item = item.isel({dim: np.minimum(np.arange(len(wanted)), len(others))})
    if "vertex" in item.coords and dim == "source" and NEW in wanted:
        item = item.assign_coords(vertex=(dim, [*item.vertex.values[:-1], 777]))
    return item.assign_coords({dim: wanted}), named


FAULTS = [
    (pair, dim, fault)
    for pair, dim in SHARED
    for fault in ("duplicate", "dropped", "renamed", "extra")
    if fault not in pair.exempt
]


@every(("pair", "dim", "fault"), [row for row in FAULTS if row[2] not in row[0].allows])
def test_a_label_that_does_not_match_is_named(pair, dim, fault):
    first, second = pair.arguments
    second, named = mismatched(second, dim, fault)
    with pytest.raises(xt.InputError, match="|".join(map(re.escape, named))):
        pair.run(first, second)


@every(("pair", "dim", "fault"), [row for row in FAULTS if row[2] in row[0].allows])
def test_a_documented_mismatch_is_joined_by_label(pair, dim, fault):
    first, second = pair.arguments
    second, _ = mismatched(second, dim, fault)
    expected = pair.run(*pair.allows[fault](first, second, dim))
    assert_same(by_label(pair.run(first, reordered(second, dim))), by_label(expected))


@pytest.mark.parametrize("fault", ["dropped", "renamed"])
def test_an_electrode_that_a_table_lacks_is_kept_with_a_warning(fault):
    depth = random("electrode")
    with pytest.warns(xt.DataWarning, match="E6"):
        found = electrode_table(random("electrode time"), mismatched(depth, "electrode", fault)[0])
    xr.testing.assert_allclose(found.depth, depth.where(depth.electrode != "E6"))


# Time axes

SPELLINGS = {
    "float32": lambda seconds: (seconds.astype(np.float32), {"units": "s"}),
    "ms": lambda seconds: (1000 * seconds, {"units": "ms"}),
    "timedelta": lambda seconds: (np.round(1e9 * seconds).astype("timedelta64[ns]"), {}),
}
OTHER_TIMES = {
    "shifted": lambda seconds: (seconds + 0.3 * (seconds[1] - seconds[0]), {}),
    "faster": lambda seconds: (seconds[0] + (seconds - seconds[0]) / 1.01, {}),
}
TIMED = [pair for pair in PAIRS if pair.axis]


def retimed(pair, change):
    first, second = pair.arguments
    return first, second.assign_coords({pair.axis: (pair.axis, *change(second[pair.axis].values))})


@every(
    ("pair", "spelling"),
    [(pair, name) for pair in TIMED for name in SPELLINGS if "spelling" not in pair.exempt],
)
def test_the_same_times_in_another_spelling(pair, spelling):
    assert_same_numbers(
        pair.run(*retimed(pair, SPELLINGS[spelling])), pair.expected, tolerance=1e-6
    )


@every(
    ("pair", "change"),
    [
        (pair, name)
        for pair in TIMED
        for name in OTHER_TIMES
        if name not in pair.free and not pair.nearest
    ],
)
def test_other_times_are_refused(pair, change):
    with pytest.raises(xt.InputError, match=f"{pair.axis}|rate|Hz|sample"):
        pair.run(*retimed(pair, OTHER_TIMES[change]))


@every("pair", [(pair,) for pair in TIMED if pair.nearest])
def test_the_nearest_samples_are_paired_with_a_warning(pair):
    with pytest.warns(xt.DataWarning, match="up to 0.003 s"):
        assert_same_numbers(pair.run(*retimed(pair, OTHER_TIMES["shifted"])), pair.expected)
    with pytest.raises(xt.InputError, match="Hz"):
        pair.run(*retimed(pair, OTHER_TIMES["faster"]))


# Membership


def count_labelled(hint):
    """How many labelled things an argument can hold, where 2 stands for any number."""
    if isinstance(hint, TypeVar):
        return max(map(count_labelled, (*hint.__constraints__, hint.__bound__)))
    origin = get_origin(hint)
    if origin is Callable:
        return 0
    inner = max(map(count_labelled, get_args(hint)), default=int(hint in LABELLED))
    return 2 * inner if inspect.isclass(origin) and issubclass(origin, Iterable) else inner


def public_functions(module=xt, prefix=""):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from public_functions(item, f"{name}.")
        elif inspect.isfunction(item):
            yield prefix + name, item


def takes_two(function):
    # The figures' annotations name what matplotlib defines, which is imported only on use.
    hints = get_type_hints(function, localns=dict.fromkeys(("Figure", "Axes", "Colormap"), object))
    counts = [
        count_labelled(hints.get(name)) * (2 if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) else 1)
        for name, p in inspect.signature(function).parameters.items()
    ]
    return sum(counts) >= 2


def test_every_function_with_two_labelled_arguments_has_a_case():
    needed = {name for name, function in public_functions() if takes_two(function)}
    covered = {pair.function for pair in PAIRS}
    assert needed - covered == set(WITHOUT_PAIR), "Add a case to tests/contract/pairs.py"
    # The annotations do not show a store, MNE's operator or a dict as labelled.
    unseen = {"save", "brain.apply_inverse", "stats.mixed_model", "sound.layer_courses"}
    assert covered - needed == unseen
