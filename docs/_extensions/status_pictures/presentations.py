"""What `check` says of single presentations, and `components` of a spatial filter."""

import numpy as np
import xarray as xr

import xtimescale as xt
from status_pictures.panels import BLUE, ORANGE, Panels, traces
from xtimescale import Status


def draw():
    """Draw the repetitions of one sequence, of which the second is faulty."""
    panels = Panels(2)
    audio, _ = xt.tci.make_stimuli(xt.simulate.sounds(6), segment_durations=[0.125, 0.25, 0.5])
    good = xt.simulate.responses(audio, width=[0.06, 0.1], delay=0.02, reliability=0.9)
    good = (good - good.mean()) / good.std()
    cases = {
        Status.SHIFTED: ("Repetition 2 came 200 ms late", "late_run", 0.2),
        Status.MISLABELLED: ("Another sequence was played", "playlist", 1),
        Status.NO_RESPONSE: ("The sound was off", "dead", 1),
        Status.NOISY: ("Noise drowns the response", "loud_repetition", 2.5),
    }

    def show(status, case, response, odd):
        found = response.tci.check().status.isel(sequence=0, repetition=1)
        ax = panels.add(status, found, case, "Time (s)", "Repetition")
        traces(ax, response[0, 0].sel(time=slice(2, 4)), odd=odd, step=5)

    for status, (case, fault, size) in cases.items():
        show(status, case, xt.simulate.add_fault(good, fault, size=size, repetition=1), [1])
    noise = np.random.default_rng(0).normal(size=good.shape)
    show(Status.UNRELIABLE, "No electrode responds", good.copy(data=0.7 * noise), [])
    _unstable(panels)


def _unstable(panels):
    rng = np.random.default_rng(4)
    patterns = 0.5 * np.linalg.qr(rng.normal(size=(48, 48)))[0][:, :3]
    signal = np.tensordot(patterns, rng.normal(size=(3, 4, 1, 700)), 1)
    coords = {"electrode": range(48), "sequence": list("abcd"), "repetition": [0, 1]}
    coords["time"] = np.arange(700) / 100
    noise = xr.DataArray(rng.normal(size=(48, 4, 2, 700)), coords)
    weak, strong = ((noise + gain * signal).tci.components() for gain in (1, 4))
    ax = panels.add(
        Status.UNSTABLE, weak.status[0], "Weak sources get mixed", "Sources", "Stability"
    )
    ax.bar(["Strong", "Weak"], [strong.stability[0], weak.stability[0]], color=[BLUE, ORANGE])
    ax.set_ylim(0, 1)
