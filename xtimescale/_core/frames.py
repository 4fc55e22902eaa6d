"""Coordinate systems: which one a position is in, and how it is carried to another.

`x`, `y` and `z` name their system in the attribute `coordinate_system`, by its name in BIDS. Where
electrodes differ, the attribute says "mixed" and a coordinate of that name has each one's system.
Without the attribute the system is not known, and positions are taken as they stand.

A reader calls `in_ras`, then `question_head`, and labels the result with `position_coords`. What
uses positions reads them with `positions_of` and their systems with `systems_of`.
"""

import json
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.electrodes import POSITION, texts
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.coordinates import label_values, values_along
from xtimescale._core.options import check_choice
from xtimescale._core.results import text_labels

SYSTEM = "coordinate_system"
MIXED = "mixed"
HEAD, SCANNER, MNI305, MNI152 = "CapTrak", "ScanRAS", "MNI305", "MNI152"
# BIDS has no names for these two.
SURFACE, DEVICE = "SurfaceRAS", "MEGDevice"
# No length in a head reaches this many metres.
LONGEST = 0.5
# A head in metres that is taken for one in millimetres stays below this.
_SHORTEST = 3e-4

# On the head like CapTrak, but with the axes pointing to the nose, to the left and up.
_ALS = "CTF"
# Each frame, and a pattern for all the names that it goes by.
_FRAMES = {
    "": r"|n/a|other|unknown|pixels",
    _ALS: r"ctf|4dbti|kityokogawa|eeglab(-hj)?",
    HEAD: r"captrak|elektaneuromag|neuromagelektamegin|chietiitab",
    MNI305: r"mni305|fsaverage[3-7]?",
    MNI152: r"mni152\w*|ixi549space",
    **{name: name for name in (SCANNER, SURFACE, DEVICE, "ACPC", "Talairach")},
}
_OTHER_TEMPLATES = (
    *("MNIColin27", "ICBM452AirSpace", "ICBM452Warp5Space", "fsaverageSym", "fsLR", "NIHPD"),
    *("OASIS30AntsOASISAnts", "OASIS30Atropos", "UNCInfant"),
)
# By their numbers in the FIF standard.
_OF_MNE = {1: DEVICE, 4: HEAD, 5: SURFACE, 1004: _ALS, 2002: SCANNER, 2003: MNI305}
# FreeSurfer's documented affine, in metres. It moves the cortex by 1 to 3 mm.
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0000429],
        [0.0146, 1.0009, -0.0024, 0.0015496],
        [-0.0130, -0.0093, 0.9971, 0.0011840],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
PER_METRE = {"m": 1, "cm": 100, "mm": 1000}

Labelled: TypeAlias = xr.DataArray | xr.Dataset


def frame_of(system: str) -> str:
    """Return one name for all the names of a frame, and "" for those that state none.

    Examples
    --------
    >>> frame_of("fsaverage"), frame_of("MNI152NLin2009cAsym"), frame_of("Other")
    ('MNI305', 'MNI152', '')
    """
    name = system.strip()
    return next((key for key, names in _FRAMES.items() if re.fullmatch(names, name, re.I)), name)


def is_of_one_head(system: str) -> bool:
    """Tell whether a system belongs to one subject, as opposed to a template or to none."""
    return frame_of(system) in (_ALS, HEAD, SCANNER, SURFACE, DEVICE, "ACPC")


def system_of_mne(coord_frame: int) -> str:
    """Name the system of one of MNE's frames, or return "" if it has none."""
    return _OF_MNE.get(int(coord_frame), "")


def mne_frame(system: str) -> int:
    """Return MNE's `coord_frame` for a system. It is 0, for unknown, where MNE has none."""
    frame = frame_of(system)
    return next((number for number, name in _OF_MNE.items() if name == frame), 0)


