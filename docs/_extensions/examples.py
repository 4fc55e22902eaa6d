"""Execute the examples of the manual's pages, which are plain Markdown in a checkout.

A page's `python` blocks run in order, in an empty folder, and show their output. So does an `sh`
block that holds only `xtimescale` commands. Code in a comment that starts with `<!-- setup` runs
unseen: it writes stand-ins for the reader's files. With `<!-- figure`, only its output is shown.

`python docs/_extensions/examples.py PAGE FOLDER` runs one page without Sphinx, and leaves its
figures in the folder.
"""

import ast
import os
import re
import shlex
import sys
import warnings
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

EXAMPLE = re.compile(
    r"^```python\n(?P<shown>.*?)^```$|^<!-- (?P<kind>setup|figure)\n(?P<hidden>.*?)^-->$"
    r"|^```sh\n(?P<commands>(?:xtimescale [^\n]*\n)+)```$",
    re.DOTALL | re.MULTILINE,
)
NOTEBOOK = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n"
# The tests run this page, with the calls in its tables.
TESTED = {"papers"}


def code_of(example: re.Match[str]) -> str:
    """Return an example as Python. Commands print what they print in a terminal."""
    if not example["commands"]:
        return example["shown"] or example["hidden"]
    commands = [shlex.split(line, comments=True)[1:] for line in example["commands"].splitlines()]
    return (
        f"import os as _o, subprocess as _s, sys as _y\nfor _words in {commands}:\n"
        "    _done = _s.run([_y.executable, '-m', 'xtimescale', *_words], text=True,\n"
        "                   stdout=_s.PIPE, stderr=_s.STDOUT)\n"
        "    print(_done.stdout.replace(_o.getcwd() + _o.sep, ''), end='')\n"
        "    _done.check_returncode()\n"
    )


def cell(example: re.Match[str]) -> str:
    """Return an example as a cell of a notebook."""
    tags = (
        "" if example["shown"] else "remove-cell" if example["kind"] == "setup" else "remove-input"
    )
    before = f"{example[0]}\n\n" if example["commands"] else ""
    return f"{before}```{{code-cell}} ipython3\n:tags: [{tags}]\n{code_of(example)}```"


def as_notebook(app: Sphinx, name: str, source: list[str]) -> None:
    """Make a page with examples a notebook."""
    if "/" not in name and name not in TESTED and EXAMPLE.search(source[0]):
        source[0] = NOTEBOOK + EXAMPLE.sub(cell, source[0])


def require_figures(app: Sphinx, name: str, _: str, context: dict[str, str], tree: object) -> None:
    """Warn of a page that has run code to draw a figure, and shows none."""
    body = context.get("body", "")
    cells = re.findall(r'<div class="cell_input.*?</pre>', body, re.DOTALL)
    drawn = any('<span class="n">plot</span>' in code for code in cells)
    if drawn and "cell_output" in body and "<img" not in body:
        logging.getLogger(__name__).warning("The page shows no figure.", location=name)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register with Sphinx."""
    app.connect("source-read", as_notebook)
    app.connect("html-page-context", require_figures)
    return {"parallel_read_safe": True}


def run(page: Path, figures: Path) -> None:
    """Run a page or a guide's script in the current folder. A warning is an error."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    warnings.simplefilter("error", UserWarning)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    cells = text.split("\n# %%") if page.suffix == ".py" else map(code_of, EXAMPLE.finditer(text))
    for number, code in enumerate(cells):
        body = ast.parse(f"#{code}" if page.suffix == ".py" else code).body
        last = body.pop().value if body and isinstance(body[-1], ast.Expr) else ast.Constant(None)
        exec(compile(ast.Module(body, []), f"example {number}", "exec"), names)
        if (shown := eval(ast.unparse(last), names)) is not None:
            print(shown)
        for at in plt.get_fignums():
            plt.figure(at).savefig(figures / f"{page.stem}-{number}-{at}.png", dpi=80)
        plt.close("all")


if __name__ == "__main__":
    from tempfile import TemporaryDirectory

    page, figures = (Path(word).resolve() for word in sys.argv[1:])
    figures.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        run(page, figures)
        os.chdir(figures)
    print(f"{sum(os.times()[:4]):.0f} s of processor time")
