"""Dividing a ridge fit into batches of channels with the same input, lags and folds.

Reading the response is cheap and follows its chunks. Solving is dear, and its cost hardly grows
with the number of channels, so the sums of many chunks are joined first. Workers then share the
folds, not the channels.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.execution.graphs import constant, task
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import thread_count
from xtimescale._core.status import Status
from xtimescale.trf.lagging.folds import Folds
from xtimescale.trf.lagging.lags import Lags
from xtimescale.trf.lagging.pairing import Pairing
from xtimescale.trf.lagging.tasks import Layout, Screened, Tasks, gather, screen_inputs
from xtimescale.trf.ridge import validation
from xtimescale.trf.ridge.duration import Shape, warn_if_long
from xtimescale.trf.ridge.fitting import KEPT_BYTES, Batch, Setting
from xtimescale.trf.ridge.forms import Form
from xtimescale.trf.ridge.penalties import Candidates, mean_squares
from xtimescale.trf.ridge.stacks import operations
from xtimescale.trf.ridge.validation import Procedure, Scores

_BATCH_BYTES = 128e6
# A validation is shared among up to this many tasks, each of about a billion operations or more.
_WORKERS, _WORTH_A_TASK = 8, 1e9


@dataclass(frozen=True)
class Plan:
    """The checked options of a ridge fit."""

    lags: Lags
    candidates: Candidates
    folds: Folds
    procedure: Procedure
    drop_edges: bool
    pools: Integers | None  # For each channel, a number that those with a common alpha share.
    form: Form
    predicts: bool  # Whether the results include `held_out`.
    splits: bool  # Whether they include each group's part in the scores.


def run(pairing: Pairing, plan: Plan, layout: Layout, *, announce: bool) -> dict[str, Any]:
    """Return each result as an array (*channel dims, *own dims), lazy if the data are.

    With `announce`, a nested fit that will take long gives a warning first.
    """
    _require_room(pairing, plan)
    tasks, procedure = Tasks(pairing), plan.procedure
    facts = (*tasks.input_facts, plan.drop_edges)
    inputs = [task(screen_inputs, values, *facts) for values in tasks.inputs()]
    shared = constant(replace(plan, lags=Lags(plan.lags.samples), pools=None))
    batches, n_rows = [], pairing.n_trials * pairing.time.size
    shapes = Counter[Shape]()
    searched = plan.candidates.searched
    # Channels that share their alphas in a search must be in one batch.
    pooled_search = searched and plan.pools is not None
    for number, lags, alphas, channels in _families(pairing, plan):
        setting = task(_setting, inputs[number], lags, alphas, shared, pairing.backward)
        n_columns = len(lags) * pairing.n_features
        channel_bytes = 8 * plan.folds.count * (n_columns + 6 * _WORKERS * len(alphas))
        channel_bytes += 8 * n_rows * plan.predicts
        size = len(channels) if pooled_search else max(1, int(_BATCH_BYTES / channel_bytes))
        for some, parts in tasks.batches(channels, size):
            shapes[Shape(n_rows, pairing.n_features, len(lags), len(some), len(alphas))] += 1
            measured = [task(Setting.measure, setting, *part) for part in parts]
            batch, scores, merit = task(Batch, setting, *measured), None, None
            if procedure.validated:
                n = _workers(plan, n_columns, len(some), len(alphas))
                shares = [task(Batch.validate, batch, worker, n) for worker in range(n)]
                scores = task(Scores.total, *shares)
                merit = task(validation.merits, scores)
            found = _searches(batch, plan, some) if searched else None
            batches.append((some, inputs[number], lags, batch, found, scores, merit))
    if announce and procedure.nested and not searched and not procedure.average_models:
        warn_if_long(shapes, plan.form.solver, plan.folds.count)
    if plan.pools is not None and batches:
        pools = [plan.pools[some] for some, *_ in batches]
        pooled = task(validation.pool_merits, pools, *(merit for *_, merit in batches))
        batches = [
            (*entry[:-1], task(np.take, pooled, pool, -1))
            for entry, pool in zip(batches, pools, strict=True)
        ]
    results = [
        (some, task(_results, *rest, plan.lags.samples, pairing.backward))
        for some, *rest in batches
    ]
    return gather(tasks, results, layout, missing=Status.NOTHING_TO_FIT, name="ridge")


def _searches(batch: Any, plan: Plan, channels: Integers) -> Any:
    """Return the task of the alphas (fold + 1, channel, group), or of the last of these alone."""
    pools = np.arange(len(channels)) if plan.pools is None else plan.pools[channels]
    n = 1 if plan.procedure.nested or plan.pools is not None else 2
    folds = [*range(plan.folds.count * plan.procedure.nested), None]
    shares = (slice(first, None, n) for first in range(n))
    parts = (task(Batch.search, batch, fold, pools, share) for share in shares for fold in folds)
    return task(_joined, n, *parts)


def _joined(n_shares: int, *parts: Floats) -> Floats:
    alphas: Floats = np.fmax.reduce(np.reshape(parts, (n_shares, -1, *parts[0].shape)))
    return alphas


def _require_room(pairing: Pairing, plan: Plan) -> None:
    used, n_features = plan.lags.used, pairing.n_features
    n_lags = len(plan.lags.samples) if used is None else int(used.sum(axis=1).max())
    matrix, n_rows = 8 * (n_lags * n_features) ** 2, pairing.n_trials * pairing.time.size
    folds = min(KEPT_BYTES, plan.folds.count * matrix) + plan.folds.count * matrix / n_lags
    copies = (10 if plan.candidates.searched else 6) * thread_count()
    spectra = 6 * n_rows * n_features * (1 + thread_count() * (1 + 4 * plan.candidates.searched))
    needed = {
        "direct": folds + matrix * (1 + (copies if plan.procedure.validated else 2)),
        "iterative": spectra + 8 * n_features**2 * (plan.folds.count + 4 * thread_count()),
        "dual": 2 * spectra + 8 * n_rows**2 * 4 * thread_count(),
    }
    require_memory(
        needed[plan.form.solver],
        f"A model of {n_features:,} signals at {n_lags:,} lags",
        "Use fewer of either: a lower sampling rate gives fewer lags.",
    )


def _families(pairing: Pairing, plan: Plan) -> Iterator[tuple[int, Integers, Floats, Integers]]:
    """Group the channels that have the same input, lags and candidates."""
    numbers, alphas, used = pairing.input_of_channels(), plan.candidates.alphas, plan.lags.used
    keys: list[Array] = [numbers[:, None]]
    keys += [] if used is None else [used]
    keys += [] if len(alphas) == 1 else [np.nan_to_num(alphas, nan=-1).reshape(len(alphas), -1)]
    family = np.unique(np.hstack(keys), axis=0, return_inverse=True)[1]
    order = np.argsort(family, kind="stable")
    for channels in np.split(order, np.flatnonzero(np.diff(family[order])) + 1):
        first = channels[0]
        lags = plan.lags.samples if used is None else plan.lags.samples[used[first]]
        own = alphas[first % len(alphas)]
        if lags.size and not np.isnan(own).any():
            yield int(numbers[first]), lags, own, channels


def _setting(
    screened: Screened, lags: Integers, alphas: Floats, plan: Plan, backward: bool
) -> Setting:
    inputs, procedure = screened.inputs, plan.procedure
    groups = plan.candidates.groups[inputs.used]
    sizes = mean_squares(groups, screened.summary.squares[inputs.used], alphas.shape[1])
    unit = math.sqrt(sizes.max() / max(screened.summary.count.max(), 1)) or 1.0
    sizes /= plan.folds.count if procedure.average_models else 1
    sizes = np.where(sizes > 0, sizes, 1)
    alphas = alphas * sizes if plan.candidates.relative else alphas
    places = (lags - plan.lags.samples[0])[:: -1 if backward else 1]
    lags = np.sort(-lags) if backward else lags
    form = Form(plan.form.solver, lags, plan.form.restriction.of(inputs.used, places))
    folds = plan.folds.divide(inputs, inputs.rows(lags, drop_edges=plan.drop_edges))
    procedure = replace(procedure, penalty=replace(procedure.penalty, groups=groups, form=form))
    scored = procedure.nested or len(alphas) == 1
    wanted = plan.candidates.searched, scored, plan.predicts, plan.splits
    return Setting(inputs, lags, folds, alphas, procedure, form, sizes, unit, *wanted)


def _workers(plan: Plan, n_columns: int, n_channels: int, n_candidates: int) -> int:
    n_fits = math.comb(plan.folds.count + 1, 2) if plan.procedure.nested else plan.folds.count
    work = n_fits * n_candidates * operations(n_columns, n_channels, 2)
    pieces = n_candidates if plan.procedure.average_models else n_fits
    return max(1, min(_WORKERS, pieces, int(work / _WORTH_A_TASK)))


def _results(
    screened: Screened,
    lags: Integers,
    batch: Batch,
    searched: Floats | None,
    scores: Scores | None,
    merit: Floats | None,
    all_lags: Integers,
    backward: bool,
) -> dict[str, Array]:
    """Finish a batch, and put its kernels on the result's axes (channel, feature, lag)."""
    results, used = batch.finish(scores, merit, searched), screened.inputs.used
    fitted = ~np.isnan(results["intercept"])
    for key, elsewhere in (("kernel", 0.0), ("pattern", np.nan)):
        values = np.full((len(fitted), len(used), len(all_lags)), np.nan)
        values[np.ix_(fitted, used)] = elsewhere
        columns = lags[:: -1 if backward else 1] - all_lags[0]
        values[:, np.flatnonzero(used)[:, None], columns] = results[key].transpose(0, 2, 1)
        results[key] = values
    results["input_status"] = np.broadcast_to(screened.summary.status, (len(fitted), len(used)))
    return results
