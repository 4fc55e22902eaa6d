import shutil

import mne
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.brain.heads import eeg_head, source_space, write_subject
from tests.brain.meshes import ball, on_sources, sheet, source_coords
from xtimescale.brain import lateralisation_test, morph, smooth_sources, source_adjacency

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subjects")
    write_subject(folder, "one")
    write_subject(folder, "symmetric", n=1200, radius=0.028)
    return folder


@pytest.fixture(scope="module")
def space(root):
    # With unlike grids, even a symmetric response differs a little between the sides.
    left, right = found = source_space(root, "one")
    right.update({key: left[key] for key in ("vertno", "inuse", "use_tris")})
    return found


def coords_of(space):
    used = [side["vertno"] for side in space]
    positions = [side["rr"][side["vertno"]] for side in space]
    return source_coords(["lh", "rh"], used, positions) | {"subject": space[0]["subject_his_id"]}


@pytest.fixture
def maps(space):
    values = np.random.default_rng(0).normal(size=(324, 5))
    coords = {**coords_of(space), "time": np.arange(5) / 100}
    return xr.DataArray(values, coords, ("source", "time"), "map", {"units": "A m"})


SHUFFLED = np.random.default_rng(0).permutation(324)


def test_adjacency_is_that_of_mne_for_any_selection(maps, space):
    expected = mne.spatial_src_adjacency(space, verbose="error").toarray() > np.eye(324)
    kept = SHUFFLED[:200]
    found = source_adjacency(maps[kept], space)
    np.testing.assert_array_equal(found, expected[kept][:, kept])
    group = maps[kept].drop_vars("subject").rename(time="subject") + 1
    one, other = (
        xt.stats.tfce_test(data, adjacency={"source": found}) for data in (group, group[::-1])
    )
    xr.testing.assert_allclose(one.tfce, other.tfce[::-1])


def test_adjacency_by_distance():
    coarse = on_sources(np.zeros(81), [sheet(9)]).isel(source=[0, 2, 4, 18, 80])
    links = source_adjacency(coarse, sheet(9), max_distance=0.0041)
    assert np.argwhere(np.triu(links)).tolist() == [[0, 1], [0, 3], [1, 2]]
    with pytest.raises(xt.InputError, match="finer than the source space"):
        source_adjacency(coarse, sheet(9))


def test_smoothing_has_its_width_and_keeps_to_its_hemisphere():
    surfaces = [sheet(31, 0.001), sheet(5, 0.001, "rh")]
    impulse = on_sources(np.arange(986) == 480, surfaces)
    found = smooth_sources(impulse, surfaces, fwhm=0.006).values
    assert found[483] / found[480] == pytest.approx(0.5, rel=1e-3)
    assert not found[961:].any()


def test_smoothing_equals_a_loop_and_nan_does_not_spread(maps, space, no_compute):
    maps[7, 2] = np.nan
    data = maps[SHUFFLED].T.astype(np.float32)
    expected, surface = data.values.copy(), ball(900)
    for at, (side, vertex) in enumerate(
        zip(data.hemisphere.values, data.vertex.values, strict=True)
    ):
        distance = surface.distances(vertex)[data.vertex.values] / (0.02 / 2.35482)
        weight = np.exp(-(distance**2) / 2) * (distance <= 4) * (data.hemisphere.values == side)
        expected[:, at] = np.nan_to_num(data.values) @ weight / (np.isfinite(data.values) @ weight)
    expected[np.isnan(data.values)] = np.nan
    found = smooth_sources(data, space, fwhm=0.02)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert (found.dtype, found.name, found.units) == (np.float32, "map", "A m")
    with no_compute():
        lazy = smooth_sources(
            data.copy(data=data.variable.chunk({"source": 200, "time": 3}).data), space, fwhm=0.02
        )
    xr.testing.assert_identical(lazy.compute(), found)


def test_morph_equals_mne(maps, space, root, no_compute, client):
    target = source_space(root, "symmetric")
    estimate = xt.to_mne(maps)
    expected = mne.compute_source_morph(
        estimate, "one", "symmetric", root, src_to=target, smooth=None, verbose="error"
    ).apply(estimate)
    found = morph(maps[SHUFFLED].T, space, template="symmetric", spacing="ico2", subjects_dir=root)
    np.testing.assert_allclose(found.T, expected.data, atol=1e-6)
    assert found.source.values.tolist() == xt.from_mne(expected).source.values.tolist()
    assert xt.to_mne(found).subject == "symmetric"
    with no_compute():
        chunked = maps.copy(data=maps.variable.chunk({"source": 100, "time": 2}).data)
        lazy = morph(chunked, space, template=target, subjects_dir=root)
    xr.testing.assert_allclose(lazy.compute(), found.T)


