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
    refuse_rows,
    spelling,
    spoken,
)
from xtimescale.sound.courses import Shape, Times, laid_out

# The tags of the Penn Treebank, of Universal Dependencies and of SUBTLEX, which do not collide.
_TAGS = {
    "noun": "nn nns nnp nnps propn name",
    "verb": "vb vbd vbg vbn vbp vbz",
    "adjective": "jj jjr jjs adj",
    "adverb": "rb rbr rbs adv",
    "preposition": "in to adp",
    "determiner": "dt pdt wdt prp$ wp$ det article",
    "auxiliary": "md aux",
    "number": "cd num",
    "pronoun": "prp pron",
    "possessive": "pos",
    "other": "cc ex fw ls rp sym uh wp wrb cconj conj intj part prt "
    "punct sconj x conjunction interjection letter not unclassified "
    # Penn's tags of punctuation and symbols, and those that its later corpora added.
    ", . : `` '' \" ( ) $ # -lrb- -rrb- -lsb- -rsb- -lcb- -rcb- -none- hyph nfp add afx gw xx",
}
_CLASSES = {tag: name for name, tags in _TAGS.items() for tag in (name, *tags.split())}
# English words that the sets of tags treat differently: (class by the tag, class here, words).
_EXCEPTIONS = [
    ("verb", "auxiliary", "be am is are was were been being 's 're 'm"),
    ("preposition", "other", "that because although though if unless whether while whereas"),
    ("pronoun", "determiner", "my your his her its our their whose"),
    ("adverb", "negation", "not n't"),
    ("other", "negation", "not n't"),
    ("other", "possessive", "'s"),
]
_RECLASSED = {(old, bare(word)): new for old, new, words in _EXCEPTIONS for word in words.split()}
_ARTICLES = ("the", "a", "an")
_ENDS_PHRASE = re.compile(r"[.,;:!?\u2026\u2014]\W*$")

# By a relation of Universal Dependencies or of spaCy's English models: the classes that its
# dependent and its head may have, and whether the head is the pair's second word.
_NOUN, _VERB = {"noun"}, {"verb"}
_RELATIONS = {
    "amod": ({"adjective", "verb"}, _NOUN, True),
    **dict.fromkeys(["advmod", "neg"], ({"adverb"}, {"verb", "adjective"}, True)),
    **dict.fromkeys(["obj", "dobj", "iobj", "dative"], (_NOUN, _VERB, False)),
    "case": ({"preposition"}, _NOUN, True),
    "pobj": (_NOUN, {"preposition"}, False),
    **dict.fromkeys(["det", "predet", "det:predet"], ({"determiner"}, _NOUN, True)),
    **dict.fromkeys(["poss", "nmod:poss"], ({"determiner", "noun"}, _NOUN, True)),
}


