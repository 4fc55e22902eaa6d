"""Each format's bad spans and joins arrive on their samples, from a file and from its `Raw`."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.io.mne import marked_files as files
from tests.io.mne.marked_files import FORMATS, STEP, bad_samples, joins

pytestmark = pytest.mark.filterwarnings("ignore:.*is discontinuous")

VALUES = np.random.default_rng(0).normal(size=(2, 2000)) * 20
BAD, JOIN = (1300, 1450), 700
READ_BY_MNE = [name for name in FORMATS if name not in ("edf_gap", "neuralynx", "xdf")]


def marked(folder, name, rate=100, **marks):
    write, kinds = FORMATS[name]
    marks = {"bad": BAD, "join": JOIN} | marks
    return write(folder, VALUES, rate, **{kind: marks[kind] for kind in kinds})


def raw_of(path, **options):
    read = mne.io.read_raw_egi if path.suffix == ".raw" else mne.io.read_raw
    return read(path, verbose="error", **options)


def expected(name):
    kinds = FORMATS[name][1]
    return list(range(*BAD)) * ("bad" in kinds), [JOIN] * ("join" in kinds)


@pytest.mark.parametrize("rate", [100, 1250])
@pytest.mark.parametrize("name", FORMATS)
def test_marks_arrive_on_their_samples(tmp_path, name, rate):
    data = xt.read_recording(marked(tmp_path, name, rate), chunks={"time": 333})
    assert (bad_samples(data), joins(data)) == expected(name)
    assert_allclose(data.time, np.arange(2000) / rate, atol=1e-12)
    recorded = data.bad_span.values != 2
    assert_allclose(data.values[:2, recorded] * 1e6, VALUES[:, recorded], atol=STEP / 2)


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_without_marks_has_none(tmp_path, name):
    data = xt.read_recording(FORMATS[name][0](tmp_path, VALUES, 100))
    assert (bad_samples(data), joins(data)) == ([], [])
    assert set(xt.annotations(data).label) <= {"epoc"}


@pytest.mark.parametrize("preload", [False, True])
@pytest.mark.parametrize("name", READ_BY_MNE)
def test_marks_follow_a_raw_that_is_cropped_and_concatenated(tmp_path, name, preload):
    raw = raw_of(marked(tmp_path, name), preload=preload)
    cuts = [(650, 1400), (0, 500), (1350, 2000), (100, 1800)]
    parts = [raw.copy().crop(start / 100, (stop - 1) / 100) for start, stop in cuts]
    data = xt.from_mne(mne.concatenate_raws(parts, verbose="error").crop(0.2))
    source = np.concatenate([np.arange(*cut) for cut in cuts])[20:]
    bad, inner = expected(name)
    assert bad_samples(data) == np.flatnonzero(np.isin(source, bad)).tolist()
    breaks = (np.diff(source) != 1) | np.isin(source[1:], inner)
    assert joins(data) == (np.flatnonzero(breaks) + 1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["brainvision", "edf", "biosemi", "persyst"])
def test_marks_follow_a_resampled_raw_whose_file_may_be_gone(tmp_path, name):
    raw = raw_of(marked(tmp_path, name), preload=True).pick(["A1"]).crop(2)
    data = xt.from_mne(raw.resample(50, verbose="error"))
    assert joins(data) == [250]
    assert bad_samples(data) == list(range(550, 625)) * ("bad" in FORMATS[name][1])
    for file in tmp_path.iterdir():
        file.write_bytes(b"written over")
    assert xt.annotations(xt.from_mne(raw)).label.tolist() == raw.annotations.description.tolist()
    for file in tmp_path.iterdir():
        file.unlink()
    assert xt.annotations(xt.from_mne(raw)).label.tolist() == raw.annotations.description.tolist()


def test_a_skip_in_a_fif_that_starts_late(tmp_path):
    data = xt.read_recording(files.write_fif_skip(tmp_path, VALUES, 100, bad=BAD, first_samp=450))
    assert np.flatnonzero(data.bad_span == 2).tolist() == list(range(*BAD))
    assert np.flatnonzero(data[0] == 0).tolist() == list(range(*BAD))


def test_a_bad_interval_keeps_to_its_channel(tmp_path):
    markers = ["Bad Interval,UserDefined,101,50,2", "Bad Interval,UserDefined,301,10,0"]
    path = files.brainvision(tmp_path / "simulated", VALUES, 10_000, markers)

    def blank(data):
        return [np.flatnonzero(row).tolist() for row in data.prep.zscore().isnull().values]

    both, own = list(range(300, 310)), list(range(100, 150))
    assert xt.annotations(xt.read_recording(path)).electrodes.tolist() == ["A2", ""]
    assert blank(xt.read_recording(path)) == [both, own + both]
    raw = raw_of(path).rename_channels({"A2": "Cz"})
    assert blank(xt.from_mne(raw.copy().pick(["Cz", "A1"]))) == [own + both, both]
    assert blank(xt.from_mne(raw.copy().pick(["A1"]))) == [both]
    assert blank(xt.from_mne(raw.set_annotations(None))) == [[], []]


def test_brainvision_marks_that_mne_drops_or_does_not_know(tmp_path):
    markers = ["New Segment,,701,1,0", "Comment,BAD_blink,1301,150,0", "Comment,bad,11,5,0"]
    path = files.brainvision(tmp_path / "simulated", VALUES, 10_000, markers)
    assert (bad_samples(data := xt.read_recording(path)), joins(data)) == expected("brainvision")
    path = marked(tmp_path, "brainvision")
    options = {"ignore_marker_types": True}
    for data in (xt.read_recording(path, **options), xt.from_mne(raw_of(path, **options))):
        assert (bad_samples(data), joins(data)) == expected("brainvision")
    assert joins(xt.read_recording(path, overrides={"marker_fname": False})) == []


def test_a_header_is_found_by_the_file_that_it_names(tmp_path):
    path = marked(tmp_path, "persyst").rename(tmp_path / "other.lay")
    assert joins(xt.from_mne(raw_of(path))) == [JOIN]


def test_an_eeglab_boundary_that_is_a_number(tmp_path):
    path = files.write_eeglab(tmp_path, VALUES, 100, join=JOIN, boundary=-99)
    assert joins(xt.read_recording(path)) == [JOIN]
    assert joins(xt.from_mne(raw_of(path).crop(3))) == [JOIN - 300]


def with_status(folder, status, per_record=100):
    signals = {"A1": np.resize(files.counts(VALUES[0]), status.size), "Status": status}
    return files.edf(folder / "simulated.bdf", signals, per_record, 100)


def test_biosemi_pauses_are_found_anywhere_and_without_the_channel(tmp_path):
    # The scan takes a megabyte at a time, which is 349,500 of these samples.
    pauses, status = [1, 349_500, 400_123], np.full(500_000, 0b1001_0100 << 16)
    for pause in pauses:
        status[pause : pause + 100] |= 1 << 16
    status[5000:5010] |= 255
    status[7000:8000] ^= 1 << 20
    path = with_status(tmp_path, status)
    assert joins(xt.read_recording(path, exclude=["Status"])) == pauses


def test_other_uses_of_the_status_bits_are_no_pauses(tmp_path):
    path = with_status(tmp_path, np.repeat([0, -1, 0, 5], 100))
    assert joins(xt.read_recording(path)) == []
    path = with_status(tmp_path, np.repeat([0, 1 << 16, 0, 5], 100))
    assert joins(xt.read_recording(path)) == [100]
    stretched = (
        path.read_bytes().replace(b"Boolean", b"       ").replace(b"-8388607", b"0       ", 1)
    )
    path.write_bytes(stretched)
    assert joins(xt.read_recording(path)) == []


@pytest.mark.parametrize(
    ("times", "found"),
    [
        ({0: 100, 500: 105, 1000: 111, 1500: 116}, [1000]),
        ({0: 100.0, 500: 105.03}, [500]),
        ({0: 100.0, 500: 105.001, 1000: 110.001}, []),
        ({0: 100, 333: 103, 666: 107, 999: 110}, []),
        ({0: 86_398, 500: 3}, []),
        ({0: 86_398, 500: 60}, [500]),
    ],
)
def test_persyst_times_that_jump_are_joins(tmp_path, times, found):
    assert (
        joins(xt.read_recording(files.write_persyst(tmp_path, VALUES, 100, times=times))) == found
    )


def stamped_edf(folder, stamps, per_record=100, extra=None, suffix=".edf", kind="C"):
    notes = files.stamped(stamps)
    for record, text in (extra or {}).items():
        notes[record] += text
    signals = {name: np.arange(len(notes) * per_record) % 999 for name in ("A1", "A2")}
    return files.edf(folder / f"simulated{suffix}", signals, per_record, 100, notes, kind)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("before", [1, 4, 997])
def test_a_continuous_edf_that_jumps_ahead_is_placed_like_a_discontinuous(tmp_path, suffix, before):
    stamps = 0.25 + np.r_[:before, before + 2.5 : before + 4]
    extra = {before: f"+{before + 3.25}\x150.5\x14BAD_pop@@A2\x14tone\x14\0"}
    read = []
    for kind in "CD":
        path = stamped_edf(tmp_path, stamps, 100, extra, suffix, kind)
        with pytest.warns(xt.DataWarning, match=f"2.5 s not recorded, first at {before} s"):
            read.append(xt.read_recording(path, chunks=None))
        assert xt.annotations(read[-1]).values.tolist() == [
            [before, 2.5, "BAD_ACQ_SKIP", ""],
            [before + 3, 0.5, "BAD_pop", "A2"],
            [before + 3, 0.5, "tone", ""],
        ]
    assert_array_equal(*read)
    assert np.flatnonzero(read[0][0].isnull()).tolist() == list(100 * before + np.arange(250))


@pytest.mark.parametrize(
    ("per_record", "stamps"),
    [
        (100, [0, 0]),
        (100, [0] * 20),
        (50, np.arange(20) // 2),
        (50, range(20)),
        (25, np.round(np.arange(40) / 4, 1)),
        (25, [f"{9995 + record / 4:g}" for record in range(40)]),
        (10, [f"{np.float32(200_000 + record / 10):.6f}" for record in range(40)]),
        (100, np.round(np.arange(40) + np.random.default_rng(0).uniform(0, 0.05, 40), 3)),
        (100, [0, 1, 2, 0, 4, 5, 6, 7]),
        (100, np.round(np.arange(600) * 1.0001, 4)),
        (100, ["", "", ""]),
    ],
)
def test_sloppy_stamps_are_no_jumps(tmp_path, per_record, stamps):
    path = stamped_edf(tmp_path, stamps, per_record)
    data = xt.read_recording(path)
    assert_array_equal(data, raw_of(path).get_data())
    assert xt.annotations(data).empty


def test_annotations_after_a_clock_was_set_back(tmp_path):
    stamps, tone = [*range(10), *range(5, 15)], "+{}\x14tone\x14\0".format
    path = stamped_edf(tmp_path, stamps, extra={7: tone(7.5), 12: tone(7.5), 0: tone(12)})
    for data in (xt.read_recording(path), xt.from_mne(raw_of(path))):
        assert xt.annotations(data).query("label == 'tone'").onset.tolist() == [7.5, 12.5, 17]
        assert joins(data) == [1000]
    with pytest.warns(xt.DataWarning, match="1 annotation.*before or after that, first 'tone'"):
        xt.read_recording(stamped_edf(tmp_path, stamps, extra={0: tone(7.5)}))


def test_a_raw_with_gaps_gets_joins_and_its_annotations_on_their_samples(tmp_path):
    notes = {3: "+3.5\x157\x14BAD_long\x14\0", 7: "+13.5\x14late\x14\0", 0: "+6\x14lost\x14\0"}
    path = stamped_edf(tmp_path, [0, 1, 2, 3, 10, 11, 12, 13], extra=notes, kind="D")
    with pytest.warns(xt.DataWarning, match="Use read_recording"):
        data = xt.from_mne(raw_of(path).crop(1))
    assert xt.annotations(data).values.tolist() == [
        [3.5, 1, "BAD_long"],
        [4, 0, "lost"],
        [4, 0, "EDGE boundary"],
        [7.5, 0, "late"],
    ]
    assert (bad_samples(data), joins(data)) == (list(range(250, 350)), [300])


def test_a_jump_too_long_for_memory_is_a_join(tmp_path):
    path = stamped_edf(tmp_path, [0, 1, 10**11, 10**11 + 1])
    with pytest.warns(xt.DataWarning, match="too long for one time axis"):
        assert joins(xt.read_recording(path)) == [200]


def test_a_discontinuous_edf_needs_its_stamps(tmp_path):
    with pytest.raises(xt.InputError, match="record 2 has no time stamp"):
        xt.read_recording(stamped_edf(tmp_path, [0, "", 2], kind="D"))
