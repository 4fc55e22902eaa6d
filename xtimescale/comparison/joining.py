"""One Dataset of the measures that several analyses give for the same channels."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xtimescale._core.dims import carried_coords, chunked_like
from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import Variable, provenance, recorded_parameters
from xtimescale._core.status import STATUS, Status
from xtimescale.comparison.matching import in_one_order, merged_coords
from xtimescale.tf import best_frequency
from xtimescale.trf import extent

# Each analysis' main variable, its units, and what to give.
MEASURES = {
    "tci": ("width", "s", "xt.tci.estimate or xt.tci.fit"),
    "trf": ("width", "s", "xt.trf.ridge, xt.trf.boost or xt.trf.extent"),
    "timescale": ("tau", "s", "xt.timescale.estimate or xt.timescale.knee"),
    "tf": ("best_frequency", "Hz", "xt.tf.decode or xt.tf.best_frequency"),
}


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
    ordered = in_one_order({name: _estimates(name, result) for name, result in results.items()})
    coords = merged_coords(ordered)
    variables: dict[Hashable, xr.Variable] = {
        f"{name}_{key}": values.variable
        for name, result in ordered.items()
        for key, values in result.data_vars.items()
    }
    if clashes := [key for key in variables if key in coords]:
        raise InputError(
            f"The result needs the names {listing(clashes)}, which the input uses for coordinates. "
            f"Use .rename({{{clashes[0]!r}: 'my_{clashes[0]}'}})."
        )
    # Reordering leaves uneven chunks, which zarr refuses, and results differ in theirs.
    chunks = {
        dim: max(1, *sizes)
        for variable in (*coords.values(), *variables.values())
        for dim, sizes in variable.chunksizes.items()
    }
    joined = xr.Dataset(chunked_like(variables, chunks), chunked_like(coords, chunks))
    made = {
        name: {"method": result.attrs.get("method"), "parameters": recorded_parameters(result)}
        for name, result in results.items()
    }
    return joined.assign_attrs(provenance("join_measures", made))


def _measured(name: str, result: xr.Dataset) -> xr.Dataset:
    """Check that a result is of its analysis, and reduce a model or a profile to its measure."""
    main, units, source = MEASURES[name]
    fix = f"Give the whole result of {source}."
    if not isinstance(result, xr.Dataset):
        raise InputError(f"{name}= is a {type(result).__name__}, and a Dataset is needed. {fix}")
    # A window and a kernel both have a width and a center, so only this tells them apart.
    method = str(result.attrs.get("method", ""))
    if (area := method.partition(".")[0]) in MEASURES and area != name:
        raise InputError(f"{name}= got a result of xt.{method}. Give that as {area}=.")
    if main not in result and name == "trf" and "kernel" in result:
        result = extent(result)
    elif main not in result and name == "tf" and "auc" in result:
        result = best_frequency(result)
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
