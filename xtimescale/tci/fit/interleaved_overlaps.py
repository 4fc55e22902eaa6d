"""The share of a response that two contexts have in common, where durations are interleaved.

The paper's prediction is a segment's squared overlap with the window, over the sum for all
segments. Among neighbours of other durations, that sum is an expectation over the orders: each
duration's squared overlap, convolved with how often a segment of it starts at each distance. A
segment that is heard inside a longer one also shares its drive with the rest of that, apart from
the sound's changes within it, which are added as white noise.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.measurement import Measurement
from xtimescale.tci import calibration
from xtimescale.tci.fit.filtered_overlaps import STEPS_PER_SEGMENT, boundary_power, running_masses

# A holder's index among the durations, the seconds from its start to the segment's, and a share.
Holder = tuple[int, float, float]


@dataclass(frozen=True)
class Surroundings:
    """All that a prediction needs to know of an interleaved design.

    Attributes
    ----------
    neighbours : (duration, duration)
        The chance that a segment of the first duration lies beside one of the second.
    holders : (duration,)
        The segments in which those of this duration are heard on the second side of their
        comparisons. In a random context a segment is its own holder.
    """

    durations: tuple[float, ...]
    neighbours: tuple[tuple[float, ...], ...]
    holders: tuple[tuple[Holder, ...], ...]

    @classmethod
    def from_recorded(cls, recorded: dict[str, Any]) -> Self:
        """Undo `dataclasses.asdict` and JSON."""
        return cls(
            tuple(recorded["durations"]),
            tuple(map(tuple, recorded["neighbours"])),
            tuple(tuple(map(tuple, own)) for own in recorded["holders"]),
        )

    def indices(self, durations: tuple[float, ...]) -> list[int]:
        """Find some of the durations, which may have been rounded."""
        apart = np.abs(np.log(np.divide.outer(durations, self.durations)))
        if apart.min(axis=1).max() > 0.02:
            raise InputError(
                f"The correlations have the durations {durations}, and record an interleaved "
                f"design of {self.durations}. Fit each design's correlations by themselves."
            )
        return [int(index) for index in apart.argmin(axis=1)]


class InterleavedOverlaps:
    """Does what `Overlaps` does, for segments whose neighbours have any of the durations."""

    def __init__(
        self,
        lags: Floats,
        durations: tuple[float, ...],
        crossfade: float,
        measurement: Measurement | None,
        surroundings: Surroundings,
    ) -> None:
        self._lags, self._wanted = lags, surroundings.indices(durations)
        self._crossfade, self._measurement = crossfade, measurement
        self._surroundings, self._durations = surroundings, np.array(surroundings.durations)
        self._step = min(surroundings.durations) / STEPS_PER_SEGMENT

    def fractions(self, width: float, shape: float, boundary_strengths: Floats) -> Floats:
        """Return the predicted fraction, of shape (boundary strength, lag, duration)."""
        times, masses = running_masses(
            width,
            shape,
            self._crossfade,
            self._measurement,
            self._step,
            calibration.CHOSEN.held_changes,
        )

        def overlap(since_onset: Floats, duration: float) -> Array:
            late, early = np.interp([since_onset, since_onset - duration], times, masses)
            return np.asarray(late - early)

        at, powers = self._expected_powers(times, masses.real)
        powers = powers.real + masses[-1].imag + 1j * powers.imag
        out = np.zeros((boundary_strengths.size, self._lags.size, len(self._wanted)))
        for fraction, index in zip(out.T, self._wanted, strict=True):
            own = overlap(self._lags, self._durations[index])
            held, power = 0.0, np.interp(self._lags, at, powers[index])
            for kind, offset, share in self._surroundings.holders[index]:
                held += share * overlap(self._lags + offset, self._durations[kind]).real
                power += share * np.interp(self._lags + offset, at, powers[kind])
            # The ceiling is the mean of the two sides' reliable variances, and so is this.
            total = (power.real + np.outer(boundary_strengths, power.imag)) / 2
            fraction[:] = np.clip((own.real * held + own.imag) / (total + 1e-300), 0, 1).T
        return out

    def _expected_powers(self, times: Floats, masses: Floats) -> tuple[Floats, Array]:
        """Return lags, and the sums (duration, lag) over a segment of each duration and all others.

        The real part is that of the squared overlaps, and the imaginary part the boundary term.
        """
        from scipy.fft import fft, ifft

        step, longest = self._step, self._durations[-1]
        since = times[0] + step * np.arange(times.size + 3 * math.ceil(longest / step)) - longest
        edges = since - np.multiply.outer([-1, 0, 1, 2], self._durations)[..., np.newaxis]
        before, own, after = np.abs(np.diff(np.interp(edges, times, masses), axis=0))
        parts = own**2 + 0.5j * (boundary_power(before, own) + boundary_power(own, after))

        # The convolution is circular, and its first values, which wrap around, are not used.
        first = math.floor((self._lags[0] - since[-1]) / step) - 1
        needed = math.ceil((self._lags[-1] + longest - since[0]) / step) + 2 - first
        first, size = first // 256 * 256, 1 << (needed + 256).bit_length()
        spectra = _start_spectra(self._surroundings, step, first, size)
        powers = ifft(np.einsum("dkf,kf->df", spectra, fft(parts, size)))[:, since.size - 1 :]
        return since[-1] + step * (first + np.arange(powers.shape[1])), powers


@lru_cache(maxsize=8)
def _start_spectra(surroundings: Surroundings, step: float, first: int, size: int) -> Array:
    """Transform how often each duration starts `first` steps or more after a segment of each."""
    from scipy.fft import fft

    lengths = np.rint(np.divide(surroundings.durations, step)).astype(np.intp)
    reach = max(-first, first + size) + 1
    later = _starts_after(np.array(surroundings.neighbours), lengths, reach)
    # Position `reach` is the onset of the segment itself. Orders look the same backwards.
    starts = np.zeros((lengths.size, lengths.size, 2 * reach + lengths.max() + 1))
    for kind, length in enumerate(lengths):
        starts[kind, kind, reach] = 1
        starts[kind, :, reach + length : 2 * reach + length] += later[kind]
        starts[:, kind, : max(reach - length + 1, 0)] += later[
            :, kind, : max(reach - length + 1, 0)
        ][:, ::-1]
    spectra: Array = fft(starts[..., reach + first : reach + first + size])
    return spectra


def _starts_after(neighbours: Floats, lengths: Array, reach: int) -> Floats:
    """Count the starts (duration, duration, step) of the second, after a segment of the first ends.

    Each duration depends only on the one before it, which also describes blocks of one duration.
    """
    shortest, longest = lengths.min(), lengths.max()
    starts = np.zeros((*neighbours.shape, longest + reach + shortest))
    starts[..., longest] = neighbours
    for at in range(longest + shortest, longest + reach, shortest):
        ending = [starts[:, kind, at - n : at - n + shortest] for kind, n in enumerate(lengths)]
        starts[..., at : at + shortest] = np.einsum("kdt,kn->dnt", ending, neighbours)
    return starts[..., longest : longest + reach]
