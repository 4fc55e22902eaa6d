"""How well known windows are recovered: Extended Data Fig. 3 of Norman-Haignere et al. (2022)."""

import itertools
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import xarray as xr

from xtimescale._core.alignment import match_labels
from xtimescale._core.arrays import ArrayLike, Floats
from xtimescale._core.errors import InputError
from xtimescale._core.execution.threads import progress_over
from xtimescale._core.options import check_choice, check_count, check_flag, check_values
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, provenance, text_labels
from xtimescale._core.time_axis import time_axis
from xtimescale.simulate.integration import clean_responses
from xtimescale.simulate.models import ModelName
from xtimescale.simulate.noise import Noise, add_noise, checked_reliability
from xtimescale.tci import Design, estimate
from xtimescale.tci.designs.waveforms import AudioSource, load_sequences, padded_with_silence
from xtimescale.tci.fit.fitting import Method
from xtimescale.tci.fit.windows import earliest_center
from xtimescale.tci.response import DEFAULT_LAGS

MODELS: tuple[ModelName, ...] = get_args(ModelName)
RELIABILITIES = (0.05, 0.1, 0.2, 0.4)
_OCTAVES = (0.03125, 0.0625, 0.125, 0.25, 0.5)
_SHAPE = 3.0
_ANALYSES: dict[str, dict[str, Any]] = {
    "full": {},
    "no_boundary_term": {"boundary_strengths": 0},
    "no_bias_correction": {"bias_correction": False},
}
_CELL = ("analysis", "model", "reliability")


def validate(
    audio: AudioSource,
    design: Design | None = None,
    *,
    method: Method = "published",
    models: Sequence[ModelName] = MODELS,
    reliabilities: ArrayLike = RELIABILITIES,
    widths: ArrayLike = _OCTAVES,
    centers: ArrayLike = _OCTAVES,
    n_draws: int = 10,
    noise: Noise = "gamma",
    ablations: bool = True,
    seed: int | None = 0,
) -> xr.Dataset:
    """Simulate responses with known windows to an experiment's stimuli, and estimate the windows.

    This is the validation of Norman-Haignere et al. (2022), Extended Data Fig. 3: Gamma windows
    of shape 3, and four repetitions.

    Parameters
    ----------
    audio
        A folder of the sequences' WAV files, a list of files, or (sequence, time).
    design
        What the sequences hold. By default it is recovered from them.
    method
        Passed to `xtimescale.tci.estimate`.
    models, reliabilities, noise
        The response models, test-retest correlations and kind of noise; see `responses`.
    widths, centers
        Seconds. Every causal pair is simulated: by default 15, in octaves from 31.25 to 500 ms.
    n_draws
        Electrodes per window, each with its own noise and its own band, filter or unit.
    ablations
        Also fit without the boundary term, and without the bias correction. These are parts of
        the published method, so other methods have no ablations.
    seed
        Fixes the features and the noise, which do not depend on `method`.

    Returns
    -------
    xarray.Dataset
        `width`, `center`, `boundary_strength` and `status` (analysis, model, reliability,
        electrode), with the truth as coordinates. Over electrodes, `width_error` and
        `center_error` are the medians of ``abs(estimate / truth - 1)``, in which the `n_failed`
        without an estimate count as infinite. `width_bias` and `center_bias` are the medians of
        ``estimate / truth - 1`` among the others. `xtimescale.plot.tci_validation` draws it.

    Notes
    -----
    Where the paper leaves a choice: each electrode draws its band or filter, and the recording runs
    until 3 s after the sound. The network has 128 units a layer, and those that are active under a
    quarter as often as the most active are not drawn. The spectrotemporal filter is the second
    derivative of a Gaussian along frequency, with its quadrature, and has one direction of sweep.
    Its response to a constant is removed, without which centers come out too early.

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, design = xt.tci.make_stimuli(xt.simulate.sounds())
    >>> options = {"widths": 0.1, "centers": 0.2, "n_draws": 3, "ablations": False}
    >>> result = validate(audio, design, models=["waveform"], reliabilities=0.4, **options)
    >>> result.width_error.item() < 0.2
    True
    """
    check_choice("method", method, get_args(Method))
    check_choice("noise", noise, get_args(Noise))
    names, seed = _checked_models(models), check_seed(seed)
    levels = check_values("reliabilities", reliabilities, above=True)
    checked_reliability(levels, levels.size)
    width, center = _windows(widths, centers, check_count("n_draws", n_draws, minimum=1))
    ablated = check_flag("ablations", ablations) and method == "published"
    analyses = list(_ANALYSES) if ablated else ["full"]
    waveforms, rate = load_sequences(audio)
    played = padded_with_silence(waveforms, rate)
    if design is None:
        sizes = xr.DataArray([samples.size for samples in waveforms.values()], dims="sequence")
        design = Design.from_audio(played.where(played["time"] * rate < sizes - 0.5))
    _check_design(design, played)
    times = (0.0, time_axis(played).stop + DEFAULT_LAGS[1])

    cells: list[list[xr.Dataset]] = [[] for _ in names]
    for step in progress_over(range(len(names) * levels.size), "validation"):
        row, column = divmod(step, levels.size)
        model, level = names[row], float(levels[column])
        if not column:
            clean = clean_responses(
                played, width=width, center=center, model=model, times=times, seed=seed
            )
        draw = int(stream(seed, "simulate.validate", model, level).integers(2**53))
        response = add_noise(clean, reliability=level, noise=noise, seed=draw)
        cells[row].append(_fits(response, design, method, analyses))

    result = _joined(cells).assign_coords(
        analysis=text_labels("analysis", analyses),
        model=text_labels("model", names),
        reliability=Variable("test-retest correlation", dims=("reliability",)).of(levels),
    )
    parameters = {
        "method": method,
        "noise": noise,
        "n_draws": n_draws,
        "crossfade": design.crossfade,
        "seed": seed,
    }
    result = result.assign(_summaries(result, "width") | _summaries(result, "center"))
    result["n_failed"] = Variable("electrodes without an estimate", dims=_CELL, dtype=int).of(
        result["width"].isnull().sum("electrode")
    )
    result.attrs = dict(provenance("simulate.validate", parameters).items())
    return result


