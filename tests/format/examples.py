"""A small result of each kind, from simulated data.

Each recipe takes `get`, which returns another example by name. Those in `LATER_STEPS` work on
results, so the tests run them again on the kept stores.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xtimescale as xt

ELECTRODES = {
    "electrode": ["A1", "Hipp\u203210", "flat"],
    "subject": ("electrode", ["s1", "s1", "s2"]),
}
GRID = {
    "widths": [0.03, 0.06, 0.1, 0.2, 0.4],
    "delays": [0, 0.04, 0.08, 0.2],
    "window_shapes": [3],
    "boundary_strengths": [0, 0.5],
}
FREQUENCIES = [20, 30]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def electrodes(two, **axes):
    """Label two channels, and add a flat one so that results hold NaN and a status."""
    values = np.concatenate([two, np.zeros_like(two[:1])]).astype("f4")
    return xr.DataArray(values, ELECTRODES | axes, ("electrode", *axes), attrs={"units": "V"})


def experiment():
    sounds = xt.simulate.sounds(6, duration=0.5, rate=2000)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.125, 0.25, 0.5])
    response = xt.simulate.responses(audio, width=[0.06, 0.1], center=[0.1, 0.15], reliability=0.8)
    response = response.transpose("electrode", ...)
    axes = {dim: response[dim].values for dim in response.dims[1:]}
    return electrodes(response.values, **axes), design


def in_experiment(function, **options):
    return lambda _: function(*experiment(), lags=(0, 0.6), lag_step=0.04, **options)


def stimulus(_):
    axes = {"trial": ["t1", "t2", "t3"], "feature": ["onset", "level"], "time": np.arange(60) / 100}
    return xr.DataArray(noise(3, 2, 60, seed=1).astype("f4"), axes)


def response(get):
    heard = get("stimulus").sum("feature")
    drive = lfilter([0, 0.5, 1, 0.4, -0.5, -1, -0.4], [1], heard)
    return electrodes(drive + noise(2, 3, 60), trial=heard.trial.values, time=heard.time.values)


def epochs(n_trials=16):
    time = np.arange(-50, 50) / 100
    evoked = 6 * np.exp(-(((time - 0.1) / 0.04) ** 2)) * (1 + np.arange(n_trials) % 2)[:, None]
    values = lfilter([1], [1, -0.7], noise(2, n_trials, 100)) + evoked
    array = electrodes(values, trial=np.arange(n_trials), time=time)
    return array.assign_coords(tone=("trial", ["low", "high"] * (n_trials // 2)))


def rest():
    values = lfilter([1], [1, -0.6], noise(2, 60, 100))
    return electrodes(values, trial=np.arange(60), time=np.arange(100) / 100)


def cohort():
    subject, distance = np.arange(36) // 6, np.tile(np.linspace(0, 25, 6), 6)
    octaves = 0.08 * distance + 0.4 * noise(6)[subject] + 0.2 * noise(36, seed=1)
    table = {"subject": [f"s{number}" for number in subject], "side": ["left", "right"] * 18}
    return pd.DataFrame(table | {"distance": distance, "width": 0.07 * 2**octaves})


def implanted():
    table = cohort().assign(**dict(zip("xyz", 0.02 * noise(3, 36, seed=2), strict=True)))
    return table.rename_axis("electrode").to_xarray().set_coords(["subject", *"xyz"]).width


def group_kernels():
    values = noise(10, 12) + 3 * (np.abs(np.arange(12) - 5) < 2)
    return xr.DataArray(values, {"subject": np.arange(10), "lag": np.arange(12) / 100})


def sources():
    values = [[0, 4, 0, 0], [0, -4, 0, 0], [0, 0, 3, 0], [0, 0, 3, 0], [0, 0, 0, 0]]
    places = {"x": ("source", 0.005 * np.arange(5)), "y": 0.0, "z": 0.0}
    return xr.DataArray(values, {"lag": np.arange(4) / 10, **places}, ("source", "lag"))


def triangle():
    return xt.brain.Surface([[0, 0, 0], [0.03, 0, 0], [0, 0.04, 0]], [[0, 1, 2]], "rh")


def places(_):
    at = {"x": [0.028, 0.1], "y": [0, 0], "z": [0.003, 0]}
    contacts = xr.Dataset({axis: ("electrode", values) for axis, values in at.items()})
    return xt.brain.project_electrodes(contacts, triangle())


def high_gamma(_):
    recording = electrodes(noise(2, 800), time=np.arange(800) / 400)
    return recording.prep.notch(60, bandwidth=10).prep.band_envelope(rate=25)


def encodings(_):
    """What neither zarr nor netCDF holds as it is."""
    array = xr.DataArray(noise(2, 2), {"subject": ["s2", "s1"], "contact": ["01", "NA"]})
    stacked = array.stack(channel=["subject", "contact"])
    variables = {
        "level": stacked.assign_attrs(scale_factor=2.0),
        "half": stacked.astype("f2"),
        "good": stacked > 0,
        "onset": ("event", np.array([0, 1500], "m8[ms]")),
        "day": ("event", np.array(["2020-01-01", "NaT"], "M8[s]")),
        "note": ("event", np.array(["", None], object)),
        "kind": ("event", pd.Categorical(["tone", "word"], ["word", "tone"], ordered=True)),
    }
    attrs = {"none": None, "flag": True, "band": (70, 140.5), "nested": {1: [np.inf, np.int8(2)]}}
    return xr.Dataset(variables, attrs=attrs)


def lagged(function, **options):
    return lambda get: function(get("response"), get("stimulus"), lags=(0, 0.07), **options)


def decoder(get):
    good = get("response")[:2]
    return good.trf.decoder(get("stimulus").sel(feature="level"), lags=(0, 0.07), alpha=[1, 30])


FIRST_STEPS = {
    "stimulus": stimulus,
    "response": response,
    "encodings": encodings,
    "prep.band_envelope": high_gamma,
    "prep.erp_amplitude": lambda _: epochs().prep.erp_amplitude(condition="tone"),
    "sound.amplitude_bins": lambda _: (
        xt.simulate.sounds(1, duration=0.25).sound.envelope().sound.amplitude_bins(n_bins=3)
    ),
    "tci.cross_context": in_experiment(xt.tci.cross_context),
    "tci.efficient": in_experiment(xt.tci.estimate, method="efficient", interval=0.9, n_null=0),
    "tci.reliability": lambda _: experiment()[0].tci.reliability(n_null=20),
    "trf.ridge": lagged(xt.trf.ridge, alpha=[0.01, 3, 30, 1000]),
    "trf.boost": lagged(xt.trf.boost, delta=0.05, folds=3),
    "trf.glm": lambda get: abs(get("response")).trf.glm(get("stimulus"), (0, 0.07), alpha=[1, 30]),
    "trf.decoder": decoder,
    "trf.attention": lambda get: get("response")[:2].trf.attention(
        *get("stimulus").transpose("feature", ...), (0.1, 0.3), lags=(0, 0.03), n_null=3
    ),
    "trf.single_lags": lagged(xt.trf.single_lags, alpha=3),
    "timescale.acf": lambda _: rest().timescale.acf(max_lag=0.1),
    "timescale.estimate": lambda _: rest().timescale.estimate(max_lag=0.2),
    "timescale.likelihood": lambda _: rest().timescale.estimate(method="likelihood", max_lag=0.2),
    "timescale.spectrum": lambda _: rest().timescale.spectrum(),
    "timescale.responsive": lambda _: epochs().timescale.responsive(
        baseline=(-0.3, -0.1), window=(0.01, 0.3), n_null=99
    ),
    "tf.morlet": lambda _: epochs(2).tf.morlet(FREQUENCIES, decimate=10),
    "tf.power": lambda _: epochs().tf.power(FREQUENCIES, decimate=10),
    "tf.features": lambda _: epochs().tf.features(frequencies=FREQUENCIES, duration=0.2, n_times=3),
    "stats.mixed_model": lambda _: xt.stats.mixed_model(
        "log2(width) ~ distance + side + (1 | subject)", cohort()
    ),
    "stats.tfce_test": lambda _: xt.stats.tfce_test(group_kernels(), n_permutations=99),
    "stats.binned_summary": lambda _: xt.stats.binned_summary(
        cohort(), "width", "distance", bins=[0, 10, 30], n_resamples=200
    ),
    "brain.project_electrodes": places,
    "brain.axis_gradients": lambda _: xt.brain.axis_gradients(implanted()),
    "brain.cluster_sources": lambda _: xt.brain.cluster_sources(sources()),
    "brain.merge_clusters": lambda _: xt.brain.merge_clusters(xt.brain.cluster_sources(sources())),
    "network.linear_spectrum": lambda _: xt.network.linear_spectrum(np.arange(2, 100, 8)),
}

LATER_STEPS = {
    "tci.fit": lambda get: get("tci.cross_context").tci.fit(n_null=5, **GRID),
    "tci.loss_surface": lambda get: get("tci.fit").tci.loss_surface(),
    "tci.window": lambda get: get("tci.efficient").tci.window(lags=(0, 0.4), lag_step=0.02),
    "trf.predict": lambda get: get("trf.ridge").trf.predict(get("stimulus")),
    "trf.reconstruction": lambda get: get("trf.decoder").trf.predict(get("response")[:2]),
    "trf.score": lambda get: get("trf.boost").trf.score(get("response"), get("stimulus")),
    "trf.null": lambda get: get("trf.ridge").trf.null(get("response"), get("stimulus"), n_null=2),
    "trf.rate": lambda get: get("trf.glm").trf.predict(get("stimulus")),
    "trf.nonlinearity": lambda get: get("trf.ridge").trf.nonlinearity(
        get("response"), get("stimulus")
    ),
    "trf.peaks": lambda get: get("trf.ridge").trf.peaks(p1=(0, 0.04), n1=(0.03, 0.07)),
    "trf.extent": lambda get: get("trf.ridge").trf.extent(),
    "timescale.knee": lambda get: get("timescale.spectrum").timescale.knee(),
    "timescale.compare": lambda get: get("timescale.likelihood").timescale.compare(
        get("timescale.likelihood").roll(electrode=1)
    ),
    "tf.decode": lambda get: get("tf.features").tf.decode("tone", n_splits=5, n_null=9),
    "tf.decode_contrasts": lambda get: get("tf.features").tf.decode_contrasts(
        "tone", dims="time", n_splits=5, n_null=9
    ),
    "tf.compare": lambda get: xt.tf.compare(
        {"true": get("tf.decode_contrasts"), "blind": get("tf.decode_contrasts").blind_auc},
        dim="frequency",
    ),
    "tf.best_frequency": lambda get: (
        get("tf.features").tf.decode("tone", dims="time", n_splits=5, n_null=19).tf.best_frequency()
    ),
    "join_measures": lambda get: xt.join_measures(
        get("tci.fit"), get("trf.extent"), get("timescale.estimate"), get("tf.best_frequency")
    ),
    "stats.predict": lambda get: xt.stats.predict(
        get("stats.mixed_model"), {"distance": [0, 20], "side": ["left", "right"]}
    ),
    "stats.marginal_means": lambda get: xt.stats.marginal_means(get("stats.mixed_model"), "side"),
    "brain.landmark_distance": lambda get: xt.brain.landmark_distance(
        get("brain.project_electrodes"), triangle(), vertex=0
    ),
}

EXAMPLES = FIRST_STEPS | LATER_STEPS
