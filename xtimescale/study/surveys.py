"""A first look at each recording, which is quick and comes before any long step."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io
from xtimescale._core.acquisition import mark_labels, mne_record
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import listing
from xtimescale._core.mark_labels import Mark, marks_named
from xtimescale._core.marks import Marks
from xtimescale._core.time_axis import time_axis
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
    `n_placed`, `columns` (of the electrodes) and `events` (by column).
    """
    options = study.options.recording
    inputs = [run.fingerprints, options.space, options.word_marks, options.keep_bad_spans]
    return Step(
        f"{run.stem}_survey",
        f"read {run.title}",
        {"inputs": inputs},
        partial(_look, run, options),
        subject=run.subject,
    )


def events_of(record: Record) -> pd.DataFrame:
    """Return the events that a survey has found."""
    return pd.DataFrame(record.facts["events"], dtype=object).astype({"onset": float})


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
        "events": events.astype(object).where(events.notna(), None).to_dict("list"),
    }
    marks = Marks.of(recording)
    if marks.spans:
        bad = marks.is_bad()
        starts = axis.start + np.array([span.start for span in marks.spans]) / axis.rate
        labels = events["label"][events["label"].isin(mark_labels(recording))]
        reasons = labels[marks_named(labels) != Mark.JOIN].unique()
        fate = "are used all the same" if options.keep_bad_spans else "are left out"
        # Formats that store whole records pad the last one.
        padding = all(s.kind == Mark.NOT_RECORDED and s.stop == axis.size for s in marks.spans)
        record.found(
            "note" if padding else "warning",
            "Bad span",
            f"{bad.sum() / axis.rate:.3g} s of {run.title} are marked {listing(reasons, 3)}, from "
            f"{starts.min():.0f} s on, and {fate}.",
        )
    if marks.joins:
        record.found(
            "note", "Pause", f"{run.title} has {len(marks.joins)} join(s), which no step crosses."
        )
