"""From the best window on the grid to a continuous estimate, and to its standard errors.

The constants were chosen on simulated responses of the paper's four models. They are checked on
other noise and sounds by benchmarks/tci_efficient.py.
"""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.fit.bank import Model, banks_of
from xtimescale.tci.fit.efficient.pieces import Pieces
from xtimescale.tci.fit.grid import Grid
from xtimescale.tci.fit.loss import Loss, sums_over_bank
from xtimescale.tci.fit.windows import earliest_center

# The likelihood sees only the additive part of a response, which is narrower than its window: for
# a square, it is the squared window. For each share of the reliable variance that it leaves
# unexplained, its log width is raised by the first number, and its weight falls by the second.
_NARROWING, _WEIGHT_LOST, _WEIGHT = 0.4, 0.45, 0.85
# The average and the best window err in opposite ways. Both are too wide where joins matter.
_BEST_SHARE, _JOIN_WIDENING = 0.3, 0.14

# Windows further from the best one than this factor in width have no weight to speak of.
_NEAR = 2.0
# The share of the ceiling's fitted rhythm that is kept; the rest is mostly noise.
_RHYTHM = 0.7
# The curves hold about this many independent values for each shortest segment's worth of lags.
_VALUES_PER_SEGMENT = 3.0


@dataclass(frozen=True)
class Estimate:
    """A window as (log width, center, log shape), and the standard errors of the first two."""

    window: Floats
    errors: Floats
    response_weight: float = 0.0


@dataclass(frozen=True)
class Recording:
    """How a response (sequence, repetition, time) lines up with the pieces of its design."""

    pieces: Pieces
    sequences: Integers
    time: TimeAxis
    excluded: Booleans


@dataclass(frozen=True)
class _Average:
    """A window as (log width, center, log shape), and the ceiling (lag, duration) that it used."""

    window: Floats
    strength: float
    ceiling: Floats


def of_grid(best: Floats, average: _Average, noise: Floats) -> Estimate:
    """Give the published estimate the errors of the average, and its distance from that."""
    parts = [0.9 * _curve_errors(average, noise), 0.85 * (best - average.window)[:2]]
    return Estimate(best, np.linalg.norm(parts, axis=0))


def of_curves(best: Floats, average: _Average, noise: Floats) -> Estimate:
    """Combine the best window on the grid with the average of those near it."""
    window = average.window + _BEST_SHARE * (best - average.window)
    window[0] -= _JOIN_WIDENING * min(2 * np.sqrt(average.strength), 1)
    return Estimate(window, _curve_errors(average, noise))


def of_responses(
    channel: Floats, recording: Recording, grid: Grid, curves: Estimate, noise: Floats
) -> Estimate:
    """Move from the curves' window towards the likeliest one, as far as that explains the data."""
    from xtimescale.tci.fit.efficient.likelihood import likeliest

    traces = channel[recording.sequences].astype(np.float64)
    traces[..., recording.excluded] = np.nan
    found = likeliest(traces, recording.time, recording.pieces, curves.window, grid)
    if found is None:
        return curves
    weight = _WEIGHT - _WEIGHT_LOST * found.unexplained
    window = found.window + np.array([_NARROWING * found.unexplained, 0, 0])
    # The curves can be far off, as under a strong onset response, where the likelihood is not.
    reach = (0.25 + 2 * found.unexplained) * np.array([1, np.exp(window[0]) / 2, np.inf])
    window += (1 - weight) * np.clip(curves.window - window, -reach, reach)
    parts = [
        weight * found.errors + (1 - weight) * noise,
        # A true window need not be a Gamma density.
        _units(window) * [0.03, 0.012],
        _units(window) * [0.22, 0.11] * found.unexplained,
        # Detail within a piece, and at its joins, matters to windows that are not much longer.
        np.array([0.11 / np.exp(window[0]), 0.01]) * recording.pieces.length,
    ]
    return Estimate(window, np.linalg.norm(parts, axis=0), weight)


def _curve_errors(average: _Average, noise: Floats) -> Floats:
    """Add to the curves' noise what the prediction gets wrong: more where joins evoke more."""
    misfit = np.array([[0.105, 0.031], [0.33, 0.1]]) * _units(average.window)
    parts = [1.2 * noise, misfit[0], misfit[1] * np.sqrt(average.strength)]
    errors: Floats = np.linalg.norm(parts, axis=0)
    return errors


def _units(window: Floats) -> Floats:
    """Return what the errors of the log width and of the center are in proportion to."""
    return np.array([1, np.exp(window[0])])


