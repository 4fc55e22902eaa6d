"""A few simulated channels at a time, so that no test hangs on one draw."""

import numpy as np
import xarray as xr

import xtimescale as xt
from tests.timescale.processes import RATE, decaying, epochs_of, recording

TAU, SIZE = 0.03, 100_000
TIMES = np.arange(SIZE) / RATE


def signal(added=lambda rng: 0, tau=TAU, size=SIZE, count=3):
    """A recording of one decay of variance 1, plus what `added` draws for each channel."""
    rngs = map(np.random.default_rng, range(count))
    return recording([decaying(rng, tau, size) + added(rng) for rng in rngs])


def trials(*args, **kwargs):
    return epochs_of(signal(*args, **kwargs))


def fitted(data, **options):
    return xt.timescale.estimate(data, method="likelihood", **options).compute()


def statuses(fit):
    return [xt.Status(code).name.lower() for code in fit.status.values.ravel()]


def assert_recovered(fit, tau=TAU, within=0.1):
    """Most channels are ok, those are near `tau`, and their median is `within` that share of it."""
    ok = fit.status.values == xt.Status.OK
    assert ok.mean() > 0.5, statuses(fit)
    np.testing.assert_allclose(fit.tau.values[ok], tau, rtol=0.25)
    np.testing.assert_allclose(np.median(fit.tau.values[ok]), tau, rtol=within)


def assert_same_fit(found, expected, rtol=1e-6):
    """Compare all that has no unit of power."""
    powers = ["spectrum", "prediction", "part_spectrum"]
    xr.testing.assert_allclose(
        found.drop_vars(powers), expected.drop_vars(powers), rtol=rtol, atol=rtol
    )
