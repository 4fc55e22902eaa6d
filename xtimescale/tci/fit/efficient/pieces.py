"""Cutting every sequence into equal pieces, and naming the piece of sound that each one plays."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.designs.design import Design
from xtimescale.tci.response import integrals

SAMPLES_PER_PIECE = 2
# Each step of the likelihood inverts a matrix of this size. Segments that are shorter than `_SHORT`
# seconds allow twice as many, so that about as much sound fits.
MAX_PIECES, _SHORT = 2048, 0.025
_PREFERRED_LENGTH, _OFF_GRID = 0.03125, 0.05


@dataclass(frozen=True)
class Pieces:
    """A design on a grid. Sequences are in the order of `labels`, and padded with silence.

    Attributes
    ----------
    start, length
        The time of the first slot, and the length of a piece, in seconds.
    exact
        Whether all segments start and end on the grid. If not, each is up to half a piece off.
    played : (sequence, slot)
        The piece of sound in each slot. The last number is silence.
    follows : (piece,)
        Whether a piece continues the one before it in their source.
    joins : (sequence, time)
        An impulse at the start of each segment.
    regular, periods, stops : (sequence,)
        Whether the segments all take the same number of samples, the mean of that number, and the
        samples up to the end of the last.
    """

    labels: tuple[str, ...]
    start: float
    length: float
    crossfade: float
    exact: bool
    played: Integers
    follows: Integers
    joins: Floats
    regular: Booleans
    periods: Integers
    stops: Integers

    @property
    def rate(self) -> float:
        """Samples per second."""
        return SAMPLES_PER_PIECE / self.length

    @property
    def n_samples(self) -> int:
        """The length of a padded sequence."""
        return int(SAMPLES_PER_PIECE * self.played.shape[1])

    def resample(self, traces: Floats, time: TimeAxis) -> Floats:
        """Average `traces` (sequence, time) over each sample of the grid; NaN if not all there."""
        seconds = self.start + (np.arange(self.n_samples + 1) - 0.5) / self.rate
        edges = (seconds - time.start) * time.rate + 0.5
        missing = np.isnan(traces)
        sums, gaps = integrals(np.where(missing, 0.0, traces), edges), integrals(missing, edges)
        recorded = (gaps < 1e-6) & (edges[:-1] >= 0) & (edges[1:] <= time.size)
        recorded &= np.arange(self.n_samples) < self.stops[:, np.newaxis]
        return np.where(recorded, sums * self.rate / time.rate, np.nan)


def cut(design: Design, crossfade: float) -> Pieces | None:
    """Lay a design on a grid, if it has few enough pieces.

    A grid on which every segment starts and ends is preferred. Without one, each slot gets the
    piece of sound that is played at its middle.
    """
    table = design.to_table()
    table["first"] = table.groupby("sequence")["segment_duration"].transform("min")
    table = table.sort_values(["first", "sequence", "onset"])
    table["source_onset"] -= table.groupby("source")["source_onset"].transform("min")
    start = float(table["onset"].min())
    table["onset"] -= start
    times = table[["segment_duration", "onset", "source_onset"]].to_numpy()
    shortest = design.segment_durations[0]
    wanted = max(1, round(shortest / _PREFERRED_LENGTH))
    most = MAX_PIECES * (2 if shortest < _SHORT else 1)
    for parts in sorted(range(1, wanted + 4), key=lambda parts: abs(parts - wanted - 0.25)):
        steps = times * parts / shortest
        if np.abs(steps - np.rint(steps)).max() <= _OFF_GRID:
            pieces = _on_grid(table, np.rint(steps), start, shortest / parts, crossfade, True)
            if pieces.follows.size <= (most if parts == wanted else MAX_PIECES) + 1:
                return pieces
    pieces = _on_grid(table, times * wanted / shortest, start, shortest / wanted, crossfade, False)
    return pieces if pieces.follows.size <= most + 1 else None


def _on_grid(
    table: pd.DataFrame, steps: Floats, start: float, length: float, crossfade: float, exact: bool
) -> Pieces:
    """Take each row's duration, onset and source onset as `steps` (row, 3), in pieces."""
    from scipy.fft import next_fast_len

    durations, exact_onsets, starts = steps.T
    onsets, ends = (
        np.floor(at + 0.5 + 1e-6).astype(np.intp) for at in (exact_onsets, exact_onsets + durations)
    )
    sizes = ends - onsets
    sequences, labels = pd.factorize(table["sequence"])
    starts = np.floor(starts + onsets - exact_onsets + 0.5).clip(0).astype(np.intp)
    starts += ((starts + sizes).max() + 1) * pd.factorize(table["source"], sort=True)[0]
    row = np.repeat(np.arange(len(table)), sizes)
    within = np.arange(row.size) - (np.cumsum(sizes) - sizes)[row]
    heard, numbers = np.unique(starts[row] + within, return_inverse=True)

    stops = np.zeros(len(labels), np.intp)
    np.maximum.at(stops, sequences, ends)
    # The convolution is circular, so the silence after a sequence also stands before it.
    n_slots = next_fast_len(int(stops.max() + math.ceil(1.5 * sizes.max())), real=True)
    played = np.full((len(labels), n_slots), heard.size)
    played[sequences[row], onsets[row] + within] = numbers
    joins = np.zeros((len(labels), SAMPLES_PER_PIECE * n_slots))
    sample, late = np.divmod(SAMPLES_PER_PIECE * exact_onsets, 1)
    for at, weight in ((sample, 1 - late), (sample + 1, late)):
        np.add.at(joins, (sequences, at.astype(np.intp)), weight)
    by_sequence = pd.Series(sizes).groupby(sequences)
    return Pieces(
        tuple(map(str, labels)),
        start,
        length,
        crossfade,
        exact,
        played,
        np.concatenate([[0], np.diff(heard) == 1, [0]]).astype(np.intp),
        joins,
        exact & (by_sequence.nunique() == 1).to_numpy(),
        np.rint(SAMPLES_PER_PIECE * by_sequence.mean().to_numpy()).astype(np.intp),
        SAMPLES_PER_PIECE * stops,
    )
