"""Which annotations are marks: those that say that a stretch is bad, or that two were joined."""

import re
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from xtimescale._core.arrays import Booleans, Integers


class Mark(IntEnum):
    """What an annotation says about the recording. `bad_span` stores the first three numbers."""

    NONE = 0
    BAD = 1
    NOT_RECORDED = 2
    JOIN = 3
    # MNE's "EDGE": a join, and if it has a duration, no recording for that long.
    EDGE = 4


_RULES = (
    (re.compile(r"bad_acq_skip", re.IGNORECASE), Mark.NOT_RECORDED),
    # MNE's, EEGLAB's and BrainVision's. Their durations are not time in the file.
    (re.compile(r"(bad boundary|boundary)$|new segment\b", re.IGNORECASE), Mark.JOIN),
    (re.compile(r"edge", re.IGNORECASE), Mark.EDGE),
    (re.compile(r"bad", re.IGNORECASE), Mark.BAD),
)
_NO_WORD = re.compile(
    r"(BAD|EDGE)[_/:-]|EDGE [a-z]|(?i:(bad|edge) (boundary|interval)|new segment)"
)
# Conditions of an experiment come in pairs, such as "good_outcome" and "bad_outcome".
_BAD_KIND, _GOOD_KIND = (re.compile(rf"{word}[_/]", re.IGNORECASE) for word in ("bad", "good"))
_WORD_FIRST = re.compile(r"(?i:bad|edge|boundary)(?![A-Za-z_/])|(BAD|Bad|bad)[A-Z][a-z]")


def marks_named(labels: Iterable[object]) -> Integers:
    """Return the `Mark` of each label. As in MNE, any that begins with "bad" or "edge" is one.

    Examples
    --------
    >>> [Mark(mark).name for mark in marks_named(["BAD_blink", "tone", "New Segment/"])]
    ['BAD', 'NONE', 'JOIN']
    """
    texts = _texts(labels)
    known = {
        text: next((mark for rule, mark in _RULES if rule.match(text)), Mark.NONE)
        for text in set(texts)
    }
    return np.array([known[text] for text in texts], dtype=np.int64)


def surely_marks(labels: Iterable[object]) -> Booleans:
    """Tell which labels of a table are marks that no experiment would have as a stimulus.

    Examples
    --------
    >>> surely_marks(["BAD_blink", "EDGE boundary", "bad", "badge"]).tolist()
    [True, True, False, False]
    >>> surely_marks(["bad_blink"]).tolist(), surely_marks(["bad_news", "good_news"]).tolist()
    ([True], [False, False])
    """
    texts = _texts(labels)
    rules = [_NO_WORD] if any(map(_GOOD_KIND.match, set(texts))) else [_NO_WORD, _BAD_KIND]
    return np.array([any(rule.match(text) for rule in rules) for text in texts], dtype=bool)


def likely_marks(labels: Iterable[object]) -> Booleans:
    """Tell which labels of a table are marks, unless they are the spoken words that they spell.

    Examples
    --------
    >>> likely_marks(["BAD_blink", "boundary", "bad", "badge"]).tolist()
    [True, True, True, False]
    """
    texts = _texts(labels)
    first = np.array([bool(_WORD_FIRST.match(text)) for text in texts], dtype=bool)
    likely: Booleans = surely_marks(texts) | (first & (marks_named(texts) != Mark.NONE))
    return likely


def _texts(labels: Iterable[object]) -> list[str]:
    return [label.strip() if isinstance(label, str) else "" for label in labels]
