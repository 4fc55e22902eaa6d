"""From one channel's epochs to its fit: which bands are used, and what is left out first."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.counts import is_counts
from xtimescale._core.status import Status
from xtimescale.timescale.likelihood import transform
from xtimescale.timescale.likelihood.cosines import Bands, band_edges, frequencies_of, lag_weights
from xtimescale.timescale.likelihood.fit import FEWEST_BANDS, Fit
from xtimescale.timescale.likelihood.selection import Observed
from xtimescale.timescale.likelihood.terms import Basis, Shapes
from xtimescale.timescale.uncertainty import FEWEST_EPOCHS

# Amplifiers filter above about this share of their sampling rate, and seldom say how.
_UNFILTERED = 0.25
# The highest default frequencies in Hz, of a signal and of spike counts.
_HIGHEST, _HIGHEST_OF_SPIKES = 200.0, 500.0
# Power under this share of another is the rounding error of its transform.
_ROUNDING = 1e-24
_MAINS = (50.0, 60.0)
# In Hz: how far a line's power strays from its frequency, and the least and greatest distance from
# it within which nothing is fitted.
_WANDER, _BESIDE_LINE, _COARSEST = 1.0, 1.5, 10.01
# The share of the epochs that may be artifacts. With more, the others may be the faulty ones.
_MOST_REJECTED = 1 / 3
# Scaling each epoch to one variance shortens a timescale by about twice its share of an epoch.
_SAME_VARIANCE, _SCALED_SHARE = 1e-4, 0.04
# A default epoch lasts 10 s or 1,000 samples, whichever is longer. It is shorter, down to 1 s,
# where that gives 20 epochs, which the errors need, and never so long that its tables are slow.
_USUAL_SECONDS, _USUAL_SAMPLES, _SHORT_SECONDS, _ENOUGH_EPOCHS = 10, 1000, 1, 20
MOST_SAMPLES = 2**15


def usual_length(span: int, n_spans: int, rate: float) -> int:
    """Return the length of the equal pieces into which some stretches of `span` samples are cut."""
    total = span * n_spans
    longest = min(max(_USUAL_SECONDS * rate, _USUAL_SAMPLES), MOST_SAMPLES)
    short = min(_SHORT_SECONDS * rate, total / FEWEST_EPOCHS)
    return span // math.ceil(span / max(min(longest, max(total / _ENOUGH_EPOCHS, short)), 1) - 1e-9)


@dataclass(frozen=True)
class Layout:
    """What all channels share: the epochs' length, the filter, and the frequencies asked for.

    `frequencies` and `excluded` are in Hz. The epochs are the pieces of `n_trials` trials.
    """

    shapes: Shapes
    frequencies: tuple[float, float] | None
    excluded: tuple[tuple[float, float], ...]
    n_trials: int = 1

    @cached_property
    def edges(self) -> Floats:
        """The edges of the bands of any channel, in cycles per sample."""
        highest = self.frequencies[1] if self.frequencies else _HIGHEST_OF_SPIKES
        return band_edges(self.shapes.length, highest / self.shapes.rate)

    @cached_property
    def lines(self) -> Floats:
        """The frequencies that mains may have, in cycles per sample. Higher ones leak little."""
        rate = self.shapes.rate
        highest = min(2 * rate * self.edges[-1], rate / 2 - _WANDER, 2 * _HIGHEST_OF_SPIKES)
        lines = [np.arange(mains, highest, mains) for mains in _MAINS]
        return np.unique(np.concatenate(lines)) / rate

    def bands(self, spikes: bool) -> Bands:
        """Return the bands of a signal, or of spike counts, which have no mains or amplifier."""
        rate, centers = self.shapes.rate, (self.edges[:-1] + self.edges[1:]) / 2
        usual = np.inf if spikes else min(_UNFILTERED * rate, _HIGHEST)
        low, high = np.divide(self.frequencies or (0, usual), rate) * [1 - 1e-9, 1 + 1e-9]
        excluded = np.reshape(self.excluded, (-1, 2)) / rate
        if not spikes:
            # In epochs that resolve less, all frequencies would be beside some line.
            resolved = rate / self.shapes.length
            beside = max(_BESIDE_LINE, resolved if resolved <= _COARSEST else 0) / rate * (1 + 1e-9)
            excluded = np.vstack([excluded, self.lines[:, None] + [-beside, beside]])
        return Bands(self.edges, (centers >= low) & (centers <= high), excluded)


@lru_cache(maxsize=8)
def _basis(layout: Layout, spikes: bool, lengths: tuple[tuple[int, float], ...]) -> Basis:
    """Return the basis for runs of some lengths, each with its share of them."""
    bands, whole = layout.bands(spikes), layout.shapes.length
    weights, counts = np.zeros((len(bands.fitted), whole)), np.zeros(len(bands.fitted))
    for length, share in lengths:
        members = bands.members(frequencies_of(length))
        weights[:, :length] += share * lag_weights(members, length)
        counts += share * members.sum(axis=1)
    sizes, shares = np.transpose(lengths)
    span = float(np.average(sizes, weights=sizes * shares))
    frequencies = frequencies_of(lengths[-1][0])
    weights /= np.maximum(counts, 1e-300)[:, None]
    return Basis(layout.shapes, weights, bands.members(frequencies), frequencies, span, spikes)


class Channel:
    """One channel's epochs (epoch, time), ready to be fitted.

    Attributes
    ----------
    groups, shared
        The runs that are fitted, and for each length the power of the course that they shared.
    unit
        The power that counts as 1 in the fit.
    fit
        None if too few epochs or bands are left.
    """

    def __init__(self, layout: Layout, epochs: Floats) -> None:
        self.layout, self.spikes, total = layout, is_counts(epochs[None]), len(epochs)
        self.n_epochs, self.n_rejected, self.unit = 0, 0, 1.0
        self.fit: Fit | None = None
        self._scaled = False
        bands = layout.bands(self.spikes)
        groups = self._transformed(epochs)
        if groups and not self.spikes:
            # A burst is no artifact, so spike counts keep all their epochs.
            rejected = transform.artifacts(groups, bands, total)
            groups = [runs.only(~rejected[runs.epochs]) for runs in groups]
            self.n_rejected = int(rejected.sum())
        groups = [runs for runs in groups if len(runs.epochs)]
        kept = np.unique([epoch for runs in groups for epoch in runs.epochs.tolist()]).astype(int)
        self.n_epochs = len(kept)
        if self.n_epochs < FEWEST_EPOCHS:
            return
        ragged = len(groups) > 1 or np.ptp(groups[0].starts) > 0
        pieces = total // layout.n_trials if layout.n_trials >= transform.FEWEST_ALIKE else 1
        found = None
        if ragged:
            trials = np.where(np.isin(np.arange(total), kept)[:, None], epochs, np.nan)
            found = transform.less_ragged_course(trials.reshape(total // pieces, -1))
        if found:
            self.groups, self.shared = self._transformed(found[0].reshape(total, -1)), [found[1]]
        else:
            self.groups, self.shared = transform.without_shared_course(groups, pieces)
        self._fit(*transform.band_sums(self.groups, bands, total))

    def _transformed(self, epochs: Floats) -> list[transform.Runs]:
        groups = transform.transformed(epochs, keep_flat=self.spikes)
        if self.spikes or not groups:
            return groups
        power = np.vecdot(groups[-1].coefficients, groups[-1].coefficients)
        self._scaled |= len(power) > 2 and np.ptp(power) < _SAME_VARIANCE * power.mean()
        return transform.without_lines(groups, self.layout.lines, _WANDER / self.layout.shapes.rate)

    @property
    def status(self) -> Status:
        """That of the fit, unless the epochs themselves give reason for doubt."""
        if self.fit is None:
            return Status.TOO_FEW_VALUES
        if self.fit.status != Status.OK or self.fit.main is None:
            return self.fit.status
        if self.n_rejected > _MOST_REJECTED * (self.n_rejected + self.n_epochs):
            return Status.NOISY
        shortened = self._scaled and self.fit.main.tau > _SCALED_SHARE * self.fit.basis.span
        return Status.SHORT_EPOCH if shortened else Status.OK

    def _fit(self, sums: Floats, counts: Floats) -> None:
        if not (n_runs := sum(len(runs.epochs) for runs in self.groups)):
            return
        lengths = tuple((runs.length, len(runs.epochs) / n_runs) for runs in self.groups)
        basis = _basis(self.layout, self.spikes, lengths)
        # The spread of a band that few epochs reach is unknown.
        reached = np.count_nonzero(counts[:, basis.used], axis=0) >= FEWEST_EPOCHS // 2
        basis = basis if reached.all() else basis.only(reached)
        held = counts[:, basis.used].any(axis=1)
        sums, counts = sums[held][:, basis.used], counts[held][:, basis.used]
        if sums.shape[1] < FEWEST_BANDS or len(sums) < 2:
            return
        totals = counts.sum(axis=0)
        power = sums.sum(axis=0) / totals
        # Copies of one epoch leave nothing but rounding.
        if not power.min() > _ROUNDING * max(shared.max() for shared in self.shared) / n_runs:
            return
        self.unit = float(np.exp(np.log(power).mean()))
        deviations = (sums - counts * power) / totals * np.sqrt(len(sums) / (len(sums) - 1))
        observed = Observed(power / self.unit, totals, deviations / self.unit, sampled=True)
        self.fit = Fit(basis, observed, self.n_epochs)
