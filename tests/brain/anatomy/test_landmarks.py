import struct

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.brain.meshes import ball, on_sources, sheet, write_surface
from xtimescale.brain import Surface, distance_bins, landmark_distance, read_surface
from xtimescale.stats import binned_summary

# The 3 by 3 vertices around the middle of the sheet, which is vertex 220.
SQUARE = (220 + 21 * np.arange(-1, 2)[:, None] + np.arange(-1, 2)).ravel()


def everywhere(*surfaces):
    return on_sources(np.zeros(sum(len(surface.vertices) for surface in surfaces)), surfaces)


def errors_on_a_sphere(sphere):
    arms = sphere.vertices - sphere.vertices.mean(axis=0)
    radii = np.linalg.norm(arms, axis=1)
    arms, places, errors = arms / radii[:, None], everywhere(sphere), []
    for origin in np.random.default_rng(0).choice(len(arms), 3).tolist():
        true = radii.mean() * np.arccos(np.clip(arms @ arms[origin], -1, 1))
        found = landmark_distance(places, sphere, vertex=origin).distance.values
        errors.append(np.delete(found, origin) / np.delete(true, origin) - 1)
    return np.concatenate(errors)


def test_distances_are_close_to_great_circles():
    errors = errors_on_a_sphere(ball(2000))
    assert -0.002 < errors.min() < errors.mean() < 0.006
    assert errors.max() < 0.02


def test_distances_are_close_to_great_circles_on_freesurfers_sphere(shared):
    folder = shared("data/source-space/subjects")
    errors = errors_on_a_sphere(
        read_surface("fsaverage5", "lh", subjects_dir=folder, kind="sphere")
    )
    assert -0.001 < errors.min() < errors.mean() < 0.006
    assert errors.max() < 0.02


def test_the_papers_distances_are_recovered_from_its_vertices(shared):
    from scipy.spatial import KDTree

    table = pd.read_excel(shared("data/tci-paper/electrodes.xlsx")).dropna(subset="distPAC")
    folder = shared("data/source-space/subjects")
    white = [read_surface("fsaverage5", side, subjects_dir=folder) for side in ("lh", "rh")]
    # fsaverage5 has the first vertices of fsaverage, which the table counts from 1.
    sphere = mne.surface._get_ico_surface(7)["rr"]
    vertex = KDTree(sphere[:10242]).query(sphere[table.fsvert.astype(int) - 1])[1]
    places = xr.Dataset({"vertex": ("electrode", vertex), "hemisphere": ("electrode", table.hemi)})
    heschl = {"lh": (-0.044, -0.028, 0.006), "rh": (0.046, -0.024, 0.0075)}
    found = 1e3 * landmark_distance(places, white, position=heschl).distance.values
    assert np.sqrt(np.mean((found - table.distPAC) ** 2)) < 3


