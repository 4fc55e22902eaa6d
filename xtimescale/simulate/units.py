"""Spikes of units whose firing rate follows a known response."""

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import label_order, labels_or_positions
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_count, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.time_axis import TimeAxis
from xtimescale.simulate.noise import (
    autoregression,
    checked_clean,
    electrode_labels,
    for_each_electrode,
)

# In seconds: between the spikes of a burst, and from one presentation's last sample to the next.
_IN_A_BURST, _PAUSE = 0.003, 1.0
# The gain is drawn this many times in its timescale.
_GAINS_PER_TIMESCALE = 4


def spikes(
    clean: xr.DataArray,
    *,
    mean_rate: ArrayLike = 10.0,
    n_repetitions: int = 8,
    gain_spread: float = 0.0,
    gain_timescale: float = 1.0,
    drift: float = 1.0,
    burst_size: float = 1.0,
    seed: int | None = 0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Record a session in which units fire in proportion to a noise-free response.

    Each repetition plays all sequences once, in a new random order. By default the spikes are a
    Poisson process. `gain_spread`, `drift` and `burst_size` each make their counts overdispersed.

    Parameters
    ----------
    clean : (electrode, sequence, time) or (sequence, time)
        The result of `clean_responses`, best at 500 Hz or more, or any function of it. Values
        under 0 count as 0. Each electrode becomes a unit of the same label.
    mean_rate
        Spikes per second while the sound lasts: one number, or one for each unit.
    n_repetitions
        Presentations of each sequence.
    gain_spread, gain_timescale
        The rate is multiplied by a log-normal gain with a mean of 1. These are the SD of its log,
        and the seconds in which the autocorrelation of that falls to 1/e.
    drift
        The factor by which the rate changes steadily over the session. It rises in some units and
        falls in others.
    burst_size
        The mean number of spikes in a burst. They come 3 ms apart, which lengthens a window.
    seed
        It determines the playing order, and with a unit's label its spikes.

    Returns
    -------
    spikes : pandas.DataFrame
        `unit` and `time` in seconds, as from `xtimescale.read_spikes`.
    events : pandas.DataFrame
        The `onset` and the `sequence` of each presentation, and its `duration`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4), segment_durations=[0.125, 0.5])
    >>> clean = xt.simulate.clean_responses(audio, width=[0.05, 0.1], delay=0.02, rate=500)
    >>> fired, events = spikes(clean, mean_rate=[5, 20])
    >>> (fired.groupby("unit").size() / events.duration.sum()).round().to_dict()
    {'e1': 5.0, 'e2': 20.0}
    """
    signals, time, during = checked_clean(clean)
    units, seed = electrode_labels(clean), check_seed(seed)
    rates = for_each_electrode("mean_rate", mean_rate, len(units))
    check_number("mean_rate", rates.min(), above=True)
    n_repetitions = check_count("n_repetitions", n_repetitions, minimum=1)
    gain_spread, drift = (
        check_number("gain_spread", gain_spread),
        check_number("drift", drift, minimum=1),
    )
    gain_timescale = check_number("gain_timescale", gain_timescale, minimum=1 / time.rate)
    burst_size = check_number("burst_size", burst_size, minimum=1)
    signals = signals.clip(0)
    levels = signals[..., during].mean(axis=(1, 2))
    if silent := [unit for unit, level in zip(units, levels, strict=True) if not level]:
        raise InputError(
            f"The clean response of {listing(silent)} is never above 0 while the sound lasts, so "
            "it gives no spikes. Add a constant."
        )

    ordered, playing = np.asarray(label_order(clean, "sequence")), stream(seed, "simulate.playing")
    played = np.concatenate([playing.permutation(ordered) for _ in range(n_repetitions)])
    period = time.size / time.rate + _PAUSE
    onsets = _PAUSE - time.start + period * np.arange(played.size)
    length = period * played.size + _PAUSE
    require_memory(40 * length * rates.sum(), "The spikes", "Simulate fewer units at a time.")
    gain_axis = TimeAxis.spanning(0, length + gain_timescale, _GAINS_PER_TIMESCALE / gain_timescale)

    trains = []
    for unit, signal, rate, level in zip(units, signals, rates, levels, strict=True):
        rng = stream(seed, "simulate.spikes", unit)
        gain = _gain(gain_axis, gain_spread, drift, rng)
        running = np.pad(np.cumsum(signal, axis=1), [(0, 0), (1, 0)])
        running *= rate / burst_size / level / time.rate
        starts = [
            _drawn(running[sequence], time, onset, gain_axis, gain, rng)
            for sequence, onset in zip(played, onsets, strict=True)
        ]
        trains.append(_in_bursts(np.concatenate(starts), burst_size, rng))
    labels = np.repeat(np.array(units, object), [train.size for train in trains])
    events = {
        "onset": onsets,
        "sequence": np.array(labels_or_positions(clean, "sequence"))[played],
        "duration": time.values[during][-1] + 1 / time.rate,
    }
    return pd.DataFrame({"unit": labels, "time": np.concatenate(trains)}), pd.DataFrame(events)


def _gain(axis: TimeAxis, spread: float, drift: float, rng: np.random.Generator) -> Floats:
    """Return a unit's gain over the session, with a mean of 1."""
    wandering = autoregression(rng.standard_normal(axis.size), np.exp(-1 / _GAINS_PER_TIMESCALE))
    gain = np.exp(spread * wandering) * drift ** (
        rng.choice([-1, 1]) * np.linspace(0, 1, axis.size)
    )
    scaled: Floats = gain / gain.mean()
    return scaled


def _drawn(
    running: Floats,
    time: TimeAxis,
    onset: float,
    gain_axis: TimeAxis,
    gain: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw a presentation at its highest gain, from the running expected count, and thin it."""
    during = np.searchsorted(gain_axis.values, onset + np.array([time.start, time.stop]))
    highest = gain[max(during[0] - 1, 0) : during[1] + 2].max()
    reached = rng.uniform(0, running[-1], rng.poisson(highest * running[-1]))
    samples = np.interp(np.sort(reached), running, np.arange(running.size) - 0.5)
    times: Floats = onset + time.start + samples / time.rate
    return times[rng.uniform(0, highest, times.size) < np.interp(times, gain_axis.values, gain)]


def _in_bursts(starts: Floats, mean_size: float, rng: np.random.Generator) -> Floats:
    sizes = rng.geometric(1 / mean_size, starts.size)
    places = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.sort(np.repeat(starts, sizes) + _IN_A_BURST * places)
