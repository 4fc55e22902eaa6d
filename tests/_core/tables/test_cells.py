"""Labels, numbers and other columns, from files and DataFrames."""

import numpy as np
import pandas as pd
import pytest

from xtimescale import InputError
from xtimescale._core.tables import read_table


@pytest.fixture
def column(tmp_path):
    def run(cells, delimiter="\t", **options):
        path = tmp_path / "cells.txt"
        lines = [f"{cell}{delimiter}a\n" for cell in ["x", *cells]]
        path.write_text("".join(lines), encoding="utf-8")
        return read_table(path, **options).frame["x"]

    return run


def test_labels_stay_as_typed(column):
    labels = ["01", "NA", "1e3", "None", "n/a", "nan", "1.0", "TRUE", "'tis", '5" disc']
    assert column([*labels, " "], text=["x"]).tolist() == [*labels, None]


def test_non_breaking_space_does_not_split_a_label(column):
    assert column(["dog bark", "dog\xa0bark"], text=["x"]).tolist() == ["dog bark"] * 2


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["", "n/a", "NA", "NaN", "+.5", "\u22121E-3"], {}, [np.nan] * 4 + [0.5, -0.001]),
        (["0.30000000000000004", "9007199254740993"], {}, [0.1 + 0.2, 2.0**53]),
        (["\uff12\uff0e\uff15"], {}, [2.5]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {}, [1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1,234", "1,234.5"], {}, [1234, 1234.5]),
        (["1.234,5", "1\u202f234,5"], {}, [1234.5, 1234.5]),
    ],
)
def test_numbers(column, cells, options, expected):
    read = column(cells, numbers=["x"], **options).to_numpy()
    np.testing.assert_array_equal(read, np.array(expected, dtype=float), strict=True)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["2", "1,234"], {}, "row 3.*1234 or 1.234.*decimal="),
        (["0.5", "1,234"], {}, "row 3.*decimal="),
        (["0,5", "1.234"], {}, "row 3.*decimal="),
        (["1.234"], {"delimiter": ";"}, "row 2.*1.234 or 1234"),
        (["0.5", "0.25", "0,5"], {}, "row 4.*one mark"),
        (["0.5"], {"decimal": ","}, "decimal=','"),
        *[([bad], {}, "not a number") for bad in ("1_0", "5%", "-", ".", "1e999", "1 2", "None")],
    ],
)
def test_doubtful_numbers_are_refused(column, cells, options, message):
    with pytest.raises(InputError, match=message):
        column(cells, numbers=["x"], **options)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "9007199254740993"], pd.Series([1, 2**53 + 1])),
        (["1", "n/a", "1e-05"], pd.Series([1, np.nan, 1e-5])),
        (["0.50", "1.25"], pd.Series([0.5, 1.25])),
        (["TRUE", "FALSE"], pd.Series([True, False])),
        (["a", "n/a", "NA"], pd.Series(["a", None, "NA"], dtype=object)),
        *[
            (cells, pd.Series(cells, dtype=object))
            for cells in (["01", "2"], ["1e3"], ["1.9", "1.10"], ["9" * 25], ["1,234"])
        ],
    ],
)
def test_other_columns_become_numbers_only_without_loss(column, cells, expected):
    pd.testing.assert_series_equal(column(cells), expected, check_names=False, check_exact=True)


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([0.1, None], dtype="float32"),
        pd.Series([0.1, None], dtype="Float32"),
        pd.Series([0.1, None], dtype="float32").astype("category"),
        pd.Series([np.float32(0.1), pd.NA], dtype=object),
        pd.Series(np.array([100, "NaT"], dtype="timedelta64[ms]")),
        pd.Series([" 0.1", None], dtype="string"),
    ],
    ids=lambda values: str(values.dtype),
)
def test_frame_numbers(values):
    read = read_table(pd.DataFrame({"x": values, "y": 1}), numbers=["x"]).frame["x"]
    np.testing.assert_array_equal(read.to_numpy(), np.array([0.1, np.nan]), strict=True)


@pytest.mark.parametrize("value", [True, pd.Timestamp("2020-01-02"), [1, 2], 1j])
def test_frame_values_that_are_no_numbers(value):
    with pytest.raises(InputError, match="the table, row 15, column 'x'"):
        read_table(pd.DataFrame({"x": [value]}, index=[15]), numbers=["x"])


def test_frame_keeps_its_row_labels_and_is_left_alone():
    given = pd.DataFrame(
        {"Source": [1, None, None, 2.5], " gain ": [1, None, 2, 3]}, index=[7, 8, 9, 7]
    )
    before = given.copy()
    table = read_table(given, text=["source"])
    assert table.frame.to_dict("list") == {"source": ["1", None, "2.5"], "gain": [1, 2, 3]}
    assert table.row(2) == "row 7 (position 3)"
    table.frame.loc[0, "gain"] = 99
    pd.testing.assert_frame_equal(given, before)


def test_columns_are_found_in_the_index():
    given = pd.DataFrame({"source": ["a", "b"], "onset": [0, 1]}).set_index("source")
    assert read_table(given, text=["source"]).frame["source"].tolist() == ["a", "b"]
