"""Undoing the faults that `check` finds, and those of single electrodes."""

from dataclasses import asdict
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, label_order, labels_or_positions, matched_to
from xtimescale._core.arrays import Array, Integers, float_type
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.execution.passes import second_pass
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_flag
from xtimescale._core.results import (
    Variable,
    flag_attributes,
    labelled,
    require_variables,
    step_provenance,
)
from xtimescale._core.status import Status
from xtimescale.tci.checks.checking import PRESENTATION, check, checked_time
from xtimescale.tci.checks.mending import Action, Mender, Steps
from xtimescale.tci.checks.subjects import cohort_of
from xtimescale.tci.response import RESPONSE_DIMS

_RECORD = {
    "repair_action": Variable("repair", "1", PRESENTATION, np.int8, flag_attributes(Action)),
    "repair_shift": Variable("time shift that was undone", "s", PRESENTATION),
    "repair_discharges": Variable("time masked for discharges", "s", PRESENTATION),
    "repair_course": Variable("share of variance removed as a shared course"),
    "repair_drift": Variable("share of variance removed as drift"),
}
_NAMES = ("the checks", "the response")


@leaves_out_bad_spans("response")
def repair(
    response: xr.DataArray,
    checks: xr.Dataset | None = None,
    *,
    dim: str | None = None,
    shift: bool = True,
    relabel: bool = True,
    mask: bool = True,
    discharges: bool = True,
    course: bool = True,
    drift: bool = True,
) -> xr.DataArray:
    """Shift, relabel or mask bad presentations, mask discharges, and remove slow trends.

    Each step acts only where its fault is shown, so good data pass through.

    Parameters
    ----------
    response : (sequence, repetition, time, ...)
        Infinite samples become NaN.
    checks
        The result of `check`, which is run if none is given. It is matched by label, and you may
        edit it: `status` decides what is done, with `time_shift`, `best_sequence` and `ambiguous`.
    dim
        As in `check`, if that is run.
    shift
        Move `shifted` and relabelled presentations back by their `time_shift`, without smoothing.
        Spike counts move by whole bins.
    relabel
        Move a `mislabelled` presentation to a free place in its `best_sequence`, unless it is
        `ambiguous`. If there is no place, it is lost.
    mask
        Set to NaN the other `mislabelled` ones, those that are `no_response`, `noisy` or `flat`,
        and in each electrode those that are loud or flat there, and the time when a unit was lost.
    discharges
        Set to NaN the large, brief events that an electrode's other repetitions do not share.
    course, drift
        Remove the course that all sequences share, and each presentation's slow drift. Spike
        counts are not taken to have drift or discharges.

    Returns
    -------
    xarray.DataArray
        With the dims and labels of `response`. For each channel and presentation, the coordinates
        `repair_action` (kept, shifted, relabelled or masked), `repair_shift` and
        `repair_discharges` (seconds) say what this call did. `repair_course` and `repair_drift`
        are the shares of each channel's variance that it removed.

    Notes
    -----
    `repair_action` counts from 0 in the order above. Other coordinates of a presentation, such as
    its onset, stay in place when it is relabelled. In spike counts, jitter is undone from 2.5 ms
    on, and a shared course is subtracted only if a test shows it. The values are then not whole
    numbers, which ``course=False`` avoids.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=[0.05, 0.1], center=0.1, reliability=0.8)
    >>> late = response.shift(time=6).where(response.repetition == response.repetition[1], response)
    >>> late.tci.repair().repair_shift.median(["electrode", "sequence"]).round(2).values.tolist()
    [0.0, 0.06, 0.0, 0.0]
    """
    time = checked_time(response)
    switches = {"shift": shift, "relabel": relabel, "mask": mask}
    switches |= {"discharges": discharges, "course": course, "drift": drift}
    steps = Steps(**{name: check_flag(name, value) for name, value in switches.items()})
    parameters = {"checks": "auto" if checks is None else "given", "dim": dim, **asdict(steps)}
    attrs = step_provenance(response, "tci.repair", parameters)
    response = response.drop_vars(list(_RECORD), errors="ignore")

    if checks is None:
        checks = check(response, dim=dim) if shift or relabel or mask else _nothing_wrong(response)
    verdicts = _matched(checks, response)
    values = xr.DataArray(response.variable.to_base_variable())
    # Without this, dask would hold every electrode until all had been checked.
    values, verdicts = second_pass(values, verdicts)
    if cohort := cohort_of(response):
        whose = xr.Variable(cohort.dim, cohort.of_electrode)
        verdicts = verdicts.isel(subject=whose, missing_dims="ignore")

    mender = Mender(steps, time, *(label_order(response, name) for name in PRESENTATION))
    mended = map_channels(
        mender,
        [(values, RESPONSE_DIMS), (verdicts, ("_verdict", *PRESENTATION))],
        {"values": Variable("", dims=RESPONSE_DIMS, dtype=float_type(response.dtype)), **_RECORD},
        coords={name: xr.Variable(name, range(response.sizes[name])) for name in RESPONSE_DIMS},
        name="repair",
    )
    repaired = mended["values"].variable.transpose(*response.dims)
    coords = carried_coords(response, response.dims)
    if repaired.chunks is not None:
        coords = chunked_like(coords, repaired.chunksizes)
    coords |= {name: mended[name].variable for name in _RECORD}
    return labelled(repaired, coords, response.name, attrs)


