"""The mixed model of a measure against a distance, and its result in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale import stats
from xtimescale._core.errors import InputError
from xtimescale.study.steps import Record
from xtimescale.study.summary import Model

FEWEST_SUBJECTS = 6
COLUMNS = {
    name: {"LongName": meaning}
    for name, meaning in {
        "measure": "section of the configuration",
        "slope": "octaves for each unit of the predictor",
        "low": "lower end of the slope's 95% interval",
        "high": "upper end of the slope's 95% interval",
        "t": "slope divided by its standard error",
        "df": "Satterthwaite's degrees of freedom",
        "p_value": "chance of so steep a slope either way, if there is none",
        "formula": "mixed model, in which place is the predictor",
        "along": "predictor",
        "units": "units of the predictor",
        "n_electrodes": "number of electrodes in the model",
        "n_subjects": "number of subjects in the model",
    }.items()
}


@dataclass(frozen=True)
class Measure:
    """The main column of a measure's table, in seconds, with its name and what its rows are."""

    column: str
    name: str
    rows: str = "electrode"


MEASURES = {
    "tci": Measure("width", "integration width"),
    "trf": Measure("width", "response-function width"),
    "timescale": Measure("tau", "intrinsic timescale"),
}


@dataclass(frozen=True)
class Predictor:
    """A column of the tables. Multiplied by `factor`, it is in `units`, which may be ""."""

    column: str
    name: str
    units: str
    factor: float


@dataclass(frozen=True)
class Gradient:
    """The `subject`, `place`, `hemisphere` and measure of included electrodes, and any model."""

    measure: Measure
    along: Predictor
    rows: pd.DataFrame
    model: xr.Dataset | None

    def facts(self) -> dict[str, Any]:
        """Give the numbers of a gradient that has a model. Slopes are in octaves for each unit."""
        assert self.model is not None
        slope = self.model.sel(coefficient="place")
        names = {"slope": "estimate", "low": "estimate_low", "high": "estimate_high"}
        names |= {name: name for name in ("t", "df", "p_value")}
        return {
            **{key: float(slope[name]) for key, name in names.items()},
            "formula": _formula(self.measure, self.rows),
            "along": self.along.name,
            "units": self.along.units,
            "n_electrodes": len(self.rows),
            "n_subjects": int(self.rows["subject"].nunique()),
        }

    def described(self) -> Model:
        """Say what the model of a gradient has found."""
        assert self.model is not None
        found, unit = self.facts(), self.along.units or "unit"
        sentences = (
            f"The {self.measure.name} changed by {found['slope']:+.3g} octaves for each {unit} of "
            f"{self.along.name} (95% interval {found['low']:.3g} to {found['high']:.3g}; "
            f"t({found['df']:.1f}) = {found['t']:.2f}, p = {found['p_value']:.2g}), in "
            f"{found['n_electrodes']} {self.measure.rows}s of {found['n_subjects']} subjects. An "
            "octave is a doubling."
        )
        if found["n_subjects"] < FEWEST_SUBJECTS:
            sentences += " With so few subjects, the p-value and the interval may be too small."
        details = f"'place' is the {self.along.name}.\n\n{stats.model_summary(self.model)}"
        return Model(f"Gradient of the {self.measure.name}", sentences, details)


def fit(
    table: pd.DataFrame, measure: Measure, along: Predictor, sides: str | None, record: Record
) -> Gradient | None:
    """Fit a table's included electrodes. `sides` is any column of hemispheres."""
    columns = {"subject": "subject", measure.column: measure.column, along.column: "place"}
    rows = pd.DataFrame({new: table.get(old, np.nan) for old, new in columns.items()})
    rows["place"], rows["hemisphere"] = along.factor * rows["place"].astype(float), table.get(sides)
    included = table["included"].to_numpy(bool)
    rows = rows[included & np.isfinite(rows["place"])].reset_index(drop=True)
    n_subjects, model = rows["subject"].nunique(), None
    start = f"The gradient of the {measure.name}"
    if len(rows) < included.sum():
        text = f"{included.sum() - len(rows)} of {included.sum()} included {measure.rows}s"
        record.found("note", "Gradient", f"{start} lacks {text}, which have no {along.name}.")
    if n_subjects < 2:
        text = f"needs included {measure.rows}s of two subjects, and has those of {n_subjects}"
        record.found("note", "No model", f"{start} is not tested. That {text}.")
    else:
        try:
            model = stats.mixed_model(_formula(measure, rows), rows)
        except InputError as error:
            record.found("note", "No model", f"{start} cannot be tested. {error}")
    if model is not None and n_subjects < FEWEST_SUBJECTS:
        record.found(
            "warning",
            "Few subjects",
            f"The gradient of the {measure.name} is tested on {n_subjects} subjects. With fewer "
            f"than {FEWEST_SUBJECTS}, false gradients are more common than the p-value says.",
        )
    return Gradient(measure, along, rows, model) if len(rows) else None


def _formula(measure: Measure, rows: pd.DataFrame) -> str:
    # With one subject on a side, the side could not be told from the subject.
    counts = rows.groupby("hemisphere")["subject"].nunique()
    sides = " + hemisphere" if (counts > 1).sum() > 1 else ""
    return f"log2({measure.column}) ~ place{sides} + (1 + place | subject)"
