"""Matching two arrays by label, and two time axes by rate and origin.

A dim is labelled by the first of these that its arrays have:

1. The levels of a stacked index, or the coordinates that they became.
2. Its own coordinate. Where labels repeat, `subject` may tell them apart.

A dim without labels is matched by position, at equal length. Any other coordinate along it may
only describe its array, as the onsets of a session do, and so it never moves a value.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.dims import stacked_dims
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords, label_values, loaded_if_trivial
from xtimescale._core.time_axis import TimeAxis, seconds, time_axis

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)
# Arrays by the words that name them in messages, such as "the stimulus".
Sides = Mapping[str, xr.DataArray | xr.Dataset]
Labels = dict[str, list[str]]

# Two samples this close, in samples, differ only by the rounding of their stamps.
SAME_SAMPLE = 0.02
# Two numbers this close, relative to their size, differ only by being stored as float32.
_SAME_NUMBER = 2.5e-7
_SAME_RATE = 1e-4
# The kinds of dtype that name things, where others measure them.
_TEXT, _NAMES = "OUST", "OUSTiu"


def as_text(label: object) -> str:
    """Spell a label as a table would, so that 1, 1.0, b"1" and "1" are the same label."""
    if isinstance(label, bytes):
        label = label.decode(errors="backslashreplace")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    # An accent can be stored on its letter or after it, and macOS file names do the latter.
    return unicodedata.normalize("NFC", str(label))


def natural_key(label: str) -> tuple[list[int | str], str]:
    """Sort key that puts "order2" before "order10"."""
    parts = re.split(r"([0-9]+)", label)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], label


def labels_of(data: xr.DataArray, dim: str) -> list[str] | None:
    """Return the labels along a dim as text, or None without any. They must be distinct."""
    if dim not in data.coords:
        return None
    labels = [as_text(label) for label in data[dim].values]
    _require_distinct(labels, dim)
    return labels


def labels_or_positions(data: xr.DataArray, dim: str) -> list[str]:
    """Return the labels along a dim as `labels_of` does, or else "0", "1" and so on."""
    return labels_of(data, dim) or [str(position) for position in range(data.sizes[dim])]


def label_order(data: xr.DataArray, dim: str) -> Integers:
    """Return the positions along a dim in the order of their labels, whatever the array's own."""
    if dim not in data.coords:
        return np.arange(data.sizes[dim])
    if data[dim].dtype.kind in "fiumM":
        return np.argsort(data[dim].values, kind="stable")
    keys = [natural_key(as_text(label)) for label in data[dim].values]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def find_labels(
    labels: Sequence[str], wanted: Iterable[object], refusal: Callable[[str], str]
) -> Integers:
    """Return the position of each wanted label, where others may be left over.

    `refusal` makes the message from a listing of those that are missing.
    """
    position = {label: index for index, label in enumerate(labels)}
    spelled = [as_text(label) for label in wanted]
    if missing := _without(dict.fromkeys(spelled), labels):
        raise InputError(refusal(listing(missing)))
    return np.array([position[label] for label in spelled], dtype=np.intp)


def match_labels(
    data: xr.DataArray, dim: str, wanted: Sequence[str], *, between: tuple[str, str], fix: str
) -> Integers:
    """Return the position in `data` of each wanted label. Both sides must have the same set.

    `between` names the data and the owner of `wanted` in messages.
    """
    labels = labels_of(data, dim)
    if labels is None:
        _require_length(data.sizes[dim], len(wanted), dim, between)
        return np.arange(len(wanted))
    return _positions(labels, [as_text(label) for label in wanted], dim, between, fix)


