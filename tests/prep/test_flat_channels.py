from functools import partial

import numpy as np
import pytest
import xarray as xr

from xtimescale import prep

STEPS = [
    prep.notch,
    prep.bandpass,
    partial(prep.bandpass, method="butterworth"),
    partial(prep.bandpass, band=(None, 30), method="butterworth"),
    partial(prep.resample, rate=128),
    partial(prep.resample, rate=100, method="decimate"),
    lambda data: prep.band_envelope(prep.notch(data)),
]


@pytest.mark.parametrize("chunks", [None, 3000])
@pytest.mark.parametrize("step", STEPS)
def test_a_dead_channel_does_not_become_a_signal(step, chunks):
    noise = np.random.default_rng(0).normal(size=20_000)
    data = xr.DataArray(
        3.3 + np.outer([1e-11, 0, 0], noise),
        dims=("electrode", "time"),
        coords={"time": np.arange(noise.size) / 500},
    )
    data[2, 5000:5100] = np.nan
    result = step(data.chunk(time=chunks) if chunks else data).compute()
    np.testing.assert_allclose(result[1], result[0], rtol=0, atol=1e-8)
    assert prep.zscore(result).isnull().all("time").values.tolist() == [False, True, True]
