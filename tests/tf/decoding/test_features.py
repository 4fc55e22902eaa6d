import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.tf import oracle
from tests.tf.oracle import noise

WINDOWS = {"baseline": -0.68, "onset": 0}


def test_the_grid_of_the_paper():
    epochs = noise(3, rate=1000)[:, 0] + 50
    found = epochs.tf.features(kind="both", start=0.1)
    frequencies = [4, 8, 12, 16, 20, 30, 40, 50, 60, 70, 80, 100, 120, 140, 160, 180, 200]
    assert found.frequency.values.tolist() == frequencies
    samples = np.rint(np.linspace(1100, 1460, 12)).astype(int)
    every = oracle.transform(oracle.centred(epochs.values), frequencies, 1000)
    expected = every[..., samples].transpose(0, 2, 1)
    assert_allclose(found.sel(feature="power"), oracle.decibels(expected), atol=1e-3)
    assert_allclose(found.sel(feature="sine"), np.sin(np.angle(expected)), atol=1e-4)
    assert_allclose(found.sel(feature="cosine"), np.cos(np.angle(expected)), atol=1e-4)
    assert (found.edge[0] == epochs.tf.morlet(frequencies).edge[:, samples].values.T).all()
    assert_allclose(epochs.tf.features(start=0.1), found[..., 0])
    assert_allclose(epochs.tf.features(kind="phase", start=0.1), found[..., 1:])


def test_several_windows_and_starts_of_each_trial():
    epochs = noise(3).assign_coords(late=("trial", [0.3, 0.5, 0.4]), trial=[7, 3, 5])
    found = epochs.tf.features(start={"onset": 0, "late": "late"}, frequencies=[10, 40])
    assert found.source_trial.values.tolist() == [7, 7, 3, 3, 5, 5]
    assert found.window.values.tolist() == ["onset", "late"] * 3
    assert found.window_start.values.tolist() == [0, 0.3, 0, 0.5, 0, 0.4]
    alone = epochs.sel(trial=[3]).tf.features(start=0.5, frequencies=[10, 40])
    assert_allclose(found.sel(trial=["3 late"]), alone)


def test_a_simulated_response_is_decoded_at_its_frequency_only():
    epochs = noise(40)[:, 0]
    epochs += 2 * np.cos(2 * np.pi * 40 * epochs.time) * (epochs.time > 0)
    features = epochs.tf.features(start=WINDOWS, frequencies=[12, 40, 90])
    result = features.tf.decode(
        "window", dims="time", groups="source_trial", n_splits=20, n_null=99
    )
    assert (result.p_value == 0.01).values.tolist() == [False, True, False]
    assert result.auc[1] > 0.99


def test_flat_trials_and_gaps():
    epochs = noise(3)[:, 0]
    epochs[1], epochs[2, 340:] = 5, np.nan
    found = epochs.tf.features(frequencies=40)[..., 0]
    assert found[0].notnull().all()
    assert found[1].isnull().all()
    xr.testing.assert_equal(found[2].isnull().variable, (found.time > 0.29).variable)


def test_windows_that_differ_by_the_edge_warn():
    with pytest.warns(xt.DataWarning, match="a decoder can tell apart"):
        noise().tf.features(start={"first": -1, "onset": 0}, frequencies=[4, 40])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 1.2}, r"from 1\.2 to 1\.56 s, and the epoch"),
        ({"start": "word"}, "no numeric coordinate"),
        ({"start": {}}, "empty"),
        ({"kind": "angle"}, "Choose from"),
        ({"frequencies": None}, "140 Hz needs a sampling rate"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(xt.InputError, match=message):
        noise().tf.features(**{"frequencies": 20, **options})
