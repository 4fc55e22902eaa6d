"""Which task of a dataset suits which measure. A guess is sure only if its study could start."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Any

from xtimescale import tci
from xtimescale._core.alignment import as_text
from xtimescale._core.errors import InputError
from xtimescale._core.frames import frame_of
from xtimescale.io.formats.bids_names import named
from xtimescale.io.formats.bids_sidecars import Sidecars
from xtimescale.study import designs
from xtimescale.study.configuration import read_options
from xtimescale.study.dataset import Dataset, Run, Study
from xtimescale.study.envelopes import files_named
from xtimescale.study.options import Options, Recording, Signal, Trf
from xtimescale.study.running import plan
from xtimescale.study.signals import Processing
from xtimescale.study.steps import Ledger
from xtimescale.study.surveys import survey

_STIMULI = "stimuli"
_TCI = re.compile("tci|scrambl", re.IGNORECASE)
_REST = re.compile("^rest|resting|rest$|baseline|spontan|eyes(open|closed)", re.IGNORECASE)
# More sound than this is not loaded only to find out whether it is scrambled.
_MOST_SOUND_BYTES = 300e6
_NARROWEST_BAND = 30


@dataclass(frozen=True)
class Guess:
    """The keys of a measure's section, why they were chosen, and whether to run it unasked."""

    keys: dict[str, Any]
    reason: str
    sure: bool


