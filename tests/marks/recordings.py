"""Simulated recordings with marks, and the same with NaN where the marks are."""

import mne
import numpy as np
from numpy.testing import assert_allclose

import xtimescale as xt

RATE = 200.0
NAMES = ["A1", "A2", "A3", "A4"]


def raw_of(values, rate=RATE, types="seeg", names=None, marks=()):
    """`marks` are (onset, duration, label), or those and the channels that they concern."""
    info = mne.create_info(names or NAMES[: len(values)], rate, types)
    raw = mne.io.RawArray(np.array(values, float), info, verbose="error")
    if marks:
        onsets, durations, labels, channels = zip(*((*row, ())[:4] for row in marks), strict=True)
        raw.set_annotations(mne.Annotations(onsets, durations, labels, ch_names=channels))
    return raw


def noise(seconds=20, seed=0, channels=4):
    return 1e-5 * np.random.default_rng(seed).normal(size=(channels, round(seconds * RATE)))


def with_artefact(channels=(), label="BAD_movement"):
    """Return a recording with an artefact from 9.5 to 10.5 s, marked, and its twin with NaN."""
    values, rows = noise(), [NAMES.index(name) for name in channels] or slice(None)
    blank = values.copy()
    values[rows, 1900:2100] += 1e3 * noise(1, seed=1)[rows]
    blank[rows, 1900:2100] = np.nan
    marked = xt.from_mne(raw_of(values, marks=[(9.5, 1, label, channels)]))
    return marked, xt.from_mne(raw_of(blank))


def two_runs(seconds=(20, 12)):
    """Return runs of very different offsets, joined by MNE, and each by itself."""
    raws = [raw_of(noise(length, seed=n) + 5e-3 * n) for n, length in enumerate(seconds)]
    runs = [xt.from_mne(raw) for raw in raws]
    return xt.from_mne(mne.concatenate_raws(raws, verbose="error")), runs


def assert_same(found, wanted, tolerance=1e-9):
    """Compare the values of two arrays, or of all the variables of two Datasets."""
    if hasattr(wanted, "data_vars"):
        assert set(found.data_vars) == set(wanted.data_vars)
        for name in wanted.data_vars:
            assert_same(found[name], wanted[name], tolerance)
        return
    found, wanted = np.asarray(found), np.asarray(wanted)
    if wanted.dtype.kind not in "fc":
        assert np.array_equal(found, wanted)
        return
    size = np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
    assert_allclose(found, wanted, rtol=0, atol=tolerance * size)
