"""A first look at each recording, which is quick and comes before any long step."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io
from xtimescale._core.acquisition import mark_labels, mne_record
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import listing
from xtimescale._core.mark_labels import Mark, marks_named, surely_marks
from xtimescale._core.marks import Marks
from xtimescale._core.tables.columns import free_name, storable
from xtimescale._core.time_axis import time_axis
from xtimescale.io.bids.sessions import session_events, tables_held
from xtimescale.io.formats.nwb_units import nwb_units
from xtimescale.prep.spatial.layout import is_neural
from xtimescale.study.dataset import Run, Study
from xtimescale.study.options import Recording
from xtimescale.study.steps import Record, Step


def read(run: Run, options: Recording) -> xr.DataArray:
    """Open a recording lazily, with any pending projectors applied."""
    projectors: dict[str, Any] = {"apply_projectors": True} if run.file.extension == ".fif" else {}
    return io.read_bids(
        run.file.path, space=options.space, word_marks=options.word_marks, **projectors
    )


def survey(study: Study, run: Run) -> Step:
    """Open a recording, and note what it holds.

    Its facts are `rate`, `seconds`, `line_frequency`, `types` (by channel), `bids_types`, `neural`,
    `n_placed`, `columns` (of the electrodes), `events` (by column) and `events_from`. A session of
    units has no `rate`, and has the `labels` and `columns` of its `units`.
    """
    options = study.options.recording
    inputs = [run.fingerprints, options.space, options.word_marks, options.keep_bad_spans]
    return Step(
        f"{run.stem}_survey",
        f"read {run.title}",
        {"inputs": inputs},
        partial(_look_at_units if run.has_units else _look, run, options),
        subject=run.subject,
    )


def events_of(record: Record) -> pd.DataFrame:
    """Return the events that a survey has found."""
    return pd.DataFrame(record.facts["events"], dtype=object).astype({"onset": float})


def as_facts(table: pd.DataFrame) -> dict[Any, list[Any]]:
    """Return the columns of a table in a form that suits JSON."""
    return table.astype(object).where(table.notna(), None).to_dict("list")


def _look_at_units(run: Run, options: Recording, record: Record, earlier: list[Record]) -> None:
    has_units, has_trials = tables_held(run.file)
    names, columns, seconds = [], dict[str, Any](), 0.0
    if has_units:
        sorting = nwb_units(run.file.path, None)
        names = [str(label) for label in sorting.labels]
        seconds = max((times[-1] for times in sorting.times if times.size), default=0.0)
        # The prefix keeps a sorter's "width" or "x" from passing for a window's or a position.
        for header, column in sorting.metadata.items():
            columns[free_name(f"unit_{header}", columns, "unit")] = storable(column)
    events, source = session_events(run.file, seconds, has_trials=has_trials)
    known = [*names, *map(run.unit_label, names)]
    record.facts = {
        "rate": None,
        "seconds": seconds,
        "line_frequency": None,
        "types": dict.fromkeys(known, "unit"),
        "bids_types": {},
        "neural": known,
        "n_placed": 0,
        "columns": [*columns, "firing_rate"],
        "events": as_facts(events),
        "events_from": source,
        "units": {"labels": names, "columns": as_facts(pd.DataFrame(columns))},
    }
    spans = events[surely_marks(events["label"]) & (marks_named(events["label"]) != Mark.JOIN)]
    if len(spans):
        told = spans["duration"].sum(), spans["label"].unique(), spans["onset"].min()
        record.found("warning", "Bad span", _bad_spans(run, options, *told))


def _bad_spans(
    run: Run, options: Recording, seconds: float, reasons: Iterable[object], start: float
) -> str:
    fate = "are used all the same" if options.keep_bad_spans else "are left out"
    return (
        f"{seconds:.3g} s of {run.title} are marked {listing(reasons, 3)}, from {start:.0f} s on, "
        f"and {fate}."
    )


def _look(run: Run, options: Recording, record: Record, earlier: list[Record]) -> None:
    recording = read(run, options)
    axis, names, events = (
        time_axis(recording),
        texts(recording, "electrode"),
        io.annotations(recording),
    )
    record.facts = {
        "rate": axis.rate,
        "seconds": axis.size / axis.rate,
        "line_frequency": mne_record(recording.attrs).get("line_freq"),
        "types": dict(zip(names, texts(recording, "channel_type"), strict=True)),
        "bids_types": dict(zip(names, texts(recording, "bids_type"), strict=True)),
        "neural": names[is_neural(recording)],
        "n_placed": np.isfinite(recording["x"].values).sum(),
        "columns": [
            name for name, coord in recording.coords.items() if coord.dims == ("electrode",)
        ],
        "events": as_facts(events),
        "events_from": "events.tsv",
    }
    marks = Marks.of(recording)
    if marks.spans:
        bad = marks.is_bad()
        starts = axis.start + np.array([span.start for span in marks.spans]) / axis.rate
        labels = events["label"][events["label"].isin(mark_labels(recording))]
        reasons = labels[marks_named(labels) != Mark.JOIN].unique()
        # Formats that store whole records pad the last one.
        padding = all(s.kind == Mark.NOT_RECORDED and s.stop == axis.size for s in marks.spans)
        text = _bad_spans(run, options, bad.sum() / axis.rate, reasons, starts.min())
        record.found("note" if padding else "warning", "Bad span", text)
    if marks.joins:
        record.found(
            "note", "Pause", f"{run.title} has {len(marks.joins)} join(s), which no step crosses."
        )
