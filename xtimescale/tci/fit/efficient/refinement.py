"""From the best window on the grid to two continuous estimates, each with its noise."""

from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci import calibration
from xtimescale.tci.fit.bank import Model, banks_of
from xtimescale.tci.fit.constraints import within_grid
from xtimescale.tci.fit.curves import Curves
from xtimescale.tci.fit.efficient.combination import Parts, of_curves
from xtimescale.tci.fit.efficient.pieces import Pieces
from xtimescale.tci.fit.filtered_overlaps import cancelled
from xtimescale.tci.fit.loss import Loss, sums_over_bank
from xtimescale.tci.fit.windows import earliest_center

# Windows further from the best one than this factor in width have no weight to speak of.
_NEAR = 2.0
# A standard error of the log width at which a window is only a rough guess.
_ROUGH = 0.15


@dataclass(frozen=True)
class Recording:
    """How a response (sequence, repetition, time) lines up with the pieces of its design."""

    pieces: Pieces
    sequences: Integers
    time: TimeAxis


@dataclass(frozen=True)
class _Average:
    """A window as (log width, center, log shape), and the ceiling (lag, duration) that it used."""

    window: Floats
    strength: float
    ceiling: Floats


def measure(
    model: Model,
    curves: Curves,
    best: Floats,
    profile: Floats,
    response: Floats | None,
    recording: Recording | None,
    *,
    counted: bool,
) -> tuple[Parts, Floats]:
    """Measure all that an estimate is made from, and return it with the pooled ceiling.

    `best` is the window on the grid, and `profile` the one that fits the profile, or NaN.
    `counted` says that the response is made of spikes.
    """
    average = average_window(model, curves, best)
    noise, covariance = curve_noise(model, curves, average)
    lobes = cancelled(model.measurement)
    parts = Parts(
        best,
        average.window,
        np.array([average.strength]),
        noise,
        np.array([min(model.durations)]),
        np.array([lobes]),
        covariance,
    )
    if response is not None and recording is not None:
        from xtimescale.tci.fit.efficient.likelihood import likeliest

        pieces, start = recording.pieces, of_curves(parts, calibration.FITTED).window
        if (lobes > 0.5 or noise[0] > _ROUGH) and np.isfinite(profile).all():
            # Through such a filter or noise, the correlations can be too far off to climb from.
            start = profile
        found = likeliest(response[recording.sequences], recording.time, pieces, start, model)
        if found is not None:
            parts = parts._replace(
                likeliest=found.window,
                likeliest_covariance=found.covariance,
                # Counts vary most where the rate is high, which is where the window shows.
                likeliest_noise=found.errors * (found.unevenness.clip(1) if counted else 1),
                unexplained=np.array([found.unexplained]),
                jitter=np.array([found.jitter]),
                piece=np.array([pieces.length]),
            )
    return parts, average.ceiling


def level_ceiling(curves: Curves) -> Floats:
    """Replace a ceiling (lag, duration) by its mean, in which each segment counts alike."""
    known = ~np.isnan(curves.ceiling)
    weights = np.broadcast_to(curves.n_segments, known.shape)[known]
    return np.where(known, np.average(curves.ceiling[known], weights=weights), np.nan)


def pooled_ceiling(ceiling: Floats, model: Model, window: Floats) -> Floats:
    """Smooth a ceiling (lag, duration) into a constant and the course that the design gives it.

    With one duration a sequence, lags that are a whole segment apart hold the same samples, so the
    true ceiling repeats. Among other durations, it changes while the `window` is on the segment.
    """
    pooled = np.full(ceiling.shape, np.nan)
    shared = None if model.surroundings is None else predicted_fraction(model, window, 0.0)
    for index, duration in enumerate(model.durations):
        if not (known := ~np.isnan(ceiling[:, index])).any():
            continue
        values = ceiling[known, index]
        pooled[known, index] = values.mean()
        if shared is not None:
            course = shared[known, index, np.newaxis] - shared[known, index].mean()
        elif 2 / model.lags.rate < duration <= known.sum() / model.lags.rate:
            phase = 2 * np.pi * model.lags.values[known] / duration
            course = np.column_stack([np.cos(phase), np.sin(phase)])
        else:
            continue
        weights = np.linalg.lstsq(course, values - values.mean())[0]
        pooled[known, index] += calibration.CHOSEN.rhythm * course @ weights
    return pooled


def average_window(model: Model, measured: Curves, best: Floats) -> _Average:
    """Average the windows near the `best` one, each weighted by its likelihood."""
    curve, ceiling, _, n_segments = measured
    pooled, grid = pooled_ceiling(ceiling, model, best), model.grid
    zero = np.zeros_like(curve)
    loss = Loss.of(curve, pooled, zero, n_segments, min_ceiling=0.0, bias_correction=False)
    assert loss is not None, "A usable ceiling has a positive mean."
    log_widths = np.log(grid.widths)
    near = np.flatnonzero(np.abs(log_widths - best[0]) <= np.log(_NEAR))
    near = near[:: 1 + len(near) // 24]
    rows = np.arange(np.prod(grid.shape[1:])).reshape(grid.shape[1:])[:, near]
    curves = np.nan_to_num(curve)[np.newaxis]
    losses = np.empty((len(grid.delays), rows.size))
    for bank in banks_of(model):
        stop_if_cancelled()
        losses[bank.delay_index] = sum(
            sums_over_bank(bank, terms, power, np.float32, rows.ravel())
            for power, terms in ((1, loss.linear(curves)[0]), (2, loss.quadratic()))
        )
    total = float(loss.constant(curves)[0])
    losses = np.maximum(losses + total, 1e-6 * total + 1e-300).reshape(-1, *rows.shape)

    n_segments_of_lags = loss.weight.any(axis=1).sum() / max(
        model.lags.rate * min(model.durations), 1
    )
    n_values = calibration.CHOSEN.values_per_segment * n_segments_of_lags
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


def curve_noise(model: Model, measured: Curves, average: _Average) -> tuple[Floats, Floats]:
    """Return what the curves' noise does to a window: two standard errors, and a covariance.

    The errors are of the log width and the center, and the covariance has the log shape too. The
    residuals are slid along the lags, all durations together, which keeps their correlations. At
    each shift, one linearised refit says how far such noise would move the window.
    """
    curve, window, grid = measured.curve, average.window, model.grid
    known = np.isfinite(curve + average.ceiling) & (average.ceiling >= 0)
    root = np.sqrt(np.where(known, measured.n_segments, 0))
    scale = root * np.nan_to_num(average.ceiling)
    fitted = predicted_fraction(model, window, average.strength)
    steps = np.array([0.02, 0.02 * np.exp(window[0]), 0.25])
    slopes = np.array(
        [
            scale * (predicted_fraction(model, window + change, average.strength) - fitted) / step
            for step, change in zip(steps, np.diag(steps), strict=True)
        ]
    )
    residual = np.fft.rfft(root * np.nan_to_num(curve) - scale * fitted, axis=0)

    def refitted(free: Floats) -> Floats:
        influence = np.linalg.pinv(free.reshape(len(free), -1).T).reshape(free.shape)
        spectra = np.fft.rfft(influence, axis=1).conj() * residual
        moved = np.fft.irfft(spectra.sum(axis=2), len(curve), axis=1)
        covariance: Floats = moved @ moved.T / known.any(axis=1).sum()
        return covariance

    covariance = within_grid(refitted(slopes), window, grid, shape_prior=True)
    held = covariance if 1 in (len(grid.widths), len(grid.delays)) else refitted(slopes[:2])
    return np.sqrt(held.diagonal()[:2]), covariance
