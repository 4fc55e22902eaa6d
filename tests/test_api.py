"""The public names and signatures are those in api.txt.

After a change that is meant, run `python -m tests.test_api` and review the difference.
"""

import argparse
import dataclasses
import difflib
import enum
import inspect
from pathlib import Path
from unittest import mock

import pytest
import xarray as xr

import xtimescale as xt
from tests.format.kept import FORMAT
from xtimescale.cli import main

SNAPSHOT = Path(__file__).with_name("api.txt")


def signature(function):
    """Spell out names, kinds and defaults. How annotations print depends on other packages."""
    found = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def described(name, item):
    if inspect.ismodule(item):
        for member in sorted(item.__all__):
            yield from described(f"{name}.{member}", getattr(item, member))
    elif isinstance(item, enum.EnumType):
        yield from (f"{name}.{member.name} = {member.value}" for member in item)
    elif inspect.isclass(item) and issubclass(item, Exception):
        builtin = next(base for base in item.__mro__ if base.__module__ == "builtins")
        yield f"{name} is a {builtin.__name__}"
    elif inspect.isclass(item):
        yield f"{name}{signature(item)}"
        yield from members(name, item)
    else:
        yield f"{name}{signature(item)}" if callable(item) else name


def members(name, owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    for member in sorted({*dir(owner), *(field.name for field in fields)}):
        if not member.startswith("_"):
            yield from described(f"{name}.{member}", getattr(owner, member, None))


def command_line(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in sorted(action.choices):
                yield from command_line(action.choices[command])
            continue
        facts = {
            "nargs": action.nargs,
            "default": None if action.default == argparse.SUPPRESS else action.default,
            "choices": action.choices and list(action.choices),
            "required": action.required or None,
        }
        words = action.option_strings or [action.metavar or action.dest]
        given = [f"{key}={value!r}" for key, value in facts.items() if value is not None]
        yield " ".join([parser.prog, *words, *given])


def parser_of_main():
    """Catch the parser as the command is about to use it."""
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
        ) as parse,
        pytest.raises(SystemExit),
    ):
        main([])
    return parse.call_args.args[0]


def accessors_of(holder):
    """The names under which the package has registered accessors with a class of xarray."""
    modules = {name: getattr(getattr(holder, name), "__module__", "") for name in vars(holder)}
    return sorted(name for name, module in modules.items() if str(module).startswith("xtimescale"))


def public_api():
    lines = [f"format {FORMAT}", *described("xt", xt)]
    for holder in xr.DataArray, xr.Dataset:
        for name in accessors_of(holder):
            lines += members(f"{holder.__name__}.{name}", getattr(holder, name))
    return [*lines, *command_line(parser_of_main())]


def test_the_public_api_is_as_recorded():
    recorded = SNAPSHOT.read_text("utf-8").splitlines()
    changes = difflib.unified_diff(recorded, public_api(), "api.txt", "now", n=0, lineterm="")
    if report := "\n".join(changes):
        pytest.fail(f"{report}\nIf this is meant, run: python -m tests.test_api", pytrace=False)


def test_a_changed_default_or_a_lost_name_shows(monkeypatch):
    before = set(public_api())
    monkeypatch.setitem(inspect.unwrap(xt.tci.fit).__kwdefaults__, "n_null", 7)
    monkeypatch.setattr(xt.trf, "__all__", [name for name in xt.trf.__all__ if name != "boost"])
    changed = {line.partition("(")[0] for line in before - set(public_api())}
    assert changed == {"xt.tci.fit", "xt.trf.boost"}


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(public_api()) + "\n", "utf-8")
