"""How long a nested fit will take, from its shape alone, and the warning if that is long.

The constants are those of one core with AVX2. Nothing is timed, and no data are read.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from xtimescale._core.errors import warn
from xtimescale._core.execution.threads import thread_count
from xtimescale.trf.ridge.forms import Solver
from xtimescale.trf.ridge.stacks import operations

_PATIENCE = 60.0
_OPERATIONS_A_SECOND = 40e9
# Seconds to read a sample of a channel, and more for each feature that it is multiplied by.
_SAMPLE, _SAMPLE_BY_FEATURE = 7e-9, 5e-10
# Seconds beside the arithmetic, at each alpha: once, and per matrix entry, channel and weight.
_CALL, _ENTRY, _CHANNEL, _WEIGHT = 5e-6, 3e-9, 1.5e-7, 1e-8
# The passes over the data that a typical iterative or dual fit amounts to.
_PASSES = 6
_FEW_FOLDS = 5


class Shape(NamedTuple):
    """The sizes of a batch of channels."""

    n_rows: int
    n_features: int
    n_lags: int
    n_channels: int
    n_alphas: int


def seconds(shape: Shape, solver: Solver, n_folds: int, *, nested: bool) -> float:
    """Estimate the processor time of a batch whose channels have the same gaps."""
    n_rows, n_features, n_lags, n_channels, n_alphas = shape
    n_columns, each_sample = n_features * n_lags, _SAMPLE + _SAMPLE_BY_FEATURE * n_features
    reading = n_rows * n_channels * each_sample
    total = reading + (n_rows * n_features * each_sample if solver == "direct" else 0)
    for n_held in range(1, 2 + nested):
        n_fits = math.comb(n_folds, n_held) + (n_held == 1) / 2  # The final fit has fewer alphas.
        each = _CALL + n_channels * (_CHANNEL + _WEIGHT * n_columns)
        if solver == "iterative":
            each += _PASSES * (reading + n_channels * n_columns * each_sample)
        else:
            size = n_columns if solver == "direct" else n_rows * (n_folds - n_held) // n_folds
            each += operations(size, n_channels, n_held) / _OPERATIONS_A_SECOND + _ENTRY * size**2
            each += _PASSES * reading * (solver == "dual")
        total += n_fits * n_alphas * each
    return total


def warn_if_long(batches: Mapping[Shape, int], solver: Solver, n_folds: int) -> None:
    """Warn if a nested fit of so many `batches` of each shape will take over a minute."""
    cores = thread_count()

    def taken(folds: int, nested: bool) -> float:
        each = (n * seconds(shape, solver, folds, nested=nested) for shape, n in batches.items())
        return sum(each) / cores

    if (expected := taken(n_folds, True)) <= _PATIENCE:
        return
    options = {f"folds={_FEW_FOLDS}": taken(_FEW_FOLDS, True)}
    options["nested=False, whose scores are optimistic,"] = taken(n_folds, False)
    fixes = [
        f"With {option} it takes about {_in_words(time)}."
        for option, time in options.items()
        if time < 0.75 * expected
    ]
    warn(
        f"This fit will take about {_in_words(expected)} on {cores} core{'s' * (cores > 1)}. It "
        f"chooses alpha afresh for each of {n_folds:,} folds, which makes "
        f"{math.comb(n_folds + 1, 2):,} fits at each alpha. "
        + (" ".join(fixes) or "Most of that time goes to reading: lower the sampling rate.")
    )


def _in_words(time: float) -> str:
    unit, length = ("s", 1) if time < 120 else ("minutes", 60) if time < 7200 else ("hours", 3600)
    return f"{float(f'{max(time / length, 1):.2g}'):,.0f} {unit}"
