"""Measure over what stretch of time the brain integrates sound.

Importing the package registers its accessors, such as `da.tci`, with xarray.
"""

import importlib as _importlib
import typing as _typing
from importlib.util import find_spec as _find_spec

from xtimescale import accessors as _accessors  # noqa: F401
from xtimescale._core.errors import DataWarning, InputError
from xtimescale._core.execution import forks as _forks  # noqa: F401
from xtimescale._core.status import Status
from xtimescale._core.version import __version__

if _typing.TYPE_CHECKING:
    from xtimescale import (
        brain,
        network,
        plot,
        prep,
        simulate,
        sound,
        stats,
        study,
        tci,
        tf,
        timescale,
        trf,
    )
    from xtimescale.comparison import join_measures
    from xtimescale.io import (
        annotations,
        from_mne,
        join_runs,
        join_subjects,
        open,
        pad_trials,
        read_audio,
        read_bids,
        read_cnd,
        read_electrodes,
        read_events,
        read_nwb,
        read_recording,
        read_signal_table,
        read_spikes,
        read_tci_mat,
        read_textgrid,
        save,
        summary,
        to_mne,
        to_table,
    )

__all__ = [
    "DataWarning",
    "InputError",
    "Status",
    "__version__",
    "annotations",
    "brain",
    "from_mne",
    "join_measures",
    "join_runs",
    "join_subjects",
    "network",
    "open",
    "pad_trials",
    "plot",
    "prep",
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
    "simulate",
    "sound",
    "stats",
    "study",
    "summary",
    "tci",
    "tf",
    "timescale",
    "to_mne",
    "to_table",
    "trf",
]


# Hidden from type checkers, for which it would make every misspelled name valid.
if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Load each subpackage, and the functions at the top level, on first use."""
        if name not in __all__:
            raise AttributeError(f"module 'xtimescale' has no attribute {name!r}")
        if _find_spec(f"xtimescale.{name}"):
            return _importlib.import_module(f"xtimescale.{name}")
        package = "comparison" if name == "join_measures" else "io"
        return getattr(_importlib.import_module(f"xtimescale.{package}"), name)


def __dir__() -> list[str]:
    return __all__
