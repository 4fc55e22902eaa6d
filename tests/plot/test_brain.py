import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps

import xtimescale as xt
from tests.brain.meshes import ball, on_sources, sheet, write_surface
from xtimescale.brain import Surface, read_surface
from xtimescale.plot import brain_clusters, brain_electrodes, brain_map
from xtimescale.plot.brain.scene import _folds, _nearest, picture

pytestmark = pytest.mark.slow

LEFT, RIGHT = BOTH = [ball(), ball(hemisphere="rh")]
# Towards the top of the front of the outer side, in either hemisphere.
SPOT = int(np.argmax(LEFT.vertices @ [-1, 0.6, 0.6]))


@pytest.fixture(autouse=True)
def _small_pictures(monkeypatch):
    monkeypatch.setattr("xtimescale.plot.brain.scene._PIXELS", 120)


def panels(figure, name):
    return [ax for ax in figure.axes if ax.get_label() == name]


def coloured(ax):
    """Return the centre of what is not grey, from -1 to 1 rightwards and upwards, and its hue."""
    image = np.asarray(ax.images[0].get_array())
    painted = np.ptp(image[..., :3], axis=2) > 0.05
    if not painted.any():
        return None
    assert not ax.xaxis_inverted()
    assert not ax.yaxis_inverted()
    assert ax.images[0].origin == "lower"
    up, right = 2 * np.argwhere(painted).mean(axis=0) / painted.shape - 1
    return right, up, hue(image[painted].mean(axis=0))


def hue(colour):
    return np.array(colour[:3]) / max(colour[:3])


def spot(side, vertex=SPOT, value=1.0):
    data = on_sources(np.full(600, np.nan), BOTH)
    data.loc[f"{side}.{vertex}"] = value
    return data


def test_each_pixel_shows_the_nearest_point_of_a_sphere():
    sphere = ball(2000)
    for from_left, sign in ((True, -1), (False, 1)):
        seen = picture(sphere.vertices, sphere.triangles, from_left=from_left, pixels=100)
        x, y, z = (seen.blend(values) for values in sphere.vertices.T)
        rows, columns = np.nonzero(np.isfinite(seen.depth))
        step = (seen.extent[1] - seen.extent[0]) / seen.depth.shape[1]
        np.testing.assert_allclose(sign * y, seen.extent[0] + (columns + 0.5) * step, atol=1e-9)
        np.testing.assert_allclose(z, seen.extent[2] + (rows + 0.5) * step, atol=1e-9)
        assert (sign * (x + 0.035) > -0.002).all()
        assert len(x) == pytest.approx(np.pi * 50**2, rel=0.01)


@pytest.mark.parametrize(
    ("side", "inner", "name", "nose"),
    [
        ("lh", False, "Left lateral", -1),
        ("lh", True, "Left medial", 1),
        ("rh", False, "Right lateral", 1),
        ("rh", True, "Right medial", -1),
    ],
)
def test_left_right_front_and_top_are_where_they_belong(side, inner, name, nose):
    vertex = int(np.argmax(LEFT.vertices @ [1, 0.6, 0.6])) if inner else SPOT
    figure = brain_map(spot(side, vertex)[::-1], surface=BOTH[::-1])
    (ax,) = [ax for ax in figure.axes if ax.images and coloured(ax)]
    right, up, _ = coloured(ax)
    assert (ax.get_title(), np.sign(right), np.sign(up)) == (name, nose, 1)
    assert ax.get_subplotspec().colspan.start == (side == "rh")


