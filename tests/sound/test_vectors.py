import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale.sound import vector_courses

TIMES = np.arange(100) / 100
# Not in the order of time, so that a vector must follow its row.
WORDS = pd.DataFrame(
    {
        "label": ["boat", "the", "sil", "red"],
        "onset": [0.604, 0.1, 0.5, 0.296],
        "offset": [0.8, 0.2, 0.6, 0.5],
    }
)
VECTORS = np.random.default_rng(0).normal(size=(3, 5))


def by_hand(spans, vectors=VECTORS):
    values = np.zeros((vectors.shape[1], TIMES.size))
    for (start, stop), vector in zip(spans, vectors, strict=True):
        for sample in range(start, stop):
            values[:, sample] += vector
    return values


@pytest.mark.parametrize(
    ("shape", "spans"),
    [
        ("impulse", [(60, 61), (10, 11), (30, 31)]),
        ("boxcar", [(61, 80), (10, 20), (30, 50)]),
        ("step", [(61, 80), (10, 30), (30, 61)]),
    ],
)
def test_each_vector_stands_at_its_own_word(shape, spans):
    for vectors in (VECTORS, np.insert(VECTORS, 2, 99, axis=0)):
        courses = vector_courses(WORDS, vectors, like=TIMES, shape=shape)
        assert courses.dims == ("feature", "time")
        np.testing.assert_array_equal(courses, by_hand(spans))


def test_the_last_step_without_an_offset_lasts_to_the_end():
    courses = vector_courses(
        pd.DataFrame({"onset": [0.1, 0.5]}), VECTORS[:2], like=TIMES, shape="step"
    )
    np.testing.assert_array_equal(courses, by_hand([(10, 50), (50, 100)], VECTORS[:2]))


@pytest.mark.parametrize(
    ("given", "kept"), [("f2", "f4"), ("f4", "f4"), ("f8", "f8"), ("i4", "f8")]
)
def test_single_precision_is_kept(given, kept):
    courses = vector_courses(WORDS, VECTORS.astype(given), like=TIMES)
    assert courses.dtype == xt.sound.stack_features({"a": courses, "b": courses}).dtype == kept


@pytest.mark.parametrize("pool", ["mean", "sum", "first", "last"])
def test_tokens_are_pooled(pool):
    tokens, ids = np.random.default_rng(1).normal(size=(8, 5)), [None, 0, 0, 0, 1, 2, 2, -1]
    pooled = getattr(pd.DataFrame(tokens[1:-1]).groupby(np.array(ids[1:-1])), pool)().to_numpy()
    courses = vector_courses(WORDS, tokens, word_ids=ids, pool=pool, like=TIMES)
    np.testing.assert_allclose(courses, vector_courses(WORDS, pooled, like=TIMES))


def test_a_word_without_a_vector_is_zero_and_ends_the_step_before_it():
    vectors = np.r_[VECTORS[:2], np.full((1, 5), np.nan)]
    for given, ids in ((vectors, None), (VECTORS[:2], [0, 1])):
        with pytest.warns(xt.DataWarning, match="1 of 3 rows have no vector.*row 3"):
            courses = vector_courses(WORDS, given, word_ids=ids, like=TIMES, shape="step")
        np.testing.assert_array_equal(courses, by_hand([(61, 80), (10, 30)], VECTORS[:2]))
        assert json.loads(courses.parameters)["n_without_vector"] == 1


@pytest.mark.parametrize("shape", ["impulse", "step"])
def test_all_ways_to_give_trials_agree(shape):
    like = xr.DataArray(np.zeros((2, 100)), {"trial": ["b", "a"], "time": TIMES})
    tables, vectors = {"a": WORDS, "b": WORDS[:2]}, {"b": -VECTORS[:2], "a": VECTORS}
    expected = [vector_courses(tables[t], vectors[t], like=TIMES, shape=shape) for t in "ba"]
    mixed = pd.concat([WORDS.assign(trial="a"), WORDS[:2].assign(trial="b")]).iloc[
        [0, 4, 1, 5, 2, 3]
    ]
    for words, given, ids in [
        (tables, vectors, None),
        (tables, vectors, {"a": [0, 1, 2], "b": [0, 1]}),
        ([WORDS[:2], WORDS], [-VECTORS[:2], VECTORS], None),
        (mixed, vectors, None),
        (mixed, np.r_[VECTORS, -VECTORS[:2]][[0, 3, 1, 4, 2]], None),
    ]:
        courses = vector_courses(words, given, word_ids=ids, like=like, shape=shape)
        assert courses.trial.values.tolist() == ["b", "a"]
        np.testing.assert_array_equal(courses, expected)


@pytest.mark.parametrize(
    ("words", "vectors", "options", "message"),
    [
        (WORDS, VECTORS.T, {}, "5 vectors for the 3 words"),
        (WORDS, VECTORS[None], {}, "select one layer"),
        (WORDS, [[1, 2], [3], [4, 5]], {}, "cannot be read as one array"),
        (WORDS, [["a"], ["b"], ["c"]], {}, "real numbers"),
        (WORDS, [[1, 2], [3, np.nan], [4, 5]], {}, "row 1 has NaN or inf"),
        (WORDS, VECTORS * np.nan, {}, "No word has a vector"),
        (WORDS, {"boat": VECTORS[0]}, {}, "To look words up"),
        (WORDS, VECTORS, {"word_ids": [0, 1, 3]}, "without the pauses"),
        (WORDS, VECTORS, {"word_ids": [0, 1]}, "one number for each"),
        (WORDS, VECTORS, {"pool": "max"}, "pool='max'"),
        ({"a": WORDS}, [VECTORS], {}, "names no trials"),
        ({"a": WORDS}, {"b": VECTORS}, {}, "vectors has 'b'"),
        ([WORDS, WORDS], [VECTORS, VECTORS[:, :2]], {}, "dimensions"),
    ],
)
def test_what_cannot_be_matched_is_refused(words, vectors, options, message):
    with pytest.raises(xt.InputError, match=message):
        vector_courses(words, vectors, like=TIMES, **options)
