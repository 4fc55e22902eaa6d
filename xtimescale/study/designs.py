"""The design of a study's TCI experiment, and the rows of each events.tsv that play it."""

import glob
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache, partial
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from xtimescale import tci
from xtimescale._core.alignment import as_text
from xtimescale._core.errors import DataWarning, InputError, MissingFileError, listing
from xtimescale._core.mark_labels import surely_marks
from xtimescale.io.formats.audio import SOUND_SUFFIXES
from xtimescale.study.dataset import Run, Study
from xtimescale.study.options import Tci
from xtimescale.study.steps import Record, Step, fingerprint
from xtimescale.study.surveys import events_of, survey

_COLUMNS = ("sequence", "stim_file", "trial_type", "value", "stimulus")
# Some logs give the end of a sound a row of its own.
_ENDING = re.compile(r"(?<![a-z])(off|offset|end|stop)(?![a-z])", re.IGNORECASE)
# Rows of one sequence that are fewer seconds apart are one presentation.
_REPEATED = 0.1
# A sound starts no more seconds than this before its trial.
_EARLIEST = 1.0


def options_of(study: Study) -> Tci:
    """Return the section [tci] of a study that has one."""
    assert study.options.tci is not None
    return study.options.tci


@lru_cache(maxsize=1)
def sounds(study: Study) -> dict[str, Path]:
    """Return the sound file of each sequence that has one."""
    options = options_of(study)
    in_design = options.design and _design_path(study).is_dir()
    folder = _design_path(study) if in_design else study.dataset.root / options.stimuli
    found = study.dataset.sounds(str(folder))
    played: dict[str, set[Path]] = {}
    for run in study.runs("tci"):
        # A recording that cannot be read is reported with its subject.
        with suppress(Exception):
            events = events_of(study.ledger.ensure(survey(study, run)))
            rows = events.reindex(columns=["stim_file"]).assign(
                own=_named(events, found, options)[1]
            )
            for cell, label in rows.dropna(subset="own").to_numpy():
                file = study.dataset.root / "stimuli" / as_text(cell).replace("\\", "/")
                played.setdefault(label, set()).update(
                    [file] * (file.stem == label and file.is_file())
                )
    known = labels(study) if _has_table(study) else sorted(played)
    stems = {label: _stem(label) for label in known if _stem(label) in found}
    return {
        label: _one_file(played.get(stem) or _namesakes(found[stem], folder))
        for label, stem in stems.items()
    }


def _namesakes(file: Path, folder: Path) -> set[Path]:
    """Find the files of one name that lie equally deep in a folder."""
    levels = "*/" * (len(file.relative_to(folder).parts) - 1)
    return set(folder.glob(levels + glob.escape(file.name)))


def _one_file(files: set[Path]) -> Path:
    if len(set(map(fingerprint, files))) > 1:
        names = listing(sorted(f"{file.parent.name}/{file.name}" for file in files), 3)
        raise InputError(
            f"The sounds {names} differ, and a sequence is known by its file's name alone. Give "
            "them distinct names, or set stimuli in [tci] to the folder that was played."
        )
    return min(files)


@lru_cache(maxsize=1)
def labels(study: Study) -> list[str]:
    """List the sequences of the design, without the long step of recovering one."""
    options = options_of(study)
    if _has_table(study):
        with warnings.catch_warnings():
            # The step that copies it reports them.
            warnings.simplefilter("ignore", DataWarning)
            return list(
                tci.Design.from_table(_design_path(study), crossfade=options.crossfade).sequences
            )
    if options.design and not _design_path(study).exists():
        raise MissingFileError(
            f"[tci] design = {options.design!r} is not in the dataset. Give its path from the "
            "dataset's root, or leave it out to recover the design from the sounds."
        )
    if not sounds(study):
        raise MissingFileError(
            f"[tci] has no design table, and no event of the task {options.task!r} names a sound "
            f"file in {options.design or options.stimuli!r}. Set design or stimuli, or "
            "sequence_column."
        )
    return list(sounds(study))


def design_step(study: Study) -> Step:
    """Plan design.tsv among the derivatives, as a copy of the table or from the sounds."""
    table, path = _has_table(study), study.output / "design.tsv"
    files = [_design_path(study)] if table else list(sounds(study).values())
    crossfade = options_of(study).crossfade
    inputs = {"files": {file.name: fingerprint(file) for file in files}, "crossfade": crossfade}

    def write(record: Record, earlier: list[Record]) -> None:
        read = (
            partial(tci.Design.from_table, files[0])
            if table
            else partial(tci.Design.from_audio, files)
        )
        read(crossfade=crossfade).to_table(path, overwrite=True)
        record.facts["design_recovered"] = not table

    return Step(
        "design", "copy the design" if table else "recover the design", inputs, write, (path,)
    )


