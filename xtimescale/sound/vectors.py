"""A vector for each word, such as a language model's, as time courses."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import ArrayLike, Floats, positions_by_code
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_choice
from xtimescale._core.results import provenance
from xtimescale._core.time_axis import time_axis
from xtimescale.sound.annotations import (
    SILENCE,
    Annotations,
    Transcript,
    in_tier,
    is_pause,
    read_annotations,
    refuse_rows,
)
from xtimescale.sound.courses import Times, laid_out, question_rows, template_of
from xtimescale.sound.feature_dim import feature_values

PerTable: TypeAlias = ArrayLike | Mapping[Any, ArrayLike] | Sequence[Any]
Pool: TypeAlias = Literal["mean", "sum", "first", "last"]


def vector_courses(
    words: Annotations,
    vectors: PerTable,
    *,
    like: Times,
    shape: Literal["impulse", "boxcar", "step"] = "impulse",
    word_ids: PerTable | None = None,
    pool: Pool = "mean",
    tier: str | None = None,
    silence: Collection[str] = SILENCE,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Lay a vector for each word on a time axis, with a `feature` for each of its dimensions.

    Parameters
    ----------
    words
        A table with `onset` in seconds, or several, as for `annotation_courses`.
    vectors : (word, dimension)
        One for each word, in the order of the table; or one for each row, pauses included. A word
        whose vector is all NaN is left out, with a warning. For several trials, a mapping from
        trials to arrays, or a list of arrays for a list of tables.
    like
        A response or feature whose times and trials the result gets, or just times in seconds.
    shape
        "impulse" fills the sample nearest to the onset, and "boxcar" those up to the offset. "step"
        holds a vector until the next word, and the last until its offset or else to the end.
    word_ids : (token,)
        If `vectors` has a row for each token, the number of its word, counted from 0 without the
        pauses. None or -1 marks a token of no word. For several trials, as `vectors`.
    pool
        What a word gets of its tokens' vectors.
    tier
        That of the words. By default the only one, or the one called "word" or "words".
    silence, encoding, decimal
        As for `annotation_courses`.

    Returns
    -------
    xarray.DataArray
        (feature, time) or (trial, feature, time), 0 where there is no word. It is float32 if the
        vectors are float32 or float16.

    Examples
    --------
    >>> words = pd.DataFrame({"onset": [0, 0.02], "label": ["a", "sailboat"]})
    >>> tokens = [[1, 2], [3, 4], [5, 8]]
    >>> vector_courses(words, tokens, word_ids=[0, 1, 1], like=np.arange(4) / 100).values.tolist()
    [[1.0, 0.0, 4.0, 0.0], [2.0, 0.0, 6.0, 0.0]]
    """
    check_choice("shape", shape, ("impulse", "boxcar", "step"))
    check_choice("pool", pool, ("mean", "sum", "first", "last"))
    transcript = read_annotations(words, {}, optional=["label"], encoding=encoding, decimal=decimal)
    rows = in_tier(transcript.rows, tier, ("word", "words"))
    blank = (rows["label"] == "") & (rows["offset"] != rows["onset"])
    rows = rows.assign(is_word=~is_pause(rows, silence) & ~blank)
    several = isinstance(words, Mapping | list | tuple)
    kept, parts = [], []
    for where, part, values, ids in _tables(transcript, rows, vectors, word_ids, several):
        kept.append(part[part["is_word"]])
        parts.append(_of_words(part, values, ids, pool, where))
    if len(widths := {part.shape[1] for part in parts}) > 1:
        raise InputError(f"The trials' vectors have {listing(sorted(widths))} dimensions.")
    rows = pd.concat(kept).assign(vector=np.arange(sum(map(len, kept)))).sort_index()
    table = np.concatenate(parts)[rows["vector"]]

    lacking = np.isnan(table).all(axis=1)
    refuse_rows(rows, ~lacking & ~np.isfinite(table).all(axis=1), "has NaN or inf in its vector")
    if lacking.size and lacking.all():
        raise InputError("No word has a vector: all are NaN, or no token belongs to a word.")
    question_rows(rows, lacking, "have no vector, and are left out")
    if shape == "step":
        axis = time_axis(template_of(like))
        last = rows["offset"].where(rows["offset"] > rows["onset"], axis.stop + 1 / axis.rate)
        rows["offset"] = rows.groupby("trial")["onset"].shift(-1).fillna(last)
        rows["offset"] = rows["offset"].clip(lower=rows["onset"])
    features = [str(number) for number in range(table.shape[1])]
    filling: Any = "boxcar" if shape == "step" else shape
    course = laid_out(transcript, rows[~lacking], like, filling, features, table[~lacking])
    parameters = {
        "shape": shape,
        "pool": None if word_ids is None else pool,
        "tier": tier,
        "n_words": len(rows),
        "n_without_vector": int(lacking.sum()),
    }
    attrs = {"long_name": "word vectors", "units": "1"}
    return course.assign_attrs(attrs, **provenance("sound.vector_courses", parameters))


