"""Tables of words or phonemes, for one trial or several."""

import os
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Booleans
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.tables import TableSource, read_table
from xtimescale._core.tables.headers import ENDS
from xtimescale._core.tables.levels import question_levels

Annotations: TypeAlias = TableSource | Mapping[Any, TableSource] | Sequence[TableSource]

# As forced aligners and Praat's users label a pause.
SILENCE = ("sil", "sp", "<sil>", "<eps>", "<p:>", "{sl}", "{pause}", "<pause>", "[pause]", "h#")

_HEADERS = {
    "label": ("label", "word", "phoneme", "phone", "text"),
    "onset": ("onset", "start", "xmin", "tmin"),
    "offset": ENDS,
}
_APOSTROPHES = str.maketrans(dict.fromkeys("\u2018\u2019\u02bc`\u00b4", "'"))


@dataclass(frozen=True)
class Transcript:
    """Rows in order of trial and onset, and the trials' labels if there is a `trial` dim.

    The rows have `trial`, `onset`, `offset` (NaN if unknown), `label` ("" if empty), their
    `position` in their own table, and `place`, which tells the user where to find each.
    """

    rows: pd.DataFrame
    trials: list[Any] | None
    positional: bool = False


def read_annotations(
    source: Annotations,
    columns: Mapping[str, str],
    *,
    numbers: Collection[str] = (),
    optional: Collection[str] = (),
    **reading: Any,
) -> Transcript:
    """Read one table or one per trial. `columns` maps further names in the result to headers."""
    if isinstance(source, str | os.PathLike) or not isinstance(source, Mapping | Sequence):
        rows = _read(source, columns, numbers, optional, reading)
        trials: list[Any] | None = None
        if "trial" in rows:
            refuse_rows(rows, rows["trial"].isna(), "has no trial")
            rows["trial"] = rows["trial"].map(as_text)
            trials = sorted(set(rows["trial"]), key=natural_key)
            question_levels(trials, "trial")
        else:
            rows["trial"] = ""
    else:
        tables = dict(source if isinstance(source, Mapping) else enumerate(source))
        trials, parts = list(tables), []
        if not trials or len(set(map(as_text, trials))) < len(trials):
            raise InputError(f"The trials are {listing(trials)}. Give one or more, named apart.")
        for trial, table in tables.items():
            part = _read(table, columns, numbers, optional, reading)
            if "trial" in part and part["trial"].nunique() > 1:
                raise InputError(
                    f"The table of trial {trial!r} has several trials in its column 'trial'. Pass "
                    "it on its own, or select one."
                )
            place = part["place"] + f" of trial {as_text(trial)!r}"
            parts.append(part.assign(trial=as_text(trial), place=place))
        rows = pd.concat(parts)
    if rows.empty:
        raise InputError("The table has no rows. At least one word or phoneme is needed.")
    rows = rows.sort_values(["trial", "onset", "offset"], kind="stable", ignore_index=True)
    return Transcript(rows, trials, isinstance(source, list | tuple))


def check_column(option: str, header: object) -> None:
    """Refuse the values of a column in the place of its name."""
    if header is not None and not isinstance(header, str):
        raise InputError(
            f"{option}= is a {type(header).__name__}, and the name of a column is needed. Put the "
            f"values in the table, as with words.assign(mine=...), and pass {option}='mine'."
        )


