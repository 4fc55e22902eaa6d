from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.positions import cap, nose_first, placed
from xtimescale.plot import trf_scalp

pytestmark = pytest.mark.slow


@pytest.fixture
def evoked():
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    return mne.EvokedArray(np.random.default_rng(0).normal(size=(32, 11)), info, verbose="error")


@pytest.fixture
def kernel(evoked):
    return xt.from_mne(evoked).rename(time="lag")


def image(figure, panel=0):
    return figure.axes[panel].images[0].get_array().filled(np.nan)


def test_maps_equal_mnes_from_coordinates_names_or_order(evoked, kernel):
    expected = mne.viz.plot_topomap(evoked.data[:, 5], evoked.info, res=128, show=False)[0]
    expected = expected.get_array().filled(np.nan)
    figure = trf_scalp(kernel, lags=[0.02, 0.052])
    assert_allclose(image(figure, 1), expected)
    assert [ax.get_title() for ax in figure.axes[:2]] == ["20 ms", "50 ms"]
    assert figure.axes[0].images[0].get_clim() == figure.axes[1].images[0].get_clim()
    assert figure.axes[2].get_ylabel().endswith("(V)")
    bare = kernel.reset_coords(drop=True)
    shouted = bare.assign_coords(electrode=bare.electrode.str.upper())[::-1]
    for given in (shouted, bare.drop_vars("electrode")):
        drawn = image(trf_scalp(given, lags=0.05, montage="biosemi32"))
        assert_allclose(drawn, expected, atol=0.05)
    in_mm = {axis: (1e3 * kernel[axis]).assign_attrs(units="mm") for axis in "xyz"}
    assert_allclose(image(trf_scalp(kernel.assign_coords(in_mm), lags=0.05)), expected, atol=0.05)


def test_scores_are_averaged_over_trials_without_bad_or_unfitted_electrodes(kernel):
    score = kernel.rename(lag="trial").assign_coords(bad=kernel.electrode == "Cz")
    score.loc["Fz"] = np.nan
    expected = trf_scalp(score.drop_sel(electrode=["Cz", "Fz"]).mean("trial"))
    assert_allclose(image(trf_scalp(xr.Dataset({"score": score}))), image(expected))


def test_an_electrode_without_a_position_is_named(kernel):
    unplaced = kernel.assign_coords(x=kernel.x.where(kernel.electrode != "Cz"))
    with pytest.warns(xt.DataWarning, match="'Cz' have no position"):
        trf_scalp(unplaced, lags=0.05)


def test_what_cannot_be_mapped_is_refused(kernel):
    one = kernel.isel(lag=0)
    for data, options, message in [
        (kernel, {}, "give lags="),
        (kernel.to_dataset(name="kernel"), {}, "give lags="),
        (kernel, {"lags": 50}, "in seconds"),
        (one.drop_vars("x"), {}, "montage='biosemi128'"),
        (one, {"montage": "biosemi"}, "'biosemi64'"),
        (one, {"montage": "biosemi128"}, "no electrodes 'Fp1'"),
        (one.drop_vars("electrode"), {"montage": "biosemi64"}, "32 unnamed"),
        (one.assign_coords(channel_type="seeg"), {}, "'seeg'"),
        (one.assign_coords({axis: 1e3 * one[axis] for axis in "xyz"}), {}, "no head"),
        (one * np.nan, {}, "there are 0"),
        (one.expand_dims(subject=2), {}, "subject"),
    ]:
        with pytest.raises(ValueError, match=message):
            trf_scalp(data, **options)


def map_at(points, system):
    data = placed(points, system, cap()[0])
    return image(trf_scalp(data.copy(data=np.random.default_rng(0).normal(size=32))))


def test_a_map_is_the_same_in_each_known_coordinate_system():
    points = cap()[1]
    expected = map_at(points, None)
    assert_allclose(map_at(nose_first(points), "CTF"), expected)
    to_template = mne.read_trans(Path(mne.__file__).parent / "data/fsaverage/fsaverage-trans.fif")
    drawn = map_at(mne.transforms.apply_trans(to_template, points), "fsaverage")
    assert_allclose(drawn, expected, atol=0.05)
    with pytest.warns(xt.DataWarning, match="'ScanRAS', which does not say where the ears"):
        assert_allclose(map_at(points, "ScanRAS"), expected)


def test_axes_that_were_exchanged_by_hand_are_not_turned_again():
    names, points = cap()
    table = pd.DataFrame(nose_first(points), names, ["x", "y", "z"]).reset_index(names="name")
    stored = xt.read_electrodes(table, coordinate_system="EEGLAB")
    data = xr.DataArray(np.random.default_rng(0).normal(size=32), {"electrode": names})
    x, y, z = (stored[f"electrode_{axis}"].assign_attrs(units="m") for axis in "xyz")
    for coords in ({"x": x, "y": y, "z": z}, {"x": y.copy(data=-y.values), "y": x, "z": z}):
        assert_allclose(image(trf_scalp(data.assign_coords(coords))), map_at(points, None))


def test_chosen_electrodes_are_ringed_where_they_lie(kernel):
    def ringed(data, names):
        figure = data.trf.plot_scalp(lags=0.05, highlight=names)
        (line,) = (line for line in figure.axes[0].lines if line.get_marker() == "o")
        return line.get_xydata()

    ((left, _),), ((_, front),) = ringed(kernel, "T7"), ringed(kernel, ["Fz"])
    assert left < -0.05 < 0.03 < front
    gappy = kernel.where(kernel.electrode != "Fp1").isel(electrode=slice(None, None, -1))
    assert_allclose(
        ringed(gappy, kernel.electrode.sel(electrode=["T7", "Fp1"])), ringed(kernel, "T7")
    )
    with pytest.raises(xt.InputError, match="highlight= names 'T9'"):
        trf_scalp(kernel, lags=0.05, highlight=["T9"])
