"""The fast likelihood against dense matrices, and the pieces that it is built on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xtimescale as xt
from tests.tci.experiments import random_table
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.fit.efficient import pieces as pieces_module
from xtimescale.tci.fit.efficient.additive import AdditiveModel
from xtimescale.tci.fit.efficient.noise import Noise
from xtimescale.tci.fit.efficient.pieces import cut

DURATIONS = (0.03125, 0.125, 0.5)


def design_of(durations=DURATIONS, **options):
    table = random_table(np.random.default_rng(0), durations, **options)
    return xt.tci.Design.from_table(table, crossfade=0), table


def test_each_slot_names_the_sound_that_it_plays():
    design, table = design_of(start=0.3)
    pieces = cut(design, 0)
    assert (pieces.start, pieces.length) == (0.3, 0.03125)
    for label, played in zip(pieces.labels, pieces.played, strict=True):
        expected = np.full(played.size, 48)
        for row in table[table.sequence == label].itertuples():
            for k in range(round(row.segment_duration * 32)):
                number = 16 * int(row.source[1]) + round(row.source_onset * 32) + k
                expected[round((row.onset - 0.3) * 32) + k] = number
        assert_array_equal(played, expected)
    assert np.flatnonzero(pieces.follows == 0).tolist() == [0, 16, 32, 48]


def test_durations_that_do_not_divide_share_a_finer_grid(monkeypatch):
    design, _ = design_of((0.1, 0.25))
    assert cut(design, 0).length == pytest.approx(0.025)
    assert cut(design, 0).exact
    monkeypatch.setattr(pieces_module, "MAX_PIECES", 40)
    assert cut(design, 0).length == pytest.approx(0.05)


def test_off_any_grid_a_slot_names_the_sound_at_its_middle():
    design, table = design_of((0.1, 0.237))
    pieces = cut(design, 0)
    assert not pieces.exact
    heard = {}
    for label, played in zip(pieces.labels, pieces.played, strict=True):
        for row in table[table.sequence == label].itertuples():
            since = (np.arange(played.size) + 0.5) * pieces.length - row.onset
            for slot in np.flatnonzero((since > 1e-6) & (since < row.segment_duration - 1e-6)):
                sound = (row.source, (row.source_onset + since[slot]) // pieces.length)
                assert heard.setdefault(sound, played[slot]) == played[slot]
    assert [heard[sound] for sound in sorted(heard)] == list(range(pieces.follows.size - 1))


@pytest.mark.parametrize("rate", [50, 100, 333.3])
def test_resampling_keeps_the_time_origin_and_the_gaps(rate):
    pieces, time = cut(design_of()[0], 0), TimeAxis.spanning(-0.2, 1.2, rate)
    ramp = np.tile(time.values, (6, 1))
    ramp[0, (time.values > 0.5) & (time.values < 0.6)] = np.nan
    grid, found = np.arange(pieces.n_samples) / 64, pieces.resample(ramp, time)
    assert_allclose(found[1, grid < 1.18], grid[grid < 1.18], atol=0.15 / rate)
    assert np.isnan(found[1, grid > 1.21]).all()
    assert np.isnan(found[0, (grid > 0.51) & (grid < 0.59)]).all()
    assert not np.isnan(found[0, grid < 0.48]).any()


@pytest.mark.parametrize(
    ("shares", "density", "tolerance"),
    [
        ([0, 0], stats.gamma(4), 1e-5),
        ([1, 0], stats.uniform(), 2e-3),
        ([0, 1], stats.invgauss(0.5), 1e-4),
    ],
)
def test_the_response_to_a_piece_is_the_window_summed_over_it(shares, density, tolerance):
    pieces = cut(design_of(length=1, n_sources=4)[0], 0)
    blank = np.zeros((6, pieces.n_samples))
    model = AdditiveModel(pieces, blank, Noise(pieces, blank == 0), 1e9)
    found = np.fft.irfft(model.transfers(np.array([np.log(0.2), 0.25, np.log(4), *shares]))[0])
    before = np.linspace(0, 0.25, 20_000, endpoint=False)
    scale = 0.2 / (density.ppf(before + 0.75) - density.ppf(before)).min()
    time = (np.arange(found.size)[:, None] + np.linspace(-0.495, 0.495, 100)) / 64
    end, start = (density.cdf((t - 0.25) / scale + density.median()) for t in (time, time - 1 / 32))
    assert_allclose(found, (end - start).mean(axis=1), atol=tolerance)


class Dense:
    """The marginal likelihood without a bend, from the covariance of all whitened samples."""

    def __init__(self, pieces, model, noise):
        self.pieces, self.model, self.noise = pieces, model, noise

    def covariance_parts(self, parameters):
        pieces, n = self.pieces, self.pieces.follows.size
        kernel = np.fft.irfft(self.model.transfers(parameters[:5])[0])
        place = np.log2(pieces.periods) - np.log2(pieces.periods).mean()
        place /= np.ptp(place) / 2
        gain = np.exp(parameters[7] * place + parameters[8] * (place**2 - np.mean(place**2)))
        effects = np.zeros((n, len(pieces.played), pieces.n_samples))
        for (sequence, slot), piece in np.ndenumerate(pieces.played):
            effects[piece, sequence] += gain[sequence] * np.roll(kernel, 2 * slot)
        changes = np.diff(np.eye(n), axis=0)[pieces.follows[1:] == 1]
        prior = np.exp(parameters[5]) * np.eye(n) + np.exp(parameters[6]) * changes.T @ changes
        return effects, prior

    def whitened(self, parameters):
        effects, prior = self.covariance_parts(parameters)
        return self.noise.whiten(effects).reshape(len(prior), -1).astype(float), prior

    def average_information(self, parameters, steps, response):
        """Half of z' V^-1 dV V^-1 dV V^-1 z, with dV the change of the covariance over a step."""

        def times_covariance(at, values):
            a, prior = self.whitened(at)
            return values + a.T @ np.linalg.solve(prior, a @ values)

        def divided(values):
            a, prior = self.whitened(parameters)
            return values - a.T @ np.linalg.solve(a @ a.T + prior, a @ values)

        alpha = divided(self.noise.whiten(response).ravel().astype(float))
        up, down = (
            [times_covariance(parameters + s * step, alpha) for step in steps] for s in (1, -1)
        )
        changes = np.subtract(up, down) / 2
        return changes @ divided(changes.T) / 2

    def log_likelihood(self, parameters, response):
        a, prior = self.whitened(parameters)
        z = self.noise.whiten(response).ravel().astype(float)
        posterior, pull = a @ a.T + prior, a @ z
        fit = z @ z - pull @ np.linalg.solve(posterior, pull)
        return -(fit + np.linalg.slogdet(posterior)[1] - np.linalg.slogdet(prior)[1]) / 2


