"""The marginal likelihood of a response that is a window's sum of unknown drives.

    response = gain * bend(window * drive, as the sequence played it) + noise

Every sequence plays the same pieces of sound, so one drive serves all. It is integrated out, with
the bend linearised about its posterior mean. The posterior's precision is a Gram matrix that
treats gaps and the bend's slope as constant over a window. Means are solved exactly, with that
matrix as the preconditioner, so only the log-determinant is approximate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, irfft, rfft, rfftfreq
from scipy.linalg import solveh_banded

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.execution import lapack
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.measurement import Measurement
from xtimescale.tci import calibration
from xtimescale.tci.fit.efficient.likelihood_kernel import add_gram, sum_by_distance
from xtimescale.tci.fit.efficient.noise import Noise
from xtimescale.tci.fit.efficient.pieces import SAMPLES_PER_PIECE, Pieces
from xtimescale.tci.fit.windows import fade_transfer, form_transfers

# The parameters, in order: log width, center, log shape, and the window's shares of a boxcar and of
# a heavier tail; the log weights of the drive's prior; the slope and curvature of the log gain over
# log duration; and the artanh of the bend.
WINDOW, PRIOR, GAINS, BEND = slice(0, 5), slice(5, 7), slice(7, 9), 9
# Up to this condition number the matrix is kept in float32, as the responses are.
_SINGLE = 1e4
# The step of the window's finite differences.
_STEP = 1e-5


@dataclass(frozen=True)
class Evaluation:
    """The slope and curvature of the log-likelihood, and the fit that goes with them.

    `unseen` (sequence, frequency) is the power that the drive's uncertainty adds to a residual.
    `leverage` (2, sample) is the information that each whitened `residual` has on the width and on
    the center.
    `shift_score` and `shift_information` (sequence,) are the slope and curvature by the shifts.
    """

    score: Floats
    information: Floats
    fitted: Floats
    unseen: Floats
    transfer: Array
    leverage: Floats
    residual: Floats
    shift_score: Floats
    shift_information: Floats


class AdditiveModel:
    """One channel's response (sequence, time), whose reliable part has an SD of about 1.

    `shifts` (sequence,) are the seconds by which each sequence's response comes late.
    """

    def __init__(
        self,
        pieces: Pieces,
        response: Floats,
        noise: Noise,
        rate: float,
        measurement: Measurement | None = None,
    ) -> None:
        self._pieces, self._response, self._noise = pieces, response, noise
        self._drive, self._n = _Drive(pieces), pieces.n_samples
        self._mean = np.zeros(self._drive.size)
        self.shifts: Floats = np.zeros(len(response))
        self._hz = hz = rfftfreq(self._n, 1 / pieces.rate)
        self._omega = 2j * np.pi * hz
        # A piece is a box with faded ends, and resampling has averaged over two more boxes.
        self._blur = np.sinc(hz * pieces.length) * np.exp(-self._omega * pieces.length / 2)
        self._blur *= fade_transfer(hz, pieces.crossfade * calibration.CHOSEN.fade)
        self._blur *= SAMPLES_PER_PIECE * np.sinc(hz / pieces.rate) * np.sinc(hz / rate)
        if not pieces.exact:
            self._blur *= np.sinc(hz * pieces.length)
        if measurement is not None:
            self._blur *= measurement.transfer(hz)
        octaves = np.log2(pieces.periods)
        place = (octaves - octaves.mean()) / max(np.ptp(octaves) / 2, 1)
        self._trends = np.array([place, place**2 - np.mean(place**2)])

    def transfers(self, window: Floats) -> list[Array]:
        """Return the spectrum of the response to a piece, then that after each parameter's step."""

        def forms(log_width: float, log_shape: float) -> Array:
            bare = form_transfers(self._hz, math.exp(log_width), window[1], math.exp(log_shape))
            blurred: Array = bare * self._blur
            return blurred

        own, shares = forms(window[0], window[2]), np.array([1 - window[3:].sum(), *window[3:]])
        exact = shares @ own
        return [
            exact,
            shares @ forms(window[0] + _STEP, window[2]),
            exact * np.exp(-self._omega * _STEP),
            shares @ forms(window[0], window[2] + _STEP),
            *(exact + _STEP * (own[1:] - own[0])),
        ]

    def evaluate(self, parameters: Floats) -> Evaluation | None:
        """Update the posterior, and return the likelihood's derivatives. None if it has none."""
        noise, drive, played = self._noise, self._drive, self._pieces.played
        drive.weights = np.exp(parameters[PRIOR])
        gain = np.exp(parameters[GAINS] @ self._trends)[:, np.newaxis].astype(np.float32)
        bend, window = float(np.tanh(parameters[BEND])), parameters[WINDOW]
        exact, *moved = self.transfers(window)
        changes = ((np.array(moved) - exact) / _STEP).astype("c8")[:, np.newaxis]
        late = np.exp(-np.outer(self.shifts, self._omega)).astype("c8") if self.shifts.any() else 1
        self._transfer, shifted = exact.astype("c8") * late, changes * late

        before = irfft(self._transfer * drive.spectra(self._mean), self._n)
        size = np.sqrt(before**2 + 1)
        self._slope = gain * (1 + bend * before / size)
        heard, more = (self._heard(exact, 1 + b * before / size) for b in (bend, bend + 1e-2))
        passed = np.abs(rfft(noise.taps, self._n) * gain) ** 2
        overlap = self._by_distance(passed * np.abs(exact) ** 2)
        reach = np.flatnonzero((np.abs(overlap) >= 1e-3 * overlap[:, :1]).any(axis=0))[-1] + 2
        overlap = np.ascontiguousarray(overlap[:, :reach])
        # The prior bounds the least eigenvalue, and a row's sum bounds the greatest.
        condition = (
            2 * np.abs(overlap).sum() * heard.max() ** 2 + 4 * drive.weights[1]
        ) / drive.weights[0]
        # This is the posterior's precision, until it is inverted in place.
        self._posterior = drive.precision(np.float32 if condition < _SINGLE else np.float64)
        add_gram(played, heard, overlap, self._posterior)
        if not lapack.cholesky(self._posterior):
            return None
        lapack.cholesky_invert(self._posterior)

        bent = gain * (before + bend * size)
        self._improve_mean(noise.whiten(self._response - bent))
        spectra = drive.spectra(self._mean)
        after = irfft(self._transfer * spectra, self._n)
        fitted = bent + self._slope * (after - before)
        residual = noise.whiten(self._response - fitted)

        # How each parameter moves the fit, at fixed drives; and how it pulls on the drives.
        moves = np.zeros((len(parameters), *fitted.shape), np.float32)
        pulls = np.zeros((len(parameters), drive.size))
        returned = rfft(self._slope * noise.transposed(residual))
        trends = self._trends[..., np.newaxis].astype(np.float32)
        moves[WINDOW] = self._slope * irfft(shifted * spectra, self._n)
        moves[GAINS], moves[BEND] = trends * fitted, gain * np.sqrt(after**2 + 1) * (1 - bend**2)
        moves = noise.whiten(moves)
        pulls[WINDOW] = drive.gather(shifted.conj() * returned)
        pulls[PRIOR] = -drive.penalties(self._mean)
        pulls[GAINS] = drive.gather(self._transfer.conj() * returned * trends)
        information, leverage = self._information(moves, pulls)

        sums, bent_sums = (
            sum_by_distance(played, weights, self._posterior, overlap.shape[1])
            * np.where(np.arange(overlap.shape[1]), 2, 1)
            for weights in (heard, more)
        )
        shifts = self._by_distance(2 * passed * (changes * exact.conj()).real)[..., :reach]
        score = moves.reshape(len(moves), -1).astype(np.float64) @ residual.ravel()
        score[WINDOW] -= (shifts * sums).sum(axis=(1, 2)) / 2
        score[GAINS] -= self._trends @ (overlap * sums).sum(axis=1)
        score[BEND] -= (overlap * (bent_sums - sums)).sum() / 1e-2 * (1 - bend**2) / 2
        score[PRIOR] = drive.score(self._mean, self._posterior)

        spread = np.zeros(fitted.shape)
        spread[:, : SAMPLES_PER_PIECE * sums.shape[1] : SAMPLES_PER_PIECE] = sums
        unseen = np.abs(gain * exact) ** 2 * rfft(spread).real
        # Moving the center moves each sequence as its own shift would.
        by_shift = (
            np.einsum("st,st->s", moves[1], other, dtype=float) for other in (residual, moves[1])
        )
        return Evaluation(
            score, information, fitted, unseen, exact, leverage, residual.ravel(), *by_shift
        )

    def _by_distance(self, power: Floats) -> Floats:
        return _at_slots(power)[..., : -(-self._n // 4)]

    def _heard(self, transfer: Array, slope: Floats) -> Floats:
        """Return the root of the weight (sequence, slot) with which each slot reaches the data."""
        energy = irfft(transfer.astype("c8"), self._n) ** 2
        spectrum = rfft(self._noise.usable * slope**2) * rfft(energy / energy.sum()).conj()
        weight = _at_slots(spectrum) * self._noise.kept[:, np.newaxis]
        heard: Floats = np.sqrt(np.maximum(weight, 0), dtype=np.float64)
        return heard

    def _forward(self, drives: Floats) -> Floats:
        summed = irfft(self._transfer * self._drive.spectra(drives), self._n)
        return self._noise.whiten(self._slope * summed)

    def _backward(self, whitened: Floats) -> Floats:
        spectra = rfft(self._slope * self._noise.transposed(whitened))
        return self._drive.gather(self._transfer.conj() * spectra)

    def _solve(self, rows: Floats) -> Floats:
        given = np.array(rows, self._posterior.dtype, order="C", ndmin=2)
        return (
            lapack.symmetric_products(self._posterior, given).reshape(rows.shape).astype(np.float64)
        )

    def _improve_mean(self, residual: Floats) -> None:
        """Take conjugate gradient steps until the likelihood would gain next to nothing."""
        pull = self._backward(residual) - self._drive.penalties(self._mean).sum(axis=0)
        direction = self._solve(pull)
        gain = pull @ direction
        for _ in range(20):
            stop_if_cancelled()
            if gain < 0.03:
                return
            change = self._backward(self._forward(direction))
            change += self._drive.penalties(direction).sum(axis=0)
            step = gain / (direction @ change)
            self._mean, pull = self._mean + step * direction, pull - step * change
            solved = self._solve(pull)
            gain, previous = pull @ solved, gain
            direction = solved + gain / previous * direction

    def _information(self, moves: Floats, pulls: Floats) -> tuple[Floats, Floats]:
        """Return the average of the observed and the expected information, and the leverage.

        It is written as a sum of squares at a minimum, so an error in the Gram matrix enters at
        second order, and cannot make it indefinite.
        """
        absorbed = self._solve(self._backward(moves) - pulls)
        left = (moves - self._forward(absorbed)).reshape(len(moves), -1).astype(np.float64)
        drives = absorbed + self._drive.times_covariance(pulls)
        information: Floats = (left @ left.T + drives @ self._drive.penalties(drives).sum(0).T) / 2
        # The bend's pull is left out, and carries as much information as its move.
        information[BEND] *= np.sqrt(2)
        information[:, BEND] *= np.sqrt(2)
        return information, left[:2] ** 2


def _at_slots(spectra: Array) -> Floats:
    """Return the inverse transform at the start of each slot, which is every other sample."""
    n_slots = spectra.shape[-1] - 1
    half = n_slots // 2 + 1
    folded = spectra[..., :half] + spectra[..., ::-1][..., :half].conj()
    slots: Floats = irfft(folded, n_slots)
    slots /= SAMPLES_PER_PIECE
    return slots


class _Drive:
    """Operations on drives (..., piece).

    The prior is Gaussian, and penalises the squares of the drives by `weights[0]` and the squares
    of their changes within a source by `weights[1]`.
    """

    def __init__(self, pieces: Pieces) -> None:
        self._played = pieces.played
        self.size = pieces.follows.size
        self._links = pieces.follows[1:].astype(np.float64)
        self._degree = np.pad(self._links, (0, 1)) + np.pad(self._links, (1, 0))
        runs = np.diff(np.flatnonzero(pieces.follows == 0), append=self.size)
        self._roughness = np.concatenate([2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in runs])
        self.weights = np.ones(2)

    def spectra(self, drive: Floats) -> Array:
        """Return the spectra (..., sequence, frequency) of an impulse at the start of each slot."""
        once = fft(drive.astype(np.float32).take(self._played, axis=-1))
        spectra: Array = np.concatenate([once, once[..., :1]], axis=-1)
        return spectra

    def gather(self, spectra: Array) -> Floats:
        """Apply the transpose of `spectra`: sum each piece's values over the sequences."""
        slots, played = _at_slots(spectra), self._played.ravel()
        sums = [np.bincount(played, row, self.size) for row in slots.reshape(-1, played.size)]
        return np.reshape(sums, (*spectra.shape[:-2], self.size))

    def penalties(self, drive: Floats) -> Floats:
        """Multiply by each of the two parts of the prior's precision, as (2, ..., piece)."""
        changes = (drive[..., 1:] - drive[..., :-1]) * (self.weights[1] * self._links)
        parts = np.zeros((2, *drive.shape))
        parts[0] = self.weights[0] * drive
        parts[1, ..., 1:] = changes
        parts[1, ..., :-1] -= changes
        return parts

    def times_covariance(self, drives: Floats) -> Floats:
        """Multiply `drives` (n, piece) by the prior's covariance."""
        diagonal, beside = self._bands()
        product: Floats = solveh_banded(np.array([np.pad(beside, (1, 0)), diagonal]), drives.T).T
        return product

    def precision(self, dtype: type[np.floating]) -> Floats:
        """Return the upper triangle of the prior's precision."""
        matrix, at = np.zeros((self.size, self.size), dtype), np.arange(self.size)
        matrix[at, at], matrix[at[:-1], at[1:]] = self._bands()
        return matrix

    def score(self, mean: Floats, covariance: Floats) -> Floats:
        """Return the slope of the log-likelihood by the log weights, given the posterior."""
        parts = self.weights[:, np.newaxis] * [np.ones(self.size), self._roughness]
        variance, beside = (covariance.diagonal(k).astype(np.float64) for k in (0, 1))
        spread = self.weights * [variance.sum(), variance @ self._degree - 2 * beside @ self._links]
        expected = (parts / parts.sum(axis=0)).sum(axis=1)
        score: Floats = (expected - self.penalties(mean) @ mean - spread) / 2
        return score

    def _bands(self) -> tuple[Floats, Floats]:
        return self.weights[0] + self.weights[1] * self._degree, -self.weights[1] * self._links
