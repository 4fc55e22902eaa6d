"""Which recording is read, and which sidecars apply to it."""

import pytest

import xtimescale as xt
from tests.io.bids.conftest import STEM, noise

RUN = "sub-01_ses-a_task-listen_run-1"
# From the root down.
LEVELS = [
    ("", "task-listen"),
    ("sub-01", "sub-01_task-listen"),
    ("sub-01/ses-a", "sub-01_ses-a"),
    ("sub-01/ses-a/ieeg", "sub-01_ses-a_run-1"),
]


def labels(path, **options):
    return xt.annotations(xt.read_bids(path, **options)).label.tolist()


def line_frequency(path):
    return xt.to_mne(xt.read_bids(path)).info["line_freq"]


def events(bids, stem, label, folder=None):
    bids.table(f"{stem}_events.tsv", "onset trial_type", f"1 {label}", folder=folder)


def test_the_nearest_level_wins_for_every_sidecar(bids):
    path = bids.signal(RUN)
    for level, (folder, stem) in enumerate(LEVELS, 1):
        events(bids, stem, f"level{level}", folder)
        rows = [f"A{row} SEEG {level}" for row in (1, 2)]
        bids.table(f"{stem}_channels.tsv", f"name type own{level}", *rows, folder=folder)
        rows = [f"A{row} {level}0 {row} 0" for row in (1, 2)]
        bids.table(f"{stem}_electrodes.tsv", "name x y z", *rows, folder=folder)
        bids.json(f"{stem}_ieeg.json", folder, PowerLineFrequency=40 + level)
        own = {"iEEGCoordinateUnits": "mm"} if level == 1 else {"iEEGCoordinateSystem": f"s{level}"}
        bids.json(f"{stem}_coordsystem.json", folder, **own)
        data = xt.read_bids(path)
        assert xt.annotations(data).label.tolist() == [f"level{level}"]
        assert [name for name in data.coords if name.startswith("own")] == [f"own{level}"]
        assert data.x[0] == level / 100
        assert data.x.coordinate_system == (f"s{level}" if level > 1 else "n/a")
        assert xt.to_mne(data).info["line_freq"] == 40 + level
    assert data.identical(xt.read_bids(bids.root))


def test_json_is_merged_key_by_key(bids):
    path = bids.run()
    bids.json("ieeg.json", "", PowerLineFrequency="50", SamplingFrequency=500, RecordingDuration=60)
    bids.json(f"{STEM}_ieeg.json", RecordingDuration=10)
    with pytest.warns(xt.DataWarning, match="states 500 Hz"):
        assert line_frequency(path) == 50
    bids.json(f"{STEM}_ieeg.json", SamplingFrequency=100, RecordingDuration="n/a")
    assert line_frequency(path) == 50


@pytest.mark.parametrize(
    ("folder", "stem"),
    [
        (None, f"{STEM}_run-2"),
        (None, f"{STEM}_acq-clinic"),
        (None, "sub-01_task-rest"),
        (None, f"._{STEM}"),
        ("", "task-listen_run-2"),
        ("", "old"),
        ("sub-02", "task-listen"),
        ("sub-01/eeg", STEM),
        ("..", "task-listen"),
    ],
)
def test_nothing_comes_from_a_sibling(bids, folder, stem):
    path, _ = bids.signal(), bids.signal(f"{STEM}_acq-clinic")
    events(bids, stem, "tone", folder)
    bids.table(f"{stem}_channels.tsv", "name type", "A1 ECG", "A2 ECG", folder=folder)
    bids.table(f"{stem}_electrodes.tsv", "name x y z", "A1 1 2 3", "A2 4 5 6", folder=folder)
    bids.json(f"{stem}_ieeg.json", folder, RecordingDuration=60)
    with pytest.warns(xt.DataWarning, match="has no channels.tsv"):
        data = xt.read_bids(path)
    assert xt.annotations(data).empty
    assert "electrode_x" not in data.coords


def test_a_sibling_with_a_shorter_name(bids):
    bids.run(values=noise(size=3000))
    bids.json(f"{STEM}_ieeg.json", RecordingDuration=30)
    events(bids, STEM, "tone")
    path = bids.run(f"{STEM}_run-2")
    bids.json(f"{STEM}_run-2_ieeg.json", SamplingFrequency=100)
    with pytest.warns(xt.DataWarning, match="very name of another recording"):
        assert labels(path) == ["tone"]
    assert labels(bids.root, run="") == ["tone"]


def test_two_candidates_at_one_level(bids):
    path = bids.run(RUN)
    events(bids, "task-listen", "general", "")
    events(bids, "run-1", "other", "")
    with pytest.raises(xt.InputError, match=r"run-1_events\.tsv.*Remove all but one"):
        labels(path)
    events(bids, "task-listen_run-1", "specific", "")
    assert labels(path) == ["specific"]

    bids.json("task-listen_ieeg.json", "", PowerLineFrequency=50)
    bids.json("run-1_ieeg.json", "", SamplingFrequency=100)
    assert line_frequency(path) == 50
    bids.json("run-1_ieeg.json", "", PowerLineFrequency=60)
    with pytest.raises(xt.InputError, match="differ in PowerLineFrequency"):
        line_frequency(path)
    bids.json("task-listen_run-1_ieeg.json", "", PowerLineFrequency=16.7)
    assert line_frequency(path) == pytest.approx(16.7)


@pytest.mark.parametrize(("text", "fault"), [("{", "not valid"), ("[]", "one JSON"), ("", "empty")])
def test_damaged_json(bids, text, fault):
    path = bids.run()
    bids.path("task-listen_ieeg.json", "").write_text(text)
    with pytest.raises(xt.InputError, match=fault):
        xt.read_bids(path)
    bids.json(f"{STEM}_ieeg.json", PowerLineFrequency=50)
    with pytest.warns(xt.DataWarning, match=fault):
        assert line_frequency(path) == 50


@pytest.mark.parametrize(
    ("argument", "key"),
    [("run", "run"), ("recording", "recording"), ("processing", "proc"), ("description", "desc")],
)
def test_any_entity_singles_out_a_recording(bids, argument, key):
    for label in ("1", "2"):
        bids.run(f"{STEM}_{key}-{label}")
        events(bids, f"{STEM}_{key}-{label}", f"of{label}")
    with pytest.raises(xt.InputError, match="2 recordings"):
        xt.read_bids(bids.root)
    assert labels(bids.root, **{argument: 2}) == ["of2"]
    assert labels(bids.root, **{argument: f"{key}-1"}, datatype="ieeg") == ["of1"]
    with pytest.raises(FileNotFoundError, match="datatype='eeg'"):
        xt.read_bids(bids.root, datatype="eeg")


def test_paths_that_are_no_recording(bids):
    bids.channels()
    with pytest.raises(FileNotFoundError, match="fetch its signals"):
        xt.read_bids(bids.root)
    for name, folder, fault in [
        ("a.edf", "", "not a signal"),
        ("sub-01 x.edf", "eeg", "not named"),
    ]:
        bids.path(name, folder).write_text("0")
        with pytest.raises(xt.InputError, match=fault):
            xt.read_bids(bids.path(name, folder))