def test_a_morphed_region_stays_in_its_place(maps, space, root):
    cap = maps.z.isel(source=(maps.z > 0.01) & (maps.hemisphere == "lh")).rename("height")
    found = morph(cap, space, template="symmetric", spacing="ico2", subjects_dir=root)
    assert found.where((found.z < 0.004) | (found.hemisphere == "rh")).isnull().all()
    inside = found[(found.z > 0.015) & (found.hemisphere == "lh")]
    np.testing.assert_allclose(inside, inside.z * 30 / 28, atol=0.002)


@pytest.fixture
def group(maps):
    """Simulated: both sides at lag 1, the left at lag 3 and the right at lag 5, of either sign."""
    rng = np.random.default_rng(2)
    bump = np.exp(-((abs(maps.x) - 0.055) ** 2 + maps.y**2 + (maps.z - 0.022) ** 2) / 0.012**2 / 2)
    left = (maps.hemisphere == "lh").values
    values = rng.normal(size=(10, 324, 7)) * 0.05
    for lag, side in {1: 1, 3: left, 5: ~left}.items():
        values[:, :, lag] += rng.choice([-1, 1], (10, 324)) * bump.values * side
    coords = {**maps.source.drop_vars("subject").coords, "lag": np.arange(7) / 100}
    return xr.DataArray(values, coords, ("subject", "source", "lag"), attrs={"units": "A m"})


def lateralised(data, space, root, **options):
    options = {"template": "symmetric", "spacing": "ico2", "n_permutations": 200, **options}
    return lateralisation_test(data, space, subjects_dir=root, **{"normalised": True, **options})


def test_lateralisation_finds_each_side_at_its_place(group, space, root, tmp_path):
    result = lateralised(group.isel(source=SHUFFLED), space, root)
    assert set(result.hemisphere.values) == {"lh"}
    for lag, sign in {3: 1, 5: -1}.items():
        peak = result.isel(lag=lag, source=int((sign * result.effect[:, lag]).argmax("source")))
        assert peak.p_value <= 0.01
        assert np.sign(peak.t) == sign
        assert np.linalg.norm([peak.x + 0.054, peak.y, peak.z - 0.021]) < 0.008
    assert result.p_value[:, [0, 1, 2, 4, 6]].min() > 0.01
    assert result.effect.units == result.difference.units == "A m"
    result.to_netcdf(tmp_path / "result.nc")


def test_lateralisation_is_carried_back_to_the_stronger_side(group, space, root):
    result = lateralised(group, space, root)
    brain = {"subjects_dir": root, "template": "symmetric", "spacing": "ico2"}
    shown = xt.brain.lateralisation_map(result.isel(source=slice(None, None, -1)), space, **brain)
    assert shown.source.values.tolist() == group.source.values.tolist()
    for lag, side in {3: "lh", 5: "rh"}.items():
        marked = shown.source[shown.isel(lag=lag)]
        assert set(marked.hemisphere.values) == {side}
        centre = [abs(marked.x).mean(), marked.y.mean(), marked.z.mean()]
        assert np.linalg.norm(np.subtract(centre, [0.052, 0, 0.019])) < 0.008
    assert not shown.isel(lag=1).any()
    with pytest.raises(xt.InputError, match="spacing of the test"):
        xt.brain.lateralisation_map(result.isel(source=slice(50)), space, **brain)


@pytest.mark.slow
def test_more_noise_on_one_side_is_no_lateralisation_once_normalised(maps, space, root, tmp_path):
    rng, time = np.random.default_rng(0), {"time": np.arange(200) / 100}
    sources = maps.source.drop_vars("subject")
    sources = sources[sources.z > 0.015]
    noise = xr.DataArray(
        rng.normal(size=(8, sources.size, 200)),
        {**sources.coords, **time},
        ("subject", "source", "time"),
    )
    noise = (noise * xr.where(sources.hemisphere == "lh", 3, 1)).assign_attrs(units="A m")
    stimulus = xr.DataArray(rng.normal(size=200), time)
    model = noise.trf.boost(stimulus, (0, 0.05), folds=4, error="l2", delta=0.02)
    xt.save(xt.trf.normalise_kernel(model).trf.smooth_kernel(), tmp_path / "kernels.zarr")
    right = lateralised(xt.open(tmp_path / "kernels.zarr"), space, root, normalised=False).compute()
    assert right.p_value.min() > 0.05
    assert (right.status == xt.Status.OK).sum() == right.t.count() > 100
    raw = model.trf.smooth_kernel()
    for data in (raw, raw.drop_attrs()):
        with pytest.warns(xt.DataWarning, match="normalise_kernel"):
            wrong = lateralised(data, space, root, normalised=False)
        assert (wrong.p_value <= 0.05).sum() > 20
        assert (wrong.status == xt.Status.NOT_NORMALISED).sum() == wrong.t.count()


