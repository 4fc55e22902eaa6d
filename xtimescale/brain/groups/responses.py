"""The significant part of a group's response, which both ways of grouping start from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core.alignment import label_order
from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.options import check_number
from xtimescale._core.results import (
    LAG,
    Variable,
    origin_of,
    provenance,
    require_free_names,
    require_variables,
)
from xtimescale._core.time_axis import time_axis


@dataclass(frozen=True)
class Responses:
    """The sources that respond, in the order of their labels, so that ties always fall one way.

    `values` (row, lag) are divided by `scale`, the greatest norm of a row, and so have no units.
    `rows` are their positions along `source` in `masked`.
    """

    masked: xr.DataArray
    rows: Integers
    values: Floats
    scale: float
    lags: Floats
    rate: float
    parameters: Mapping[str, object]

    @property
    def units(self) -> str:
        """The units of the response."""
        return str(self.masked.attrs.get("units", "1"))

    def everywhere(self, values: Array) -> Array:
        """Spread values (..., row) over all sources, with 0 at those that do not respond."""
        spread = np.zeros((*values.shape[:-1], self.masked.sizes["source"]), values.dtype)
        spread[..., self.rows] = values
        return spread

    def result(
        self,
        dim: str,
        maps: Floats,
        courses: Floats,
        others: Mapping[str, xr.Variable],
        method: str,
        parameters: Mapping[str, object],
    ) -> xr.Dataset:
        """Label maps (group, row) and unitless time courses (group, lag), numbered from 1."""
        numbers, maps = 1 + np.arange(len(maps)), self.everywhere(maps)
        like = self.masked.assign_coords(lag=LAG.of(self.lags))
        result = labelled_groups(dim, numbers, maps, courses * self.scale, self.units, like, others)
        return result.assign_attrs(provenance(method, {**parameters, **self.parameters}))


def labelled_groups(
    dim: str,
    numbers: Integers,
    maps: Floats,
    courses: Floats,
    units: str,
    like: xr.DataArray,
    others: Mapping[str, xr.Variable],
) -> xr.Dataset:
    """Label maps (group, source) and time courses (group, lag) with the coordinates of `like`."""
    at = np.abs(courses).argmax(axis=1)
    variables = {
        "weight": Variable("relative weight", dims=(dim, "source")).of(maps),
        "time_course": Variable("time course", units, (dim, "lag")).of(courses),
        "peak_lag": Variable("lag of the greatest peak", "s", (dim,)).of(like["lag"].values[at]),
        "peak_amplitude": Variable("time course at that lag", units, (dim,)).of(
            courses[np.arange(len(at)), at]
        ),
        "n_sources": Variable("sources with a weight", dims=(dim,), dtype=np.int64).of(
            np.count_nonzero(maps, axis=1)
        ),
        **others,
    }
    coords: dict[Hashable, xr.Variable] = carried_coords(like, ("source", "lag"))
    require_free_names([dim, *variables], coords, "the response")
    coords[dim] = Variable(dim, dims=(dim,), dtype=np.int64).of(numbers)
    return xr.Dataset(variables, coords)


def one_grouping(groups: xr.Dataset, dim: str) -> xr.Dataset:
    """Load clusters or components, or a selection of them, with `dim` first."""
    if groups[dim].ndim == 0:
        whole = [name for name in ("label", "explained", "next_gain") if name in groups]
        groups = groups.drop_vars(whole).expand_dims(dim)
    if set(groups.dims) != {dim, "source", "lag"}:
        raise InputError(
            f"The {dim}s need the dims {dim!r}, 'source' and 'lag', and have "
            f"{tuple(groups.dims)}. Give one result, with all its sources and lags."
        )
    return groups.transpose(dim, ...).compute()


def significant_responses(response: xr.Dataset | xr.DataArray, alpha: float) -> Responses:
    """Mask the mean of a test by its p-values. A DataArray counts as masked already."""
    alpha = check_share("alpha", alpha)
    parameters: dict[str, object] = {"alpha": None}
    test = response if isinstance(response, xr.Dataset) else None
    if isinstance(response, xr.Dataset):
        fix = "Give the result of trf.kernel_test, or a masked mean (source, lag)."
        require_variables(response, ("effect", "p_value"), fix)
        parameters, response = {"alpha": alpha, "input": origin_of(response)}, response["effect"]
    require_signal(response, ["source", "lag"], "the response")
    if extra := [dim for dim in response.dims if dim not in ("source", "lag")]:
        raise InputError(
            f"The response has the dims {listing(extra)} besides 'source' and 'lag', and one mean "
            f"response is grouped at a time. Select one, as with .isel({extra[0]}=0); for "
            "subjects, give the result of trf.kernel_test."
        )
    axis = time_axis(response, "lag")
    if test is not None:
        response = response.where(test["p_value"] <= alpha).assign_attrs(response.attrs)
    masked = response.transpose("source", "lag").compute()
    values = masked.values.astype(np.float64)
    if (infinite := np.isinf(values).any(axis=1)).any():
        raise InputError(
            f"The response is infinite at the sources {listing(masked['source'].values[infinite])}"
            ". Set those values to NaN."
        )
    values, order = np.nan_to_num(values), label_order(masked, "source")
    rows = order[np.count_nonzero(values[order], axis=1) > 0]
    scale = float(np.linalg.norm(values, axis=1).max())
    return Responses(masked, rows, values[rows] / scale, scale, axis.values, axis.rate, parameters)


def check_share(name: str, value: object) -> float:
    """Return a number between 0 and 1, refusing percentages."""
    share = check_number(name, value, above=True)
    if share >= 1:
        raise InputError(f"{name} must be between 0 and 1, not {value!r}. For 1%, give 0.01.")
    return share
