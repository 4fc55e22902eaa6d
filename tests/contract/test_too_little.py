"""Input that is empty, one sample long or all missing is refused, or gives no number."""

import numpy as np
import pytest

from tests.contract.case import as_dataset, result_or_refusal
from tests.contract.cases import every_case

pytestmark = pytest.mark.slow

AXES = ("time", "lag", "frequency")


def cut(call, dim, part):
    return call.changed(lambda item: item.isel({dim: part}, missing_dims="ignore"))


def dims_of(case):
    """The dims of the measured data that the call's inputs still have, and their axes."""
    dims = {dim: None for item in case.call.inputs.values() for dim in item.dims}
    return [dim for dim in dims if dim in case.source().dims or dim in AXES]


def numbers(case, result):
    """Name the estimates that hold anything but NaN."""
    if result is None:
        return []
    return [
        name
        for name, array in as_dataset(result).items()
        if array.dtype.kind in "fc" and case.channel in array.dims
        if name not in case.descriptive and array.notnull().any()
    ]


@every_case("empty")
def test_empty_along_each_dim(case):
    for dim in dims_of(case):
        result = result_or_refusal(cut(case.call, dim, slice(0)).run)
        assert dim in case.ignores or not numbers(case, result), dim


@every_case("single")
def test_one_entry_along_each_dim(case):
    for dim in dims_of(case):
        result = result_or_refusal(cut(case.call, dim, slice(1)).run)
        if dim == case.channel:
            assert result is not None
        elif dim == next((axis for axis in AXES if axis in dims_of(case)), None):
            assert case.pointwise or dim in case.ignores or not numbers(case, result), dim
        if result is not None:
            for name in numbers(case, result):
                assert not np.isinf(as_dataset(result)[name]).any(), (dim, name)


@every_case("nan")
def test_nothing_was_recorded(case):
    nothing = case.source() * np.nan
    assert not numbers(case, result_or_refusal(lambda: case.call_for(nothing).run()))