def test_mirror_images_do_not_differ(root):
    space = source_space(root, "one", "all")
    half = np.random.default_rng(0).normal(size=(3, 900))
    data = on_sources(
        np.tile(half, 2), [ball(900), ball(900, hemisphere="rh")], ("subject", "source")
    )
    assert abs(lateralised(data, space, root).difference).max() < 1e-4


def test_mask_of_either_hemisphere_and_lazy_input(group, space, root, no_compute):
    mask = (group.hemisphere == "rh") & (group.z > 0.01) & (group.lag > 0.025)
    result = lateralised(group, space, root, mask=mask[SHUFFLED, ::-1])
    tested = result.t.notnull()
    assert tested[result.z > 0.015, 3:].all()
    assert not tested[:, :3].any()
    assert not tested[result.z < 0.004].any()
    with no_compute():
        chunked = group.copy(data=group.variable.chunk({"subject": 3, "source": 200}).data)
        lazy = lateralised(chunked, space, root, mask=mask)
    assert lazy.chunks
    xr.testing.assert_allclose(lazy.compute(), result)


def test_a_restricted_forward_model_is_not_spread_over_the_hemisphere(tmp_path):
    write_subject(tmp_path, "simulated")
    forward = eeg_head()[1]
    whole = source_space(tmp_path, "simulated", "ico1")
    region = mne.Label(whole[0]["vertno"][:1], hemi="lh")
    restricted = mne.forward.restrict_forward_to_label(forward, region)
    data = xr.DataArray(np.ones(84), coords_of(whole), "source")[:1]
    with pytest.raises(xt.InputError, match="before restricting"):
        morph(data, restricted, template=whole, subjects_dir=tmp_path)
    with pytest.raises(xt.InputError, match="before restricting"):
        source_adjacency(data, restricted)
    assert morph(data, forward, template=whole, subjects_dir=tmp_path).count() == 1


def test_a_grid_without_triangles_morphs_only_if_it_is_whole(root):
    space = source_space(root, "one", 2)
    data = xr.DataArray(np.ones(sum(s["nuse"] for s in space)), coords_of(space), "source")
    assert morph(data, space, template="one", spacing="ico1", subjects_dir=root).count() == 84
    space[0]["vertno"] = space[0]["vertno"][:40]
    with pytest.raises(xt.InputError, match=r"lh surface are .* mm from any source"):
        morph(data[:40], space, template="one", spacing="ico1", subjects_dir=root)


def test_refusals(maps, group, space, root, tmp_path):
    shutil.copytree(root, tmp_path / "copy", ignore=shutil.ignore_patterns("*.left_right"))
    calls = {
        "not in the source space": lambda: smooth_sources(maps, source_space(root, "symmetric")),
        "more than once": lambda: smooth_sources(maps[[0, 0]], space),
        "coordinate 'vertex'": lambda: smooth_sources(maps.drop_vars("vertex"), space),
        r"give 0\.01": lambda: smooth_sources(maps, space, fwhm=10),
        "is a str": lambda: smooth_sources(maps, "one"),
        "names its FreeSurfer": lambda: morph(maps, [ball()], subjects_dir=root),
        "no folder.*fsaverage_sym": lambda: lateralisation_test(group, space, subjects_dir=root),
        "mris_left_right_register": lambda: lateralised(group, space, tmp_path / "copy"),
        "no sources in 'rh'": lambda: lateralised(group[:, :162], space, root),
        "True or False": lambda: lateralised(group, space, root, mask=group[0]),
        "spacing='fine'": lambda: lateralised(group, space, root, spacing="fine"),
    }
    for message, call in calls.items():
        with pytest.raises(xt.InputError, match=message):
            call()
