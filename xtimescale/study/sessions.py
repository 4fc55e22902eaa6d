"""What all measures of sorted units share.

Each NWB file is a session with neurons of its own. So it is counted and fitted by itself, and only
the results are joined.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io
from xtimescale._core.errors import InputError, listing
from xtimescale._core.mark_labels import surely_marks
from xtimescale._core.results import text_labels
from xtimescale._core.tables.columns import storable
from xtimescale.study.dataset import Run, Study
from xtimescale.study.signals import excluded
from xtimescale.study.steps import Finding, Step
from xtimescale.study.surveys import survey

_OF_VOLTAGES = ("reference", "line_frequency", "screen")


def refuse_keys_of_voltages(study: Study, measure: str, keys: Sequence[str]) -> None:
    """Refuse some keys of a measure, and those of [recording], if they would have no effect."""
    section = study.options.measures[measure]
    for name, own in {measure: keys, "recording": _OF_VOLTAGES}.items():
        given = getattr(study.options, name)
        runs = [
            run
            for other in (study.options.measures if name == "recording" else [measure])
            for run in study.runs(other)
        ]
        changed = [key for key in own if getattr(given, key) != getattr(type(given), key)]
        if changed and {run.has_units for run in runs} == {True}:
            raise InputError(
                f"[{name}] sets {listing(changed)}, which only voltages have, and the task "
                f"{section.task!r} holds sorted units. Leave that out."
            )


def planned(
    study: Study,
    measure: str,
    subject: str,
    plan: Callable[[Study, Run], Step],
    is_meant: Callable[[Study, Run], bool],
) -> tuple[dict[Run, Step], list[Finding]]:
    """Plan a subject's sessions, and say which are left out because `plan` refuses them.

    That is a warning if the file names its task or `is_meant` for the measure, and else a note.
    """
    sessions, reasons = dict[Run, Step](), list[Finding]()
    for run in study.runs(measure, subject):
        # A damaged file is a fault, whatever it was to hold.
        has_units = study.ledger.ensure(survey(study, run)).facts["neural"]
        try:
            if not has_units:
                raise InputError(f"{run.file.path.name} has no Units table, or an empty one.")
            sessions[run] = plan(study, run)
        except InputError as error:
            meant = has_units and ("task" in run.file.entities or is_meant(study, run))
            text = f"{run.title} is left out. {error}"
            reasons.append(Finding("warning" if meant else "note", "Session", text, subject))
    if not sessions:
        raise InputError(" ".join(one.text for one in reasons[:3]))
    labels = pd.Index([run.session for run in sessions])
    for label in labels[labels.duplicated()].unique():
        titles = [run.title for run in sessions if run.session == label]
        text = (
            f"The units of {listing(titles, 3)} are taken to be different neurons. If they were "
            "sorted together, put them in one file, or each will count several times."
        )
        reasons.append(Finding("warning", "Several sortings", text, subject))
    return sessions, reasons


def marks_among(study: Study, events: pd.DataFrame) -> pd.DataFrame:
    """Return the `onset`, `duration` and `label` of the bad spans and joins that are obeyed."""
    marks = events.loc[surely_marks(events["label"]), ["onset", "duration", "label"]]
    marks = marks.iloc[: 0 if study.options.recording.keep_bad_spans else None]
    return marks.astype({"duration": float})


def as_electrodes(study: Study, run: Run, counts: xr.DataArray) -> xr.DataArray:
    """Put the units along `electrode`, under labels that no other session of the subject has."""
    names = [str(label) for label in counts["unit"].values]
    labels = [run.unit_label(name) for name in names]
    same = {"subject": run.subject, "session": run.session, "recording": run.title}
    columns = {key: [cell] * len(names) for key, cell in (same | {"channel_type": "unit"}).items()}
    columns |= {"electrode": labels, "electrode_name": names}
    coords = {key: text_labels("electrode", cells) for key, cells in columns.items()}
    unwanted = excluded(study.options.recording, run.subject)
    coords["bad"] = xr.Variable("electrode", np.isin(names, unwanted) | np.isin(labels, unwanted))
    if coords["bad"].values.all():
        raise InputError(f"[recording] exclude names every unit of {run.file.path.name}.")
    return counts.rename(unit="electrode").assign_coords(coords)


def joined(study: Study, sessions: Mapping[Run, Step]) -> xr.Dataset:
    """Join the first outputs of finished sessions, with the columns of their Units tables."""
    fits = [loaded(one.outputs[0]) for one in sessions.values()]
    result = xr.concat(
        fits, "electrode", data_vars="different", coords="minimal", compat="equals", join="outer"
    )
    tables = {run: study.ledger.ensure(survey(study, run)).facts["units"] for run in sessions}
    facts = pd.concat(
        pd.DataFrame(table["columns"], [run.unit_label(name) for name in table["labels"]])
        for run, table in tables.items()
    ).reindex(result.indexes["electrode"])
    return result.assign_coords({key: ("electrode", storable(facts[key])) for key in facts})


def loaded(store: Path) -> xr.Dataset:
    """Read a session's result into memory."""
    result = io.open(store)
    assert isinstance(result, xr.Dataset)
    return result.compute().drop_encoding()
