"""Chunked input gives a lazy result with the values of the eager one.

test_files.py and test_cluster.py try two more chunkings of each case.
"""

import pytest

from tests.contract.case import as_dataset, assert_same
from tests.contract.cases import CASES, OF_MODELS, every_case
from tests.contract.layouts import chunked, generator, is_lazy, shuffled_dims

pytestmark = pytest.mark.slow


@every_case("lazy", CASES + OF_MODELS)
def test_chunks_along_consumed_dims_in_any_order(case, no_compute):
    rng, axes = generator(case), ("time", "lag", "frequency")
    call = case.call.changed(lambda item: chunked(shuffled_dims(item, rng), rng, always=axes))
    with no_compute():
        lazy = call.run()
    assert is_lazy(lazy)
    result = lazy.compute(scheduler="threads", num_workers=4)
    assert_same(result, case.expected)
    assert result.attrs == case.expected.attrs
    # What the graph promised is what it delivers.
    for name, promised in as_dataset(lazy).items():
        assert promised.dtype == as_dataset(result)[name].dtype, name
