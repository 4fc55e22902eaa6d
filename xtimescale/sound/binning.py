"""Splitting an envelope by level, so that each level gets a response function of its own."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xtimescale._core import limits
from xtimescale._core.arrays import Array, Floats, float_type
from xtimescale._core.dims import require_dims, require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.execution.passes import second_pass
from xtimescale._core.leaving_out import leaves_out_bad_spans
from xtimescale._core.options import check_choice, check_number
from xtimescale._core.results import Variable, require_free_names, step_provenance
from xtimescale.sound.feature_dim import (
    FEATURE_DIMS,
    as_features,
    feature_labels,
    fold,
    folded_coords,
    folded_labels,
)
from xtimescale.sound.transforms import refuse_decibels

BinScaling = Literal["edges", "proportional"]

_WIDTH_DB, _RANGE_DB, _WIDEST_RANGE_DB = 8.0, 80.0, 600.0
_COORDS = ("bin", "level", "bin_width", "bin_scaling", "envelope_peak")
_BIN = Variable("amplitude bin", dims=("bin",), dtype=np.int64)
_LEVEL = Variable("level relative to the peak", "dB", ("bin",))
_BIN_WIDTH = Variable("width of the amplitude bins", "dB")


@dataclass(frozen=True)
class _Bins:
    """All that defines a set of bins, except the peak that they hang from."""

    width_db: float
    count: int
    scaling: str

    @property
    def tops_db(self) -> Floats:
        return self.width_db * np.arange(1.0 - self.count, 1.0)

    def split(self, values: Array, peak: Array) -> Floats:
        """Return the values with a last axis of bins."""
        upper = 10 ** (self.tops_db / 20)
        origin = np.append(0, upper[:-1]) if self.scaling == "edges" else np.zeros(self.count)
        recorded = np.isfinite(values)
        relative = np.where(recorded, values, 0).astype(np.float64).clip(0) / (float(peak) or 1.0)
        member = np.searchsorted(upper[:-1], relative, side="right")
        scaled = (relative - origin[member]) / (upper - origin)[member]
        out = np.zeros((*values.shape, self.count), float_type(values.dtype))
        np.put_along_axis(out, member[..., np.newaxis], scaled[..., np.newaxis], axis=-1)
        out[~recorded] = np.nan
        return out


@leaves_out_bad_spans("envelope")
def amplitude_bins(
    envelope: xr.DataArray,
    *,
    width_db: float = _WIDTH_DB,
    n_bins: int | None = None,
    peak: float | None = None,
    scaling: BinScaling = "edges",
    like: xr.DataArray | xr.Dataset | None = None,
) -> xr.DataArray:
    """Split an envelope into bins of level, each scaled to run from 0 to 1.

    This is the amplitude-binned envelope of Drennan and Lalor (2019). A sample appears in one bin
    and is 0 in the others. The lowest bin reaches down to silence, and negative values count as
    silence. Values above the peak stay in the highest bin, where they exceed 1.

    Parameters
    ----------
    envelope : (time, ...)
        Amplitudes, not decibels: an envelope, its onsets or a spectrogram. All trials and bands
        share one set of edges.
    width_db
        The distance between edges.
    n_bins
        By default enough to span the paper's 80 dB.
    peak
        The highest edge, in the units of `envelope`. By default its greatest value.
    scaling
        "edges" maps a bin's lower edge to 0 and its upper edge to 1. "proportional" divides by
        the upper edge, so that a weighted sum of the bins gives back the envelope.
    like
        Earlier bins, or a stack or model made from them, perhaps reopened from a file. Their
        edges and scaling are used, in place of all the options above.

    Returns
    -------
    xarray.DataArray
        (..., feature, time), lazy if `envelope` is. Along `feature` lie `bin`, which rises from 1,
        and `level`, the bin's middle in dB relative to `envelope_peak`. A `frequency` or `feature`
        dim of the input is folded into it.

    Notes
    -----
    A value on an edge goes to the bin above. A cochleagram is compressed, so bin one that was made
    with ``exponent=1``. Without `peak` or `like`, a lazy envelope is computed twice.

    Examples
    --------
    >>> envelope = xr.DataArray([0.05, 0.55, 1.0], coords={"time": [0, 0.01, 0.02]})
    >>> amplitude_bins(envelope, width_db=20, n_bins=2).values.round(3).tolist()
    [[0.5, 0.0, 0.0], [0.0, 0.5, 1.0]]
    """
    require_signal(envelope, ("time",), "the envelope")
    refuse_decibels(envelope)
    taken = {*envelope.dims, *envelope.coords}
    require_free_names(_COORDS, taken, "the envelope, which may be binned already")
    values, top = envelope.variable, None
    if like is None:
        bins = _checked_bins(width_db, n_bins, scaling)
        if peak is not None:
            top = xr.Variable((), check_number("peak", peak, above=True))
    elif (width_db, n_bins, peak, scaling) != (_WIDTH_DB, None, None, "edges"):
        raise InputError("like= fixes width_db, n_bins, peak and scaling. Leave those out.")
    else:
        bins, top = _bins_of(like)
    if top is None:
        require_dims(envelope, [str(dim) for dim in envelope.dims], "the envelope")
        top = values.where(np.isfinite(values), 0).max(skipna=False).astype(np.float64).clip(0)
    if values.chunks is None:
        top = top.compute()
        n_bytes = values.size * bins.count * float_type(values.dtype).itemsize
        require_memory(n_bytes, "The bins", "Make the envelope lazy with .chunk(time=10_000).")
    values, top = second_pass(values, top)

    split = xr.apply_ufunc(
        bins.split,
        values,
        top,
        output_core_dims=[["bin"]],
        dask="parallelized",
        output_dtypes=[float_type(values.dtype)],
        dask_gufunc_kwargs={"output_sizes": {"bin": bins.count}},
    )
    folded = [dim for dim in envelope.dims if dim in FEATURE_DIMS]
    sizes = {dim: split.sizes[dim] for dim in (*folded, "bin")}
    numbers = range(1, bins.count + 1)
    units = envelope.attrs.get("units", "1")
    own = {
        "bin": _BIN.of(numbers),
        "level": _LEVEL.of(bins.tops_db - bins.width_db / 2),
        "bin_width": _BIN_WIDTH.of(bins.width_db),
        "bin_scaling": xr.Variable("bin", np.full(bins.count, bins.scaling, dtype=object)),
        "envelope_peak": xr.Variable((), top.data, {"long_name": "highest edge", "units": units}),
    }
    coords = folded_coords(envelope, sizes)
    coords.update((key, fold(coord, sizes).copy()) for key, coord in own.items())
    coords["feature"] = feature_labels(
        [(*words, f"bin {n}") for words in folded_labels(envelope, folded) for n in numbers]
    )
    parameters = {"width_db": bins.width_db, "n_bins": bins.count, "scaling": bins.scaling}
    parameters |= {"peak": peak, "reused": like is not None}
    attrs = step_provenance(envelope, "sound.amplitude_bins", parameters)
    attrs.update(long_name=f"amplitude-binned {attrs['long_name']}", units="1")
    return as_features(fold(split, sizes), envelope.dims, coords, envelope.name, attrs)


def _checked_bins(width_db: float, n_bins: int | None, scaling: str) -> _Bins:
    width_db = check_number("width_db", width_db, minimum=0.01)
    check_choice("scaling", scaling, get_args(BinScaling))
    count = math.ceil(_RANGE_DB / width_db - 1e-9) if n_bins is None else n_bins
    count = limits.AXIS_VALUES.count("n_bins", count, minimum=1)
    if count * width_db > _WIDEST_RANGE_DB:
        raise InputError(
            f"{count} bins of {width_db:g} dB span {count * width_db:g} dB, far more than any "
            "sound does. Lower n_bins or width_db."
        )
    return _Bins(width_db, count, scaling)


def _bins_of(like: object) -> tuple[_Bins, xr.Variable]:
    """Read the bins back from coordinates, which outlive attributes in stacks and models."""
    if not isinstance(like, xr.DataArray | xr.Dataset) or not set(_COORDS) <= set(like.coords):
        raise InputError(
            f"like= is a {type(like).__name__} without the coordinates {listing(_COORDS)}. Give a "
            "result of amplitude_bins, or a stack or model made from one. For a number, use peak=."
        )
    keys = [key for key in (*_COORDS, "group") if key in like.coords]
    sizes = {dim: size for key in keys for dim, size in like[key].sizes.items()}
    columns = {key: fold(like[key].variable, sizes) for key in keys}
    binned = np.flatnonzero(np.isfinite(columns["bin"].values))
    # Lazy peaks cannot be compared without computing them, but their groups can.
    peaks = columns["envelope_peak"]
    telling = "envelope_peak" if peaks.chunks is None else "group"
    shared = [columns[key].values[binned] for key in keys if key in (telling, *_COORDS[2:4])]
    if peaks.chunks is not None and (joined := set(like["envelope_peak"].dims) - {"feature"}):
        raise InputError(
            f"like= has a lazy peak for each {listing(joined)}, and one is needed. Select one, or "
            "if they are all equal, .compute() it first."
        )
    if (n_sets := len(set(zip(*shared, strict=True)))) != 1:
        raise InputError(
            f"like= holds {n_sets} sets of bins, and one is needed. From a stack, select it with "
            ".sel(feature=like.group == 'its_name'), and from joined models, select one."
        )
    number, level, width, scaling = (columns[key].values[binned[0]] for key in _COORDS[:4])
    count = round(float(number - level / width - 0.5))
    return _checked_bins(float(width), count, str(scaling)), peaks[binned[0]]
