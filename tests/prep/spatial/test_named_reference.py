import numpy as np
import pytest
import xarray as xr

from tests.prep.spatial.recordings import noise
from xtimescale import InputError
from xtimescale.prep import reference


def test_equals_mne():
    import mne

    names, types = ["M2", "Cz", "sound", "M1"], ["eeg", "eeg", "misc", "eeg"]
    data = noise(names, channel_type=types)
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(data.values.copy(), mne.create_info(names, 256, types))
        expected = raw.set_eeg_reference(["M1", "M2"]).get_data()
    for to in (["M1", "M2"], {"M1", "M2"}, data.electrode[[0, 3]], data[[0, 3]]):
        np.testing.assert_allclose(reference(data, to), expected, atol=1e-12)
    np.testing.assert_array_equal(reference(data, "Cz")[0], data.values[0] - data.values[1])


def test_each_subject_has_its_own():
    data = noise(["a:Cz", "a:M1", "b:M1", "b:Cz"], subject=list("aabb"))
    expected = data.values - data.values[[1, 1, 2, 2]]
    np.testing.assert_array_equal(reference(data, "M1"), expected)
    np.testing.assert_array_equal(reference(data, data[[2, 1]]), expected)
    with pytest.raises(InputError, match="of subject 'b'"):
        reference(data[[0, 1, 3]], "M1")
    with pytest.raises(InputError, match="no channel of subject 'a'"):
        reference(data, noise(1))


@pytest.mark.parametrize("lazy", ["neither", "recording", "reference", "both"])
def test_a_separate_reference_is_matched_by_label(lazy):
    eeg, mastoids = (
        xr.concat([noise(size, seed=size + n) for n in range(3)], "trial").assign_coords(
            trial=[4, 5, 6]
        )
        for size in (5, 2)
    )
    expected = eeg - mastoids.mean("electrode")
    mastoids = mastoids.isel(trial=[2, 0, 1]).transpose()
    if lazy in ("recording", "both"):
        eeg = eeg.chunk(time=300, trial=2)
    if lazy in ("reference", "both"):
        mastoids = mastoids.chunk(time=170, electrode=1)
    for to in (mastoids, mastoids.mean("electrode")):
        np.testing.assert_allclose(reference(eeg, to), expected, atol=1e-12)


def test_a_gap_in_the_reference_never_changes_the_reference():
    data = noise(3)
    data[0, 5] = data[2, 9] = np.nan
    missing = np.argwhere(reference(data, ["E0", "E1"]).isnull().values).tolist()
    assert missing == [[0, 5], [1, 5], [2, 5], [2, 9]]


@pytest.mark.parametrize(
    ("to", "message"),
    [
        ("M1", "'M1' must occur exactly once"),
        ([], "empty"),
        ("E1", "marked as bad"),
        (np.zeros((2, 1024)), "bare array"),
        (noise(1, seconds=3), "the reference has 768 samples"),
        (noise(1, seconds=2, rate=512), "times do not match.* 512 Hz"),
        (noise(1).assign_attrs(units="uV"), "different units"),
        (noise(1).rename(electrode="mastoid"), "must be the same"),
    ],
)
def test_refusals(to, message):
    with pytest.raises(InputError, match=message):
        reference(noise(2, bad=[False, True]), to)


def test_equal_stamps_need_not_be_even():
    eeg, mastoids = (noise(size, seed=size).drop_isel(time=range(20, 50)) for size in (5, 2))
    np.testing.assert_allclose(reference(eeg, mastoids), eeg - mastoids.mean("electrode"))
