"""Dividing a ridge fit into batches of channels with the same input, lags and folds.

Reading the response is cheap and follows its chunks. Solving is dear, and its cost hardly grows
with the number of channels, so the sums of many chunks are joined first. Workers then share the
folds, not the channels.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.execution.graphs import constant, task
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.threads import thread_count
from xtimescale._core.status import Status
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.folds import Folds
from xtimescale.trf.lagging.gram import Gram
from xtimescale.trf.lagging.held_out import held_out_predictions
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.lags import Lags
from xtimescale.trf.lagging.pairing import Pairing
from xtimescale.trf.lagging.runs import Runs
from xtimescale.trf.lagging.targets import Targets, measure_targets
from xtimescale.trf.lagging.tasks import Layout, Screened, Tasks, gather, screen_inputs
from xtimescale.trf.ridge import validation
from xtimescale.trf.ridge.penalties import Candidates
from xtimescale.trf.ridge.problems import Models, Problem, average
from xtimescale.trf.ridge.validation import Procedure, Scores

_BATCH_BYTES = 128e6
# A validation is shared among up to this many tasks, each of about a billion operations or more.
_WORKERS, _WORTH_A_TASK = 8, 1e9
# Past this, the folds' Gram matrices are rebuilt when needed, at little cost beside solving.
_KEPT_BYTES = 256e6
# At the least alpha, a smaller relative gain in merit means that the penalty no longer matters.
_LEVELLED_OFF = 1e-3


@dataclass(frozen=True)
class Plan:
    """The checked options of a ridge fit."""

    lags: Lags
    candidates: Candidates
    folds: Folds
    procedure: Procedure
    drop_edges: bool
    pools: Integers | None  # For each channel, a number that those with a common alpha share.
    predicts: bool = False  # Whether the results include `held_out`.


def run(pairing: Pairing, plan: Plan, layout: Layout) -> dict[str, Any]:
    """Return each result as an array (*channel dims, *own dims), lazy if the data are."""
    _require_room(pairing, plan)
    tasks, procedure = Tasks(pairing), plan.procedure
    facts = (*tasks.input_facts, plan.drop_edges)
    inputs = [task(screen_inputs, values, *facts) for values in tasks.inputs()]
    shared = constant(replace(plan, lags=Lags(plan.lags.samples), pools=None))
    batches = []
    for number, lags, alphas, channels in _families(pairing, plan):
        samples = np.sort(-lags) if pairing.backward else lags
        setting = task(_setting, inputs[number], samples, alphas, shared)
        n_columns = len(lags) * pairing.n_features
        channel_bytes = 8 * plan.folds.count * (n_columns + 6 * _WORKERS * len(alphas))
        channel_bytes += 8 * pairing.n_trials * pairing.time.size * plan.predicts
        for some, parts in tasks.batches(channels, max(1, int(_BATCH_BYTES / channel_bytes))):
            measured = [task(_Setting.measure, setting, *part) for part in parts]
            batch, scores, merit = task(_Batch, setting, *measured), None, None
            if procedure.validated:
                n = _workers(plan, n_columns, len(some), len(alphas))
                shares = [task(_Batch.validate, batch, worker, n) for worker in range(n)]
                scores = task(Scores.total, *shares)
                merit = task(validation.merits, scores)
            batches.append((some, inputs[number], lags, batch, scores, merit))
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


def _require_room(pairing: Pairing, plan: Plan) -> None:
    used, n_features = plan.lags.used, pairing.n_features
    n_lags = len(plan.lags.samples) if used is None else int(used.sum(axis=1).max())
    matrix = 8 * (n_lags * n_features) ** 2
    folds = min(_KEPT_BYTES, plan.folds.count * matrix) + plan.folds.count * matrix / n_lags
    require_memory(
        folds + matrix * (1 + (6 * thread_count() if plan.procedure.validated else 2)),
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


@dataclass(frozen=True)
class _Setting:
    """What the channels of a batch share."""

    inputs: Inputs
    lags: Integers
    folds: list[Runs]
    alphas: Floats  # (candidate, group)
    procedure: Procedure
    predicts: bool

    def measure(self, values: Array, channels: tuple[Integers, ...]) -> Targets:
        """Sum some channels of `values` (trial, time, ...)."""
        return measure_targets(self.inputs, self.lags, self.folds, values, channels)


def _setting(screened: Screened, lags: Integers, alphas: Floats, plan: Plan) -> _Setting:
    inputs, procedure = screened.inputs, plan.procedure
    groups = plan.candidates.groups[inputs.used]
    if plan.candidates.relative:
        squares, n = screened.summary.squares[inputs.used], alphas.shape[1]
        sizes = np.bincount(groups, squares, n) / np.maximum(np.bincount(groups, minlength=n), 1)
        sizes /= plan.folds.count if procedure.average_models else 1
        alphas = alphas * np.where(sizes > 0, sizes, 1)
    folds = plan.folds.divide(inputs, inputs.rows(lags, drop_edges=plan.drop_edges))
    procedure = replace(procedure, penalty=replace(procedure.penalty, groups=groups))
    return _Setting(inputs, lags, folds, alphas, procedure, plan.predicts)


def _workers(plan: Plan, n_columns: int, n_channels: int, n_candidates: int) -> int:
    n_fits = math.comb(plan.folds.count + 1, 2) if plan.procedure.nested else plan.folds.count
    work = n_fits * n_candidates * n_columns**2 * (n_columns / 3 + 4 * n_channels)
    pieces = n_candidates if plan.procedure.average_models else n_fits
    return max(1, min(_WORKERS, pieces, int(work / _WORTH_A_TASK)))


class _Batch:
    """The sums of many channels. The input's side is computed once for the commonest gaps."""

    def __init__(self, setting: _Setting, *parts: Targets) -> None:
        self.setting, self.targets = setting, Targets.joined(parts)
        self.status = self.targets.status.copy()
        by_gaps = defaultdict(list)
        for channel in np.flatnonzero(self.status == Status.OK):
            by_gaps[self.targets.gaps[channel].tobytes()].append(channel)
        self._sets: list[tuple[Integers, list[Runs]]] = []
        for channels in sorted(by_gaps.values(), key=len, reverse=True):
            rows = [runs.difference(fold, self.targets.gaps[channels[0]]) for fold in setting.folds]
            if sum(runs.count(fold) > 1 for fold in rows) < setting.procedure.folds_needed:
                self.status[channels] = Status.TOO_FEW_FOLDS
            else:
                self._sets.append((np.array(channels), rows))
        self._grams: list[Gram] = []
        if self._sets:
            self._grams = [self._gram(rows) for rows in self._sets[0][1]]
            self._matrix = _total(self._grams)

    def _gram(self, rows: Runs) -> Gram:
        inputs, lags = self.setting.inputs, self.setting.lags
        n_bytes = 8 * len(self.setting.folds) * (len(lags) * inputs.n_features) ** 2
        return Gram(inputs, lags, rows, keep_matrix=n_bytes <= _KEPT_BYTES)

    def _problems(self) -> Iterator[tuple[Integers, Problem]]:
        for number, (channels, folds) in enumerate(self._sets):
            grams = [
                gram if np.array_equal(gram.rows, rows) else self._gram(rows)
                for gram, rows in zip(self._grams, folds, strict=True)
            ]
            matrix = _total(grams) if number else self._matrix
            yield channels, Problem(grams, matrix, self.targets.of(channels))

    def validate(self, worker: int, n_workers: int) -> Scores:
        """Do one worker's share of the cross-validation."""
        alphas, procedure = self.setting.alphas, self.setting.procedure
        scores = Scores.empty(len(self.setting.folds), len(alphas), len(self.status))
        for channels, problem in self._problems():
            share = slice(worker, None, n_workers)
            validation.validate(problem, alphas, procedure, share, scores, channels)
        return scores

    def finish(self, scores: Scores | None, merit: Floats | None) -> dict[str, Array]:
        """Fit all folds with the best candidate. Each result has the channel as its first axis."""
        alphas, n = self.setting.alphas, len(self.status)
        status, chosen, results = self.status.copy(), np.zeros(n, np.intp), {}
        if scores is not None and merit is not None:
            choices, possible = validation.choose(merit)
            chosen, r = choices[-1], validation.mean_of(scores.r)
            if self.setting.procedure.nested:
                score = np.take_along_axis(r, choices[:-1, None], axis=1)[:, 0]
                score[~possible[:-1]] = np.nan
            else:
                score = r[:, chosen, np.arange(n)]
            status[(status == Status.OK) & ~possible[-1]] = Status.TOO_FEW_FOLDS
            results = {"score": score.T, "candidate_score": validation.mean_of(scores.r.sum(1)).T}
            if self.setting.predicts:
                own = np.where(possible, choices, -1)
                own = own[:-1] if self.setting.procedure.nested else own[[-1] * len(score)]
                results["held_out"] = self._held_out(own)
        results |= {**self._fit(chosen), "alpha": alphas[chosen]}
        for values in results.values():
            values[status != Status.OK] = np.nan
        if merit is not None:
            status[(status == Status.OK) & _at_edge(alphas, chosen, merit[-1])] = (
                Status.ALPHA_AT_EDGE
            )
        candidates = np.broadcast_to(alphas, (n, *alphas.shape))
        return {**results, "status": status, "candidate_alpha": candidates}

    def _held_out(self, chosen: Integers) -> Floats:
        """Predict each fold with the candidate `chosen` (fold, channel) for it; -1 is none."""
        inputs, lags = self.setting.inputs, self.setting.lags
        held_out = np.full((len(self.status), len(inputs.values), inputs.stride - 1), np.nan)
        for channels, problem in self._problems():
            models = self._without_each_fold(problem, chosen[:, channels])
            rows = [gram.rows for gram in problem.grams]
            intercepts = models.intercepts + problem.targets.pivot
            held_out[channels] = held_out_predictions(
                inputs, lags, rows, models.weights, intercepts
            )
        return held_out

    def _without_each_fold(self, whole: Problem, chosen: Integers) -> Models:
        """Refit the model of each outer fold. The first axis of the result is the fold."""
        procedure = self.setting.procedure
        weights = np.zeros((*chosen.shape, len(whole.total.columns)))
        intercepts = np.full(chosen.shape, np.nan)
        for fold in whole.recorded:
            training = whole.total - whole.fold(fold)
            for candidate in np.unique(chosen[fold][chosen[fold] >= 0]):
                alphas, some = self.setting.alphas[[candidate]], chosen[fold] == candidate
                if procedure.average_models:
                    each = whole.fit_each(alphas, procedure.penalty)
                    models = average([each[other] for other in each if other != fold])
                else:
                    models = training.fit(alphas, procedure.penalty, whole.total)
                weights[fold, some] = models.weights[0, some]
                intercepts[fold, some] = models.intercepts[0, some]
        return Models(weights, intercepts)

    def _fit(self, chosen: Integers) -> dict[str, Floats]:
        inputs, lags, procedure = self.setting.inputs, self.setting.lags, self.setting.procedure
        n, n_columns = len(chosen), len(lags) * inputs.n_features
        weights, pattern = np.full((2, n, n_columns), np.nan)
        intercept, error, count = np.full((3, n), np.nan)
        for channels, whole in self._problems():
            for candidate in np.unique(chosen[channels]):
                some = np.flatnonzero(chosen[channels] == candidate)
                problem = Problem(whole.grams, whole.total.gram, whole.targets.of(some))
                alphas, at = self.setting.alphas[[candidate]], channels[some]
                if procedure.average_models:
                    models = average(list(problem.fit_each(alphas, procedure.penalty).values()))
                else:
                    models = problem.total.fit(alphas, procedure.penalty, problem.total)
                weights[at], intercept[at] = models.weights[0], models.intercepts[0]
                error[at], count[at] = problem.total.test(models)[1][0], problem.total.count
                covariance = weights[at] @ problem.total.centred_gram()
                variance = np.vecdot(covariance, weights[at])
                pattern[at] = covariance / np.where(variance > 0, variance, np.nan)[:, None]
        intercept += self.targets.pivot - weights @ np.tile(inputs.centre, len(lags))
        return {
            "kernel": weights.reshape(n, len(lags), inputs.n_features),
            "pattern": pattern.reshape(n, len(lags), inputs.n_features),
            "intercept": intercept,
            "squared_error": error,
            "n_samples": count,
            "n_parameters": np.full(n, n_columns + 1.0),
        }