def _read(
    source: TableSource,
    columns: Mapping[str, str],
    numbers: Collection[str],
    optional: Collection[str],
    reading: Mapping[str, Any],
) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".textgrid"):
        raise InputError("A TextGrid file is no table yet. Pass xt.read_textgrid(path).")
    table = read_table(
        source,
        text=["label", "tier", "trial"],
        numbers=["onset", "offset", "duration"],
        optional=["tier", "trial", "offset", "duration", *optional],
        headers=_HEADERS,
        **reading,
    )
    frame = table.frame
    rows = frame.filter(["tier", "trial", "onset"])
    rows["place"] = pd.Series([f"{table.name}, {table.row(i)}" for i in frame.index], dtype=object)
    rows["position"] = np.arange(len(frame))
    rows["offset"] = frame.get("offset", frame["onset"] + frame.get("duration", np.nan))
    rows["label"] = frame["label"].fillna("") if "label" in frame else None
    # A second reading lets a column serve twice, such as `duration` as a value.
    for name, header in columns.items():
        kind = "numbers" if name in numbers else "text"
        request: dict[str, Any] = {kind: [header], "any_unit": [header], **reading}
        if header == "label" and "label" in frame and kind == "text":
            rows[name] = frame["label"]
        elif header in frame and kind == "numbers" and frame[header].dtype.kind in "fiub":
            rows[name] = frame[header].astype(float)
        else:
            lenient = [header] if name in optional else []
            again = read_table(source, optional=lenient, **_beside_onset(request)).frame
            rows[name] = again.get(header)
    refuse_rows(rows, ~np.isfinite(rows["onset"]), "has no finite onset")
    wrong = (rows["offset"] < rows["onset"]) | np.isinf(rows["offset"])
    refuse_rows(rows, wrong, "ends before it starts, or never")
    if isinstance(source, pd.DataFrame):
        question_lost_words(source, ("label", "word"), "are taken for silence")
    return rows


def _beside_onset(request: dict[str, Any]) -> dict[str, Any]:
    """Ask for the onsets too, by which the reader finds the header row and the decimal mark."""
    numbers = list(dict.fromkeys([*request.get("numbers", []), "onset"]))
    return {**request, "numbers": numbers, "headers": {"onset": _HEADERS["onset"]}}


def question_lost_words(frame: pd.DataFrame, headers: Collection[str], fate: str) -> None:
    """Warn of NaN in place of a word, which is what pandas makes of "null", "NA" and "None"."""
    for header, column in frame.dropna(how="all").items():
        if str(header).lower() in headers and (count := int(column.isna().sum())):
            warn(
                f"{count} entries of the column {header!r} are NaN, and {fate}. pandas reads the "
                "words 'null', 'NA' and 'None' so: pass the file's path, or read it with "
                "keep_default_na=False."
            )


def refuse_rows(rows: pd.DataFrame, wrong: "pd.Series[bool] | Booleans", problem: str) -> None:
    """Stop at the first row that is `wrong`."""
    if wrong.any():
        raise InputError(f"In {rows['place'][wrong].iloc[0]} {problem}. Correct or remove it.")


def in_tier(rows: pd.DataFrame, tier: str | None, usual: Collection[str] = ()) -> pd.DataFrame:
    """Select a tier: by default the only one, or else the only one with a `usual` name."""
    tiers = rows["tier"].dropna().unique().tolist() if "tier" in rows else []
    if tier is None:
        if len(tiers) < 2:
            return rows
        likely = [name for name in tiers if name.lower() in usual]
        tier = likely[0] if len(likely) == 1 else None
    if tier not in tiers:
        raise InputError(f"tier={tier!r} selects none of the tiers. Choose from {listing(tiers)}.")
    chosen = rows[rows["tier"] == tier]
    if lacking := sorted(set(rows["trial"]) - set(chosen["trial"])):
        raise InputError(f"The trials {listing(lacking)} have no tier {tier!r}. Name tiers alike.")
    return chosen


def is_pause(rows: pd.DataFrame, silence: str | Collection[str]) -> "pd.Series[bool]":
    """Mark the rows with one of the labels, in any case."""
    labels = {spelling(label) for label in ([silence] if isinstance(silence, str) else silence)}
    return rows["label"].fillna("").map(spelling).isin(labels - {""})


def spelling(word: str) -> str:
    """Spell a word in lower case, with plain apostrophes."""
    # casefold would merge words that differ in ß and ss.
    return as_text(word).translate(_APOSTROPHES).lower()


def bare(word: str, keep: str = "") -> str:
    """Strip punctuation from both ends. Brackets stay, since "[laughter]" is not that word."""
    marks = {mark for mark in word if unicodedata.category(mark)[0] in "PZ"}
    return word.strip("".join(marks - set(keep + "[]{}")))


def spoken(rows: pd.DataFrame, silence: str | Collection[str]) -> "pd.Series[bool]":
    """Mark the rows that are words, and neither pauses nor punctuation."""
    return ~is_pause(rows, silence) & (rows["label"].map(spelling).map(bare) != "")
