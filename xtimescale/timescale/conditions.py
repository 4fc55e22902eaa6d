"""Whether timescales differ between two conditions."""

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.conditions import difference_p_value, first_flag, side_by_side
from xtimescale._core.errors import InputError
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.results import Kind, Variable, kind_of, provenance, require_variables
from xtimescale._core.status import STATUS, Status

_USED = ("tau", "tau_std_error", "n_epochs", "n_components", "status")
_COMPARISON = {
    "tau_difference": Variable("difference in timescale", "octaves"),
    "tau_std_error": Variable("standard error of the difference in timescale", "octaves"),
    "p_value": Variable("p-value of the difference in timescale"),
    "status": STATUS,
}
_FLOAT32_ROUNDING = 1e-6


def compare(fit: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Test, for each channel, whether its timescale differs between two conditions.

    This is Welch's t-test of the logarithms of `tau`. The two fits must come from separate
    epochs, since their errors count as independent.

    Parameters
    ----------
    fit, other
        Results of `estimate` with ``method="likelihood"``. Their channels are matched by label.

    Returns
    -------
    xarray.Dataset
        `tau_difference` of `fit` less `other` in octaves, so that 1 is twice as long; its
        `tau_std_error`; and a two-sided `p_value`, not corrected for the number of channels.
        `status` is the first of the two fits' that is not 0. Or it is `second_timescale`, if `tau`
        may belong to a different component in each: the fits have unequal numbers of components,
        or the strongest is not the same one in their order of speed. Such a channel keeps its
        difference, and has no p-value.

    Notes
    -----
    The conditions may differ in their number of epochs, noise and rhythms. Fits by the published
    methods are refused, since a change in noise or in a rhythm would pass for one in timescale.

    Examples
    --------
    >>> import xtimescale as xt
    >>> asleep, awake = (
    ...     xt.simulate.spontaneous(tau, rate=250, seed=seed).timescale.estimate(
    ...         method="likelihood"
    ...     )
    ...     for seed, tau in enumerate([0.06, 0.03])
    ... )
    >>> test = compare(asleep, awake)
    >>> round(test.tau_difference.item()), test.p_value.item() < 0.01
    (1, True)
    """
    fits = {"the fit": fit, "the other fit": other}
    ranked = {title: _ranked(one, title) for title, one in fits.items()}
    result = map_channels(
        _difference,
        [(values, ()) for values in side_by_side(ranked, (*_USED, "_rank"))],
        _COMPARISON,
        coords={},
        name="compare-timescales",
    )
    return result.assign_attrs(provenance("timescale.compare", {}))


def _ranked(fit: xr.Dataset, title: str) -> xr.Dataset:
    """Check a fit, and count for each channel the components that are faster than its `tau`."""
    call = ".timescale.estimate(method='likelihood')"
    if (kind := kind_of(fit)) in (Kind.AUTOCORRELATION_FITS, Kind.SPECTRAL_FITS):
        raise InputError(
            f"{title.capitalize()} holds {kind}, and a fit by likelihood is needed. With the other "
            "methods, a change in noise or rhythm passes for one in timescale. Make both fits with "
            f"{call}."
        )
    require_variables(fit, (*_USED, "component_tau"), f"As {title}, give the result of {call}.")
    if "component" not in fit["component_tau"].dims:
        raise InputError(
            f"One component was selected from {title}, and all are needed to tell which of them "
            "tau belongs to. Select channels only."
        )
    faster = fit["component_tau"] < (1 - _FLOAT32_ROUNDING) * fit["tau"]
    return fit.assign(_rank=faster.variable.sum("component"))


def _difference(*values: Floats) -> dict[str, ArrayLike]:
    tau, errors, n_epochs, n_components, status, rank = np.reshape(values, (2, -1)).T.astype(float)
    flag = first_flag(status)
    if not (np.isfinite(tau) & (tau > 0)).all():
        return {"status": flag or Status.NO_DATA}
    difference, error = np.log2(tau[0] / tau[1]), np.hypot(*errors)
    result: dict[str, ArrayLike] = {"tau_difference": difference, "tau_std_error": error}
    # A fit with fewer components may have merged two, and of two about equally strong ones either
    # can win. Each would look like a large and certain difference.
    if n_components[0] != n_components[1] or rank[0] != rank[1]:
        return result | {"status": flag or Status.SECOND_TIMESCALE}
    if not (0 < error < np.inf and (n_epochs > 1).all()):
        return result | {"status": flag or Status.UNIDENTIFIABLE}
    degrees = 1 / ((errors / error) ** 4 / (n_epochs - 1)).sum()
    return result | {"p_value": difference_p_value(difference, error, degrees), "status": flag}
