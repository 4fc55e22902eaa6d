"""The two sides of a model: what is lagged, what is predicted, and the channels that makes."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.alignment import find_labels, labels_of, ordered_like, same_times
from xtimescale._core.arrays import Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_trigger
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.marks import Marks, without_bad_spans
from xtimescale._core.time_axis import TimeAxis
from xtimescale.sound.stacking import stack_features

Stimulus: TypeAlias = xr.DataArray | dict[str, xr.DataArray]


@dataclass(frozen=True)
class Pairing:
    """The two sides of a model, with the same order along the dims that both have.

    `inputs` is lagged and weighed, and `feature` is its dim that is summed over, if it has one.
    Each position along the other dims of either side is a channel, with a model of its own.
    """

    inputs: xr.DataArray
    targets: xr.DataArray
    feature: str | None
    time: TimeAxis
    backward: bool
    # A number for each trial's stimulus, if a coordinate of the trials chose it.
    played: Integers | None = None

    @property
    def response(self) -> xr.DataArray:
        """The side that was recorded."""
        return self.inputs if self.backward else self.targets

    @property
    def stimulus(self) -> xr.DataArray:
        """The side that was heard."""
        return self.targets if self.backward else self.inputs

    @property
    def n_trials(self) -> int:
        """The number of trials; 1 without that dim."""
        return self.response.sizes.get("trial", 1)

    @property
    def n_features(self) -> int:
        """The number of signals that are lagged."""
        return self.inputs.sizes[self.feature] if self.feature else 1

    @property
    def channels(self) -> dict[Hashable, int]:
        """The dims that are carried through, and their sizes."""
        sizes = {**self.targets.sizes, **self.inputs.sizes} if self.backward else self.targets.sizes
        return {dim: n for dim, n in sizes.items() if dim not in ("trial", "time", self.feature)}

    @property
    def input_dims(self) -> list[Hashable]:
        """The dims along which the input differs between channels."""
        return [dim for dim in self.inputs.dims if dim not in ("trial", "time", self.feature)]

    def between_joins(self, lags: Integers) -> "Pairing":
        """Leave out the samples for which some of the `lags` would reach across a join."""
        targets = clear_of_joins(self.targets, self.inputs, -lags if self.backward else lags)
        return replace(self, targets=targets)

    def coords(self, dims: Iterable[Hashable]) -> dict[Hashable, xr.Variable]:
        """Return both sides' coordinates along `dims`, and the response's scalar ones."""
        dims = list(dims)
        theirs = carried_coords(self.stimulus, dims).items()
        return {key: c for key, c in theirs if c.ndim} | carried_coords(self.response, dims)

    def input_of_channels(self) -> Integers:
        """Give each channel the number of its input, counted along `input_dims`."""
        index = [
            xr.Variable(dim, np.arange(self.channels[dim]))
            if dim in self.channels
            else owners(self.inputs, self.targets, str(dim))
            for dim in self.input_dims
        ]
        number = xr.Variable((), 0)
        for dim, positions in zip(self.input_dims, index, strict=True):
            number = number * self.inputs.sizes[dim] + positions
        return np.ravel(np.asarray(number.set_dims(self.channels), np.intp))


def stacked(stimulus: Stimulus) -> xr.DataArray:
    """Join a dict of stimuli, with its names as the groups."""
    return stack_features(stimulus) if isinstance(stimulus, dict) else stimulus


def forward(response: xr.DataArray, stimulus: Stimulus) -> Pairing:
    """Pair the two for a model that predicts the response."""
    stimulus = stacked(stimulus)
    time = in_step(response, stimulus)
    if "feature" in response.dims:
        raise InputError(
            "The response has a dim 'feature', which belongs to the stimulus. Check that the two "
            "are not swapped, or use .rename({'feature': 'response_feature'})."
        )
    played, stimulus = _played(stimulus, response), by_trial(stimulus, response)
    spare = [dim for dim in stimulus.dims if dim not in response.dims]
    feature = next((dim for dim in ("feature", "frequency") if dim in spare), None)
    for dim in spare:
        if dim != feature and not (dim in response.coords and response[dim].ndim):
            raise InputError(
                f"The stimulus has a dim {dim!r}, which the response ({listing(response.dims)}) "
                f"lacks. If it holds features, use .rename({{{dim!r}: 'feature'}}) or "
                "xt.sound.stack_features. For a separate model at each position, use "
                f"response.expand_dims({dim}=stimulus[{dim!r}].values)."
            )
    stimulus = ordered_like(stimulus, response, ("the stimulus", "the response"))
    return Pairing(
        without_bad_spans(stimulus), response, feature, time, backward=False, played=played
    )


def backward(response: xr.DataArray, stimulus: xr.DataArray, dim: str) -> Pairing:
    """Pair the two for a model that reconstructs the stimulus from the response's `dim`."""
    if dim in ("trial", "time", "feature"):
        raise InputError(f"dim={dim!r} cannot be decoded from. Name the dim of the electrodes.")
    require_signal(response, (dim, "time"), "the response")
    if dim in (triggers := is_trigger(response)).dims and triggers.any():
        warn(
            "The response has a trigger channel, from which a decoder could read the events "
            "without any help from the brain. Drop the channels whose channel_type is 'stim'."
        )
    time = in_step(response, stimulus)
    played, stimulus = _played(stimulus, response), by_trial(stimulus, response)
    for name in stimulus.dims:
        if name == dim or (name in response.coords and dim in response[name].dims):
            raise InputError(
                f"The stimulus differs along {name!r}, but a decoder takes all of {dim!r} to "
                f"have heard the same. Fit one for each {name}."
            )
    stimulus = ordered_like(stimulus, response, ("the stimulus", "the response"))
    return Pairing(response, without_bad_spans(stimulus), dim, time, backward=True, played=played)


