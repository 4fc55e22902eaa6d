"""The integration windows of one subject's sorted units.

The counts stay lazy, and a few units are in memory at a time.
"""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io, prep, tci
from xtimescale._core.errors import InputError
from xtimescale._core.execution.threads import progress
from xtimescale._core.mark_labels import Mark, marks_named
from xtimescale._core.results import Variable
from xtimescale._core.status import Status
from xtimescale.study import designs, fitting, presentations, sessions, signals
from xtimescale.study.dataset import Run, Study
from xtimescale.study.options import Tci
from xtimescale.study.outcomes import of_all_electrodes, subject_step
from xtimescale.study.steps import Finding, Record, Step
from xtimescale.study.surveys import events_of, survey

_BINS_A_SEGMENT = 3
# In Hz. Longer segments get more bins, since the windows need not be longer for that.
_LEAST_RATE = 90.0
# Seconds that the lags reach beyond the longest segment, unless half of that segment is more.
_LEAST_REACH = 0.35
# Of the windows of many units, this share may seem to start before their sound.
_EARLY_BY_CHANCE = 0.05
# Logged times that differ by fewer seconds are the same.
_SAME_TIME = 0.002
_FIRING_RATE = Variable("spikes per second during the sound", "Hz", ("electrode",))
_NOT_PLAYED = {"status": Status.NO_DATA, "best_sequence": "", "run": ""}
_NOT_PLAYED |= {"ambiguous": False, "aborted": False}


def validate(study: Study) -> None:
    """Refuse keys that no recording of the study would obey."""
    options, kinds = designs.options_of(study), {run.has_units for run in study.runs("tci")}
    if options.onset_column and True not in kinds:
        raise InputError(
            "[tci] has onset_column, which is for NWB sessions of units, and the task has none. "
            "Leave it out, and put the onsets in the column onset of events.tsv."
        )
    sessions.refuse_keys_of_voltages(study, "tci", ("signal", "band", "components"))


def step(study: Study, subject: str) -> Step:
    """Plan a subject's sessions, without those that hold no TCI experiment."""
    steps, reasons = sessions.planned(
        study, "tci", subject, _session_step, designs.plays_the_design
    )
    checks = study.of_subject("tci", subject, "checks.zarr")
    compute = partial(_joined, study, steps, reasons, checks)
    return subject_step(
        study,
        "tci",
        subject,
        compute,
        inputs={"left_out": reasons},
        after=list(steps.values()),
        more=[checks],
        runs=list(steps),
    )


def _session_step(study: Study, run: Run) -> Step:
    first_look, recording = survey(study, run), study.options.recording
    (log,), design = presentations.log_steps(study, [run]), designs.design_step(study)
    stores = tuple(study.of_run(run, "tci", f"{name}.zarr") for name in ("windows", "checks"))
    inputs = {
        **vars(designs.options_of(study)),
        "seed": study.options.seed,
        "exclude": signals.excluded(recording, run.subject),
    }
    compute = partial(_session, study, run, design.outputs[0], stores)
    after, title = (first_look, log, design), f"units of {run.title}"
    return Step(f"{run.stem}_units", title, inputs, compute, stores, after, run.subject)


def _binning(design: tci.Design, options: Tci) -> tuple[float, tuple[float, float]]:
    """Return the rate of the bins and the lags. Whole bins fill the shortest segment."""
    shortest, longest = design.segment_durations[0], design.segment_durations[-1]
    rate = max(_BINS_A_SEGMENT, math.ceil(_LEAST_RATE * shortest)) / shortest
    return options.rate or rate, options.lags or (0.0, longest + max(_LEAST_REACH, longest / 2))


