"""A response as a few sparse maps, each with a time course."""

import warnings

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import warn
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.threads import serial_blas
from xtimescale._core.results import Variable, origin_of, provenance, require_variables
from xtimescale.brain.groups.responses import check_share, significant_responses

_MAX_ITERATIONS, _TOLERANCE = 1000, 1e-6

_EXPLAINED = Variable("share of the total sum of squares that the components explain")
_NEXT_GAIN = Variable("what one more component would have added to that share")


def sparse_components(
    response: xr.Dataset | xr.DataArray,
    *,
    alpha: float = 0.05,
    sparsity: float = 0.01,
    min_gain: float = 0.01,
) -> xr.Dataset:
    """Decompose a response into sparse maps with time courses, by sparse PCA.

    As in section 2.7.2 of Brodbeck et al. (2018), NeuroImage 172, 162-174. The response keeps its
    sign and is not centred. The number of components depends on the values, so a lazy input is
    computed.

    Parameters
    ----------
    response
        One feature of the result of `xtimescale.trf.kernel_test`. Or a mean response (source, lag)
        that is 0 or NaN where not significant.
    alpha
        Values of a test whose p is above this are set to 0.
    sparsity
        The l1 penalty on the maps, as a share of the greatest norm of a source's response. Sources
        weaker than that share get no weight. At 0.1, time courses begin to mix.
    min_gain
        Components are added until one more would lower the squared error by less than this share
        of the sum of all squared values.

    Returns
    -------
    xarray.Dataset
        `weight` (component, source), whose greatest size is +1 in each map, and `time_course`
        (component, lag) in the response's units: their product approximates the response. Along
        `component`, from the highest peak down: `peak_lag`, `peak_amplitude` and `n_sources`. Also
        `explained` and `next_gain`. There are no components if nothing is significant.

    Notes
    -----
    scikit-learn's `dict_learning` makes each fit, starting from the last one and the
    worst-explained source. There is no seed, and it may end in a local minimum. Masking can split
    one time course into several components.

    Examples
    --------
    >>> values = [[0, 4, 0, 0], [0, -3, 0, 0], [0, 0, 3, 0], [0, 0, 2, 0]]
    >>> response = xr.DataArray(values, {"lag": np.arange(4) / 10}, ("source", "lag"))
    >>> components = sparse_components(response * 1e-11)
    >>> np.sign(components.weight).astype(int).values.tolist(), components.peak_lag.values.tolist()
    ([[1, -1, 0, 0], [0, 0, 1, 1]], [0.1, 0.2])
    """
    sparsity, min_gain = check_share("sparsity", sparsity), check_share("min_gain", min_gain)
    responses = significant_responses(response, alpha)
    with serial_blas():
        maps, explained, next_gain = _select(responses.values, sparsity, min_gain)
    maps /= np.array([row[np.abs(row).argmax()] for row in maps]).reshape(-1, 1)
    courses = _time_courses(maps, responses.values)
    order = np.argsort(-np.abs(courses).max(axis=1), kind="stable")
    variables = {"explained": _EXPLAINED.of(explained), "next_gain": _NEXT_GAIN.of(next_gain)}
    parameters = {"sparsity": sparsity, "penalty": sparsity * responses.scale, "min_gain": min_gain}
    method = "brain.sparse_components"
    return responses.result("component", maps[order], courses[order], variables, method, parameters)


def back_project(components: xr.Dataset) -> xr.DataArray:
    """Rebuild the part of a response that some components describe.

    This is the product of maps and time courses in section 2.7.2 of Brodbeck et al. (2018),
    NeuroImage 172, 162-174. Unlike either factor, it has no arbitrary sign or scale.

    Parameters
    ----------
    components
        From `sparse_components`. Select along `component` first; those left are summed.

    Returns
    -------
    xarray.DataArray
        (source, lag), in the response's units. Lazy if the components are.

    Examples
    --------
    >>> values = [[0, 4, 0, 0], [0, -3, 0, 0], [0, 0, 3, 0], [0, 0, 2, 0]]
    >>> response = xr.DataArray(values, {"lag": np.arange(4) / 10}, ("source", "lag"))
    >>> first = back_project(sparse_components(response).sel(component=1))
    >>> (first.sel(lag=0.1).values.round(1) + 0).tolist()
    [4.0, -3.0, 0.0, 0.0]
    """
    fix = "Give the Dataset that sparse_components returns. Clusters have lost the sign."
    require_variables(components, ("component", "weight", "time_course"), fix)
    course = components["time_course"]
    summed = ["component"] if "component" in course.dims else []
    response: xr.DataArray = xr.dot(components["weight"], course, dim=summed).rename("response")
    parameters = {
        "components": np.ravel(components["component"]),
        "input": origin_of(components),
    }
    response.attrs = {
        "long_name": "back-projected response",
        "units": course.attrs.get("units", "1"),
        **provenance("brain.back_project", parameters),
    }
    return response


def _select(values: Floats, penalty: float, min_gain: float) -> tuple[Floats, float, float]:
    """Return the maps (component, source), the share explained, and the gain that was refused."""
    maps = np.zeros((0, len(values)))
    shapes: Floats = np.zeros((0, values.shape[1]))
    if not len(values):
        return maps, np.nan, np.nan
    norms = np.linalg.norm(values, axis=1)
    # No time course of norm 1 can overcome the penalty at the others, so they need not be fitted.
    strong = norms > penalty
    total, explained, residual = np.sum(values**2), 0.0, values
    while len(maps) < min(strong.sum(), values.shape[1]):
        stop_if_cancelled()
        # A real source's time course starts near a sparse solution. Principal components mix
        # sources of equal strength, and can stay mixed.
        worst = np.where(strong, np.linalg.norm(residual, axis=1), -1).argmax()
        start = np.vstack([shapes, values[worst] / norms[worst]])
        more = np.zeros((len(start), len(values)))
        more[:, strong], shapes, converged = _fit(values[strong], start, penalty)
        residual = values - more.T @ _time_courses(more, values)
        gain = float(1 - np.sum(residual**2) / total) - explained
        if len(maps) and (gain < min_gain or not more.any(axis=1).all()):
            return maps, explained, gain
        if not converged:
            warn(
                f"Sparse PCA with {len(more)} components did not converge in {_MAX_ITERATIONS} "
                "iterations, so they may be mixtures. A greater sparsity converges sooner."
            )
        maps, explained = more, explained + gain
    return maps, explained, 0.0


def _fit(values: Floats, start: Floats, penalty: float) -> tuple[Floats, Floats, bool]:
    """Minimise the paper's error function, from the time courses `start` (component, lag)."""
    # The class SparsePCA wraps this function, but would subtract each source's mean over lags.
    from sklearn.decomposition import dict_learning
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        # A component too many is nearly a copy of another, and then every source's lasso warns.
        # Each resumes in the next iteration, so only the convergence of the whole counts.
        warnings.simplefilter("ignore", ConvergenceWarning)
        code, shapes, _, n_iterations = dict_learning(
            values,
            len(start),
            alpha=penalty,
            max_iter=_MAX_ITERATIONS,
            tol=_TOLERANCE,
            method="cd",
            dict_init=start,
            code_init=np.zeros((len(values), len(start))),
            # Only drawn from to replace a component that no source uses.
            random_state=0,
            return_n_iter=True,
        )
    return code.T, shapes, n_iterations < _MAX_ITERATIONS


def _time_courses(maps: Floats, values: Floats) -> Floats:
    """Fit by least squares, which restores the amplitude that the penalty took from the maps."""
    return np.linalg.lstsq(maps.T, values)[0]
