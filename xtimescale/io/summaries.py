"""A result as a short table for the eye: its main estimates, rounded, in the field's units."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.dims import stacked_dims
from xtimescale._core.errors import InputError
from xtimescale._core.results import Kind, kind_of
from xtimescale._core.shown_units import in_shown_units
from xtimescale._core.status import STATUS
from xtimescale.io.tidy import as_dataset, row_dims, tidy

_WINDOW = "width center calibrated_p_value|p_value"
_MODEL = "score|validation_score information alpha"
# The variables that a reader wants, where a result has them. Of `a|b`, the first that it has.
# The first column decides what the rows are. Intervals and the status are added to these.
_COLUMNS = {
    Kind.YOKING_INDICES: "yoking_index",
    Kind.MATCHED_WINDOWS: "width target_width matched_width smoothing_width",
    Kind.INTEGRATION_WINDOWS: _WINDOW,
    Kind.CROSS_CONTEXT_CORRELATIONS: "calibrated_p_value",
    Kind.THRESHOLD_WIDTHS: "width",
    Kind.KERNEL_EXTENTS: "width center score",
    Kind.WINDOW_DIFFERENCES: "width_difference width_p_value center_difference center_p_value",
    Kind.TIMESCALE_DIFFERENCES: "tau_difference tau_std_error p_value",
    Kind.TIMESCALE_COMPONENTS: "tau n_components",
    Kind.AUTOCORRELATION_FITS: "tau r_squared",
    Kind.SPECTRAL_FITS: "tau knee_frequency exponent r_squared",
    Kind.EVENT_RESPONSES: "responsive onset_latency peak_latency p_value",
    Kind.BEST_FREQUENCIES: "best_frequency auc p_value",
    Kind.SOUND_COMPONENTS: "auc|explained_variance p_value n_electrodes",
    Kind.DECODING_ACCURACIES: "auc p_value",
    Kind.BAND_TESTS: "change increase_p_value decrease_p_value band",
    Kind.WINDOW_SPECTRA: "power plv",
    Kind.TRIAL_SIMILARITIES: "similarity",
    Kind.DECODERS: _MODEL,
    Kind.RESPONSE_FUNCTIONS: _MODEL,
    Kind.CHANCE_LEVELS: "score p_value",
    Kind.ATTENTION_ACCURACIES: "accuracy chance_limit p_value n_windows",
    Kind.SINGLE_LAG_SCORES: "score",
    Kind.KERNEL_PEAKS: "p1_latency n1_latency p1_n1_amplitude",
    Kind.TRANSITIONS: "midpoint slope r_squared n_electrodes",
    Kind.PEAK_TRENDS: "slope slope_std_error p_value",
    Kind.MIXED_MODELS: "estimate p_value",
    Kind.MODEL_PREDICTIONS: "estimate",
    Kind.GROUP_SUMMARIES: "estimate position n_subjects n_electrodes",
    Kind.MODEL_COMPARISONS: "difference cohens_d p_value wilcoxon_p_value n",
    Kind.PERMUTATION_TESTS: "effect t p_value cluster",
    Kind.EXPLAINED_VARIANCES: "r_squared r reliability",
    Kind.PRESENTATION_CHECKS: "time_shift agreement noise_ratio",
    Kind.REPEATABLE_COMPONENTS: "r stability p_value",
    Kind.RELIABILITIES: "r p_value",
    Kind.RESPONSE_SIZES: "response",
    Kind.BAD_CHANNELS: "bad reason variance_ratio correlation",
    Kind.AXIS_GRADIENTS: "slope p_value n_electrodes",
    Kind.CORTICAL_DISTANCES: "distance",
    Kind.ELECTRODE_PLACES: "vertex displacement",
    Kind.SOURCE_GROUPS: "peak_lag peak_amplitude n_sources share",
    Kind.NETWORK_MODES: "resonance stable",
    Kind.NETWORK_SPECTRA: "power",
    Kind.SYNAPTIC_INPUTS: "drive",
    Kind.RECOVERED_WINDOWS: "width_error width_bias center_error center_bias n_failed",
    Kind.EXPERIMENT_PLANS: "width_error center_error share_failed minutes",
    Kind.JOINED_MEASURES: "tci_width tci_calibrated_p_value|tci_p_value tci_status trf_width "
    "trf_status timescale_tau timescale_status tf_best_frequency tf_p_value tf_status",
}
_AVERAGED = ("score", "validation_score", "information")
# A selection of one channel leaves its name in one of these.
_CHANNELS = ("electrode", "unit", "channel", "source")
_DIGITS = 3
# A p-value too small for a float is held as 0, which no reader should quote.
_LEAST_P = 1e-300
_MOST_ROWS = 1_000_000


def summary(result: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Show a result as a short table, to be read in a notebook.

    It holds the main estimates with their intervals, the p-value to use, and the status as a word.
    Lags, widths and timescales are in milliseconds and distances in millimetres, as in the
    figures. Numbers are rounded to three significant digits. No p-value is shown as 0:
    1e-300 stands for that or less.
    The columns may change between releases: for further analysis, use `to_table` or the result.

    Parameters
    ----------
    result
        A result of any analysis, fresh or reopened. Of a lazy one, only the table's columns are
        computed. Scores are averaged over the held-out trials or folds. A plain array gives a
        row for each of its values.

    Returns
    -------
    DataFrame
        Indexed by the result's own labels of its channels, or of whatever else it has an estimate
        for, such as a model's coefficients. A header is a variable's name, with its units.

    See Also
    --------
    to_table : Every variable of a channel, unrounded and in the result's own units.

    Examples
    --------
    >>> width = xr.DataArray([0.07213, np.nan], {"electrode": ["G1", "G2"]}, attrs={"units": "s"})
    >>> fit = xr.Dataset({"width": width, "status": ("electrode", [0, 2])})
    >>> summary(fit)  # doctest: +NORMALIZE_WHITESPACE
               width (ms) status
    electrode
    G1               72.1     ok
    G2                NaN   flat
    """
    columns = _columns(as_dataset(result))
    if (count := math.prod(columns.sizes.values())) > _MOST_ROWS:
        raise InputError(
            f"This table would have {count:,} rows, one for each value along "
            f"{dict(columns.sizes)}. Select or average first, or draw a figure."
        )
    columns = columns.compute()
    if not columns.dims and (named := [name for name in _CHANNELS if name in columns.coords]):
        columns = columns.expand_dims(named[0])
    stacked = stacked_dims(columns)
    keys = [key for dim in columns.dims for key in _levels(columns, dim, dim in stacked)]
    keys.sort(key=lambda key: (key != "subject", key != "electrode"))
    shown = [name for name in columns.data_vars if name not in keys]
    if "subject" not in keys and "subject" in columns.coords and columns["subject"].ndim:
        shown.insert(0, "subject")

    # Under numbers, since `tidy` would shorten the labels of joined subjects, and sort by name.
    arrays = [_as_shown(columns[name]) for name in (*keys, *shown)]
    order = sorted(columns.sizes, key=lambda dim: (dim != "subject", dim != "electrode"))
    sizes = {dim: columns.sizes[dim] for dim in order}
    cells = {f"_{at}": array.variable.set_dims(sizes) for at, array in enumerate(arrays)}
    frame = tidy(xr.Dataset(cells)).frame
    index = {_header(a): frame[f"_{at}"] for at, a in enumerate(arrays[: len(keys)])}
    table = pd.DataFrame(
        {
            _header(array): _rounded(frame[f"_{at}"])
            for at, array in enumerate(arrays)
            if at >= len(keys) and f"_{at}" in frame
        }
    )
    labels = [_rounded(column, 10).rename(name) for name, column in index.items()]
    return table.set_index(labels) if labels else table


