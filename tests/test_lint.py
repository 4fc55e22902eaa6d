"""The linters keep the private API of dask, xarray and MNE with its owners, and refuse cycles."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXECUTION, MNE = "xtimescale/_core/execution/graphs.py", "xtimescale/io/mne/private.py"
PRIVATE = {
    EXECUTION: [
        "from dask._task_spec import convert_legacy_graph",
        "import dask._expr; dask._expr.Expr",
        "from dask.highlevelgraph import HighLevelGraph",
        "from dask import blockwise",
        "from distributed._asyncio import RLock",
        "from xarray.core.indexing import LazilyIndexedArray",
        "from xarray.backends.locks import HDF5_LOCK",
        "import xarray as xr; xr.core.utils.Frozen",
        "variable._data",
    ],
    MNE: [
        "from mne._fiff.open import fiff_open",
        "from mne.surface import _get_ico_surface",
        "from mne.utils import check_version",
        "raw._raw_extras",
    ],
}

needs_ruff = pytest.mark.skipif(not find_spec("ruff"), reason="needs ruff")


def refused_by_ruff(lines, file):
    """Return the lines that ruff takes for private API, if they stand in `file`."""
    options = ["--no-cache", "--output-format=json", f"--stdin-filename={file}"]
    ran = subprocess.run(
        [sys.executable, "-m", "ruff", "check", *options],
        input="\n".join(lines),
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    return {
        lines[found["location"]["row"] - 1]
        for found in json.loads(ran.stdout)
        if found["code"] in ("PLC2701", "SLF001", "TID251")
    }


@needs_ruff
@pytest.mark.parametrize("file", ["xtimescale/_core/dims.py", "xtimescale/io/bids/reading.py"])
def test_private_api_is_refused_outside_its_owner(file):
    private = [*PRIVATE[EXECUTION], *PRIVATE[MNE]]
    public = ["import dask.array", "from mne.filter import create_filter", "variable.data"]
    assert refused_by_ruff(private + public, file) == set(private)


@needs_ruff
@pytest.mark.parametrize("owner", PRIVATE)
def test_private_api_is_accepted_in_its_owner(owner):
    assert not refused_by_ruff(PRIVATE[owner], owner)


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("importlinter"), reason="needs import-linter")
@pytest.mark.parametrize(
    ("file", "line", "contract"),
    [
        (EXECUTION, PRIVATE[MNE][0], "uses no MNE"),
        (MNE, PRIVATE[EXECUTION][0], "uses no dask or xarray"),
        ("xtimescale/io/store/zarr.py", "import xtimescale.io.store.saving", "No cycles"),
    ],
)
def test_an_owner_keeps_to_its_libraries_and_no_import_makes_a_cycle(
    tmp_path, file, line, contract
):
    without_caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "xtimescale", tmp_path / "xtimescale", ignore=without_caches)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / file).open("a") as opened:
        opened.write(f"{line}\n")
    code = "from importlinter.cli import lint_imports; raise SystemExit(lint_imports())"
    ran = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", code],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    assert ran.returncode == 1
    assert f"{contract} BROKEN" in " ".join(ran.stdout.split())
