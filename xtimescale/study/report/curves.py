"""The curves of each electrode's fit, packed small, for the page to draw when it is opened.

A value takes one byte, on the range of its panel. That is finer than the pixels of a panel.
"""

import base64
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale.tci.fit.windows import shortest_interval, window_mass

Panel: TypeAlias = dict[str, Any]

# The byte after the last level stands for a gap.
_LEVELS = 254
_WINDOW_POINTS = 100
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
    lag = 1e3 * result["lag"].values
    curves = [result[name].transpose("electrode", "lag").values for name in ("acf", "prediction")]
    for *lines, tau in zip(*curves, (1e3 * result["tau"].values).tolist(), strict=True):
        yield [
            _panel("autocorrelation", lag, lines, mark=round(tau, 3) if np.isfinite(tau) else None)
        ]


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
