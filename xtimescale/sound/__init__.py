"""Features of sounds, as stimuli for response functions."""

from xtimescale.sound.auditory import auditory_envelope, auditory_spectrogram
from xtimescale.sound.binning import amplitude_bins
from xtimescale.sound.categories import category_courses
from xtimescale.sound.composition import semantic_composition
from xtimescale.sound.courses import annotation_courses
from xtimescale.sound.envelopes import cochleagram, envelope, spectrogram
from xtimescale.sound.frequency import word_frequency
from xtimescale.sound.layers import layer_courses
from xtimescale.sound.misalignment import swap_halves
from xtimescale.sound.stacking import stack_features
from xtimescale.sound.transforms import derivative, offset, onset, spl
from xtimescale.sound.vectors import vector_courses

__all__ = [
    "amplitude_bins",
    "annotation_courses",
    "auditory_envelope",
    "auditory_spectrogram",
    "category_courses",
    "cochleagram",
    "derivative",
    "envelope",
    "layer_courses",
    "offset",
    "onset",
    "semantic_composition",
    "spectrogram",
    "spl",
    "stack_features",
    "swap_halves",
    "vector_courses",
    "word_frequency",
]


def __dir__() -> list[str]:
    return __all__
