"""A channel's epochs as cosine coefficients, less mains, artifacts and what all epochs share.

Nothing is filled in. An epoch with gaps falls into *runs* of recorded samples, and each run is
transformed at its own length.
"""

from dataclasses import dataclass, replace

import numpy as np

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.status import varies
from xtimescale.timescale.likelihood.cosines import Bands, frequencies_of

_SHORTEST_RUN = 8
# Each length needs its own expectation. With more than these, runs are trimmed to a ladder.
_MOST_LENGTHS, _RUNGS_PER_OCTAVE = 12, 8
# A line with this many times the power just below it leaks enough to need regressing out.
_PROMINENT = 4.0
# An artifact has so many times the upper quartile, or the median, of the epochs' power in some
# octave. One Gaussian coefficient gets there once in 100,000 epochs, and a sum far less often.
_ARTIFACT = np.array([[15.0], [43.0]])
# Removing a shared course costs one run, which is too much for fewer.
FEWEST_ALIKE = 4
_ALTERNATIONS = 5


@dataclass(frozen=True)
class Runs:
    """The `coefficients` (run, coefficient) of runs of one length, and where each run lies."""

    epochs: Integers
    starts: Integers
    coefficients: Floats

    @property
    def length(self) -> int:
        """The samples in a run."""
        return int(self.coefficients.shape[1])

    def only(self, kept: Booleans) -> "Runs":
        """Return some of the runs."""
        if kept.all():
            return self
        return Runs(self.epochs[kept], self.starts[kept], self.coefficients[kept])


def transformed(epochs: Floats, *, keep_flat: bool) -> list[Runs]:
    """Transform `epochs` (epoch, time), by rising length. Silence is data only for spikes."""
    from scipy.fft import dct

    count, length = epochs.shape
    if np.isnan(epochs.sum()):
        turns = np.diff(~np.isnan(epochs), prepend=False, append=False)
        rows, places = np.nonzero(turns)
        rows, starts, lengths = rows[::2], places[::2], places[1::2] - places[::2]
    else:
        rows, starts, lengths = np.arange(count), np.zeros(count, np.intp), np.full(count, length)
    if len(np.unique(lengths)) > _MOST_LENGTHS:
        rungs = np.ceil(_RUNGS_PER_OCTAVE * np.log2(length / lengths) - 1e-9)
        lengths = (length / 2 ** (rungs / _RUNGS_PER_OCTAVE) + 1e-9).astype(np.intp)
    groups = []
    for size in np.unique(lengths[lengths >= _SHORTEST_RUN]):
        own = lengths == size
        windows = np.lib.stride_tricks.sliding_window_view(epochs, int(size), axis=1)
        values = windows[rows[own], starts[own]]
        kept = np.ones(len(values), bool) if keep_flat else varies(values)
        coefficients = dct(values, norm="ortho", overwrite_x=True)
        coefficients[:, 0] = 0
        if kept.any():
            groups.append(Runs(rows[own], starts[own], coefficients).only(kept))
    return groups


def without_lines(groups: list[Runs], lines: Floats, wander: float) -> list[Runs]:
    """Regress out of each run those of the `lines` that stand out, since they leak far.

    Each may change in amplitude and phase at up to the frequency `wander`.
    """
    from scipy.fft import dct

    main = max(groups, key=lambda runs: runs.coefficients.size)
    power = np.einsum("rk,rk->k", main.coefficients, main.coefficients)
    reach = max(2.0, 2 * main.length * wander)

    def prominence(line: float) -> float:
        away = np.arange(1, main.length) - 2 * main.length * line
        at = power[1:][abs(away) <= reach / 2]
        # A falling spectrum stands above its upper side everywhere.
        below = power[1:][(-away > 2 * reach) & (-away <= 4 * reach)]
        return float(at.mean() / (below.mean() + 1e-300)) if below.size and at.size else 0.0

    heights = np.array([prominence(line) for line in lines])
    if not len(lines := lines[np.argsort(-heights)][: np.sum(heights > _PROMINENT)]):
        return groups
    # Runs that are too short for all lines go, unless that would be most of the data.
    lines = lines[: max(1, main.length // (8 * (2 + int(main.length * wander))))]
    cleaned = []
    for runs in groups:
        order = 1 + int(runs.length * wander)
        if runs.length < 8 * (order + 1) * len(lines):
            continue
        slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, runs.length), order).T
        waves = np.exp(2j * np.pi * lines[:, None, None] * np.arange(runs.length)) * slow
        waves = np.concatenate([waves.real, waves.imag]).reshape(-1, runs.length)
        basis = np.linalg.qr(dct(waves, norm="ortho")[:, 1:].T)[0]
        left = runs.coefficients.copy()
        left[:, 1:] -= left[:, 1:] @ basis @ basis.T
        # The regression takes a known share of the coefficients beside a line with it.
        left[:, 1:] /= np.sqrt(np.maximum(1 - np.vecdot(basis, basis), 0.25))
        cleaned.append(replace(runs, coefficients=left))
    return cleaned


