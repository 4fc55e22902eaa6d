"""How much of the repeatable part of a response a model explains, and how much only it does."""

from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, label_order, labels_of, matched_to
from xtimescale._core.arrays import ArrayLike, Booleans, Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.results import Variable, provenance, text_labels
from xtimescale._core.status import STATUS, Status, screen

_ACCURACY = {
    "r_squared": Variable("noise-corrected squared correlation"),
    "r": Variable("mean correlation of the prediction with the two halves"),
    "reliability": Variable("correlation of odd with even repetitions"),
    "n_samples": Variable("number of samples correlated", dtype=np.int64),
    "status": STATUS,
}


@leaves_out_bad_spans("response")
def noise_corrected(response: xr.DataArray, prediction: xr.DataArray) -> xr.Dataset:
    """Measure the share of the repeatable variance that a prediction explains.

    This is equation 1 of Norman-Haignere et al. (2022), with the sign that their code keeps:
    `r_squared = sign(r) * r**2 / reliability`. It is negative for a prediction of the wrong sign.

    Parameters
    ----------
    response : (trial, repetition, time, ...) or (repetition, time, ...)
        Single presentations of sounds that the model was not fitted to. Repetitions are counted
        in the order of their labels, skipping those that are all NaN.
    prediction : (trial, time, ...) or (time, ...)
        Matched by label. It may have dims of its own, such as `model`.

    Returns
    -------
    xarray.Dataset
        `r_squared`, `r` (the mean of the prediction's correlations with the odd and with the even
        repetitions), `reliability` (their correlation with each other), `n_samples` and `status`.
        Each correlation runs over all trials and times at which both halves and the prediction
        are known. `r_squared` is NaN unless `reliability` is positive.

    Examples
    --------
    >>> rng, time = np.random.default_rng(0), np.arange(20_000) / 100
    >>> signal = xr.DataArray(rng.normal(size=20_000), {"time": time})
    >>> response = signal + xr.DataArray(rng.normal(size=(2, 20_000)), dims=("repetition", "time"))
    >>> accuracy = noise_corrected(response, signal)
    >>> round(float(accuracy.r**2), 1), round(float(accuracy.r_squared), 1)
    (0.5, 1.0)
    """
    has_trials = any("trial" in getattr(array, "dims", ()) for array in (response, prediction))
    samples = ("trial", "time") if has_trials else ("time",)
    require_signal(response, ("repetition", *samples), "the response")
    require_signal(prediction, samples, "the prediction")
    if response.sizes["repetition"] < 2:
        raise InputError(
            "The response has 1 repetition, and two or more are needed to tell signal from noise. "
            "Pass the single presentations, not their average."
        )
    if "repetition" in prediction.dims:
        raise InputError(
            "The prediction has the dim 'repetition', and one prediction for all repetitions is "
            "needed. Use .mean('repetition')."
        )
    prediction = matched_to(prediction, response, ("the prediction", "the response"), strict=True)
    result = map_channels(
        partial(_accuracy, repetitions=label_order(response, "repetition")),
        [(response, ("repetition", *samples)), (prediction, samples)],
        _ACCURACY,
        coords={},
        name="noise-correction",
    )
    return result.assign_attrs(provenance("trf.noise_corrected", {}))


def _accuracy(channel: Floats, prediction: Floats, repetitions: Integers) -> dict[str, ArrayLike]:
    """Score one channel of shape (repetition, [trial,] time)."""
    for values in (channel, prediction):
        if (status := screen(values.ravel())) != Status.OK:
            return {"status": status}
    channel = channel[repetitions].astype(np.float64)
    present = ~np.isnan(channel)
    is_odd = np.cumsum(present.any(axis=-1, keepdims=True), axis=0) % 2 == 1
    halves = [_mean(channel, present & half) for half in (is_odd, ~is_odd)]
    if np.isnan(halves[0] + halves[1]).all():
        return {"status": Status.TOO_FEW_REPETITIONS}
    rows = np.stack([*halves, prediction]).reshape(3, -1)
    rows = rows[:, ~np.isnan(rows).any(axis=0)]
    if not rows.size:
        return {"status": Status.NO_DATA}
    # Averaging unequal numbers of a constant leaves rounding errors, which are not a signal.
    if (np.ptp(rows, axis=1) <= 1e-14 * np.abs(rows).max(axis=1)).any():
        return {"status": Status.FLAT}
    correlation = np.corrcoef(rows)
    r, reliability = correlation[2, :2].mean(), correlation[0, 1]
    measured = {"r": r, "reliability": reliability, "n_samples": rows.shape[1]}
    if reliability <= 0:
        return {**measured, "status": Status.UNRELIABLE}
    return {**measured, "r_squared": r * abs(r) / reliability, "status": Status.OK}


def _mean(channel: Floats, chosen: Booleans) -> Floats:
    count = chosen.sum(axis=0)
    mean: Floats = np.where(chosen, channel, 0.0).sum(axis=0) / np.where(count, count, np.nan)
    return mean


def unique_variance(r_squared: xr.DataArray, *, combined: str = "combined") -> xr.DataArray:
    """Find what each of two sets of features explains that the other does not.

    That is the accuracy of the combined model less that of the *other* set alone
    (Norman-Haignere et al. 2022, Fig. 5d). On held-out data it can be negative.

    Parameters
    ----------
    r_squared : (model, ...)
        The accuracy of three labelled models: each set of features alone, and both together.
    combined
        The label of the model that has both.

    Returns
    -------
    xarray.DataArray
        (..., feature_group), labelled like the two single models.

    Examples
    --------
    >>> r_squared = xr.DataArray([0.25, 0.5, 0.625], {"model": ["sound", "category", "combined"]})
    >>> unique_variance(r_squared).to_series().to_dict()
    {'sound': 0.125, 'category': 0.375}
    """
    require_signal(r_squared, ("model",), "the accuracy")
    labels, combined = labels_of(r_squared, "model") or [], as_text(combined)
    if len(labels) != 3 or combined not in labels:
        raise InputError(
            f"The models are labelled {listing(labels)}, and three are needed: two single ones and "
            f"combined={combined!r}. Label or select them, or name the combined one. With more "
            "sets of features, subtract from the full model the one that lacks each set."
        )
    singles = [label for label in labels if label != combined]
    others = [labels.index(label) for label in reversed(singles)]
    result = map_channels(
        partial(_gain, combined=labels.index(combined), others=others),
        [(r_squared, ("model",))],
        {"unique_variance": Variable("unique variance", dims=("feature_group",))},
        coords={"feature_group": text_labels("feature_group", singles)},
        name="unique-variance",
    )
    attrs = provenance("trf.unique_variance", {"combined": combined})
    return result["unique_variance"].assign_attrs(attrs)


def _gain(r_squared: Floats, combined: int, others: list[int]) -> dict[str, ArrayLike]:
    r_squared = np.where(np.isfinite(r_squared), r_squared, np.nan).astype(np.float64)
    return {"unique_variance": r_squared[combined] - r_squared[others]}
