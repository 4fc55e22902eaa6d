import pickle
import tracemalloc

import dask
import mne
import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.brain.heads import eeg_head
from tests.brain.meshes import ball
from xtimescale.brain import apply_inverse, make_inverse, point_spread

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("_one_blas_thread")]


@pytest.fixture(scope="module")
def inverse():
    return make_inverse(*eeg_head())


@pytest.fixture
def evoked():
    values = np.random.default_rng(1).normal(size=(32, 40)) * 1e-6
    return mne.EvokedArray(values, eeg_head()[0], tmin=-0.1, nave=7, verbose="error")


def by_mne(evoked, inverse, method="MNE", snr=3):
    return mne.minimum_norm.apply_inverse(evoked, inverse, snr**-2, method, verbose="error")


def assert_close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.nanmax(abs(expected)))


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA"])
def test_equals_mne_in_any_order_of_channels_and_dims(evoked, inverse, method):
    theirs = mne.minimum_norm.make_inverse_operator(*eeg_head(), fixed=True, verbose="error")
    expected = by_mne(evoked, theirs, method, snr=2)
    data = xt.from_mne(evoked).isel(electrode=np.random.default_rng(0).permutation(32)).T
    data.loc[{"electrode": "E3"}] = np.nan
    found = apply_inverse(data, inverse, method=method, snr=2)
    assert found.dims == ("time", "source")
    assert found.units == ("A m" if method == "MNE" else "1")
    for name, coord in xt.from_mne(expected).source.coords.items():
        assert found[name].values.tolist() == coord.values.tolist()
    back = xt.to_mne(found)
    assert_close(back.data, expected.data)
    assert (back.subject, back.tmin) == ("simulated", pytest.approx(-0.1))


@pytest.mark.parametrize("grade", [0, 3])
def test_meg_equals_mne_for_an_operator_that_was_prepared_or_compensated(grade):
    info, forward = xt.simulate.head(spacing="ico1")
    inverse = make_inverse(info, forward, mne.make_ad_hoc_cov(info, verbose="error"))
    for channel in (*info["chs"], *inverse.info["chs"]):
        channel["coil_type"] = int(channel["coil_type"]) | grade << 16
    values = np.random.default_rng(0).normal(size=(156, 3)) * 1e-13
    evoked = mne.EvokedArray(values, info, nave=5, verbose="error")
    ready = mne.minimum_norm.prepare_inverse_operator(inverse, 40, 1, verbose="error")
    found = apply_inverse(xt.from_mne(evoked), ready, method="dSPM")
    assert_close(found, by_mne(evoked, inverse, "dSPM").data)


def test_positions_are_on_the_surface_and_the_result_can_be_stored(evoked, inverse, tmp_path):
    found = apply_inverse(xt.from_mne(evoked), inverse).rename("current")
    left = found.isel(source=found.hemisphere == "lh")
    assert_close(np.c_[left.x, left.y, left.z], ball(900).vertices[left.vertex], 1e-6)
    xt.save(found, tmp_path / "currents.zarr")
    xr.testing.assert_equal(xt.open(tmp_path / "currents.zarr").compute(), found.compute())


def test_each_condition_has_its_own_number_of_trials(evoked, inverse):
    other = evoked.copy()
    other.nave, other.comment = 28, "more"
    found = apply_inverse(xt.from_mne([evoked, other]), inverse, method="dSPM")
    assert_close(found.sel(condition="more"), by_mne(other, inverse, "dSPM").data)
    assert_close(found[0], apply_inverse(xt.from_mne(other), inverse, method="dSPM", nave=7))


def test_reference_and_applied_projectors_change_nothing(evoked, inverse):
    data, expected = xt.from_mne(evoked), by_mne(evoked, inverse).data
    assert_close(apply_inverse(data - data.sel(electrode="E9", drop=True), inverse), expected, 1e-6)
    projected = xt.from_mne(evoked.apply_proj(verbose="error"))
    assert_close(apply_inverse(projected, inverse), expected, 1e-6)


@pytest.mark.parametrize("chunks", [None, {"source": 25, "time": 16, "trial": -1}])
def test_padded_chunked_trials(evoked, inverse, no_compute, chunks):
    data = xt.from_mne(evoked).expand_dims(trial=[4, 5]).astype(np.float32)
    data[1, :, 30:] = data[0, 5, 3] = np.nan
    expected = np.stack([by_mne(evoked, inverse).data] * 2)
    expected[1, :, 30:] = expected[0, :, 3] = np.nan
    for given in (data, data.copy(data=data.variable.chunk({"electrode": 5, "time": 7}).data)):
        with no_compute():
            found = apply_inverse(given, inverse, chunks=chunks)
        assert found.data.chunksize == ((2, 25, 16) if chunks else (2, 84, 40))
        assert found.compute().dtype == np.float32
        assert_close(found, expected, 1e-5)


def test_on_worker_processes(evoked, inverse, client):
    found = apply_inverse(xt.from_mne(evoked), inverse, chunks={"source": 30})
    assert_close(found, by_mne(evoked, inverse).data)


