"""How many electrodes each step excluded, and why."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from xtimescale.study.outcomes import EXCLUSIONS

# The statuses whose names do not say enough, by measure.
_STATUSES = {
    "tci": {
        "unreliable": "Its response does not repeat well enough",
        "unstable": (
            "Filters that were learnt on different parts of the data pass different responses, so "
            "the component is not one signal. A longer recording helps"
        ),
        "rank_deficient": "The sensors have too few dimensions for this component",
        "unresolved": (
            "The design and the data cannot tell this width from others. A short window needs "
            "shorter segments or a higher rate, a long one longer segments, and a faint one more "
            "repetitions"
        ),
    },
    "timescale": {
        "no_knee_in_range": "The spectrum is flat or follows a power law, and shows no timescale",
        "unresolved": "The timescale is too uncertain. A longer recording helps",
        "undeclared_filter": "Slow power is missing, as after a high-pass of the amplifier",
        "filtered": "A filter has hidden or changed the timescale",
        "short_epoch": "The epochs are short enough to have shortened the timescale",
        "rhythm": "A rhythm has changed the timescale",
        "second_timescale": "The activity has several timescales, and no one stands for it",
        "drift": "Slow drift has changed the timescale",
        "noisy": "White noise or many artifacts put the timescale in doubt",
    },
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


def explained(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """Explain those statuses in the measures' tables that need it."""
    texts = defaultdict(list)
    for measure, table in tables.items():
        for word, text in _STATUSES.get(measure, {}).items():
            if (table["status"] == word).any():
                texts[word].append(text)
    return {word: ". Or: ".join(own) for word, own in texts.items()}


def _tally(subject: str | None, rows: pd.DataFrame) -> Tally:
    steps = Counter(rows["excluded_by"])
    statuses = Counter(rows["status"][rows["excluded_by"] == "fit"])
    excluded = {step: steps[step] for step in EXCLUSIONS}
    return Tally(subject, len(rows), int(rows["included"].sum()), excluded, statuses.most_common())
