"""Recovering the table of a design from the audio of its sequences.

The *reference* is the first sequence of the longest duration. Its segments are the sources, and
every other sequence is explained as pieces of them.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NoReturn

import numpy as np
import pandas as pd

from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_number
from xtimescale.tci.designs.design import PAPER_CROSSFADE
from xtimescale.tci.designs.durations import find_durations, stated_durations
from xtimescale.tci.designs.joins import HARD_CUT, measure_crossfade, runs_on
from xtimescale.tci.designs.resynthesis import Verdict, settle
from xtimescale.tci.designs.sequence_audio import AudioSource, load_sequences
from xtimescale.tci.designs.tiles import Match, Tiles, correlate_tiles
from xtimescale.tci.designs.waveforms import source_name


def recover_table(
    audio: AudioSource, segment_durations: Mapping[str, float] | None, crossfade: float | None
) -> tuple[pd.DataFrame, float]:
    """Return the design's columns with `match_r` and `uncertain`, and the crossfade in seconds.

    The parameters are those of `Design.from_audio`.
    """
    if crossfade is not None:
        crossfade = check_number("crossfade", crossfade)
    waveforms, rate = load_sequences(audio)
    stated = stated_durations(segment_durations, waveforms, rate)
    durations = find_durations(waveforms, rate, stated)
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
    _warn_of_uncertain(table)
    return table, _crossfade(crossfade, measured, shortest, rate)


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


def _refuse_open(labels: list[str], evidence: str) -> NoReturn:
    raise InputError(
        f"The audio leaves the segment duration of {listing(labels)} open: {evidence}. The "
        f"longest duration needs two orders, or to be stated. Give segment_durations="
        f"{{{labels[0]!r}: seconds}}, for each sequence named."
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
