"""From a raw recording to the signal that a measure takes: screened, referenced and filtered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from xtimescale import io, prep
from xtimescale._core.electrodes import is_bad, texts
from xtimescale._core.errors import InputError, listing
from xtimescale.study.dataset import Run, Study
from xtimescale.study.mains import mains_of
from xtimescale.study.options import Recording, Signal
from xtimescale.study.steps import Record, Step
from xtimescale.study.surveys import read, survey

_BANDS = {"envelope": (70.0, 140.0), "voltage": (1.0, 40.0)}
_RATE = 100.0
# An average of fewer channels mixes them enough to change their widths by a tenth or more.
_FEWEST_AVERAGED = 6
# These describe one run, and would differ when runs are joined.
_OF_THE_RUN = ("in_average", "channel_status", "status_description", "channel_units", "notch")


@dataclass(frozen=True)
class Processing:
    """What is made of a recording. An edge of 0 is open, and a `rate` of None keeps its own."""

    signal: str
    band: tuple[float, float]
    rate: float | None

    @classmethod
    def of(cls, section: Signal, run: Run) -> "Processing":
        """Fill in the defaults, which depend on the kind of recording."""
        usual = "envelope" if run.file.suffix == "ieeg" else "voltage"
        signal = usual if section.signal == "auto" else section.signal
        return cls(signal, section.band or _BANDS[signal], section.rate or _RATE)


def prepared(study: Study, run: Run, measure: str, processing: Processing) -> Step:
    """Plan the store of a run's signal, having checked that the recording can give it.

    Its facts are the `processing`, `reference`, `line_frequency` and `notches` that were used, and
    the channels that were `marked` as bad or `screened` out.
    """
    options, first_look = study.options.recording, survey(study, run)
    facts = study.ledger.ensure(first_look).facts
    if not facts["neural"]:
        raise InputError(
            f"{run.file.path.name} has no EEG, ECoG, SEEG or DBS channel. Check its channels.tsv."
        )
    if max(processing.band) >= facts["rate"] / 2:
        raise InputError(
            f"{run.file.path.name} is sampled at {facts['rate']:g} Hz, which is too slow for a "
            f"band up to {max(processing.band):g} Hz. Set a lower band in [{measure}]."
        )
    if processing.signal == "envelope" and not all(processing.band):
        raise InputError(f"[{measure}] band has an open end, and an envelope needs both edges.")
    named = options.reference if isinstance(options.reference, tuple) else ()
    if absent := [name for name in named if name not in facts["types"]]:
        raise InputError(f"{run.file.path.name} lacks the reference channels {listing(absent)}.")
    store = study.of_run(run, measure, f"{run.file.suffix}.zarr")
    own = excluded(options, run.subject)
    inputs = {**vars(options), "exclude": own, "processing": processing}
    return Step(
        f"{run.stem}_{measure}",
        f"{processing.signal} of {run.title}",
        inputs,
        partial(_prepare, run, options, processing, store),
        (store,),
        (first_look,),
        run.subject,
    )


def opened(runs: Sequence[Run], steps: Sequence[Step]) -> dict[str, xr.DataArray]:
    """Open the finished signals lazily, by the titles of their runs."""
    signals = {run.title: io.open(step.outputs[0]) for run, step in zip(runs, steps, strict=True)}
    return {title: signal for title, signal in signals.items() if isinstance(signal, xr.DataArray)}


def first_samples(runs: Mapping[str, xr.DataArray]) -> dict[str, int]:
    """Return the sample at which each run starts when they are joined."""
    edges = np.cumsum([0, *(run.sizes["time"] for run in runs.values())]).tolist()
    return dict(zip(runs, edges, strict=False))


def excluded(options: Recording, subject: str) -> list[str]:
    """Return the names in `exclude` that apply to one subject."""
    parts = (entry.rpartition(":") for entry in options.exclude)
    return [name for who, _, name in parts if who.removeprefix("sub-") in ("", subject)]


def _prepare(
    run: Run,
    options: Recording,
    processing: Processing,
    store: Path,
    record: Record,
    earlier: list[Record],
) -> None:
    recording, facts = read(run, options), earlier[0].facts
    recording = prep.keep_bad_spans(recording) if options.keep_bad_spans else recording
    signal = _screened(recording.sel(electrode=facts["neural"]), run, options, record)
    mains = mains_of(signal, options.line_frequency, facts["line_frequency"], record)
    signal = _referenced(signal, recording, options, mains, facts["rate"], record)

    low, high = processing.band
    # A filter's skirts let through some of what lies just outside its band.
    top = min(facts["rate"] / 2 - 1, 1.5 * (high or (processing.rate or np.inf) / 2))
    notches = np.arange(mains, top, mains).tolist() if mains else []
    signal = prep.notch(signal, notches) if notches else signal
    if processing.signal == "envelope":
        signal = prep.band_envelope(signal, (low, high), rate=processing.rate)
        signal = signal.astype(np.float32)
    else:
        signal = prep.bandpass(signal, (low or None, high or None)) if low or high else signal
        if processing.rate not in (None, facts["rate"]):
            signal = prep.resample(signal, processing.rate or facts["rate"])
    io.save(signal.drop_vars(_OF_THE_RUN, errors="ignore").rename("signal"), store, overwrite=True)
    record.facts |= {"processing": processing, "line_frequency": mains, "notches": notches}


def _screened(signal: xr.DataArray, run: Run, options: Recording, record: Record) -> xr.DataArray:
    names = texts(signal, "electrode")
    marked = is_bad(signal) | np.isin(names, excluded(options, run.subject))
    signal, bad = signal.assign_coords(bad=signal["bad"].copy(data=marked)), marked
    if options.screen != "none":
        judged = signal if options.screen == "flat" else prep.bandpass(signal, (1, None))
        found = prep.bad_channels(judged, method=options.screen).compute()
        bad, words = found["bad"].values, found["reason"].attrs["flag_meanings"].split()
        for reason in np.unique(found["reason"].values[bad & ~marked]):
            these = names[(found["reason"].values == reason) & ~marked]
            text = f"{listing(these)} of {run.title}: {words[reason].replace('_', ' ')}. Left out."
            record.found("warning", "Bad channel", text)
    if bad.all():
        raise InputError(f"Every neural channel of {run.file.path.name} is bad, flat or empty.")
    record.facts |= {"marked": names[marked], "screened": names[bad & ~marked]}
    return signal.assign_coords(bad=signal["bad"].copy(data=bad))


def _referenced(
    signal: xr.DataArray,
    recording: xr.DataArray,
    options: Recording,
    mains: float | None,
    rate: float,
    record: Record,
) -> xr.DataArray:
    reference = options.reference
    if reference == "auto":
        reference = "average" if (~is_bad(signal)).sum() >= _FEWEST_AVERAGED else "none"
        if reference == "none" and signal.sizes["electrode"] > 1:
            text = f"An average needs {_FEWEST_AVERAGED} good channels, and some run has fewer"
            record.found("note", "Reference", f"{text}. It keeps the reference of its recording.")
    record.facts["reference"] = reference
    if reference == "average":
        measurable = mains if mains and mains + 1 < rate / 2 else None
        return prep.common_average(signal, line_frequency=measurable)
    if reference == "bipolar":
        return prep.bipolar(signal)
    if isinstance(reference, tuple):
        return prep.reference(signal, recording.sel(electrode=list(reference)))
    return signal
