"""One subject's integration windows: cut, check, repair, select and fit."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import dask.config
import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io, prep, tci
from xtimescale._core.arrays import Booleans
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.threads import progress
from xtimescale._core.results import Variable
from xtimescale._core.status import Status
from xtimescale._core.time_axis import time_axis
from xtimescale.study import designs, presentations, signals
from xtimescale.study.dataset import Run, Study
from xtimescale.study.leakage import Leakage
from xtimescale.study.options import Tci
from xtimescale.study.outcomes import of_all_electrodes, subject_step
from xtimescale.study.steps import Record, Step

_GRID = ("sequence", "repetition")
# Seconds around a sequence in which its response is looked for.
_BEFORE, _AFTER = 0.5, 1.0
_ELECTRODES_A_TASK = 4
_RELIABILITY = Variable("correlation between repetitions", dims=("electrode",))
_ACTIONS = {"shifted": 1, "relabelled": 2, "masked": 3}


def validate(study: Study) -> None:
    """Refuse a design that is missing or inconsistent."""
    designs.labels(study)


def step(study: Study, subject: str) -> Step:
    """Plan a subject's windows, having checked that its runs repeat the design's sequences."""
    options, runs = designs.options_of(study), study.runs("tci", subject)
    prepared = [
        signals.prepared(study, run, "tci", signals.Processing.of(options, run)) for run in runs
    ]
    logs = [presentations.log_step(study, run) for run in runs]
    counts = pd.concat([designs.logged(study, run, Record()) for run in runs])[
        "sequence"
    ].value_counts()
    if (counts > 1).sum() < 2:
        raise InputError(
            f"Its {counts.sum()} presentations repeat {(counts > 1).sum()} sequence(s), and TCI "
            "compares the repetitions of two or more. Check that all of its runs are there."
        )
    design, checks = designs.design_step(study), study.of_subject("tci", subject, "checks.zarr")
    compute = partial(_windows, study, runs, prepared, design.outputs[0], checks)
    after = [*prepared, *logs, design]
    return subject_step(
        study, "tci", subject, compute, inputs=vars(options), after=after, more=[checks]
    )


def _windows(
    study: Study,
    runs: Sequence[Run],
    prepared: Sequence[Step],
    design_file: Path,
    checks_file: Path,
    record: Record,
    earlier: list[Record],
) -> xr.Dataset:
    options, design = designs.options_of(study), tci.Design.from_table(design_file)
    segments = design.to_table()
    lengths = (segments["onset"] + segments["segment_duration"]).groupby(segments["sequence"]).max()
    logs = {run.title: log for run, log in zip(runs, earlier[len(runs) :], strict=False)}
    table = presentations.played(logs, lengths, record)

    is_envelope = earlier[0].facts["processing"]["signal"] == "envelope"
    opened = signals.opened(runs, prepared)
    each = {title: _levelled(signal) if is_envelope else signal for title, signal in opened.items()}
    signal, table = io.join_runs(each), _on_one_clock(table, each, record)
    window = min(options.lags[0], 0) - _BEFORE, float(lengths.max()) + options.lags[1]
    events = table[["joint_onset", "duration", "sequence"]].rename(columns={"joint_onset": "onset"})
    with progress("cutting"):
        response = prep.sequences(
            signal.isel(electrode=~is_bad(signal)), events, window=window
        ).compute()
    if absent := [label for label in design.sequences if label not in set(table["sequence"])]:
        record.found("warning", "Missing sequence", f"{listing(absent, 3)} never played.")
        design = design.select(list(response["sequence"].values))

    # One block of electrodes at a time, since each takes several times the response's memory.
    with dask.config.set(num_workers=1):
        checks = tci.check(response.sel(time=slice(None, float(lengths.max()) + _AFTER)))
    described = _described(checks, response, table, signal)
    presentations.report_checks(described, options.repair, record)
    io.save(described, checks_file, overwrite=True)
    if options.repair:
        response = tci.repair(response, checks)
        actions = response["repair_action"].transpose("electrode", *_GRID).values
        # What was done in most electrodes was done to the presentation.
        record.facts["repairs"] = {
            word: int(((actions == code).mean(axis=0) > 0.5)[described["run"].values != ""].sum())
            for word, code in _ACTIONS.items()
        }
    record.facts |= {
        "n_sequences": len(design.sequences),
        "segment_durations": design.segment_durations,
        "crossfade": design.crossfade,
        "n_presentations": len(table),
        "design_recovered": earlier[-1].facts["design_recovered"],
    }

    during = response.sel(time=slice(0, float(lengths.max())))
    r = tci.reliability(during, n_null=0)["r"]
    selected = (r >= options.min_reliability).values
    borrowed = _borrowers(during, opened, selected, record)
    selected &= ~np.isin(r["electrode"].values, borrowed)
    fit = _fitted(response, design, selected, options, study.options.seed)
    significant = (fit["calibrated_p_value"] < options.alpha).values
    result = of_all_electrodes(fit, signal, record, significant, borrowed)
    result["reliability"] = _RELIABILITY.of(r.to_series().reindex(result.indexes["electrode"]))
    _question(result, record)
    return result


def _levelled(envelope: xr.DataArray) -> xr.DataArray:
    """Remove a run's outliers, and its gain, which may differ from that of the next session."""
    clean = prep.interpolate_outliers(envelope).drop_vars("n_outliers")
    return prep.percent_change(clean, baseline=(None, None))


