"""What a configuration may say, and what its mistakes are told."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xtimescale as xt
from xtimescale.study.configuration import as_toml, read_options

LEAST = '[tci]\ntask = "tci"\n'


def refusal(config):
    with pytest.raises(xt.InputError) as caught:
        read_options(config)
    return str(caught.value)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return tmp_path / "study.toml"

    return save


def test_the_least_configuration_takes_the_defaults(saved):
    options = read_options(saved(LEAST + 'design = "stimuli/design.tsv"'))
    assert list(options.measures) == ["tci"]
    assert (options.tci.task, options.tci.design) == ("tci", "stimuli/design.tsv")
    assert (options.tci.interval, options.recording.reference, options.seed) == (0.9, "auto", 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_are_read_as_windows_saves_them(saved, encoding):
    text = "[tci]\r\ntask = 'hören'\r\ndesign = 'stimuli\\tci.tsv'\r\n"
    tci = read_options(str(saved(text, encoding))).tci
    assert (tci.task, tci.design) == ("hören", "stimuli/tci.tsv")


@pytest.mark.parametrize("path", [r"stimuli\design.tsv", r"stimuli\tci.tsv", r"C:\Users\me.tsv"])
def test_a_backslash_between_double_quotes_is_explained(saved, path):
    assert "forward slashes" in refusal(saved(f'{LEAST}design = "{path}"'))


def test_a_file_that_cannot_be_read_says_why(saved, tmp_path):
    assert "UTF-8" in refusal(saved('[tci]\ntask = "hören"', "cp1252"))
    assert re.search("line 2.*straight quotes", refusal(saved("[tci]\ntask = tci")))
    assert "--init" in refusal(tmp_path / "none.toml")
    assert "path or a dict" in refusal(None)


def test_near_enough_values_are_converted():
    tci = {
        "task": "task-1",
        "design": Path("stimuli", "design.tsv"),
        "band": (70, np.int64(150)),
        "widths": np.array([0.1, 0.2]),
        "n_null": 1e3,
        "repair": np.False_,
        "interval": None,
    }
    config = {"tci": tci, "trf": None, "exclude_subjects": 3, "recording": {"exclude": ["A1", 7]}}
    options = read_options(config)
    assert repr((options.tci.band, options.tci.widths, options.tci.n_null, options.tci.repair)) == (
        "((70.0, 150.0), (0.1, 0.2), 1000, False)"
    )
    assert (options.tci.task, options.tci.design) == ("1", "stimuli/design.tsv")
    assert (options.tci.interval, options.trf) == (0.9, None)
    assert (options.exclude_subjects, options.recording.exclude) == (("3",), ("A1", "7"))
    assert read_options({"tci": {"task": 1}}).tci.task == "1"


@pytest.mark.parametrize("band", [(0.0, 40.0), (1.0, 0.0), (0.0, 0.0)])
def test_a_voltage_may_have_open_ends(band):
    assert read_options({"trf": {"task": "a", "signal": "voltage", "band": band}}).trf.band == band


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        ("intervall = 0.9", "[tci] intervall is no key. Did you mean interval?"),
        ("Min-Reliability = 0.1", "Did you mean min_reliability?"),
        ("line_frequency = 50", "[tci] line_frequency belongs in [recording]."),
        ("line_freq = 50", "Did you mean line_frequency, which belongs in [recording]?"),
        ("seed = 1", "seed belongs at the top"),
        ("qqq = 1", "The keys here are 'task', 'signal'"),
        ("[tci.more]", "section within a section"),
        ("[recordings]", "[recordings] is no section. Did you mean [recording]?"),
        ("[qqq]", "The sections are 'recording', 'tci'"),
        ("[[group]]", "group must be a section"),
        ("[trf]", "[trf] task is missing"),
        ('method = "Eficient"', 'Did you mean "efficient"?'),
        ('[recording]\nreference = "Cz"', "or a list of texts"),
        ("[recording]\nreference = []", "at least one entry"),
        ("[recording]\nline_frequency = -50", "line_frequency is -50. It must be 0 or more"),
        ('repair = "no"', 'repair is "no". It must be true or false'),
        ("repair = 0", "true or false"),
        ("rate = true", "rate is true. It must be a number"),
        ("rate = nan", "must be a number"),
        ("rate = 0", "rate is 0. It must be above 0"),
        ("rate = {hz = 100}", "rate is a section"),
        ("n_null = 1.5", "a whole number"),
        ("design = 1.5", "must be text"),
        ('design = ""', "cannot be empty"),
        ("design = 2020-01-01", "must be text"),
        ("band = 70", "a list of 2 numbers"),
        ("band = [70, 100, 140]", "a list of 2 numbers"),
        ('band = [70, "140"]', "a list of 2 numbers"),
        ("band = [140, 70]", "band is [140, 70]. The first number must be below"),
        ('band = [70, 0]\nsignal = "envelope"', "no open end"),
        ("lags = [-1, -1]", "first number must be below"),
        ("lags = [0, 3000]", "not milliseconds"),
        (f"widths = {list(range(30, 500, 10))}", "... Each must be in seconds"),
        ("widths = []", "at least one entry"),
        ("crossfade = 31.25", "not milliseconds"),
        ("interval = 90", "interval is 90. It must be above 0 and below 1"),
        ("interval = 1", "below 1"),
        ("alpha = 0", "alpha is 0"),
        ("min_reliability = 5", "min_reliability is 5"),
    ],
)
def test_one_mistake_gets_one_line_that_names_it(saved, lines, told):
    path = saved(LEAST + lines)
    message = refusal(path)
    assert told in message
    assert message.startswith(f"{path}: ")
    assert "\n" not in message


def test_a_misspelt_name_is_not_also_called_missing():
    assert refusal({"tci": {"tsak": "a"}}).endswith(": [tci] tsak is no key. Did you mean task?")
    assert refusal({"TCI": {"task": "a"}}).endswith(": [TCI] is no section. Did you mean [tci]?")


@pytest.mark.parametrize("config", [{}, {"tci": None}, {"recording": {}, "group": {}}])
def test_some_measure_is_needed(config):
    assert "No measure is asked for" in refusal(config)


def test_all_problems_come_at_once():
    config = {"seed": -1, "tci": {"interval": 2, "lgas": [0, 1]}, "recording": {"screen": "all"}}
    first, *problems = refusal(config).splitlines()
    assert first == "The configuration has 5 problems:"
    for key, problem in zip(["seed", "interval", "lgas", "task", "screen"], problems, strict=True):
        assert key in problem


LABELS = st.text(min_size=1).filter(str.strip)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(LABELS, min_size=1, max_size=3), st.floats(1e-300, 0.99))
def test_the_options_that_were_used_read_back_equal(labels, alpha):
    measures = {name: {"task": labels[0]} for name in ("tci", "trf", "timescale")}
    measures["tci"] |= {"alpha": alpha, "widths": [alpha, 1]}
    options = read_options({"recording": {"reference": labels, "exclude": labels}, **measures})
    written = tomllib.loads(as_toml(options))
    assert read_options(written) == options
    assert written["tci"]["interval"] == 0.9
