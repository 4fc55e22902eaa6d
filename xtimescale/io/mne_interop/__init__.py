"""Conversion to and from MNE, and the recordings that MNE reads."""

from xtimescale.io.mne_interop.annotating import annotations
from xtimescale.io.mne_interop.bids import read_bids
from xtimescale.io.mne_interop.inward import from_mne
from xtimescale.io.mne_interop.outward import to_mne
from xtimescale.io.mne_interop.recordings import read_recording

__all__ = ["annotations", "from_mne", "read_bids", "read_recording", "to_mne"]
