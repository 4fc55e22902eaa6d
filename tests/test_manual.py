"""Code that is shown but not executed calls functions that exist, with options that they have."""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import xtimescale as xt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("tutorials/*.py"))]
ACCESSORS = ("prep", "sound", "tci", "tf", "timescale", "trf")


def candidates(function):
    """Return what a call may mean, or None if it is not of this package."""
    if re.fullmatch(r"xt(\.\w+)+", name := ast.unparse(function)):
        found = reduce(lambda item, part: getattr(item, part, None), name.split(".")[1:], xt)
        return [] if found is None else [found]
    if isinstance(function, ast.Attribute) and getattr(function.value, "attr", "") in ACCESSORS:
        accessors = [
            getattr(kind, function.value.attr, None) for kind in (xr.DataArray, xr.Dataset)
        ]
        return [getattr(one, function.attr) for one in accessors if hasattr(one, function.attr)]
    return None


def accepts(function, call):
    signature = inspect.signature(function)
    positional = [None] * (len(call.args) + ("self" in signature.parameters))
    try:
        signature.bind_partial(
            *positional, **{word.arg: None for word in call.keywords if word.arg}
        )
    except TypeError:
        return False
    return True


def faults(text):
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        for call in ast.walk(ast.parse(block)):
            meanings = candidates(call.func) if isinstance(call, ast.Call) else None
            if meanings is not None and not any(accepts(one, call) for one in meanings):
                yield ast.unparse(call)
    for name in re.findall(r"`(xt(?:\.\w+)+)", text):
        if not candidates(ast.parse(name, mode="eval").body):
            yield name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_todays_api(page):
    text = page.read_text("utf-8")
    if page.suffix == ".py":
        text = re.sub(r"(?m)^# ?", "", text)
    assert not list(faults(text))


def test_the_check_finds_stale_code():
    stale = ["xt.tci.guess(x)", "x.tci.guess()", "x.tci.estimate(d, nulls=1)", "xt.open(a, b)"]
    code = "\n".join([*stale, "x.tci.estimate(d, n_null=1)"])
    assert list(faults(f"```python\n{code}\n```\n`xt.plot.none`")) == [*stale, "xt.plot.none"]


def test_the_citation_has_the_version():
    assert f"\nversion: {xt.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_readme_links_to_files_that_exist():
    targets = re.findall(r"\]\(([^)#]+)", PAGES[0].read_text("utf-8"))
    assert len(targets) > 20
    assert [target for target in targets if not (ROOT / target).exists()] == []


@pytest.mark.slow
def test_the_readmes_example_finds_its_windows():
    (code,), names = re.findall(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL), {}
    exec(code, names)
    plt.close("all")
    assert names["fit"].width.values == pytest.approx([0.07, 0.25], rel=0.1)


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_no_example_escapes_execution(page):
    """The manual's build runs a guide's cells, and the blocks that start a line of a page."""
    assert not re.search(r"(?m)^[^\n`]+```python", page.read_text("utf-8"))
