"""The design of a study's TCI experiment, and the rows of each events.tsv that play it."""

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

_COLUMNS = ("sequence", "stim_file", "trial_type", "value")


def options_of(study: Study) -> Tci:
    """Return the section [tci] of a study that has one."""
    assert study.options.tci is not None
    return study.options.tci


@lru_cache(maxsize=1)
def sounds(study: Study) -> dict[str, Path]:
    """Return the sound file of each sequence that has one."""
    folder = _design_path(study) if _design_path(study).is_dir() else None
    found = study.dataset.sounds(
        str(folder) if options_of(study).design and folder else options_of(study).stimuli
    )
    if _has_table(study):
        return {label: found[_stem(label)] for label in labels(study) if _stem(label) in found}
    played: set[str] = set()
    for run in study.runs("tci"):
        # A recording that cannot be read is reported with its subject.
        with suppress(Exception):
            events = events_of(study.ledger.ensure(survey(study, run)))
            played |= set(_named(events, found, options_of(study))[1].dropna())
    return {label: path for label, path in found.items() if label in played}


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


def logged(study: Study, run: Run, record: Record) -> pd.DataFrame:
    """Return the `onset`, `duration` and `sequence` of a run's presentations, as logged."""
    events, known = events_of(study.ledger.ensure(survey(study, run))), labels(study)
    column, sequences = _named(events, known, options_of(study))
    if not sequences.notna().any():
        seen = {
            name: events[name].dropna().unique() for name in _candidates(events, options_of(study))
        }
        held = "; ".join(f"{name} has {listing(cells, 3)}" for name, cells in seen.items())
        raise InputError(
            f"No event of {run.file.path.name} names a sequence of the design, such as "
            f"{known[0]!r} ({held or 'its columns are ' + listing(events.columns)}). Check its "
            "events.tsv, or set sequence_column in [tci]."
        )
    others = events[column][sequences.isna() & ~surely_marks(events["label"])].dropna().map(as_text)
    if alike := [one for one in others.unique() if get_close_matches(_stem(one), known, 1, 0.8)]:
        text = f"{listing(alike, 3)} in {run.title} are not in the design, and are not analysed."
        record.found("warning", "Unknown sequence", text)
    lengths = pd.to_numeric(events["duration"], errors="coerce") if "duration" in events else np.nan
    table = pd.DataFrame({"onset": events["onset"], "duration": lengths, "sequence": sequences})
    return table.dropna(subset="sequence").reset_index(drop=True)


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
