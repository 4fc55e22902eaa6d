"""Which samples are held out together."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, label_order, natural_key
from xtimescale._core.arrays import Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_choice, check_count
from xtimescale._core.results import Variable, text_labels
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.pairing import Pairing
from xtimescale.trf.lagging.runs import Runs

Split: TypeAlias = Literal["trial", "time"]

FOLD = Variable("fold", dims=("fold",), dtype=np.int64)
_TIME_FOLDS = 5


@dataclass(frozen=True)
class Folds:
    """`count` folds: of whole trials, of trials end to end in an `order`, or from every trial."""

    count: int
    of_trial: Integers | None = None
    dim: str = "fold"
    labels: tuple[str, ...] = ()
    order: Integers | None = None
    # Whether `score` is to be along `trial` though the folds are not, which takes `held_out`.
    rescored: bool = False

    def coordinate(self) -> xr.Variable:
        """Label the dim `fold`."""
        return text_labels("fold", self.labels) if self.labels else FOLD.of(np.arange(self.count))

    def divide(self, inputs: Inputs, rows: Runs) -> list[Runs]:
        """Return the `rows` of each fold."""
        if self.order is not None:
            return _end_to_end(rows, np.argsort(self.order), inputs.stride, self.count)
        starts, stops = inputs.extent.reshape(-1, 2).T
        if self.of_trial is None:
            cuts = starts + (stops - starts) * np.arange(self.count + 1)[:, None] // self.count
            parts = [cuts[fold : fold + 2].T for fold in range(self.count)]
        else:
            fold_of = self.of_trial[starts // inputs.stride]
            parts = [inputs.extent.reshape(-1, 2)[fold_of == fold] for fold in range(self.count)]
        return [runs.intersection(runs.union([part.ravel()]), rows) for part in parts]


def _end_to_end(rows: Runs, ranks: Integers, stride: int, count: int) -> list[Runs]:
    pairs = rows.reshape(-1, 2)
    starts, stops = pairs[np.argsort(ranks[pairs[:, 0] // stride], kind="stable")].T
    before = np.cumsum(stops - starts) - (stops - starts)
    cuts = np.round(np.linspace(0, runs.count(rows), count + 1)).astype(np.int64)
    edges = np.clip(starts + cuts[:, None] - before, starts, stops)
    return [runs.union([edges[fold : fold + 2].T.ravel()]) for fold in range(count)]


def consecutive_folds(folds: int | str, pairing: Pairing, n_lags: int, needed: int) -> Folds:
    """Read the option `folds` of boosting, which cuts the trials as one recording."""
    if isinstance(folds, str):
        return checked_folds(folds, "trial", pairing, n_lags, needed)
    count, response = check_count("folds", folds, minimum=needed), pairing.response
    _require_longer(pairing.n_trials * pairing.time.size // count, n_lags, count, pairing)
    order = label_order(response, "trial") if "trial" in response.dims else np.arange(1)
    return Folds(count, order=order)


def _require_longer(length: int, n_lags: int, count: int, pairing: Pairing) -> None:
    if length < n_lags:
        raise InputError(
            f"The lags span {n_lags / pairing.time.rate:g} s, and each of {count} folds has "
            f"only {length / pairing.time.rate:g} s. Use fewer folds or shorter lags."
        )


def checked_folds(
    folds: int | str | None,
    split: Split | None,
    pairing: Pairing,
    n_lags: int,
    needed: int,
    *,
    scored: bool = True,
) -> Folds:
    """Read the options `folds` and `split`, for a procedure that needs some number of folds."""
    n_trials = pairing.n_trials
    if split is None:
        whole = n_trials >= max(needed, 2) or isinstance(folds, str)
        split = "trial" if whole else "time"
    check_choice("split", split, ("trial", "time"))
    if split == "time":
        count = check_count("folds", _TIME_FOLDS if folds is None else folds, minimum=1)
        _require_longer(pairing.time.size // count, n_lags, count, pairing)
        result = Folds(count)
    elif folds is None:
        result = Folds(n_trials, np.arange(n_trials), "trial")
    elif isinstance(folds, str):
        result = _by_coordinate(pairing.response, folds)
    else:
        if (count := check_count("folds", folds, minimum=1)) > n_trials:
            raise InputError(
                f"{count} folds cannot be made of {n_trials} whole trials. Use fewer, or "
                "split='time' to cut every trial."
            )
        of_trial = np.zeros(n_trials, np.intp)
        order = label_order(pairing.response, "trial") if n_trials > 1 else np.arange(1)
        for fold, trials in enumerate(np.array_split(order, count)):
            of_trial[trials] = fold
        result = Folds(count, of_trial)
    if result.count < needed:
        raise InputError(
            f"This cross-validation needs at least {needed} folds, and there are {result.count}. "
            "Use more, with split='time' if trials are few."
        )
    return result


def _by_coordinate(response: xr.DataArray, name: str) -> Folds:
    on_trials = [key for key, coord in response.coords.items() if coord.dims == ("trial",)]
    if name not in on_trials:
        raise InputError(
            f"folds={name!r} is not a coordinate along the response's trials, which has "
            f"{listing(on_trials)}. Name one of those, or give a number."
        )
    if response[name].isnull().any():
        raise InputError(f"Some trials have no {name}, so no fold. Fill it in, or drop them.")
    of_trial = [as_text(label) for label in response[name].values]
    labels = sorted(set(of_trial), key=natural_key)
    return Folds(len(labels), np.array([labels.index(x) for x in of_trial]), "fold", tuple(labels))
