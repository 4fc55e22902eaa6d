"""Cross-validating and fitting Poisson models, one channel after another.

The likelihood needs only the number of samples that share a row of the design, and the sum of
their counts. So the trials that repeat a stimulus cost no more than one of them.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.errors import InputError
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.status import Status
from xtimescale.trf.glm.likelihood import GREATEST_LOG, Path, Training, newton
from xtimescale.trf.lagging.folds import Folds
from xtimescale.trf.lagging.held_out import held_out_predictions
from xtimescale.trf.lagging.tasks import Screened
from xtimescale.trf.ridge import validation
from xtimescale.trf.ridge.penalties import mean_squares
from xtimescale.trf.ridge.problems import Penalty
from xtimescale.trf.ridge.validation import Procedure, Scores, at_edge

# The likelihood's curvature is that of least squares times the mean count. The automatic alphas
# take this count, and so do not depend on the response.
_TYPICAL_COUNT = 0.1
_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class Plan:
    """The checked options of a fit."""

    lags: Integers
    allowed: Booleans  # (feature, lag)
    folds: Folds
    procedure: Procedure
    relative: bool
    drop_edges: bool
    predicts: bool


class Design:
    """The distinct rows of the lagged stimulus, in `matrix` (row, column), and who has which."""

    def __init__(self, screened: Screened, plan: Plan) -> None:
        inputs, self.plan = screened.inputs, plan
        self.inputs, self.columns = inputs, np.flatnonzero(plan.allowed[inputs.used].T)
        self.rows = plan.folds.divide(inputs, inputs.rows(plan.lags, drop_edges=plan.drop_edges))
        each = [[np.arange(*run) for run in fold.reshape(-1, 2)] for fold in self.rows]
        self.fold = np.repeat(np.arange(len(each)), [sum(map(len, fold)) for fold in each])
        samples = np.concatenate([np.zeros(0, np.int64), *(run for fold in each for run in fold)])
        self.trial, self.time = np.divmod(samples, inputs.stride)
        twins = _first_alike(inputs.values)[self.trial] * inputs.stride + self.time
        distinct, self.row = np.unique(twins, return_inverse=True)
        n = len(self.columns) + 1
        require_memory(
            8 * n * (len(distinct) + 6 * n),
            f"A Poisson model of {n:,} weights and {len(distinct):,} samples",
            "Use fewer features or lags, or wider bins.",
        )
        self.matrix = np.ones((len(distinct), n))
        for first in range(0, len(distinct), size := max(1, _BLOCK_VALUES // plan.allowed.size)):
            stop_if_cancelled()
            block = inputs.before(distinct[first : first + size], plan.lags)
            self.matrix[first : first + size, :-1] = block.reshape(len(block), -1)[:, self.columns]
        groups = plan.procedure.penalty.groups[inputs.used]
        self._penalty = Penalty(groups, smooth=plan.procedure.penalty.smooth)
        self._squares = screened.summary.squares[inputs.used]

    def absolute(self, alphas: Floats) -> Floats:
        """Put the automatic alphas (..., group) in the units of the stimulus."""
        if not self.plan.relative:
            return alphas
        sizes = mean_squares(self._penalty.groups, self._squares, alphas.shape[-1])
        return alphas * np.where(sizes > 0, sizes, 1) * _TYPICAL_COUNT

    def penalty(self, alphas: Floats, mean_count: float) -> Floats:
        """Return the matrix of the penalty, which spares the intercept."""
        sizes = np.tile(self._squares * mean_count, len(self.plan.lags))
        matrix = np.zeros((len(sizes),) * 2)
        self._penalty.add_to(matrix, alphas, sizes)
        matrix = matrix[np.ix_(self.columns, self.columns)]
        if self._penalty.smooth:
            # There is no step to a lag that a feature does without.
            matrix -= np.diag(matrix.sum(axis=1))
        return np.pad(matrix, (0, 1))

    def held_out(self, weights: Floats) -> Floats:
        """Predict the counts (trial, time) of each fold from its own `weights` (fold, column)."""
        full = np.zeros((len(weights), 1, self.plan.allowed.size))
        full[:, 0, self.columns] = weights[:, :-1]
        logs = held_out_predictions(self.inputs, self.plan.lags, self.rows, full, weights[:, -1:])
        counts: Floats = np.exp(np.minimum(logs[0], GREATEST_LOG))
        return counts

    def unpacked(self, weights: Floats) -> tuple[Floats, float]:
        """Return the kernel (feature, lag) and the intercept, for the stimulus as it was given."""
        flat = np.zeros(self.plan.allowed.size)
        flat[self.columns] = weights[:-1]
        kernel = flat.reshape(len(self.plan.lags), -1).T
        return kernel, weights[-1] - kernel.sum(axis=1) @ self.inputs.centre


def _first_alike(values: Array) -> Integers:
    """Give each trial the number of the first that has the same stimulus."""
    first: dict[bytes, int] = {}
    keys = (hashlib.sha256(np.ascontiguousarray(trial).data).digest() for trial in values)
    return np.array([first.setdefault(key, number) for number, key in enumerate(keys)])


class _Channel:
    """The recorded counts of one channel, by fold."""

    def __init__(self, design: Design, values: Array) -> None:
        y = np.asarray(values[design.trial, design.time], np.float64)
        known = ~np.isnan(y)
        self.design, self.y, self.row, fold = (
            design,
            y[known],
            design.row[known],
            design.fold[known],
        )
        self._ends = np.searchsorted(fold, np.arange(design.plan.folds.count + 1))
        self.recorded = np.diff(self._ends) > 1
        self.status = self._screen()
        self.whole = self._summed(slice(None))

    def _screen(self) -> Status:
        if not self.y.size or np.isinf(self.y).any():
            return Status.INFINITE if self.y.size else Status.NO_DATA
        if self.y.min() < 0:
            raise InputError(
                f"The response has negative values, down to {self.y.min():.3g}, and a Poisson "
                "model needs counts. Give them before any filter or baseline, or use trf.ridge, "
                "with trf.nonlinearity after it."
            )
        if not np.ptp(self.y):
            return Status.FLAT
        enough = self.recorded.sum() >= self.design.plan.procedure.folds_needed
        return Status.OK if enough else Status.TOO_FEW_FOLDS

    def _samples(self, fold: int) -> slice:
        return slice(*self._ends[fold : fold + 2])

    def _summed(self, samples: slice | Booleans) -> Training:
        row, n = self.row[samples], len(self.design.matrix)
        sums = np.bincount(row, None, n), np.bincount(row, self.y[samples], n)
        return Training(*np.array(sums, np.float64)[:, None])

    def without(self, folds: tuple[int, ...]) -> Training:
        """Return the training set that lacks some folds."""
        kept = np.ones(len(self.y), bool)
        for fold in folds:
            kept[self._samples(fold)] = False
        return self._summed(kept)

    def penalty(self, alphas: Floats) -> Floats:
        """Return the matrix of the penalty."""
        return self.design.penalty(alphas, self.y.mean())

    def test(self, fold: int, logs: Floats, constant: Floats) -> Floats:
        """Score log rates (set, row) on a fold, against `constant` log rates (set,).

        Returns Pearson's r, and the gain in log likelihood per sample and in bits per spike.
        """
        y = self.y[self._samples(fold)]
        logs = np.minimum(logs[:, self.row[self._samples(fold)]], GREATEST_LOG)
        rates, spikes = np.exp(logs), y.sum() or np.nan
        mean = rates.mean(axis=1)
        gain = logs @ y - constant * y.sum() - (mean - np.exp(constant)) * len(y)
        rates -= mean[:, None]
        spread, y = np.vecdot(rates, rates), y - y.mean()
        varies = (spread > 1e-26 * len(y) * mean**2) & (np.ptp(y) > 0)
        r = rates @ y / np.sqrt(np.where(varies, spread * (y @ y), np.nan))
        return np.stack([r.clip(-1, 1), gain / len(y), gain / spikes / np.log(2)])


@dataclass(frozen=True)
class Validated:
    """What cross-validation found of some channels."""

    scores: Scores
    information: Floats  # (fold, candidate, channel)
    weights: Floats  # (fold + 1, candidate, channel, column): without each fold, and with all.
    converged: Booleans  # (candidate, channel)

    def merits(self) -> Floats:
        """Return (fold + 1, candidate, channel)."""
        return validation.merits(self.scores)


def _channels(
    design: Design, alphas: Floats, values: Array, index: tuple[Integers, ...]
) -> Iterator[tuple[int, _Channel, Floats]]:
    for number, where in enumerate(zip(*index, strict=True)):
        stop_if_cancelled()
        channel, own = _Channel(design, values[:, :, *where]), alphas[number % len(alphas)]
        if np.isnan(own).any():
            channel.status = Status.NOTHING_TO_FIT
        yield number, channel, design.absolute(own)


def validate(
    design: Design, alphas: Floats, values: Array, index: tuple[Integers, ...]
) -> Validated:
    """Try `alphas` (1 or channel, candidate, group) on `values[:, :, *index]`."""
    n_folds, sizes = design.plan.folds.count, (alphas.shape[1], len(index[0]))
    found = Validated(
        Scores.empty(n_folds, *sizes),
        np.full((n_folds, *sizes), np.nan),
        np.full((n_folds + 1, *sizes, design.matrix.shape[1]), np.nan),
        np.ones(sizes, bool),
    )
    for number, channel, own in _channels(design, alphas, values, index):
        if channel.status != Status.OK:
            continue
        held = design.plan.procedure.held_out(n_folds)
        held = [folds for folds in held if channel.recorded[list(folds)].all()]
        size = max(15, 2 * _BLOCK_VALUES // len(design.matrix))
        for first in range(0, len(held), size):
            _follow(channel, [(), *held[first : first + size]], own, found, number)
    return found


def _follow(
    channel: _Channel, held: list[tuple[int, ...]], alphas: Floats, found: Validated, number: int
) -> None:
    """Fit the training sets that lack the `held` folds, from the greatest alpha to the least."""
    # Without a spike to train on, there is no model.
    sets = {folds: each for folds in held if (each := channel.without(folds)).counts.any()}
    held, parts = list(sets), sets.values()
    training = Training(
        np.vstack([p.exposure for p in parts]), np.vstack([p.counts for p in parts])
    )
    path, constant = Path(channel.design.matrix, training), training.constant(1)[:, 0]
    testers = {
        fold: [at for at, folds in enumerate(held) if fold in folds] for fold in set().union(*held)
    }
    scores, by_likelihood = found.scores, channel.design.plan.procedure.by_error
    for candidate in np.lexsort(-alphas.T[::-1]):
        where = candidate, number
        found.converged[where] &= path.move_to(channel.penalty(alphas[candidate])).all()
        found.weights[-1, *where] = path.weights[0]
        for fold, some in testers.items():
            tested = channel.test(fold, path.logs[some], constant[some])
            for at, (r, gain, bits) in zip(some, tested.T.tolist(), strict=True):
                merit = _counted(gain if by_likelihood else r)
                if len(held[at]) > 1:
                    scores.inner[:, sum(held[at]) - fold, *where] += merit
                    continue
                scores.r[:, fold, *where], scores.merit[:, fold, *where] = _counted(r), merit
                found.information[fold, *where] = bits
                found.weights[fold, *where] = path.weights[at]


def _counted(value: float) -> tuple[float, int]:
    return (0.0, 0) if np.isnan(value) else (value, 1)


def finish(
    design: Design,
    alphas: Floats,
    values: Array,
    index: tuple[Integers, ...],
    found: Validated | None,
    merit: Floats | None,
) -> dict[str, Array]:
    """Fit all folds with the candidate of most `merit`. Results begin with the channel."""
    n, n_folds, kernel = len(index[0]), design.plan.folds.count, design.plan.allowed.shape
    shapes = {
        **dict.fromkeys(("intercept", "n_samples", "squared_error", "deviance"), ()),
        **dict.fromkeys(("score", "information"), (n_folds,)),
        **dict.fromkeys(("candidate_score", "candidate_information"), alphas.shape[1:2]),
        "kernel": kernel,
        "alpha": alphas.shape[2:],
        "candidate_alpha": alphas.shape[1:],
    }
    if design.plan.predicts:
        shapes["held_out"] = values.shape[:2]
    results: dict[str, Array] = {key: np.full((n, *own), np.nan) for key, own in shapes.items()}
    results["status"] = np.zeros(n, np.int8)
    for number, channel, own in _channels(design, alphas, values, index):
        fit: dict[str, object] = {"status": channel.status}
        if channel.status == Status.OK and found is not None and merit is not None:
            fit = _chosen(channel, own, found, merit[..., [number]], number)
        elif channel.status == Status.OK:
            path = Path(design.matrix, channel.whole)
            path.move_to(channel.penalty(own[0]))
            fit = _fit(channel, own[0], path.weights[0])
        for key, value in {**fit, "candidate_alpha": own}.items():
            results[key][number] = value
    return results


def _chosen(
    channel: _Channel, alphas: Floats, found: Validated, merit: Floats, number: int
) -> dict[str, object]:
    chosen, found_one = validation.choose(merit)
    choices, possible = chosen[:, 0], found_one[:, 0]
    if not possible[-1]:
        return {"status": Status.TOO_FEW_FOLDS}
    best = choices[-1]
    fit = _fit(channel, alphas[best], found.weights[-1, best, number])
    if fit["status"] != Status.OK:
        return fit
    if not channel.design.plan.procedure.nested:
        choices[:], possible[:] = best, True
    if not found.converged[choices, number].all():
        fit["status"] = Status.NOT_CONVERGED
    elif at_edge(alphas, choices[-1:], merit[-1])[0]:
        fit["status"] = Status.ALPHA_AT_EDGE
    outer = np.arange(len(choices) - 1), choices[:-1], number
    lost = np.where(possible[:-1], 0, np.nan)
    if channel.design.plan.predicts:
        fit["held_out"] = channel.design.held_out(found.weights[outer] + lost[:, None])
    bits = found.information[..., number]
    return {
        **fit,
        "score": validation.mean_of(found.scores.r[..., number])[outer[:2]] + lost,
        "information": found.information[outer] + lost,
        "candidate_score": validation.mean_of(found.scores.r[..., number].sum(axis=1)),
        "candidate_information": validation.mean_of(
            np.stack([np.nansum(bits, axis=0), (~np.isnan(bits)).sum(axis=0)])
        ),
    }


def _fit(channel: _Channel, alphas: Floats, start: Floats) -> dict[str, object]:
    design, y = channel.design, channel.y
    weights, status = newton(design.matrix, channel.whole, channel.penalty(alphas), start[None])
    if status != Status.OK:
        return {"status": status}
    logs = (design.matrix @ weights)[channel.row]
    deviance = y * (np.log(np.where(y > 0, y, 1)) - logs) - y + np.exp(logs)
    kernel, intercept = design.unpacked(weights)
    return {
        "status": status,
        "kernel": kernel,
        "intercept": intercept,
        "alpha": alphas,
        "deviance": 2 * deviance.mean(),
        "n_samples": len(y),
        "squared_error": np.mean((y - np.exp(logs)) ** 2),
    }
