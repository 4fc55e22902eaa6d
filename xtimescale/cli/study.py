"""The `study` command: from a BIDS dataset to derivatives and a report."""

import argparse
import textwrap
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from xtimescale.cli.clusters import add_cluster_options, computing_on

if TYPE_CHECKING:
    from xtimescale.study.running import Plan, Result
    from xtimescale.study.steps import Step

_PARTLY_FAILED = 3
_MOST_WARNINGS = 30


def add_study_options(command: argparse.ArgumentParser) -> None:
    """Declare the command's options, and what it runs."""
    # A study always resumes, and says so after Ctrl-C.
    command.set_defaults(run=partial(_run, command), resume=True)
    add = command.add_argument
    add("dataset", metavar="DATASET", help="the root of a dataset of iEEG, EEG or NWB units")
    add("-o", "--output", metavar="OUT", help="a folder (default: DATASET/derivatives/xtimescale)")
    add("--config", metavar="FILE", help="the configuration (default: study.toml)")
    instead = command.add_mutually_exclusive_group().add_argument
    instead("--init", action="store_true", help="write a configuration that suits the dataset")
    instead("--dry-run", action="store_true", help="list what would run and what is missing")
    add("--overwrite", action="store_true", help="let --init replace a configuration")
    add("--subjects", nargs="+", action="extend", metavar="LABEL", help="run only these")
    add_cluster_options(command)


def _run(command: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    # These load every analysis, which the other commands and --help need not wait for.
    from xtimescale.study.running import carry_out, opened_study, plan

    if arguments.init:
        return _init(arguments)
    if arguments.overwrite:
        command.error("--overwrite goes with --init. A rerun replaces what is out of date anyway")
    output = arguments.output or Path(arguments.dataset, "derivatives", "xtimescale")
    config = arguments.config or "study.toml"
    subjects = arguments.subjects and " ".join(arguments.subjects).replace(",", " ").split()
    planned = plan(opened_study(arguments.dataset, output, config, dry=arguments.dry_run), subjects)
    if arguments.dry_run:
        print("\n".join(_forecast(planned)))
        return 0
    # A cluster takes longer to start than the group step takes.
    cluster = (arguments.scheduler, arguments.workers) if _pending(planned) else (None, None)
    with computing_on(*cluster):
        result = carry_out(planned)
    return print_result(result)


def _init(arguments: argparse.Namespace) -> int:
    from xtimescale.study.template import init

    path = init(arguments.dataset, arguments.config, overwrite=arguments.overwrite)
    written = tomllib.loads(path.read_text("utf-8")).items()
    if measures := [f"[{name}] on {keys['task']!r}" for name, keys in written if "task" in keys]:
        print(f"Wrote {path}, which runs {' and '.join(measures)}.")
        print("Read it, and then give the same command with --dry-run in place of --init.")
    else:
        print(f"Wrote {path}. No task clearly suits a measure, so open it and choose one.")
    return 0


def print_result(result: "Result") -> int:
    """Print what needs attention and where the results are, and return the exit status."""
    errors, warnings = (
        [finding for finding in result.findings if finding.level == level]
        for level in ("error", "warning")
    )
    print("Needs attention:" if errors or warnings else "Nothing needs attention.")
    for finding in errors + warnings[:_MOST_WARNINGS]:
        whose = f"sub-{finding.subject}: " if finding.subject else ""
        print(_item(f"{whose}{finding.topic}. {finding.text}"))
    if len(warnings) > _MOST_WARNINGS:
        print(_item(f"The report has {len(warnings) - _MOST_WARNINGS} more."))
    print()
    if result.failed:
        print(f"Failed: {', '.join(f'sub-{subject}' for subject in result.failed)}")
    for table in result.tables.values():
        print(f"Table: {table}")
    print(f"Report: {result.report}")
    if not result.tables:
        return 1
    return _PARTLY_FAILED if result.failed else 0


def _pending(planned: "Plan") -> list["Step"]:
    chosen = [step for (subject, _), step in planned.steps.items() if subject in planned.subjects]
    steps = (one for step in chosen for one in planned.study.ledger.pending(step))
    return list({step.key: step for step in steps}.values())


def _forecast(planned: "Plan") -> Iterator[str]:
    study, pending = planned.study, _pending(planned)
    excluded = study.dataset.labels(study.options.exclude_subjects, "exclude_subjects")
    if shared := [step.title for step in pending if step.subject is None]:
        yield from ("All subjects", _item(f"would run: {', '.join(shared)}"))
    for subject in dict.fromkeys(planned.subjects):
        yield f"sub-{subject}"
        if subject in excluded:
            yield _item("left out by exclude_subjects")
            continue
        for measure in study.options.measures:
            yield _item(f"[{measure}] {_prospect(planned, subject, measure)}")
    if pending:
        yield f"\n{len(pending)} step(s) would run, and then the group and the report."
    else:
        yield "\nNo subject has a step to run. The group and the report are renewed if need be."
    yield f"The output would go to {study.output}. Nothing was written."


def _prospect(planned: "Plan", subject: str, measure: str) -> str:
    """Say what a run would do about one measure of one subject."""
    if cause := planned.causes.get((subject, measure)):
        return f"cannot run: {cause}"
    if (last := planned.steps.get((subject, measure))) is None:
        return f"missing: no run of the task {planned.study.options.measures[measure].task!r}"
    if not (pending := planned.study.ledger.pending(last)):
        return "up to date"
    titles = ", ".join(step.title for step in pending if step.subject)
    kept = sum(step.subject is not None and step not in pending for step in last.after)
    return f"would run: {titles}" + bool(kept) * f" ({kept} earlier step(s) up to date)"


def _item(text: str) -> str:
    """Indent and wrap a line, with its paths and labels left whole."""
    lines = textwrap.wrap(text, 94, break_long_words=False, break_on_hyphens=False)
    return "  " + "\n      ".join(lines)
