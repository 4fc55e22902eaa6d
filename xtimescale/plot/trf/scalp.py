"""Scalp maps of kernels and scores, drawn by MNE."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.alignment import as_text, labels_of
from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_values
from xtimescale._core.results import Kind, kind_of
from xtimescale._core.shown_units import in_shown_units
from xtimescale._core.time_axis import seconds
from xtimescale.plot.canvas import only, panels, set_heading
from xtimescale.plot.labels import channel_name, quantity
from xtimescale.trf.measures.comparison import score_of
from xtimescale.trf.measures.kernels import kernel_of, require_one_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From the head frame of fsaverage to MNI305, as in MNE's fsaverage-trans.fif.
_HEAD_TO_TEMPLATE = np.array(
    [
        [0.9999938, -0.0035576, -0.0000006, 0.0018734],
        [0.0035519, 0.9983891, -0.0566265, -0.0287958],
        [0.0002020, 0.0566259, 0.9983954, -0.0412941],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
# These start at or near the anterior commissure, so the template's ears and nose suit them all.
_LIKE_THE_TEMPLATE = (frames.MNI305, "MNIColin27", "ACPC", "Talairach")
_LEAST_ELECTRODES = 3


def trf_scalp(
    model: xr.Dataset | xr.DataArray,
    *,
    lags: float | Sequence[float] | None = None,
    montage: Any = None,
    highlight: Any = (),
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw scalp maps of a kernel at some lags, or of scores (Drennan and Lalor 2019, Fig. 3a).

    Electrodes that are NaN or marked `bad` are left out.

    Parameters
    ----------
    model
        A model, a kernel (electrode, lag), or any array (electrode) such as scores or latencies.
        Trials and folds are averaged. Of a decoder, the pattern is drawn.
    lags
        In seconds. Each gets a map of the nearest lag, on a common scale. Without any, a model's
        scores are drawn.
    montage
        The name of one of MNE's montages, such as "biosemi128", or an `mne.channels.DigMontage`.
        Electrodes are matched by name in any case, or by position if they have no names. By
        default the coordinates `x`, `y` and `z` are used. They are taken to be in MNE's head
        frame, unless they name another coordinate system.
    highlight
        The labels of electrodes to ring, such as those chosen for a comparison.
    ax
        Where to draw a single map; by default in a new figure.

    Examples
    --------
    >>> r = xr.DataArray([0.1, 0.2, 0.1, 0.0], coords={"electrode": ["T7", "Fz", "T8", "Oz"]})
    >>> len(trf_scalp(r, montage="biosemi32").axes)
    2
    """
    import mne

    data, titles = _maps(model, lags)
    data = data.assign_coords(_from_montage(data, montage)) if montage is not None else data
    data = data.assign_coords(_ringed=("electrode", _among(data, highlight)))
    shown = ~is_bad(data) & np.isfinite(data.values).any(axis=0)
    data = _placed(data.isel(electrode=shown))
    values = data.values
    known = values[np.isfinite(values)]
    # Values of one sign, such as latencies, would use half of a scale that is centred on zero.
    signed = lags is not None or known.min() < 0 < known.max() or known.min() == known.max()
    limit = np.abs(known).max() or 1.0
    limits = (-limit, limit) if signed else (known.min(), known.max())

    figure, axes = panels(len(titles), ax, (2.7, 2.6), columns=5)
    for panel, title, row in zip(axes, titles, values, strict=True):
        with mne.use_log_level("error"):
            image, _ = mne.viz.plot_topomap(
                row[np.isfinite(row)],
                _info(data.isel(electrode=np.isfinite(row))),
                cmap="RdBu_r" if signed else "viridis",
                vlim=limits,
                mask=data["_ringed"].values[np.isfinite(row)] if np.size(highlight) else None,
                mask_params={"marker": "o", "markerfacecolor": "w", "markersize": 6},
                res=128,
                axes=panel,
                show=False,
            )
        panel.set_title(title, fontsize="medium")
    figure.colorbar(image, ax=axes, shrink=0.8, label=quantity(data, "value"))
    set_heading(figure, axes, channel_name(data))
    return figure


def _among(data: xr.DataArray, chosen: Any) -> Booleans:
    """Return which electrodes have one of the `chosen` labels."""
    names = labels_of(data, "electrode") or [str(at) for at in range(data.sizes["electrode"])]
    wanted = [as_text(label) for label in np.ravel(chosen)]
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(
            f"highlight= names {listing(unknown)}, and the electrodes are {listing(names)}. Give "
            "some of their labels."
        )
    return np.isin(names, wanted)


