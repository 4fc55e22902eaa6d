"""All measures of the same electrodes, in one table and one store."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xtimescale import io
from xtimescale.comparison import join_measures
from xtimescale.io.tidy import tidy, write_tidy
from xtimescale.study import figures
from xtimescale.study.gradients import MEASURES
from xtimescale.study.outcomes import EXCLUSIONS
from xtimescale.study.summary import Summary

_NAME = "measures"
# These describe a recording, and can differ between the tasks.
_OF_THE_TASK = ("bad", "unit", "mne_channel")
_BLANKS = {"b": False, "O": ""}


def join(summary: Summary, places: Mapping[tuple[str, str], xr.Dataset]) -> None:
    """Write and draw them. Where a measure lacks an electrode, its status there is `no_data`."""
    estimates: dict[str, dict[str, xr.Dataset]] = {name: {} for name in summary.tables}
    described: dict[str, xr.Dataset] = {}
    for outcome in summary.outcomes:
        result, subject = outcome.result(), outcome.subject
        others = [name for name, own in result.variables.items() if own.dims != ("electrode",)]
        result = result.drop_vars(others).compute().drop_encoding().drop_attrs(deep=False)
        estimates[outcome.measure][subject] = result.reset_coords(drop=True)
        columns = result.drop_vars([*result.data_vars, *_OF_THE_TASK], errors="ignore")
        columns = columns.reset_coords().assign(places.get((outcome.measure, subject), {}))
        if subject in described:
            columns = xr.concat([described[subject], columns], "electrode", data_vars="all")
        described[subject] = columns.drop_duplicates("electrode")

    electrodes = io.join_subjects({who: d.set_coords(list(d)) for who, d in described.items()})
    padded = {name: _padded(own, electrodes) for name, own in estimates.items()}
    measures = join_measures(**padded).assign_coords(electrodes.coords)

    table, output = tidy(measures), summary.study.output
    leading = ["subject", "electrode"]
    for name in padded:
        leading += [f"{name}_{key}" for key in (MEASURES[name].column, "status", "included")]
        table.columns[f"{name}_excluded_by"]["Levels"] = EXCLUSIONS
    table.frame = table.frame[list(dict.fromkeys([*leading, *table.frame.columns]))]
    write_tidy(table, output / f"{_NAME}.tsv")
    io.save(measures, output / f"{_NAME}.zarr", overwrite=True)
    summary.facts["files"] += [f"{_NAME}.{ending}" for ending in ("tsv", "json", "zarr")]
    rows = table.frame
    included = {n: rows[f"{n}_{MEASURES[n].column}"].where(rows[f"{n}_included"]) for n in padded}
    figures.pairs(summary, included)


def _padded(subjects: dict[str, xr.Dataset], electrodes: xr.Dataset) -> xr.Dataset:
    """Join one measure's subjects, with a row for each of the study's electrodes."""
    # An interval that one subject is too short for is missing there.
    held = {name: own for result in subjects.values() for name, own in result.data_vars.items()}
    for result in subjects.values():
        for name in held.keys() - result.data_vars.keys():
            result[name] = (
                "electrode",
                np.full(result.sizes["electrode"], np.nan),
                held[name].attrs,
            )
    joined = io.join_subjects(subjects).reset_coords(drop=True)
    blanks = {name: _BLANKS.get(own.dtype.kind, np.nan) for name, own in joined.items()}
    return joined.reindex(electrode=electrodes["electrode"].values, fill_value=blanks)
