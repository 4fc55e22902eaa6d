"""Windows of simulated noise-free models: accuracy, the cost of many units, and matching.

Run with `python -m benchmarks.tci_models`, followed by any of accuracy, speed and matching.
"""

import sys
import time

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import fftconvolve

import xtimescale as xt
from benchmarks.measuring import machine
from xtimescale.tci.fit.windows import earliest_center, window_mass

RATE = 4000


def gamma_model(windows: pd.DataFrame, stride: int, reach: float):
    """Integrate the waveform's magnitude over Gamma windows that may look ahead."""
    ahead = round(reach * RATE)
    edges = (np.arange(-ahead, ahead + 1) - 0.5) / RATE
    kernels = [
        window_mass(edges, width, center - earliest_center(width, shape), shape)
        for width, center, shape in windows[["width", "center", "shape"]].itertuples(index=False)
    ]

    def model(waveform):
        full = fftconvolve(np.abs(waveform)[np.newaxis], kernels, axes=1)
        return full[:, ahead : ahead + waveform.size : stride]

    return model


def accuracy() -> None:
    axes = {"width": [0.004, 0.008, 0.016, 0.032], "center": [-0.03, 0, 0.03], "shape": [1, 3, 10]}
    truth = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    sounds = xt.simulate.sounds(10, duration=0.512, rate=RATE)
    audio, design = xt.tci.make_stimuli(
        sounds, segment_durations=0.002 * 2 ** np.arange(6), crossfade=0.001
    )
    response = xt.tci.run_model(gamma_model(truth, 2, 0.3), audio, rate=2000)
    fit = response.tci.estimate(
        design,
        noise_free=True,
        lags=(-0.08, 0.14),
        widths=np.geomspace(0.002, 0.064, 80),
        delays=np.arange(-160, 81) / 2000,
        window_shapes=[1, 2, 3, 5, 10, 30],
        n_null=0,
    )
    error = 100 * (fit.width.values / truth["width"] - 1)
    table = pd.DataFrame(
        {
            "width error, %": np.abs(error),
            "center error, ms": 1e3 * np.abs(fit.center.values - truth["center"]),
            "threshold / width": fit.tci.threshold_width().width.values / truth["width"],
        }
    )
    print(table.groupby(1e3 * truth["width"]).agg(["median", "max"]).round(2).to_string())
    print(f"Median signed width error {error.median():.1f}%; {int((fit.status > 0).sum())} flagged")


def speed(n_units: int = 1000) -> None:
    sounds = xt.simulate.sounds(10, duration=1.28, rate=RATE)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=0.02 * 2 ** np.arange(7))
    windows = pd.DataFrame({"width": np.geomspace(0.04, 0.4, 8), "center": 0.0, "shape": 3})
    smooth = gamma_model(windows, 80, 2.0)
    mixture = np.random.default_rng(0).dirichlet(np.full(8, 0.2), n_units)
    response = xt.tci.run_model(lambda waveform: mixture @ smooth(waveform), audio, rate=50)
    options = {"lags": (-0.5, 1.5), "noise_free": True}
    response.isel(unit=[0]).tci.estimate(design, n_null=0, **options)

    def timed(name, function):
        start = time.process_time()
        result = function()
        print(f"{name}: {1e3 * (time.process_time() - start) / n_units:.1f} ms of CPU per unit")
        return result

    timed("random", lambda: response.tci.cross_context(design, contexts="random", **options))
    cc = timed("all contexts", lambda: response.tci.cross_context(design, **options))
    timed("threshold_width", cc.tci.threshold_width)
    timed("fit", lambda: cc.tci.fit(n_null=0))


def matching() -> None:
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
    width = np.random.default_rng(0).permutation(np.geomspace(0.04, 0.4, 18))
    response = xt.simulate.responses(audio, width=width, center=width, reliability=0.4)
    fit = response.tci.estimate(design, n_null=0)
    groups = xt.trf.width_groups(fit.width)
    start = time.process_time()
    found = response.tci.match_integration(design, fit, groups)
    smoothed = found.isel(electrode=(groups < 3).values)
    cost = (time.process_time() - start) / smoothed.sizes["electrode"]
    widths: xr.Dataset = found[["width", "matched_width"]].groupby(groups).median()
    print((1e3 * widths).to_pandas().round())
    miss = 100 * abs(smoothed.matched_width / smoothed.target_width - 1)
    print(f"Distance from the target: median {miss.median():.1f}%, at most {miss.max():.1f}%")
    print(f"{int((found.status > 0).sum())} flagged; {cost:.1f} s of CPU per smoothed electrode")


if __name__ == "__main__":
    print(machine())
    parts = {"accuracy": accuracy, "speed": speed, "matching": matching}
    for name in sys.argv[1:] or parts:
        parts[name]()
