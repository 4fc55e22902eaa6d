"""Simulated electrodes whose positions name a coordinate system."""

import mne
import numpy as np
import xarray as xr

# The example of FreeSurfer's manual: one point in both spaces.
IN_305, IN_152 = np.array([10, -20, 35]) / 1e3, np.array([10.695, -18.409, 36.137]) / 1e3


def placed(points, system=None, names=None, **coords):
    """Return zeros along `electrode`, at (electrode, 3) metres."""
    points, attrs = np.asarray(points, float), {"coordinate_system": system} if system else {}
    at = {
        axis: ("electrode", points[:, n], {"units": "m", **attrs}) for n, axis in enumerate("xyz")
    }
    names = names or [f"A{number + 1}" for number in range(len(points))]
    return xr.DataArray(np.zeros(len(names)), {"electrode": names, **at, **coords}, "electrode")


def points_of(data):
    return np.column_stack([data[axis].values for axis in "xyz"])


def system_of(data):
    (system,) = {data[axis].attrs.get("coordinate_system") for axis in "xyz"}
    return system


def nose_first(points):
    """Express positions of MNE's head frame in axes that point to the nose, the left and up."""
    right, front, up = np.asarray(points).T
    return np.column_stack([front, -right, up])


def cap():
    """Return the names of 32 EEG electrodes, and their positions in MNE's head frame."""
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    return montage.ch_names, np.array([channel["loc"][:3] for channel in info["chs"]])


def raw_at(points, frame, types="seeg"):
    """Return a Raw whose channels are in the frames with these numbers of the FIF standard."""
    info = mne.create_info([f"A{number + 1}" for number in range(len(points))], 100.0, types)
    frames = np.broadcast_to(frame, len(points))
    for channel, point, number in zip(info["chs"], points, frames, strict=True):
        channel["loc"][:3], channel["coord_frame"] = point, int(number)
    values = 1e-5 * np.random.default_rng(0).normal(size=(len(points), 400))
    return mne.io.RawArray(values, info, verbose="error")
