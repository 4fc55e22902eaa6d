"""When each sequence was really played, and what went wrong with a subject's presentations."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io, prep
from xtimescale._core.errors import InputError, listing
from xtimescale._core.status import Status
from xtimescale.prep.events.aborted import shorter, stop_times
from xtimescale.study import designs
from xtimescale.study.dataset import Run, Study
from xtimescale.study.steps import Record, Step, fingerprint
from xtimescale.study.surveys import as_facts, read, survey

_AUDIO = re.compile(r"(POL\s+)?(audio|mic(rophone)?|sound|speaker)(\W*\w)?", re.IGNORECASE)
# In seconds. `check` calls a presentation shifted from half of this on.
_NOTABLE_LATENCY = 0.01
_HEARD = ["heard", "heard_duration"]
_FAULTS = {
    Status.NO_RESPONSE: ("No response", "evoked no response"),
    Status.NOISY: ("Noisy presentation", "had far more power than the others"),
    Status.FLAT: ("Flat presentation", "had a flat signal"),
}


def log_steps(study: Study, runs: Sequence[Run]) -> list[Step]:
    """Plan the logs of runs that are analysed together, having checked that sequences repeat."""
    notes = [Record(run.subject) for run in runs]
    logs = [designs.logged(study, run, noted) for run, noted in zip(runs, notes, strict=True)]
    steps = [_log_step(study, *own) for own in zip(runs, logs, notes, strict=True)]
    counts = pd.concat([log["sequence"] for log in logs]).value_counts()
    if (counts > 1).sum() < 2:
        advice = "Check that all of its runs are there"
        if runs[0].has_units:
            advice = "Each file has its own neurons, so all repetitions must be in one"
        raise InputError(
            f"Its {counts.sum()} presentations repeat {(counts > 1).sum()} sequence(s), and TCI "
            f"compares the repetitions of two or more. {advice}."
        )
    return steps


def _log_step(study: Study, run: Run, logged: pd.DataFrame, noted: Record) -> Step:
    """Plan a run's table of presentations, with the onsets measured if a channel heard them."""
    first_look, options = survey(study, run), designs.options_of(study)
    channel = _audio_channel(study, run, study.ledger.ensure(first_look))
    files = designs.sounds(study) if channel else {}
    inputs = {
        "labels": designs.labels(study),
        "columns": [options.sequence_column, options.onset_column],
        "channel": channel,
        "max_latency": options.max_latency,
        "sounds": {label: fingerprint(path) for label, path in files.items()},
    }

    def compute(record: Record, earlier: list[Record]) -> None:
        log = logged
        record.add(*noted.findings)
        if channel and (absent := sorted(set(log["sequence"]) - set(files))):
            text = f"{listing(absent, 3)} have no sound file, so {channel!r} is not used."
            record.found("warning", "Onsets not measured", text)
        elif channel:
            log = _measured(study, run, channel, files, log)
        record.facts["log"] = as_facts(log)

    title = f"{'onsets' if channel else 'events'} of {run.title}"
    return Step(f"{run.stem}_log", title, inputs, compute, (), (first_look,), run.subject)


def _audio_channel(study: Study, run: Run, first_look: Record) -> str | None:
    asked, facts = designs.options_of(study).audio_channel, first_look.facts
    if asked == "none":
        return None
    if asked != "auto":
        if asked not in facts["types"]:
            others = [name for name in facts["types"] if name not in facts["neural"]]
            raise InputError(
                f"{run.file.path.name} has no channel {asked!r} for audio_channel. Those that are "
                f"not neural are {listing(others)}. Choose one, 'auto' or 'none'."
            )
        return asked
    typed = [name for name, kind in facts["bids_types"].items() if kind.upper() == "AUDIO"]
    called = [n for n in facts["types"] if _AUDIO.fullmatch(n) and n not in facts["neural"]]
    return next(iter(typed + called), None)


def _measured(
    study: Study, run: Run, channel: str, files: Mapping[str, Path], log: pd.DataFrame
) -> pd.DataFrame:
    audio = io.read_audio(list(files.values()), mono=True).rename(source="sequence")
    audio = audio.assign_coords(sequence=list(files))
    # What is marked as bad in the brain was heard all the same.
    recorded = prep.keep_bad_spans(read(run, study.options.recording)).sel(electrode=channel)
    measured = prep.measure_onsets(
        recorded, audio, log, max_latency=designs.options_of(study).max_latency
    )
    # A few matches may be chance, and would set the latency of the whole run.
    return measured if measured["latency"].notna().mean() >= 0.5 else log


