"""The time-averaged responses of groups of electrodes, from which components are found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, matched_to, natural_key
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import marks_of
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import Kernel, map_channels
from xtimescale._core.execution.coordinates import carried_coords, label_values
from xtimescale._core.options import check_interval
from xtimescale._core.results import Variable, require_free_names
from xtimescale._core.status import Status, screen
from xtimescale._core.tables.levels import as_levels
from xtimescale._core.time_axis import ON_SAMPLE, time_axis


@dataclass(frozen=True)
class Classes:
    """The distinct labels along a dim, in order, and each position's index in them, or -1."""

    labels: Array
    index: Integers

    @classmethod
    def read(
        cls, data: xr.DataArray, given: str | xr.DataArray, dim: str, option: str
    ) -> "Classes":
        """Read a coordinate of `data` by name, or an array that is matched to it by label."""
        choices = [key for key, coord in data.coords.items() if coord.dims == (dim,)]
        if isinstance(given, str) and given in choices:
            values = label_values(data[given])
        elif isinstance(given, xr.DataArray) and given.dims == (dim,):
            values = label_values(
                matched_to(given, data, (f"the {option}", "the data"), strict=True)
            )
        else:
            received = repr(given) if isinstance(given, str) else f"a {type(given).__name__}"
            received += f" with the dims {listing(given.dims)}" if hasattr(given, "dims") else ""
            raise InputError(
                f"{option} is {received}. It must be a DataArray with the one dim {dim!r}, or the "
                f"name of a coordinate along it: {listing(choices)}."
            )
        values = as_levels(values, option)
        known = ~pd.isna(values)
        index = np.full(values.size, -1)
        if values.dtype.kind in "fiu":
            labels, index[known] = np.unique(values[known], return_inverse=True)
            return cls(labels.astype(np.int64) if (labels % 1 == 0).all() else labels, index)
        # Files hold a missing text as an empty one.
        texts = [as_text(value) for value in values[known]]
        names = sorted(set(texts) - {""}, key=natural_key)
        index[known] = [names.index(text) if text else -1 for text in texts]
        return cls(np.array(names, dtype=object), index)

    def coordinate(self, dim: str) -> xr.Variable:
        """Label a dim that has one entry for each class."""
        return xr.Variable(dim, self.labels)


@dataclass(frozen=True)
class Population:
    """Mean responses (..., trial, electrode), and the group of each electrode."""

    means: xr.DataArray
    groups: Classes
    dim: str
    units: str

    @classmethod
    def of(
        cls,
        response: xr.DataArray,
        groups: str | xr.DataArray | None,
        window: tuple[float, float] | None,
        dim: str,
    ) -> "Population":
        """Check a response and average it over a window."""
        require_signal(
            response, ("trial", dim, *(() if window is None else ("time",))), "the response"
        )
        if window is None and "time" in response.dims:
            raise InputError(
                "window=None is for responses that are already averaged, and this one has the dim "
                "'time'. Give window=(start, stop) in seconds."
            )
        if groups is None:
            members = Classes(np.array(["all"], object), np.zeros(response.sizes[dim], int))
        else:
            members = Classes.read(response, groups, dim, "groups")
        if not members.labels.size:
            raise InputError("groups is missing for every electrode. Give some of them a group.")
        units = str(response.attrs.get("units", "1"))
        if isinstance(groups, str) and groups == "group":
            response = response.drop_vars("group")
        return cls(response if window is None else _average(response, window), members, dim, units)

    def map(
        self, kernel: Kernel, outputs: Mapping[str, Variable], coords: Mapping[str, xr.Variable]
    ) -> xr.Dataset:
        """Call a kernel on the means (trial, electrode), and label what it returns."""
        own = ("trial", self.dim)
        labels = carried_coords(self.means, self.means.dims)
        coords = {"group": self.groups.coordinate("group"), **coords}
        require_free_names([*outputs, *coords], labels, "the response")
        positions = {dim: xr.Variable(dim, np.arange(self.means.sizes[dim])) for dim in own}
        marks = self.means.coords["bad"].variable if "bad" in labels else xr.Variable((), False)
        bad = xr.DataArray(marks.set_dims({**marks.sizes, self.dim: self.means.sizes[self.dim]}))
        result = map_channels(
            partial(_without_bad, kernel),
            [(self.means, own), (bad, (self.dim,))],
            outputs,
            coords={**coords, **positions},
            name="components",
        )
        along = {key: coord for key, coord in labels.items() if set(own) & set(coord.dims)}
        return result.drop_vars(own).assign_coords(along)


def _without_bad(kernel: Kernel, means: Floats, marks: Array) -> Mapping[str, ArrayLike]:
    """Leave out electrodes marked `bad`: one large artefact would be the first component."""
    bad = marks_of(marks)
    found = kernel(np.where(bad, np.nan, means))
    return {**found, "status": np.where(bad, Status.MARKED_BAD, found["status"])}


def usable(means: Floats, groups: Integers) -> tuple[Integers, Booleans]:
    """Return each electrode's status, and which sounds the good electrodes have."""
    status = np.array([screen(column) for column in means.T])
    status[groups < 0] = Status.NO_DATA
    present = ~np.isnan(means) & (status == Status.OK)
    sounds = present.any(axis=1)
    status[(status == Status.OK) & ~present[sounds].all(axis=0)] = Status.MISSING_TRIALS
    return status, sounds


def _average(response: xr.DataArray, window: tuple[float, float]) -> xr.DataArray:
    start, stop = check_interval("window", window)
    axis = time_axis(response)
    first = math.ceil((start - axis.start) * axis.rate - ON_SAMPLE)
    last = math.floor((stop - axis.start) * axis.rate + ON_SAMPLE)
    # A trial of 4 s ends one sample before 4 s.
    if first < 0 or last > axis.size or first > min(last, axis.size - 1):
        raise InputError(
            f"window=({start:g}, {stop:g}) must hold samples of the response and lie within it. "
            f"The response covers {axis.start:g} to {axis.stop:g} s at {axis.rate:g} Hz. Give the "
            "span of your sounds, in seconds."
        )
    result = map_channels(
        _time_mean,
        [
            (
                response.isel(time=slice(first, last + 1)).drop_vars(response.coords),
                ("trial", "time"),
            )
        ],
        {"mean": Variable("mean response", dims=("trial",))},
        coords={"trial": xr.Variable("trial", np.arange(response.sizes["trial"]))},
        name="time-average",
    )
    others = [dim for dim in response.dims if dim != "time"]
    return result["mean"].drop_vars("trial").assign_coords(carried_coords(response, others))


def _time_mean(channel: Floats) -> dict[str, ArrayLike]:
    if np.isinf(channel).any():
        return {"mean": np.inf}
    count = (~np.isnan(channel)).sum(axis=1)
    # Measured from one of its own values, a constant channel has exactly equal means.
    level = np.fmax.reduce(channel, axis=1).astype(np.float64)
    total = np.nansum(channel - level[:, np.newaxis], axis=1)
    return {"mean": level + total / np.maximum(count, 1)}