def plays_the_design(study: Study, run: Run) -> bool:
    """Tell whether any event of a run names a sequence."""
    events = events_of(study.ledger.ensure(survey(study, run)))
    return bool(_named(events, labels(study), options_of(study))[1].notna().any())


def logged(study: Study, run: Run, record: Record) -> pd.DataFrame:
    """Return the `onset`, `duration` and `sequence` of a run's presentations, as logged."""
    first_look, known = study.ledger.ensure(survey(study, run)), labels(study)
    events, source = events_of(first_look), first_look.facts["events_from"]
    column, sequences = _named(events, known, options_of(study))
    if events.empty:
        raise InputError(f"{run.file.path.name} has no events. Its {source} is missing or empty.")
    if not sequences.notna().any():
        seen = {
            name: events[name].dropna().unique() for name in _candidates(events, options_of(study))
        }
        held = "; ".join(f"{name} has {listing(cells, 3)}" for name, cells in seen.items())
        raise InputError(
            f"No event of {run.file.path.name} names a sequence of the design, such as "
            f"{known[0]!r} ({held or 'its columns are ' + listing(events.columns)}). Check its "
            f"{source}, or set sequence_column in [tci]."
        )
    others = events[column][sequences.isna() & ~surely_marks(events["label"])].dropna().map(as_text)
    if alike := [one for one in others.unique() if get_close_matches(_stem(one), known, 1, 0.8)]:
        text = f"{listing(alike, 3)} in {run.title} are not in the design, and are not analysed."
        record.found("warning", "Unknown sequence", text)
    lengths = pd.to_numeric(events["duration"], errors="coerce") if "duration" in events else np.nan
    table = pd.DataFrame({"onset": events["onset"], "duration": lengths, "sequence": sequences})
    if run.has_units and (header := options_of(study).onset_column):
        onsets = pd.to_numeric(events.reindex(columns=[header])[header], errors="coerce")
        if not (onsets > table["onset"] - _EARLIEST)[sequences.notna()].all():
            raise InputError(
                f"[tci] has onset_column = {header!r}, and the {source} of {run.file.path.name} "
                "has no such time for every presentation. It must be seconds on the clock of the "
                f"spikes, and not from the trial's start. The columns are {listing(events, 20)}."
            )
        table = table.assign(onset=onsets, duration=table["duration"] - (onsets - table["onset"]))
    ending = [
        bool(_ENDING.search(label)) and _stem(label) != _stem(str(sequence))
        for label, sequence in zip(events["label"].map(as_text), sequences, strict=True)
    ]
    # A condition that is called "stop" has no other rows to start it.
    table = (
        table[~(np.array(ending) & sequences.isin(sequences[~np.array(ending)]))]
        .dropna(subset="sequence")
        .sort_values("onset", kind="stable")
    )
    if (twice := table.groupby("sequence")["onset"].diff() < _REPEATED).any():
        text = f"{twice.sum()} event(s) of {run.title} are logged twice. The first is used."
        record.found("note", "Repeated rows", text)
    return pd.DataFrame(table[~twice]).reset_index(drop=True)


def _design_path(study: Study) -> Path:
    return study.dataset.root / Path(options_of(study).design or "").expanduser()


def _has_table(study: Study) -> bool:
    return _design_path(study).is_file()


def _candidates(events: pd.DataFrame, options: Tci) -> list[str]:
    wanted = [options.sequence_column] if options.sequence_column else _COLUMNS
    return [name for name in wanted if name in events]


def _named(
    events: pd.DataFrame, known: Iterable[str], options: Tci
) -> tuple[str, "pd.Series[str]"]:
    """Return the column that names most sequences, and each row's; missing where it names none."""
    by_stem = {_stem(label): label for label in known} | {label: label for label in known}

    def sequence(cell: object) -> str | None:
        return by_stem.get(as_text(cell)) or by_stem.get(_stem(as_text(cell)))

    named = {
        name: events[name].map(sequence, na_action="ignore")
        for name in _candidates(events, options)
    }
    best = max(named, key=lambda name: named[name].count(), default="")
    return best, named.get(best, pd.Series(None, events.index, object))


def _stem(label: str) -> str:
    """Take the folders and the suffix off the name of a sound file."""
    path = PureWindowsPath(label)
    return path.stem if path.suffix.lower() in SOUND_SUFFIXES else label
