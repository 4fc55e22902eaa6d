import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests.sound.sounds import signal
from xtimescale.sound import annotation_courses, semantic_composition, word_frequency

TIME = np.arange(200) / 100
LOGS = {"the": 6, "null": 1, "NA": 2, "TRUE": 4, "don": 5, "t": 5.5, "well": 3, "o'clock": 2.5}
TABLE = pd.DataFrame({"Word": list(LOGS), "Lg10WF": list(LOGS.values())})


def said(text, **columns):
    """One word every 0.1 s."""
    labels = text.split(" ")
    onset = np.arange(len(labels)) / 10
    return pd.DataFrame({"onset": onset, "offset": onset + 0.1, "label": labels, **columns})


def per_word(course, words):
    return course.values[5::10][: len(words)].round(6).tolist()


def tagged(text):
    labels, tags = zip(*(item.split("/") for item in text.split()), strict=True)
    return said(" ".join(labels), pos=tags)


def test_boxcars_and_impulses_equal_their_definitions():
    rng = np.random.default_rng(0)
    edges = np.cumsum(rng.uniform(0.02, 0.1, 30)).reshape(-1, 2) + 3
    words = pd.DataFrame(edges, columns=["onset", "offset"]).assign(x=rng.normal(size=15))
    time, shuffled = 3 + np.arange(400) / 128, words.sample(frac=1, random_state=0)
    inside = (edges[:, :1] <= time) & (time < edges[:, 1:])
    nearest = np.abs(edges[:, :1] - time).argmin(axis=1)[:, None] == np.arange(400)
    for shape, mask in {"boxcar": inside, "impulse": nearest}.items():
        result = annotation_courses(shuffled, like=time, value="x", shape=shape)
        np.testing.assert_array_equal(result, words.x.to_numpy() @ mask)


def test_boundaries_on_samples_survive_rounding():
    words = pd.DataFrame({"onset": np.arange(28) * 0.07, "duration": 0.07})
    result = annotation_courses(words, like=TIME, value="duration")
    np.testing.assert_array_equal(result, [0.07] * 196 + [0] * 4)


def test_categories_keep_case_and_symbols():
    phones = said("s S ? sil  { s", stress=[1, 2, 3, None, None, 4, 5])
    result = annotation_courses(phones, like=TIME, by="label", value="stress")
    assert result.feature.values.tolist() == ["?", "S", "s", "{"]
    assert per_word(result.sel(feature="s"), phones) == [1, 0, 0, 0, 0, 0, 5]
    fixed = annotation_courses(said("b"), like=TIME, by="label", categories=["c", "b"])
    assert fixed.sum("time").values.tolist() == [0, 10]


@pytest.mark.parametrize("form", ["mapping", "column", "list"])
def test_trials_follow_the_response(form, no_compute):
    tables = {2: said("a b"), 10: said("a"), 1: said("a b c")}
    words = {
        "mapping": tables,
        "column": pd.concat(table.assign(trial=key) for key, table in tables.items()),
        "list": [tables[10], tables[1], tables[2]],
    }[form]
    response = signal(np.zeros((3, 200)), 100, "trial", trial=[10, 1, 2]).chunk(time=50)
    with no_compute():
        result = annotation_courses(words, like=response)
    assert result.sum("time").to_series().to_dict() == {10: 10, 1: 30, 2: 20}
    with pytest.raises(xt.InputError, match=r"do not match|unlabelled"):
        annotation_courses(words, like=response[:2])


