"""The page on trust explains and draws every status. Building the manual checks the drawings."""

import re
from pathlib import Path

from xtimescale import Status

DOCS = Path(__file__).parents[1] / "docs"


def test_every_status_is_named_with_its_number():
    named = re.findall(r"`(\w+)` \((\d+)\)", (DOCS / "trust.md").read_text("utf-8"))
    assert set(named) == {(status.name.lower(), str(status.value)) for status in Status}


def test_every_status_has_a_picture():
    modules = (DOCS / "_extensions" / "status_pictures").glob("*.py")
    code = "".join(module.read_text("utf-8") for module in modules)
    assert set(re.findall(r"\bStatus\.([A-Z_]+)", code)) == set(Status.__members__)
