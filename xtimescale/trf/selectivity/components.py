"""Principal and discriminant components of the responses to sounds."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xtimescale._core.alignment import labels_or_positions
from xtimescale._core.arrays import ArrayLike, Booleans, Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_count
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import Variable, provenance
from xtimescale._core.status import STATUS, Status
from xtimescale.trf.selectivity.population import Classes, Population, usable

_COMPONENT = Variable("component", dims=("component",), dtype=np.int64)
_SEPARATION = {
    "auc": Variable("held-out separation of a category from the rest", dims=("group", "target")),
    "p_value": Variable("one-sided p-value of the separation", dims=("group", "target")),
}
_HELD_OUT = Variable("whether the sound was held out", dims=("trial",), dtype=np.bool_)

# An axis this much weaker than the first is the rounding error of dependent electrodes.
_NEGLIGIBLE = 1e-5


@leaves_out_bad_spans("response")
def principal_components(
    response: xr.DataArray,
    *,
    groups: str | xr.DataArray | None = None,
    window: tuple[float, float] | None = (0.25, 4.0),
    n_components: int = 2,
    dim: str = "electrode",
) -> xr.Dataset:
    """Project each sound's mean response on the top principal components of each group.

    The components of the groups are flipped and rotated to be as alike as possible
    (Norman-Haignere et al. 2022, Fig. 5b).

    Parameters
    ----------
    response : (trial, time, electrode, ...)
        One trial per sound. Electrodes are demeaned but not scaled, so give them common units,
        such as percent signal change.
    groups
        Each electrode's group, as from `width_groups`, or the name of such a coordinate. NaN
        leaves an electrode out. By default there is one group, "all".
    window
        The times to average, in seconds, with both ends. None for a response without `time`.
    n_components
        How many to keep and align.
    dim
        The dim of the electrodes.

    Returns
    -------
    xarray.Dataset
        `projection` (..., group, trial, component), `weight` (..., electrode, component),
        `explained_variance` (..., group, component), `n_electrodes` (..., group) and `status`
        (..., electrode).

    Notes
    -----
    After the rotation, component 1 need not be a group's strongest. An electrode that lacks a sound
    which others have is left out: to keep it, drop that sound.

    Examples
    --------
    >>> means = xr.DataArray([[0, 0], [0, 0], [9, 12]], dims=("trial", "electrode"))
    >>> principal_components(means, window=None, n_components=1).projection.values.ravel().round(6)
    array([-5., -5., 10.])
    """
    population = Population.of(response, groups, window, dim)
    n_components = check_count("n_components", n_components, minimum=1)
    if n_components > min(response.sizes[dim], response.sizes["trial"] - 1):
        raise InputError(
            f"n_components={n_components} needs as many electrodes and one more sound. The "
            f"response has {response.sizes[dim]} and {response.sizes['trial']}. Ask for fewer."
        )
    outputs = _component_variables(dim, population.units, "1")
    outputs["explained_variance"] = Variable(
        "share of the group's variance", dims=("group", "component")
    )
    result = population.map(
        partial(_principal_analysis, groups=population.groups.index, count=n_components),
        outputs,
        {"component": _COMPONENT.of(1 + np.arange(n_components))},
    )
    parameters = {"window": window, "n_components": n_components, "dim": dim}
    return result.assign_attrs(provenance("trf.principal_components", parameters))


@leaves_out_bad_spans("response")
def discriminant_components(
    response: xr.DataArray,
    categories: str | xr.DataArray,
    *,
    groups: str | xr.DataArray | None = None,
    window: tuple[float, float] | None = (0.25, 4.0),
    n_components: int = 2,
    n_principal: int = 5,
    seed: int | None = 0,
    dim: str = "electrode",
) -> xr.Dataset:
    """Find the components that separate categories in half the sounds, and project the rest.

    This is the linear discriminant analysis of Norman-Haignere et al. (2022), Extended Data
    Fig. 7. The means, the principal components, the discriminants and their alignment across
    groups all come from the first half alone.

    Parameters
    ----------
    response : (trial, time, electrode, ...)
        One trial per sound: repetitions of a sound would end up in both halves.
    categories
        Each sound's category along `trial`, or the name of such a coordinate.
    groups, window, n_components, dim
        As in `principal_components`.
    n_principal
        The number of principal components to search, or all that a smaller group has.
    seed
        With the labels of the trials, fixes which half of each category is held out.

    Returns
    -------
    xarray.Dataset
        `projection` (..., group, trial, component) in standard deviations within a category, and
        NaN unless the coordinate `held_out` is true; `weight`, `n_electrodes` and `status` as in
        `principal_components`. `auc` (..., group, target) is the chance that a held-out sound of
        the target category gets more evidence for it than one of another, from all discriminants;
        `p_value` is its Mann-Whitney test.

    Notes
    -----
    Each category needs two sounds, and with few its `auc` varies much with the seed. Categories are
    taken to share one covariance, but `auc` is valid if they do not. `p_value` is one-sided, and
    not corrected for the number of categories.

    Examples
    --------
    >>> kind = xr.DataArray(["speech", "music", "other"] * 20, dims="trial")
    >>> noise = np.random.default_rng(0).normal(size=(60, 6))
    >>> means = xr.DataArray(noise, dims=("trial", "electrode")) + 5 * (kind == "speech")
    >>> discriminant_components(means, kind, window=None).auc.sel(target="speech").item()
    1.0
    """
    population = Population.of(response, groups, window, dim)
    n_components = check_count("n_components", n_components, minimum=1)
    n_principal = check_count("n_principal", n_principal, minimum=n_components)
    seed = check_seed(seed)
    kinds = Classes.read(response, categories, "trial", "categories")
    names = labels_or_positions(response, "trial")
    _require_enough(kinds, names, n_components, min(n_principal, response.sizes[dim]))

    keys = [stream(seed, "trf.discriminant_components", name).random() for name in names]
    # Dealing out the sounds category by category halves each category, and the whole too.
    held_out = np.zeros(len(names), dtype=bool)
    held_out[np.lexsort((np.array(keys), kinds.index))[1::2]] = True

    per_unit = "1" if population.units == "1" else f"1/({population.units})"
    result = population.map(
        _DiscriminantAnalysis(
            population.groups.index, kinds.index, held_out, n_components, n_principal
        ),
        _component_variables(dim, "1", per_unit) | _SEPARATION,
        {
            "component": _COMPONENT.of(1 + np.arange(n_components)),
            "target": kinds.coordinate("target"),
            "held_out": _HELD_OUT.of(held_out),
        },
    )
    parameters = {
        "window": window,
        "n_components": n_components,
        "n_principal": n_principal,
        "seed": seed,
        "dim": dim,
    }
    return result.assign_attrs(provenance("trf.discriminant_components", parameters))


def _component_variables(dim: str, projection_units: str, weight_units: str) -> dict[str, Variable]:
    """Declare what principal and discriminant components both return."""
    return {
        "projection": Variable(
            "response of the component", projection_units, ("group", "trial", "component")
        ),
        "weight": Variable("weight in the group's component", weight_units, (dim, "component")),
        "n_electrodes": Variable("number of electrodes used", dims=("group",), dtype=np.int64),
        "status": replace(STATUS, dims=(dim,)),
    }


def _principal_analysis(means: Floats, groups: Integers, count: int) -> dict[str, ArrayLike]:
    status, sounds = usable(means, groups)
    n_groups = groups.max() + 1
    projection = np.full((n_groups, len(means), count), np.nan)
    weight, total = np.full((len(groups), count), np.nan), np.full((n_groups, 1), np.nan)
    fitted = np.zeros(n_groups, dtype=bool)
    for group in np.unique(groups[status == Status.OK]):
        members = (groups == group) & (status == Status.OK)
        centered = means[:, members] - means[sounds][:, members].mean(axis=0, dtype=np.float64)
        axes = _principal_axes(centered[sounds], count)
        if axes.shape[1] < count:
            status[members] = Status.TOO_FEW_CHANNELS
            continue
        fitted[group], total[group] = True, (centered[sounds] ** 2).sum()
        projection[group], weight[members] = centered @ axes, axes

    _align(projection, weight, groups, fitted, sounds)
    return {
        "projection": projection,
        "weight": weight,
        "explained_variance": (projection[:, sounds] ** 2).sum(axis=1) / total,
        "n_electrodes": np.bincount(groups[status == Status.OK], minlength=n_groups),
        "status": status,
    }


def _require_enough(kinds: Classes, names: list[str], n_components: int, n_axes: int) -> None:
    if unknown := [name for name, kind in zip(names, kinds.index, strict=True) if kind < 0]:
        raise InputError(
            f"The trials {listing(unknown)} have no category. Give them one, or drop them."
        )
    if (lone := kinds.labels[np.bincount(kinds.index) < 2]).size:
        raise InputError(
            f"The categories {listing(lone)} have one sound, and each half needs one. Merge them "
            "with others, or drop them."
        )
    n_kinds = kinds.labels.size
    if n_components >= n_kinds or n_components > n_axes:
        raise InputError(
            f"n_components={n_components} needs as many electrodes and one more category. The "
            f"categories are {listing(kinds.labels)}. Ask for fewer components."
        )
    if len(names) < (needed := 2 * (n_kinds + n_axes) - 1):
        raise InputError(
            f"{n_kinds} categories and {n_axes} principal components need {needed} sounds or more, "
            f"and there are {len(names)}. Merge categories, or use a smaller n_principal."
        )


@dataclass(frozen=True)
class _Discriminant:
    """A linear discriminant analysis.

    Along `axes` (input, axis), ordered by how well they separate the `categories`, the pooled
    variance within a category is 1. `centers` (category, axis) are the categories' means there.
    """

    axes: Floats
    categories: Integers
    centers: Floats
    priors: Floats

    @classmethod
    def of(cls, centered: Floats, labels: Integers) -> "_Discriminant":
        """Fit demeaned values (sound, input) of full rank, given each sound's category."""
        categories, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
        means = np.stack([centered[labels == category].mean(axis=0) for category in categories])
        residual = (centered - means[index]) / np.sqrt(len(labels) - len(categories))
        _, spread, directions = np.linalg.svd(residual, full_matrices=False)
        # Without noise, the categories have no spread along the very axes that separate them.
        sphere = directions.T / np.maximum(spread, 1e-9 * centered.std())
        between = np.sqrt(counts)[:, np.newaxis] * means @ sphere
        axes = sphere @ np.linalg.svd(between, full_matrices=False)[2].T
        return cls(axes, categories, means @ axes, counts / len(labels))

    def log_odds(self, centered: Floats) -> Floats:
        """Return the evidence (sound, category) for each category against all the others."""
        from scipy.special import logsumexp

        distance = (((centered @ self.axes)[:, np.newaxis] - self.centers) ** 2).sum(axis=2)
        joint = np.log(self.priors) - distance / 2
        others = np.where(np.eye(len(self.priors), dtype=bool), -np.inf, joint[:, np.newaxis])
        odds: Floats = joint - logsumexp(others, axis=2)
        return odds


