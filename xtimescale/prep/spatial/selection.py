"""Keeping one channel of each shaft."""

import numpy as np
import xarray as xr

from xtimescale._core.alignment import ordered_like
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import is_bad
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.results import text_labels
from xtimescale.prep.spatial import layout
from xtimescale.prep.spatial.mixing import all_electrodes, like
from xtimescale.prep.spatial.shafts import shafts_of


def best_per_shaft(recording: xr.DataArray, score: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Keep the channel with the highest score on each shaft, as in Baroni et al. (2020).

    Channels that are marked `bad` or score NaN are never chosen. A shaft without any other, and
    neural channels without a shaft, are left out with a warning.

    Parameters
    ----------
    recording
        (electrode, ...): contacts or bipolar pairs. Shafts come from the coordinate `shaft`, or
        else from the names, and are told apart by the coordinate `subject`.
    score
        The result of `erp_amplitude` or `high_gamma_response`, or any array with the one dim
        `electrode`, matched by label. It is computed if lazy, as it decides the result's shape.

    Returns
    -------
    xarray.DataArray
        The chosen channels of `recording` in their order, with the coordinate `shaft`.

    Examples
    --------
    >>> score = xr.DataArray([2.0, 7.0, 1.0], coords={"electrode": ["A1-A2", "A2-A3", "B1-B2"]})
    >>> best_per_shaft(score, score).electrode.values.tolist()
    ['A2-A3', 'B1-B2']
    """
    require_signal(recording, ("electrode",), "the recording")
    if isinstance(score, xr.Dataset) and "response" in score:
        score = score["response"]
    require_signal(score, ("electrode",), "the score")
    assert isinstance(score, xr.DataArray)
    if extra := [dim for dim in score.dims if dim != "electrode"]:
        raise InputError(
            f"The score varies along {listing(extra)}, and one value per electrode is needed. "
            f"Select one, or use .max({extra[0]!r})."
        )
    score = ordered_like(score, recording, ("the score", "the recording"), strict=True)
    ours, theirs = layout.subjects(score), layout.subjects(recording)
    if "subject" in score.coords and "subject" in recording.coords and (ours != theirs).any():
        raise InputError(
            f"The subjects do not match: the score is of {listing(dict.fromkeys(ours))}, and the "
            f"recording of {listing(dict.fromkeys(theirs))}. Select the same electrodes of both."
        )
    values = np.where(is_bad(score), np.nan, score.values)
    usable = ~np.isnan(values) & ~is_bad(recording)
    names, shafts, neural = (
        layout.names(recording),
        shafts_of(recording),
        layout.is_neural(recording),
    )
    chosen, lost = [], list(np.flatnonzero(neural & (shafts == "")))
    for members in layout.groups(neural & (shafts != ""), layout.subjects(recording), shafts):
        if usable[members].any():
            chosen.append(max(members[usable[members]], key=lambda at: (values[at], names[at])))
        else:
            lost += list(members)
    problem = "have no shaft in their names, or no channel on it that is good and has a score."
    if not chosen:
        raise InputError(f"The channels {listing(names)} {problem} Assign a coordinate 'shaft'.")
    if lost:
        warn(f"The channels {listing(names[lost])} are left out: they {problem}")
    best = recording.assign_coords(shaft=text_labels("electrode", shafts)).isel(
        electrode=sorted(chosen)
    )
    parameters = {"score": score.attrs.get("long_name")}
    return like(best, all_electrodes(best), "prep.best_per_shaft", parameters)
