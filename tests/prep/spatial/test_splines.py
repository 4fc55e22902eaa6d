import mne
import numpy as np
import pytest
import xarray as xr

from tests.prep.spatial.recordings import cap, noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import interpolate_bad


def marked(data, *labels):
    return data.assign_coords(bad=data.electrode.isin(labels))


@pytest.mark.parametrize("origin", [None, (0.0, 0.01, 0.02)])
def test_equals_mne(origin, capsys):
    names = list(cap().electrode.values)
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(noise(32, 40).values, mne.create_info(names, 256, "eeg"))
        raw.set_montage("biosemi32").info["bads"] = ["Cz", "T7"]
        points = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
        raw.interpolate_bads(origin=origin or "auto")
    data = marked(noise(names, 40, **dict(zip("xyz", points.T, strict=True))), "Cz", "T7")
    data.loc["Cz"] = np.nan
    result = interpolate_bad(data, origin=origin)
    np.testing.assert_allclose(result, raw.get_data(), atol=1e-9)
    assert not result.bad.any()
    np.testing.assert_array_equal(interpolate_bad(result).interpolated, data.bad)
    assert capsys.readouterr() == ("", "")


def test_subjects_are_interpolated_apart():
    parts = [marked(cap(), "Cz"), marked(3 * cap(), "Pz")]
    expected = [interpolate_bad(part) for part in parts]
    both = interpolate_bad(xr.concat(parts, "subject", coords=["bad"], compat="equals"))
    np.testing.assert_allclose(both, expected)
    np.testing.assert_array_equal(both.interpolated, [part.bad for part in parts])
    joined = xr.concat(
        [part.assign_coords(subject=n) for n, part in enumerate(parts)], "electrode", coords="all"
    )
    np.testing.assert_allclose(interpolate_bad(joined), np.concatenate(expected))


def test_what_cannot_be_replaced_stays_bad():
    data = marked(cap(), "Cz", "Pz", "Oz")
    data["x"] = data.x.where(data.electrode != "Pz")
    data["channel_type"] = xr.where(data.electrode == "Oz", "seeg", "eeg")
    with pytest.warns(DataWarning, match="'Pz', 'Oz' stay bad"):
        result = interpolate_bad(data)
    changed = (result != data).any("time")
    assert result.electrode[changed].values.tolist() == ["Cz"]
    assert result.electrode[result.bad].values.tolist() == ["Pz", "Oz"]


def test_refusals():
    with pytest.raises(InputError, match="needs the positions"):
        interpolate_bad(marked(noise(5), "E1"))
    row, column = np.divmod(np.arange(16), 4)
    with pytest.raises(InputError, match="far from a sphere"):
        interpolate_bad(marked(noise(16, x=row / 100, y=column / 100, z=0 * row), "E5"))
    with pytest.raises(InputError, match="origin must be"):
        interpolate_bad(cap(), origin="auto")
