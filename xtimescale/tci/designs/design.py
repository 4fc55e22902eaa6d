"""Which segment of which sound was played when."""

import os
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import ArrayLike
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_number
from xtimescale._core.tables import Table, TableSource, read_table, write_table
from xtimescale.tci.designs.splicing import CROSSFADE_ROUNDING, PAPER_CROSSFADE
from xtimescale.tci.designs.tables import (
    COLUMNS,
    consistent_segments,
    warn_of_shared_contexts,
    warn_of_unmatched_sources,
)

# `from_audio` adds these, and they stay with the design through a file.
_MATCH_COLUMNS = ("match_r", "uncertain")


class Design:
    """The segments of a temporal context invariance experiment.

    Make one with `from_table`, `from_audio` or `xtimescale.tci.make_stimuli`. A design does not
    change once made.

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {
    ...         "sequence": ["a", "a", "b", "b"],
    ...         "segment_duration": 0.5,
    ...         "onset": [0, 0.5, 0, 0.5],
    ...         "source": "dog",
    ...         "source_onset": [0, 0.5, 0.5, 0],
    ...     }
    ... )
    >>> Design.from_table(table, crossfade=0.02)
    <Design: 2 sequences, 1 sources, segments of 500 ms, crossfade 20 ms>
    """

    def __init__(self, segments: pd.DataFrame, crossfade: float) -> None:
        """Wrap segments that are already checked. For use within the package."""
        shortest = float(segments["segment_duration"].min())
        if check_number("crossfade", crossfade) > shortest * (1 + 1e-9):
            raise InputError(
                f"crossfade={crossfade:g} is longer than the shortest segments ({shortest:g} s). "
                "Give the whole length of the fade, in seconds."
            )
        self._segments = segments
        self._crossfade = float(crossfade)

    @classmethod
    def from_table(
        cls,
        table: TableSource,
        *,
        crossfade: float | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
    ) -> Self:
        """Read a design from a table with one row per segment played.

        Parameters
        ----------
        table
            A TSV, CSV or xlsx file, or a DataFrame, with the columns `sequence`,
            `segment_duration`, `onset` (in the sequence), `source` and `source_onset`. Times are
            in seconds and may be rounded. Rows may come in any order. A sequence may mix
            durations, and each of its segments starts where the one before ends. The segments of
            one duration are played equally often, and at most once in a sequence.
        crossfade
            The whole length of the raised-cosine fade between segments, in seconds. The default
            is the table's `crossfade` column, which `to_table` writes; without one it is the
            31.25 ms of Norman-Haignere et al. (2022), or the shortest duration if that is less.
        encoding, decimal, sheet
            For files in which the code page, decimal mark or worksheet is ambiguous.

        Raises
        ------
        ValueError
            If the table is inconsistent. The message names the row.
        """
        read = read_table(
            table,
            text=("sequence", "source"),
            numbers=("segment_duration", "onset", "source_onset", "crossfade"),
            optional=("crossfade",),
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
        )
        segments = consistent_segments(read)
        warn_of_shared_contexts(segments)
        warn_of_unmatched_sources(segments)
        extra = list(_MATCH_COLUMNS) if set(_MATCH_COLUMNS) <= set(segments) else []
        if crossfade is None:
            crossfade = _stated_crossfade(read, float(segments["segment_duration"].min()))
        return cls(segments[[*COLUMNS, *extra]].reset_index(drop=True), crossfade)

    @classmethod
    def from_audio(
        cls,
        audio: xr.DataArray | str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        *,
        segment_durations: Mapping[str, float] | ArrayLike | None = None,
        crossfade: float | None = None,
    ) -> Self:
        """Recover a design from the sequences themselves.

        The longest segments become the sources, named `sound00`, `sound01` and so on in the order
        in which the sequences, by label, first play them. Sequences may mix durations, and orders
        may be cut into trials. Doubtful matches raise a warning and are listed by `uncertain`.

        Parameters
        ----------
        audio
            A folder of WAV files, a list of files, or an array with dims (sequence, time). A
            file's name, without the suffix, becomes the sequence's label. Each sequence starts
            with its first segment and ends with its last.
        segment_durations
            Unrounded seconds, where the audio leaves them open: a list of all the durations, or
            a mapping from the labels of whole orders of one duration to that duration.
        crossfade
            Seconds. By default it is measured.

        Notes
        -----
        Files may differ in gain. Of several channels, the one that changes most often is used. A
        match is uncertain if its `match_r` is below 0.9, if another segment leaves under three
        times its squared error, if the sources hold its sound twice, or if it fits much worse than
        the rest of its sequence.

        Durations must be stated for a single order of the longest duration or of one that does not
        nest, for a single duration in trials or without a crossfade, and for segments under 2 ms or
        32 samples. Interleaved sequences need two orders of the longest duration. If their
        durations do not divide it, a few natural contexts are lost. Steady tones, much silence or
        only a few dozen segments may be refused. Time and memory grow with the square of a
        sequence's segments.
        """
        from xtimescale.tci.designs.recovery import recover_table

        table, crossfade = recover_table(audio, segment_durations, crossfade)
        return cls.from_table(table, crossfade=crossfade)

    def to_table(
        self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False
    ) -> pd.DataFrame:
        """Return the table of segments, and write it if given a .tsv, .csv or .xlsx path."""
        table = self._segments.assign(crossfade=self._crossfade).copy()
        if path is not None:
            write_table(table, path, overwrite=overwrite)
        return table

    def select(self, sequences: Iterable[object]) -> Self:
        """Keep only some sequences, for a recording in which not all were played.

        Without some trials of an order, segments are not all played equally often. Such a
        design can be analysed, but `from_table` refuses its table: save the whole design.
        """
        given = [sequences] if isinstance(sequences, str) else list(sequences)
        wanted = [as_text(np.asarray(label).item()) for label in given]
        if not wanted or (unknown := set(wanted) - set(self.sequences)):
            raise InputError(
                f"Cannot select the sequences {listing(sorted(unknown) if wanted else [])}. "
                f"The design has {listing(self.sequences)}."
            )
        segments = self._segments[self._segments["sequence"].isin(wanted)]
        return type(self)(segments.reset_index(drop=True), self._crossfade)

    @property
    def sequences(self) -> tuple[str, ...]:
        """The labels of the sequences, in the order in which the table first names them."""
        return tuple(self._segments["sequence"].unique())

    @property
    def sources(self) -> tuple[str, ...]:
        """The labels of the sounds that the segments were cut from."""
        return tuple(sorted(self._segments["source"].unique()))

    @property
    def segment_durations(self) -> tuple[float, ...]:
        """The distinct durations in seconds, shortest first."""
        return tuple(np.unique(self._segments["segment_duration"]).tolist())

    @property
    def crossfade(self) -> float:
        """The whole length of the fade between segments, in seconds."""
        return self._crossfade

    @property
    def uncertain(self) -> pd.DataFrame:
        """The rows that `from_audio` could not match with confidence."""
        table = self.to_table()
        if "uncertain" not in table:
            return table.iloc[:0]
        return table[table["uncertain"].astype(str).str.lower().isin(["true", "1", "1.0"])]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        ours, theirs = (
            design._segments.sort_values(["sequence", "onset"])[list(COLUMNS)].to_numpy()  # noqa: SLF001
            for design in (self, other)
        )
        return self._crossfade == other._crossfade and np.array_equal(ours, theirs)

    def __hash__(self) -> int:
        return hash((frozenset(self.sequences), self._crossfade))

    def __repr__(self) -> str:
        durations = ", ".join(f"{1e3 * duration:g}" for duration in self.segment_durations)
        return (
            f"<Design: {len(self.sequences)} sequences, {len(self.sources)} sources, "
            f"segments of {durations} ms, crossfade {1e3 * self._crossfade:g} ms>"
        )


def require_design(design: object) -> None:
    """Refuse anything but a `Design`."""
    if not isinstance(design, Design):
        raise InputError(
            f"The design is a {type(design).__name__}, and a Design is needed. Read a table or "
            "file with xt.tci.Design.from_table(...)."
        )


def _stated_crossfade(table: Table, shortest: float) -> float:
    stated = table.frame.get("crossfade", pd.Series(dtype=float)).dropna()
    if stated.empty:
        return min(PAPER_CROSSFADE, shortest)
    first = float(stated.iloc[0])
    if (differing := stated[stated != first]).size:
        raise InputError(
            f"In {table.name}, {table.row(int(differing.index[0]))}: crossfade is "
            f"{differing.iloc[0]:g}, and {first:g} above. A design has one crossfade."
        )
    # A fade as long as the shortest segments may have been rounded past them.
    return shortest if abs(first - shortest) < CROSSFADE_ROUNDING else first