def _tables(
    transcript: Transcript, rows: pd.DataFrame, vectors: Any, word_ids: Any, several: bool
) -> Iterator[tuple[str, pd.DataFrame, Any, Any]]:
    """Yield the rows that each array is for, in the order in which the user listed them."""
    rows = rows.sort_values("position", kind="stable")
    if not several and not isinstance(vectors, Mapping):
        yield "the table", rows, vectors, word_ids
        return
    each = _by_trial("vectors", vectors, transcript)
    ids = {} if word_ids is None else _by_trial("word_ids", word_ids, transcript)
    for trial, values in each.items():
        yield f"trial {trial!r}", rows[rows["trial"] == trial], values, ids.get(trial)


def _by_trial(name: str, given: Any, transcript: Transcript) -> dict[str, Any]:
    if transcript.trials is None:
        raise InputError(
            f"{name} is a mapping, which is for trials, and the table has none. To look words up, "
            "pass [mapping[word] for word in words.label]."
        )
    if transcript.positional and isinstance(given, list | tuple | np.ndarray):
        given = dict(enumerate(given))
    trials = [as_text(trial) for trial in transcript.trials]
    if not isinstance(given, Mapping) or sorted(map(as_text, given)) != sorted(trials):
        found = f"has {listing(given)}" if isinstance(given, Mapping) else "names no trials"
        raise InputError(
            f"The words have the trials {listing(trials)}, and {name} {found}. Give a mapping "
            "with an array for each of these trials."
        )
    return {as_text(trial): values for trial, values in given.items()}


def _of_words(rows: pd.DataFrame, vectors: Any, word_ids: Any, pool: Pool, where: str) -> Floats:
    """Return (word, dimension) for the rows that are words."""
    values, is_word = feature_values(vectors, f"The vectors of {where}"), rows["is_word"].to_numpy()
    if values.ndim != 2 or not values.shape[1]:
        raise InputError(
            f"The vectors of {where} have the shape {values.shape}, and (word, dimension) is "
            "needed. Of a network's output, select one layer and one entry of the batch."
        )
    if word_ids is not None:
        return _pooled(values, word_ids, int(is_word.sum()), pool, where)
    if len(values) not in (is_word.sum(), len(rows)):
        raise InputError(
            f"There are {len(values)} vectors for the {is_word.sum()} words of {where}. Give one "
            "for each word, all NaN if it has none. For vectors of tokens, pass word_ids=."
        )
    return values[is_word] if len(values) == len(rows) else values


def _pooled(tokens: Floats, word_ids: Any, n_words: int, pool: Pool, where: str) -> Floats:
    """Return (word, dimension), which is NaN for a word without tokens."""
    try:
        ids = np.nan_to_num(np.asarray(word_ids, dtype=float), nan=-1)
    except (TypeError, ValueError):
        raise InputError(f"The word_ids of {where} must be a list of numbers.") from None
    if ids.shape != (len(tokens),):
        raise InputError(
            f"The word_ids of {where} have the shape {ids.shape}, and there are {len(tokens)} "
            "vectors. Give one number for each."
        )
    if (wrong := (ids != np.round(ids)) | (ids < -1) | (ids >= n_words)).any():
        raise InputError(
            f"The word_ids of {where} hold {ids[wrong][0]:g}, and it has {n_words} words. Count "
            "them from 0, without the pauses."
        )
    pooled = np.full((n_words, tokens.shape[1]), np.nan, tokens.dtype)
    for word, members in enumerate(positions_by_code(ids.astype(int) + 1, n_words + 1)[1:]):
        if members.size:
            own = tokens[{"first": members[:1], "last": members[-1:]}.get(pool, members)]
            pooled[word] = own.sum(axis=0) if pool == "sum" else own.mean(axis=0)
    return pooled
