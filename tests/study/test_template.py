"""The configuration that is written for a dataset, whose guesses must be able to run."""

import json
import re
import shutil
import tomllib

import pandas as pd
import pytest

import xtimescale as xt
from xtimescale.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture
def root(small_study, tmp_path, monkeypatch):
    """A copy of the first subject, in the current folder."""
    monkeypatch.chdir(tmp_path)
    for folder in ("stimuli", "sub-01"):
        shutil.copytree(small_study.root / folder, tmp_path / "bids" / folder)
    return tmp_path / "bids"


def written(root):
    """Return the text without its line breaks in comments, and its content."""
    text = xt.study.init(root, overwrite=True).read_text("utf-8")
    return re.sub(r"\n# +", " ", text), tomllib.loads(text)


def can_start(root):
    return main(["study", str(root), "--dry-run"]) == 0


def rename_task(root, old, new):
    for file in root.glob(f"sub-*/**/*_task-{old}_*"):
        if file.suffix in (".vhdr", ".vmrk"):
            file.write_bytes(file.read_bytes().replace(f"-{old}_".encode(), f"-{new}_".encode()))
        file.rename(file.with_name(file.name.replace(f"-{old}_", f"-{new}_")))


def change_events(root, change):
    for file in root.glob("sub-*/**/*_events.tsv"):
        change(pd.read_csv(file, sep="\t")).to_csv(file, sep="\t", index=False, na_rep="n/a")


def test_it_tells_what_the_dataset_holds_despite_a_corrupt_file(small_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = sorted(small_study.root.rglob("*"))
    text, config = written(small_study.root)
    assert config == {
        "recording": {},
        "tci": {"task": "tci", "design": "stimuli/design.tsv"},
        "timescale": {"task": "rest"},
        "group": {},
    }
    for fact in (
        "'01', '02', '03', '04'",
        "16 run(s)",
        "'stim_file'",
        "50 Hz",
        "'AUDIO'",
        "MNI152",
    ):
        assert fact in text
    assert re.search(r"sub-04\S+ cannot be read", text)
    assert sorted(small_study.root.rglob("*")) == before


def test_the_keys_in_comments_can_be_set_as_they_stand(root):
    path = xt.study.init(root)
    text = path.read_text("utf-8").replace('#[trf]\n#task = ""', "")
    path.write_text(re.sub(r"(?m)^#(?=\w+ = [^<])", "", text), "utf-8")
    assert tomllib.loads(path.read_text("utf-8"))["tci"]["alpha"] == 1e-5
    assert can_start(root)


def test_a_file_is_replaced_only_if_asked(root, tmp_path, capsys):
    (tmp_path / "study.toml").write_text("mine")
    assert main(["study", "bids", "--init"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "study.toml").read_text() == "mine"
    assert main(["study", "bids", "--init", "--overwrite"]) == 0
    assert "runs [tci] on 'tci' and [timescale] on 'rest'" in capsys.readouterr().out


def test_it_goes_into_the_raw_dataset_only_by_name(root, monkeypatch):
    monkeypatch.chdir(root / "stimuli")
    with pytest.raises(xt.InputError, match="raw dataset"):
        xt.study.init("..")
    with pytest.raises(xt.InputError, match=r"End it in '\.toml'"):
        xt.study.init("..", "design.tsv", overwrite=True)
    assert not list(root.rglob("*.toml"))
    assert xt.study.init("..", "mine.toml").is_file()


def test_a_task_is_known_by_its_events_in_any_column(root):
    rename_task(root, "tci", "01")
    (root / "stimuli" / "design.tsv").rename(root / "stimuli" / 'or"der #1.tsv')
    (root / "stimuli" / "words.tsv").write_text("word\tonset\nhello\t0\n")
    change_events(root, lambda t: t[["onset", "duration"]].assign(**{'"é"': t["trial_type"]}))
    text, config = written(root)
    assert config["tci"] == {
        "task": "01",
        "design": 'stimuli/or"der #1.tsv',
        "sequence_column": '"é"',
    }
    assert "words.tsv" not in text
    assert can_start(root)


def test_scrambled_sounds_are_known_without_a_design(root):
    rename_task(root, "tci", "listen")
    (root / "stimuli" / "design.tsv").write_bytes(b"\x00\x01broken")
    text, config = written(root)
    assert (config["tci"], "trf" in config) == ({"task": "listen"}, False)
    assert "'stimuli/design.tsv' cannot be read as a design" in text
    assert can_start(root)


def test_other_sounds_are_for_response_functions(root):
    rename_task(root, "tci", "listen")
    (root / "stimuli" / "design.tsv").unlink()
    first, *others = sorted((root / "stimuli").glob("*.wav"))
    for file in others:
        shutil.copy(first, file)
    config = written(root)[1]
    assert (config["trf"], "tci" in config) == (
        {"task": "listen", "sound_column": "stim_file"},
        False,
    )
    assert can_start(root)


def test_what_is_doubtful_is_commented_out_with_its_reason(root, capsys):
    rename_task(root, "rest", "night")
    shutil.rmtree(root / "stimuli")
    text, config = written(root)
    assert not {"tci", "trf", "timescale"} & set(config)
    assert re.search(r'(?s)has no design table.*#\[tci\]\n#task = "tci"', text)
    assert re.search(r'(?s)may be rest.*#\[timescale\]\n#task = "night"', text)

    rename_task(root, "tci", "listen")
    assert re.search(r'(?s)which are not in.*#\[trf\]\n#task = "listen"', written(root)[0])
    assert main(["study", "bids", "--init", "--overwrite"]) == 0
    assert "No task clearly suits" in capsys.readouterr().out


def test_of_several_spaces_the_common_one_is_taken(root):
    for file in list(root.glob("sub-01/ieeg/*_space-*")):
        own = file.with_name(file.name.replace("MNI152NLin2009cAsym", "ACPC"))
        own.write_text(file.read_text().replace("MNI152NLin2009cAsym", "ACPC"))
    config = written(root)[1]
    assert (config["recording"], "tci" in config) == ({"space": "MNI152NLin2009cAsym"}, True)


def test_slow_recordings_get_a_band_that_they_hold(root):
    for file in root.glob("sub-01/ieeg/*.vhdr"):
        file.write_bytes(file.read_bytes().replace(b"=1953.125", b"=3906.25"))
        sidecar = json.loads(file.with_suffix(".json").read_text()) | {"SamplingFrequency": 256}
        sidecar["RecordingDuration"] *= 2
        file.with_suffix(".json").write_text(json.dumps(sidecar))
    assert written(root)[1]["tci"]["band"] == [70, 110]
    assert can_start(root)


def test_a_dataset_without_a_readable_recording_says_so(small_study, root):
    shutil.copytree(small_study.root / "sub-02", root / "sub-02")
    for file in root.rglob("*.vhdr"):
        file.write_bytes(b"\x00\x1b\xff")
    text, config = written(root)
    assert "5 more recording(s) cannot be read" in text
    assert list(config) == ["recording", "group"]
