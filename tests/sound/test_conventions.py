"""What every feature promises about dims, types, chunks and files."""

import json
import tracemalloc
from functools import partial

import dask.array
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.sound.sounds import bursts, envelopes, signal
from xtimescale import sound

pytestmark = pytest.mark.slow

FROM_AUDIO = ["envelope", "spectrogram", "cochleagram", "auditory_envelope", "auditory_spectrogram"]
FROM_TABLES = ["annotation_courses", "semantic_composition", "word_frequency"]
FROM_NETWORKS = ["layer_courses", "vector_courses"]
FROM_SIGNALS = [name for name in sound.__all__ if name not in FROM_TABLES + FROM_NETWORKS]
ARGUMENTS = {"category_courses": ("kind",)}


def run(name, data):
    if name == "stack_features":
        bands = data.expand_dims(frequency=[250.0, 500.0])
        return sound.stack_features({"a": data, "b": sound.amplitude_bins(bands, n_bins=3)})
    return getattr(sound, name)(data, *ARGUMENTS.get(name, ()))


def input_of(name):
    """(time, trial) in float32, with a short trial."""
    data = envelopes()
    if name in FROM_AUDIO:
        data = xr.concat([bursts(19, 1000, seed) for seed in range(3)], data.trial)
        data[1, 17_654:] = np.nan
    data = data.assign_coords(kind=("trial", ["x", "y", "x"]), subject="s1")
    return data.T.astype(np.float32).rename("mine")


@pytest.mark.parametrize("name", FROM_SIGNALS)
def test_dims_types_and_files(name, tmp_path):
    data = input_of(name)
    before = data.copy(deep=True)
    result = run(name, data)
    xr.testing.assert_identical(data, before)
    assert result.dims[-2:] == ("time", "trial")
    assert result.dtype == np.float32
    assert (result.kind.values.tolist(), result.subject.item()) == (["x", "y", "x"], "s1")
    assert result.name == ("features" if name == "stack_features" else "mine")
    assert result.method == f"sound.{name}"
    assert json.loads(result.parameters)
    result.to_netcdf(tmp_path / "x.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "x.nc"), result)


@pytest.mark.parametrize("name", FROM_SIGNALS)
def test_chunked_is_lazy_and_equal(name, no_compute, tmp_path):
    data = input_of(name)
    size = data.sizes["time"]
    chunked = data.chunk(time=(7, size // 2, 1, size - size // 2 - 8), trial=2)
    with no_compute():
        # xarray warns when it writes text that .chunk has made lazy.
        lazy = run(name, chunked.assign_coords(kind=data.kind))
    assert lazy.chunks is not None
    lazy.to_zarr(tmp_path / "x.zarr", consolidated=False)
    stored = xr.load_dataarray(tmp_path / "x.zarr", engine="zarr", consolidated=False)
    xr.testing.assert_allclose(stored, run(name, data), rtol=1e-12, atol=0)
    assert stored.dtype == lazy.dtype == np.float32


def test_a_chain_on_worker_processes(client, tmp_path):
    def chain(audio):
        bands = sound.cochleagram(audio, rate=50, per_octave=1)
        bins = sound.amplitude_bins(sound.onset(sound.envelope(audio, rate=50)))
        return sound.stack_features({"bins": bins, "kind": sound.category_courses(bands, "kind")})

    audio = input_of("envelope")
    xt.save(chain(audio.chunk(time=5000)), tmp_path / "x.zarr")
    xr.testing.assert_allclose(xt.open(tmp_path / "x.zarr").compute(), chain(audio))


@pytest.mark.parametrize(
    "step",
    [partial(sound.amplitude_bins, n_bins=2), partial(sound.category_courses, labels="kind")],
)
def test_a_statistic_over_all_time_does_not_hold_the_recording(step):
    values = dask.array.random.default_rng(0).random((20, 100_000), chunks=(20, 4000))
    data = signal(np.zeros(100_000), 100).expand_dims(trial=20).copy(deep=False, data=values)
    total = step(data.assign_coords(kind=("trial", ["x"] * 20))).data.sum()
    total.compute(scheduler="synchronous")  # The first run imports modules.
    tracemalloc.start()
    try:
        total.compute(scheduler="synchronous")
        assert tracemalloc.get_traced_memory()[1] < 0.7 * data.nbytes
    finally:
        tracemalloc.stop()
