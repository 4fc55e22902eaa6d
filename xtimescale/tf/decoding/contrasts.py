"""Several pairs of classes decoded in one call, and sorted into categories."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, labels_or_positions, natural_key
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords, label_values
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.random import check_seed
from xtimescale._core.results import (
    provenance,
    recorded_parameters,
    require_free_names,
    text_labels,
)
from xtimescale.tf.decoding.decoders import decode, generalise

Pairs: TypeAlias = Sequence[tuple[object, object]]
Contrasts: TypeAlias = Mapping[str, Pairs] | Pairs

ALL, CONTROL = "all", "control"
_OF_THE_PAPER = {
    "detection": [(f"{w} {p}", f"baseline {p}") for p in ("P1", "P2") for w in ("T1", "T2")],
    "easy": [("T1 P1", "T2 P1"), ("T1 P2", "T2 P2"), ("T2 P1", "T2 P2")],
    "hard": [("T1 P1", "T1 P2")],
    CONTROL: [("baseline P1", "baseline P2")],
}


@leaves_out_bad_spans("features")
def decode_contrasts(
    features: xr.DataArray,
    by: str | Sequence[str] = ("window", "sentence"),
    contrasts: Contrasts | None = None,
    *,
    dims: str | Sequence[str] | None = None,
    across: str | None = None,
    groups: str | None = None,
    alpha: float = 1e6,
    train_share: float = 0.7,
    n_splits: int = 1000,
    n_null: int = 1000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Decode several pairs of classes, as in figure 4 of Baroni et al. (2020).

    Parameters
    ----------
    features : (trial, ...)
        Such as the result of `xtimescale.tf.features`.
    by
        What gives a trial its class: coordinates along `trial`, or dims such as the `mixture` of a
        simulation. Several values are joined by a space, as in "T1 P2".
    contrasts
        Pairs of classes, or a dict of such lists by category. If `by` is one name, the default
        sets the lowest class against each other one. Otherwise it is the paper's "detection",
        "easy", "hard" and "control", of the windows "baseline", "T1" and "T2" in the sentences "P1"
        and "P2".
    dims, alpha, train_share, n_splits, n_null, seed
        As in `xtimescale.tf.decode`.
    across
        A dim to generalise along, as in `xtimescale.tf.generalise`.
    groups
        A coordinate whose trials stay on one side of each split. By default `source_trial`, if the
        features have it. Otherwise, if `by` names a dim, each trial stays on one side with all its
        entries along that dim, since they may share its noise.

    Returns
    -------
    xarray.Dataset
        As from `decode` or `generalise`, along `contrast`, with the coordinate `category`. The
        p-values are not corrected for the number of contrasts. Lazy if `features` is.

    Examples
    --------
    >>> noise = xr.DataArray(np.random.default_rng(0).normal(size=(3, 20)), dims=("level", "trial"))
    >>> features = noise + xr.DataArray([0, 10, 20], {"level": [1, 2, 3]})
    >>> features.tf.decode_contrasts("level", n_splits=5, n_null=0).auc.to_series().to_dict()
    {'1 vs 2': 1.0, '1 vs 3': 1.0}
    """
    require_signal(features, ["trial"], "the array of features")
    require_free_names(["contrast", "category"], _carried(features), "the features")
    names = [by] if isinstance(by, str) else list(by)
    if not isinstance(groups, str | None):
        raise InputError("groups must name a coordinate of the trials. Use .assign_coords.")
    by_trial = groups == "trial" or (groups is None and "source_trial" not in features.coords)
    if by_trial and any(name in features.dims and name != "trial" for name in names):
        # Stacking gives the trials new labels, so their own are kept beside those.
        own = text_labels("trial", labels_or_positions(features, "trial"))
        features, groups = features.assign_coords(source_trial=own), None
    trials = _along_trial(features, names)
    columns = [map(as_text, label_values(trials[name])) for name in names]
    classes = np.array([" ".join(row) for row in zip(*columns, strict=True)], object)
    for name in names:
        classes[pd.isna(label_values(trials[name]))] = None
    known = sorted(set(classes) - {None}, key=_rank)
    if contrasts is None:
        contrasts = _OF_THE_PAPER if len(names) > 1 else [(known[0], other) for other in known[1:]]
    categories = _categories(contrasts, known)

    if groups is None and "source_trial" in trials.coords:
        groups = "source_trial"
    options: dict[str, Any] = {"dims": dims, "groups": groups, "seed": check_seed(seed)}
    options |= {"alpha": alpha, "train_share": train_share, "n_splits": n_splits, "n_null": n_null}
    method = decode if across is None else partial(generalise, across=across)
    parts = []
    for first, second in categories:
        chosen = np.flatnonzero((classes == first) | (classes == second))
        parts.append(method(trials.isel(trial=chosen), classes[chosen], **options))
    result = xr.concat(
        parts, "contrast", data_vars="all", coords="minimal", compat="override", join="exact"
    ).assign_coords(
        contrast=text_labels("contrast", [" vs ".join(pair) for pair in categories]),
        category=text_labels("contrast", list(categories.values())),
    )
    parameters = {**recorded_parameters(parts[0]), "by": names, "classes": list(categories)}
    return result.assign_attrs(provenance("tf.decode_contrasts", parameters))


