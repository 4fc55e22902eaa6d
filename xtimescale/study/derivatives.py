"""The files at the root of a study's derivatives."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from xtimescale._core.errors import ExistingFileError, InputError
from xtimescale._core.tables.writing import publish
from xtimescale._core.version import __version__
from xtimescale.io.tidy import Tidy, joined, tidy, write_tidy
from xtimescale.study import group
from xtimescale.study.configuration import as_toml
from xtimescale.study.dataset import RESULTS, Study
from xtimescale.study.outcomes import EXCLUSIONS, Outcome
from xtimescale.study.report import write_report
from xtimescale.study.steps import Finding, Record, Step
from xtimescale.study.summary import Summary

REPORT = "report.html"
_DESCRIPTION, _GENERATOR = "dataset_description.json", "xtimescale"
_FINDING_COLUMNS = {
    "subject": {"Description": "Whose data it is about; n/a for the whole study"},
    "level": {"Description": "An error cost a result, a warning needs a look, a note informs"},
    "topic": {"Description": "The kind of finding"},
    "text": {"Description": "What was found, and what was done about it"},
}


def check_output(root: Path, output: Path) -> None:
    """Refuse a folder in which writing could touch the raw data, or anyone else's files."""
    raw, place = root.resolve(), output.resolve()
    within = place.is_relative_to(raw) and raw / "derivatives" not in place.parents
    if within or raw.is_relative_to(place):
        raise InputError(
            f"The output {output} overlaps the raw dataset, which is never written to. Choose a "
            f"folder outside it, or {root / 'derivatives' / _GENERATOR}."
        )
    if output.exists() and not _is_ours(output):
        raise ExistingFileError(
            f"{output} holds files that no study of xtimescale wrote. Choose a new folder."
        )


def _is_ours(output: Path) -> bool:
    try:
        if not (output / _DESCRIPTION).exists():
            return all(
                entry.name.startswith(".") or entry.suffix == ".toml" for entry in output.iterdir()
            )
        tools = json.loads((output / _DESCRIPTION).read_bytes())["GeneratedBy"]
        return bool(tools[0]["Name"] == _GENERATOR)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def describe(study: Study) -> None:
    """Make the output a BIDS dataset of derivatives."""
    description = {
        "Name": "Timescales of sound integration",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
    }
    # BIDS has no names for these.
    ignored = ["*.zarr", "*.html", "*.toml", "figures/", "/*.tsv", "/*.json"]
    study.output.mkdir(parents=True, exist_ok=True)
    files = {_DESCRIPTION: json.dumps(description, indent=2), ".bidsignore": "\n".join(ignored)}
    for name, text in files.items():
        content, path = f"{text}\n".encode(), study.output / name
        if not path.is_file() or path.read_bytes() != content:
            publish(content, path, overwrite=True)


def table_of(study: Study, measure: str) -> Path:
    """Return the path of a measure's table of all subjects."""
    return study.output / f"{RESULTS[measure]}.tsv"


def summary_step(study: Study, outcomes: Sequence[Outcome], others: Sequence[Finding]) -> Step:
    """Plan the group's analysis, the tables and the report. `others` tell of missing subjects."""

    def compute(record: Record, earlier: list[Record]) -> None:
        record.add(*others)
        tables = {
            measure: _table([one for one in outcomes if one.measure == measure])
            for measure in dict.fromkeys(one.measure for one in outcomes)
        }
        summary = Summary(study, list(outcomes), [], tables)
        group.analyse(summary)
        record.add(*summary.findings)
        record.findings = summary.findings = [_portable(one, study) for one in record.findings]

        written = {table_of(study, measure): table for measure, table in summary.tables.items()}
        rows = pd.DataFrame([asdict(one) for one in record.findings], columns=[*_FINDING_COLUMNS])
        written[study.output / "findings.tsv"] = Tidy(rows, _FINDING_COLUMNS)
        for path, table in written.items():
            write_tidy(table, path)
        publish(as_toml(study.options).encode(), study.output / "options.toml", overwrite=True)
        write_report(summary, study.output / REPORT)
        names = [path.with_suffix(end).name for path in written for end in (".tsv", ".json")]
        record.files = [*names, "options.toml", *summary.facts.get("files", ())]

    inputs = {"options": study.options, "others": others, "anatomy": group.inputs(study)}
    after = tuple(outcome.step for outcome in outcomes)
    return Step("summary", "group and report", inputs, compute, (study.output / REPORT,), after)


def _table(outcomes: Sequence[Outcome]) -> Tidy:
    tables = [tidy(outcome.result()) for outcome in outcomes]
    for outcome, own in zip(outcomes, tables, strict=True):
        if outcome.rows == "unit":
            # A store needs labels that differ between sessions, and a table has a column for those.
            own.frame["electrode"] = own.frame.pop("electrode_name")
            first = ["subject", "electrode", "session"]
            own.frame = own.frame[[*first, *own.frame.columns.drop(first)]]
            own.columns = {name: own.columns[name] for name in own.frame.columns}
    table = joined(tables)
    table.columns["excluded_by"]["Levels"] = EXCLUSIONS
    return table


def _portable(finding: Finding, study: Study) -> Finding:
    """Name files from the dataset's root, since a report travels."""
    folders = {
        str(form) for one in (study.dataset.root, study.output) for form in (one, one.resolve())
    }
    pattern = "|".join(re.escape(folder) for folder in sorted(folders, key=len, reverse=True))
    return replace(finding, text=re.sub(rf"(?:{pattern})[/\\]", "", finding.text))