def played(logs: Mapping[str, Record], lengths: "pd.Series[float]", record: Record) -> pd.DataFrame:
    """Join the logs of all runs, by title, and correct them by what was heard.

    It has `run`, `onset`, `duration`, `sequence`, `aborted` and `latency`.
    """
    frames = [pd.DataFrame(log.facts["log"]).assign(run=title) for title, log in logs.items()]
    table = pd.concat(frames, ignore_index=True)
    record.facts["onsets_measured"] = "latency" in table and bool(table["latency"].notna().any())
    table = table.reindex(columns=["run", "onset", "duration", "sequence", "latency", *_HEARD])
    table = table.astype({"duration": float, "latency": float})
    if record.facts["onsets_measured"]:
        _report_latencies(table, record)
        unheard = table.groupby("run")["latency"].transform("count") == 0
        table.loc[unheard, "onset"] += record.facts["latency"]
        table["sequence"] = _as_heard(table, record)

    stops, whole = stop_times(table), table["sequence"].map(lengths)
    # The next presentation may be all that shows an abort.
    in_order = table.sort_values("onset").groupby("run")["onset"]
    until = (-in_order.diff(-1)).reindex(table.index)
    stops = np.where(shorter(until.to_numpy(), whole.to_numpy()), np.fmin(stops, until), stops)
    table = table.assign(aborted=stops < whole, duration=np.minimum(stops, whole))
    aborted = table.loc[table["aborted"], ["sequence", "run", "duration"]]
    for sequence, run, seconds in aborted.to_numpy():
        record.found(
            "warning",
            "Aborted trial",
            f"{sequence!r} in {run!s} was aborted after {seconds:.3g} s. The rest is left out.",
        )
    return table.drop(columns=_HEARD)


def _report_latencies(table: pd.DataFrame, record: Record) -> None:
    by_run = table.groupby("run", sort=False)["latency"].median().dropna()
    # Of two runs that differ, the one nearer to its log is the usual one.
    usual = float(by_run.iloc[by_run.abs().argsort().iloc[(by_run.size - 1) // 2]])
    spread = float((table["latency"] - table["run"].map(by_run)).std(ddof=0))
    record.facts |= {"latency": usual, "jitter": spread}
    record.found(
        "warning" if max(abs(usual), spread) > _NOTABLE_LATENCY else "note",
        "Log latency",
        f"The sound came {_how_late(usual)} than logged (SD {1e3 * spread:.1f} ms). The onsets "
        "were measured from the audio channel.",
    )
    for run, latency in by_run[abs(by_run - usual) > _NOTABLE_LATENCY].items():
        topic = "Late run" if latency > usual else "Early run"
        text = f"The sound of {run} came {_how_late(latency - usual)} than in the other runs."
        record.found("warning", topic, f"{text} Its measured onsets are used.")
    heard = table["run"].isin(by_run.index)
    for run, rows in table[heard & table["latency"].isna()].groupby("run", sort=False):
        text = f"{_count(len(rows))} of {run!s} could not be found in the audio channel"
        record.found("warning", "Sound not found", f"{text}: {listing(rows['sequence'], 3)}.")


def _as_heard(table: pd.DataFrame, record: Record) -> "pd.Series[str]":
    heard = table["heard"].where(table["heard"].fillna("") != "", table["sequence"])
    for run, rows in table[heard != table["sequence"]].groupby("run", sort=False):
        record.found(
            "warning",
            "Mislabelled",
            f"{_count(len(rows))} of {run} mislabelled in events.tsv, from "
            f"{rows['onset'].min():.0f} s on. The labels were corrected from the audio channel.",
        )
    return heard


def report_checks(checks: xr.Dataset, repaired: bool, record: Record) -> None:
    """Say in words what `tci.check` has found, run by run."""
    table = checks[["status", "time_shift", "ambiguous"]].to_dataframe().query("run != ''")
    if (table["status"] == Status.UNRELIABLE).all():
        runs = table["run"].unique()
        where = f" of {runs[0]}" if runs.size == 1 else ""
        text = f"Too little repeats to verify the timing or the labels of any presentation{where}."
        record.found("warning", "Not verified", text)
    for run, rows in table.sort_values("onset").groupby("run"):
        with_status = partial(_with_status, rows)
        if len(shifted := with_status(Status.SHIFTED)):
            typical = float(shifted["time_shift"].median())
            fate = _fate(shifted, repaired, "Moved back", "Each was moved by half")
            if (np.sign(shifted["time_shift"]) == np.sign(typical)).sum() > len(rows) / 2:
                text = f"The responses of {run} came {_how_late(typical)} than in the other runs."
                record.found(
                    "warning", "Late run" if typical > 0 else "Early run", f"{text} {fate}"
                )
            else:
                most = 1e3 * shifted["time_shift"].abs().max()
                text = f"{_count(len(shifted))} of {run} shifted, by up to {most:.0f} ms."
                record.found("warning", "Shifted presentation", f"{text} {fate}")
        if len(wrong := with_status(Status.MISLABELLED)):
            fate = _fate(wrong, repaired, "Relabelled where there was room", "Left out")
            text = (
                f"{_count(len(wrong))} of {run} mislabelled, from {wrong['onset'].min():.0f} s on."
            )
            record.found("warning", "Mislabelled", f"{text} {fate}")
        for status, (topic, what) in _FAULTS.items():
            if len(faulty := with_status(status)):
                fate = "Left out." if repaired else "Not repaired."
                record.found("warning", topic, f"{_count(len(faulty))} of {run} {what}. {fate}")


def _with_status(rows: pd.DataFrame, status: Status) -> pd.DataFrame:
    return rows[rows["status"] == status]


def _fate(rows: pd.DataFrame, repaired: bool, usual: str, if_ambiguous: str) -> str:
    if not repaired:
        return "Not repaired."
    if rows["ambiguous"].any():
        return f"The fault may lie with the other repetitions. {if_ambiguous}."
    return f"{usual}."


def _how_late(seconds: float) -> str:
    return f"{abs(1e3 * seconds):.0f} ms {'later' if seconds >= 0 else 'earlier'}"


def _count(presentations: int) -> str:
    return f"{presentations} presentation{'s' * (presentations != 1)}"
