"""How many electrodes each step excluded, and why."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from xtimescale.study.outcomes import EXCLUSIONS

# The statuses of a window whose names do not say enough.
_STATUSES = {
    "unreliable": "Its response does not repeat well enough",
    "unstable": (
        "Filters that were learnt on different parts of the data pass different responses, so the "
        "component is not one signal. A longer recording helps"
    ),
    "rank_deficient": "The sensors have too few dimensions for this component",
    "unresolved": (
        "The design and the data cannot tell this width from others. A short window needs shorter "
        "segments or a higher rate, a long one longer segments, and a faint one more repetitions"
    ),
}


@dataclass(frozen=True)
class Tally:
    """The electrodes of one subject, or of all if `subject` is None.

    `excluded` counts them by step, and `statuses` counts those that the fit excluded by its reason.
    """

    subject: str | None
    total: int
    included: int
    excluded: dict[str, int]
    statuses: list[tuple[str, int]]


def tallies(table: pd.DataFrame) -> list[Tally]:
    """Count the rows of a measure's table for each subject, and lastly for all."""
    each = [_tally(str(name), rows) for name, rows in table.groupby("subject", sort=False)]
    return [*each, _tally(None, table)]


def explained(table: pd.DataFrame) -> dict[str, str]:
    """Explain those statuses in a table of windows that need it."""
    return {word: text for word, text in _STATUSES.items() if (table["status"] == word).any()}


def _tally(subject: str | None, rows: pd.DataFrame) -> Tally:
    steps = Counter(rows["excluded_by"])
    statuses = Counter(rows["status"][rows["excluded_by"] == "fit"])
    excluded = {step: steps[step] for step in EXCLUSIONS}
    return Tally(subject, len(rows), int(rows["included"].sum()), excluded, statuses.most_common())
