"""The group step, on simulated patients whose timescales lengthen away from auditory cortex."""

import json
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest

import xtimescale as xt
from tests.study.writing import read_tsv, texts_of, write_envelope, write_positions, write_run
from xtimescale.study import group
from xtimescale.study.running import opened_study, plan

pytestmark = pytest.mark.slow

SLOPE, SUBJECTS = 0.06, ("01", "02", "03")
LANDMARKS = {"lh": np.array([-44, -28, 6]), "rh": np.array([46, -24, 7.5])}
MILLIMETRES = np.array([2.0, 8, 14, 20, 26, 32])


def side_of(subject):
    return "rh" if subject == "02" else "lh"


def run(root, *, trf=False, **options):
    config = {"timescale": {"task": "rest"}, "group": options}
    config["recording"] = {"reference": "none", "line_frequency": 0}
    if trf:
        config["trf"] = {"task": "story", "signal": "voltage", "band": [0, 0]}
        config["trf"] |= {"n_null": 1, "alpha": 0.6}
    return xt.study.run(root, root / "derivatives" / "out", config=config)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Only 01 heard a story, without G6 and with a G7. G1 of 03 has no position."""
    root = tmp_path_factory.mktemp("group")
    for seed, subject in enumerate(SUBJECTS):
        taus = 0.02 * 2 ** (SLOPE * MILLIMETRES + 0.2 * seed)
        rest = xt.simulate.spontaneous(taus, n_trials=1, duration=200, rate=200, seed=seed)
        write_run(root, subject, "rest", rest.squeeze().transpose(..., "time"), 200)
        places = LANDMARKS[side_of(subject)] + MILLIMETRES[:, None] * [0, -0.6, -0.8]
        places[0] *= np.nan if subject == "03" else 1
        write_positions(root, subject, places, "MNI305", depth=MILLIMETRES / 10, region="STG")
    rng = np.random.default_rng(0)
    story = rng.random(5000)
    write_envelope(root / "stimuli" / "story.tsv", story, 100)
    kernels = np.exp(-np.arange(50) / np.arange(2, 8)[:, None])
    values = [np.convolve(story, kernel)[:5000] + 0.1 * rng.normal(size=5000) for kernel in kernels]
    events = {"onset": [0], "duration": 50, "stim_file": "story.tsv"}
    write_run(root, "01", "story", values, 100, events=events, name=[f"G{n}" for n in "123457"])
    return root


@pytest.fixture(scope="module")
def both(root, tmp_path_factory):
    """The result of both measures, and a copy of its folder that later runs leave alone."""
    open_before, result = plt.get_fignums(), run(root, trf=True)
    assert plt.get_fignums() == open_before
    return result, shutil.copytree(result.report.parent, tmp_path_factory.mktemp("both") / "out")


def test_straight_distances_and_the_planted_gradient(both):
    result, folder = both
    table = read_tsv(folder / "timescales.tsv")
    expected = np.tile(MILLIMETRES, 3)
    expected[12] = np.nan
    np.testing.assert_allclose(1e3 * table["landmark_distance"], expected, atol=1e-3)
    assert table["landmark_hemisphere"][[0, 6]].tolist() == ["lh", "rh"]
    assert json.loads((folder / "timescales.json").read_text())["landmark_distance"]["Units"] == "m"
    model = read_tsv(folder / "gradients.tsv").set_index("measure").loc["timescale"]
    assert model["slope"] == pytest.approx(SLOPE, rel=0.1)
    assert (model["n_electrodes"], model["n_subjects"], model["units"]) == (17, 3, "mm")
    assert "straight" in texts_of(result, "Anatomy")
    assert "1 of 18" in texts_of(result, "Gradient")
    assert "3 subjects" in texts_of(result, "Few subjects")
    assert "response-function width is not tested" in texts_of(result, "No model")


def test_measures_are_joined_whatever_one_of_them_lacks(both):
    folder = both[1]
    table = read_tsv(folder / "measures.tsv").set_index(["subject", "electrode"])
    assert len(table) == 19
    for name, file, column in ("trf", "kernels", "width"), ("timescale", "timescales", "tau"):
        own = read_tsv(folder / f"{file}.tsv").set_index(["subject", "electrode"])
        np.testing.assert_allclose(table[f"{name}_{column}"], own[column].reindex(table.index))
        absent = table.drop(own.index)
        assert set(absent[f"{name}_status"]) == {"no_data"}
        assert not absent[f"{name}_included"].any()
    assert table["landmark_distance"]["02", "G2"] == pytest.approx(0.008, abs=1e-6)
    store = xt.open(folder / "measures.zarr")
    assert float(store["trf_width"].sel(electrode="01:G7")) == pytest.approx(
        table["trf_width"]["01", "G7"]
    )


def test_the_figures_are_written(both):
    kinds = ("population", "gradient", "positions")
    names = {f"{measure}_{kind}" for measure in ("trf", "timescale") for kind in kinds}
    files = list((both[1] / "figures").iterdir())
    assert {file.stem for file in files} == {*names, "measures"}
    assert all(plt.imread(file).std() > 0 for file in files)


def test_the_same_input_gives_the_same_bytes(root, both):
    shutil.rmtree(root / "derivatives" / "out")
    folder = run(root, trf=True).report.parent
    for name in ("kernels", "timescales", "measures", "gradients"):
        assert (folder / f"{name}.tsv").read_bytes() == (both[1] / f"{name}.tsv").read_bytes()


def test_a_column_of_the_users_is_the_predictor(root):
    model = read_tsv(run(root, along="depth").report.parent / "gradients.tsv").iloc[0]
    assert model["slope"] == pytest.approx(10 * SLOPE, rel=0.1)
    assert model["n_electrodes"] == 18
    assert "'STG'" in texts_of(run(root, along="region"), "No gradient")


def test_a_gradient_towards_the_midline_needs_x_folded(tmp_path):
    for seed, subject in enumerate(SUBJECTS):
        taus = 0.02 * 2 ** (SLOPE * MILLIMETRES + 0.2 * seed)
        rest = xt.simulate.spontaneous(taus, n_trials=1, duration=200, rate=200, seed=seed)
        write_run(tmp_path, subject, "rest", rest.squeeze().transpose(..., "time"), 200)
        x = (MILLIMETRES - 60) * [1, -1, -1, 1, 1, -1] * (-1) ** seed
        write_positions(tmp_path, subject, np.c_[x, np.full((6, 2), -10)], "MNI305")
    folded = run(tmp_path, along="folded_x")
    model = read_tsv(folded.report.parent / "gradients.tsv").iloc[0]
    assert (model["slope"], model["units"]) == (pytest.approx(SLOPE, rel=0.1), "mm")
    assert "folded_x" in texts_of(run(tmp_path, along="x"), "Gradient")
    unplaced = run(tmp_path, along="folded_x", coordinate_system="ScanRAS")
    assert "midline" in texts_of(unplaced, "No gradient")


def test_positions_of_one_brain_give_no_distances_without_its_surfaces(root):
    result = run(root, coordinate_system="ScanRAS")
    assert "landmark_distance" not in read_tsv(result.tables["timescale"])
    assert "'ScanRAS'" in texts_of(result, "No distances")
    assert not [finding for finding in result.findings if finding.level != "note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": "dept"}, "depth"),
        ({"subjects_dir": "nowhere"}, "lh.white"),
        ({"template": "bert"}, "Name an fsaverage"),
        ({"coordinate_system": "MNI"}, "not known"),
    ],
)
def test_what_the_dataset_lacks_is_refused_before_the_run(root, tmp_path, options, message):
    study = opened_study(
        root, tmp_path, {"timescale": {"task": "rest"}, "group": options}, dry=True
    )
    with pytest.raises(ValueError, match=message):
        group.validate(plan(study, "01").study)


def test_a_changed_surface_is_a_changed_input(root, tmp_path):
    config = {"timescale": {"task": "rest"}, "group": {"subjects_dir": str(tmp_path)}}
    study = opened_study(root, tmp_path / "out", config, dry=True)
    surface = tmp_path / "sub-02" / "surf" / "rh.pial"
    surface.parent.mkdir(parents=True)
    surface.write_text("one")
    before = group.inputs(study)
    surface.write_text("two")
    assert group.inputs(study) != before


def test_distances_along_the_cortex_are_those_of_the_direct_calls(root, shared, tmp_path):
    surfaces = shared("data/source-space/subjects/fsaverage5/surf")
    for name in ("fsaverage5", "sub-01", "02"):
        shutil.copytree(surfaces, tmp_path / name / "surf", copy_function=shutil.copyfile)
        (tmp_path / name / "surf").chmod(0o755)
        for side in LANDMARKS:
            shutil.copyfile(
                surfaces / f"{side}.sphere", tmp_path / name / f"surf/{side}.sphere.reg"
            )
    options = {"subjects_dir": str(tmp_path), "template": "fsaverage5"}
    table = read_tsv(run(root, **options).tables["timescale"])
    white = [xt.brain.read_surface("fsaverage5", side, subjects_dir=tmp_path) for side in LANDMARKS]
    places = xt.brain.project_electrodes(
        table[[*"xyz"]].rename_axis("electrode").to_xarray(), white
    )
    at = {side: point / 1e3 for side, point in LANDMARKS.items()}
    direct = xt.brain.landmark_distance(places, white, position=at)["distance"].values
    np.testing.assert_allclose(table["landmark_distance"], direct)

    # On their own surfaces, which are copies of the template's. 03 has none.
    result = run(root, **options, coordinate_system="SurfaceRAS")
    own = read_tsv(result.tables["timescale"])["landmark_distance"]
    np.testing.assert_allclose(own, np.r_[direct[:12], [np.nan] * 6])
    assert [one.subject for one in result.findings if one.topic == "No distances"] == ["03"]

    (tmp_path / "fsaverage5" / "label").mkdir()
    for side, row in ("lh", 3), ("rh", 9):
        label = f"#\n1\n{int(places['vertex'][row])} 0 0 0 0\n"
        (tmp_path / "fsaverage5" / "label" / f"{side}.mine.label").write_text(label)
    table = read_tsv(run(root, **options, landmark="mine").tables["timescale"])
    assert table["landmark_distance"][[3, 9]].tolist() == [0, 0]

    result = run(root, **options, coordinate_system="CapTrak")
    assert "centimetres off" in texts_of(result, "No distances")
    assert "landmark_distance" not in read_tsv(result.tables["timescale"])