def test_lags_share_a_scale_and_the_mask_is_matched_by_label():
    data = xr.concat([spot("lh", value=2), spot("lh", value=4), spot("lh", value=9)], "lag")
    data = data.assign_coords(lag=[0, 0.1, 0.2]).fillna(7).assign_attrs(long_name="gain", units="A")
    mask = xr.concat([data < 5, data > 5], "feature").assign_coords(feature=["word", "other"])
    figure = brain_map(
        data.assign_coords(feature="word").chunk(100),
        lags=[0, 0.11, 0.2],
        mask=mask.isel(source=slice(None, None, -1), lag=[2, 0, 1]),
        surface=BOTH,
        views="lateral",
    )
    first, second, third = panels(figure, "Left lateral")
    assert [ax.get_title() for ax in (first, second, third)] == ["0 ms", "100 ms", "200 ms"]
    np.testing.assert_allclose(coloured(first)[2], hue(colormaps["viridis"](0.0)), atol=0.01)
    np.testing.assert_allclose(coloured(second)[2], hue(colormaps["viridis"](1.0)), atol=0.01)
    assert coloured(third) is None
    left, right, bar = figure.axes[-3:]
    np.testing.assert_allclose(left.collections[0].get_segments(), [[[0, 2], [100, 4], [200, 0]]])
    assert not right.collections[0].get_segments()
    assert (bar.get_ylabel(), bar.get_ylim()) == ("Gain (A)", (2, 4))
    figure.canvas.draw()


def test_sparse_sources_fill_their_own_area_and_no_more():
    surface = sheet()
    i, j = np.divmod(np.arange(441), 21)
    sources = np.flatnonzero((i % 4 == 0) & (j % 4 == 0) & (i <= 8))
    owner = _nearest(surface, sources)
    assert (owner[i <= 8] >= 0).all()
    assert (owner[i >= 12] == -1).all()
    distance = surface.distances(sources)
    np.testing.assert_allclose(distance[owner, np.arange(441)][i <= 8], distance.min(0)[i <= 8])
    np.testing.assert_array_equal(_nearest(surface, np.flatnonzero(i <= 8)) >= 0, i <= 8)


def test_named_surfaces_are_read_and_another_subjects_is_questioned(tmp_path):
    for kind in ("white", "inflated"):
        write_surface(tmp_path, "s", LEFT, kind)
    data, options = spot("lh")[:300].assign_coords(subject="s"), {"subjects_dir": tmp_path}
    figure = brain_map(data, views="lateral", **options)
    assert coloured(figure.axes[0])[0] < 0
    with pytest.warns(xt.DataWarning, match="right subject"):
        figure = brain_map(data.assign_coords(x=data.x + 0.01) * np.nan, views="medial", **options)
    assert figure.get_supxlabel() == "No values to show"


def test_sulci_are_dark_however_the_mesh_is_wound():
    vertices = LEFT.vertices.copy()
    vertices[SPOT] += 0.2 * ([-0.035, 0, 0] - vertices[SPOT])
    for triangles in (LEFT.triangles, LEFT.triangles[:, ::-1]):
        assert _folds(Surface(vertices, triangles, "lh")).argmax() == SPOT


def test_the_real_frontal_pole_is_drawn_outwards(shared):
    folder = shared("data/source-space/subjects")
    white = [read_surface("fsaverage5", side, subjects_dir=folder) for side in ("lh", "rh")]
    front = {mesh.hemisphere: np.where(mesh.vertices[:, 1] > 0.04, 1, np.nan) for mesh in white}
    figure = brain_map(front, subject="fsaverage5", subjects_dir=folder, views="lateral")
    assert coloured(figure.axes[0])[0] < -0.6 < 0.6 < coloured(figure.axes[1])[0]


def test_clusters_have_the_colours_of_their_time_courses():
    label = spot("lh", value=7).fillna(spot("rh", value=3)).fillna(0).astype(int)
    course = xr.DataArray([[0, 1], [2, 0]], {"cluster": [3, 7], "lag": [0, 0.1]})
    clusters = xr.Dataset({"label": label, "time_course": course, "halo": course.cluster == 7})
    figure = brain_clusters(clusters, surface=BOTH, views="lateral")
    three, seven = figure.axes[-1].lines
    assert (seven.get_label(), seven.get_ydata().tolist()) == ("7 (halo)", [2, 0])
    for name, line in (("Left lateral", seven), ("Right lateral", three)):
        np.testing.assert_allclose(coloured(*panels(figure, name))[2], hue(line.get_color()), 1e-3)
    weighted = clusters.assign(weight=0.5 * (label == course.cluster)).drop_vars("label")
    one = brain_clusters(weighted.sel(cluster=3), surface=BOTH, views="lateral")
    assert [coloured(ax) is None for ax in one.axes[:2]] == [True, False]
    none = brain_clusters(weighted.isel(cluster=[]), surface=BOTH, views="lateral")
    assert none.axes[-1].get_title() == "No clusters"


