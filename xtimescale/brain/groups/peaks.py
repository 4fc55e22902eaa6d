"""When and where clusters and components peak."""

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.results import require_variables
from xtimescale.brain.groups.responses import check_share, one_grouping

PROMINENCE = 0.25


def distinct_peaks(course: Floats, prominence: float) -> Integers:
    """Return the positions of the peaks and troughs that stand out by a share of the greatest."""
    from scipy.signal import find_peaks

    # The zeros let the first and the last lag be peaks.
    padded, least = np.pad(course, 1), prominence * np.abs(course).max()
    found = [find_peaks(np.maximum(side, 0), prominence=least)[0] for side in (padded, -padded)]
    peaks: Integers = np.sort(np.concatenate(found)) - 1
    return peaks


def peak_table(groups: xr.Dataset, *, prominence: float = PROMINENCE) -> pd.DataFrame:
    """List the peaks of each cluster's or component's time course.

    Parameters
    ----------
    groups
        From `cluster_sources`, `merge_clusters` or `sparse_components`.
    prominence
        How far a peak must rise above the dips around it, as a share of the greatest peak of its
        time course.

    Returns
    -------
    pandas.DataFrame
        A row for each peak: `cluster` or `component`, `lag` in seconds, `amplitude`, and whether
        it is the group's `greatest`. Then the coordinates of the group's strongest source, such
        as `source`, `hemisphere` and `x`; `n_sources`; and for clusters `halo`.

    Examples
    --------
    >>> import xtimescale.brain.groups.components as components
    >>> values = np.outer([1, 2], [0, 3, 0, -2, 0])
    >>> response = xr.DataArray(values, {"source": ["a", "b"], "lag": np.arange(5) / 10})
    >>> table = peak_table(components.sparse_components(response))
    >>> table[["lag", "source", "greatest"]].values.tolist()
    [[0.1, 'b', True], [0.3, 'b', False]]
    """
    prominence = check_share("prominence", prominence)
    dim = "cluster" if "cluster" in getattr(groups, "coords", ()) else "component"
    fix = "Give the Dataset that cluster_sources or sparse_components returns."
    require_variables(groups, (dim, "weight", "time_course"), fix)
    groups = one_grouping(groups, dim)
    courses = groups["time_course"].values
    peaks = [
        (group, at)
        for group, course in enumerate(courses)
        for at in distinct_peaks(course, prominence)
    ]
    group, at = np.array(peaks, np.intp).reshape(-1, 2).T
    strongest = groups["weight"].values.argmax(axis=1)[group]
    place = ["source", *(str(name) for name, c in groups.coords.items() if c.dims == ("source",))]
    return pd.DataFrame(
        {
            dim: groups[dim].values[group],
            "lag": groups["lag"].values[at],
            "amplitude": courses[group, at],
            "greatest": np.abs(courses[group, at]) == np.abs(courses).max(axis=1)[group],
            **{name: groups[name].values[strongest] for name in place},
            **{
                name: groups[name].values[group] for name in ("n_sources", "halo") if name in groups
            },
        }
    )
