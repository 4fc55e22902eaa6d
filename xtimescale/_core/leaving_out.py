"""Leaving the bad spans of a recording out of an analysis, and counting them in its result."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import xarray as xr

from xtimescale._core.acquisition import PENDING_PROJECTORS, question_projectors
from xtimescale._core.marks import Marks, has_marks
from xtimescale._core.measurement import subject_attributes
from xtimescale._core.time_axis import time_axis

COUNT = "bad_seconds"

P = ParamSpec("P")
R = TypeVar("R", xr.DataArray, xr.Dataset)


def count_attribute(seconds: float) -> dict[str, float]:
    """Return the attribute that says how long the bad spans were, unless there were none."""
    return {COUNT: round(float(seconds), 9)} if seconds else {}


def counted_in(data: xr.DataArray | xr.Dataset) -> float:
    """Return the seconds that earlier steps left out, added up over joined subjects."""
    each = [own.get(COUNT, 0) for own in subject_attributes(data).values()]
    return float(data.attrs.get(COUNT, sum(each)))


def leaves_out_bad_spans(argument: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make an analysis see NaN in the bad spans of an argument, and count them in its result.

    If the argument was cut or analysed already, its own count is passed on.
    """

    def decorate(analysis: Callable[P, R]) -> Callable[P, R]:
        position: int = list(inspect.signature(analysis).parameters).index(argument)

        @functools.wraps(analysis)
        def call(*args: Any, **kwargs: Any) -> Any:
            data = args[position] if position < len(args) else kwargs.get(argument)
            if not isinstance(data, xr.DataArray | xr.Dataset):
                return analysis(*args, **kwargs)
            data, count = _blanked_and_counted(data)
            if position < len(args):
                args = (*args[:position], data, *args[position + 1 :])
            else:
                kwargs[argument] = data
            result = analysis(*args, **kwargs)
            return result.assign_attrs(count_attribute(count)) if count else result

        return call

    return decorate


def _blanked_and_counted(data: Any) -> tuple[Any, float]:
    count = counted_in(data)
    if not isinstance(data, xr.DataArray):
        return data, count
    question_projectors(data)
    if PENDING_PROJECTORS in data.attrs:
        # The steps inside an analysis need not question them again.
        data = data.copy(deep=False)
        del data.attrs[PENDING_PROJECTORS]
    if has_marks(data) and data.dtype.kind in "fiub":
        marks = Marks.of(data).concerning(data)
        if marks.has_bad_spans:
            data, count = marks.blank(data), marks.is_bad().sum() / time_axis(data).rate
    return data, count
