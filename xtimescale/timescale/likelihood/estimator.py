"""The method "likelihood": its options, and the variables of its result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.measurement import Measurement
from xtimescale._core.options import check_interval, check_level
from xtimescale._core.results import LAG, Variable, text_labels
from xtimescale._core.status import STATUS
from xtimescale.timescale.autocorrelation import checked_lags
from xtimescale.timescale.epoching import N_EPOCHS, Epoching, checked_epoching, map_epochs
from xtimescale.timescale.frequencies import FREQUENCY, checked_exclusions, density_of
from xtimescale.timescale.likelihood import parts
from xtimescale.timescale.likelihood.channel import Channel, Layout, usual_length
from xtimescale.timescale.likelihood.cosines import frequencies_of
from xtimescale.timescale.likelihood.fit import FEWEST_BANDS, Fit
from xtimescale.timescale.likelihood.selection import MOST_COMPONENTS
from xtimescale.timescale.likelihood.terms import Shapes
from xtimescale.timescale.uncertainty import FEWEST_EPOCHS, INTERVAL_VARIABLES, TAU

# The tables hold about this many curves as long as an epoch.
_CURVES = 1500

_EACH = ("component",)
_VARIABLES = {
    "tau": TAU,
    "tau_std_error": Variable("standard error of the timescale", "octaves"),
    "status": STATUS,
    "n_components": Variable("number of exponential components", dtype=np.int64),
    "component_tau": Variable("timescale of the component", "s", _EACH),
    "component_share": Variable("share of the components' variance", dims=_EACH),
    "dominance": Variable("probability that the timescale's component has most variance"),
    "n_oscillations": Variable("number of oscillations", dtype=np.int64),
    "oscillation_frequency": Variable("frequency of the strongest oscillation", "Hz"),
    "oscillation_share": Variable("share of the variance in oscillations"),
    "noise_share": Variable("share of the variance that is white noise"),
    "drift_share": Variable("share of the variance that is drift"),
    "locked_share": Variable("share of the variance in the course that all epochs share"),
    "misfit": Variable("departure of the spectrum from the model, as a z-score"),
    "n_epochs": N_EPOCHS,
    "n_rejected": Variable("number of epochs left out as artifacts", dtype=np.int64),
    "acf": Variable("autocorrelation of the mirrored epochs", dims=("lag",)),
    "part_acf": Variable("autocorrelation of the part", dims=("part", "lag"), dtype=np.float32),
}
_OF_INTERVAL = INTERVAL_VARIABLES | {
    "component_tau_low": Variable("lower end of the component's interval", "s", _EACH),
    "component_tau_high": Variable("upper end of the component's interval", "s", _EACH),
}
_COMPONENT = Variable("number of the component, fastest first", dims=_EACH, dtype=np.int64)


def likelihood_epoching(
    data: xr.DataArray,
    epoch_length: float | None,
    window_length: float | None,
    window_step: float | None,
) -> Epoching:
    """Read the options that cut a recording. The errors come from comparing many epochs."""
    epoching = checked_epoching(data, epoch_length, window_length, window_step)
    length = usual_length(epoching.length, epoching.n_epochs, epoching.time.rate)
    if epoch_length is None and 4 <= length < epoching.length:
        cut = checked_epoching(data, length / epoching.time.rate, window_length, window_step)
        return replace(cut, recorded=epoching.recorded)
    return epoching


def likelihood_timescales(
    data: xr.DataArray,
    epoching: Epoching,
    interval: float | None,
    max_lag: float | None,
    frequencies: tuple[float, float] | None,
    exclude: Sequence[tuple[float, float]],
    measurement: Measurement | None,
) -> tuple[xr.Dataset, dict[str, object]]:
    """Return the result, and the options that only this method has."""
    rate, lags = epoching.time.rate, checked_lags(max_lag, epoching)
    level = None if interval is None else check_level("interval", interval)
    if frequencies is not None:
        frequencies = check_interval("frequencies", frequencies, unit="Hz")
    excluded = tuple(checked_exclusions(exclude))
    layout = Layout(
        Shapes(epoching.length, rate, measurement), frequencies, excluded, len(epoching.order)
    )
    _require_enough(layout, epoching)
    density = density_of(data)
    outputs = _VARIABLES | {
        "spectrum": density,
        "prediction": replace(density, long_name="spectrum of the model"),
        "part_spectrum": replace(
            density, long_name="spectrum of the part", dims=("part", "frequency")
        ),
    }
    coords = {
        "component": _COMPONENT.of(np.arange(MOST_COMPONENTS)),
        "part": text_labels("part", parts.PARTS),
        "frequency": FREQUENCY.of(layout.bands(True).centers * rate),
        "lag": LAG.of(lags.values),
    }
    outputs |= _OF_INTERVAL if level else {}
    kernel = _Estimator(layout, lags.size, level)
    result = map_epochs(kernel, data, epoching, outputs, coords=coords, name="timescale")
    return result, {"max_lag": lags.stop, "frequencies": frequencies, "exclude": excluded}


def _require_enough(layout: Layout, epoching: Epoching) -> None:
    if epoching.n_epochs < FEWEST_EPOCHS:
        raise InputError(
            f"The likelihood takes its errors from comparing epochs, and needs at least "
            f"{FEWEST_EPOCHS}; there are {epoching.n_epochs}. Cut the recording into more with "
            "epoch_length=, each several timescales long."
        )
    bands = layout.bands(True)
    if (held := bands.members(frequencies_of(epoching.length)).any(axis=1).sum()) < FEWEST_BANDS:
        raise InputError(
            f"The likelihood needs at least {FEWEST_BANDS} bands of frequencies, and epochs of "
            f"{epoching.duration:g} s leave {held}. Use longer epochs, widen frequencies=, or "
            "exclude less."
        )
    fix = "Resample to a lower rate, or give a shorter epoch_length=."
    require_memory(8 * _CURVES * epoching.length, "The likelihood's tables", fix)


@dataclass(frozen=True)
class _Estimator:
    layout: Layout
    n_lags: int
    level: float | None

    def __call__(self, epochs: Floats) -> dict[str, ArrayLike]:
        channel = Channel(self.layout, epochs)
        found: dict[str, ArrayLike] = {
            "n_epochs": channel.n_epochs,
            "n_rejected": channel.n_rejected,
            "status": channel.status,
        }
        if (fit := channel.fit) is None:
            return found
        found["misfit"] = fit.misfit()
        return found | self._components(fit, channel.n_epochs) | self._parts(channel, fit)

    def _components(self, fit: Fit, n_epochs: int) -> dict[str, ArrayLike]:
        from scipy.special import stdtrit

        table = np.full((3, MOST_COMPONENTS), np.nan)
        for number, own in enumerate(fit.components):
            table[:, number] = own.tau / self.layout.shapes.rate, own.variance, fit.total_error(own)
        taus, variances, errors = table
        if fit.main is None:
            return {}
        reach = stdtrit(n_epochs - 1, (1 + (self.level or 0.5)) / 2) * np.minimum(errors, 50)
        each = {"tau": taus, "tau_low": taus / np.exp(reach), "tau_high": taus * np.exp(reach)}
        main = fit.components.index(fit.main)
        return {
            **{name: values[main] for name, values in each.items()},
            **{f"component_{name}": values for name, values in each.items()},
            "tau_std_error": errors[main] / math.log(2),
            "n_components": len(fit.components),
            "component_share": variances / np.nansum(variances),
            "dominance": fit.dominance,
        }

    def _parts(self, channel: Channel, fit: Fit) -> dict[str, ArrayLike]:
        rate, used = self.layout.shapes.rate, fit.basis.used
        measured, expected = parts.lagged_sums(channel, fit, self.n_lags)
        shares = expected[:, 0].clip(0) / expected[:, 0].clip(0).sum()
        # A component of a signal that was sampled at points brings this much white power itself.
        within_bins = sum(shares[n] / (3 * own.tau) for n, own in enumerate(fit.components))
        within_bins *= not channel.spikes
        spectra = np.full((1 + len(parts.PARTS), len(used)), np.nan)
        spectra[:, used] = np.vstack([fit.observed.power, parts.band_powers(fit)])
        spectra *= 2 * channel.unit / rate
        rhythms = [fit.model.parameters[place, 1] / (2 * np.pi) for place in fit.rhythms]
        locked, frequency = parts.shared_course(channel, measured[0])
        if not math.isnan(frequency):
            stronger = locked > (1 - locked) * shares[parts.OSCILLATIONS]
            rhythms.insert(0 if stronger else len(rhythms), frequency)
        return {
            "n_oscillations": len(rhythms),
            "oscillation_frequency": rhythms[0] * rate if rhythms else np.nan,
            "oscillation_share": shares[parts.OSCILLATIONS],
            "noise_share": max(shares[parts.NOISE] - within_bins, 0.0),
            "drift_share": shares[parts.DRIFT],
            "locked_share": locked,
            "spectrum": spectra[0],
            "prediction": spectra[1:].sum(axis=0),
            "part_spectrum": spectra[1:],
            "acf": measured / measured[0],
            "part_acf": expected / measured[0],
        }