def clear_of_joins(targets: xr.DataArray, inputs: xr.DataArray, lags: Integers) -> xr.DataArray:
    """Put NaN where a target and an input `lags` before it lie on two sides of a join of either."""
    joins = Marks(targets.sizes["time"], joins=Marks.of(targets).joins + Marks.of(inputs).joins)
    return joins.around_joins(max(-int(lags.min()), 0), max(int(lags.max()), 0)).blank(targets)


def per_channel(name: str, option: xr.DataArray, pairing: Pairing, *own: str) -> xr.Variable:
    """Match an option that differs between channels to them, as (channel, *own)."""
    if option.chunks is not None:
        raise InputError(f"{name} is lazy, and its values are needed now. Use .compute() on it.")
    if spare := [dim for dim in option.dims if dim not in (*pairing.channels, *own)]:
        raise InputError(
            f"{name} has dims {listing(spare)}. It may have {listing([*pairing.channels, *own])}."
        )
    if pairing.backward:
        option = ordered_like(option, pairing.stimulus, (f"the option {name}", "the stimulus"))
    option = ordered_like(option, pairing.response, (f"the option {name}", "the response"))
    sizes = {dim: option.sizes.get(dim, 1) for dim in own}
    values = option.variable.set_dims({**pairing.channels, **sizes}).values
    return xr.Variable(("channel", *own), values.reshape(-1, *sizes.values()))


def in_step(response: xr.DataArray, stimulus: xr.DataArray) -> TimeAxis:
    """Check that both are signals at the same times, and return those."""
    for data, what in ((response, "the response"), (stimulus, "the stimulus")):
        require_signal(data, ("time",), what)
        require_signal(data, [str(dim) for dim in data.dims], what)
    if "trial" in stimulus.dims:
        require_signal(response, ("trial", "time"), "the response")
    fix = (
        "If there was silence around the stimulus, use stimulus.reindex(time=response.time, "
        "method='nearest', tolerance=1e-6, fill_value=0)."
    )
    return same_times({"the response": response, "the stimulus": stimulus}, fix=fix)


def by_trial(stimulus: xr.DataArray, response: xr.DataArray) -> xr.DataArray:
    """Give each trial its stimulus, where a coordinate such as `sound` says which that was."""
    for dim in map(str, stimulus.dims):
        if dim == "trial" or dim not in response.coords or response[dim].dims != ("trial",):
            continue
        heard = owners(stimulus, response, dim)
        index = {dim: heard}
        if "trial" in stimulus.dims:
            stimulus = ordered_like(stimulus, response, ("the stimulus", "the response"))
            index["trial"] = xr.Variable("trial", np.arange(heard.size))
        along = [key for key, coord in stimulus.coords.items() if set(coord.dims) & set(index)]
        stimulus = stimulus.drop_vars(along).isel(index)
    return stimulus


def _played(stimulus: xr.DataArray, response: xr.DataArray) -> Integers | None:
    """Give the same number to the trials that `by_trial` gives the same stimulus."""
    dims = [
        str(d) for d in stimulus.dims if d in response.coords and response[d].dims == ("trial",)
    ]
    if not dims or "trial" in stimulus.dims:
        return None
    positions = tuple(owners(stimulus, response, dim).values for dim in dims)
    return np.asarray(np.ravel_multi_index(positions, [stimulus.sizes[dim] for dim in dims]))


def owners(stimulus: xr.DataArray, channels: xr.DataArray, dim: str) -> xr.Variable:
    """Find each channel's position along a dim of the stimulus that it has as a coordinate."""
    labels, wanted = labels_of(stimulus, dim) or [], channels[dim]
    positions = find_labels(
        labels,
        wanted.values.ravel(),
        lambda missing: (
            f"The stimulus has no {dim} {missing}; its labels are {listing(labels)}. "
            f"Add them, or label it with .assign_coords({dim}=...)."
        ),
    )
    return xr.Variable(wanted.dims, positions.reshape(wanted.shape))
