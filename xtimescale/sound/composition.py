"""Which words complete a phrase that combines two meanings."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.results import provenance
from xtimescale.sound.annotations import (
    SILENCE,
    Annotations,
    bare,
    check_column,
    in_tier,
    read_annotations,
    spelling,
    spoken,
)
from xtimescale.sound.courses import Shape, Times, laid_out

_PAIRS = {
    ("adjective", "noun"),
    ("adverb", "verb"),
    ("adverb", "adjective"),
    ("verb", "noun"),
    ("preposition", "noun"),
    ("determiner", "noun"),
}
# The tags of the Penn Treebank, of Universal Dependencies and of SUBTLEX, which do not collide.
_TAGS = {
    "noun": "nn nns nnp nnps propn name",
    "verb": "vb vbd vbg vbn vbp vbz",
    "adjective": "jj jjr jjs adj",
    "adverb": "rb rbr rbs adv",
    "preposition": "in to adp",
    "determiner": "dt pdt wdt prp$ wp$ det article",
    "other": "cc cd ex fw ls md pos prp rp sym uh wp wrb aux cconj conj intj num part prt pron "
    "punct sconj x conjunction interjection letter not number pronoun unclassified "
    # Penn's tags of punctuation and symbols, and those that its later corpora added.
    ", . : `` '' \" ( ) $ # -lrb- -rrb- -lsb- -rsb- -lcb- -rcb- -none- hyph nfp add afx gw xx",
}
_CLASSES = {tag: name for name, tags in _TAGS.items() for tag in (name, *tags.split())}
_ARTICLES = ("the", "a", "an")
_ENDS_PHRASE = re.compile(r"[.,;:!?\u2026\u2014]\W*$")


def semantic_composition(
    words: Annotations,
    *,
    like: Times,
    tags: str = "pos",
    shape: Shape = "boxcar",
    tier: str | None = None,
    silence: Collection[str] = SILENCE,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Mark the second word of each pair that composes a meaning, as Brodbeck et al. (2018) did.

    The pairs are adjective-noun, adverb-verb, adverb-adjective, verb-noun, preposition-noun and
    determiner-noun. They are found among neighbouring words, without parsing. "The", "a" and "an"
    are passed over. No pair spans punctuation, or a change in the optional column `sentence`.

    Parameters
    ----------
    words
        A table with `label`, `onset` and `offset`, or several, as for `annotation_courses`.
    like
        A response or feature whose times and trials the result gets, or just times in seconds.
    tags
        The column or the tier with parts of speech, as the Penn Treebank, Universal Dependencies
        or SUBTLEX name them.
    shape, silence
        As for `annotation_courses`.
    tier
        That of the words. By default the only one, or the one called "word" or "words".
    encoding, decimal
        For files that do not show them.

    Returns
    -------
    xarray.DataArray
        (time,) or (trial, time), 1 during the marked words and otherwise 0. Its `parameters` list
        all `untagged_words`.

    Examples
    --------
    >>> words = pd.DataFrame({"label": ["a", "red", "boat"], "pos": ["DET", "ADJ", "NOUN"]})
    >>> words = words.assign(onset=[0, 0.01, 0.02], duration=0.01)
    >>> semantic_composition(words, like=np.arange(4) / 100).values.tolist()
    [0.0, 0.0, 1.0, 0.0]
    """
    check_column("tags", tags)
    columns = {"tag": tags, "sentence": "sentence"}
    reading: dict[str, Any] = {"encoding": encoding, "decimal": decimal}
    transcript = read_annotations(words, columns, optional=list(columns), **reading)
    rows = in_tier(transcript.rows, tier, ("word", "words"))
    if rows["tag"].isna().all():
        rows = rows.assign(tag=np.array(_from_tier(rows, transcript.rows, tags), dtype=object))
    is_word = spoken(rows, silence)
    given = rows["tag"][is_word].dropna().unique()
    if unknown := [tag for tag in given if tag.lower() not in _CLASSES]:
        raise InputError(
            f"The parts of speech {listing(unknown)} are not known. Use the tags of the Penn "
            f"Treebank or of Universal Dependencies, or {listing(_TAGS)}."
        )
    untagged = rows["label"][is_word & rows["tag"].isna()]
    if len(untagged):
        warn(
            f"{len(untagged)} of {is_word.sum()} words have no part of speech, and join no pair: "
            f"{listing(untagged.unique(), 20)}. Tag them, or add them to silence=."
        )
    marked = rows.assign(value=_heads(rows, is_word))[is_word]
    parameters = {"tags": tags, "shape": shape, "tier": tier}
    report = {"n_marked": int(marked["value"].sum()), "untagged_words": sorted(set(untagged))}
    course = laid_out(transcript, marked, like, shape)
    return course.rename("semantic_composition").assign_attrs(
        long_name="semantic composition",
        units="1",
        **provenance("sound.semantic_composition", {**parameters, **report}),
    )


def _from_tier(words: pd.DataFrame, rows: pd.DataFrame, name: str) -> list[str | None]:
    """Give each word the label that a tier has at its middle, or at a point within it."""
    if "tier" not in rows or not (rows["tier"] == name).any():
        raise InputError(
            f"No column or tier {name!r} holds parts of speech. Add one, as with "
            f"words.assign({name}=[...]), or name it with tags=."
        )
    tier = in_tier(rows, name)
    tier = tier[tier["label"] != ""]
    by_trial = {
        trial: [part[column].to_numpy() for column in ("onset", "offset", "label")]
        for trial, part in tier.groupby("trial")
    }
    found: list[str | None] = []
    for trial, onset, offset in words[["trial", "onset", "offset"]].itertuples(index=False):
        starts, ends, labels = by_trial.get(trial, [np.empty(0)] * 3)
        middle = (onset + offset) / 2
        points = (starts == ends) & (onset <= starts) & (starts < offset)
        matches = labels[points | ((starts <= middle) & (middle < ends))]
        found.append(matches[0] if len(matches) else None)
    return found


def _heads(rows: pd.DataFrame, is_word: "pd.Series[bool]") -> list[float]:
    """Return 1 for each row that is the second word of a pair, and 0 for the others."""
    marks, previous, context = [], "", None
    table = rows.assign(is_word=is_word)[["trial", "sentence", "label", "tag", "is_word"]]
    for trial, sentence, label, tag, word in table.fillna("").itertuples(index=False):
        if word and (trial, sentence) != context:
            previous, context = "", (trial, sentence)
        kind = _CLASSES.get(tag.lower(), "")
        # "A" can also be a noun, as in "vitamin A".
        counts = word and not (bare(spelling(label)) in _ARTICLES and kind != "noun")
        marks.append(float(counts and (previous, kind) in _PAIRS))
        previous = kind if counts else previous
        # A pause such as "<p:>" may contain punctuation without being any.
        if _ENDS_PHRASE.search(label) and (word or not bare(label)):
            previous = ""
    return marks