def _on_one_clock(
    table: pd.DataFrame, runs: Mapping[str, xr.DataArray], record: Record
) -> pd.DataFrame:
    """Add `joint_onset`, on the clock of the joined runs, and drop what no run has recorded."""
    axes = {title: time_axis(signal) for title, signal in runs.items()}
    start, kept = next(iter(axes.values())).start, []
    for title, axis in axes.items():
        rows = table[table["run"] == title]
        inside = rows["onset"].between(axis.start, axis.stop)
        if not inside.all():
            text = f"{(~inside).sum()} event(s) of {title} begin outside its recording"
            record.found("warning", "Not recorded", f"{text}, and are left out.")
        kept.append(rows[inside].assign(joint_onset=rows["onset"][inside] + (start - axis.start)))
        start += axis.size / axis.rate
    if not any(map(len, kept)):
        raise InputError(
            f"All of its events begin outside its recordings, from {table['onset'].min():g} to "
            f"{table['onset'].max():g}. The onsets in events.tsv must be seconds from their start."
        )
    return pd.concat(kept, ignore_index=True)


def _described(
    checks: xr.Dataset, response: xr.DataArray, table: pd.DataFrame, signal: xr.DataArray
) -> xr.Dataset:
    """Say of each presentation where it was played, and what the log and the marks say of it."""
    bad = np.append(0, np.cumsum(signal["bad_span"].values != 0))
    ends = [
        np.searchsorted(signal["time"].values, table["joint_onset"] + by)
        for by in (0, table["duration"])
    ]
    table = table.assign(bad_share=(bad[ends[1]] - bad[ends[0]]) / np.maximum(ends[1] - ends[0], 1))
    onsets = response["onset"].transpose(*_GRID).values
    rows = table.set_index("joint_onset").reindex(onsets.ravel())
    columns = {
        "run": rows["run"].fillna("").to_numpy(object),
        "aborted": rows["aborted"].eq(True).to_numpy(bool),
        **{name: rows[name].to_numpy(float) for name in ("onset", "latency", "bad_share")},
    }
    coords = {name: (_GRID, values.reshape(onsets.shape)) for name, values in columns.items()}
    checks = checks.isel(subject=0, missing_dims="ignore")
    return checks.transpose(*_GRID).assign_coords(coords)


def _borrowers(
    response: xr.DataArray, runs: Mapping[str, xr.DataArray], selected: Booleans, record: Record
) -> list[str]:
    if not (leakage := Leakage.of(runs, response["electrode"].values, record)):
        return []
    halves = []
    for first in (0, 1):
        half = response.isel(repetition=slice(first, None, 2))
        # Sums and counts, since a mean warns of what was not recorded.
        half = half.sum("repetition") / half.count("repetition").where(lambda count: count > 0)
        half = half - half.sum("time") / half.count("time").clip(min=1)
        halves.append(
            half.transpose("electrode", "sequence", "time").values.reshape(selected.size, -1)
        )
    return leakage.borrowers(halves[0], halves[1], selected, record)


def _fitted(
    response: xr.DataArray, design: tci.Design, selected: Booleans, options: Tci, seed: int
) -> xr.Dataset:
    # Without any, one is fitted and dropped, so that every subject's result has the same variables.
    chosen = response.isel(electrode=np.flatnonzero(selected) if selected.any() else [0])
    fit = tci.estimate(
        chosen.chunk(electrode=_ELECTRODES_A_TASK),
        design,
        lags=options.lags,
        method=options.method,
        interval=options.interval,
        widths=options.widths,
        n_null=options.n_null,
        seed=seed,
    )
    with progress("fitting"):
        return fit.compute().isel(electrode=slice(int(selected.sum())))


def _question(result: xr.Dataset, record: Record) -> None:
    if not result["included"].any():
        record.found("warning", "No windows", "No electrode has a window that can be included.")
    before = (result["status"] == Status.STARTS_BEFORE_SOUND) | (result["center"] < 0)
    if (early := int(before.sum())) > 1:
        record.found(
            "warning",
            "Doubtful centers",
            f"{early} windows start before their sound, so the onsets are probably logged late. "
            "Distrust all of this subject's centers.",
        )