def in_one_order(
    sides: Mapping[str, Labelled],
    dims: Iterable[Hashable],
    *,
    fix: str = "",
    strict: bool = False,
    by_all_coords: bool = False,
) -> dict[str, Labelled]:
    """Order each of `dims` as the first side that labels it does.

    Parameters
    ----------
    sides
        Arrays by the words that name them in messages. Each need not have every dim.
    dims
        Along these, all must have the same labels.
    fix
        What to advise if they do not. "{dim}" stands for the dim.
    strict
        Refuse labels that repeat, even alike in all sides, and warn of a side without labels
        among others that differ in their order.
    by_all_coords
        For results of one recording, whose coordinates must all agree: any text or whole numbers
        can be labels, and that warning is an error.

    Examples
    --------
    >>> first = xr.DataArray([[1, 2], [3, 4]], {"subject": ["s1", "s2"], "name": ["A", "B"]})
    >>> first = first.stack(channel=["subject", "name"])
    >>> second = first[::-1].reset_index("channel")
    >>> in_one_order({"one": first, "other": second}, ["channel"])["other"].values
    array([1, 2, 3, 4])
    """
    ordered = dict(sides)
    for dim in map(str, dims):
        having = {name: side for name, side in ordered.items() if dim in side.dims}
        advice = (fix or "Select the same ones in both with .sel({dim}=...).").format(dim=dim)
        for name, order in _orders(having, dim, advice, strict, by_all_coords).items():
            ordered[name] = having[name].isel({dim: order})
    return ordered


def ordered_like(
    data: xr.DataArray,
    like: xr.DataArray,
    names: tuple[str, str],
    dims: Iterable[Hashable] | None = None,
    *,
    strict: bool = False,
) -> xr.DataArray:
    """Put `data` in the order of `like` along the `dims` of both, by default all but time."""
    dims = [dim for dim in data.dims if dim != "time"] if dims is None else dims
    return in_one_order({names[1]: like, names[0]: data}, dims, strict=strict)[names[0]]


def matched_to(
    data: xr.DataArray, like: xr.DataArray, names: tuple[str, str], *, strict: bool = False
) -> xr.DataArray:
    """Match `data` to `like` along time too, and leave it only the coordinates that it adds."""
    if "time" in data.dims and "time" in like.dims:
        same_times({names[1]: like, names[0]: data})
    data = ordered_like(data, like, names, strict=strict)
    # The levels of a stacked dim can only be dropped together.
    shared = [dim for dim in data.dims if dim in like.dims and dim in data.indexes]
    data = data.reset_index(shared, drop=True)
    taken, own = {*like.coords, *like.dims}, set(data.dims) - set(like.dims)
    return data.drop_vars(
        [key for key, coord in data.coords.items() if key in taken and not own & set(coord.dims)]
    )


def same_values(one: xr.Variable, other: xr.Variable) -> bool:
    """Whether two coordinates are known to be equal, without computing any data."""
    if one.chunks and other.chunks and one.data.name == other.data.name:
        return True
    one, other = loaded_if_trivial(one), loaded_if_trivial(other)
    return one.chunks is None and other.chunks is None and bool(one.equals(other))


