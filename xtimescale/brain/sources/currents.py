"""Source time courses that are computed a few sources at a time."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from xtimescale._core.acquisition import mne_record
from xtimescale._core.alignment import as_text, find_labels, labels_of
from xtimescale._core.arrays import Array, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import marks_of
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import chunked_like
from xtimescale._core.execution.graphs import Layer, one_chunk
from xtimescale._core.execution.memory import chunk_grid, require_memory
from xtimescale._core.execution.threads import serial_blas
from xtimescale._core.marks import without_bad_spans
from xtimescale._core.options import check_count, check_number
from xtimescale._core.results import labelled, step_provenance
from xtimescale.brain.sources.operators import Method, inverse_matrix
from xtimescale.brain.sources.spaces import read_space, with_sources

# Half of what an analysis takes in one task, so that it need not split the chunks again.
_CHUNK_BYTES = 16e6

_SI = {"V", "T", "T/m", "mixed", ""}


def apply_inverse(
    data: xr.DataArray,
    inverse: Any,
    *,
    method: Method = "MNE",
    snr: float = 3.0,
    nave: float | None = None,
    chunks: Mapping[str, int] | None = None,
) -> xr.DataArray:
    """Estimate the current at each source, lazily even if the data are in memory.

    The values are those of `mne.minimum_norm.apply_inverse`. The default is the minimum-norm
    estimate of Brodbeck et al. (2018), NeuroImage 172, 162-174.

    Parameters
    ----------
    data : (electrode, ...)
        In V, T and T/m. Channels are matched by name, and those that the operator does not use are
        ignored. Where one that it uses is NaN, so are all sources.
    inverse : mne.minimum_norm.InverseOperator
        With fixed orientations, as from `make_inverse`.
    method
        "MNE" for currents in A m, or "dSPM" or "sLORETA" for currents relative to the noise.
    snr
        The assumed ratio of amplitudes. MNE's `lambda2` is ``1 / snr**2``.
    nave
        The number of trials that were averaged, whose root scales dSPM and sLORETA. By default
        the coordinate `nave`, or 1.
    chunks
        Sizes by dim of the result. By default a chunk has about 16 MB of sources and the whole of
        every other dim. For sensor data that do not fit in memory, give ``{"time": 10_000}``.

    Returns
    -------
    xarray.DataArray
        With `source` in place of `electrode`, and on it `hemisphere`, `vertex`, and `x`, `y` and
        `z` in metres, in FreeSurfer's surface coordinates.

    Notes
    -----
    A channel of the operator that is absent or all NaN is an error: mark it as bad, and make the
    operator again. In lazy data an all-NaN channel is found only on computing, and not at all if
    the chunks split the sensor data.

    Examples
    --------
    >>> import mne, xtimescale as xt
    >>> info, forward = xt.simulate.head(spacing="ico1")
    >>> inverse = xt.brain.make_inverse(info, forward, mne.make_ad_hoc_cov(info, verbose=False))
    >>> raw = mne.io.RawArray(np.zeros((156, 500)), info, verbose=False)
    >>> dict(apply_inverse(xt.from_mne(raw), inverse).sizes)
    {'source': 84, 'time': 500}
    """
    require_signal(data, ["electrode"], "the data")
    require_signal(data, [str(dim) for dim in data.dims], "the data")
    matrix, names = inverse_matrix(inverse, method, snr)
    space = read_space(inverse)
    coords = with_sources(data, "electrode", space.coords())
    rows = _sensor_rows(data, inverse, names)
    gain = _averaging_gain(data, nave)

    sensors = without_bad_spans(data).variable.isel(electrode=rows).transpose("electrode", ...)
    sizes = _chunk_sizes({"source": len(matrix), **sensors[0].sizes}, chunks)
    dtype = float_type(data.dtype)
    values = xr.Variable(tuple(sizes), _lazy_product(matrix, sensors.data, names, sizes, dtype))
    if method != "MNE":
        values = values * gain.astype(dtype)

    parameters = {"method": method, "snr": snr, "nave": nave, "n_channels": len(names)}
    attrs = step_provenance(data, "brain.apply_inverse", parameters) | _estimate_attributes(method)
    # Of the record of the sensors, only the exact sampling rate still applies.
    rate = {key: value for key, value in mne_record(data.attrs).items() if key == "sfreq"}
    attrs["mne"] = json.dumps({"kind": "source", "info": rate})
    dims = ["source" if dim == "electrode" else dim for dim in data.dims]
    return labelled(values.transpose(*dims), chunked_like(coords, sizes), data.name, attrs)


def _estimate_attributes(method: Method) -> dict[Hashable, str]:
    """Say what the values of a method are."""
    if method == "MNE":
        return {"long_name": "source current", "units": "A m"}
    return {"long_name": method, "units": "1"}


def _averaging_gain(data: xr.DataArray, nave: float | None) -> xr.Variable:
    if nave is not None or "nave" not in data.coords:
        return xr.Variable((), check_number("nave", 1 if nave is None else nave, above=True) ** 0.5)
    counts = data["nave"].variable.to_base_variable().compute()
    if "electrode" in counts.dims or counts.dtype.kind not in "fiu" or (counts <= 0).any():
        raise InputError(
            "The coordinate 'nave' must be a positive number of trials that all electrodes share. "
            "Correct it, or give nave=."
        )
    return counts**0.5


def _chunk_sizes(
    shape: Mapping[Hashable, int], chunks: Mapping[str, int] | None
) -> dict[Hashable, int]:
    given = {} if chunks is None else chunks
    if not isinstance(given, Mapping) or not set(given) <= set(shape):
        raise InputError(f"chunks={chunks!r} must give sizes for some of {listing(shape)}.")
    sizes = dict(shape)
    for dim, size in given.items():
        if size != -1:
            sizes[dim] = min(shape[dim], check_count(f"chunks[{dim!r}]", size, minimum=1))
    if "source" not in given:
        per_source = 8 * math.prod(sizes.values()) / sizes["source"]
        sizes["source"] = min(shape["source"], max(1, int(_CHUNK_BYTES / per_source)))
    return sizes


def _lazy_product(
    matrix: Floats, sensors: Any, names: Sequence[str], sizes: Mapping[Hashable, int], dtype: Any
) -> Any:
    """Multiply (source, channel) by (channel, ...).

    Built with `blockwise`, the steps that make the sensor data would be fused into every chunk of
    sources and repeated there. The matrix is one node, because a cluster only holds back tasks
    that have few inputs between them, and would otherwise make all sources before using any.
    """
    step, *rest = sizes.values()
    require_memory(
        16.0 * len(names) * math.prod(rest),
        "The sensor data of one chunk",
        "Split them, as with chunks={'time': 10_000} or chunks={'trial': 1}.",
    )
    if isinstance(sensors, np.ndarray):
        _require_recorded(sensors, names)
        # Picking the channels has made a copy already.
        sensors = one_chunk(sensors, "sensors")
    sensors = sensors.rechunk((-1, *rest))
    whole = sensors.npartitions == 1

    token = uuid4().hex
    name = f"currents-{token}"
    layer = Layer(name, sensors)
    weights = layer.constant(f"inverse-{token}", matrix)
    for index in np.ndindex(*sensors.numblocks[1:]):
        key, block = (f"flattened-{token}", *index), layer.block(0, *index)
        ready = layer.call(key, _prepared, block, tuple(names) if whole else None)
        for number, first in enumerate(range(0, len(matrix), step)):
            rows = slice(first, first + step)
            layer.call((name, number, *index), _product, weights, rows, ready, dtype)
    return layer.array((*chunk_grid([step], (len(matrix),)), *sensors.chunks[1:]), dtype)


def _prepared(sensors: Array, names: Sequence[str] | None) -> Floats:
    if names is not None:
        _require_recorded(sensors, names)
    return np.ascontiguousarray(sensors, np.float64)


def _product(matrix: Floats, rows: slice, sensors: Floats, dtype: Any) -> Floats:
    with serial_blas(), np.errstate(invalid="ignore"):
        return np.tensordot(matrix[rows], sensors, 1).astype(dtype, copy=False)


def _require_recorded(sensors: Array, names: Sequence[str]) -> None:
    empty = [name for name, row in zip(names, sensors, strict=True) if np.isnan(row).all()]
    if 0 < len(empty) < len(names):
        raise InputError(
            f"The channels {listing(empty)} are all NaN, which would make every source NaN. Add "
            "them to info['bads'], and make the inverse operator again."
        )


def _sensor_rows(data: xr.DataArray, inverse: Any, names: Sequence[str]) -> Integers:
    """Return the position in `data` of each of the operator's channels."""
    labels = labels_of(data, "electrode")
    if labels is None:
        raise InputError(
            "The electrodes have no names to match with the inverse operator's. Label them with "
            ".assign_coords(electrode=info.ch_names)."
        )
    rows = find_labels(
        labels,
        names,
        lambda missing: (
            f"The inverse operator needs the channels {missing}, and the data have "
            f"{listing(labels, 4)}. Add them to info['bads'], and make the operator again."
        ),
    )
    used = data["electrode"].isel(electrode=rows)
    _check_units(used, str(data.attrs.get("units", "")))
    _check_compensation(used, inverse)
    _question_projectors(data, inverse, names)
    if "bad" in data.coords:
        marks = data["bad"].variable.set_dims({"electrode": len(labels), **data["bad"].sizes})
        bad = marks_of(marks.values[rows]).reshape(len(rows), -1).any(axis=1)
        if bad.any():
            warn(
                f"The channels {listing(used.values[bad])} are marked as bad, but the inverse "
                "operator uses them. Add them to info['bads'], and make the operator again."
            )
    return rows


