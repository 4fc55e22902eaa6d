"""Every recipe on the manual's page of the five papers runs.

A paper's section is one program: its blocks of code and the "Call" column of its table, in the
order of the page. `python -m tests.test_papers FILE` runs the sections of a draft, with times.
"""

import re
import sys
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

PAGE = Path(__file__).parents[1] / "docs" / "papers.md"
HEADER = ["Panel", "Shows", "Call", "Departure"]
PIECE = re.compile(
    r"^```python\n(?P<block>.*?)^```|^\|(?P<row>[^\n]*)\|$", re.DOTALL | re.MULTILINE
)


def sections(text):
    """Return the text under each heading of the second level that has a table of panels."""
    parts = re.split(r"(?m)^## (.*)$", text)
    header = f"| {' | '.join(HEADER)} |"
    return {
        name: body for name, body in zip(parts[1::2], parts[2::2], strict=True) if header in body
    }


def recipes(section):
    for piece in PIECE.finditer(section):
        if piece["block"]:
            yield piece["block"]
            continue
        cells = [cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", piece["row"])]
        assert len(cells) == len(HEADER), f"This row lacks a column, or has one more: {cells}"
        if cells != HEADER and set(cells[0]) != {"-"}:
            _, _, call, departure = cells
            assert call or departure, f"This row has neither a call nor a reason: {cells}"
            yield from re.findall(r"`([^`]+)`", call)


def run(section):
    """Run the recipes in turn, and yield each when it has run."""
    names = {}
    for recipe in recipes(section):
        try:
            exec(recipe, names)
            for number in plt.get_fignums():
                plt.figure(number).canvas.draw()
        except Exception as error:
            error.add_note(f"In the recipe:\n{recipe}")
            raise
        finally:
            plt.close("all")
        yield recipe


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["Norman-Haignere", "Drennan", "Brodbeck", "Cusinato", "Baroni"])
def test_every_recipe_of_a_paper_runs(paper, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = sections(PAGE.read_text("utf-8"))
    (section,) = (body for name, body in found.items() if name.startswith(paper))
    assert list(run(section))


DRAFT = """
```python
x = 1
```
| Panel | Shows | Call | Departure |
|---|---|---|---|
| 1a | `never` | `y = x \\| 2`, then `{}` | `never` |
"""


def test_blocks_and_calls_run_in_order_and_other_columns_do_not():
    assert list(run(DRAFT.format("assert y == 3"))) == ["x = 1\n", "y = x | 2", "assert y == 3"]


def test_a_recipe_that_fails_is_named():
    with pytest.raises(NameError, match="In the recipe:\nz"):
        list(run(DRAFT.format("z")))


if __name__ == "__main__":
    plt.switch_backend("agg")
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")
    for body in sections(Path(sys.argv[1]).read_text("utf-8")).values():
        began = time.process_time()
        for done in run(body):
            print(f"{time.process_time() - began:6.1f} s of processor time: {done[:70]!r}")
