"""Tables as Presentation, E-Prime, R and spreadsheets write them. All files are made up."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xtimescale as xt

NAN = np.nan
HEADER = (
    "Subject\tTrial\tEvent Type\tCode\tTime\tTTime\tUncertainty\tDuration\tUncertainty\tReqTime"
)
EVENTS = (
    "p7\t1\tSound\tbell, far\t12345\t0\t1\t2500\t2\t0\n"
    "p7\t1\tResponse\t02\t16000\t3655\t1\n"
    "p7\t2\tSound\tNA\t40000\t0\t1\t5000\t2\t0\n"
)
LOG = f"Scenario - bells\nLogfile written - 02/03/2004 10:11:12\n\n{HEADER}\n\n{EVENTS}"
SUMMARY = (
    "\nEvent Type\tCode\tType\tResponse\tRT\tRT Uncertainty\tTime\n\nSound\tNA\thit\t2\t9\t2\t4\n"
)
LOGGED = {"onset": "Time", "label": "Code"}
SECONDS = [[1.2345, 0.25], [1.6, NAN], [4, 0.5]]


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.txt").write_text(text, encoding, newline="\r\n")
        return tmp_path / "table.txt"

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return write


@pytest.mark.parametrize("footer", ["", SUMMARY, "\nVideo frames\nfilm.avi\t25\n"])
@pytest.mark.parametrize("unit", [None, "0.1ms"])
def test_presentation_log_gives_seconds(file, footer, unit):
    events = xt.read_events(file(LOG + footer), time_unit=unit, **LOGGED)
    assert_array_equal(events[["onset", "duration"]], SECONDS)
    assert events["label"].tolist() == ["bell, far", "02", "NA"]
    assert_array_equal(events["Duration Uncertainty"], [2, NAN, 2])


def test_presentation_log_by_way_of_a_spreadsheet_or_pandas(file, workbook):
    rows = [line.split("\t") for line in (LOG + SUMMARY).splitlines()]
    frame = pd.read_csv(file(LOG), sep="\t", skiprows=3)
    for source in (workbook(rows), frame):
        assert_array_equal(xt.read_events(source, **LOGGED)[["onset", "duration"]], SECONDS)


@pytest.mark.parametrize(("divisor", "unit"), [(1e4, None), (10, "ms"), (0.01, "us")])
def test_converted_presentation_times_are_not_converted_again(file, divisor, unit):
    frame = pd.read_csv(file(LOG), sep="\t", skiprows=3)
    frame[["Time", "Duration"]] /= divisor
    events = xt.read_events(frame, time_unit=unit, **LOGGED)
    np.testing.assert_allclose(events[["onset", "duration"]], SECONDS)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        (LOG, "ms", "Presentation, whose unit is '0.1ms'"),
        (LOG + SUMMARY + LOG, None, "second Presentation log begins at row 16"),
        (LOG + "p7\t3\tSound\tbell\t5", None, "row 9 has 5 cells.*cut short"),
        ("*** Header Start ***\nVersionPersist: 1\n", None, "E-DataAid"),
    ],
)
def test_logs_that_cannot_be_trusted(file, text, unit, message):
    with pytest.raises(xt.InputError, match=message):
        xt.read_events(file(text), time_unit=unit, **LOGGED)


def test_tenths_of_a_millisecond_in_any_table(file):
    assert xt.read_events(file("onset\n25\n"), time_unit="0.1ms")["onset"][0] == 0.0025
    assert xt.read_events(file("onset (0.1 ms)\n25\n"))["onset"][0] == 0.0025


@pytest.mark.parametrize("unit", [None, "ms"])
def test_eprime_export(file, unit):
    text = (
        "bells-3-1.edat3\nExperimentName\tBell.OnsetTime[Trial]\tBell.RT\tFile\n"
        "bells\tNULL\tNULL\tNULL\nbells\t2250\t310\tnull\n"
    )
    options = {"onset": "Bell.OnsetTime[Trial]", "label": "File", "time_unit": unit}
    with pytest.warns(xt.DataWarning, match="1 event.* no onset"):
        events = xt.read_events(file(text, "utf-16"), **options)
    assert_array_equal(events[["onset", "Bell.RT"]], [[NAN, NAN], [2.25, 310]])
    assert events["label"].tolist() == ["", "null"]


def test_null_is_a_label_in_other_tables(file):
    assert xt.read_events(file("onset,label\n1,NULL\n"))["label"][0] == "NULL"


R_TABLES = {
    "write.table": '"onset" "label" "rt"\n"1" 0.5 "a \\"b\\"" NA\n"2" 2 NA 0.25\n"7" 3 "NA" 1\n',
    "tab": '"onset"\t"label"\t"rt"\n"1"\t0.5\t"a \\"b\\""\tNA\n"2"\t2\tNA\t0.25\n"7"\t3\t"NA"\t1\n',
    "commas": '"onset","label","rt"\n"1",0.5,"a \\"b\\"",NA\n"2",2,NA,0.25\n"7",3,"NA",1\n',
    "dec": '"onset" "label" "rt"\n"1" 0,5 "a \\"b\\"" NA\n"2" 2 NA 0,25\n"7" 3 "NA" 1\n',
    "no row names": '"onset" "label" "rt"\n0.5 "a \\"b\\"" NA\n2 NA 0.25\n3 "NA" 1\n',
    "write.csv": '"","onset","label","rt"\n"1",0.5,"a ""b""",NA\n"2",2,NA,0.25\n"7",3,"NA",1\n',
    "write.csv2": '"";"onset";"label";"rt"\n"1";0,5;"a ""b""";NA\n"2";2;NA;0,25\n"7";3;"NA";1\n',
}


