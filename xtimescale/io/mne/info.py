"""The part of an `mne.Info` that belongs to no single channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.electrodes import is_bad, lineage
from xtimescale._core.filters.gains import FILTERING
from xtimescale._core.measurement import Step, histories_of
from xtimescale.io.mne.channels import Channels
from xtimescale.io.mne.origin import origin, steps

_IN_COORDINATES = {"chs", "ch_names", "nchan", "bads"}
# Attributes travel into results that get published, so names, birthdays and paths stay behind.
_PRIVATE = {"subject_info", "experimenter", "working_dir", "command_line", "meas_file", "mri_file"}
_TRANSFORMS = ("dev_head_t", "ctf_head_t", "dev_ctf_t", "mri_head_t")

# These treat every channel alike and linearly, so a projector means the same after them.
_TEMPORAL_STEPS = {"notch", "bandpass", "resample", "epochs", "fixed_epochs"}
_REFERENCING_STEPS = {"bipolar", "common_average", "reference"}


def measurement_record(info: Any) -> dict[str, Any]:
    """Return the entries of an `mne.Info` that go into the attributes."""
    left_out = _IN_COORDINATES | _PRIVATE | {"temp"}
    record = {key: value for key, value in info.copy().items() if key not in left_out}
    for step in record.get("proc_history") or []:
        step.pop("experimenter", None)
    # The signals to which the head position was fitted take megabytes. The fit itself stays.
    for measurement in record.get("hpi_meas") or []:
        for coil in measurement.get("hpi_coils", []):
            coil.pop("epoch", None)
    return record


def mne_info(data: xr.DataArray, channels: Channels, rate: float) -> Any:
    """Make the `mne.Info` of an array as it is now."""
    import mne

    fields = origin(data).get("info", {})
    names = [channel["ch_name"] for channel in channels.entries]
    renamed = {old[0]: new for new, old in lineage(data).items() if len(old) == 1}
    applied = steps(data)

    recorded = fields.get("highpass") or 0.0, fields.get("lowpass") or np.inf
    # Where joined subjects differ, MNE is told all that any of them holds.
    lows, highs = zip(*(_band(own, *recorded) for own in histories_of(data).values()), strict=True)
    if fields.get("sfreq") != rate or (min(lows), max(highs)) != recorded:
        fields["sfreq"], fields["lowpass"] = rate, min(max(highs), rate / 2)
        fields["highpass"] = min(lows) if min(lows) < fields["lowpass"] else 0.0
    if applied - _TEMPORAL_STEPS:
        fields["projs"] = []
    if applied & _REFERENCING_STEPS:
        fields["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON
    fields["projs"] = _projectors(fields.get("projs", []), renamed)
    fields["comps"] = _compensators(fields.get("comps", []), renamed)
    if channels.moved:
        fields["dig"] = digitisation(fields.get("dig"), channels.entries)
    for key in _TRANSFORMS:
        if stored := fields.get(key):
            fields[key] = mne.Transform(stored["from"], stored["to"], stored["trans"])

    # Most fields cannot be set once an Info exists.
    blank = mne.create_info(names, rate)
    info = mne.Info(**{**blank, **fields, "chs": channels.entries})
    info["bads"] = [name for name, bad in zip(names, is_bad(data), strict=True) if bad]
    return info


def _band(history: Sequence[Step], low: float, high: float) -> tuple[float, float]:
    """Return what some steps leave of a band, in Hz."""
    for step in history:
        method, options = step["method"], step["parameters"]
        if method == "prep.bandpass":
            lower, upper = options.get("band", (None, None))
            low, high = max(low, lower or 0.0), min(high, upper or np.inf)
        elif method == "prep.band_envelope" or method.startswith("tf."):
            # An envelope has slow changes again, whatever band it was taken from.
            low, high = 0.0, np.inf
        if method in FILTERING and options.get("rate"):
            high = min(high, options["rate"] / 2)
    return float(low), float(high)


def _projectors(stored: list[dict[str, Any]], renamed: dict[str, str]) -> list[Any]:
    import mne

    kept, taken = [], set(renamed.values())
    for projector in stored:
        columns = projector["data"]["col_names"]
        if any(name in renamed for name in columns):
            # As in MNE, absent channels keep their columns, unless another has taken the name.
            keep = [at for at, name in enumerate(columns) if name in renamed or name not in taken]
            projector["data"].update(
                col_names=[renamed.get(columns[at], columns[at]) for at in keep],
                data=projector["data"]["data"][:, keep],
                ncol=len(keep),
            )
            kept.append(mne.Projection(**projector))
    return kept


def _compensators(stored: list[dict[str, Any]], renamed: dict[str, str]) -> list[dict[str, Any]]:
    """Keep CTF's matrices for the sensors that remain, if all reference sensors do."""
    for compensator in stored:
        matrix = compensator["data"]
        if not set(matrix["col_names"]) <= set(renamed):
            return []
        rows = [at for at, name in enumerate(matrix["row_names"]) if name in renamed]
        compensator["rowcals"] = compensator["rowcals"][rows]
        matrix.update(
            col_names=[renamed[name] for name in matrix["col_names"]],
            row_names=[renamed[matrix["row_names"][at]] for at in rows],
            data=matrix["data"][rows],
            nrow=len(rows),
        )
    return stored


def digitisation(stored: list[dict[str, Any]] | None, channels: list[dict[str, Any]]) -> Any:
    """Replace the digitised points of electrodes by their present positions."""
    import mne

    fiff = mne.io.constants.FIFF
    kinds = (fiff.FIFFV_EEG_CH, fiff.FIFFV_ECOG_CH, fiff.FIFFV_SEEG_CH, fiff.FIFFV_DBS_CH)
    placed = [
        channel
        for channel in channels
        if channel["kind"] in kinds and np.isfinite(channel["loc"][:3]).all()
        if channel["loc"][:3].any()
    ]
    points = [point for point in stored or [] if point["kind"] != fiff.FIFFV_POINT_EEG]
    for number, channel in enumerate(placed, start=1):
        place = {"r": channel["loc"][:3].copy(), "coord_frame": channel["coord_frame"]}
        points.append({"kind": fiff.FIFFV_POINT_EEG, "ident": number, **place})
    return points or None
