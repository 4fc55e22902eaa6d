"""Recordings saved as tables, with one row per sample.

Samples are placed on an even grid, from stamps that may jitter and skip lost samples.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.electrodes import BAD
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_number
from xtimescale._core.results import TIME, provenance, text_labels
from xtimescale._core.tables import Table, TableSource, read_table
from xtimescale._core.tables.headers import split_unit
from xtimescale._core.time_axis import TimeAxis, time_axis
from xtimescale.io.formats.lateness import breaks, running_median
from xtimescale.io.formats.units import PER_SECOND, PER_VOLT, column_scale, common_unit, per_si_unit

_NOTABLE_SHIFT = 0.05
_STAMPS = ("time", "timestamp", "timestamps", "times", "t")
_MARKER = re.compile(r"(markers?|triggers?|trig|stim|sti|events?|status)[\s_-]*\d*", re.IGNORECASE)

# Jitter is taken to be over within this many seconds.
_SETTLING = 2.0
# Quartz clocks agree ten times better than this.
_CLOCK_TOLERANCE = 1e-3
_WORST_JITTER = 0.5
# Steps this close to whole samples show rounding, and no jitter.
_ON_GRID = 0.3


def read_signal_table(
    path: TableSource,
    *,
    rate: float | None = None,
    unit: str | None = None,
    channel_type: str = "eeg",
    time: str | None = None,
    time_unit: str | None = None,
    channels: Sequence[str] | None = None,
    markers: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read a table with a column of time stamps and one column per channel into memory.

    Parameters
    ----------
    path
        A TSV, CSV or xlsx file, or a DataFrame.
    rate
        The amplifier's sampling rate in Hz, which uneven stamps need. The rows are then taken as
        consecutive samples, except where the stamps show that samples were lost: those are NaN,
        with a warning. Nothing is interpolated.
    unit
        "V", "mV", "uV" or "nV": the unit of the channels, unless their headers state it. Values
        of a known unit are converted to volts, and others stay as they are.
    channel_type
        MNE's name for the kind of the channels, such as "eeg" or "seeg".
    time, time_unit
        The column of stamps, if it is not `time`, `timestamp(s)` or `t`; and its unit, if that is
        neither seconds nor in its header.
    channels
        The columns to read as channels. By default, all that hold numbers.
    markers
        The columns of event codes, which become channels of type "stim", with 0 for an empty
        cell. By default, those named like `Marker0`, `trigger`, `stim`, `event` or `status`.
    encoding, decimal, sheet
        For files in which the code page, decimal mark or worksheet is ambiguous.

    Returns
    -------
    DataArray
        Dims (electrode, time), with time in seconds on the clock of the stamps. The attribute
        `largest_stamp_shift` is the farthest that a stamp lies from its sample's time, in seconds.

    Notes
    -----
    Stamps may jitter if they return within about 2 s. It is an error if they step back for good,
    stray by over 0.5 s, or differ from `rate` by over 0.1%. With jitter, a gap's length may be off
    by a sample, and a loss of a few samples in the first or last second is not seen. In a table of
    a few seconds, jitter can pass for a loss.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"time": [0, 0.01, 0.02], "Cz": [1, 2, 3], "marker": [0, 5, 0]})
    >>> recording = read_signal_table(table, unit="mV")
    >>> recording.values.tolist(), recording.channel_type.values.tolist()
    ([[0.001, 0.002, 0.003], [0.0, 5.0, 0.0]], ['eeg', 'stim'])
    """
    rate = None if rate is None else check_number("rate", rate, above=True)
    asked = [*_listed(channels), *_listed(markers)]
    table = read_table(
        path,
        numbers=list(dict.fromkeys(["time", *asked])),
        headers={"time": _STAMPS if time is None else (time,)},
        any_unit=("time", *asked),
        all_numbers=channels is None,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    others = [
        str(name) for name in table.frame if name != "time" and (channels is None or name in asked)
    ]
    if text := [name for name in others if table.frame[name].dtype.kind != "f"]:
        warn(
            f"In {table.name}, the columns {listing(text)} hold no numbers and were left out. Read "
            "them with xt.read_events, or choose the others with channels=."
        )
    names = [name for name in others if name not in text]
    stim = list(filter(_MARKER.fullmatch, names)) if markers is None else _listed(markers)
    if not names or len(table.frame) < 2:
        raise InputError(
            f"{table.name} has {len(table.frame)} row(s) and the channels {listing(names)}. A "
            "recording needs two or more rows, and a column beside the time stamps."
        )
    placement = _placement(table, rate, time_unit)
    rate, size = placement.rate, int(placement.samples[-1]) + 1
    require_memory(
        8.0 * size * (len(names) + 2), f"{table.name}, with its gaps,", "Split it at the gaps."
    )
    values, units = np.full((len(names), size), np.nan), []
    for row, name in zip(values, names, strict=True):
        column = table.frame[name].to_numpy()
        scale = None if name in stim else _per_volt(table, name, unit)
        row[placement.samples] = np.nan_to_num(column) if name in stim else column / (scale or 1)
        units.append("V" if scale else "1")
    kinds = ["stim" if name in stim else channel_type for name in names]
    parameters = {"file": table.name, "rate": rate, "unit": unit, "markers": stim}
    return xr.DataArray(
        values,
        dims=("electrode", "time"),
        coords={
            "electrode": text_labels("electrode", names),
            "time": TIME.of(TimeAxis(placement.start, rate, size).values),
            "channel_type": text_labels("electrode", kinds),
            "bad": BAD.of(np.zeros(len(names))),
            "unit": text_labels("electrode", units),
        },
        name="recording",
        attrs={
            "long_name": "signal",
            "units": common_unit(units),
            "largest_stamp_shift": placement.largest_shift,
            **provenance("read_signal_table", parameters),
        },
    )


def _listed(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(map(str, names))


def _per_volt(table: Table, name: str, unit: str | None) -> float | None:
    stated = table.units.get(name) or split_unit(name)[1]
    # A bracket may also hold a reference, as in "Cz (A1)".
    stated = stated if per_si_unit(stated, PER_VOLT) else None
    return column_scale(stated, "unit", unit, PER_VOLT, f"column {name!r} of {table.name}")


class _Placement(NamedTuple):
    """The grid's first time and rate, each row's sample, and the farthest a stamp moved (s)."""

    start: float
    rate: float
    samples: Integers
    largest_shift: float


def _placement(table: Table, rate: float | None, time_unit: str | None) -> _Placement:
    """Place the rows on an even grid: that of their stamps, or one at the given `rate`."""
    what = f"the time stamps of {table.name}"
    scale = column_scale(table.units.get("time"), "time_unit", time_unit, PER_SECOND, what)
    stamps = table.frame["time"].to_numpy() / (scale or 1)
    if (unknown := np.flatnonzero(~np.isfinite(stamps))).size:
        raise InputError(
            f"In {table.name}, {table.row(int(unknown[0]))} has no time stamp. Add one, or remove "
            "the row."
        )
    if rate is None:
        axis = _even_axis(stamps, table, known_unit=scale is not None)
        shift = float(np.abs(axis.values - stamps).max())
        return _Placement(axis.start, axis.rate, np.arange(axis.size), shift)
    placement = _placement_at_rate(stamps, rate, table)
    if (gaps := np.flatnonzero(np.diff(placement.samples) > 1)).size:
        lost = placement.samples[-1] + 1 - stamps.size
        warn(
            f"The stamps of {table.name} show that {lost} sample(s) were lost in {gaps.size} "
            f"gap(s), the first after {table.row(int(gaps[0]))}. They are NaN."
        )
    if placement.largest_shift > max(_NOTABLE_SHIFT, 1 / rate):
        warn(
            f"The stamps of {table.name} lie up to {placement.largest_shift:.3g} s from the times "
            f"that rate={rate:g} gives. Markers keep their samples, but events from another file "
            "may be off by that much."
        )
    return placement


def _even_axis(stamps: Floats, table: Table, *, known_unit: bool) -> TimeAxis:
    steps = np.diff(stamps)
    if not known_unit and (steps.mean() > 0.1):
        raise InputError(
            f"In {table.name}, the stamps advance by {steps.mean():.4g} a row, which looks like "
            "milliseconds or sample numbers. Pass time_unit='ms' or time_unit='s'."
        )
    try:
        return time_axis(xr.Dataset(coords={"time": TIME.of(stamps)}))
    except InputError:
        pace = f" (about {1 / steps.mean():.5g} rows per second)" if steps.mean() > 0 else ""
        raise InputError(
            f"The time stamps of {table.name} are uneven: their steps run from {steps.min():.3g} "
            f"to {steps.max():.3g} s{pace}. If they only jitter, or samples were lost, pass the "
            "amplifier's sampling rate as rate=."
        ) from None


def _placement_at_rate(stamps: Floats, rate: float, table: Table) -> _Placement:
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
    edges = [0, *breaks(lateness, window, doubt), stamps.size]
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
    jitter = np.abs(lateness - running_median(lateness, window)) / rate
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
    largest_shift = float(np.abs(stamps - start - samples / rate).max())
    return _Placement(float(start), rate, samples, largest_shift)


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


def _on_grid(steps: Floats) -> bool:
    errors = steps - np.round(steps)
    return bool(np.abs(errors).max() < _ON_GRID and abs(errors.mean()) < _CLOCK_TOLERANCE)


def _middle(values: Floats) -> float:
    """Average the central half, which unlike a median is steady if a packet shares one stamp."""
    quarter = values.size // 4
    return float(np.sort(values)[quarter : values.size - quarter].mean())
