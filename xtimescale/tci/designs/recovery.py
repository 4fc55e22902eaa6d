"""Recovering the table of a design from the audio of its sequences.

The *reference* is the first sequence of the longest duration. Its segments are the sources, and
every other sequence is explained as pieces of them.

The segment durations are found first. Cut a sequence into n equal tiles and add them up: the sum
does not depend on their order. Its spectrum is every n-th bin of the sequence's own. So two
sequences agree in those bins if one reorders the n tiles of the other, as another order of a
duration does, and any longer duration that nests. A sequence's number of segments is the smallest
n at which some partner agrees.

All that holds where each sequence is a whole order of one duration. `mixtures` takes the rest.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy.fft import rfft

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Array, ArrayLike, Booleans, Floats
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_number, check_values
from xtimescale._core.rounding import simplest_between
from xtimescale.tci.designs.edges import Grid, nearest_fitting
from xtimescale.tci.designs.joins import HARD_CUT, measure_crossfade, runs_on
from xtimescale.tci.designs.mixtures import recover_mixture
from xtimescale.tci.designs.repeats import Repeats, find_repeats, suggested_lengths
from xtimescale.tci.designs.splicing import PAPER_CROSSFADE
from xtimescale.tci.designs.tiles import (
    SHORTEST_TILE,
    Match,
    Tiles,
    Verdict,
    correlate_tiles,
    settle,
)
from xtimescale.tci.designs.waveforms import AudioSource, load_sequences, source_name

# Half the true n scores about 0.5, and the true n as little as 0.6 if edges fall between samples.
# Agreement therefore only nominates, and matching the tiles decides.
_NOMINATING = 0.4
_SHORTEST_SOUGHT = 0.002
# In seconds, how far the crossfades may put off the length of a stretch that recurs.
_BLURRED_EDGE = 0.004
_FIRST_POLL = 128


def recover_table(
    audio: AudioSource,
    segment_durations: Mapping[str, float] | ArrayLike | None,
    crossfade: float | None,
) -> tuple[pd.DataFrame, float]:
    """Return the design's columns with `match_r` and `uncertain`, and the crossfade in seconds.

    The parameters are those of `Design.from_audio`.
    """
    if crossfade is not None:
        crossfade = check_number("crossfade", crossfade)
    waveforms, rate = load_sequences(audio)
    if isinstance(segment_durations, Mapping):
        stated = _stated_durations(segment_durations, waveforms, rate)
        table, measured = _whole_orders(waveforms, rate, stated, crossfade)
    elif segment_durations is None:
        table, measured = _any_orders(waveforms, rate, crossfade)
    else:
        durations = check_values("segment_durations", segment_durations, above=True).tolist()
        _check_long_enough(durations[0], rate)
        repeats = find_repeats(list(waveforms.values()), rate)
        table, measured = recover_mixture(
            repeats, list(waveforms), durations, crossfade, stated=True
        )
    _warn_of_uncertain(table)
    return table, _crossfade(crossfade, measured, table["segment_duration"].min(), rate)


def _any_orders(
    waveforms: Mapping[str, Floats], rate: float, crossfade: float | None
) -> tuple[pd.DataFrame, float | None]:
    """Try the likelier kind of design, and then the other."""
    sequences, refusal = list(waveforms.values()), None
    if not find_repeats(sequences[:2], rate).irregular:
        try:
            return _whole_orders(waveforms, rate, {}, crossfade)
        except InputError as error:
            refusal = error
    repeats = find_repeats(sequences, rate)
    try:
        durations = _suggested_durations(repeats)
        return recover_mixture(repeats, list(waveforms), durations, crossfade, stated=False)
    except InputError as error:
        if refusal is None:
            # Tones and silences can make whole orders look irregular.
            with suppress(InputError):
                return _whole_orders(waveforms, rate, {}, crossfade, several=True)
        raise error if refusal is None or repeats.irregular else refusal from None


def _suggested_durations(repeats: Repeats) -> list[float]:
    if (suggested := suggested_lengths(repeats)) is None:
        raise InputError(
            "Cannot tell the segment durations, which seem to be mixed within the sequences. Give "
            "them unrounded, as in segment_durations=[0.02, 0.05, 0.13]."
        )
    size, (step, counts) = int(np.diff(repeats.bounds).max()), suggested
    _check_long_enough(step * counts[0] / repeats.rate, repeats.rate)
    seconds = _simple_duration(size, max(round(size / step), 1), repeats.rate, [])
    grid = Grid(repeats, seconds * repeats.rate, np.array(counts))
    if seconds < _BLURRED_EDGE:
        grid = nearest_fitting(grid)
    unit = Fraction(seconds).limit_denominator(10**6)
    return [float(unit * count) for count in grid.steps.tolist()]


def _whole_orders(
    waveforms: Mapping[str, Floats],
    rate: float,
    stated: Mapping[str, float],
    crossfade: float | None,
    *,
    several: bool = False,
) -> tuple[pd.DataFrame, float | None]:
    """Explain each sequence as a whole order of one duration, and measure the crossfade.

    Interleaved orders pass for orders of their shortest duration, which `several` rules out.
    """
    durations = _find_durations(waveforms, rate, stated)
    if several and len(set(durations.values())) < 2:
        _refuse_open(list(waveforms), "their segments are not evenly spaced")
    sequences = {}
    for label in sorted(waveforms, key=durations.__getitem__):
        samples, length = waveforms[label], durations[label] * rate
        sequences[label] = Tiles.of_sequence(samples, round(samples.size / length), length)
    first = max(sequences, key=durations.__getitem__)
    reference, shortest = sequences[first], min(durations.values())

    candidates = {label: _candidates(sequences, label, first) for label in sequences}
    matches = {
        label: correlate_tiles(tiles, candidates[label])
        for label, tiles in sequences.items()
        if label != first
    }
    matched = [(sequences[label], match) for label, match in matches.items()]
    measured = measure_crossfade(matched, reference, shortest * rate)
    fade = measured
    if fade is None:
        # Too long a guess only wastes samples, where too short a one would trust the wrong ones.
        fade = rate * (shortest / 2 if crossfade is None else min(crossfade, shortest))

    itself = Match(np.arange(reference.count), reference.starts, np.ones(reference.count))
    verdicts = {first: Verdict(itself, np.zeros(reference.count, bool), explained=True)}
    for label, match in matches.items():
        verdicts[label] = settle(sequences[label], candidates[label], match, reference.length, fade)
        if not verdicts[label].explained:
            _refuse_unrelated(label, first)
        if label not in stated:
            _check_reordered(label, verdicts[label])
    _check_longest(sequences, stated, measured)

    table = pd.concat(
        [_rows(label, durations[label], verdicts[label], reference.count) for label in sequences],
        ignore_index=True,
    )
    return table, measured


def _stated_durations(
    stated: Mapping[str, float], waveforms: Mapping[str, Floats], rate: float
) -> dict[str, float]:
    """Check the durations that the caller gave."""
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
        _check_long_enough(duration, rate)
        if abs(max(round(size / length), 1) * length - size) > 1:
            raise InputError(
                f"Sequence {label!r} lasts {size / rate:.10g} s, which is not a whole number of "
                f"segments of {duration:.10g} s. Give the unrounded duration in seconds, and trim "
                "any silence around the sequence."
            )
    return durations


def _check_long_enough(duration: float, rate: float) -> None:
    if duration * rate < SHORTEST_TILE:
        raise InputError(
            f"Segments of {duration:g} s are too short to match at {rate:g} Hz: they need "
            f"{SHORTEST_TILE} samples. Read the design with Design.from_table."
        )


def _find_durations(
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
            f"segment_durations={{{unknown[0]!r}: seconds}}. If the sequences are trials, or mix "
            "durations, give a list of all the durations instead."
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
    shuffled, polled = np.random.default_rng(0).permutation(ours.onsets), _FIRST_POLL
    while 4 * polled <= ours.count:
        matching = _matching(replace(ours, onsets=shuffled[:polled]), theirs)
        # A sample decides by five standard errors, and a little more: its tiles have more choice.
        lead = matching.sum() - matching.size / 2
        if abs(lead) > 2.5 * np.sqrt(matching.size) + 0.05 * matching.size:
            return bool(lead > 0)
        polled *= 2
    matching = _matching(ours, theirs)
    return bool(matching.sum() > matching.size / 2)


def _matching(ours: Tiles, theirs: Tiles) -> Booleans:
    """Say for each tile that is not silent whether it matches throughout."""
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
    matching: Booleans = np.where(silent, 1, r).min(axis=1)[~silent.all(axis=1)] > 0.5
    return matching


def _simple_duration(size: int, count: int, rate: float, known: list[float]) -> float:
    """Choose the likeliest of the durations that give a sequence's length to within a sample."""
    low, high = (size - 1) / count / rate, (size + 1) / count / rate
    for duration in (*known, round(size / count / rate, 3)):
        if low <= duration <= high:
            return duration
    return simplest_between(low, high)


