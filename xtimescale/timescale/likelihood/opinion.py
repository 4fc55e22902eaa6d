"""A second opinion on the timescale of a published method, which keeps its number.

The likelihood is fitted to the same data. If its timescale is clearly another, each part of its
model is added in turn to the main component, and the one that moves the method most is named.
Timescales are in samples.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.measurement import Measurement
from xtimescale._core.status import Status
from xtimescale.timescale.epoching import Epoching
from xtimescale.timescale.likelihood import parts
from xtimescale.timescale.likelihood.channel import Channel, Layout, usual_length
from xtimescale.timescale.likelihood.fit import Component, Fit
from xtimescale.timescale.likelihood.selection import MOST_COMPONENTS
from xtimescale.timescale.likelihood.terms import Shapes, decay

# A timescale that is off by more than this share of the true one is not fit to publish.
MOST_ERROR = 0.25
# The likelihood errs too, and should seldom deny what is just within that.
_LEEWAY = 0.015
# By how many of its own standard errors the likelihood must differ, to contradict.
_CLEARLY = 1.5
# The share of the difference that a cause must account for, to be named.
_ACCOUNTS = 0.25
# Pieces of so many times a timescale can judge it, and do so as well as longer ones would.
_LONG_ENOUGH, _LOSSLESS = 4, 50
# A low-pass lengthens by a quarter what is under this many times the fastest timescale left.
_NEAR_CLIFF = 1.5
_SHORTEST_PIECE = 16


@dataclass(frozen=True)
class Claim:
    """A method's timescale `tau`, from epochs of `length` samples.

    Attributes
    ----------
    reading
        Gives the timescale that the method would find for an autocovariance (lag,) of that length.
    allowed
        The causes that the method allows for, which are never named.
    """

    tau: float
    length: int
    reading: Callable[[Floats], float]
    allowed: Collection[Status] = ()


@dataclass(frozen=True)
class SecondOpinion:
    """Calling it judges a claim on the epochs (epoch, time) from which it was made."""

    layout: Layout

    @classmethod
    def of(
        cls,
        epoching: Epoching,
        measurement: Measurement | None,
        excluded: Sequence[tuple[float, float]] = (),
    ) -> "SecondOpinion":
        """Prepare for some epochs, which are cut into more if they are few or long."""
        length = usual_length(epoching.length, epoching.n_epochs, epoching.time.rate)
        shapes = Shapes(length, epoching.time.rate, measurement)
        return cls(Layout(shapes, None, tuple(excluded), len(epoching.order)))

    def __call__(self, epochs: Floats, claim: Claim) -> Status | None:
        """Return what `verdict` does."""
        length = self.layout.shapes.length
        if length < _SHORTEST_PIECE:
            return None
        pieces = epochs[:, : epochs.shape[1] // length * length].reshape(-1, length)
        return verdict(Channel(self.layout, pieces).fit, claim)


def verdict(fit: Fit | None, claim: Claim) -> Status | None:
    """Return OK if the likelihood agrees, the cause if it does not, or None if it cannot say."""
    if fit is None or fit.basis.span < min(_LONG_ENOUGH * claim.tau, claim.length / 2):
        return None
    if fit.ends_at_cliff and (fit.status or claim.tau < _NEAR_CLIFF * fit.basis.fastest):
        return Status.UNDECLARED_FILTER
    if (main := fit.main) is None:
        return fit.status
    unexplained = Status.UNDECLARED_FILTER if fit.ends_at_cliff else Status.UNRESOLVED
    off, error = math.log(claim.tau / main.tau), min(fit.total_error(main), math.log(2))
    if abs(claim.tau / main.tau - 1) <= MOST_ERROR + _LEEWAY or abs(off) < _CLEARLY * error:
        # No method can be surer than the likelihood, unless that lost by cutting the epochs.
        whole = fit.basis.shapes.length >= min(claim.length, _LOSSLESS * main.tau)
        return unexplained if whole and error > MOST_ERROR else Status.OK
    if fit.status == Status.TOO_LONG_FOR_EPOCH and claim.tau < main.tau:
        return Status.SECOND_TIMESCALE if len(fit.components) > 1 else fit.status
    # A method that finds no timescale beside some part has been moved by it without bound.
    shares = {
        cause: np.inf if np.isnan(effect) else effect / off
        for cause, effect in _effects(fit, main, claim)
        if cause not in claim.allowed
    }
    cause = max(shares, key=shares.__getitem__)
    if fit.fits_poorly and cause != Status.SHORT_EPOCH:
        return Status.POOR_FIT
    return cause if shares[cause] > _ACCOUNTS else unexplained


def _effects(fit: Fit, main: Component, claim: Claim) -> Iterator[tuple[Status, float]]:
    """Yield each cause, and by how much it alone changes the log of the method's timescale."""

    def read(covariance: Floats) -> float:
        longer = np.pad(covariance, (0, claim.length - len(covariance)), "edge")
        return math.log(max(claim.reading(longer), 1e-9))

    curves = parts.covariances(fit)
    number = fit.components.index(main)
    own, pure = curves[number], read(decay(main.tau, np.arange(float(claim.length))))
    alone = read(own)
    known = fit.basis.shapes.measurement is not None and not fit.lacks_slow_power
    yield Status.SHORT_EPOCH, _change(math.log(main.tau), pure)
    yield Status.FILTERED if known else Status.UNDECLARED_FILTER, _change(pure, alone)
    others = {
        Status.SECOND_TIMESCALE: np.delete(curves[:MOST_COMPONENTS], number, axis=0).sum(axis=0),
        Status.RHYTHM: curves[parts.OSCILLATIONS],
        Status.NOISY: curves[parts.NOISE] * (not fit.ends_at_cliff),
        Status.DRIFT: curves[parts.DRIFT],
    }
    for cause, other in others.items():
        yield cause, _change(alone, read(own + other)) if other.any() else 0.0


def _change(before: float, after: float) -> float:
    return after - before if math.isfinite(before) else 0.0