def band_sums(groups: list[Runs], bands: Bands, n_epochs: int) -> tuple[Floats, Floats]:
    """Return the summed power and the number of coefficients, both (epoch, band)."""
    sums, counts = np.zeros((2, n_epochs, len(bands.fitted)))
    for runs in groups:
        members = bands.members(frequencies_of(runs.length))
        own = runs.coefficients[:, : members.shape[1]] ** 2 @ members.T
        firsts = np.flatnonzero(np.diff(runs.epochs, prepend=-1))
        sums[runs.epochs[firsts]] += (
            own if len(firsts) == len(own) else np.add.reduceat(own, firsts)
        )
        counts += np.bincount(runs.epochs, minlength=n_epochs)[:, None] * members.sum(axis=1)
    return sums, counts


def artifacts(groups: list[Runs], bands: Bands, n_epochs: int) -> Booleans:
    """Mark the epochs whose power in some octave is far beyond that of the others."""
    sums, counts = band_sums(groups, bands, n_epochs)
    octaves = np.floor(np.log2(bands.centers / bands.centers[0] + 1e-9)).clip(1)
    firsts = np.flatnonzero(np.diff(octaves, prepend=0))
    sums, counts = (np.add.reduceat(values, firsts, axis=1) for values in (sums, counts))
    power, held = sums / counts.clip(1), np.count_nonzero(counts, axis=0)
    # Epochs without an octave have no power in it, and so come first.
    usual = np.sort(power, axis=0)[
        n_epochs - 1 - (held - 1).clip(0) // [[4], [2]], range(len(held))
    ]
    marked: Booleans = (power > (_ARTIFACT * usual).min(axis=0)).any(axis=1)
    return marked


def less_ragged_course(epochs: Floats) -> tuple[Floats, Floats] | None:
    """Subtract what `epochs` (epoch, time) with gaps share, or return None if they share nothing.

    Returns the rest, with its variance restored, and the power (coefficient,) of the course.
    """
    from scipy.fft import dct

    held = ~np.isnan(epochs)
    held &= held.sum(axis=0) >= FEWEST_ALIKE
    counts, sizes = held.sum(axis=0), held.sum(axis=1, keepdims=True).clip(1)
    if not counts.any():
        return None
    rest, course = np.where(held, epochs, 0.0), np.zeros(len(counts))
    # Each epoch has its own offset, which would put a step into the mean where it ends.
    for _ in range(_ALTERNATIONS):
        rest -= held * (rest.sum(axis=1, keepdims=True) / sizes)
        mean = rest.sum(axis=0) / counts.clip(1)
        rest -= held * mean
        course += mean
    chance = np.sum(np.vecdot(rest.T, rest.T) / (counts - 1).clip(1))
    excess = counts @ course**2 - chance
    if not excess > chance:
        return None
    power = dct(course, norm="ortho") ** 2
    rest *= np.sqrt(counts / (counts - 1).clip(1))
    return np.where(held, rest, np.nan), power * excess / power.sum()


def without_shared_course(groups: list[Runs], pieces: int = 1) -> tuple[list[Runs], list[Floats]]:
    """Remove the mean of the runs that cover the same times, such as a response to an event.

    Subtracting it would make the runs depend on each other. A Householder reflection turns the
    last run into the mean and leaves the others independent, with their own expectation. Also
    returns each group's power (coefficient,) in the means, beyond that of chance. So many epochs
    in a row as `pieces` cover the times of one trial.
    """
    cleaned: list[Runs] = []
    shared: list[Floats] = []
    for runs in groups:
        values, kept = runs.coefficients.copy(), np.ones(len(runs.epochs), bool)
        power = np.zeros(runs.length)
        places = runs.starts * pieces + runs.epochs % pieces
        starts, counts = np.unique(places, return_counts=True)
        for start in starts[counts >= FEWEST_ALIKE]:
            rows = np.flatnonzero(places == start)
            own = values if len(starts) == 1 else values[rows]
            root = np.sqrt(len(rows))
            mean = own.sum(axis=0) / root
            own -= (mean + own[-1]) / (root + 1)
            power += mean**2 - np.einsum("rk,rk->k", own[:-1], own[:-1]) / (len(rows) - 1)
            if own is not values:
                values[rows] = own
            kept[rows[-1]] = False
        cleaned.append(replace(runs, coefficients=values).only(kept))
        shared.append(power)
    return cleaned, shared
