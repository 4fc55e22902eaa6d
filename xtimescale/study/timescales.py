"""One subject's intrinsic timescales, from all runs of a task."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtimescale import io, timescale
from xtimescale._core.arrays import Integers
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, listing
from xtimescale._core.marks import Marks
from xtimescale._core.status import Status
from xtimescale._core.time_axis import time_axis
from xtimescale.study.dataset import Run, Study
from xtimescale.study.options import Timescale
from xtimescale.study.outcomes import marked_in_runs, of_all_electrodes, subject_step
from xtimescale.study.signals import Processing, opened, prepared
from xtimescale.study.steps import Record, Step
from xtimescale.study.surveys import survey
from xtimescale.timescale.uncertainty import FEWEST_EPOCHS

# An estimate needs all of a channel's time at once, so a long recording is taken in batches.
_BATCH_BYTES = 200e6
_ADVICE = {
    Status.POOR_FIT: "A rhythm can cause this: try method = 'acf_oscillation'",
    Status.TOO_LONG_FOR_EPOCH: "Look for drift, or set a longer epoch_length",
    Status.NO_CROSSING: "Look for drift, or set a longer epoch_length",
    Status.FASTER_THAN_SAMPLING: "White noise can cause this: try noise_floor = true",
}


def validate(study: Study) -> None:
    """Refuse options that no recording could meet."""
    options = _options(study)
    if options.rate and options.epoch_length * options.rate < 10:
        raise InputError(
            f"[timescale] has epochs of {options.epoch_length:g} s at {options.rate:g} Hz, and an "
            "epoch needs ten samples. Set a longer epoch_length or a higher rate."
        )


def step(study: Study, subject: str) -> Step:
    """Plan a subject's timescales.

    Its facts are the `method`, `correct_bias`, `noise_floor`, `epoch_length`, `n_epochs`, `rate`,
    `max_lag` and `interval` that were used. The last can be None.
    """
    options, runs = _options(study), study.runs("timescale", subject)
    signals = [prepared(study, run, "timescale", _processing(options, run)) for run in runs]
    surveys = [study.ledger.ensure(survey(study, run)).facts for run in runs]
    rates = sorted({f"{facts['rate']:g}" for facts in surveys}, key=float)
    if len(rates) > 1 and _processing(options, runs[0]).rate is None:
        raise InputError(
            f"The runs are sampled at {listing(rates)} Hz, and one rate is needed. Set rate = "
            f"{rates[0]} in [timescale]."
        )
    if (longest := max(facts["seconds"] for facts in surveys)) < options.epoch_length:
        raise InputError(
            f"The longest run lasts {longest:g} s, and an epoch {options.epoch_length:g} s. Set a "
            "shorter epoch_length in [timescale], in seconds."
        )
    compute = partial(_estimate, options, study.options.seed, runs, signals)
    return subject_step(study, "timescale", subject, compute, inputs=vars(options), after=signals)


def _options(study: Study) -> Timescale:
    assert study.options.timescale is not None
    return study.options.timescale


def _processing(options: Timescale, run: Run) -> Processing:
    if options.signal == "envelope":
        return Processing.of(options, run)
    return Processing("voltage", options.band or (0.0, 0.0), options.rate)


def _estimate(
    options: Timescale,
    seed: int,
    runs: list[Run],
    signals: list[Step],
    record: Record,
    earlier: list[Record],
) -> xr.Dataset:
    signal = io.join_runs(opened(runs, signals))
    axis, good = time_axis(signal), signal.isel(electrode=~is_bad(signal))
    parts = np.diff([0, *Marks.of(signal).joins, axis.size])
    n_epochs = int((parts // max(round(options.epoch_length * axis.rate), 1)).sum())
    if n_epochs < FEWEST_EPOCHS:
        record.found(
            "warning",
            "Short recording",
            f"The timescales have no interval, since that needs {FEWEST_EPOCHS} epochs of "
            f"{options.epoch_length:g} s, and there are {n_epochs}.",
        )
    used: dict[str, Any] = {
        "method": options.method,
        "correct_bias": options.correct_bias,
        "noise_floor": options.noise_floor,
        "epoch_length": options.epoch_length,
        # So the lags reach every timescale that the epochs can show.
        "max_lag": options.epoch_length / 4 if options.epoch_length > 2 else None,
        "interval": options.interval if n_epochs >= FEWEST_EPOCHS else None,
    }
    size = math.ceil(_BATCH_BYTES / (8 * axis.size))
    batches = [
        timescale.estimate(good.isel(electrode=slice(at, at + size)), seed=seed, **used).compute()
        for at in range(0, good.sizes["electrode"], size)
    ]
    fit = xr.concat(batches, "electrode", data_vars="minimal", coords="minimal", compat="override")
    _advise(fit["status"].values, record)
    record.facts |= used | {"n_epochs": n_epochs, "rate": axis.rate}
    record.facts["max_lag"] = float(fit["lag"][-1])
    return of_all_electrodes(fit, signal, marked_in_runs(record))


def _advise(statuses: Integers, record: Record) -> None:
    """Say what to try if most electrodes are flagged for one reason."""
    for status, advice in _ADVICE.items():
        if (count := int((statuses == status).sum())) > statuses.size / 2:
            record.found(
                "warning",
                "Flagged timescales",
                f"{count} of {statuses.size} timescales have the status {status.name.lower()}, and "
                f"are not included. {advice} in [timescale].",
            )
