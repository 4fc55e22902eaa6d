"""From a file of each format with a huge artefact in it, to windows, kernels and timescales.

The oracle is the same simulated experiment as a plain array without marks. It has NaN for the bad
span, and ten seconds of NaN for the join.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import xtimescale as xt
from tests.io.formats import nwb_files
from tests.io.mne.marked_files import FORMATS, STEP, write_brainvision
from tests.marks.recordings import assert_same

pytestmark = pytest.mark.slow

RATE, PAUSE = 200, 10
BAD, JOIN = (20 * RATE, 22 * RATE), 64 * RATE


def write_nwb(folder, microvolts, rate, *, bad):
    content = nwb_files.session()
    stamps = np.arange(microvolts.shape[1]) / rate
    nwb_files.add_series(content, values=1e-6 * microvolts.T, timestamps=stamps)
    content.add_invalid_time_interval(bad[0] / rate, bad[1] / rate)
    return nwb_files.written(content, folder / "simulated.nwb")


def write_bids(folder, microvolts, rate, *, bad=None, join=None):
    """The marks are only in events.tsv."""
    (run := folder / "sub-01" / "ieeg").mkdir(parents=True)
    write_brainvision(run, microvolts, rate)
    for part in list(run.iterdir()):
        content = part.read_bytes().replace(b"simulated.", b"sub-01_task-tci_ieeg.")
        (run / f"sub-01_task-tci_ieeg{part.suffix}").write_bytes(content)
        part.unlink()
    (run / "sub-01_task-tci_channels.tsv").write_text("name\ttype\nA1\tSEEG\nA2\tSEEG\n")
    row = (
        f"{bad[0] / rate}\t{np.ptp(bad) / rate}\tBAD_x"
        if bad
        else f"{join / rate}\t0\tEDGE boundary"
    )
    (run / "sub-01_task-tci_events.tsv").write_text(f"onset\tduration\ttrial_type\n{row}\n")
    return folder


WRITERS = {**FORMATS, "nwb": (write_nwb, {"bad"}), "bids": (write_bids, {"bad", "join"})}
READERS = {"nwb": xt.read_nwb, "bids": xt.read_bids}


@pytest.fixture(scope="module")
def experiment():
    """Return microvolts, events, the sound's envelope at 100 Hz, and the design."""
    sounds = xt.simulate.sounds(8, duration=1, rate=2000)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=[0.0625, 0.25, 1])
    drive = xt.simulate.responses(
        audio, width=[0.07, 0.15], center=[0.1, 0.2], reliability=1, rate=RATE, times=(0, 9)
    ).isel(repetition=0)
    heard = audio.sound.envelope(rate=100)
    played = 2 * list(design.sequences)
    events = pd.DataFrame({"onset": 1.0 + 10 * np.arange(12), "duration": 8.0, "sequence": played})
    level, envelope = np.ones((2, 122 * RATE)), np.zeros(122 * 100)
    for onset, label in zip(events.onset.astype(int), played, strict=True):
        level[:, onset * RATE :][:, : drive.sizes["time"]] += drive.sel(sequence=label).values
        envelope[onset * 100 :][: heard.sizes["time"]] = heard.sel(sequence=label).values
    band = signal.butter(4, (55, 90), "band", fs=RATE, output="sos")
    carrier = signal.sosfilt(band, np.random.default_rng(0).normal(size=level.shape))
    return np.rint(10 * level * carrier / STEP) * STEP, events, envelope, design


def analysed(recording, events, envelope, design):
    gamma = recording.prep.notch(50).prep.band_envelope((55, 90), rate=100)
    gamma = gamma.prep.interpolate_outliers().compute()
    response = gamma.prep.sequences(events, window=(-0.5, 9)).prep.percent_change()
    stimulus = xr.DataArray(envelope, {"time": gamma.time.values})
    return {
        "windows": response.tci.estimate(design, lags=(0, 1), n_null=5),
        "kernels": gamma.trf.ridge(stimulus, lags=(0, 0.3), alpha=1e-3),
        "timescales": gamma.timescale.estimate(epoch_length=2),
    }


def plain(microvolts):
    coords = {"electrode": ["A1", "A2"], "time": np.arange(microvolts.shape[1]) / RATE}
    return xr.DataArray(1e-6 * microvolts, coords)


def spoilt(microvolts, kind):
    """Add an artefact a hundred times the signal: a burst in the span, or a step at the join."""
    values = microvolts.copy()
    if kind == "bad":
        values[:, slice(*BAD)] += 1000 * np.random.default_rng(1).choice([-1, 1], np.ptp(BAD))
    else:
        values[:, JOIN:] += 1000
    return values


@pytest.fixture(scope="module")
def oracles(experiment):
    microvolts, events, envelope, design = experiment
    blank = microvolts.copy()
    blank[:, slice(*BAD)] = np.nan
    apart = np.insert(spoilt(microvolts, "join"), [JOIN] * PAUSE * RATE, np.nan, axis=1)
    later = events.assign(onset=events.onset + PAUSE * (events.onset >= JOIN / RATE))
    unknown = np.insert(envelope, [JOIN // 2] * PAUSE * 100, np.nan)
    return {
        "bad": analysed(plain(blank), events, envelope, design),
        "join": analysed(plain(apart), later, unknown, design),
    }


@pytest.mark.filterwarnings("ignore:simulated.edf is discontinuous")
@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in WRITERS for kind in sorted(WRITERS[name][1])]
)
def test_the_chain_equals_the_one_with_nan(name, kind, experiment, oracles, tmp_path):
    microvolts, *others = experiment
    mark = {kind: BAD if kind == "bad" else JOIN}
    path = WRITERS[name][0](tmp_path, spoilt(microvolts, kind), RATE, **mark)
    recording = READERS.get(name, xt.read_recording)(path, chunks={"time": 5000})[:2]
    found = analysed(
        recording.assign_coords(time=recording.time - recording.time[0].item()), *others
    )
    for measure, wanted in oracles[kind].items():
        assert_same(found[measure], wanted, 1e-5)
        assert found[measure].attrs.get("bad_seconds", 0) == (kind == "bad") * COUNTS[measure]


# Of the span's 2 s, 0.49 s lie between two presentations.
COUNTS = {"windows": 1.51, "kernels": 2, "timescales": 2}


@pytest.mark.parametrize("kind", ["bad", "join"])
def test_without_its_mark_the_artefact_would_show(kind, experiment, oracles):
    microvolts, *others = experiment
    found = analysed(plain(spoilt(microvolts, kind)), *others)
    for measure, variable in {"windows": "loss", "kernels": "kernel", "timescales": "acf"}.items():
        wanted = oracles[kind][measure][variable]
        assert np.isfinite(wanted).all()
        assert abs(found[measure][variable] - wanted).max() > 1e-3 * abs(wanted).max()
