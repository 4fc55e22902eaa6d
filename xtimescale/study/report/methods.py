"""The methods, in sentences that say what was done in this run.

They follow the facts that each step recorded. Where runs or subjects were treated differently, each
treatment is named with its count, and numbers that differ are given as ranges.
"""

import platform
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from typing import Any, TypeAlias

from xtimescale._core.results import recorded_parameters
from xtimescale._core.version import __version__
from xtimescale.study.gradients import MEASURES
from xtimescale.study.outcomes import Outcome
from xtimescale.study.summary import Summary

Facts: TypeAlias = Mapping[str, Any]

_LIBRARIES = {"NumPy": "numpy", "SciPy": "scipy", "xarray": "xarray", "MNE-Python": "mne"}
# By the words with which the text cites each.
_REFERENCES = {
    "Brodbeck et al., 2018": (
        "Brodbeck, Presacco and Simon (2018). Neural source dynamics of brain responses to "
        "continuous stimuli: speech processing from acoustics to comprehension. NeuroImage 172, "
        "162-174."
    ),
    "Cusinato et al., 2023": (
        "Cusinato et al. (2023). Intrinsic neural timescales in the temporal lobe support an "
        "auditory processing hierarchy. Journal of Neuroscience 43, 3696-3707. "
        "doi:10.1523/JNEUROSCI.1941-22.2023"
    ),
    "de Cheveigné and Parra, 2014": (
        "de Cheveigné and Parra (2014). Joint decorrelation, a versatile tool for multichannel "
        "data analysis. NeuroImage 98, 487-505."
    ),
    "Drennan and Lalor, 2019": (
        "Drennan and Lalor (2019). Cortical tracking of complex sound envelopes: modeling the "
        "changes in response with intensity. eNeuro 6. doi:10.1523/ENEURO.0082-19.2019"
    ),
    "Gramfort et al., 2013": (
        "Gramfort et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in "
        "Neuroscience 7, 267. doi:10.3389/fnins.2013.00267"
    ),
    "Norman-Haignere et al., 2022": (
        "Norman-Haignere et al. (2022). Multiscale temporal integration organizes hierarchical "
        "computation in human auditory cortex. Nature Human Behaviour 6, 455-469. "
        "doi:10.1038/s41562-021-01261-y"
    ),
    "Sykulski et al., 2019": (
        "Sykulski et al. (2019). The debiased Whittle likelihood. Biometrika 106, 251-266."
    ),
}
_SCREENS = {
    "none": "",
    "flat": ", and any that were flat or empty",
    "variance": (
        ", and any that were flat, empty or unlike their neighbours in variance (Drennan and "
        "Lalor, 2019)"
    ),
    "correlation": (
        ", and any that were flat, empty or poorly correlated with their neighbours (Brodbeck et "
        "al., 2018)"
    ),
}
_MONTAGES = {
    "average": "Signals were referenced to the common average of the good channels",
    "bipolar": "Signals were referenced to the next contact on their shaft",
    "none": "The reference of the recording was kept",
}
_FOLDS = {"sound": "sounds", "time": "parts of the sounds", "presentation": "presentations"}
_TIMESCALES = {
    "acf": "the lag at which the mean autocorrelation fell to 1/e",
    "acf_oscillation": (
        "the time constant of an exponential that was fitted, with a cosine, to the autocorrelation"
    ),
}


def methods(summary: Summary) -> tuple[list[str], list[str]]:
    """Return a paragraph for each measure, the group and the software, and what they cite."""
    if not summary.outcomes:
        return [], []
    paragraphs, before = [], list[str]()
    for measure, analysis in {"tci": _windows, "trf": _kernels, "timescale": _timescales}.items():
        finished = [outcome for outcome in summary.outcomes if outcome.measure == measure]
        for rows in dict.fromkeys(outcome.rows for outcome in finished):
            own = [outcome for outcome in finished if outcome.rows == rows]
            signals = _counts(summary, own) if rows == "unit" else _signals(summary, own)
            told = ["The signals were prepared in the same way"] if signals == before else signals
            paragraphs.append([_data(summary, own), *told, *analysis(summary, own)])
            before = signals
    paragraphs += [_group(summary), _software(summary)]
    texts = [" ".join(f"{sentence}." for sentence in own) for own in paragraphs if own]
    cited = [entry for words, entry in _REFERENCES.items() if any(words in text for text in texts)]
    return texts, [*cited, f"The xtimescale developers. xtimescale, version {__version__}."]


def _data(summary: Summary, outcomes: Sequence[Outcome]) -> str:
    options, measure = summary.study.options, outcomes[0].measure
    part = "session" if outcomes[0].rows == "unit" else "run"
    n_runs = _span((len(outcome.record.facts["runs"]) for outcome in outcomes), part)
    return (
        f"To estimate {MEASURES[measure].name}s, we analysed the task "
        f"'{options.measures[measure].task}' in {_span([len(outcomes)], 'subject')}, with {n_runs}"
        f"{' each' * (len(outcomes) > 1)}"
    )


