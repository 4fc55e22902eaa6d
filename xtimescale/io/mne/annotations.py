"""The annotations of a recording, kept in an attribute so that they outlive resampling."""

from typing import Any

import pandas as pd
import xarray as xr

from xtimescale._core.dims import require_dims
from xtimescale._core.electrodes import lineage
from xtimescale._core.errors import InputError, warn
from xtimescale._core.marks import outgrew_its_recording
from xtimescale._core.time_axis import ON_SAMPLE, TimeAxis, seconds
from xtimescale.io.formats.annotating import CHANNELS
from xtimescale.io.mne.origin import is_event_related, loads

_STANDARD = ("onset", "duration", "label")


def annotations(data: xr.DataArray) -> pd.DataFrame:
    """Return the annotations that came with a recording, as an event table.

    Parameters
    ----------
    data
        From `from_mne`, `read_recording` or `read_bids`, possibly cropped or processed since.

    Returns
    -------
    pandas.DataFrame
        `onset` in seconds on the array's time axis, `duration` in seconds, `label`, and any
        other columns of a BIDS events.tsv. `electrodes` lists the channels of annotations that
        concern only some. Those that lie wholly in a part that was cropped away are left out.
        For an array with trials, all are given, on the clock of its `onset` coordinate.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from xtimescale import from_mne
    >>> raw = mne.io.RawArray(np.zeros((1, 500)), mne.create_info(1, 100), verbose=False)
    >>> raw = raw.set_annotations(mne.Annotations([1, 3], 0.5, ["early", "late"]))
    >>> annotations(from_mne(raw).sel(time=slice(2, None)))
       onset  duration label
    0    3.0       0.5  late
    """
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"The recording is a {type(data).__name__}, and a DataArray is needed, as from "
            "read_recording or from_mne."
        )
    if "annotations" not in data.attrs:
        raise InputError(
            "This array has no attribute 'annotations'. It did not come from a recording or from "
            "epochs, or a step dropped its attributes. Ask the array that the reader returned."
        )
    if "trial" not in data.coords and (is_event_related(data) or "sequence" in data.coords):
        raise InputError(
            "Time in this array counts from events, so the recording's annotations have no place "
            "on it. Ask the continuous recording."
        )
    table = _table(data)
    if table is None:
        raise InputError(_moved(data))
    if CHANNELS in table:
        table["electrodes"] = [", ".join(names) for names in table.pop(CHANNELS)]
    return table


def columns_of(marks: Any) -> dict[str, list[Any]]:
    """Return `mne.Annotations` as columns. MNE counts their onsets as our time axis does."""
    if marks is None:
        return {name: [] for name in _STANDARD}
    columns = {
        "onset": marks.onset.tolist(),
        "duration": marks.duration.tolist(),
        "label": marks.description.tolist(),
    }
    if any(len(names) for names in marks.ch_names):
        columns[CHANNELS] = [list(names) for names in marks.ch_names]
    for key in dict.fromkeys(key for extra in marks.extras for key in extra):
        name = f"extra_{key}" if key in columns else key
        columns[name] = [extra.get(key) for extra in marks.extras]
    return columns


def placed_annotations(data: xr.DataArray) -> pd.DataFrame | None:
    """Return the annotations that apply to an array, or None, with a warning if they are lost."""
    if "annotations" not in data.attrs:
        return None
    if (table := _table(data)) is None:
        warn(f"The annotations were left out. {_moved(data)}")
    return table


def mne_annotations(table: pd.DataFrame | None, *, offset: float = 0.0) -> Any:
    """Return `mne.Annotations` whose onsets count from `offset` seconds, or None without any."""
    import mne

    if table is None or table.empty:
        return None
    others = table.drop(columns=[*_STANDARD, CHANNELS], errors="ignore")
    # MNE keeps these names for its own fields.
    others = others.rename(columns={key: f"extra_{key}" for key in ("description", "ch_names")})
    extras = [
        {key: value for key, value in row.items() if not pd.isna(value)}
        for row in others.to_dict("records")
    ]
    return mne.Annotations(
        table["onset"].to_numpy() - offset,
        table["duration"].fillna(0.0).clip(lower=0.0).to_numpy(),
        table["label"].tolist(),
        ch_names=table[CHANNELS].tolist() if CHANNELS in table else None,
        extras=extras or None,
    )


def _table(data: xr.DataArray) -> pd.DataFrame | None:
    """Return the annotations that apply to the array now, or None if they cannot be placed."""
    stored = loads(data.attrs["annotations"])
    table = pd.DataFrame(stored["columns"]).astype({"onset": float, "duration": float})
    table["label"] = table["label"].astype(object)
    if "trial" not in data.coords and outgrew_its_recording(data):
        warn(
            "The array is longer than the recording that it began as, as if runs had been joined "
            "by xr.concat, which keeps the annotations of the first alone. Use xt.join_runs."
        )
    if table.empty:
        return table
    if CHANNELS in table:
        table[CHANNELS] = [names or [] for names in table[CHANNELS]]
    if CHANNELS in table and "electrode" in data.coords:
        sources, before = lineage(data).items(), table[CHANNELS]
        table[CHANNELS] = [[new for new, old in sources if set(old) & set(of)] for of in before]
        table = table[(table[CHANNELS].map(len) > 0) | (before.map(len) == 0)]
    if stored["axis"] is None or "trial" in data.coords:
        return table.reset_index(drop=True)

    require_dims(data, ["time"], "the recording")
    was = TimeAxis(*stored["axis"])
    size = data.sizes["time"]
    first, last = seconds(data.isel(time=[0, -1]), "time")
    step = (last - first) / (size - 1) if size > 1 else 1 / was.rate
    early, late = was.start - first, last - was.stop
    slack = 1.001 * max(step, 1 / was.rate)
    if size == was.size and abs(early + late) < 0.01 / was.rate:
        # The same samples: if their times differ, the origin was moved, and events move with it.
        if abs(early) > ON_SAMPLE / was.rate:
            table["onset"] -= early
    elif min(early, late) < -slack and max(early, late) > slack:
        return None
    else:
        tolerance = ON_SAMPLE * step
        ends = table["onset"] + table["duration"].fillna(0.0)
        before_start = (ends < first - tolerance) & (early < -tolerance)
        after_end = (table["onset"] > last + step - tolerance) & (late + step < 0.5 / was.rate)
        table = table[~(before_start | after_end)]
    return table.reset_index(drop=True)


def _moved(data: xr.DataArray) -> str:
    was = TimeAxis(*loads(data.attrs["annotations"])["axis"])
    first, last = seconds(data.isel(time=[0, -1]), "time")
    return (
        f"The array runs from {first:g} to {last:g} s, and its annotations belong to a recording "
        f"from {was.start:g} to {was.stop:g} s, so its time axis has been moved by an unknown "
        "amount. Take the annotations before moving it, and shift their onsets yourself."
    )
