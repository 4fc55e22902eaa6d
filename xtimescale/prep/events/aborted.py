"""Telling, from their durations, which presentations were stopped early."""

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Booleans, Floats

# Logged durations jitter. Two differ clearly only by more than this share and these seconds.
_SHARE, _SECONDS = 0.08, 0.25
# Up to these seconds, a duration is that of a marker, and says nothing of the sound.
_MARKER = 0.02


def stop_times(trials: pd.DataFrame) -> Floats:
    """Return the seconds after its onset at which each row was aborted, or infinity if it was not.

    Both the logged `duration` and the `heard_duration` of `measure_onsets` can show it.

    Examples
    --------
    >>> stop_times(pd.DataFrame({"sequence": "a", "duration": [10.0, 9.9, 2.0]})).tolist()
    [inf, inf, 2.0]
    """
    stops = np.full(len(trials), np.inf)
    for label, column in ("sequence", "duration"), ("heard", "heard_duration"):
        if label not in trials or column not in trials:
            continue
        lengths = trials[column].to_numpy(dtype=float, na_value=np.nan)
        known = lengths > _MARKER
        for rows in trials.groupby(label).indices.values():
            if (own := lengths[rows][known[rows]]).size:
                short = known[rows] & shorter(lengths[rows], _full_length(own, lengths[known]))
                stops[rows] = np.minimum(stops[rows], np.where(short, lengths[rows], np.inf))
    return stops


def _full_length(own: Floats, everyone: Floats) -> float:
    """Return a sequence's longest duration, unless it stands alone while shorter ones agree.

    One that was logged too long, as over a pause, must not make the others look aborted.
    """
    own = np.sort(own)[::-1]
    like_longest = ~shorter(everyone, own[0]) & ~shorter(own[0], everyone)
    agreeing = np.flatnonzero(~shorter(own[1:], own[:-1]))
    return float(own[0] if like_longest.sum() > 1 or not agreeing.size else own[agreeing[0]])


def shorter(length: Floats | float, than: Floats | float) -> Booleans:
    """Tell whether one duration is clearly shorter than another."""
    return np.asarray(length < than - np.maximum(_SHARE * than, _SECONDS))