def _carried(features: xr.DataArray) -> set[object]:
    """Name the dims and the coordinates that do not end with the trials."""
    return {*features.dims, *(k for k, c in features.coords.items() if "trial" not in c.dims)}


def _rank(label: str) -> tuple[float, object]:
    """Sort numbers by their value, and text after them."""
    try:
        return float(label), natural_key(label)
    except ValueError:
        return np.inf, natural_key(label)


def _along_trial(features: xr.DataArray, names: list[str]) -> xr.DataArray:
    """Put the trials of any dims among `names` one after another."""
    known = [key for key, coord in features.coords.items() if coord.dims == ("trial",)]
    known += [dim for dim in features.dims if dim != "trial"]
    if not names or not all(isinstance(name, str) and name in known for name in names):
        raise InputError(
            f"by={listing(names)} must name coordinates of the trials, or dims. The features have "
            f"{listing(known)}."
        )
    for dim in [name for name in names if name in features.dims and name != "trial"]:
        own, trials = labels_or_positions(features, dim), labels_or_positions(features, "trial")
        coords = {**carried_coords(features, features.dims), dim: text_labels(dim, own)}
        if dim in features.coords:
            coords[dim] = features[dim].variable.to_base_variable()
        plain = features.drop_vars(list(features.coords)).assign_coords(coords)
        stacked = plain.rename(trial="_trial").stack(trial=[dim, "_trial"]).reset_index("trial")
        # Labels built from the trials' own keep the splits independent of their order.
        labels = [f"{label} {trial}" for label in own for trial in trials]
        features = stacked.drop_vars("_trial").assign_coords(trial=text_labels("trial", labels))
    return features


def _categories(contrasts: Contrasts, known: list[str]) -> dict[tuple[str, str], str]:
    """Return the category of each pair of classes."""
    found: dict[tuple[str, str], str] = {}
    named = contrasts if isinstance(contrasts, Mapping) else {ALL: contrasts}
    if ALL in named and len(named) > 1:
        raise InputError(f"The name {ALL!r} is kept for all categories together. Choose another.")
    for category, pairs in named.items():
        for pair in pairs if isinstance(pairs, list | tuple) else [pairs]:
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(
                    f"A contrast is a pair of classes, not {pair!r}. Give a list such as "
                    "[('a', 'b'), ('a', 'c')], or a dict of such lists."
                )
            first, second = map(as_text, pair)
            if missing := [name for name in (first, second) if name not in known]:
                raise InputError(
                    f"No trial is of the class {listing(missing)}. Give contrasts= between the "
                    f"classes {listing(known)}, or name the windows and sentences as they expect."
                )
            if first == second or {(first, second), (second, first)} & set(found):
                raise InputError(f"The contrast {pair!r} has one class, or is given twice.")
            found[first, second] = as_text(category)
    if not found:
        raise InputError(f"There is no contrast to decode among the classes {listing(known)}.")
    return found
