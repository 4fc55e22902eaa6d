"""Finding how long the segments of each sequence are, from the waveforms.

Cut a sequence into n equal tiles and add them up: the sum does not depend on their order. Its
spectrum is every n-th bin of the sequence's own. So two sequences agree in those bins if one
reorders the n tiles of the other, as another order of a duration does, and any longer duration
that nests. A sequence's number of segments is the smallest n at which some partner agrees.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.fft import rfft

from xtimescale._core.arrays import Array, Floats
from xtimescale._core.dims import as_text
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_number
from xtimescale._core.rounding import simplest_between
from xtimescale.tci.designs.tiles import SHORTEST_TILE, Tiles, correlate_tiles

# Half the true n scores about 0.5, and the true n as little as 0.6 if edges fall between samples.
# Agreement therefore only nominates, and matching the tiles decides.
_NOMINATING = 0.4
_SHORTEST_SOUGHT = 0.002


def stated_durations(
    stated: Mapping[str, float] | None, waveforms: Mapping[str, Floats], rate: float
) -> dict[str, float]:
    """Check the durations that the caller gave."""
    if stated is None:
        return {}
    if not isinstance(stated, Mapping):
        raise InputError(
            f"segment_durations is a {type(stated).__name__}, and seconds by sequence label are "
            f"needed, as in {{{next(iter(waveforms))!r}: 2.0}}."
        )
    durations = {
        as_text(label): check_number(f"segment_durations[{label!r}]", duration, above=True)
        for label, duration in stated.items()
    }
    if unknown := [label for label in durations if label not in waveforms]:
        raise InputError(
            f"segment_durations names {listing(unknown)}, but the sequences are "
            f"{listing(waveforms)}. A file's label is its name without the suffix."
        )
    for label, duration in durations.items():
        size, length = waveforms[label].size, duration * rate
        if length < SHORTEST_TILE:
            raise InputError(
                f"Segments of {duration:g} s are too short to match at {rate:g} Hz: they need "
                f"{SHORTEST_TILE} samples. Read the design with Design.from_table."
            )
        if abs(max(round(size / length), 1) * length - size) > 1:
            raise InputError(
                f"Sequence {label!r} lasts {size / rate:.10g} s, which is not a whole number of "
                f"segments of {duration:.10g} s. Give the unrounded duration in seconds, and trim "
                "any silence around the sequence."
            )
    return durations


def find_durations(
    waveforms: Mapping[str, Floats], rate: float, stated: Mapping[str, float]
) -> dict[str, float]:
    """Return the seconds per segment of every sequence, seeking those that are not stated."""
    durations = dict(stated)
    for group in _groups_of_equal_length(waveforms):
        if sought := [label for label in group if label not in stated]:
            size = min(waveforms[label].size for label in group)
            members = {label: waveforms[label][:size] for label in group}
            for label, count in _count_segments(members, sought, rate).items():
                durations[label] = _simple_duration(size, count, rate, list(durations.values()))
    if unknown := [label for label in waveforms if label not in durations]:
        raise InputError(
            f"Cannot tell the segment duration of {listing(unknown)}: no other sequence of the "
            "same length plays the same segments in another order. Leave out files that are not "
            "sequences of this experiment, trim any silence around the sequences, or give "
            f"segment_durations={{{unknown[0]!r}: seconds}}."
        )
    return durations


def _groups_of_equal_length(waveforms: Mapping[str, Floats]) -> list[list[str]]:
    groups: list[list[str]] = []
    for label in sorted(waveforms, key=lambda label: waveforms[label].size):
        if not groups or waveforms[label].size > waveforms[groups[-1][0]].size + 1:
            groups.append([])
        groups[-1].append(label)
    return groups


def _count_segments(
    waveforms: Mapping[str, Floats], sought: list[str], rate: float
) -> dict[str, int]:
    labels, samples = list(waveforms), list(waveforms.values())
    if len(labels) < 2:
        return {}
    spectra = np.array([_flattened_spectrum(waveform) for waveform in samples])
    for first, second in np.argwhere(_agreement(spectra, 1) > 0.999):
        if labels[first] in sought:
            raise InputError(
                f"The sequences {labels[first]!r} and {labels[second]!r} are the same sound. "
                "Give each order once."
            )
    size, counts = samples[0].size, dict[str, int]()
    for count in range(2, int(size / max(2 * SHORTEST_TILE, _SHORTEST_SOUGHT * rate)) + 1):
        agreement = _agreement(spectra, count)
        by_chance = 3 / np.sqrt(size / count / 2)
        for first in np.flatnonzero(agreement.max(axis=1) > max(_NOMINATING, by_chance)):
            if labels[first] in sought and labels[first] not in counts:
                ours = Tiles.of_sequence(samples[first], count, size / count)
                partners = np.argsort(-agreement[first])[:2]
                if any(
                    _same_tiles(ours, replace(ours, samples=samples[i]))
                    for i in partners
                    if i != first
                ):
                    counts[labels[first]] = count
        if len(counts) == len(sought):
            break
    return counts


def _flattened_spectrum(samples: Floats) -> Array:
    """Level the strong bins, so that no hum decides alone, and leave those of mere noise weak."""
    spectrum = rfft(samples - samples.mean())
    magnitude = np.abs(spectrum)
    flattened: Array = spectrum / np.maximum(magnitude, 0.1 * np.sqrt(np.mean(magnitude**2)))
    return flattened.astype(np.complex64)


def _agreement(spectra: Array, count: int) -> Floats:
    """Correlate each pair of different sequences over every `count`-th bin."""
    bins = np.ascontiguousarray(spectra[:, count::count]).view(np.float32)
    products = bins @ bins.T
    norms = np.sqrt(np.diag(products)) + 1e-12
    agreement: Floats = products / norms / norms[:, None] - np.eye(len(spectra))
    return agreement


def _same_tiles(ours: Tiles, theirs: Tiles) -> bool:
    """Whether most tiles match throughout. One that spans several segments matches in part."""
    match = correlate_tiles(ours, theirs)
    # The outer eighths are left to the crossfade.
    eighth = int(ours.length / 8)
    offsets = np.arange(eighth, 7 * eighth)
    first = ours.cut(ours.starts, offsets).reshape(ours.count, 6, eighth)
    second = theirs.cut(match.starts, offsets).reshape(first.shape)
    first, second = np.diff(first), np.diff(second)
    energies = (first**2).sum(axis=2), (second**2).sum(axis=2)
    r = (first * second).sum(axis=2) / np.sqrt(energies[0] * energies[1] + 1e-300)
    # Where both are silent, there is nothing to disagree about.
    silent = (energies[0] <= 1e-6 * energies[0].mean()) & (energies[1] <= 1e-6 * energies[1].mean())
    worst = np.where(silent, 1, r).min(axis=1)[~silent.all(axis=1)]
    return bool(np.count_nonzero(worst > 0.5) > worst.size / 2)


def _simple_duration(size: int, count: int, rate: float, known: list[float]) -> float:
    """Choose the likeliest of the durations that give a sequence's length to within a sample."""
    low, high = (size - 1) / count / rate, (size + 1) / count / rate
    for duration in (*known, round(size / count / rate, 3)):
        if low <= duration <= high:
            return duration
    return simplest_between(low, high)
