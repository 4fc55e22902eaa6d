"""A bad channel gives no plausible number, no warning, and leaves the others alone."""

import warnings

import numpy as np
import pytest

import xtimescale as xt
from tests.contract.case import FLAT_LEVEL, as_dataset, assert_same
from tests.contract.cases import EXEMPT, every_case

pytestmark = pytest.mark.slow


def spoiled(case, value, dims=()):
    """Return the result for the middle channel, which holds `value` in the middle of `dims`."""
    source = case.source()
    where = {dim: source.sizes[dim] // 2 for dim in dims}
    source[{**where, case.channel: 1}] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xt.DataWarning)
        result = as_dataset(case.call_for(source).run())
    if (case.method, "independent") not in EXEMPT:
        assert_same(case.part(result, [0, 2]), case.part(case.expected, [0, 2]))
    names = [name for name in result if case.channel in result[name].dims]
    return result[names].isel({case.channel: 1})


def estimates(case, result):
    floats = (name for name in result if result[name].dtype.kind in "fc")
    return {name: result[name].values for name in floats if name not in case.descriptive}


def assert_flagged(case, result):
    for name, values in estimates(case, result).items():
        assert np.isnan(values).all(), name
    if "status" in result:
        assert (result["status"] != xt.Status.OK).all()


@every_case("nan")
def test_a_channel_that_was_not_recorded(case):
    assert_flagged(case, spoiled(case, np.nan))


@every_case("constant")
def test_a_constant_channel(case):
    result = spoiled(case, FLAT_LEVEL)
    if case.flat is None:
        assert_flagged(case, result)
    elif callable(case.flat):
        assert case.flat(result)
    else:
        values = result["values"].values
        assert np.isfinite(values).mean() > 0.5
        np.testing.assert_allclose(values[~np.isnan(values)], case.flat, atol=1e-6)


@every_case("infinite")
def test_an_infinite_sample(case):
    """Each number that remains is untouched by it, or is what a missing sample would give."""
    dims = case.source().dims
    if case.bound:
        with pytest.raises(xt.InputError, match="inf"):
            spoiled(case, np.inf, dims)
        return
    result = spoiled(case, np.inf, dims)
    if not any(np.isfinite(values).any() for values in estimates(case, result).values()):
        assert_flagged(case, result)
        return
    missing = spoiled(case, case.infinite_as, [case.member] if case.member else dims)
    clean = as_dataset(case.expected).isel({case.channel: 1})
    for name, values in estimates(case, result).items():
        explained = np.isclose(values, missing[name]) | np.isclose(values, clean[name])
        # A processed signal may pass it on, for the analysis to flag.
        passed_on = np.isinf(values) & (name == "values")
        assert (np.isnan(values) | explained | passed_on).all(), name
