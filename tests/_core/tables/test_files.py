"""Text files as people save them."""

import gzip

import pandas as pd
import pytest

from xtimescale import DataWarning, InputError
from xtimescale._core.errors import MissingFileError
from xtimescale._core.tables import read_table

CLEAN = "source\tsegment_duration\tonset\n01\t0.03125\t0\ncafé\t2\t1.125\n"
EXPECTED = {"source": ["01", "café"], "segment_duration": [0.03125, 2], "onset": [0, 1.125]}
COMMAS = CLEAN.replace("\t", ",")
HEADER = "source,segment_duration,onset"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "design.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = {"text": ["source"], "numbers": ["segment_duration", "onset"]}
        return read_table(path, **columns | options)

    return run


SAVED = {
    **{
        codec: CLEAN.encode(codec)
        for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "unmarked utf-32": CLEAN.encode("utf-32-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "no final newline": CLEAN.rstrip(),
    "commas": COMMAS,
    "semicolons": CLEAN.replace("\t", ";"),
    "german": CLEAN.replace("\t", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(".", ","),
    "quoted decimal commas": f'{HEADER}\n01,"0,03125",0\ncafé,2,"1,125"\n',
    "sep line": "sep=:\r\n" + CLEAN.replace("\t", ":"),
    "padded quotes": '"' + CLEAN.replace("\t", '" , "').replace("\n", '" \n"')[:-1],
    "spaces": CLEAN.replace("\t", "\xa0\t \u200b"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\t\t\n\n"),
    "empty columns": "".join(f",{line}\n" for line in COMMAS.replace(",", ",,").splitlines()),
    "title": "Design, session 1; onset\nsource\n\n" + CLEAN,
    "trailing delimiters": COMMAS.replace("\n", ",\n"),
    "one trailing delimiter": COMMAS.replace("125\n", "125,\n"),
    "pandas index": pd.DataFrame(EXPECTED).to_csv(),
    "pandas index twice": f",Unnamed: 0,{HEADER}\n0,5,01,0.03125,0\n1,9,café,2,1.125\n",
    "headers": COMMAS.replace(HEADER, " SOURCE ,Segment-Duration (s),Onset [sec]"),
}


@pytest.mark.parametrize("form", SAVED)
def test_equals_the_clean_file(read, form):
    assert read(SAVED[form]).frame.to_dict("list") == EXPECTED


@pytest.mark.parametrize("form", ["utf-16", "commas", "german", "empty rows", "pandas index"])
def test_layout_is_found_without_asking_for_columns(read, form):
    table = read(SAVED[form], text=[], numbers=[], decimal="," if form == "german" else None)
    assert table.frame.to_dict("list") == EXPECTED


def test_rows_are_numbered_as_the_user_sees_them(read):
    table = read(f'Title\n\n{HEADER}\n\n"two\nlines",1,0\nb,1,1\n')
    assert (table.name, table.row(0), table.row(1)) == ("design.csv", "row 5", "row 6 (line 7)")
    pd.testing.assert_index_equal(table.frame.index, pd.RangeIndex(2), exact=True)


def test_code_page_is_never_guessed_silently(read):
    with pytest.warns(DataWarning, match="line 3.*cp1252.*'café'.*encoding="):
        assert read(CLEAN.encode("cp1252")).frame.to_dict("list") == EXPECTED
    russian = CLEAN.replace("café", "собака").encode("cp1251")
    with pytest.raises(InputError, match=r"line 3.*encoding="):
        read(russian)
    assert read(russian, encoding="cp1251").frame["source"][1] == "собака"
    with pytest.raises(InputError, match="encoding='ansi-7' is not known"):
        read(russian, encoding="ansi-7")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("\ufeff\n,,\n", "is empty"),
        (bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xls\)"),
        (gzip.compress(b"onset", mtime=0), "gzip"),
        ("<html><table>", "HTML"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (CLEAN.encode() + "café\t1\t1\n".encode("cp1252"), "mixed"),
        (CLEAN[:-7], "row 3 has 2 cells.*cut short"),
        (COMMAS + '"rain,1,2\n', "row 4: a quotation mark"),
        (COMMAS + "rain,0,5,2\n", "row 4 has 4 cells.*decimal comma"),
        (f"{HEADER}\na,0,5,2\nb,0,5,3\n", "row 2 has 4 cells"),
        (f"{HEADER},note\na,1,2,\nb,0,5,3,\n", "row 3 has 5 cells"),
        (f"a,1,0\n{HEADER}\nb,1,1\n", "row 1 holds values but is above the header"),
        (f"{HEADER},Onset (s)\na,1,2,3\n", r"'onset', 'Onset \(s\)' are duplicates"),
        (COMMAS.replace("onset", "start"), "no column 'onset'.*'segment_duration', 'start'"),
        (COMMAS.replace("onset", "onset (ms)"), "unit 'ms'"),
        (COMMAS.replace("onset", "onset_samples"), "unit 'samples'"),
        (COMMAS.replace("1.125", "1 s"), "row 3, column 'onset': '1 s' is not a number"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_errors_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "design.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{HEADER},note\na,1,2\n", "row 2 has 3 cells"),
        (f'{HEADER}\n"oh,1,0\nno",1,1\n', "row 2: quotation marks join several lines"),
        (COMMAS + "Total,2.03125,1.125\n", "row 4 looks like a row of totals"),
        (f"{HEADER},note,note\na,1,2,x,y\n", r"'note \(column 5\)'"),
    ],
)
def test_doubts_are_warned_of(read, content, message):
    with pytest.warns(DataWarning, match=message):
        read(content)


def test_total_may_be_a_label(read):
    assert read(COMMAS + "total,2,4\n").frame["source"][2] == "total"


def test_optional_column_may_be_absent_but_not_in_another_unit(read):
    options = {"numbers": ["onset", "crossfade"], "optional": ["crossfade"]}
    assert "crossfade" not in read("source,onset\na,1\n", **options).frame
    with pytest.raises(InputError, match="unit 'ms'"):
        read("source,onset,crossfade (ms)\na,1,31\n", **options)


def test_column_in_seconds_is_chosen_over_its_twin(read):
    frame = read(f"onset (ms),{HEADER}\n500,a,1,0.5\n").frame
    assert (frame["onset"][0], frame["onset (ms)"][0]) == (0.5, 500)


def test_sources_and_options_that_cannot_work(read, tmp_path):
    with pytest.raises(MissingFileError, match=r"absent\.tsv"):
        read_table(tmp_path / "absent.tsv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="is a dict"):
        read_table(EXPECTED)
    with pytest.raises(InputError, match="without sheets"):
        read(CLEAN, sheet=1)
    with pytest.raises(InputError, match="decimal='comma'"):
        read(CLEAN, decimal="comma")


def test_other_headers_and_units(read):
    options = {"headers": {"source": ["sound", "file"]}, "any_unit": ["onset"]}
    table = read("File,Sound,segment_duration,onset [ms]\na.wav,01,2,500\n", **options)
    assert table.frame.iloc[0].to_dict() == {
        "File": "a.wav",
        "source": "01",
        "segment_duration": 2,
        "onset": 500,
    }
    assert table.units == {"onset": "ms"}


@pytest.mark.parametrize("cell", ["1e999", "1-2", "1_0", "e", "1.2.3", "1,5"])
def test_whole_columns_are_read_as_strictly_as_single_cells(read, cell):
    with pytest.raises(InputError, match="row 3, column 'Cz'"):
        read(f'{HEADER},Cz\na,0.5,0.5,0.5\na,0.5,1,"{cell}"\n', all_numbers=True)
