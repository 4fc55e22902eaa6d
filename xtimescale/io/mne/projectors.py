"""Projectors that MNE keeps beside a recording, and applies only when asked or on cutting it."""

from typing import Any

import numpy as np

from xtimescale._core.errors import InputError, listing
from xtimescale._core.mark_labels import Mark, marks_named
from xtimescale.io.formats.annotating import CHANNELS
from xtimescale.io.mne.notes import Columns


def pending(info: Any) -> list[str]:
    """Describe the projectors that would change the values, and have not been applied."""
    waiting = [projector for projector in info["projs"] if not projector["active"]]
    return [str(projector["desc"]) for projector in waiting if _touched(projector, info)]


def projected(obj: Any) -> Any:
    """Return an MNE object with its projectors applied. The original stays as it is."""
    if isinstance(obj, list | tuple):
        return [projected(one) for one in obj]
    if not (names := pending(obj.info) if hasattr(obj, "info") else []):
        return obj
    if not hasattr(obj, "apply_proj"):
        raise InputError(
            f"The projectors {listing(names)} cannot be applied to a {type(obj).__name__}. Apply "
            "them to the signal that it is computed from, or leave out apply_projectors."
        )
    return obj.copy().apply_proj()


def spread(events: Columns, info: Any) -> Columns:
    """Extend the bad spans of single channels to all that the projectors mix them into."""
    if CHANNELS not in events or not pending(info):
        return events
    groups: list[set[str]] = []
    for projector in info["projs"]:
        group = _touched(projector, info)
        group = group.union(*(other for other in groups if other & group))
        groups = [*(other for other in groups if not other & group), group]
    column = []
    for names, kind in zip(events[CHANNELS], marks_named(events["label"]), strict=True):
        if names and kind == Mark.BAD:
            mixed = set(names).union(*(group for group in groups if group & set(names)))
            names = [name for name in info["ch_names"] if name in mixed]
        column.append(names)
    return {**events, CHANNELS: column}


def _touched(projector: Any, info: Any) -> set[str]:
    matrix = projector["data"]
    weighted = np.asarray(matrix["col_names"], object)[np.asarray(matrix["data"]).any(axis=0)]
    return set(weighted) & (set(info["ch_names"]) - set(info["bads"]))