def _candidates(sequences: Mapping[str, Tiles], label: str, first: str) -> Tiles:
    """Cut the sources of the sequence `first` into segments like those of the sequence `label`."""
    tiles, reference = sequences[label], sequences[first]
    per_source, left_over = divmod(tiles.count, reference.count)
    if left_over or per_source * (tiles.length - 1) > reference.length:
        _refuse_unrelated(label, first)
    return reference.subdivided(per_source, tiles.length)


def _refuse_unrelated(label: str, first: str) -> NoReturn:
    raise InputError(
        f"Sequence {label!r} is not a reordering of pieces of the segments of {first!r}, which "
        "has the longest ones. Give the sequences of one set of sounds at a time, and check or "
        "give segment_durations. If the sounds were longer than the longest segments, and the "
        "durations do not divide one another, read the design with Design.from_table."
    )


def _check_reordered(label: str, verdict: Verdict) -> None:
    """Refuse a duration whose segments mostly stay in pairs, as halves of the true ones would."""
    kept = np.count_nonzero(np.diff(verdict.match.segment) == 1)
    if kept >= max(4, 0.5 * verdict.match.segment.size):
        _refuse_open([label], f"{kept} of its apparent segments continue the one before")


def _check_longest(
    sequences: Mapping[str, Tiles], stated: Mapping[str, float], crossfade: float | None
) -> None:
    """Refuse a lone order of the longest duration, which passes for one of the second longest."""
    orders = Counter(tiles.length for tiles in sequences.values())
    longest, shortest = max(orders), min(orders)
    sought = [
        label
        for label, tiles in sequences.items()
        if tiles.length == longest and label not in stated
    ]
    if crossfade is not None and crossfade < HARD_CUT:
        if sought and orders.pop(longest) > max(orders.values()):
            _refuse_open(sought, "they outnumber the orders of every other duration")
        return
    for label in sought:
        others = [other for other in sequences if other != label][::-1][:4]
        matched = [
            (
                sequences[other],
                correlate_tiles(sequences[other], _candidates(sequences, other, label)),
            )
            for other in others
        ]
        if runs_on(matched, sequences[label], shortest, crossfade):
            _refuse_open(sought, "a crossfade is not evident at all of the apparent edges")


