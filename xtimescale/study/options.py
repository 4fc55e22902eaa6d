"""Every option of a study: its type, its default and what it means.

These classes are the one description of `study.toml`. Reading it, the file that `--init` writes and
the manual's table all follow from them. None stands for a key that is left out.
"""

import math
from dataclasses import MISSING, dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Range:
    """The numbers that a key allows, and the same in words. A `strict` one excludes its ends."""

    low: float
    high: float
    words: str
    strict: bool = False

    def __contains__(self, number: float) -> bool:
        return self.low < number < self.high if self.strict else self.low <= number <= self.high


POSITIVE = Range(0, math.inf, "above 0", strict=True)
NOT_NEGATIVE = Range(0, math.inf, "0 or more")
FRACTION = Range(0, 1, "above 0 and below 1", strict=True)
CORRELATION = Range(-1, 1, "from -1 to 1")
LAG = Range(-20, 20, "in seconds (not milliseconds), from -20 to 20")
WIDTH = Range(0, 10, "in seconds (not milliseconds), above 0 and below 10", strict=True)
FADE = Range(0, 1, "in seconds (not milliseconds), from 0 to 1")


def option(default: Any, meaning: str, *, within: Range | None = None, path: bool = False) -> Any:
    """Declare a key. One whose default is `MISSING` must be given.

    Each of its numbers must lie `within` a range. A `path` may be written with either slash.
    """
    return field(default=default, metadata={"meaning": meaning, "within": within, "path": path})


@dataclass(frozen=True, kw_only=True)
class Recording:
    """How every recording is read, screened and referenced."""

    line_frequency: float | None = option(
        None,
        "Of the mains, in Hz. By default it is the sidecar's, or else found in the data. With 0, "
        "no line noise is removed.",
        within=NOT_NEGATIVE,
    )
    screen: Literal["flat", "variance", "correlation", "none"] = option(
        "flat",
        "How bad channels are found, besides those of channels.tsv. 'variance' and 'correlation' "
        "compare neighbours, and need positions.",
    )
    exclude: tuple[str, ...] = option(
        (),
        "Further channels to leave out: 'A1' of every subject, or '03:A1' of one. A unit of one "
        "session is '03:ses-1/7'.",
    )
    reference: Literal["auto", "average", "bipolar", "none"] | tuple[str, ...] = option(
        "auto",
        "The reference, or a list of reference channels. 'auto' is the common average, unless "
        "there are fewer than six good channels.",
    )
    keep_bad_spans: bool = option(False, "Whether to use the stretches that are marked as bad.")
    word_marks: bool = option(
        True, "Whether events called 'bad', 'edge' or 'boundary' are marks, and not spoken words."
    )
    space: str | None = option(None, "Which electrodes.tsv to use, if there are several spaces.")


@dataclass(frozen=True, kw_only=True)
class Signal:
    """Which recordings a measure takes, and what it takes of them."""

    task: str = option(
        MISSING,
        "The BIDS task whose runs are analysed. A session of units that names none is of 'tci'.",
    )
    signal: Literal["auto", "envelope", "voltage"] = option(
        "auto", "'auto' is the band's envelope for iEEG, and the band-passed voltage for EEG."
    )
    band: tuple[float, float] | None = option(
        None,
        "In Hz, with 0 for an open end of a voltage's band. By default 70 to 140 for an envelope, "
        "and 1 to 40 for a voltage.",
        within=NOT_NEGATIVE,
    )
    rate: float | None = option(
        None, "The sampling rate of the analysis in Hz. By default 100.", within=POSITIVE
    )


@dataclass(frozen=True, kw_only=True)
class Tci(Signal):
    """Integration windows by temporal context invariance."""

    rate: float | None = option(
        None,
        "The sampling rate of the analysis in Hz. By default 100, and for units three bins to the "
        "shortest segment, or more if that is under 90 Hz.",
        within=POSITIVE,
    )
    design: str | None = option(
        None,
        "The table of segments, relative to the dataset. Without it, the design is recovered from "
        "the sounds.",
        path=True,
    )
    stimuli: str = option(
        "stimuli", "The folder of the sounds, relative to the dataset.", path=True
    )
    sequence_column: str | None = option(
        None,
        "The column of events.tsv, or of NWB trials, that names the sequence. By default "
        "'sequence', 'stim_file', 'trial_type', 'value' and 'stimulus' are tried.",
    )
    onset_column: str | None = option(
        None,
        "For units, the column with the time at which the sound starts. By default it starts with "
        "its trial.",
    )
    crossfade: float | None = option(
        None, "In seconds. By default it is the design's.", within=FADE
    )
    audio_channel: str = option(
        "auto",
        "The channel that recorded the sound, from which the true onsets are measured. 'auto' "
        "looks for one, and 'none' trusts events.tsv.",
    )
    max_latency: float = option(
        0.5,
        "How many seconds from its logged onset a sound is looked for in the audio channel.",
        within=POSITIVE,
    )
    repair: bool = option(True, "Whether to undo the faults that the checks find.")
    components: int = option(
        3,
        "For scalp EEG, how many components take the place of the electrodes. With 0, each "
        "electrode is fitted.",
        within=NOT_NEGATIVE,
    )
    min_reliability: float | None = option(
        None,
        "The least correlation between repetitions of an electrode that is fitted. By default "
        "0.05, while units and components need none.",
        within=CORRELATION,
    )
    alpha: float = option(
        1e-5, "An included electrode has a calibrated p-value below this.", within=FRACTION
    )
    method: Literal["efficient", "published"] = option("efficient", "How windows are fitted.")
    interval: float = option(0.9, "The level of the confidence intervals.", within=FRACTION)
    widths: tuple[float, ...] | None = option(
        None,
        "The widths to try, in seconds. By default from 1/32 to 1, and shorter ones if the "
        "design has segments shorter than 1/32.",
        within=WIDTH,
    )
    lags: tuple[float, float] | None = option(
        None,
        "The lags of the correlations, in seconds. By default 0 to 3, and for units 0 to a little "
        "beyond the longest segment, such as 0.6 for one of 0.25.",
        within=LAG,
    )
    n_null: int = option(
        100, "The number of scrambled fits for the paper's p-value.", within=NOT_NEGATIVE
    )


