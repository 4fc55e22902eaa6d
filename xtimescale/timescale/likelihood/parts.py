"""What each part of a fitted model adds to the measured spectrum and autocorrelation."""

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale.timescale.likelihood.channel import Channel
from xtimescale.timescale.likelihood.cosines import expected_power, frequencies_of, mirrored_sums
from xtimescale.timescale.likelihood.fit import Fit, Reading
from xtimescale.timescale.likelihood.selection import MOST_COMPONENTS
from xtimescale.timescale.likelihood.terms import RHYTHMS, Term

PARTS = (*(f"component {n}" for n in range(MOST_COMPONENTS)), "oscillations", "noise", "drift")
OSCILLATIONS, NOISE, DRIFT = range(MOST_COMPONENTS, len(PARTS))

# A shared course is a rhythm if it has this share of the variance, and most of that in one line.
_NOTABLE, _IN_LINE = 0.02, 0.6


def membership(reading: Reading) -> Floats:
    """Return (part, term), which is 1 where a term belongs."""
    parts = np.full(len(reading.model.terms), NOISE)
    parts[reading.rhythms], parts[reading.drifts] = OSCILLATIONS, DRIFT
    for number, component in enumerate(reading.components):
        parts[component.place] = number
    if reading.main is not None and not reading.basis.spikes:
        # What a rise time or an unknown filter takes away, it takes mostly from this component.
        parts[reading.model.places(Term.DEFICIT, Term.CUT)] = parts[reading.main.place]
    members: Floats = (parts == np.arange(len(PARTS))[:, None]).astype(np.float64)
    return members


def band_powers(reading: Reading) -> Floats:
    """Return (part, band) in the fitted bands."""
    return membership(reading) * reading.model.parameters[:, 0] @ reading.model.slopes[:, 0]


def covariances(reading: Reading) -> Floats:
    """Return the autocovariances (part, lag) behind the filter. That of drift has any offset."""
    from xtimescale.timescale.likelihood import descent_kernel as descent

    basis, model = reading.basis, reading.model
    shapes, curves = basis.shapes, np.zeros((len(model.terms), basis.shapes.length))
    for term, parameters, curve in zip(model.terms, model.parameters, curves, strict=True):
        if term in RHYTHMS:
            own = np.zeros((4, len(shapes.lags)))
            form = descent.DAMPED if term is Term.DAMPED else descent.BURSTING
            descent.oscillation(form, parameters, own)
            curve[:] = shapes.filtered(own[0])
        else:
            rows = slice(int(parameters[1]) - 1, int(parameters[1]) + 3)
            near = shapes.tabled[0][rows] / basis.sizes[rows, None]
            descent.between_rows(near, 1 + parameters[1] % 1, curve, np.empty(len(curve)))
    return membership(reading) * model.parameters[:, 0] @ curves


def lagged_sums(channel: Channel, fit: Fit, n_lags: int) -> tuple[Floats, Floats]:
    """Return the lagged sums of the mirrored runs: measured (lag,) and expected (part, lag)."""
    curves = channel.unit * covariances(fit)
    sums = np.zeros((1 + len(PARTS), n_lags))
    for runs in channel.groups:
        measured = np.einsum("rk,rk->k", runs.coefficients, runs.coefficients)
        expected = len(runs.epochs) * expected_power(curves, runs.length)
        if fit.ends_at_cliff:
            expected[:, frequencies_of(runs.length) > 2 * fit.basis.centers[-1]] = 0
        power = np.vstack([measured, expected])
        sums += mirrored_sums(power, n_lags)
        # A mirrored run has no power at half the rate. That gap would put a zigzag on white noise.
        sums[:, : runs.length] += power[:, -1:] / 2 * (-1) ** np.arange(min(n_lags, runs.length))
    return sums[0], sums[1:]


def shared_course(channel: Channel, rest: float) -> tuple[float, float]:
    """Return the variance of what the epochs shared, as a share of all, and its frequency.

    `rest` is the summed power of the runs without it. The frequency is NaN unless the course is a
    sustained rhythm, which happens to keep step with the epochs.
    """
    total = max(sum(power.sum() for power in channel.shared), 0.0)
    share, power = total / (total + rest), max(channel.shared, key=np.sum)
    peak = int(power.argmax())
    line = np.arange(max(peak - 2, 0), min(peak + 3, len(power)))
    if share < _NOTABLE or peak < 6 or power[line].sum() < _IN_LINE * power.sum():
        return share, np.nan
    return share, np.average(line, weights=power[line].clip(0)) / (2 * len(power))
