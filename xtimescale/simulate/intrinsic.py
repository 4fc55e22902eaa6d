"""Spontaneous activity with a known timescale."""

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike
from xtimescale._core.errors import InputError
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_count, check_number, check_values
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import TIME, Variable, provenance, text_labels
from xtimescale.simulate.noise import autoregression, numbered


def spontaneous(
    tau: ArrayLike,
    *,
    n_trials: int = 200,
    duration: float = 1.0,
    rate: float = 1000.0,
    seed: int | None = 0,
) -> xr.DataArray:
    """Simulate Ornstein-Uhlenbeck processes, whose autocorrelation is ``exp(-lag / tau)``.

    Parameters
    ----------
    tau
        Each electrode's timescale in seconds.
    n_trials, duration, rate
        The number of independent epochs, their length in seconds, and the sampling rate in Hz.
    seed
        With an electrode's place in `tau`, it fixes that electrode's values.

    Returns
    -------
    xarray.DataArray
        (electrode, trial, time), with a variance of 1 from the first sample, and `true_tau`.

    Examples
    --------
    >>> dict(spontaneous([0.02, 0.05], n_trials=10).sizes)
    {'electrode': 2, 'trial': 10, 'time': 1000}
    """
    check_values("tau", tau, above=True)
    taus, seed = np.atleast_1d(np.asarray(tau, float)), check_seed(seed)
    n_trials = check_count("n_trials", n_trials, minimum=1)
    rate = check_number("rate", rate, above=True)
    if (n := round(check_number("duration", duration) * rate)) < 2:
        raise InputError(f"duration={duration:g} s at {rate:g} Hz is under two samples.")
    require_memory(8 * (len(taus) + 2) * n_trials * n, "The simulation", "Ask for less.")
    values = np.empty((len(taus), n_trials, n))
    for number, kept in enumerate(np.exp(-1 / (taus * rate))):
        noise = stream(seed, "spontaneous", number).standard_normal((n_trials, n))
        values[number] = autoregression(noise, kept)
    coords = {
        "electrode": text_labels("electrode", numbered(len(taus))),
        "trial": np.arange(n_trials),
        "time": TIME.of(np.arange(n) / rate),
        "true_tau": Variable("true timescale", "s", ("electrode",)).of(taus),
    }
    attrs = {"long_name": "simulated activity", "units": "1"}
    attrs_of_run = provenance("simulate.spontaneous", {"seed": seed})
    return xr.DataArray(
        values, coords, ("electrode", "trial", "time"), attrs={**attrs, **attrs_of_run}
    )
