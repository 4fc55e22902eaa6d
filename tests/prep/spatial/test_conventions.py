"""What all steps across electrodes promise alike."""

import weakref

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.prep.spatial.recordings import RATE, cap
from xtimescale.prep import bad_channels, bipolar, common_average, interpolate_bad, reference

pytestmark = pytest.mark.slow

SIGNALS = {
    "common_average": common_average,
    "bipolar": lambda data: bipolar(data.drop_vars(["x", "y", "z"])),
    "reference": lambda data: reference(data, ["A1", "B\u20322"]),
    "interpolate_bad": interpolate_bad,
}
STEPS = {**SIGNALS, "bad_channels": bad_channels}
each_step = pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)


@pytest.fixture
def data():
    labels = [f"{shaft}{number}" for shaft in ("A", "B\u2032") for number in range(1, 17)]
    both = cap(40).coarsen(time=20 * RATE).construct(time=("trial", "sample")).drop_vars("time")
    both = both.rename(sample="time").assign_coords(
        electrode=labels,
        time=np.arange(20 * RATE) / RATE,
        label=("trial", ["tone", "noise"]),
        bad=("electrode", np.arange(32) == 5),
        channel_type=("electrode", ["ecog"] * 32),
    )
    both[9] += 20 * np.sin(2 * np.pi * 60 * both.time.values)
    both[3, 0, 100:200] = np.nan
    return both.rename("voltage").assign_attrs(units="V")


@pytest.mark.parametrize("step", SIGNALS.values(), ids=SIGNALS)
def test_keeps_dims_name_and_precision(step, data):
    single = (1e-6 * data).astype(np.float32).transpose("time", "electrode", "trial")
    before = single.copy(deep=True)
    result = step(single)
    xr.testing.assert_identical(single, before)
    assert (result.dims, result.name, result.dtype) == (single.dims, "voltage", np.float32)
    assert result.label.values.tolist() == ["tone", "noise"]
    np.testing.assert_allclose(1e6 * result.transpose(*data.dims), step(data), atol=1e-5)


@each_step
@pytest.mark.parametrize(
    "chunks", [{"time": 700}, {"electrode": 5, "trial": 1}, {"time": (9, 5111)}]
)
def test_lazy_equals_eager(step, chunks, data, no_compute):
    with no_compute():
        lazy = step(data.chunk(chunks))
    assert (lazy if isinstance(lazy, xr.Dataset) else lazy.to_dataset()).chunks
    xr.testing.assert_allclose(lazy.compute(), step(data), atol=1e-9)


@each_step
def test_runs_on_workers_and_saves(step, data, client, tmp_path):
    expected, lazy = step(data), step(data.chunk(time=2000).persist())
    xr.testing.assert_allclose(lazy.compute(), expected, atol=1e-9)
    xt.save(lazy, tmp_path / "lazy.zarr")
    xr.testing.assert_allclose(xt.open(tmp_path / "lazy.zarr").compute(), expected, atol=1e-9)
    expected.to_netcdf(tmp_path / "plain.nc")
    expected.to_zarr(tmp_path / "plain.zarr", consolidated=False)


@each_step
def test_a_dim_of_subjects(step, data, no_compute):
    parts = [data[:, 0].drop_vars("label"), data[:, 1].drop_vars("label")]
    both = data.drop_vars("label").rename(trial="subject").assign_coords(subject=["a", "b"])
    with no_compute():
        lazy = step(both.chunk(time=3000))
    for subject, part in zip("ab", parts, strict=True):
        xr.testing.assert_allclose(lazy.sel(subject=subject, drop=True).compute(), step(part))


@pytest.mark.parametrize("step", [common_average, bad_channels])
def test_does_not_hold_the_recording(step):
    alive, peaks = weakref.WeakValueDictionary(), []

    def block():
        alive[len(peaks)] = values = np.random.default_rng(len(peaks)).normal(size=(32, 2560))
        peaks.append(len(alive))
        return values

    values = dask.array.map_blocks(block, chunks=((32,), (2560,) * 40), meta=np.empty((0, 0)))
    coords = {**cap().isel(time=0, drop=True).coords, "time": np.arange(2560 * 40) / RATE}
    result = step(xr.DataArray(values, dims=("electrode", "time"), coords=coords))
    with dask.config.set(scheduler="synchronous"):
        result.sum().compute()
    assert len(peaks) >= 40
    assert max(peaks) <= 8