def _total(grams: Sequence[Gram]) -> Floats:
    total = grams[0].matrix().copy()
    for gram in grams[1:]:
        total += gram.matrix()
    return total


def _at_edge(alphas: Floats, chosen: Integers, merit: Floats) -> Booleans:
    """Say of each channel whether a better alpha may lie outside those that were tried."""
    best = merit[chosen, np.arange(len(chosen))]
    at_edge, greatest = np.zeros(len(chosen), bool), []
    for values in alphas.T:
        if len(tried := np.unique(values)) < 2:
            continue
        gain = best - np.fmax.reduce(merit[values == tried[1]], axis=0)
        least = (values[chosen] == tried[0]) & (tried[0] > 0)
        at_edge |= least & (gain > _LEVELLED_OFF * np.abs(best))
        greatest.append(values[chosen] == tried[-1])
    # Among several groups, the greatest alpha is how one that is of no use is switched off.
    return at_edge | np.all(greatest, axis=0) if greatest else at_edge


def _results(
    screened: Screened,
    lags: Integers,
    batch: _Batch,
    scores: Scores | None,
    merit: Floats | None,
    all_lags: Integers,
    backward: bool,
) -> dict[str, Array]:
    """Finish a batch, and put its kernels on the result's axes (channel, feature, lag)."""
    results, used = batch.finish(scores, merit), screened.inputs.used
    fitted = ~np.isnan(results["intercept"])
    for key, elsewhere in (("kernel", 0.0), ("pattern", np.nan)):
        values = np.full((len(fitted), len(used), len(all_lags)), np.nan)
        values[np.ix_(fitted, used)] = elsewhere
        columns = lags[:: -1 if backward else 1] - all_lags[0]
        values[:, np.flatnonzero(used)[:, None], columns] = results[key].transpose(0, 2, 1)
        results[key] = values
    results["input_status"] = np.broadcast_to(screened.summary.status, (len(fitted), len(used)))
    return results