@dataclass(frozen=True)
class _DiscriminantAnalysis:
    """Analyses mean responses of shape (trial, electrode)."""

    groups: Integers
    kinds: Integers
    held_out: Booleans
    count: int
    n_principal: int

    def __call__(self, means: Floats) -> dict[str, ArrayLike]:
        status, sounds = usable(means, self.groups)
        train, test = sounds & ~self.held_out, sounds & self.held_out
        n_groups = self.groups.max() + 1
        projection = np.full((n_groups, len(means), self.count), np.nan)
        weight = np.full((len(self.groups), self.count), np.nan)
        auc, p_value = np.full((2, n_groups, self.kinds.max() + 1), np.nan)
        fitted = np.zeros(n_groups, dtype=bool)
        for group in np.unique(self.groups[status == Status.OK]):
            stop_if_cancelled()
            members = (self.groups == group) & (status == Status.OK)
            if (found := self._infer(means[:, members], train)) is None:
                status[members] = Status.TOO_FEW_CHANNELS
                continue
            reduced, principal, model = found
            axes, fitted[group] = model.axes[:, : self.count], True
            projection[group], weight[members] = reduced @ axes, principal @ axes
            for kind, odds in zip(model.categories, model.log_odds(reduced[test]).T, strict=True):
                auc[group, kind], p_value[group, kind] = _separation(odds, self.kinds[test] == kind)

        _align(projection, weight, self.groups, fitted, train)
        projection[:, ~test] = np.nan
        return {
            "projection": projection,
            "weight": weight,
            "auc": auc,
            "p_value": p_value,
            "n_electrodes": np.bincount(self.groups[status == Status.OK], minlength=n_groups),
            "status": status,
        }

    def _infer(self, means: Floats, train: Booleans) -> tuple[Floats, Floats, _Discriminant] | None:
        """Return all sounds on the principal axes, those axes, and the discriminant on them."""
        n_kinds = np.unique(self.kinds[train]).size
        if n_kinds <= self.count:
            return None
        centered = means - means[train].mean(axis=0, dtype=np.float64)
        principal = _principal_axes(centered[train], self.n_principal)
        if not self.count <= principal.shape[1] <= train.sum() - n_kinds:
            return None
        reduced = centered @ principal
        return reduced, principal, _Discriminant.of(reduced[train], self.kinds[train])


