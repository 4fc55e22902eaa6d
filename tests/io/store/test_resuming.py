import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from xarray.testing import assert_identical

import xtimescale as xt
from tests.io.store.analysis import N_BLOCKS, signal
from tests.io.store.test_overwriting import break_calls, contents
from xtimescale._core.errors import ExistingFileError


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.zarr"


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_rerun_computes_only_what_is_missing(analysis, interrupt, folder, zarr_format):
    path = f"{folder}/a.zarr"
    first = interrupt(analysis(signal()), path, zarr_format=zarr_format)
    with pytest.raises(xt.InputError, match=r"unfinished: 9 of its 18 chunks.*resume=True"):
        xt.open(path)
    xt.save(analysis(signal()), path, resume=True)
    assert len(first) == 3
    assert sorted(first + analysis.reset()) == list(range(N_BLOCKS))
    assert_identical(xt.open(path), analysis.expected(signal()))
    assert not [file for file in contents(folder) if "unfinished" in file]

    before = contents(folder)
    xt.save(analysis(signal()), path, resume=True)
    assert not analysis.computed()
    assert contents(folder) == before


@pytest.mark.slow
def test_every_kind_of_variable_can_be_resumed(result, folder):
    result = result.assign(total=result.kernel.sum(), empty=("none", []), wave=result.kernel * 1j)
    result["text"] = result.subject.astype(object)
    for name, each in {"lazy": result.chunk(lag=7), "loaded": result, "one": result.kernel}.items():
        xt.save(each, f"{folder}/{name}.zarr", resume=True)
        assert_identical(xt.open(f"{folder}/{name}.zarr"), each)


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("damage", ["empty", "half", "zeros", "renamed"])
def test_a_half_written_chunk_is_computed_again(analysis, interrupt, store, damage, zarr_format):
    first = interrupt(analysis(signal()), store, zarr_format=zarr_format)
    key = f"c/{first[0]}/0" if zarr_format == 3 else f"{first[0]}.0"
    (file,) = store.parent.glob(f"*.unfinished/*/new/scaled/{key}")
    whole = file.read_bytes()
    if damage == "renamed":
        file.rename(file.with_suffix(".123abc.partial"))
    else:
        half = whole[: len(whole) // 2]
        file.write_bytes(
            {"empty": b"", "half": half, "zeros": half.ljust(len(whole), b"\0")}[damage]
        )
    xt.save(analysis(signal()), store, resume=True)
    assert analysis.computed() == sorted({*range(N_BLOCKS)} - {*first[1:]})
    assert_identical(xt.open(store), analysis.expected(signal()))
    assert not list(store.rglob("*.partial"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda run: run(signal(), gain=3), "the parameter gain was 2 and is now 3"),
        (lambda run: run(signal()[:8]), "the length of 'electrode' was 11 and is now 8"),
        (lambda run: run(signal().copy(data=signal(1).values)), "the input values"),
        (lambda run: run(signal()).assign_coords(electrode=range(11)), "'electrode'"),
        (lambda run: run(signal()).drop_vars("peak"), "only one of the two has 'peak'"),
        (lambda run: run(signal()).chunk(electrode=3), "chunk shape"),
    ],
)
def test_another_analysis_is_refused(analysis, interrupt, store, change, cause):
    interrupt(analysis(signal()), store)
    before = contents(store.parent)
    for overwrite in (False, True):
        with pytest.raises(xt.InputError, match=f"Cannot resume.*{cause}.*a.zarr.unfinished"):
            xt.save(change(analysis), store, resume=True, overwrite=overwrite)
    assert contents(store.parent) == before

    xt.save(analysis(signal()), store, resume=True)
    with pytest.raises(ExistingFileError, match=f"is finished.*{cause}.*overwrite=True"):
        xt.save(change(analysis), store, resume=True)


@pytest.mark.slow
def test_the_old_store_stays_until_its_replacement_is_whole(analysis, interrupt, result, folder):
    path = f"{folder}/a.zarr"
    xt.save(result, path)
    with pytest.raises(ExistingFileError, match="saved without resume=True"):
        xt.save(analysis(signal()), path, resume=True)
    interrupt(analysis(signal()), path, overwrite=True)
    assert_identical(xt.open(path), result)
    with pytest.raises(ExistingFileError, match="overwrite=True"):
        xt.save(analysis(signal()), path, resume=True)
    xt.save(analysis(signal()), path, resume=True, overwrite=True)
    assert len(analysis.computed()) == 3
    assert_identical(xt.open(path), analysis.expected(signal()))


def test_unfinished_work_is_dropped_only_when_asked(analysis, interrupt, result, store):
    interrupt(analysis(signal()), store)
    with pytest.raises(ExistingFileError, match=r"unfinished.*resume=True"):
        xt.save(result, store)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(store)
    xt.save(result, store, overwrite=True)
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("step", [0, 1])
def test_a_move_that_was_cut_off_is_finished(analysis, result, store, monkeypatch, step):
    xt.save(result, store)
    break_calls(monkeypatch, Path, ["rename"], {step}, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        xt.save(analysis(signal()), store, resume=True, overwrite=True)
    assert analysis.reset() == list(range(N_BLOCKS))
    xt.save(analysis(signal()), store, resume=True, overwrite=True)
    assert not analysis.computed()
    assert_identical(xt.open(store), analysis.expected(signal()))
    assert list(store.parent.iterdir()) == [store]


def test_a_store_that_lost_a_chunk_is_not_taken_for_finished(analysis, store):
    xt.save(analysis(signal()), store, resume=True)
    shutil.rmtree(store / "scaled/c/0")
    with pytest.raises(xt.InputError, match="incomplete"):
        xt.save(analysis(signal()), store, resume=True)
    xt.save(analysis(signal()), store, resume=True, overwrite=True)
    assert_identical(xt.open(store), analysis.expected(signal()))


def test_a_damaged_record_is_refused(analysis, interrupt, store):
    interrupt(analysis(signal()), store)
    Path(f"{store}.unfinished/run.json").write_text("{")
    with pytest.raises(xt.InputError, match=r"record is damaged.*Delete"):
        xt.save(analysis(signal()), store, resume=True)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.nc", {"resume": True}, "needs a zarr store"),
        ("a.nc", {"zarr_format": 2}, "needs a zarr store"),
        ("a.zarr", {"zarr_format": 4}, "2 or 3"),
        ("a.zarr", {"resume": "yes"}, "True or False"),
        ("a.zarr", {"append_dim": "x", "overwrite": True}, "Choose one"),
    ],
)
def test_bad_options(tmp_path, name, options, message):
    with pytest.raises(xt.InputError, match=message):
        xt.save(xr.DataArray(np.ones(2), dims="x"), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
