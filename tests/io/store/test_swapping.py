"""The step in which a new store takes the place of an old one, when it is refused or killed."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from xarray.testing import assert_identical

import xtimescale as xt
from xtimescale.cli import main

OLD = xr.Dataset({"width": ("subject", [1.0, 2.0])}, {"subject": ["S1", "S2"]})
NEW = xr.Dataset({"center": ("subject", [3.0])}, {"subject": ["S3"]})

KILLED = """
import json, os, pathlib, sys
import fsspec.asyn
import xtimescale as xt
from tests.io.store.test_swapping import NEW

url, options = json.loads(sys.argv[1])
rename, copy = pathlib.Path.rename, fsspec.asyn.AsyncFileSystem._copy

def rename_or_die(path, target):
    return os._exit(9) if path.name == "new" else rename(path, target)

async def copy_or_die(fs, files, targets, **kwargs):
    if files[0].endswith("new/zarr.json"):
        os._exit(9)
    return await copy(fs, files, targets, **kwargs)

pathlib.Path.rename, fsspec.asyn.AsyncFileSystem._copy = rename_or_die, copy_or_die
xt.save(NEW, url, overwrite=True, **options)
"""


def kill_within_the_swap(place, **options):
    arguments = json.dumps([place.url, {"storage_options": place.options, **options}])
    ended = subprocess.run([sys.executable, "-c", KILLED, arguments], cwd=Path(__file__).parents[3])
    assert ended.returncode == 9


def previous_copy(place):
    (name,) = (name for name in place.names() if name.endswith(".previous"))
    return name


@pytest.mark.slow
def test_after_a_kill_everything_names_the_previous_copy(place, capsys):
    place.save(OLD)
    kill_within_the_swap(place)
    previous = previous_copy(place)
    advice = f"intact.*{re.escape(previous)}.*overwrite=True"
    with pytest.raises(xt.InputError, match=advice):
        place.open()
    # An addition would otherwise begin a new cohort, without the subjects of the old one.
    for options in ({}, {"resume": True}, {"append_dim": "subject"}):
        with pytest.raises(FileExistsError, match=advice):
            place.save(NEW, **options)
    assert main(["info", place.url, *place.flags]) == 1
    assert previous in capsys.readouterr().err

    kept = xt.open(f"{place.folder}/{previous}", storage_options=place.options)
    assert_identical(kept, OLD)
    with pytest.raises(ZeroDivisionError):
        place.save(kept.map_blocks(lambda block: 1 / 0, template=kept), overwrite=True)
    place.save(kept, overwrite=True)
    assert_identical(place.open(), OLD)
    assert place.names() == ["a.zarr"]


@pytest.mark.slow
def test_the_killed_save_can_be_repeated_and_a_namesake_is_left_alone(place):
    first, second = (f"{'long' * 15}-{number}.zarr" for number in (1, 2))
    place.name = first
    place.save(OLD)
    kill_within_the_swap(place)
    previous = previous_copy(place)
    place.name = second
    place.save(OLD)
    assert previous in place.names()
    place.name = first
    place.save(NEW, overwrite=True, resume=True)
    assert_identical(place.open(), NEW)
    assert place.names() == [first, second]


@pytest.mark.slow
def test_a_first_save_that_was_killed_can_be_repeated(cloud):
    kill_within_the_swap(cloud)
    with pytest.raises(xt.InputError, match=r"cut off.*overwrite=True"):
        cloud.open()
    cloud.save(NEW, overwrite=True)
    assert_identical(cloud.open(), NEW)
    assert cloud.names() == ["a.zarr"]


@pytest.mark.slow
def test_a_killed_resumable_save_names_the_previous_copy(disk):
    disk.save(OLD)
    kill_within_the_swap(disk, resume=True)
    advice = f"resume=True.*intact.*{re.escape(previous_copy(disk))}"
    with pytest.raises(xt.InputError, match=advice):
        disk.open()
    with pytest.raises(FileExistsError, match=advice):
        disk.save(NEW)
    disk.save(NEW, resume=True, overwrite=True)
    assert_identical(disk.open(), NEW)
    assert disk.names() == ["a.zarr"]


def test_a_previous_copy_is_no_licence_to_replace_other_files(place):
    xt.save(OLD, f"{place.url}.0123456789ab.previous", storage_options=place.options)
    place.fs.makedirs(place.url, exist_ok=True)
    place.fs.pipe_file(f"{place.url}/notes.txt", b"precious")
    with pytest.raises(FileExistsError, match=r"even overwrite=True.*0123456789ab\.previous"):
        place.save(NEW, overwrite=True)
    assert place.fs.cat_file(f"{place.url}/notes.txt") == b"precious"


def test_half_a_previous_copy_is_not_called_intact(disk):
    disk.save(OLD)
    disk.lose("zarr.json")
    disk.fs.mv(disk.url, f"{disk.url}.0123456789ab.previous", recursive=True)
    with pytest.raises(FileNotFoundError, match=r"does not exist\. Check the path"):
        disk.open()


@pytest.mark.slow
@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("kept", ["a.zarr/", "a.zarr/zarr.json", "a.zarr/width/c/0"])
def test_s3_denies_the_deletion_of_the_old_store(cloud, s3, kept, resume):
    cloud.save(OLD)
    s3.refuse = lambda method, key: method == "DELETE" and key.startswith(kept)
    with pytest.raises(OSError, match=r"Could not write.*Not for \*\*\*.*delete"):
        cloud.save(NEW, overwrite=True, resume=resume, zarr_format=2)
    if not resume:
        assert_identical(cloud.open(), OLD)
        assert cloud.names() == ["a.zarr"]
    s3.refuse = None
    cloud.save(NEW, overwrite=True, resume=resume, zarr_format=2)
    assert_identical(cloud.open(), NEW)
    assert not [file for file in s3.contents() if "width" in file]


@pytest.mark.slow
def test_without_any_right_to_delete_nothing_is_computed(cloud, s3, no_compute):
    s3.refuse = lambda method, key: method == "DELETE"
    cloud.save(OLD)
    with no_compute(), pytest.raises(OSError, match=r"Could not replace.*right to delete"):
        cloud.save(NEW.chunk(), overwrite=True, zarr_format=2)
    assert_identical(cloud.open(), OLD)


@pytest.mark.slow
def test_a_netcdf_file_is_replaced_without_deleting_it(cloud, s3):
    cloud.name = "a.nc"
    cloud.save(OLD)
    s3.refuse = lambda method, key: method == "DELETE"
    cloud.save(NEW, overwrite=True)
    assert_identical(cloud.open(), NEW)


def test_a_disk_denies_the_deletion_of_the_old_store(disk, monkeypatch):
    def deny(path, *args, **kwargs):
        raise PermissionError(path)

    disk.save(OLD)
    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", deny)
        with pytest.warns(xt.DataWarning, match=r"previous.*safe to delete"):
            disk.save(NEW, overwrite=True, zarr_format=2)
    assert_identical(disk.open(), NEW)
