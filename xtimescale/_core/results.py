"""What a result is: its kind, its variables, and the options that made it.

A result names the function that made it in the attribute `method`, and that declares its `Kind`.
Whatever treats results of several kinds asks `kind_of`, and does not look at their variables.
"""

import json
import os
from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, IntEnum
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike

from xtimescale._core.arrays import ArrayLike
from xtimescale._core.errors import InputError, listing
from xtimescale._core.version import FORMAT, __version__

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")


class Kind(Enum):
    """What a Dataset of results holds. Each kind is declared by three lists of words.

    1. The `methods` that return it.
    2. Its `marks`: variables of which a result must keep one to stay of this kind. The first also
       gives the kind away where no method is recorded, and the earliest kind that fits is taken.
    3. The `main` variables, of which the first that a result has is its main estimate.
    """

    YOKING_INDICES = "tci.yoking", "yoking_index", "yoking_index"
    MATCHED_WINDOWS = "tci.match_integration", "matched_width", "matched_width"
    INTEGRATION_WINDOWS = "tci.fit tci.split_half", "window_shape width", "width"
    CROSS_CONTEXT_CORRELATIONS = "tci.cross_context", "cross_context", ""
    THRESHOLD_WIDTHS = "tci.threshold_width", "peak_correlation", "width"
    KERNEL_EXTENTS = "trf.extent", "", "width"
    WINDOW_DIFFERENCES = "tci.compare", "width_difference", "width_difference"
    TIMESCALE_DIFFERENCES = "timescale.compare", "tau_difference", "tau_difference"
    TIMESCALE_COMPONENTS = "timescale.estimate", "component_tau", "tau"
    AUTOCORRELATION_FITS = "timescale.estimate", "acf", "tau"
    SPECTRAL_FITS = (
        "timescale.estimate timescale.knee timescale.exponent",
        "exponent",
        "tau exponent",
    )
    EVENT_RESPONSES = "timescale.responsive", "responsive", "peak_latency"
    BEST_FREQUENCIES = "tf.best_frequency", "best_frequency", "best_frequency"
    SOUND_COMPONENTS = "trf.principal_components trf.discriminant_components", "projection", "auc"
    DECODING_ACCURACIES = "tf.decode tf.generalise tf.decode_contrasts", "auc", "auc"
    BAND_TESTS = "tf.band_test", "band", "change"
    WINDOW_SPECTRA = "tf.window_spectra", "plv", ""
    TRIAL_SIMILARITIES = "tf.similarity", "similarity", "similarity"
    DECODERS = "trf.decoder", "pattern kernel", "score validation_score"
    RESPONSE_FUNCTIONS = (
        "trf.ridge trf.boost trf.glm trf.nonlinearity",
        "kernel",
        "score validation_score",
    )
    CHANCE_LEVELS = "trf.null", "null_score", "score"
    ATTENTION_ACCURACIES = "trf.attention", "chance_limit accuracy", "accuracy"
    SINGLE_LAG_SCORES = "trf.single_lags", "", "score"
    KERNEL_PEAKS = "trf.peaks", "n1_latency", "n1_latency"
    TRANSITIONS = "trf.logistic_fit", "midpoint", "midpoint"
    PEAK_TRENDS = "trf.peak_trend", "", "slope"
    MIXED_MODELS = "stats.mixed_model", "", "estimate"
    MODEL_PREDICTIONS = "stats.predict stats.marginal_means", "", "estimate"
    GROUP_SUMMARIES = "stats.bootstrap stats.binned_summary", "", "estimate"
    MODEL_COMPARISONS = "trf.compare trf.compare_aic tf.compare", "", "difference"
    PERMUTATION_TESTS = (
        "stats.tfce_test stats.cluster_test stats.max_t_test trf.kernel_test trf.predictor_test "
        "brain.lateralisation_test",
        "cluster",
        "effect",
    )
    EXPLAINED_VARIANCES = "trf.noise_corrected", "reliability r_squared", "r_squared"
    PRESENTATION_CHECKS = "tci.check", "time_shift", "time_shift"
    REPEATABLE_COMPONENTS = "tci.components", "", "r"
    RELIABILITIES = "tci.reliability", "r", "r"
    RESPONSE_SIZES = "prep.erp_amplitude prep.high_gamma_response", "", "response"
    BAD_CHANNELS = "prep.bad_channels", "", "variance_ratio"
    AXIS_GRADIENTS = "brain.axis_gradients", "", "slope"
    CORTICAL_DISTANCES = "brain.landmark_distance", "", "distance"
    ELECTRODE_PLACES = "brain.project_electrodes brain.morph_electrodes", "", "displacement"
    SOURCE_GROUPS = (
        "brain.cluster_sources brain.merge_clusters brain.sparse_components",
        "time_course",
        "",
    )
    NETWORK_MODES = "network.linearise", "", "resonance"
    NETWORK_SPECTRA = "network.linear_spectrum", "", ""
    SYNAPTIC_INPUTS = "network.synaptic_input", "", ""
    RECOVERED_WINDOWS = "simulate.validate", "", "width"
    EXPERIMENT_PLANS = "simulate.plan", "", ""
    JOINED_MEASURES = "join_measures", "", ""

    def __init__(self, methods: str, marks: str, main: str) -> None:
        self.methods, self.marks, self.main = methods.split(), marks.split(), main.split()

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


