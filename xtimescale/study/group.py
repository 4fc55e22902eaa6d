"""The group: anatomy, gradients and figures, and the measures joined on the same electrodes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.electrodes import POSITION
from xtimescale._core.errors import InputError, listing
from xtimescale.io.tidy import Tidy, joined, tidy, write_tidy
from xtimescale.study import anatomy, figures, gradients, measures
from xtimescale.study.anatomy import DISTANCE, HEMISPHERE
from xtimescale.study.dataset import Study
from xtimescale.study.gradients import MEASURES, Predictor
from xtimescale.study.steps import Record
from xtimescale.study.summary import Summary

# Positions in these can be drawn for all subjects together.
_COMMON = (frames.MNI305, "Talairach", "ACPC", frames.HEAD)
_FOLDED = "folded_x"


def validate(study: Study) -> None:
    """Refuse a [group] that asks for what the dataset lacks. Call it after the subjects' `step`."""
    anatomy.validate(study)
    along = study.options.group.along
    columns = {name for record in study.ledger.records for name in record.facts.get("columns", ())}
    columns |= {_FOLDED} if "x" in columns else set()
    if along is not None and along not in columns:
        raise InputError(
            f"[group] has along = {along!r}, and the electrodes have the columns "
            f"{listing(sorted(columns), 30)}. Name one that holds numbers."
        )


def inputs(study: Study) -> dict[str, str]:
    """Identify the files that `analyse` reads, other than the subjects' results."""
    return anatomy.fingerprints(study)


def analyse(summary: Summary) -> None:
    """Add the group's columns, models, figures and findings to a summary.

    Its facts are the `files` that it wrote; `anatomy`, with the `method` ("surface", "straight" or
    "column") and its `landmark`, `template` or `column`, if there is any; and `gradients`, the
    numbers of each measure's model.
    """
    record = Record()
    summary.facts |= {"files": [], "gradients": {}}
    with record.listening():
        places: dict[tuple[str, str], xr.Dataset] = {}
        along = None
        try:
            anatomy.validate(summary.study)
            if found := anatomy.measure(summary.study, summary.outcomes, record):
                places, summary.facts["anatomy"] = found.places, found.facts
                _add_columns(summary, places)
            _fold(summary, record)
            along = _predictor(summary)
        except InputError as error:
            record.found("warning", "No gradient", str(error))
        for outcome in summary.outcomes:
            if outcome.rows == "component":
                figures.patterns(summary, outcome)
        for name, table in summary.tables.items():
            if table.frame["included"].any():
                _of_measure(summary, name, along, record)
        if summary.facts["gradients"]:
            rows = [{"measure": name, **own} for name, own in summary.facts["gradients"].items()]
            table = Tidy(pd.DataFrame(rows), gradients.COLUMNS)
            write_tidy(table, summary.study.output / "gradients.tsv")
            summary.facts["files"] += ["gradients.tsv", "gradients.json"]
        if len(summary.tables) > 1:
            measures.join(summary, places)
    summary.findings += record.findings


def _add_columns(summary: Summary, places: dict[tuple[str, str], xr.Dataset]) -> None:
    for name, table in summary.tables.items():
        own = [tidy(p.assign_coords(subject=who)) for (m, who), p in places.items() if m == name]
        if own:
            new = joined(own)
            old = table.frame.drop(columns=[DISTANCE, HEMISPHERE], errors="ignore")
            table.frame = old.merge(new.frame, "left", ["subject", "electrode"], validate="m:1")
            table.columns |= {key: new.columns[key] for key in (DISTANCE, HEMISPHERE)}


def _fold(summary: Summary, record: Record) -> None:
    """Add x with both hemispheres on the left, or warn if a gradient needs that and lacks it."""
    along = summary.study.options.group.along
    for name, table in summary.tables.items():
        if along == "x" and "x" in table.frame:
            x = table.frame["x"][table.frame["included"]]
            if x.min() < 0 < x.max():
                text = (
                    f"The gradient of the {MEASURES[name].name} runs along x through both "
                    "hemispheres, so a change from the side of the brain to its middle cancels. "
                    f"To test that, set along = '{_FOLDED}' in [group]."
                )
                record.found("warning", "Gradient", text)
        elif along == _FOLDED and _FOLDED not in table.frame and table.frame["included"].any():
            if (shown := _comparable_positions(summary, name)) is None:
                text = (
                    f"{_FOLDED} needs positions in which x = 0 is the midline, as in MNI space, "
                    f"and the {MEASURES[name].name} has none. If they are in such a system, set "
                    "coordinate_system in [group]."
                )
                record.found("warning", "No gradient", text)
                continue
            table.frame[_FOLDED] = -shown[0]["x"].abs()
            table.columns[_FOLDED] = {"LongName": "folded x position, -|x|", "Units": "m"}


def _predictor(summary: Summary) -> Predictor | None:
    """Choose what the gradients run along."""
    named = summary.study.options.group.along
    column = named or DISTANCE
    tables = [table for table in summary.tables.values() if column in table.frame]
    if not tables:
        if named and summary.tables:
            raise InputError(
                f"No electrode has the column {named!r}, which along in [group] names."
            )
        return None
    for cells in (table.frame[column].dropna() for table in tables):
        if len(words := cells[pd.to_numeric(cells, errors="coerce").isna()]):
            raise InputError(
                f"A gradient needs numbers, and the column {column!r} of electrodes.tsv holds "
                f"{listing(words.unique(), 3)}. Name another as along in [group]."
            )
    if named:
        summary.facts["anatomy"] = {"method": "column", "column": named}
    entry = tables[0].columns[column]
    units = entry.get("Units", "")
    return Predictor(column, entry["LongName"], *(("mm", 1e3) if units == "m" else (units, 1.0)))


def _of_measure(summary: Summary, name: str, along: Predictor | None, record: Record) -> None:
    table = summary.tables[name].frame
    figures.population(summary, name)
    sides = HEMISPHERE if along and along.column == DISTANCE else None
    measure = replace(MEASURES[name], rows=summary.rows(name))
    if along and (gradient := gradients.fit(table, measure, along, sides, record)):
        figures.gradient(summary, name, gradient)
        if gradient.model is not None:
            summary.models.append(gradient.described())
            summary.facts["gradients"][name] = gradient.facts()
    if shown := _comparable_positions(summary, name):
        figures.positions(summary, name, *shown)


def _comparable_positions(summary: Summary, name: str) -> tuple[pd.DataFrame, str] | None:
    """Return the positions of a table's rows that share a frame, if any is included."""
    table = summary.tables[name].frame
    outcomes = [outcome for outcome in summary.outcomes if outcome.measure == name]
    points = table.reindex(columns=list(POSITION)).astype(float)
    stated = summary.study.options.group.coordinate_system
    systems = np.concatenate([frames.stated_systems(one.result()) for one in outcomes])
    places, names = frames.in_common_frames(
        points.to_numpy(), np.full(len(table), stated) if stated else systems
    )
    known = np.isfinite(places).all(axis=1) & points.to_numpy().any(axis=1)
    for frame in _COMMON if len(outcomes) > 1 else sorted(set(names)):
        rows = known & (names == frame)
        if table["included"][rows].any():
            shown = pd.DataFrame(places, table.index, points.columns)[rows]
            return shown, frame or "the coordinates of electrodes.tsv"
    return None
