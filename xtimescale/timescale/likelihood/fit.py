"""What a chosen model says of a channel: its components, their errors, its misfit and its status.

Errors come from how much the epochs disagree (the sandwich estimate), so they hold for data that
are not Gaussian, and for bands that are not independent. Timescales are in samples.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.status import Status
from xtimescale.timescale.likelihood.cliffs import bands_below_cliff
from xtimescale.timescale.likelihood.selection import Model, Observed, Search
from xtimescale.timescale.likelihood.terms import DRIFTS, RHYTHMS, Basis, Term

# The misfit that chance exceeds in one channel of 1,000.
_MISFIT = 3.1
# No model is exact. Bands may stray from it by this share, however many epochs show that they do.
_TOLERATED = 0.02
# Past this share of an epoch, a decay can hardly be told from drift.
_LONGEST_SHARE = 0.5
# With a greater standard error of its logarithm, a timescale is off by a quarter in 1 of 6 cases.
_UNRESOLVED = 0.16
# Log timescales that are closer than this, of a decay and a deficit, can cancel.
_APART = 0.7
# The weight that rival models with another timescale may have.
_DOUBT = 0.2
# Drift must fit better than a component in its place by this deviance, which is a test at 2.5%.
_SURELY_DRIFT = 3.84
# How probable it must be that the main component has most variance.
_DOMINANT = 0.9
# A high-pass matters if it takes this share of the power, at this share of the knee's frequency.
_MISSING, _BELOW_KNEE = 0.1, 0.25
# Three parameters, and enough to spare for judging them.
FEWEST_BANDS = 7


@dataclass(frozen=True)
class Component:
    """One decay: its place among the terms, its timescale, and its variance before the filter."""

    place: int
    tau: float
    variance: float

    def distance(self, other: "Component") -> float:
        """Return how far apart two log timescales are."""
        return abs(math.log(self.tau / other.tau))


@dataclass(frozen=True)
class Reading:
    """A model's terms, sorted into what they mean."""

    basis: Basis
    observed: Observed
    model: Model

    def _scale(self, place: int) -> tuple[float, float]:
        """Return the variance of a decay for each unit of amplitude, and its slope by place."""
        from xtimescale.timescale.likelihood.descent_kernel import between_rows

        value, slope = np.empty((2, 1))
        between_rows(1 / self.basis.sizes[:, None], self.model.parameters[place, 1], value, slope)
        return value[0], slope[0]

    @cached_property
    def decays(self) -> list[Component]:
        """All decays, fastest first."""
        found = [self._component(place) for place in self.model.places(Term.DECAY)]
        found = [decay for decay in found if decay.variance > 0]
        if self.basis.spikes:
            slowest = max((decay.tau for decay in found), default=0.0)
            found = [decay for decay in found if not self._is_history(decay, slowest)]
        for deficit in self._deficits if found and not self.basis.spikes else ():
            # The two may be large and cancel, so the decay keeps only what is left.
            nearest = min(found, key=deficit.distance)
            found[found.index(nearest)] = replace(
                nearest, variance=nearest.variance + deficit.variance
            )
        return sorted((decay for decay in found if decay.variance > 0), key=lambda own: own.tau)

    @property
    def _deficits(self) -> list[Component]:
        return [self._component(place) for place in self.model.places(Term.DEFICIT)]

    def _component(self, place: int) -> Component:
        amplitude, row = self.model.parameters[place, :2]
        return Component(place, self.basis.shapes.tau(row), amplitude * self._scale(place)[0])

    @cached_property
    def components(self) -> list[Component]:
        """The decays that are neither as fast as noise nor as slow as drift."""
        return [d for d in self.decays if self.basis.fastest <= d.tau <= self.basis.span]

    def _is_history(self, decay: Component, slowest: float) -> bool:
        """Tell whether a decay in spike counts shapes bursts and recovery, and not the rate."""
        # Beside a slower decay, one that is little longer than the free lags is their tail.
        reach = len(self.model.places(Term.LAG)) * (2 if decay.tau < slowest else 1)
        return decay.tau < reach or any(
            decay.distance(own) < _APART or decay.tau < own.tau < self.basis.shapes.first_lags
            for own in self._deficits
        )

    @cached_property
    def main(self) -> Component | None:
        """The component with most variance."""
        return max(self.components, key=lambda decay: decay.variance, default=None)

    @property
    def drifts(self) -> list[int]:
        """The places of the terms that are too slow for the epochs."""
        slow = [decay.place for decay in self.decays if decay.tau > self.basis.span]
        return self.model.places(*DRIFTS) + slow

    @property
    def rhythms(self) -> list[int]:
        """The places of the oscillations, the strongest within the fitted bands first."""
        seen = self.model.parameters[:, 0] * (self.model.slopes[:, 0] @ self.observed.counts)
        return sorted(self.model.places(*RHYTHMS), key=lambda place: -seen[place])

    @property
    def lacks_slow_power(self) -> bool:
        """Whether power is missing near the main component's knee, as after a high-pass."""
        model, tau = self.model, self.main.tau if self.main else 0.0
        cuts = model.places(Term.CUT) + [own.place for own in self._deficits if own.tau > tau]
        if self.basis.spikes or not cuts:
            return False
        powers = model.parameters[:, :1] * model.slopes[:, 0]
        held = powers[[own.place for own in self.components]].sum(axis=0)
        missing = powers[cuts + self.drifts].sum(axis=0) < -_MISSING * held
        near = 2 * np.pi * self.basis.centers * (tau or np.inf) > _BELOW_KNEE
        return bool((missing & near).any())

    @cached_property
    def _weights(self) -> Floats:
        weights: Floats = np.sqrt(self.observed.counts / 2) / self.model.expected
        return weights

    @cached_property
    def _influence(self) -> Floats:
        """Each epoch's part in the error of each parameter: (epoch, term, 4)."""
        model = self.model
        estimated = model.inside.copy()
        # An amplitude of noise at 0 is as uncertain as one just above it.
        estimated[model.places(Term.NOISE), 0] = True
        rows = model.slopes[estimated] * self._weights
        sizes = np.sqrt(np.vecdot(rows, rows)) + 1e-300
        inverse = np.linalg.pinv(rows / sizes[:, None], rtol=1e-7) / sizes
        influence = np.zeros((len(self.observed.deviations), *estimated.shape))
        influence[:, estimated] = self.observed.deviations * self._weights @ inverse
        return influence

    def error(self, component: Component) -> float:
        """Return the standard error of a component's log timescale, if the model is right."""
        if not self.model.inside[component.place, 1]:
            return np.inf
        spread = np.linalg.norm(self._influence[:, component.place, 1])
        return float(self.basis.shapes.log_step * spread)

    @property
    def dominance(self) -> float:
        """The probability that the main component truly has more variance than the next."""
        if len(self.components) < 2:
            return 1.0 if self.components else np.nan
        second, first = sorted(self.components, key=lambda decay: decay.variance)[-2:]

        def of_variance(place: int) -> Floats:
            scale, slope = self._scale(place)
            changes = [scale, self.model.parameters[place, 0] * slope]
            return self._influence[:, place, :2] @ changes

        error = np.linalg.norm(of_variance(first.place) - of_variance(second.place))
        return (1 + math.erf((first.variance - second.variance) / (math.sqrt(2) * error))) / 2

    def misfit(self, tolerated: float = 0.0) -> float:
        """Return the squared residuals against their spread over epochs, as a z-score.

        Their sum is taken to be a scaled chi-square, with the mean and variance that the epochs
        show (Satterthwaite). Bands may stray by the share `tolerated` besides.
        """
        observed, model = self.observed, self.model
        weights = 1 / (model.expected * np.sqrt(2 / observed.counts + tolerated**2))
        directions = model.directions(weights)
        if len(directions) >= len(weights):
            return np.nan
        errors = np.vstack([observed.power - model.expected, observed.deviations]) * weights
        errors -= errors @ directions.T @ directions
        residuals, deviations = errors[0], errors[1:]
        covariance = deviations.T @ deviations
        # A product of an epoch with itself would inflate the estimate of the variance.
        selves = np.sum(np.vecdot(deviations, deviations) ** 2) * observed.sampled
        if tolerated:
            strays = np.diag(tolerated * model.expected * weights)
            strays -= strays @ directions.T @ directions
            covariance += strays.T @ strays
        mean = np.trace(covariance)
        ninth = 2 * max(np.sum(covariance**2) - selves, mean**2 / len(weights)) / (9 * mean**2)
        return float((np.cbrt(residuals @ residuals / mean) - 1 + ninth) / np.sqrt(ninth))


