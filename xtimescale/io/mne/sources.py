"""Source estimates, as arrays along `source` and back."""

from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.electrodes import texts
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import values_along
from xtimescale._core.results import text_labels
from xtimescale._core.sources import source_coords
from xtimescale._core.time_axis import TimeAxis

_SURFACES = ["lh", "rh"]
_AXES = ["x", "y", "z"]


def is_source_estimate(obj: object) -> bool:
    """Tell whether this is a surface, volume or mixed estimate, scalar or vector."""
    import mne

    kinds = ("", "Vector", "Vol", "VolVector", "Mixed", "MixedVector")
    return isinstance(obj, tuple(getattr(mne, f"{kind}SourceEstimate") for kind in kinds))


def source_array(estimate: Any) -> tuple[xr.DataArray, dict[str, Any]]:
    """Label a source estimate of any kind but for its times, and return its record too."""
    import mne

    volume = isinstance(estimate, mne.VolSourceEstimate | mne.VolVectorSourceEstimate)
    spaces = [] if volume else list(_SURFACES)
    spaces += [f"volume{number}" for number in range(len(estimate.vertices) - len(spaces))]
    coords = source_coords(spaces, estimate.vertices, subject=estimate.subject)
    dims = ["source", "time"]
    if estimate.data.ndim == 3:
        dims.insert(1, "orientation")
        coords["orientation"] = text_labels("orientation", _AXES)
    record = {"kind": "source", "spaces": spaces, "info": {"sfreq": 1 / estimate.tstep}}
    return xr.DataArray(np.array(estimate.data), coords, dims), record


def source_estimate(data: xr.DataArray, axis: TimeAxis, record: dict[str, Any]) -> Any:
    """Make the kind of source estimate that the coordinates describe, with sorted vertices."""
    import mne

    vertex = values_along(data, "vertex", "source")
    if vertex is None or "hemisphere" not in data.coords:
        raise InputError(
            "A source estimate needs the coordinates 'hemisphere' ('lh' or 'rh') and 'vertex' on "
            f"'source', and this array has {listing(data.coords)}. Add them with .assign_coords."
        )
    if vertex.dtype.kind not in "iuf" or not np.isfinite(vertex).all() or (vertex % 1).any():
        raise InputError("The coordinate 'vertex' must hold whole numbers, none of them missing.")
    hemisphere = texts(data, "hemisphere", "source")
    spaces = record.get("spaces", _SURFACES)
    if not set(hemisphere) <= set(spaces):
        spaces = _spaces(set(hemisphere))
    rows = [np.flatnonzero(hemisphere == space) for space in spaces]
    rows = [within[np.argsort(vertex[within])] for within in rows]
    if any((np.diff(vertex[within]) == 0).any() for within in rows):
        raise InputError(
            "Some vertices occur twice in a hemisphere, and MNE needs each once. Select one "
            "subject, or remove the repeats."
        )
    if vector := "orientation" in data.dims:
        if sorted(texts(data, "orientation", "orientation")) != _AXES:
            raise InputError(
                f"A vector estimate needs the orientations {listing(_AXES)}, and this array has "
                f"{listing(data['orientation'].values)}. Select one to get a scalar estimate."
            )
        data = data.sel(orientation=_AXES)
    family = "" if spaces == _SURFACES else "Mixed" if spaces[:2] == _SURFACES else "Vol"
    subjects = set(texts(data, "subject", "source")) - {""}
    return getattr(mne, f"{family}{'Vector' if vector else ''}SourceEstimate")(
        data.transpose("source", ..., "time").values[np.concatenate(rows)],
        [vertex[within].astype(np.int64) for within in rows],
        tmin=axis.start,
        tstep=1 / axis.rate,
        subject=subjects.pop() if len(subjects) == 1 else None,
    )


def _spaces(present: set[str]) -> list[str]:
    others = present - set(_SURFACES)
    if unknown := sorted(name for name in others if not name.removeprefix("volume").isdecimal()):
        raise InputError(
            f"The coordinate 'hemisphere' holds {listing(unknown)}. It must be 'lh' or 'rh', or "
            "'volume0', 'volume1' and so on for volumes."
        )
    n_volumes = max((int(name.removeprefix("volume")) + 1 for name in others), default=0)
    return (_SURFACES if others != present else []) + [f"volume{n}" for n in range(n_volumes)]
