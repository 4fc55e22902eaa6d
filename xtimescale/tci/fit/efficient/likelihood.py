"""The window under which a channel's responses are most likely."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.status import varies
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci import calibration
from xtimescale.tci.fit.bank import Model
from xtimescale.tci.fit.efficient.additive import BEND, AdditiveModel, Evaluation
from xtimescale.tci.fit.efficient.noise import Noise
from xtimescale.tci.fit.efficient.pieces import Pieces

# In the order of the model's parameters, after the width and the center, which have no prior.
_LONGEST_STEP = np.array([0.5, 0.4, 0.4, 1, 1, 0.4, 0.4, 0.4])
_FORM, _MOST_STEPS = slice(3, 5), 12
# From this unexplained share on, a response counts as not additive.
_NOT_ADDITIVE = 0.3
# How often sequences that are not shifted against one another are taken to be.
_CHANCE = 0.005
# A range of shapes that reaches 5, as the default does, is taken to allow bells up to this shape,
# and windows that are no Gamma density.
_BELL = 30.0
# In widths: how far from a window's center the response to a join is sought.
_JOIN_REACH = 2.0


@dataclass(frozen=True)
class Likeliest:
    """A window as (log width, center, log shape), and the standard errors of the first two.

    `covariance` is that of all three, from the likelihood's curvature alone.
    `unexplained` is the share of the reliable variance that the model misses, in the sequences
    whose segments are shorter than about two windows. `jitter` is the SD in seconds of the shifts
    between the sequences. `unevenness` is the SD of the noise where the two are measured, over its
    usual one.
    """

    window: Floats
    errors: Floats
    covariance: Floats
    unexplained: float
    jitter: float
    unevenness: Floats


def likeliest(
    channel: Floats, time: TimeAxis, pieces: Pieces, start: Floats, searched: Model
) -> Likeliest | None:
    """Climb from the window `start`, for `channel` (sequence, repetition, time).

    Returns None if the response does not suit the model.
    """
    if (data := _prepare(channel, time, pieces, start)) is None:
        return None
    mean, noise = data.mean, data.noise
    # Until there is a fit, a sequence that was heard once counts as all noise.
    noise.learn(np.where(data.twice.recorded, (data.first - data.second) / 2, mean), 0.0, 0.1)
    model = AdditiveModel(pieces, mean, noise, time.rate, searched.measurement)
    grid, chosen = searched.grid, calibration.CHOSEN

    smooth = max(1.0, np.exp(start[0]) / (1.6 * pieces.length))
    parameters = np.concatenate([start, np.zeros(2), np.log([0.2, 0.5 * smooth]), np.zeros(3)])
    expected = np.concatenate([start[:2], [np.log(3)], parameters[3:]])
    least, greatest = grid.window_shapes[0], grid.window_shapes[-1]
    free = least < 5 <= greatest
    shapes = np.log([least, max(greatest, _BELL) if free else greatest])
    spreads = np.concatenate([[np.inf, np.inf], chosen.prior_spreads])
    damping, stiffness, last = 1.0, 1.0, np.zeros(len(parameters))
    for count in range(_MOST_STEPS):
        stop_if_cancelled()
        if (found := model.evaluate(parameters)) is None:
            return None
        unexplained = _unexplained(data, pieces, found, start[0])
        # A free form would be spent on mimicking a response that is not additive.
        freedom = max(1 - unexplained / _NOT_ADDITIVE, 0.02) if free else 1e-3
        precision = spreads**-2.0
        precision[_FORM] /= freedom**2
        score = found.score - precision * (parameters - expected)
        information = found.information + np.diag(precision + 1e-6)
        covariance = np.linalg.inv(information)
        step, errors = covariance @ score, np.sqrt(covariance.diagonal()[:2])
        # The bend's curvature is only rough. Where it swings, it would hold all the others back.
        stiffness *= 4 if step[BEND] * last[BEND] < 0 and abs(step[BEND]) > _LONGEST_STEP[-1] else 1
        added = (stiffness - 1) / covariance[BEND, BEND]
        step -= step[BEND] * added / stiffness * covariance[BEND]
        # A shape beyond the grid's is held at its edge, and the others make up for it.
        beyond = parameters[2] + step[2] - np.clip(parameters[2] + step[2], *shapes)
        step -= beyond * covariance[2] / covariance[2, 2]
        damping *= 0.7 if step @ information @ last < 0 else 1
        limits = np.concatenate([[0.3, 0.3 * np.exp(parameters[0])], _LONGEST_STEP])
        last = step * damping / max(1, np.abs(step / limits).max())
        parameters = parameters + last
        strayed = abs(parameters[0] - start[0])
        if not strayed < 3 or (strayed > 1 and unexplained > _NOT_ADDITIVE):
            return None
        before = model.shifts
        model.shifts, jitter = _shifts(before, found)
        moved = (model.shifts - before) ** 2 @ found.shift_information
        if (
            count >= 2
            and step @ information @ step + moved < 2
            and (np.abs(step[:2]) < errors / 5).all()
        ):
            break
        noise.learn(noise.centred(mean - found.fitted), found.unseen, chosen.noise_floor)
    else:
        errors = np.hypot(errors, step[:2])
    # The sequences' mean shift cannot be told from the window's center.
    errors[1] = np.hypot(errors[1], jitter / np.sqrt(len(mean)))
    assert found is not None, "The loop has run."
    power = found.residual.astype(np.float64) ** 2
    unevenness = np.sqrt(
        found.leverage @ power / found.leverage.sum(axis=1) / power[power > 0].mean()
    )
    return Likeliest(parameters[:3], errors, covariance[:3, :3], unexplained, jitter, unevenness)


def _shifts(current: Floats, found: Evaluation) -> tuple[Floats, float]:
    """Update the sequences' shifts as random effects, and return them with their SD.

    Repetitions can be aligned with one another, but that leaves each sequence its mean jitter. The
    SD is that of DerSimonian and Laird (1986), and is 0 unless the shifts differ beyond chance.
    """
    from scipy.special import chdtri

    weights = found.shift_information
    if (count := np.count_nonzero(weights > 1e-6 * weights.max())) < 3:
        return np.zeros_like(current), 0.0
    own = current + found.shift_score / np.maximum(weights, 1e-6 * weights.max())
    own -= weights @ own / weights.sum()
    if (spread := weights @ own**2) < chdtri(count - 1, _CHANCE):
        return np.zeros_like(current), 0.0
    variance = (spread - count + 1) / (weights.sum() - weights @ weights / weights.sum())
    kept = weights * variance / (1 + weights * variance)
    return kept * (own - kept @ own / kept.sum()), float(np.sqrt(variance))


@dataclass(frozen=True)
class _Prepared:
    """Means (sequence, time) over all repetitions and over two halves, centred and scaled.

    `halves` are the spectra of the two. `noise` has the samples of the mean, and `twice` those
    that both halves have.
    """

    mean: Floats
    first: Floats
    second: Floats
    halves: Array
    noise: Noise
    twice: Noise


def _unexplained(data: _Prepared, pieces: Pieces, found: Evaluation, log_width: float) -> float:
    """Compare what repeats in the residuals with what repeats at all, in the window's band."""
    longest = 2 * max(np.exp(log_width) * pieces.rate, pieces.periods.min())
    used = (pieces.periods <= longest) & data.twice.recorded.any(axis=1)

    weights, fitted = np.abs(found.transfer) ** 2, rfft(data.twice.centred(found.fitted))[used]
    one, other = data.halves[:, used]
    total = float(((one * other.conj()).real @ weights).sum())
    left = ((one - fitted) * (other - fitted).conj()).real + found.unseen[used]
    return float(np.clip((left @ weights).sum() / total, 0, 1)) if total > 0 else 1.0


