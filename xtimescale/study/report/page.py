"""Putting the report's parts into one page."""

import base64
import hashlib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from xtimescale._core.tables.writing import publish
from xtimescale._core.version import __version__
from xtimescale.study.dataset import RESULTS
from xtimescale.study.gradients import MEASURES
from xtimescale.study.outcomes import EXCLUSIONS
from xtimescale.study.report.attention import topics
from xtimescale.study.report.electrodes import STEP_NAMES, columns_of, fits_of
from xtimescale.study.report.exclusions import Tally, explained, tallies
from xtimescale.study.report.methods import methods
from xtimescale.study.report.playlists import VERDICTS, playlists
from xtimescale.study.summary import Summary

_TITLES = {
    "tci": "Integration windows",
    "trf": "Response functions",
    "timescale": "Intrinsic timescales",
}


@dataclass(frozen=True)
class _Measure:
    """A measure's part of the page. `quartiles` are of the included estimates, in ms."""

    name: str
    title: str
    estimate: str
    rows: str
    quartiles: list[float]
    tallies: list[Tally]
    columns: list[dict[str, Any]]
    fits: list[object]


def write_report(summary: Summary, path: Path) -> None:
    """Write the report as one HTML file, which appears whole or not at all."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"digest": _digest, "embedded": _embedded}

    findings = summary.findings
    paragraphs, references = methods(summary)
    page = templates.get_template("report.html").render(
        name=summary.study.dataset.root.resolve().name,
        version=__version__,
        style=_asset("report.css"),
        script=_asset("charts.js") + _asset("electrodes.js"),
        attention=topics(findings, ["error", "warning"]),
        notes=topics(findings, ["note"]),
        finished={one.subject for one in summary.outcomes},
        failed={one.subject for one in findings if one.level == "error" and one.subject},
        measures=[_measure(summary, name) for name in _TITLES if name in summary.tables],
        files=RESULTS,
        steps={step: (STEP_NAMES[step], meaning) for step, meaning in EXCLUSIONS.items()},
        statuses=explained({name: table.frame for name, table in summary.tables.items()}),
        rows=summary.rows(),
        patterns=summary.patterns,
        playlists={one.subject: playlists(one) for one in summary.outcomes if one.measure == "tci"},
        verdicts=VERDICTS,
        figures=summary.figures,
        models=summary.models,
        paragraphs=paragraphs,
        references=references,
    )
    publish(page.encode(errors="replace"), path, overwrite=True)


def _measure(summary: Summary, name: str) -> _Measure:
    table, main = summary.tables[name], MEASURES[name]
    values = 1e3 * table.frame[main.column][table.frame["included"].astype(bool)].dropna()
    quartiles = values.quantile([0.25, 0.5, 0.75]).tolist() if len(values) else []
    fits = fits_of([one for one in summary.outcomes if one.measure == name])
    rows, counts = summary.rows(name), tallies(table.frame)
    columns = columns_of(table, summary.study.options.group.along, rows)
    return _Measure(name, _TITLES[name], main.name, rows, quartiles, counts, columns, fits)


def _asset(name: str) -> str:
    return (files("xtimescale.study.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    """Name a script or style sheet in the policy, which lets the browser run no other."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _embedded(figure: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(figure.read_bytes()).decode()