def common_coords(arrays: Sequence[xr.DataArray]) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of arrays that are in one order, and are to be compared.

    A scalar that tells them apart, such as their condition, does not describe the comparison.
    """
    each = [carried_coords(array, array.dims) for array in arrays]
    merged = {key: coord for coords in reversed(each) for key, coord in coords.items()}
    return {
        key: coord
        for key, coord in merged.items()
        if coord.ndim or all(key in own and same_values(coord, own[key]) for own in each)
    }


def _orders(
    sides: Sides, dim: str, fix: str, strict: bool, by_all_coords: bool
) -> dict[str, Integers]:
    """Return the positions along `dim` to take, for each side that is not in order yet."""
    if len(sides) < 2 or _same_index([side.indexes.get(dim) for side in sides.values()]):
        return {}
    labels = _identities(sides, dim, by_all_coords)
    first = next(iter(labels or sides))
    if strict and len(labels) > 1:
        for own in labels.values():
            _require_distinct(own, dim)
    orders = {
        name: _positions(own, labels[first], dim, (name, first), fix)
        for name, own in labels.items()
        if own != labels[first]
    }
    for name in (name for name in sides if name not in labels):
        _require_length(sides[name].sizes[dim], sides[first].sizes[dim], dim, (name, first))
        if orders and strict:
            doubt = (
                f"{_sentence(name)} has no labels along {dim!r}, and the others differ in the "
                f"order of theirs. Label it with .assign_coords({dim}=...)."
            )
            if by_all_coords:
                raise InputError(doubt)
            warn(f"{doubt} It is taken to be in the order of {first}.")
    return orders


def _same_index(indexes: Sequence["pd.Index[Any] | None"]) -> bool:
    """Recognise the usual case, without spelling out every label."""
    first, *others = indexes
    if first is None or not first.is_unique:
        return False
    return all(o is not None and o.names == first.names and o.equals(first) for o in others)


def _identities(sides: Sides, dim: str, by_all_coords: bool) -> Labels:
    """Name each position along a dim, in the sides that can."""
    along = {
        name: [key for key, coord in side.coords.items() if coord.dims == (dim,)]
        for name, side in sides.items()
    }

    def by(*keys: Hashable) -> Labels:
        having = {name: side for name, side in sides.items() if set(keys) <= set(along[name])}
        return _joined([_spelled(having, key) for key in keys])

    indexed = {name for name in sides if dim in along[name]}
    for side in sides.values():
        stacked = by(*side.indexes[dim].names) if dim in stacked_dims(side) else {}
        if len(stacked) > 1 and indexed <= set(stacked):
            return stacked
    # Subjects that share a dim often have electrodes of the same name.
    own = _if_distinct(by(dim), indexed) or _if_distinct(by("subject", dim), indexed)
    if indexed and by_all_coords:
        return own or _if_distinct(by(*_shared(sides, indexed, dim, _NAMES)), indexed) or by(dim)
    counts = Counter(key for keys in along.values() for key in keys)
    described = [name for name in sides if any(counts[key] > 1 for key in along[name])]
    if len(indexed) > 1 or not described:
        return own or by(dim)
    if cohort := _if_distinct(by("subject", "electrode"), described):
        return cohort
    if by_all_coords and (found := _if_distinct(by(*_shared(sides, described, dim, _NAMES)), ())):
        return found
    coords = (
        [sides[name][key].variable for name in described if key in along[name]] for key in counts
    )
    if all(same_values(*two) for each in coords for two in pairwise(each)):
        return own or by(dim)
    columns = {key: by(key) for key in _shared(sides, described, dim, _NAMES + "bfmM")}
    kinds = {key: sides[described[0]][key].dtype.kind for key in columns}
    return _former_levels(columns, kinds, dim) or own or by(dim)


def _shared(sides: Sides, names: Iterable[str], dim: str, kinds: str) -> list[Hashable]:
    """List the coordinates along a dim, of some kinds of dtype, that all named sides have."""
    first, *_ = each = [side.coords for name, side in sides.items() if name in names]
    found = [key for key in first if all(key in own and own[key].dims == (dim,) for own in each)]
    found = [key for key in found if all(own[key].dtype.kind in kinds for own in each)]
    return [k for k in found if not any(loaded_if_trivial(own[k].variable).chunks for own in each)]


def _former_levels(
    columns: Mapping[Hashable, Labels], kinds: Mapping[Hashable, str], dim: str
) -> Labels:
    """Recognise the levels of a stacked dim, which a result keeps as ordinary coordinates.

    Levels repeat, and together they tell all positions apart. Beside `subject` they need not
    repeat. Descriptions can look the same, so whatever is in doubt is said in a warning.
    """

    def by(keys: Iterable[Hashable]) -> Labels:
        return _if_distinct(_joined([columns[key] for key in keys]), ())

    names = [key for key in columns if kinds[key] in _NAMES]
    words = [key for key in names if kinds[key] in _TEXT or key == "subject"]
    repeating = [key for key in columns if not by([key])]
    in_place = [key for key, own in columns.items() if _all_equal(own.values())]
    agreeing = [key for key, own in columns.items() if _all_equal(map(sorted, own.values()))]
    moved = [key for key in agreeing if key not in in_place]
    levels = [key for key in agreeing if key in repeating]
    if not by(levels) and "subject" in agreeing:
        levels = [key for key in agreeing if key in (names if "subject" in moved else words)]
    certain = [key for key in levels if key in moved and key in words]
    advice = f"To leave no doubt, label it with .set_index({dim}=...), or use .drop_vars."

    if by(in_place):
        doubtful = certain if by(levels) else []
    elif by(levels):
        if not certain:
            warn(f"The dim {dim!r} has no labels, and is ordered by {listing(levels)}. {advice}")
        return by(levels)
    else:
        # Levels that cannot match are returned so that the error names them.
        odd = by(key for key in words if key in repeating)
        if odd and ("subject" in words or set.intersection(*map(set, odd.values()))):
            return odd
        doubtful = [key for key in (*names, *moved) if _displaced(by([key]))]
        if _displaced(by(key for key in names if key in repeating)):
            doubtful += [key for key in names if key not in in_place]
    if "subject" in columns and "subject" not in in_place:
        doubtful = ["subject"]
    if doubtful:
        warn(
            f"The dim {dim!r} has no labels and is matched by position, but its coordinate "
            f"{doubtful[0]!r} differs in {' and '.join(columns[doubtful[0]])}. {advice}"
        )
    return {}


def _all_equal(lists: Iterable[list[Any]]) -> bool:
    return all(one == other for one, other in pairwise(lists))


def _displaced(labels: Labels) -> bool:
    """Whether any label stands at different positions in two sides."""
    placed = {entry for own in labels.values() for entry in enumerate(own)}
    return len(placed) > len({label for _, label in placed})


def _if_distinct(labels: Labels, needed: Iterable[str]) -> Labels:
    """Return labels that cover the `needed` sides without a repeat in any, or else none."""
    distinct = all(len(set(own)) == len(own) for own in labels.values())
    return labels if distinct and set(needed) <= set(labels) else {}


def _spelled(sides: Sides, key: Hashable) -> Labels:
    return {name: list(map(as_text, own)) for name, own in _comparable(sides, key).items()}


def _joined(columns: Sequence[Labels]) -> Labels:
    """Join each side's values of some coordinates into one label for each position."""
    return {
        name: [" / ".join(row) for row in zip(*(own[name] for own in columns), strict=True)]
        for name in (columns[0] if columns else ())
    }


