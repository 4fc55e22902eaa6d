"""One subject's integration windows: cut, check, repair, select and fit."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io, prep, tci
from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError
from xtimescale._core.execution.threads import progress
from xtimescale._core.time_axis import time_axis
from xtimescale.study import designs, fitting, presentations, signals, units
from xtimescale.study.components import components_of
from xtimescale.study.dataset import Run, Study
from xtimescale.study.leakage import Leakage
from xtimescale.study.outcomes import marked_in_runs, of_all_electrodes, subject_step
from xtimescale.study.steps import Record, Step
from xtimescale.tci.response import DEFAULT_LAGS

_MIN_RELIABILITY = 0.05


def validate(study: Study) -> None:
    """Refuse a design that is missing or inconsistent, and keys that nothing would obey."""
    designs.labels(study)
    units.validate(study)


def step(study: Study, subject: str) -> Step:
    """Plan a subject's windows, having checked that its runs repeat the design's sequences.

    Its outputs are the result, the checks and any components. Its facts say what its `rows` are:
    "electrode", "component" or "unit".
    """
    options, runs = designs.options_of(study), study.runs("tci", subject)
    if runs[0].has_units:
        return units.step(study, subject)
    prepared = [
        signals.prepared(study, run, "tci", signals.Processing.of(options, run)) for run in runs
    ]
    logs, design = presentations.log_steps(study, runs), designs.design_step(study)
    on_scalp = runs[0].file.suffix == "eeg" and options.components > 0
    stores = [
        study.of_subject("tci", subject, f"{name}.zarr")
        for name in ["checks", *["components"] * on_scalp]
    ]
    compute = partial(_windows, study, runs, prepared, design.outputs[0], stores)
    after = [*prepared, *logs, design]
    return subject_step(
        study, "tci", subject, compute, inputs=vars(options), after=after, more=stores
    )


def _windows(
    study: Study,
    runs: Sequence[Run],
    prepared: Sequence[Step],
    design_file: Path,
    stores: Sequence[Path],
    record: Record,
    earlier: list[Record],
) -> xr.Dataset:
    options, design = designs.options_of(study), tci.Design.from_table(design_file)
    lags, lengths = options.lags or DEFAULT_LAGS, fitting.lengths_of(design)
    logs = {run.title: log for run, log in zip(runs, earlier[len(runs) :], strict=False)}
    table = presentations.played(logs, lengths, record)

    is_envelope = earlier[0].facts["processing"]["signal"] == "envelope"
    opened = signals.opened(runs, prepared)
    each = {title: _levelled(signal) if is_envelope else signal for title, signal in opened.items()}
    signal, table = io.join_runs(each), _on_one_clock(table, each, record)
    table["bad_share"] = _bad_shares(table, signal)
    window = min(lags[0], 0) - fitting.BEFORE, float(lengths.max()) + lags[1]
    events = table[["cut_at", "duration", "sequence"]].rename(columns={"cut_at": "onset"})
    with progress("cutting"):
        response = prep.sequences(
            signal.isel(electrode=~is_bad(signal)), events, window=window
        ).compute()
    design = fitting.as_played(design, table, record, "")

    found, least = None, options.min_reliability
    if stores[1:]:
        found = components_of(response, design, options, stores[1], record)
        response, checks = found.response, found.checks
    else:
        checks, least = (
            fitting.checked(response, design),
            _MIN_RELIABILITY if least is None else least,
        )
        if options.repair:
            response = tci.repair(response, checks)
            fitting.count_repairs(response, record)
    fitting.report_checks(checks, table, stores[0], options, record)
    record.facts |= {
        "rows": "component" if found else "electrode",
        "lags": lags,
        "min_reliability": least,
        "design_recovered": earlier[-1].facts["design_recovered"],
    }

    during = fitting.during_sound(response, design)
    r = tci.reliability(during, n_null=0)["r"]
    # A flagged component has no response, and so no r.
    selected = (r >= (-1 if least is None else least)).values
    borrowed = [] if found else _borrowers(during, opened, selected, record)
    selected &= ~np.isin(r["electrode"].values, borrowed)
    fit = fitting.fitted(response, design, selected, lags, options, study.options.seed)
    significant = (fit["calibrated_p_value"] < options.alpha).values
    if found:
        result = found.with_flags(of_all_electrodes(fit, found.usable, (), significant))
        r = r.fillna(found.found["r"])
    else:
        result = of_all_electrodes(fit, signal, marked_in_runs(record), significant, borrowed)
    result["reliability"] = fitting.RELIABILITY.of(
        r.to_series().reindex(result.indexes["electrode"])
    )
    fitting.question(result, record)
    return result


def _levelled(envelope: xr.DataArray) -> xr.DataArray:
    """Remove a run's outliers, and its gain, which may differ from that of the next session."""
    clean = prep.interpolate_outliers(envelope).drop_vars("n_outliers")
    return prep.percent_change(clean, baseline=(None, None))


def _on_one_clock(
    table: pd.DataFrame, runs: Mapping[str, xr.DataArray], record: Record
) -> pd.DataFrame:
    """Add `cut_at`, on the clock of the joined runs, and drop what no run has recorded."""
    axes = {title: time_axis(signal) for title, signal in runs.items()}
    joined, kept = next(iter(axes.values())), []
    for title, first in signals.first_samples(runs).items():
        rows, axis = table[table["run"] == title], axes[title]
        inside = rows["onset"].between(axis.start, axis.stop)
        if not inside.all():
            text = f"{(~inside).sum()} event(s) of {title} begin outside its recording"
            record.found("warning", "Not recorded", f"{text}, and are left out.")
        later = joined.start + first / joined.rate - axis.start
        kept.append(rows[inside].assign(cut_at=rows["onset"][inside] + later))
    if not any(map(len, kept)):
        raise InputError(
            f"All of its events begin outside its recordings, from {table['onset'].min():g} to "
            f"{table['onset'].max():g}. The onsets in events.tsv must be seconds from their start."
        )
    return pd.concat(kept, ignore_index=True)


def _bad_shares(table: pd.DataFrame, signal: xr.DataArray) -> Floats:
    """Return how much of each presentation is marked as bad."""
    bad = np.append(0, np.cumsum(signal["bad_span"].values != 0))
    first, stop = (
        np.searchsorted(signal["time"].values, table["cut_at"] + by)
        for by in (0, table["duration"])
    )
    shares: Floats = (bad[stop] - bad[first]) / np.maximum(stop - first, 1)
    return shares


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
