"""Time-frequency analysis and decoding (Baroni et al. 2020)."""

from xtimescale.tf.decoding.best_frequency import best_frequency
from xtimescale.tf.decoding.comparison import compare
from xtimescale.tf.decoding.contrasts import decode_contrasts
from xtimescale.tf.decoding.decoders import decode, generalise
from xtimescale.tf.decoding.features import features
from xtimescale.tf.maps import morlet, phase, plv, power
from xtimescale.tf.spectra import band_test, window_spectra
from xtimescale.tf.trajectories import similarity

__all__ = [
    "band_test",
    "best_frequency",
    "compare",
    "decode",
    "decode_contrasts",
    "features",
    "generalise",
    "morlet",
    "phase",
    "plv",
    "power",
    "similarity",
    "window_spectra",
]


def __dir__() -> list[str]:
    return __all__
