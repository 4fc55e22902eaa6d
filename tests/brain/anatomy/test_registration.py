"""Positions reach the right vertex from the coordinate system that they name."""

import gzip

import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import xtimescale as xt
from tests.brain.heads import write_subject
from tests.brain.meshes import ball
from tests.positions import IN_152, IN_305, nose_first, placed, raw_at
from xtimescale.brain import project_electrodes, read_surface

VERTICES = [3, 100, 250, 420, 777]
POINTS = ball(900).vertices[VERTICES]
CENTRE = np.array([4.0, 21.0, -13.0])
AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
TILTED = Rotation.from_rotvec([0.1, -0.05, 0.2]).as_matrix() @ AXES
TALAIRACH = "1.1 0.02 0 -3\n-0.01 1.05 0.2 -18\n0 -0.2 1.15 9;\n"


def write_mri(root, name, axes, file="orig.mgz"):
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes, CENTRE - axes @ [4, 4, 4]
    (folder := root / name / "mri" / "transforms").mkdir(parents=True)
    image = nibabel.MGHImage(np.zeros((8, 8, 8), np.uint8), affine)
    (folder.parent / file).write_bytes(gzip.compress(image.to_bytes()))
    (folder / "talairach.xfm").write_text(f"MNI Transform File\nLinear_Transform =\n{TALAIRACH}")
    return image.header.get_vox2ras() @ np.linalg.inv(image.header.get_vox2ras_tkr())


def write_header(root, name, axes, centre=CENTRE):
    header = {"head": [2, 0, 20], "valid": "1  # volume info valid", "filename": "orig.mgz"}
    header |= {"volume": [8, 8, 8], "voxelsize": [1, 1, 1], "cras": centre}
    header |= {f"{axis}ras": axes[:, column] for column, axis in enumerate("xyz")}
    mesh, path = ball(900), root / name / "surf" / "lh.white"
    nibabel.freesurfer.write_geometry(path, 1e3 * mesh.vertices, mesh.triangles, volume_info=header)


@pytest.fixture
def root(tmp_path):
    for name in ("own", "fsaverage"):
        write_subject(tmp_path, name)
    return tmp_path


def white(root, name="own"):
    return read_surface(name, "lh", subjects_dir=root)


def assert_found(places):
    assert_array_equal(places.vertex, VERTICES)
    assert_allclose(places.gap, 0, atol=1e-6)


@pytest.mark.parametrize("axes", [AXES, TILTED])
@pytest.mark.parametrize("source", ["header", "orig.mgz", "T1.mgz"])
def test_scanner_coordinates_reach_their_vertices(root, source, axes):
    volume = ("elsewhere", axes) if source == "header" else ("own", axes, source)
    scanned = nibabel.affines.apply_affine(write_mri(root, *volume), 1e3 * POINTS) / 1e3
    if source == "header":
        write_header(root, "own", axes)
    assert_found(project_electrodes(placed(scanned, "ScanRAS"), white(root)))
    assert_found(project_electrodes(xt.from_mne(raw_at(scanned, 2002)), white(root)))
    assert_found(project_electrodes(placed(scanned), white(root), coordinate_system="ScanRAS"))
    for system in (None, "n/a", "Other", "SurfaceRAS"):
        assert_found(project_electrodes(placed(POINTS, system), white(root)))


def test_positions_that_were_converted_by_hand_are_not_converted_again(root):
    write_header(root, "own", AXES)
    read = xt.from_mne(raw_at(POINTS + CENTRE / 1e3, 2002))
    moved = read.assign_coords(
        {a: read[a].copy(data=read[a].values - CENTRE[n] / 1e3) for n, a in enumerate("xyz")}
    )
    with pytest.warns(xt.DataWarning, match="have changed since"):
        assert_found(project_electrodes(moved, white(root)))
    assert_found(project_electrodes(moved, white(root), coordinate_system="SurfaceRAS"))
    assert "coordinate_system" not in moved.prep.bipolar().x.attrs


def test_mni_coordinates_reach_the_template(root):
    mesh = ball(900)
    vertices = mesh.vertices + IN_305 - mesh.vertices[7]
    mne.write_surface(
        root / "fsaverage/surf/lh.white", 1e3 * vertices, mesh.triangles, overwrite=True
    )
    for point, system in ((IN_305, "fsaverage"), (IN_305, "MNI305"), (IN_152, "MNI152NLin6Sym")):
        found = project_electrodes(placed([point], system), white(root, "fsaverage"))
        assert found.vertex.item() == 7
        assert found.gap.item() < 1e-5


def test_mni_coordinates_reach_a_subject_as_mne_has_it(root):
    write_mri(root, "own", AXES)
    in_mni = mne.transforms.apply_trans(mne.read_talxfm("own", root), POINTS)
    assert_found(project_electrodes(placed(in_mni, "MNI305"), white(root)))
    with pytest.warns(xt.DataWarning, match="linear registration"):
        found = project_electrodes(placed(in_mni, "MNI152Lin"), white(root))
    assert 1e-4 < found.gap.max() < 3e-3


