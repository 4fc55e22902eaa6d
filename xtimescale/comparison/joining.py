"""One Dataset of the measures that several analyses give for the same channels."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import as_text, in_one_order
from xtimescale._core.arrays import Array
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import carried_coords, chunked_like, loaded_if_trivial
from xtimescale._core.frames import MIXED, frame_of, system_label
from xtimescale._core.results import (
    Kind,
    Variable,
    kind_of,
    method_of,
    origin_of,
    provenance,
    require_free_names,
)
from xtimescale._core.status import STATUS, Status
from xtimescale.tf import best_frequency
from xtimescale.trf import extent

# Each analysis' main variable, its units, and what to give.
MEASURES = {
    "tci": ("width", "s", "xt.tci.estimate or xt.tci.fit"),
    "trf": ("width", "s", "xt.trf.ridge, xt.trf.boost or xt.trf.extent"),
    "timescale": ("tau", "s", "xt.timescale.estimate or xt.timescale.knee"),
    "tf": ("best_frequency", "Hz", "xt.tf.decode or xt.tf.best_frequency"),
}
# The results from which a measure has yet to be taken.
_REDUCTIONS: dict[tuple[str, Kind | None], Callable[[xr.Dataset], xr.Dataset]] = {
    ("trf", Kind.RESPONSE_FUNCTIONS): extent,
    ("trf", Kind.DECODERS): extent,
    ("tf", Kind.DECODING_ACCURACIES): best_frequency,
}

Results = Mapping[str, xr.Dataset]

# An analysis can give several estimates for a channel along these.
_WITHIN_CHANNEL = {"feature", "time"}
_FLOAT32_ROUNDING = 1e-6


def join_measures(
    tci: xr.Dataset | None = None,
    trf: xr.Dataset | None = None,
    timescale: xr.Dataset | None = None,
    tf: xr.Dataset | None = None,
) -> xr.Dataset:
    """Join what two or more analyses found for the same channels.

    Channels are matched by label, and every result must have them all. No measure is converted
    into another: they are different quantities, which agree only for some systems.

    Parameters
    ----------
    tci
        Integration windows, from `xtimescale.tci.estimate` or `xtimescale.tci.fit`.
    trf
        From `xtimescale.trf.extent`, or a model, whose extent is taken with the defaults. Noise
        in the kernel widens that, so prefer an extent with `replicates`.
    timescale
        Intrinsic timescales, from `xtimescale.timescale.estimate` or `xtimescale.timescale.knee`.
    tf
        From `xtimescale.tf.best_frequency`, or the result of decoding each frequency, whose best
        is found with the defaults.

    Returns
    -------
    xarray.Dataset
        Every variable that has one value for each estimate, named with its analysis first:
        `tci_width`, `trf_width` and `timescale_tau` in seconds, `tf_best_frequency` in Hz, and
        `tci_status`, `tci_p_value`, `trf_score` and so on. Curves are left out. A dim that only
        some results have, such as `feature`, stays on their variables. The channels are in the
        order of the first result, with the coordinates of all. What was lazy stays lazy.

    Notes
    -----
    Pad a result that lacks channels with ``reindex``, which gives them the status `no_data`.
    Results whose coordinates or coordinate systems differ are refused. A response function has no
    p-value unless you add that of its null, as in ``trf=extent.assign(p_value=null.p_value)``.

    Examples
    --------
    >>> import xtimescale as xt
    >>> intrinsic = xt.simulate.spontaneous([0.02, 0.04], duration=5).timescale.estimate()
    >>> lag = xr.DataArray(np.arange(500) / 1000, dims="lag")
    >>> kernel = np.exp(-lag.assign_coords(lag=lag) / intrinsic.true_tau)
    >>> joined = join_measures(trf=xt.trf.extent(kernel), timescale=intrinsic)
    >>> joined.timescale_tau.values.round(2), joined.trf_width.values.round(2)
    (array([0.02, 0.04]), array([0.03, 0.06]))
    """
    given = {"tci": tci, "trf": trf, "timescale": timescale, "tf": tf}
    results = {name: _measured(name, value) for name, value in given.items() if value is not None}
    if len(results) < 2:
        raise InputError(
            f"A comparison needs two or more of {listing(given)}, and got {listing(results)}."
        )
    ordered = _paired({name: _estimates(name, result) for name, result in results.items()})
    _require_one_frame(ordered)
    coords = _merged_coords(ordered)
    variables: dict[Hashable, xr.Variable] = {
        f"{name}_{key}": values.variable
        for name, result in ordered.items()
        for key, values in result.data_vars.items()
    }
    require_free_names(variables, coords, "the input")
    # Reordering leaves uneven chunks, which zarr refuses, and results differ in theirs.
    chunks = {
        dim: max(1, *sizes)
        for variable in (*coords.values(), *variables.values())
        for dim, sizes in variable.chunksizes.items()
    }
    joined = xr.Dataset(chunked_like(variables, chunks), chunked_like(coords, chunks))
    made = {name: origin_of(result) for name, result in results.items()}
    return joined.assign_attrs(provenance("join_measures", made))


def _measured(name: str, result: xr.Dataset) -> xr.Dataset:
    """Check that a result is of its analysis, and reduce a model or a profile to its measure."""
    main, units, source = MEASURES[name]
    fix = f"Give the whole result of {source}."
    if not isinstance(result, xr.Dataset):
        raise InputError(f"{name}= is a {type(result).__name__}, and a Dataset is needed. {fix}")
    # A window and a kernel both have a width and a center, so only this tells them apart.
    method, kind = method_of(result), kind_of(result)
    if (area := method.partition(".")[0]) in MEASURES and area != name:
        raise InputError(f"{name}= got a result of xt.{method}. Give that as {area}=.")
    if main not in result and (name, kind) in _REDUCTIONS:
        result = _REDUCTIONS[name, kind](result)
    if missing := [key for key in (main, "status") if key not in result.data_vars]:
        raise InputError(
            f"{name}= lacks {listing(missing)}, and has {listing(result.data_vars)}. {fix}"
        )
    if (stated := result[main].attrs.get("units", units)) != units:
        raise InputError(f"The {name} result's {main} is in {stated!r}. Convert it to {units!r}.")
    return result


def _estimates(name: str, result: xr.Dataset) -> xr.Dataset:
    """Keep what has one value for each estimate, without the encoding of any store."""
    main, units, _ = MEASURES[name]
    dims = result[main].dims
    variables = {
        key: xr.Variable(
            values.dims,
            values.data,
            {**Variable(str(key), units if key == main else "1").attributes(), **values.attrs},
        )
        for key, values in result.data_vars.items()
        if set(values.dims) <= set(dims)
    }
    if "status" not in variables:
        raise InputError(
            f"The {name} result's status has the dims {listing(result['status'].dims)}, and its "
            f"{main} only {listing(dims)}. Select from the whole result."
        )
    # A channel that `reindex` added, or that `where` masked, has NaN for its status.
    status = variables["status"].fillna(int(Status.NO_DATA)).astype(np.int8)
    described = replace(STATUS, long_name=f"quality of {name}_{main}")
    variables["status"] = xr.Variable(status.dims, status.data, described.attributes())
    return xr.Dataset(variables, carried_coords(result[main], dims))


def _paired(results: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Put the channels of all results in the order of the first."""
    _require_same_channels(results)
    sides = {f"the {name} result": result for name, result in results.items()}
    dims = dict.fromkeys(dim for result in results.values() for dim in result.dims)
    fix = "Select the same ones in both with .sel({dim}=...), or pad with .reindex."
    ordered = in_one_order(sides, dims, fix=fix, strict=True, by_all_coords=True)
    return dict(zip(results, ordered.values(), strict=True))


