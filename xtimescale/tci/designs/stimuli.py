"""Making the sequences of a TCI experiment, and writing them as WAV files."""

import math
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import match_labels, natural_key
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.audio_files import check_writable, write_wav
from xtimescale._core.errors import ExistingFileError, InputError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_count, check_flag, check_number, check_values
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import TIME, Variable, provenance, text_labels
from xtimescale._core.time_axis import TimeAxis
from xtimescale.tci.designs.design import Design, require_design
from xtimescale.tci.designs.orders import cut_into_trials, draw_interleaved, draw_orders
from xtimescale.tci.designs.splicing import PAPER_CROSSFADE, splice
from xtimescale.tci.designs.tables import COLUMNS
from xtimescale.tci.designs.waveforms import sequence_name, source_name, unpadded_waveforms

PAPER_DURATIONS = (0.03125, 0.0625, 0.125, 0.25, 0.5, 1.0, 2.0)

_AUDIO = Variable("sound amplitude", dims=("sequence", "time"))

# What Windows refuses is refused everywhere, because stimuli move between computers.
_UNSAFE_NAME = re.compile(
    r'[<>:"/\\|?*\x00-\x1f]|^$|^[. ]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE
)


def make_stimuli(
    sounds: xr.DataArray,
    *,
    segment_durations: ArrayLike = PAPER_DURATIONS,
    n_orders: int = 2,
    interleave: bool = False,
    max_sequence_duration: float | None = None,
    crossfade: float | None = None,
    rms: float = 0.01,
    seed: int | None = 0,
) -> tuple[xr.DataArray, Design]:
    """Cut sounds into segments, and join them in several random orders.

    Every segment has a different predecessor in every order, and unless the segments are too few,
    never the one that it has in its source. The defaults are those of Norman-Haignere et al.
    (2022), who used ten sounds of 2 s.

    Parameters
    ----------
    sounds
        Dims (source, time), with NaN after the end of shorter sounds. Each is cropped to a whole
        number of the longest segments. Without labels they are `sound00`, `sound01` and so on.
        A chunked array is loaded.
    segment_durations
        Seconds. Each tiles every cropped sound from its first sample, and drops any remainder.
    n_orders
        How often each segment is played, each time in another order.
    interleave
        Whether an order shuffles the segments of all durations together. By default each duration
        has orders of its own.
    max_sequence_duration
        Seconds. A longer order is cut between segments into trials of about equal length, each of
        which is a sequence. By default an order is one sequence.
    crossfade
        The whole length in seconds of the raised-cosine fade, which is centred on each edge.
        The default is 31.25 ms, or the shortest duration if that is less.
    rms
        The level to which each cropped sound is scaled, where a WAV file clips at 1.
    seed
        With the labels of the sources, it determines the orders.

    Returns
    -------
    audio : DataArray
        Dims (sequence, time), at the rate of `sounds`, with NaN after the end of shorter sequences.
    design : Design
        Which segment is played when.

    Notes
    -----
    Each segment lies within half a sample of its exact place. In a crossfade it continues with its
    own source, mirrored where that ends. With n of the longest segments there can be n orders, but
    3 and 5 allow n - 1, and for odd n from about 30 the last order may not be found.

    Examples
    --------
    >>> noise, time = np.random.default_rng(0).normal(size=(4, 8000)), np.arange(8000) / 8000
    >>> sounds = xr.DataArray(noise, dims=("source", "time"), coords={"time": time})
    >>> audio, design = make_stimuli(sounds, segment_durations=[0.25, 1])
    >>> design.sequences
    ('seg-250ms-order1', 'seg-250ms-order2', 'seg-1000ms-order1', 'seg-1000ms-order2')
    >>> dict(audio.sizes)
    {'sequence': 4, 'time': 32000}
    >>> make_stimuli(sounds, segment_durations=[0.25, 1], interleave=True)[1].sequences
    ('mixed-order1', 'mixed-order2')
    """
    durations = check_values("segment_durations", segment_durations, above=True).tolist()
    n_orders = check_count("n_orders", n_orders, minimum=1)
    rms, seed = check_number("rms", rms, above=True), check_seed(seed)
    interleave, limit = check_flag("interleave", interleave), math.inf
    if max_sequence_duration is not None:
        limit = check_number("max_sequence_duration", max_sequence_duration, above=True)
    if limit < durations[-1]:
        raise InputError(
            f"max_sequence_duration={limit:g} is shorter than the longest segments "
            f"({durations[-1]:g} s). Give the greatest length of a trial, in seconds."
        )
    if crossfade is None:
        crossfade = min(PAPER_CROSSFADE, durations[0])
    crossfade = check_number("crossfade", crossfade)
    waveforms, axis = unpadded_waveforms(sounds, "source", "the array of sounds", source_name)
    _check_durations(durations, axis.rate)
    sources, spans = _normalised(waveforms, axis.rate, durations[-1], rms)
    size = round(sum(spans.values()) * axis.rate)
    require_memory(
        16.0 * size * len(durations) * n_orders, "The sequences", "Use fewer or shorter sounds."
    )

    groups = [durations] if interleave else [[duration] for duration in durations]
    table = pd.concat([_draw_table(spans, group, n_orders, limit, seed) for group in groups])
    design = Design.from_table(table.reset_index(drop=True), crossfade=crossfade)
    sequences = []
    for _, rows in design.to_table().groupby("sequence", sort=False):
        played = zip(rows["source"], rows["source_onset"], rows["segment_duration"], strict=True)
        segments = [
            (sources[source], round(onset / duration), duration * axis.rate)
            for source, onset, duration in played
        ]
        sequences.append(splice(segments, crossfade * axis.rate))
    values = np.full((len(sequences), max(map(len, sequences))), np.nan)
    for row, sequence in zip(values, sequences, strict=True):
        row[: sequence.size] = sequence

    parameters = {
        "segment_durations": durations,
        "n_orders": n_orders,
        "interleave": interleave,
        "max_sequence_duration": None if max_sequence_duration is None else limit,
        "crossfade": crossfade,
        "rms": rms,
        "seed": seed,
    }
    coords = {
        "sequence": text_labels("sequence", design.sequences),
        "time": TIME.of(TimeAxis(0.0, axis.rate, values.shape[1]).values),
    }
    audio = xr.DataArray(_AUDIO.of(values), coords=coords, name="audio")
    return audio.assign_attrs(provenance("tci.make_stimuli", parameters)), design


