"""The labels by which rows, trials or electrodes are put into groups."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Array
from xtimescale._core.errors import listing, warn
from xtimescale._core.tables.cells import trim
from xtimescale._core.tables.spreadsheet_errors import is_error_word

# East Asian keyboards type full-width letters.
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def question_levels(labels: Iterable[object], name: object) -> None:
    """Warn of labels that would form a group of their own by accident.

    They are not merged, since case can carry meaning, as in the genotypes "Aa" and "AA".
    """
    texts = {label for label in labels if isinstance(label, str | bytes)}
    levels = sorted({trim(as_text(text)) for text in texts})
    spellings = defaultdict(list)
    for level in levels:
        spellings[level.translate(_NARROW).lower().removesuffix(".")].append(level)
    if alike := [level for group in spellings.values() if len(group) > 1 for level in group]:
        warn(
            f"In {name!r}, the labels {listing(alike)} differ only in case, in width or by a final "
            "period, and count as separate groups. Spell them alike if they mean the same, and "
            "otherwise give them distinct names."
        )
    if errors := list(filter(is_error_word, levels)):
        warn(
            f"In {name!r}, the labels {listing(errors)} look like errors of a spreadsheet, and "
            "count as groups. Replace them with the right labels or with missing values."
        )


def as_levels(labels: Array, name: object) -> Array:
    """Return labels without surrounding space, as a table gives them, having questioned them.

    Examples
    --------
    >>> as_levels(np.array(["left ", "left", "right"]), "side").tolist()
    ['left', 'left', 'right']
    """
    if labels.dtype.kind not in "OUT":
        return labels
    cells = [trim(label) if isinstance(label, str) else label for label in labels.flat]
    question_levels(cells, name)
    return np.fromiter(cells, object, len(cells)).reshape(labels.shape)
