"""A case for each accessor method, and the reasons for the few exceptions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.contract import data
from tests.contract.case import FLAT_LEVEL, Case

# Methods without a case, apart from figures.
WITHOUT_CASE = {
    "prep.pulses": "Returns a table of one channel's events, whose length depends on the values",
    "prep.align_audio": "Returns a table of where one channel holds each sound",
    "prep.measure_onsets": "Returns a log with the onsets that one channel shows",
}

# (case, contract): why it does not apply.
EXEMPT = {
    ("sound.amplitude_bins", "independent"): "Without peak=, all sounds share the bins' edges",
    ("sound.category_courses", "independent"): "Without mean_energy=, they share the threshold",
    ("trf.predictor_test", "independent"): "Its p-values are corrected for the whole map",
    ("timescale.estimate likelihood", "seed"): "Its intervals draw no random numbers",
}

LINEAR = {"values": 1}


def decibels(per_decade):
    return lambda values, factor: values + per_decade * np.log10(factor)


def finite(result):
    return bool(np.isfinite(result["values"]).all())


def transform(method, source, options=None, **traits):
    """A case whose result is a signal in the units of its input."""
    return Case(method, source, options or {}, **{"scaling": LINEAR, "flat": FLAT_LEVEL, **traits})


def of_sound(method, source, options=None, **traits):
    return transform(method, source, options, **{"channel": "source", "flat": finite, **traits})


def across_electrodes(method, options=None, **traits):
    traits = {"channel": "subject", "flat": 0, "pointwise": True, **traits}
    return transform(method, data.montage, options, **traits)


def contact_scores(_):
    return xr.DataArray([1.0, 3, 2, 6, 5, 4], {"electrode": ["A1", "A2", "A3", "B1", "B2", "B3"]})


PLAYED = pd.DataFrame({"onset": [0.2, 0.9013, 1.5, 2.2], "sequence": ["b", "a", "a", "b"]})
AROUND = {"baseline": (-0.2, -0.1), "window": (0.05, 0.15)}

PREP = [
    transform("prep.notch", data.recording, {"frequencies": [60], "bandwidth": 10}),
    transform("prep.bandpass", data.recording, {"band": (10, 40)}, flat=0),
    transform("prep.band_envelope", data.recording, flat=0),
    transform("prep.resample", data.recording, {"rate": 150}),
    transform("prep.epochs", data.recording, {"events": PLAYED, "window": (-0.1, 0.2)}),
    transform("prep.keep_bad_spans", data.recording, pointwise=True),
    transform("prep.fixed_epochs", data.recording, {"step": 0.5}),
    transform("prep.sequences", data.recording, {"events": PLAYED, "window": (0, 0.4)}),
    transform("prep.interpolate_outliers", data.amplitudes, {"factor": 1.1}, infinite_as=1e30),
    Case("prep.percent_change", data.amplitudes, flat=0),
    Case("prep.zscore", data.recording),
    Case("prep.erp_amplitude", data.epochs, {"condition": "tone"}),
    Case("prep.high_gamma_response", data.epochs, {"frequencies": (80, 120), **AROUND}),
    across_electrodes("prep.common_average", pointwise=False),
    across_electrodes("prep.bipolar"),
    across_electrodes("prep.reference", {"to": ["A1", "B1"]}),
    across_electrodes("prep.interpolate_bad", {"origin": (0, 0, 0)}, flat=FLAT_LEVEL),
    across_electrodes(
        "prep.best_per_shaft", {"score": contact_scores}, flat=FLAT_LEVEL, fixed=("score",)
    ),
    Case("prep.bad_channels", data.montage, channel="subject"),
]

SOUND = [
    of_sound("sound.envelope", data.audio),
    of_sound("sound.spectrogram", data.audio, {"band": (80, 240), "n_bands": 3}),
    of_sound(
        "sound.cochleagram",
        data.audio,
        {"band": (80, 240), "n_filters": 3, "per_octave": 2},
        scaling={"values": 0.3},
    ),
    of_sound("sound.auditory_spectrogram", data.audio),
    of_sound("sound.auditory_envelope", data.audio),
    of_sound(
        "sound.spl",
        data.levels,
        {"floor": 1e-12},
        scaling={"values": decibels(20)},
        flat=20 * np.log10(FLAT_LEVEL),
        pointwise=True,
    ),
    of_sound("sound.derivative", data.levels, flat=0),
    of_sound("sound.onset", data.levels, flat=0),
    of_sound("sound.offset", data.levels, flat=0),
    of_sound("sound.swap_halves", data.levels, flat=FLAT_LEVEL, pointwise=True),
    of_sound(
        "sound.amplitude_bins",
        data.levels,
        {"n_bins": 3},
        scaling={"envelope_peak": 1},
        pointwise=True,
    ),
    of_sound("sound.amplitude_bins peak", data.levels, {"peak": 4}, scaling=None, pointwise=True),
    of_sound(
        "sound.category_courses",
        data.cochleagrams,
        {"labels": "kind"},
        channel="session",
        scaling={"mean_energy": 1},
        pointwise=True,
    ),
    of_sound(
        "sound.category_courses fixed",
        data.cochleagrams,
        {"labels": "kind", "mean_energy": 2},
        channel="session",
        scaling=None,
        pointwise=True,
    ),
]

CONTEXTS = {"design": data.design, "lags": (0, 0.6), "lag_step": 0.02}
EFFICIENT = {"method": "efficient", "interval": 0.9, "n_null": 5}
GRID = {
    "widths": [0.03, 0.06, 0.1, 0.2, 0.4],
    "delays": [0, 0.04, 0.08, 0.2],
    "window_shapes": [3],
    "boundary_strengths": [0, 0.5],
}


def correlations(response, **options):
    return response.tci.cross_context(data.design(response), lags=(0, 0.6), **options)


def windows(response):
    return correlations(response).tci.fit(n_null=0, **GRID)


def uncertain_windows(response):
    return correlations(response).tci.fit(n_null=0, interval=0.9, **GRID)


def other_windows(response):
    return uncertain_windows(response.roll(time=2))


def components(rest):
    return rest.timescale.estimate(method="likelihood")


def matching(response):
    return xr.Dataset(
        {"smoothing_width": ("electrode", [0.1, 0.05, 0]), "smoothing_shape": 3.0},
        {"electrode": data.LABELS},
    ).sel(electrode=response.electrode.values)


def two_groups(response):
    return xr.DataArray(
        [[1.0, 2.0]] * response.sizes["session"],
        {dim: response[dim].values for dim in ("session", "electrode")},
    )


TCI = [
    Case("tci.cross_context", data.sequences, CONTEXTS),
    Case("tci.estimate", data.sequences, {**CONTEXTS, **GRID, "n_null": 5, "keep_null": True}),
    transform("tci.segment_aligned", data.sequences, {**CONTEXTS, "segment_duration": 0.25}),
    Case("tci.check", data.two_sessions, channel="session"),
    transform("tci.repair", data.two_sessions, channel="session", flat=None),
    Case(
        "tci.components",
        data.two_sessions,
        {"n_components": 1},
        channel="session",
        scaling={"weights": -1, "pattern": 1},
        member="electrode",
    ),
    Case("tci.reliability", data.sequences, {"n_null": 20}),
    transform("tci.apply_matching", data.amplitudes, {"matching": matching}, flat=finite),
    Case(
        "tci.match_integration",
        data.two_sessions,
        {
            "design": data.design,
            "fit": windows,
            "groups": two_groups,
            "smoothing_widths": [0.05, 0.3],
        },
        ignores=("lag",),
        descriptive=("width",),
        member="electrode",
        channel="session",
    ),
    Case("tci.estimate efficient", data.sequences, {**CONTEXTS, **GRID, **EFFICIENT}),
    Case(
        "tci.split_half",
        data.sequences,
        {**CONTEXTS, "lags": (0, 0.5), "lag_step": 0.1, "n_null": 0},
    ),
    Case(
        "tci.compare",
        data.sequences,
        {"other": other_windows},
        on=uncertain_windows,
        ignores=("lag",),
    ),
    Case("tci.fit", data.sequences, {**GRID, "n_null": 5}, on=correlations),
    Case("tci.loss_surface", data.sequences, GRID, on=correlations),
    Case(
        "tci.threshold_width",
        lambda: data.sequences().isel(repetition=[0]),
        {"threshold": 0.5},
        on=lambda response: correlations(response, noise_free=True),
    ),
    Case(
        "tci.window",
        data.sequences,
        {"lags": (0, 0.5), "lag_step": 0.01},
        on=windows,
        ignores=("lag",),
    ),
    Case("tci.window_lags", data.sequences, on=windows, ignores=("lag",)),
]

WAVELETS = {"frequencies": [40, 60]}
WINDOWS = {**WAVELETS, "baseline": (-0.25, 0), "window": (0, 0.25)}
SPLITS = {"labels": "tone", "n_splits": 5, "n_null": 9}


def silent_within(result):
    """A wavelet that reaches past the epoch sees a step."""
    return bool(abs(result["values"].where(~result["edge"])).max() < 1e-4)


def profile(features):
    return features.tf.decode("tone", dims="time", n_splits=5, n_null=19)


TF = [
    transform("tf.morlet", data.epochs, {**WAVELETS, "decimate": 4}, flat=silent_within),
    Case("tf.phase", data.epochs, {**WAVELETS, "decimate": 4}),
    Case("tf.power", data.epochs, WAVELETS, scaling={"values": 2}),
    Case("tf.plv", data.epochs, WAVELETS),
    Case("tf.window_spectra", data.epochs, WINDOWS),
    Case("tf.band_test", data.epochs, WINDOWS),
    Case("tf.similarity", data.epochs, {**WAVELETS, "max_lag": 0.02}),
    Case(
        "tf.features",
        data.epochs,
        {**WAVELETS, "duration": 0.1, "n_times": 3},
        scaling={"values": decibels(20)},
    ),
    Case("tf.decode", data.features, SPLITS, pointwise=True),
    Case(
        "tf.decode_contrasts",
        data.features,
        {"by": "tone", "n_splits": 5, "n_null": 9},
        pointwise=True,
    ),
    Case("tf.generalise", data.features, SPLITS, pointwise=True),
    Case("tf.best_frequency", data.features, {"alpha": 0.99}, on=profile, pointwise=True),
]

POWER_LAW = {"spectrum": 1, "prediction": 1, "aperiodic": 1, "offset": decibels(1)}
PEAK_SIZES = ("response", "null_low", "null_high", "peak_amplitude")


def white(fit):
    return abs(fit["exponent"]) < 1e-9 and np.isnan(fit.get("tau", np.nan))


OF_SPECTRUM = {"scaling": POWER_LAW, "flat": white, "descriptive": ("spectrum",)}

TIMESCALE = [
    Case("timescale.acf", data.rest, {"max_lag": 0.2}),
    Case("timescale.spectrum", data.rest, scaling={"values": 2}),
    Case("timescale.estimate", data.rest, {"max_lag": 0.2, "interval": 0.9, "n_resamples": 40}),
    Case(
        "timescale.estimate knee",
        data.rest,
        {"method": "knee", "interval": 0.9, "n_resamples": 20},
        scaling={"spectrum": 2, "prediction": 2, "aperiodic": 2, "offset": decibels(2)},
    ),
    Case(
        "timescale.estimate likelihood",
        data.rest,
        {"method": "likelihood", "interval": 0.9},
        scaling=dict.fromkeys(["spectrum", "prediction", "part_spectrum"], 2),
    ),
    Case(
        "timescale.compare",
        data.rest,
        {"other": lambda rest: components(rest.isel(trial=slice(12, None)))},
        on=lambda rest: components(rest.isel(trial=slice(12))),
        ignores=("lag", "frequency", "part"),
    ),
    Case("timescale.knee", data.spectra, **OF_SPECTRUM),
    Case("timescale.exponent", data.spectra, **OF_SPECTRUM),
    Case(
        "timescale.responsive",
        data.epochs,
        {**AROUND, "n_null": 99},
        scaling=dict.fromkeys(PEAK_SIZES, 1),
    ),
]

LAGGED = {"stimulus": data.stimulus, "lags": (0, 0.07)}
FORWARD = {"kernel": 1, "intercept": 1, "squared_error": 2}
AMPLITUDES = dict.fromkeys(("p1_amplitude", "n1_amplitude", "p1_n1_amplitude"), 1)
SIGN_FLIPS = {"n_permutations": 50}


def model(response):
    return response.trf.ridge(data.stimulus(), lags=(0, 0.07), alpha=1.0)


def itself(response):
    return response


KERNELS = [
    transform("trf.smooth_kernel", data.kernels, flat=finite),
    transform("trf.subtract_baseline", data.kernels, flat=0),
    transform(
        "trf.global_field_power", data.scalp_kernels, channel="subject", flat=0, pointwise=True
    ),
    Case("trf.peaks", data.kernels, scaling=AMPLITUDES),
    Case("trf.extent", data.kernels),
    Case("trf.peak_trend", data.kernels, member="feature"),
    Case(
        "trf.kernel_test",
        data.group_kernels,
        {"width": None, **SIGN_FLIPS},
        descriptive=("effect",),
        member="lag",
        pointwise=True,
        channel="feature",
        scaling={"effect": 1},
        running=("cluster",),
    ),
]
PREDICTOR_TEST = Case(
    "trf.predictor_test",
    data.group_scores,
    {"swapped": lambda _: data.group_scores(1, 0.28), "adjacency": {"feature": None}, **SIGN_FLIPS},
    channel="feature",
    scaling=None,
    bound=1,
    flat=lambda result: (result["effect"] > 0.2).all(),
    descriptive=("null_maximum",),
)


def in_dataset(case, name):
    """The case of a method that takes a model as well as one of its variables."""
    return replace(case, method=f"{case.method} model", on=lambda item: item.to_dataset(name=name))


TRF = [
    Case(
        "trf.ridge",
        data.listening,
        {**LAGGED, "alpha": [1, 30, 1000]},
        scaling=FORWARD,
        descriptive=("candidate_alpha",),
    ),
    Case(
        "trf.decoder",
        data.listeners,
        LAGGED,
        channel="subject",
        scaling={"kernel": -1, "pattern": 1, "alpha": 2, "candidate_alpha": 2},
        descriptive=("candidate_alpha",),
        member="electrode",
    ),
    Case(
        "trf.boost",
        data.listening,
        {**LAGGED, "delta": 0.05, "folds": 3},
        scaling={**FORWARD, "kernel_scale": 1},
    ),
    Case(
        "trf.glm",
        lambda: np.exp(data.listening() / 4).round(),
        {**LAGGED, "alpha": [1, 30, 1000]},
        scaling=None,
        descriptive=("candidate_alpha",),
    ),
    Case(
        "trf.nonlinearity",
        data.listening,
        {"stimulus": data.stimulus, "response": itself, "n_knots": 3},
        on=model,
        scaling={**FORWARD, "curve_input": 1, "curve_output": 1},
        ignores=("lag",),
    ),
    Case(
        "trf.attention",
        data.listeners,
        {
            "attended": lambda _: data.stimulus()[:, 0],
            "ignored": lambda _: data.stimulus()[:, 1],
            "windows": (0.1, 0.3),
            "step": 0.05,
            "lags": (0, 0.03),
            "n_null": 3,
        },
        channel="subject",
        member="electrode",
    ),
    Case("trf.single_lags", data.listening, {**LAGGED, "lags": (0.01, 0.02)}),
    Case("trf.predict", data.listening, {"data": data.stimulus}, on=model, scaling=LINEAR),
    Case("trf.score", data.listening, {"stimulus": data.stimulus, "response": itself}, on=model),
    Case(
        "trf.null",
        data.listening,
        {"stimulus": data.stimulus, "response": itself, "n_null": 2},
        on=model,
        ignores=("lag",),
    ),
    Case(
        "trf.aic",
        data.listening,
        on=model,
        ignores=("lag",),
        scaling={"values": lambda values, factor: values + 360 * np.log(factor**2)},
    ),
    Case(
        "trf.noise_corrected",
        data.repeated,
        {"prediction": lambda _: data.stimulus().sel(feature="onset", drop=True)},
    ),
    transform("trf.unique_variance", data.accuracies, flat=0),
    Case(
        "trf.logistic_fit",
        data.selectivities,
        {"width": data.population_widths},
        channel="session",
        scaling={"height": 1},
    ),
    Case("trf.width_groups", data.widths, channel="session", flat=finite, bound=20),
    Case(
        "trf.principal_components",
        data.natural_sounds,
        {"window": (0, 0.4)},
        channel="session",
        scaling={"projection": 1},
        member="electrode",
    ),
    Case(
        "trf.discriminant_components",
        data.natural_sounds,
        {"categories": "category", "window": (0, 0.4), "n_principal": 3},
        channel="session",
        scaling={"weight": -1},
        member="electrode",
    ),
    *KERNELS,
    PREDICTOR_TEST,
]

CASES = PREP + SOUND + TCI + TF + TIMESCALE + TRF
# These pick a variable and go on as above, so the contracts on labels and chunks suffice.
OF_MODELS = [*(in_dataset(case, "kernel") for case in KERNELS), in_dataset(PREDICTOR_TEST, "score")]


def every_case(contract, cases=CASES):
    """Run a test for each case that is not exempt from `contract`."""
    kept = [case for case in cases if (case.method, contract) not in EXEMPT]
    return pytest.mark.parametrize("case", kept, ids=str)
