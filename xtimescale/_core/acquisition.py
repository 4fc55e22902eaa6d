"""What a reader noted of how a recording was made, and that later steps must obey."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xtimescale._core.errors import InputError, warn
from xtimescale._core.measurement import history_of, subject_attributes

PENDING_PROJECTORS = "pending_projectors"
REFERENCING_STEPS = {"prep.bipolar", "prep.common_average", "prep.reference"}

_USUAL_MAINS = 60.0


def mne_record(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return what the attributes hold of the recording's `mne.Info`, if anything."""
    info: dict[str, Any] = json.loads(attrs.get("mne", "{}")).get("info", {})
    return info


def mark_labels(data: xr.DataArray) -> set[str]:
    """Return the labels of the annotations that the reader took for bad spans or joins."""
    return set(json.loads(data.attrs.get("annotations", "{}")).get("marks", ()))


def annotated_marks(data: xr.DataArray) -> set[tuple[str, float]]:
    """Return the label and the onset, to a microsecond, of each annotation that is a mark."""
    if not (labels := mark_labels(data)):
        return set()
    columns = json.loads(data.attrs["annotations"])["columns"]
    rows = zip(columns["label"], columns["onset"], strict=True)
    return {(label, round(onset, 6)) for label, onset in rows if label in labels}


def mains_frequency(data: xr.DataArray) -> float:
    """Return the line frequency that a recording states, in Hz, or else 60.

    Examples
    --------
    >>> mains_frequency(xr.DataArray(0, attrs={"mne": '{"info": {"line_freq": 50}}'}))
    50.0
    """
    each = [data.attrs, *subject_attributes(data).values()]
    stated = {float(hz) for attrs in each if (hz := mne_record(attrs).get("line_freq") or 0) > 0}
    if len(stated) > 1:
        found = " and ".join(f"{hz:g}" for hz in sorted(stated))
        raise InputError(
            f"The subjects state line frequencies of {found} Hz. Treat each before joining them, "
            "or give the frequency."
        )
    return stated.pop() if stated else _USUAL_MAINS


def question_projectors(data: xr.DataArray) -> None:
    """Warn that the values lack projections that MNE would apply before it cuts or analyses."""
    pending = str(data.attrs.get(PENDING_PROJECTORS, ""))
    if not pending:
        return
    only_reference = all(name.strip(" '").startswith("Average") for name in pending.split(","))
    if only_reference and any(step["method"] in REFERENCING_STEPS for step in history_of(data)):
        return
    warn(
        f"The recording has projectors that were not applied to its values: {pending}. MNE would "
        "apply them here. Read it with apply_projectors=True, or to do without them, "
        f"del recording.attrs[{PENDING_PROJECTORS!r}]."
    )
