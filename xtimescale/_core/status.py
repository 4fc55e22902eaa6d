"""Why a channel has no estimate, or one to treat with care."""

from enum import IntEnum

import numpy as np

from xtimescale._core.arrays import Booleans, Floats
from xtimescale._core.results import Variable, flag_attributes


class Status(IntEnum):
    """Values of the variable `status`. Stored results hold these numbers: never reuse one."""

    OK = 0
    NO_DATA = 1
    FLAT = 2
    INFINITE = 3
    TOO_FEW_REPETITIONS = 4
    TOO_FEW_SEQUENCES = 5
    NO_USABLE_CEILING = 6
    WIDTH_AT_EDGE = 7
    DELAY_AT_EDGE = 8
    LAGS_MISS_WINDOW = 9
    MARKED_BAD = 10
    TOO_FEW_FOLDS = 11
    ALPHA_AT_EDGE = 12
    PEAK_AT_EDGE = 13
    NO_PEAK = 14
    TOO_FEW_VALUES = 15
    UNRELIABLE = 16
    NO_TRANSITION = 17
    SLOPE_AT_EDGE = 18
    MISSING_TRIALS = 19
    TOO_FEW_CHANNELS = 20
    NOTHING_TO_FIT = 21
    RANK_DEFICIENT = 22
    UNIDENTIFIABLE = 23
    NOT_CONVERGED = 24
    VARIANCES_CONFOUNDED = 25
    NO_POSITION = 26
    FAR_FROM_SURFACE = 27
    NO_PATH = 28
    NO_CROSSING = 29
    TOO_LONG_FOR_EPOCH = 30
    FASTER_THAN_SAMPLING = 31
    POOR_FIT = 32
    NO_KNEE_IN_RANGE = 33
    POWER_NOT_POSITIVE = 34
    UNCERTAIN_KNEE = 35
    SHIFTED = 36
    MISLABELLED = 37
    NO_RESPONSE = 38
    NOISY = 39
    BAD_PRESENTATION = 40
    SHARED_COURSE = 41
    DRIFT = 42
    STARTS_BEFORE_SOUND = 43
    UNDECLARED_FILTER = 44
    UNSTABLE = 45
    UNRESOLVED = 46
    SHORT_EPOCH = 47
    RHYTHM = 48
    SECOND_TIMESCALE = 49
    FILTERED = 50
    UNSIGNED = 51
    NOT_NORMALISED = 52


STATUS = Variable("quality of the estimate", dtype=np.int8, attrs=flag_attributes(Status))


def screen(channel: Floats) -> Status:
    """Find the faults that no method can work with, in one channel of shape (..., time)."""
    if np.isinf(channel).any():
        return Status.INFINITE
    if np.isnan(channel).all():
        return Status.NO_DATA
    return Status.OK if varies(channel).any() else Status.FLAT


def varies(channel: Floats) -> Booleans:
    """Mark the rows of (..., time) whose recorded samples are not all equal."""
    marked: Booleans = np.fmax.reduce(channel, axis=-1) > np.fmin.reduce(channel, axis=-1)
    return marked
