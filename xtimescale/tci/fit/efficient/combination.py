"""One estimate and its standard errors, from the correlations' window and the likeliest one.

Each of the two has noise, which is measured in the channel, and errors of its model, whose size
`calibration` gives. They are weighted by the inverse of these. Every function takes one channel, or
many along a first axis, so that the calibration runs this very code.
"""

from typing import NamedTuple

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale.tci.calibration import RELEASED, Fitted, Joint

# One of the two that is further from the other than this many standard errors has gone astray.
_FURTHEST = 2.0


class Parts(NamedTuple):
    """What was measured. Windows are (log width, center, log shape); noise is of the first two.

    Attributes
    ----------
    best, average, strength, noise
        The best window on the grid, the average of those near it, and the boundary strength and
        the noise of that average.
    shortest, cancelled
        The shortest segments in seconds, and the share of a constant that the measurement cancels.
    covariance
        Of that noise in all three, given what the grid holds fixed.
    likeliest, likeliest_covariance, likeliest_noise, unexplained, jitter, piece
        The likeliest window, its noise in the same two forms, the share of the reliable variance
        that it misses, the SD of the shifts between sequences, and the length of its pieces of
        sound. NaN if the likelihood was not used.
    """

    best: Floats
    average: Floats
    strength: Floats
    noise: Floats
    shortest: Floats
    cancelled: Floats
    covariance: Floats
    likeliest: Floats = np.full(3, np.nan)
    likeliest_covariance: Floats = np.full((3, 3), np.nan)
    likeliest_noise: Floats = np.full(2, np.nan)
    unexplained: Floats = np.full(1, np.nan)
    jitter: Floats = np.full(1, np.nan)
    piece: Floats = np.full(1, np.nan)


class Estimate(NamedTuple):
    """A window, the standard errors of its log width and center, and the likelihood's weight.

    `noise` is the part of the errors that another recording would not share.
    """

    window: Floats
    errors: Floats
    noise: Floats
    response_weight: Floats = np.zeros(1)


def of_curves(parts: Parts, fitted: Fitted) -> Estimate:
    """Mix the best window with the average, which errs the other way.

    Both are too wide where the joins between segments evoke a response.
    """
    window = parts.average + fitted.best_share * (parts.best - parts.average)
    joins = np.minimum(2 * np.sqrt(parts.strength), 1)
    window = window - fitted.join_widening * joins * [1, 0, 0]
    modelled = _together(
        fitted.curve_error,
        joins * fitted.join_error,
        parts.shortest / np.exp(window[..., :1]) * fitted.segment_error,
        parts.cancelled**2 * fitted.lobe_error,
    )
    noise = fitted.curve_noise * parts.noise
    return Estimate(window, _together(noise, modelled * _units(window)), noise)


def published(parts: Parts, fitted: Fitted) -> Estimate:
    """Give the best window on the grid the errors of the average, and its distance from that."""
    modelled = _together(
        RELEASED.curve_error,
        np.sqrt(parts.strength) * RELEASED.join_error,
        parts.cancelled**2 * fitted.lobe_error,
    )
    errors = _together(RELEASED.curve_noise * parts.noise, modelled * _units(parts.average))
    apart = RELEASED.distance_share * (parts.best - parts.average)[..., :2]
    noise = _together(RELEASED.error_share * RELEASED.curve_noise * parts.noise, apart)
    return Estimate(parts.best, _together(RELEASED.error_share * errors, apart), noise)


def of_responses(parts: Parts, fitted: Fitted) -> Estimate:
    """Widen the likeliest window by what it misses.

    The likelihood sees only the additive part of a response, which is narrower than its window: for
    a square, it is the squared window.
    """
    missed = parts.unexplained**2 / (parts.unexplained**2 + fitted.half_narrowing**2)
    window = parts.likeliest + fitted.narrowing * missed * [1, 0, 0]
    # Detail within a piece, and at its joins, matters to windows that are not much longer.
    coarse = (parts.piece / np.exp(window[..., :1])) ** 2 * fitted.piece_error
    modelled = _together(
        np.sqrt(parts.unexplained) * fitted.nonlinear_error,
        coarse,
        parts.cancelled**2 * fitted.filter_error,
    )
    noise = _together(
        parts.likeliest_noise * fitted.response_noise, parts.noise * [fitted.faint_noise, 0]
    )
    return Estimate(window, _together(noise, modelled * _units(window)), noise)


def combined(parts: Parts, fitted: Fitted) -> Estimate:
    """Weigh the two estimates by their errors, or take the first where there is no second."""
    curves, responses = of_curves(parts, fitted), of_responses(parts, fitted)
    # The correlations take shifts for integration. A Gaussian's width is 2.3 times its SD.
    blurred = (2.3 * parts.jitter / np.exp(responses.window[..., :1])) ** 2
    one, other = responses.errors**2, curves.errors**2 + (blurred * _units(curves.window)) ** 2
    weight = other / (fitted.curve_weight * one + other)
    reach = _FURTHEST * np.sqrt(one + other)
    apart = np.clip((curves.window - responses.window)[..., :2], -reach, reach)
    window = responses.window.copy()
    window[..., :2] += (1 - weight) * apart
    # The two share their data, so the pair is taken to be no surer than the better of them.
    errors = np.sqrt(np.minimum(one, other))
    noise = np.where(one < other, responses.noise, curves.noise)
    return Estimate(
        *(
            np.where(np.isnan(parts.piece), alone, both)
            for alone, both in zip(curves, (window, errors, noise, weight[..., :1]), strict=True)
        )
    )


def own_covariance(parts: Parts, found: Estimate, joint: Joint) -> Floats:
    """Return the covariance (3, 3) of those errors of one window that another condition lacks.

    These are its noise, and a share of what the model gets wrong in this channel.
    """
    measured = (
        parts.likeliest_covariance if found.response_weight.item() > 0.5 else parts.covariance
    )
    spreads = np.sqrt(measured.diagonal())
    scale = np.append(found.noise, spreads[2]) / np.where(spreads > 0, spreads, np.inf)
    modelled = np.append(found.errors**2 - found.noise**2, joint.shape_error**2) * (spreads > 0)
    covariance: Floats = measured * np.outer(scale, scale) + np.diag(joint.own_share * modelled)
    return covariance


def _together(*errors: Floats | tuple[float, float]) -> Floats:
    total: Floats = np.sqrt(sum(np.square(error) for error in errors))
    return total


def _units(window: Floats) -> Floats:
    """Return what the errors of the log width and of the center are in proportion to."""
    units: Floats = np.exp(window[..., :1] * [0, 1])
    return units
