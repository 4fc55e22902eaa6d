"""One subject's scalp recording as components, which then take the place of its electrodes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xtimescale import io, tci
from xtimescale._core.execution.threads import progress
from xtimescale._core.results import text_labels
from xtimescale._core.status import Status
from xtimescale.study import fitting
from xtimescale.study.options import Tci
from xtimescale.study.steps import Record

_FAULTS = (Status.SHIFTED, Status.MISLABELLED, Status.NO_RESPONSE, Status.NOISY, Status.FLAT)


@dataclass(frozen=True)
class Components:
    """A subject's components along `electrode`.

    `response` is repaired, and NaN in those that are flagged. `found` has the `status`, `p_value`
    and `stability` of each.
    """

    response: xr.DataArray
    found: xr.Dataset
    checks: xr.Dataset

    @property
    def usable(self) -> xr.DataArray:
        """Whether each may be fitted."""
        return self.found["status"] == Status.OK

    def with_flags(self, result: xr.Dataset) -> xr.Dataset:
        """Give a result the evidence for each component, and the status of a flagged one."""
        status = np.where(self.usable, result["status"], self.found["status"])
        return result.assign(
            status=result["status"].copy(data=status.astype(result["status"].dtype)),
            component_p_value=self.found["p_value"].variable,
            component_stability=self.found["stability"].variable,
        )


def components_of(
    sensors: xr.DataArray, design: tci.Design, options: Tci, file: Path, record: Record
) -> Components:
    """Find the components, and store their patterns in a `file`.

    Presentations are checked twice. The sensors show faults that would keep a component from being
    found, and the components show those that are too faint at the sensors.
    """
    checks = fitting.checked(sensors, design)
    if options.repair:
        # What is masked in one sensor is lost in every component, so the rest waits for those.
        sensors = tci.repair(sensors, checks, discharges=False, course=False, drift=False)
        fitting.count_repairs(sensors, record)
    # One subject has one set of filters, and the repair's record belongs to the sensors.
    others = [name for name in sensors.coords if str(name).startswith("repair_")]
    with progress("components"):
        found = tci.components(
            sensors.drop_vars(["subject", *others]), n_components=options.components
        )
    io.save(found.assign_coords(subject=record.subject), file, overwrite=True)
    record.facts |= {"n_components": options.components, "n_sensors": sensors.sizes["electrode"]}

    names = [f"component{number}" for number in found["component"].values]
    found = found.drop_dims("electrode").rename(component="electrode")
    same = {"subject": str(record.subject), "channel_type": "component"}
    columns = {"electrode": names} | {key: [cell] * len(names) for key, cell in same.items()}
    found = found.assign_coords({key: text_labels("electrode", columns[key]) for key in columns})
    usable = found["status"].values == Status.OK
    # No time is spent on fitting those that cannot be included.
    response = found["response"].where(found["status"].variable == Status.OK)
    if usable.any():
        again = fitting.checked(response.isel(electrode=usable), design)
        if options.repair:
            response = tci.repair(response, again)
            fitting.count_repairs(response.isel(electrode=usable), record)
        shown = np.isin(checks["status"], _FAULTS) | (again["status"].values == Status.UNRELIABLE)
        checks = checks.copy(data={k: np.where(shown, checks[k], again[k]) for k in checks})
    return Components(response, found.drop_vars("response"), checks)
