"""The true onset of each logged presentation, from a recorded copy of the sound."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_number
from xtimescale._core.tables import Table, TableSource
from xtimescale.prep.events.event_tables import durations, read_log, refuse_rows, trials_of
from xtimescale.prep.events.marked_events import own_parts
from xtimescale.prep.events.scanning import one_channel, scan
from xtimescale.prep.events.sound_matching import (
    ENOUGH,
    RIVAL,
    Sounds,
    check_min_score,
    correlations,
    coverage,
    refined_peak,
)

# Seconds beyond max_latency that are searched too, since a steady sound that starts there would
# otherwise match, by its beginning, at a wrong place.
_BEYOND = 2.0
# The share of the logged sequence that must be there for no other to be tried.
_WHOLE = 0.95
# The shortest beginning that is tried unless the log names it: in seconds for the logged sequence,
# and as a share for the others, with which it has segments in common.
_LEAST_SECONDS, _LEAST_SHARE = 0.5, 0.5
# A sound has stopped if the rest has under this share of its gain, by this many standard errors.
_SILENT, _CERTAIN = 0.25, 6.0
_ADDED = ("logged_onset", "latency", "score", "heard", "heard_duration")


def measure_onsets(
    recorded: xr.DataArray,
    audio: xr.DataArray,
    events: TableSource,
    *,
    max_latency: float = 0.5,
    band: tuple[float, float] | None = None,
    min_score: float = 0.4,
) -> pd.DataFrame:
    """Correct a log's onsets by a recorded copy of the sound, and say what was really played.

    Each logged sequence is sought near its logged onset, by the cross-correlation of `align_audio`.
    Where it is not there whole, its beginning and the other sequences are tried.

    Parameters
    ----------
    recorded
        One channel with the dim `time`, at any rate, gain and polarity. Of a chunked one, only the
        stretches around the events are read. Bad spans are searched like any other.
    audio
        Dims (sequence, time), with NaN after the end of shorter sequences.
    events
        A DataFrame or table file with `onset` in seconds on the recording's time coordinate,
        `sequence`, and optionally `duration`.
    max_latency
        The most seconds by which a sound may come after or before its logged onset. One that is
        found further off gives a warning, and counts as not found.
    band, min_score
        As in `align_audio`.

    Returns
    -------
    DataFrame
        The log's rows in their order, with the measured `onset` and these further columns:
        `logged_onset`; `latency`, the measured onset minus the logged one; `score`; `heard`, the
        sequence that was played; and `heard_duration`, the seconds for which it played. Where no
        sound was found, `heard` is empty, the others are NaN, and `onset` is the logged one plus
        the median latency. A column of the log that has one of these names gets the prefix
        `logged_`. Rows that mark bad spans or joins keep their onsets.

    Examples
    --------
    >>> noise, time = np.random.default_rng(0).normal(size=(2, 2000)), np.arange(6000) / 1000
    >>> audio = xr.DataArray(noise, coords={"sequence": ["a", "b"], "time": time[:2000]})
    >>> copy = np.concatenate([np.zeros(530), noise[1], np.zeros(1010), noise[0], np.zeros(460)])
    >>> log = pd.DataFrame({"onset": [0.5, 3.5], "sequence": ["b", "b"]})
    >>> events = measure_onsets(xr.DataArray(copy, coords={"time": time}), audio, log)
    >>> events[["onset", "sequence", "latency", "heard"]].round(3)
       onset sequence  latency heard
    0   0.53        b     0.03     b
    1   3.54        b     0.04     a
    """
    channel = one_channel(recorded, "the recorded sound")
    check_number("max_latency", max_latency, above=True)
    check_min_score(min_score)
    log = read_log(events, text=["sequence"])
    numbered = replace(log, frame=log.frame.assign(log_row=np.arange(len(log.frame))))
    table, marks = trials_of(numbered, recorded, text=["sequence"])
    sounds = Sounds.as_recorded(audio, recorded, band)
    clock, logged = sounds.clock, table.frame["onset"].to_numpy()
    if max_latency * clock.rate > clock.size:
        raise InputError(
            f"max_latency={max_latency:g} is longer than the recording, which lasts "
            f"{clock.size / clock.rate:g} s. Give it in seconds."
        )

    positions = np.clip((logged - clock.start) * clock.rate, -1e15, 1e15)
    reach = math.ceil((max_latency + _BEYOND) * clock.rate)
    starts = np.round(positions).astype(np.int64) - reach - sounds.margin
    refuse_rows(table, pd.Index(starts).duplicated(), "has the onset of an earlier row")
    plans = _plans(table, sounds, positions, max_latency * clock.rate, reach)
    search = _Search(sounds, dict(zip(starts.tolist(), plans, strict=True)), reach, min_score)
    size = sounds.longest + 2 * (reach + sounds.margin) + 1
    found = scan(channel, search, starts.tolist(), size)

    measured = _measured(found, sounds, own_parts(marks, positions)[:, 0])
    measured["latency"] = measured.pop("onset") - logged
    far = measured["latency"].abs().to_numpy() > max_latency + 1 / clock.rate
    _question(table, measured["latency"].to_numpy(), far, sounds, max_latency)
    measured = measured.set_axis(table.frame["log_row"].to_numpy())
    frame = _with_measured(log.frame, measured, far)
    if isinstance(events, pd.DataFrame) and len(events) == len(frame):
        return frame if events.index.name in frame else frame.set_axis(events.index)
    return frame


class _Plan(NamedTuple):
    """What the log says of a row, and how far before and after it each waveform is sought."""

    waveform: int
    size: int
    limits: Integers


class _Found(NamedTuple):
    """A sound in the recording. Its position and score are given upright and inverted."""

    waveform: int
    positions: Floats
    scores: Floats
    unplayed: int


class _Candidate(NamedTuple):
    """The best place in a block for a waveform or its beginning, and the energy it explains."""

    waveform: int
    peak: int
    shifts: Floats
    scores: Floats
    coverage: float
    explained: float


def _plans(
    table: Table, sounds: Sounds, positions: Floats, near: float, reach: int
) -> Iterator[_Plan]:
    """Plan each row's search, so that it cannot take the sound of another row."""
    numbers = pd.Index(sounds.labels).get_indexer(pd.Index(table.frame["sequence"]))
    if (numbers < 0).any():
        raise InputError(
            f"The sequences {listing(dict.fromkeys(table.frame['sequence'][numbers < 0]))} of "
            f"{table.name} are not in the audio, which has {listing(sounds.labels)}. Name them "
            "alike, or drop those rows."
        )

    def halfway(others: Floats) -> Floats:
        edges = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
        before = edges[np.searchsorted(edges, positions) - 1]
        after = edges[np.searchsorted(edges, positions, side="right")]
        return np.column_stack([(positions - before) / 2, (after - positions) / 2])

    widest = np.clip(halfway(positions), math.ceil(near), reach)
    own = [halfway(positions[numbers == number]) for number in range(len(sounds.labels))]
    limits = np.minimum(widest[:, None], np.stack(own, axis=1)).astype(np.int64)
    sizes = np.minimum(durations(table) * sounds.clock.rate, sounds.longest).astype(np.int64)
    return map(_Plan, numbers.tolist(), sizes.tolist(), limits)


