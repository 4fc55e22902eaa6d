"""Reports of a finished study whose facts, findings or size a test has changed."""

from dataclasses import replace

import numpy as np

import xtimescale as xt
from tests.study.conftest import CONFIG
from xtimescale.io.tidy import joined, tidy
from xtimescale.study.outcomes import Outcome
from xtimescale.study.report import write_report
from xtimescale.study.running import opened_study, plan
from xtimescale.study.steps import Finding
from xtimescale.study.summary import Summary


def summary_of(root, result):
    """Return what the least configuration has found, before the group's step."""
    study = opened_study(root, result.report.parent, CONFIG, dry=True)
    steps = plan(study).steps.items()
    outcomes = [
        Outcome(name, who, step, study.ledger.finished(step)) for (who, name), step in steps
    ]
    return Summary(study, outcomes, [], {"tci": joined([tidy(one.result()) for one in outcomes])})


def enlarged(summary, folder):
    """Copy one fitted electrode to 16 subjects of 125, with the paper's seven segment durations."""
    first, store = summary.outcomes[0], folder / "windows.zarr"
    fit = first.result().compute().drop_encoding().isel(electrode=[2] * 125)
    fit = fit.reindex(segment_duration=0.03125 * 2 ** np.arange(7), method="nearest")
    xt.save(fit.assign_coords(electrode=[f"G{n}" for n in range(125)]), store)
    step = replace(first.step, outputs=(store, first.step.outputs[1]))
    outcomes = [replace(first, subject=f"{n + 1:02}", step=step) for n in range(16)]
    table = joined([tidy(outcomes[0].result())] * 16)
    table.frame["subject"] = np.repeat([outcome.subject for outcome in outcomes], 125)
    table.frame["width"] = np.random.default_rng(0).uniform(0.05, 0.4, 2000)
    return replace(summary, outcomes=outcomes, tables={"tci": table})


def written(summary, folder, findings=()):
    """Write a report with findings given as (level, topic, text, subject), and return its path."""
    path = folder / "report.html"
    write_report(replace(summary, findings=[Finding(*one) for one in findings]), path)
    return path