class Fit(Reading):
    """The best model of a channel, beside the rivals that it narrowly beat."""

    def __init__(self, basis: Basis, observed: Observed, n_epochs: int) -> None:
        count = bands_below_cliff(basis, observed.power)
        self.ends_at_cliff = not basis.spikes and FEWEST_BANDS <= count < len(observed.power)
        if self.ends_at_cliff:
            kept = np.arange(len(observed.power)) < count
            basis, observed = basis.only(kept), observed.only(kept)
        self._search = Search(basis, observed, n_epochs)
        model, rivals = self._search.best()
        super().__init__(basis, observed, model)
        odds = np.exp(-np.array([0.0, *(behind for _, behind in rivals)]) / 2)
        readings = [self, *(Reading(basis, observed, rival) for rival, _ in rivals)]
        self._weighed = list(zip(readings, odds / odds.sum(), strict=True))

    def total_error(self, component: Component) -> float:
        """Return the standard error of a log timescale, with the doubt about the model in it.

        Each rival adds its distance, by its weight (Buckland et al. 1997).
        """
        spread = 0.0
        for reading, weight in self._weighed:
            own = min(reading.decays, key=component.distance, default=None)
            square = own.distance(component) ** 2 + reading.error(own) ** 2 if own else np.inf
            spread += weight * (square if reading is self else min(square, math.log(2) ** 2))
        return math.sqrt(spread)

    @property
    def _doubt(self) -> float:
        """The weight of the models whose main timescale is unlike all the components here."""
        doubt = 0.0
        for reading, weight in self._weighed:
            if (main := reading.main) is None:
                doubt += weight
            elif main.tau <= _LONGEST_SHARE * self.basis.span:
                nearest = min(map(main.distance, self.components))
                doubt += weight * (nearest > 2 * _UNRESOLVED)
        return doubt

    def _drift_may_be_main(self, main: Component) -> bool:
        """Tell whether a component in the place of drift fits as well, and changes `tau`."""
        for model, lost in self._search.without_drift(self.model, self.drifts):
            other = Reading(self.basis, self.observed, model).main
            if lost < _SURELY_DRIFT and other and other.distance(main) > 2 * _UNRESOLVED:
                return True
        return False

    @cached_property
    def fits_poorly(self) -> bool:
        """Whether the bands stray from the model beyond chance, and by enough to matter."""
        return not self.misfit() <= _MISFIT and not self.misfit(_TOLERATED) <= _MISFIT

    @cached_property
    def status(self) -> Status:
        """Whether the main timescale can be published, or why not."""
        basis = self.basis
        if self.fits_poorly:
            return Status.POOR_FIT
        if self.lacks_slow_power:
            return Status.UNDECLARED_FILTER
        if self.main is None:
            if not self.decays or Term.POWER_LAW in self.model.terms:
                return Status.NO_KNEE_IN_RANGE
            if max(self.decays, key=lambda decay: decay.variance).tau > basis.span:
                return Status.TOO_LONG_FOR_EPOCH
            if basis.fastest < 2:
                return Status.FASTER_THAN_SAMPLING
            stopped = self.ends_at_cliff or basis.shapes.gain(basis.centers)[-1] < 0.5
            return Status.FILTERED if stopped else Status.NO_KNEE_IN_RANGE
        if self.main.tau > _LONGEST_SHARE * basis.span:
            return Status.TOO_LONG_FOR_EPOCH
        uncertain = not self.total_error(self.main) <= _UNRESOLVED or self._doubt > _DOUBT
        if uncertain or self._drift_may_be_main(self.main):
            return Status.UNRESOLVED
        return Status.OK if self.dominance >= _DOMINANT else Status.SECOND_TIMESCALE