MAIN_ESTIMATES = tuple(dict.fromkeys(name for kind in Kind for name in kind.main))


def kind_of(result: object) -> Kind | None:
    """Return the kind of a Dataset, or None for anything else.

    A result that has lost its attributes to arithmetic, was made by other software, or is only
    some variables of another, is recognised by what it holds.

    Examples
    --------
    >>> model = xr.Dataset({"kernel": 1.0, "intercept": 0.0})
    >>> print(kind_of(model), "|", kind_of(model.assign_attrs(method="trf.decoder")))
    response functions | decoders
    """
    if not isinstance(result, xr.Dataset):
        return None
    held = set(result.data_vars)
    for kind in Kind:
        if method_of(result) in kind.methods and (not kind.marks or held & set(kind.marks)):
            return kind
    return next((kind for kind in Kind if held & set(kind.marks[:1])), None)


def main_estimate(result: xr.Dataset) -> str | None:
    """Name the variable that a result is about, if that can be told.

    Files do not keep the order of variables, so a reopened result could not be told by its first.
    """
    numbers = [str(name) for name, values in result.items() if values.dtype.kind in "fiu"]
    numbers = [name for name in numbers if name != "status"]
    kind = kind_of(result)
    own = kind.main if kind and method_of(result) in kind.methods else []
    only = numbers[0] if len(numbers) == 1 else None
    return next((name for name in (*own, *MAIN_ESTIMATES) if name in numbers), only)


def p_value_name(names: Container[Hashable], prefix: str = "") -> str:
    """Name the p-value to use among a result's variables: the calibrated one, if there is one."""
    calibrated = f"{prefix}calibrated_p_value"
    return calibrated if calibrated in names else f"{prefix}p_value"


def require_variables(result: object, names: Iterable[str], fix: str) -> None:
    """Refuse anything but a Dataset that has the named variables."""
    held = result.variables if isinstance(result, xr.Dataset) else {}
    if missing := [name for name in names if name not in held]:
        what = f"Dataset of {kind}" if (kind := kind_of(result)) else type(result).__name__
        raise InputError(f"The {what} lacks the variables {listing(missing)}. {fix}")


def require_free_names(names: Iterable[Hashable], taken: Container[Hashable], what: str) -> None:
    """Refuse input that already uses some of the names that a result needs."""
    if clashes := [name for name in names if name in taken]:
        raise InputError(
            f"The result needs the names {listing(clashes)}, which are taken in {what}. Use "
            f".rename({{{clashes[0]!r}: 'my_{clashes[0]}'}})."
        )


