import pytest

from xtimescale._core.execution.memory import fitting_chunks


@pytest.mark.parametrize(
    ("sizes", "limit", "expected"),
    [
        pytest.param({"a": 4, "b": 5}, 160, {"a": 4, "b": 5}, id="fits exactly"),
        pytest.param({"a": 4, "b": 5}, 159, {"a": 4, "b": 3}, id="half is rounded up"),
        pytest.param({"a": 4, "b": 4}, 64, {"a": 2, "b": 4}, id="first of equals"),
        pytest.param({"a": 6, "b": 16}, 96, {"a": 3, "b": 4}, id="widest at each step"),
        pytest.param({"a": 3, "b": 2}, 1, {"a": 1, "b": 1}, id="one item is too large"),
        pytest.param({}, 1, {}, id="nothing to cut"),
    ],
)
def test_a_chunk_is_halved_along_its_widest_dim_until_it_fits(sizes, limit, expected):
    given = dict(sizes)
    assert fitting_chunks(given, item_bytes=8, limit=limit) == expected
    assert given == sizes
