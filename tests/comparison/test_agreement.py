"""Three simulated systems in all four experiments. `benchmarks.four_measures` has many more."""

from functools import partial

import numpy as np
import pytest

import xtimescale as xt
from tests.comparison import experiments

pytestmark = pytest.mark.slow

RECORD = partial(
    xt.simulate.integrators,
    tau=[0.03, 0.15, 0.1, 0.04],
    drive=["envelope", "envelope", "change", "envelope"],
    background=[0, 0, 0, 2],
)


@pytest.fixture(scope="module")
def joined():
    models = experiments.models(*experiments.continuous(RECORD, 0, duration=120), longest=0.8)
    return xt.join_measures(
        tci=experiments.windows(RECORD, 0),
        trf=models.trf.extent(replicates="half"),
        timescale=experiments.timescales(RECORD, 0),
        tf=experiments.profiles(RECORD, 0),
    )


def test_the_measures_of_a_linear_integrator_agree(joined):
    linear = joined.sel(electrode=["e1", "e2"])
    for width in (linear.tci_width, linear.trf_width, linear.timescale_tau * np.log(4)):
        np.testing.assert_allclose(width, linear.true_width, rtol=0.25)
    assert linear.tf_best_frequency[0] > linear.tf_best_frequency[1]


def test_a_linear_model_misses_a_nonlinear_window(joined):
    nonlinear = joined.sel(electrode="e3")
    np.testing.assert_allclose(nonlinear.tci_width, nonlinear.true_width, rtol=0.25)
    assert nonlinear.tci_status == xt.Status.OK
    assert nonlinear.trf_score < 0.15
    assert nonlinear.trf_status != xt.Status.OK


def test_slow_background_lengthens_the_timescale_alone(joined):
    slow = joined.sel(electrode="e4")
    np.testing.assert_allclose([slow.tci_width, slow.trf_width], float(slow.true_width), rtol=0.3)
    assert slow.timescale_tau * np.log(4) > 3 * slow.tci_width