def _checked_models(models: Sequence[ModelName]) -> list[ModelName]:
    given: Any = [models] if isinstance(models, str) else list(models)
    for model in given or [None]:
        check_choice("models", model, MODELS)
    return list(dict.fromkeys(given))


def _windows(widths: ArrayLike, centers: ArrayLike, n_draws: int) -> Floats:
    """Return the widths and centers of the electrodes. More draws only add electrodes."""
    grid = itertools.product(
        check_values("widths", widths, above=True), check_values("centers", centers, above=True)
    )
    causal = [(width, center) for width, center in grid if center >= earliest_center(width, _SHAPE)]
    if not causal:
        raise InputError(
            "Each of these windows would start before the sound. Give a center of at least "
            f"{earliest_center(1.0, _SHAPE):.2f} times a width."
        )
    return np.transpose(causal * n_draws)


def _check_design(design: Design, played: xr.DataArray) -> None:
    if not isinstance(design, Design):
        raise InputError(
            f"The design is a {type(design).__name__}. Read it with xt.tci.Design.from_table."
        )
    fix = "A file's name without its ending must be its label in the design."
    match_labels(played, "sequence", design.sequences, between=("the audio", "the design"), fix=fix)


def _fits(
    response: xr.DataArray, design: Design, method: Method, analyses: Sequence[str]
) -> xr.Dataset:
    kept = ["width", "center", "boundary_strength", "status"]
    fits = [
        estimate(response, design, n_null=0, method=method, **_ANALYSES[name])[kept]
        for name in analyses
    ]
    return xr.concat(fits, "analysis", coords="minimal", compat="equals", join="exact")


def _joined(cells: list[list[xr.Dataset]]) -> xr.Dataset:
    exact: dict[str, Any] = {"compat": "equals", "join": "exact"}
    rows = [xr.concat(row, "reliability", coords=["true_reliability"], **exact) for row in cells]
    joined: xr.Dataset = xr.concat(
        rows, "model", coords=["true_reliability", "true_feature"], **exact
    )
    return joined.transpose(*_CELL, "electrode").drop_vars(
        ["true_window_family", "true_window_shape"]
    )


def _summaries(result: xr.Dataset, name: str) -> dict[str, xr.Variable]:
    relative = result[name] / result[f"true_{name}"] - 1
    error = abs(relative).fillna(np.inf).median("electrode")
    found = relative.notnull().any("electrode")
    # The filling only keeps NumPy from warning of a cell without any estimate.
    bias = relative.where(found, 0).median("electrode").where(found)
    return {
        f"{name}_error": Variable(f"median relative error in {name}", dims=_CELL).of(error),
        f"{name}_bias": Variable(f"median signed relative error in {name}", dims=_CELL).of(bias),
    }
