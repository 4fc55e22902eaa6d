"""Steps that run once: each is known by all that it depends on, and remembered when it is done.

A step's record is written last and in one move. So a run that is killed leaves either a finished
step, or one that is done again.
"""

import hashlib
import json
import re
import shutil
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from xtimescale._core.errors import DataWarning
from xtimescale._core.tables.writing import publish

Level: TypeAlias = Literal["error", "warning", "note"]

# A larger file is known by its size and the time of its last change.
_HASHED_BYTES = 4_000_000
# Messages name the arguments of functions, and a study has other remedies.
_ADVICE = {
    r"if the recording was cut short, read what is there with allow_truncated=True": (
        "move the run out of the dataset"
    ),
    r"with space=": "with space in [recording]",
    r",? or (pass|choose with) (overlap='keep'|overrides=\{.*\})": "",
}


def for_a_study(message: str) -> str:
    """Replace the advice of a message that only the caller of a function could follow."""
    for advice, instead in _ADVICE.items():
        message = re.sub(advice, instead, message)
    return message


@dataclass(frozen=True)
class Finding:
    """Something that the reader of the report should know.

    Attributes
    ----------
    level
        An error cost a result, a warning needs a look, and a note says what was done.
    topic
        A few words that name its kind, such as "Late run".
    text
        Whole sentences, without the subject.
    """

    level: Level
    topic: str
    text: str
    subject: str | None = None


@dataclass
class Record:
    """What a step has found, and its `facts`, which must suit JSON.

    `findings` include those of the steps before it. `files` are outputs that could not be named in
    advance, relative to the output folder.
    """

    subject: str | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    def found(self, level: Level, topic: str, text: str) -> None:
        """Add a finding, unless it is there already."""
        self.add(Finding(level, topic, text, self.subject))

    def add(self, *findings: Finding) -> None:
        """Add those of the findings that are new."""
        self.findings += [one for one in dict.fromkeys(findings) if one not in self.findings]

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Turn each `DataWarning` into a finding."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            show = warnings.showwarning

            def keep(message: Any, category: type[Warning], *others: Any, **named: Any) -> None:
                if issubclass(category, DataWarning):
                    self.found("warning", "Data", for_a_study(str(message)))
                else:
                    show(message, category, *others, **named)

            warnings.showwarning = keep
            yield


@dataclass(frozen=True, eq=False)
class Step:
    """One piece of work.

    Attributes
    ----------
    name
        Names its record, and is unique in a study.
    title
        What it does, for progress and the dry run.
    inputs
        The options, and the `fingerprint` of the files, that its result depends on.
    compute
        Fills in a `Record`, given those of `after`, and writes the `outputs` over any old ones.
    """

    name: str
    title: str
    inputs: Mapping[str, Any]
    compute: Callable[[Record, list[Record]], None]
    outputs: tuple[Path, ...] = ()
    after: tuple["Step", ...] = ()
    subject: str | None = None

    @cached_property
    def key(self) -> str:
        """A digest of its inputs, the steps before it and this package's code."""
        parts = [self.name, self.inputs, [step.key for step in self.after], _code()]
        return hashlib.sha256(_as_json(parts).encode()).hexdigest()


class Ledger:
    """The records of the finished steps of one output folder. A `dry` one writes nothing."""

    def __init__(self, output: Path, *, dry: bool = False) -> None:
        self._output, self._dry = output, dry
        self._done: dict[str, Record] = {}
        self._failed: dict[str, Exception] = {}
        self.announce: Callable[[Step], None] = lambda step: None

    @property
    def records(self) -> list[Record]:
        """Those of the steps that were run, or found finished, so far."""
        return list(self._done.values())

    def finished(self, step: Step) -> Record | None:
        """Return a step's record if it was done with the same inputs, and its outputs are there."""
        if step.key not in self._done and (stored := self._stored(step)).get("key") == step.key:
            findings = [Finding(**one) for one in stored["findings"]]
            record = Record(step.subject, stored["facts"], findings, stored["files"])
            if stored["outputs"] == self._states(step, record):
                self._done[step.key] = record
        return self._done.get(step.key)

    def pending(self, step: Step) -> list[Step]:
        """List what `ensure` would run, in order."""
        if self.finished(step):
            return []
        earlier = (one for before in step.after for one in self.pending(before))
        return [*{one.key: one for one in earlier}.values(), step]

    def ensure(self, step: Step) -> Record:
        """Run a step, and those that it needs, unless it is finished. It is tried only once."""
        if record := self.finished(step):
            return record
        if step.key in self._failed:
            raise self._failed[step.key]
        earlier = [self.ensure(before) for before in step.after]
        record = Record(step.subject)
        record.add(*(finding for one in earlier for finding in one.findings))
        self.announce(step)
        if not self._dry:
            self._clear(step)
        try:
            with record.listening():
                step.compute(record, earlier)
        except Exception as error:
            # Its frames would keep the subject's data in memory.
            traceback.clear_frames(error.__traceback__)
            self._failed[step.key] = error
            raise
        # A fresh record must be what a stored one would be.
        record.facts = json.loads(_as_json(record.facts))
        if not self._dry:
            stored = {"key": step.key, "outputs": self._states(step, record), **asdict(record)}
            self._path(step).parent.mkdir(parents=True, exist_ok=True)
            publish(_as_json(stored).encode(), self._path(step), overwrite=True)
        self._done[step.key] = record
        return record

    def _clear(self, step: Step) -> None:
        """Remove what an earlier run of a step has left, so that none of it passes for new."""
        files = [self._output / name for name in self._stored(step).get("files", ())]
        for path in (*step.outputs, *files):
            if path.resolve().parent.is_relative_to(self._output.resolve()):
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        self._path(step).unlink(missing_ok=True)
        for path in step.outputs:
            path.parent.mkdir(parents=True, exist_ok=True)

    def _stored(self, step: Step) -> dict[str, Any]:
        try:
            return dict(json.loads(self._path(step).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _states(self, step: Step, record: Record) -> list[int | None]:
        """Return the bytes in each output, by which one that was damaged or edited shows."""
        return [
            sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
            if path.exists()
            else None
            for path in (*step.outputs, *(self._output / name for name in record.files))
        ]

    def _path(self, step: Step) -> Path:
        return self._output / ".steps" / f"{step.name}.json"


def fingerprint(path: Path) -> str:
    """Identify the content of a file or folder, without reading a large one."""
    if path.is_dir():
        parts = {child.name: fingerprint(child) for child in sorted(path.iterdir())}
        return hashlib.sha256(_as_json(parts).encode()).hexdigest()
    try:
        status = path.stat()
        if status.st_size > _HASHED_BYTES:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        return type(error).__name__


@cache
def _code() -> str:
    """Identify the package's code, since a correction need not come with a new version number."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(package.rglob("*")):
        if file.is_file() and "__pycache__" not in file.parts:
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _as_json(value: object) -> str:
    def plain(item: Any) -> object:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if is_dataclass(item) and not isinstance(item, type):
            return asdict(item)
        raise TypeError(f"A {type(item).__name__} cannot be recorded")

    return json.dumps(value, default=plain, ensure_ascii=False)
