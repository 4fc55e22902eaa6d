"""The coordinates that describe electrodes. Readers write them, and all are optional.

=================  ================================================================
`electrode`        The channel's name.
`channel_type`     MNE's name for its kind: "seeg", "ecog", "eeg", "mag", "stim", ...
`bad`              Whether it is marked as unusable.
`unit`             The unit of its values, such as "V". The array's `units` is that
                   of all channels, or "mixed".
`x`, `y`, `z`      Its position in metres; NaN if unknown.
`electrode_x`...  Its position as stored, where the unit of that is unknown.
`mne_channel`      What else MNE knows of it, such as its coil type, as JSON.
`subject`          Whose it is, where subjects share the dim.
`electrode_name`   Its own name, where the label is "subject:name".
=================  ================================================================
"""

import json

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, labels_or_positions
from xtimescale._core.arrays import Array, Booleans
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import label_values, values_along
from xtimescale._core.results import Variable

BAD = Variable("marked as bad", dims=("electrode",), dtype=np.bool_)
POSITION = {axis: Variable(f"{axis} position", "m", ("electrode",)) for axis in "xyz"}

# The channel types that hold a voltage from the brain, and so can be referenced.
VOLTAGE_TYPES = ("eeg", "ecog", "seeg", "dbs")


def texts(data: xr.DataArray | xr.Dataset, name: str, dim: str = "electrode") -> Array:
    """Return a coordinate as text, which is empty where it is absent or missing."""
    if (values := values_along(data, name, dim)) is None:
        return np.full(data.sizes[dim], "", dtype=object)
    return np.array(["" if pd.isna(value) else as_text(value) for value in values], dtype=object)


def lineage(data: xr.DataArray) -> dict[str, list[str]]:
    """Map each electrode to the channels in MNE that it came from: two, if it is bipolar."""
    if "electrode" not in data.dims:
        data = data.expand_dims("electrode")
    names = labels_or_positions(data, "electrode")
    columns = [texts(data, name) for name in ("mne_channel", "anode", "cathode")]
    return {
        name: [json.loads(text)["ch_name"]] if text else contacts if all(contacts) else [name]
        for name, text, *contacts in zip(names, *columns, strict=True)
    }


def is_trigger(data: xr.DataArray) -> xr.Variable:
    """Mark the channels that are known to hold triggers."""
    if "channel_type" not in data.coords:
        return xr.Variable((), False)
    kinds = data["channel_type"].variable
    marked = [as_text(kind).lower() == "stim" for kind in label_values(kinds).ravel()]
    return xr.Variable(kinds.dims, np.array(marked, dtype=bool).reshape(kinds.shape))


def question_triggers_alone(data: xr.DataArray, method: str) -> None:
    """Warn that a step which spares triggers has nothing else to work on."""
    if is_trigger(data).all():
        warn(
            f"{method} leaves triggers as they are, and all of these channels are of the type "
            "'stim'. If they hold a signal, use .drop_vars('channel_type') first."
        )


def is_bad(data: xr.DataArray) -> Booleans:
    """Return, for each electrode, whether it is marked as bad."""
    marks = values_along(data, "bad", "electrode")
    return np.zeros(data.sizes["electrode"], dtype=bool) if marks is None else marks_of(marks)


def marks_of(values: Array) -> Booleans:
    """Read the values of the coordinate `bad`."""
    try:
        # Aligning or reindexing leaves NaN for electrodes that had no mark.
        marked: Booleans = np.nan_to_num(values.astype(float)) != 0
    except (TypeError, ValueError):
        raise InputError(
            f"The coordinate 'bad' holds {listing(dict.fromkeys(values.ravel()))}, and True or "
            "False is needed. Compare it first, as in .assign_coords(bad=data.bad == 'bad')."
        ) from None
    return marked
