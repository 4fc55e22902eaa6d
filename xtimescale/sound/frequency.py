"""How rare each word is."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.results import provenance
from xtimescale._core.tables import TableSource, read_table
from xtimescale.sound.annotations import (
    SILENCE,
    Annotations,
    bare,
    in_tier,
    question_lost_words,
    read_annotations,
    spelling,
    spoken,
)
from xtimescale.sound.courses import Shape, Times, laid_out

# From a word in lower case to the log frequencies of each way in which the table spells it.
_Lexicon = dict[str, dict[str, set[float]]]

_FATES = {"rarest": "count as never seen", "zero": "are 0, like silence", "nan": "are NaN"}


def word_frequency(
    words: Annotations,
    lexicon: TableSource,
    *,
    like: Times,
    ceiling: float = 6.33,
    missing: Literal["rarest", "zero", "nan", "raise"] = "rarest",
    shape: Shape = "boxcar",
    tier: str | None = None,
    silence: Collection[str] = SILENCE,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Code each word as `ceiling` minus its log10 frequency, as Brodbeck et al. (2018) did.

    Parameters
    ----------
    words
        A table with `label`, `onset` and `offset`, or several, as for `annotation_courses`.
    lexicon
        A table with `Word`, and `Lg10WF` or `FREQcount`, as SUBTLEX has. Case and surrounding
        punctuation are ignored. A word with an apostrophe or hyphen that is not listed gets the
        frequency of its rarest part.
    like
        A response or feature whose times and trials the result gets, or just times in seconds.
    ceiling
        Just above the greatest log frequency. The default suits SUBTLEX-US.
    missing
        A word that is not listed gets `ceiling`, 0 or NaN, with a warning, or raises an error.
    shape, silence
        As for `annotation_courses`.
    tier
        By default the only one, or the one called "word" or "words".
    encoding, decimal
        For files that do not show them.

    Returns
    -------
    xarray.DataArray
        (time,) or (trial, time): high for rare words, and 0 in silence. Its `parameters` list all
        `missing_words` and `split_words`.

    Examples
    --------
    >>> words = pd.DataFrame({"onset": [0, 0.02], "duration": 0.01, "label": ["The", "end."]})
    >>> table = pd.DataFrame({"Word": ["end", "the"], "Lg10WF": [4.13, 6.18]})
    >>> word_frequency(words, table, like=np.arange(4) / 100).values.round(2).tolist()
    [0.15, 0.0, 2.2, 0.0]
    """
    check_choice("missing", missing, (*_FATES, "raise"))
    ceiling = check_number("ceiling", ceiling)
    reading: dict[str, Any] = {"encoding": encoding, "decimal": decimal}
    transcript = read_annotations(words, {}, **reading)
    rows = in_tier(transcript.rows, tier, ("word", "words"))
    rows = rows[spoken(rows, silence)]
    listed = _lexicon(lexicon, reading)

    spelled = rows["label"].map(spelling)
    entries = {word: _entries(word, listed) for word in sorted(set(spelled))}
    logs = {
        word: min((_log_frequency(listed[part]) for part in parts), default=math.nan)
        for word, parts in entries.items()
    }
    if above := [word for word, log in logs.items() if log > ceiling]:
        raise InputError(
            f"The log frequencies of {listing(above)} exceed ceiling={ceiling:g}, and reach "
            f"{max(logs[word] for word in above):.4g}. Raise ceiling= to suit your corpus."
        )
    absent = sorted({bare(word) for word, parts in entries.items() if not parts})
    split = sorted({bare(word) for word, parts in entries.items() if len(parts) > 1})
    values = ceiling - spelled.map(logs).astype(float)
    if absent:
        facts = f"The frequency table lacks {values.isna().sum()} of {len(rows)} words"
        advice = "Add them to it, or to silence= if they are no words."
        if missing == "raise" or values.isna().all():
            raise InputError(f"{facts}: {listing(absent, 20)}. {advice}")
        warn(f"{facts}, which {_FATES[missing]}: {listing(absent, 20)}. {advice}")
    if split:
        warn(
            f"The frequency table lists only the parts of {listing(split, 20)}. Each gets the "
            "frequency of its rarest part. Add them to the table to give them their own."
        )
    filling = {"rarest": ceiling, "zero": 0.0}.get(missing, math.nan)
    course = laid_out(transcript, rows.assign(value=values.fillna(filling)), like, shape)
    parameters = {"ceiling": ceiling, "missing": missing, "shape": shape, "tier": tier}
    report = {"n_words": len(rows), "missing_words": absent, "split_words": split}
    return course.rename("word_frequency").assign_attrs(
        long_name=f"{ceiling:g} - log10 word frequency",
        units="1",
        **provenance("sound.word_frequency", {**parameters, **report}),
    )


def _lexicon(source: TableSource, reading: dict[str, Any]) -> _Lexicon:
    measures = ["Lg10WF", "FREQcount"]
    table = read_table(
        source,
        text=["Word"],
        numbers=measures,
        optional=measures,
        headers={"Word": ("Word", "Spelling")},
        **reading,
    )
    frame = table.frame
    if not (present := [name for name in measures if name in frame]):
        raise InputError(
            f"There is no column 'Lg10WF' or 'FREQcount' in {table.name}, which has "
            f"{listing(frame.columns, 30)}. Give the counts, or log10(count + 1), under that name."
        )
    values = frame[present[0]].to_numpy()
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"In {table.name}, {table.row(int(wrong.argmax()))} has a negative or infinite "
            f"{present[0]}. Give counts as FREQcount, or log10(count + 1) as Lg10WF."
        )
    if isinstance(source, pd.DataFrame):
        question_lost_words(source, ("word", "spelling"), "are left out")
    logs = values if present[0] == "Lg10WF" else np.log10(values + 1)
    lexicon: _Lexicon = defaultdict(dict)
    for word, log in zip(frame["Word"], logs.tolist(), strict=True):
        if word is not None and not math.isnan(log):
            lexicon[spelling(word)].setdefault(word, set()).add(log)
    return dict(lexicon)


def _entries(word: str, lexicon: _Lexicon) -> list[str]:
    """Find a word's entry, or else those of all its parts."""
    for form in (bare(word, keep="'"), bare(word), word):
        if form in lexicon:
            return [form]
    # SUBTLEX-US counts "don't" as "don" and "t". Dropping the mark would make "we'll" into "well".
    parts = re.split(r"['\u2010-\u2014-]+", bare(word))
    return parts if all(part in lexicon for part in parts) else []


def _log_frequency(spellings: dict[str, set[float]]) -> float:
    """Pool the counts of spellings such as "Will" and "will"."""
    if repeated := [word for word, logs in spellings.items() if len(logs) > 1]:
        raise InputError(
            f"The frequency table lists {listing(repeated)} more than once, with different "
            "frequencies. Keep one row, with the sum of the counts."
        )
    logs = [log for found in spellings.values() for log in found]
    return logs[0] if len(logs) == 1 else math.log10(sum(10**log - 1 for log in logs) + 1)
