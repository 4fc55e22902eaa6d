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


class Placement(NamedTuple):
    """The grid's first time, each row's sample on it, and the farthest that a stamp moved (s)."""

    start: float
    samples: Integers
    largest_shift: float


def place_samples(stamps: Floats, rate: float, table: Table) -> Placement:
    """Take the rows as consecutive samples at `rate`, skipping those that were lost."""
    lateness = (stamps - stamps[0]) * rate - np.arange(stamps.size)
    window = max(1, min(max(round(_SETTLING * rate), 64), stamps.size // 4))
    _check_pace(lateness, window, rate, table)
    skipped = np.zeros(stamps.size, dtype=np.int64)
    edges = [0, *_breaks(lateness, window), stamps.size]
    for before, at, after in zip(edges, edges[1:], edges[2:], strict=False):
        left, right = lateness[max(before, at - window) : at], lateness[at:after][:window]
        skipped[at] = round(_middle(right) - _middle(left))
    if (backward := np.flatnonzero(skipped < 0)).size:
        raise InputError(
            f"In {table.name}, the stamps step back by {-skipped[backward[0]] / rate:.3g} s near "
            f"{table.row(int(backward[0]))} and do not catch up. Remove repeated rows, sort the "
            "rows, or split the table where its clock was reset."
        )
    samples = np.arange(stamps.size) + skipped.cumsum()
    _check_drift(stamps, samples, rate, table)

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


def _breaks(lateness: Floats, window: int) -> list[int]:
    """Return the rows at which lateness changes for good."""
    # Losses never lower lateness, so the farthest that it falls back measures jitter alone.
    ahead = pd.Series(lateness[::-1]).rolling(window + 1, min_periods=1).min().to_numpy()[::-1]
    sudden = np.flatnonzero(np.diff(lateness) > (lateness - ahead).max() + 0.5) + 1
    # A smaller loss hides among single stamps, but moves the median of many.
    edges = [0, *sudden.tolist(), lateness.size]
    stretches = {start: lateness[start:stop] for start, stop in pairwise(edges)}
    long = {start: part for start, part in stretches.items() if part.size >= 2 * window}
    if not long:
        return edges[1:-1]
    scatter = np.concatenate([np.abs(part - _level(part, window)) for part in long.values()])
    least = max(0.75, 2 * float(np.quantile(scatter, 0.68)))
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


def _middle(values: Floats) -> float:
    """Average the central half, which unlike a median is steady if a packet shares one stamp."""
    quarter = values.size // 4
    return float(np.sort(values)[quarter : values.size - quarter].mean())


def _level(lateness: Floats, window: int) -> Floats:
    return pd.Series(lateness).rolling(window | 1, center=True, min_periods=1).median().to_numpy()


def _check_pace(lateness: Floats, window: int, rate: float, table: Table) -> None:
    """Refuse a wrong rate, whose steady drift could otherwise pass for a series of losses."""
    steps = np.diff(lateness)
    # Exact stamps show each loss by itself, however many there are.
    exact = np.abs(steps - np.round(steps)).max() < 0.3 and steps.min() > -0.3
    if (
        exact
        and abs(np.mean(steps - np.round(steps))) < _CLOCK_TOLERANCE
        and np.median(steps) < 0.5
    ):
        return
    smooth = pd.Series(lateness).rolling(max(1, window // 4)).mean().dropna().to_numpy()
    low, middle, high = np.quantile(smooth[window:] - smooth[:-window], [0.25, 0.5, 0.75])
    if max(low, -high) > 0.5 + _CLOCK_TOLERANCE * window:
        raise _wrong_rate(rate / (1 + middle / window), rate, table)


def _check_drift(stamps: Floats, samples: Integers, rate: float, table: Table) -> None:
    lateness = (stamps - stamps[0]) * rate - samples
    slope, offset = np.polyfit(samples, lateness, 1)
    scatter = np.std(lateness - offset - slope * samples)
    if abs(slope) * samples[-1] > _CLOCK_TOLERANCE * samples[-1] + 0.5 + 4 * scatter:
        raise _wrong_rate(rate / (1 + slope), rate, table)


def _wrong_rate(found: float, rate: float, table: Table) -> InputError:
    return InputError(
        f"In {table.name}, the stamps advance at about {found:.5g} rows per second, and "
        f"rate={rate:g}. Check the rate, time_unit and the order of the rows. If they are right, "
        "too many samples were lost to tell where."
    )
