"""Which samples are held out together."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, natural_key
from xtimescale._core.arrays import Integers
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.options import check_choice, check_count
from xtimescale._core.results import Variable, text_labels
from xtimescale.trf.lagging import runs
from xtimescale.trf.lagging.inputs import Inputs
from xtimescale.trf.lagging.pairing import Pairing
from xtimescale.trf.lagging.repeats import first_hearings, is_unread, trial_order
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
    # Where trials are cut and some repeat a stimulus, the trial that each is cut like.
    cut_like: Integers | None = None
    # Whether a lazy stimulus has yet to be searched for repeats.
    unchecked: bool = False

    def coordinate(self) -> xr.Variable:
        """Label the dim `fold`."""
        return text_labels("fold", self.labels) if self.labels else FOLD.of(np.arange(self.count))

    def separate(self, first: Integers) -> bool:
        """Say whether a trial and the `first` with its stimulus can be in different folds."""
        if self.of_trial is not None:
            return bool((self.of_trial != self.of_trial[first]).any())
        like = np.arange(len(first)) if self.cut_like is None else self.cut_like
        return self.order is not None and bool((like != like[first]).any())

    def divide(self, inputs: Inputs, rows: Runs) -> list[Runs]:
        """Return the `rows` of each fold."""
        stride, extent = inputs.stride, inputs.extent.reshape(-1, 2)
        if self.of_trial is not None:
            fold_of = self.of_trial[extent[:, 0] // stride]
            parts = [extent[fold_of == fold].ravel() for fold in range(self.count)]
        elif self.rescored:
            origins = np.arange(len(inputs.values)) * stride
            parts = _stretches(origins[:, None] + [0, stride - 1], self.count)
        elif self.cut_like is None:
            parts = self._cut(inputs.extent, rows, stride)
        else:
            moves = (self.cut_like - np.arange(len(self.cut_like))) * stride
            overlaid = [runs.union([x + moves[x // stride]]) for x in (inputs.extent, rows)]
            parts = [
                runs.union(
                    part[part // stride == like] - move
                    for like, move in zip(self.cut_like, moves, strict=True)
                )
                for part in self._cut(overlaid[0], overlaid[1], stride)
            ]
        return [runs.intersection(runs.union([part]), rows) for part in parts]

    def _cut(self, extent: Runs, rows: Runs, stride: int) -> list[Runs]:
        if self.order is None:
            return _stretches(extent.reshape(-1, 2), self.count)
        return _end_to_end(rows, np.argsort(self.order), stride, self.count)


def _stretches(extents: Integers, count: int) -> list[Runs]:
    starts, stops = extents.T
    cuts = starts + (stops - starts) * np.arange(count + 1)[:, None] // count
    return [runs.union([cuts[fold : fold + 2].T.ravel()]) for fold in range(count)]


def _repeats(first: Integers) -> bool:
    return len(np.unique(first)) < len(first)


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
    count, first = check_count("folds", folds, minimum=needed), first_hearings(pairing)
    _require_longer(pairing.n_trials * pairing.time.size // count, n_lags, count, pairing)
    result = Folds(count, order=trial_order(pairing), unchecked=is_unread(pairing))
    if not _repeats(first):
        return result
    if len(np.unique(first)) * pairing.time.size // count >= n_lags:
        return replace(result, cut_like=first)
    _warn_of_leak("Use fewer folds: the different stimuli are too short to be cut into these.")
    return result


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
    """Read the options `folds` and `split`, for a procedure that needs some number of folds.

    If they are `scored`, trials with the same stimulus are kept together where the options allow.
    """
    asked = _as_asked(folds, split, pairing, n_lags, needed)
    if not scored or asked.count < 2:
        return asked
    first = first_hearings(pairing)
    if asked.of_trial is None:
        return replace(asked, cut_like=first) if _repeats(first) else asked
    if not asked.separate(first):
        return replace(asked, unchecked=is_unread(pairing))
    if not isinstance(folds, str):
        originals = np.array([trial for trial in trial_order(pairing) if first[trial] == trial])
        count = len(originals) if folds is None else asked.count
        if max(needed, 2) <= count <= len(originals):
            of_trial = _dealt(originals, count, len(first))[first]
            return Folds(count, of_trial, rescored=folds is None, unchecked=is_unread(pairing))
        count = _TIME_FOLDS if folds is None else asked.count
        if split is None and pairing.time.size // count >= n_lags:
            return Folds(count, rescored=folds is None, cut_like=first)
    _warn_of_leak("Use split='time', or give folds= a coordinate that names the sounds.")
    return asked


def _warn_of_leak(fix: str) -> None:
    warn(
        "Trials with the same stimulus are in different folds, so the model is tested on sounds "
        f"that it was fitted to, and its scores are too high for new ones. {fix}"
    )


def _dealt(trials: Integers, count: int, n_trials: int) -> Integers:
    """Give neighbours among `trials` the same fold."""
    of_trial = np.zeros(n_trials, np.intp)
    for fold, some in enumerate(np.array_split(trials, count)):
        of_trial[some] = fold
    return of_trial


def _as_asked(
    folds: int | str | None, split: Split | None, pairing: Pairing, n_lags: int, needed: int
) -> Folds:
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
        result = Folds(count, _dealt(trial_order(pairing), count, n_trials))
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
