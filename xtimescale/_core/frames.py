"""Coordinate systems: which one a position is in, and how it is carried to another.

`x`, `y` and `z` name their system in the attribute `coordinate_system`, by its name in BIDS. Where
electrodes differ, the attribute says "mixed" and a coordinate of that name has each one's system.
Without the attribute the system is not known, and positions are taken as they stand.

A reader calls `in_ras`, then `question_head`, and labels the result with `position_coords`.
"""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.electrodes import POSITION
from xtimescale._core.errors import warn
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
# By their numbers in the FIF standard.
_OF_MNE = {1: DEVICE, 4: HEAD, 5: SURFACE, 1004: _ALS, 2002: SCANNER, 2003: MNI305}


def frame_of(system: str) -> str:
    """Return one name for all the names of a frame, and "" for those that state none.

    Examples
    --------
    >>> frame_of("fsaverage"), frame_of("MNI152NLin2009cAsym"), frame_of("Other")
    ('MNI305', 'MNI152', '')
    """
    name = system.strip()
    return next((key for key, names in _FRAMES.items() if re.fullmatch(names, name, re.I)), name)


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


def position_coords(places: ArrayLike, system: str | Sequence[str]) -> dict[str, xr.Variable]:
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
