"""Where to turn with a file that MNE does not read."""

from pathlib import Path

from xtimescale.io.formats.audio import SOUND_SUFFIXES

_BY_SUFFIX = {
    ".nwb": "Use xt.read_nwb.",
    ".textgrid": "Use xt.read_textgrid.",
    ".fdt": "It holds only samples: give the .set file that describes them.",
    ".vmrk": "It holds only markers: give the .vhdr file of the recording.",
    ".mat": (
        "Use xt.read_cnd for CND, xt.read_tci_mat for the TCI authors' layout, or xt.from_mne on "
        "the result of mne.io.read_raw_fieldtrip."
    ),
    **dict.fromkeys(SOUND_SUFFIXES, "Use xt.read_audio."),
    **dict.fromkeys((".zarr", ".nc"), "Use xt.open."),
    **dict.fromkeys(
        (".csv", ".tsv", ".xlsx"),
        "Use xt.read_signal_table for a table of samples, or xt.read_events or xt.read_electrodes.",
    ),
}


def other_reader(path: Path) -> str | None:
    """Say how a file or folder is read, if its name or content shows that."""
    if (path / "dataset_description.json").is_file():
        return "It is a BIDS dataset: use xt.read_bids."
    return _BY_SUFFIX.get(path.suffix.lower())
