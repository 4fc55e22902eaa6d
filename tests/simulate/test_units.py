import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt

TIME = np.arange(2000) / 200


def clean(values=1.0):
    values = np.broadcast_to(values, (2, 2, TIME.size))
    coords = {"electrode": ["a", "b"], "sequence": ["x", "y"], "time": TIME}
    return xr.DataArray(values, coords, list(coords))


def counts(rates, rate, **options):
    spikes, events = xt.simulate.spikes(rates, **options)
    return xt.prep.bin_spikes(spikes, rate=rate, events=events, window=(0, 9)).compute()


def test_spikes_follow_each_sequences_rate_from_its_onset():
    shape = np.array([np.sin(TIME), 2.0 * (TIME > 4.999)])
    found = counts(clean(shape), 1, mean_rate=[200, 400], n_repetitions=30).mean("repetition")
    expected = shape.clip(0).reshape(2, 10, -1).mean(axis=2)[:, :9] / shape.clip(0).mean()
    assert_allclose(found / [[[200]], [[400]]], [expected, expected], atol=0.06)


@pytest.mark.parametrize(
    ("options", "fano"),
    [
        ({}, 1),
        ({"burst_size": 2}, 3),
        ({"gain_spread": 0.4, "gain_timescale": 2}, 1 + 10 * np.expm1(0.4**2)),
        ({"drift": 3}, 1 + 10 * (np.log(3) - 1)),
    ],
)
def test_counts_are_as_dispersed_as_asked(options, fano):
    found = counts(clean(), 4, mean_rate=40, n_repetitions=40, **options)
    assert_allclose(found.mean(), 10, rtol=0.03)
    assert_allclose(found.var() / found.mean(), fano, rtol=0.12)


def test_a_unit_does_not_depend_on_the_others_or_on_the_order():
    rates = clean(np.random.default_rng(0).random((2, 2, TIME.size)))
    (both, events), (one, same) = (xt.simulate.spikes(own) for own in (rates, rates[1:, ::-1]))
    pd.testing.assert_frame_equal(events, same)
    assert_allclose(both.time[both.unit == "b"], one.time)


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (-1.0, {}, "never above 0"),
        (1.0, {"mean_rate": 0}, "mean_rate"),
        (1.0, {"drift": 0.5}, "drift"),
    ],
)
def test_bad_input_is_named(rates, options, message):
    with pytest.raises(ValueError, match=message):
        xt.simulate.spikes(clean(rates), **options)