@pytest.mark.parametrize(
    ("onset", "offset", "message"),
    [(5, 6, "outside"), (-2, -1, "outside"), (0.501, 0.502, "between two"), (0.05, 0.2, "add up")],
)
def test_doubtful_rows_are_reported(onset, offset, message):
    words = pd.DataFrame({"onset": [0, onset], "offset": [0.1, offset]})
    with pytest.warns(xt.DataWarning, match=f"1 of 2 rows .*{message}.*row 1"):
        result = annotation_courses(words, like=TIME)
    assert result.sum() == (25 if message == "add up" else 10)


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        (said("a b", x=[1, None]), {"value": "x"}, "row 1 has no finite x"),
        (said("a b"), {"value": "x"}, "no column 'x'"),
        (said("a b"), {"value": "label"}, "not a number"),
        (said("a b"), {"by": "label", "categories": ["a"]}, "'b', which"),
        (said("a b", tier=["x", "y"]), {}, "'x', 'y'"),
        (said("a b").drop(columns="offset"), {}, "shape='impulse'"),
        (said("a b").assign(offset=0.05), {}, "row 1 ends before"),
        (said("a b"), {"like": TIME + 10}, "All rows lie outside"),
        (said("a b"), {"like": np.arange(200)}, "sample numbers"),
        (said("sil"), {}, "only silence"),
        ("story.TextGrid", {}, "read_textgrid"),
    ],
)
def test_bad_annotations(words, options, message):
    with pytest.raises(xt.InputError, match=message):
        annotation_courses(words, **{"like": TIME, **options})


@pytest.mark.parametrize("suffix", [None, "csv", "xlsx"])
def test_frequency_of_awkward_words(suffix, tmp_path):
    words = said('"The null, na true. SIL  -- O\u2019clock')
    sources = [words, TABLE]
    if suffix:
        sources = [tmp_path / f"{name}.{suffix}" for name in "ab"]
        for frame, path in zip([words, TABLE], sources, strict=True):
            (frame.to_csv if suffix == "csv" else frame.to_excel)(path, index=False)
    result = word_frequency(*sources, like=TIME)
    assert per_word(result, words) == [0.33, 5.33, 4.33, 2.33, 0, 0, 0, 3.83]


@pytest.mark.parametrize(("missing", "value"), [("rarest", 6.33), ("zero", 0), ("nan", np.nan)])
def test_missing_words_are_reported(missing, value):
    words = said("the we'll [well] Zork zork.")
    with pytest.warns(xt.DataWarning, match="lacks 4 of 5 words.*zork"):
        result = word_frequency(words, TABLE, like=TIME, missing=missing)
    np.testing.assert_array_equal(per_word(result, words), [0.33, *[value] * 4])
    assert json.loads(result.parameters)["missing_words"] == ["[well]", "we'll", "zork"]


def test_contractions_get_their_rarest_part():
    with pytest.warns(xt.DataWarning, match="only the parts of"):
        result = word_frequency(said("Don't"), TABLE, like=TIME)
    assert float(result[0]) == pytest.approx(1.33)


def test_counts_are_pooled_over_case():
    table = pd.DataFrame({"Word": ["Will", "will"], "FREQcount": [900, 99]})
    assert float(word_frequency(said("will"), table, like=TIME, ceiling=7)[0]) == pytest.approx(4)


def test_words_that_pandas_lost_are_reported():
    with pytest.warns(xt.DataWarning, match="keep_default_na.*"):
        word_frequency(said("the"), TABLE.replace("null", np.nan), like=TIME)
    with pytest.warns(xt.DataWarning, match="taken for silence"):
        word_frequency(said("the null").replace("null", np.nan), TABLE, like=TIME)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"missing": "raise"}, "'zork'"),
        (TABLE, {"ceiling": 5}, "exceed ceiling"),
        (TABLE[1:], {}, "lacks 2 of 2"),
        (TABLE.rename(columns={"Lg10WF": "Zipf"}), {}, "'Lg10WF' or 'FREQcount'"),
        (TABLE.assign(Lg10WF=-1), {}, "negative"),
        (TABLE.assign(Word="the"), {}, "more than once"),
    ],
)
def test_bad_frequencies(table, options, message):
    with pytest.raises(xt.InputError, match=message):
        word_frequency(said("the zork"), table, like=TIME, **options)


