"""The type and the units of the numbers do not change a result."""

import numpy as np
import pytest

from tests.contract.case import as_dataset, assert_same
from tests.contract.cases import every_case

pytestmark = pytest.mark.slow

VOLTS = 1e-6


def scaled(data, factor):
    return data.copy(data=data.values * factor)


@every_case("units")
def test_volts_in_float32(case):
    single = scaled(case.source(), 1 if case.scaling is None else VOLTS).astype(np.float32)
    result = as_dataset(case.call_for(single).run())
    for name, rule in (case.scaling or {}).items():
        values = result[name].values
        values = rule(values, 1 / VOLTS) if callable(rule) else values / VOLTS**rule
        result = result.assign({name: result[name].variable.copy(data=values)})
    assert_same(result, case.expected, tolerance=1e-4)


@every_case("integers")
def test_integers_that_fill_their_range(case):
    """Sums, differences and squares of these overflow unless they are converted first."""
    source = case.source()
    counts = scaled(source, (case.bound or 32767) / float(abs(source).max()))
    counts = counts.copy(data=np.ceil(counts.values - 1e-9))
    result = case.call_for(counts.astype(np.int16)).run()
    assert_same(result, case.call_for(counts).run(), tolerance=1e-5)
