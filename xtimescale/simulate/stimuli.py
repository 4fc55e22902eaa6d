"""Synthetic sounds: textures, noise whose level wanders, and made-up speech."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_count, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import TIME, Variable, labelled, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis

_AUDIO = Variable("simulated sound amplitude", dims=("time",))
_MODULATOR = Variable("modulator of the simulated sound", dims=("time",))

# Of the modulated noise: levels that are drawn in one cycle at the corner frequency.
_LEVELS_PER_CYCLE = 16

# Of the speech: the size of its vocabulary, and the count of the commonest word.
_N_WORDS, _COMMONEST = 500, 1e6
_TAGS = {"noun": 0.35, "verb": 0.2, "adjective": 0.15, "preposition": 0.1, "other": 0.2}
# In seconds: the range of a syllable's length, and that of a pause.
_SYLLABLE, _PAUSE = (0.08, 0.22), (0.05, 0.3)
_PAUSES_A_WORD = 0.25


def sounds(
    n_sources: int = 10, *, duration: float = 2.0, rate: float = 8000.0, seed: int | None = 0
) -> xr.DataArray:
    """Synthesise bands of noise whose level wanders on all timescales, as in natural sounds.

    Parameters
    ----------
    n_sources
        How many sounds. Each has its own band and its own depth of modulation.
    duration, rate
        Seconds, and samples per second.
    seed
        With a sound's label, it determines that sound.

    Returns
    -------
    xarray.DataArray
        (source, time), each with an RMS of 0.01.

    Examples
    --------
    >>> dict(sounds(3).sizes)
    {'source': 3, 'time': 16000}
    """
    n_sources, seed = check_count("n_sources", n_sources, minimum=1), check_seed(seed)
    rate = check_number("rate", rate, minimum=100)
    duration = check_number("duration", duration, minimum=0.1)
    require_memory(32 * n_sources * duration * rate, "The sounds", "Ask for fewer or shorter ones.")
    time = TimeAxis(0.0, rate, round(duration * rate))
    labels = [f"sound{index:02d}" for index in range(n_sources)]
    waveforms = [_texture(time, stream(seed, "simulate.sounds", label)) for label in labels]
    parameters = {"n_sources": n_sources, "duration": duration, "rate": rate, "seed": seed}
    audio = _as_audio(waveforms, "source", labels, time)
    return audio.assign_attrs(provenance("simulate.sounds", parameters))


def modulated_noise(
    duration: float = 60.0,
    *,
    rate: float = 48_000.0,
    range_db: float = 80.0,
    corner: float = 2.0,
    seed: int | None = 0,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Synthesise amplitude-modulated broadband noise, after Drennan and Lalor (2019).

    The carrier is uniform white noise. The modulator passes smoothly through levels that are
    uniformly distributed in dB, and change mostly at low rates. The paper does not give their
    spectrum, so `corner` is not its value.

    Parameters
    ----------
    duration, rate
        Seconds, and samples per second.
    range_db
        How far the lowest level lies under the highest, which is full scale.
    corner
        The modulation rate in Hz above which the power of the levels falls as 1/f².
    seed
        The modulator depends on it, and not on `rate`.

    Returns
    -------
    audio, modulator : xarray.DataArray
        Both (time,) at `rate`. The audio lies between minus and plus the modulator.

    Examples
    --------
    >>> audio, modulator = modulated_noise(2, rate=8000)
    >>> audio.size, bool((abs(audio) <= modulator).all())
    (16000, True)
    """
    from scipy.interpolate import PchipInterpolator

    duration = check_number("duration", duration, minimum=0.1)
    corner, seed = check_number("corner", corner, above=True), check_seed(seed)
    rate = check_number("rate", rate, minimum=max(100, _LEVELS_PER_CYCLE * corner))
    range_db = check_number("range_db", range_db)
    require_memory(40 * duration * rate, "The noise", "Ask for a shorter one, or a lower rate.")
    time = TimeAxis(0.0, rate, round(duration * rate)).values

    level_rate = _LEVELS_PER_CYCLE * corner
    n_levels = math.ceil(duration * level_rate) + 1
    levels = range_db * (
        _wandering_levels(n_levels, stream(seed, "simulate.modulated_noise", "level")) - 1
    )
    # Unlike a spline, this curve never overshoots the levels that it joins.
    modulator = 10 ** (PchipInterpolator(np.arange(n_levels) / level_rate, levels)(time) / 20)
    audio = modulator * stream(seed, "simulate.modulated_noise", "carrier").uniform(
        -1, 1, time.size
    )

    parameters = {"duration": duration, "rate": rate, "range_db": range_db, "corner": corner}
    made = provenance("simulate.modulated_noise", {**parameters, "seed": seed})
    coords = {"time": TIME.index(time)}
    return (
        labelled(_AUDIO.of(audio), coords, "audio", {**_AUDIO.attributes(), **made}),
        labelled(
            _MODULATOR.of(modulator), coords, "modulator", {**_MODULATOR.attributes(), **made}
        ),
    )