def test_sensors_are_made_once_and_sources_are_never_held(evoked, inverse):
    data = xt.from_mne(evoked).drop_vars("time").isel(time=np.arange(20_000) % 40)
    found = apply_inverse(data, inverse, chunks={"source": 2})
    assert len(pickle.dumps(dict(found.data.dask))) < 1.2 * data.nbytes
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        found.max("time", skipna=False).compute()
        peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * found.nbytes

    calls = []
    lazy = data.variable.chunk().data.map_blocks(lambda x: calls.append(1) or x, meta=data.data)
    apply_inverse(data.copy(data=lazy), inverse, chunks={"source": 9}).compute(scheduler="threads")
    assert calls == [1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop_sel(electrode="E7"), {}, "needs the channels 'E7'"),
        (lambda d: d.drop_vars("electrode"), {}, "no names"),
        (lambda d: d.assign_attrs(units="uV"), {}, "in 'uV'"),
        (lambda d: d.assign_attrs(units="1"), {}, "in '1'"),
        (lambda d: d.where(d.electrode != "E7"), {}, "'E7' are all NaN"),
        (lambda d: d.where(d.electrode != "E7").chunk(), {}, "'E7' are all NaN"),
        (lambda d: d.expand_dims(vertex=2), {}, "needs the names 'vertex'"),
        (lambda d: d.assign_coords(mne_channel=("electrode", ['{"coil_type":201609}'] * 32)),
         {}, "grade 3"),
        (lambda d: d, {"method": "mne"}, "Choose from"),
        (lambda d: d, {"snr": 0}, "snr must be"),
        (lambda d: d, {"chunks": {"electrode": 2}}, "'source', 'time'"),
    ],
)  # fmt: skip
def test_refusals(evoked, inverse, change, options, message):
    with pytest.raises(xt.InputError, match=message):
        apply_inverse(change(xt.from_mne(evoked)), inverse, **options).compute()


def test_operators_that_do_not_suit(evoked, inverse):
    info, forward, noise = eeg_head()
    loose = mne.minimum_norm.make_inverse_operator(info, forward, noise, verbose="error")
    with pytest.raises(xt.InputError, match="loose or free"):
        apply_inverse(xt.from_mne(evoked), loose)
    unreferenced = inverse.copy()
    unreferenced["projs"] = [p for p in inverse["projs"] if "reference" not in p["desc"]]
    with pytest.raises(xt.InputError, match="average-reference"):
        apply_inverse(xt.from_mne(evoked), unreferenced)
    evoked.info["bads"] = ["E3", "E4"]
    with pytest.warns(xt.DataWarning, match="channels 'E4' are marked"):
        apply_inverse(xt.from_mne(evoked), inverse)
    evoked.info["bads"] = []
    extra = mne.compute_proj_evoked(evoked, n_eeg=1, desc_prefix="blink", verbose="error")
    evoked.add_proj(extra, verbose="error").apply_proj(verbose="error")
    with pytest.warns(xt.DataWarning, match="blink.*lacks them"):
        apply_inverse(xt.from_mne(evoked), inverse)


@pytest.mark.parametrize("method", ["MNE", "sLORETA"])
def test_point_spread_is_the_estimate_of_a_simulated_current(inverse, method):
    info, forward, _ = eeg_head()
    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True, verbose="error")
    fields = mne.EvokedArray(fixed["sol"]["data"], info, verbose="error")
    expected = xt.from_mne(by_mne(fields, inverse, method))
    labels = expected.source[[50, 3, 4]]
    found = point_spread(inverse, forward, labels, method=method)
    assert_close(found.T, expected.values[:, [50, 3, 4]], 1e-6)
    patch = point_spread(inverse, forward, {"both": labels[1:]}, method=method)
    assert_close(patch.sel(origin="both"), found[1:].mean("origin"))
    assert_close(point_spread(inverse, forward, labels.item(0), method=method), found[0])
    with pytest.raises(xt.InputError, match=r"no sources 'lh\.5000'"):
        point_spread(inverse, forward, "lh.5000")


def test_real_auditory_response_is_in_both_auditory_cortices(shared):
    folder = shared("data/source-space")
    with mne.use_log_level("error"):
        evoked = mne.read_evokeds(folder / "test-ave.fif.gz", "Right Auditory", baseline=(None, 0))
        forward = mne.read_forward_solution(folder / "sample-on-fsaverage5-ico3-meg-fwd.fif")
        noise = mne.read_cov(folder / "sample_audvis-cov.fif")
    inverse = make_inverse(evoked.info, forward, noise)
    found = apply_inverse(xt.from_mne(evoked), inverse, method="dSPM").compute()
    assert_close(found, by_mne(evoked, inverse, "dSPM").data)
    for hemisphere, place in {"lh": (-46, -21, 19), "rh": (43, -22, 19)}.items():
        side = abs(found.isel(source=found.hemisphere == hemisphere))
        at_latency = side.sel(time=slice(0.084, 0.089))
        peak = at_latency.isel(at_latency.argmax(...))
        assert np.linalg.norm(1000 * np.array([peak.x, peak.y, peak.z]) - place) < 2
        # With fixed orientations, a source lower in the right temporal lobe is 1% higher at
        # 92 ms. With six trials, there is a higher peak at 38 ms too, before the N100m.
        assert peak > 0.97 * side.sel(time=slice(0.06, 0.13)).max()


@pytest.mark.slow
def test_a_diagonal_covariance_may_come_from_a_file(tmp_path):
    info, forward = xt.simulate.head(spacing="ico1")
    noise = mne.make_ad_hoc_cov(info, verbose="error")
    noise.save(tmp_path / "noise-cov.fif", verbose="error")
    read = mne.read_cov(tmp_path / "noise-cov.fif", verbose="error")
    found, expected = (make_inverse(info, forward, each)["sing"] for each in (read, noise))
    np.testing.assert_allclose(found, expected, atol=1e-9)
