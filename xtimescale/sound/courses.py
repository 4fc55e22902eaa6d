"""Values of words or phonemes as time courses: boxcars or impulses."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, labels_of, match_labels, natural_key
from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_choice
from xtimescale._core.results import TIME, labelled, provenance, text_labels
from xtimescale._core.tables.cells import trim
from xtimescale._core.tables.levels import question_levels
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, time_axis
from xtimescale.sound.annotations import (
    SILENCE,
    Annotations,
    Transcript,
    check_column,
    in_tier,
    is_pause,
    read_annotations,
    refuse_rows,
)
from xtimescale.sound.feature_dim import feature_labels

Shape: TypeAlias = Literal["boxcar", "impulse"]
Times: TypeAlias = xr.DataArray | xr.Dataset | ArrayLike


def annotation_courses(
    annotations: Annotations,
    *,
    like: Times,
    value: str | None = None,
    by: str | None = None,
    categories: Sequence[str] | None = None,
    shape: Shape = "boxcar",
    tier: str | None = None,
    silence: Collection[str] = SILENCE,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Lay a value for each word or phoneme on a time axis, with 0 in between.

    Parameters
    ----------
    annotations
        A table with `onset`, and for boxcars `offset` or `duration`, in seconds. For several
        trials, it has a column `trial`, or is a mapping or a list of tables.
    like
        A response or feature whose times and trials the result gets, or just times in seconds.
    value
        The column of numbers. By default, each row counts 1.
    by
        A column of categories, such as "label", each of which becomes a `feature`.
    categories
        The features and their order. By default those that occur.
    shape
        "boxcar" fills the samples from the onset to just before the offset, and "impulse" the one
        nearest to the onset.
    tier
        Which tier of a TextGrid to use, if it has several.
    silence
        Labels of rows to leave out, in any case.
    encoding, decimal, sheet
        For a file that does not show them.

    Returns
    -------
    xarray.DataArray
        (trial, feature, time), without the dims that are not asked for.

    Notes
    -----
    The columns may also be called `start`, `xmin` or `tmin`; `end`, `xmax` or `tmax`; and `word`,
    `phoneme`, `phone` or `text`. Values that share a sample add up, with a warning. Pass files by
    their path, since `pandas.read_csv` turns words such as "null" into NaN.

    Examples
    --------
    >>> phones = pd.DataFrame({"onset": [0, 0.02], "offset": [0.02, 0.03], "label": ["m", "a"]})
    >>> courses = annotation_courses(phones, like=np.arange(4) / 100, by="label")
    >>> courses.feature.values.tolist(), courses.values.tolist()
    (['a', 'm'], [[0.0, 0.0, 1.0, 0.0], [1.0, 1.0, 0.0, 0.0]])
    """
    check_column("value", value)
    check_column("by", by)
    if categories is not None and by is None:
        raise InputError("categories= needs the column that holds them, as in by='label'.")
    columns = {name: header for name, header in (("value", value), ("feature", by)) if header}
    reading: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    transcript = read_annotations(
        annotations, columns, numbers=["value"], optional=["label"], **reading
    )
    rows = in_tier(transcript.rows, tier)
    # Praat's points need no label, whereas an interval without one is a pause.
    blank = (rows["label"] == "") & (rows["offset"] != rows["onset"])
    rows = rows[~is_pause(rows, silence) & ~(blank & rows[list(columns)].isna().all(axis=1))]
    if value:
        refuse_rows(rows, ~np.isfinite(rows["value"].astype(float)), f"has no finite {value}")
    else:
        rows = rows.assign(value=1.0)
    features = None
    if by:
        refuse_rows(rows, rows["feature"].isna(), f"has no {by}")
        rows = rows.assign(feature=rows["feature"].map(as_text))
        features = _categories(set(rows["feature"]), categories, by)
    parameters = {"value": value, "by": by, "shape": shape, "tier": tier}
    attrs = {"long_name": value or by or "annotations", "units": "1"}
    course = laid_out(transcript, rows, like, shape, features)
    return course.assign_attrs(attrs, **provenance("sound.annotation_courses", parameters))


def _categories(found: set[str], wanted: Sequence[str] | None, by: str) -> list[str]:
    if wanted is None:
        # Phonetic alphabets such as SAMPA tell "s" from "S", and "ts" from "tS".
        question_levels([label for label in found if sum(map(str.isalpha, label)) > 2], by)
        return sorted(found, key=natural_key)
    features = [trim(as_text(label)) for label in np.ravel(np.array(wanted, dtype=object))]
    if unknown := sorted(found - set(features)):
        raise InputError(
            f"The table has the categories {listing(unknown)}, which categories= lacks. Add them, "
            "or remove their rows."
        )
    return features


