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
_SPACE = re.compile(r"(?<!\d{4}-\d\d-\d\d) | (?!\d\d:\d\d)")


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
        delimiter = ";" if "," in outline else ","
        # With na="", each space ends a cell. Where that does not fit the header, they are padding.
        single = _SPACE.sub(delimiter, outline)
        widths = {line.count(delimiter) for line in single.split("\n") if line}
        fits = len(widths) == 1 or _has_row_names(single, parts[1::2], delimiter, numbered=True)
        outline = single if fits else _SPACES.sub(delimiter, outline)
    # Between commas, a label and a number with a decimal comma would look the same.
    named = _has_row_names(outline, parts[1::2], delimiter, numbered=start["mark"] == ",")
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


def _has_row_names(outline: str, quoted: list[str], delimiter: str, *, numbered: bool) -> bool:
    """Tell whether each row begins with a name of its own, for which the header has no cell.

    With `numbered`, only whole numbers count as such names.
    """
    header, *rows = [line for line in outline.split("\n") if line.strip(delimiter)]
    at = width = header.count('"')
    names = set()
    for row in rows:
        if row[0] != '"' or row.count(delimiter) != width:
            return False
        names.add(quoted[at].strip('"'))
        at += row.count('"')
    # An empty last column looks like a delimiter that closes each row.
    numbered = numbered or all(row.endswith(delimiter) for row in rows)
    return 0 < len(names) == len(rows) and (not numbered or all(map(str.isdecimal, names)))
