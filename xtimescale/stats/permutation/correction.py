"""P-values that hold for a whole map, from a statistic's greatest value under the null."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.coordinates import chunked_like
from xtimescale._core.execution.graphs import constant, task
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import compute_here, thread_count
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.random import check_seed
from xtimescale._core.results import Variable, provenance, require_free_names
from xtimescale._core.status import STATUS
from xtimescale.stats.permutation.comparison import Comparison
from xtimescale.stats.permutation.neighbours import Adjacency, Neighbours, neighbours_of
from xtimescale.stats.permutation.statistics import Statistic, heights_of, signed_map
from xtimescale.stats.permutation.t_maps import Samples
from xtimescale.stats.tails import Tail

# The permutations are shared among this many tasks, however many there are; fewer for small maps.
_TASKS, _FEWEST_TASKS, _POINTS_A_TASK = 64, 4, 200
_VALUES_AT_ONCE = 2**20
# A permutation that equals the observed score but for rounding counts as reaching it.
_TIE = 1e-9


@dataclass(frozen=True)
class _Test:
    statistic: Statistic
    neighbours: Neighbours
    tail: Tail
    alpha: float


def run_test(
    method: str,
    comparison: Comparison,
    statistic: Callable[[Neighbours], Statistic],
    score: Mapping[str, Variable],
    parameters: Mapping[str, object],
    *,
    adjacency: Adjacency,
    tail: Tail,
    n_permutations: int,
    alpha: float,
    seed: int | None,
) -> xr.Dataset:
    """Test a comparison. `score` declares the statistic's variable, unless that is t itself."""
    check_choice("tail", tail, ("two", "greater", "less"))
    is_f = comparison.statistic == "F"
    if is_f and tail == "less":
        raise InputError("F has no direction, so tail='less' cannot be tested. Leave `tail` out.")
    tail = "greater" if is_f else tail
    n_permutations = limits.PERMUTATIONS.count("n_permutations", n_permutations, minimum=1)
    seed = check_seed(seed)
    if check_number("alpha", alpha, above=True) >= 1:
        raise InputError(f"alpha is a chance, such as 0.05, and not {alpha!r}.")
    like, coords = comparison.map, comparison.coords
    variables = {
        comparison.statistic.lower(): Variable(f"{comparison.statistic} value"),
        **score,
        "p_value": Variable("p-value, corrected for the whole map"),
        "cluster": Variable("number of the significant cluster, or 0", dtype=np.int32),
        "effect": comparison.effect,
        "df": Variable("degrees of freedom"),
        **({"df_effect": Variable("degrees of freedom of the effect")} if is_f else {}),
        "status": STATUS,
    }
    require_free_names(
        [*variables, "null_maximum", "permutation"], {*coords, *like.dims}, "the data"
    )
    lazy = any(side.chunks is not None for side in comparison.sides)
    if not lazy:
        copies = 4 * sum(map(len, comparison.sides)) + 12 * thread_count()
        require_memory(8 * like.size * copies, "The test", "Use fewer points, as by resampling.")
    neighbours = neighbours_of(like, adjacency)
    labels, exact = comparison.relabellings(n_permutations, tail == "two", seed)

    test = constant(_Test(statistic(neighbours), neighbours, tail, alpha))
    samples = comparison.samples()
    n_tasks = min(_TASKS, max(_FEWEST_TASKS, like.size // _POINTS_A_TASK), len(labels))
    shares = np.array_split(labels, n_tasks)
    maxima = [task(_null_maxima, test, samples, share) for share in shares]
    results = task(_results, test, samples, list(score), like.shape, *maxima)
    if not lazy:
        (results,) = compute_here([results], method)
    null = Variable("greatest score of the permuted map", dims=("permutation",))
    data = {key: (like.dims, like.shape, variable) for key, variable in variables.items()}
    data["null_maximum"] = (null.dims, (len(labels),), null)
    recorded = {
        **parameters,
        **comparison.recorded,
        "adjacency": [str(dim) for dim in adjacency or ()],
        "tail": tail,
        "n_permutations": len(labels),
        "exact": exact,
        "alpha": alpha,
        "seed": seed,
    }
    return xr.Dataset(
        {
            key: (dims, _array(results[key], shape, variable, lazy), variable.attributes())
            for key, (dims, shape, variable) in data.items()
        },
        chunked_like(coords, {}),
        provenance(f"stats.{method}", recorded),
    )


def _array(values: Any, shape: tuple[int, ...], variable: Variable, lazy: bool) -> Any:
    import dask.array

    if lazy:
        return dask.array.from_delayed(
            task(np.asarray, values, variable.dtype), shape, variable.dtype
        )
    return np.asarray(values, variable.dtype)


def _null_maxima(test: _Test, samples: Samples, labels: Array) -> Floats:
    n_batches = math.ceil(len(labels) / max(1, _VALUES_AT_ONCE // samples.t.size))
    return np.array(
        [
            test.statistic.scores(t, heights_of(t, test.tail))[1].max(initial=0.0)
            for batch in np.array_split(labels, n_batches)
            for t in samples.maps(batch)
        ]
    )


def _results(
    test: _Test, samples: Samples, score: list[str], shape: tuple[int, ...], *maxima: Floats
) -> dict[str, Array]:
    null, t = np.concatenate(maxima), samples.t
    scores = signed_map(test.statistic, t, test.tail)
    reached = len(null) - np.searchsorted(np.sort(null), np.abs(scores) * (1 - _TIE))
    p_value = np.where(np.isnan(t), np.nan, (1 + reached) / (1 + len(null)))

    # Taken from the strongest point down, clusters are first seen in the order of their strength.
    points = np.flatnonzero(p_value <= test.alpha)
    points = points[np.argsort(-np.abs(scores[points]), kind="stable")]
    found = test.neighbours.clusters(points, t)
    _, first_seen, which = np.unique(found, return_index=True, return_inverse=True)
    cluster = np.zeros(len(t), np.int32)
    cluster[points] = 1 + np.argsort(np.argsort(first_seen))[which]
    maps: dict[str, Array] = {
        **dict.fromkeys(score, scores),
        "t": t,
        "p_value": p_value,
        "cluster": cluster,
        "effect": samples.effect,
        "df": samples.df,
        "status": samples.status,
    }
    if samples.df_effect is not None:
        maps |= {"f": t, "df_effect": samples.df_effect}
    if np.isnan(t).all():
        null = np.full_like(null, np.nan)
    return {key: values.reshape(shape) for key, values in maps.items()} | {"null_maximum": null}