@dataclass(frozen=True)
class _Search:
    """Searches a block in which the logged onset lies `reach` samples after the margin."""

    sounds: Sounds
    plans: Mapping[int, _Plan]
    reach: int
    min_score: float

    def __call__(self, samples: Floats, start: int) -> _Found | None:
        """Return the sound that explains most of the block, if any matches."""
        plan, recorded, block = (
            self.plans[start],
            np.isfinite(samples),
            self.sounds.in_band(samples),
        )
        if not block.any():
            return None
        whole = self.sounds.waveforms[plan.waveform].size
        best = next(self._candidates(block, recorded, plan, [(plan.waveform, whole)]), None)
        if best is None or best.coverage < _WHOLE:
            best = max(
                self._candidates(block, recorded, plan, list(self._beginnings(plan))),
                # Between sequences that match equally well, the log decides.
                key=lambda own: own.explained * (1 if own.waveform == plan.waveform else RIVAL**2),
                default=None,
            )
        if best is None:
            return None
        waveform = self.sounds.waveforms[best.waveform]
        span = slice(best.peak, best.peak + waveform.size)
        unplayed = _unplayed(block[span], waveform * recorded[span], self.sounds.bandwidth)
        return _Found(best.waveform, start + best.peak + best.shifts, best.scores, unplayed)

    def _beginnings(self, plan: _Plan) -> Iterator[tuple[int, int]]:
        """List the waveforms with the sizes to try: whole, as long as logged, and ever halved."""
        for number, waveform in enumerate(self.sounds.waveforms):
            least = _LEAST_SECONDS * self.sounds.clock.rate
            if number != plan.waveform:
                least = max(least, _LEAST_SHARE * waveform.size - 1)
            size = waveform.size
            yield number, size
            if 0 < plan.size < RIVAL * size:
                yield number, plan.size
            while (size := size // 2) >= least:
                yield number, size

    def _candidates(
        self, block: Floats, recorded: Booleans, plan: _Plan, tried: list[tuple[int, int]]
    ) -> Iterator[_Candidate]:
        """Yield those of the waveforms' beginnings that match."""
        logged = self.sounds.margin + self.reach
        for size in dict.fromkeys(size for _, size in tried):
            starts = {n: self.sounds.waveforms[n][:size] for n, own in tried if own == size}
            starts = {number: start for number, start in starts.items() if start.any()}
            if not (part := block[: 2 * logged + size + 1]).any():
                continue
            for number, curve in zip(starts, correlations(part, starts.values()), strict=True):
                before, after = plan.limits[number]
                envelope = np.abs(curve[logged - before : logged + after + 1])
                peak = int(logged - before + envelope.argmax())
                samples, there = block[peak : peak + size], recorded[peak : peak + size]
                waveform = starts[number] * there
                if not (share := np.sum(waveform**2) / np.sum(starts[number] ** 2)):
                    continue
                # What was not recorded does not count against a match.
                score = envelope.max() / math.sqrt(share)
                chance = self.sounds.chance_scores(there.sum(), envelope.size * len(self.plans))
                if score < max(self.min_score, float(chance)):
                    continue
                if (covered := coverage(samples, waveform)) >= ENOUGH:
                    shifts, tops = np.transpose(
                        [refined_peak(s * curve.real, peak) for s in (1, -1)]
                    )
                    scores = np.minimum(tops / math.sqrt(share), 1)
                    explained = float(score**2 * np.sum(samples**2))
                    yield _Candidate(number, peak, shifts, scores, covered, explained)


def _unplayed(samples: Floats, waveform: Floats, bandwidth: float) -> int:
    """Return how many samples at the end of a waveform are clearly absent from its copy."""
    from scipy.fft import next_fast_len
    from scipy.signal import hilbert

    # Complex gains allow for a match that falls between samples.
    analytic = hilbert(waveform, next_fast_len(waveform.size))[: waveform.size]
    products, energies = np.cumsum(samples * analytic.conj()), np.cumsum(waveform**2)
    explained = np.abs(products) ** 2 / np.maximum(energies, 1e-6 * energies[-1])
    last = int(explained.argmax())
    rest, gain = energies[-1] - energies[last], abs(products[last]) / energies[last]
    noise = (
        max(np.sum(samples[: last + 1] ** 2) - explained[last], 0) / (last + 1) / (2 * bandwidth)
    )
    silent = abs(products[-1] - products[last]) < _SILENT * gain * rest
    certain = rest > 0.01 * energies[-1] and gain**2 * rest > _CERTAIN**2 * noise
    return waveform.size - 1 - last if silent and certain else 0


def _measured(found: list[_Found | None], sounds: Sounds, parts: Integers) -> pd.DataFrame:
    """Tabulate the sounds, with one polarity for each part between joins: wiring stays the same."""
    scores = np.array([np.zeros(2) if own is None else own.scores for own in found])
    signs = {part: scores[parts == part].sum(axis=0).argmax() for part in np.unique(parts)}
    rows = [
        (np.nan, np.nan, "", np.nan)
        if own is None
        else (
            sounds.clock.start + own.positions[signs[part]] / sounds.clock.rate,
            own.scores[signs[part]],
            sounds.labels[own.waveform],
            sounds.lengths[own.waveform] - own.unplayed / sounds.clock.rate,
        )
        for own, part in zip(found, parts, strict=True)
    ]
    return pd.DataFrame(rows, columns=["onset", "score", "heard", "heard_duration"])


def _question(
    table: Table, latencies: Floats, far: Booleans, sounds: Sounds, max_latency: float
) -> None:
    if far.any():
        first = int(far.argmax())
        warn(
            f"In {table.name}, {far.sum()} sounds are further than max_latency={max_latency:g} s "
            f"from their logged onsets, such as that of {table.row(first)} by "
            f"{latencies[first]:+.3f} s. They count as not found. Raise max_latency."
        )
    elif (found := np.isfinite(latencies).sum()) < latencies.size / 2:
        others = "the others are moved by their median latency"
        warn(
            f"{found or 'None'} of the {latencies.size} sounds of {table.name} were found between "
            f"{sounds.band[0]:g} and {sounds.band[1]:g} Hz, so "
            f"{others if found else 'the logged onsets are kept'}. Check the channel and the "
            "audio, remove line noise, or raise max_latency."
        )


def _with_measured(log: pd.DataFrame, measured: pd.DataFrame, far: Booleans) -> pd.DataFrame:
    """Add to the log what was measured of its trials, whose rows index `measured`."""
    frame, trials = log.reset_index(drop=True), measured.index
    for name in _ADDED:
        kept = name
        while kept in frame.columns:
            kept = f"logged_{kept}"
        frame = frame.rename(columns={name: kept})
    measured = measured[~far].reindex(frame.index)
    latency = measured["latency"]
    usual = latency.dropna().median() if latency.notna().any() else 0.0
    return frame.assign(
        onset=frame["onset"] + latency.fillna(usual) * frame.index.isin(trials),
        logged_onset=frame["onset"],
        latency=latency,
        score=measured["score"],
        heard=measured["heard"].fillna("").astype(object),
        heard_duration=measured["heard_duration"],
    )
