"""Gradients of a measure along the three axes of a template brain."""

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.options import check_flag, check_level
from xtimescale._core.results import Variable, provenance, require_free_names, text_labels
from xtimescale._core.status import STATUS
from xtimescale.brain.anatomy.places import positions_together
from xtimescale.stats.cohort import cohort_of
from xtimescale.stats.corrections import bonferroni
from xtimescale.stats.mixed.model import mixed_model
from xtimescale.stats.mixed.prediction import predict

# What is a duration even where a table or arithmetic has left it without units.
_DURATIONS = ("tau", "width", "center")


def axis_gradients(
    values: xr.DataArray,
    *,
    log: bool | None = None,
    fold: bool = True,
    random_slopes: bool = False,
    subject: str = "subject",
    interval: float = 0.95,
) -> xr.Dataset:
    """Test whether a measure changes along x, y and z (Cusinato et al. 2023, Figs. 2D and 3B).

    Each axis gets its own mixed model, with an intercept for each subject. The right hemisphere is
    first mirrored onto the left, since a change from the side of the brain to its middle has
    opposite slopes in the two, which would cancel. A positive slope then means that the measure
    grows towards the midline (x), the front (y) or the top (z).

    Parameters
    ----------
    values : (electrode, ...)
        Such as the `tau` of a fit, with the coordinates `x`, `y` and `z` in a template's space.
        Every value that has a position and is not NaN counts, whatever its status.
    log
        Whether to model log10 of the values. By default it is for durations: values in "s" or
        "ms", or named `tau`, `width` or `center`.
    fold
        Whether x becomes ``-abs(x)``. Otherwise its slope runs from left to right.
    random_slopes
        Whether each subject also has its own slope, with Satterthwaite's degrees of freedom. The
        paper's test, with those of nlme, assumes that all subjects have the same.
    subject
        The coordinate that says whose each electrode is.
    interval
        The coverage of each interval alone.

    Returns
    -------
    xarray.Dataset
        Along (..., axis): `slope` for each metre, `slope_low`, `slope_high`, `std_error`, `t`,
        `df`, `p_value` after Bonferroni's correction for the axes, `uncorrected_p_value`, and
        `correlation`, the root of the marginal R squared with the slope's sign; `n_electrodes`,
        `n_subjects` and `status`. For the figure, `value` (..., electrode), `position` (axis,
        electrode), and the line `fitted`, `fitted_low` and `fitted_high` in the values' units.
        Lazy if the values are.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x, y, z = rng.uniform(-0.06, 0.06, (3, 60))
    >>> coords = {"x": x, "y": y, "z": z, "subject": np.arange(60) % 6}
    >>> tau = 0.06 * 10 ** (-5 * abs(x) + rng.normal(0, 0.02, 60))
    >>> tau = xr.DataArray(tau, {k: ("electrode", v) for k, v in coords.items()}, "electrode")
    >>> found = axis_gradients(tau, log=True)
    >>> round(float(found.slope.sel(axis="x"))), (found.p_value < 0.05).values.tolist()
    (5, [True, False, False])
    """
    require_signal(values, ["electrode"], "the array of values")
    fold, random_slopes = check_flag("fold", fold), check_flag("random_slopes", random_slopes)
    interval, units = check_level("interval", interval), str(values.attrs.get("units", "1"))
    if log is None:
        log = units in ("s", "ms") or values.name in _DURATIONS
        # Arithmetic keeps an array's name and units, so np.log10(1000 * tau) still looks like tau.
        if (
            log
            and units != "ms"
            and values.chunks is None
            and (values > 1).sum() > values.count() / 2
        ):
            warn(
                "Most values are above 1, which is long for seconds. Their logarithm is modelled. "
                "If they are logarithms already, give log=False, and otherwise log=True."
            )
    log = check_flag("log", log)
    if subject in values.dims:
        raise InputError(f"{subject!r} is a dim. Join the subjects with xt.join_subjects.")
    owners = cohort_of(values, "electrode", subject).owners
    points, system = positions_together(values, fold=fold)
    placed = np.isfinite(points[:, 0])
    if (n_subjects := len(set(owners[placed]))) < 2:
        raise InputError(
            f"A gradient across subjects needs positions in at least two, and {n_subjects} have "
            "any. Join the subjects with xt.join_subjects."
        )
    if frames.is_of_one_head(system):
        warn(
            f"The positions are in {system!r}, in which the same numbers are other places in each "
            "subject, and x = 0 need not be the midline. Bring them to MNI space first."
        )
    if values.chunks is None and values.isel(electrode=placed).isnull().all():
        raise InputError("No electrode has both a value and a position. Check the selection.")
    if log and values.chunks is None and (values <= 0).any():
        raise InputError(
            f"The values go down to {float(values.min()):g}, which has no logarithm. Set those to "
            "NaN, or give log=False."
        )
    outputs = _variables(values, log, units)
    require_free_names([*outputs, "axis"], {*values.coords, *values.dims}, "the values")

    # A mixed model has a dim "axis" of its own.
    position = xr.Variable(("direction", "electrode"), points.T)
    columns = {"value": values.variable, "position": position, "who": ("electrode", owners)}
    response, effects = "log10(value)" if log else "value", "1 + position" if random_slopes else "1"
    model = mixed_model(
        f"{response} ~ position + ({effects} | who)",
        xr.Dataset(columns),
        df="satterthwaite" if random_slopes else "containment",
        interval=interval,
        dim="electrode",
    )
    slope = model.sel(coefficient="position", drop=True)
    rows = xr.DataArray(np.arange(points.size).reshape(position.shape), dims=position.dims)
    line = predict(model, {"position": points.T.ravel()}, interval=interval)
    line = line.isel(row=rows, direction=rows["direction"])

    found = {name: slope[name] for name in ("std_error", "t", "df")}
    for end in ("", "_low", "_high"):
        found[f"slope{end}"] = slope[f"estimate{end}"]
        found[f"fitted{end}"] = 10 ** line[f"estimate{end}"] if log else line[f"estimate{end}"]
    found |= {
        "p_value": bonferroni(slope["p_value"], dim="direction"),
        "uncorrected_p_value": slope["p_value"],
        "correlation": model["r_squared_marginal"] ** 0.5 * np.sign(slope["estimate"]),
        "n_electrodes": model["n_rows"],
        "n_subjects": model["n_groups"].isel(grouping=0),
        "status": model["status"],
        "value": values,
        "position": xr.DataArray(position),
    }
    order = [*(dim for dim in values.dims if dim != "electrode"), "direction", "electrode"]
    result = xr.Dataset(
        {
            name: (found[name].dims, found[name].data, variable.attributes())
            for name, variable in outputs.items()
        }
    )
    result, axis = result.transpose(*order).rename(direction="axis"), text_labels("axis", [*"xyz"])
    result = result.assign_coords({**carried_coords(values, values.dims), "axis": axis})
    options = {"log": log, "fold": fold, "random_slopes": random_slopes, "interval": interval}
    return result.assign_attrs(provenance("brain.axis_gradients", {**options, "subject": subject}))


def _variables(values: xr.DataArray, log: bool, units: str) -> dict[str, Variable]:
    name = str(values.attrs.get("long_name") or values.name or "value")
    modelled, per_metre = f"log10 of {name}" if log else name, f"{'1' if log else units}/m"
    return {
        "slope": Variable(f"slope of {modelled}", per_metre),
        "slope_low": Variable("lower confidence limit", per_metre),
        "slope_high": Variable("upper confidence limit", per_metre),
        "std_error": Variable("standard error of the slope", per_metre),
        "t": Variable("t statistic"),
        "df": Variable("degrees of freedom"),
        "p_value": Variable("p-value with Bonferroni's correction for the axes"),
        "uncorrected_p_value": Variable("two-tailed p-value"),
        "correlation": Variable("root of the marginal R squared, with the slope's sign"),
        "n_electrodes": Variable("electrodes used"),
        "n_subjects": Variable("subjects used"),
        "status": STATUS,
        "value": Variable(name, units),
        "position": Variable("position as fitted", "m"),
        "fitted": Variable(f"fitted {name}", units),
        "fitted_low": Variable("lower confidence limit of the line", units),
        "fitted_high": Variable("upper confidence limit of the line", units),
    }