class Inventory:
    """What a dataset's recordings hold. It reads their headers and events, and writes nothing."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self._output = dataset, dataset.root / "derivatives" / "xtimescale"
        self._ledger = Ledger(self._output, dry=True)
        self.spaces = Counter(space for run in dataset.runs() for space in _spaces(run))
        # Without a choice, a recording with positions in several spaces cannot be read.
        several = any(len(_spaces(run)) > 1 for run in dataset.runs())
        self.space = max(self.spaces, key=self._merit) if several else None
        self.facts: dict[Run, dict[str, Any]] = {}
        self.unreadable: dict[Run, str] = {}
        study = self._study(Options(recording=Recording(space=self.space)))
        for run in dataset.runs():
            try:
                self.facts[run] = self._ledger.ensure(survey(study, run)).facts
            # As in a study, whatever is wrong with one file must not stop the others.
            except Exception as error:
                self.unreadable[run] = str(error)

    def events(self, task: str) -> dict[str, list[str]]:
        """Return the filled cells of all events of a task by column, without their times."""
        cells: dict[str, list[str]] = {}
        for facts in self._facts_of(task):
            for name, column in facts["events"].items():
                filled = [as_text(cell) for cell in column if cell not in (None, "")]
                if filled and name not in ("onset", "duration", "offset"):
                    cells.setdefault(name, []).extend(filled)
        # The reader makes `label` of one of the others, which the user knows by its own name.
        return {name: one for name, one in cells.items() if name != "label"} or cells

    @cached_property
    def tables(self) -> dict[str, tci.Design | InputError]:
        """The design tables by their paths, and the fault of each that only has the name of one."""
        root, found = self.dataset.root, dict[str, tci.Design | InputError]()
        for path in sorted((root / _STIMULI).rglob("*")):
            if path.suffix.lower() in (".tsv", ".csv", ".xlsx") and path.name[0] not in ".~":
                name = path.relative_to(root).as_posix()
                try:
                    found[name] = tci.Design.from_table(path)
                except InputError as error:
                    found |= {name: error} if "design" in path.name.lower() else {}
        return found

    def guesses(self) -> dict[str, Guess]:
        """Choose a task for each measure. Of several that suit, that with the most runs."""
        tasks = sorted(filter(None, self.dataset.tasks), key=lambda one: -len(self._facts_of(one)))
        windows = [guess for task in tasks for guess in self._of_windows(task)]
        # The other measures can be taken of a TCI task, but that is for the user to ask.
        rest = [task for task in tasks if all(one.keys["task"] != task for one in windows)]
        voltages = [task for task in rest if not all(r.has_units for r in self.dataset.runs(task))]
        options = {
            "tci": (windows, "No task plays sequences of a design table, or scrambled sounds."),
            "trf": (
                [guess for task in voltages for guess in self._of_kernels(task)],
                f"No other task has events that name sounds in {_STIMULI}.",
            ),
            "timescale": (
                [guess for task in rest for guess in self._of_timescales(task)],
                "No task looks like rest.",
            ),
        }
        return {
            measure: max(found, key=lambda one: one.sure, default=Guess({"task": ""}, none, False))
            for measure, (found, none) in options.items()
        }

    def _of_windows(self, task: str) -> Iterator[Guess]:
        keys = {"task": task, **self._band(task)}
        for path, design in self.tables.items():
            if isinstance(design, tci.Design) and (column := self._naming(task, design.sequences)):
                own = {**keys, "design": path}
                yield self._with_column(own, column, "Its events play the design's sequences.")
                return
        column = self._naming(task, tuple(self.dataset.sounds(_STIMULI)))
        reason = "It has no design table, so the design is recovered from its sounds."
        guess = self._with_column(keys, column, reason)
        if guess.sure and (fault := self._unrecovered(guess.keys)):
            guess = Guess(guess.keys, fault, False)
        if guess.sure or _TCI.search(task):
            yield guess

    def _of_kernels(self, task: str) -> Iterator[Guess]:
        counts = {}
        for name, cells in self.events(task).items():
            try:
                counts[name] = len(files_named(cells, self.dataset.root / _STIMULI))
            except InputError as error:
                yield Guess({"task": task, "sound_column": name}, str(error), False)
        if any(counts.values()):
            column = max(counts, key=lambda name: (counts[name], name == Trf.sound_column))
            keys = {"task": task, **self._band(task), "sound_column": column}
            yield self._tried("trf", keys, f"Its events name {counts[column]} sound(s).")

    def _of_timescales(self, task: str) -> Iterator[Guess]:
        if _REST.search(task):
            yield self._tried("timescale", {"task": task}, "By its name, this task is rest.")
        elif self._facts_of(task) and not self.events(task):
            yield Guess({"task": task}, "This task has no events, and may be rest.", False)

    def _with_column(self, keys: dict[str, Any], column: str | None, reason: str) -> Guess:
        """Name the column of the sequences only if it would not be found."""
        guess = self._tried("tci", keys, reason)
        if guess.sure or column is None:
            return guess
        return self._tried("tci", {**keys, "sequence_column": column}, reason)

    def _tried(self, measure: str, keys: dict[str, Any], reason: str) -> Guess:
        try:
            plan(self._study_of(measure, keys))
        except InputError as error:
            return Guess(keys, str(error), False)
        return Guess(keys, reason, True)

    def _unrecovered(self, keys: dict[str, Any]) -> str | None:
        """Say why the sounds that a task plays give no design, if they do not."""
        files = list(designs.sounds(self._study_of("tci", keys)).values())
        if sum(file.stat().st_size for file in files if file.exists()) > _MOST_SOUND_BYTES:
            return None if _TCI.search(keys["task"]) else "Its sounds were not examined."
        try:
            tci.Design.from_audio(files)
        except InputError as error:
            return f"It has no design table, and none can be recovered from its sounds. {error}"
        return None

    def _naming(self, task: str, labels: tuple[str, ...]) -> str | None:
        """Return the column of a task's events that names most of these sequences or sounds."""
        known = {*labels, *(PureWindowsPath(label).stem for label in labels)}
        counts = {
            name: sum(cell in known or PureWindowsPath(cell).stem in known for cell in set(cells))
            for name, cells in self.events(task).items()
        }
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    def _band(self, task: str) -> dict[str, list[int]]:
        """Lower the envelope's band, if every recording of a task is too slow for the usual one."""
        rates = [facts["rate"] for facts in self._facts_of(task) if facts["rate"]]
        usual = Processing.of(Signal(task=task), self.dataset.runs(task)[0])
        if not rates or usual.signal != "envelope" or max(rates) > 2 * usual.band[1]:
            return {}
        low, high = round(usual.band[0]), 10 * int(0.045 * min(rates))
        return {"band": [low, high]} if high - low >= _NARROWEST_BAND else {}

    def _facts_of(self, task: str) -> list[dict[str, Any]]:
        return [self.facts[run] for run in self.dataset.runs(task) if run in self.facts]

    def _merit(self, space: str) -> tuple[int, bool]:
        """Prefer the space that most recordings have, and then one that subjects share."""
        return self.spaces[space], frame_of(space) in ("MNI305", "MNI152")

    def _study_of(self, measure: str, keys: dict[str, Any]) -> Study:
        return self._study(read_options({"recording": {"space": self.space}, measure: keys}))

    def _study(self, options: Options) -> Study:
        return Study(self.dataset, options, self._output, self._ledger)


def _spaces(run: Run) -> list[str]:
    """List the spaces in which a recording has positions."""
    files = filter(None, map(named, Sidecars(run.file).possible()))
    tables = [file for file in files if (file.suffix, file.extension) == ("electrodes", ".tsv")]
    return sorted({file.entities["space"] for file in tables if "space" in file.entities})