def _require_same_channels(results: Results) -> None:
    """Refuse results whose channels would be crossed with each other rather than paired."""
    dims = {name: set(result.dims) - _WITHIN_CHANNEL for name, result in results.items()}
    for (one, ours), (other, theirs) in combinations(dims.items(), 2):
        if ours != theirs and not (ours & theirs and (ours < theirs or theirs < ours)):
            raise InputError(
                f"The {one} result has channels along {listing(sorted(map(str, ours)))}, and the "
                f"{other} result along {listing(sorted(map(str, theirs)))}. Give the same dims the "
                "same names with .rename, or select the same channels in both."
            )


def _require_one_frame(results: Results) -> None:
    """Refuse positions that would be merged although they are in different coordinate systems."""
    labels = {name: system_label(result) for name, result in results.items()}
    stated = {name: label for name, label in labels.items() if frame_of(label) not in ("", MIXED)}
    if len(set(map(frame_of, stated.values()))) > 1:
        found = ", ".join(f"{label!r} in the {name} result" for name, label in stated.items())
        raise InputError(
            f"The positions are in different coordinate systems: {found}. Keep those of one "
            "result, and use .drop_vars(['x', 'y', 'z']) on the others."
        )


def _merged_coords(results: Results) -> dict[Hashable, xr.Variable]:
    """Collect the coordinates of results in one order. Those of the same name must agree."""
    merged: dict[Hashable, xr.Variable] = {}
    owners: dict[Hashable, str] = {}
    dims = {dim: name for name, result in results.items() for dim in result.dims}
    for name, result in results.items():
        for key, coord in result.coords.items():
            if key in dims and coord.dims != (key,):
                raise InputError(
                    f"{key!r} is a dim of the {dims[key]} result, and only a coordinate of the "
                    f"{name} result. Select the same in both, or .rename it in one."
                )
            if key not in merged:
                merged[key], owners[key] = coord.variable, name
            elif key not in dims:
                merged[key] = _agreed(key, merged[key], coord.variable, (owners[key], name))
    return merged


