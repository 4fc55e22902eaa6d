"""Sound files and their TextGrids."""

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from praatio.textgrid import openTextgrid

import xtimescale as xt
from xtimescale import read_audio, read_textgrid

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (24_000, 2))


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "aiff"])
def test_stereo_and_damage(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"a.{suffix}", NOISE, 8000)
    expected, audio = soundfile.read(path)[0], read_audio(path)
    assert (audio.dims, audio.time[1]) == (("channel", "time"), 1 / 8000)
    assert_array_equal(audio.T, expected)
    assert_array_equal(read_audio(path, mono=True), expected.mean(axis=1), strict=True)
    whole = path.read_bytes()
    cuts = [0, 20, len(whole) // 2, len(whole) - 8, max(0, whole.rfind(b"OggS"))]
    for content in [*(whole[:cut] for cut in cuts), b"no sound" * 99]:
        path.write_bytes(content)
        with pytest.raises(xt.InputError, match=rf"a\.{suffix}"):
            read_audio(path)


def test_wav_written_to_a_pipe(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", NOISE, 8000)
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = b"\xff" * 4
    path.write_bytes(content)
    assert read_audio(path).shape == (2, 24_000)


def test_folder_makes_stimuli(tmp_path, assert_storable):
    for name, samples in {"s10.WAV": NOISE[:8000], "s2.flac": NOISE[8000:, 0]}.items():
        soundfile.write(tmp_path / name, samples, 8000)
    (tmp_path / "._s2.flac").write_text("hidden")
    with pytest.raises(xt.InputError, match="mono=True"):
        read_audio(tmp_path)
    sounds = read_audio(tmp_path, mono=True)
    assert sounds.count("time").to_series().to_dict() == {"s2": 16_000, "s10": 8000}
    assert xt.tci.make_stimuli(sounds, segment_durations=0.25)[1].sources == ("s10", "s2")
    assert read_audio([tmp_path / "s2.flac"]).dims == ("source", "time")
    assert_storable(sounds)
    for name, message in [("fast.wav", "sampling rate"), ("s2.wav", "named 's2'")]:
        soundfile.write(tmp_path / name, NOISE, 16_000)
        with pytest.raises(xt.InputError, match=message):
            read_audio(tmp_path, mono=True)


def test_public_sounds(shared):
    paths = [*shared("data/sounds").glob("*.ogg"), shared("data/formats/textgrid/mary.wav")]
    assert len(paths) > 8
    for path in paths:
        expected, rate = soundfile.read(path)
        audio = read_audio(path)
        assert np.array_equal(audio.T, expected)
        assert audio.time[1] == 1 / rate


LONG = """File type = "ooTextFile"
Object class = "TextGrid"

xmin = -0.5
xmax = 2
tiers? <exists>
size = 2
item []:
    item [1]:
        class = "IntervalTier"
        name = "word"
        xmin = -0.5
        xmax = 2
        intervals: size = 3
        intervals [1]:
            xmin = -0.5
            xmax = 5e-05
            text = "01"
        intervals [2]:
            xmin = 5e-05
            xmax = 1
            text = ""
        intervals [3]:
            xmin = 1
            xmax = 2
            text = "a ""café"" 2
now!"
    item [2]:
        class = "TextTier"
        name = "tone"
        xmin = -0.5
        xmax = 2
        points: size = 2
        points [1]:
            number = -0.25
            mark = ""
        points [2]:
            time = 1.5
            mark = "NA"
"""
SHORT = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n\n-0.5\n2\n<exists>\n2 ! 2 tiers\n'
    '"IntervalTier"\n"word"\n-0.5\n2\n3\n-0.5\n5e-05\n"01"\n5e-05\n1\n""\n1\n2\n'
    '"a ""café"" 2\nnow!"\n"TextTier"\n"tone"\n-0.5\n2\n2\n-0.25\n""\n1.5\n"NA"'
)
ROWS = [
    ["word", -0.5, 5e-5, "01"],
    ["word", 1, 2, 'a "café" 2\nnow!'],
    ["tone", -0.25, -0.25, ""],
    ["tone", 1.5, 1.5, "NA"],
]


@pytest.mark.parametrize("text", [LONG, SHORT], ids=["long", "short"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_textgrid_forms(tmp_path, text, encoding, newline):
    (path := tmp_path / "a.TextGrid").write_text(text, encoding, newline=newline)
    assert read_textgrid(path).to_numpy().tolist() == ROWS
    assert read_textgrid(path, keep_empty=True).iloc[1].tolist() == ["word", 5e-5, 1, ""]


@pytest.mark.parametrize("text", [LONG, SHORT], ids=["long", "short"])
def test_textgrid_cut_anywhere(tmp_path, text):
    for cut in range(len(text.rstrip())):
        (path := tmp_path / "a.TextGrid").write_text(text[:cut], "utf-8")
        with pytest.raises(xt.InputError, match=r"a\.TextGrid"):
            read_textgrid(path)


def test_textgrid_oddities(tmp_path):
    (path := tmp_path / "a.TextGrid").write_text(LONG.replace("tone", "word"), "latin-1")
    with pytest.warns(xt.DataWarning, match="two tiers"):
        table = read_textgrid(path, encoding="latin-1")
    assert table.tier.unique().tolist() == ["word", "word (tier 2)"]
    path.write_bytes(b"ooBinaryFile\x08TextGrid")
    with pytest.raises(xt.InputError, match="binary"):
        read_textgrid(path)


@pytest.mark.parametrize("name", ["H", "H_short_UTF16", "bobby_phones_elan", "mary"])
@pytest.mark.parametrize("keep_empty", [False, True])
def test_public_textgrids(shared, name, keep_empty):
    path = shared(f"data/formats/textgrid/{name}.TextGrid")
    tiers = openTextgrid(path, keep_empty, "silence").tiers
    expected = [[tier.name, e[0], e[-2], e.label] for tier in tiers for e in tier.entries]
    assert read_textgrid(path, keep_empty=keep_empty).to_numpy().tolist() == expected


def test_textgrid_labels_may_be_its_own_keywords(tmp_path):
    labels = ["TextTier", "item [2]:", "IntervalTier", "xmax = 3", "<absent>", "! no", 'a "b"']
    quoted = [label.replace('"', '""') for label in labels]
    entries = "".join(f'{n}\n{n + 1}\n"{label}"\n' for n, label in enumerate(quoted))
    head = '"ooTextFile"\n"TextGrid"\n0\n7\n<exists>\n1\n"IntervalTier"\n"TextTier"\n0\n7\n7\n'
    (path := tmp_path / "a.TextGrid").write_text(head + entries)
    expected = [["TextTier", n, n + 1, label] for n, label in enumerate(labels)]
    assert read_textgrid(path).to_numpy().tolist() == expected
    path.write_text(head + entries.replace('"! no"', "5"))
    with pytest.raises(xt.InputError, match="damaged"):
        read_textgrid(path)
