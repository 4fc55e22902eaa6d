"""A first `study.toml` for a dataset, with every key and its meaning in comments."""

import os
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from xtimescale._core.errors import DataWarning, InputError, listing
from xtimescale._core.tables.writing import check_writable, publish
from xtimescale.study.configuration import keys_of, sections, toml_value
from xtimescale.study.dataset import Dataset
from xtimescale.study.guesses import Guess, Inventory
from xtimescale.study.options import Options

_HOW_TO = (
    "A line that starts with # has no effect. To set a key, remove the # before it and change its "
    "value, which is the default unless it stands in <brackets>. Times are in seconds."
)
_MOST_UNREADABLE = 5


def init(
    dataset: str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    """Write a commented configuration from what a BIDS dataset holds.

    It lists the subjects, tasks and sidecars, and chooses a task for each of [tci], [trf] and
    [timescale]. A measure that no task clearly suits is commented out, with the reason.

    Parameters
    ----------
    dataset
        The root of a dataset of iEEG, EEG or NWB sessions of units. No voltage is read.
    path
        The .toml file to write. By default it is study.toml in the current folder, unless that
        lies in the raw dataset.
    overwrite
        Whether to replace an existing file.

    Returns
    -------
    pathlib.Path
        The file, for the `config` of `run`.

    Examples
    --------
    >>> run("bids", "results", config=init("bids"))  # doctest: +SKIP
    """
    found = Dataset(Path(dataset).expanduser().absolute())
    file = Path("study.toml" if path is None else path).expanduser()
    raw, place = found.root.resolve(), file.resolve()
    if path is None and place.is_relative_to(raw) and raw / "derivatives" not in place.parents:
        raise InputError(
            "The current folder lies in the raw dataset, where study.toml is not written unasked. "
            "Change to a folder outside it, or name the file (with --config in the command)."
        )
    check_writable(file, overwrite=overwrite, suffixes=[".toml"])
    with warnings.catch_warnings():
        # The study reports those that concern the tasks and tables that it takes.
        warnings.simplefilter("ignore", DataWarning)
        text = "\n".join(_lines(Inventory(found)))
    publish(f"{text}\n".encode(), file, overwrite=overwrite)
    return file


def _lines(inventory: Inventory) -> Iterator[str]:
    yield from (_comment(_HOW_TO), "#", "# The dataset holds:")
    yield from (_comment(f"- {line}", "  ") for line in _holdings(inventory))
    yield from _keys(Options, {})
    guesses = inventory.guesses()
    for name, section in sections().items():
        guess = guesses.get(name)
        yield from ("", "", _comment(section.__doc__ or ""))
        if guess and not guess.sure:
            yield from _doubtful(name, guess)
        elif guess:
            yield _comment(f"The task {guess.keys['task']!r} was chosen. {guess.reason}")
            yield from (f"[{name}]", *_keys(section, guess.keys))
        else:
            yield from (f"[{name}]", *_keys(section, {"space": inventory.space}))


def _holdings(inventory: Inventory) -> Iterator[str]:
    dataset = inventory.dataset
    yield f"{len(dataset.subjects)} subject(s): {listing(dataset.subjects, 20)}"
    for task in dataset.tasks:
        runs = dataset.runs(task)
        own = [inventory.facts[run] for run in runs if run in inventory.facts]
        rates = {f"{one['rate']:g} Hz" for one in own if one["rate"]}
        at = f", at {' and '.join(sorted(rates))}" if rates else ""
        if n_units := sum(len(one["units"]["labels"]) for one in own if "units" in one):
            at += f", with {n_units} sorted unit(s)"
        yield (
            f"The task {task!r}: {len(runs)} run(s) of {len({run.subject for run in runs})} "
            f"subject(s){at}. Columns of its events: {listing(inventory.events(task), 12)}"
        )
    if not all(run.has_units for run in dataset.runs()):
        yield from _of_voltages(inventory)
    yield f"{len(dataset.sounds('stimuli'))} sound file(s) in stimuli"
    for path, design in inventory.tables.items():
        if isinstance(design, InputError):
            yield f"{path!r} cannot be read as a design. {design}"
        else:
            yield f"The design table {path!r}, of {len(design.sequences)} sequences"
    for run, cause in list(inventory.unreadable.items())[:_MOST_UNREADABLE]:
        yield f"{run.file.path.name} cannot be read. {cause}"
    if (more := len(inventory.unreadable) - _MOST_UNREADABLE) > 0:
        yield f"{more} more recording(s) cannot be read. --dry-run names their subjects."


def _of_voltages(inventory: Inventory) -> Iterator[str]:
    facts = [one for run, one in inventory.facts.items() if not run.has_units]
    stated = Counter(one["line_frequency"] for one in facts)
    mains = [f"{f'{hz:g} Hz' if hz else 'none'} in {n} run(s)" for hz, n in stated.most_common()]
    yield f"Line frequency in the sidecars: {', '.join(mains) or 'unknown'}"
    others = {name: None for one in facts for name in one["types"] if name not in one["neural"]}
    yield f"Channels that are not neural, such as an audio channel: {listing(others, 12)}"
    yield f"Spaces of the positions: {listing(inventory.spaces)}"


def _keys(section: type, chosen: Mapping[str, Any]) -> Iterator[str]:
    """Write each key below its meaning, those that were chosen first."""
    keys = keys_of(section).values()
    for key in sorted(keys, key=lambda key: chosen.get(key.name) is None):
        yield from ("", _comment(f"{key.name}: {key.meaning}"))
        if chosen.get(key.name) is not None:
            yield f"{key.name} = {toml_value(chosen[key.name])}"
        elif key.default is None:
            yield f"#{key.name} = <{key.takes}>"
        else:
            yield from [_comment(f"It is {key.takes}.")] * ("one of" in key.takes)
            yield f"#{key.name} = {toml_value(key.default)}"


def _doubtful(name: str, guess: Guess) -> Iterator[str]:
    # Its other keys stay away: set without the heading, they would count for the section above.
    yield _comment(f"This is not run. {guess.reason}")
    yield _comment("To run it, remove the # from all lines below. The manual lists its other keys.")
    yield f"#[{name}]"
    yield from (f"#{key} = {toml_value(value)}" for key, value in guess.keys.items())


def _comment(text: str, indent: str = "") -> str:
    # TOML allows no control character in a comment, and a message may quote a corrupt file.
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    lines = textwrap.wrap(plain, 96, break_long_words=False, break_on_hyphens=False)
    return "# " + f"\n# {indent}".join(lines)
