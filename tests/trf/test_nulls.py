import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.trf.oracle import listeners

pytestmark = pytest.mark.slow

SPAN = (0, 0.05)


@pytest.mark.parametrize("method", ["shift", "shuffle"])
def test_each_channel_has_its_null(method):
    response, stimulus = listeners(n_trials=8, noise=1)
    response[..., 2] = np.nan
    model = response.trf.ridge(stimulus, SPAN, alpha=[1, 100])
    null = model.trf.null(response, stimulus, method=method, n_null=20)
    assert dict(null.null_score.sizes) == {"permutation": 20, "electrode": 3}
    np.testing.assert_allclose(null.score[:2], model.score[:, :2].mean("trial"))
    np.testing.assert_allclose(null.p_value, [1 / 21, 1 / 21, np.nan])
    assert null.status[2] == xt.Status.NO_DATA
    assert abs(null.null_score.median()) < 0.06


@pytest.mark.parametrize("method", ["shift", "shuffle"])
def test_p_values_are_uniform_on_slow_noise(method):
    response, stimulus = listeners(n_trials=6, n_electrodes=1000)
    response[:] = np.random.default_rng(1).normal(size=response.shape).cumsum(axis=1)
    model = response.trf.ridge(stimulus, SPAN, alpha=10)
    p = model.trf.null(response, stimulus, method=method, n_null=19).p_value
    assert 0.03 < (p <= 0.05).mean() < 0.075
    assert 0.45 < (p <= 0.5).mean() < 0.55


@pytest.mark.parametrize("method", ["shift", "shuffle"])
def test_draws_depend_on_seed_and_labels_alone(method, no_compute):
    response, stimulus = listeners()
    response[0, 120:] = stimulus[0, 120:] = np.nan
    coords = {"electrode": response.electrode[::-1]}
    lags = xr.DataArray([[0.02, 0.03], [0.03, 0.05], [0, 0.03]], coords, ("electrode", "delay"))
    model = response.trf.ridge(stimulus, lags, alpha=xr.DataArray([1.0, 50, 900], coords))
    options = {"method": method, "n_null": 3}
    null = model.trf.null(response, stimulus, **options)
    with no_compute():
        lazy = model.trf.null(
            response[::-1, :, ::-1].chunk(electrode=1), stimulus.chunk(), **options
        )
    xr.testing.assert_allclose(lazy.compute().sortby("electrode"), null)
    assert (
        model.trf.null(response, stimulus, seed=1, **options).null_score != null.null_score
    ).any()


def test_tasks_do_not_grow_with_permutations():
    response, stimulus = listeners()
    model = response.trf.decoder(stimulus, SPAN, alpha=1)
    few, many = (model.trf.null(response.chunk(), stimulus, n_null=n) for n in (2, 1000))
    assert len(few.p_value.data.dask) == len(many.p_value.data.dask)
    xr.testing.assert_allclose(few.compute(), model.trf.null(response, stimulus, n_null=2))


def test_one_stimulus_for_all_trials_is_shifted_but_not_shuffled():
    response, stimulus = listeners(n_trials=1, n_times=600, noise=1)
    response = response[0].drop_vars("trial").expand_dims(trial=4)
    model = response.trf.ridge(stimulus[0], SPAN, alpha=1)
    assert (model.trf.null(response, stimulus[0], n_null=9).p_value == 0.1).all()
    with pytest.raises(xt.InputError, match="several trials"):
        model.trf.null(response, stimulus[0], method="shuffle")


@pytest.mark.parametrize("method", ["shift", "shuffle"])
def test_stacked_trials(method):
    response, stimulus = (
        side.drop_vars("trial")
        .assign_coords(run=("trial", [1, 1, 2, 2]), take=("trial", [1, 2, 1, 2]))
        .set_index(trial=["run", "take"])
        for side in listeners()
    )
    model = response.trf.ridge(stimulus, SPAN, alpha=1)
    null = model.trf.null(response, stimulus, method=method, n_null=2)
    other = model.trf.null(response[::-1], stimulus, method=method, n_null=2)
    xr.testing.assert_allclose(null, other)


def test_a_lazy_or_cut_model_gives_the_same_null():
    response, stimulus = listeners()
    alpha = xr.DataArray([1.0, 50, 900], {"electrode": response.electrode})
    model = response.trf.ridge(stimulus, (0, 0.3), alpha=alpha)
    null = model.trf.null(response, stimulus, n_null=2)
    for other in (model.chunk(), model.isel(lag=[0, 1])):
        xr.testing.assert_allclose(other.trf.null(response, stimulus, n_null=2), null)
