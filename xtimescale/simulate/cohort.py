"""A whole TCI study of several patients, with known windows and the faults of real recordings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.alignment import labels_or_positions
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.options import check_count, check_flag, check_interval, check_number
from xtimescale._core.random import check_seed, stream
from xtimescale._core.results import text_labels
from xtimescale._core.time_axis import time_axis
from xtimescale.simulate.integration import clean_responses
from xtimescale.simulate.intracranial import check_rates, ecog, gain_for
from xtimescale.simulate.intrinsic import spontaneous
from xtimescale.simulate.models import Model, check_audio
from xtimescale.simulate.noise import while_heard

# In metres: about the middle of the right primary auditory cortex in MNI space, and how far from it
# the electrodes lie that respond and that do not.
_PRIMARY = np.array([0.045, -0.026, 0.007])
_RESPONSIVE, _SILENT = (0.002, 0.030), (0.035, 0.055)
# In octaves: the SD of widths about the gradient, between patients and between electrodes.
_SCATTER = 0.15
# In seconds: the ranges of the pause before a trial, of that before a run's first trial, and of the
# intrinsic timescales.
_PAUSE, _LEAD, _TAUS = (1.0, 1.5), (2.0, 6.0), (0.01, 0.04)
# In seconds: how late a late run is, and the mean and SD of the log's latency.
_LATE, _LATENCY, _JITTER = 0.12, 0.04, 0.003
# The share of an aborted trial that is played, and of a sequence's length that a seizure lasts.
_PLAYED, _SEIZED = 0.4, 0.6
# In volts: the SD of activity at rest, and the size of a seizure.
_REST, _SEIZURE = 40e-6, 1e-3
_BLOCK, _AUDIO, _CUT_SHORT = 3, "AUDIO", "(cut short)"
_FEWEST_FOR_FAULTS = {"n_subjects": 3, "n_runs": 4, "n_silent": 2, "sequences": _BLOCK}
_FAULT_COLUMNS = ["fault", "subject", "session", "run", "what", "onset", "size"]


@dataclass(frozen=True, eq=False)
class Run:
    """One recording as the lab would have it. `Cohort.recordings` gives its signal.

    Attributes
    ----------
    subject, session, task, run
        Labels. `session` is empty for a patient who has only one, and `run` for the task "rest".
    events
        The log: `onset`, `duration` and `trial_type`, which is a sequence or "BAD_seizure".
    played
        The truth: the `onset`, `duration` and `sequence` of what was heard.
    bad, flat
        The channels that the lab has marked as bad, and those that are flat without a mark.
    has_audio, is_corrupt
        Whether a channel has recorded the sound, and whether the file is to be cut short.
    """

    subject: str
    session: str
    task: str
    run: str
    events: pd.DataFrame = field(repr=False)
    played: pd.DataFrame = field(repr=False)
    bad: tuple[str, ...] = ()
    flat: tuple[str, ...] = ()
    has_audio: bool = False
    is_corrupt: bool = False


@dataclass(frozen=True, eq=False)
class Cohort:
    """A simulated study.

    Attributes
    ----------
    audio
        The sequences that were played.
    electrodes
        The truth: `subject`, `electrode`, `hemisphere`, `x`, `y`, `z` and `distance` in metres,
        `responsive`, and `true_width`, `true_center` and `true_tau` in seconds.
    faults
        A row for each planted `fault`, with its `subject`, `session` and `run`, `what` channels or
        logged sequences it concerns, and its `onset` and `size` in seconds.
    runs
        All recordings, without their signals.
    line_frequency
        Of the mains, in hertz.
    """

    audio: xr.DataArray = field(repr=False)
    electrodes: pd.DataFrame = field(repr=False)
    faults: pd.DataFrame = field(repr=False)
    runs: tuple[Run, ...] = field(repr=False)
    line_frequency: float
    _recorder: Callable[[pd.DataFrame], "_Patient"] = field(repr=False)

    def recordings(self) -> Iterator[tuple[Run, xr.DataArray]]:
        """Simulate each run's (electrode, time) in volts, one at a time."""
        for subject, electrodes in self.electrodes.groupby("subject", sort=False):
            patient = self._recorder(electrodes)
            for run in self.runs:
                if run.subject == subject:
                    yield run, patient.record(run)