def _maps(
    model: xr.Dataset | xr.DataArray, lags: float | Sequence[float] | None
) -> tuple[xr.DataArray, list[str]]:
    """Return the values to draw as (map, electrode), and the title of each map."""
    if lags is None:
        scored = not isinstance(model, xr.Dataset) or (
            kind_of(model) is not Kind.DECODERS
            and ("score" in model or "validation_score" in model)
        )
        if not scored or "lag" in (data := score_of(model)).dims:
            raise InputError(
                "There is no score for each electrode to draw. For maps of the kernel, give "
                "lags= in seconds, as in lags=[0.05, 0.1]."
            )
        require_signal(data, ["electrode"], "the array")
        data = only(data, ["electrode", "trial", "fold"])
        data = data.mean([dim for dim in data.dims if dim != "electrode"], keep_attrs=True)
        return in_shown_units(data).expand_dims("map"), [""]
    kernel = kernel_of(model)
    require_signal(kernel, ["electrode", "lag"], "the kernel")
    wanted, lag = check_values("lags", lags, minimum=-np.inf), seconds(kernel, "lag")
    nearest = np.abs(lag - wanted[:, None]).argmin(axis=1)
    step = np.ptp(lag) / max(lag.size - 1, 1)
    if (np.abs(lag[nearest] - wanted) > step + 1e-9).any():
        raise InputError(
            f"lags={lags} reaches past the kernel's, which run from {lag.min():g} to "
            f"{lag.max():g} s. Give lags within them, in seconds."
        )
    data = only(kernel.isel(lag=nearest), ["lag", "electrode"]).transpose("lag", "electrode")
    return data, [f"{1e3 * value:.0f} ms" for value in lag[nearest]]


def _from_montage(data: xr.DataArray, montage: Any) -> dict[str, tuple[str, Floats]]:
    """Look up each electrode's position in the head frame."""
    import mne

    with mne.use_log_level("error"):
        if not isinstance(montage, mne.channels.DigMontage):
            if montage not in (known := mne.channels.get_builtin_montages()):
                raise InputError(
                    f"montage={montage!r} is not known. Choose from {listing(known, 60)}."
                )
            montage = mne.channels.make_standard_montage(montage)
        info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage)
    places = {channel["ch_name"].lower(): channel["loc"][:3] for channel in info["chs"]}
    names = labels_of(data, "electrode")
    if names is None and data.sizes["electrode"] != len(places):
        raise InputError(
            f"There are {data.sizes['electrode']} unnamed electrodes, and the montage has "
            f"{len(places)}. Name them with .assign_coords(electrode=...)."
        )
    names = names or list(places)
    if unknown := [name for name in names if name.lower() not in places]:
        raise InputError(
            f"The montage has no electrodes {listing(unknown)}; its own are "
            f"{listing(montage.ch_names)}. Rename them with .assign_coords(electrode=...), or "
            "leave them out with .drop_sel."
        )
    positions = np.array([places[name.lower()] for name in names])
    return {axis: ("electrode", positions[:, at]) for at, axis in enumerate("xyz")}


def _in_head_frame(data: xr.DataArray) -> Floats:
    """Return (electrode, 3) in metres, with NaN where unknown."""
    if (positions := frames.positions_of(data)) is None:
        return np.full((data.sizes["electrode"], 3), np.nan)
    points, each = frames.in_common_frames(positions, frames.systems_of(data))
    aligned = np.isin(each, _LIKE_THE_TEMPLATE)
    points[aligned] = frames.transformed(points[aligned], np.linalg.inv(_HEAD_TO_TEMPLATE))
    placed = np.isfinite(points).all(axis=1)
    if others := set(each[placed & ~aligned]) - {"", frames.HEAD, frames.DEVICE}:
        warn(
            f"The positions are in the coordinate system {listing(sorted(others))}, which does not "
            "say where the ears and the nose are, so the map may be shifted or tilted. Give "
            "positions in MNE's head frame, or use montage=."
        )
    return points


def _placed(data: xr.DataArray) -> xr.DataArray:
    """Keep the electrodes with a position, and refuse those that are not on a scalp."""
    require_one_kind(data, "A scalp map")
    positions = _in_head_frame(data)
    placed = np.isfinite(positions).all(axis=1)
    if placed.size and not placed.any():
        raise InputError(
            "The electrodes have no positions in the coordinates 'x', 'y' and 'z'. Name their "
            "layout, as with montage='biosemi128'."
        )
    fewest = np.isfinite(data.values[:, placed]).sum(axis=1).min()
    if fewest < _LEAST_ELECTRODES:
        raise InputError(
            f"A scalp map needs {_LEAST_ELECTRODES} or more good electrodes with a value and a "
            f"position, and there are {fewest}. Check the selection and the model's status."
        )
    if _kind(data) not in ("eeg", "mag", "csd"):
        raise InputError(
            f"The channels are of type {_kind(data)!r}, and a scalp map needs 'eeg', 'csd' or "
            "'mag'. Draw them with xt.plot.trf_image."
        )
    if not 0.03 < (radius := np.median(np.linalg.norm(positions[placed], axis=1))) < 0.3:
        raise InputError(
            f"The electrodes lie {radius:.3g} m from the origin, which no head does. Give 'x', 'y' "
            "and 'z' in MNE's head frame and set their units, or use montage=."
        )
    if not placed.all():
        warn(f"{listing(data['electrode'].values[~placed])} have no position, and are left out.")
    return data.assign_coords(frames.position_coords(positions, frames.HEAD)).isel(electrode=placed)


def _kind(data: xr.DataArray) -> str:
    return str(data["channel_type"].values.flat[0]) if "channel_type" in data.coords else "eeg"


def _info(data: xr.DataArray) -> Any:
    import mne

    names = labels_of(data, "electrode") or data.sizes["electrode"]
    info = mne.create_info(names, 1.0, _kind(data))
    for channel, position in zip(info["chs"], _in_head_frame(data), strict=True):
        channel["loc"][:3] = position
    return info
