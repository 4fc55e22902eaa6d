import traceback

import pytest
from fsspec.implementations.memory import MemoryFileSystem
from xarray.testing import assert_identical

import xtimescale as xt


@pytest.mark.parametrize("form", ["{home}/{name}/", "~/{name}", "{name}", "file://{home}/{name}"])
def test_ways_to_name_a_place(result, tmp_path, suffix, monkeypatch, form):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    name = f"new/sub 01/fit.v2{suffix}"
    path = form.format(home=tmp_path, name=name)
    xt.save(result, path)
    assert (tmp_path / name).is_dir() == (suffix == ".zarr")
    assert_identical(xt.open(tmp_path / name), result)
    assert_identical(xt.open(path), result)


def test_overwriting_follows_a_link(result, path):
    xt.save(result, path)
    link = path.with_stem("link")
    link.symlink_to(path)
    xt.save(result.status, link, overwrite=True)
    assert link.is_symlink()
    assert_identical(xt.open(path), result.status)


@pytest.mark.parametrize("path", ["fit.csv", "fit", "", "memory://fit.h5"])
def test_an_unknown_suffix_is_refused(result, path):
    with pytest.raises(xt.InputError, match=r"\.zarr .* \.nc"):
        xt.save(result, path, overwrite=True)


def test_a_file_in_place_of_a_parent_is_refused(result, tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(xt.InputError, match="notes is a file"):
        xt.save(result, tmp_path / "notes/sub/a.nc", overwrite=True)


def test_swapped_arguments_are_refused(result):
    with pytest.raises(xt.InputError, match="path must be a path or a URL"):
        xt.save("a.zarr", result)


def test_errors_repeat_no_credential(result, bucket, suffix, monkeypatch):
    password, signature, key = (f"dummy-{n}" for n in range(3))
    url = bucket.replace("://", f"://me:{password}@") + f"/a{suffix}?signature={signature}"
    options = {"client": {"key": key}}

    def refuse(self, path, **kwargs):
        raise PermissionError(f"denied {path} with {key}")

    monkeypatch.setattr(MemoryFileSystem, "exists", refuse)
    with pytest.raises(xt.InputError, match=f"{bucket}/a{suffix}.*denied") as opening:
        xt.open(url, storage_options=options)
    with pytest.raises(xt.InputError, match="denied") as saving:
        xt.save(result, url, overwrite=False, storage_options=options)
    for raised in (opening, saving):
        assert "dummy-" not in "".join(traceback.format_exception(raised.value))


def test_options_reach_the_file_system_but_not_the_store(result, bucket, suffix, monkeypatch):
    seen = []
    original = MemoryFileSystem.pipe_file

    def record(self, *args, **kwargs):
        seen.append(self.storage_options.get("key"))
        return original(self, *args, **kwargs)

    monkeypatch.setattr(MemoryFileSystem, "pipe_file", record)
    xt.save(result, f"{bucket}/a{suffix}", storage_options={"key": "dummy-key"})
    assert set(seen) == {"dummy-key"}
    fs = MemoryFileSystem()
    assert b"dummy-key" not in b"".join(map(fs.cat_file, fs.find(bucket)))
