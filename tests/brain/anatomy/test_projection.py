import mne
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.brain.meshes import ball, on_sources, sheet
from xtimescale.brain import Surface, project_electrodes

STD = 0.01 / 2.354820045


def electrodes(positions, **coords):
    positions = np.asarray(positions, dtype=float)
    at = {axis: ("electrode", positions[:, n]) for n, axis in enumerate("xyz")}
    names = [f"E{n}" for n in range(len(positions))]
    return xr.DataArray(np.zeros(len(names)), {"electrode": names, **at, **coords}, "electrode")


def test_equals_the_product_of_whole_maps():
    rng = np.random.default_rng(0)
    surfaces = [ball(1500), ball(1500, hemisphere="rh")]
    vertices = np.concatenate([surface.vertices for surface in surfaces])
    raw = rng.random(3000) * (np.sin(150 * vertices[:, 1] + 70 * vertices[:, 0]) > 0.5)
    positions = vertices[rng.choice(3000, 60)] + rng.normal(0, 0.006, (60, 3))
    positions[:10] = rng.normal(0, 0.002, (10, 3))  # Between the hemispheres.
    halves = zip(surfaces, raw.reshape(2, -1), strict=True)
    prior = np.concatenate([surface.smoothing_matrix(0.01) @ half for surface, half in halves])
    distance = np.linalg.norm(vertices - positions[:, None], axis=2)
    best = (np.maximum(prior, 0.05) * np.exp(-0.5 * (distance / STD) ** 2)).argmax(axis=1)
    near = distance.min(axis=1) <= 0.01
    assert 10 < (best != distance.argmin(axis=1))[near].sum() < near.sum() < 60

    shuffled = on_sources(raw, surfaces).isel(source=rng.permutation(3000))
    found = project_electrodes(electrodes(positions), surfaces[::-1], prior=shuffled)
    np.testing.assert_array_equal(found.vertex, np.where(near, best % 1500, -1))
    sides = np.where(near, np.where(best < 1500, "lh", "rh"), "")
    np.testing.assert_array_equal(found.hemisphere, sides)
    np.testing.assert_allclose(found.gap, distance.min(axis=1))
    np.testing.assert_allclose(found.displacement[near], distance[np.arange(60), best][near])
    plain = project_electrodes(electrodes(positions), surfaces)
    np.testing.assert_array_equal(plain.vertex[near], distance.argmin(axis=1)[near] % 1500)


@pytest.mark.parametrize(("height", "bank"), [(0.004, 1), (0.0005, 0)])
def test_the_prior_chooses_the_bank_of_a_sulcus_unless_the_other_is_much_nearer(height, bank):
    one = sheet()
    banks = Surface(
        np.vstack([one.vertices, one.vertices + np.array([0, 0, 0.012])]),
        np.vstack([one.triangles, one.triangles + 441]),
        "lh",
    )
    prior = np.repeat([0.0, 1.0], 441)
    prior[660] = np.nan
    found = project_electrodes(electrodes([[0.02, 0.02, height]]), banks, prior={"lh": prior})
    assert found.vertex.item() == 220 + 441 * bank


def test_unplaced_electrodes_get_a_status_and_the_result_is_stored(tmp_path):
    at = [[0.02, 0.02, 0.0099], [0.02, 0.02, 0.0101], [np.nan, 0, 0], [0, 0, 0], [np.inf, 0, 0]]
    found = project_electrodes(electrodes(at, subject="s1"), sheet())
    names = [xt.Status(number).name for number in found.status.values]
    assert names == ["OK", "FAR_FROM_SURFACE", *["NO_POSITION"] * 3]
    assert found.vertex.values.tolist() == [220, -1, -1, -1, -1]
    assert found.subject.item() == "s1"
    for name in ("places.nc", "places.zarr"):
        xt.save(found, tmp_path / name)
        xr.testing.assert_equal(xt.open(tmp_path / name).load(), found)


def test_a_stated_hemisphere_holds_and_a_wrong_one_is_questioned():
    surfaces = [ball(), ball(hemisphere="rh")]
    between = electrodes([[0.001, 0, 0]] * 3, hemisphere=("electrode", ["L", "right", None]))
    assert project_electrodes(between, surfaces).hemisphere.values.tolist() == ["lh", "rh", "rh"]
    with pytest.warns(xt.DataWarning, match="1 of 1 electrodes are over 10 mm"):
        project_electrodes(electrodes([[0.065, 0, 0]], hemisphere="lh"), surfaces)


def test_millimetres_are_refused_unless_declared():
    data = electrodes([[20, 20, 3]])
    with pytest.raises(xt.InputError, match="looks like millimetres"):
        project_electrodes(data, sheet())
    for axis in "xyz":
        data[axis].attrs["units"] = "mm"
    assert project_electrodes(data, sheet()).vertex.item() == 220


def test_positions_in_the_head_frame_need_a_transform():
    raw = mne.io.RawArray(np.zeros((1, 9)), mne.create_info(["A"], 100, "seeg"), verbose="error")
    montage = mne.channels.make_dig_montage({"A": [0.02, 0.03, 0.002]}, coord_frame="head")
    data = xt.from_mne(raw.set_montage(montage, verbose="error"))
    with pytest.warns(xt.DataWarning, match="head frame"):
        project_electrodes(data, sheet())
    forth = mne.transforms.Transform("head", "mri", mne.transforms.translation(0, -0.01, 0))
    for transform in (forth, mne.transforms.invert_transform(forth), forth["trans"]):
        assert project_electrodes(data, sheet(), transform=transform).vertex.item() == 220
    assert project_electrodes(data.assign_coords(y=data.y - 0.01), sheet()).vertex.item() == 220


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fwhm": 10}, "in metres"),
        ({"max_distance": 10}, "in metres"),
        ({"prior_floor": 5}, "probability"),
        ({"prior": {"lh": np.full(441, 50)}}, "from 0 to 1"),
        ({"prior": {"lh": np.ones(40)}}, "each vertex"),
        ({"prior": on_sources(np.ones(441), [sheet()])[:40]}, "40 values"),
        ({"transform": mne.transforms.translation(0, 40, 0)}, "translation in metres"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xt.InputError, match=message):
        project_electrodes(electrodes([[0.02, 0.02, 0]]), sheet(), **options)