def _nothing_wrong(response: xr.DataArray) -> xr.Dataset:
    shape = [response.sizes[name] for name in PRESENTATION]
    return xr.Dataset({"status": (PRESENTATION, np.full(shape, int(Status.OK)))})


def _matched(checks: xr.Dataset, response: xr.DataArray) -> xr.DataArray:
    """Stack what `Mender` needs along `_verdict`, without labels and in the response's order."""
    require_variables(checks, ["status"], "Pass the result of response.tci.check().")
    require_dims(checks["status"], PRESENTATION, "the status in the checks")
    positions = {text: at for at, text in enumerate(labels_or_positions(response, "sequence"))}
    best = xr.apply_ufunc(
        partial(_positions, positions=positions),
        checks["best_sequence"].variable if "best_sequence" in checks else xr.Variable((), np.nan),
        dask="parallelized",
        output_dtypes=[np.intp],
    )
    if best.chunks is None and "best_sequence" in checks:
        unknown = (best < 0) & (checks["status"].variable == Status.MISLABELLED)
        if unknown.chunks is None and unknown.any():
            names = checks["best_sequence"].variable.set_dims(unknown.sizes).values[unknown.values]
            warn(
                f"The checks name the sequences {listing(dict.fromkeys(names))} as best_sequence, "
                "and the response has no such labels. Those presentations cannot be relabelled."
            )
    absent = {"time_shift": np.nan, "ambiguous": False}
    shift, ambiguous = (
        checks[name].variable if name in checks else xr.Variable((), value)
        for name, value in absent.items()
    )
    if shift.dtype.kind not in "fiu" or shift.attrs.get("units", "s") != "s":
        raise InputError("The time_shift in the checks must be numbers in seconds. Convert it.")
    parts = [checks["status"].variable, shift, best, ambiguous]
    sizes = {name: size for part in parts for name, size in part.sizes.items()}
    stacked = xr.Variable.concat([part.astype(float).set_dims(sizes) for part in parts], "_verdict")
    labels = {key: coord for key, coord in checks.coords.items() if set(coord.dims) <= set(sizes)}
    verdicts = xr.DataArray(stacked).assign_coords(labels)

    cohort = cohort_of(response)
    if cohort and "subject" in sizes:
        verdicts = matched_to(
            verdicts, xr.DataArray(cohort.names, {"subject": cohort.names}), _NAMES
        )
        response = response.reset_index(cohort.dim) if cohort.dim in response.indexes else response
        response = response.drop_vars("subject")
    if extra := [
        name for name in sizes if name not in (*response.dims, *["subject"] * bool(cohort))
    ]:
        raise InputError(
            f"The checks have the dims {listing(extra)}, which the response lacks. Select its own, "
            f"as with checks.sel({extra[0]}=...)."
        )
    return xr.DataArray(matched_to(verdicts, response, _NAMES).variable)


def _positions(labels: Array, positions: dict[str, int]) -> Integers:
    """Find sequences by their labels; -1 for one that the response does not have."""
    found = [positions.get(as_text(label), -1) for label in np.ravel(labels)]
    return np.array(found, dtype=np.intp).reshape(np.shape(labels))
