"""Simulated trials of the network, for one model or a grid of them."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, labels_of
from xtimescale._core.arrays import ArrayLike, Booleans, Floats, Integers, float_type
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_count, check_flag, check_interval, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import (
    TIME,
    Variable,
    labelled,
    require_free_names,
    step_provenance,
    text_labels,
)
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis
from xtimescale.network.parameters import (
    POPULATIONS,
    Model,
    as_model,
    model_grid,
    per_population,
    weights,
)
from xtimescale.network.synapse import STEP, check_envelope, envelope_axis, synapse_speed, transmit

# Rates are of the order of 1, and the transfer functions have no ceiling. This is a runaway.
_RATE_LIMIT = 1e4
# Output samples on each side of the filter's centre: 80 dB between 0.4 and 0.5 of the rate.
_REACH = 26
# Steps whose noise is drawn at once, so that it stays in the cache.
_STRETCH = 1000
_PER_POPULATION = ("tau", "bias", "noise", "input_to")


def simulate(
    envelope: xr.DataArray,
    *,
    model: Mapping[str, Any] | None = None,
    n_trials: int = 30,
    window: tuple[float, float] | None = None,
    rate: float = 1000.0,
    step: float = STEP,
    transient: float = 1.0,
    by_population: bool = False,
    seed: int | None = 0,
) -> xr.DataArray:
    """Simulate the responses of the two-timescale network of Baroni et al. (2020) to a sound.

    Parameters
    ----------
    envelope : (time, ...)
        With a peak near 1, as from `peak_envelope`. Its first sample is the onset. There is
        silence before and after it, and NaN marks where a sound has ended. Zeros give rest.
    model
        A `Model`, or a mapping of changes to the defaults.
    n_trials
        For each sound.
    window
        The first and last time to return, in seconds from the onset. By default from -1 to the
        end of the envelope.
    rate
        Of the result, in Hz. It must divide ``1 / step``. An anti-aliasing filter without delay
        keeps frequencies up to 0.4 of it.
    step
        Of the fourth-order Runge-Kutta method, in seconds.
    transient
        Seconds that are simulated and discarded before the window or the onset, whichever is first.
    by_population
        Whether to return each rate, along `population`, in place of their weighted sum.
    seed
        A trial's noise depends on this, its number and the coordinates of its sound. Separate
        calls with equal seeds and coordinates share their noise, which biases a decoder that
        compares them: simulate the sounds together, or change the seed.

    Returns
    -------
    xarray.DataArray
        (..., trial, time): the weighted sum of the rates, by default 0.1 Ge + Te. A trial
        that diverges is all NaN, with a warning. Lazy if `envelope` is.

    Examples
    --------
    >>> burst = xr.DataArray(np.hanning(200), {"time": np.arange(200) / 1000})
    >>> dict(simulate(burst, n_trials=3, window=(-0.1, 0.4)).sizes)
    {'trial': 3, 'time': 501}
    """
    return _run(envelope, None, model, n_trials, window, rate, step, transient, by_population, seed)


def sweep(
    envelope: xr.DataArray,
    parameters: Mapping[str, ArrayLike],
    *,
    model: Mapping[str, Any] | None = None,
    n_trials: int = 30,
    window: tuple[float, float] | None = None,
    rate: float = 1000.0,
    step: float = STEP,
    transient: float = 1.0,
    by_population: bool = False,
    seed: int | None = 0,
) -> xr.DataArray:
    """Simulate every combination of some parameters' values, lazily.

    All combinations get the same noise, so each is exactly what `simulate` gives for its model.

    Parameters
    ----------
    envelope : (time, ...)
        As for `simulate`.
    parameters
        Values by the names of `Model`. Each name becomes a dim.
    model, n_trials, window, rate, step, transient, by_population, seed
        As for `simulate`. `model` sets the parameters that are not swept.

    Returns
    -------
    xarray.DataArray
        (each parameter, ..., trial, time), lazy, with each model in chunks of its own. A trial
        that diverges is all NaN, and the process that computes it warns.

    Examples
    --------
    >>> burst = xr.DataArray(np.hanning(200), {"time": np.arange(200) / 1000})
    >>> sweep(burst, {"bias_Ge": [0, 1, 2], "Ge_to_Ge": [1, 1.5]}).dims
    ('bias_Ge', 'Ge_to_Ge', 'trial', 'time')
    """
    if parameters is None or (isinstance(parameters, Mapping) and not parameters):
        raise InputError("Nothing is swept. Give values by name, such as {'bias_Ge': [0, 1]}.")
    return _run(
        envelope, parameters, model, n_trials, window, rate, step, transient, by_population, seed
    )


def _run(
    envelope: xr.DataArray,
    swept: Mapping[str, ArrayLike] | None,
    model: Mapping[str, Any] | None,
    n_trials: int,
    window: tuple[float, float] | None,
    rate: float,
    step: float,
    transient: float,
    by_population: bool,
    seed: int | None,
) -> xr.DataArray:
    from xtimescale.network.steps_kernel import LANES

    heard, model, seed = envelope_axis(envelope), as_model(model), check_seed(seed)
    n_trials = check_count("n_trials", n_trials, minimum=1)
    by_population = check_flag("by_population", by_population)
    models, positions = model_grid(model, {} if swept is None else swept)
    needed = ["trial", *positions.dims, *(["population"] if by_population else [])]
    require_free_names(needed, {*envelope.dims, *envelope.coords}, "the envelope")
    clock = _Clock.checked((-1, heard.stop) if window is None else window, rate, step, transient)
    sizes = {"_lane": min(LANES, n_trials), "_readout": 4 if by_population else 1}
    # A batch holds its signals and its input at every step.
    needed_bytes = (80 + 8 * math.prod(sizes.values())) * clock.n_steps
    require_memory(
        needed_bytes, "One batch of trials", "Check that window and step are in seconds."
    )
    for each in models:
        clock.require_resolved(each)

    sounds, sound_names = _sound_names(envelope)
    batches = xr.DataArray(np.arange(math.ceil(n_trials / LANES)), dims="_batch")
    if lazy := swept is not None or envelope.chunks is not None:
        # The first lazy input sets the chunks: one model and one sound, with all their trials.
        positions = xr.broadcast(positions, sounds)[0].chunk(1)
    own = {dim: xr.Variable(dim, np.arange(size)) for dim, size in sizes.items()}
    own["time"] = TIME.index(clock.output.values)
    batched = map_channels(
        _Trials(models, sound_names, heard, clock, n_trials, by_population, seed, warns=lazy),
        [(positions, ()), (sounds, ()), (envelope, ("time",)), (batches, ())],
        {"activity": Variable("simulated activity", "1", tuple(own), float_type(envelope.dtype))},
        coords=own,
        name="network",
    )["activity"]
    result = _as_trials(batched, n_trials)
    if not lazy:
        lost = result.isel(time=0, _readout=0).isnull() & envelope.notnull().any("time")
        if n_lost := int(lost.sum()):
            warn(_divergence(f"{n_lost} of {lost.size} trials", model))
    if by_population:
        result = result.rename(_readout="population").transpose(..., "population", "trial", "time")
        result = result.assign_coords(population=text_labels("population", POPULATIONS))
    else:
        result = result.isel(_readout=0)
    options = {
        "model": {name: value for name, value in model.items() if name not in positions.dims},
        "swept": list(swept or ()),
        "n_trials": n_trials,
        "window": (clock.output.start, clock.output.stop),
        "rate": clock.output.rate,
        "step": clock.step,
        "transient": transient,
        "by_population": by_population,
        "seed": seed,
    }
    method = "network.simulate" if swept is None else "network.sweep"
    attrs = step_provenance(envelope, method, options)
    return result.assign_attrs({**attrs, **result.attrs})


@dataclass(frozen=True)
class _Clock:
    """The output's samples, `stride` steps apart, and the step at which the simulation starts."""

    output: TimeAxis
    step: float
    stride: int
    first: int

    @classmethod
    def checked(cls, window: object, rate: float, step: float, transient: float) -> "_Clock":
        """Lay out the steps so that the onset is a sample."""
        start, stop = check_interval("window", window)
        rate, step = check_number("rate", rate, above=True), check_number("step", step, above=True)
        stride = round(1 / (rate * step))
        if not math.isclose(stride * rate * step, 1, rel_tol=1e-9):
            raise InputError(
                f"rate={rate:g} does not divide the {1 / step:g} steps per second. Choose one that "
                f"does, or set step=1 / {rate * math.ceil(1 / (rate * step)):g}."
            )
        low, high = math.ceil(start * rate - ON_SAMPLE), math.floor(stop * rate + ON_SAMPLE)
        if high <= low:
            raise InputError(f"window={window!r} holds under two samples at {rate:g} Hz. Widen it.")
        lead = max(round(check_number("transient", transient) / step), _REACH * stride + 1)
        output = TimeAxis(low / rate, rate, high - low + 1)
        return cls(output, step, stride, min(low, 0) * stride - lead)

    @property
    def n_steps(self) -> int:
        """The steps up to the end of the last sample's filter."""
        return (round(self.output.stop * self.output.rate) + _REACH) * self.stride - self.first

    def require_resolved(self, model: Model) -> None:
        """Refuse a step so long that its result would look sound and be wrong."""
        # Row sums bound the eigenvalues, since neither transfer function is steeper than 1.1.
        rows = (1 + 1.1 * np.abs(weights(model)).sum(axis=1)) / per_population(model, "tau")
        fastest = max(float(rows.max()), synapse_speed(model), 1 / model["tau_noise"])
        if self.step * fastest > 1 + 1e-9:
            raise InputError(
                f"step={self.step:g} s is too long for {model!r}, which can change within "
                f"{1 / fastest:.2g} s. Use a step below that, or longer time constants."
            )

    def sample(self, signal: Floats) -> Floats:
        """Take the output's samples from the value after each step."""
        from xtimescale.network.steps_kernel import decimate

        needed = (self.output.size - 1 + 2 * _REACH) * self.stride + 1
        return decimate(signal[-needed:], _anti_aliasing_taps(self.stride), self.stride)