@pytest.mark.parametrize("form", R_TABLES)
def test_tables_from_r(file, form):
    events = xt.read_events(file(R_TABLES[form]))
    assert list(events) == ["onset", "label", "rt"]
    assert_array_equal(events[["onset", "rt"]], [[0.5, NAN], [2, 0.25], [3, 1]])
    assert events["label"].tolist() == ['a "b"', "", "NA"]


def test_row_names_that_are_text_are_kept(file):
    events = xt.read_events(file('"onset"\n"first" 0.5\n"last" 1e+05\n'))
    assert events.to_dict("list") == {"onset": [0.5, 1e5], "column 1": ["first", "last"]}


def test_a_time_of_day_from_r_is_one_cell(file):
    events = xt.read_events(file('"label" "when" "onset"\n"a" 2020-01-02 10:00:00 4\n'))
    assert events.values.tolist() == [[4, "a", "2020-01-02 10:00:00"]]


def test_row_numbers_without_quotes_are_named(file):
    with pytest.warns(xt.DataWarning, match="R's row names"):
        events = xt.read_events(file("onset\tlabel\n1\t0.5\ta\n2\t4\tb\n"))
    assert events.to_dict("list") == {"onset": [0.5, 4], "label": ["a", "b"]}


@pytest.mark.parametrize(
    "text",
    [
        '"label","onset"\n"a",0,5\n"b",1,5\n',
        "onset,label\n1,5,a\n2,5,b\n",
        '"label"\t"onset"\n"a"\t1\t5\n"a"\t2\t5\n',
    ],
)
def test_other_extra_cells_are_not_row_names(file, text):
    with pytest.raises(xt.InputError, match="cells, and the header"):
        xt.read_events(file(text))


@pytest.mark.parametrize("end", ["", "\t"])
def test_quoted_names_above_bare_labels_are_not_from_r(file, end):
    events = xt.read_events(file(f'"onset"\t"label"\n1\tNA{end}\n2\tEU{end}\n'))
    assert events.to_dict("list") == {"onset": [1, 2], "label": ["NA", "EU"]}


@pytest.mark.parametrize("word", ["#N/A", "#NV", "#DIV/0!", "#WERT!", "#¡VALOR!", "Err:502"])
def test_spreadsheet_errors_are_never_labels_or_numbers(file, word):
    with pytest.warns(xt.DataWarning, match="'label' hold the spreadsheet error.*row 3"):
        events = xt.read_events(file(f"onset,label,rt\n1,a,{word}\n2,{word},0.5\n"))
    assert events["label"].tolist() == ["a", ""]
    assert_array_equal(events["rt"], [NAN, 0.5])


def test_only_a_value_that_is_not_available_may_be_lost_from_needed_numbers(file, workbook):
    rows = [["t", "rt", "duration"], [1, 3, "#N/A"], [2, "#DIV/0!", 0.5]]
    for path in (workbook(rows), file("\n".join(",".join(map(str, row)) for row in rows))):
        with pytest.warns(xt.DataWarning, match="'#N/A' and were read as missing"):
            events = xt.read_events(path, onset="t")
        assert_array_equal(events[["duration", "rt"]], [[NAN, 3], [0.5, NAN]])
        with pytest.raises(xt.InputError, match=r"row 3, column 'rt'.*error of a formula"):
            xt.read_events(path, onset="rt")


def test_labels_that_resemble_errors_stay(file):
    labels = ["#1", "#WOW!", "#n/a", "#", "Err:1", "'tis"]
    rows = "".join(f"1,{label},#REF!\n" for label in [*labels, "'#N/A"])
    events = xt.read_events(file(f"onset,label,note\n{rows}"))
    assert events["label"].tolist() == [*labels, "#N/A"]
    assert set(events["note"]) == {"#REF!"}


@pytest.mark.parametrize(
    "header",
    [
        "Bell.TargetOnsetTime",
        "Bell.CustomOnsetTime",
        "Film.FirstFrameTime",
        "Slide1.SoundOut1.OnsetTime",
        "Bell.OnsetTime.Trial.",
    ],
)
def test_other_times_of_eprime(file, header):
    events = xt.read_events(file(f"ExperimentName\t{header}\nbells\t2250\n"), onset=header)
    assert events["onset"].tolist() == [2.25]


def test_an_onset_of_the_users_own_in_an_eprime_export(file):
    path = file("ExperimentName\tStimOnset\tonset\nbells\t2250\t2.25\n")
    assert xt.read_events(path)["onset"][0] == 2.25
    path = file("ExperimentName\tStimOnset\nbells\t2250\n")
    with pytest.warns(xt.DataWarning, match="E-Prime.*'StimOnset' states no unit"):
        assert xt.read_events(path, onset="StimOnset")["onset"][0] == 2250
    assert xt.read_events(path, onset="StimOnset", time_unit="ms")["onset"][0] == 2.25


@pytest.mark.parametrize("mark", "\t ,")
@pytest.mark.parametrize(
    "text",
    [
        '"onset"|"label"|"rt"\n"1"|0.5|"a"|\n"2"|1.5|"b"|\n',
        '"onset"|"label"|"rt"\n"1"|0.5|"a"|3\n"2"|1.5|"b"|\n',
        '"rt"|"onset"|"label"\n"1"||0.5|"a"\n"2"||1.5|"b"\n',
        '"rt"|"onset"|"label"\n|0.5|"a"\n|1.5|"b"\n',
    ],
)
def test_empty_cells_from_r_shift_no_column(file, text, mark):
    events = xt.read_events(file(text.replace("|", mark)))
    assert events[["onset", "label"]].values.tolist() == [[0.5, "a"], [1.5, "b"]]
