import datetime
import zipfile

import openpyxl
import pytest

from xtimescale import InputError
from xtimescale._core.tables import read_table

HEADER = ["Source", "Onset (s)"]


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edit(path, old, new):
    """Change a sheet's XML, to get what openpyxl does not write."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))


def read(path, **options):
    return read_table(path, text=["source"], numbers=["onset"], **options)


def test_table_is_found_by_content(tmp_path):
    rows = [["Title"], [], [None, *HEADER], [None, 1.0, 0.5], [], [None, "01", " 1,5"]]
    table = read(save(tmp_path / "renamed.csv", notes=[["source"], ["me"]], design=rows))
    assert table.frame.to_dict("list") == {"source": ["1", "01"], "onset": [0.5, 1.5]}
    assert (table.name, table.row(1)) == ("renamed.csv (sheet 'design')", "row 6")


def test_several_matching_sheets_need_a_choice(tmp_path):
    path = save(tmp_path / "a.xlsx", old=[HEADER, ["a", 1]], new=[HEADER, ["a", 2]])
    with pytest.raises(InputError, match=r"'old', 'new'.*sheet="):
        read(path)
    assert [read(path, sheet=sheet).frame["onset"][0] for sheet in (0, "new")] == [1, 2]
    with pytest.raises(InputError, match=r"no sheet=2.*'old', 'new'"):
        read(path, sheet=2)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([datetime.date(2020, 3, 1), 1], "'Source'.*is a date"),
        (["a", datetime.time(0, 1, 5)], "'Onset.*is a date or time"),
        (["#REF!", 1], "'Source'.*error of a formula"),
        (["a", "=1/4"], "'Onset.*without a stored result"),
    ],
)
def test_cells_that_the_spreadsheet_spoiled(tmp_path, row, message):
    with pytest.raises(InputError, match=f"a.xlsx, row 2, column {message}"):
        read(save(tmp_path / "a.xlsx", design=[HEADER, row]))


def test_dates_in_other_columns_do_no_harm(tmp_path):
    rows = [[*HEADER, "day"], ["a", 1, datetime.date(2020, 3, 1)]]
    assert read(save(tmp_path / "a.xlsx", design=rows)).frame["day"][0].startswith("2020-03-01")


def test_formula_gives_its_stored_result(tmp_path):
    path = save(tmp_path / "a.xlsx", design=[HEADER, ["a", "=1/4"]])
    edit(path, b"</f>", b"</f><v>0.25</v>")
    assert read(path).frame["onset"].tolist() == [0.25]


def test_understated_size_loses_no_rows(tmp_path):
    path = save(tmp_path / "a.xlsx", design=[HEADER, ["a", 1], ["b", 2]])
    edit(path, b'ref="A1:B3"', b'ref="A1:B2"')
    assert read(path).frame["onset"].tolist() == [1, 2]


def test_files_that_hold_no_table(tmp_path):
    path = save(tmp_path / "a.xlsx", design=[])
    with pytest.raises(InputError, match=r"a\.xlsx is empty"):
        read(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"a\.xlsx.*cut short"):
        read(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match="not an xlsx workbook"):
        read(path)
