"""Fitting integration windows to cross-context correlations: the search and its test."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from statistics import NormalDist
from typing import Literal, Self, get_args

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Array, ArrayLike, Floats
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.measurement import Measurement
from xtimescale._core.options import check_choice, check_flag, check_level, check_number
from xtimescale._core.random import check_seed
from xtimescale._core.results import (
    Variable,
    provenance,
    recorded_options,
    recorded_parameters,
)
from xtimescale._core.status import Status
from xtimescale._core.time_axis import seconds
from xtimescale.stats.tails import gaussian_upper_tail
from xtimescale.tci import calibration
from xtimescale.tci.fit.bank import Model, banks_of
from xtimescale.tci.fit.constraints import within_grid
from xtimescale.tci.fit.curves import (
    LAYOUT,
    MEASURED,
    Curves,
    curve_inputs,
    model_of,
    require_curves,
)
from xtimescale.tci.fit.efficient.combination import combined, own_covariance, published
from xtimescale.tci.fit.efficient.refinement import Recording, level_ceiling, measure
from xtimescale.tci.fit.flags import Findings, Judge, second_opinion, unresolved
from xtimescale.tci.fit.grid import Axes
from xtimescale.tci.fit.loss import Loss
from xtimescale.tci.fit.windows import earliest_center
from xtimescale.tci.null import check_null_size, null_coords, phase_shuffles, scramble_phases
from xtimescale.tci.variables import (
    EFFICIENT,
    EVIDENCE,
    FIT,
    INTERVAL,
    MIN_CEILING,
    NULL_LOSS,
    TRENDS,
    Recorded,
    curve_coords,
    with_component_flags,
)

Method = Literal["published", "efficient"]

# Nulls are searched this many at a time, so that memory does not grow with their number.
_BATCH = 128
# The paper's threshold for a response.
_RESPONDS = 1e-5
# About half the ceiling of the faintest electrodes that the paper kept. Under it, noise decides
# which lags pass `min_ceiling`.
_FAINT = 0.025


@leaves_out_bad_spans("cc")
def fit(
    cc: xr.Dataset,
    *,
    n_null: int = 100,
    seed: int | None = 0,
    method: Method = "published",
    interval: float | None = None,
    widths: ArrayLike | None = None,
    delays: ArrayLike | None = None,
    window_shapes: ArrayLike | None = None,
    boundary_strengths: ArrayLike | None = None,
    crossfade: float | None = None,
    min_ceiling: float = MIN_CEILING,
    bias_correction: bool = True,
    keep_null: bool = False,
) -> xr.Dataset:
    """Find the Gamma window that best predicts each channel's cross-context correlation.

    The defaults are those of Norman-Haignere et al. (2022): 127,500 windows and 100 nulls.

    Parameters
    ----------
    cc
        The result of `cross_context`.
    n_null
        How many phase-scrambled correlations to refit for `p_value`. 0 leaves it NaN. The test
        loses power as the lags get fewer: a threshold of 1e-5 suits lags of 0 to 3 s.
    seed
        Fixes the scrambles, which are the same for every channel.
    method
        "published" is the paper's grid search. "efficient" pools the ceiling over the lags, and
        averages the windows near the best by how well they fit. `estimate` does better still with
        that method, because it has the responses.
    interval
        A level such as 0.9 adds `width_low`, `width_high`, `center_low` and `center_high`, and the
        standard errors `width_std_error` (in octaves) and `center_std_error`.
    widths
        Seconds. By default 100 values from 31.25 ms to 1 s, evenly spaced in log. If the shortest
        segments are under 31 ms, "auto" goes on down to the least width that they resolve, with
        finer delays. That is the default of the efficient method.
    delays
        Seconds from sound to the start of the window. By default 0 to 0.5 s in steps of 10 ms,
        each moved to the nearest lag, and from -0.5 s for a noise-free model. Delays that are
        given are used exactly.
    window_shapes
        Gamma shapes, from 0.5 to 100. By default 1 (exponential) to 5.
    boundary_strengths
        By default 0, 0.25, 0.5, 1 and 2. 0 alone turns the boundary term off.
    crossfade
        Seconds. By default that of the design, which `cc` records.
    min_ceiling
        Lags with a lower noise ceiling get no weight.
    bias_correction
        Subtract the part of the loss that is due to error in the ceiling.
    keep_null
        Add `null_loss` (..., permutation).

    Returns
    -------
    xarray.Dataset
        `width`, `center` and `delay` in seconds, `window_shape`, `boundary_strength`, `loss`,
        `p_value` and `status` (...), `prediction` (..., segment_duration, lag), and the variables
        of `cc`. A channel without a usable ceiling has no window. Lazy if `cc` is.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> response = xt.simulate.responses(audio, width=0.1, center=0.2)
    >>> fit = response.tci.cross_context(design).tci.fit(n_null=0)
    >>> round(float(fit.width), 1), round(float(fit.center), 1)
    (0.1, 0.2)
    """
    require_curves(cc)
    axes = Axes(widths, delays, window_shapes, boundary_strengths).for_method(method)
    settings = Settings.checked(
        method, n_null, seed, min_ceiling, bias_correction, interval, keep_null
    )
    recorded = replace(recorded_options(cc, Recorded), method=method)
    model = model_of(cc, axes, crossfade, recorded)
    fitter = Fitter(model, settings, recorded.filters()[1], recorded.sampling_rate)
    # Correlations from elsewhere, or from the first release, come without evidence.
    more = [name for name in ("status", *EVIDENCE, *TRENDS) if name in cc.data_vars]

    result = map_channels(
        partial(_fit_channel, fitter, [*MEASURED, *more]),
        [*curve_inputs(cc), *((cc[name], LAYOUT if name in TRENDS else ()) for name in more)],
        fitter.variables,
        coords=curve_coords(model.durations, seconds(cc, "lag")) | fitter.coords,
        name="fit-windows",
    )

    for name in (*MEASURED, *(name for name in more if name != "status")):
        measured = cc[name].variable.copy(deep=False)
        measured.encoding = {}
        if measured.chunks is not None:
            measured = measured.chunk(
                {dim: result.chunksizes.get(dim, -1) for dim in measured.dims}
            )
        result[name] = measured
    if "interleaved" in cc.coords:
        result = result.assign_coords(interleaved=cc["interleaved"].variable)
    parameters = recorded_parameters(cc) | fitter.parameters
    return with_component_flags(result).assign_attrs(provenance("tci.fit", parameters))


def _fit_channel(fitter: "Fitter", names: list[str], *values: Array) -> dict[str, ArrayLike]:
    return fitter(dict(zip(names, values, strict=True)))


@dataclass(frozen=True)
class Settings:
    """The options of a fit, apart from its grid."""

    method: Method
    n_null: int
    seed: int
    min_ceiling: float
    bias_correction: bool
    interval: float | None
    keep_null: bool

    @classmethod
    def checked(
        cls,
        method: Method,
        n_null: int,
        seed: int | None,
        min_ceiling: float,
        bias_correction: bool,
        interval: float | None,
        keep_null: bool,
    ) -> Self:
        """Check the options of a fit."""
        check_choice("method", method, get_args(Method))
        return cls(
            method,
            check_null_size(n_null, keep_null),
            check_seed(seed),
            check_number("min_ceiling", min_ceiling),
            check_flag("bias_correction", bias_correction),
            None if interval is None else check_level("interval", interval),
            bool(keep_null),
        )


class Fitter:
    """Fits one channel, whose curves have the shape (lag, duration)."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        ignored: Measurement | None,
        rate: float | None,
        recording: Recording | None = None,
    ) -> None:
        """Take the known filter that is `ignored`, and the response's sampling `rate` if known."""
        null_bytes = 16.0 * settings.n_null * model.lags.size
        require_memory(null_bytes, "The null", "Use a smaller n_null.")
        self.model = model
        self.settings = settings
        self.judge = Judge(model.measurement, ignored, causal=model.grid.delays[0] >= 0)
        self.rate, self.recording = rate, recording

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables of the result."""
        variables = FIT | ({"null_loss": NULL_LOSS} if self.settings.keep_null else {})
        variables |= EFFICIENT if self.settings.method == "efficient" else {}
        return variables | (INTERVAL if self.settings.interval else {})

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """The coordinates of the result, beyond those of the curves."""
        return null_coords(self.settings.n_null, self.settings.keep_null)

    @property
    def parameters(self) -> dict[str, object]:
        """The options that the result records. Keeping the null changes none of its numbers."""
        settings = asdict(self.settings)
        del settings["keep_null"]
        return {**settings, **asdict(self.model.grid), "crossfade": self.model.crossfade}

    def __call__(
        self, measured: Mapping[str, Array], response: Floats | None = None
    ) -> dict[str, ArrayLike]:
        """Return the channel's variables, from those of its correlations.

        `response` is (sequence, repetition, time), without its trends.
        """
        curves = Curves(*(np.asarray(measured[name], np.float64) for name in MEASURED))
        if np.isinf(curves[:3]).any():
            return {"status": Status.INFINITE}
        if np.isnan(curves.curve).all():
            status = measured.get("status", Status.OK)
            return {"status": status if status > Status.OK else Status.NO_DATA}
        test, best = self._tested(curves, self.settings.n_null)

        steady_width = None
        trends = np.nan_to_num([measured.get(name, 0 * curves.curve) for name in TRENDS])
        if trends.any():
            curve, ceiling, error = np.array(curves[:3]) - trends
            steady = Curves(curve, ceiling, error.clip(0), curves.n_segments)
            other = self._tested(steady, 0)[1]
            if self.settings.method == "efficient":
                curves, best = steady, other
            else:
                steady_width = np.nan if other is None else self.model.grid.point(other)[2]
        names = (field.name for field in fields(Findings))
        findings = Findings(**{name: float(measured[name]) for name in names if name in measured})
        # A loss of slow frequencies that the likelihood is not told of would pass for a window.
        if findings.filter_low_edge > 0 or self.recording is None:
            response = None
        # The ceiling is that of single samples, so fine bins of few spikes have next to none. The
        # likelihood needs only a start.
        faint = best is None and response is not None and findings.calibrated_p_value < _RESPONDS
        if faint:
            curves = curves._replace(ceiling=level_ceiling(curves), error=0 * curves.error)
            best = self._start(curves)
        if best is None:
            return {**test, "status": Status.NO_USABLE_CEILING}

        fit = self._window(best, curves, findings, response)
        if faint and not fit["response_weight"]:
            return {**test, "status": Status.NO_USABLE_CEILING}
        if fit["status"] == Status.OK:
            fit["status"] = self._status(fit, curves, findings, steady_width)
        return test | fit

    def _status(
        self,
        fit: Mapping[str, ArrayLike],
        curves: Curves,
        findings: Findings,
        steady_width: float | None,
    ) -> Status:
        """Judge a window that lies within the search."""
        width, by_likelihood = float(np.asarray(fit["width"])), bool(fit.get("response_weight"))
        without = width if steady_width is None else steady_width
        if status := self.judge(findings, width, without, by_likelihood=by_likelihood):
            return status
        profile_width = findings.profile_width
        if unresolved(width, profile_width, self.model, self.rate, by_likelihood=by_likelihood):
            return Status.UNRESOLVED
        faint = bool(np.nanmax(level_ceiling(curves)) < _FAINT)
        if not by_likelihood:
            return second_opinion(width, profile_width, self.model, faint=faint)
        noisy = np.asarray(fit["width_noise"]) > calibration.RESOLVED.noise
        return Status.UNRESOLVED if faint and noisy else Status.OK

    def _loss(self, curves: Curves) -> Loss | None:
        least, corrected = self.settings.min_ceiling, self.settings.bias_correction
        return Loss.of(*curves, min_ceiling=least, bias_correction=corrected)

    def _tested(self, curves: Curves, n_null: int) -> tuple[dict[str, ArrayLike], int | None]:
        """Return the least loss with its test, and its place on the grid if it can be a window."""
        if (loss := self._loss(curves)) is None:
            return {}, None
        losses, best = self._search(loss, curves.curve, n_null)
        p_value = gaussian_upper_tail(-losses[0], -losses[1:])
        usable = _ceiling_stands_out(*curves[1:], self.settings.min_ceiling)
        test = {"loss": losses[0], "null_loss": losses[1:], "p_value": p_value}
        return test, best if usable else None

    def _start(self, curves: Curves) -> int | None:
        """Return the place on the grid of the best window, however low the ceiling is."""
        loss = Loss.of(*curves, min_ceiling=0.0, bias_correction=False)
        return None if loss is None else self._search(loss, curves.curve, 0)[1]

    def _window(
        self, best: int, curves: Curves, findings: Findings, response: Floats | None
    ) -> dict[str, ArrayLike]:
        """Describe the window at place `best` on the grid, or the one that it is refined to."""
        model, grid, level = self.model, self.model.grid, self.settings.interval
        delay, shape, width, strength = grid.point(best)
        center, edge = delay + earliest_center(width, shape), grid.edge_status(width, delay)
        efficient, ceiling = self.settings.method == "efficient", curves.ceiling
        more: dict[str, ArrayLike] = {}
        if efficient or level is not None:
            on_grid = np.array([np.log(width), center, np.log(shape)])
            profile = np.array([np.log(findings.profile_width), findings.profile_center, 1.0])
            parts, pooled = measure(
                model,
                curves,
                on_grid,
                profile,
                response,
                self.recording,
                counted=bool(findings.counted),
            )
            found = (combined if efficient else published)(parts, calibration.FITTED)
            weight = found.response_weight.item()
            if efficient:
                width = float(np.clip(np.exp(found.window[0]), grid.widths[0], grid.widths[-1]))
                # The likelihood is not held to the grid, so it may clear a width from the edge.
                cleared = weight > 0.5
                edge = grid.edge_status(width, delay) or (Status.OK if cleared else edge)
                center, shape = float(found.window[1]), float(np.exp(found.window[2]))
                delay = center - earliest_center(width, shape)
                if not weight:
                    held = float(np.clip(delay, grid.delays[0], grid.delays[-1]))
                    center, delay = center + held - delay, held
                ceiling, strength = pooled, parts.strength.item()
            more = {"response_weight": weight, "width_noise": found.noise[0]}
            if level is not None:
                # What was fixed, and not estimated, has no interval.
                errors = np.where(parts.covariance.diagonal()[:2] > 0, found.errors, np.nan)
                more |= window_interval(width, center, errors, level)
                own = own_covariance(parts, found, calibration.JOINT)
                more["own_covariance"] = within_grid(own, found.window, grid, shape_prior=False)
        loss = self._loss(curves)
        used = ~np.isnan(curves.curve) if loss is None else loss.weight
        first, last = model.lags.values[used.any(axis=1)][[0, -1]]
        covered = first <= center <= last - width / 2
        return {
            **more,
            "width": width,
            "center": center,
            "delay": delay,
            "window_shape": shape,
            "boundary_strength": strength,
            "prediction": (ceiling * model.fraction(delay, shape, width, strength)).T,
            "status": edge if edge or covered else Status.LAGS_MISS_WINDOW,
        }

    def _search(self, loss: Loss, curve: Floats, n_null: int) -> tuple[Floats, int]:
        """Return the least loss of the curve followed by those of its nulls, and its window."""
        from xtimescale.tci.fit.search_kernel import best_windows

        banks, found = banks_of(self.model), []
        # Lags that only pad the curves would change the null, as room to move the peaks into.
        start, stop = np.flatnonzero(~np.isnan(curve).all(axis=1))[[0, -1]] + [0, 1]
        shuffles = phase_shuffles(n_null, stop - start, self.settings.seed)
        for first in range(0, max(len(shuffles), 1), _BATCH):
            stop_if_cancelled()
            nulls = scramble_phases(curve[start:stop], shuffles[first : first + _BATCH])
            curves = np.pad(nulls, [(0, 0), (start, len(curve) - stop), (0, 0)])
            if first == 0:
                curves = np.concatenate([np.nan_to_num(curve)[np.newaxis], curves])
            found.append(best_windows(banks, loss, curves))
        return np.concatenate([losses for losses, _ in found]), int(found[0][1][0])


def window_interval(
    width: float | Floats, center: float | Floats, errors: Floats, level: float
) -> dict[str, ArrayLike]:
    """Return the variables of `INTERVAL`, from the `errors` (2, ...) of log width and center."""
    in_width, in_center = NormalDist().inv_cdf((1 + level) / 2) * errors
    return {
        "width_low": width * np.exp(-in_width),
        "width_high": width * np.exp(in_width),
        "center_low": center - in_center,
        "center_high": center + in_center,
        "width_std_error": errors[0] / np.log(2),
        "center_std_error": errors[1],
    }


def _ceiling_stands_out(ceiling: Floats, error: Floats, n_segments: Floats, minimum: float) -> bool:
    """Whether the mean ceiling reaches both `minimum` and the typical error at a single lag.

    The ceiling of pure noise passes `minimum` at almost half of the lags by chance, and a window
    can be fitted to those. Its mean over all lags stays near zero.
    """
    measured = np.isfinite(ceiling + error + n_segments)
    weight = np.broadcast_to(n_segments, ceiling.shape)[measured]
    mean_ceiling = np.average(ceiling[measured], weights=weight)
    return bool(mean_ceiling >= max(minimum, np.sqrt(np.average(error[measured], weights=weight))))
