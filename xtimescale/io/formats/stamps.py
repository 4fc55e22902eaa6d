"""Placing samples on an even grid, from stamps that jitter and may skip lost samples.

A stamp's *lateness* is how far, in samples, it lies after the place that its row would have in an
unbroken recording. Jitter makes lateness wander and come back. Lost samples raise it for good, and
a clock that differs from the amplifier's tilts it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.tables import Table

# Jitter is taken to be over within this many seconds.
_SETTLING = 2.0
# Quartz clocks agree ten times better than this.
_CLOCK_TOLERANCE = 1e-3
_WORST_JITTER = 0.5
# Steps this close to whole samples show rounding, and no jitter.
_ON_GRID = 0.3


class Placement(NamedTuple):
    """The grid's first time, each row's sample on it, and the farthest that a stamp moved (s)."""

    start: float
    samples: Integers
    largest_shift: float


def place_samples(stamps: Floats, rate: float, table: Table) -> Placement:
    """Take the rows as consecutive samples at `rate`, skipping those that were lost."""
    lateness = (stamps - stamps[0]) * rate - np.arange(stamps.size)
    settled = max(round(_SETTLING * rate), 64)
    window = max(1, min(settled, stamps.size // 4))
    # In a short table jitter has no time to average out, so a change must be larger to count.
    steps = np.diff(lateness)
    rough = np.quantile(np.abs(steps - np.median(steps)), 0.97, method="lower")
    doubt = float(rough * np.log2(settled / window))
    _check_pace(lateness, window, doubt, rate, table)
    skipped = np.zeros(stamps.size, dtype=np.int64)
    edges = [0, *_breaks(lateness, window, doubt), stamps.size]
    for before, at, after in zip(edges, edges[1:], edges[2:], strict=False):
        left, right = lateness[max(before, at - window) : at], lateness[at:after][:window]
        skipped[at] = round(_middle(right) - _middle(left))
    backward = np.flatnonzero(skipped < 0)
    if rough < _ON_GRID and _on_grid(steps):
        backward = np.flatnonzero(steps < -0.5) + 1
    if backward.size:
        raise InputError(
            f"In {table.name}, the stamps repeat or step back near {table.row(int(backward[0]))}, "
            "by more than jitter explains. Remove repeated rows, sort the rows, or split the table "
            "where its clock was reset."
        )
    samples = np.arange(stamps.size) + skipped.cumsum()
    _check_drift(stamps, samples, doubt, rate, table)

    lateness -= skipped.cumsum()
    jitter = np.abs(lateness - _level(lateness, window)) / rate
    if jitter.max() > max(_WORST_JITTER, 1 / rate):
        raise InputError(
            f"In {table.name}, the stamp of {table.row(int(jitter.argmax()))} is "
            f"{jitter.max():.3g} s out of line with those around it, which is too much for "
            "jitter. Correct it, or sort the rows."
        )
    start = stamps[0] + np.median(lateness) / rate
    # Where the stamps allow it, the grid goes through time 0, as that of other recordings does.
    if abs(start * rate - round(start * rate)) <= np.ptp(lateness):
        start = round(start * rate) / rate
    return Placement(float(start), samples, float(np.abs(stamps - start - samples / rate).max()))


def _breaks(lateness: Floats, window: int, doubt: float) -> list[int]:
    """Return the rows at which lateness changes for good."""
    # Losses never lower lateness, so the farthest that it falls back measures jitter alone.
    ahead = pd.Series(lateness[::-1]).rolling(window + 1, min_periods=1).min().to_numpy()[::-1]
    jitter = float((lateness - ahead).max())
    sudden = np.flatnonzero(np.diff(lateness) > jitter + min(doubt, jitter) + 0.5) + 1
    # A smaller loss hides among single stamps, but moves the median of many.
    edges = [0, *sudden.tolist(), lateness.size]
    stretches = {start: lateness[start:stop] for start, stop in pairwise(edges)}
    long = {start: part for start, part in stretches.items() if part.size >= 2 * window}
    if not long:
        return edges[1:-1]
    scatter = np.concatenate([np.abs(part - _level(part, window)) for part in long.values()])
    least = max(0.75, 2 * float(np.quantile(scatter, 0.68)) + doubt)
    gradual = [start + at for start, part in long.items() for at in _shifts(part, window, least)]
    return sorted({*edges[1:-1], *gradual})


def _shifts(lateness: Floats, window: int, least: float) -> list[int]:
    """Return where the medians of the windows before and after differ by more than `least`."""
    medians = pd.Series(lateness).rolling(window).median().to_numpy()[window - 1 :]
    change = medians[window:] - medians[:-window]
    found = []
    while abs(change[peak := int(np.abs(change).argmax())]) > least:
        # The step is where the running sum about the middle level turns.
        middle = (medians[peak] + medians[peak + window]) / 2
        side = np.sign((lateness[peak : peak + 2 * window] - middle) * change[peak])
        at = peak + 1 + int(side[:-1].cumsum().argmin())
        found.append(at)
        change[max(0, min(peak, at - 2 * window + 1)) : max(at, peak + 1)] = 0
    return found


def _on_grid(steps: Floats) -> bool:
    errors = steps - np.round(steps)
    return bool(np.abs(errors).max() < _ON_GRID and abs(errors.mean()) < _CLOCK_TOLERANCE)


def _middle(values: Floats) -> float:
    """Average the central half, which unlike a median is steady if a packet shares one stamp."""
    quarter = values.size // 4
    return float(np.sort(values)[quarter : values.size - quarter].mean())


def _level(lateness: Floats, window: int) -> Floats:
    return pd.Series(lateness).rolling(window | 1, center=True, min_periods=1).median().to_numpy()


def _check_pace(lateness: Floats, window: int, doubt: float, rate: float, table: Table) -> None:
    """Refuse a wrong rate, whose steady drift could otherwise pass for a series of losses."""
    steps = np.diff(lateness)
    # Exact stamps show each loss by itself, however many there are.
    if _on_grid(steps) and steps.min() > -0.5 and np.median(steps) < 0.5:
        return
    smooth = pd.Series(lateness).rolling(max(1, window // 4)).mean().dropna().to_numpy()
    low, middle, high = np.quantile(smooth[window:] - smooth[:-window], [0.25, 0.5, 0.75])
    if max(low, -high) > 0.5 + doubt + _CLOCK_TOLERANCE * window:
        raise _wrong_rate(rate / (1 + middle / window), rate, table)


def _check_drift(
    stamps: Floats, samples: Integers, doubt: float, rate: float, table: Table
) -> None:
    lateness = (stamps - stamps[0]) * rate - samples
    slope, offset = np.polyfit(samples, lateness, 1)
    scatter = np.std(lateness - offset - slope * samples)
    if abs(slope) * samples[-1] > _CLOCK_TOLERANCE * samples[-1] + 0.5 + doubt + 4 * scatter:
        raise _wrong_rate(rate / (1 + slope), rate, table)


def _wrong_rate(found: float, rate: float, table: Table) -> InputError:
    return InputError(
        f"In {table.name}, the stamps advance at about {found:.5g} rows per second, and "
        f"rate={rate:g}. Check the rate, time_unit and the order of the rows. If they are right, "
        "too many samples were lost to tell where."
    )
