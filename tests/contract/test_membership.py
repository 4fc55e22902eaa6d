"""A new accessor method fails here until it has a case."""

import inspect

import numpy as np
import xarray as xr

from tests.contract.case import as_dataset
from tests.contract.cases import CASES, EXEMPT, OF_MODELS, WITHOUT_CASE, every_case
from tests.test_api import accessors_of


def public_methods():
    return {
        (owner, f"{accessor}.{name}"): getattr(getattr(owner, accessor), name)
        for owner in (xr.DataArray, xr.Dataset)
        for accessor in accessors_of(owner)
        for name in dir(getattr(owner, accessor))
    }


def draws_a_figure(method):
    """Figures compute what they show, and have no values to compare. See tests/plot."""
    returned = str(inspect.signature(method).return_annotation)
    return "Figure" in returned or "Axes" in returned


def test_every_method_has_a_case():
    needed = {
        (owner, name)
        for (owner, name), method in public_methods().items()
        if not draws_a_figure(method) and name not in WITHOUT_CASE
    }
    covered = {(type(case.call.arguments["self"]), case.call.method) for case in CASES + OF_MODELS}
    assert covered == needed, "Add a case to tests/contract/cases.py"


def test_exceptions_name_methods_that_exist():
    names = {name for _, name in public_methods()}
    assert set(WITHOUT_CASE) <= names
    assert {name for name, _ in EXEMPT} <= {case.method for case in CASES}


@every_case("numbers")
def test_a_case_gives_numbers_in_every_channel(case):
    """The contracts would pass on a result of NaN, or on channels that are all alike."""
    result = as_dataset(case.expected)
    numbers = [v for v in result.values() if v.dtype.kind in "fc" and case.channel in v.dims]
    each = [
        np.concatenate([v.isel({case.channel: i}).values.ravel() for v in numbers])
        for i in range(3)
    ]
    assert all(np.isfinite(values).mean() > 0.4 for values in each)
    assert not np.array_equal(each[0], each[1], equal_nan=True)