def _agreed(
    key: Hashable, first: xr.Variable, second: xr.Variable, names: tuple[str, str]
) -> xr.Variable:
    """Compare two coordinates at once, or when they are computed if that takes real work."""
    pair = [loaded_if_trivial(coord.to_base_variable()) for coord in (first, second)]
    agreed: xr.Variable = xr.apply_ufunc(
        partial(_filled, key=key, names=names),
        *pair,
        dask="parallelized",
        output_dtypes=[first.dtype],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    agreed.attrs = {**second.attrs, **first.attrs}
    return agreed


def _filled(first: Array, second: Array, *, key: Hashable, names: tuple[str, str]) -> Array:
    """Return the first, with the second where it is missing, as it is after `reindex`."""
    ours, theirs = np.broadcast_arrays(first, second)
    if ours.dtype.kind in "fiub" and theirs.dtype.kind in "fiub":
        rounded = "f" in (ours.dtype.kind, theirs.dtype.kind)
        same = np.isclose(ours, theirs, _FLOAT32_ROUNDING, 0) if rounded else ours == theirs
    elif ours.dtype.kind == theirs.dtype.kind != "O":
        same = ours == theirs
    else:
        spelled = np.vectorize(as_text, otypes=[object])
        same = spelled(ours) == spelled(theirs)
    missing = np.asarray(pd.isna(ours))
    if (differs := ~(same | missing | pd.isna(theirs))).any():
        raise InputError(
            f"The coordinate {key!r} differs for {differs.sum()} of {differs.size} entries: it is "
            f"{listing(ours[differs], 3)} in the {names[0]} result, and "
            f"{listing(theirs[differs], 3)} in the {names[1]} result. If these are the same "
            f"channels, use .rename or .drop_vars({key!r}) on one of them."
        )
    filled = ours.copy()
    if (gaps := missing & ~pd.isna(theirs)).any():
        filled = filled if filled.dtype.kind == theirs.dtype.kind else filled.astype(object)
        filled[gaps] = theirs[gaps]
    return filled
