"""Add the stores of the current format that are missing: `python -m tests.format.make_stores`.

A kept store stands for the files that users already have, so none is ever written again. To keep
a result that has gained a variable, give its recipe a new name in examples.py.
"""

import json
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import xtimescale as xt
from tests.format.examples import EXAMPLES
from tests.format.kept import FORMAT, describe, folder_of

IN_EVERY_CONTAINER = ("encodings", "tci.fit", "tf.morlet", "trf.ridge")


def add_missing(folder, examples):
    """Write the examples that have no file in `folder`, and return their names."""
    get = cache(lambda name: examples[name](get))
    missing = [name for name in examples if not (folder / name).exists()]
    for name in missing:
        keep(get(name), folder / name)
    return missing


def keep(result, place):
    """Write a result's stores and its record into a new folder."""
    if place.exists():
        raise FileExistsError(f"{place} is kept as it is. Give the new example another name.")
    with tempfile.TemporaryDirectory() as scratch:
        files = {
            "record.json": json.dumps(describe(result), indent=1).encode() + b"\n",
            "zarr3.zip": _zipped(result, Path(scratch, "3.zarr")),
        }
        if place.name in IN_EVERY_CONTAINER:
            files["zarr2.zip"] = _zipped(result, Path(scratch, "2.zarr"), zarr_format=2)
            files["netcdf.zip"] = _zipped(result, Path(scratch, "4.nc"))
        if place.name == "tci.fit":
            lazy = result.chunk(electrode=2)
            files["resumed.zip"] = _zipped(lazy, Path(scratch, "r.zarr"), resume=True)
    place.mkdir(parents=True)
    for name, contents in files.items():
        (place / name).write_bytes(contents)


def _zipped(result, path, **options):
    xt.save(result, path, **options)
    files = [path] if path.is_file() else sorted(filter(Path.is_file, path.rglob("*")))
    archive = path.with_suffix(".zip")
    with zipfile.ZipFile(archive, "w") as zipped:
        for file in files:
            name = Path(f"store{path.suffix}", file.relative_to(path)).as_posix()
            zipped.writestr(zipfile.ZipInfo(name), file.read_bytes(), zipfile.ZIP_DEFLATED)
    return archive.read_bytes()


if __name__ == "__main__":
    print("Added:", ", ".join(add_missing(folder_of(FORMAT), EXAMPLES)) or "nothing")
