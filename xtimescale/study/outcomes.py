"""One subject's result for one measure: all electrodes, and for each whether it is included."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import io
from xtimescale._core.arrays import Booleans
from xtimescale._core.electrodes import is_bad, lineage, texts
from xtimescale._core.execution.coordinates import carried_coords
from xtimescale._core.results import Variable, text_labels
from xtimescale._core.status import STATUS, Status
from xtimescale.study.dataset import RESULTS, Run, Study
from xtimescale.study.steps import Record, Step

# The steps at which an electrode can drop out, in their order, and what each means.
EXCLUSIONS = {
    "marked_bad": "Marked as bad in channels.tsv or in the configuration",
    "screening": "Found to be flat, empty or unlike its neighbours",
    "selection": "Its response does not repeat well enough to be fitted, or is a flagged component",
    "reference": "Much of its response is that of other electrodes, through the common average",
    "fit": "The fit has a status other than ok",
    "significance": "The fit is not better than chance",
}
_INCLUDED = Variable("passed every step, and enters the group", dims=("electrode",), dtype=bool)


@dataclass(frozen=True)
class Outcome:
    """A subject's finished measure.

    The first of the step's outputs is the store of the result. The record's facts hold `runs`,
    which has the facts of each run's signal by its title.
    """

    measure: str
    subject: str
    step: Step
    record: Record

    @property
    def rows(self) -> str:
        """What its rows are: "electrode", "component" or "unit"."""
        return str(self.record.facts.get("rows", "electrode"))

    def result(self) -> xr.Dataset:
        """Open the result lazily."""
        result = io.open(self.step.outputs[0])
        assert isinstance(result, xr.Dataset)
        return result


def subject_step(
    study: Study,
    measure: str,
    subject: str,
    compute: Callable[[Record, list[Record]], xr.Dataset],
    *,
    inputs: Mapping[str, Any],
    after: Sequence[Step],
    more: Sequence[Path] = (),
    runs: Sequence[Run] = (),
) -> Step:
    """Plan a measure's last step, which stores what `compute` returns.

    `after` begins with a step for each of the `runs`, which by default are all of the subject's.
    `more` are further outputs that `compute` writes.
    """
    store = study.of_subject(measure, subject, f"{RESULTS[measure]}.zarr")
    titles = [run.title for run in runs or study.runs(measure, subject)]
    return Step(
        f"sub-{subject}_{RESULTS[measure]}",
        RESULTS[measure],
        {**inputs, "seed": study.options.seed},
        partial(_stored, compute, store, titles),
        (store, *more),
        tuple(after),
        subject,
    )


def _stored(
    compute: Callable[[Record, list[Record]], xr.Dataset],
    store: Path,
    titles: list[str],
    record: Record,
    earlier: list[Record],
) -> None:
    record.facts["runs"] = {title: run.facts for title, run in zip(titles, earlier, strict=False)}
    io.save(compute(record, earlier), store, overwrite=True)


def marked_in_runs(record: Record) -> set[str]:
    """Name the channels that the dataset or the configuration marks as bad in any run."""
    return {name for run in record.facts["runs"].values() for name in run["marked"]}


def of_all_electrodes(
    fit: xr.Dataset,
    signal: xr.DataArray,
    marked: Iterable[str],
    significant: Booleans | None = None,
    borrowed: Sequence[str] = (),
) -> xr.Dataset:
    """Give a result in memory a row for each of a signal's electrodes, with its verdict.

    An electrode that is neither bad nor in `fit` counts as not selected. `significant` has an entry
    for each that is in it. Those whose response is `borrowed` get no values. A bad one was screened
    out, unless it is `marked`.
    """
    names, bad = texts(signal, "electrode"), is_bad(signal)
    own = ~fit.indexes["electrode"].isin(borrowed)
    fit, significant = fit.isel(electrode=own), None if significant is None else significant[own]
    rows, lent = fit.indexes["electrode"].get_indexer(pd.Index(names)), np.isin(names, borrowed)
    fitted = rows >= 0
    known = set(marked)
    by_hand = np.array([bool(known & set(sources)) for sources in lineage(signal).values()])

    described = carried_coords(signal, ["electrode"])
    fit = fit.drop_vars([name for name in described if name != "electrode"], errors="ignore")
    blanks = {name: _blank(variable.dtype) for name, variable in fit.variables.items()}
    full = fit.reindex(electrode=names, fill_value=blanks).assign_coords(described)
    status = np.where(fitted, full["status"], np.where(bad, Status.MARKED_BAD, Status.UNRELIABLE))
    chance = np.zeros(names.size, dtype=bool)
    if significant is not None:
        chance[fitted] = ~significant[rows[fitted]]
    failed = [bad & by_hand, bad, ~fitted & ~lent, lent, status != Status.OK, chance]
    step = np.select(failed, list(EXCLUSIONS), "")
    full["status"] = ("electrode", status.astype(STATUS.dtype), STATUS.attributes())
    full["included"] = _INCLUDED.of(step == "")
    full["excluded_by"] = text_labels("electrode", step)
    full["excluded_by"].attrs["long_name"] = "the step at which it dropped out"
    return full


def _blank(dtype: np.dtype[Any]) -> object:
    return {"b": False, "i": 0, "u": 0, "O": "", "U": ""}.get(dtype.kind, np.nan)
