"""The curves of each electrode's fit, packed small, for the page to draw when it is opened.

A value takes one byte, on the range of its panel. That is finer than the pixels of a panel.
"""

import base64
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.results import Kind, kind_of
from xtimescale.tci.fit.windows import shortest_interval, window_mass

Panel: TypeAlias = dict[str, Any]

# The byte after the last level stands for a gap.
_LEVELS = 254
_WINDOW_POINTS, _SPECTRUM_POINTS = 100, 300
_CORRELATIONS = ("noise_ceiling", "cross_context", "prediction")


def packed_fits(measure: str, result: xr.Dataset) -> list[list[Panel]]:
    """Return the panels of each of one subject's electrodes. One without curves has none."""
    panels = {"tci": _of_windows, "trf": _of_kernels, "timescale": _of_timescales}[measure](result)
    return [[panel for panel in own if panel] for own in panels]


def _of_windows(result: xr.Dataset) -> Iterator[list[Panel | None]]:
    windows = ["width", "center", "delay", "window_shape"]
    fit = result[[*_CORRELATIONS, *windows]].reset_coords(drop=True).compute()
    fit = fit.sortby("segment_duration").transpose("electrode", "segment_duration", "lag")
    lag, durations = fit["lag"].values, fit["segment_duration"].values
    curves = np.stack([fit[name].values for name in _CORRELATIONS], axis=2)
    for own, *window in zip(curves, *(fit[name].values for name in windows), strict=True):
        width, center = window[:2]
        reach = max(center + 2 * width, 0.3) if np.isfinite(width + center) else 0.75
        panels = []
        for duration, lines in zip(durations, own, strict=True):
            shown = lag <= max(duration + reach, lag[0] + 0.3)
            title, segment = f"{1e3 * duration:.4g} ms segments", [0, 1e3 * duration]
            panels.append(
                _panel("correlation", 1e3 * lag[shown], lines[:, shown], title=title, span=segment)
            )
        yield [*panels, _window(*window)]


def _window(width: float, center: float, delay: float, shape: float) -> Panel | None:
    if not np.isfinite(width + center + delay + shape):
        return None
    edges = np.linspace(min(0.0, delay), center + 2.5 * width, _WINDOW_POINTS + 1)
    density = window_mass(edges, width, delay, shape) / np.diff(edges)
    span = 1e3 * (delay + np.array(shortest_interval(width, shape)))
    lags = 1e3 * (edges[1:] + edges[:-1]) / 2
    return _panel(
        "window", lags, [density], span=span.round(1).tolist(), mark=round(1e3 * center, 1)
    )


def _of_kernels(result: xr.Dataset) -> Iterator[list[Panel | None]]:
    kernels = result["kernel"].transpose("electrode", ..., "lag")
    lag, units = 1e3 * kernels["lag"].values, kernels.attrs.get("units", "1")
    label = "Weight" if units == "1" else f"Weight ({units})"
    for own in kernels.values:
        yield [_panel("kernel", lag, [line], y_label=label) for line in own.reshape(-1, lag.size)]


def _of_timescales(result: xr.Dataset) -> Iterator[list[Panel | None]]:
    fit = result.transpose("electrode", ...)
    spectra: list[Panel | None] = [None] * fit.sizes["electrode"]
    lag, taus = 1e3 * fit["lag"].values, (1e3 * fit["tau"].values).tolist()
    predicted = fit["prediction"]
    if kind_of(fit) is Kind.TIMESCALE_COMPONENTS:
        predicted = fit["part_acf"].sum("part", min_count=1)
        each = np.stack([fit["spectrum"].values, fit["prediction"].values], axis=1)
        spectra = [_spectrum(fit["frequency"].values, lines) for lines in each]
    # The noise of spike counts towers over all else, at lag 0 alone.
    first = int("firing_rate" in fit)
    for *lines, tau, spectrum in zip(
        fit["acf"].values, predicted.values, taus, spectra, strict=True
    ):
        mark = round(tau, 3) if np.isfinite(tau) else None
        shown = [line[first:] for line in lines]
        yield [spectrum, _panel("autocorrelation", lag[first:], shown, mark=mark)]


def _spectrum(frequency: Floats, lines: Floats) -> Panel | None:
    """Pack the measured and predicted power, in dB below the peak, over log10 of the frequency."""
    if (fitted := lines[0] > 0).sum() < 2:
        return None
    places, power = np.log10(frequency[fitted]), lines[:, fitted]
    levels = 10 * np.log10(np.where(power > 0, power, np.nan) / power[0].max())
    even = np.linspace(places[0], places[-1], _SPECTRUM_POINTS)
    return _panel("spectrum", even, [np.interp(even, places, line) for line in levels])


def _panel(kind: str, x: Floats, lines: Sequence[Floats] | Floats, **more: Any) -> Panel | None:
    """Pack lines over evenly spaced `x`. The script knows the labels and colours of each kind."""
    values = np.asarray(lines, dtype=float)
    known = np.isfinite(values)
    if not known.any():
        return None
    low, high = values[known].min(initial=0), values[known].max(initial=0)
    levels = np.where(known, np.rint((values - low) / (high - low or 1) * _LEVELS), _LEVELS + 1)
    return {
        "kind": kind,
        "x": [round(float(x[0]), 3), round(float(x[-1]), 3)],
        "y": [float(f"{low:.4g}"), float(f"{high:.4g}")],
        "lines": [base64.b64encode(line.tobytes()).decode() for line in levels.astype(np.uint8)],
        **more,
    }
