"""What a BIDS dataset holds, and where a study's derivatives go."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from xtimescale._core.alignment import natural_key
from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale.io.bids.sessions import ECEPHYS, find_sessions
from xtimescale.io.formats.audio import SOUND_SUFFIXES
from xtimescale.io.formats.bids_names import DATATYPES, SIGNALS, Named, named
from xtimescale.io.formats.bids_sidecars import Sidecars
from xtimescale.study.options import Options
from xtimescale.study.steps import Ledger, fingerprint

# The name of each measure's tables and stores.
RESULTS = {"tci": "windows", "trf": "kernels", "timescale": "timescales"}
# Of a subject with several kinds of recording in one task, the first kind is taken.
_KINDS = ("ieeg", "eeg", ECEPHYS)


@dataclass(frozen=True, eq=False)
class Run:
    """One continuous recording, or one session of units. A split one is known by its first file."""

    file: Named

    @property
    def subject(self) -> str:
        """The subject's label, without "sub-"."""
        return self.file.entities["sub"]

    @property
    def task(self) -> str:
        """The task's label. DANDI's names have none, so a session of units then counts as "tci"."""
        return self.file.entities.get("task", "tci" * self.has_units)

    @property
    def session(self) -> str:
        """The session's label; empty if the name has none."""
        return self.file.entities.get("ses", "")

    @property
    def has_units(self) -> bool:
        """Whether it is analysed as sorted units, and not as voltages."""
        return self.file.suffix == ECEPHYS

    def unit_label(self, name: str) -> str:
        """Tell a unit from those of the subject's other sessions, as in "ses-1/7"."""
        return f"{self.title}/{name}"

    @property
    def stem(self) -> str:
        """The entities of its name, as in "sub-01_task-tci_run-2"."""
        return "_".join(f"{key}-{label}" for key, label in self.file.whole.items())

    @property
    def title(self) -> str:
        """What tells it from the subject's other runs of the task, as in "ses-1 run-2"."""
        own = [f"{k}-{label}" for k, label in self.file.whole.items() if k not in ("sub", "task")]
        return " ".join(own) or f"task-{self.task}"

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Identify its signal files, and every sidecar that could apply to it."""
        files = dict.fromkeys([*Sidecars(self.file).possible(), self.file.path])
        return {
            f"{len(self.file.path.parts) - len(f.parts)} {f.name}": fingerprint(f) for f in files
        }


class Dataset:
    """The iEEG and EEG recordings, and the NWB sessions of units, below a root folder."""

    def __init__(self, root: Path) -> None:
        if not root.is_dir():
            raise MissingFileError(f"{root} is no folder. Give the root of a BIDS dataset.")
        self.root, first = root, dict[tuple[str, str], Run]()
        for pattern in ("sub-*/*/sub-*", "sub-*/ses-*/*/sub-*"):
            for file in filter(None, map(named, sorted(root.glob(pattern)))):
                kind = file.path.parent.name
                if kind in DATATYPES and file.suffix == kind and file.extension in SIGNALS:
                    run = Run(file)
                    first.setdefault((run.stem, kind), run)
        first |= {(run.stem, ECEPHYS): run for run in map(Run, find_sessions(root))}
        if not first:
            raise MissingFileError(
                f"{root} holds no iEEG or EEG recording, such as "
                "sub-01/ieeg/sub-01_task-x_ieeg.edf, and no session of units, such as "
                "sub-01/sub-01_ses-1_ecephys.nwb. Give the root of a BIDS or DANDI dataset, and if "
                "it has only sidecars, fetch its signals."
            )
        self._runs = sorted(first.values(), key=lambda run: natural_key(run.stem))

    @property
    def subjects(self) -> list[str]:
        """The labels of all subjects, in natural order."""
        return list(dict.fromkeys(run.subject for run in self._runs))

    @property
    def tasks(self) -> list[str]:
        """The labels of all tasks."""
        return sorted({run.task for run in self._runs})

    def runs(self, task: str | None = None, subject: str | None = None) -> list[Run]:
        """List recordings by session and run, of one kind for each subject and task."""
        runs = [r for r in self._runs if task in (None, r.task) and subject in (None, r.subject)]
        last_first = sorted(runs, key=lambda run: -_KINDS.index(run.file.suffix))
        taken = {(run.subject, run.task): run.file.suffix for run in last_first}
        return [run for run in runs if run.file.suffix == taken[run.subject, run.task]]

    def sounds(self, folder: str) -> dict[str, Path]:
        """Find the sound files in and below a folder, by their names without the suffix."""
        found: dict[str, Path] = {}
        for file in sorted((self.root / folder).rglob("*")):
            if file.suffix.lower() in SOUND_SUFFIXES and not file.name.startswith("."):
                # Of one sound in two places, the one nearer to the folder is taken.
                nearer = file.stem in found and len(found[file.stem].parts) <= len(file.parts)
                found[file.stem] = found[file.stem] if nearer else file
        return found

    def labels(self, given: object, what: str) -> list[str]:
        """Match subjects given as "01", "sub-01" or 1 to those of the dataset."""
        items = given if isinstance(given, list | tuple | set) else [given]
        known, labels = self.subjects, []
        for item in items:
            text = str(item).removeprefix("sub-")
            same = [one for one in known if (one + text).isdecimal() and int(one) == int(text)]
            if text not in known and len(same) != 1:
                raise InputError(
                    f"{what} names {item!r}, and the dataset has the subjects {listing(known, 30)}."
                )
            labels.append(text if text in known else same[0])
        return labels


@dataclass(frozen=True, eq=False)
class Study:
    """A dataset, the options of its analysis, and the folder of its derivatives."""

    dataset: Dataset
    options: Options
    output: Path
    ledger: Ledger

    def runs(self, measure: str, subject: str | None = None) -> list[Run]:
        """List the recordings that a measure takes, of one subject or of all that take part."""
        excluded = self.dataset.labels(self.options.exclude_subjects, "exclude_subjects")
        runs = self.dataset.runs(self.options.measures[measure].task, subject)
        runs = [run for run in runs if measure != "trf" or not run.has_units]
        return [run for run in runs if run.subject not in excluded]

    def of_run(self, run: Run, description: str, ending: str) -> Path:
        """Return the path of a derivative of one recording. `ending` is as in "ieeg.zarr"."""
        folder = self.output / run.file.path.parent.relative_to(self.dataset.root)
        return folder / f"{run.stem}_desc-{description}_{ending}"

    def of_subject(self, measure: str, subject: str, ending: str) -> Path:
        """Return the path of a derivative of all runs. `ending` is as in "windows.zarr"."""
        run = self.runs(measure, subject)[0]
        folder = self.output / f"sub-{subject}" / run.file.suffix
        return folder / f"sub-{subject}_task-{run.task}_{ending}"
