"""The findings, arranged so that every topic is on the report's first screen."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from xtimescale._core.alignment import natural_key
from xtimescale.study.steps import Finding, Level

# What a laptop shows below the title: lines, and characters in a line.
_LINES, _LINE_LENGTH = 21, 120
_MOST_SHOWN = 4
_RUN = re.compile(r"(?<![\w/-])(?:[a-z]+-\w+ )*run-\d+(?![\w-])")
_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:[A-Za-z]:)?[/\\]+(?:[^\s/\\'"]+[/\\]+)+""")


@dataclass(frozen=True)
class Topic:
    """The findings of one kind. The first `n_shown` are open, and the others are folded."""

    level: Level
    name: str
    findings: list[Finding]
    n_shown: int

    @property
    def n_lines(self) -> int:
        """About how many lines it takes."""
        shown = self.findings[: self.n_shown]
        folded = len(self.findings) > self.n_shown
        return sum(math.ceil(len(one.text) / _LINE_LENGTH) for one in shown) + folded


def topics(findings: Sequence[Finding], levels: Sequence[Level]) -> list[Topic]:
    """Gather the findings of some levels by topic, and open as many as fit on a screen."""
    gathered: dict[tuple[Level, str], list[Finding]] = {}
    for finding in _once_for_all_runs(map(_without_folders, findings)):
        if finding.level in levels:
            gathered.setdefault((finding.level, finding.topic), []).append(finding)
    arranged = [
        Topic(level, name, _in_turns(gathered[level, name]), _MOST_SHOWN)
        for level, name in sorted(
            gathered, key=lambda key: (levels.index(key[0]), key[1] == "Data")
        )
    ]
    # From the bottom up, since the least specific topics come last.
    for n_shown in range(_MOST_SHOWN - 1, 0, -1):
        for index in reversed(range(len(arranged))):
            if sum(topic.n_lines for topic in arranged) > _LINES:
                arranged[index] = replace(arranged[index], n_shown=n_shown)
    return arranged


def _once_for_all_runs(findings: Iterable[Finding]) -> list[Finding]:
    """Join the findings that differ only in the one run that they name."""
    alike: dict[Finding, list[Finding]] = {}
    for finding in dict.fromkeys(findings):
        blank = replace(finding, text=_RUN.sub("", finding.text, count=1))
        alike.setdefault(blank, []).append(finding)
    joined = []
    for first, *others in alike.values():
        runs = ", ".join(run for one in others for run in _RUN.findall(one.text)[:1])
        joined.append(replace(first, text=f"{first.text} Likewise in {runs}.") if runs else first)
    return joined


def _in_turns(findings: list[Finding]) -> list[Finding]:
    """Put each subject's first finding before anyone's second, so that none hides another."""
    own: dict[str, list[Finding]] = {}
    for finding in findings:
        own.setdefault(finding.subject or "", []).append(finding)
    subjects = sorted(own, key=natural_key)
    turns = range(max(map(len, own.values())))
    return [own[name][turn] for turn in turns for name in subjects if turn < len(own[name])]


def _without_folders(finding: Finding) -> Finding:
    """Cut each absolute path to its file's name, since a report is passed on."""
    return replace(finding, text=_FOLDERS.sub("", finding.text))