def in_ras(places: ArrayLike, system: str) -> tuple[Floats, str]:
    """Turn (n, 3) positions so that x points to the right, y to the nose and z up.

    It returns the positions and the name of the system that they are then in. Those in CTF,
    EEGLAB, 4DBti and KitYokogawa axes become "CapTrak", which is MNE's head frame. All others,
    and those of an unknown system, come back as they are.

    Examples
    --------
    >>> in_ras([[0.0, 0.08, 0.01]], "EEGLAB")
    (array([[-0.08,  0.  ,  0.01]]), 'CapTrak')
    """
    points = np.array(places, dtype=float)
    if frame_of(system) != _ALS:
        return points, system
    return np.stack([0 - points[..., 1], points[..., 0], points[..., 2]], axis=-1), HEAD


def transformed(places: Floats, matrix: Floats) -> Floats:
    """Apply a 4 by 4 affine to (n, 3) positions."""
    return places @ matrix[:3, :3].T + matrix[:3, 3]


def in_common_frames(places: Floats, systems: Array) -> tuple[Floats, Array]:
    """Convert (n, 3) metres as far as that needs nothing of the subject, and name their frames.

    Axes are turned as by `in_ras`, and MNI152 becomes MNI305.

    Examples
    --------
    >>> in_common_frames(np.zeros((3, 3)), np.array(["CTF", "MNI152Lin", "ACPC"]))[1].tolist()
    ['CapTrak', 'MNI305', 'ACPC']
    """
    points, frames = places.copy(), np.full(len(systems), "", dtype=object)
    for system in set(systems):
        rows = systems == system
        points[rows], frame = in_ras(points[rows], frame_of(system))
        if frame == MNI152:
            points[rows] = transformed(points[rows], np.linalg.inv(MNI305_TO_MNI152))
        frames[rows] = MNI305 if frame == MNI152 else frame
    return points, frames


def check_system(system: object) -> str:
    """Return the value of an option `coordinate_system`, which must name a known one."""
    if not isinstance(system, str) or frame_of(system) not in (*_FRAMES, *_OTHER_TEMPLATES):
        raise InputError(
            f"coordinate_system={system!r} is not known. Give a name from BIDS, such as 'ScanRAS', "
            "'ACPC', 'MNI152NLin2009cAsym', 'fsaverage', 'CapTrak' or 'EEGLAB', or 'SurfaceRAS' "
            "for FreeSurfer's surface coordinates, or 'Other'."
        )
    return system


def question_head(
    places: ArrayLike,
    what: str,
    fix: str = "Check the unit that is stated for them.",
    *,
    microscopic: bool = False,
) -> None:
    """Warn if (n, 3) positions in metres are too large or too small for any head.

    `what` names their origin, such as "sub-01_electrodes.tsv", and `fix` is a sentence that says
    where to correct the unit. NaN is ignored. With `microscopic`, they may be those of sites within
    a probe, and none are too small.
    """
    points = np.asarray(places, dtype=float)
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    if not points.size:
        return
    # A scanner's origin may lie well outside the head.
    reach, span = np.linalg.norm(points, axis=1).max(), np.ptp(points, axis=0).max()
    if span >= LONGEST or reach >= 4 * LONGEST:
        size = f"{max(span, reach):.3g} m, which is too large"
    elif reach < _SHORTEST and not microscopic:
        size = f"{1e3 * max(span, reach):.3g} mm, which is too small"
    else:
        return
    warn(f"The positions in {what} extend over {size} for a head. {fix}")


def position_coords(
    places: ArrayLike, system: str | Sequence[str] | Array
) -> dict[str, xr.Variable]:
    """Label (electrode, 3) positions in metres as `x`, `y` and `z`, for `assign_coords`.

    `system` is that of all electrodes or of each, and "" where it is not known.

    Examples
    --------
    >>> position_coords([[-0.05, 0.0, 0.01]], "ACPC")["x"].attrs["coordinate_system"]
    'ACPC'
    """
    points = np.asarray(places, dtype=float)
    coords = {axis: POSITION[axis].of(points[:, column]) for column, axis in enumerate(POSITION)}
    if not isinstance(system, str):
        systems, placed = np.array(system, dtype=object), np.isfinite(points).any(axis=1)
        if len(distinct := set(systems[placed])) > 1:
            coords[SYSTEM] = text_labels("electrode", np.where(placed, systems, ""))
        system = MIXED if len(distinct) > 1 else next(iter(distinct), "")
    for axis in POSITION if system else ():
        coords[axis].attrs[SYSTEM] = system
    return coords


