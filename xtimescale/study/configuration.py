"""Reading and writing `study.toml`. All that is known of its keys comes from `options`."""

import json
import math
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale.study.options import Options, Range, Signal

_ONE = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_MANY = {int: "whole numbers", float: "numbers", str: "texts"}
_BACKSLASH = "Write a Windows path with forward slashes, or between single quotes."


@dataclass(frozen=True)
class Key:
    """A key of the configuration, and the `kinds` of value that it takes besides None."""

    name: str
    kinds: tuple[Any, ...]
    default: Any
    meaning: str = ""
    within: Range | None = None
    path: bool = False

    @property
    def takes(self) -> str:
        """Its kinds in words."""
        return ", or ".join(map(_in_words, self.kinds))


def keys_of(section: type) -> dict[str, Key]:
    """Describe the keys of a section, or those before the first section."""
    return {name: key for name, key in _entries(section).items() if not is_dataclass(key.kinds[0])}


def sections() -> dict[str, type]:
    """Return the class of each section."""
    entries = _entries(Options).items()
    return {name: key.kinds[0] for name, key in entries if name not in keys_of(Options)}


def read_options(config: str | os.PathLike[str] | Mapping[str, Any]) -> Options:
    """Read a TOML file or its content as a dict, and refuse it with all of its problems at once."""
    if isinstance(config, Mapping):
        given, source = config, "The configuration"
    elif isinstance(config, str | os.PathLike):
        given, source = _parsed(Path(config).expanduser()), os.fspath(config)
    else:
        raise InputError(f"config is a {type(config).__name__}. Give a TOML file's path or a dict.")

    problems: list[str] = []
    classes = sections()
    values = _values("", Options, {k: v for k, v in given.items() if k not in classes}, problems)
    parts = {}
    for name, content in given.items():
        if name in classes and isinstance(content, Mapping):
            parts[name] = _values(name, classes[name], content, problems)
        elif name in classes and content is not None:
            problems.append(f"{name} must be a section: a line [{name}], with its keys below it.")
    measures = [name for name, section in classes.items() if issubclass(section, Signal)]
    meant = [_alike(name, classes) for name, content in given.items() if content is not None]
    if not set(measures) & set(meant):
        choices = ", ".join(f"[{name}]" for name in measures)
        problems.append(f"No measure is asked for. Add one of {choices}, with its task.")
    if len(problems) == 1:
        raise InputError(f"{source}: {problems[0]}")
    if problems:
        raise InputError("\n- ".join([f"{source} has {len(problems)} problems:", *problems]))
    return Options(**values, **{name: classes[name](**part) for name, part in parts.items()})


def as_toml(options: Options) -> str:
    """Write every key that has a value, defaults included, so that it reads back equal."""

    def lines(section: object) -> list[str]:
        values = {name: getattr(section, name) for name in keys_of(type(section))}
        return [f"{name} = {toml_value(v)}" for name, v in values.items() if v is not None]

    present = [name for name in sections() if getattr(options, name) is not None]
    blocks = [lines(options), *([f"[{name}]", *lines(getattr(options, name))] for name in present)]
    return "\n\n".join(map("\n".join, blocks)) + "\n"


