"""Events from a channel of trigger pulses or marker codes."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.electrodes import is_trigger, lineage
from xtimescale._core.errors import InputError, warn
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.prep.events.scanning import BLOCK, one_channel, scan

_TRAIN_GAP = 0.2
# Biosemi's 16 trigger lines. The bits above report pauses, the battery and the CMS electrode.
_BIOSEMI_CODES = 2**16
# The largest of a billion Gaussian samples is about 6 SD, and noise is seldom quite Gaussian.
_CLEAR_OF_NOISE = 8.0


@dataclass(frozen=True)
class _Survey:
    """What a first look at a channel shows."""

    first: float
    low: float
    high: float
    median: float
    noise: float
    two_levels: bool
    whole_steps: bool


@dataclass(frozen=True)
class _Changes:
    """Samples at which a channel enters another state, with the values before and after."""

    index: Floats
    before: Floats
    after: Floats


def pulses(
    trigger: xr.DataArray,
    *,
    threshold: float | None = None,
    polarity: Literal["auto", "positive", "negative"] = "auto",
    min_gap: float | None = None,
    codes: bool | None = None,
) -> pd.DataFrame:
    """Find the onsets of trigger pulses, as in Norman-Haignere et al. (2022), or of marker codes.

    Parameters
    ----------
    trigger
        One channel with the dim `time`. A chunked one is read twice, block by block. Of
        Biosemi's "Status", only the lower 16 bits are codes.
    threshold
        The value to cross, in the channel's units. By default it is halfway from the median to
        the extreme.
    polarity
        Whether a pulse starts by rising or by falling. "auto" takes the side of the median on
        which the pulses lie, or the one that is reached first if they lie on both.
    min_gap
        A pulse that starts less than this many seconds after the last one ended belongs to the
        same event. The default is 0.2, or 0 for a channel of several different codes.
    codes
        Whether the values are marker codes, so that each change to a value other than 0 is an
        event. By default they are if they are whole numbers that seldom change, and neither
        `threshold` nor `polarity` is given.

    Returns
    -------
    DataFrame
        `onset` in seconds on the channel's time coordinate, `n_pulses`, and for codes the integer
        `label`. A crossing is interpolated between samples. With codes, or only two values, the
        onset is the first sample of the pulse.

    Examples
    --------
    >>> values = np.zeros(500)
    >>> values[[100, 105, 110, 300]] = 1
    >>> pulses(xr.DataArray(values, dims="time", coords={"time": np.arange(500) / 100}))
       onset  n_pulses  label
    0    1.0         3      1
    1    3.0         1      1
    """
    channel = one_channel(trigger, "the trigger")
    axis = time_axis(trigger)
    if _is_biosemi_status(trigger):
        channel = channel % _BIOSEMI_CODES
    check_choice("polarity", polarity, ("auto", "positive", "negative"))
    if threshold is not None:
        threshold = check_number("threshold", threshold, minimum=-math.inf)
    if min_gap is not None:
        min_gap = check_number("min_gap", min_gap)
    by_level = threshold is not None or polarity != "auto"
    if codes and by_level:
        raise InputError("Marker codes have no threshold or polarity. Leave out those or codes.")

    survey = _survey(channel)
    if codes is None:
        # Two values that start and mostly stay away from 0 are pulses towards 0.
        inverted = survey.two_levels and survey.first != 0 and survey.median != 0
        codes = survey.whole_steps and not by_level and not inverted
    if codes:
        return _code_events(channel, axis, survey, min_gap)
    gap = _TRAIN_GAP if min_gap is None else min_gap
    return _pulse_events(channel, axis, survey, threshold, polarity, gap)


def _is_biosemi_status(trigger: xr.DataArray) -> bool:
    named = "electrode" in trigger.coords and [*lineage(trigger).values()] == [["Status"]]
    # Read as a voltage, its values are no whole numbers, and its bits cannot be told apart.
    return named and ("channel_type" not in trigger.coords or bool(is_trigger(trigger).all()))


def _survey(channel: xr.Variable) -> _Survey:
    look = partial(_look, stride=max(1, channel.size // BLOCK))
    looks = [each for each in scan(channel, look, range(0, channel.size, BLOCK), BLOCK) if each]
    if not looks:
        raise InputError("The trigger is all NaN. Pick the channel that holds the pulses.")
    samples, levels, counts = (np.concatenate(part) for part in zip(*looks, strict=True))
    levels = np.unique(levels)
    if levels.size == 1:
        raise InputError(
            f"The trigger is {levels[0]:g} throughout. Pick the channel that holds the pulses."
        )
    recorded, changes, fractions = counts.reshape(-1, 3).sum(axis=0)
    median = float(np.quantile(samples, 0.5, method="lower"))
    return _Survey(
        first=samples[0],
        low=levels[0],
        high=levels[-1],
        median=median,
        noise=1.4826 * float(np.quantile(np.abs(samples - median), 0.5, method="lower")),
        two_levels=levels.size == 2,
        whole_steps=not fractions and changes < recorded / 4,
    )


def _look(block: Floats, start: int, stride: int) -> tuple[Floats, Floats, Floats] | None:
    """Return a thinned copy, the extremes with a value between them if any, and three counts."""
    block = block[np.isfinite(block)]
    if not block.size:
        return None
    low, high = block.min(), block.max()
    levels = np.append([low, high], block[(block > low) & (block < high)][:1])
    counts = [block.size, np.count_nonzero(np.diff(block)), np.count_nonzero(block % 1)]
    return block[::stride].copy(), levels, np.array(counts, dtype=float)


def _changes(channel: xr.Variable, levels: Floats | None) -> _Changes:
    """Find where the channel crosses any of `levels`, or without those, changes at all."""
    find = partial(_changes_in, levels=levels)
    found = scan(channel, find, range(-1, channel.size, BLOCK), BLOCK + 1)
    return _Changes(*np.concatenate(found, axis=1))


def _changes_in(block: Floats, start: int, levels: Floats | None) -> Floats:
    block = np.where(np.isfinite(block), block, np.nan)
    state: Array = block
    if levels is not None:
        # A value on a level is a state of its own, so that either polarity sees its crossing.
        state = np.searchsorted(levels, block, "left") + np.searchsorted(levels, block, "right")
    state = np.where(np.isnan(block), np.inf, state)
    at = np.flatnonzero(state[1:] != state[:-1])
    return np.stack([start + at + 1, block[at], block[at + 1]])


def _code_events(
    channel: xr.Variable, axis: TimeAxis, survey: _Survey, min_gap: float | None
) -> pd.DataFrame:
    changes = _changes(channel, None)
    values = changes.after[np.isfinite(changes.after)]
    if (values % 1).any():
        raise InputError(
            f"The trigger holds values such as {values[values % 1 != 0][0]:g}, and marker codes "
            "are whole numbers. Round it with .round(), or leave out codes."
        )
    # Some amplifiers keep high bits set, so that the channel never rests at 0.
    rest = 0.0 if (values == 0).any() else survey.median
    at = np.flatnonzero(np.isfinite(changes.after) & (changes.after != rest))
    starts, ends, labels = changes.index[at], changes.index[at + 1], changes.after[at]
    if (passing := (ends[:-1] == starts[1:]) & (ends - starts == 1)[:-1]).any():
        warn(
            f"{passing.sum()} codes last one sample and turn into another, first at "
            f"{axis.start + starts[passing.argmax()] / axis.rate:g} s. Each is an event. If they "
            "are steps of one edge, drop them, or pass codes=False."
        )
    if min_gap is None:
        min_gap = _TRAIN_GAP if np.unique(labels).size == 1 else 0.0
    new = _leading(starts, ends, min_gap * axis.rate) | (np.diff(labels, prepend=np.nan) != 0)
    events = _table(np.where(np.isnan(changes.before[at]), np.nan, starts), new, axis)
    return _timed(events.assign(label=labels[new].astype(np.int64)))


def _pulse_events(
    channel: xr.Variable,
    axis: TimeAxis,
    survey: _Survey,
    threshold: float | None,
    polarity: str,
    min_gap: float,
) -> pd.DataFrame:
    levels = _thresholds(survey, threshold, polarity)
    halfway = {sign: (level + survey.median) / 2 for sign, level in levels.items()}
    changes = _changes(channel, np.sort([*levels.values(), *halfway.values()]))

    def events(sign: int, level: float) -> pd.DataFrame:
        was, now = (sign * (values - level) > 0 for values in (changes.before, changes.after))
        rising = now & ~was
        starts, ends = changes.index[rising], changes.index[was & ~now]
        before, after = changes.before[rising], changes.after[rising]
        early = 0 * before if survey.two_levels else (after - level) / (after - before)
        return _table(starts - early, _leading(starts, ends, min_gap * axis.rate), axis)

    found = {sign: events(sign, level) for sign, level in levels.items()}
    sign = min(found, key=lambda sign: found[sign]["onset"].min())
    if found[sign].empty:
        raise InputError(
            f"The trigger never crosses {levels[sign]:g}: it runs from {survey.low:g} to "
            f"{survey.high:g}. Give the threshold in the same units."
        )
    clear = sign * (halfway[sign] - survey.median) > _CLEAR_OF_NOISE * survey.noise
    weaker = len(events(sign, halfway[sign])) - len(found[sign])
    if threshold is None and clear and weaker > 0:
        warn(
            f"{weaker} pulses reach {halfway[sign]:g} but not the threshold of {levels[sign]:g}, "
            "and were left out. Look at the channel, and pass threshold=... to choose."
        )
    return _timed(found[sign])


def _thresholds(survey: _Survey, threshold: float | None, polarity: str) -> dict[int, float]:
    """Return the threshold for each direction in which pulses may go."""
    asked = {"positive": 1, "negative": -1}.get(polarity)
    if threshold is not None:
        return {asked or (1 if threshold >= survey.median else -1): threshold}
    reach = {1: survey.high - survey.median, -1: survey.median - survey.low}
    largest = max(reach.values())
    if largest < _CLEAR_OF_NOISE * survey.noise:
        raise InputError(
            f"No pulses stand out in the trigger: it strays {largest:.3g} from its median at most, "
            f"and its noise is {survey.noise:.3g}. Pick the channel that holds them, or pass "
            "threshold=..."
        )
    levels = {
        sign: survey.median + sign * height / 2
        for sign, height in reach.items()
        if height > largest / 2
    }
    # Pulses that fill most of the time have the median on their top.
    return {asked: levels.get(asked, (survey.low + survey.high) / 2)} if asked else levels


def _leading(starts: Floats, ends: Floats, gap: float) -> Booleans:
    """Mark the pulses that begin a train."""
    return np.asarray(starts - np.append(-np.inf, ends)[:-1] >= gap)


def _table(positions: Floats, leading: Booleans, axis: TimeAxis) -> pd.DataFrame:
    counts = np.diff(np.flatnonzero(leading), append=leading.size)
    onsets = (axis.start * axis.rate + positions[leading]) / axis.rate
    return pd.DataFrame({"onset": onsets, "n_pulses": counts})


def _timed(events: pd.DataFrame) -> pd.DataFrame:
    if unknown := int(events["onset"].isna().sum()):
        warn(
            f"{unknown} pulses are already on where the recording starts or resumes, and were left "
            "out. If that is the resting level, pass polarity='positive' or 'negative'."
        )
    return events.dropna().reset_index(drop=True)
