"""The glass brain, on a segmentation of balls, and the figure of gradients along the axes."""

import nibabel
import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import xtimescale as xt
from tests.brain.anatomy.test_gradients import cohort, in_system
from xtimescale.plot import glass_brain

pytestmark = pytest.mark.slow

# FreeSurfer's numbers of the left and right hippocampus and the left amygdala, in millimetres.
BALLS, RADIUS = {17: (-25, -20, -12), 53: (27, -20, -12), 18: (-22, -4, -20)}, 7
LIA = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
OBLIQUE = Rotation.from_euler("xz", [25, 35], degrees=True).as_matrix() * [1, 1.2, 1.5]


def segmentation(axes=LIA, kind=nibabel.MGHImage):
    affine = nibabel.affines.from_matvec(axes, [0, -10, -15] - axes @ [40, 40, 40])
    places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((80, 80, 80)), 0, -1))
    labels = sum(n * (np.linalg.norm(places - at, axis=-1) <= RADIUS) for n, at in BALLS.items())
    return kind(labels.astype(np.int32), affine)


def electrodes():
    places = np.array([*BALLS.values(), (-50, 0, 5), (np.nan, 0, 0)]) / 1000
    coords = {axis: ("electrode", column) for axis, column in zip("xyz", places.T, strict=True)}
    coords["electrode"] = list("abcde")
    return xr.DataArray([0.01, 1, 0.1, np.nan, 50], coords, "electrode", "tau", {"units": "s"})


def panels(figure):
    return {ax.get_title().split()[-1]: ax for ax in figure.axes if ax.get_title()}


def outlines(ax):
    """Return the least and greatest corner of each outline."""
    drawn = [c for c in ax.collections if isinstance(c, ContourSet) and not c.filled]
    return np.array([contour.get_paths()[0].get_extents().get_points() for contour in drawn])


def around(*centres):
    return [[np.subtract(at, RADIUS), np.add(at, RADIUS)] for at in centres]


def test_every_electrode_is_drawn_on_its_side_or_counted():
    tau = electrodes()
    figure = glass_brain(tau, log=True, ringed=(tau.electrode == "c")[::-1])
    views = panels(figure)
    assert [ax.xaxis_inverted() for ax in views.values()] == [True, False, False, False]
    crosses, discs, rings = views["left"].collections
    assert_allclose(crosses.get_offsets(), [[0, 5]])
    assert_allclose(discs.get_offsets(), [[-20, -12], [-4, -20]])
    assert_allclose(discs.get_facecolor(), colormaps["viridis"]([0.0, 0.5]), atol=0.01)
    assert_allclose(rings.get_offsets(), [[-4, -20]])
    assert_allclose(views["right"].collections[1].get_offsets(), [[-20, -12]])
    assert_allclose(views["above"].collections[1].get_offsets(), [[-25, -20], [27, -20], [-22, -4]])
    assert_allclose(views["behind"].collections[1].get_offsets()[1], [27, -12])
    assert [part[:2] for part in figure.get_supxlabel().split("; ")] == ["1 "] * 2
    figure.canvas.draw()


@pytest.mark.parametrize("axes", [LIA, OBLIQUE])
def test_structures_are_outlined_where_they_are(axes):
    views = panels(glass_brain(electrodes(), segmentation=segmentation(axes)))
    assert_allclose(outlines(views["left"]), around((-20, -12), (-4, -20)), atol=1)
    assert_allclose(outlines(views["right"]), around((-20, -12)), atol=1)
    assert_allclose(outlines(views["above"])[1:], around((-22, -4)), atol=1)


def test_folding_mirrors_electrodes_and_structures():
    options = {"segmentation": segmentation(), "structures": {"right": 53}}
    views = panels(glass_brain(electrodes(), fold=True, **options))
    assert list(views) == ["left", "above", "behind"]
    assert_allclose(views["above"].collections[-2].get_offsets()[:, 0], [-25, -27, -22])
    assert_allclose(outlines(views["above"]), around((-27, -20)), atol=1)


def test_a_segmentation_is_brought_to_the_positions_system_or_questioned(tmp_path):
    def amygdala(system, subject):
        file = tmp_path / subject / "mri" / "aseg.mgz"
        file.parent.mkdir(parents=True, exist_ok=True)
        nibabel.save(segmentation(), file)
        figure = glass_brain(in_system(electrodes(), system), segmentation=file)
        return outlines(panels(figure)["left"])[1].mean(axis=0)

    assert_allclose(amygdala("ScanRAS", "bert"), [-4, -20], atol=0.3)
    # Surface coordinates start at the centre of the volume.
    assert_allclose(amygdala("SurfaceRAS", "bert"), [6, -5], atol=0.3)
    assert_allclose(amygdala("MNI152Lin", "fsaverage"), [-2.7, -18.4], atol=0.4)
    for system, subject in ("MNI305", "bert"), ("ScanRAS", "fsaverage"):
        with pytest.warns(xt.DataWarning, match="centimetres apart"):
            amygdala(system, subject)


def test_labels_get_a_colour_each_and_a_key():
    regions = electrodes().copy(data=["HIP", "HIP", "AMY", "", "CTX"])
    figure = glass_brain(regions)
    (key,) = figure.legends
    assert [text.get_text() for text in key.texts] == ["AMY", "HIP"]
    amygdala, hippocampus = (handle.get_color() for handle in key.legend_handles)
    drawn = panels(figure)["above"].collections[1].get_facecolor()
    hexes = ["#" + bytes(np.round(255 * colour[:3]).astype(np.uint8)).hex() for colour in drawn]
    assert hexes == [hippocampus, hippocampus, amygdala]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (electrodes().to_dataset(), {}, "one variable"),
        (electrodes().expand_dims(band=2), {}, "Select one"),
        (electrodes()[-1:], {}, "No electrode has a position"),
        (electrodes(), {"ringed": electrodes()}, "True or False"),
        (electrodes() > 0, {"log": True}, "for numbers"),
        (electrodes(), {"segmentation": np.ones((2, 2, 2))}, "path of a file"),
        (electrodes(), {"segmentation": __file__}, "cannot be read"),
        (electrodes(), {"segmentation": segmentation(), "structures": "HIP"}, "hippocampus"),
        (electrodes(), {"segmentation": segmentation(), "structures": "putamen"}, "No voxel"),
        (
            electrodes(),
            {"segmentation": nibabel.Nifti1Image(np.full((2, 2, 2), 0.5), np.eye(4))},
            "whole number",
        ),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises(xt.InputError, match=message):
        glass_brain(values, **options)


def test_gradients_are_drawn_as_they_were_fitted():
    tau = cohort()
    found = xt.brain.axis_gradients(tau)
    ax = xt.plot.axis_gradients(found).axes[0]
    order = np.argsort(-abs(tau.x.values))
    assert_allclose(ax.collections[0].get_offsets(), 1e3 * np.c_[-abs(tau.x), tau][order])
    x, y = ax.lines[0].get_xydata().T
    assert_allclose(np.polyfit(x / 1e3, np.log10(y), 1)[0], found.slope[0])
    assert ax.get_yscale() == "log"
    assert f"{float(found.correlation[0]):.2f}, p = {float(found.p_value[0]):.2g}" in ax.get_title()
    (alone,) = xt.plot.axis_gradients(found.sel(axis="z")).axes
    assert alone.get_xlabel().startswith("z")