@lru_cache(maxsize=8)
def _anti_aliasing_taps(stride: int) -> Floats:
    from scipy.signal import firwin, unit_impulse

    size = 2 * _REACH * stride + 1
    if stride == 1:
        return np.asarray(unit_impulse(size, "mid"))
    return np.asarray(firwin(size, 0.9 / stride, window=("kaiser", 8.0)))


def _sound_names(envelope: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """Name each sound by its coordinates, so that selecting or sorting sounds keeps their noise.

    Sounds that shared their noise would give pairs of near-identical trials, which bias a decoder.
    """
    sizes = {dim: size for dim, size in envelope.sizes.items() if dim != "time"}
    labels: dict[Hashable, xr.Variable] = {
        dim: xr.Variable([dim], np.arange(size)) for dim, size in sizes.items()
    }
    for name, coord in envelope.coords.items():
        if "time" not in coord.dims:
            labels[name] = coord.variable.to_base_variable()
    for dim in sizes:
        labels_of(envelope, str(dim))
    columns = [
        [f"{name}={as_text(value)}" for value in labels[name].set_dims(sizes).values.ravel()]
        for name in sorted(labels, key=str)
    ]
    names = [", ".join(row) for row in zip(*columns, strict=True)] if columns else [""]
    positions = np.arange(len(names)).reshape(tuple(sizes.values()))
    return xr.DataArray(positions, dims=list(sizes)), names


@dataclass(frozen=True)
class _Trials:
    """The kernel for one batch of trials of one model and one sound."""

    models: list[Model]
    sounds: list[str]
    heard: TimeAxis
    clock: _Clock
    n_trials: int
    by_population: bool
    seed: int
    warns: bool

    def __call__(
        self, position: Integers, sound: Integers, envelope: Floats, batch: Integers
    ) -> dict[str, Floats]:
        """Return the activity (lane, read-out, time), with NaN where the rates diverge."""
        from xtimescale.network.steps_kernel import LANES

        if not check_envelope(envelope):
            return {}
        model, name = self.models[int(position)], self.sounds[int(sound)]
        trials = range(self.n_trials)[int(batch) * LANES :][:LANES]
        generators = [stream(self.seed, "network", name, trial) for trial in trials]
        signal, lost = self._integrated(model, self._current(model, envelope), generators)
        activity = np.full(
            (min(LANES, self.n_trials), signal.shape[1], self.clock.output.size), np.nan
        )
        for lane in np.flatnonzero(~lost):
            activity[lane] = [self.clock.sample(row) for row in signal[lane]]
        if lost.any() and self.warns:
            warn(_divergence("Trials", model))
        return {"activity": activity}

    def _current(self, model: Model, envelope: Floats) -> Floats:
        first, step = self.clock.first, self.clock.step
        times = np.arange(2 * first, 2 * (first + self.clock.n_steps) + 1) * (step / 2)
        level = np.interp(times, self.heard.values, np.nan_to_num(envelope), left=0, right=0)
        release, available = transmit(model, level, step)
        return release * available

    def _integrated(
        self, model: Model, current: Floats, generators: list[np.random.Generator]
    ) -> tuple[Floats, Booleans]:
        from xtimescale.network.steps_kernel import LANES, integrate

        count, n_steps, wiring = len(generators), self.clock.n_steps, weights(model)
        table = np.stack([per_population(model, row) for row in _PER_POPULATION])
        readout = np.eye(4) if self.by_population else per_population(model, "readout")[None]
        settings = model["tau_noise"], model["transfer"] == "mejias", self.clock.step, _RATE_LIMIT
        state, normals = np.zeros((2, 4, LANES)), np.empty((count, _STRETCH, 4))
        for lane, generator in enumerate(generators):
            state[..., lane] = generator.standard_normal((2, 4))
        signal, lost = np.empty((count, len(readout), n_steps)), np.zeros(count, bool)
        for at in range(0, n_steps, _STRETCH):
            stop_if_cancelled()
            for generator, own in zip(generators, normals, strict=True):
                generator.standard_normal(out=own)
            lost |= integrate(
                state, normals, current, wiring, table, *settings, readout, signal, at
            )
        return signal, lost


def _as_trials(batched: xr.DataArray, n_trials: int) -> xr.DataArray:
    """Join (..., batch, lane, read-out, time) into (..., trial, read-out, time)."""
    dims, shape = batched.dims, batched.shape
    data = batched.data.reshape(*shape[:-4], shape[-4] * shape[-3], *shape[-2:])
    joined = xr.Variable((*dims[:-4], "trial", *dims[-2:]), data[..., :n_trials, :, :])
    coords = {**batched.drop_vars(["_lane", "_readout"]).coords, "trial": np.arange(n_trials)}
    return labelled(joined, coords, batched.name, batched.attrs)


def _divergence(which: str, model: Model) -> str:
    """Word the warning about trials whose rates ran away."""
    return (
        f"{which} of {model!r} diverged, with rates beyond {_RATE_LIMIT:g}, and are NaN. Weaken "
        "the excitation. xt.network.linearise shows whether the resting state is stable."
    )
