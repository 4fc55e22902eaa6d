"""Planning a TCI experiment: the error to expect for the minutes of recording."""

import hashlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.threads import progress_over
from xtimescale._core.options import (
    check_choice,
    check_count,
    check_interval,
    check_number,
    check_values,
)
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, provenance, text_labels
from xtimescale._core.status import STATUS
from xtimescale.simulate.integration import clean_responses
from xtimescale.simulate.models import ModelName
from xtimescale.simulate.noise import add_noise, check_noise
from xtimescale.tci import Design, estimate, make_stimuli
from xtimescale.tci.designs.stimuli import PAPER_DURATIONS
from xtimescale.tci.designs.waveforms import padded_with_silence, source_name, unpadded_waveforms
from xtimescale.tci.fit.fitting import Method
from xtimescale.tci.response import DEFAULT_LAGS

AddedNoise = Literal["white", "slow"]
_Candidates = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]

# Not "method", which `.sel` would take for its own option.
CELL = ("estimator", "durations", "n_orders", "n_repetitions", "true_width")
_DRAWS = (*CELL, "draw")

# Windows are scattered over a few steps of the search, so that none is lucky in where it falls.
_SCATTER, _DELAYS = 1.05, (0.02, 0.06)
# The default search, less that scatter.
_WIDTHS = (0.033, 0.95)
# Two orders need this many segments, if none is to follow the same one twice.
_FEWEST_SEGMENTS = 3
# The confidence level of the interval around a median error.
_LEVEL = 0.9
# With fewer, even the least and the greatest error do not enclose the median often enough.
_FEWEST_DRAWS = 5


