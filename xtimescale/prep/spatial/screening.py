"""Finding bad channels by comparing them with their neighbours."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import BAD, VOLTAGE_TYPES, is_bad, texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.options import check_choice, check_count, check_number
from xtimescale._core.results import Variable, flag_attributes, provenance
from xtimescale.prep.moments import pair_moments
from xtimescale.prep.spatial import layout
from xtimescale.prep.spatial.mixing import all_electrodes

# Filters leave rounding noise on a flat channel: a variance below this share of the typical one.
_FLAT = 1e-10


class _Reason(IntEnum):
    OK = 0
    NO_DATA = 1
    FLAT = 2
    ALREADY_MARKED = 3
    LOW_VARIANCE = 4
    HIGH_VARIANCE = 5
    LOW_CORRELATION = 6


_OUTPUTS = {
    "bad": BAD,
    "reason": Variable("why the channel is bad", dtype=np.int8, attrs=flag_attributes(_Reason)),
    "variance_ratio": Variable("variance over the median variance of the neighbours"),
    "correlation": Variable("mean correlation with the neighbours"),
    "n_neighbours": Variable("neighbours that were compared", dtype=np.int32),
}


def bad_channels(
    recording: xr.DataArray,
    *,
    method: str = "variance",
    n_neighbours: int = 4,
    neighbours: Mapping[Any, Sequence[Hashable]] | None = None,
    max_ratio: float = 2.0,
    min_correlation: float = 0.3,
) -> xr.Dataset:
    """Find channels that are flat, empty, or unlike their neighbours.

    Put the marks on the recording with ``recording.assign_coords(bad=found.bad.compute())``.
    Earlier marks are kept. Channels that are marked, flat or empty are nobody's neighbours.

    Parameters
    ----------
    recording
        (electrode, time, ...), high-passed. All other dims but `subject` are pooled.
    method
        "variance" as in Drennan and Lalor (2019), "correlation" as in Brodbeck et al. (2018), or
        "flat", which needs no neighbours. Each of them finds flat and empty channels.
    n_neighbours
        How many of the nearest channels of the same subject and type, by the coordinates `x`,
        `y` and `z`.
    neighbours
        For each label, the labels of its neighbours. They take the place of the nearest ones.
    max_ratio
        By what factor a variance may lie above or below the median of the neighbours'.
    min_correlation
        The least mean Pearson correlation with the neighbours.

    Returns
    -------
    xarray.Dataset
        Along `electrode`: `bad`; `reason`, named by its `flag_meanings`; the measures
        `variance_ratio` and `correlation`; and `n_neighbours`, 0 where none could be compared.

    Notes
    -----
    A channel is flat if its SD is under 1e-5 of the median of its type. Drennan and Lalor used two
    to seven neighbours, and do not say how they combined them. The median keeps one noisy channel
    from condemning those around it. The correlation does not suit planar gradiometers.

    Examples
    --------
    >>> values = np.random.default_rng(0).normal(size=(6, 1000)) * np.c_[[1, 1, 3, 1, 0, 1]]
    >>> places = {axis: ("electrode", np.arange(6) / 100) for axis in "xyz"}
    >>> found = bad_channels(xr.DataArray(values, dims=("electrode", "time"), coords=places))
    >>> [found.reason.flag_meanings.split()[reason] for reason in found.reason.values]
    ['ok', 'ok', 'high_variance', 'ok', 'flat', 'ok']
    """
    require_signal(recording, ("electrode", "time"), "the recording")
    check_choice("method", method, ("variance", "correlation", "flat"))
    max_ratio = check_number("max_ratio", max_ratio, minimum=1, above=True)
    min_correlation = check_number("min_correlation", min_correlation, minimum=-1)
    if min_correlation > 1:
        raise InputError(f"min_correlation must lie between -1 and 1, not {min_correlation:g}.")
    count = check_count("n_neighbours", n_neighbours, minimum=1)
    if not isinstance(neighbours, Mapping | None):
        raise InputError(
            f"neighbours is {neighbours!r}, and a dict such as {{'Cz': ['C1', 'C2']}} is needed. "
            "For a number of the nearest channels, use n_neighbours=."
        )
    listed = None
    if neighbours is not None:
        listed = {layout.label_list(k)[0]: layout.label_list(v) for k, v in neighbours.items()}
    rule = _Rule(method, max_ratio, min_correlation)
    screen = partial(_screened, rule=rule, neighbours=count if listed is None else listed)
    parameters = {"n_neighbours": count if listed is None else None, "neighbours": listed}
    found = layout.each_subject(screen, recording)
    return found.assign_attrs(provenance("prep.bad_channels", vars(rule) | parameters))


@dataclass(frozen=True)
class _Rule:
    method: str
    max_ratio: float
    min_correlation: float

    def verdicts(self, ratio: Floats, correlation: Floats) -> Integers:
        if self.method == "correlation":
            return np.where(correlation < self.min_correlation, _Reason.LOW_CORRELATION, _Reason.OK)
        outside = [ratio < 1 / self.max_ratio, ratio > self.max_ratio]
        return np.select(outside, [_Reason.LOW_VARIANCE, _Reason.HIGH_VARIANCE], _Reason.OK)


def _screened(
    data: xr.DataArray, rule: _Rule, neighbours: int | Mapping[str, Sequence[str]]
) -> xr.Dataset:
    neural = layout.require_neural(data, (*VOLTAGE_TYPES, "mag", "grad"))
    alike = layout.groups(neural, layout.subjects(data), texts(data, "channel_type"))
    for members in alike:
        layout.require_one_unit(data, members)
    # Each channel is first paired with itself, for its own variance.
    pairs = [(index, index) for index in range(neural.size)]
    marked = is_bad(data)
    if rule.method != "flat":
        if isinstance(neighbours, int):
            compared = _nearest_neighbours(data, alike, neighbours)
        else:
            compared = _listed_neighbours(data, neural, neighbours)
        _warn_of_lonely(data, np.flatnonzero(neural & ~marked), compared)
        pairs += compared
    ends = np.array(pairs)
    arranged = all_electrodes(data).transpose(..., "time")
    results = xr.apply_ufunc(
        partial(_judge, pairs=ends, alike=alike, marked=marked, rule=rule),
        pair_moments(arranged, ends),
        input_core_dims=[["pair"]],
        output_core_dims=[["electrode"]] * len(_OUTPUTS),
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": {"electrode": neural.size},
            "meta": tuple(np.empty(0, output.dtype) for output in _OUTPUTS.values()),
        },
    )
    variables = {
        key: ("electrode", result.data, output.attributes())
        for (key, output), result in zip(_OUTPUTS.items(), results, strict=True)
    }
    coords = chunked_like(carried_coords(data, ["electrode"]), {})
    return xr.Dataset(variables, {key: coords[key] for key in coords if key not in variables})


def _nearest_neighbours(
    data: xr.DataArray, alike: Sequence[Integers], count: int
) -> list[tuple[int, int]]:
    """Pair each channel with the `count` nearest of its group that are not marked as bad."""
    points, names, marked = layout.positions(data), layout.names(data), is_bad(data)
    placed, pairs = ~np.isnan(points[:, 0]), []
    for members in alike:
        for index in members[placed[members]]:
            others = members[placed[members] & ~marked[members] & (members != index)]
            # Regular layouts are full of ties. Labels break them, not rounding or array order.
            distance = np.linalg.norm(points[others] - points[index], axis=1).round(6)
            order = np.lexsort((names[others].astype(str), distance))
            pairs += [(index, other) for other in others[order[:count]]]
    if not pairs:
        raise InputError(
            "Finding neighbours needs the coordinates 'x', 'y' and 'z' of two or more good "
            "channels of one type. Assign them, or pass neighbours={'Cz': ['C1', 'C2'], ...}, or "
            "use method='flat'."
        )
    return pairs


def _listed_neighbours(
    data: xr.DataArray, neural: Booleans, lists: Mapping[str, Sequence[str]]
) -> list[tuple[int, int]]:
    """Pair each channel with those of its subject that `lists` gives for its label."""
    layout.identities(data)
    names, subjects = layout.names(data), layout.subjects(data)
    if not set(lists) & set(names):
        names = layout.own_names(data)
    mentioned = {*lists, *(label for labels in lists.values() for label in labels)}
    if unknown := sorted(mentioned - set(names)):
        raise InputError(
            f"The neighbours name {listing(unknown)}, which the recording does not have. Its "
            f"electrodes are {listing(names)}. Remove or correct them."
        )
    return [
        (index, other)
        for members in layout.groups(neural, subjects)
        for index in members
        for other in members[np.isin(names[members], lists.get(names[index], []))]
        if other != index
    ]


def _warn_of_lonely(data: xr.DataArray, judged: Integers, pairs: list[tuple[int, int]]) -> None:
    if (lonely := np.setdiff1d(judged, [one for one, _ in pairs])).size:
        warn(
            f"The channels {listing(layout.names(data)[lonely])} have no neighbours, and are only "
            "checked for being flat or empty. Give them positions, or list their neighbours."
        )


def _judge(
    moments: Array, pairs: Integers, alike: Sequence[Integers], marked: Booleans, rule: _Rule
) -> tuple[Array, ...]:
    size = marked.size
    count = moments["count"]
    (squares, products), (_, other_squares) = moments["products"].transpose(1, 2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = squares[:size] / count[:size]
        pair_correlation = products / np.sqrt(squares * other_squares)
    reason = np.where(marked, _Reason.ALREADY_MARKED, _Reason.OK)
    for members in alike:
        varying = variance[members][variance[members] > 0]
        least = _FLAT * np.median(varying) if varying.size else 0.0
        reason[members[variance[members] <= least]] = _Reason.FLAT
        reason[members[count[members] == 0]] = _Reason.NO_DATA

    one, other = pairs.T
    compared = (one != other) & (reason[other] == _Reason.OK) & (count > 1)
    ratio, correlation = np.full((2, size), np.nan)
    for index in np.unique(one[compared]):
        stop_if_cancelled()
        own = compared & (one == index)
        ratio[index] = variance[index] / np.median(variance[other[own]])
        if (known := own & np.isfinite(pair_correlation)).any():
            correlation[index] = pair_correlation[known].mean()
    reason = np.where(reason == _Reason.OK, rule.verdicts(ratio, correlation), reason)
    n_neighbours = np.bincount(one[compared], minlength=size).astype(np.int32)
    return reason != _Reason.OK, reason.astype(np.int8), ratio, correlation, n_neighbours