def _comparable(sides: Sides, key: Hashable) -> dict[str, Array]:
    """Return a coordinate of each side, with numbers that differ only by rounding made equal."""
    values = {name: label_values(side[key]) for name, side in sides.items()}
    kinds = {own.dtype.kind for own in values.values()}
    if kinds == {"M"}:
        finest = np.result_type(*values.values())
        return {name: own.astype(finest) for name, own in values.items()}
    if not kinds <= set("fium") or _all_equal(np.sort(own).tolist() for own in values.values()):
        return values
    if key in ("time", "lag"):
        stamps = {name: seconds(side, str(key)) for name, side in sides.items()}
        return without_rounding(stamps, samples=True)
    return without_rounding(values) if "f" in kinds and "m" not in kinds else values


def without_rounding(labels: Mapping[str, Array], *, samples: bool = False) -> dict[str, Floats]:
    """Replace each number by the one, from a side with more digits, that it stands for.

    The stamps of `samples` may also have been rounded to a few decimals.
    """
    known, exact = np.empty(0), {}
    for name in sorted(labels, key=lambda name: -labels[name].dtype.itemsize):
        own = labels[name].astype(float)
        finite = np.unique(own[np.isfinite(own)])
        if known.size and finite.size:
            nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, own)]
            slack = SAME_SAMPLE * np.diff(finite).min(initial=np.inf)
            if not samples or finite.size == 1:
                # Relative closeness alone would merge large labels, and part 0 from 1e-17.
                slack = np.minimum(slack, _SAME_NUMBER * np.abs(own) + 1e-12 * np.abs(finite).max())
            own = np.where(np.abs(nearest - own) <= slack, nearest, own)
        known, exact[name] = np.union1d(known, own[np.isfinite(own)]), own
    return {name: exact[name] for name in labels}