def study(
    audio: xr.DataArray,
    *,
    n_subjects: int = 4,
    n_responsive: int = 12,
    n_silent: int = 12,
    n_repetitions: int = 4,
    n_runs: int | None = None,
    widths: tuple[float, float] = (0.05, 0.4),
    reliability: float = 0.3,
    model: Model = "waveform",
    faults: bool = True,
    rest: float = 0.0,
    rate: float = 512.0,
    line_frequency: float = 50.0,
    seed: int | None = 0,
) -> Cohort:
    """Simulate patients who hear TCI sequences, in several runs of raw voltage as from `ecog`.

    Widths grow with the distance from primary auditory cortex. With `faults`, patient 01 has a run
    that is later than its log, a flat channel and a marked seizure. Patient 02 has two sessions
    with different bad channels, and a block of trials with wrong labels. Patient 03 has an aborted
    trial, and a channel with the sound, which shows that the log is early. One more patient is
    added, who has a corrupt file.

    Parameters
    ----------
    audio : (sequence, time)
        As from `xtimescale.tci.make_stimuli`, with NaN after the end of shorter sequences.
    n_subjects, n_responsive, n_silent
        The number of patients, and of each one's electrodes that respond and that do not.
    n_repetitions, n_runs
        How often each sequence is played, and in how many runs. By default a run is a repetition.
    widths
        In seconds: the typical width at primary auditory cortex, and 30 mm from it.
    reliability
        About what `xtimescale.tci.reliability` finds in the high gamma of a responsive electrode,
        at 100 Hz and after a common average of many electrodes. High gamma is itself noise, so
        with four repetitions, more than about 0.4 is out of reach.
    model
        What the electrodes integrate; see `clean_responses`.
    faults
        Whether to plant the faults. They need three patients, three sequences, four runs and two
        silent electrodes.
    rest
        Seconds of a further recording of each patient, with known intrinsic timescales.
    rate, line_frequency
        In hertz. The rate must be above 280, to hold high gamma.
    seed
        With a patient's label, it determines that patient, however many others there are.

    Returns
    -------
    Cohort
        It has the tables `electrodes` and `faults`, which hold the truth. Its `recordings()`
        yields each run, which has its `subject` and `events`, with the signal (electrode, time).

    Examples
    --------
    >>> import xtimescale as xt
    >>> audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(2), segment_durations=[0.25, 0.5])
    >>> cohort = study(audio, n_subjects=3, n_responsive=2, n_silent=2)
    >>> run, recording = next(cohort.recordings())
    >>> run.subject, len(run.events), recording.sizes["electrode"]
    ('01', 4, 4)
    """
    check_audio(audio)
    check_flag("faults", faults)
    seed, rate = check_seed(seed), check_rates(rate, line_frequency)
    n_repetitions = check_count("n_repetitions", n_repetitions, minimum=2)
    n_runs = n_repetitions if n_runs is None else check_count("n_runs", n_runs, minimum=1)
    counts = {
        "n_subjects": check_count("n_subjects", n_subjects, minimum=1),
        "n_responsive": check_count("n_responsive", n_responsive, minimum=1),
        "n_silent": check_count("n_silent", n_silent, minimum=0),
        "n_runs": n_runs,
        "sequences": audio.sizes["sequence"],
    }
    widths, rest = check_interval("widths", widths), check_number("rest", rest)
    check_number("widths", widths[0], above=True)
    if check_number("reliability", reliability, above=True) >= 1:
        raise InputError(f"reliability must lie between 0 and 1, not {reliability:g}.")
    if n_runs > n_repetitions:
        raise InputError(f"n_runs={n_runs} needs as many repetitions, not {n_repetitions}.")
    for name, fewest in _FEWEST_FOR_FAULTS.items():
        if faults and counts[name] < fewest:
            raise InputError(
                f"The faults need {name} of at least {fewest}, not {counts[name]}. Raise it, or "
                "pass faults=False."
            )

    audio = audio.transpose("sequence", "time").compute()
    audio = audio.assign_coords(sequence=labels_or_positions(audio, "sequence"))
    lengths = audio.notnull().sum("time").to_series() / time_axis(audio).rate
    subjects = [f"{number + 1:02d}" for number in range(n_subjects + faults)]
    electrodes = pd.concat(
        [_implanted(subject, n_responsive, n_silent, widths, seed) for subject in subjects],
        ignore_index=True,
    )
    runs = {
        (subject, number + 1): _played(subject, number + 1, len(share), lengths, seed)
        for subject in subjects
        for number, share in enumerate(np.array_split(range(n_repetitions), n_runs))
    }
    planted = _plant(runs, electrodes, seed) if faults else []
    ordered = list(runs.values())
    if rest:
        last = [runs[subject, n_runs] for subject in subjects]
        ordered += [
            Run(run.subject, run.session, "rest", "", run.events[:0], run.played[:0], run.bad)
            for run in last
        ]
    else:
        electrodes["true_tau"] = np.nan
    setup = _Setup(audio, model, reliability, n_repetitions, rest, rate, line_frequency, seed)
    table = pd.DataFrame(planted, columns=_FAULT_COLUMNS)
    recorder = partial(_Patient, setup, ordered)
    return Cohort(audio, electrodes, table, tuple(ordered), line_frequency, recorder)


