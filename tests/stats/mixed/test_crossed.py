"""Many crossed groups are eliminated in two stages, which must change no result."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.patch_points import MIXED_WORTH_SETTING_ASIDE
from xtimescale.stats import mixed_model

pytestmark = pytest.mark.usefixtures("_one_blas_thread")


def items(n_items, n_subjects=6):
    random = np.random.default_rng(0)
    subject, item = np.divmod(np.arange(n_subjects * n_items), n_items)
    x, y = random.normal(size=(2, item.size))
    for group in subject, item, item % 5:
        intercept, slope = random.normal(size=(2, group.max() + 1))[:, group]
        y += intercept + 0.5 * slope * x
    columns = {"y": y, "x": x, "subject": subject, "item": item}
    return pd.DataFrame(columns).assign(talker=item % 5, half=subject % 2)


@pytest.mark.parametrize(
    ("random", "reml"),
    [
        ("(1 | subject) + (1 | item)", True),
        ("(x | item) + (x | subject)", False),
        ("(1 | subject) + (x || item) + (1 | talker)", True),
        ("(x | subject) + (1 | item/half)", True),
    ],
)
def test_two_stages_equal_one_block(random, reml, monkeypatch):
    table, models = items(24).sample(frac=0.8, random_state=0), []
    for worth in 0, 10**18:
        MIXED_WORTH_SETTING_ASIDE.set(monkeypatch, worth)
        models.append(mixed_model(f"y ~ x + {random}", table, reml=reml))
    for name in "estimate", "std_error", "df", "variance", "group_effect", "log_likelihood":
        assert_allclose(models[0][name], models[1][name], rtol=1e-7, atol=1e-9, err_msg=name)


def test_many_balanced_items_give_the_closed_form_in_little_memory():
    mixed_model("y ~ 1 + (1 | subject) + (1 | item)", items(24))
    table = items(1000)
    tracemalloc.start()
    try:
        model = mixed_model("y ~ 1 + (1 | subject) + (1 | item)", table)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3 * 8 * 1000**2  # One block took over ten matrices of items by items.
    y = table["y"].to_numpy().reshape(6, 1000)
    subject, item = y.mean(axis=1), y.mean(axis=0)
    within = ((y - subject[:, None] - item + y.mean()) ** 2).sum() / (5 * 999)
    expected = [subject.var(ddof=1) - within / 1000, item.var(ddof=1) - within / 6, within]
    assert_allclose(model["variance"], expected, rtol=1e-6)
