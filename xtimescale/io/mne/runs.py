"""Joining the runs of one subject in time."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.acquisition import PENDING_PROJECTORS, mark_labels
from xtimescale._core.alignment import labels_or_positions, same_rate
from xtimescale._core.arrays import float_type
from xtimescale._core.dims import require_signal, stacked_dims
from xtimescale._core.electrodes import BAD, is_bad
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords, label_values
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.marks import Marks
from xtimescale._core.measurement import history_of
from xtimescale._core.options import check_flag
from xtimescale._core.results import TIME, labelled, step_provenance, text_labels
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.io.formats.annotating import annotations_attribute
from xtimescale.io.mne.annotations import placed_annotations
from xtimescale.io.mne.origin import is_event_related

# One channel cannot be two things, so runs must agree in these.
_ESSENTIAL = ("unit", "channel_type", "subject")
# These describe one file, or are settled apart.
_INCIDENTAL = ("bad", "status", "status_description", "mne_channel")


def join_runs(
    runs: Iterable[xr.DataArray] | Mapping[Any, xr.DataArray], *, continuous: bool = False
) -> xr.DataArray:
    """Put one subject's runs end to end, with their annotations, bad spans and joins.

    Parameters
    ----------
    runs
        Continuous recordings (time,) or (electrode, time) at one rate, processed alike. The keys
        of a mapping name the runs; otherwise they count from 0.
    continuous
        Whether each run starts on the sample after the last, as the parts of a split file do.
        Otherwise a join is marked between them, which no filter, epoch or lag crosses.

    Returns
    -------
    xarray.DataArray
        On the clock of the first run, and lazy if any run is. Electrodes are matched by name. One
        is NaN in a run that lacks it or marks it as bad, and `bad` if it is good in none.
        `annotations` gives the events of all runs on the new clock, with a column `run`.

    Examples
    --------
    >>> import mne
    >>> from xtimescale import annotations, from_mne
    >>> raw = mne.io.RawArray(np.zeros((1, 500)), mne.create_info(1, 100), verbose=False)
    >>> run = from_mne(raw.set_annotations(mne.Annotations([1], 0, "tone")))
    >>> annotations(join_runs([run, run]))
       onset  duration          label  run
    0    1.0       0.0           tone    0
    1    5.0       0.0  EDGE boundary    1
    2    6.0       0.0           tone    1
    """
    check_flag("continuous", continuous)
    named = _named(runs)
    first = next(iter(named.values()))
    axes = {name: time_axis(run) for name, run in named.items()}
    _require_alike(named, axes)
    edges = np.cumsum([0, *(axis.size for axis in axes.values())]).tolist()
    own = next(iter(axes.values()))
    joint = TimeAxis(own.start, own.rate, edges[-1])
    starts = dict(zip(named, edges, strict=False))

    coords = _channel_coords(named)
    marks = Marks(joint.size, joins=() if continuous else tuple(edges[1:-1]))
    for name, run in named.items():
        marks |= Marks.of(run).moved(starts[name], joint.size)
    values = _samples(list(named.values()), coords).transpose(*first.dims)
    coords |= {"time": TIME.index(joint.values), **marks.coords(joint)}
    parameters = {"runs": [str(name) for name in named], "continuous": continuous}
    attrs = step_provenance(first, "join_runs", parameters)
    events = _annotations(named, axes, starts, joint, continuous)
    attrs["annotations"] = annotations_attribute(
        events, joint, set().union(*map(mark_labels, named.values()))
    )
    if pending := [
        run.attrs[PENDING_PROJECTORS] for run in named.values() if PENDING_PROJECTORS in run.attrs
    ]:
        attrs[PENDING_PROJECTORS] = pending[0]
    return labelled(values, coords, first.name, attrs)


def _named(runs: object) -> dict[Any, xr.DataArray]:
    if isinstance(runs, xr.DataArray | xr.Dataset | str) or not isinstance(runs, Iterable):
        raise InputError(f"runs is one {type(runs).__name__}, and a list of recordings is needed.")
    named = dict(runs) if isinstance(runs, Mapping) else dict(enumerate(runs))
    if not named:
        raise InputError("There are no runs. Give a list of one or more recordings.")
    for name, run in named.items():
        require_signal(run, ["time"], f"run {name!r}")
        if set(run.dims) - {"electrode", "time"} or is_event_related(run):
            raise InputError(
                f"Run {name!r} has the dims {listing(run.dims)} or was cut around events, and a "
                "continuous (electrode, time) recording is needed. Join trials with xr.concat."
            )
        described = any("electrode" in coord.dims for coord in run.coords.values())
        if stacked_dims(run) or (described and "electrode" not in run.indexes):
            raise InputError(
                f"The electrodes of run {name!r} have no plain names to be matched by. Give them "
                "some with .assign_coords(electrode=...), and join runs before subjects."
            )
    return named


def _require_alike(runs: Mapping[Any, xr.DataArray], axes: Mapping[Any, TimeAxis]) -> None:
    (model, first), *others = runs.items()
    for name, run in others:
        if set(run.dims) != set(first.dims):
            raise InputError(
                f"Run {name!r} has the dims {listing(run.dims)}, and run {model!r} "
                f"{listing(first.dims)}. Select the same of each."
            )
        if not same_rate(axes[name].rate, axes[model].rate, axes[name].size):
            raise InputError(
                f"Run {name!r} is sampled at {axes[name].rate:.10g} Hz and run {model!r} at "
                f"{axes[model].rate:.10g} Hz. Bring them to one rate with .prep.resample(...)."
            )
        units = run.attrs.get("units"), first.attrs.get("units")
        if units[0] != units[1] and "mixed" not in units:
            raise InputError(
                f"Run {name!r} is in {units[0]!r} and run {model!r} in {units[1]!r}. Convert the "
                "values, and set the same .attrs['units'] on each."
            )
        if _steps(run) != _steps(first):
            warn(
                f"Run {name!r} was processed by {listing(_steps(run))}, and run {model!r} by "
                f"{listing(_steps(first))}. Later steps take all runs to be filtered as {model!r}."
            )


def _steps(run: xr.DataArray) -> list[str]:
    """Describe the processing of a run by what bears on its filter."""
    described = []
    for step in history_of(run):
        own = step["parameters"]
        options = [str(own[key]) for key in ("band", "frequencies", "order", "rate") if key in own]
        if step["method"].startswith("prep."):
            described.append(" ".join([step["method"], *options]))
    return described


def _channel_coords(runs: Mapping[Any, xr.DataArray]) -> dict[Hashable, xr.Variable]:
    """Describe each electrode as the first run that has it does."""
    each = [carried_coords(run, ["electrode"]) for run in runs.values()]
    first = next(iter(runs.values()))
    labels = [_labels(run) for run in runs.values()]
    order = list(dict.fromkeys(label for own in labels for label in own))
    coords: dict[Hashable, xr.Variable] = {}
    differing = []
    for key in dict.fromkeys(key for own in each for key in own):
        having = [(own[key], at) for own, at in zip(each, labels, strict=True) if key in own]
        model = having[0][0]
        cells = pd.concat(
            pd.Series(np.broadcast_to(label_values(coord), len(at)), at) for coord, at in having
        )
        known = cells[cells.notna() & (cells != "")].groupby(level=0)
        if len(clash := known.nunique().loc[lambda count: count > 1]) and key not in _INCIDENTAL:
            if key in _ESSENTIAL:
                values = known.get_group(clash.index[0]).unique()
                raise InputError(
                    f"The runs differ in the {key} of {clash.index[0] or 'their channel'!r}: "
                    f"{listing(values)}. Make them the same, or leave that channel out."
                )
            differing.append(key)
        column = known.first().reindex(order, fill_value="" if model.dtype == object else np.nan)
        values = column.to_numpy(object if model.dtype == object else None)
        coords[key] = xr.Variable("electrode", values, model.attrs) if model.dims else model
    if differing:
        warn(f"The runs differ in the coordinates {listing(differing)}. The first run's are kept.")
    if "electrode" in first.dims and "electrode" in coords:
        coords["electrode"] = text_labels("electrode", order)
        if "bad" in coords:
            good = {
                label
                for run, own in zip(runs.values(), labels, strict=True)
                for label, bad in zip(own, is_bad(run), strict=True)
                if not bad
            }
            coords["bad"] = BAD.of([label not in good for label in order])
    elif len({len(own) for own in labels}) > 1:
        raise InputError("The runs have unequal numbers of unlabelled electrodes. Label them.")
    return coords


def _labels(run: xr.DataArray) -> list[str]:
    if "electrode" not in run.dims:
        return [""]
    return labels_or_positions(run, "electrode")


def _samples(runs: Sequence[xr.DataArray], coords: Mapping[Hashable, xr.Variable]) -> xr.Variable:
    dtype = np.result_type(*(float_type(run.dtype) for run in runs))
    lazy = any(run.chunks is not None for run in runs)
    if not lazy:
        size = sum(run.size for run in runs) * dtype.itemsize
        require_memory(size, "The joined recording", "Make the runs lazy with .chunk(time=30_000).")
    parts = []
    for run in runs:
        values = run.variable.to_base_variable().astype(dtype, copy=False)
        if "electrode" in run.dims and "electrode" in coords:
            rows = pd.Index(_labels(run)).get_indexer(pd.Index(coords["electrode"].values))
            usable = rows >= 0
            if "bad" in coords:
                usable &= coords["bad"].values | ~is_bad(run)[rows]
            if not np.array_equal(rows, np.arange(run.sizes["electrode"])):
                values = values.isel(electrode=rows)
            if not usable.all():
                values = values.where(xr.Variable("electrode", usable))
        parts.append(values.transpose(..., "time"))
    joined: xr.Variable = xr.Variable.concat(parts, "time", combine_attrs="drop")
    joined.encoding = {}
    # zarr needs chunks of one size.
    return (
        joined.chunk({dim: max(sizes) for dim, sizes in joined.chunksizes.items()})
        if lazy
        else joined
    )


def _annotations(
    runs: Mapping[Any, xr.DataArray],
    axes: Mapping[Any, TimeAxis],
    starts: Mapping[Any, int],
    joint: TimeAxis,
    continuous: bool,
) -> dict[str, list[Any]]:
    rows: list[dict[Hashable, Any]] = []
    for name, run in runs.items():
        start = joint.start + starts[name] / joint.rate
        own = placed_annotations(run)
        if starts[name] and not continuous:
            rows.append({"onset": start, "duration": 0.0, "label": "EDGE boundary", "run": name})
        if own is not None:
            own = own.assign(onset=own["onset"] + (start - axes[name].start))
            if not continuous:
                own = own.rename(columns={"run": "event_run"}).assign(run=name)
            rows += own.astype(object).where(own.notna(), None).to_dict("records")
    names = dict.fromkeys(["onset", "duration", "label", *(key for row in rows for key in row)])
    return {str(key): [row.get(key) for row in rows] for key in names}
