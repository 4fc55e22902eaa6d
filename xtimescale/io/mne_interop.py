"""A released import path for five functions of `xtimescale.io`."""

from xtimescale.io.bids.reading import read_bids
from xtimescale.io.mne.annotations import annotations
from xtimescale.io.mne.inward import from_mne
from xtimescale.io.mne.outward import to_mne
from xtimescale.io.mne.recordings import read_recording

__all__ = ["annotations", "from_mne", "read_bids", "read_recording", "to_mne"]
