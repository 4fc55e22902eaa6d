"""Fitting a batch of channels: choosing its alphas, scoring its folds, and its final models."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtimescale._core.arrays import Array, Floats, Integers
from xtimescale._core.status import Status
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.gram import Gram
from xtimescale.trf.lagging.held_out import held_out_predictions
from xtimescale.trf.lagging.implicit import ImplicitGram, Operator
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.runs import Runs
from xtimescale.trf.lagging.targets import Targets, measure_targets
from xtimescale.trf.ridge import search, validation
from xtimescale.trf.ridge.forms import Form
from xtimescale.trf.ridge.problems import AnyGram, Models, Problem, average
from xtimescale.trf.ridge.validation import Procedure, Scores

# Past this, the folds' Gram matrices are rebuilt when needed, at little cost beside solving.
KEPT_BYTES = 256e6


@dataclass(frozen=True)
class Setting:
    """What the channels of a batch share."""

    inputs: Inputs
    lags: Integers
    folds: list[Runs]
    alphas: Floats  # (candidate, group)
    procedure: Procedure
    form: Form
    sizes: Floats  # (group,): the mean sum of squares of a feature.
    unit: float  # The size of a sample of the input.
    searched: bool
    scored: bool  # Whether the scores are of folds that no choice has seen.
    predicts: bool
    splits: bool  # Whether scores are split among the groups.

    def measure(self, values: Array, channels: tuple[Integers, ...]) -> Targets:
        """Sum some channels of `values` (trial, time, ...)."""
        return measure_targets(self.inputs, self.lags, self.folds, values, channels)


class Batch:
    """The sums of many channels. The input's side is computed once for the commonest gaps."""

    def __init__(self, setting: Setting, *parts: Targets) -> None:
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
        self._grams: list[AnyGram] = []
        if self._sets:
            self._grams = [self._gram(rows) for rows in self._sets[0][1]]
            self._matrix = _total(self._grams)

    def _gram(self, rows: Runs) -> AnyGram:
        inputs, lags, solver = self.setting.inputs, self.setting.lags, self.setting.form.solver
        if solver != "direct":
            precision = np.float32 if solver == "iterative" else np.float64
            return ImplicitGram(inputs, lags, rows, self.setting.unit, precision)
        n_bytes = 8 * len(self.setting.folds) * (len(lags) * inputs.n_features) ** 2
        return Gram(inputs, lags, rows, keep_matrix=n_bytes <= KEPT_BYTES)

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
        procedure = replace(procedure, nested=procedure.nested and not self.setting.searched)
        scores = Scores.empty(len(self.setting.folds), len(alphas), len(self.status))
        for channels, problem in self._problems():
            share = slice(worker, None, n_workers)
            validation.validate(problem, alphas, procedure, share, scores, channels)
        return scores

    def search(self, without: int | None, pools: Integers, share: slice) -> Floats:
        """Find alphas (channel, group) on all folds but one, for a share of the channels."""
        wanted, setting = np.arange(len(self.status))[share], self.setting

        def problems() -> Iterator[tuple[Integers, Problem]]:
            for channels, whole in self._problems():
                if (some := np.flatnonzero(np.isin(channels, wanted))).size:
                    targets = whole.targets.of(some)
                    yield channels[some], Problem(whole.grams, whole.total.gram, targets)

        # Channels with other gaps are searched apart, to spare memory, unless they share alphas.
        together = len(set(pools)) < len(pools)
        alphas = np.full((len(pools), len(setting.sizes)), np.nan)
        for some in [list(problems())] if together else ([one] for one in problems()):
            found = search.search(some, without, setting.sizes, pools, setting.procedure)
            alphas = np.fmax(alphas, found)
        return alphas

    def finish(
        self, scores: Scores | None, merit: Floats | None, searched: Floats | None
    ) -> dict[str, Array]:
        """Fit all folds with the best alphas. Each result has the channel as its first axis.

        `searched` is (fold + 1, channel, group), as the choices from `merit` are, or just the last.
        """
        setting, n, n_folds = self.setting, len(self.status), len(self.setting.folds)
        status, results, at_edge = self.status.copy(), {}, np.zeros(n, bool)
        alphas = np.broadcast_to(setting.alphas[0], (1, n, setting.alphas.shape[1]))
        if scores is not None and merit is not None:
            choices, possible = validation.choose(merit)
            iterative, solved = setting.form.solver == "iterative", np.ones(len(merit[0]), bool)
            if iterative:
                # Weak alphas were left out of the choice. A single one needs no choosing.
                possible |= len(solved) == 1
                solved = ~np.isnan(merit[-1]).all(axis=1) | np.isnan(merit[-1]).all()
            if not setting.procedure.nested:
                choices, possible = choices[[-1] * (n_folds + 1)], possible[[-1] * (n_folds + 1)]
            r = np.take_along_axis(validation.mean_of(scores.r), choices[:-1, None], axis=1)[:, 0]
            results["score"] = np.where(possible[:-1], r, np.nan).T
            results["candidate_score"] = validation.mean_of(scores.r.sum(1)).T
            alphas = np.where(possible[..., None], setting.alphas[choices], np.nan)
            at_edge = validation.at_edge(
                setting.alphas[solved], (solved.cumsum() - 1)[choices[-1]], merit[-1, solved]
            )
            if searched is not None:
                alphas = np.broadcast_to(searched, alphas.shape)
                widths = np.bincount(setting.procedure.penalty.groups, minlength=alphas.shape[2])
                at_edge = (alphas[-1] >= widths * setting.alphas[-1]).all(axis=1)
            status[(status == Status.OK) & np.isnan(alphas[-1, :, 0])] = (
                Status.NOT_CONVERGED if iterative else Status.TOO_FEW_FOLDS
            )
            # Iterative fits were only exact enough to choose by. A nested score needs more.
            rough = iterative and setting.scored
            if setting.predicts or setting.splits or setting.searched or rough:
                results |= self._held_out(alphas[:-1])
        results |= {**self._fit(alphas[-1]), "alpha": alphas[-1].copy()}
        status[(status == Status.OK) & np.isnan(results["intercept"])] = Status.NOT_CONVERGED
        for values in results.values():
            values[status != Status.OK] = np.nan
        status[(status == Status.OK) & at_edge] = Status.ALPHA_AT_EDGE
        candidates = np.broadcast_to(setting.alphas, (n, *setting.alphas.shape))
        return {**results, "status": status, "candidate_alpha": candidates}

    def _held_out(self, alphas: Floats) -> dict[str, Floats]:
        """Refit and test each outer fold's model, with its `alphas` (fold, channel, group)."""
        setting, inputs, (n_folds, n, n_groups) = self.setting, self.setting.inputs, alphas.shape
        score, shares = np.full((n, n_folds), np.nan), np.full((2, n, n_folds, n_groups), np.nan)
        held_out = np.full((n, len(inputs.values), (inputs.stride - 1) * setting.predicts), np.nan)
        for channels, problem in self._problems():
            kept = (n_folds * setting.predicts, len(channels))
            weights, intercepts = (
                np.zeros((*kept, len(problem.total.columns))),
                np.full(kept, np.nan),
            )
            for fold in problem.recorded:
                models, held = (
                    self._models(problem, alphas[fold, channels], fold),
                    problem.fold(fold),
                )
                score[channels, fold] = held.test(models)[0][0]
                if setting.splits:
                    groups = setting.procedure.penalty.groups
                    shares[:, channels, fold] = held.shares(models, groups, n_groups)
                if setting.predicts:
                    weights[fold] = np.nan_to_num(models.weights[0])
                    intercepts[fold] = models.intercepts[0] + problem.targets.pivot
            if setting.predicts:
                rows = [gram.rows for gram in problem.grams]
                held_out[channels] = held_out_predictions(
                    inputs, setting.lags, rows, weights, intercepts
                )
        shares[:, np.isnan(score)] = np.nan
        found = {"score": score, "group_score": shares[0], "group_variance": shares[1]}
        return found | {"held_out": held_out}

    def _models(self, problem: Problem, alphas: Floats, without: int | None = None) -> Models:
        """Fit each channel with its `alphas` (channel, group), on all folds or all but one."""
        penalty, whole = self.setting.procedure.penalty, problem.total
        if self.setting.procedure.average_models:
            parts = (problem.fold(fold) for fold in problem.recorded if fold != without)
            return average([part.fit_channels(alphas, penalty, whole) for part in parts])
        training = whole if without is None else whole - problem.fold(without)
        return training.fit_channels(alphas, penalty, whole)

    def _fit(self, alphas: Floats) -> dict[str, Floats]:
        inputs, lags = self.setting.inputs, self.setting.lags
        n, n_columns = len(alphas), len(lags) * inputs.n_features
        weights, pattern = np.full((2, n, n_columns), np.nan)
        intercept, error, count, n_weights = np.full((4, n), np.nan)
        for at, problem in self._problems():
            models, total = self._models(problem, alphas[at]), problem.total
            if isinstance(total.gram, Operator):
                total = replace(total, gram=replace(total.gram, exact=True))
            weights[at], intercept[at] = models.weights[0], models.intercepts[0]
            error[at], count[at] = total.test(models)[1][0], total.count
            covariance = total.centred_times(weights[at])
            variance = np.vecdot(covariance, weights[at])
            pattern[at] = covariance / np.where(variance > 0, variance, np.nan)[:, None]
            n_weights[at] = total.n_weights(self.setting.procedure.penalty, inputs.centre)
        intercept += self.targets.pivot - weights @ np.tile(inputs.centre, len(lags))
        return {
            "kernel": weights.reshape(n, len(lags), inputs.n_features),
            "pattern": pattern.reshape(n, len(lags), inputs.n_features),
            "intercept": intercept,
            "squared_error": error,
            "n_samples": count,
            "n_parameters": n_weights + 1,
        }


def _total(grams: Sequence[AnyGram]) -> Floats | Operator:
    total: Any = grams[0].matrix()
    total = total if isinstance(total, Operator) else total.copy()
    for gram in grams[1:]:
        total += gram.matrix()
    summed: Floats | Operator = total
    return summed