def write_stimuli(
    audio: xr.DataArray, design: Design, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write one 24-bit WAV file per sequence, named by its label, and `design.tsv`.

    Nothing is written if a sequence would clip, or a file cannot have its name or would be
    replaced without `overwrite`.

    Parameters
    ----------
    audio, design
        As from `make_stimuli`. `audio` has dims (sequence, time), with full scale at 1.
    folder
        A local folder, which is made if need be.
    overwrite
        Whether to replace files of the same names.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> noise, time = np.random.default_rng(0).normal(size=(4, 8000)), np.arange(8000) / 8000
    >>> sounds = xr.DataArray(noise, dims=("source", "time"), coords={"time": time})
    >>> with TemporaryDirectory() as folder:
    ...     write_stimuli(*make_stimuli(sounds, segment_durations=0.5), folder)
    ...     sorted(os.listdir(folder))
    ['design.tsv', 'seg-500ms-order1.wav', 'seg-500ms-order2.wav']
    """
    require_design(design)
    waveforms, axis = unpadded_waveforms(audio, "sequence", "the audio", str)
    positions = match_labels(
        audio,
        "sequence",
        design.sequences,
        between=("the audio", "the design"),
        fix="Pass the pair that make_stimuli returned, or select the same sequences of both.",
    )
    in_order = list(waveforms.values())
    sequences = {label: in_order[at] for label, at in zip(design.sequences, positions, strict=True)}
    _check_lengths(sequences, axis.rate, design)
    _check_file_names(design.sequences)
    if (peak := max(float(np.abs(samples).max()) for samples in in_order)) > 1:
        raise InputError(
            f"The audio would clip: its peak is {peak:.4g}, and a WAV file holds up to 1. Divide "
            "all sequences by more than that, or lower the rms of make_stimuli by that factor."
        )
    folder = Path(folder).expanduser()
    table = folder / "design.tsv"
    for label, samples in sequences.items():
        check_writable(folder / f"{label}.wav", samples, axis.rate, overwrite=overwrite)
    if table.exists() and not overwrite:
        raise ExistingFileError(f"{str(table)!r} exists. Pass overwrite=True to replace it.")

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {str(folder)!r}: {error.strerror}. Choose another path."
        ) from error
    design.to_table(table, overwrite=overwrite)
    for label, samples in sequences.items():
        write_wav(folder / f"{label}.wav", samples, axis.rate, overwrite=overwrite)


def _check_durations(durations: list[float], rate: float) -> None:
    if durations[0] * rate < 2:
        raise InputError(
            f"Segments of {durations[0]:g} s are under two samples long at {rate:g} Hz. Give "
            "longer segment_durations, or sounds at a higher rate."
        )
    if (alike := np.flatnonzero(np.diff(durations) * rate < 1)).size:
        raise InputError(
            f"The segment_durations {durations[alike[0]]!r} and {durations[alike[0] + 1]!r} "
            "differ by less than a sample. Keep one of them."
        )


def _normalised(
    waveforms: dict[str, Floats], rate: float, longest: float, rms: float
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Scale each source, and return the seconds of it that are used, in the order of the labels."""
    counts = {
        label: math.floor((waveforms[label].size + 0.5) / (longest * rate))
        for label in sorted(waveforms, key=natural_key)
    }
    if short := [label for label, count in counts.items() if not count]:
        raise InputError(
            f"The sounds {listing(short)} are shorter than the longest segments ({longest:g} s): "
            f"{short[0]!r} lasts {waveforms[short[0]].size / rate:.10g} s. Drop them, or give "
            "shorter segment_durations, in seconds."
        )
    spans = {label: count * longest for label, count in counts.items()}
    used = {label: waveforms[label][: round(span * rate)] for label, span in spans.items()}
    if silent := [label for label, samples in used.items() if not np.ptp(samples)]:
        raise InputError(
            f"The sounds {listing(silent)} are silent in the part that is used (the first "
            f"{spans[silent[0]]:g} s of {silent[0]!r}), so they have no level to normalise. Drop "
            "them, or choose other excerpts."
        )
    gains = {label: rms / np.sqrt(np.mean(samples**2)) for label, samples in used.items()}
    return {label: waveforms[label] * gain for label, gain in gains.items()}, spans


def _draw_table(
    spans: dict[str, float], durations: list[float], n_orders: int, limit: float, seed: int
) -> pd.DataFrame:
    """Shuffle the segments of some durations together, in sequences of at most `limit` seconds."""
    segments = pd.DataFrame(
        [
            (duration, source, number * duration)
            for duration in durations
            for source, span in spans.items()
            for number in range(math.floor(span / duration + 1e-9))
        ],
        columns=["segment_duration", "source", "source_onset"],
    )
    lengths, onsets = segments["segment_duration"].to_numpy(), segments["source_onset"].to_numpy()
    rng, mixed = stream(seed, "orders", *durations), len(durations) > 1
    try:
        if mixed:
            sources = pd.factorize(segments["source"])[0]
            orders = draw_interleaved(sources, onsets, lengths, n_orders, rng)
        else:
            orders = draw_orders(onsets > 0, n_orders, rng)
    except InputError as error:
        raise InputError(
            f"The sounds give too few segments of {durations[-1]:g} s. {error} Add sounds, lower "
            "n_orders or leave out that duration."
        ) from None
    sequences = []
    for number, trials in enumerate(cut_into_trials(orders, lengths, limit), start=1):
        if len(trials) > 1 and n_orders == 1 and not mixed:
            raise InputError(
                "A lone order of one duration cannot be cut into trials, because its table would "
                "pass for several orders with misspelt sources. Raise n_orders or "
                "max_sequence_duration, or interleave several durations."
            )
        name = f"mixed-order{number}" if mixed else sequence_name(durations[0], number)
        for part, trial in enumerate(trials, start=1):
            label = name if math.isinf(limit) else f"{name}-trial{part}"
            played = lengths[trial, np.newaxis] == durations
            starts = ((played.cumsum(axis=0) - played) * durations).sum(axis=1)
            sequences.append(segments.iloc[trial].assign(sequence=label, onset=starts))
    return pd.concat(sequences)[list(COLUMNS)]


def _check_lengths(sequences: dict[str, Floats], rate: float, design: Design) -> None:
    last = design.to_table().groupby("sequence").last()
    for label, end in (last["onset"] + last["segment_duration"]).items():
        if (size := sequences[str(label)].size) < end * rate - 1:
            raise InputError(
                f"Sequence {label!r} lasts {size / rate:.10g} s in the audio and {end:.10g} s in "
                "the design. Pass the pair that make_stimuli returned."
            )


def _check_file_names(labels: tuple[str, ...]) -> None:
    folded = Counter(label.casefold() for label in labels)
    if unsafe := [
        label
        for label in labels
        if _UNSAFE_NAME.search(label) or folded[label.casefold()] > 1 or len(label.encode()) > 250
    ]:
        raise InputError(
            f"The sequence labels {listing(unsafe)} cannot be file names on every system. Use "
            "letters, digits, '-' and '_', and labels that differ in more than case."
        )