def plan(
    sounds: xr.DataArray,
    *,
    reliability: float,
    segment_durations: _Candidates = PAPER_DURATIONS,
    n_orders: int | Sequence[int] = 2,
    n_repetitions: int | Sequence[int] = (2, 4, 8),
    gap: float = 3.0,
    crossfade: float | None = None,
    interleave: bool = False,
    max_sequence_duration: float | None = None,
    method: Method | Sequence[Method] = "published",
    lags: tuple[float, float] = DEFAULT_LAGS,
    widths: ArrayLike = (0.05, 0.15, 0.4),
    model: ModelName | Callable[[xr.DataArray], xr.DataArray] = "cochlear",
    noise: AddedNoise = "white",
    noise_timescale: float = 0.2,
    n_draws: int = 30,
    seed: int | None = 0,
) -> xr.Dataset:
    """Simulate candidate TCI experiments, and return their errors and their minutes of recording.

    The same electrodes, with the same noise per presentation, take part in every experiment.

    Parameters
    ----------
    sounds : (source, time)
        As for `xtimescale.tci.make_stimuli`.
    reliability
        The test-retest correlation, at 100 Hz, that the electrodes would have in the experiment of
        Norman-Haignere et al. (2022) on these sounds: four repetitions of segments from 31.25 ms to
        2 s, or as long as the sounds allow. It sets the noise, whatever the candidates are.
    segment_durations
        Seconds: one set, a list of sets, or a mapping from names to sets.
    n_orders, n_repetitions
        Orders of the segments, and presentations of each: one number or several. Every combination
        with every set of durations is simulated.
    gap
        Seconds of silence after each presentation. They are recorded, and count in `minutes`.
    crossfade, interleave, max_sequence_duration
        Passed to `make_stimuli` for every candidate. Each trial of an order has its own `gap`.
    method, lags
        Passed to `xtimescale.tci.estimate`. Several methods are given the same responses, and
        label the dim `estimator`.
    widths
        The true widths, from 0.033 to 0.95 s. Each electrode has a Gamma window of shape 3, within
        5% of its width, that starts 20 to 60 ms after the sound.
    model, noise, noise_timescale
        What the electrodes integrate, and their noise, "white" or "slow"; see `responses`.
    n_draws
        Electrodes per width, each with its own window, noise and band, filter or unit.
    seed
        Fixes the electrodes, and the orders, which are those of `make_stimuli` with this seed.

    Returns
    -------
    xarray.Dataset
        Over (estimator, durations, n_orders, n_repetitions, true_width): `width_error` and
        `center_error`, the medians of ``abs(estimate / truth - 1)``, in which the `share_failed`
        without an estimate counts as infinite; their 90% intervals, as `width_error_low` and so on;
        `width_bias`, `center_bias` and `share_flagged`. `width_ratio`, `center_ratio` and `status`
        add the dim `draw`. `minutes` and `expected_reliability` describe each experiment.
        `xtimescale.plot.tci_planning` draws it.

    Notes
    -----
    The intervals hold for these orders, and four times the `n_draws` halves them. The electrodes do
    not adapt, and none is left out for its `p_value` or `status`. Each sequence starts from
    silence, so choose a `gap` that outlasts the windows.

    Examples
    --------
    >>> import xtimescale as xt
    >>> sounds = xt.simulate.sounds(6, duration=0.5, rate=2000)
    >>> options = {"widths": 0.1, "model": "waveform", "lags": (0, 1), "n_draws": 5}
    >>> result = plan(sounds, reliability=0.4, segment_durations=[0.05, 0.1, 0.5], **options)
    >>> result.minutes.values.ravel().round(1)
    array([1.2, 2.4, 4.8])
    """
    candidates, seed = checked_candidates(segment_durations), check_seed(seed)
    orders, repeats = (
        _checked_counts("n_orders", n_orders, 1),
        _checked_counts("n_repetitions", n_repetitions, 2),
    )
    methods, true_widths = _checked_methods(method), _checked_widths(widths)
    noise_variance, gap = _noise_variance(reliability), check_number("gap", gap)
    n_draws = check_count("n_draws", n_draws, minimum=_FEWEST_DRAWS)
    lags = check_interval("lags", lags)
    check_choice("noise", noise, get_args(AddedNoise))
    check_noise(noise, noise_timescale, repeats[0])
    if not callable(model):
        check_choice("model", model, get_args(ModelName))

    playlist = _Playlist(sounds, seed)
    options = {
        "crossfade": crossfade,
        "interleave": interleave,
        "max_sequence_duration": max_sequence_duration,
    }
    experiments = [
        playlist.add(durations, count, **options)
        for durations, count in itertools.product(candidates.values(), orders)
    ]
    reference = playlist.add_reference()
    recorded = min(gap, max(lags[1], DEFAULT_LAGS[1]))
    clean = _electrodes(playlist, reference, true_widths, n_draws, model, recorded, seed)

    found = np.empty((3, len(methods), len(experiments), len(repeats), true_widths.size, n_draws))
    for step in progress_over(range(len(experiments) * true_widths.size), "planning"):
        row, column = divmod(step, true_widths.size)
        experiment = experiments[row]
        signal = experiment.select(clean.isel(electrode=slice(column, None, true_widths.size)))
        ends = experiment.lengths + recorded
        signal = signal.isel(time=signal["time"] < ends.max())
        unit_noise = add_noise(
            signal,
            reliability=0,
            noise=noise,
            noise_timescale=noise_timescale,
            n_repetitions=repeats[-1],
            seed=seed,
        )
        response = (math.sqrt(noise_variance) * unit_noise + signal).where(signal["time"] < ends)
        for (i, name), (j, count) in itertools.product(enumerate(methods), enumerate(repeats)):
            heard = response.isel(repetition=slice(count))
            fit = estimate(heard, experiment.design, lags=lags, n_null=0, method=name)
            ratios = [fit[key] / fit[f"true_{key}"] for key in ("width", "center")]
            found[:, i, row, j, column] = [*ratios, fit["status"]]

    coords = {
        "estimator": text_labels("estimator", methods),
        "durations": text_labels("durations", list(candidates)),
        "n_orders": Variable("orders", dims=("n_orders",), dtype=int).of(orders),
        "n_repetitions": Variable("repetitions", dims=("n_repetitions",), dtype=int).of(repeats),
        "true_width": Variable("true integration width", "s", ("true_width",)).of(true_widths),
    }
    draws = _labelled_draws(found, coords)
    described = _minutes_and_reliability(experiments, clean, draws, noise_variance, gap)
    parameters = {
        "reliability": reliability,
        "reference_durations": reference.design.segment_durations,
        "segment_durations": candidates,
        "gap": gap,
        **options,
        "lags": lags,
        "model": model if isinstance(model, str) else "given",
        "noise": noise,
        "noise_timescale": noise_timescale if noise == "slow" else None,
        "n_draws": n_draws,
        "seed": seed,
    }
    result = xr.Dataset({**described, **summaries(draws), **draws.data_vars}, coords)
    return result.assign_attrs(provenance("simulate.plan", parameters))


def checked_candidates(given: _Candidates) -> dict[str, list[float]]:
    """Name each set of durations, of which there may be one, a list or a mapping."""
    if isinstance(given, Mapping):
        names, sets = [as_text(name) for name in given], list(given.values())
    else:
        listed = isinstance(given, list | tuple | np.ndarray) and np.iterable(given)
        items: list[Any] = list(given) if listed else []  # type: ignore[arg-type]
        if not (items and all(map(np.iterable, items))):
            items = [given]
        names, sets = [], items
    durations = [check_values("segment_durations", one, above=True).tolist() for one in sets]
    names = names or [_durations_named(one) for one in durations]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"segment_durations needs at least one set, and a name of its own for each; these are "
            f"called {names}. Name them, as in {{'few': [0.1, 0.4], 'many': [0.1, 0.2, 0.4]}}."
        )
    return dict(zip(names, durations, strict=True))