def toml_value(value: object) -> str:
    """Write a text, number, truth value or list of them as TOML does."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    # JSON writes these as TOML does, but for one control character.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")


def _parsed(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise MissingFileError(
            f"There is no configuration file {path}. `xtimescale study DATASET --init` writes one."
        )
    content = path.read_bytes()
    # Windows' editors and its shell put a byte order mark first.
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise InputError(f"{path} is no text in UTF-8. Save it in that encoding.") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        slash = "\\" in text and any(word in str(error) for word in ("\\", "hex", "Unicode"))
        usual = 'Write each key once, text in straight quotes (task = "tci"), and true or false.'
        advice = _BACKSLASH if slash else usual
        raise InputError(f"{path} is no valid TOML: {error}. {advice}") from None


def _entries(section: type) -> dict[str, Key]:
    hints, entries = get_type_hints(section), {}
    for field in fields(section):
        hint = hints[field.name]
        kinds = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        kinds = tuple(kind for kind in kinds if kind is not NoneType)
        entries[field.name] = Key(field.name, kinds, field.default, **field.metadata)
    return entries


def _values(
    title: str, section: type, given: Mapping[str, Any], problems: list[str]
) -> dict[str, Any]:
    """Convert what is right in one section, and add the rest to `problems`."""
    keys, values, found = keys_of(section), {}, []
    for name, value in given.items():
        if name not in keys:
            found.append(_unknown(title, str(name), value, keys))
        elif value is not None:
            try:
                values[name] = _checked(keys[name], value)
            except InputError as error:
                found.append(f"{name} is {_shown(value)}. {error}")
    meant = {_alike(name, keys) for name, value in given.items() if value is not None}
    absent = [key for key in keys.values() if key.default is MISSING and key.name not in meant]
    found += [f"{key.name} is missing. {key.meaning}" for key in absent]
    found += _conflicts(values)
    problems += [f"[{title}] {problem}" if title else problem for problem in found]
    return values


def _unknown(title: str, name: str, value: object, keys: Mapping[str, Key]) -> str:
    classes = sections()
    if isinstance(value, Mapping):
        if title:
            return f"{name} is a section within a section, and there are none such."
        alike = _alike(name, classes)
        advice = f"Did you mean [{alike}]?" if alike else f"The sections are {listing(classes)}."
        return f"[{name}] is no section. {advice}"
    homes = {f"in [{other}]": keys_of(section) for other, section in classes.items()}
    homes["at the top, before any section"] = keys_of(Options)
    alike = _alike(name, {key for known in homes.values() for key in known})
    # A key of this section is the likelier one, unless the name is exactly that of another.
    if alike != name and (own := _alike(name, keys)):
        return f"{name} is no key. Did you mean {own}?"
    if alike is None:
        return f"{name} is no key. The keys here are {listing(keys, len(keys))}."
    where = " or ".join(home for home, known in homes.items() if alike in known)
    if alike == name:
        return f"{name} belongs {where}."
    return f"{name} is no key. Did you mean {alike}, which belongs {where}?"


def _alike(word: object, known: Iterable[str]) -> str | None:
    close = get_close_matches(str(word).lower().replace("-", "_"), sorted(known), n=1)
    return close[0] if close else None


def _checked(key: Key, given: object) -> object:
    """Return a value as the key's type, or raise an error that says what is needed."""
    # A lone name passes for a list of one, unless it could be a misspelt choice.
    lone = key.kinds == (tuple[str, ...],) and isinstance(given, str | Integral)
    converted = (_converted(kind, [given] if lone else given) for kind in key.kinds)
    value = next((one for one in converted if one is not None), None)
    if value is None:
        choices = [c for kind in key.kinds if get_origin(kind) is Literal for c in get_args(kind)]
        alike = _alike(given, map(str, choices))
        advice = f" Did you mean {toml_value(alike)}?" if alike else ""
        raise InputError(f"It must be {key.takes}.{advice}")
    items = value if isinstance(value, tuple) else (value,)
    if not items and key.default != ():
        raise InputError("Give at least one entry, or leave the key out.")
    for item in items:
        if isinstance(item, str) and not item.strip():
            raise InputError("A text cannot be empty. Fill it in, or leave the key out.")
        if key.path and any(ord(letter) < ord(" ") for letter in str(item)):
            raise InputError(f"Between double quotes, a backslash is an escape. {_BACKSLASH}")
        if key.within and isinstance(item, int | float) and item not in key.within:
            raise InputError(f"{'Each' if len(items) > 1 else 'It'} must be {key.within.words}.")
    if tuple[float, float] in key.kinds and len(items) == 2:
        open_top = key.name == "band" and items[1] == 0
        if items[0] >= items[1] and not open_top:
            raise InputError("The first number must be below the second.")
    if isinstance(value, str) and key.path:
        return value.replace("\\", "/")
    return value.removeprefix("task-") if isinstance(value, str) and key.name == "task" else value


def _converted(kind: Any, value: object) -> Any:
    """Return a value as one kind, or None if it is not of that kind."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if get_origin(kind) is Literal:
        return value if value in get_args(kind) else None
    if get_origin(kind) is tuple:
        inner = get_args(kind)
        if not isinstance(value, list | tuple) or (... not in inner and len(value) != len(inner)):
            return None
        items = tuple(_converted(inner[0], item) for item in value)
        return None if None in items else items
    if kind is bool or isinstance(value, bool):
        return value if type(value) is kind else None
    if kind is str:
        return str(value) if isinstance(value, str | Path | Integral) else None
    if not isinstance(value, Real) or not math.isfinite(value):
        return None
    return kind(value) if kind is float or float(value).is_integer() else None


def _conflicts(values: Mapping[str, Any]) -> Iterator[str]:
    """Find the keys of a section that are each possible, but not together."""
    if values.get("signal") == "envelope" and 0 in values.get("band", ()):
        yield (
            f"band is {_shown(values['band'])}, and an envelope's band has no open end. Give both "
            'edges, or set signal = "voltage".'
        )


def _in_words(kind: Any) -> str:
    inner = get_args(kind)
    if get_origin(kind) is Literal:
        return f"one of {', '.join(map(toml_value, inner))}"
    if get_origin(kind) is tuple:
        return f"a list of {'' if ... in inner else f'{len(inner)} '}{_MANY[inner[0]]}"
    return _ONE[kind]


def _shown(value: object) -> str:
    text = "a section" if isinstance(value, Mapping) else toml_value(value)
    return text if len(text) <= 80 else f"{text[:76]} ..."
