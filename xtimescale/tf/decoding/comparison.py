"""Whether one kind of feature decodes better than another, across subjects."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, common_coords, in_one_order
from xtimescale._core.arrays import Array, Booleans, Floats
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.channels import map_channels
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.options import check_flag
from xtimescale._core.results import (
    Variable,
    provenance,
    require_free_names,
    require_variables,
    text_labels,
)
from xtimescale._core.status import STATUS, Status
from xtimescale.tf.decoding.contrasts import ALL, CONTROL

_EACH = ("category",)
_OUTPUTS = {
    "difference": Variable("mean difference of AUC", dims=_EACH),
    "cohens_d": Variable("mean difference over its SD", dims=_EACH),
    "wilcoxon": Variable("lesser sum of signed ranks", dims=_EACH),
    "wilcoxon_p_value": Variable("two-sided p-value of the signed-rank test", dims=_EACH),
    "n": Variable("differences tested", dims=_EACH, dtype=np.int64),
    "status": Variable(STATUS.long_name, STATUS.units, _EACH, STATUS.dtype, STATUS.attrs),
}
# AUCs are ratios of counts, so differences that agree to this many decimals are ties.
_DECIMALS = 12
# The exact distribution takes time as the cube of the number of differences.
_MOST_EXACT = 200


def compare(
    results: Mapping[str, xr.Dataset | xr.DataArray], *, dim: str = "subject", pooled: bool = False
) -> xr.Dataset:
    """Compare two sets of AUCs by Wilcoxon's signed-rank test, in each category of contrasts.

    Baroni et al. (2020, section 4.2) compare phase with power in this way.

    Parameters
    ----------
    results
        Two results of `decode_contrasts` or `decode` by name, or their AUCs. They are matched by
        label, and the second is subtracted from the first.
    dim
        What the test runs across. Its entries must be independent.
    pooled
        By default each subject gives one difference, its mean over a category's contrasts. True
        counts each contrast of each subject, as the paper does. That takes a subject's contrasts
        to be independent, and gives p-values that are too small if subjects differ.

    Returns
    -------
    xarray.Dataset
        The mean `difference`, `cohens_d`, `wilcoxon`, the two-sided `wilcoxon_p_value`, `n` and
        `status` (..., category). The category "all" joins all but "control". Differences of zero
        count in `n` and are not ranked. The p-value is exact for up to 200 others, also with ties,
        and is not corrected for the number of categories. Lazy if either result is.

    Examples
    --------
    >>> power = xr.DataArray(np.full(10, 0.6), dims="subject")
    >>> result = compare({"phase": power + np.linspace(0.1, 0.2, 10), "power": power})
    >>> round(result.wilcoxon_p_value.item(), 3)
    0.002
    """
    auc, pooled = aucs_of(results), check_flag("pooled", pooled)
    if auc.sizes["result"] != 2:
        raise InputError(f"The test compares two results, and got {listing(list(results))}.")
    if dim not in set(auc.dims) - {"result", "contrast"}:
        raise InputError(
            f"The test runs across {dim!r}, and the AUCs have the dims {listing(auc.dims[1:])}. "
            "Join the subjects' results with xr.concat(results, 'subject'), or name another dim "
            "than 'contrast' with dim=."
        )
    members = categories_of(auc)
    if ALL not in members and set(members) != {CONTROL}:
        joined = np.any([chosen for name, chosen in members.items() if name != CONTROL], axis=0)
        members = {ALL: joined, **members}
    result = map_channels(
        _Tests(list(members.values()), pooled),
        [(auc, ["result", dim, "contrast"])],
        _OUTPUTS,
        coords={"category": text_labels("category", list(members))},
        name="compare",
    )
    parameters = {"results": auc["result"].values.tolist(), "dim": dim, "pooled": pooled}
    return result.assign_attrs(provenance("tf.compare", parameters))


def aucs_of(results: Mapping[str, xr.Dataset | xr.DataArray]) -> xr.DataArray:
    """Match the AUCs of named results by label, and join them as (result, contrast, ...)."""
    if isinstance(results, xr.Dataset) or not isinstance(results, Mapping) or not results:
        raise InputError("Give the results by name, as in {'phase': by_phase, 'power': by_power}.")
    sides = {}
    for name, result in results.items():
        if not isinstance(result, xr.DataArray):
            require_variables(result, ["auc"], "Give the result of xt.tf.decode_contrasts.")
        what = f"the result {name!r}"
        sides[what] = auc = result if isinstance(result, xr.DataArray) else result["auc"]
        require_signal(auc, [], what)
        require_free_names(["result"], {*auc.dims, *auc.coords}, what)
    first = next(iter(sides.values()))
    if any(set(auc.dims) != set(first.dims) for auc in sides.values()):
        dims = "; ".join(f"{what} has {listing(auc.dims)}" for what, auc in sides.items())
        raise InputError(f"The AUCs need the same dims, and {dims}. Decode all in the same way.")
    matched = list(in_one_order(sides, first.dims, strict=True).values())
    if len({tuple(_category_names(auc)) for auc in matched if "category" in auc.coords}) > 1:
        raise InputError("The results put their contrasts in different categories. Use the same.")
    values = xr.Variable.concat([auc.variable.transpose(*first.dims) for auc in matched], "result")
    names = text_labels("result", [as_text(name) for name in results])
    joined = xr.DataArray(values, coords=common_coords(matched)).assign_coords(result=names)
    if "contrast" not in joined.dims:
        joined = joined.expand_dims("contrast", 1)
    return joined


def categories_of(auc: xr.DataArray) -> dict[str, Booleans]:
    """Say which contrasts belong to each category."""
    names = _category_names(auc) if "category" in auc.coords else [ALL]
    each = np.broadcast_to(names, auc.sizes["contrast"])
    return {name: each == name for name in dict.fromkeys(names)}


def _category_names(auc: xr.DataArray) -> list[str]:
    if set(auc["category"].dims) - {"contrast"}:
        raise InputError("The category of a contrast must be the same for all subjects.")
    return [as_text(name) for name in label_values(auc["category"]).ravel()]


@dataclass(frozen=True, eq=False)
class _Tests:
    """The tests of all categories in one channel."""

    members: list[Booleans]
    pooled: bool

    def __call__(self, auc: Floats) -> dict[str, Array]:
        first, second = np.where(np.isfinite(auc), auc, np.nan).astype(np.float64)
        rows = []
        for chosen in self.members:
            values = (first - second)[:, chosen]
            values = values[~np.isnan(values).all(axis=1)]
            kept = values[~np.isnan(values)] if self.pooled else np.nanmean(values, axis=1)
            rows.append(_tested(kept.round(_DECIMALS)))
        return {name: np.array([row.get(name, np.nan) for row in rows]) for name in _OUTPUTS}


def _tested(differences: Floats) -> dict[str, float]:
    found = {"n": differences.size, "status": Status.TOO_FEW_VALUES}
    if differences.size < 2:
        return {**found, "difference": differences[0] if differences.size else np.nan}
    mean = float(differences.mean())
    if not differences.any():
        return {**found, "difference": mean, "status": Status.FLAT}
    statistic, p_value = _signed_ranks(differences[differences != 0])
    return {
        **found,
        "difference": mean,
        "cohens_d": mean / differences.std(ddof=1) if np.ptp(differences) else np.nan,
        "wilcoxon": statistic,
        "wilcoxon_p_value": p_value,
        "status": Status.OK,
    }


def _signed_ranks(differences: Floats) -> tuple[float, float]:
    """Return the lesser sum of ranks and its p-value. SciPy's exact test does not allow ties."""
    from scipy import stats

    ranks = stats.rankdata(np.abs(differences))
    lesser = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    if ranks.size > _MOST_EXACT:
        return lesser, 2 * stats.norm.cdf(lesser, ranks.sum() / 2, np.linalg.norm(ranks) / 2)
    # The chance of each sum up to the one found, in halves, as each rank joins it or not.
    chances = np.zeros(round(2 * lesser) + 1)
    chances[0] = 1
    for halves in np.rint(2 * ranks).astype(int):
        chances[halves:] += chances[:-halves].copy()
        chances /= 2
    return lesser, min(1.0, 2 * chances.sum())
