"""A measure's electrodes as the page's script takes them: columns in ms and mm, and the fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from xtimescale.io.tidy import Tidy
from xtimescale.study.anatomy import DISTANCE, HEMISPHERE
from xtimescale.study.outcomes import Outcome
from xtimescale.study.report.curves import packed_fits

# Only these columns enter the page, so nothing else that a dataset says of a patient can.
_COLUMNS = {
    "subject": "Subject",
    "session": "Session",
    "electrode": "Electrode",
    "width": "Width",
    "center": "Center",
    "tau": "Timescale",
    "n_components": "Components",
    "oscillation_frequency": "Rhythm (Hz)",
    "firing_rate": "Spikes/s",
    "reliability": "Reliability (r)",
    "score": "Score (r)",
    "r_squared": "R²",
    "calibrated_p_value": "Calibrated p",
    "p_value": "p",
    DISTANCE: "Distance",
    HEMISPHERE: "Side",
}
_THOUSANDTHS = {"s": "ms", "m": "mm"}
STEP_NAMES = {
    "marked_bad": "Marked bad",
    "screening": "Screening",
    "selection": "Selection",
    "reference": "Reference",
    "fit": "Fit",
    "significance": "Significance",
}


def columns_of(table: Tidy, along: str | None, rows: str) -> list[dict[str, Any]]:
    """Describe the columns that have values, each with its interval if it has one.

    `along` is any column of electrodes.tsv that the gradients run along, and `rows` is what
    the rows are.
    """
    frame, columns = table.frame, []
    headings = _COLUMNS | {"electrode": rows.capitalize()} | ({along: along} if along else {})
    if "recording" in frame and frame.duplicated(["subject", "session", "electrode"]).any():
        headings["recording"] = "Recording"
    shown = [name for name in headings if name in frame and frame[name].notna().any()]
    for name in shown:
        column: dict[str, Any] = {"name": name, "heading": headings[name], "kind": "text"}
        if name == "p_value" and "calibrated_p_value" in shown:
            continue
        if not pd.api.types.is_float_dtype(frame[name]):
            texts = frame[name].astype(object).fillna("").map(str)
            columns.append(column | {"values": texts.tolist()})
            continue
        units = _THOUSANDTHS.get(table.columns[name].get("Units", ""))
        column["kind"] = units or ("p" if name.endswith("p_value") else "number")
        column["heading"] += f" ({units})" if units else ""
        if name == "oscillation_frequency":
            column["kind"] = "hz"
        for key, own in {"values": name, "low": f"{name}_low", "high": f"{name}_high"}.items():
            if own in frame:
                column[key] = _numbers(frame[own], 1e3 if units else 1)
        columns.append(column)
    statuses = [status.replace("_", " ") for status in frame["status"]]
    steps = [STEP_NAMES.get(step, "") for step in frame["excluded_by"]]
    return [
        *columns,
        {"name": "status", "heading": "Status", "kind": "text", "values": statuses},
        {"name": "excluded_by", "heading": "Excluded by", "kind": "text", "values": steps},
    ]


def _numbers(column: "pd.Series[float]", scale: float) -> list[float | str | None]:
    """Round for the page. JSON has no infinity, which the open end of an interval can be."""
    return [
        None if np.isnan(value) else float(f"{value:.6g}") if np.isfinite(value) else str(value)
        for value in scale * column.to_numpy(float, na_value=np.nan)
    ]


def fits_of(outcomes: Sequence[Outcome]) -> list[object]:
    """Return the panels of each row of the outcomes' table, reading one store at a time."""
    return [panels for one in outcomes for panels in packed_fits(one.measure, one.result())]
