"""From raw recordings to arrays that the analyses take."""

from xtimescale.prep.bad_spans import keep_bad_spans
from xtimescale.prep.events.audio_alignment import align_audio
from xtimescale.prep.events.epoching import epochs, fixed_epochs
from xtimescale.prep.events.onsets import measure_onsets
from xtimescale.prep.events.presentations import sequences
from xtimescale.prep.events.triggers import pulses
from xtimescale.prep.filters import band_envelope, bandpass, notch, resample
from xtimescale.prep.levels.outliers import interpolate_outliers
from xtimescale.prep.levels.scaling import percent_change, zscore
from xtimescale.prep.spatial.average import common_average
from xtimescale.prep.spatial.bipolar import bipolar
from xtimescale.prep.spatial.named_reference import reference
from xtimescale.prep.spatial.responses import erp_amplitude, high_gamma_response
from xtimescale.prep.spatial.screening import bad_channels
from xtimescale.prep.spatial.selection import best_per_shaft
from xtimescale.prep.spatial.splines import interpolate_bad
from xtimescale.prep.spikes.binning import bin_spikes

__all__ = [
    "align_audio",
    "bad_channels",
    "band_envelope",
    "bandpass",
    "best_per_shaft",
    "bin_spikes",
    "bipolar",
    "common_average",
    "epochs",
    "erp_amplitude",
    "fixed_epochs",
    "high_gamma_response",
    "interpolate_bad",
    "interpolate_outliers",
    "keep_bad_spans",
    "measure_onsets",
    "notch",
    "percent_change",
    "pulses",
    "reference",
    "resample",
    "sequences",
    "zscore",
]


def __dir__() -> list[str]:
    return __all__
