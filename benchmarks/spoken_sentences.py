"""Sentences from Piper's synthetic voices, which are fetched by name from the Hugging Face hub.

The sounds are kept in the user's cache folder, so only the first run needs the network.
"""

import hashlib
import os
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

VOICES = ("en_US-ljspeech-medium", "en_US-john-medium", "en_GB-cori-high")
RATE = 22050


def spoken(voice: str, text: str, duration: float) -> xr.DataArray:
    """Return `duration` seconds of the waveform, from when it first reaches 5% of its peak."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "xtimescale"
    file = cache / f"{voice}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.npy"
    if not file.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(file, _synthesised(voice, text))
    wave, size = np.load(file), round(duration * RATE)
    wave = wave[np.argmax(np.abs(wave) > 0.05 * np.abs(wave).max()) :][:size]
    return xr.DataArray(np.pad(wave, (0, size - wave.size)), {"time": np.arange(size) / RATE})


def _synthesised(voice: str, text: str) -> np.ndarray:
    from piper import SynthesisConfig

    # Without its two sources of noise, a voice says a text in the same way every time.
    chunks = list(_loaded(voice).synthesize(text, SynthesisConfig(noise_scale=0, noise_w_scale=0)))
    assert {chunk.sample_rate for chunk in chunks} == {RATE}
    return np.concatenate([chunk.audio_float_array for chunk in chunks])


@lru_cache
def _loaded(voice: str):
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    stem = f"en/{voice.replace('-', '/')}/{voice}.onnx"
    return PiperVoice.load(
        *(hf_hub_download("rhasspy/piper-voices", stem + end) for end in ("", ".json"))
    )
