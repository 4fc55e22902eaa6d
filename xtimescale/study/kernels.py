"""One subject's response functions to the envelope of the sounds, from all runs of a task."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io, prep, trf
from xtimescale._core.acquisition import mark_labels
from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Booleans, Floats, Integers
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.marks import Marks
from xtimescale._core.results import Variable
from xtimescale._core.status import Status
from xtimescale._core.time_axis import ON_SAMPLE, time_axis
from xtimescale.study.dataset import Run, Study
from xtimescale.study.envelopes import envelope_of, files_named
from xtimescale.study.leakage import Leakage
from xtimescale.study.options import Trf
from xtimescale.study.outcomes import marked_in_runs, of_all_electrodes, subject_step
from xtimescale.study.signals import Processing, first_samples, opened, prepared
from xtimescale.study.steps import Record, Step, fingerprint
from xtimescale.study.surveys import events_of, survey
from xtimescale.study.trials import N_FOLDS, course_of, folds_of, in_pieces, trials_of

_CHANCE = Variable("95th percentile of the score by chance", dims=("electrode",))


def validate(study: Study) -> None:
    """Refuse options that no recording could meet."""
    options = _options(study)
    if not (folder := study.dataset.root / options.stimuli).is_dir():
        raise MissingFileError(
            f"There is no folder {folder}. Set stimuli in [trf] to the folder of the sounds."
        )
    if 1 / (options.n_null + 1) >= options.alpha:
        raise InputError(
            f"[trf] has n_null = {options.n_null}, which gives no p-value below alpha = "
            f"{options.alpha:g}. Set n_null to {math.floor(1 / options.alpha)} or more."
        )


def step(study: Study, subject: str) -> Step:
    """Plan a subject's response functions.

    Its facts are the `lags`, `rate`, `n_folds`, `folds_by` ("sound", "time" or "presentation"),
    `penalty` ("shared" or "own"), `n_null` and `alpha` that were used, the `n_trials`, `n_sounds`
    and `seconds` that were fitted, and how many envelopes were `precomputed`.
    """
    options, runs = _options(study), study.runs("trf", subject)
    signals = [prepared(study, run, "trf", Processing.of(options, run)) for run in runs]
    tables = [events_of(study.ledger.ensure(survey(study, run))) for run in runs]
    names = [name for table in tables for name in _names(table, options).dropna()]
    folder = study.dataset.root / options.stimuli
    if not (files := files_named(names, folder)):
        raise InputError(
            f"The column {options.sound_column!r} of events.tsv names no sound in {folder}. Set "
            f"sound_column in [trf] to that one of {listing(tables[0].columns)} which does."
        )
    sounds = {name: [file.name, fingerprint(file)] for name, file in files.items()}
    compute = partial(_estimate, options, study.options.seed, files, runs, signals)
    inputs = {**vars(options), "sounds": sounds}
    return subject_step(study, "trf", subject, compute, inputs=inputs, after=signals)


def _options(study: Study) -> Trf:
    assert study.options.trf is not None
    return study.options.trf


def _names(events: pd.DataFrame, options: Trf) -> "pd.Series[str]":
    """Return what each event names as its sound, which is missing if it names none."""
    column = events.reindex(columns=[options.sound_column])[options.sound_column].astype(object)
    return column.map(as_text, na_action="ignore")


def _sound_events(
    run: xr.DataArray, title: str, files: dict[str, Path], options: Trf, record: Record
) -> pd.DataFrame:
    """Return the `onset`, `duration` and `sound` of the events that are trials."""
    events, axis = io.annotations(run), time_axis(run)
    events = events.assign(sound=_names(events, options))[~events["label"].isin(mark_labels(run))]
    known = events["sound"].isin(list(files))
    if others := sorted(set(events["sound"][~known].dropna())):
        text = f"The events {listing(others, 3)} name no sound, and are no trials."
        record.found("note", "Other events", text)
    if not known.any():
        record.found("warning", "Run without trials", f"No event of {title} names a sound.")
    inside = events["onset"].between(axis.start - 0.5 / axis.rate, axis.stop)
    if lost := int((known & ~inside).sum()):
        text = f"{lost} sound(s) of {title} start outside the recording, and are left out."
        record.found("warning", "Lost trial", text)
    trials = events.loc[known & inside, ["onset", "duration", "sound"]]
    return trials.assign(onset=trials["onset"] - axis.start)


def _estimate(
    options: Trf,
    seed: int,
    files: dict[str, Path],
    runs: list[Run],
    signals: list[Step],
    record: Record,
    earlier: list[Record],
) -> xr.Dataset:
    each = opened(runs, signals)
    signal = io.join_runs(each)
    axis, tables = time_axis(signal), []
    for title, first in first_samples(each).items():
        events = _sound_events(each[title], title, files, options, record)
        tables.append(events.assign(sample=first + events["onset"] * axis.rate))
    events = pd.concat(tables)
    read = {file: envelope_of(file, axis.rate) for file in {files[n] for n in events["sound"]}}
    envelopes = {name: read[files[name]][0] for name in events["sound"]}

    low, high = (axis.rate * lag for lag in options.lags)
    lags = math.floor(low + ON_SAMPLE), math.ceil(high - ON_SAMPLE)
    trials = trials_of(events, envelopes, signal, record)
    folds, folds_by = folds_of(trials, envelopes, axis.size, lags)
    if folds_by == "presentation":
        record.found(
            "note",
            "Few sounds",
            "The sounds are few and short, so response functions are scored on repetitions of "
            "the sounds that they were fitted to, and may not hold for others.",
        )
    levelled, course = _levelled(each, course_of(trials, envelopes, axis.size), folds >= 0)
    good = levelled.isel(electrode=~is_bad(levelled)).astype(np.float32)
    response, stimulus = in_pieces(good, course, folds, lags)
    usual = "shared" if runs[0].file.suffix == "eeg" else "own"
    penalty = usual if options.penalty == "auto" else options.penalty
    fit = _fitted(response, stimulus, options, seed, shared=penalty == "shared")
    record.facts |= {
        "lags": fit["lag"].values[[0, -1]],
        "rate": axis.rate,
        "n_folds": N_FOLDS,
        "folds_by": folds_by,
        "penalty": penalty,
        "n_null": options.n_null,
        "alpha": options.alpha,
        "n_trials": len(trials),
        "n_sounds": len({trial.sound for trial in trials}),
        "seconds": sum(trial.stop - trial.start for trial in trials) / axis.rate,
        "precomputed": sum(precomputed for _, precomputed in read.values()),
    }
    significant = fit["p_value"].values < options.alpha
    _advise(fit["status"].values[significant], record)
    borrowed = []
    if leakage := Leakage.of(each, fit["electrode"].values, record):
        scored = fit["kernel"].transpose("electrode", ...).values.reshape(significant.size, -1)
        kernels = scored * leakage.spread[:, np.newaxis]
        borrowed = leakage.borrowers(kernels, kernels, significant, record)
    result = of_all_electrodes(fit, signal, marked_in_runs(record), significant, borrowed)
    # Where there is no response, a flag on the shape of its kernel is not the reason.
    result["excluded_by"].values[result["p_value"].values >= options.alpha] = "significance"
    return result


def _levelled(
    runs: dict[str, xr.DataArray], course: Floats, fitted: Booleans
) -> tuple[xr.DataArray, Floats]:
    """Z-score each run over its `fitted` samples, and take the same mean from the envelope.

    Runs differ in level, and a loud electrode would choose a shared penalty alone. If only the
    response lost its mean, a run with more silence would seem to have a higher baseline.
    """
    edges = list(first_samples(runs).values())[1:]
    parts = zip(runs.items(), np.split(course, edges), np.split(fitted, edges), strict=True)
    responses, courses = {}, []
    for (title, run), heard, used in parts:
        responses[title] = prep.zscore(run.where(xr.Variable("time", used)))
        lost = [span for span in Marks.of(run).spans if not span.channels]
        kept = used & ~Marks(used.size, tuple(lost)).is_bad()
        courses.append(heard - (heard[kept].mean() if kept.any() else 0))
    return io.join_runs(responses), np.concatenate(courses)


def _fitted(
    response: xr.DataArray, stimulus: xr.DataArray, options: Trf, seed: int, *, shared: bool
) -> xr.Dataset:
    """Fit, test and measure. The result is a model, with one score for all folds."""
    ridge = partial(
        trf.ridge,
        response,
        stimulus,
        options.lags,
        folds="part",
        select="error",
        share_alpha="electrode" if shared else None,
    )
    model = ridge().compute()
    # The test is as valid without the inner loop, which then need not be run for every shift.
    chance = trf.null(ridge(nested=False), response, stimulus, n_null=options.n_null, seed=seed)
    chance = chance.compute()

    # Noise would widen one kernel, but adds nothing to what fits to different sounds share.
    kernels = []
    for fold in range(N_FOLDS):
        rows = {"trial": response["part"].values == fold}
        alpha = model["alpha"].fillna(1) * rows["trial"].mean()
        kernels.append(trf.ridge(response[rows], stimulus[rows], options.lags, alpha=alpha).kernel)
    extent = trf.extent(xr.concat(kernels, "part"), replicates="part").compute()

    status = model["status"].values
    # The least penalty is chosen by a very clean response, and does not widen its kernel.
    weakest = model["alpha"].values == model["candidate_alpha"].min("candidate").values
    fitted = (status == Status.OK) | ((status == Status.ALPHA_AT_EDGE) & weakest)
    return model.drop_dims("fold").assign(
        width=extent["width"],
        center=extent["center"],
        status=model["status"].copy(data=np.where(fitted, extent["status"], status)),
        score=model["score"].mean("fold", keep_attrs=True),
        chance_score=_CHANCE.of(np.quantile(chance["null_score"].values, 0.95, axis=0)),
        p_value=chance["p_value"],
    )


def _advise(statuses: Integers, record: Record) -> None:
    """Say so if many electrodes that respond are lost, which may be those of one kind."""
    causes = {
        Status.LAGS_MISS_WINDOW: "do not die away within the lags. Set wider lags in [trf]",
        Status.UNRELIABLE: "are too noisy for a width. They need a longer recording",
    }
    for status, cause in causes.items():
        if (count := int((statuses == status).sum())) > max(statuses.size / 4, 2):
            record.found(
                "warning",
                "Flagged response functions",
                f"{count} of the {statuses.size} response functions that are better than chance "
                f"are not included, because they {cause}.",
            )