def _durations_named(durations: list[float]) -> str:
    first, last = 1e3 * durations[0], 1e3 * durations[-1]
    return f"{len(durations)} from {first:g} to {last:g} ms" if last > first else f"{first:g} ms"


def _checked_counts(name: str, given: Any, minimum: int) -> list[int]:
    return sorted({check_count(name, value, minimum=minimum) for value in _one_or_more(given)})


def _checked_methods(given: Any) -> list[Method]:
    methods = _one_or_more(given)
    for method in methods:
        check_choice("method", method, get_args(Method))
    return list(dict.fromkeys(methods))


def _one_or_more(given: Any) -> list[Any]:
    """List an option's values. An empty list counts as one, so that its check refuses it."""
    several = np.iterable(given) and not isinstance(given, str)
    return (list(given) if several else []) or [given]


def _checked_widths(given: ArrayLike) -> Floats:
    widths = check_values("widths", given, above=True)
    if widths[0] < _WIDTHS[0] or widths[-1] > _WIDTHS[1]:
        raise InputError(
            f"widths must lie within the search, from {_WIDTHS[0]:g} to {_WIDTHS[1]:g} s, and "
            f"these are {widths.tolist()}. Give them in seconds."
        )
    return widths


def _noise_variance(reliability: float) -> float:
    """Solve r = 1 / (1 + v / 2), since each half of four repetitions averages two."""
    if check_number("reliability", reliability, above=True) > 1:
        raise InputError(f"reliability is a correlation, such as 0.2, and not {reliability!r}.")
    return 2 * (1 / float(reliability) - 1)


@dataclass(frozen=True)
class _Experiment:
    """A design, where its sequences are in a `_Playlist`, and the seconds that each lasts."""

    design: Design
    rows: list[int]
    lengths: xr.DataArray

    def select(self, clean: xr.DataArray) -> xr.DataArray:
        """Take this experiment's part of the responses to the playlist."""
        return clean.isel(sequence=self.rows).assign_coords(sequence=self.lengths["sequence"])

    def variance(self, clean: xr.DataArray) -> xr.DataArray:
        """Return each electrode's variance while this experiment's sequences play."""
        return self.select(clean).where(clean["time"] < self.lengths).var(("sequence", "time"))


class _Playlist:
    """The distinct sequences of several experiments on the same sounds.

    Simulating them in one call keeps an electrode's gain the same in all the experiments, although
    short segments make its response vary less than long ones do.
    """

    def __init__(self, sounds: xr.DataArray, seed: int) -> None:
        waveforms, time = unpadded_waveforms(sounds, "source", "the array of sounds", source_name)
        self._sounds, self._seed, self._rate = sounds.compute(), seed, time.rate
        self._lengths = np.array([one.size + 0.5 for one in waveforms.values()]) / time.rate
        self._rows: dict[bytes, int] = {}
        self._waveforms: list[Floats] = []

    def add(self, durations: list[float], n_orders: int, **options: Any) -> _Experiment:
        """Make an experiment's stimuli, and keep those that are new."""
        audio, design = make_stimuli(
            self._sounds,
            segment_durations=durations,
            n_orders=n_orders,
            seed=self._seed,
            **options,
        )
        rows, sizes = [], []
        for padded in audio.values:
            waveform = padded[~np.isnan(padded)]
            row = self._rows.setdefault(hashlib.sha256(waveform.data).digest(), len(self._rows))
            if row == len(self._waveforms):
                self._waveforms.append(waveform)
            rows.append(row)
            sizes.append(waveform.size)
        lengths = xr.DataArray(np.divide(sizes, self._rate), {"sequence": audio["sequence"]})
        return _Experiment(design, rows, lengths)

    def add_reference(self) -> _Experiment:
        """Add the paper's experiment, without the durations that the sounds are too short for."""
        counts = self._lengths[:, np.newaxis] // PAPER_DURATIONS
        possible = counts.all(axis=0) & (counts.sum(axis=0) >= _FEWEST_SEGMENTS)
        if not possible.any():
            raise InputError(
                f"The reliability refers to segments of {PAPER_DURATIONS[0]:g} s and more, and the "
                "sounds are too short to be cut into them. Use longer sounds."
            )
        return self.add(np.compress(possible, PAPER_DURATIONS).tolist(), 2)

    def audio(self) -> xr.DataArray:
        """Return all the sequences as (sequence, time), padded with silence."""
        named = {f"sequence{row}": waveform for row, waveform in enumerate(self._waveforms)}
        return padded_with_silence(named, self._rate)


