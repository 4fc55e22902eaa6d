"""What docs/from-fooof.md and docs/evidence-timescales.md show and say."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xtimescale as xt

PAGE = Path(__file__).parents[3] / "docs" / "from-fooof.md"


@pytest.fixture(scope="module")
def page():
    names = {}
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore")  # fooof warns, and changes the filters, on import.
        for block in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
            exec(block, names)
    return names


def test_both_sides_give_the_same_numbers(page):
    for name in ("offset", "exponent", "knee_frequency", "tau"):
        assert_allclose(page["fit"][name], page[name], rtol=1e-3, atol=1e-4)
    assert_allclose(page["knee_frequency"], [4, 8, 16], rtol=0.03)


def test_the_results_translate(page):
    from fooof.analysis import get_band_peak_fg

    fit, group = page["fit"].isel(electrode=1), page["group"]
    theirs = group.get_fooof(1)
    theirs.fit()  # A model from a group lacks its flattened spectrum.
    assert_allclose(np.log10(fit.prediction), theirs.fooofed_spectrum_, atol=1e-4)
    assert_allclose(np.log10(fit.aperiodic), theirs.get_model("aperiodic"), atol=1e-4)
    assert_allclose(np.log10(fit.spectrum / fit.aperiodic), theirs.get_data("peak"), atol=1e-4)
    assert_allclose(fit.peak_width[0] / 2, theirs.gaussian_params_[0, 2], rtol=1e-3)
    assert_allclose(page["error"], group.get_params("error"), atol=1e-4)
    assert_allclose(page["beta_frequency"], get_band_peak_fg(group, (15, 30))[:, 0], rtol=1e-3)


def test_fooofs_defaults_can_be_had(page):
    group = page["FOOOFGroup"](verbose=False)
    group.fit(page["f"], page["power"])
    expected = group.get_params("aperiodic_params", "exponent")
    assert_allclose(page["like_fooof"].exponent, expected, atol=0.02)


def test_notches_steepen_the_upper_exponent_unless_they_are_excluded():
    plain = xt.simulate.spontaneous([0.04] * 4, n_trials=1, duration=400, rate=1024)
    plain = plain.squeeze("trial", drop=True)
    notched = plain.prep.notch([50, 100, 150, 200]).timescale.spectrum()
    true = plain.timescale.spectrum().timescale.exponent(frequencies=(80, 150)).exponent.mean()
    biased = notched.timescale.exponent(frequencies=(80, 150))
    mended = notched.timescale.exponent(frequencies=(80, 150), exclude=[(97, 103), (147, 153)])
    assert biased.exponent.mean() - true == pytest.approx(0.1, abs=0.02)
    assert (biased.status == xt.Status.POOR_FIT).all()
    assert mended.exponent.mean() - true == pytest.approx(0, abs=0.02)
    assert not mended.status.any()
