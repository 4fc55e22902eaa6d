"""What the figures of group statistics share: their rows, their model and their vertical axis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_flag
from xtimescale._core.shown_units import in_shown_units
from xtimescale._core.status import Status
from xtimescale.plot.canvas import FLAGGED, open_frame, plain_log_ticks
from xtimescale.plot.labels import quantity
from xtimescale.stats.cohort import columns_of
from xtimescale.stats.mixed.columns import table_columns
from xtimescale.stats.mixed.design import labels_in
from xtimescale.stats.mixed.stored import stored_design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATE = ("estimate_low", "estimate", "estimate_high")
_INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "": np.positive,
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda values: 10**values,
    "log1p": np.expm1,
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
    "atanh": np.tanh,
}


def rows_of(data: xr.Dataset | pd.DataFrame, value: str, roles: Mapping[str, str]) -> pd.DataFrame:
    """Tabulate `value` and the columns in `roles`, for the rows that have them all.

    Labels are spelled as a model spells them. The column `_flagged` tells where a Dataset's
    `status` is not ok.
    """
    source, roles = columns_of(data, [value, *roles]), {**roles, value: "numbers"}
    values = source[value]
    spanned = {dim for name in roles if name != value for dim in source[name].dims}
    free = [dim for dim, size in values.sizes.items() if size > 1 and dim not in roles]
    # Of the dims that no column names, one holds the electrodes. More would pass for electrodes.
    own = sorted((d for d in free if d in {"electrode", *spanned}), key=lambda d: d != "electrode")
    if extra := [dim for dim in [*free, *spanned - set(values.dims)] if dim not in own[:1]]:
        raise InputError(
            f"This figure shows one value for each electrode, and the data also vary along "
            f"{listing(extra)}. Select one with .sel, or reduce it."
        )
    status = data.get("status") if isinstance(data, xr.Dataset) else None
    if status is not None and status.dtype.kind in "fiu" and set(status.dims) == set(values.dims):
        assert isinstance(data, xr.Dataset)
        marked = data.assign(_flagged=(status > Status.OK).astype(float))
        rows = pd.DataFrame(table_columns(marked, {**roles, "_flagged": "numbers"}).fixed)
    else:
        rows = pd.DataFrame(table_columns(data, roles).fixed).assign(_flagged=0)
    rows["_flagged"] = rows["_flagged"] > 0
    for name, role in roles.items():
        if role == "labels":
            rows[name] = [label or None for label in labels_in(rows[name])]
    rows = rows.dropna()
    if rows.empty:
        raise InputError(f"No row has all of {listing(roles)}. Check the selection.")
    for name, role in roles.items():
        if role == "numbers" and np.isinf(rows[name]).any():
            raise InputError(f"{name!r} holds an infinite value. Replace it with NaN.")
    return rows


def draw_flagged(ax: "Axes", x: ArrayLike, y: ArrayLike) -> None:
    """Draw the electrodes whose status is not ok, if there are any."""
    if np.size(x):
        ax.plot(x, y, linestyle="", markersize=5, label="Flagged", **FLAGGED)


def one_model(model: xr.Dataset, value: str) -> tuple[xr.Dataset, str]:
    """Load a single model of `value`, and name the function that its formula applies to that."""
    response = stored_design(model).formula.response
    call = response.kind == "call"
    function, inner = (response.text, response.operands[0]) if call else ("", response)
    if function not in _INVERSES or inner.kind != "name" or inner.text != value:
        raise InputError(
            f"The model is of {str(response)!r}, and the figure of {value!r}. Fit that column, as "
            f"it is or inside one of {listing(filter(None, _INVERSES))}."
        )
    if model["status"].size != 1:
        raise InputError(
            f"This figure shows one model, and there are {model['status'].size} along "
            f"{listing(model['status'].dims)}. Select one with .sel."
        )
    model = model.squeeze(model["status"].dims).compute()
    if model["estimate"].isnull().all():
        raise InputError("The model has no estimates: see its status. Fit it again, or another.")
    return model, function


def axis_of(
    data: xr.Dataset | pd.DataFrame, name: str, units: str | None = None
) -> tuple[float, str]:
    """Return the factor by which a column is drawn, and its label with the units."""
    attrs = data[name].attrs if isinstance(data, xr.Dataset) else {}
    column = xr.DataArray(1.0, name=name, attrs={**attrs, **({"units": units} if units else {})})
    shown = in_shown_units(column)
    return float(shown), quantity(shown)


@dataclass(frozen=True)
class ValueAxis:
    """How values, and a model's estimates of them, are put on the vertical axis."""

    label: str
    factor: float
    log: bool
    function: str

    def of_model(self, estimates: ArrayLike) -> Floats:
        """Undo the formula's transform."""
        return self.factor * _INVERSES[self.function](np.asarray(estimates, dtype=float))

    def apply(self, ax: "Axes") -> None:
        """Set the scale and the label."""
        if self.log:
            ax.set_yscale("log")
            plain_log_ticks(ax.yaxis)
        ax.set_ylabel(self.label)
        open_frame(ax)


def value_axis(
    data: xr.Dataset | pd.DataFrame,
    values: "pd.Series[float]",
    function: str | None,
    units: str | None,
    log: bool | None,
) -> ValueAxis:
    """Show seconds as milliseconds, on the model's scale. Without one, times are logarithmic."""
    name, positive = str(values.name), bool((values > 0).all())
    if isinstance(data, xr.Dataset):
        stated = data[name].attrs.get("units")
        if units and stated not in (None, units):
            raise InputError(f"units={units!r}, and {name!r} says {stated!r}. Leave units= out.")
        units = units or stated
    if log is None and function is None:
        log = positive and units in ("s", "ms")
    elif log is None:
        log = function in ("log", "log2", "log10")
    if check_flag("log", log) and not positive:
        raise InputError(
            f"{name!r} goes down to {values.min():g}, which a logarithmic axis cannot show. Give "
            "log=False."
        )
    factor, label = axis_of(data, name, units)
    return ValueAxis(label, factor, log, function or "")