def _signals(summary: Summary, outcomes: Sequence[Outcome]) -> list[str]:
    screen = _SCREENS[summary.study.options.recording.screen]
    sentences = [f"We left out any channels that were marked as bad{screen}"]
    sentences += _bad_spans(summary, outcomes)
    for describe in (_montage, _notches, _filter):
        sentences += _varied(map(describe, _runs(outcomes)), "runs")
    return sentences


def _counts(summary: Summary, outcomes: Sequence[Outcome]) -> list[str]:
    sessions = _runs(outcomes)
    n_marked = sum(len(own["marked"]) for own in sessions)
    when = "from the onset of each presentation" if outcomes[0].measure == "tci" else "throughout"
    return [
        f"Each session had {_span((own['n_units'] for own in sessions), 'sorted unit')}, which "
        "were analysed apart from those of all other sessions",
        *[f"We left out {_span([n_marked], 'unit')} by hand"] * bool(n_marked),
        f"Spikes were counted in bins of {_span(round(1e3 / own['rate'], 2) for own in sessions)} "
        f"ms {when}, without any time in which a unit was not observed",
        *_bad_spans(summary, outcomes),
    ]


def _runs(outcomes: Sequence[Outcome]) -> list[Facts]:
    return [run for outcome in outcomes for run in outcome.record.facts["runs"].values()]


def _bad_spans(summary: Summary, outcomes: Sequence[Outcome]) -> list[str]:
    marked = any(one.topic == "Bad span" for own in outcomes for one in own.record.findings)
    fate = "used all the same" if summary.study.options.recording.keep_bad_spans else "left out"
    return [f"Stretches that were marked as bad were {fate}"] * marked


def _montage(run: Facts) -> str:
    if isinstance(names := run["reference"], str):
        by_noise = names == "average" and bool(run["notches"])
        return _MONTAGES[names] + ", without any that had outlying line noise" * by_noise
    return f"Signals were referenced to {'the mean of ' * (len(names) > 1)}{_and(names)}"


def _notches(run: Facts) -> str:
    notches = [f"{hz:g}" for hz in run["notches"]]
    if not notches:
        return ""
    which = _and(notches) + " Hz"
    if len(notches) > 4:
        which = f"{notches[0]} Hz and its multiples up to {notches[-1]} Hz"
    return f"Line noise was removed by notch filtering at {which}"


def _filter(run: Facts) -> str:
    signal, (low, high), rate = (run["processing"][key] for key in ("signal", "band", "rate"))
    at_rate = f" at a sampling rate of {rate:g} Hz" if rate else " at its own sampling rate"
    if signal == "envelope":
        return (
            f"We took the Hilbert envelope of the band from {low:g} to {high:g} Hz (Butterworth "
            f"filter, forward and backward){at_rate}"
        )
    if not (low or high):
        return f"The voltage was analysed{at_rate}"
    band = f"band-passed from {low:g} to {high:g}"
    if not (low and high):
        band = f"{'high' if low else 'low'}-passed at {low or high:g}"
    return f"The voltage was {band} Hz (zero-phase FIR filter) and analysed{at_rate}"


def _windows(summary: Summary, outcomes: Sequence[Outcome]) -> list[str]:
    options, rows = summary.study.options.tci, outcomes[0].rows
    assert options is not None
    # The units of each session are analysed by themselves, and a subject's runs together.
    part, runs = ("session", []) if rows == "unit" else ("subject", _runs(outcomes))
    facts = [outcome.record.facts for outcome in outcomes] if runs else _runs(outcomes)
    levelled = (
        "In each run, outliers of the envelope were interpolated, and it was expressed as percent "
        "change from its mean"
    )
    signals = [run["processing"]["signal"] for run in runs]
    durations = [1e3 * duration for own in facts for duration in own["segment_durations"]]
    fade = 1e3 * facts[0]["crossfade"]
    measured = "Onsets and labels were taken from an audio channel, wherever it held the sound"
    logged = "Onsets were taken from the event log"
    widths = [float(f"{1e3 * w:.4g}") for w in recorded_parameters(outcomes[0].result())["widths"]]
    return [
        *_varied((levelled * (signal == "envelope") for signal in signals), "runs"),
        f"Each {part} had {_span((own['n_presentations'] for own in facts), 'presentation')} of "
        f"{_span((own['n_sequences'] for own in facts), 'sequence')}, made of segments of "
        f"{_span(durations)} ms{f' with cross-fades of {fade:g} ms' * (fade > 0)}",
        *["Segments of different durations were mixed within a sequence"] * facts[0]["interleaved"],
        *["The order of the segments was recovered from the sounds"] * facts[0]["design_recovered"],
        *_varied((measured if own["onsets_measured"] else logged for own in facts), f"{part}s"),
        *(_components(facts) if rows == "component" else []),
        *_repairs(outcomes, facts),
        _selection(rows, facts[0]["min_reliability"]),
        "Integration windows were estimated by temporal context invariance (Norman-Haignere et "
        "al., 2022): a Gamma-shaped window was fitted to the cross-context correlations at lags of "
        f"{_span(facts[0]['lags'])} s, with a search over widths of {_span(widths)} ms",
        *[
            "The fit was refined by the 'efficient' method of xtimescale, which is not part of the "
            "published method"
        ]
        * (options.method == "efficient"),
        "A window's width is the shortest interval that holds 75% of its mass, and its center is "
        "its median",
        f"Confidence intervals ({100 * options.interval:g}%) are those of xtimescale",
        _included(summary, outcomes, f"p < {options.alpha:g} against other orders of the segments"),
    ]