def _implanted(
    subject: str, n_responsive: int, n_silent: int, widths: tuple[float, float], seed: int
) -> pd.DataFrame:
    """Place a patient's electrodes, and give each the window of its distance."""
    rng, size = stream(seed, "simulate.study", "electrodes", subject), n_responsive + n_silent
    spread = (np.arange(n_responsive) + rng.uniform(size=n_responsive)) / n_responsive
    distance = np.r_[np.interp(spread, (0, 1), _RESPONSIVE), rng.uniform(*_SILENT, n_silent)]
    # Forwards or backwards along the temporal lobe, and a little outwards and downwards.
    direction = np.c_[
        rng.uniform(0.3, 0.5, size), rng.choice([-1, 1], size), rng.uniform(-0.4, 0, size)
    ]
    places = _PRIMARY + direction * (distance / np.linalg.norm(direction, axis=1))[:, np.newaxis]
    is_left, responsive = int(subject) % 2, np.arange(size) < n_responsive
    along = np.minimum(distance / _RESPONSIVE[1], 1)
    scatter = 2 ** (_SCATTER * (rng.standard_normal() + rng.standard_normal(size)))
    width = np.where(responsive, widths[0] * (widths[1] / widths[0]) ** along * scatter, np.nan)
    return pd.DataFrame(
        {
            "subject": subject,
            "electrode": [f"G{number + 1}" for number in range(size)],
            "hemisphere": "L" if is_left else "R",
            "x": -places[:, 0] if is_left else places[:, 0],
            "y": places[:, 1],
            "z": places[:, 2],
            "distance": distance,
            "responsive": responsive,
            "true_width": width,
            "true_center": 0.9 * width + 0.03,
            "true_tau": _TAUS[0] * (_TAUS[1] / _TAUS[0]) ** along * scatter,
        }
    )


def _played(subject: str, run: int, n_rounds: int, lengths: "pd.Series[float]", seed: int) -> Run:
    """Play all sequences in a random order, `n_rounds` times over, and log them faithfully."""
    rng = stream(seed, "simulate.study", "order", subject, run)
    order = lengths.iloc[np.concatenate([rng.permutation(lengths.size) for _ in range(n_rounds)])]
    durations = order.to_numpy()
    waits = np.r_[rng.uniform(*_LEAD), durations[:-1] + rng.uniform(*_PAUSE, order.size - 1)]
    played = pd.DataFrame(
        {"onset": waits.cumsum().round(4), "duration": durations, "sequence": order.index}
    )
    events = played.rename(columns={"sequence": "trial_type"})
    return Run(subject, "", "tci", str(run), events, played)


