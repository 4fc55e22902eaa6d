"""A cache of compiled code that cannot be written, or is damaged, costs only a compilation."""

import errno
import runpy

import numba
import pytest
from numba.core import caching

from xtimescale._core.execution.jit import kernel


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Make the kernel anew, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "source.py"

    def start(addend=123456789):
        text = f"def add(x):\n    return x + {addend}\n"
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        return kernel(runpy.run_path(str(source), run_name=__name__)["add"])

    return start


def is_healed(start):
    add = start()
    return add(1) == 123456790 and bool(add.stats.cache_hits) and not add.stats.cache_misses


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(start, tmp_path, suffix, damage):
    start()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert start()(1) == 123456790
    assert is_healed(start)


def test_altered_machine_code_is_not_run(start, tmp_path):
    start()(1)
    (file,) = tmp_path.rglob("*.nbc")
    right, wrong = (number.to_bytes(4, "little") for number in (123456789, 123456700))
    if right not in file.read_bytes():
        pytest.skip("This processor's code does not hold the constant in one piece")
    file.write_bytes(file.read_bytes().replace(right, wrong))
    assert start()(1) == 123456790
    assert is_healed(start)


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_does_not_revive_the_code_of_an_older_source(start, monkeypatch, step):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert start(5)(1) == 6
    with monkeypatch.context() as disk:
        disk.setattr(caching.IndexDataCacheFile, step, full)
        assert start()(1) == 123456790
    assert start()(1) == 123456790
    assert is_healed(start)


def test_no_folder_is_writable(start, monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    assert start()(1) == 123456790
    assert not list(tmp_path.rglob("*.nb?"))
