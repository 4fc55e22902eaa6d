"""Planning a study, and carrying the plan out."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.threads import counting
from xtimescale.study import derivatives, group, kernels, timescales, windows
from xtimescale.study.configuration import read_options
from xtimescale.study.dataset import Dataset, Study
from xtimescale.study.outcomes import Outcome
from xtimescale.study.steps import Finding, Ledger, Step, for_a_study

FilePath = str | os.PathLike[str]

_MEASURES = {"tci": windows, "trf": kernels, "timescale": timescales}


@dataclass(frozen=True)
class Result:
    """What a study has written.

    Attributes
    ----------
    report
        The path of report.html.
    tables
        The path of each measure's table, by "tci", "trf" or "timescale".
    failed
        The cause, for each subject that was to be analysed and could not be.
    findings
        What the report lists, each with a `level`, `topic`, `text` and `subject`.
    """

    report: Path
    tables: dict[str, Path]
    failed: dict[str, str]
    findings: list[Finding] = field(repr=False)


@dataclass
class Plan:
    """The last step of each subject and measure, or the cause why it has none.

    Only the `subjects` are run. Others enter the group if they are finished.
    """

    study: Study
    subjects: list[str]
    steps: dict[tuple[str, str], Step] = field(default_factory=dict)
    causes: dict[tuple[str, str], str] = field(default_factory=dict)


def run(
    dataset: FilePath,
    output: FilePath,
    *,
    config: FilePath | Mapping[str, Any],
    subjects: str | int | Iterable[str | int] | None = None,
) -> Result:
    """Analyse a BIDS dataset, and write its derivatives and a report.

    Everything is checked before the first long step. A rerun does only what changed files or
    options require, and a subject that fails does not stop the others. The work goes to dask's
    default scheduler, so to a cluster if you have a `Client`.

    Parameters
    ----------
    dataset
        The root of a dataset of iEEG, EEG or NWB sessions of units. It is never written to,
        except in `derivatives`.
    output
        A new folder, or that of an earlier run.
    config
        A TOML file, or a dict of the same sections. Each of [tci], [trf] and [timescale] runs
        that measure.
    subjects
        Run only these. The tables and the report also hold any others that are up to date.

    Returns
    -------
    Result
        The paths of the `report` and the `tables`, the subjects that `failed`, and the `findings`.

    Examples
    --------
    >>> config = {"tci": {"task": "tci", "design": "stimuli/design.tsv"}}
    >>> run("bids", "bids/derivatives/xtimescale", config=config).report  # doctest: +SKIP
    PosixPath('bids/derivatives/xtimescale/report.html')
    """
    result = carry_out(plan(opened_study(dataset, output, config), subjects))
    for subject, cause in result.failed.items():
        warn(f"Subject {subject!r} failed in one measure or more. {cause}")
    return result


def opened_study(
    dataset: FilePath, output: FilePath, config: FilePath | Mapping[str, Any], *, dry: bool = False
) -> Study:
    """Read the configuration and list the dataset. A `dry` study writes nothing."""
    options, found = read_options(config), Dataset(Path(dataset).expanduser().absolute())
    folder = Path(output).expanduser().absolute()
    derivatives.check_output(found.root, folder)
    for measure, section in options.measures.items():
        runs = found.runs(section.task) or found.runs()
        if measure == "trf" and all(run.has_units for run in runs):
            raise InputError(
                "[trf] needs iEEG or EEG, and would have only sorted units, of which a study takes "
                "the integration windows and the timescales. Remove that section. In Python, pass "
                "the counts of xt.prep.bin_spikes to xt.trf."
            )
        if section.task not in found.tasks:
            raise InputError(
                f"[{measure}] has task = {section.task!r}, and the dataset has the tasks "
                f"{listing(found.tasks, 20)}."
            )
    return Study(found, options, folder, Ledger(folder, dry=dry))


def plan(study: Study, subjects: object = None) -> Plan:
    """Look at every recording, and work out all steps. Refuse a study in which none can run."""
    known = study.dataset.subjects
    if isinstance(subjects, Iterable) and not isinstance(subjects, str):
        subjects = list(subjects)
    planned = Plan(study, known if subjects is None else study.dataset.labels(subjects, "subjects"))
    for measure in study.options.measures:
        _MEASURES[measure].validate(study)
    for subject in known:
        for measure in study.options.measures:
            if study.runs(measure, subject):
                try:
                    planned.steps[subject, measure] = _MEASURES[measure].step(study, subject)
                # Whatever is wrong with one subject, the others must finish.
                except Exception as error:
                    planned.causes[subject, measure] = _cause(error)
    if not any(subject in planned.subjects for subject, _ in planned.steps):
        own = {cause: who for (who, _), cause in planned.causes.items() if who in planned.subjects}
        causes = [f"sub-{who}: {cause}" for cause, who in list(own.items())[:3]]
        raise InputError(
            f"No subject can be analysed. {' '.join(causes) or 'None has a run of these tasks.'}"
        )
    _check_exclusions(study)
    group.validate(study)
    return planned


def _check_exclusions(study: Study) -> None:
    """Refuse a misspelt channel in `exclude`, which would otherwise stay in."""
    held = {
        name
        for record in study.ledger.records
        for channel in record.facts.get("types", ())
        for name in (channel, f"{record.subject}:{channel}")
    }
    surveyed = {record.subject for record in study.ledger.records}
    for entry in study.options.recording.exclude:
        who = entry.rpartition(":")[0].removeprefix("sub-")
        unread = who in study.dataset.subjects and who not in surveyed
        if entry.removeprefix("sub-") not in held and not unread:
            raise InputError(
                f"[recording] exclude has {entry!r}, and no recording has such a channel. Write "
                "its name as in channels.tsv, alone or after its subject, as in '03:A1'."
            )


def carry_out(planned: Plan) -> Result:
    """Run what is not finished, one subject after another, and then the group."""
    study, ledger, causes = planned.study, planned.study.ledger, dict(planned.causes)
    derivatives.describe(study)
    chosen = {key: step for key, step in planned.steps.items() if key[0] in planned.subjects}
    total = len({one.key for step in chosen.values() for one in ledger.pending(step)})
    with counting(total + 1, "study") as advance:
        ledger.announce = lambda step: advance(
            f"sub-{step.subject}: " * bool(step.subject) + step.title
        )
        for key, step in chosen.items():
            try:
                ledger.ensure(step)
            # A cluster that went away is no fault of the subject's.
            except CancelledError:
                raise
            except Exception as error:
                causes[key] = _cause(error)
        outcomes, others = _collected(planned, causes)
        record = ledger.ensure(derivatives.summary_step(study, outcomes, others))

    failed: dict[str, str] = {}
    for (subject, _), cause in causes.items():
        if subject in planned.subjects:
            failed.setdefault(subject, cause)
    tables = {one.measure: derivatives.table_of(study, one.measure) for one in outcomes}
    return Result(study.output / derivatives.REPORT, tables, failed, record.findings)


def _collected(
    planned: Plan, causes: Mapping[tuple[str, str], str]
) -> tuple[list[Outcome], list[Finding]]:
    """Return the finished measures, and a finding for each that is not."""
    study, outcomes, others = planned.study, [], []
    excluded = study.dataset.labels(study.options.exclude_subjects, "exclude_subjects")
    for subject in study.dataset.subjects:
        if subject in excluded:
            others.append(Finding("note", "Excluded", "Left out by exclude_subjects.", subject))
            continue
        for measure, section in study.options.measures.items():
            step = planned.steps.get((subject, measure))
            if cause := causes.get((subject, measure)):
                others.append(Finding("error", "Failed", f"[{measure}] {cause}", subject))
            elif step is None:
                text = f"It has no run of the task {section.task!r}, and so no [{measure}]."
                if study.dataset.runs(section.task, subject):
                    text = f"It has only sorted units, and so no [{measure}]."
                others.append(Finding("note", "No recording", text, subject))
            elif record := study.ledger.finished(step):
                outcomes.append(Outcome(measure, subject, step, record))
            else:
                text = f"Its [{measure}] has not been run with these data and options."
                others.append(Finding("warning", "Not run", text, subject))
    return outcomes, others


def _cause(error: Exception) -> str:
    text = for_a_study(" ".join(str(error).split()))
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