def _plant(
    runs: dict[tuple[str, int], Run], electrodes: pd.DataFrame, seed: int
) -> list[tuple[object, ...]]:
    """Put the faults into the runs, which are keyed by subject and number, and list them."""
    silent = electrodes["electrode"][~electrodes["responsive"]].unique()
    last, n_runs = list(runs)[-1]
    rng, rows = stream(seed, "simulate.study", "faults"), list[tuple[object, ...]]()

    def note(
        fault: str, run: Run, what: str = "", onset: float = np.nan, size: float = np.nan
    ) -> None:
        rows.append((fault, run.subject, run.session, run.run, what, onset, size))

    for number in range(1, n_runs + 1):
        runs["01", number] = replace(runs["01", number], flat=(silent[-1],))
        session = 1 + (number > n_runs // 2)
        run = runs["02", number]
        runs["02", number] = replace(run, session=str(session), bad=(silent[-session],))
        run = runs["03", number] = replace(runs["03", number], has_audio=True)
        run.events["onset"] -= rng.normal(_LATENCY, _JITTER, len(run.events)).round(4)
    note("flat channel", replace(runs["01", 1], run=""), silent[-1])
    note("log latency", replace(runs["03", 1], run=""), _AUDIO, size=_LATENCY)

    run = runs["01", 2]
    run.events["onset"] -= _LATE
    note("late run", run, size=_LATE)

    run = runs["01", 4]
    trial = run.played.iloc[len(run.played) // 2]
    onset, size = round(trial["onset"] + 0.2 * trial["duration"], 1), _SEIZED * trial["duration"]
    run.events.loc[len(run.events)] = onset, size, "BAD_seizure"
    runs["01", 4] = replace(run, events=run.events.sort_values("onset", ignore_index=True))
    note("seizure", run, trial["sequence"], onset, size)

    run = runs["02", 3]
    block = run.events.index[:_BLOCK]
    run.events.loc[block, "trial_type"] = np.roll(run.played["sequence"][block], 1)
    note("mislabelled block", run, " ".join(run.events["trial_type"][block]), run.events.onset[0])

    run = runs["03", 2]
    at = len(run.played) // 2
    sequence, whole = run.played["sequence"][at], run.played["duration"][at]
    for table in (run.events, run.played):
        table.loc[at, "duration"] = _PLAYED * whole
        table.loc[at + 1 :, "onset"] -= (1 - _PLAYED) * whole
    note("aborted trial", run, sequence, run.events["onset"][at], _PLAYED * whole)

    run = runs[last, 2] = replace(runs[last, 2], is_corrupt=True)
    note("corrupt file", run)
    return rows


@dataclass(frozen=True)
class _Setup:
    audio: xr.DataArray
    model: Model
    reliability: float
    n_repetitions: int
    rest: float
    rate: float
    line_frequency: float
    seed: int

    def seed_of(self, *labels: str) -> int:
        return int(stream(self.seed, "simulate.study", *labels).integers(2**31))


class _Patient:
    """Holds one patient's responses without noise, and records runs of them."""

    def __init__(self, setup: _Setup, runs: list[Run], electrodes: pd.DataFrame) -> None:
        self._setup, self._electrodes = setup, electrodes
        subject, audio = electrodes["subject"].iloc[0], setup.audio
        heard = time_axis(audio)
        # The response to an aborted trial is that to one more sequence, which falls silent.
        for played in (run.played for run in runs if run.subject == subject):
            for sequence, duration in zip(played["sequence"], played["duration"], strict=True):
                if self._heard(sequence, duration) != sequence:
                    cut = audio.sel(sequence=[sequence]).where(
                        audio["time"] < heard.start + duration
                    )
                    cut = cut.assign_coords(sequence=[self._heard(sequence, duration)])
                    audio = xr.concat([audio, cut], "sequence", coords="minimal", compat="override")
        self._audio, responsive = audio, electrodes[electrodes["responsive"]]
        clean = clean_responses(
            audio.reset_coords(drop=True),
            width=responsive["true_width"].to_numpy(),
            center=responsive["true_center"].to_numpy(),
            model=setup.model,
            rate=setup.rate / 2,
            times=(heard.start, heard.stop + 4 * responsive["true_center"].max()),
            seed=setup.seed_of("features", subject),
        )
        during = while_heard(time_axis(clean), heard.start, heard.stop)
        self._gains = np.zeros(len(electrodes))
        self._gains[: len(responsive)] = [
            gain_for(one[:, during], setup.reliability, setup.n_repetitions) for one in clean.values
        ]
        clean = clean.reset_coords(drop=True).assign_coords(
            electrode=responsive["electrode"].to_numpy(str)
        )
        self._clean = clean.reindex(electrode=electrodes["electrode"].to_numpy(str), fill_value=0)

    def _heard(self, sequence: str, duration: float) -> str:
        """Name what was heard of a sequence."""
        audio = self._setup.audio
        whole = int(audio.sel(sequence=sequence).count()) / time_axis(audio).rate
        return sequence if math.isclose(duration, whole) else f"{sequence} {_CUT_SHORT}"

    def record(self, run: Run) -> xr.DataArray:
        setup, names = self._setup, self._electrodes["electrode"].tolist()
        seed = setup.seed_of("noise", run.subject, run.task, run.run)
        if run.task == "rest":
            taus = self._electrodes["true_tau"].to_numpy()
            active = spontaneous(taus, n_trials=1, duration=setup.rest, rate=setup.rate, seed=seed)
            time, values = active["time"], (_REST * active.values[:, 0]).astype(np.float32)
        else:
            heard = list(map(self._heard, run.played["sequence"], run.played["duration"]))
            played = run.played.assign(sequence=heard)
            raw = ecog(
                self._clean,
                played,
                gain=self._gains,
                rate=setup.rate,
                line_frequency=setup.line_frequency,
                seed=seed,
            )
            # The row of the trigger is given to the sound, or dropped.
            time, values = raw["time"], raw.values[: len(names) + run.has_audio]
            if run.has_audio:
                values[-1] = self._sound(played, time.values, seed)
        rng, neural = stream(seed, "artefacts"), values[: len(names)]
        seizures = run.events[run.events["trial_type"] == "BAD_seizure"]
        for onset, duration in zip(seizures["onset"], seizures["duration"], strict=True):
            inside = slice(*np.searchsorted(time.values, [onset, onset + duration]))
            neural[:, inside] += _seizure(len(names), time.values[inside], rng)
        for name in run.bad:
            neural[names.index(name)] += 5 * _REST * rng.standard_normal(time.size)
        neural[np.isin(names, run.flat)] = 0
        coords = {
            "electrode": text_labels("electrode", names + [_AUDIO] * run.has_audio),
            "channel_type": text_labels(
                "electrode", ["ecog"] * len(names) + ["misc"] * run.has_audio
            ),
            "time": time.variable,
        }
        attrs = {"long_name": "simulated recording", "units": "V"}
        return xr.DataArray(values, coords, ("electrode", "time"), "recording", attrs)

    def _sound(self, played: pd.DataFrame, time: Floats, seed: int) -> Floats:
        """Record the sound through the amplifier's filter against aliasing, with a little noise."""
        from scipy.fft import irfft, next_fast_len, rfft

        heard, sound = time_axis(self._audio), np.zeros(time.size)
        size = next_fast_len(heard.size + round(heard.rate), real=True)
        frequency = np.fft.rfftfreq(size, 1 / heard.rate) / self._setup.rate
        gain = np.interp(frequency, (0.4, 0.5), (1, 0))
        for onset, sequence in zip(played["onset"], played["sequence"], strict=True):
            waveform = np.nan_to_num(self._audio.sel(sequence=sequence).values)
            passed = irfft(rfft(waveform, size) * gain, size)[: heard.size]
            near = slice(*np.searchsorted(time, [onset + heard.start, onset + heard.stop]))
            sound[near] += np.interp(time[near] - onset, heard.values, passed)
        return sound + 0.05 * float(sound.std()) * stream(seed, "audio").standard_normal(time.size)


def _seizure(n_electrodes: int, time: Floats, rng: np.random.Generator) -> Floats:
    """Return spikes at 3 Hz with bursts of noise, which wax and wane."""
    spikes = np.hanning(time.size) ** 0.5 * np.sin(3 * np.pi * time) ** 16
    sizes = _SEIZURE * rng.uniform(0.3, 2, (n_electrodes, 1))
    burst: Floats = sizes * spikes * (1 + 0.3 * rng.standard_normal((n_electrodes, time.size)))
    return burst
