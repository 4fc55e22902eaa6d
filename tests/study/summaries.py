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
    return Summary(study, outcomes, [], _tables(outcomes))


def enlarged(summary, folder):
    """Copy one fitted electrode to 16 subjects of 125, with the paper's seven segment durations."""
    first, outcomes = summary.outcomes[0], []
    fit = first.result().compute().drop_encoding().isel(electrode=[2] * 125)
    fit = fit.reindex(segment_duration=0.03125 * 2 ** np.arange(7), method="nearest")
    for number in range(16):
        subject, store = f"{number + 1:02}", folder / f"{number}.zarr"
        names = {
            "electrode": [f"G{n}" for n in range(125)],
            "subject": ("electrode", [subject] * 125),
        }
        own = fit.assign_coords(names)
        own["width"] = own["width"].copy(data=np.random.default_rng(number).uniform(0.05, 0.4, 125))
        xt.save(own, store)
        step = replace(first.step, outputs=(store, first.step.outputs[1]))
        outcomes.append(replace(first, subject=subject, step=step))
    return replace(summary, outcomes=outcomes, tables=_tables(outcomes))


def _tables(outcomes):
    return {"tci": joined([tidy(outcome.result()) for outcome in outcomes])}


def written(summary, folder, findings=()):
    """Write a report with findings given as (level, topic, text, subject), and return its path."""
    path = folder / "report.html"
    write_report(replace(summary, findings=[Finding(*one) for one in findings]), path)
    return path