@pytest.mark.parametrize("gaps", [False, True])
def test_newton_steps_are_those_of_the_dense_likelihood(gaps):
    rng, pieces = np.random.default_rng(1), cut(design_of(n_sources=12)[0], 0)
    truth = np.array([np.log(0.1), 0.12, 1, 0.2, 0.1, -1.5, -0.5, 0.1, -0.1, 0])
    recorded = np.arange(pieces.n_samples) < pieces.stops[:, None]
    if gaps:
        recorded[1], recorded[2, 100:200] = False, False
    response, noise = np.zeros(recorded.shape), Noise(pieces, recorded)
    model = AdditiveModel(pieces, response, noise, 100)
    dense = Dense(pieces, model, noise)
    effects, prior = dense.covariance_parts(truth)
    drive = np.linalg.solve(np.linalg.cholesky(prior).T, rng.normal(size=len(prior)))
    errors = rng.normal(size=response.shape)
    errors += 0.5 * np.roll(errors, 1, axis=1)
    response += np.tensordot(drive, effects, 1) + errors
    noise.learn(noise.centred(errors), 0.0, 0.01)

    at = truth + np.array([0.3, 0.015, -0.2, 0.2, -0.2, 0.6, 0.6, 0.1, 0.1, 0])
    found = [model.evaluate(at) for _ in range(2)][-1]
    spread = 1 / np.sqrt(found.information.diagonal()[:9])
    steps = np.eye(9, 10) * spread[:, None] / 10
    up, down = (
        np.array([dense.log_likelihood(at + sign * step, response) for step in steps])
        for sign in (1, -1)
    )
    # Both are in standard errors. The determinant is approximate.
    slopes = (up - down) * 5
    assert np.abs(slopes).mean() > 1
    assert_allclose(found.score[:9] * spread, slopes, atol=0.25)
    information = 100 * dense.average_information(at, steps, response)
    assert_allclose(found.information[:9, :9] * np.outer(spread, spread), information, atol=0.05)