def _positions(
    labels: Sequence[str], wanted: Sequence[str], dim: str, between: tuple[str, str], fix: str
) -> Integers:
    for own in (labels, wanted):
        _require_distinct(own, dim)
    missing, extra = _without(wanted, labels), _without(labels, wanted)
    if missing or extra:
        raise InputError(
            f"The {dim} labels do not match. Only in {between[1]}: {listing(missing)}. "
            f"Only in {between[0]}: {listing(extra)}. {fix}"
        )
    return find_labels(labels, wanted, str)


def _require_distinct(labels: Iterable[str], dim: str) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"The {dim} labels {listing(repeated)} occur more than once. Each must be distinct: "
            f"relabel them with .assign_coords({dim}=...)."
        )


def _require_length(size: int, wanted: int, dim: str, between: tuple[str, str]) -> None:
    if size != wanted:
        raise InputError(
            f"{_sentence(between[0])} has {size} unlabelled entries along {dim!r} and {between[1]} "
            f"has {wanted}. Select the same ones, or label them with .assign_coords({dim}=...)."
        )


def _without(labels: Iterable[str], others: Iterable[str]) -> list[str]:
    known = set(others)
    return [label for label in labels if label not in known]


def _sentence(name: str) -> str:
    """Start a sentence with a name. `capitalize` would lower the user's own words in it."""
    return name[:1].upper() + name[1:]


def same_rate(rate: float, other: float, n_samples: int = 1) -> bool:
    """Whether two rates are one, so that their samples stay together for `n_samples`."""
    return abs(rate / other - 1) <= min(_SAME_RATE, SAME_SAMPLE / n_samples)


def samples_after(axis: TimeAxis, origin: TimeAxis) -> int | None:
    """Return at which sample of `origin` an axis starts, or None if it falls between two."""
    first = (axis.start - origin.start) * origin.rate
    return round(first) if abs(first - round(first)) <= SAME_SAMPLE else None


def same_times(sides: Sides, *, nearest: bool = False, fix: str = "") -> TimeAxis:
    """Check that all sides have the samples of the first, and return its time axis.

    A later side without a time coordinate only needs the same length. With `nearest`, samples up
    to half a step apart are paired with a warning. `fix` is further advice if the spans differ.
    """
    (first, ours), *others = sides.items()
    time = time_axis(ours)
    for name, side in others:
        if "time" not in side.coords and side.sizes["time"] == time.size:
            continue
        theirs = time_axis(side)
        apart = max(abs(theirs.start - time.start), abs(theirs.stop - time.stop)) * time.rate
        if theirs.size == time.size and apart <= SAME_SAMPLE:
            continue
        if theirs.size == time.size and nearest and apart <= 0.5:
            warn(
                f"The samples of {name} lie up to {apart / time.rate:.3g} s from those of {first}, "
                "and each is paired with the nearest. Give both the same times, as with .interp."
            )
            continue
        advice = f"Cut both to the same times with .sel(time=slice(start, stop)). {fix}"
        if not same_rate(theirs.rate, time.rate, max(time.size, theirs.size)):
            advice = f"Bring them to one rate, as with .prep.resample({time.rate:.10g}) on {name}."
        raise InputError(
            f"The times do not match: {first} has {time}, and {name} has {theirs}. {advice}".strip()
        )
    return time
