import numpy as np
import pytest

import xtimescale as xt
from tests.brain.meshes import ball, sheet, write_surface
from xtimescale.brain import Surface, read_surface


def test_distances_on_a_plane_and_a_sphere():
    flat = sheet()
    straight = np.linalg.norm(flat.vertices - flat.vertices[220], axis=1)
    assert (flat.distances(220) >= straight - 1e-12).all()
    np.testing.assert_allclose(flat.distances(220), straight, rtol=0.083)
    round_ = ball(2000)
    unit = (round_.vertices + np.array([0.035, 0, 0])) / 0.03
    ratio = round_.distances(0)[1:] / (0.03 * np.arccos(unit[1:] @ unit[0]))
    assert 0.995 < ratio.min() < np.median(ratio) < 1.02


def test_distances_go_round_a_fold():
    flat = sheet(11)
    x, y, _ = flat.vertices.T
    folded = np.column_stack([abs(x - 0.01) * np.cos(0.05), y, (x - 0.01) * np.sin(0.05)])
    distances = Surface(folded, flat.triangles, "lh").distances([0, 5])
    np.testing.assert_allclose(distances, flat.distances([0, 5]), atol=1e-12)


def test_a_short_cut_stays_on_the_surface():
    dart = Surface(np.array([[0, 0, 0], [1, 0, 0], [-3, 4, 0], [-3, -4, 0]]) / 100,
                   [[0, 1, 2], [0, 3, 1]], "lh")  # fmt: skip
    assert dart.distances(2)[3] == pytest.approx(0.1)
    assert np.isinf(dart.distances(2, limit=0.09)[3])


def test_smoothing_matrix_is_a_normalised_gaussian():
    surface, kept = ball(), np.random.default_rng(0).permutation(300)[:200]
    distance = surface.distances(kept)[:, kept]
    expected = np.exp(-0.5 * (distance / 0.005) ** 2) * (distance <= 0.02)
    found = surface.smoothing_matrix(0.005 * np.sqrt(8 * np.log(2)), vertices=kept).toarray()
    np.testing.assert_allclose(found, expected / expected.sum(1, keepdims=True))
    np.testing.assert_allclose(surface.smoothing_matrix(0.005).sum(axis=1), 1)


def test_reading_gives_metres_and_names_what_is_wrong(tmp_path):
    write_surface(tmp_path, "s1", ball(hemisphere="rh"))
    surface = read_surface("s1", "rh", subjects_dir=tmp_path)
    np.testing.assert_allclose(surface.vertices, ball(hemisphere="rh").vertices, atol=1e-8)
    with pytest.raises(xt.InputError, match="beside it are 's1'"):
        read_surface("s2", "rh", subjects_dir=tmp_path)
    with pytest.raises(xt.InputError, match=r"has 'rh\.white'"):
        read_surface("s1", "rh", subjects_dir=tmp_path, kind="pial")
    path = tmp_path / "s1" / "surf" / "rh.white"
    for content in (path.read_bytes()[:5000], b"", b"not a surface"):
        path.write_bytes(content)
        with pytest.raises(xt.InputError, match=r"rh\.white is not a complete"):
            read_surface("s1", "rh", subjects_dir=tmp_path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: Surface(s.vertices * 1000, s.triangles, "lh"), "metres are needed"),
        (lambda s: Surface(s.vertices, s.triangles + 1, "lh"), "vertices 0 to 8"),
        (lambda s: Surface(s.vertices, s.triangles, "left"), "'lh', 'rh'"),
        (lambda s: s.distances(-1), "vertices 0 to 8"),
        (lambda s: s.distances(0.5), "whole vertex numbers"),
        (lambda s: s.smoothing_matrix(5), r"give 0\.005"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xt.InputError, match=message):
        call(sheet(3))