def laid_out(
    transcript: Transcript,
    rows: pd.DataFrame,
    like: Times,
    shape: Shape,
    features: list[str] | None = None,
    vectors: Floats | None = None,
) -> xr.DataArray:
    """Place the `value` of some of a transcript's rows, each in its `feature` if there are any.

    With `vectors` (row, feature), each row has a value in every feature instead.
    """
    check_choice("shape", shape, ("boxcar", "impulse"))
    if rows.empty:
        raise InputError("The table holds only silence. Check tier= and silence=.")
    template = template_of(like)
    axis = time_axis(template)
    trials, coords = matched_trials(transcript, template)
    coords["time"] = carried_coords(template["time"], ["time"])["time"]
    if features is not None:
        coords["feature"] = feature_labels([[label] for label in features])

    size = (len(trials), len(features or [""]), axis.size)
    dtype: np.dtype[Any] = np.dtype(float) if vectors is None else vectors.dtype
    fix = "Use fewer categories." if vectors is None else "Use float32, or a lower rate."
    require_memory(dtype.itemsize * np.prod(size, dtype=float), "The time courses", fix)
    values, reached = np.zeros(size, dtype), np.zeros(size[:2], int)
    overlapping = np.zeros(len(rows), bool)
    slots = np.zeros(len(rows), int)
    if features and vectors is None:
        slots = rows["feature"].map(features.index).to_numpy()
    places = zip(
        pd.Index(trials).get_indexer(pd.Index(rows["trial"])),
        slots,
        *_samples(rows, axis, shape),
        rows["value"] if vectors is None else vectors[:, :, np.newaxis],
        strict=True,
    )
    for position, (trial, feature, start, stop, value) in enumerate(places):
        values[trial, feature if vectors is None else slice(None), start:stop] += value
        overlapping[position] = start < min(stop, reached[trial, feature])
        reached[trial, feature] = max(stop, reached[trial, feature])
    question_rows(rows, overlapping, "share samples with an earlier one, where their values add up")

    variable = xr.Variable(("trial", "feature", "time"), values)
    absent = {"trial": transcript.trials is None, "feature": features is None}
    return labelled(variable.isel({dim: 0 for dim in absent if absent[dim]}), coords, None, {})


def template_of(like: Times) -> xr.DataArray | xr.Dataset:
    """Return `like` as something with the coordinate `time`."""
    if isinstance(like, xr.DataArray | xr.Dataset):
        if "time" not in like.dims:
            raise InputError(f"like has no dim 'time', only {listing(like.dims)}. Use .rename.")
        return like
    times = np.asarray(like)
    if times.ndim != 1 or times.dtype.kind not in "fium":
        raise InputError(
            f"like holds {times.dtype} values of shape {times.shape}. Give a response, or its "
            "times in seconds, as in np.arange(6000) / 100."
        )
    # Without units as yet, so that sample numbers are questioned.
    axis = time_axis(xr.Dataset(coords={"time": times}))
    return xr.Dataset(coords={"time": TIME.index(axis.values)})


def matched_trials(
    transcript: Transcript, like: xr.DataArray | xr.Dataset
) -> tuple[list[str], dict[Hashable, xr.Variable]]:
    """Return the transcript's trials in the order of the result, and their coordinate."""
    if transcript.trials is None:
        return [""], {}
    ours = [as_text(trial) for trial in transcript.trials]
    labels = pd.Index(transcript.trials).to_numpy()
    coords: dict[Hashable, xr.Variable] = {}
    if not transcript.positional:
        numeric = labels.dtype.kind in "fiu"
        coords["trial"] = xr.Variable("trial", labels) if numeric else text_labels("trial", ours)
    if "trial" not in like.dims:
        return ours, coords
    theirs = like["trial"]
    if "trial" not in like.coords:
        coords = {}
    order = match_labels(
        xr.DataArray(np.zeros(len(ours)), coords, "trial"),
        "trial",
        labels_of(theirs, "trial") or [""] * theirs.size,
        between=("the annotations", "like"),
        fix="Select the same trials in both, or pass like=response.time.",
    )
    if "trial" in like.coords:
        coords["trial"] = carried_coords(theirs, ["trial"])["trial"]
    return [ours[position] for position in order], coords


def _samples(rows: pd.DataFrame, axis: TimeAxis, shape: Shape) -> tuple[Integers, Integers]:
    """Return the first sample of each row and the one after its last, and report those without."""
    onset, offset = ((rows[end].to_numpy() - axis.start) * axis.rate for end in ("onset", "offset"))
    if shape == "impulse":
        start = np.floor(onset + 0.5 + ON_SAMPLE)
        stop = start + 1
    else:
        if np.isnan(offset).any() or (offset == onset).all():
            raise InputError(
                f"In {rows['place'].iloc[np.isnan(offset).argmax()]} has no length. Boxcars need "
                "an 'offset' or a 'duration' in each row: add one, or pass shape='impulse'."
            )
        start, stop = np.ceil(onset - ON_SAMPLE), np.ceil(offset - ON_SAMPLE)
    outside = (start >= axis.size) | ((stop <= 0) & (start < 0))
    span = f"lie outside the times of like, {axis.start:g} to {axis.stop:g} s"
    if outside.all():
        raise InputError(
            f"All rows {span}. Their onsets run from {rows['onset'].min():g} to "
            f"{rows['onset'].max():g}, and must be seconds on that same axis."
        )
    question_rows(rows, outside, f"{span}, and are left out")
    brief = (start == stop) & ~outside
    question_rows(rows, brief, f"fall between two samples at {axis.rate:g} Hz, and are left out")
    return start.clip(0, axis.size).astype(int), stop.clip(0, axis.size).astype(int)


def question_rows(rows: pd.DataFrame, doubtful: Any, problem: str) -> None:
    """Warn of the rows that are `doubtful`, and say where the first is."""
    if doubtful.any():
        first = rows["place"][doubtful].iloc[0]
        warn(f"{doubtful.sum()} of {len(rows)} rows {problem}. The first is in {first}.")