def semantic_composition(
    words: Annotations,
    *,
    like: Times,
    tags: str = "pos",
    parse: tuple[str, str, str] | None = None,
    shape: Shape = "boxcar",
    tier: str | None = None,
    silence: Collection[str] = SILENCE,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Mark the second word of each pair that composes a meaning, as Brodbeck et al. (2018) did.

    The pairs are adjective-noun, adverb-verb, adverb-adjective, verb-noun, preposition-noun and
    determiner-noun, and a phrase's head is marked. "The", "a" and "an" are no determiners. With
    `parse`, pairs follow the grammar at any distance. Without it, they are inferred from the order
    of English words, and none spans punctuation or a change in the optional column `sentence`.

    Parameters
    ----------
    words
        A table with `label`, `onset` and `offset`, or several, as for `annotation_courses`.
    like
        A response or feature whose times and trials the result gets, or just times in seconds.
    tags
        The column or the tier with parts of speech, as the Penn Treebank, Universal Dependencies
        or SUBTLEX name them.
    parse
        The columns of a dependency parse, as in ``("id", "head", "deprel")``: each word's number,
        the number of its head, and their relation, as Universal Dependencies or spaCy names it.
        Numbers that start anew in each sentence need the column `sentence`.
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

    Notes
    -----
    Without a parse, the last noun of a compound is its head, and a noun after a verb is taken for
    its object. So "said the farmer" wrongly marks "farmer".

    Examples
    --------
    >>> words = pd.DataFrame({"label": ["a", "red", "boat"], "pos": ["DET", "ADJ", "NOUN"]})
    >>> words = words.assign(onset=[0, 0.01, 0.02], duration=0.01)
    >>> semantic_composition(words, like=np.arange(4) / 100).values.tolist()
    [0.0, 0.0, 1.0, 0.0]
    """
    check_column("tags", tags)
    columns = {"tag": tags, "sentence": "sentence"}
    reading: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "optional": list(columns)}
    if parse is not None:
        if not isinstance(parse, list | tuple) or [type(name) for name in parse] != [str] * 3:
            raise InputError(
                "parse= needs the names of three columns: a word's number, its head's number and "
                "their relation, as in ('id', 'head', 'deprel')."
            )
        columns |= dict(zip(("id", "head", "relation"), parse, strict=True))
    transcript = read_annotations(words, columns, numbers=("id", "head"), **reading)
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
    kinds = [_kind(*word) for word in rows[["label", "tag"]].fillna("").itertuples(index=False)]
    rows = rows.assign(kind=kinds, is_word=is_word, sentence=rows["sentence"].fillna(""))
    marked = rows[is_word].assign(value=_by_order(rows) if parse is None else _by_parse(rows))
    parameters = {"tags": tags, "shape": shape, "tier": tier, **({"parse": parse} if parse else {})}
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


def _kind(label: str, tag: str) -> str:
    """Name a word's class, alike for all sets of tags."""
    word, kind = bare(spelling(label)), _CLASSES.get(tag.lower(), "")
    # "A" can also be a noun, as in "vitamin A".
    if word in _ARTICLES and kind != "noun":
        return "article"
    return _RECLASSED.get((kind, word), kind)


def _by_parse(rows: pd.DataFrame) -> list[float]:
    """Return 1 for each word that is the second of a pair in the parse, and 0 for the others."""
    words = rows[rows["is_word"]]
    unparsed = words[["id", "head", "relation"]].isna().any(axis=1)
    refuse_rows(words, unparsed, "lacks a number, a head or a relation")
    twice = words.duplicated(["trial", "sentence", "id"])
    refuse_rows(words, twice, "repeats a word's number; a column 'sentence' tells them apart")
    relations = words["relation"].str.lower()
    if not relations.str.partition(":")[0].isin([*_RELATIONS, "root", "nsubj"]).any():
        raise InputError(
            f"The relations {listing(relations.unique())} are not those of Universal Dependencies "
            "or of spaCy's English models, such as 'amod' and 'obj'."
        )
    own, heads = (words[["trial", "sentence", name]].values.tolist() for name in ("id", "head"))
    place = {tuple(key): at for at, key in enumerate(own)}
    _question_numbers(words, [place.get(tuple(key)) for key in heads], relations)
    marks, kinds = [0.0] * len(words), words["kind"].tolist()
    for at, (key, relation) in enumerate(zip(heads, relations, strict=True)):
        head = place.get(tuple(key))
        rule = _RELATIONS.get(relation) or _RELATIONS.get(relation.partition(":")[0])
        if head is not None and rule and kinds[at] in rule[0] and kinds[head] in rule[1]:
            first, second = (at, head) if rule[2] else (head, at)
            marks[second] = max(marks[second], float(first < second))
    return marks


def _question_numbers(
    words: pd.DataFrame, heads: list[int | None], relations: "pd.Series[str]"
) -> None:
    """Notice heads that are numbered in another way than the words, which would lose the pairs."""
    found = pd.Series(heads, words.index, dtype=float)
    is_root, fix = relations == "root", "words and heads must be numbered alike"
    led = is_root & found.notna() & (found != np.arange(len(words)))
    refuse_rows(words, led, f"is a root whose head is another word; {fix}")
    if len(lost := words["label"][~is_root & found.isna() & (words["head"] != 0)]):
        warn(
            f"The heads of {len(lost)} of {len(words)} words are not in their sentence, so these "
            f"join no pair: {listing(lost.unique(), 20)}. Unless words were cut, note that {fix}."
        )


def _by_order(rows: pd.DataFrame) -> list[float]:
    """Return the same from the classes of the words in each stretch between punctuation."""
    stretches: list[list[str]] = []
    context = None
    table = rows[["trial", "sentence", "label", "kind", "is_word"]].fillna("")
    for trial, sentence, label, kind, word in table.itertuples(index=False):
        if word:
            if (trial, sentence) != context:
                stretches.append([])
            stretches[-1].append(kind)
            context = trial, sentence
        # A pause such as "<p:>" may contain punctuation without being any.
        if _ENDS_PHRASE.search(label) and (word or not bare(label)):
            context = None
    return [float(_completes(kinds, at)) for kinds in stretches for at in range(len(kinds))]


def _completes(kinds: list[str], at: int) -> bool:
    """Return whether the word at a position is the head that ends a pair."""
    following = kinds[at + 1 : at + 2]

    def before(position: int, *passed: str) -> tuple[int, str]:
        position -= 1
        while position >= 0 and kinds[position] in passed:
            position -= 1
        return position, kinds[position] if position >= 0 else ""

    if kinds[at] == "adjective":
        return before(at)[1] == "adverb"
    if kinds[at] == "verb":
        return before(at, "auxiliary", "negation")[1] == "adverb"
    # The head of a compound is its last noun.
    if kinds[at] != "noun" or following == ["noun"]:
        return False
    position, kind = before(at, "noun", "number")
    if kind in ("adjective", "determiner", "possessive"):
        return True
    if kind == "article":
        position, kind = before(position, "article")
        # "Gave him a book" has two objects.
        if kind == "pronoun":
            return before(position)[1] == "verb"
    # In "in the farmer's house", the preposition belongs to the house.
    return kind in ("verb", "preposition", "determiner") and following != ["possessive"]
