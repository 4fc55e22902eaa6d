"""The numbers: against the slow version, closed forms and the linear analysis."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import welch

import xtimescale as xt
from tests.network import oracle
from tests.network.sounds import burst, each, unwired
from xtimescale.network import Model, linear_spectrum, linearise, simulate, steps_kernel

QUIET = each("noise", 0)
SILENCE = 0 * burst()


def rewired():
    rng = np.random.default_rng(0)
    model = Model(**each("input_to", 2), tau_noise=0.003)
    changed = [name for name in model if "_to_" in name or name.startswith(("bias", "readout"))]
    return model.replace(**{name: model[name] + rng.uniform(-0.3, 0.3) for name in changed})


@pytest.mark.parametrize("model", [Model(), Model(transfer="mejias"), rewired()])
def test_equals_the_slow_version(model):
    options = {"model": model, "window": (0, 0.12), "rate": 10_000, "transient": 0.01, "seed": 3}
    rates = simulate(burst(), n_trials=18, by_population=True, **options)
    summed = simulate(burst(), n_trials=18, **options)
    readout = [model[f"readout_{name}"] for name in oracle.NAMES]
    for number in (2, 17):
        expected = oracle.trial(model, burst(), -100, 1200, number=number, seed=3)[:, 100:]
        np.testing.assert_allclose(rates.sel(trial=number), expected, atol=1e-6)
        np.testing.assert_allclose(summed.sel(trial=number), readout @ expected, atol=1e-6)


@pytest.mark.parametrize("name", ["baroni", "mejias"])
def test_transfer_functions(name):
    x = [*np.linspace(-60, 60, 2401), 1e-12, -1e-7, 0.0199, 0.0201, -0.0201, 700, -700]
    found = [steps_kernel.transfer(float(value), name == "mejias") for value in x]
    expected = [oracle.transfer(value, name) for value in x]
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


def test_equals_an_adaptive_solver_without_noise():
    model, sound = Model(**QUIET), burst(200)
    found = simulate(
        sound,
        model=model,
        n_trials=1,
        window=(0, 0.2),
        rate=10_000,
        transient=5,
        by_population=True,
    ).isel(trial=0, time=slice(None, None, 10))
    start = [*linearise(model, coupled=True).fixed_point.values]
    start.append(float(xt.network.synaptic_input(sound).available[0]))
    times = sound.time.values

    def slopes(time, state):
        return oracle.slopes(model, state, np.interp(time, times, sound.values), np.zeros(4))

    samples = np.arange(201) / 1000
    solved = solve_ivp(slopes, (0, 0.2), start, t_eval=samples, rtol=1e-8, atol=1e-9, max_step=1e-3)
    np.testing.assert_allclose(found, solved.y[:4], atol=1e-4)


def test_lower_rates_neither_delay_nor_alias():
    options = {"n_trials": 8, "window": (-0.1, 1), "transient": 0.3}
    fine = simulate(burst(), rate=10_000, **options).values[:, :-1]
    coarse = simulate(burst(), rate=200, **options).values[:, :-1]
    taper = np.hanning(fine.shape[1] + 1)[:-1]
    exact = np.fft.rfft(fine * taper)[:, :80] / 50
    np.testing.assert_allclose(np.fft.rfft(coarse * taper[::50])[:, :80], exact, atol=0.03)
    aliased = np.fft.rfft((fine * taper)[:, ::50])[:, :80]
    assert np.abs(aliased - exact).max() > 0.1


@pytest.mark.parametrize("step", [1e-4, 5e-4])
def test_noise_has_its_variance_and_time_constant_at_any_step(step):
    tau, tau_noise, sd = 0.002, 0.006, 3.0
    model = {**unwired(), **each("tau", tau), **each("noise", sd), "tau_noise": tau_noise}
    options = {"n_trials": 32, "window": (0, 3), "rate": 2000, "transient": 0.05, "step": step}
    rates = simulate(SILENCE, model=model, by_population=True, **options)
    x = (rates - rates.mean(["trial", "time"])).values
    variance = tau * sd**2 * tau_noise / (tau + tau_noise)
    np.testing.assert_allclose(x.var(axis=(1, 2)), variance, rtol=0.05)
    lag = 0.01
    expected = (tau_noise * np.exp(-lag / tau_noise) - tau * np.exp(-lag / tau)) / (tau_noise - tau)
    assert (x[..., 20:] * x[..., :-20]).mean() / x.var() == pytest.approx(expected, abs=0.02)
    assert np.abs(np.corrcoef(x.reshape(4, -1)) - np.eye(4)).max() < 0.05
    assert np.abs(np.corrcoef(x.swapaxes(0, 1).reshape(32, -1)) - np.eye(32)).max() < 0.15


def test_the_defaults_resonate_as_in_the_paper():
    found = linearise()
    np.testing.assert_allclose(found.resonance.sel(subnetwork=["fast", "slow"]), [85.9, 3.8], 0.01)
    assert found.stable
    assert linearise(coupled=True).stable


@pytest.mark.parametrize(("unit", "hertz", "length"), [("Ge", 85.9, 0.04), ("Te", 3.8, 0.9)])
def test_a_strongly_biased_pair_rings_at_its_resonance(unit, hertz, length):
    model = {**QUIET, **each("input_to", 0), "Ge_to_Te": 0, "Te_to_Gi": 0, f"input_to_{unit}": 1}
    model |= {"bias_Ge": 100, "bias_Gi": 0, "bias_Te": 100, "bias_Ti": 0}
    options = {"window": (0.021, 0.021 + length), "rate": 10_000, "transient": 4}
    # Without depletion the input is constant again once the sound has ended.
    rates = simulate(
        burst(20), model=model | {"depletion": 0}, n_trials=1, by_population=True, **options
    )
    slope = np.diff(rates.sel(population=unit, trial=0))
    turns = np.flatnonzero(np.diff(np.sign(slope))) / 10_000
    assert 0.5 / np.diff(turns).mean() == pytest.approx(hertz, rel=0.01)


@pytest.mark.parametrize("transfer", ["baroni", "mejias"])
def test_the_linear_spectrum_is_that_of_weak_noise(transfer):
    model = rewired().replace(transfer=transfer, **each("noise", 0.02) | {"noise_Ge": 0.1})
    activity = simulate(SILENCE, model=model, n_trials=48, window=(0, 8), step=2.5e-4, transient=2)
    frequency, power = welch(activity.values, 1000, nperseg=2000)
    predicted = linear_spectrum(frequency, model=model)
    ratio = power.mean(axis=0) / predicted.power.values
    for low, high in ((1, 4), (4, 10), (10, 40), (40, 120), (120, 300)):
        assert ratio[(frequency >= low) & (frequency < high)].mean() == pytest.approx(1, abs=0.08)
    np.testing.assert_allclose(predicted.noise_power.sum("population"), predicted.power)


@pytest.mark.parametrize("transfer", ["baroni", "mejias"])
def test_coupled_eigenvalues_are_those_of_the_equations(transfer):
    model = rewired().replace(transfer=transfer)
    found = linearise(model, coupled=True)
    rested = 1 / (1 + model["depletion"] * model["tau_recovery"] * oracle.release(model, 0))

    def slopes(change):
        return oracle.slopes(model, [*(found.fixed_point.values + change), rested], 0, [0] * 4)[:4]

    np.testing.assert_allclose(slopes(0), 0, atol=1e-6)
    jacobian = np.transpose([(slopes(d) - slopes(-d)) / 2e-5 for d in 1e-5 * np.eye(4)])
    values = (found.eigenvalue_real + 1j * found.eigenvalue_imag).values
    expected = np.sort_complex(np.linalg.eigvals(jacobian))
    np.testing.assert_allclose(np.sort_complex(values.ravel()), expected, rtol=1e-6)
    assert np.abs(values[0]).min() > np.abs(values[1]).max()


def test_self_excitation_makes_a_pair_unstable():
    # The trace is 0 at 1 + 3.5 tau_E / tau_I, which is 2.4.
    found = linearise(sweep={"Ge_to_Ge": [2.39, 2.41], "Te_to_Te": [2.39, 2.41]})
    assert found.stable.values.tolist() == [[True, False], [False, False]]
    spectra = linear_spectrum([5], model={"bias_Ge": 30}, sweep={"Ge_to_Ge": [1.5, 2.6]})
    assert spectra.stable.values.tolist() == [True, False]
    assert spectra.power.isnull().values.ravel().tolist() == [False, True]


def test_a_network_without_a_fixed_point_is_flagged():
    model = {**unwired(), "Ge_to_Ge": 3, "bias_Ge": 5}
    found = linearise(model, coupled=True)
    assert found.status == linear_spectrum([5], model=model).status == xt.Status.NOT_CONVERGED
    assert found.resonance.isnull().all()
    assert not found.stable