def _electrodes(
    playlist: _Playlist,
    reference: _Experiment,
    widths: Floats,
    n_draws: int,
    model: ModelName | Callable[[xr.DataArray], xr.DataArray],
    gap: float,
    seed: int,
) -> xr.DataArray:
    """Simulate each draw of each width in turn, with a variance of 1 in the reference."""
    audio = playlist.audio()
    scatter, place = stream(seed, "simulate.plan").random((n_draws * widths.size, 2)).T
    clean = clean_responses(
        audio,
        width=np.tile(widths, n_draws) * _SCATTER ** (2 * scatter - 1),
        delay=np.interp(place, (0, 1), _DELAYS),
        model=model,
        times=(0.0, float(audio["time"][-1]) + gap),
        seed=seed,
    )
    variance = reference.variance(clean)
    if not (variance > 0).all():
        raise InputError("A feature of the model is zero for these sounds. Leave it out.")
    return clean / variance**0.5


def _labelled_draws(found: Floats, coords: dict[str, xr.Variable]) -> xr.Dataset:
    width, center, status = found.reshape(3, *(coords[dim].size for dim in CELL), -1)
    variables = {
        "width_ratio": Variable("estimated over true width", dims=_DRAWS).of(width),
        "center_ratio": Variable("estimated over true center", dims=_DRAWS).of(center),
        "status": xr.Variable(_DRAWS, status.astype(STATUS.dtype), STATUS.attributes()),
    }
    return xr.Dataset(variables, coords)


def _minutes_and_reliability(
    experiments: list[_Experiment],
    clean: xr.DataArray,
    draws: xr.Dataset,
    noise_variance: float,
    gap: float,
) -> dict[str, xr.Variable]:
    """Return the minutes of each experiment, and the test-retest correlation to expect in it."""
    designs, repeats = (draws.sizes["durations"], draws.sizes["n_orders"]), draws["n_repetitions"]
    seconds = np.reshape([float((one.lengths + gap).sum()) for one in experiments], (*designs, 1))
    signal = np.reshape(
        [one.variance(clean) for one in experiments], (*designs, 1, draws.sizes["draw"], -1)
    )
    halves = np.reshape([repeats // 2, repeats - repeats // 2], (2, 1, 1, -1, 1, 1))
    retest = np.sqrt(signal / (signal + noise_variance / halves)).prod(axis=0).mean(axis=-2)
    return {
        "minutes": Variable("recording time", "min", CELL[1:4]).of(seconds * repeats.values / 60),
        "expected_reliability": Variable("test-retest correlation", dims=CELL[1:]).of(retest),
    }


def summaries(draws: xr.Dataset) -> dict[str, xr.Variable]:
    """Summarise `width_ratio`, `center_ratio` and `status` over their last dim, `draw`."""
    rank = _outer_rank(draws.sizes["draw"])
    failed = draws["width_ratio"].isnull()
    flagged = (draws["status"] > 0) & ~failed
    found = {
        "share_failed": ("share of electrodes without an estimate", failed.mean("draw").values),
        "share_flagged": ("share of electrodes with a flagged one", flagged.mean("draw").values),
    }
    for name in ("width", "center"):
        relative = draws[f"{name}_ratio"] - 1
        errors = np.sort(abs(relative).fillna(np.inf).values)
        # The filling only keeps NumPy from warning of a cell without any estimate.
        bias = relative.where(~failed.all("draw"), 0).median("draw").where(~failed.all("draw"))
        meaning = f"median relative error in {name}"
        found |= {
            f"{name}_error": (meaning, np.median(errors, axis=-1)),
            f"{name}_error_low": (f"lower limit of the {meaning}", errors[..., rank]),
            f"{name}_error_high": (f"upper limit of the {meaning}", errors[..., -1 - rank]),
            f"{name}_bias": (f"median signed relative error in {name}", bias.values),
        }
    return {name: Variable(text, dims=CELL).of(values) for name, (text, values) in found.items()}


def _outer_rank(n_draws: int) -> int:
    """Count the values to drop at each end, so that the rest span the true median at `_LEVEL`."""
    from scipy.special import bdtr

    at_most = bdtr(np.arange(n_draws), n_draws, 0.5)
    return int(np.sum(at_most <= (1 - _LEVEL) / 2)) - 1