def pooled_ceiling(ceiling: Floats, model: Model) -> Floats:
    """Smooth a ceiling (lag, duration) into a constant and a rhythm at the rate of the segments.

    Lags that are a whole segment apart hold the same samples, so the true ceiling repeats.
    """
    pooled = np.full(ceiling.shape, np.nan)
    for out, values, duration in zip(pooled.T, ceiling.T, model.durations, strict=True):
        known = ~np.isnan(values)
        if not known.any():
            continue
        out[known] = values[known].mean()
        if 2 / model.lags.rate < duration <= known.sum() / model.lags.rate:
            phase = 2 * np.pi * model.lags.values[known] / duration
            rhythm = np.column_stack([np.cos(phase), np.sin(phase)])
            out[known] += _RHYTHM * rhythm @ np.linalg.lstsq(rhythm, (values - out)[known])[0]
    return pooled


def average_window(
    model: Model, curve: Floats, ceiling: Floats, n_segments: Floats, best_width: float
) -> _Average:
    """Average the windows near the best one, for curves (lag, duration)."""
    pooled, grid = pooled_ceiling(ceiling, model), model.grid
    zero = np.zeros_like(curve)
    loss = Loss.of(curve, pooled, zero, n_segments, min_ceiling=0.0, bias_correction=False)
    assert loss is not None, "A usable ceiling has a positive mean."
    log_widths = np.log(grid.widths)
    near = np.flatnonzero(np.abs(log_widths - np.log(best_width)) <= np.log(_NEAR))
    near = near[:: 1 + len(near) // 24]
    rows = np.arange(np.prod(grid.shape[1:])).reshape(grid.shape[1:])[:, near]
    curves = np.nan_to_num(curve)[np.newaxis]
    losses = np.empty((len(grid.delays), rows.size))
    for bank in banks_of(model):
        losses[bank.delay_index] = sum(
            sums_over_bank(bank, terms, power, np.float32, rows.ravel())
            for power, terms in ((1, loss.linear(curves)[0]), (2, loss.quadratic()))
        )
    total = float(loss.constant(curves)[0])
    losses = np.maximum(losses + total, 1e-6 * total + 1e-300).reshape(-1, *rows.shape)

    n_lags = loss.weight.any(axis=1).sum()
    n_values = _VALUES_PER_SEGMENT * n_lags / max(model.lags.rate * min(model.durations), 1)
    weights = np.exp((1 - losses / losses.min()) * n_values / 2)
    weights /= weights.sum()
    by_shape_and_width = weights.sum(axis=(0, 3))
    medians = np.outer(
        [earliest_center(1, s) for s in grid.window_shapes], np.exp(log_widths[near])
    )
    window = [
        by_shape_and_width.sum(axis=0) @ log_widths[near],
        weights.sum(axis=(1, 2, 3)) @ grid.delays + (by_shape_and_width * medians).sum(),
        by_shape_and_width.sum(axis=1) @ np.log(grid.window_shapes),
    ]
    strength = float(weights.sum(axis=(0, 1, 2)) @ grid.boundary_strengths)
    return _Average(np.array(window), strength, pooled)


def predicted_fraction(model: Model, window: Floats, strength: float) -> Floats:
    """Predict (lag, duration) for a window given as (log width, center, log shape)."""
    # Each new shape costs a table, and a rounded one gives all but the same prediction.
    width, shape = float(np.exp(window[0])), float(np.exp(np.round(window[2] * 16) / 16))
    return model.fraction(window[1] - earliest_center(width, shape), shape, width, strength)


def curve_errors(model: Model, curve: Floats, n_segments: Floats, average: _Average) -> Floats:
    """Return the standard errors of the log width and the center that the curves' noise causes.

    The residuals are slid along the lags, all durations together, which keeps their correlations.
    At each shift, one linearised refit says how far such noise would move the window.
    """
    known = np.isfinite(curve + average.ceiling) & (average.ceiling >= 0)
    root = np.sqrt(np.where(known, n_segments, 0))
    scale, window = root * np.nan_to_num(average.ceiling), average.window
    fitted = predicted_fraction(model, window, average.strength)
    steps = np.array([0.02, 0.02 * np.exp(window[0])])
    slopes = np.array(
        [
            scale * (predicted_fraction(model, window + change, average.strength) - fitted) / step
            for step, change in zip(steps, np.eye(2, 3) * steps[:, np.newaxis], strict=True)
        ]
    )
    influence = np.linalg.pinv(slopes.reshape(2, -1).T).reshape(slopes.shape)
    residual = root * np.nan_to_num(curve) - scale * fitted
    spectra = np.fft.rfft(influence, axis=1).conj() * np.fft.rfft(residual, axis=0)
    moved = np.fft.irfft(spectra.sum(axis=2), len(curve), axis=1)
    errors: Floats = np.sqrt((moved**2).sum(axis=1) / known.any(axis=1).sum())
    return errors
