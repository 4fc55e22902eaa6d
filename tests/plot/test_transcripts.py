import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xtimescale as xt
from xtimescale.plot import durations

pytestmark = pytest.mark.slow

SENTENCE = pd.DataFrame(
    [
        ("word", 0.1, 0.18, "a"),
        ("word", 0.18, 0.48, "cat"),
        ("word", 0.48, 1.0, ""),
        ("phone", 0.0, 0.1, "h#"),
        ("phone", 0.1, 0.18, "ax"),
        ("phone", 0.18, 0.24, "k"),
        ("phone", 0.24, 0.38, "ae"),
        ("phone", 0.38, 0.48, "t"),
        ("tone", 0.3, 0.3, "H*"),
    ],
    columns=["tier", "onset", "offset", "label"],
)


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().texts]


def test_each_tier_is_counted_without_its_pauses_and_points():
    figure = durations(SENTENCE)
    assert legend(figure) == ["phone: median 90 ms, n = 4", "word: median 190 ms, n = 2"]
    for steps, lengths in zip(figure.axes[0].patches, [[60, 80, 100, 140], [80, 300]], strict=True):
        shares, edges, _ = steps.get_data()
        assert_allclose(shares, 100 * np.histogram(lengths, edges)[0] / len(lengths))
        assert shares.sum() == 100


def test_compound_units_hold_two_parts_of_their_own_trial():
    figure = durations([SENTENCE, SENTENCE], tiers=["phone", "word"], compound=True)
    assert legend(figure) == ["phone: median 90 ms, n = 8", "word: median 300 ms, n = 2"]
    assert legend(durations(SENTENCE, tiers=["word", "phone"], compound=True))[1] == "phone: n = 0"


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SENTENCE, {"tiers": "syllable"}, "Choose from"),
        (SENTENCE, {"tiers": "tone"}, "only pauses and points"),
        (SENTENCE, {"tiers": "word", "compound": True}, "two tiers"),
        (SENTENCE.drop(columns="offset"), {}, "neither an offset nor a duration"),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(xt.InputError, match=message):
        durations(table, **options)
