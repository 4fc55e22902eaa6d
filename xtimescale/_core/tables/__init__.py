"""The one reader and writer behind every table: designs, events, electrodes and words."""

from xtimescale._core.tables.reading import Table, TableSource, read_table
from xtimescale._core.tables.writing import write_table

__all__ = ["Table", "TableSource", "read_table", "write_table"]