@dataclass(frozen=True, kw_only=True)
class Trf(Signal):
    """Response functions to the envelope of the sounds."""

    stimuli: str = option(
        "stimuli",
        "The folder of the sounds, or of their envelopes, relative to the dataset.",
        path=True,
    )
    sound_column: str = option("stim_file", "The column of events.tsv that names the sound.")
    lags: tuple[float, float] = option(
        (-0.1, 0.6), "The lags of the response function, in seconds.", within=LAG
    )
    penalty: Literal["auto", "shared", "own"] = option(
        "auto",
        "Whether a subject's electrodes share the weight of the ridge penalty, or each has its "
        "own. 'auto' shares it for EEG only.",
    )
    alpha: float = option(0.01, "An included electrode has a p-value below this.", within=FRACTION)
    n_null: int = option(
        100, "The number of fits to shifted envelopes, for the p-value.", within=POSITIVE
    )


@dataclass(frozen=True, kw_only=True)
class Timescale(Signal):
    """Intrinsic timescales."""

    signal: Literal["auto", "envelope", "voltage"] = option(
        "auto", "'auto' is the voltage, for iEEG too."
    )
    band: tuple[float, float] | None = option(
        None,
        "In Hz, with 0 for an open end of a voltage's band. By default a voltage is not "
        "band-passed, since that hides part of its spectrum, and an envelope is of 70 to 140.",
        within=NOT_NEGATIVE,
    )
    rate: float | None = option(
        None,
        "The sampling rate of the analysis in Hz. By default a voltage keeps its own, an envelope "
        "has 100, and spikes are counted at 200.",
        within=POSITIVE,
    )
    method: Literal["likelihood", "acf", "acf_oscillation"] = option(
        "likelihood",
        "How the timescale is estimated. 'likelihood' allows for noise, rhythms, drift, filters "
        "and further timescales. The other two are those of Cusinato et al. (2023).",
    )
    epoch_length: float | None = option(
        None,
        "In seconds. It must be over four times the longest timescale. By default the likelihood "
        "takes up to 10, and the other methods 2.",
        within=POSITIVE,
    )
    correct_bias: bool = option(
        True, "Whether to undo the shortening that epochs cause. The likelihood always does."
    )
    noise_floor: bool = option(
        False, "Whether to allow for white noise. That is always done for the likelihood and units."
    )
    interval: float = option(0.9, "The level of the confidence intervals.", within=FRACTION)


@dataclass(frozen=True, kw_only=True)
class Group:
    """Anatomy and statistics across subjects."""

    along: str | None = option(
        None,
        "A column of numbers in electrodes.tsv, along which the gradient is tested. By default it "
        "is tested along the distance from primary auditory cortex. 'folded_x' runs from either "
        "side of the brain to the midline.",
    )
    subjects_dir: str | None = option(
        None,
        "The folder of FreeSurfer subjects, relative to the dataset. By default it is "
        "derivatives/freesurfer, if that is there.",
        path=True,
    )
    template: str = option(
        "fsaverage",
        "The fsaverage in that folder, of any resolution, on which distances are taken.",
    )
    landmark: str | None = option(
        None,
        "A label of the template, such as 'te11' for label/lh.te11.label and rh.te11.label. By "
        "default the landmark is a point in primary auditory cortex.",
    )
    coordinate_system: str | None = option(
        None, "That of the positions, such as 'MNI305', if the dataset names none or the wrong one."
    )


@dataclass(frozen=True, kw_only=True)
class Options:
    """A whole configuration. A measure is run if its section is there."""

    seed: int = option(0, "Of all that is random.", within=NOT_NEGATIVE)
    exclude_subjects: tuple[str, ...] = option((), "Subjects to leave out of the study.")
    recording: Recording = Recording()
    tci: Tci | None = None
    trf: Trf | None = None
    timescale: Timescale | None = None
    group: Group = Group()

    @property
    def measures(self) -> dict[str, Signal]:
        """The sections that ask for a measure, by name."""
        sections = {"tci": self.tci, "trf": self.trf, "timescale": self.timescale}
        return {name: section for name, section in sections.items() if section is not None}
