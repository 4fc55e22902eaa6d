"""The filters that a spectrum's signal passed through, and what they do to its power."""

import json
from typing import Any, Literal

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Floats
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.measurement import (
    APPENDED_HISTORIES,
    Measurement,
    measurement_of,
    subject_attributes,
)
from xtimescale._core.results import method_of, origin_of, recorded_parameters
from xtimescale.timescale.likelihood.periodogram import hann_overlap

# Less than this share of the power is rounding error.
_LEAST_GAIN = 1e-12


def signal_record(data: xr.DataArray) -> dict[str, Any]:
    """Return the parameter in which a spectrum keeps the history of its signal, if it has one."""
    record = origin_of(data) if "xtimescale_format" in data.attrs and method_of(data) else {}
    subjects = {
        name: {key: own[key] for key in ("method", "parameters") if key in own}
        for name, own in subject_attributes(data).items()
    }
    record |= {"subjects": subjects} if any(subjects.values()) else {}
    return {"input": record} if record else {}


def measurement_of_spectrum(
    psd: xr.DataArray, measurement: xr.DataArray | Literal["auto"] | None
) -> Measurement | None:
    """Resolve the option `measurement` for a spectrum, as `measurement_of` does for a signal.

    "auto" finds the filters in a spectrum of `xtimescale.timescale.spectrum`, and none in others.

    Examples
    --------
    >>> import xtimescale as xt
    >>> signal = xt.simulate.spontaneous([0.02], n_trials=1, duration=10, rate=100)
    >>> psd = signal.prep.bandpass((2, None), method="butterworth").timescale.spectrum()
    >>> abs(measurement_of_spectrum(psd, "auto").transfer([0, 2, 20])).round(3).tolist()
    [0.0, 0.5, 1.0]
    """
    ours = method_of(psd) == "timescale.spectrum"
    made = recorded_parameters(psd) if ours else {}
    attrs = dict(psd.attrs) if ours else {}
    if each := made.get("input", {}).get("subjects") or _appended(psd):
        attrs["subject_attributes"] = json.dumps(each)
    # A spectrum's own `time` is that of its windows, so two samples stand in for its signal.
    rate = made.get("rate") or 2 * float(psd["frequency"].max())
    signal = xr.DataArray(np.zeros(2), {"time": np.arange(2) / rate}, attrs=attrs)
    if "subject" in psd.coords:
        signal = signal.expand_dims(subject=list(set(label_values(psd["subject"]).ravel())))
    return measurement_of(signal, measurement)


def _appended(psd: xr.DataArray) -> dict[str, Any]:
    """Return the history of each addition to a store that `psd` still holds, by its first label."""
    histories = {}
    for entry in json.loads(psd.attrs.get(APPENDED_HISTORIES, "[]")):
        dim, labels = next(iter(entry.items()))
        if dim not in psd.coords or set(labels) & set(map(as_text, label_values(psd[dim]).ravel())):
            histories[labels[0]] = entry.get("input", {})
    return histories


def log_gain(measurement: Measurement, hz: Floats, duration: float) -> Floats:
    """Return the log of the share of white noise's power that a periodogram shows at `hz`.

    The Hann taper of an epoch of `duration` seconds blurs the gain, and so fills in a notch. That
    is a product of two autocorrelations: the filter's and the taper's.
    """
    from scipy.signal import fftconvolve

    taps = np.array(measurement.taps)
    lags = measurement.step * np.arange(1 - len(taps), len(taps))
    overlap = hann_overlap(np.minimum(abs(lags) / duration, 1))
    seen = Measurement(lags[0], measurement.step, tuple(fftconvolve(taps, taps[::-1]) * overlap))
    logs: Floats = np.log(np.maximum(seen.transfer(hz).real, _LEAST_GAIN))
    return logs