def test_every_form_of_a_landmark_agrees(tmp_path):
    surface, label = sheet(), mne.Label(SQUARE, np.zeros((9, 3)), hemi="lh")
    label.save(tmp_path / "te-lh.label")
    forms = [{"vertex": 220}, {"vertex": {"lh": 220}}, {"position": (0.0203, 0.02, 0.004)}]
    regions = (SQUARE, np.isin(np.arange(441), SQUARE), label, tmp_path / "te-lh.label")
    true = np.linalg.norm(surface.vertices[:, None] - surface.vertices[SQUARE], axis=2)
    for form in forms + [{"label": region} for region in regions]:
        found = landmark_distance(everywhere(surface), surface, **form)
        np.testing.assert_allclose(found.distance, true[:, 4], rtol=0.03)
    edge = landmark_distance(everywhere(surface), surface, label=label, to="edge")
    np.testing.assert_allclose(edge.distance, true.min(axis=1), rtol=0.03)
    edge.to_netcdf(tmp_path / "edge.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "edge.nc"), edge)

    lines = (tmp_path / "te-lh.label").read_text().splitlines()
    (tmp_path / "cut-lh.label").write_text("\n".join(lines[:-3]))
    with pytest.raises(xt.InputError, match="not a complete FreeSurfer label"):
        landmark_distance(everywhere(surface), surface, label=tmp_path / "cut-lh.label")


def test_a_triangle_that_is_listed_twice_changes_nothing():
    plain = sheet(5)
    twice = Surface(plain.vertices, np.vstack([plain.triangles, plain.triangles]), "lh")
    first, second = (landmark_distance(everywhere(s), s, vertex=3) for s in (plain, twice))
    xr.testing.assert_equal(first, second)


def test_each_hemisphere_has_its_own_landmark():
    surfaces = [sheet(), sheet(hemisphere="rh")]
    sides = ("electrode", ["rh", "lh", ""])
    places = xr.Dataset({"vertex": ("electrode", [5, 5, -1])}, {"hemisphere": sides})
    found = landmark_distance(places, surfaces, vertex={"lh": 0, "rh": 6})
    np.testing.assert_allclose(found.distance, [0.002, 0.01, np.nan])
    assert found.status.values.tolist() == [0, 0, xt.Status.NO_POSITION]
    both = mne.Label([0], hemi="lh") + mne.Label([6], hemi="rh")
    xr.testing.assert_equal(landmark_distance(places, surfaces, label=both), found)
    with pytest.raises(xt.InputError, match="each of the surfaces"):
        landmark_distance(places, surfaces, vertex=0)
    with pytest.raises(xt.InputError, match="a surface only for 'lh'"):
        landmark_distance(places, surfaces[0], vertex=0)


def test_a_flat_patch_gives_straight_lines_on_the_unrolled_cortex(tmp_path):
    plane = sheet()
    u, v, _ = plane.vertices.T
    rolled = np.column_stack([0.01 * np.cos(100 * u), v, 0.01 * np.sin(100 * u)])
    surface = Surface(rolled, plane.triangles, "lh")
    write_surface(tmp_path, "s", surface, "sphere")
    rows = [
        struct.pack(">i3f", (n + 1) * (-1 if n < 21 else 1), 1e3 * u[n], 1e3 * v[n], 0)
        for n in range(420)
    ]
    path = tmp_path / "s" / "surf" / "lh.cortex.patch.flat"
    path.write_bytes(struct.pack(">2i", -1, 420) + b"".join(rows))
    # MNE's reader of the same file is the check on the format. It turns the patch, and drops
    # its border.
    theirs = mne.surface._read_patch(path)[0][21:420, :2]
    ours = landmark_distance(everywhere(surface), surface, vertex=0, flat=path).distance[21:420]
    np.testing.assert_allclose(1e3 * ours, np.hypot(*theirs.T), atol=1e-4)

    true = np.where(np.arange(441) < 420, np.hypot(u - 0.02, v - 0.02), np.nan)
    found = landmark_distance(everywhere(surface), surface, label=SQUARE, flat=path)
    np.testing.assert_allclose(found.distance, true, atol=1e-8)
    assert (found.status[420:] == xt.Status.NO_PATH).all()
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(xt.InputError, match="not a complete FreeSurfer patch"):
        landmark_distance(everywhere(surface), surface, vertex=0, flat=path)
    with pytest.raises(xt.InputError, match="not flat"):
        landmark_distance(everywhere(surface), surface, vertex=0, flat=rolled)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one of"),
        ({"vertex": 1, "label": [1]}, "Give one of"),
        ({"vertex": -1}, "vertices 0 to 440"),
        ({"position": (20, 20, 0)}, "not millimetres"),
        ({"label": []}, "no vertices"),
        ({"label": np.arange(441) % 2}, "Make it a mask"),
        ({"label": mne.Label([3], hemi="rh")}, "is of 'rh'"),
        ({"vertex": 1, "flat": 1e3 * sheet().vertices}, "Divide millimetres"),
    ],
)
def test_bad_landmarks_are_refused(options, message):
    with pytest.raises(xt.InputError, match=message):
        landmark_distance(everywhere(sheet()), sheet(), **options)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_bins_are_those_of_the_summary(dtype, no_compute):
    millimetres = xr.DataArray(
        np.array([0, 9.9, 10, 20, 30, 30.1, np.nan], dtype), dims="electrode"
    )
    metres, expected = millimetres / 1000, [1, 1, 2, 3, 3, np.nan, np.nan]
    with no_compute():
        lazy = distance_bins(metres.chunk(3))
    for bins in (lazy, distance_bins(metres), distance_bins(millimetres.assign_attrs(units="mm"))):
        np.testing.assert_array_equal(bins, expected)
    data = xr.Dataset({"distance": metres, "bin_number": lazy.compute()})
    options = {"bins": [0, 0.01, 0.02, 0.03], "subject": None, "statistic": "mean"}
    summary = binned_summary(data, "bin_number", "distance", **options)
    np.testing.assert_array_equal(summary.estimate, summary.bin)
    with pytest.raises(xt.InputError, match="looks like millimetres"):
        distance_bins(millimetres)
    with pytest.raises(xt.InputError, match="in metres"):
        distance_bins(metres, bins=[0, 10, 20])