def _refuse_open(labels: list[str], evidence: str) -> NoReturn:
    raise InputError(
        f"The audio leaves the segment duration of {listing(labels)} open: {evidence}. The "
        f"longest duration needs two orders, or to be stated. Give segment_durations="
        f"{{{labels[0]!r}: seconds}}, for each sequence named."
    )


def _rows(label: str, duration: float, verdict: Verdict, n_sources: int) -> pd.DataFrame:
    segment = verdict.match.segment
    sources, numbers = np.divmod(segment, segment.size // n_sources)
    return pd.DataFrame(
        {
            "sequence": label,
            "segment_duration": duration,
            "onset": duration * np.arange(segment.size),
            "source": [source_name(source) for source in sources],
            "source_onset": duration * numbers,
            "match_r": verdict.match.r,
            "uncertain": verdict.uncertain,
        }
    )


def _warn_of_uncertain(table: pd.DataFrame) -> None:
    if len(doubtful := table[table["uncertain"]]):
        warn(
            f"{len(doubtful)} of {len(table)} matches are uncertain, in the sequences "
            f"{listing(doubtful['sequence'].unique())}. Those segments are silent, drowned by "
            "their neighbours or like other segments. design.uncertain lists them."
        )


def _crossfade(given: float | None, measured: float | None, shortest: float, rate: float) -> float:
    """Return the design's crossfade in seconds, from the one `measured` in samples."""
    if measured is None:
        if given is None:
            given = min(PAPER_CROSSFADE, shortest)
            warn(
                "The crossfade cannot be measured, which takes raised-cosine joins between "
                f"segments shorter than the longest. Assuming {given:g} s: give crossfade= to say."
            )
        return given
    seconds = measured / rate
    usual = (0.0, PAPER_CROSSFADE, shortest, round(seconds, 3))
    nearest = min(usual, key=lambda value: abs(value - seconds))
    # Programs differ by a sample in what they call the length of a window.
    seconds = min(nearest if abs(nearest - seconds) * rate <= 1.5 else round(seconds, 5), shortest)
    if given is not None and abs(given - seconds) > 0.1 * seconds + 2 / rate:
        warn(
            f"crossfade={given:g} was given, but the audio has {seconds:g} s. It is the whole "
            "length of the fade; leave it out to use the measured one."
        )
    return seconds if given is None else given