def _check_units(used: xr.DataArray, overall: str) -> None:
    if "unit" in used.coords:
        stated = {overall, *map(as_text, used["unit"].values.ravel())}
    else:
        # A processing step gives "1" to data that came without units.
        stated = {overall} - {"1"}
    if other := sorted(stated - _SI):
        raise InputError(
            f"The data are in {listing(other)}, and an inverse operator needs V, T and T/m, with "
            "no scaling of single channels. Convert them, and correct the attribute 'units' and "
            "the coordinate 'unit'."
        )


def _check_compensation(used: xr.DataArray, inverse: Any) -> None:
    if "mne_channel" not in used.coords or used["mne_channel"].dims != ("electrode",):
        return
    # CTF's grade of gradient compensation is in the upper half of the coil type.
    grades = {ch["ch_name"]: int(ch["coil_type"]) >> 16 for ch in inverse.info["chs"]}
    for name, text in zip(used.values, used["mne_channel"].values, strict=True):
        if isinstance(text, str) and text:
            grade = json.loads(text).get("coil_type", 0) >> 16
            if grade != grades.get(name, grade):
                raise InputError(
                    f"The data have gradient compensation of grade {grade}, and the inverse "
                    f"operator of grade {grades[name]}. Use raw.apply_gradient_compensation."
                )


def _question_projectors(data: xr.DataArray, inverse: Any, names: Sequence[str]) -> None:
    known = {projector["desc"] for projector in inverse["projs"]}
    if unknown := [
        projector["desc"]
        for projector in mne_record(data.attrs).get("projs", [])
        if projector["active"] and projector["desc"] not in known
        if set(projector["data"]["col_names"]) & set(names)
    ]:
        warn(
            f"The projectors {listing(unknown)} were applied to the data, but the inverse operator "
            "lacks them, which displaces sources. Make it from this recording's info."
        )
