"""Which channels respond to an event, and how soon."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text, label_order
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_interval, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import TIME, Variable, provenance
from xtimescale._core.status import STATUS, Status, screen
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, questioned_baseline, time_axis


@leaves_out_bad_spans("epochs")
def responsive(
    epochs: xr.DataArray,
    *,
    baseline: tuple[float, float] = (-1.0, 0.0),
    window: tuple[float, float] = (0.01, 0.6),
    alpha: float = 0.05,
    min_duration: float = 0.05,
    n_null: int = 1000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Test each channel's mean response against the means of randomly shifted epochs.

    The defaults are those of Cusinato et al. (2023), Journal of Neuroscience 43, 3696-3707, who
    first keep 1 to 40 Hz. Their rule, `responsive`, passes slow noise more often than `alpha`
    says. `p_value` allows for all the times tested.

    Parameters
    ----------
    epochs : (trial, time, ...)
        With the event at time 0. A trial with NaN anywhere from the start of `baseline` to the end
        of `window` is left out. A flat one counts, so set dropouts to NaN.
    baseline, window
        The seconds whose mean is subtracted, and those that are tested. Both include their ends.
    alpha
        The share of the surrogates that lies outside the bounds at each time, half on each side.
    min_duration
        A run beyond one bound is significant if it lasts longer than this many seconds.
    n_null, seed
        A trial's shifts depend on the seed and its label, and are the same for all channels.

    Returns
    -------
    xarray.Dataset
        `responsive`, `p_value`, `n_trials` and `status` (...); for responsive channels,
        `onset_latency` and `peak_latency` in seconds and `peak_amplitude`; `response`,
        `null_low`, `null_high` and `significant` (..., time). Lazy if `epochs` is.

    Notes
    -----
    A run's mass is its summed absolute response. `p_value` is the share of surrogates, the data
    included, with a run of at least the data's greatest mass. So a brief response can have a small
    `p_value` and fail the rule: lower `min_duration` for its latencies. The onset is the first
    sample of the first run that is long enough, and only a bound if it is the window's start. The
    peak is the greatest absolute response in the window.

    Shifts are circular, so on slow, unfiltered noise `p_value` is approximate: filter before
    cutting, or cut long epochs. In short epochs a strong response widens the bounds. Anything
    locked to the event counts as a response, even a drift in the baseline.

    Examples
    --------
    >>> import xtimescale as xt
    >>> noise = xt.simulate.spontaneous(0.01, n_trials=100, duration=2, rate=100)
    >>> noise = noise.assign_coords(time=noise.time - 1).squeeze()
    >>> found = (noise + 5 * np.exp(-(((noise.time - 0.2) / 0.04) ** 2))).timescale.responsive()
    >>> bool(found.responsive), float(found.peak_latency), round(float(found.p_value), 3)
    (True, 0.2, 0.001)
    """
    require_signal(epochs, ("trial", "time"), "the data")
    time, seed = time_axis(epochs), check_seed(seed)
    baseline, window = check_interval("baseline", baseline), check_interval("window", window)
    before, after = _samples("baseline", baseline, time), _samples("window", window, time)
    questioned_baseline(slice(before.start, before.stop), time)
    if baseline[1] > window[0]:
        raise InputError(f"baseline={baseline} must end before window={window} starts.")
    min_duration = check_number("min_duration", min_duration)
    shortest = math.floor(min_duration * time.rate + ON_SAMPLE) + 1
    if shortest > len(after):
        raise InputError(
            f"No run in window={window} can last longer than min_duration={min_duration:g}. "
            "Both are in seconds."
        )
    if (alpha := check_number("alpha", alpha, above=True)) >= 1:
        raise InputError(f"alpha is a share, such as 0.05, and not {alpha:g}.")
    n_null = limits.PERMUTATIONS.count("n_null", n_null, minimum=1)
    if not (n_outside := math.floor(alpha / 2 * (n_null + 1) + 1e-9)):
        raise InputError(
            f"n_null={n_null} leaves none outside the bounds at alpha={alpha:g}. "
            f"Use at least {math.ceil(2 / alpha) - 1}."
        )
    n_values = n_null * (2 * len(after) + epochs.sizes["trial"])
    require_memory(8 * n_values, "The surrogates", "Use fewer, or a lower sampling rate.")

    order = label_order(epochs, "trial")
    turns = _turns(epochs["trial"].values[order], n_null, seed)
    kernel = _ResponseTest(time, before, after, order, turns, n_outside, shortest)
    result = map_channels(
        kernel,
        [(epochs, ("trial", "time"))],
        _outputs(str(epochs.attrs.get("units", "1"))),
        coords={"time": TIME.of(time.values)},
        name="responsive",
    )
    parameters = {
        "baseline": baseline,
        "window": window,
        "alpha": alpha,
        "min_duration": min_duration,
        "n_null": n_null,
        "seed": seed,
    }
    return result.assign_attrs(provenance("timescale.responsive", parameters))


def _outputs(units: str) -> dict[str, Variable]:
    return {
        "responsive": Variable("whether there is a significant run", dtype=bool),
        "p_value": Variable("p-value of the run with the greatest mass"),
        "onset_latency": Variable("onset latency", "s"),
        "peak_latency": Variable("peak latency", "s"),
        "peak_amplitude": Variable("response at the peak", units),
        "n_trials": Variable("number of trials used", dtype=np.int64),
        "status": STATUS,
        "response": Variable("mean response less its baseline", units, ("time",)),
        "null_low": Variable("lower bound of the surrogates", units, ("time",)),
        "null_high": Variable("upper bound of the surrogates", units, ("time",)),
        "significant": Variable("whether in a significant run", dims=("time",), dtype=bool),
    }


