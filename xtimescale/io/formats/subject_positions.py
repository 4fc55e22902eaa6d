"""Keeping each subject's coordinate system when subjects are joined."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.electrodes import POSITION
from xtimescale._core.errors import listing, warn
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.results import text_labels


def in_agreed_systems(parts: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Give all subjects one label for their positions, which is "mixed" if they cannot agree.

    Systems between which the transform is known are converted. Any others give a warning.
    """
    placed = {name: part for name, part in parts.items() if _has_positions(part)}
    labels = {frames.system_label(part) for part in placed.values()}
    if len(labels) < 2 and frames.MIXED not in labels:
        return dict(parts)
    points = np.vstack([_stored(part) for part in placed.values()])
    systems = np.concatenate([frames.systems_of(part) for part in placed.values()])
    owners = np.concatenate([[name] * part.sizes["electrode"] for name, part in placed.items()])
    first, known = next(iter(placed.values())), np.isfinite(points).any(axis=1)
    if len(set(systems[known]) - {""}) > 1:
        scale = frames.per_metre(first["x"])
        converted, common = frames.in_common_frames(points / scale, systems)
        own = np.array([frames.frame_of(system) for system in systems], dtype=object)
        for frame in set(common[known]) - {""}:
            # Subjects who share a system keep their numbers.
            rows = known & (common == frame)
            if len(set(own[rows])) > 1:
                moved = rows & (own != frame)
                points[moved], systems[rows] = scale * converted[moved], frame
            elif len(set(systems[rows])) > 1:
                systems[rows] = own[rows]
        left = np.array([frames.frame_of(system) for system in systems], dtype=object)
        _question(left[known], owners[known])
    joint = frames.position_coords(points, systems)
    agreed = dict(parts)
    for name, part in placed.items():
        rows = owners == name
        coords = frames.relabelled(part, points[rows], joint["x"].attrs.get(frames.SYSTEM, ""))
        outdated = frames.system_label(part) == frames.MIXED or frames.SYSTEM in joint
        agreed[name] = part.assign(coords).drop_vars([frames.SYSTEM] * outdated, errors="ignore")
        if frames.SYSTEM in joint:
            agreed[name].coords[frames.SYSTEM] = text_labels("electrode", systems[rows])
    return agreed


def _has_positions(part: xr.Dataset) -> bool:
    return all(
        axis in part.variables
        and part[axis].dims == ("electrode",)
        and part[axis].dtype.kind in "fiu"
        for axis in POSITION
    )


def _stored(part: xr.Dataset) -> Floats:
    return np.column_stack([label_values(part[axis]) for axis in POSITION]).astype(float)


def _question(common: Array, owners: Array) -> None:
    """Warn of subjects whose positions are in frames that no known transform links."""
    # MEG sensors are in the device's frame beside EEG electrodes in the head's.
    stated = ~np.isin(common, ("", frames.DEVICE))
    whose = {frame: dict.fromkeys(owners[common == frame]) for frame in sorted(set(common[stated]))}
    if len({frozenset(names) for names in whose.values()}) > 1:
        found = "; ".join(f"{frame} for {listing(names, 3)}" for frame, names in whose.items())
        warn(
            f"The subjects' positions are in different coordinate systems ({found}), so 'x', 'y' "
            "and 'z' cannot be compared between them. The coordinate 'coordinate_system' has each "
            "electrode's. Read all subjects in one space, as with read_bids(space=...)."
        )