def _components(facts: Sequence[Facts]) -> list[str]:
    return [
        f"From each subject's {_span((own['n_sensors'] for own in facts), 'electrode')} we derived "
        f"{_span([facts[0]['n_components']], 'component')}: the weighted sums whose response "
        "repeated best (joint decorrelation; de Cheveigné and Parra, 2014)",
        "Each part of the data was filtered with weights that were learnt on the other parts",
        "A component was flagged if its response did not repeat significantly, or if it differed "
        "between the filters of those parts",
    ]


def _selection(rows: str, least: float | None) -> str:
    which = f"the {rows}s" if rows != "component" else "the components that were not flagged"
    if least is None:
        return "We fitted every unit" if rows == "unit" else f"We fitted {which}"
    joint = " and" * (rows == "component")
    return f"We fitted {which}{joint} whose odd and even repetitions correlated at r ≥ {least:g}"


def _repairs(outcomes: Sequence[Outcome], facts: Sequence[Facts]) -> list[str]:
    aborted = any(one.topic == "Aborted trial" for own in outcomes for one in own.record.findings)
    sentences = ["The remainder of each aborted presentation was left out"] * aborted
    checked = "Presentations were checked against their repetitions for timing, label and noise"
    if "repairs" not in facts[0]:
        return [*sentences, f"{checked}, and none was repaired"]
    counts = {word: sum(own["repairs"][word] for own in facts) for word in facts[0]["repairs"]}
    done = [f"{n} {'was' if n == 1 else 'were'} {word}" for word, n in counts.items() if n]
    total = sum(own["n_presentations"] for own in facts)
    each = {"electrode": "an electrode", "component": "a component", "unit": "a unit"}
    return [
        *sentences,
        f"{checked}; of {total}, {_and(done or ['none was shifted, relabelled or masked'])}",
        f"Where {each[outcomes[0].rows]} showed them, loud or flat presentations and brief "
        "discharges were masked, and drift and any time course common to all sequences were "
        "removed",
    ]


def _kernels(summary: Summary, outcomes: Sequence[Outcome]) -> list[str]:
    facts = [outcome.record.facts for outcome in outcomes]
    lags = [1e3 * lag for own in facts for lag in own["lags"]]
    computed = "The envelope of each sound was the magnitude of its analytic signal"
    penalties = {
        "own": "for each electrode",
        "shared": "for all of a subject's electrodes together",
    }
    return [
        "Each run was z-scored",
        f"Each subject had {_span((own['n_trials'] for own in facts), 'presentation')} of "
        f"{_span((own['n_sounds'] for own in facts), 'sound')}, which lasted "
        f"{_span(round(own['seconds']) for own in facts)} s in all",
        *_varied(
            (
                f"Envelopes were supplied with the dataset for {own['precomputed']} of the sounds"
                if own["precomputed"]
                else computed
                for own in facts
            ),
            "subjects",
        ),
        "Response functions to the envelope were fitted by ridge regression (Drennan and Lalor, "
        f"2019) at lags of {_span(lags)} ms",
        *_varied(
            (
                f"The penalty was chosen {penalties[own['penalty']]}, and the fit was scored, by "
                f"nested {own['n_folds']}-fold cross-validation over {_FOLDS[own['folds_by']]}"
                for own in facts
            ),
            "subjects",
        ),
        "A response function's width is the shortest interval that holds 75% of its magnitude, "
        "which was taken from separate fits to the folds so that noise does not add to it",
        _included(
            summary,
            outcomes,
            f"p < {facts[0]['alpha']:g} against {facts[0]['n_null']} fits to shifted envelopes",
        ),
    ]


