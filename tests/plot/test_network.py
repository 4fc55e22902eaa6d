import numpy as np
import pytest

import xtimescale as xt
from tests.network.sounds import SHORT, burst, two_sounds
from xtimescale import network


def test_traces_show_each_population_and_the_swept_synapse():
    swept = network.sweep(burst(), {"depletion": [1, 40]}, n_trials=4, by_population=True, **SHORT)
    activity = swept.sel(depletion=40)
    figure = xt.plot.network_traces(activity, envelope=burst(), n_shown=2)
    assert [ax.get_ylabel() for ax in figure.axes] == ["Input", "Ge", "Gi", "Te", "Ti"]
    expected = network.synaptic_input(burst(), model={"depletion": 40}).drive
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), expected)
    lines = figure.axes[3].lines
    assert len(lines) == 3
    np.testing.assert_allclose(lines[-1].get_ydata(), activity.sel(population="Te").mean("trial"))


def test_traces_refuse_several_sounds_and_an_unknown_synapse():
    activity = network.simulate(two_sounds(), n_trials=2, **SHORT)
    assert len(xt.plot.network_traces(activity[0]).axes) == 1
    with pytest.raises(xt.InputError, match="Select one"):
        xt.plot.network_traces(activity)
    with pytest.raises(xt.InputError, match="record of its model"):
        xt.plot.network_traces(activity[0].drop_attrs(), envelope=burst())


def test_spectrum():
    predicted = network.linear_spectrum(np.arange(200))
    activity = network.simulate(0 * burst(), n_trials=2, window=(0, 1), transient=0.1)
    psd = xt.timescale.spectrum(activity, average="mean")
    _, total, slow, fast = xt.plot.network_spectrum(predicted, simulated=psd).axes[0].lines
    np.testing.assert_array_equal(total.get_ydata(), predicted.power[1:])
    np.testing.assert_allclose(slow.get_ydata() + fast.get_ydata(), total.get_ydata())
    with pytest.raises(xt.InputError, match="average='mean'"):
        xt.plot.network_spectrum(predicted, simulated=xt.timescale.spectrum(activity))
    unstable = network.linear_spectrum([1, 2], model={"Ge_to_Ge": 2.6, "bias_Ge": 30})
    with pytest.raises(xt.InputError, match="no stable"):
        xt.plot.network_spectrum(unstable)


def test_sweeps_as_cells_and_lines():
    found = network.linearise(sweep={"Ge_to_Ge": [2, 1, 1.5], "tau_Te": [0.05, 0.1]}).resonance
    fast, slow, bar = xt.plot.network_sweep(found, panels="subnetwork").axes
    np.testing.assert_array_equal(fast.images[0].get_array(), found.sortby("Ge_to_Ge")[..., 0])
    assert fast.images[0].get_clim() == slow.images[0].get_clim()
    assert (fast.get_ylabel(), fast.get_xlabel()) == ("Weight from Ge to Ge", "Tau Te (s)")
    assert bar.get_ylabel() == "Natural frequency (Hz)"
    lines = xt.plot.network_sweep(found[0], panels="subnetwork").axes[0].lines
    np.testing.assert_array_equal(lines[1].get_ydata(), found[0].sel(subnetwork="slow"))
    with pytest.raises(xt.InputError, match="panels="):
        xt.plot.network_sweep(found)
