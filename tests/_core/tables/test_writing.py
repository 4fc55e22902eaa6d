import errno
import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from xtimescale import InputError
from xtimescale._core.errors import ExistingFileError, MissingFileError
from xtimescale._core.tables import read_table, write_table
from xtimescale._core.tables.cells import trim

FRAME = pd.DataFrame({"label": ["=1+1", "01", "é"], "onset": [-0.5, None, 2]})
AWKWARD = ["'=a", "''-b", "'", "#N/A", "n/a", "_x000D_", "_x0041_", "a\r\nb", '"a" ,b', "sep=;"]

labels = st.one_of(
    st.text(st.characters(exclude_categories=["C"])),
    st.text("'\"=+-@,;|\t 01.e"),
).map(lambda text: trim(text) or None)
rows = st.tuples(labels, st.floats(), st.integers(-(2**63) + 1, 2**63 - 1), st.booleans())


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".tsv", ".csv", ".xlsx"])
@given(records=st.lists(rows, min_size=1, max_size=6))
@example(records=[(label, 0.1 + 0.2, 2**53 + 1, True) for label in AWKWARD])
def test_round_trip_is_lossless(tmp_path_factory, suffix, records):
    frame = pd.DataFrame(records, columns=["label", "onset", "-count", "a;b"])
    frame["label"] = pd.Series([record[0] for record in records], dtype=object)
    path = tmp_path_factory.mktemp("round_trip") / f"table{suffix}"
    write_table(frame, path)
    read = read_table(path, text=["label"], numbers=["onset"]).frame
    pd.testing.assert_frame_equal(read, frame, check_exact=True)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("a.tsv", "\ufefflabel\tonset\n'=1+1\t-0.5\n01\tn/a\né\t2.0\n"),
        ("a.CSV", "\ufefflabel,onset\n'=1+1,-0.5\n01,\né,2.0\n"),
    ],
)
def test_text_files_suit_spreadsheets(tmp_path, name, expected):
    write_table(FRAME, tmp_path / name)
    assert (tmp_path / name).read_bytes() == expected.encode()


def test_workbook_cells_have_their_types(tmp_path):
    write_table(FRAME, tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    cells = [(sheet[at].value, sheet[at].data_type) for at in ("A2", "A3", "B2")]
    assert cells == [("=1+1", "s"), ("01", "s"), (-0.5, "n")]


def test_named_index_is_written(tmp_path):
    write_table(FRAME.set_index("label"), tmp_path / "a.csv")
    assert list(read_table(tmp_path / "a.csv").frame) == ["label", "onset"]


def full_disk(*args):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_existing_file_is_replaced_only_on_request_and_whole(tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(ExistingFileError, match="overwrite=True"):
        write_table(FRAME, path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        with pytest.raises(InputError, match="No space"):
            write_table(FRAME, path, overwrite=True)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
    write_table(FRAME, path, overwrite=True)
    assert len(read_table(path).frame) == 3


def test_file_that_appears_while_writing_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_text("theirs"))
    with pytest.raises(ExistingFileError):
        write_table(FRAME, path)
    assert path.read_text() == "theirs"


def test_drive_without_hard_links(tmp_path, monkeypatch):
    def unsupported(*args):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(Path, "hardlink_to", unsupported)
    write_table(FRAME, tmp_path / "a.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.parametrize(
    ("frame", "name", "error", "message"),
    [
        (FRAME, "a.xls", InputError, "'.xlsx'"),
        (FRAME, "absent/a.csv", MissingFileError, "create the folder"),
        (FRAME[["label", "label"]], "a.csv", InputError, "name of its own"),
        (FRAME[["onset"]], "a.csv", InputError, "row 1 is empty"),
        (FRAME.assign(label="a\0b"), "a.tsv", InputError, "not text"),
        (FRAME.assign(label="a" * 40_000), "a.xlsx", InputError, "does not fit"),
    ],
)
def test_what_would_not_read_back_is_refused(tmp_path, frame, name, error, message):
    with pytest.raises(error, match=message):
        write_table(frame, tmp_path / name)
    assert not list(tmp_path.iterdir())
