import time

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.tci.networks.known import RATE, framed

MODEL, TIMING = framed(50, 40), {"rate": 50, "offset": 0.0125}


@pytest.fixture
def audio():
    values = np.random.default_rng(0).normal(size=(5, 2 * RATE))
    values[1, 3000:] = values[4, 3500:] = np.nan
    coords = {
        "sequence": list("abcde"),
        "time": np.arange(2 * RATE) / RATE,
        "order": ("sequence", [1, 2, 1, 2, 1]),
    }
    return xr.DataArray(values, coords, ("sequence", "time"))


@pytest.mark.parametrize("oversample", [1, 4])
@pytest.mark.parametrize("start", [0, -0.3])
def test_each_frame_is_stamped_with_its_time(audio, start, oversample):
    audio = audio.assign_coords(time=audio.time + start)
    # The mean of a clock over a frame is the time of the frame's middle.
    clock = 0 * audio + audio.time + 0.5 / RATE
    response = xt.tci.run_model(MODEL, clock, oversample=oversample, **TIMING)
    assert response.dims == ("sequence", "repetition", "time", "unit")
    np.testing.assert_allclose(np.diff(response.time), 0.02 / oversample)
    for label, samples in {"a": 4000, "b": 3000}.items():
        frames = response.sel(sequence=label, unit=0).squeeze().dropna("time")
        assert frames.size == (samples - 50) // (40 // oversample) + 1
        np.testing.assert_allclose(frames, frames.time, atol=1e-12)


def test_batches_hold_no_padding(audio):
    shapes = []

    def normalising(waveform):
        shapes.append(waveform.shape)
        waveform -= waveform.mean(axis=-1, keepdims=True)
        return MODEL(waveform)

    before = audio.copy(deep=True)
    batched = xt.tci.run_model(normalising, audio, batch_size=4, **TIMING)
    assert sorted(shapes) == [(1, 3000), (1, 3500), (3, 4000)]
    xr.testing.assert_allclose(batched, xt.tci.run_model(normalising, audio.T, **TIMING))
    xr.testing.assert_identical(audio, before)


def layered(waveform):
    frames = MODEL(waveform).astype("f4")
    return {"early": frames, "late": frames[..., 1, :] ** 2}


@pytest.mark.parametrize("batch_size", [None, 2])
def test_lazy_equals_eager(audio, batch_size, no_compute):
    options = {"batch_size": batch_size, "oversample": 2, **TIMING}
    eager = xt.tci.run_model(layered, audio, **options)
    assert eager.dtype == "f4"
    assert eager.layer.values.tolist() == ["early", "early", "late"]
    assert eager.order.values.tolist() == [1, 2, 1, 2, 1]
    np.testing.assert_array_equal(eager.sel(unit=2), eager.sel(unit=1) ** 2)
    with no_compute():
        chunked = xt.tci.run_model(layered, audio.chunk(sequence=3, time=700), **options)
        asked = xt.tci.run_model(layered, audio, lazy=True, **options)
    for lazy in (chunked, asked):
        assert lazy.chunksizes["sequence"][0] == (batch_size or 1)
        xr.testing.assert_identical(lazy.compute(), eager)


def test_a_lazy_response_pickles_and_saves(audio, tmp_path):
    import cloudpickle

    lazy = xt.tci.run_model(layered, audio, lazy=True, **TIMING)
    xt.save(cloudpickle.loads(cloudpickle.dumps(lazy)), tmp_path / "response.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "response.zarr").compute(), lazy.compute())


def test_a_model_with_state_is_never_called_twice_at_once(audio):
    state = {}

    def hooked(waveform):
        state["frames"] = MODEL(waveform)
        time.sleep(0.02)
        return state["frames"]

    lazy = xt.tci.run_model(hooked, audio, lazy=True, **TIMING)
    xr.testing.assert_equal(lazy.compute(num_workers=4), xt.tci.run_model(MODEL, audio, **TIMING))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"rate": 47}, "frames end at"),
        (MODEL, {"offset": 12.5}, "in seconds"),
        (MODEL, {"oversample": 3}, "divisor of the stride"),
        (framed(400, 40), {}, "frames end at"),
        (lambda x: MODEL(x).T, {}, r"Check that it is \(unit, time\)"),
        (lambda x: MODEL(x)[None], {}, "give batch_size"),
        (lambda x: MODEL(x)[0], {"batch_size": 3}, "has the shape"),
        (lambda x: MODEL(x) * 1j, {}, "abs"),
        (lambda x: None, {}, "real numbers"),
        (lambda x: (MODEL(x), 1), {}, "is a tuple"),
        (lambda x: {}, {}, "empty dict"),
        (lambda x: {"a": MODEL(x), "b": framed(40, 40)(x)}, {}, "a call of their own"),
        (lambda x: MODEL(x)[: x.size // 2000], {}, "always return the same units"),
        ("wav2vec2", {}, "a function"),
    ],
)
def test_a_wrong_model_or_timing_is_refused(audio, model, options, message):
    with pytest.raises(xt.InputError, match=message):
        xt.tci.run_model(model, audio, **TIMING | options)


def test_wrong_audio_is_refused(audio):
    with pytest.raises(xt.InputError, match=r"isel\(channel=0\)"):
        xt.tci.run_model(MODEL, audio.expand_dims(channel=2), **TIMING)
    for gap, cause in ((slice(10, 11), "has 1 missing"), (slice(None), "is all NaN")):
        audio[2, gap] = np.nan
        with pytest.raises(xt.InputError, match=f"sequence 'c' {cause}"):
            xt.tci.run_model(MODEL, audio, **TIMING)
