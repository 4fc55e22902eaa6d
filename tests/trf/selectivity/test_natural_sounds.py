"""Real electrodes that prefer speech, music or song: trial averages for 165 sounds of 2 s."""

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

from xtimescale.sound import category_courses
from xtimescale.trf import discriminant_components, predict, principal_components, ridge

ELECTRODES = ["speech-elec1", "speech-elec2", "speech-elec3"]
ELECTRODES += ["music-elec1", "music-elec2", "song-elec1", "song-elec2"]
WINDOW = (0.25, 2)
SPEECH, MUSIC = ["EngSpeech", "ForSpeech"], ["Music", "Song"]


def read(find):
    paths = [find(f"data/ecog-natural-sounds/{name}-response.mat") for name in ELECTRODES]
    files = [loadmat(path, simplify_cells=True) for path in paths]
    sounds = files[0]["C"]
    category = sounds["category_labels"][sounds["category_assignments"] - 1]
    broad = np.select(
        [np.isin(category, SPEECH), np.isin(category, MUSIC)], ["speech", "music"], "other"
    )
    coords = {
        "electrode": ELECTRODES,
        "trial": sounds["stim_names"],
        "time": files[0]["t"],
        "category": ("trial", category),
        "broad": ("trial", broad),
        "prefers": ("electrode", ["speech"] * 3 + ["music"] * 4),
    }
    return xr.DataArray([file["R"] for file in files], coords, ("electrode", "trial", "time"))


@pytest.fixture(scope="module")
def ecog(shared):
    return read(shared)


def separation(values, is_target):
    return float((values.values[is_target][:, None] > values.values[~is_target]).mean())


def test_the_first_component_of_each_kind_of_electrode_is_its_category(ecog):
    result = principal_components(ecog, groups="prefers", window=WINDOW, n_components=1)
    for kind in ("speech", "music"):
        auc = separation(result.projection.sel(group=kind, component=1), ecog.broad == kind)
        assert auc > 0.95


def test_held_out_sounds_separate_by_category(ecog):
    result = discriminant_components(ecog, "category", window=WINDOW).sel(group="all")
    assert (result.auc.sel(target=SPEECH + MUSIC) > 0.9).all()
    split = discriminant_components(ecog, "broad", groups="prefers", window=WINDOW)
    for kind in ("speech", "music"):
        assert split.auc.sel(group=kind, target=kind) > 0.95


def test_categories_predict_the_responses_to_held_out_sounds(ecog):
    # Without the audio, every sound counts as audible throughout.
    playing = xr.ones_like(ecog.isel(electrode=0, drop=True)) * (ecog.time < 2)
    courses = category_courses(playing, "category")
    test = discriminant_components(ecog, "category", window=WINDOW).held_out.values
    model = ridge(
        ecog.isel(trial=~test), courses.isel(trial=~test), (0, 0.5), folds=5, nested=False
    )
    predicted, recorded = predict(model, courses.isel(trial=test)), ecog.isel(trial=test)
    r = xr.corr(predicted, recorded, ("trial", "time"))
    assert (r > 0.5).all()
    means = predicted.sel(time=slice(*WINDOW)).mean("time")
    best = means.groupby("category").mean().idxmax("category")
    assert best[:3].isin(SPEECH).all()
    assert best[3:].isin(MUSIC).all()
