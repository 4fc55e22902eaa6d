"""A wide sample of public calls, whose released values are kept in `values.npz`.

It is made of the contract cases, the gallery's results and the calls below. If the input of one
of them has to change, give it a new name: its kept values are never written again.
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import xtimescale as xt
from tests.contract import data
from tests.contract.cases import CASES
from tests.plot import gallery

FEATURES = ("onset", "level")
LEXICON = pd.DataFrame({"word": ["the", "red", "boat"], "FREQcount": [9000, 300, 40]})
WORDS = pd.DataFrame(
    {
        "onset": [0.1, 0.4, 0.7],
        "duration": [0.2, 0.25, 0.3],
        "label": ["the", "red", "boat"],
        "pos": ["DET", "ADJ", "NOUN"],
    }
)


def stimuli():
    return xt.tci.make_stimuli(gallery.sounds(), segment_durations=[0.125, 0.25, 0.5])


def clean():
    return xt.simulate.clean_responses(stimuli()[0], width=[0.06, 0.2], center=[0.1, 0.25])


def one_trial():
    return data.stimulus()[0, 0].drop_vars(["trial", "feature"])


def p_values():
    return data.channels(np.abs(data.noise(3, 6)) / 30, lag=data.times(6, 100))


def against_null(function):
    null = data.channels(data.noise(3, 50), permutation=np.arange(50))
    return function(data.channels(np.array([0.5, 2, 4])), null)


def two_subjects():
    first = data.repeated().reset_coords(drop=True)
    return xt.join_subjects({"s1": first, "s2": first[:2].isel(repetition=slice(3))})


def triggers():
    samples = np.arange(2000)
    return xr.DataArray(5.0 * (samples % 450 // 20 == 7), {"time": samples / 1000})


def banded():
    stimulus = data.stimulus()
    groups = xt.sound.stack_features({name: stimulus.sel(feature=[name]) for name in FEATURES})
    return data.listening().trf.ridge(groups, lags=(0, 0.07), alpha=[1, 30, 1000], banded=True)


FURTHER = {
    "simulate.sounds": gallery.sounds,
    "simulate.clean_responses": clean,
    "simulate.add_noise": lambda: xt.simulate.add_noise(clean(), noise="gamma"),
    "simulate.features": lambda: xt.simulate.features(stimuli()[0][:1], "cochlear"),
    "simulate.integrators": lambda: xt.simulate.integrators(abs(one_trial()), tau=[0.05, 0.2]),
    "simulate.modulated_noise": lambda: xt.simulate.modulated_noise(0.5, rate=8000)[0],
    "simulate.speech": lambda: xt.simulate.speech(1, duration=3)[0],
    "simulate.spontaneous": lambda: xt.simulate.spontaneous([0.02, 0.1], n_trials=3),
    "tci.make_stimuli": lambda: stimuli()[0],
    "tci.Design.to_table": lambda: stimuli()[1].to_table(),
    "tci.Design.from_audio": lambda: xt.tci.Design.from_audio(stimuli()[0]).to_table(),
    "tci.run_model": lambda: xt.tci.run_model(
        lambda audio: np.abs(audio).reshape(-1, 20).mean(-1), stimuli()[0], rate=100
    ),
    "tci.estimate defaults": lambda: data.sequences().tci.estimate(gallery.design(), lags=(0, 0.6)),
    "trf.ridge defaults": lambda: data.listening().trf.ridge(data.stimulus(), (-0.02, 0.07)),
    "trf.ridge banded": banded,
    "timescale.estimate sliding": lambda: data.recording().timescale.estimate(epoch_length=0.25),
    "prep.pulses": lambda: triggers().prep.pulses(),
    "sound.annotation_courses": lambda: xt.sound.annotation_courses(WORDS, like=one_trial()),
    "sound.semantic_composition": lambda: xt.sound.semantic_composition(WORDS, like=one_trial()),
    "sound.word_frequency": lambda: xt.sound.word_frequency(WORDS, LEXICON, like=one_trial()),
    "sound.stack_features": lambda: xt.sound.stack_features(
        {"both": data.stimulus(), "sum": data.stimulus().sum("feature")[::-1]}
    ),
    "stats.fdr": lambda: xt.stats.fdr(p_values()),
    "stats.bonferroni": lambda: xt.stats.bonferroni(p_values()),
    "stats.fisher_z": lambda: xt.stats.fisher_z(p_values()),
    "stats.gaussian_p_value": partial(against_null, xt.stats.gaussian_p_value),
    "stats.permutation_p_value": partial(against_null, xt.stats.permutation_p_value),
    "stats.tfce": lambda: xt.stats.tfce(gallery.maps()[0, 0]),
    "stats.cluster_table": lambda: xt.stats.cluster_table(
        xt.stats.cluster_test(gallery.maps()[0], n_permutations=200)
    ),
    "brain.peak_table": lambda: xt.brain.peak_table(xt.brain.cluster_sources(gallery.sources())),
    "network.peak_envelope": lambda: xt.network.peak_envelope(gallery.sounds()[0]),
    "join_subjects": two_subjects,
    "pad_trials": lambda: xt.pad_trials([data.noise(30), data.noise(20)], rate=100),
}

# Some results of the gallery are drawn in several ways.
DRAWN = {make: name for name, (make, _, _) in reversed(gallery.GALLERY.items())}
CALLS = {
    **{f"contract {case.method}": lambda case=case: case.expected for case in CASES},
    **{f"gallery {name}": make for make, name in reversed(DRAWN.items())},
    **FURTHER,
}


def main_job(folder, method):
    """The windows of a simulated response to the stimuli of Norman-Haignere et al. (2022)."""
    design = xt.tci.Design.from_table(folder / "design.tsv")
    response = xr.load_dataarray(folder / "simulated_response.nc")
    return response.tci.estimate(design, method=method, interval=0.9)
