import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.array
import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from xarray.testing import assert_identical

import xtimescale as xt
from xtimescale._core.errors import ExistingFileError
from xtimescale.io.store.saving import check_destination


def contents(folder):
    fs, root = fsspec.core.url_to_fs(str(folder))
    return {file: fs.cat_file(file) for file in fs.find(root)}


def lazily(function):
    blocks = dask.array.arange(2.0, chunks=1).map_blocks(function, meta=np.empty(0))
    return xr.DataArray(blocks, dims="x")


def test_nothing_is_replaced_or_computed_unless_asked(result, folder, suffix, no_compute):
    path = f"{folder}/a{suffix}"
    check_destination(path, overwrite=False)
    assert not contents(folder)
    xt.save(result, path)
    before = contents(folder)
    with no_compute(), pytest.raises(ExistingFileError, match="overwrite=True"):
        xt.save(result.chunk(), path)
    with pytest.raises(ExistingFileError):
        check_destination(path, overwrite=False)
    with pytest.raises(xt.InputError, match="True or False"):
        xt.save(result, path, overwrite="no")
    check_destination(path, overwrite=True)
    assert contents(folder) == before

    xt.save(result.status, path, overwrite=True)
    assert_identical(xt.open(path), result.status)
    assert not [file for file in contents(folder) if "kernel" in file or f"{suffix}." in file]


@pytest.mark.parametrize(
    "file", ["a.zarr/notes.txt", "a.zarr/zarr.json", "a.zarr/b/zarr.json", "a.zarr", "a.nc/notes"]
)
def test_other_things_are_never_replaced(result, folder, file):
    with fsspec.open(f"{folder}/{file}", "wb") as opened:
        opened.write(b"precious")
    with pytest.raises(ExistingFileError, match="even overwrite=True"):
        xt.save(result, f"{folder}/{file.split('/')[0]}", overwrite=True)
    assert list(contents(folder).values()) == [b"precious"]


def test_a_store_that_appears_meanwhile_is_kept(result, tmp_path):
    path = tmp_path / "a.zarr"

    def rival(block):
        if block[0]:
            xt.save(result, path)
        return block

    with pytest.raises(ExistingFileError):
        xt.save(lazily(rival), path)
    assert_identical(xt.open(path), result)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failed_computation_changes_nothing(result, folder, suffix, error):
    def fail(block):
        if block[0]:
            raise error
        return block

    xt.save(result, f"{folder}/a{suffix}")
    before = contents(folder)
    with dask.config.set(scheduler="synchronous"), pytest.raises(error):
        xt.save(lazily(fail), f"{folder}/a{suffix}", overwrite=True)
    assert contents(folder) == before


@pytest.mark.slow
def test_a_failure_on_workers_changes_nothing(client, result, path):
    xt.save(result, path)
    with pytest.raises(ZeroDivisionError):
        xt.save(lazily(lambda block: block + 1 / int(block[0])), path, overwrite=True)
    assert_identical(xt.open(path).compute(), result)


def test_a_task_that_outlives_the_failure_leaves_nothing(path):
    started, given_up = threading.Event(), threading.Event()

    def straggle(block):
        if block[0]:
            started.wait(30)
            raise ZeroDivisionError
        started.set()
        given_up.wait(30)
        return block

    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with pytest.raises(ZeroDivisionError):
            xt.save(lazily(straggle), path)
        given_up.set()
    assert not list(path.parent.iterdir())


def break_calls(monkeypatch, owner, methods, failing, error, watch=lambda: None):
    count = itertools.count()

    def breaking(original):
        def call(*args, **kwargs):
            watch()
            if next(count) in failing:
                raise error
            return original(*args, **kwargs)

        return call

    for method in methods:
        monkeypatch.setattr(owner, method, breaking(getattr(owner, method)))


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize(("name", "step"), [("a.zarr", 0), ("a.zarr", 1), ("a.nc", 0)])
def test_a_failed_rename_restores_the_old_store(result, tmp_path, monkeypatch, name, step, error):
    xt.save(result, tmp_path / name)
    before = contents(tmp_path)
    break_calls(monkeypatch, Path, ["rename" if name == "a.zarr" else "replace"], {step}, error)
    with pytest.raises(error):
        xt.save(result.status, tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == 1


def test_an_old_store_that_cannot_be_restored_is_kept(result, tmp_path, monkeypatch):
    path = tmp_path / "a.zarr"
    xt.save(result, path)
    break_calls(monkeypatch, Path, ["rename"], {1, 2}, OSError)
    with pytest.raises(xt.InputError, match="old store is intact") as raised:
        xt.save(result.status, path, overwrite=True)
    (backup,) = tmp_path.iterdir()
    assert backup.name in str(raised.value)
    assert_identical(xt.open(backup.rename(path)), result)


@pytest.mark.parametrize("step", range(6))
def test_a_failed_copy_restores_the_old_store(bucket, monkeypatch, step):
    # Each store has three files, which are copied once as the backup and once into place.
    old, url = xr.DataArray([1.0, 2.0], dims="x", name="a").chunk(1), f"{bucket}/a.zarr"
    xt.save(old, url)
    before = contents(bucket)
    break_calls(monkeypatch, MemoryFileSystem, ["cp_file"], {step}, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        xt.save(old + 1, url, overwrite=True)
    assert contents(bucket) == before


def test_root_metadata_is_present_only_in_a_complete_store(result, bucket, monkeypatch):
    url, states = f"{bucket}/a.zarr", []
    xt.save(result, url)
    old = contents(url)
    methods = ["cp_file", "rm_file", "_rm"]
    break_calls(
        monkeypatch, MemoryFileSystem, methods, (), None, lambda: states.append(contents(url))
    )
    xt.save(result.roll(lag=1), url, overwrite=True)
    new = contents(url)
    partial = [state for state in states if state not in (old, new)]
    assert len(partial) > len(new)
    assert not [file for state in partial for file in state if file.endswith("a.zarr/zarr.json")]


def test_a_name_is_not_a_pattern(result, folder, suffix):
    for name in ("run1", "run[12]", "run[12]"):
        xt.save(result.assign_attrs(name=name), f"{folder}/{name}{suffix}", overwrite=True)
    for name in ("run1", "run[12]"):
        assert_identical(xt.open(f"{folder}/{name}{suffix}"), result.assign_attrs(name=name))
