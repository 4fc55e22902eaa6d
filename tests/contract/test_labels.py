"""In-memory calls: labels, order of dims, seeds, and input that stays as it was."""

import inspect
import pickle

import numpy as np
import pytest
import xarray as xr

from tests.contract.case import as_dataset, assert_same
from tests.contract.cases import CASES, OF_MODELS, every_case
from tests.contract.layouts import generator, is_lazy, shuffled_dims

pytestmark = pytest.mark.slow


def takes_a_seed(case):
    return "seed" in inspect.signature(case.function).parameters


@every_case("coordinates", CASES + OF_MODELS)
def test_coordinates_are_kept_and_the_result_is_described(case):
    source, result = case.source(), case.expected
    assert not is_lazy(result)
    for name in (case.channel, "region", "depth", "study"):
        assert result[name].values.tolist() == source[name].values.tolist(), name
        assert result[name].attrs == source[name].attrs, name
    assert {"method", "parameters", "xtimescale_version", "xtimescale_format"} <= set(result.attrs)
    for name, variable in as_dataset(result).items():
        assert {"units", "long_name"} <= set(variable.attrs), name


@every_case("order", CASES + OF_MODELS)
def test_any_order_of_dims_and_nothing_is_modified(case):
    rng = generator(case, 2)
    call = case.call.changed(lambda item: shuffled_dims(item, rng).copy(deep=True))
    before = call.changed(lambda item: item.copy(deep=True))
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert_same(call.run(), case.expected)
    for name, item in call.inputs.items():
        xr.testing.assert_identical(item, before.inputs[name])
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@every_case("independent")
def test_a_channel_does_not_depend_on_its_place_or_company(case):
    result = case.call_for(case.source().isel({case.channel: [2, 0]})).run()
    assert_same(case.part(result, [0, 1]), case.part(case.expected, [2, 0]))


@every_case("seed", [case for case in CASES if takes_a_seed(case)])
def test_the_seed_matters(case):
    """Otherwise the other contracts would say nothing about this method's random numbers."""
    assert not case.call.given(seed=1).run().equals(case.expected)
