"""One subject's intrinsic timescales, from all runs of a task or from each session's units."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from xtimescale import io, prep, timescale
from xtimescale._core.arrays import Integers
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.threads import progress
from xtimescale._core.mark_labels import marks_named
from xtimescale._core.marks import Marks
from xtimescale._core.results import Variable
from xtimescale._core.status import Status
from xtimescale._core.time_axis import time_axis
from xtimescale.study import sessions
from xtimescale.study.dataset import Run, Study
from xtimescale.study.options import Timescale
from xtimescale.study.outcomes import marked_in_runs, of_all_electrodes, subject_step
from xtimescale.study.signals import Processing, excluded, opened, prepared
from xtimescale.study.steps import Finding, Record, Step
from xtimescale.study.surveys import events_of, survey
from xtimescale.timescale.epoching import checked_epoching
from xtimescale.timescale.likelihood.estimator import likelihood_epoching
from xtimescale.timescale.uncertainty import FEWEST_EPOCHS

# An estimate needs all of a channel's time at once, so a long recording is taken in batches.
_BATCH_BYTES = 200e6
_BIN_RATE = 200.0
# In seconds, for the published methods. The likelihood chooses its own.
_EPOCH_LENGTH = 2.0
_FIRING_RATE = Variable("spikes per second", "Hz", ("electrode",))
_LONGER = "Look for drift, or set a longer epoch_length in [timescale]"
_ADVICE = {
    Status.POOR_FIT: (
        "Their spectra are not those of the model. Look at the fits for artifacts, and for a "
        "low-pass that was applied before the dataset was written"
    ),
    Status.UNDECLARED_FILTER: (
        "They lack slow power, as after a high-pass that the study does not know. Let the band in "
        "[timescale] begin far above its cutoff, as band = [1, 0] does for one of 0.1 Hz"
    ),
    Status.NO_KNEE_IN_RANGE: (
        "Their spectra are flat or follow a power law, and so show no timescale. A weak one needs "
        "a longer recording, and a slow one a longer epoch_length in [timescale]"
    ),
    Status.TOO_LONG_FOR_EPOCH: _LONGER,
    Status.FASTER_THAN_SAMPLING: "Set a higher rate in [timescale], if the recording has one",
    Status.UNRESOLVED: "They are too uncertain, and need a longer recording",
    Status.FILTERED: "They lie where the filter passes nothing. Set a wider band in [timescale]",
    Status.TOO_FEW_VALUES: "Too few epochs are whole. Set a shorter epoch_length in [timescale]",
}
_PUBLISHED_ADVICE = {
    **{
        status: f"Set method = 'likelihood' in [timescale], which allows for {cause}"
        for status, cause in {
            Status.POOR_FIT: "rhythms and further timescales",
            Status.FASTER_THAN_SAMPLING: "white noise",
            Status.NOISY: "white noise",
            Status.SHORT_EPOCH: "the length of the epochs",
            Status.RHYTHM: "rhythms",
            Status.SECOND_TIMESCALE: "further timescales",
            Status.FILTERED: "the filters",
            Status.DRIFT: "drift",
        }.items()
    },
    Status.TOO_LONG_FOR_EPOCH: _LONGER,
    Status.NO_CROSSING: _LONGER,
}


def validate(study: Study) -> None:
    """Refuse options that no recording could meet."""
    options = _options(study)
    if options.rate and (length := _epoch_length(options)) and length * options.rate < 10:
        raise InputError(
            f"[timescale] has epochs of {length:g} s at {options.rate:g} Hz, and an epoch needs "
            "ten samples. Set a longer epoch_length or a higher rate."
        )
    if options.method == "likelihood" and not options.correct_bias:
        raise InputError(
            "[timescale] has correct_bias = false, and the likelihood always allows for the length "
            "of the epochs. Leave that out, or set method = 'acf' for the published estimate."
        )
    sessions.refuse_keys_of_voltages(study, "timescale", ("signal", "band"))


def step(study: Study, subject: str) -> Step:
    """Plan a subject's timescales.

    Its facts, or for units those of each session, are the `method`, `correct_bias`, `noise_floor`,
    `epoch_length`, `n_epochs`, `rate` and `interval` that were used. The last can be None.
    """
    options, runs = _options(study), study.runs("timescale", subject)
    if runs[0].has_units:
        return _units_step(study, subject)
    signals = [prepared(study, run, "timescale", _processing(options, run)) for run in runs]
    surveys = [study.ledger.ensure(survey(study, run)).facts for run in runs]
    rates = sorted({f"{facts['rate']:g}" for facts in surveys}, key=float)
    if len(rates) > 1 and _processing(options, runs[0]).rate is None:
        raise InputError(
            f"The runs are sampled at {listing(rates)} Hz, and one rate is needed. Set rate = "
            f"{rates[0]} in [timescale]."
        )
    _require_an_epoch(options, max(facts["seconds"] for facts in surveys), "The longest run")
    compute = partial(_of_runs, study, runs, signals)
    return subject_step(study, "timescale", subject, compute, inputs=vars(options), after=signals)


def _options(study: Study) -> Timescale:
    assert study.options.timescale is not None
    return study.options.timescale


def _epoch_length(options: Timescale) -> float | None:
    return options.epoch_length or (None if options.method == "likelihood" else _EPOCH_LENGTH)


def _require_an_epoch(options: Timescale, seconds: float, what: str) -> None:
    if (length := _epoch_length(options)) and seconds < length:
        raise InputError(
            f"{what} lasts {seconds:g} s, and an epoch {length:g} s. Set a shorter epoch_length in "
            "[timescale], in seconds."
        )


def _processing(options: Timescale, run: Run) -> Processing:
    if options.signal == "envelope":
        return Processing.of(options, run)
    return Processing("voltage", options.band or (0.0, 0.0), options.rate)


def _of_runs(
    study: Study, runs: list[Run], signals: list[Step], record: Record, earlier: list[Record]
) -> xr.Dataset:
    signal = io.join_runs(opened(runs, signals))
    fit = _fitted(study, signal, record, noise_floor=_options(study).noise_floor)
    _advise(_options(study), fit["status"].values, record)
    return of_all_electrodes(fit, signal, marked_in_runs(record))


def _units_step(study: Study, subject: str) -> Step:
    steps, reasons = sessions.planned(study, "timescale", subject, _session_step, lambda *_: True)
    return subject_step(
        study,
        "timescale",
        subject,
        partial(_of_sessions, study, steps, reasons),
        inputs={"left_out": reasons},
        after=list(steps.values()),
        runs=list(steps),
    )


def _session_step(study: Study, run: Run) -> Step:
    options, first_look = _options(study), survey(study, run)
    _require_an_epoch(options, study.ledger.ensure(first_look).facts["seconds"], "It")
    store = study.of_run(run, "timescale", "timescales.zarr")
    unwanted = excluded(study.options.recording, run.subject)
    inputs = {**vars(options), "seed": study.options.seed, "exclude": unwanted}
    compute, title = partial(_of_session, study, run, store), f"timescales of {run.title}"
    key = f"{run.stem}_unit-timescales"
    return Step(key, title, inputs, compute, (store,), (first_look,), run.subject)


def _of_session(study: Study, run: Run, store: Path, record: Record, earlier: list[Record]) -> None:
    rate = _options(study).rate or _BIN_RATE
    counts = prep.bin_spikes(io.read_spikes(run.file.path, columns=[]), rate)
    rows, axis = sessions.marks_among(study, events_of(earlier[0])), time_axis(counts)
    logged = Marks.placed(marks_named(rows["label"]), rows["onset"], rows["duration"], axis)
    marks = Marks.of(counts) | logged
    units = sessions.as_electrodes(study, run, counts.assign_coords(marks.coords(axis)))
    marked = units["electrode"].values[units["bad"].values]
    result = of_all_electrodes(_fitted(study, units, record, noise_floor=True), units, marked)
    blanked = marks.blank(units)
    with progress("counting"):
        sums = {"spikes": blanked.sum("time").variable, "bins": blanked.count("time").variable}
        each = xr.Dataset(sums).compute()
    result["firing_rate"] = _FIRING_RATE.of(
        rate * each["spikes"] / each["bins"].where(each["bins"] > 0)
    )
    io.save(result, store, overwrite=True)
    record.facts |= {"n_units": units.sizes["electrode"], "marked": marked}


def _of_sessions(
    study: Study,
    steps: Mapping[Run, Step],
    left_out: list[Finding],
    record: Record,
    earlier: list[Record],
) -> xr.Dataset:
    record.add(*left_out)
    record.facts["rows"] = "unit"
    result = sessions.joined(study, steps)
    _advise(_options(study), result["status"].values[~is_bad(result["status"])], record)
    return result


def _fitted(study: Study, signal: xr.DataArray, record: Record, *, noise_floor: bool) -> xr.Dataset:
    """Fit the good channels of a continuous signal, whose history tells of its filters."""
    options, axis = _options(study), time_axis(signal)
    good, length = signal.isel(electrode=~is_bad(signal)), _epoch_length(options)
    cut = likelihood_epoching if options.method == "likelihood" else checked_epoching
    epoching = cut(signal, length, None, None)
    used: dict[str, Any] = {
        "method": options.method,
        "correct_bias": options.correct_bias,
        "noise_floor": noise_floor,
        "epoch_length": length,
        "interval": options.interval,
    }
    if length and options.method != "likelihood":
        # So the lags reach every timescale that the epochs can show.
        used["max_lag"] = length / 4 if length > 2 else None
        if epoching.n_epochs < FEWEST_EPOCHS:
            used["interval"] = None
            record.found(
                "warning",
                "Short recording",
                f"The timescales have no interval, since that needs {FEWEST_EPOCHS} epochs of "
                f"{length:g} s, and there are {epoching.n_epochs}.",
            )
    size, seed = math.ceil(_BATCH_BYTES / (8 * axis.size)), study.options.seed
    batches = [
        timescale.estimate(good.isel(electrode=slice(at, at + size)), seed=seed, **used).compute()
        for at in range(0, good.sizes["electrode"], size)
    ]
    record.facts |= used | {"epoch_length": epoching.duration, "n_epochs": epoching.n_epochs}
    record.facts["rate"] = axis.rate
    return xr.concat(batches, "electrode", data_vars="minimal", coords="minimal", compat="override")


def _advise(options: Timescale, statuses: Integers, record: Record) -> None:
    """Say what to try for the most common flag, if most channels have one."""
    advice = _ADVICE if options.method == "likelihood" else _PUBLISHED_ADVICE
    counts = {status: int((statuses == status).sum()) for status in advice}
    if sum(counts.values()) > statuses.size / 2:
        status = max(counts, key=counts.__getitem__)
        record.found(
            "warning",
            "Flagged timescales",
            f"{counts[status]} of {statuses.size} timescales have the status "
            f"{status.name.lower()}, and are not included. {advice[status]}.",
        )
