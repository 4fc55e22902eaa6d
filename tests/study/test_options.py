"""The manual lists every key of a study. Run this module to rewrite its tables."""

import re
import tomllib
from dataclasses import MISSING
from pathlib import Path

from xtimescale.study.configuration import keys_of, read_options, sections, toml_value
from xtimescale.study.options import Options

PAGE = Path(__file__).parents[2] / "docs" / "study-options.md"


def row(key):
    takes = re.sub(r'"\w+"', r"`\g<0>`", key.takes) + (
        f"; {key.within.words}" if key.within else ""
    )
    default = {MISSING: "must be given", None: "left out"}.get(key.default)
    default = f"*{default}*" if default else f"`{toml_value(key.default)}`"
    return f"| `{key.name}` | {takes} | {default} | {key.meaning} |"


def table(title, summary, section):
    rows = map(row, keys_of(section).values())
    head = ["| Key | Type | Default | Meaning |", "|---|---|---|---|"]
    return "\n".join(["", f"## {title}", "", summary, "", *head, *rows, ""])


def current_page():
    prose, mark, _ = PAGE.read_text("utf-8").partition("-->\n")
    tables = [table("The whole study", "These keys come before the first section.", Options)]
    tables += [table(f"`[{name}]`", one.__doc__, one) for name, one in sections().items()]
    return "".join([prose, mark, *tables])


def test_the_manual_has_every_key_as_it_is_declared():
    assert PAGE.read_text("utf-8") == current_page(), f"Run python -m {__name__}"


def test_the_manuals_example_is_a_configuration():
    example = re.search("```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
    assert list(read_options(tomllib.loads(example)).measures) == ["tci", "timescale"]


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