def _samples(name: str, span: tuple[float, float], time: TimeAxis) -> range:
    start, stop = ((end - time.start) * time.rate for end in span)
    # Epochs often stop one sample short of their nominal end.
    if start < -1 - ON_SAMPLE or stop > time.size + ON_SAMPLE:
        raise InputError(
            f"{name}={span} reaches beyond the epochs, which run from {time.start:g} to "
            f"{time.stop:g} s. Cut longer epochs, or give a {name} within them, in seconds."
        )
    first, last = math.ceil(start - ON_SAMPLE), math.floor(stop + ON_SAMPLE)
    if not (samples := range(max(first, 0), min(last + 1, time.size))):
        raise InputError(f"{name}={span} holds no sample at {time.rate:g} Hz. Make it longer.")
    return samples


def _turns(labels: Array, n_null: int, seed: int) -> Floats:
    """Draw (trial, 1 + surrogate) shifts as shares of an epoch. The first, 0, gives the data."""
    turns, seen = np.zeros((len(labels), 1 + n_null)), Counter[str]()
    for row, label in zip(turns, map(as_text, labels), strict=True):
        # Joined runs repeat their labels, and trials that moved together would keep their response.
        row[1:] = stream(seed, "shifts", label, seen[label]).random(n_null)
        seen[label] += 1
    return turns


@dataclass(frozen=True)
class _ResponseTest:
    """The test of one channel. `turns` follows `order`, and lengths are in samples."""

    time: TimeAxis
    baseline: range
    window: range
    order: Integers
    turns: Floats
    n_outside: int
    shortest: int

    def __call__(self, values: Array) -> dict[str, ArrayLike]:
        from xtimescale.timescale.surrogate_kernel import greatest_masses

        trials = np.asarray(values[self.order], np.float64)
        if (status := screen(trials)) != Status.OK:
            return {"status": status}
        needed = slice(self.baseline.start, self.window.stop)
        used = ~np.isnan(trials[:, needed]).any(axis=1)
        trials = trials[used]
        status = screen(trials[:, needed]) if len(trials) > 1 else Status.TOO_FEW_VALUES
        if status != Status.OK:
            return {"status": status, "n_trials": len(trials)}
        trials -= trials[:, self.baseline].mean(axis=1, keepdims=True)
        counts = np.count_nonzero(~np.isnan(trials), axis=0)
        response = np.nansum(trials, axis=0) / np.where(counts, counts, np.nan)

        means = self._shifted_means(trials, self.turns[used])
        # The data count among the surrogates, or they alone would meet bounds they had no part in.
        ranked = np.ascontiguousarray(means.T)
        ranked.sort()
        low, high = ranked[:, self.n_outside].copy(), ranked[:, -1 - self.n_outside].copy()
        masses = greatest_masses(means, low, high)
        bounds = np.full((2, self.time.size), np.nan)
        bounds[:, self.window] = low, high
        significant = np.zeros(self.time.size, bool)
        for beyond in (means[0] < low, means[0] > high):
            significant[self.window] |= _long_runs(beyond, self.shortest)
        return {
            "p_value": np.mean(masses >= masses[0] * (1 - 1e-9)),
            "n_trials": len(trials),
            "response": response,
            "null_low": bounds[0],
            "null_high": bounds[1],
            "significant": significant,
            **(self._latencies(response, significant) if significant.any() else {}),
        }

    def _shifted_means(self, trials: Floats, turns: Floats) -> Floats:
        from xtimescale.timescale.surrogate_kernel import add_shifted

        start, totals = self.baseline.start, np.zeros((turns.shape[1], len(self.window)))
        for trial, turn in zip(trials, turns, strict=True):
            stop_if_cancelled()
            # A trial turns within the unbroken stretch that holds its baseline and window.
            gaps = np.flatnonzero(np.isnan(trial))
            first = gaps[gaps < start].max(initial=-1) + 1
            stop = gaps[gaps > start].min(initial=len(trial))
            ring = np.concatenate((trial[start:stop], trial[first:start]))
            shifts = (turn * len(ring)).astype(np.intp)
            add_shifted(totals, ring, shifts, len(self.baseline), self.window.start - start)
        totals /= len(trials)
        return totals

    def _latencies(self, response: Floats, significant: Booleans) -> dict[str, ArrayLike]:
        peak, times = self.window[np.abs(response[self.window]).argmax()], self.time.values
        at_edge = peak in (self.window[0], self.window[-1])
        return {
            "responsive": True,
            "onset_latency": times[significant.argmax()],
            "peak_latency": times[peak],
            "peak_amplitude": response[peak],
            "status": Status.PEAK_AT_EDGE if at_edge else Status.OK,
        }


def _long_runs(beyond: Booleans, shortest: int) -> Booleans:
    kept = np.zeros(len(beyond), bool)
    for start, stop in np.flatnonzero(np.diff(beyond, prepend=False, append=False)).reshape(-1, 2):
        kept[start:stop] = stop - start >= shortest
    return kept