def relabelled(data: Labelled, places: Floats, systems: str | Array) -> dict[str, xr.Variable]:
    """Label new positions, which are in the unit of those of `data`, with their systems."""
    coords = position_coords(places, systems)
    for axis in POSITION:
        kept = {key: value for key, value in data[axis].attrs.items() if key != SYSTEM}
        coords[axis].attrs |= kept
    return coords


def per_metre(length: xr.DataArray) -> int:
    """Return how many of a length's units make a metre. Without units it is in metres."""
    units = length.attrs.get("units", "m")
    check_choice(f"{length.name or 'distance'}.units", units, PER_METRE)
    return PER_METRE[units]


def positions_of(data: Labelled, dim: str = "electrode") -> Floats | None:
    """Return `x`, `y` and `z` as (dim, 3) in metres and in their own system, or None."""
    columns = []
    for axis in POSITION:
        if (values := values_along(data, axis, dim)) is None:
            return None
        if values.dtype.kind not in "fiu":
            raise InputError(f"{axis!r} holds {values.dtype} values. Use .astype(float) on it.")
        columns.append(values.astype(float) / per_metre(data[axis]))
    return np.stack(columns, axis=1)


def system_label(data: Labelled) -> str:
    """Return the system that `x`, `y` and `z` all name, which may be "mixed", or else ""."""
    held = data.variables if isinstance(data, xr.Dataset) else data.coords
    named = {str(held[axis].attrs.get(SYSTEM, "")) if axis in held else "" for axis in POSITION}
    if len(named) > 1 or not (label := named.pop()):
        return ""
    # Axes that a user has exchanged keep the attributes of those that they were made from.
    own = {POSITION[axis].long_name: axis for axis in POSITION}
    made_from = [str(held[axis].attrs.get("long_name")).partition(",")[0] for axis in POSITION]
    return (
        label if all(own.get(n, a) == a for n, a in zip(made_from, POSITION, strict=True)) else ""
    )


def stated_systems(data: Labelled) -> Array:
    """Return the system that each electrode's position is labelled with, or ""."""
    if (label := system_label(data)) == MIXED:
        return texts(data, SYSTEM)
    return np.full(data.sizes["electrode"], label, dtype=object)


def systems_of(data: Labelled) -> Array:
    """Return the system of each electrode's position, or "" where that is not known.

    xarray keeps attributes through arithmetic, so positions that a user has converted still name
    their old system. If none is where MNE's record of its channel has it, the name does not count.
    """
    systems = stated_systems(data)
    needed = ("mne_channel", *POSITION)
    if not any(systems) or "mne_channel" not in data.coords:
        return systems
    if any(data[name].dims != ("electrode",) for name in needed):
        return systems
    scales = [PER_METRE.get(data[axis].attrs.get("units", "m"), 1) for axis in POSITION]
    points = np.column_stack([label_values(data[axis]) for axis in POSITION]) / scales
    records = [json.loads(text or "{}") for text in texts(data, "mne_channel")]
    as_read = np.array([record.get("loc", [None] * 3)[:3] for record in records], dtype=float)
    numbers = np.array([record.get("coord_frame", -1) for record in records])
    placed = np.isfinite(as_read + points).all(axis=1) & as_read.any(axis=1)
    kept = np.isclose(as_read, points, rtol=0, atol=1e-7).all(axis=1)
    for system in set(systems):
        # A record in another frame is of other positions, such as those that a table replaced.
        alike = np.where(
            numbers == 0, frame_of(system) in (SCANNER, _ALS), numbers == mne_frame(system)
        )
        judged = (systems == system) & placed & alike
        if judged.any() and not kept[judged].any():
            systems[systems == system] = ""
    return systems
