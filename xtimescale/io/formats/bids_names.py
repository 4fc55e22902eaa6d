"""What the name of a BIDS file says."""

import re
from pathlib import Path
from typing import NamedTuple

DATATYPES = ["ieeg", "eeg"]
SIGNALS = [".vhdr", ".edf", ".EDF", ".bdf", ".set", ".fif", ".mefd", ".nwb"]
_NAME = re.compile(r"(?P<entities>([a-z]+-[^_]+_)*)(?P<suffix>[a-z]+)(?P<extension>\.[\w.]+)")


class Named(NamedTuple):
    """A file, and what its name says."""

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str

    @property
    def whole(self) -> dict[str, str]:
        """The entities that all parts of a split recording share."""
        return {key: label for key, label in self.entities.items() if key != "split"}

    @property
    def split(self) -> int:
        """The number of this part."""
        return int(self.entities.get("split", 1))


def named(path: Path) -> Named | None:
    """Take a file's name apart, unless it is no name of BIDS.

    Examples
    --------
    >>> named(Path("sub-01_task-rest_events.tsv"))[1:]
    ({'sub': '01', 'task': 'rest'}, 'events', '.tsv')
    """
    if (match := _NAME.fullmatch(path.name)) is None:
        return None
    entities = dict(re.findall(r"([a-z]+)-([^_]+)_", match["entities"]))
    if not entities.get("split", "1").isdecimal():
        return None
    return Named(path, entities, match["suffix"], match["extension"])
