"""Where on the scalp each component lies, and how well it repeats."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.electrodes import texts
from xtimescale._core.results import require_variables
from xtimescale._core.status import Status
from xtimescale.plot.canvas import (
    BLUE,
    GREY,
    name_cells,
    one_channel,
    open_frame,
    panels,
    set_suptitle,
    set_title,
)
from xtimescale.plot.labels import heading, quantity, status_words
from xtimescale.plot.trf.scalp import trf_scalp

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN = ["pattern", "r", "status"]
_MAPPED = ("eeg", "mag", "csd")


def tci_components(components: xr.Dataset, *, montage: Any = None) -> "Figure":
    """Draw each component's pattern, and its test-retest correlation on held-out data.

    Patterns are scalp maps if the electrodes have positions, and bars otherwise. Of several types
    of sensor, the most numerous that has a scalp map is drawn. Flagged components are grey.

    Parameters
    ----------
    components
        The result of `xtimescale.tci.components`, for one subject.
    montage
        Where the electrodes are, such as "biosemi128"; see `trf_scalp`.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(4))
    >>> response = xt.simulate.responses(audio, width=[0.1, 0.1, 0.1], center=0.15)
    >>> len(tci_components(response.tci.components(n_components=2)).axes)
    3
    """
    require_variables(components, _SHOWN, "Pass the result of .tci.components().")
    found = components[_SHOWN]
    found = found if "component" in found.dims else found.expand_dims("component")
    dim = [own for own in found["pattern"].dims if own not in found["r"].dims]
    found = one_channel(found, ["component", *dim])
    patterns = found["pattern"].rename({dim[0]: "electrode"} if dim != ["electrode"] else {})
    patterns = _of_one_type(patterns)
    placed = montage is not None or frames.positions_of(patterns) is not None
    on_scalp = placed and set(texts(patterns, "channel_type")) <= {"", *_MAPPED}

    names = [str(number) for number in found["component"].values]
    colours = [BLUE if status == Status.OK else GREY for status in found["status"].values]
    figure, axes = panels(len(names) + 1, None, (3.3, 2.7))
    for at, ax in enumerate(axes[:-1]):
        pattern = patterns.isel(component=at, drop=True)
        if on_scalp and pattern.notnull().any():
            trf_scalp(pattern, montage=montage, ax=ax)
        else:
            _bars(ax, pattern, colours[at])
        status = status_words(found["status"].values[at])
        set_title(ax, f"Component {names[at]}: {status}")
    axes[-1].bar(names, found["r"].values, color=colours)
    axes[-1].axhline(0, color="0.2", linewidth=0.8)
    axes[-1].set(xlabel="Component", ylabel="Held-out test-retest\ncorrelation (r)")
    open_frame(axes[-1])
    set_suptitle(figure, heading(found, "components that repeat", flagged=""))
    return figure


def _of_one_type(patterns: xr.DataArray) -> xr.DataArray:
    """Keep the sensors that were used and share a unit, so that one scale serves them."""
    used = patterns.notnull().any("component").values
    if not used.any():
        return patterns
    kinds = texts(patterns, "channel_type")
    best = max(sorted(set(kinds[used])), key=lambda k: (k in _MAPPED, (kinds[used] == k).sum()))
    patterns = patterns.isel(electrode=used & (kinds == best))
    return patterns.assign_attrs(
        units=texts(patterns, "unit")[0] or patterns.attrs.get("units", "1")
    )


def _bars(ax: "Axes", pattern: xr.DataArray, colour: str) -> None:
    ax.bar(np.arange(pattern.size), pattern.values, color=colour)
    name_cells(ax.xaxis, pattern["electrode"].values, 5)
    ax.set(xlabel="Electrode", ylabel=quantity(pattern))
    open_frame(ax)
