"""Text as R's write.table and write.csv save it: all text in quotes, row names, and a bare NA."""

import re

_QUOTED = r'"[^"]*(?:""[^"]*)*"'
# In a table of one column, only the first row name shows the delimiter.
_START = re.compile(rf"{_QUOTED}(?:\n{_QUOTED})?(?P<mark>[\t,; ])")
_HEADER = re.compile(rf"{_QUOTED}(?:[\t,; ]{_QUOTED})*(?=\n|\Z)")
# What R leaves without quotes: numbers, dates, truth values and missing values.
_BARE = re.compile(r"(?:[-+.,;:0-9eE\s]+|NA|NaN|Inf|TRUE|FALSE)*+")
# The space between a date and its time of day separates no cells.
_SPACES = re.compile(r"(?<!\d{4}-\d\d-\d\d) +| +(?!\d\d:\d\d)")


def from_r(text: str) -> tuple[str, str] | None:
    r"""Return the text of an ordinary table and its delimiter, or None if R did not write it.

    Examples
    --------
    >>> from_r('"onset" "label"\n"1" 0.5 NA\n"2" NA "NA"\n')
    ('"","onset","label"\n"1",0.5,\n"2",,"NA"\n', ',')
    """
    start = _START.match(text)
    if not start or not _HEADER.match(text) or not (parts := _split_at_quotes(text)):
        return None
    # What lies outside the quotes, with one mark in the place of each quoted cell.
    outline, delimiter = '"'.join(parts[::2]), start["mark"]
    if delimiter == " ":
        # Empty cells could not be told from padding, so the spaces give way.
        delimiter = ";" if "," in outline else ","
        outline = _SPACES.sub(delimiter, outline)
    named = _has_row_names(outline, parts[1::2], delimiter, start["mark"] == ",")
    parts[::2] = outline.replace("NA", "").split('"')
    return (f'""{delimiter}' if named else "") + "".join(parts), delimiter


def _split_at_quotes(text: str) -> list[str] | None:
    """Return bare and quoted stretches in turn, if all the bare ones are as R writes them."""
    # write.csv doubles a quotation mark within text, and write.table puts a backslash before it.
    for spelled in dict.fromkeys([text, text.replace('\\"', '""')]):
        parts = re.split(f"({_QUOTED})", spelled)
        if _BARE.fullmatch(" ".join(parts[::2])):
            return parts
    return None


def _has_row_names(outline: str, quoted: list[str], delimiter: str, commas: bool) -> bool:
    """Tell whether each row begins with a name of its own, for which the header has no cell."""
    header, *rows = [line for line in outline.split("\n") if line.strip(delimiter)]
    at = width = header.count('"')
    names = set()
    for row in rows:
        if row[0] != '"' or row.count(delimiter) != width or row.endswith(delimiter):
            return False
        names.add(quoted[at].strip('"'))
        at += row.count('"')
    # Between commas, a label and a number with a decimal comma would look the same.
    return 0 < len(names) == len(rows) and (not commas or all(map(str.isdecimal, names)))
