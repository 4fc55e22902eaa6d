"""A recording in several files equals the same recording in one."""

import datetime

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.bids.conftest import STEM, bad_samples, joins, noise

VALUES = noise(size=900)
DATE = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)


def write_parts(bids, numbers=(1, 2, 3), seconds_apart=3):
    bids.channels()
    return [
        bids.signal(
            f"{STEM}_split-{number:02}",
            VALUES[:, 300 * (number - 1) : 300 * number],
            date=DATE + datetime.timedelta(seconds=seconds_apart * number),
        )
        for number in numbers
    ]


@pytest.mark.parametrize("seconds_apart", [0, 3])
def test_parts_are_one_recording(bids, seconds_apart, no_compute):
    paths = write_parts(bids, seconds_apart=seconds_apart)
    rows = ["2.9 0.2 BAD_pop", "7 0 tone"]
    bids.table(f"{STEM}_events.tsv", "onset duration trial_type", *rows)
    bids.json(f"{STEM}_ieeg.json", RecordingDuration=9)
    with no_compute():
        data = xt.read_bids(bids.root)
    assert data.identical(xt.read_bids(paths[1], chunks=None))
    assert (joins(data), bad_samples(data)) == ([], list(range(290, 310)))

    for path in paths:
        path.unlink()
    with pytest.raises(FileNotFoundError, match="holds no"):
        xt.read_bids(bids.root)
    whole = xt.read_bids(bids.signal(values=VALUES))
    assert data.equals(whole)
    assert xt.annotations(data).equals(xt.annotations(whole))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["edf", "fif"])
def test_other_formats_keep_the_annotations_of_each_part(bids, suffix):
    bids.channels()
    for at in range(3):
        info = mne.create_info(["A1", "A2"], 100, "seeg")
        raw = mne.io.RawArray(VALUES[:, 300 * at : 300 * (at + 1)], info, verbose="error")
        raw.set_annotations(mne.Annotations([1], 0.02, "BAD_pop"))
        write = raw.save if suffix == "fif" else raw.export
        write(bids.path(f"{STEM}_split-{at + 1}_ieeg.{suffix}"), verbose="error")
    data = xt.read_bids(bids.root)
    assert_allclose(data, VALUES, atol=2e-9)
    assert (joins(data), bad_samples(data)) == ([], [100, 101, 400, 401, 700, 701])


def test_a_table_named_for_a_part_counts_from_that_part(bids):
    write_parts(bids)
    bids.table(f"{STEM}_events.tsv", "onset trial_type", "1 first", "4 replaced", "7 last")
    bids.table(f"{STEM}_split-02_events.tsv", "onset trial_type", "0.5 own")
    events = xt.annotations(xt.read_bids(bids.root))
    assert dict(zip(events.label, events.onset, strict=True)) == {"first": 1, "own": 3.5, "last": 7}


@pytest.mark.slow
def test_fif_parts_that_mne_follows_are_read_once(bids):
    bids.channels()
    values = noise(size=300_000)
    info = mne.create_info(["A1", "A2"], 1000, "seeg")
    raw = mne.io.RawArray(values, info, first_samp=2000, verbose="error")
    options = {"split_size": "2MB", "split_naming": "bids", "verbose": "error"}
    paths = raw.save(bids.path(f"{STEM}_ieeg.fif"), **options)
    bids.table(f"{STEM}_split-02_events.tsv", "onset trial_type", "0.5 tone")
    data = xt.read_bids(bids.root)
    assert_allclose(data, values, rtol=1e-6)
    second = mne.io.read_raw_fif(paths[1], verbose="error").get_data(start=500, stop=501)
    assert_array_equal(data.sel(time=xt.annotations(data).onset.values, method="nearest"), second)

    paths[1].unlink()
    with pytest.raises(xt.InputError, match="truncated"):
        xt.read_bids(bids.root)
    short = xt.read_bids(bids.root, allow_truncated=True)
    assert_allclose(short, values[:, : short.sizes["time"]], rtol=1e-6)


@pytest.mark.parametrize("known_by", ["later part", "sidecar", "scans", "duration"])
def test_a_missing_part_is_a_truncation(bids, known_by):
    write_parts(bids, (1, 3) if known_by == "later part" else (1,))
    if known_by == "sidecar":
        bids.json(f"{STEM}_split-02_ieeg.json")
    elif known_by == "scans":
        rows = [f"ieeg/{STEM}_split-0{at}_ieeg.vhdr" for at in (1, 2)]
        bids.table("sub-01_scans.tsv", "filename", *rows, folder="sub-01")
    elif known_by == "duration":
        bids.json(f"{STEM}_ieeg.json", RecordingDuration=9)
    with pytest.raises(xt.InputError, match="truncated"):
        xt.read_bids(bids.root)
    assert_allclose(xt.read_bids(bids.root, allow_truncated=True), VALUES[:, :300], rtol=1e-6)


def test_without_the_first_part_no_time_is_known(bids):
    write_parts(bids, (2, 3))
    with pytest.raises(FileNotFoundError, match="first part is missing"):
        xt.read_bids(bids.root, allow_truncated=True)


def test_nothing_is_read_beyond_a_part_that_was_cut_short(bids):
    samples = write_parts(bids)[1].with_suffix(".eeg")
    samples.write_bytes(samples.read_bytes()[: 8 * 100 + 3])
    with pytest.raises(xt.InputError, match=r"split-02.*truncated"):
        xt.read_bids(bids.root)
    assert_allclose(xt.read_bids(bids.root, allow_truncated=True), VALUES[:, :400], rtol=1e-6)


def test_parts_with_time_between_them_are_joined(bids):
    write_parts(bids, (1, 2), seconds_apart=63)
    with pytest.warns(xt.DataWarning, match="begins 60 s after"):
        data = xt.read_bids(bids.root)
    assert joins(data) == [300]
    assert np.array_equal(xt.annotations(data).onset, [3])