@pytest.mark.parametrize(
    ("text", "heads"),
    [
        ("a/DT substantial/JJ Dutch/JJ farmer/NN", "farmer"),
        ("the/DET dog/NOUN slowly/ADV ate/VERB very/ADV old/ADJ bread/NOUN", "ate old bread"),
        ("eats/VBZ an/DT egg/NN in/IN sp/ the/DT hall/NN", "egg hall"),
        ("this/Determiner boat/Noun sank/Verb quickly/Adverb", "boat"),
        ("he/PRP left./VBD Dogs/NNS ran/VBD ,/, cats/NNS saw/VBD <p:>/ mice/NNS", "mice"),
        ("an/DT old/JJ farm/NN house/NN", "house"),
        ("in/IN the/DT two/CD barns/NNS", "barns"),
        ("in/IN the/DT farmer/NN 's/POS house/NN", "house"),
        ("his/PRON horse/NOUN", "horse"),
        ("because/IN dogs/NNS bark/VBP", ""),
        ("he/PRP is/VBZ a/DT farmer/NN", ""),
        ("gave/VBD him/PRP a/DT book/NN", "book"),
        ("she/PRP never/RB was/VBD seen/VBN", "seen"),
    ],
)
def test_composition_marks_second_words(text, heads):
    words = tagged(text)
    marks = per_word(semantic_composition(words, like=TIME), words)
    assert marks == words.label.isin(heads.split()).tolist()


# Label, tag, and the head and relation in Universal Dependencies and then in spaCy's scheme.
PARSED = """
said VERB 0 root 1 ROOT
the DET 3 det 3 det
farmer NOUN 1 nsubj 1 nsubj
dogs NOUN 8 nsubj 8 nsubj
often ADV 8 advmod 8 advmod
at ADP 7 case 8 prep
night NOUN 8 obl 6 pobj
bring VERB 1 ccomp 1 ccomp
children NOUN 8 iobj 8 dative
bones NOUN 8 obj 8 dobj
gladly ADV 8 advmod 8 advmod
"""


def parsed(scheme=0):
    rows = np.array([line.split() for line in PARSED.strip().splitlines()])
    head, relation = rows[:, 2 + 2 * scheme].astype(int), rows[:, 3 + 2 * scheme]
    return said(" ".join(rows[:, 0]), pos=rows[:, 1], id=np.arange(1, 12), head=head, dep=relation)


@pytest.mark.parametrize("scheme", [0, 1])
def test_a_parse_finds_the_pairs_that_order_cannot(scheme):
    words = parsed(scheme)
    marks = per_word(semantic_composition(words, like=TIME, parse=("id", "head", "dep")), words)
    assert words.label[np.array(marks) > 0].tolist() == ["night", "bring", "children", "bones"]


def test_a_parse_numbers_each_sentence_anew():
    words = said("red boat dogs bark", pos=["ADJ", "NOUN", "NOUN", "VERB"], id=[1, 2, 1, 2])
    words = words.assign(head=[2, 0, 2, 0], dep=["amod", "root", "nsubj", "root"])
    options = {"like": TIME, "parse": ("id", "head", "dep")}
    with pytest.raises(xt.InputError, match="'sentence'"):
        semantic_composition(words, **options)
    marks = semantic_composition(words.assign(sentence=[1, 1, 2, 2]), **options)
    assert per_word(marks, words) == [0, 1, 0, 0]


def test_heads_that_are_numbered_otherwise_than_the_words_are_noticed():
    words = said("old man left", pos=["ADJ", "NOUN", "VERB"], dep=["amod", "nsubj", "root"])
    options = {"like": TIME, "parse": ("id", "head", "dep")}
    for own, heads in ([0, 1, 2], [2, 3, 0]), ([1, 2, 3], [1, 2, 2]):
        with pytest.raises(xt.InputError, match="numbered alike"):
            semantic_composition(words.assign(id=own, head=heads), **options)
    with pytest.warns(xt.DataWarning, match="heads of 2 of 3 words"):
        semantic_composition(words.assign(id=[11, 12, 13], head=[2, 3, 0]), **options)


@pytest.mark.parametrize(
    ("change", "parse", "message"),
    [
        ({}, "dep", "three columns"),
        ({}, ("id", "head", "deprel"), "deprel"),
        ({"dep": "nk"}, ("id", "head", "dep"), "'nk' are not"),
        ({"head": [np.nan, *range(10)]}, ("id", "head", "dep"), "lacks a number, a head"),
    ],
)
def test_bad_parses(change, parse, message):
    with pytest.raises(xt.InputError, match=message):
        semantic_composition(parsed().assign(**change), like=TIME, parse=parse)


