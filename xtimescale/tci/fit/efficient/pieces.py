"""Cutting every sequence into equal pieces, and naming the piece of sound that each one plays."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.designs.design import Design

SAMPLES_PER_PIECE = 2
# Each step of the likelihood inverts a matrix of this size.
MAX_PIECES = 2048
_PREFERRED_LENGTH, _OFF_GRID = 0.03125, 0.05


@dataclass(frozen=True)
class Pieces:
    """A design on a grid. Sequences are in the order of `labels`, and padded with silence.

    Attributes
    ----------
    start, length
        The time of the first slot, and the length of a piece, in seconds.
    played : (sequence, slot)
        The piece of sound in each slot. The last number is silence.
    follows : (piece,)
        Whether a piece continues the one before it in their source.
    periods, stops : (sequence,)
        The samples in one segment, and up to the end of the last.
    """

    labels: tuple[str, ...]
    start: float
    length: float
    crossfade: float
    played: Integers
    follows: Integers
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
        sums, gaps = (
            np.diff([np.interp(edges, np.arange(time.size + 1), row) for row in _running(values)])
            for values in (np.nan_to_num(traces), np.isnan(traces))
        )
        recorded = (gaps < 1e-6) & (edges[:-1] >= 0) & (edges[1:] <= time.size)
        recorded &= np.arange(self.n_samples) < self.stops[:, np.newaxis]
        return np.where(recorded, sums * self.rate / time.rate, np.nan)


def _running(values: Floats) -> Floats:
    return np.pad(np.cumsum(values, axis=1, dtype=float), [(0, 0), (1, 0)])


def cut(design: Design, crossfade: float) -> Pieces | None:
    """Find a grid on which every segment starts and ends, if one is coarse enough."""
    table = design.to_table().sort_values(["segment_duration", "sequence", "onset"])
    table["source_onset"] -= table.groupby("source")["source_onset"].transform("min")
    start = float(table["onset"].min())
    table["onset"] -= start
    times = table[["segment_duration", "onset", "source_onset"]].to_numpy()
    shortest = design.segment_durations[0]
    wanted = max(1, round(shortest / _PREFERRED_LENGTH))
    for parts in sorted(range(1, wanted + 4), key=lambda parts: abs(parts - wanted - 0.25)):
        steps = times * parts / shortest
        if np.abs(steps - np.rint(steps)).max() <= _OFF_GRID:
            pieces = _on_grid(
                table, np.rint(steps).astype(np.intp), start, shortest / parts, crossfade
            )
            if pieces.follows.size <= MAX_PIECES + 1:
                return pieces
    return None


def _on_grid(
    table: pd.DataFrame, steps: Integers, start: float, length: float, crossfade: float
) -> Pieces:
    from scipy.fft import next_fast_len

    sizes, onsets, starts = steps.T
    sequences, labels = pd.factorize(table["sequence"])
    pitch = (starts + sizes).max() + 1
    starts = starts + pitch * pd.factorize(table["source"], sort=True)[0]
    row = np.repeat(np.arange(len(table)), sizes)
    within = np.arange(row.size) - (np.cumsum(sizes) - sizes)[row]
    heard, numbers = np.unique(starts[row] + within, return_inverse=True)

    periods, stops = np.zeros((2, len(labels)), np.intp)
    periods[sequences] = sizes
    np.maximum.at(stops, sequences, onsets + sizes)
    # The convolution is circular, so the silence after a sequence also stands before it.
    n_slots = next_fast_len(int(stops.max() + math.ceil(1.5 * sizes.max())), real=True)
    played = np.full((len(labels), n_slots), heard.size)
    played[sequences[row], onsets[row] + within] = numbers
    follows = np.concatenate([[0], np.diff(heard) == 1, [0]]).astype(np.intp)
    return Pieces(
        tuple(map(str, labels)),
        start,
        length,
        crossfade,
        played,
        follows,
        SAMPLES_PER_PIECE * periods,
        SAMPLES_PER_PIECE * stops,
    )
