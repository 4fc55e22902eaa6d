"""How much processor time each long method still uses after Ctrl-C.

Each runs on simulated data in a forked child, which gets a real SIGINT in the midst of its work
and makes a small call straight after.

    python -m benchmarks.interrupts [word ...]
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import xtimescale as xt
from benchmarks.measuring import on_cores, seconds, verdict

Call = Callable[[], object]
# Seconds of processor time before the signal, and the most that are waited for after it.
BEFORE, MOST = 1.0, 5.0


def noise(rate: float = 100, seed: int = 0, **sizes: int) -> xr.DataArray:
    values = np.random.default_rng(seed).standard_normal(tuple(sizes.values()))
    coords = {dim: np.arange(n) / rate if dim == "time" else range(n) for dim, n in sizes.items()}
    return xr.DataArray(values, coords, tuple(sizes))


@cache
def experiment(stretch: float = 1) -> tuple[xr.DataArray, xt.tci.Design]:
    audio, design = xt.tci.make_stimuli(xt.simulate.sounds(5, rate=4000))
    return xt.simulate.responses(audio, width=0.15 * stretch, delay=0.03), design


def electrodes(count: int, stretch: float = 1) -> tuple[xr.DataArray, xt.tci.Design]:
    response, design = experiment(stretch)
    sizes = {"electrode": count, **{str(d): n for d, n in response.squeeze().sizes.items()}}
    added = noise(**sizes).drop_vars(list(sizes)[1:])
    return response.squeeze(drop=True) + float(response.std()) * added, design


def listening(n_features: int, n_samples: int) -> tuple[xr.DataArray, xr.DataArray]:
    stimulus = noise(trial=10, time=n_samples, feature=n_features)
    drive = stimulus.sum("feature").rolling(time=20, min_periods=1).mean()
    return drive + noise(seed=1, electrode=2, trial=10, time=n_samples), stimulus


# Each prepares a call: a long one, or a short one that compiles and imports what that needs.
def estimate(long: bool, **options: object) -> Call:
    options |= {"n_null": 20_000 if long else 20}
    return partial(xt.tci.estimate, *electrodes(2), **options)


def lazy_estimate(long: bool) -> xr.Dataset:
    response, design = electrodes(2)
    return response.chunk(electrode=1).tci.estimate(design, n_null=100_000 if long else 20)


def save(long: bool) -> Call:
    result = lazy_estimate(long)

    def call() -> None:
        with tempfile.TemporaryDirectory() as folder:
            xt.save(result, Path(folder, "fit.zarr"))

    return call


def yoking(long: bool) -> Call:
    return partial(xt.tci.yoking, {s: electrodes(100 if long else 1, s) for s in (0.5, 2)})


def ridge(long: bool, **options: object) -> Call:
    return partial(xt.trf.ridge, *listening(*(32, 10_000) if long else (2, 200)), **options)


def boosting(long: bool) -> Call:
    return partial(xt.trf.boost, *listening(*(8, 40_000) if long else (2, 200)), delta=0.002)


def glm(long: bool) -> Call:
    response, stimulus = listening(*(20, 10_000) if long else (2, 200))
    return partial(xt.trf.glm, np.exp(response / 4).round(), stimulus)


def null(long: bool) -> Call:
    response, stimulus = listening(4, 1000)
    model = response.trf.ridge(stimulus, alpha=1)
    return partial(model.trf.null, response.chunk(), stimulus, n_null=10_000 if long else 2)


def permutations(long: bool) -> Call:
    maps = noise(subject=24, source=200, time=100)
    return partial(xt.stats.tfce_test, maps, n_permutations=100_000 if long else 10)


def bootstrap(long: bool) -> Call:
    values = noise(band=20 if long else 1, electrode=400)
    values = values.assign_coords(subject=("electrode", np.arange(400) // 20))
    return partial(xt.stats.bootstrap, values, n_resamples=200_000 if long else 100)


def mixed_models(long: bool) -> Call:
    n_items = 400 if long else 5
    subject, item = np.indices((20, n_items)).reshape(2, -1)
    x = noise(row=len(item)).values
    y = noise(seed=1, electrode=50 if long else 1, row=len(item)) + np.sin(subject) + np.sin(item)
    data = xr.Dataset({"y": y, "x": ("row", x), "subject": ("row", subject), "item": ("row", item)})
    return partial(xt.stats.mixed_model, "y ~ x + (x | subject) + (x | item)", data, dim="row")


def timescale(long: bool, method: str) -> Call:
    rest = noise(1000, electrode=64 if long else 1, trial=60, time=2000)
    rest = rest.rolling(time=20, min_periods=1).mean()
    count = 20_000 if long else 20
    return partial(rest.timescale.estimate, method=method, interval=0.9, n_resamples=count)


def decoding(long: bool) -> Call:
    features = noise(electrode=2, trial=200, time=20, frequency=20)
    features = features.assign_coords(tone=("trial", np.arange(200) % 2))
    return partial(features.tf.decode, "tone", n_splits=5000 if long else 5)


def wavelets(long: bool) -> Call:
    epochs = noise(1000, electrode=2, trial=2000 if long else 2, time=4000)
    return partial(epochs.tf.power, np.geomspace(8, 200, 100))


def rate_model(long: bool) -> Call:
    burst = xr.DataArray(np.hanning(200), {"time": np.arange(200) / 1000})
    return partial(
        xt.network.simulate, burst, n_trials=160 if long else 2, window=(0, 100 * long + 1)
    )


def filters(long: bool) -> Call:
    one = noise(2000, time=7_200_000 if long else 10_000)
    return one.expand_dims(electrode=32).prep.band_envelope


def study(long: bool) -> Call:
    from xtimescale.study.demo import write_demo

    if not long:
        return estimate(long)
    folder = tempfile.TemporaryDirectory()
    root, config = Path(folder.name, "bids"), Path(folder.name, "study.toml")
    write_demo(root, config, 0)
    return lambda: xt.study.run(root, Path(folder.name, "results"), config=config)


CASES: dict[str, Callable[[bool], Call]] = {
    "tci.estimate": estimate,
    "tci.estimate, efficient": partial(estimate, method="efficient", interval=0.9),
    "tci.estimate, lazy": lambda long: lazy_estimate(long).compute,
    "save": save,
    "tci.check": lambda long: electrodes(200 if long else 4)[0].tci.check,
    "tci.components": lambda long: electrodes(400 if long else 4)[0].tci.components,
    "tci.yoking": yoking,
    "trf.ridge": ridge,
    "trf.ridge, iterative": partial(ridge, solver="iterative"),
    "trf.boost": boosting,
    "trf.glm": glm,
    "trf.null, lazy": lambda long: null(long)().compute,
    "stats.tfce_test": permutations,
    "stats.bootstrap": bootstrap,
    "stats.mixed_model": mixed_models,
    **{
        f"timescale.estimate, {method}": partial(timescale, method=method)
        for method in ("acf", "knee", "likelihood")
    },
    "tf.decode": decoding,
    "tf.power": wavelets,
    "network.simulate": rate_model,
    "prep.band_envelope": filters,
    "study.run": study,
}


def small_call() -> None:
    noise(electrode=2, trial=4, time=100).timescale.acf()


def child(call: Call, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        call()
    except KeyboardInterrupt:
        pipe.send(seconds(small_call))
    else:
        pipe.send(np.nan)
    time.sleep(60)


def interrupted(call: Call) -> tuple[float, float]:
    """Return the processor time after the signal and the next call's time; NaN if it came late."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    worker = context.Process(target=child, args=(call, theirs))
    worker.start()
    process = psutil.Process(worker.pid)

    def used() -> float:
        return sum(process.cpu_times()[:2])

    try:
        while used() < BEFORE and worker.is_alive() and not ours.poll(0.01):
            pass
        if ours.poll() or not worker.is_alive():
            return np.nan, np.nan
        at_signal, latest = used(), 0.0
        os.kill(process.pid, signal.SIGINT)
        while latest < (latest := used()) < at_signal + MOST:
            time.sleep(0.3)
        return latest - at_signal, ours.recv() if ours.poll(MOST) else np.inf
    finally:
        worker.kill()
        worker.join()


def main(words: list[str]) -> bool:
    warnings.simplefilter("ignore", xt.DataWarning)
    small_call()
    met, waits = [], []
    # With one thread, processor time is the time for which a core stays busy.
    with on_cores(1):
        for name, prepare in CASES.items():
            if any(word in name for word in words or [""]):
                prepare(False)()
                after, wait = interrupted(prepare(True))
                met.append(verdict(f"Processor time after Ctrl-C, `{name}`", after, 1, "s"))
                waits.append(wait)
    return verdict("The slowest small call straight after", np.max(waits), 1, "s") and all(met)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
