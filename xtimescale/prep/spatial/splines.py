"""Replacing bad channels by spherical splines."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.arrays import Array, Booleans, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import BAD, is_bad, texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import values_along
from xtimescale._core.execution.threads import serial_blas
from xtimescale._core.options import check_number
from xtimescale._core.results import Variable
from xtimescale.prep.spatial import layout
from xtimescale.prep.spatial.mixing import all_electrodes, like, mix

_INTERPOLATED = Variable("replaced by interpolation", dims=("electrode",), dtype=np.bool_)
# Samples that are converted to float64 at once.
_STRETCH = 8192

# The positions of bad channels, those of good ones, and the (bad, good) weights.
_Spline = tuple[Integers, Integers, Floats]


def interpolate_bad(
    recording: xr.DataArray, *, origin: Sequence[float] | None = None
) -> xr.DataArray:
    """Replace the EEG and ECoG channels that are marked `bad`, as in Drennan and Lalor (2019).

    The spherical splines are those of MNE's `interpolate_bads`, through the good channels of
    the same subject and type that have a position. While one of those is NaN, so are the
    replacements. A bad channel that cannot be replaced stays as it is, with a warning.

    Parameters
    ----------
    recording
        (electrode, ...), with the coordinates `bad`, `x`, `y` and `z`.
    origin
        The centre of the sphere as (x, y, z), in metres and in the positions' coordinate system.
        By default MNE fits it to the positions.

    Returns
    -------
    xarray.DataArray
        Like `recording`. The replaced channels are no longer `bad`, but `interpolated`.

    Notes
    -----
    Drennan and Lalor used EEGLAB's splines. MNE prefers a digitised head shape to the electrodes,
    so to get its numbers then, pass ``origin=mne.bem.fit_sphere_to_headshape(info)[1]``. As in MNE,
    electrodes low on the face are left out of the fit, but only in the head's frame.

    Examples
    --------
    >>> x, y, z = 0.09 * np.array([[1, -1, 0, 0, 0], [0, 0, 1, -1, 0], [0, 0, 0, 0, 1]])
    >>> marks = {"x": x, "y": y, "z": z, "bad": z > 0}
    >>> coords = {key: ("electrode", values) for key, values in marks.items()}
    >>> eeg = xr.DataArray([1.0, 3.0, 1.0, 3.0, 99.0], dims="electrode", coords=coords)
    >>> interpolate_bad(eeg).values.round(3).tolist()
    [1.0, 3.0, 1.0, 3.0, 2.0]
    """
    require_signal(recording, ("electrode",), "the recording")
    if origin is not None:
        if np.shape(origin) != (3,):
            raise InputError(f"origin must be (x, y, z) in metres or None, not {origin!r}.")
        origin = [check_number("Each of origin", value, minimum=-math.inf) for value in origin]
    step = partial(_interpolated, origin=origin)
    return layout.each_subject(step, recording, written=["bad", "interpolated"])


def _interpolated(data: xr.DataArray, origin: Sequence[float] | None) -> xr.DataArray:
    bad, points = is_bad(data), layout.positions(data)
    placed = ~np.isnan(points[:, 0])
    if bad.any() and not placed.any():
        raise InputError(
            f"Interpolating {listing(layout.names(data)[bad])} needs the positions of the "
            "electrodes, and there are none. Assign the coordinates 'x', 'y' and 'z', in metres."
        )
    eligible = layout.is_neural(data, ("eeg", "ecog")) & placed
    splines, replaced, systems = [], np.zeros_like(bad), frames.systems_of(data)
    for members in layout.groups(eligible, layout.subjects(data), texts(data, "channel_type")):
        lost, good = members[bad[members]], members[~bad[members]]
        if lost.size and good.size >= 3:
            layout.require_one_unit(data, members)
            at = points[members] if origin else _for_fitting(points[members], systems[members])
            splines.append((lost, good, _weights(at, bad[members], origin)))
            replaced[lost] = True
    if (left := bad & ~replaced).any():
        warn(
            f"The channels {listing(layout.names(data)[left])} stay bad. Spherical splines need "
            "an EEG or ECoG channel with a position, and three or more good ones like it."
        )
    if (earlier := values_along(data, "interpolated", "electrode")) is not None:
        replaced |= earlier.astype(float) > 0
    return like(
        data,
        mix(partial(_replace, splines=splines), all_electrodes(data)),
        "prep.interpolate_bad",
        {"origin": origin},
        {"bad": BAD.of(left), "interpolated": _INTERPOLATED.of(replaced)},
    )


def _for_fitting(points: Floats, systems: Array) -> Floats:
    """Move positions rigidly to where MNE fits its sphere to the right ones.

    MNE leaves out those below and in front of the origin, which in the head frame are on the face.
    """
    if len(distinct := set(systems) - {""}) == 1:
        points, _ = frames.in_ras(points, distinct.pop())
    if set(frames.in_common_frames(points, systems)[1]) <= {"", frames.HEAD}:
        return points
    lifted: Floats = points - [0, 0, points[:, 2].min()]
    return lifted


def _weights(points: Floats, bad: Booleans, origin: Sequence[float] | None) -> Floats:
    """Return the (bad, good) matrix, which is what MNE makes of one impulse in each channel."""
    import mne

    names = [str(index) for index in range(len(points))]
    with mne.use_log_level("error"):
        impulses = mne.io.RawArray(np.eye(len(names)), mne.create_info(names, 1.0, "eeg"))
        places = dict(zip(names, points, strict=True))
        impulses.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        impulses.info["bads"] = [names[index] for index in np.flatnonzero(bad)]
        try:
            centre = origin or mne.bem.fit_sphere_to_headshape(impulses.info, units="m")[1]
        except ValueError:
            raise InputError(
                f"No sphere can be fitted to these {len(names)} positions, as MNE needs four that "
                "are not low on the face. Give its centre as origin=(x, y, z)."
            ) from None
        radii = np.linalg.norm(points - centre, axis=1)
        # Electrodes in a plane fit no sphere, and least squares then puts the centre among them.
        if radii.min() < 0.5 * np.median(radii):
            raise InputError(
                f"The electrodes lie {radii.min():.3g} to {radii.max():.3g} m from the centre, "
                "which is far from a sphere. Check 'x', 'y' and 'z', or give origin=(x, y, z)."
            )
        impulses.interpolate_bads(origin=centre, method={"eeg": "spline"})
    weights: Floats = impulses.get_data()[np.ix_(bad, ~bad)]
    return weights


def _replace(block: Array, splines: Sequence[_Spline]) -> Floats:
    result = block.astype(float_type(block.dtype))
    # The longest dim goes next to the electrodes, so that the loops are over few large products.
    padded = result[None]
    view = np.moveaxis(padded, int(np.argmax(padded.shape[:-1])), -2)
    with serial_blas(), np.errstate(invalid="ignore"):
        for start in range(0, view.shape[-2], _STRETCH):
            stretch = view[..., start : start + _STRETCH, :]
            for lost, good, weights in splines:
                stretch[..., lost] = stretch[..., good] @ weights.T
    return result