def _prepare(channel: Floats, time: TimeAxis, pieces: Pieces, start: Floats) -> _Prepared | None:
    """Prepare `channel` (sequence, repetition, time). None if it does not suit the likelihood."""
    means = np.array([pieces.resample(part, time) for part in _means(channel)])
    means = _without_joins(means, pieces, start)
    noise, twice = Noise(pieces, ~np.isnan(means[0])), Noise(pieces, ~np.isnan(means.sum(axis=0)))
    mean, (first, second) = noise.centred(means[0]), twice.centred(means[1:])
    signal = np.vdot(first, second) / max(twice.recorded.sum(), 1)
    if not signal > 0 or not noise.kept.any():
        return None
    mean, first, second = (values / np.sqrt(signal) for values in (mean, first, second))
    return _Prepared(mean, first, second, rfft([first, second]), noise, twice)


def _without_joins(means: Floats, pieces: Pieces, window: Floats) -> Floats:
    """Regress the response that every join evokes out of `means` (3, sequence, time).

    This is for sequences whose joins come unevenly. In the others `Noise` removes that response.
    """
    if pieces.regular.all():
        return means
    reach = np.exp(window[0]) * _JOIN_REACH + pieces.crossfade
    lags = np.arange(*np.rint((window[1] + np.array([-reach, reach])) * pieces.rate), dtype=np.intp)
    used = ~np.isnan(means[0]) & ~pieces.regular[:, np.newaxis]
    sequences, samples = np.nonzero(used)
    if samples.size < 10 * lags.size:
        return means
    columns = pieces.joins[
        sequences[:, np.newaxis], (samples[:, np.newaxis] - lags) % used.shape[1]
    ]
    columns -= columns.mean(axis=0)
    evoked = np.linalg.lstsq(columns.T @ columns, means[0][used] @ columns, rcond=1e-8)[0]
    means = means.copy()
    means[:, used] -= columns @ evoked
    return means


def _means(channel: Floats) -> list[Floats]:
    """Average all the repetitions that each sample has, and the two alternate halves of them.

    Each repetition is centred first, or a gap in one would leave a step in the mean. A flat one is
    left out, or it would pass for a recording without noise.
    """
    recorded = ~np.isnan(channel) & varies(channel)[..., np.newaxis]
    values = np.where(recorded, channel, 0)
    values -= recorded * (values.sum(axis=2) / np.maximum(recorded.sum(axis=2), 1))[..., np.newaxis]
    values /= np.abs(values).max() or 1.0
    odd = np.cumsum(recorded, axis=1) % 2 == 1
    halves = [odd, ~odd] if channel.shape[1] > 1 else [odd, odd]
    counts = [(recorded & part).sum(axis=1) for part in (recorded, *halves)]
    return [
        (values * part).sum(axis=1) / np.where(count, count, np.nan)
        for part, count in zip((recorded, *halves), counts, strict=True)
    ]