def _timescales(summary: Summary, outcomes: Sequence[Outcome]) -> list[str]:
    part = "session" if outcomes[0].rows == "unit" else "subject"
    facts = _runs(outcomes) if part == "session" else [one.record.facts for one in outcomes]
    by_likelihood = facts[0]["method"] == "likelihood"
    return [
        f"Each {part}'s recordings were cut into {_span((f['n_epochs'] for f in facts), 'epoch')} "
        f"of {_span(round(own['epoch_length'], 2) for own in facts)} s",
        *(_likelihood(facts, outcomes[0].rows) if by_likelihood else _decay(facts, part)),
        _included(summary, outcomes),
    ]


def _likelihood(facts: Sequence[Facts], rows: str) -> list[str]:
    return [
        "Epochs with gross artifacts were left out",
        f"Each {rows}'s spectrum was fitted by the debiased Whittle likelihood (Sykulski et al., "
        "2019), as a sum of up to three exponential autocorrelations, oscillations, white noise "
        "and drift, which were chosen from the data",
        "The fit allowed for the length of the epochs"
        + " and for any filters of this analysis" * (rows != "unit"),
        "The timescale was the time constant of the exponential with the most variance",
        f"Confidence intervals ({100 * facts[0]['interval']:g}%) came from the variation between "
        "epochs (the sandwich estimate), and included the doubt about which terms to choose",
    ]


def _decay(facts: Sequence[Facts], part: str) -> list[str]:
    used = facts[0]
    additions = {
        "allowed for white noise": used["noise_floor"],
        "corrected for the shortening that epochs cause": used["correct_bias"],
    }
    added = [words for words, done in additions.items() if done]
    return [
        f"The timescale was {_TIMESCALES[used['method']]} (Cusinato et al., 2023)",
        *([f"In addition to the published method, xtimescale {_and(added)}"] if added else []),
        *_varied(
            (
                f"Confidence intervals ({100 * own['interval']:g}%) came from resampling the epochs"
                if own["interval"]
                else ""
                for own in facts
            ),
            f"{part}s",
        ),
    ]


def _included(summary: Summary, outcomes: Sequence[Outcome], test: str = "") -> str:
    table = summary.tables[outcomes[0].measure].frame
    table = table[table["subject"].isin([outcome.subject for outcome in outcomes])]
    included, lent = table["included"], int((table["excluded_by"] == "reference").sum())
    without = (
        f"We left out {_span([lent], 'electrode')} whose response came largely from the others, "
        "through the common average. "
    )
    return without * bool(lent) + (
        f"We included the {outcomes[0].rows}s whose fit was not flagged"
        f"{f' and had {test}' * bool(test)} ({included.sum()} of {len(included)})"
    )


def _group(summary: Summary) -> list[str]:
    anatomy, sentences = summary.facts.get("anatomy", {}), []
    if landmark := anatomy.get("landmark"):
        way = "in a straight line"
        if anatomy["method"] == "surface":
            way = f"along the white surface of {anatomy['template']}"
        origin = f"the label '{landmark}'"
        if not isinstance(landmark, str):
            points = [", ".join(f"{1e3 * x:g}" for x in point) for point in landmark.values()]
            origin = f"primary auditory cortex (MNI305 {' and '.join(points)} mm)"
        sentences.append(f"Distances were measured {way}, from {origin}")
    for measure, gradient in summary.facts.get("gradients", {}).items():
        sentences.append(
            f"The gradient of the {MEASURES[measure].name} was tested in "
            f"{gradient['n_electrodes']} {summary.rows(measure)}s of {gradient['n_subjects']} "
            f"subjects with the linear mixed model {gradient['formula']}, where place is the "
            f"{gradient['along']}"
        )
    if summary.facts.get("gradients"):
        sentences.append(
            "We used restricted maximum likelihood and Satterthwaite's degrees of freedom"
        )
    return sentences


def _software(summary: Summary) -> list[str]:
    libraries = [f"{name} {version(package)}" for name, package in _LIBRARIES.items()]
    return [
        f"The analysis used xtimescale {__version__} with the seed {summary.study.options.seed}, "
        f"on Python {platform.python_version()} with {_and(libraries)} (Gramfort et al., 2013)"
    ]


def _varied(sentences: Iterable[str], units: str) -> list[str]:
    """Say once what holds for all, and otherwise for how many. An empty sentence says nothing."""
    counts = Counter(sentences)
    total = counts.total()
    return [
        sentence if count == total else f"{sentence} ({count} of {total} {units})"
        for sentence, count in counts.most_common()
        if sentence
    ]


def _span(numbers: Iterable[float], noun: str = "") -> str:
    ends = sorted(numbers)
    text = " to ".join(dict.fromkeys(f"{end:g}" for end in (ends[0], ends[-1])))
    return f"{text} {noun}{'s' * (text != '1')}" if noun else text


def _and(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
