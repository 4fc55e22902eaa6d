"""The coordinates that describe sources.

==============  ==================================================================
`source`        The label "hemisphere.vertex", such as "lh.1042".
`hemisphere`    "lh" or "rh", or "volume0", "volume1" and so on.
`vertex`        The vertex's number in the subject's surface.
`x`, `y`, `z`   Its position in metres, in FreeSurfer's surface coordinates. Optional.
`subject`       The FreeSurfer subject. Optional.
==============  ==================================================================
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.results import Variable, text_labels

POSITION = {axis: Variable(f"{axis} position", "m", ("source",)) for axis in "xyz"}


def source_coords(
    spaces: Sequence[str],
    vertices: Sequence[Integers],
    *,
    positions: Floats | None = None,
    subject: str | None = None,
) -> dict[str, xr.Variable]:
    """Label the vertices of each space in turn. `positions` is (source, 3), in metres."""
    hemisphere = np.repeat(spaces, [len(numbers) for numbers in vertices])
    vertex = np.concatenate(vertices).astype(np.int64)
    coords = {
        "source": text_labels("source", list(map("{}.{}".format, hemisphere, vertex))),
        "hemisphere": text_labels("source", hemisphere),
        "vertex": xr.Variable("source", vertex),
    }
    if positions is not None:
        coords |= {axis: POSITION[axis].of(positions[:, n]) for n, axis in enumerate(POSITION)}
    if subject is not None:
        coords["subject"] = xr.Variable((), np.array(subject, dtype=object))
    return coords
