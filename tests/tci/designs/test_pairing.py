"""Large designs are matched without a table of all pairs. The whole table is the oracle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import linear_sum_assignment

from tests.tci.designs.test_recovery import noise
from xtimescale import DataWarning
from xtimescale.tci import Design, make_stimuli
from xtimescale.tci.designs import pairing


class Given(pairing.Pairing):
    def __init__(self, errors, bounds):
        super().__init__(*errors.shape)
        self.errors, self.bounds, self.asked = errors, bounds, set()

    def _rows(self, rows):
        self.asked.update(rows.tolist())
        return self.errors[rows], np.zeros(self.errors[rows].shape, int)

    def _pairs(self, segment):
        return self.errors[np.arange(segment.size), segment], np.zeros_like(segment)

    def _bounding(self):
        return lambda rows: self.bounds[rows]


@pytest.mark.parametrize("rounds", [1, 12])
@pytest.mark.parametrize(("n_tiles", "plays"), [(60, 1), (25, 1), (180, 3)])
def test_choices_are_those_of_the_whole_table(n_tiles, plays, rounds, monkeypatch):
    monkeypatch.setattr(pairing, "_PAIRS", 0)
    monkeypatch.setattr(pairing, "_ROUNDS", rounds)
    asked, rows = [], np.arange(n_tiles)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        errors = np.exp(rng.normal(size=(n_tiles, 60)))
        errors[rows, rng.permutation(60 * plays)[:n_tiles] // plays] /= rng.lognormal(7, 3, n_tiles)
        table = Given(errors, errors * rng.uniform(0.3, 1, errors.shape))
        segment, error, _ = table.assigned()
        asked.append(len(table.asked))
        best = linear_sum_assignment(np.log(errors).repeat(plays, axis=1))[1] // plays
        assert_array_equal(segment, best)
        assert_array_equal(error, errors[rows, best])
        assert_array_equal(table.nearest()[0], errors.argmin(axis=1))
        assert_array_equal(table.least_by_candidate(), errors.min(axis=0))
        found = np.zeros(errors.shape, bool)
        for some, others in table.rivals(segment, 3 * error):
            found[some] = others < 3 * error[some, None]
        assert_array_equal(found, (errors < 3 * error[:, None]) & (np.arange(60) != best[:, None]))
    if rounds > 1:  # After its last round, the search reads the whole table.
        assert min(asked) < n_tiles / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "options"), [(4000, {}), (4410, {}), (4000, {"interleave": True, "crossfade": 0.01})]
)
def test_a_design_does_not_depend_on_the_size_of_the_tables(rate, options, monkeypatch):
    sounds = noise(6, 1, rate)
    sounds *= 10 ** np.sin(9 * sounds["time"])
    sounds[0, 1000:1600] = 0
    audio, _ = make_stimuli(sounds, segment_durations=[0.03125, 0.125, 1], **options)
    with pytest.warns(DataWarning, match="uncertain"):
        whole = Design.from_audio(audio).to_table()
    monkeypatch.setattr(pairing, "_PAIRS", 100)
    with pytest.warns(DataWarning, match="uncertain"):
        screened = Design.from_audio(audio).to_table()
    pd.testing.assert_series_equal(screened["uncertain"], whole["uncertain"])
    sure = ~whole["uncertain"]
    assert sure.mean() > 0.8
    pd.testing.assert_frame_equal(screened[sure], whole[sure], rtol=0, atol=1e-9)
