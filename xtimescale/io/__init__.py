"""Readers, conversion to and from MNE, and result stores."""

from xtimescale.io.bids.reading import read_bids
from xtimescale.io.formats.audio import read_audio
from xtimescale.io.formats.cnd import read_cnd
from xtimescale.io.formats.electrodes import read_electrodes
from xtimescale.io.formats.events import read_events
from xtimescale.io.formats.nwb import read_nwb
from xtimescale.io.formats.signal_table import read_signal_table
from xtimescale.io.formats.spikes import read_spikes
from xtimescale.io.formats.subjects import join_subjects
from xtimescale.io.formats.tci_mat import read_tci_mat
from xtimescale.io.formats.textgrid import read_textgrid
from xtimescale.io.formats.trials import pad_trials
from xtimescale.io.mne.annotations import annotations
from xtimescale.io.mne.inward import from_mne
from xtimescale.io.mne.outward import to_mne
from xtimescale.io.mne.recordings import read_recording
from xtimescale.io.mne.runs import join_runs
from xtimescale.io.store.opening import open
from xtimescale.io.store.saving import save
from xtimescale.io.summaries import summary
from xtimescale.io.tidy import to_table

__all__ = [
    "annotations",
    "from_mne",
    "join_runs",
    "join_subjects",
    "open",
    "pad_trials",
    "read_audio",
    "read_bids",
    "read_cnd",
    "read_electrodes",
    "read_events",
    "read_nwb",
    "read_recording",
    "read_signal_table",
    "read_spikes",
    "read_tci_mat",
    "read_textgrid",
    "save",
    "summary",
    "to_mne",
    "to_table",
]