def _separation(evidence: Floats, is_target: Booleans) -> tuple[float, float]:
    from scipy.stats import mannwhitneyu

    if is_target.all() or not is_target.any():
        return np.nan, np.nan
    test = mannwhitneyu(evidence[is_target], evidence[~is_target], alternative="greater")
    return test.statistic / (is_target.sum() * (~is_target).sum()), test.pvalue


def _principal_axes(centered: Floats, count: int) -> Floats:
    """Return up to `count` axes (electrode, axis) of demeaned responses (sound, electrode)."""
    _, strengths, axes = np.linalg.svd(centered, full_matrices=False)
    kept: Floats = axes[strengths > _NEGLIGIBLE * strengths[0]][:count].T
    return kept


def _align(
    projection: Floats, weight: Floats, groups: Integers, fitted: Booleans, sounds: Booleans
) -> None:
    """Rotate the components of the `fitted` groups in place, to be most alike in `sounds`."""
    rotations = _aligning_rotations(projection[fitted][:, sounds])
    for group, rotation in zip(np.flatnonzero(fitted), rotations, strict=True):
        projection[group] @= rotation
        weight[groups == group] @= rotation


def _aligning_rotations(projections: Floats) -> list[Floats]:
    """Find the rotations and flips that make projections (group, sound, component) most alike.

    This is generalised Procrustes analysis, with every group scaled to count equally. It leaves
    one common rotation free, which is chosen to put the groups' mean on its own principal axes
    with the longer tails positive. So a single group is at most flipped.
    """
    if not len(projections):
        return []
    shapes = projections / np.linalg.norm(projections, axis=(1, 2), keepdims=True)
    # Starting from each group in turn guards against local optima, and favours none of them.
    rotations = max(
        (_procrustes(shapes, start) for start in shapes),
        key=lambda found: float(np.linalg.norm((shapes @ found).mean(axis=0))),
    )
    mean = (shapes @ rotations).mean(axis=0)
    common = np.linalg.svd(mean, full_matrices=False)[2].T
    common *= np.where(((mean @ common) ** 3).sum(axis=0) < 0, -1, 1)
    return list(rotations @ common)


def _procrustes(shapes: Floats, target: Floats) -> Floats:
    for _ in range(1000):
        left, _, right = np.linalg.svd(shapes.transpose(0, 2, 1) @ target)
        rotations: Floats = left @ right
        previous, target = target, (shapes @ rotations).mean(axis=0)
        if np.abs(target - previous).max() < 1e-13:
            break
    return rotations
