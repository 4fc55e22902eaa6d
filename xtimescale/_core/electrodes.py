"""The coordinates that describe electrodes. Readers write them, and all are optional.

=================  ================================================================
`electrode`        The channel's name.
`channel_type`     MNE's name for its kind: "seeg", "ecog", "eeg", "mag", "stim", ...
`bad`              Whether it is marked as unusable.
`unit`             The unit of its values, such as "V". The array's `units` is that
                   of all channels, or "mixed".
`x`, `y`, `z`      Its position in metres; NaN if unknown.
`electrodes_x`...  Its position as stored, where the unit of that is unknown.
`mne_channel`      What else MNE knows of it, such as its coil type, as JSON.
`subject`          Whose it is, where subjects share the dim.
`electrode_name`   Its own name, where the label is "subject:name".
=================  ================================================================
"""

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Booleans
from xtimescale._core.variables import Variable

BAD = Variable("marked as bad", dims=("electrode",), dtype=np.bool_)
POSITION = {axis: Variable(f"{axis} position", "m", ("electrode",)) for axis in "xyz"}

# The channel types that hold a voltage from the brain, and so can be referenced.
VOLTAGE_TYPES = ("eeg", "ecog", "seeg", "dbs")


def is_bad(data: xr.DataArray) -> Booleans:
    """Return, for each electrode, whether it is marked as bad."""
    if "bad" not in data.coords:
        return np.zeros(data.sizes["electrode"], dtype=bool)
    marks = data["bad"].variable.set_dims({"electrode": data.sizes["electrode"]}).values
    # Aligning or reindexing leaves NaN for electrodes that had no mark.
    marked: Booleans = np.nan_to_num(marks.astype(float)) != 0
    return marked