def test_a_reconstruction_of_mni152_has_it_as_its_scanner_coordinates(root):
    write_subject(root, "icbm_mni152")
    write_header(root, "icbm_mni152", AXES)
    electrodes = placed(POINTS + CENTRE / 1e3, "MNI152NLin2009cAsym")
    assert_found(project_electrodes(electrodes, white(root, "icbm_mni152")))


@pytest.mark.parametrize(
    ("system", "name", "message"),
    [
        ("ScanRAS", "own", "does not describe its MRI"),
        ("ScanRAS", "fsaverage", "morph_electrodes"),
        ("ACPC", "fsaverage", "morph_electrodes"),
        ("ScanRAS", None, "not read from a file"),
        ("MNI305", "own", "mri folder"),
        ("Talairach", "own", "'Talairach'"),
        ("CapTrak", "own", "head frame"),
    ],
)
def test_a_system_without_a_known_transform_is_questioned(root, system, name, message):
    surface = white(root, name) if name else ball(900)
    with pytest.warns(xt.DataWarning, match=message):
        assert_found(project_electrodes(placed(POINTS, system), surface))
    assert_found(project_electrodes(placed(POINTS, system), surface, transform=np.eye(4)))


def test_acpc_is_questioned_only_where_the_mri_and_the_surface_differ(root):
    electrodes = placed(POINTS, "ACPC")
    assert_found(project_electrodes(electrodes, ball(900)))
    write_header(root, "own", AXES, np.zeros(3))
    assert_found(project_electrodes(electrodes, white(root)))
    write_header(root, "own", AXES)
    with pytest.warns(xt.DataWarning, match="25.0 mm from its surfaces"):
        assert_found(project_electrodes(electrodes, white(root)))


def test_a_transform_must_start_from_the_positions_system():
    from_head = mne.transforms.Transform("head", "mri")
    turned = placed(nose_first(POINTS), "CTF")
    assert_found(project_electrodes(turned, ball(900), transform=from_head))
    with pytest.warns(xt.DataWarning, match="starts from the coordinate system 'CapTrak'"):
        project_electrodes(placed(POINTS, "ScanRAS"), ball(900), transform=from_head)
    mixed = xt.from_mne(raw_at(POINTS, [4, 4, 5, 5, 5]))
    with pytest.warns(xt.DataWarning, match="one transform cannot suit"):
        project_electrodes(mixed, ball(900), transform=np.eye(4))


def test_several_brains_are_not_taken_for_one(root):
    both = xt.join_subjects({name: placed(POINTS, "SurfaceRAS") for name in ("s1", "s2")})
    with pytest.warns(xt.DataWarning, match="Project each subject by itself"):
        project_electrodes(both, white(root))
    assert_found(project_electrodes(both.isel(electrode=slice(5)), white(root)))
    halves = [white(root), read_surface("fsaverage", "rh", subjects_dir=root)]
    with pytest.warns(xt.DataWarning, match="those of one brain"):
        project_electrodes(placed(POINTS), halves)


@pytest.mark.slow
def test_vertices_of_one_brain_are_questioned_on_another(root):
    values = placed(POINTS)
    places = project_electrodes(values, white(root))
    moved = xt.brain.morph_electrodes(places, "own", subjects_dir=root)
    write_subject(root, "fsaverage5")
    for use in (
        lambda at, surface: xt.brain.landmark_distance(at, surface, vertex=0),
        lambda at, surface: xt.brain.electrode_map(values, at, surface),
        lambda at, surface: xt.plot.brain_electrodes(values, at, surface=surface),
    ):
        use(places, white(root))
        use(moved, white(root, "fsaverage5"))
        with pytest.warns(xt.DataWarning, match="vertices of 'own'"):
            use(places, white(root, "fsaverage"))
    with pytest.warns(xt.DataWarning, match="vertices of 'own'"):
        xt.brain.morph_electrodes(places, "fsaverage5", subjects_dir=root)
    other = project_electrodes(values, white(root, "fsaverage"))
    joined = xt.join_subjects({"s1": places, "s2": other})
    with pytest.warns(xt.DataWarning, match="vertices of 'own'"):
        xt.brain.landmark_distance(joined, white(root, "fsaverage"), vertex=0)


@pytest.mark.parametrize("file", ["orig.mgz", "transforms/talairach.xfm"])
def test_a_damaged_file_of_the_subject_is_named(root, file):
    write_mri(root, "own", AXES)
    (root / "own" / "mri" / file).write_text("cut short")
    with pytest.raises(xt.InputError, match="cannot be read"):
        project_electrodes(placed(POINTS, "MNI305"), white(root))


def test_an_unknown_system_is_refused():
    with pytest.raises(xt.InputError, match="'scanner' is not known"):
        project_electrodes(placed(POINTS), ball(900), coordinate_system="scanner")