def test_no_pair_spans_sentences_or_trials():
    words = tagged("left/VERB dogs/NOUN")
    assert semantic_composition(words, like=TIME).sum() == 10
    for column in ("sentence", "trial"):
        assert semantic_composition(words.assign(**{column: [1, 2]}), like=TIME).sum() == 0


def test_tags_from_a_tier():
    words = said("red boat um", tier="words")
    intervals = said("JJ NN", tier="pos")
    points = intervals.assign(onset=[0.02, 0.12], offset=[0.02, 0.12])
    for tags in (intervals, points):
        with pytest.warns(xt.DataWarning, match="1 of 3 words.*'um'"):
            result = semantic_composition(pd.concat([words, tags]), like=TIME)
        assert per_word(result, words) == [0, 1, 0]


def test_bad_tags():
    with pytest.raises(xt.InputError, match="'NN1' are not known"):
        semantic_composition(tagged("boat/NN1"), like=TIME)
    with pytest.raises(xt.InputError, match="No column or tier 'pos'"):
        semantic_composition(said("boat"), like=TIME)


def test_a_real_textgrid(shared):
    grid = xt.read_textgrid(shared("data/formats/textgrid/H.TextGrid"), keep_empty=True)
    result = annotation_courses(grid, like=np.arange(400) / 100, tier="word", shape="impulse")
    assert result.sum() == 10


def test_into_a_model_and_a_file(tmp_path):
    rng = np.random.default_rng(0)
    words = {
        trial: said(" ".join(rng.choice(list(LOGS), 20)), pos=rng.choice(["JJ", "NN"], 20))
        for trial in "ba"
    }
    stimulus = xt.sound.stack_features(
        {
            "frequency": word_frequency(words, TABLE, like=TIME),
            "composition": semantic_composition(words, like=TIME),
            "tag": annotation_courses(words, like=TIME, by="pos", shape="impulse"),
        }
    )
    response = stimulus.sel(feature="frequency", drop=True).shift(time=3, fill_value=0)
    kernel = xt.trf.ridge(response[::-1], stimulus, lags=(0, 0.05), alpha=1e-6).kernel
    assert float(kernel.sel(feature="frequency", lag=0.03)) == pytest.approx(1, abs=1e-3)
    assert float(abs(kernel).sum()) == pytest.approx(1, abs=1e-2)
    stimulus.to_netcdf(tmp_path / "x.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "x.nc"), stimulus)


def spoken_in_turn(labels, **columns):
    onsets = np.arange(len(labels)) / 100
    return pd.DataFrame({"label": labels, "onset": onsets, "duration": 0.01, **columns})


def test_penn_tags_of_punctuation_and_symbols():
    labels = ["old", "$", "coins", "-LRB-", "new", "notes", "-RRB-", "+", "``", "#", "--"]
    tags = ["JJ", "$", "NNS", "-LRB-", "JJ", "NNS", "-RRB-", "NFP", "``", "#", "HYPH"]
    words = spoken_in_turn(labels, pos=tags)
    course = xt.sound.semantic_composition(words, like=np.arange(12) / 100)
    assert np.flatnonzero(course).tolist() == [5]


@pytest.mark.parametrize("option", ["value", "by"])
@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_values_in_the_place_of_a_column_name(option, kind):
    words, given = spoken_in_turn(["a", "b"]), {option: kind([2, 3])}
    with pytest.raises(xt.InputError, match=f"{option}= is a .* name of a column"):
        xt.sound.annotation_courses(words, like=np.arange(3) / 100, **given)


def test_categories_that_differ_in_case():
    def features(labels, **options):
        words, like = spoken_in_turn(labels), np.arange(5) / 100
        return xt.sound.annotation_courses(words, like=like, by="label", **options).sizes["feature"]

    with pytest.warns(xt.DataWarning, match="'Noun', 'noun' differ only in case"):
        assert features(["noun", "Noun"]) == 2
    assert features(["noun", "Noun"], categories=["noun", "Noun"]) == 2
    assert features(["s", "S", "ts", "tS"]) == 4


def test_trials_that_differ_in_case():
    words = spoken_in_turn(["a", "b"], trial=["story", "Story"])
    with pytest.warns(xt.DataWarning, match="'trial', the labels 'Story', 'story'"):
        xt.sound.annotation_courses(words, like=np.arange(3) / 100)
