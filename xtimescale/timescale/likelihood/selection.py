"""Choosing the terms of a model, by the Bayesian information criterion.

The search adds, drops and exchanges terms until none of these helps. Bands are not quite
independent, and real epochs differ more than Gaussian ones, so a gain in likelihood is first
divided by how much more it varies between the epochs than it should (Rao and Scott 1981).
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale.timescale.likelihood.terms import DRIFTS, RHYTHMS, Basis, Term

MOST_COMPONENTS = 3
_MOST_RHYTHMS, _MOST_DRIFTS, _MOST_ROUNDS = 4, 2, 16
# The criterion counts epochs as its observations. With few, it would admit terms by chance.
_FEWEST_OBSERVATIONS = 200
# What the terms with a shape cost, in parameters. A timescale adds less freedom than an amplitude
# does, and at its full price a slow component would mostly be taken for drift.
_PRICES = {Term.DECAY: 1.4, Term.SWELL: 1.8, Term.POWER_LAW: 1.8, Term.DEFICIT: 2, Term.CUT: 2}
_PRICES |= {Term.SWAY: 1.8, Term.DAMPED: 4, Term.BURSTING: 3.5}
# Drift that has outlasted a high-pass is unlikely, and the pair would pass for a slow component.
_CUT_DRIFT = 1.5
# What drift costs in a rival, in deviance. It is common, so this is near Akaike's price.
_UNSEEN_DRIFT = 3.0
# Falls in deviance that end a descent, while searching and at last.
_ROUGH, _FINE = 0.02, 1e-7
# A term is fitted only if a linear step promises this share of its price.
_PROMISING = 0.5
# The damping above which a rhythm may be a decay whose slow power is missing.
_BROAD = 0.25
# A decay of this share of an epoch, or less, is plainly a component and no drift.
_PLAINLY_SHORT = 0.2
# Models that the criterion puts further behind the best than this carry no weight.
_FAR_BEHIND = 8.0


@dataclass(frozen=True)
class Observed:
    """The mean `power` of `counts` coefficients in each band.

    Attributes
    ----------
    deviations
        (epoch, band): each epoch's part in the error of `power`, so that their products with
        themselves are its covariance.
    sampled
        Whether they are those of real epochs. Otherwise the rows are a root of a known covariance.
    """

    power: Floats
    counts: Floats
    deviations: Floats
    sampled: bool

    def only(self, kept: Booleans) -> "Observed":
        """Return that of some bands."""
        return Observed(self.power[kept], self.counts[kept], self.deviations[:, kept], self.sampled)

    def dispersion(self, direction: Floats) -> float:
        """Return by what factor a weighted sum of the bands varies more than a Gaussian one."""
        nominal = 2 * np.sum((direction * self.power) ** 2 / self.counts)
        return max(1.0, np.sum((self.deviations @ direction) ** 2) / nominal) if nominal else 1.0


@dataclass(frozen=True)
class Model:
    """Fitted terms, with their `parameters` (term, 4) and those `bounds` (2, term, 4).

    `expected` is the power (band,) that they give, and `slopes` its derivatives (term, 4, band).
    """

    terms: tuple[Term, ...]
    parameters: Floats
    bounds: Floats
    deviance: float
    expected: Floats
    slopes: Floats

    @cached_property
    def free(self) -> Booleans:
        """Which parameters are estimated."""
        free: Booleans = self.bounds[0] < self.bounds[1]
        return free

    @cached_property
    def inside(self) -> Booleans:
        """Which parameters are on neither bound."""
        inside: Booleans = (self.parameters > self.bounds[0]) & (self.parameters < self.bounds[1])
        return inside

    def places(self, *terms: Term) -> list[int]:
        """List where some kinds of term stand."""
        return [place for place, term in enumerate(self.terms) if term in terms]

    def directions(self, weights: Floats) -> Floats:
        """Return orthonormal rows that span the changes which the fit could make to the bands."""
        rows = self.slopes[self.inside] * weights
        rows = rows / np.sqrt(np.vecdot(rows, rows) + 1e-300)[:, None]
        directions: Floats = np.linalg.qr(rows.T)[0].T
        return directions


@dataclass(frozen=True)
class _Move:
    """A change to a model: the places of the terms that go, and the terms that come."""

    gone: Sequence[int] = ()
    come: Sequence[tuple[Term, Sequence[float]]] = ()


class Search:
    """The search for one channel's model."""

    def __init__(self, basis: Basis, observed: Observed, n_epochs: int) -> None:
        self.basis, self.observed = basis, observed
        self.price = math.log(max(n_epochs, _FEWEST_OBSERVATIONS))

    def best(self) -> tuple[Model, list[tuple[Model, float]]]:
        """Return the best model, and its close rivals with how far each is behind it."""
        model = self._first()
        rivals: list[tuple[Model, float]] = []
        for _ in range(_MOST_ROUNDS):
            rivals = []
            for moves in (self._additions, self._removals, self._exchanges):
                for move in moves(model):
                    other = self._moved(model, move)
                    rivals.append((other, self._behind(other, model)))
                better, behind = min(rivals, key=lambda pair: pair[1], default=(model, 0.0))
                if behind < -10 * _ROUGH:
                    model = better
                    break
            else:
                break
        model = self._fitted(model.terms, model.parameters, _FINE)
        if not (model.places(*DRIFTS) or self._rough_drifts(model)):
            # Drift that is too weak to be chosen can still lengthen a timescale.
            rivals = [pair for pair in rivals if pair[0].terms != (*model.terms, Term.WALK)]
            walk = (Term.WALK, (0.0, self.basis.rows[Term.WALK].start, 0.0, 0.0))
            other = self._moved(model, _Move((), [walk]))
            rivals.append((other, self._lost(other, model) + _UNSEEN_DRIFT))
        return model, [(other, max(by, 0.0)) for other, by in rivals if by < _FAR_BEHIND]

    def without_drift(self, model: Model, places: Sequence[int]) -> Iterator[tuple[Model, float]]:
        """Yield models with a plain component for a drift term, and the deviance they add."""
        longest = self.basis.shapes.place(_PLAINLY_SHORT * self.basis.span)
        for place in places:
            if model.terms[place] in (Term.WALK, Term.POWER_LAW, Term.DECAY):
                terms, start = list(model.terms), model.parameters.copy()
                terms[place], start[place] = (
                    Term.DECAY,
                    self._like(model, [place], Term.DECAY, longest),
                )
                other = self._fitted(terms, start, _ROUGH, longest={place: longest})
                yield other, self._lost(other, model)

    def _fitted(
        self,
        terms: Sequence[Term],
        start: Floats,
        tolerance: float,
        rival: float = np.inf,
        longest: Mapping[int, float] | None = None,
    ) -> Model:
        from xtimescale.timescale.likelihood import descent_kernel as descent

        stop_if_cancelled()
        basis, observed = self.basis, self.observed
        bounds = np.array([basis.bounds[term] for term in terms]).transpose(1, 0, 2).copy()
        for place, term in enumerate(terms):
            if term is Term.LAG:
                bounds[:, place, 1] = start[place, 1]
        for place, row in (longest or {}).items():
            bounds[1, place, 1] = max(row, bounds[0, place, 1])
        named = {Term.DAMPED: descent.DAMPED, Term.BURSTING: descent.BURSTING}
        parameters = np.minimum(np.maximum(start, bounds[0]), bounds[1])
        deviance, expected, slopes = descent.descend(
            np.array([named.get(term, descent.TABLED) for term in terms]),
            parameters.reshape(-1),
            bounds.reshape(2, -1),
            observed.power,
            observed.counts,
            basis.table,
            basis.weights,
            tolerance,
            rival,
        )
        slopes = slopes.reshape(len(terms), 4, -1)
        return Model(tuple(terms), parameters, bounds, deviance, expected, slopes)

    def _first(self) -> Model:
        """Fit noise and one decay, from the row that fits best by itself."""
        basis, observed = self.basis, self.observed
        rows, noise = self._rows(Term.DECAY), basis.rows[Term.NOISE].start
        shapes, shares = np.abs(basis.table[rows]), observed.counts / observed.counts.sum()
        amplitudes = (observed.power / shapes) @ shares
        best = np.argmin(np.log(amplitudes) + np.log(shapes) @ shares)
        start = np.array([[0, noise, 0, 0], [amplitudes[best], rows[best], 0, 0]])
        return self._fitted((Term.NOISE, Term.DECAY), start, _ROUGH)

    def _rows(self, term: Term) -> list[int]:
        low, high = self.basis.bounds[term][:, 1]
        return list(range(math.ceil(low), math.floor(high) + 1, 2)) or [round(low)]

    def _moved(self, model: Model, move: _Move) -> Model:
        kept = [place for place in range(len(model.terms)) if place not in move.gone]
        terms = [*(model.terms[place] for place in kept), *(term for term, _ in move.come)]
        start = np.array([*model.parameters[kept], *(own for _, own in move.come)])
        # A dispersion above 1 lets a simpler model win from further behind.
        saved = max(int(model.free[list(move.gone)].sum()) - len(move.come), 0)
        rival = model.deviance + 4 * (_FAR_BEHIND + self.price * saved)
        return self._fitted(terms, start, _ROUGH, rival)

    def _behind(self, other: Model, model: Model) -> float:
        """Return by how much the criterion of `other` is worse than that of `model`."""
        return self._lost(other, model) + self._cost(other) - self._cost(model)

    def _cost(self, model: Model) -> float:
        odd = bool(self._cuts(model) and self._rough_drifts(model))
        return self._price(model.terms) + self.price * _CUT_DRIFT * odd

    def _slower(self, model: Model, term: Term, share: float) -> list[int]:
        """List the places of the terms of a kind that are slower than a share of an epoch."""
        row = self.basis.shapes.place(share * self.basis.span)
        return [place for place in model.places(term) if model.parameters[place, 1] > row]

    def _cuts(self, model: Model) -> list[int]:
        return model.places(Term.CUT) + self._slower(model, Term.DEFICIT, _PLAINLY_SHORT / 4)

    def _rough_drifts(self, model: Model) -> list[int]:
        slow = self._slower(model, Term.DECAY, 1.5 * _PLAINLY_SHORT)
        return model.places(Term.WALK, Term.POWER_LAW) + slow

    def _lost(self, other: Model, model: Model) -> float:
        if not np.isfinite(other.deviance):
            return np.inf
        direction = self.observed.counts * (1 / other.expected - 1 / model.expected)
        return float((other.deviance - model.deviance) / self.observed.dispersion(direction))

    def _price(self, terms: Iterable[Term]) -> float:
        return self.price * sum(_PRICES.get(term, 1.0) for term in terms)

    def _open_terms(self, model: Model) -> Iterator[Term]:
        """Yield the tabled terms for which a model has room."""
        if len(model.places(Term.DECAY)) < MOST_COMPONENTS:
            yield Term.DECAY
        once = list(DRIFTS) if len(model.places(*DRIFTS)) < _MOST_DRIFTS else []
        once += [Term.DEFICIT] + [Term.CUT] * (not self.basis.spikes)
        once += [Term.LATE_NOISE] * (self.basis.shapes.measurement is not None)
        yield from (term for term in once if term not in model.terms)

    def _additions(self, model: Model) -> list[_Move]:
        """List the new terms that promise most, by a linear step from the model."""
        basis, observed = self.basis, self.observed
        weights = np.sqrt(observed.counts / 2) / model.expected
        directions = model.directions(weights)
        residuals = (observed.power - model.expected) * weights

        def apart(rows: Floats) -> Floats:
            rows = rows * weights
            left: Floats = rows - rows @ directions.T @ directions
            return left

        def most(rows: Floats) -> tuple[float, int]:
            rows = apart(rows)
            gains = np.maximum(rows @ residuals, 0) ** 2 / (np.vecdot(rows, rows) + 1e-300)
            return float(gains.max()), int(gains.argmax())

        offers = []
        for term in self._open_terms(model):
            rows = self._rows(term)
            gain, best = most(basis.table[rows] * (1 if basis.bounds[term][1, 0] else -1))
            offers.append((gain, [(term, (0.0, rows[best], 0.0, 0.0))]))
        if len(model.places(*RHYTHMS)) < _MOST_RHYTHMS and len(basis.peaks[0]):
            gain, best = most(basis.peaks[0])
            offers.append((gain, [(Term.DAMPED, tuple(basis.peaks[1][best]))]))
        if basis.spikes and (lags := basis.rows[Term.LAG][len(model.places(Term.LAG)) :]):
            gains = np.cumsum((residuals @ np.linalg.qr(apart(basis.table[lags]).T)[0]) ** 2)
            count = int(np.argmax(gains - self.price * np.arange(len(gains)))) + 1
            come = [(Term.LAG, (0.0, row, 0.0, 0.0)) for row in lags[:count]]
            offers.append((gains[count - 1], come))
        priced = [(gain, self._price(term for term, _ in come), come) for gain, come in offers]
        priced.sort(key=lambda offer: offer[1] - offer[0])
        return [_Move((), come) for gain, price, come in priced if gain > _PROMISING * price][:3]

    def _removals(self, model: Model) -> Iterator[_Move]:
        """Yield the terms to drop. The free lags stay the first ones."""
        for place, term in enumerate(model.terms):
            if term not in (Term.NOISE, Term.LAG):
                yield _Move([place])
        if lags := model.places(Term.LAG):
            for kept in sorted({len(lags) // 3, 2 * len(lags) // 3, len(lags) - 1}):
                yield _Move(lags[kept:])

    def _exchanges(self, model: Model) -> Iterator[_Move]:
        """Yield the terms to replace by others that look alike."""
        shapes, lags = self.basis.shapes, model.places(Term.LAG)
        for place in model.places(*RHYTHMS):
            (other,) = set(RHYTHMS) - {model.terms[place]}
            amplitude, omega, damping, _ = model.parameters[place]
            yield _Move([place], [(other, (amplitude, omega, max(damping, 0.02), 0.5))])
            if damping > _BROAD and Term.DECAY in (room := list(self._open_terms(model))):
                decay = (Term.DECAY, self._like(model, [place], Term.DECAY))
                rows = {Term.DEFICIT: shapes.place(2 / omega), Term.CUT: self._rows(Term.CUT)[4]}
                for term in (term for term in rows if term in room):
                    yield _Move([place], [decay, (term, (0.0, rows[term], 0.0, 0.0))])
        if len(lags) > 1 and Term.DEFICIT not in model.terms:
            yield _Move(lags, [(Term.DEFICIT, (0.0, shapes.place(len(lags) / 2), 0.0, 0.0))])
        yield from self._slow_exchanges(model)

    def _slow_exchanges(self, model: Model) -> Iterator[_Move]:
        """Yield other accounts of the slowest power."""
        decays = sorted(model.places(Term.DECAY), key=lambda place: model.parameters[place, 1])
        drifts = model.places(*DRIFTS)
        unused = [term for term in DRIFTS if term not in model.terms]
        options = dict.fromkeys(decays[-1:] if len(drifts) < _MOST_DRIFTS else (), unused)
        options |= dict.fromkeys(drifts, [Term.DECAY] * (len(decays) < MOST_COMPONENTS) + unused)
        for place, terms in options.items():
            for term in terms:
                yield _Move([place], [(term, self._like(model, [place], term))])
        # A slow component and smooth drift together mimic rough drift.
        if (rough := self._rough_drifts(model)) and len(set(decays) - set(rough)) < MOST_COMPONENTS:
            gone = sorted({*rough, *self._cuts(model), *drifts})
            longest = self.basis.shapes.place(_PLAINLY_SHORT * self.basis.span / 2)
            decay = (Term.DECAY, self._like(model, gone, Term.DECAY, longest))
            for term in (Term.SLOPE, Term.SWAY, Term.WALK):
                rows = self._rows(term)
                yield _Move(gone, [decay, (term, (0.0, rows[len(rows) // 2], 0.0, 0.0))])
        # Several decays in a row mimic a power law.
        if len(gone := decays + drifts) > 1:
            yield _Move(gone, [(Term.POWER_LAW, self._like(model, gone, Term.POWER_LAW))])

    def _like(
        self, model: Model, gone: list[int], term: Term, longest: float = np.inf
    ) -> tuple[float, ...]:
        """Return the parameters with which a term best stands in for others."""
        weights = np.sqrt(self.observed.counts) / model.expected
        target = model.parameters[gone, 0] @ model.slopes[gone, 0] * weights
        rows = self._rows(term)
        rows = [row for row in rows if row <= longest] or rows[:1]
        shapes = self.basis.table[rows] * weights
        shared, own = shapes @ target, np.vecdot(shapes, shapes)
        best = np.argmax(shared**2 / own)
        return shared[best] / own[best], rows[best], 0.0, 0.0
