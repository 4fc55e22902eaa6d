"""Labels, seeds, laziness and refusals."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.network.sounds import SHORT, burst, each, two_sounds
from xtimescale.network import Model, simulate, sweep

pytestmark = pytest.mark.slow

RUNAWAY = {"Ge_to_Ge": 20, "bias_Ge": 5}


def run(envelope, **options):
    return simulate(envelope, **{"n_trials": 3, **SHORT, **options})


def test_result_is_an_ordinary_array(tmp_path):
    sounds = two_sounds().assign_coords(talker=("sound", [4, 5])).transpose()
    found = simulate(sounds, n_trials=2)
    assert found.dims == ("sound", "trial", "time")
    assert set(found.coords) == {"sound", "talker", "trial", "time"}
    np.testing.assert_allclose(found.time, np.arange(-1000, 100) / 1000, atol=1e-12)
    assert json.loads(found.attrs["parameters"])["model"] == dict(Model())
    assert found.tf.power([20, 40]).notnull().all()
    xt.save(found, tmp_path / "trials.nc")
    xr.testing.assert_equal(xt.open(tmp_path / "trials.nc").load(), found)


def test_nothing_answers_before_the_onset():
    step = xr.ones_like(burst())
    change = run(step, rate=10_000) - run(0 * step, rate=10_000)
    assert (change.sel(time=slice(None, -5e-5)) == 0).all()
    assert (change.sel(time=slice(5e-5, 0.002)) > 0).all()


def test_noise_follows_the_seed_and_the_labels():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    twins = xr.concat([burst(), burst()], "sound").assign_coords(sound=["a", "b"])
    found = run(twins, n_trials=20)
    assert len(np.unique(found.isel(time=0))) == 40
    xr.testing.assert_equal(run(twins.sel(sound="b")), found.sel(sound="b", trial=[0, 1, 2]))
    xr.testing.assert_equal(run(twins[::-1], n_trials=17), found[::-1, :17])
    assert (run(twins, n_trials=20, seed=1) != found).all()
    assert len(np.unique(run(twins.drop_vars("sound")).isel(time=0))) == 6
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_drawn_seed_is_recorded():
    found = run(burst(), seed=None)
    xr.testing.assert_equal(run(burst(), seed=json.loads(found.parameters)["seed"]), found)


@pytest.mark.parametrize("by_population", [False, True])
def test_lazy_sweeps_equal_eager_runs(no_compute, by_population):
    grid = {"bias_Ge": [1, -1], "transfer": ["baroni", "mejias"]}
    options = {"n_trials": 19, "by_population": by_population, **SHORT}
    with no_compute():
        lazy = sweep(two_sounds().chunk(time=7), grid, model={"tau_Te": 0.1}, **options)
    assert lazy.dims[:3] == ("bias_Ge", "transfer", "sound")
    found = lazy.compute()
    for bias in grid["bias_Ge"]:
        for name in grid["transfer"]:
            model = Model(tau_Te=0.1, bias_Ge=bias, transfer=name)
            expected = simulate(two_sounds(), model=model, **options)
            xr.testing.assert_equal(found.sel(bias_Ge=bias, transfer=name, drop=True), expected)


@pytest.mark.parametrize("chunks", [{"sound": 1}, {"time": 7}])
def test_chunked_sounds_give_a_lazy_equal_result(no_compute, chunks):
    with no_compute():
        lazy = run(two_sounds().chunk(chunks))
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), run(two_sounds()))


def test_a_sweep_saves_to_zarr(tmp_path):
    lazy = sweep(burst(), {"transfer": ["baroni", "mejias"]}, n_trials=19, **SHORT)
    xt.save(lazy, tmp_path / "sweep.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "sweep.zarr").compute(), lazy.compute())


def test_a_sweep_can_be_sent_to_other_processes():
    lazy = sweep(burst(), {"bias_Te": [0, 1]}, n_trials=2, **SHORT)
    sent = pickle.loads(pickle.dumps(lazy))
    xr.testing.assert_equal(sent.compute(scheduler="synchronous"), lazy.compute())


def test_padding_is_silence_and_a_missing_sound_is_nan():
    sounds = two_sounds()
    sounds[0, 60:], sounds[1] = np.nan, np.nan
    found = run(sounds)
    xr.testing.assert_equal(found[0], run(sounds[0].fillna(0)))
    assert found[1].isnull().all()


def test_time_may_be_in_other_units_or_start_later():
    expected = run(burst())
    for time in (burst().time + 3, np.arange(100).astype("timedelta64[ms]")):
        xr.testing.assert_allclose(run(burst().assign_coords(time=time)), expected)
    assert run(burst().astype("float32")).dtype == "float32"


def test_runaway_trials_are_nan_with_a_warning():
    with pytest.warns(xt.DataWarning, match="3 of 3 trials"):
        assert run(burst(), model=RUNAWAY).isnull().all()
    lazy = sweep(burst(), {"Ge_to_Ge": [1.5, 20]}, model=RUNAWAY, n_trials=2, **SHORT)
    with pytest.warns(xt.DataWarning, match="diverged"):
        found = lazy.compute()
    assert found[0].notnull().all()
    assert found[1].isnull().all()


def test_a_runaway_trial_spares_its_neighbours():
    # Whether a trial passes the unstable fixed point depends on its random start.
    model = {"Ge_to_Ge": 4, "Gi_to_Ge": 0, "Te_to_Gi": 0, "bias_Ge": -2, "input_to_Ge": 0}
    with pytest.warns(xt.DataWarning, match="of 16 trials"):
        found = run(burst(), model=model | each("noise", 0), n_trials=16)
    assert 0 < found.isnull().all("time").sum() == found.isnull().any("time").sum() < 16


def test_an_envelope_on_another_scale_is_questioned():
    with pytest.warns(xt.DataWarning, match="peaks at"):
        run(1000 * burst())


@pytest.mark.parametrize(
    ("envelope", "options", "message"),
    [
        (burst() - 0.5, {}, "peak_envelope"),
        (burst().where(burst().time != 0.05), {}, "NaN before its end"),
        (burst().assign_coords(time=burst().time - 0.05), {}, "starts at"),
        (burst().expand_dims(trial=2), {}, "rename"),
        (burst().expand_dims(population=2), {"by_population": True}, "rename"),
        (burst(), {"rate": 512}, "does not divide"),
        (burst(), {"step": 0.001}, "too long"),
        (burst(), {"window": (0, 0)}, "two samples"),
        (burst(), {"window": (0, 1e9)}, "memory"),
        (burst(), {"n_trials": 0}, "n_trials"),
        (burst(), {"model": {"bias_ge": 1}}, "bias_Ge"),
        (burst(), {"model": {"tau_Ge": 0}}, "tau_Ge"),
        (burst(), {"model": {"noise_Te": -1}}, "noise_Te"),
        (burst(), {"model": {"transfer": "relu"}}, "mejias"),
        (burst(), {"model": "default"}, "Model"),
    ],
)
def test_refusals(envelope, options, message):
    with pytest.raises(xt.InputError, match=message):
        run(envelope, **options)


@pytest.mark.parametrize("grid", [{}, ["bias_Ge"], {"bias_Ge": 1}, {"bias_Ge": [1, 1.0]}])
def test_bad_sweeps_are_refused(grid):
    with pytest.raises(xt.InputError, match="swe"):
        sweep(burst(), grid)


def test_a_model_is_a_value():
    model = Model(bias_Gi=0.25)
    assert model.replace(bias_Gi=Model()["bias_Gi"]) == Model() != model
    assert len({model, Model(**model)}) == 1
    assert repr(model) == "Model(bias_Gi=0.25)"
