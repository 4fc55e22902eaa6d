"""What the windows of electrodes, components and units share: the checks, the repair and the fit.

Each function takes a response (electrode, sequence, repetition, time), whatever its rows are.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io, tci
from xtimescale._core.arrays import Booleans, Integers
from xtimescale._core.errors import listing
from xtimescale._core.execution.threads import progress
from xtimescale._core.results import Variable
from xtimescale._core.status import Status
from xtimescale.study import presentations
from xtimescale.study.options import Tci
from xtimescale.study.steps import Record

GRID = ("sequence", "repetition")
# Seconds around a sequence in which its response is looked for.
BEFORE, _AFTER = 0.5, 1.0
RELIABILITY = Variable("correlation between repetitions", dims=("electrode",))
_ELECTRODES_A_TASK = 4
_ACTIONS = {"shifted": 1, "relabelled": 2, "masked": 3}


def lengths_of(design: tci.Design) -> "pd.Series[float]":
    """Return the seconds that each sequence lasts."""
    segments = design.to_table()
    return (segments["onset"] + segments["segment_duration"]).groupby(segments["sequence"]).max()


def as_played(design: tci.Design, table: pd.DataFrame, record: Record, where: str) -> tci.Design:
    """Keep the sequences that a table of presentations has, and note what the design is like."""
    played = set(table["sequence"])
    if absent := [label for label in design.sequences if label not in played]:
        record.found("warning", "Missing sequence", f"{listing(absent, 3)} never played{where}.")
        design = design.select(played)
    record.facts |= {
        "n_sequences": len(design.sequences),
        "segment_durations": design.segment_durations,
        "interleaved": design.to_table().groupby("sequence")["segment_duration"].nunique().max()
        > 1,
        "crossfade": design.crossfade,
        "n_presentations": len(table),
    }
    return design


def during_sound(response: xr.DataArray, design: tci.Design) -> xr.DataArray:
    """Keep the time in which each sequence plays, since the silence around it repeats too."""
    lengths = lengths_of(design)
    during = response.sel(time=slice(0, float(lengths.max())))
    ends = xr.Variable("sequence", lengths[during["sequence"].values].to_numpy())
    # Lengths are sums of rounded times.
    sounding = during["time"].variable <= ends + 1e-6
    return during if sounding.all() else during.where(sounding)


def checked(response: xr.DataArray, design: tci.Design) -> xr.Dataset:
    """Judge each presentation."""
    import dask.config

    end = float(lengths_of(design).max()) + _AFTER
    # One block of electrodes at a time, since each takes several times the response's memory.
    with dask.config.set(num_workers=1):
        checks = tci.check(response.sel(time=slice(None, end))).compute()
    return checks.isel(subject=0, missing_dims="ignore").transpose(*GRID)


def report_checks(
    checks: xr.Dataset, table: pd.DataFrame, file: Path, options: Tci, record: Record
) -> None:
    """Store the checks and tell of them, with what a table of presentations says of each.

    The table's `cut_at` is the `onset` of the checks, and its `bad_share` what is marked as bad.
    """
    onsets = checks["onset"].transpose(*GRID).values
    rows = table.set_index("cut_at").reindex(onsets.ravel())
    columns = {
        "run": rows["run"].fillna("").to_numpy(object),
        "aborted": rows["aborted"].eq(True).to_numpy(bool),
        **{name: rows[name].to_numpy(float) for name in ("onset", "latency", "bad_share")},
    }
    coords = {name: (GRID, values.reshape(onsets.shape)) for name, values in columns.items()}
    described = checks.assign_coords(coords)
    presentations.report_checks(described, options.repair, record)
    io.save(described, file, overwrite=True)


def count_repairs(repaired: xr.DataArray | xr.Dataset, record: Record) -> None:
    """Add what `repair` has done to the facts."""
    actions: Integers = repaired["repair_action"].transpose("electrode", *GRID).values
    played = repaired["onset"].transpose(*GRID).notnull().values
    counts = record.facts.setdefault("repairs", dict.fromkeys(_ACTIONS, 0))
    for word, code in _ACTIONS.items():
        # What was done in most electrodes was done to the presentation.
        counts[word] += int(((actions == code).mean(axis=0) > 0.5)[played].sum())


def fitted(
    response: xr.DataArray,
    design: tci.Design,
    selected: Booleans,
    lags: tuple[float, float],
    options: Tci,
    seed: int,
) -> xr.Dataset:
    """Fit the `selected` electrodes."""
    # Without any, one is fitted and dropped, so that every subject's result has the same variables.
    chosen = response.isel(electrode=np.flatnonzero(selected) if selected.any() else [0])
    fit = tci.estimate(
        chosen.chunk(electrode=_ELECTRODES_A_TASK),
        design,
        lags=lags,
        method=options.method,
        interval=options.interval,
        widths=options.widths or "auto",
        n_null=options.n_null,
        seed=seed,
    )
    with progress("fitting"):
        return fit.compute().isel(electrode=slice(int(selected.sum())))


def question(result: xr.Dataset, record: Record, *, by_chance: float = 1) -> None:
    """Warn of a subject without windows, or with more that start too early than `by_chance`."""
    if not result["included"].any():
        text = f"No {record.facts['rows']} has a window that can be included."
        record.found("warning", "No windows", text)
    before = (result["status"] == Status.STARTS_BEFORE_SOUND) | (result["center"] < 0)
    if (early := int((before & (result["excluded_by"] != "significance")).sum())) > by_chance:
        record.found(
            "warning",
            "Doubtful centers",
            f"{early} windows start before their sound, so the onsets are probably logged late. "
            "Distrust all of this subject's centers.",
        )