def test_every_electrode_is_drawn_or_counted():
    inner = int(LEFT.vertices[:, 0].argmax())
    places = xr.Dataset(
        {"vertex": ("electrode", [SPOT, SPOT, inner, SPOT, -1])},
        {"electrode": list("abcde"), "hemisphere": ("electrode", ["lh", "rh", "lh", "lh", ""])},
    )
    values = xr.DataArray([1, 100, 10, np.nan, 1e4], {"electrode": list("abcde")})
    figure = brain_electrodes(values[::-1], places, surface=BOTH, views="lateral", log=True)
    (crosses, diamonds, left), (_, _, right) = (ax.collections for ax in figure.axes[:2])
    _, y, z = LEFT.vertices[SPOT]
    for markers, at, shade in ((left, [-y, z], 0.0), (right, [y, z], 1.0)):
        np.testing.assert_allclose(markers.get_offsets(), [at])
        np.testing.assert_allclose(markers.get_facecolor(), [colormaps["viridis"](shade)])
    np.testing.assert_allclose(diamonds.get_facecolor(), [colormaps["viridis"](0.5)], atol=0.01)
    assert len(crosses.get_offsets()) == 1
    assert [part[:2] for part in figure.get_supxlabel().split("; ")] == ["1 "] * 3
    figure.canvas.draw()
    both = brain_electrodes(values, places, surface=BOTH)
    assert [len(c.get_offsets()) for c in panels(both, "Left medial")[0].collections] == [0, 0, 1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (spot("lh"), {"surface": "inflated"}, "whose cortex"),
        (spot("lh"), {"surface": LEFT}, "a surface only for 'lh'"),
        (spot("lh"), {"views": "top"}, "Choose from"),
        (spot("lh"), {"mask": spot("lh")}, "True or False"),
        (spot("lh"), {"mask": spot("lh")[1:] > 0}, "do not match"),
        (spot("lh"), {"lags": 0.1}, "only if"),
        (spot("lh").expand_dims(lag=[0, 0.1]), {}, "Give lags"),
        (spot("lh").expand_dims(lag=[0, 0.1]), {"lags": 100}, "reaches past"),
        (spot("lh").expand_dims(feature=["a", "b"]), {}, "Select one"),
        ({"lh": np.ones(5)}, {}, "each vertex"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(xt.InputError, match=message):
        brain_map(data, **{"surface": BOTH, "views": "lateral", **options})


def test_components_have_a_signed_map_each():
    weight = xr.concat([spot("lh").fillna(0), -spot("lh").fillna(0)], "component")
    found = xr.Dataset(
        {"weight": weight, "time_course": (("component", "lag"), np.eye(2))},
        {"component": [1, 2], "lag": [0, 0.1]},
    )
    first, second = panels(brain_clusters(found, surface=BOTH), "Left lateral")
    assert [ax.get_title() for ax in (first, second)] == ["Component 1", "Component 2"]
    assert [coloured(ax)[2].argmax() for ax in (first, second)] == [0, 2]  # Red, and blue.
    with pytest.raises(xt.InputError, match="room for 8"):
        brain_clusters(found.isel(component=[0] * 9), surface=BOTH)


def test_a_highlight_is_outlined_at_its_place_and_lag():
    values = on_sources(np.ones((2 * len(LEFT.vertices), 2)), BOTH, ("source", "lag"), lag=[0, 0.1])
    marked = (values.hemisphere == "rh") & (values.z > 0.015) & (values.lag > 0)
    figure = brain_map(values[5:], lags=[0, 0.1], highlight=marked, surface=BOTH, views="lateral")
    left, right = panels(figure, "Left lateral"), panels(figure, "Right lateral")
    assert [len(ax.collections) for ax in left + right] == [0, 0, 0, 1]
    assert right[1].collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(
        0.015, abs=0.003
    )
