"""What the group step hands to the report."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from xtimescale.io.tidy import Tidy
from xtimescale.study.dataset import Study
from xtimescale.study.outcomes import Outcome
from xtimescale.study.steps import Finding


@dataclass(frozen=True)
class Figure:
    """A figure of the group, as a PNG file among the derivatives."""

    title: str
    caption: str
    path: Path


@dataclass(frozen=True)
class Model:
    """A statistical model of the group: its result in plain sentences, and its full summary."""

    title: str
    sentences: str
    details: str


@dataclass
class Summary:
    """All that a study has found.

    Attributes
    ----------
    outcomes
        Of the subjects and measures that are finished.
    findings
        Of all steps, with an error for each subject that failed.
    tables
        By measure, a row for each electrode of all subjects, in seconds and metres. Each has
        `subject`, `electrode`, `status`, `included` and `excluded_by`.
    facts
        What the group step did, for the methods.
    patterns
        A figure for each subject that has components.
    """

    study: Study
    outcomes: list[Outcome]
    findings: list[Finding]
    tables: dict[str, Tidy]
    figures: list[Figure] = field(default_factory=list)
    models: list[Model] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    patterns: list[Figure] = field(default_factory=list)

    def rows(self, measure: str | None = None) -> str:
        """Say what the rows of one table are, or of all: "channel" if they are of several kinds."""
        kinds = {one.rows for one in self.outcomes if measure in (None, one.measure)}
        return kinds.pop() if len(kinds) == 1 else "channel"