def _session(
    study: Study,
    run: Run,
    design_file: Path,
    stores: tuple[Path, ...],
    record: Record,
    earlier: list[Record],
) -> None:
    options, design = designs.options_of(study), tci.Design.from_table(design_file)
    (rate, lags), lengths = _binning(design, options), fitting.lengths_of(design)
    table = presentations.played({run.title: earlier[1]}, lengths, record)
    design = fitting.as_played(design, table, record, f" in {run.title}")
    events = events_of(earlier[0])
    if not options.onset_column:
        _question_onsets(events, table, run, record)
    marks = sessions.marks_among(study, events)

    # Each onset is the edge of a bin.
    start = -math.ceil((fitting.BEFORE - min(lags[0], 0)) * rate) / rate
    window = start, float(lengths.max()) + lags[1]
    cuts = table[["onset", "duration", "sequence"]]
    counts = prep.bin_spikes(
        io.read_spikes(run.file.path, columns=[]),
        rate,
        events=pd.concat([cuts, marks], ignore_index=True) if len(marks) else cuts,
        window=window,
    )
    units = sessions.as_electrodes(study, run, counts)
    response = units.isel(electrode=~units["bad"].values)

    checks = fitting.checked(response, design)
    table = table.assign(cut_at=table["onset"], bad_share=_bad_shares(table, marks))
    fitting.report_checks(checks, table, stores[1], options, record)
    heard, axes = fitting.during_sound(response, design), [*fitting.GRID, "time"]
    response = tci.repair(response, checks) if options.repair else response
    r = tci.reliability(fitting.during_sound(response, design), n_null=0)["r"]
    with progress("counting"):
        sums = {"spikes": heard.sum(axes).variable, "bins": heard.count(axes).variable}
        each = response.coords.to_dataset().assign(sums | {"r": r.variable}).compute()
    if options.repair:
        fitting.count_repairs(each, record)

    least = options.min_reliability
    selected = np.full(r.size, True) if least is None else each["r"].values >= least
    fit = fitting.fitted(response, design, selected, lags, options, study.options.seed)
    significant = (fit["calibrated_p_value"] < options.alpha).values
    marked = units["electrode"].values[units["bad"].values]
    result = of_all_electrodes(fit, units, marked, significant)
    # Where there is no response, a flag on the shape of its window is not the reason.
    result["excluded_by"].values[result["calibrated_p_value"].values >= options.alpha] = (
        "significance"
    )
    firing = rate * each["spikes"] / each["bins"].where(each["bins"] > 0)
    rows = result.indexes["electrode"]
    result["reliability"] = fitting.RELIABILITY.of(each["r"].to_series().reindex(rows))
    result["firing_rate"] = _FIRING_RATE.of(firing.to_series().reindex(rows))
    io.save(result, stores[0], overwrite=True)
    record.facts |= {
        "rate": rate,
        "lags": lags,
        "min_reliability": options.min_reliability,
        "n_units": rows.size,
        "marked": marked,
        "design_recovered": earlier[2].facts["design_recovered"],
    }


def _bad_shares(table: pd.DataFrame, marks: pd.DataFrame) -> "pd.Series[float]":
    spans = marks[marks_named(marks["label"]) != Mark.JOIN].fillna({"duration": 0.0})
    starts, stops = table["onset"], table["onset"] + table["duration"]
    seconds = sum(
        stops.clip(onset, onset + length) - starts.clip(onset, onset + length)
        for onset, length in zip(spans["onset"], spans["duration"], strict=True)
    )
    return pd.Series(seconds / table["duration"]).clip(upper=1)


def _question_onsets(events: pd.DataFrame, table: pd.DataFrame, run: Run, record: Record) -> None:
    """Warn if the trials have room for a later onset of the sound, and a column holds one."""
    rows = events.drop_duplicates("onset").set_index("onset").reindex(table["onset"])
    whole = ~table["aborted"].to_numpy(bool)
    rows = rows[whole]
    room = rows["duration"].to_numpy(float) - table["duration"].to_numpy(float)[whole]
    for name in rows.columns.drop(["duration", "offset"], errors="ignore"):
        wait = pd.to_numeric(rows[name], errors="coerce").to_numpy(float) - rows.index.to_numpy()
        if wait.size and ((wait > _SAME_TIME) & (wait < room + _SAME_TIME)).all():
            record.found(
                "warning",
                "Doubtful onsets",
                f"The column {name!r} of {run.title} lies {1e3 * np.median(wait):.0f} ms into each "
                "trial. If the sound starts there, every center is too late: set onset_column in "
                "[tci].",
            )


def _joined(
    study: Study,
    steps: Mapping[Run, Step],
    left_out: list[Finding],
    checks_file: Path,
    record: Record,
    earlier: list[Record],
) -> xr.Dataset:
    record.add(*left_out)
    record.facts["rows"] = "unit"
    checks = [sessions.loaded(one.outputs[1]) for one in steps.values()]
    stacked = xr.concat(checks, "recording", coords="all", join="outer", fill_value=_NOT_PLAYED)
    io.save(stacked, checks_file, overwrite=True)

    result = sessions.joined(study, steps)
    responsive = int((result["calibrated_p_value"] < designs.options_of(study).alpha).sum())
    fitting.question(result, record, by_chance=max(1, _EARLY_BY_CHANCE * responsive))
    return result