def _columns(result: xr.Dataset) -> xr.Dataset:
    """Choose the variables to show, in their order, without computing any."""
    kind = kind_of(result)
    choices = [choice.split("|") for choice in (_COLUMNS[kind] if kind else "").split()]
    names = [held[0] for choice in choices if (held := [n for n in choice if n in result])]
    if not names:
        dims = set(row_dims(result))
        names = [str(name) for name, own in result.items() if set(own.dims) <= dims]
        names = sorted(set(names) - {"status"}) if kind is None else []
    ends = [f"{name}{end}" for name in names for end in ("", "_low", "_high")]
    found = {n: result[n] for n in dict.fromkeys([*ends, "status", "excluded_by"]) if n in result}
    if not found:
        found = {str(name): own for name, own in result.items()}
    for name in set(found) & set(_AVERAGED):
        if over := [dim for dim in ("trial", "fold") if dim in found[name].dims]:
            found[name] = found[name].mean(over).assign_attrs(found[name].attrs, averaged=True)
    if kind is Kind.ATTENTION_ACCURACIES:
        for name in {"accuracy", "chance_limit"} & set(found):
            found[name] = (100 * found[name]).assign_attrs(units="%")
    if kind not in (None, Kind.JOINED_MEASURES):
        rows = set(next(iter(found.values())).dims)
        found = {name: own for name, own in found.items() if set(own.dims) <= rows}
    coords = {k: c for own in found.values() for k, c in own.coords.items() if k not in found}
    columns = xr.Dataset({name: own.variable for name, own in found.items()})
    indexed = result.drop_vars([name for name in result.variables if name not in result.xindexes])
    indexed = indexed.drop_dims([dim for dim in indexed.dims if dim not in columns.dims])
    labels = {
        name: coords[name].variable
        for name in ("subject", *_CHANNELS)
        if name in coords and name not in indexed.coords
    }
    return columns.assign_coords(indexed.coords).assign_coords(labels)


def _levels(columns: xr.Dataset, dim: Hashable, stacked: bool) -> list[Hashable]:
    return list(columns.indexes[dim].names) if stacked else [dim]


def _as_shown(array: xr.DataArray) -> xr.DataArray:
    # Categories and other types of pandas become plain values.
    array = xr.DataArray(array.values, dims=array.dims, name=array.name, attrs=array.attrs)
    if str(array.name).endswith("p_value"):
        return array.copy(data=np.maximum(array.values.astype(float), _LEAST_P))
    if array.name == "status":
        return array.assign_attrs(STATUS.attributes() | array.attrs)
    return in_shown_units(array)


def _header(array: xr.DataArray) -> str:
    name = "mean " * ("averaged" in array.attrs) + str(array.name).replace("_", " ")
    units = array.attrs.get("units", "1")
    return name if units in ("", "1") else f"{name} ({units})"


def _rounded(column: "pd.Series[Any]", digits: int = _DIGITS) -> "pd.Series[Any]":
    """Keep some significant digits, and all before the decimal point."""
    if column.dtype.kind != "f":
        return column
    values = [
        np.round(value) if abs(value) >= 10**digits else float(f"{value:.{digits}g}")
        for value in column.tolist()
    ]
    return pd.Series(values, column.index, dtype=float)
