import numpy as np
import pytest

import xtimescale as xt
from tests.tf.decoding.test_decoders import trials
from tests.tf.oracle import noise


def test_the_profile_fills_significant_points():
    features = trials(effect=0).isel(electrode=0)
    features[:, :, 1] += 3 * (features.kind == "speech")
    result = features.tf.decode("kind", dims="time", n_splits=4, n_null=99)
    (ax,) = xt.plot.tf_decoding(result.isel(frequency=[2, 0, 1])).axes
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), result.auc)
    assert ax.lines[2].get_xdata().tolist() == [8]
    assert ax.get_xlabel() == "Frequency (Hz)"


def test_times_are_said_to_count_from_the_window():
    features = noise()[:, 0].tf.features(start=0.2, frequencies=20)[..., 0]
    result = features.tf.generalise([0, 1] * 3, across="time", n_splits=2)
    assert xt.plot.tf_generalisation(result).axes[0].get_xlabel() == "Test time in the window (s)"


def test_training_runs_up_the_matrix():
    result = trials().tf.generalise("kind", n_splits=4)
    ax = xt.plot.tf_generalisation(result.isel(electrode=1).transpose()).axes[0]
    np.testing.assert_array_equal(ax.images[0].get_array(), result.auc[1])
    assert ax.get_ylabel() == "Training frequency (Hz)"
    with pytest.raises(xt.InputError, match="one channel"):
        xt.plot.tf_generalisation(result)
    with pytest.raises(xt.InputError, match="left out of dims"):
        xt.plot.tf_decoding(result, along="time")
