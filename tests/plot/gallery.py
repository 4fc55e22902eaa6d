"""A small result of every public analysis, and the call that draws it."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt
from tests.contract import data

G1 = {"electrode": "A1"}
GRID = {
    "widths": [0.03, 0.06, 0.1, 0.2, 0.4],
    "delays": [0, 0.04, 0.08, 0.2],
    "window_shapes": [3],
    "boundary_strengths": [0],
}
LAGS = {"lags": (0, 0.6), "lag_step": 0.02}
WINDOWS = {"baseline": (-0.25, 0), "window": (0, 0.25)}
BANDS = [40, 50, 60, 80]
FLIPS = {"n_permutations": 50}
APART = {**FLIPS, "adjacency": {"feature": None}}
SPLITS = {"n_splits": 3, "n_null": 9}
WALL = xt.brain.Surface([[0, 0, 0], [0, 0.005, 0], [0, 0, 0.005]], [[0, 1, 2]], "lh")


def design():
    return data.design(None)


@cache
def cc():
    return data.sequences().tci.cross_context(design(), **LAGS)


@cache
def fit():
    return cc().tci.fit(n_null=5, interval=0.9, **GRID)


def matching():
    groups = xr.DataArray([1.0, 2, 2], {"electrode": data.LABELS})
    return data.sequences().tci.match_integration(
        design(), fit(), groups, smoothing_widths=[0.05, 0.3]
    )


def thresholds():
    single = data.sequences().isel(repetition=[0])
    return single.tci.cross_context(design(), noise_free=True, **LAGS).tci.threshold_width()


@cache
def model():
    return data.listening().trf.ridge(data.stimulus(), lags=(0, 0.07), alpha=[1, 30, 1000])


def rivals():
    scores = data.group_scores().isel(feature=0, source=[0, 1, 2])
    return {name: scores[:, at].drop_vars("source") for at, name in enumerate(["a", "b", "c"])}


def nested():
    shorter = data.listening().trf.ridge(data.stimulus(), lags=(0, 0.04), alpha=[1, 30, 1000])
    return {"long": model(), "short": shorter}


def kernels():
    return data.kernels().assign_attrs(long_name="response function")


def maps():
    plain = data.group_kernels()
    return (plain * np.hanning(12) + data.noise(3, 8, 12, seed=1) / 2).assign_attrs(plain.attrs)


@cache
def decoded():
    return data.features().tf.decode("tone", dims="time", **SPLITS)


def contrasts(**options):
    return data.features().tf.decode_contrasts("tone", **SPLITS, **options)


@cache
def cohort():
    subject, region = np.repeat(list("abcd"), 6), ["core", "belt", "belt"] * 8
    distance = np.tile(np.arange(6) * 0.005, 4) + 0.001 * data.noise(24) ** 2
    width = 0.06 * 2 ** (60 * distance + 0.2 * data.noise(24, seed=1))
    return xr.Dataset(
        {
            "width": ("electrode", width, {"units": "s", "long_name": "integration width"}),
            "distance": ("electrode", distance, {"units": "m"}),
        },
        {"subject": ("electrode", subject), "region": ("electrode", region)},
    )


@cache
def mixed():
    return xt.stats.mixed_model("log2(width) ~ distance + region + (1 | subject)", cohort())


@cache
def implanted():
    at = 0.02 * data.noise(3, 24, seed=2)
    return cohort().width.assign_coords({a: ("electrode", at[n]) for n, a in enumerate("xyz")})


def places():
    at = {"x": [0.001, 0.001, 0.1], "y": [0, 0.005, 0], "z": [0, 0, 0]}
    electrodes = xr.Dataset({axis: ("electrode", values) for axis, values in at.items()})
    return xt.brain.project_electrodes(electrodes.assign_coords(electrode=data.LABELS), WALL)


def sources():
    coords = {axis: ("source", WALL.vertices[:, at]) for at, axis in enumerate("xyz")}
    coords |= {"vertex": ("source", [0, 1, 2]), "hemisphere": "lh", "lag": np.arange(4) / 10}
    values = [[0, 4.0, 0, 0], [0, -3, 0, 0], [0, 0, 3, 0]]
    return xr.DataArray(values, coords, ("source", "lag"), attrs={"units": "A m"})


def burst():
    return xr.DataArray(np.hanning(50), {"time": np.arange(50) / 1000})


def sounds():
    return xt.simulate.sounds(4, duration=0.5, rate=2000)


def validation():
    stimuli = xt.tci.make_stimuli(sounds(), segment_durations=[0.125, 0.5])
    options = {"widths": 0.1, "centers": 0.2, "n_draws": 1, "ablations": False}
    return xt.simulate.validate(*stimuli, models=["waveform"], reliabilities=0.4, **options)


def plan():
    options = {"widths": 0.1, "model": "waveform", "lags": (0, 0.5), "n_draws": 5}
    return xt.simulate.plan(sounds(), reliability=0.6, segment_durations=[0.125, 0.5], **options)


def own(accessor, method="plot", **selection):
    """The obvious call, on a selection."""
    return lambda result: getattr(getattr(result.sel(selection), accessor), method)()


def plain(**selection):
    """The figure of xarray itself."""

    def draw(result):
        import matplotlib.pyplot as plt

        figure, ax = plt.subplots(layout="constrained")
        result.isel(selection).plot(ax=ax)
        return figure

    return draw


def estimates(*value, **options):
    return lambda result: xt.plot.estimates(result, *value, **options)


def on_wall(draw):
    return lambda result: draw(result, surface=WALL, views="lateral")


def categories(result):
    return xt.plot.trf_components(result.isel(session=0), "category")


def components():
    return data.rest().timescale.estimate(method="likelihood", interval=0.9)


tci, trf, tf, timescale = own("tci"), own("trf"), own("tf"), own("timescale")
one_tci, one_trf = own("tci", **G1), own("trf", **G1)
one_tf, one_timescale = own("tf", **G1), own("timescale", **G1)
SHORT = {"n_trials": 2, "transient": 0.01, "window": (0, 0.05)}
SOUNDS = {"window": (0, 0.4)}

# The function, with a further word if it has several figures: its result, and how it is drawn.
# Then the units that the figure's labels must hold.
GALLERY = {
    "tci.cross_context": (cc, one_tci, "ms"),
    "tci.fit": (fit, one_tci, "ms 1/s"),
    "tci.fit loss": (fit, own("tci", "plot_loss", **G1), "ms"),
    "tci.fit population": (fit, own("tci", "plot_population"), "ms"),
    "tci.fit examples": (fit, lambda fit: xt.plot.tci_examples(fit, fit.loss, n_groups=1), "ms"),
    "tci.estimate": (fit, estimates(), "ms"),
    "tci.loss_surface": (
        lambda: cc().tci.loss_surface(**GRID),
        plain(electrode=0, window_shape=0, boundary_strength=0),
        "s",
    ),
    "tci.window": (lambda: fit().tci.window(), plain(electrode=0), "s 1/s"),
    "tci.window_lags": (lambda: fit().tci.window_lags(), estimates(), "ms"),
    "tci.check": (lambda: data.sequences().tci.check(), tci, "ms"),
    "tci.components": (lambda: data.sequences().tci.components(), tci, "V"),
    "tci.reliability": (
        lambda: data.sequences().tci.reliability(n_null=20, keep_null=True),
        tci,
        "",
    ),
    "tci.compare": (lambda: fit().tci.compare(fit().roll(electrode=1)), tci, "octaves"),
    "tci.yoking": (
        lambda: xt.tci.yoking(
            {0.5: (data.sequences(), design()), 2: (data.sequences(), design())},
            method="published",
            lags=(0, 0.5),
            widths=[0.03, 0.06, 0.12, 0.25],
        ),
        tci,
        "ms",
    ),
    "tci.split_half": (
        lambda: data.sequences().tci.split_half(design(), lags=(0, 0.5), lag_step=0.1, n_null=0),
        estimates(),
        "ms",
    ),
    "tci.threshold_width": (thresholds, tci, "ms"),
    "tci.match_integration": (matching, tci, "ms"),
    "tci.segment_aligned": (
        lambda: data.sequences().tci.segment_aligned(design(), 0.25, **LAGS),
        plain(electrode=0, repetition=0, context=0, segment=0),
        "s V",
    ),
    "trf.ridge": (model, trf, "ms V"),
    "trf.ridge image": (model, own("trf", "plot_image", **G1), "ms V"),
    "trf.ridge alpha": (model, own("trf", "plot_alpha"), ""),
    "trf.ridge scores": (model, estimates(), ""),
    "trf.decoder": (lambda: data.listening().trf.decoder(data.stimulus(), (0, 0.07)), trf, "ms V"),
    "trf.boost": (
        lambda: data.listening().trf.boost(data.stimulus(), (0, 0.07), delta=0.05, folds=3),
        trf,
        "ms V",
    ),
    "trf.normalise_kernel": (
        lambda: xt.trf.normalise_kernel(
            data.listening().trf.boost(data.stimulus(), (0, 0.07), delta=0.05, folds=3)
        ),
        trf,
        "ms",
    ),
    "trf.glm": (lambda: abs(data.listening()).trf.glm(data.stimulus(), (0, 0.07)), trf, "ms"),
    "trf.nonlinearity": (
        lambda: model().trf.nonlinearity(data.listening(), data.stimulus()),
        trf,
        "ms V",
    ),
    "trf.score": (lambda: model().trf.score(data.listening(), data.stimulus()), trf, ""),
    "trf.null": (lambda: model().trf.null(data.listening(), data.stimulus(), n_null=5), trf, ""),
    "trf.attention": (
        lambda: data.listening().trf.attention(
            *data.stimulus().transpose("feature", ...), (0.1, 0.3), lags=(0, 0.03), n_null=5
        ),
        trf,
        "s %",
    ),
    "trf.single_lags": (
        lambda: data.listening().trf.single_lags(data.stimulus(), (0, 0.03)),
        trf,
        "ms",
    ),
    "trf.aic": (lambda: model().trf.aic(), trf, ""),
    "trf.compare": (lambda: xt.trf.compare(rivals()), trf, ""),
    "trf.compare listeners": (rivals, xt.plot.trf_comparison, "r"),
    "trf.compare_aic lags": (lambda: xt.trf.compare_aic(nested(), dim="electrode"), trf, ""),
    "trf.extent": (lambda: model().trf.extent(), trf, "ms"),
    "trf.peaks": (lambda: kernels().trf.peaks(), one_trf, "ms V"),
    "trf.peaks channels": (lambda: kernels().trf.peaks(), trf, "ms"),
    "trf.peak_trend": (lambda: kernels().trf.peak_trend(), trf, "ms"),
    "trf.smooth_kernel": (lambda: kernels().trf.smooth_kernel(), one_trf, "ms V"),
    "trf.subtract_baseline": (lambda: kernels().trf.subtract_baseline(), one_trf, "ms V"),
    "trf.global_field_power": (lambda: model().trf.global_field_power(), trf, "ms V"),
    "trf.kernel_test": (lambda: maps().trf.kernel_test(width=None, **FLIPS), trf, "ms V"),
    "trf.predictor_test": (
        lambda: data.group_scores()[0].trf.predictor_test(data.group_scores(1, 0.25)[0], **FLIPS),
        trf,
        "",
    ),
    "trf.noise_corrected": (
        lambda: data.repeated().trf.noise_corrected(data.stimulus()[:, 0].drop_vars("feature")),
        trf,
        "",
    ),
    "trf.unique_variance": (lambda: data.accuracies().trf.unique_variance(), trf, ""),
    "trf.unique_variance width": (
        lambda: data.selectivities()[0],
        lambda unique: xt.plot.trf_unique_variance(unique, data.population_widths()),
        "ms",
    ),
    "trf.logistic_fit": (
        lambda: data.selectivities().trf.logistic_fit(data.population_widths()),
        trf,
        "ms",
    ),
    "trf.width_groups": (lambda: data.widths()[0].trf.width_groups(), trf, ""),
    "trf.width_groups widths": (
        lambda: cohort().width.trf.width_groups(),
        lambda groups: xt.plot.trf_width_groups(cohort().width, groups),
        "ms",
    ),
    "trf.width_groups accuracy": (
        lambda: cohort().width.trf.width_groups(),
        lambda groups: xt.plot.trf_accuracy(cohort().distance.drop_attrs(deep=False), groups),
        "",
    ),
    "trf.principal_components": (
        lambda: data.natural_sounds().trf.principal_components(**SOUNDS),
        categories,
        "V",
    ),
    "trf.discriminant_components": (
        lambda: data.natural_sounds().trf.discriminant_components(
            "category", n_principal=3, **SOUNDS
        ),
        categories,
        "",
    ),
    "timescale.acf": (lambda: data.rest().timescale.acf(max_lag=0.2), timescale, "ms"),
    "timescale.spectrum": (lambda: data.rest().timescale.spectrum(), timescale, "Hz V²/Hz"),
    "timescale.estimate": (lambda: data.rest().timescale.estimate(), one_timescale, "ms"),
    "timescale.estimate channels": (
        lambda: data.rest().timescale.estimate(interval=0.9, n_resamples=40),
        estimates(hue="region"),
        "ms",
    ),
    "timescale.estimate likelihood": (components, one_timescale, "ms Hz V²/Hz"),
    "timescale.compare": (
        lambda: components().timescale.compare(components().roll(electrode=1)),
        timescale,
        "octaves",
    ),
    "timescale.knee": (lambda: data.spectra().timescale.knee(), one_timescale, "Hz V"),
    "timescale.exponent": (lambda: data.spectra().timescale.exponent(), one_timescale, "Hz V"),
    "timescale.responsive": (
        lambda: data.epochs().timescale.responsive(n_null=99, **WINDOWS),
        one_timescale,
        "s µV",
    ),
    "tf.morlet": (lambda: abs(data.epochs()[:, 0].tf.morlet(BANDS)), one_tf, "s Hz V"),
    "tf.phase": (lambda: data.epochs()[:, 0].tf.phase(BANDS), one_tf, "s Hz rad"),
    "tf.power": (lambda: data.epochs().tf.power(BANDS), one_tf, "s Hz V²"),
    "tf.plv": (lambda: data.epochs().tf.plv(BANDS), one_tf, "s Hz"),
    "tf.features": (
        lambda: data.epochs().tf.features(frequencies=BANDS, duration=0.1, n_times=3),
        own("tf", trial=0, **G1),
        "s Hz dB",
    ),
    "tf.window_spectra": (
        lambda: data.epochs().tf.window_spectra(BANDS, **WINDOWS),
        one_tf,
        "Hz dB",
    ),
    "tf.band_test": (lambda: data.epochs().tf.band_test(BANDS, **WINDOWS), one_tf, "Hz dB"),
    "tf.similarity": (lambda: data.epochs().tf.similarity(BANDS, max_lag=0.02), tf, "Hz"),
    "tf.decode": (decoded, one_tf, "Hz"),
    "tf.decode channels": (decoded, own("tf", frequency=4), ""),
    "tf.generalise": (lambda: data.features().tf.generalise("tone", **SPLITS), one_tf, "Hz"),
    "tf.decode_contrasts": (lambda: contrasts(dims="time"), one_tf, "Hz"),
    "tf.decode_contrasts boxes": (
        lambda: {"power": contrasts(), "phase": contrasts(seed=1)},
        lambda results: xt.plot.tf_contrasts(results, dim="electrode"),
        "",
    ),
    "tf.compare": (
        lambda: xt.tf.compare({"a": contrasts(), "b": contrasts(seed=1)}, dim="electrode"),
        tf,
        "",
    ),
    "tf.best_frequency": (lambda: xt.tf.best_frequency(decoded(), alpha=0.9), tf, "Hz"),
    "join_measures": (
        lambda: xt.join_measures(tci=fit(), timescale=data.rest().timescale.estimate()),
        xt.plot.measures,
        "ms",
    ),
    "stats.tfce_test": (
        lambda: xt.stats.tfce_test(maps()[0], **FLIPS),
        xt.plot.permutation_map,
        "ms V",
    ),
    "stats.cluster_test": (
        lambda: xt.stats.cluster_test(maps(), **APART),
        xt.plot.permutation_map,
        "ms V",
    ),
    "stats.max_t_test": (
        lambda: xt.stats.max_t_test(maps().isel(lag=5), **APART),
        xt.plot.permutation_map,
        "V",
    ),
    "stats.mixed_model": (mixed, estimates(), ""),
    "stats.mixed_model gradient": (
        mixed,
        lambda m: xt.plot.gradient(cohort(), "width", "distance", bins=[0, 0.012, 0.04], model=m),
        "ms mm",
    ),
    "stats.mixed_model points": (
        cohort,
        lambda rows: xt.plot.gradient(rows, "width", "distance"),
        "ms mm",
    ),
    "stats.mixed_model regions": (
        mixed,
        lambda m: xt.plot.regions(cohort(), "width", "region", model=m),
        "ms",
    ),
    "stats.marginal_means": (lambda: xt.stats.marginal_means(mixed(), "region"), estimates(), ""),
    "stats.predict": (
        lambda: xt.stats.predict(mixed(), pd.DataFrame({"distance": [0, 0.01], "region": "core"})),
        estimates(),
        "",
    ),
    "stats.bootstrap": (
        lambda: xt.stats.bootstrap(cohort().width, n_resamples=50),
        estimates(),
        "ms",
    ),
    "stats.binned_summary": (
        lambda: xt.stats.binned_summary(
            cohort(), "width", "distance", bins=[0, 0.012, 0.04], by="region", n_resamples=50
        ),
        estimates(),
        "ms mm",
    ),
    "prep.erp_amplitude": (lambda: data.epochs().prep.erp_amplitude(), estimates(), ""),
    "prep.high_gamma_response": (
        lambda: data.epochs().prep.high_gamma_response(
            condition="tone", frequencies=(80, 120), baseline=(-0.2, -0.1)
        ),
        estimates("response_by_condition"),
        "",
    ),
    "prep.bad_channels": (lambda: data.montage()[0].prep.bad_channels(), estimates(), ""),
    "prep.band_envelope": (
        lambda: data.recording().prep.band_envelope(),
        plain(electrode=0),
        "s V",
    ),
    "sound.spectrogram": (
        lambda: data.audio().sound.spectrogram(band=(80, 240), n_bands=3),
        plain(source=0),
        "s Hz V",
    ),
    "brain.project_electrodes": (places, estimates(), "mm"),
    "brain.project_electrodes cortex": (
        places,
        lambda at: xt.plot.brain_electrodes(fit().width, at, surface=WALL, views="lateral"),
        "ms",
    ),
    "brain.axis_gradients": (
        lambda: xt.brain.axis_gradients(implanted()),
        xt.plot.axis_gradients,
        "ms mm",
    ),
    "brain.axis_gradients map": (implanted, xt.plot.glass_brain, "ms mm"),
    "brain.landmark_distance": (
        lambda: xt.brain.landmark_distance(places(), WALL, vertex=2),
        estimates(),
        "mm",
    ),
    "brain.electrode_map": (
        lambda: xt.brain.electrode_map(fit().width, places(), WALL),
        on_wall(xt.plot.brain_map),
        "ms",
    ),
    "brain.cluster_sources": (
        lambda: xt.brain.cluster_sources(sources()),
        on_wall(xt.plot.brain_clusters),
        "ms",
    ),
    "brain.merge_clusters": (
        lambda: xt.brain.merge_clusters(xt.brain.cluster_sources(sources())),
        on_wall(xt.plot.brain_clusters),
        "ms",
    ),
    "brain.back_project": (
        lambda: xt.brain.back_project(xt.brain.sparse_components(sources())),
        on_wall(lambda response, **cortex: xt.plot.brain_map(response, lags=0.1, **cortex)),
        "ms",
    ),
    "brain.sparse_components": (
        lambda: xt.brain.sparse_components(sources()),
        on_wall(xt.plot.brain_clusters),
        "ms",
    ),
    "network.simulate": (
        lambda: xt.network.simulate(burst(), **SHORT),
        xt.plot.network_traces,
        "s",
    ),
    "network.sweep": (
        lambda: xt.network.sweep(burst(), {"bias_Ge": [0, 1], "Ge_to_Ge": [1, 1.5]}, **SHORT),
        lambda activity: xt.plot.network_sweep(activity.mean(["trial", "time"])),
        "",
    ),
    "network.linear_spectrum": (
        lambda: xt.network.linear_spectrum(np.geomspace(1, 200, 30)),
        xt.plot.network_spectrum,
        "Hz 1/Hz",
    ),
    "network.linearise": (xt.network.linearise, estimates(), "Hz"),
    "network.synaptic_input": (lambda: xt.network.synaptic_input(burst()).drive, plain(), "s"),
    "simulate.validate": (validation, xt.plot.tci_validation, "ms"),
    "simulate.plan": (plan, xt.plot.tci_planning, "min %"),
}


def _names(**packages):
    return {f"{package}.{name}" for package, names in packages.items() for name in names.split()}


# Arrays that xarray's own .plot() draws, as it does those of band_envelope and spectrogram above.
SIGNALS = _names(
    prep="bin_spikes bandpass best_per_shaft bipolar common_average epochs fixed_epochs "
    "interpolate_bad "
    "interpolate_outliers keep_bad_spans notch percent_change reference resample sequences zscore",
    sound="amplitude_bins annotation_courses auditory_envelope auditory_spectrogram "
    "category_courses cochleagram derivative envelope offset onset semantic_composition spl "
    "stack_features swap_halves word_frequency layer_courses vector_courses",
    simulate="add_fault add_noise clean_responses ecog fault_kernel features integrators "
    "modulated_noise responses sounds speech spontaneous",
    network="interpolate peak_envelope",
    tci="apply_matching make_stimuli repair run_model",
    trf="predict",
    # These keep the dims of their input.
    stats="bonferroni fdr fisher_z gaussian_p_value inverse_fisher_z permutation_p_value tfce",
    brain="distance_bins",
)
# These need a head model, and have the form of a result above: that of electrode_map, tfce_test
# or project_electrodes.
OF_A_HEAD = _names(
    brain="apply_inverse morph point_spread smooth_sources lateralisation_test morph_electrodes "
    "lateralisation_map"
)
# Tables, text, files, and objects that other functions take.
NOT_DRAWN = _names(
    prep="align_audio measure_onsets pulses",
    stats="cluster_table model_summary",
    brain="make_inverse peak_table read_surface source_adjacency",
    simulate="spikes head study",
    tci="write_stimuli",
)
