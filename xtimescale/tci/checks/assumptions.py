"""One channel's evidence for and against the assumptions of the method.

It is gathered with the correlations, while the response is at hand, and stored beside them. The
fit turns it into a status, since whether a fault matters depends on the window.
"""

from dataclasses import replace

import numpy as np

from xtimescale._core.alignment import natural_key
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.counts import is_counts
from xtimescale._core.measurement import Measurement
from xtimescale._core.status import varies
from xtimescale.tci import calibration
from xtimescale.tci.checks.filter_signs import undeclared_edges
from xtimescale.tci.checks.presentations import bad_share
from xtimescale.tci.checks.profile import Departures, ProfileFitter
from xtimescale.tci.checks.recurrence import Group, Recurrence
from xtimescale.tci.checks.trends import Detrended, centred, without_trends
from xtimescale.tci.designs.design import Design
from xtimescale.tci.fit.flags import signature
from xtimescale.tci.response import Alignment

# In Hz: twice the frequency whose amplitude an exponential decay of one second halves.
_EDGE_OF_DECAY = 3**0.5 / np.pi


class Examiner:
    """Examines one channel of shape (sequence, repetition, time)."""

    def __init__(
        self,
        design: Design,
        alignment: Alignment,
        groups: list[Group],
        crossfade: float,
        measurement: Measurement | None,
    ) -> None:
        """Take the comparisons as a `Correlator` has them."""
        self._time, self._measurement = alignment.time, measurement
        self._signature = signature(measurement)
        table = design.to_table()
        # One order of the sequences gives one order of summation, and so the same bits.
        lengths = table.groupby("sequence")["segment_duration"].first()
        labels = sorted(design.sequences, key=lambda label: (lengths[label], natural_key(label)))
        self._sequences = alignment.sequences(labels)
        self._places = np.argsort(self._sequences)
        # The silence around a sequence is a course too, but lies outside the segments.
        ends = table["onset"].min(), (table["onset"] + table["segment_duration"]).max()
        self._heard = slice(*np.searchsorted(self._time.values, ends).tolist())

        groups = [(at, self._places[own], onsets, pairs) for at, own, onsets, pairs in groups]
        # The response is sought where the filter has put it.
        time, lead, tail = self._time, 0.0, 0.0
        if measurement is not None:
            delay = float(measurement.lags[np.abs(measurement.taps).argmax()])
            groups = [
                (at, own, onsets + delay * time.rate, pairs) for at, own, onsets, pairs in groups
            ]
            measurement = replace(measurement, start=measurement.start - delay)
            lead, tail = measurement.lags[[0, -1]]
        self._recurrence = Recurrence(groups, np.array(design.segment_durations), time, lead, tail)
        self._fitter = ProfileFitter(self._recurrence.lags, crossfade, measurement)

    def __call__(self, channel: Floats) -> tuple[dict[str, ArrayLike], Detrended]:
        """Return the evidence by name, and the channel without its trends."""
        ordered = channel[self._sequences]
        detrended = without_trends(ordered, self._time, during=self._heard)
        found: dict[str, ArrayLike] = {
            "course_share": detrended.course_share,
            "drift_share": detrended.drift_share,
            "filter_signature": self._signature,
            "counted": is_counts(ordered),
        }
        edges = undeclared_edges(ordered, self._time.rate, self._measurement)
        if channel.shape[1] > 1:
            found["bad_share"] = bad_share(detrended.values, self._time.rate)
        found["calibrated_p_value"], profile = self._recurrence(_weighted_mean(detrended.values))
        if profile is not None:
            plain = self._fitter(profile)
            found |= scores(plain)
            if edges.decay > 0 and _may_be_a_filter(plain, self._fitter(profile, edges.decay)):
                edges = edges._replace(high=np.fmin(edges.high, _EDGE_OF_DECAY / edges.decay))
        found |= {"filter_low_edge": edges.low, "filter_high_edge": edges.high}
        return found, detrended._replace(values=detrended.values[self._places])


def scores(found: Departures) -> dict[str, ArrayLike]:
    """Scale the departures by what noise, and the profile's own approximations, would give."""
    fitted = calibration.FITTED
    return {
        "profile_width": found.width,
        "profile_center": found.center,
        "misfit": found.beyond / (found.degrees + fitted.misfit_allowance * found.explained),
        "earliness": np.sqrt(found.early / (1 + fitted.early_allowance * found.explained)),
    }


def _may_be_a_filter(plain: Departures, decayed: Departures) -> bool:
    """Whether the response could have the noise's decay too, and owe much of its width to it."""
    return decayed.overall > plain.overall - 2 and decayed.width < plain.width / 1.4


def _weighted_mean(channel: Floats) -> Floats:
    """Average the repetitions, each centred and weighted by the inverse of its variance."""
    live = varies(channel)
    recorded = ~np.isnan(channel) & live[..., np.newaxis]
    count = np.maximum(recorded.sum(axis=2, keepdims=True), 1)
    values = centred(channel, recorded)
    values /= np.abs(values).max() or 1.0
    power = (values**2).sum(axis=2, keepdims=True) / count
    # A quiet presentation may be dead, not precise, so none counts for more than a usual one.
    weights = recorded / np.maximum(np.median(power[live]) if live.any() else 1, power)
    total = weights.sum(axis=1)
    mean: Floats = (weights * values).sum(axis=1) / np.where(total > 0, total, np.nan)
    return mean