def speech(
    n_trials: int = 2, *, duration: float = 60.0, rate: float = 16_000.0, seed: int | None = 0
) -> tuple[xr.DataArray, pd.DataFrame, pd.DataFrame]:
    """Synthesise made-up words whose syllables are bursts of noise, and list them.

    The words follow each other at random, with some pauses. A word's frequency is independent of
    its sound and of its part of speech, which is not so in a language.

    Parameters
    ----------
    n_trials
        How many stories.
    duration, rate
        The seconds of each, and samples per second.
    seed
        It determines the vocabulary, and with a story's label that story.

    Returns
    -------
    audio : xarray.DataArray
        (trial, time), each with an RMS of 0.01.
    words : pandas.DataFrame
        `trial`, `onset` and `offset` in seconds, `label`, and the part of speech `pos`.
    lexicon : pandas.DataFrame
        `Word` and `FREQcount`, for `xtimescale.sound.word_frequency`.

    Examples
    --------
    >>> audio, words, lexicon = speech(duration=5)
    >>> dict(audio.sizes), list(words.columns)
    ({'trial': 2, 'time': 80000}, ['trial', 'onset', 'offset', 'label', 'pos'])
    """
    n_trials, seed = check_count("n_trials", n_trials, minimum=1), check_seed(seed)
    rate = check_number("rate", rate, minimum=100)
    duration = check_number("duration", duration, minimum=1)
    require_memory(24 * n_trials * duration * rate, "The speech", "Ask for less of it.")
    time, rng = TimeAxis(0.0, rate, round(duration * rate)), stream(seed, "simulate.speech")
    vocabulary = pd.DataFrame(
        {
            "label": [f"word{rank + 1}" for rank in range(_N_WORDS)],
            "pos": rng.choice(list(_TAGS), _N_WORDS, p=list(_TAGS.values())),
            "count": np.round(_COMMONEST ** np.linspace(1, 0, _N_WORDS)).astype(np.int64),
        }
    )
    labels = [f"story{number + 1}" for number in range(n_trials)]
    stories = [_story(time, stream(seed, "simulate.speech", label)) for label in labels]
    rows = [(label, *row) for label, (_, said) in zip(labels, stories, strict=True) for row in said]
    words = pd.DataFrame(rows, columns=["trial", "onset", "offset", "rank"])
    words = words.join(vocabulary[["label", "pos"]], on="rank").drop(columns="rank")
    parameters = {"n_trials": n_trials, "duration": duration, "rate": rate, "seed": seed}
    audio = _as_audio([waveform for waveform, _ in stories], "trial", labels, time)
    audio = audio.assign_attrs(provenance("simulate.speech", parameters))
    return audio, words, vocabulary[["label", "count"]].set_axis(["Word", "FREQcount"], axis=1)


def _texture(time: TimeAxis, rng: np.random.Generator) -> Floats:
    """Return a band of noise whose level wanders on all timescales."""
    frequency = np.maximum(np.fft.rfftfreq(time.size, 1 / time.rate), 1e-9)

    def noise(gain: Floats) -> Floats:
        filtered = np.fft.irfft(np.fft.rfft(rng.standard_normal(time.size)) * gain, time.size)
        standardised: Floats = (filtered - filtered.mean()) / filtered.std()
        return standardised

    octaves_off_center = np.log2(frequency / (time.rate * 2 ** rng.uniform(-4.5, -2.5)))
    carrier = noise(np.exp(-(octaves_off_center**2) / 2))
    level = noise(np.exp(-frequency / 30) / np.sqrt(np.maximum(frequency, 0.5)))
    return _at_usual_level(carrier * np.exp(rng.uniform(0.1, 1.3) * level))


def _wandering_levels(size: int, rng: np.random.Generator) -> Floats:
    """Put evenly spaced values from 0 to 1 in the rank order of low-passed Gaussian noise."""
    gain = 1 / np.hypot(1, _LEVELS_PER_CYCLE * np.fft.rfftfreq(size))
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * gain, size)
    return np.linspace(0, 1, size)[np.argsort(np.argsort(noise))]


def _story(
    time: TimeAxis, rng: np.random.Generator
) -> tuple[Floats, list[tuple[float, float, int]]]:
    """Return a waveform, and the onset, offset and rank of each word in it."""
    level, start = np.zeros(time.size), 0
    words: list[tuple[float, float, int]] = []
    while True:
        lengths = np.round(time.rate * rng.uniform(*_SYLLABLE, rng.integers(1, 4))).astype(int)
        if (stop := start + int(lengths.sum())) > time.size:
            break
        level[start:stop] = np.concatenate([rng.lognormal(0, 0.5) * np.hanning(n) for n in lengths])
        words.append((start / time.rate, stop / time.rate, int(rng.integers(_N_WORDS))))
        start = stop + (rng.random() < _PAUSES_A_WORD) * round(time.rate * rng.uniform(*_PAUSE))
    return _at_usual_level(level * rng.standard_normal(time.size)), words


def _at_usual_level(waveform: Floats) -> Floats:
    """Scale a waveform to an RMS of 0.01."""
    scaled: Floats = 0.01 * waveform / np.sqrt(np.mean(waveform**2))
    return scaled


def _as_audio(waveforms: list[Floats], dim: str, labels: list[str], time: TimeAxis) -> xr.DataArray:
    values = replace(_AUDIO, dims=(dim, "time")).of(waveforms)
    coords = {dim: text_labels(dim, labels), "time": TIME.of(time.values)}
    return xr.DataArray(values, coords, name="audio")