@dataclass(frozen=True)
class Variable:
    """What a variable means, and its dims beyond those carried through from the input."""

    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()
    dtype: DTypeLike = np.float64
    attrs: Mapping[str, object] = field(default_factory=dict)

    def attributes(self) -> dict[str, object]:
        """Return the CF attributes."""
        return {"long_name": self.long_name, "units": self.units, **self.attrs}

    def of(self, values: ArrayLike) -> xr.Variable:
        """Label in-memory values that have exactly the declared dims."""
        return xr.Variable(self.dims, np.asarray(values, dtype=self.dtype), self.attributes())

    def index(self, values: ArrayLike) -> xr.Variable:
        """Make a dim's coordinate from values that nothing else holds, without copying them."""
        index = pd.Index(np.asarray(values, dtype=self.dtype), copy=False)
        return xr.Variable(self.dims, index, self.attributes())


def flag_attributes(flags: type[IntEnum]) -> dict[str, object]:
    """Return the CF attributes that name the values of an integer variable."""
    return {
        "flag_values": [int(flag) for flag in flags],
        "flag_meanings": " ".join(flag.name.lower() for flag in flags),
    }


def labelled(
    values: xr.Variable, coords: Mapping[Any, Any], name: Hashable, attrs: Mapping[Any, Any]
) -> xr.DataArray:
    """Make a DataArray. Its constructor would copy the time stamps, which can take gigabytes."""
    return xr.DataArray(values, name=name, attrs=attrs).assign_coords(coords)


def text_labels(dim: str, labels: ArrayLike) -> xr.Variable:
    """Make a coordinate of variable-length strings, the only kind that zarr 3 specifies."""
    return xr.Variable(dim, np.asarray(labels, dtype=object))


TIME = Variable("time", "s", ("time",))
LAG = Variable("lag", "s", ("lag",))


def provenance(method: str, parameters: Mapping[str, object]) -> dict[str, str | int]:
    """Attributes for a result, in types that both zarr and netCDF keep."""
    return {
        "method": method,
        "parameters": json.dumps(parameters, default=_plain, ensure_ascii=False),
        "xtimescale_version": __version__,
        "xtimescale_format": FORMAT,
    }


def step_provenance(
    source: xr.DataArray, method: str, parameters: Mapping[str, object]
) -> dict[Hashable, Any]:
    """Attributes for a processed signal: those of its source, with the earlier steps nested."""
    if "xtimescale_format" in source.attrs and "method" in source.attrs:
        parameters = {**parameters, "input": origin_of(source)}
    attrs: dict[Hashable, Any] = {"long_name": "signal", "units": "1", **source.attrs}
    if attrs["units"] == "mixed" and "unit" in source.coords and source["unit"].chunks is None:
        # The channels in other units may have been selected away since the recording was read.
        units = set(source["unit"].values.ravel().tolist())
        attrs["units"] = str(units.pop()) if len(units) == 1 else "mixed"
    attrs.update(provenance(method, parameters).items())
    return attrs


def method_of(result: xr.Dataset | xr.DataArray) -> str:
    """Name the function that made a result, such as "trf.ridge"; empty if none is recorded."""
    return str(result.attrs.get("method", ""))


def origin_of(result: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """Return how a result was made, to be nested in the parameters of one that is made from it."""
    return {"method": result.attrs.get("method"), "parameters": recorded_parameters(result)}


def made_by(result: xr.Dataset | xr.DataArray, method: str) -> bool:
    """Tell whether `method` made a result, or any of the inputs that are nested in it."""
    step: Any = origin_of(result)
    while isinstance(step, dict) and step.get("method") != method:
        step = step.get("parameters", {}).get("input")
    return isinstance(step, dict)


def recorded_options(result: xr.Dataset | xr.DataArray, options: type[Options]) -> Options:
    """Read, once and at the door, the options that a later step must obey.

    `options` is a dataclass of them, whose defaults stand for those that are not recorded.
    """
    recorded = recorded_parameters(result)
    return options(**{f.name: recorded[f.name] for f in fields(options) if f.name in recorded})


def recorded_parameters(result: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """Read back the parameters of a result; empty if it was made elsewhere."""
    if "xtimescale_format" not in result.attrs:
        return {}
    parameters: dict[str, Any] = json.loads(result.attrs.get("parameters", "{}"))
    return parameters


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"{type(value).__name__} cannot be recorded as a parameter")
