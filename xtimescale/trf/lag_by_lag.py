"""How well each lag predicts on its own."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

import xarray as xr

from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_choice, check_interval, check_values
from xtimescale._core.results import LAG, provenance, recorded_parameters
from xtimescale.trf.lagging.folds import Split
from xtimescale.trf.lagging.lags import lag_range
from xtimescale.trf.lagging.pairing import in_step
from xtimescale.trf.ridge.models import decoder, ridge
from xtimescale.trf.ridge.penalties import AlphaOption

Direction: TypeAlias = Literal["forward", "backward"]


@leaves_out_bad_spans("response")
def single_lags(
    response: xr.DataArray,
    stimulus: xr.DataArray,
    lags: tuple[float, float] = (-0.1, 0.4),
    *,
    direction: Direction = "forward",
    dim: str = "electrode",
    alpha: float | Sequence[float] | None = None,
    folds: int | str | None = None,
    split: Split | None = None,
) -> xr.Dataset:
    """Cross-validate a separate model at each lag.

    These are the single-lag models of the mTRF-Toolbox (Crosse et al. 2016, Frontiers in Human
    Neuroscience 10, 604). A slow stimulus resembles itself at nearby lags, so the curve is broader
    than the response.

    Parameters
    ----------
    response, stimulus
        As in `xtimescale.trf.ridge`, or in `xtimescale.trf.decoder`.
    lags
        (start, stop) in seconds. Each sample between them gets a model. In both directions,
        positive lags are responses after the stimulus.
    direction
        "forward" predicts each channel from the stimulus. "backward" reconstructs the stimulus
        from all channels along `dim`.
    dim
        The dim that backward models sum over.
    alpha
        A number, or a list to choose from at each lag. None is a grid that suits the data.
    folds, split
        As in `xtimescale.trf.ridge`.

    Returns
    -------
    xarray.Dataset
        Pearson's r on held-out data as `score` (lag, trial or fold, ...); `alpha` and `status`
        (lag, ...). Lazy if either input is.

    Notes
    -----
    The curve can be high at negative lags. Where there is no response, held-out scores tend to fall
    below 0.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> coords = {"trial": [1, 2, 3], "time": np.arange(500) / 100}
    >>> stimulus = xr.DataArray(rng.normal(size=(3, 500)), coords)
    >>> response = stimulus.shift(time=3, fill_value=0) + rng.normal(size=(3, 500))
    >>> scores = response.trf.single_lags(stimulus, lags=(0, 0.05))
    >>> float(scores.score.mean("trial").idxmax("lag"))
    0.03
    """
    check_choice("direction", direction, ("forward", "backward"))
    time, lags = in_step(response, stimulus), check_interval("lags", lags)
    seconds = lag_range(lags, time) / time.rate
    fit = partial(decoder, dim=dim) if direction == "backward" else partial(ridge)
    # A list of one alpha has scores.
    alphas: AlphaOption = alpha if alpha is None else check_values("alpha", alpha)
    each = []
    for lag in seconds:
        model = fit(response, stimulus, (lag, lag), alpha=alphas, folds=folds, split=split)
        each.append(model[["score", "alpha", "status"]])
    result = xr.concat(
        each, "lag", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    parameters = {
        "lags": lags,
        "direction": direction,
        "dim": dim if direction == "backward" else None,
        "alpha": recorded_parameters(each[0])["alpha"],
        "folds": folds,
        "split": split,
    }
    result.attrs = {**provenance("trf.single_lags", parameters)}
    return result.assign_coords(lag=LAG.of(seconds))
