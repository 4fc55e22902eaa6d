"""The hierarchical bootstrap: subjects, and electrodes within them.

A bootstrap sample is held as the number of times that each electrode is drawn. In that form a mean
is a matrix product, and a median needs one sort for all samples.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.alignment import as_text, label_order
from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.options import check_choice, check_flag, check_level
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, provenance
from xtimescale._core.status import STATUS, Status
from xtimescale.stats.cohort import Cohort, cohort_of, flattened

_RESAMPLE = Variable("bootstrap resample", dims=("resample",), dtype=np.int64)

Statistic: TypeAlias = Literal["mean", "median"] | Callable[..., Any]
Method: TypeAlias = Literal["published", "independent", "subjects"]

_VALUES_AT_ONCE = 500_000


def bootstrap(
    data: xr.DataArray,
    *,
    dim: str = "electrode",
    subject: str | None = "subject",
    statistic: Statistic = "median",
    interval: float = 0.68,
    n_resamples: int = 10_000,
    method: Method = "published",
    keep_resamples: bool = False,
    seed: int | None = 0,
) -> xr.Dataset:
    """Find a statistic of all electrodes, and its interval by resampling subjects and electrodes.

    The defaults are those of the error bars of Norman-Haignere et al. (2022).

    Parameters
    ----------
    data : (dim, ...) or (subject, dim, ...)
        NaN is left out before resampling. Each electrode has the same weight.
    dim
        What is resampled within a subject. With one value for each subject, give "subject".
    subject
        A coordinate along `dim`, or a dim. None treats all electrodes as independent.
    statistic
        "median", "mean", or a function from a flat array to a number, in any order of its values.
        One that has a parameter `axis` gets many resamples at once, which is quicker.
    interval
        The central share of the resamples that lies from `estimate_low` to `estimate_high`.
    n_resamples
        The number of bootstrap resamples.
    method
        "published" resamples each subject's electrodes once, and uses them as often as the
        subject is drawn. "independent" resamples them for each draw. Both overstate the error
        where subjects differ little. "subjects" keeps each subject's electrodes as they are.
    keep_resamples
        Whether to return the statistic of each resample.
    seed
        With the labels, it fixes the resamples. Channels that have the same electrodes share them.

    Returns
    -------
    xarray.Dataset
        `estimate` (of the data themselves), `estimate_low`, `estimate_high`, `std_error`,
        `discarded` (the share of resamples without a finite statistic), `n_subjects`,
        `n_electrodes` and `status` (...), and `resamples` (..., resample) if kept. With one subject
        there is no interval.

    Notes
    -----
    The coordinates `bad` and `status` are not read, so mask with ``where`` first. No interval is
    corrected for bias or skew. Distrust one whose `discarded` is large. A difference of the
    `resamples` of two channels with the same electrodes is a paired bootstrap.

    Examples
    --------
    >>> owners = {"subject": ("electrode", list("aabbbcc"))}
    >>> width = xr.DataArray([60, 70, 90, 100, 130, 150, 200], owners, "electrode")
    >>> result = bootstrap(width)
    >>> result.estimate.item(), result.estimate_low.item(), result.estimate_high.item()
    (100.0, 70.0, 150.0)
    """
    require_signal(data, [dim], "the data")
    cohort = cohort_of(data, dim, subject)
    order = _by_label(data, dim, cohort)
    sampler = checked_resampler(
        cohort.subjects, len(order), statistic, interval, n_resamples, method, seed
    )
    outputs, coords = summary_variables(data, sampler), {}
    if check_flag("keep_resamples", keep_resamples):
        units = outputs["estimate"].units
        outputs["resamples"] = Variable(f"{sampler.name} of each resample", units, ("resample",))
        coords["resample"] = _RESAMPLE.of(np.arange(sampler.n_resamples))
    result = map_channels(
        partial(_channel, sampler, order, cohort.owners[order]),
        [(data, list(cohort.sizes))],
        outputs,
        coords=coords,
        name="bootstrap",
    )
    parameters = {"dim": dim, "subject": subject, **sampler.parameters()}
    return result.assign_attrs(provenance("stats.bootstrap", parameters))


def _by_label(data: xr.DataArray, dim: str, cohort: Cohort) -> Integers:
    """Order the electrodes by subject and then by label, so that their positions do not matter."""
    labels = map(as_text, flattened(data[dim], cohort.sizes))
    entries = Counter(zip(cohort.owners.tolist(), labels, strict=True))
    if repeated := [label for (_, label), count in entries.items() if count > 1]:
        within = " for a subject" if cohort.subjects else ""
        raise InputError(
            f"The {dim} labels {listing(dict.fromkeys(repeated))} occur more than once{within}. "
            f"Each must be distinct: relabel them with .assign_coords({dim}=...)."
        )
    ranks = xr.DataArray(np.argsort(label_order(data, dim)), dims=dim)
    return np.lexsort((flattened(ranks, cohort.sizes), cohort.owners))


@dataclass
class Resampler:
    """Draws samples of a cohort and summarises them.

    `subjects` holds the sorted labels, which name the random streams. None means that the
    electrodes are independent.
    """

    subjects: Sequence[str] | None
    statistic: Statistic
    interval: float
    n_resamples: int
    method: Method
    seed: int
    # Most channels have the same electrodes, and drawing takes longer than summarising.
    _latest: tuple[bytes, Integers] | None = field(default=None, repr=False)

    def parameters(self) -> dict[str, object]:
        """Return the options, for the record."""
        options = {key: getattr(self, key) for key in ("interval", "n_resamples", "method", "seed")}
        return {"statistic": self.name, **options}

    @property
    def name(self) -> str:
        """The name of the statistic."""
        if isinstance(self.statistic, str):
            return self.statistic
        name = str(getattr(self.statistic, "__name__", ""))
        return name if name.isidentifier() else "statistic"

    def counts(self, owners: Integers) -> Integers:
        """Return (sample, electrode), given each electrode's subject number in ascending order."""
        key, latest = owners.tobytes(), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, self._draw(owners)
        return latest[1]

    def _draw(self, owners: Integers) -> Integers:
        present, sizes = np.unique(owners, return_counts=True)
        counts = np.empty((self.n_resamples, len(owners)), np.int32)
        if not len(owners):
            return counts
        once = np.ones(self.n_resamples, np.int64)
        drawn = _spread(stream(self.seed, "subjects"), once * len(present), len(present))
        for number, size, stop, times in zip(present, sizes, sizes.cumsum(), drawn.T, strict=True):
            stop_if_cancelled()
            random = stream(self.seed, "electrodes", self.subjects[number] if self.subjects else "")
            if self.method == "independent":
                own = _spread(random, times * size, size)
            elif self.method == "published":
                own = times[:, None] * _spread(random, once * size, size)
            else:
                own = times[:, None]
            counts[:, stop - size : stop] = own
        return counts

    def summarise(self, values: Floats, owners: Integers, counts: Integers) -> dict[str, Any]:
        """Describe `values` (electrode), none of them NaN, by their samples `counts`."""
        n_subjects = np.unique(owners).size
        found: dict[str, Any] = {"n_subjects": n_subjects, "n_electrodes": len(values)}
        if not len(values) or np.isinf(values).any():
            return {**found, "status": Status.INFINITE if len(values) else Status.NO_DATA}
        values = values.astype(np.float64)
        found["estimate"] = self._apply(values, np.ones((1, len(values)), np.int32))[0]
        # One subject says nothing of how subjects differ.
        if (n_subjects if self.subjects else len(values)) < 2:
            return {**found, "status": Status.TOO_FEW_VALUES}
        samples = np.full(self.n_resamples, np.nan)
        filled = np.flatnonzero(counts.any(axis=1))
        step = max(1, _VALUES_AT_ONCE // len(values))
        for start in range(0, len(filled), step):
            stop_if_cancelled()
            rows = filled[start : start + step]
            samples[rows] = self._apply(values, counts[rows])
        kept = samples[np.isfinite(samples)]
        found |= {"resamples": samples, "discarded": 1 - len(kept) / self.n_resamples}
        if len(kept) < 2 or not np.isfinite(found["estimate"]):
            return {**found, "status": Status.TOO_FEW_VALUES}
        low, high = np.quantile(kept, [(1 - self.interval) / 2, (1 + self.interval) / 2])
        return {
            **found,
            "estimate_low": low,
            "estimate_high": high,
            "std_error": kept.std(ddof=1),
            "status": Status.OK,
        }

    def _apply(self, values: Floats, counts: Integers) -> Floats:
        if callable(self.statistic):
            return _called(self.statistic, values, counts)
        return _means(values, counts) if self.statistic == "mean" else _medians(values, counts)


def checked_resampler(
    subjects: Sequence[str] | None,
    n_electrodes: int,
    statistic: Statistic,
    interval: float,
    n_resamples: int,
    method: Method,
    seed: int | None,
) -> Resampler:
    """Check the options of a bootstrap."""
    if not callable(statistic):
        check_choice("statistic", statistic, ("mean", "median"))
    check_choice("method", method, ("published", "independent", "subjects"))
    if method == "subjects" and subjects is None:
        raise InputError("method='subjects' resamples only subjects, and subject=None. Name them.")
    interval = check_level("interval", interval)
    n_resamples = limits.PERMUTATIONS.count("n_resamples", n_resamples, minimum=2)
    require_memory(12 * n_resamples * n_electrodes, "The bootstrap", "Lower n_resamples.")
    return Resampler(subjects, statistic, interval, n_resamples, method, check_seed(seed))


def summary_variables(
    data: xr.DataArray, sampler: Resampler, dims: tuple[str, ...] = ()
) -> dict[str, Variable]:
    """Declare what `Resampler.summarise` finds."""
    # A function of the user's, such as a variance, need not keep the units.
    units = "unknown" if callable(sampler.statistic) else str(data.attrs.get("units", "1"))
    of = data.attrs.get("long_name", data.name)
    share = f"{100 * sampler.interval:g}%"
    return {
        "estimate": Variable(f"{sampler.name} of {of}" if of else sampler.name, units, dims),
        "estimate_low": Variable(f"lower end of the {share} bootstrap interval", units, dims),
        "estimate_high": Variable(f"upper end of the {share} bootstrap interval", units, dims),
        "std_error": Variable("standard deviation of the bootstrap resamples", units, dims),
        "discarded": Variable("share of the bootstrap resamples without a value", dims=dims),
        "n_subjects": Variable("number of subjects with a value", dims=dims, dtype=np.int64),
        "n_electrodes": Variable("number of electrodes with a value", dims=dims, dtype=np.int64),
        "status": replace(STATUS, dims=dims),
    }


def _channel(
    sampler: Resampler, order: Integers, owners: Integers, values: Floats
) -> dict[str, Any]:
    values = values.ravel()[order]
    recorded = ~np.isnan(values)
    return sampler.summarise(values[recorded], owners[recorded], sampler.counts(owners[recorded]))


def _spread(random: np.random.Generator, n_draws: Integers, size: int) -> Integers:
    """Count how often each of `size` items comes up, in `n_draws` (sample) with replacement."""
    return random.multinomial(n_draws, np.full(size, 1 / size))


def _means(values: Floats, counts: Integers) -> Floats:
    means: Floats = counts.astype(np.float64) @ values / counts.sum(axis=1)
    return means


def _medians(values: Floats, counts: Integers) -> Floats:
    order = np.argsort(values, kind="stable")
    reached = counts[:, order].cumsum(axis=1)
    total = reached[:, -1:]
    lower, upper = ((reached > rank).argmax(axis=1) for rank in ((total - 1) // 2, total // 2))
    medians: Floats = (values[order[lower]] + values[order[upper]]) / 2
    return medians


def _called(statistic: Callable[..., Any], values: Floats, counts: Integers) -> Floats:
    """Spell the samples out. Those of one size go to a function with `axis` in one call."""
    try:
        vectorised = "axis" in inspect.signature(statistic).parameters
    except ValueError:  # Some built-in functions, such as max, have no signature.
        vectorised = False
    sizes, results = counts.sum(axis=1), np.empty(len(counts))
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        samples = np.tile(values, len(rows)).repeat(counts[rows].ravel()).reshape(-1, size)
        found = statistic(samples, axis=-1) if vectorised else [statistic(s) for s in samples]
        if np.shape(found) != rows.shape:
            raise InputError(
                f"The statistic gave the shape {np.shape(found)} for {len(rows)} samples, and "
                "must give one number for each. Run one bootstrap for each number."
            )
        results[rows] = found
    return results
