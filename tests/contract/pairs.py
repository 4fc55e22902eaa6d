"""A case for each function with two labelled arguments, and the reasons for those without."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.brain.heads import eeg_head, source_space, write_subject
from tests.brain.meshes import on_sources, sheet
from tests.contract import data

WITHOUT_PAIR = {
    "simulate.study": "It hands the sounds and the model to clean_responses, which has a case",
    "prep.align_audio": "The two share no labels, and have any rates and origins",
    "prep.measure_onsets": "The log names the sequences, and the two have any rates and origins",
    "prep.bin_spikes": "Events are times, and their labels only pass to the result",
    "prep.epochs": "Events are times, and their labels only pass to the result",
    "prep.sequences": "Events are times, and their labels only pass to the result",
    "sound.amplitude_bins": "Only the edges and the scaling of `like` are read",
    "simulate.add_noise": "A recording of noise has any rate, length and electrodes",
    "plot.gradient": "The model has coefficients, and no dim of the data",
    "plot.durations": "Its only data are the transcripts, which are pooled",
    "plot.regions": "The model has coefficients, and no dim of the data",
    "plot.network_spectrum": "Each spectrum is drawn at its own frequencies",
    "plot.tf_contrasts": "The results are matched by the code of tf.compare, which has a case",
    "plot.tf_spectra": "Both are of one channel, and each is drawn at its own frequencies",
    **dict.fromkeys(
        ("timescale.estimate", "timescale.knee", "timescale.exponent"),
        "The measurement is one kernel for all channels, and shares no dim with the data",
    ),
}


@dataclass(frozen=True)
class Pair:
    """One small call with two labelled arguments. The contracts change the second.

    name
        Such as "trf.ridge". A word after a space tells several cases of one function apart.
    make
        Returns the two arguments, in the same order along the dims that they share.
    call
        Takes the two. By default it is the function itself.
    carried, consumed
        The shared dims, apart from time. Only one that is consumed may be refused when stacked.
    stackable
        False if the first is a design, a table or an operator, which has no stacked form.
    axis
        A time-like dim of the second.
    free
        The ways in which that axis may differ from the first's: "shifted" and "faster".
    nearest
        Whether samples under half a step apart are paired, with a warning.
    allows
        For a mismatch of labels that is documented as valid, turns the two arguments into matching
        ones with the same result.
    exempt
        For a layout, a mismatch of labels or the "spelling" of times that does not apply, why not.
    seeded
        Whether other labels give other random numbers.
    slow
        Whether it is left out of the quick run, as for a head model or a drawing of the cortex.
    """

    name: str
    make: Callable[[], tuple]
    call: Callable | None = None
    carried: tuple[str, ...] = ()
    consumed: tuple[str, ...] = ()
    stackable: bool = True
    axis: str | None = None
    free: tuple[str, ...] = ()
    nearest: bool = False
    allows: Mapping[str, Callable] = field(default_factory=dict)
    exempt: Mapping[str, str] = field(default_factory=dict)
    seeded: bool = False
    slow: bool = False

    @property
    def function(self):
        return self.name.split()[0]

    @cached_property
    def arguments(self):
        return self.make()

    @cached_property
    def expected(self):
        return self.run(*self.arguments)

    def run(self, first, second):
        package, _, name = self.function.rpartition(".")
        return (self.call or getattr(getattr(xt, package), name))(first, second)


# Each dim's labels are sorted, even in number, and unlike any word of an error message.
AXES = {
    "electrode": ["E1", "E2", "E3", "E4", "E5", "E6"],
    "subject": ["S1", "S2", "S3", "S4", "S5", "S6"],
    "trial": ["T1", "T2", "T3", "T4"],
    "feature": ["F1", "F2", "F3", "F4"],
    "repetition": [0, 1],
    "permutation": np.arange(30),
    "delay": [0, 1],
    "frequency": [4.0, 8.0],
    "time": data.times(80, 100),
    "lag": data.times(40, 100, -0.1),
}
ELECTRODE, SUBJECT, TRIAL, FEATURE = ("electrode",), ("subject",), ("trial",), ("feature",)
BY_VERTEX = {"both_as_levels": "Without an index, hemisphere and vertex still name each source"}
ANY_TIMES = ("shifted", "faster")


def random(dims, seed=0, **axes):
    coords = {dim: {**AXES, **axes}[dim] for dim in dims.split()}
    return xr.DataArray(data.noise(*map(len, coords.values()), seed=seed), coords)


def two(first, second=None, **axes):
    return lambda: (random(first, **axes), random(second or first, 1, **axes))


def along(dim, values, **axes):
    return xr.DataArray(values, {dim: {**AXES, **axes}[dim]})


def only_those_wanted(first, second, dim):
    return first, second.isel({dim: slice(-1)})


def padded(first, second, dim):
    labels = sorted({*first[dim].values, *second[dim].values})
    return first.reindex({dim: labels}), second.reindex({dim: labels})


SUPERSET = {"extra": only_those_wanted}
OUTER_JOIN = dict.fromkeys(("dropped", "renamed", "extra"), padded)


# Context invariance

CONTEXTS = {"lags": (0, 0.5), "lag_step": 0.05}
GRID = {
    "widths": [0.03, 0.06, 0.1, 0.2, 0.4],
    "delays": [0, 0.08],
    "window_shapes": [3],
    "boundary_strengths": [0],
    "n_null": 0,
}


@cache
def experiment():
    sounds = xt.simulate.sounds(4, duration=0.5, rate=2000)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.125, 0.5])
    widths = [0.04, 0.06, 0.08, 0.1, 0.15, 0.2]
    response = xt.simulate.responses(audio, width=widths, delay=0.02, reliability=0.9)
    return (
        audio,
        design,
        response.reset_coords(drop=True).assign_coords(electrode=AXES["electrode"]),
    )


@cache
def fit(step=1):
    _, design, response = experiment()
    response = response.copy(data=response.isel(electrode=slice(None, None, step)).values)
    return xt.tci.estimate(response, design, interval=0.9, **CONTEXTS, **GRID)


def with_design(name, call=None, position=2, **options):
    def ordinary(design, response):
        return getattr(xt.tci, name[4:])(response, design, **{**CONTEXTS, **options})

    def make():
        item = experiment()[position]
        return experiment()[1], item.isel(electrode=[3], missing_dims="ignore")

    traits = {"consumed": ("sequence",), "stackable": False, "slow": name == "simulate.validate"}
    return Pair(name, make, call or ordinary, **traits)


def groups():
    return along("electrode", [1.0, 1, 1, 2, 2, 2])


def matched(response, fit, groups):
    return xt.tci.match_integration(response, experiment()[1], fit, groups, smoothing_widths=[0.2])


def checked():
    """A response, and checks that treat each subject and presentation in their own way."""
    labels = {"sequence": ["Q1", "Q2", "Q3", "Q4"], "repetition": ["R1", "R2", "R3", "R4"]}
    response = random("subject sequence repetition time", **labels)
    shift = 0.05 * response.isel(time=0, drop=True)
    status = xr.full_like(shift, xt.Status.SHIFTED, int)
    return response, xr.Dataset({"time_shift": shift, "status": status})


def smoothing():
    widths = along("electrode", [0.1, 0.05, 0, 0.2, 0.03, 0.15])
    return random("electrode time"), xr.Dataset({"smoothing_width": widths, "smoothing_shape": 3.0})


def written(design, audio):
    with TemporaryDirectory() as folder:
        xt.tci.write_stimuli(audio, design, folder)
        return xt.read_audio(sorted(Path(folder).glob("*.wav"))).load()


def validated(design, audio):
    options = {"widths": 0.1, "centers": 0.2, "n_draws": 1, "ablations": False}
    return xt.simulate.validate(audio, design, models=["waveform"], reliabilities=0.4, **options)


def yoked(fast, slow):
    conditions = {0.5: (fast, experiment()[1]), 2: (slow, experiment()[1])}
    grid = {"widths": [0.03, 0.06, 0.12, 0.25], "delays": [0, 0.05, 0.1], "window_shapes": 3}
    return xt.tci.yoking(conditions, method="published", lags=(0, 0.5), **grid)


TCI = [
    with_design("tci.cross_context"),
    with_design("tci.estimate", **GRID),
    with_design("tci.split_half", lag_step=0.1, n_null=0),
    with_design("tci.segment_aligned", segment_duration=0.125),
    with_design("tci.write_stimuli", written, position=0),
    Pair("tci.repair", checked, carried=SUBJECT, consumed=("sequence", "repetition"), slow=True),
    Pair("tci.compare", lambda: (fit(), fit(-1)), carried=ELECTRODE),
    Pair("tci.yoking", lambda: (experiment()[2], 2 * experiment()[2]), yoked, ELECTRODE, slow=True),
    Pair("tci.apply_matching", smoothing, carried=ELECTRODE),
    Pair(
        "tci.match_integration fit",
        lambda: (experiment()[2].assign_coords(group=groups()), fit()),
        lambda response, fit: matched(response, fit, response["group"].drop_vars("group")),
        consumed=ELECTRODE,
    ),
    Pair(
        "tci.match_integration groups",
        lambda: (fit().assign(response=experiment()[2]), groups()),
        lambda both, groups: matched(both.response, both[list(fit())], groups),
        consumed=ELECTRODE,
    ),
]


# Response functions

LAGS = {"lags": (0, 0.02)}
ridge = partial(xt.trf.ridge, alpha=1.0, **LAGS)
decoder = partial(xt.trf.decoder, alpha=1.0, **LAGS)
heard = two("electrode trial time", "trial feature time")
FLIPS = {"n_permutations": 20}


@cache
def model():
    return ridge(*heard())


def rivals():
    response, stimulus = heard()
    return [ridge(response, stimulus.isel(feature=[at]), alpha=[1.0]) for at in (0, 1)]


def compared(a, b, **options):
    return xt.trf.compare({"a": a, "b": b}, **options)


def scores():
    return [0.1 * item for item in two("subject electrode lag")()]


def selectivity():
    width = along("electrode", np.geomspace(0.04, 0.8, 6)).assign_attrs(units="s")
    return 0.3 / (1 + (0.2 / width.drop_attrs()) ** 4) + 0.001 * random("electrode"), width


MANY = {"trial": [f"T{number}" for number in range(10, 22)]}


def categorised(dims="trial electrode"):
    return random(dims, **MANY), along("trial", np.repeat(["music", "speech"], 6), **MANY)


def grouped():
    response, categories = categorised()
    return response.assign_coords(kind=categories), groups()


principal = partial(xt.trf.principal_components, window=None)
discriminant = partial(xt.trf.discriminant_components, window=None, n_components=1, n_principal=2)
IN_TRIALS = {"consumed": TRIAL, "axis": "time"}

TRF = [
    Pair("trf.ridge", heard, ridge, **IN_TRIALS),
    Pair("trf.ridge channels", two("electrode time"), ridge, carried=ELECTRODE),
    Pair(
        "trf.ridge alpha",
        lambda: (random("electrode time"), 50 * abs(random("electrode"))),
        lambda response, alpha: ridge(response, random("time", 1), alpha=alpha),
        carried=ELECTRODE,
    ),
    Pair(
        "trf.ridge lags",
        lambda: (random("electrode time"), 0.05 * abs(random("electrode delay"))),
        lambda response, lags: ridge(response, random("time", 1), lags=lags),
        carried=ELECTRODE,
    ),
    Pair("trf.decoder", heard, decoder, **IN_TRIALS),
    Pair("trf.decoder channels", two("subject electrode time", "subject time"), decoder, SUBJECT),
    Pair(
        "trf.attention",
        two("electrode trial time", "trial time"),
        lambda eeg, talker: xt.trf.attention(
            eeg, talker, talker**2, 0.1, alpha=1, n_null=1, **LAGS
        ),
        seeded=True,
        **IN_TRIALS,
    ),
    Pair("trf.single_lags", heard, partial(xt.trf.single_lags, lags=(0, 0), alpha=1), **IN_TRIALS),
    Pair("trf.boost", heard, partial(xt.trf.boost, delta=0.05, folds=3, **LAGS), **IN_TRIALS),
    Pair(
        "trf.glm",
        lambda: (abs(heard()[0]), heard()[1]),
        partial(xt.trf.glm, alpha=1.0, **LAGS),
        **IN_TRIALS,
    ),
    Pair("trf.nonlinearity", heard, lambda *both: xt.trf.nonlinearity(model(), *both), **IN_TRIALS),
    Pair(
        "trf.predict",
        lambda: (model(), heard()[1]),
        consumed=FEATURE,
        axis="time",
        free=("shifted",),
    ),
    Pair(
        "trf.predict channels",
        lambda: (ridge(*two("electrode time")()), random("electrode time", 2)),
        carried=ELECTRODE,
    ),
    Pair("trf.predict decoder", lambda: (decoder(*heard()), heard()[0]), consumed=ELECTRODE),
    Pair("trf.score", heard, lambda *both: xt.trf.score(model(), *both), TRIAL, axis="time"),
    Pair(
        "trf.score channels",
        lambda: (model(), heard()[0]),
        lambda model, response: xt.trf.score(model, response, heard()[1]),
        carried=ELECTRODE,
        axis="time",
    ),
    Pair(
        "trf.null",
        heard,
        lambda *both: xt.trf.null(model(), *both, n_null=1),
        seeded=True,
        **IN_TRIALS,
    ),
    Pair(
        "trf.noise_corrected",
        two("electrode trial repetition time", "electrode trial time"),
        carried=ELECTRODE,
        **IN_TRIALS,
    ),
    Pair(
        "tf.compare",
        two("subject contrast electrode", contrast=["a vs b", "a vs c", "b vs c"]),
        lambda a, b: xt.tf.compare({"a": a, "b": b}, pooled=True),
        ELECTRODE,
        ("subject", "contrast"),
    ),
    Pair("trf.compare", two("subject electrode"), compared, ELECTRODE, SUBJECT),
    Pair("trf.compare lags", two("subject lag", lag=AXES["lag"][:20]), compared, axis="lag"),
    Pair(
        "trf.compare models",
        rivals,
        partial(compared, dim="trial"),
        ELECTRODE,
        TRIAL,
    ),
    Pair(
        "trf.compare_aic",
        rivals,
        lambda a, b: xt.trf.compare_aic({"a": a, "b": b}, dim="electrode"),
        consumed=ELECTRODE,
    ),
    Pair(
        "trf.predictor_test",
        scores,
        partial(xt.trf.predictor_test, adjacency={"electrode": None}, **FLIPS),
        ELECTRODE,
        SUBJECT,
        axis="lag",
    ),
    Pair(
        "trf.kernel_test",
        two("subject lag", "subject"),
        lambda kernels, ages: xt.trf.kernel_test(kernels, covariate=ages, **FLIPS),
        consumed=SUBJECT,
    ),
    Pair("trf.logistic_fit", selectivity, consumed=ELECTRODE),
    Pair(
        "trf.principal_components",
        grouped,
        lambda response, groups: principal(response, groups=groups),
        consumed=ELECTRODE,
    ),
    Pair("trf.discriminant_components", categorised, discriminant, consumed=TRIAL, seeded=True),
    Pair(
        "trf.discriminant_components groups",
        grouped,
        lambda response, groups: discriminant(response, "kind", groups=groups),
        consumed=ELECTRODE,
    ),
]


# Time and frequency

SPLITS = {"n_splits": 3, "n_null": 0}


def blocks():
    features, labels = categorised("trial feature frequency")
    return features.assign_coords(kind=labels), along("trial", np.arange(12) // 2, **MANY)


def classifications(name):
    function = partial(getattr(xt.tf, name), dims="feature", **SPLITS)
    traits = {"consumed": TRIAL, "seeded": True}
    return [
        Pair(f"tf.{name}", partial(categorised, "trial feature frequency"), function, **traits),
        Pair(f"tf.{name} groups", blocks, lambda x, by: function(x, "kind", groups=by), **traits),
    ]


TF = [
    *classifications("decode"),
    *classifications("generalise"),
    Pair(
        "tf.similarity",
        two("electrode trial time"),
        lambda epochs, other: xt.tf.similarity(epochs, [20], other=other, max_lag=0.02),
        carried=ELECTRODE,
        axis="time",
        nearest=True,
    ),
]


# Timescales


@cache
def timescales(step=1):
    taus = np.linspace(0.02, 0.05, len(AXES["electrode"]))[::step]
    rest = xt.simulate.spontaneous(taus, n_trials=40, rate=200).drop_vars("true_tau")
    return rest.assign_coords(electrode=AXES["electrode"]).timescale.estimate(method="likelihood")


TIMESCALE = [Pair("timescale.compare", lambda: (timescales(), timescales(-1)), carried=ELECTRODE)]


# Preparation, sounds and simulations


def shafts():
    shaft = along("electrode", list("AABBCC"))
    return random("electrode time").assign_coords(shaft=shaft), along(
        "electrode", [1, 2, 6, 5, 3, 4.0]
    )


def of_words(name, *lexicon):
    """Each trial has two words, at a time of its own."""

    def call(like, onsets):
        rows = [
            (trial, label, tag, onset + delay, onset + delay + 0.1)
            for trial, onset in onsets.to_series().items()
            for label, tag, delay in (("red", "JJ", 0), ("boat", "NN", 0.1))
        ]
        words = pd.DataFrame(rows, columns=["trial", "label", "pos", "onset", "offset"])
        return getattr(xt.sound, name)(words, *lexicon, like=like)

    return Pair(
        f"sound.{name}",
        lambda: (random("trial time"), along("trial", [0.1, 0.2, 0.3, 0.4])),
        call,
        consumed=TRIAL,
        stackable=False,
        exempt={"duplicate": "A table has any number of rows for a trial"},
    )


def of_networks(name):
    """Each trial has a value of its own, in all frames or for its one word."""

    def call(like, levels):
        levels = levels.to_series()
        if name == "layer_courses":
            frames = {trial: np.full((like.time.size, 2), x) for trial, x in levels.items()}
            rate = 1 / float(like.time[1] - like.time[0])
            return xt.sound.layer_courses(frames, like=like, rate=rate, offset=0)
        words = pd.DataFrame({"trial": levels.index, "onset": 0.1})
        return xt.sound.vector_courses(words, levels.to_numpy()[:, None], like=like)

    return Pair(
        f"sound.{name}",
        lambda: (random("trial time"), along("trial", [0.1, 0.2, 0.3, 0.4])),
        call,
        consumed=TRIAL,
        stackable=False,
        exempt={"duplicate": "A table may repeat a trial, and a mapping cannot"},
    )


def sound_features():
    audio = experiment()[0]
    return audio, abs(
        random("sequence time", sequence=audio.sequence.values, time=audio.time.values)
    )


def presentations():
    events = pd.DataFrame({"onset": [0.5, 1.5, 2.5, 3.5], "sequence": AXES["trial"]})
    return events, 0.1 * abs(random("trial time")).rename(trial="sequence")


def simulated(name):
    def call(audio, features):
        return getattr(xt.simulate, name)(audio, width=0.1, delay=0.02, model=features)

    traits = {"consumed": ("sequence",), "axis": "time", "free": ANY_TIMES, "seeded": True}
    return Pair(f"simulate.{name}", sound_features, call, allows=SUPERSET, **traits)


SIGNALS = [
    Pair("prep.best_per_shaft", shafts, consumed=ELECTRODE),
    Pair(
        "prep.reference",
        two("electrode trial time", "trial time"),
        carried=TRIAL,
        axis="time",
        nearest=True,
    ),
    Pair(
        "sound.stack_features",
        two("trial time"),
        lambda a, b: xt.sound.stack_features({"a": a, "b": b}),
        carried=TRIAL,
        axis="time",
    ),
    Pair(
        "sound.category_courses",
        lambda: (abs(random("trial time")), along("trial", ["music", "music", "speech", "song"])),
        carried=TRIAL,
    ),
    of_words("annotation_courses"),
    of_words("semantic_composition"),
    of_networks("layer_courses"),
    of_networks("vector_courses"),
    of_words("word_frequency", pd.DataFrame({"Word": ["red", "boat"], "Lg10WF": [3.9, 3.7]})),
    Pair("network.interpolate", two("trial time"), carried=TRIAL, axis="time", free=("shifted",)),
    simulated("clean_responses"),
    simulated("responses"),
    with_design("simulate.validate", validated, position=0),
    Pair(
        "simulate.ecog",
        presentations,
        lambda events, clean: xt.simulate.ecog(clean, events).drop_sel(electrode="TRIG"),
        consumed=("sequence",),
        stackable=False,
        axis="time",
        free=ANY_TIMES,
        allows=SUPERSET,
    ),
]


# Statistics


def map_test(name):
    def call(data, other):
        apart = {"electrode": None}
        return getattr(xt.stats, name)(data, other, paired=True, adjacency=apart, **FLIPS)

    return Pair(f"stats.{name}", scores, call, ELECTRODE, SUBJECT, axis="lag")


def neighbours():
    chain = np.eye(6, k=1) + np.eye(6, k=-1)
    matrix = xr.DataArray(chain, dict.fromkeys(("electrode", "neighbour"), AXES["electrode"]))
    return random("subject electrode") + 1, matrix


def p_value(name):
    make = two("electrode lag", "electrode lag permutation")
    return Pair(f"stats.{name}", make, carried=ELECTRODE, axis="lag")


def regression(y, x):
    sites = y.copy(data=np.arange(y.size) // 4)
    return xt.stats.mixed_model("y ~ x + (1 | site)", {"y": y + sites, "x": x, "site": sites})


@cache
def mixed():
    columns = {name: data.noise(24, seed=seed) for seed, name in enumerate("xyz")}
    return xt.stats.mixed_model("y ~ x + z + (1 | site)", {**columns, "site": np.arange(24) // 6})


STATS = [
    *map(map_test, ("tfce_test", "cluster_test", "max_t_test")),
    Pair(
        "stats.tfce_test covariate",
        two("subject lag", "subject"),
        lambda data, ages: xt.stats.tfce_test(data, covariate=ages, **FLIPS),
        consumed=SUBJECT,
    ),
    Pair(
        "stats.tfce_test adjacency",
        neighbours,
        lambda data, matrix: xt.stats.tfce_test(data, adjacency={"electrode": matrix}, **FLIPS),
        consumed=ELECTRODE,
        stackable=False,
    ),
    *map(p_value, ("gaussian_p_value", "permutation_p_value")),
    Pair("stats.mixed_model", two("trial", **MANY), regression, consumed=TRIAL),
    Pair(
        "stats.predict",
        two("electrode"),
        lambda x, z: xt.stats.predict(mixed(), {"x": x, "z": z}),
        consumed=ELECTRODE,
    ),
]


# The brain

# Upright, so that a lateral view shows it.
SHEET = xt.brain.Surface(sheet(4).vertices[:, [2, 0, 1]], sheet(4).triangles, "lh")
SOURCE = ("source",)


def contacts():
    at = dict(zip("xyz", SHEET.vertices[[1, 2, 5, 7, 9, 14]].T, strict=True))
    return xr.Dataset({axis: along("electrode", values) for axis, values in at.items()})


def placed():
    return random("electrode"), xt.brain.project_electrodes(contacts(), SHEET)


def ringed():
    values = random("electrode")
    at = 0.02 * data.noise(3, values.size)
    marks = values.copy(data=np.arange(values.size) == 0)
    return values.assign_coords({a: ("electrode", at[n]) for n, a in enumerate("xyz")}), marks


def masked():
    values = on_sources(data.noise(2, 16, 40), [SHEET], ("map", "source", "lag"), lag=AXES["lag"])
    return values[0], values[1] > 0


@cache
def brains():
    """The folder lasts as long as the object that is returned."""
    folder = TemporaryDirectory()
    for name in ("one", "symmetric"):
        write_subject(Path(folder.name), name)
    return folder, source_space(Path(folder.name), "one", "ico1")


def sensors():
    values = 1e-6 * random("electrode time", electrode=eeg_head()[0].ch_names)
    return xt.brain.make_inverse(*eeg_head()), values.assign_attrs(units="V")


def currents():
    sources = xt.brain.apply_inverse(*sensors()[::-1]).source.drop_vars("subject")
    values = random("subject source lag", source=sources.values).assign_coords(sources.coords)
    return values, values.isel(subject=0, drop=True) > 0.5


def lateralised(data, mask):
    folder, space = brains()
    options = {"template": "symmetric", "spacing": "ico1", "fwhm": None, **FLIPS}
    options["normalised"] = True
    return xt.brain.lateralisation_test(data, space, subjects_dir=folder.name, mask=mask, **options)


BRAIN = [
    Pair(
        "brain.electrode_map",
        placed,
        lambda *both: xt.brain.electrode_map(*both, SHEET),
        consumed=ELECTRODE,
    ),
    Pair(
        "brain.project_electrodes",
        lambda: (SHEET, on_sources(np.linspace(0.1, 1, 16), [SHEET])),
        lambda surface, prior: xt.brain.project_electrodes(
            contacts(), surface, prior=prior, prior_fwhm=None
        ),
        consumed=SOURCE,
        stackable=False,
    ),
    Pair(
        "brain.apply_inverse",
        sensors,
        lambda inverse, data: xt.brain.apply_inverse(data, inverse),
        consumed=ELECTRODE,
        stackable=False,
        allows=SUPERSET,
        slow=True,
    ),
    Pair(
        "brain.lateralisation_test",
        currents,
        lateralised,
        (),
        SOURCE,
        axis="lag",
        exempt=BY_VERTEX,
        slow=True,
    ),
]


# Figures


def drawn(function, **options):
    """Give the positions and colours of all that a figure shows, as one array."""

    def call(*arguments, **more):
        import matplotlib.pyplot as plt

        try:
            figure = function(*arguments, **options, **more).figure
        finally:
            plt.close("all")
        parts = []
        for ax in figure.axes:
            parts += [line.get_xydata() for line in ax.lines]
            parts += [image.get_array() for image in ax.images]
            parts += [patch.get_path().vertices for patch in ax.patches]
            for marks in ax.collections:
                marks.update_scalarmappable()
                parts += [marks.get_offsets(), marks.get_facecolor()]
        return xr.DataArray(np.concatenate([np.ravel(part) for part in parts]))

    return call


def components():
    response, categories = categorised()
    return principal(response), categories


def activity():
    burst = xr.DataArray(np.hanning(50), {"time": data.times(50, 1000)})
    return xt.network.simulate(burst, n_trials=2, transient=0.01, window=(0, 0.05)), burst


ON_SHEET = {"surface": SHEET, "views": "lateral"}


def chance_bars(scores, chance):
    from matplotlib.figure import Figure

    null, ax = (0.1 * chance).expand_dims(permutation=2), Figure().subplots()
    models = {"a": 0.1 * scores, "b": 0.01 * scores**2}
    xt.plot.trf_comparison(models, null=null.to_dataset(name="null_score"), ax=ax)
    return xr.DataArray(np.ravel(ax.collections[0].get_segments()))


PLOT = [
    Pair(
        "plot.brain_electrodes",
        placed,
        drawn(xt.plot.brain_electrodes, **ON_SHEET),
        ELECTRODE,
        slow=True,
    ),
    Pair(
        "plot.glass_brain",
        ringed,
        lambda values, marks: drawn(xt.plot.glass_brain)(values, ringed=marks),
        ELECTRODE,
        slow=True,
    ),
    Pair(
        "plot.brain_map",
        masked,
        lambda data, mask: drawn(xt.plot.brain_map, lags=[0.1], **ON_SHEET)(data, mask=mask),
        consumed=SOURCE,
        axis="lag",
        exempt=BY_VERTEX,
        slow=True,
    ),
    Pair(
        "plot.tci_examples",
        lambda: (fit(), random("electrode")),
        drawn(xt.plot.tci_examples, n_groups=2, n_each=2),
        consumed=ELECTRODE,
        slow=True,
    ),
    Pair(
        "plot.trf_accuracy",
        lambda: (random("electrode"), groups()),
        drawn(xt.plot.trf_accuracy, subject=None),
        consumed=ELECTRODE,
    ),
    Pair(
        "plot.trf_width_groups",
        lambda: (selectivity()[1], groups()),
        drawn(xt.plot.trf_width_groups),
        consumed=ELECTRODE,
    ),
    Pair("plot.trf_comparison", two("subject"), chance_bars, consumed=SUBJECT),
    Pair("plot.trf_components", components, drawn(xt.plot.trf_components), TRIAL),
    Pair("plot.trf_unique_variance", selectivity, drawn(xt.plot.trf_unique_variance), ELECTRODE),
    Pair(
        "plot.network_traces",
        activity,
        lambda activity, sound: drawn(xt.plot.network_traces)(activity, envelope=sound),
        axis="time",
        free=ANY_TIMES,
    ),
]


# Joining


def joined(a, b):
    return xt.join_subjects({"a": a, "b": b})


OWN_LEVELS = {"both_as_levels": "Coordinates in which subjects differ gain the electrode dim"}


def appended(stored, added):
    with TemporaryDirectory() as folder:
        path = Path(folder, "cohort.nc")
        for subject, part in (("S1", stored), ("S2", added)):
            xt.save(part.expand_dims(subject=[subject]).rename("r"), path, append_dim="subject")
        with xt.open(path) as reopened:
            return reopened.load()


def electrode_table(recording, depth):
    return xt.read_electrodes(depth.rename("depth").to_dataframe().reset_index(), match=recording)


JOINS = [
    Pair(
        "join_measures",
        lambda: (fit(), xt.trf.extent(model())),
        lambda tci, trf: xt.join_measures(tci=tci, trf=trf),
        carried=ELECTRODE,
    ),
    Pair(
        "join_runs",
        two("electrode time"),
        lambda first, second: xt.join_runs([first, second]),
        ELECTRODE,
        stackable=False,
        allows=OUTER_JOIN,
    ),
    Pair(
        "join_subjects",
        two("electrode feature time"),
        joined,
        FEATURE,
        axis="time",
        exempt=OWN_LEVELS,
    ),
    Pair(
        "join_subjects padded",
        two("electrode trial"),
        joined,
        TRIAL,
        allows=OUTER_JOIN,
        exempt=OWN_LEVELS,
    ),
    Pair(
        "save",
        two("feature time"),
        appended,
        carried=FEATURE,
        axis="time",
        exempt=dict.fromkeys(
            ("spelling", "first_as_levels", "second_as_levels"),
            "Any difference in variables or units is refused",
        ),
    ),
    Pair(
        "read_electrodes",
        two("electrode time", "electrode"),
        electrode_table,
        consumed=ELECTRODE,
        stackable=False,
        allows=SUPERSET,
        exempt=dict.fromkeys(("dropped", "renamed"), "Electrodes that it lacks give a warning"),
    ),
]

PAIRS = TCI + TRF + TIMESCALE + TF + SIGNALS + STATS + BRAIN + PLOT + JOINS


def parameters(pair, *more):
    name = "-".join([*pair.name.split(), *more])
    return pytest.param(pair, *more, id=name, marks=[pytest.mark.slow] if pair.slow else [])
