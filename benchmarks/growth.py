"""How processor time and memory grow with ten times the work, on one core and simulated data.

Run with `python -m benchmarks.growth`, or name some of `mixed`, `audio` and `tci`. It fails if a
target is missed.
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import xtimescale as xt
from benchmarks.measuring import duration, on_cores, report

MOST = 12
N_SUBJECTS, N_ELECTRODES = 20, 3

Call = Callable[[], object]


def processor_seconds(call: Call, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def allocated(call: Call) -> float:
    """Return the most megabytes that a call holds at once, beyond its input."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def grown(measure: str, small: float, large: float, spell: Callable[[float], str]) -> bool:
    met = large <= MOST * small
    result = f"{large / small:.3g} times: from {spell(small)} to {spell(large)}"
    report(measure, result, f"At most {MOST}", met)
    return met


def time_and_memory(measure: str, small: Call, large: Call) -> list[bool]:
    small()
    times = processor_seconds(small, 2), processor_seconds(large, 1)
    return [
        grown(f"{measure}: time", *times, duration),
        grown("Its memory", allocated(small), allocated(large), "{:.3g} MB".format),
    ]


def responses_to_items(n_items: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    subject, item = np.divmod(np.arange(N_SUBJECTS * n_items), n_items)
    x, y = rng.normal(size=(2, item.size))
    for group in subject, item:
        intercept, slope = rng.normal(size=(2, group.max() + 1))[:, group]
        y += intercept + 0.3 * slope * x
    return pd.DataFrame({"y": y + x, "x": x, "subject": subject, "item": item})


def mixed() -> list[bool]:
    tables, met = [responses_to_items(count) for count in (100, 1000)], []
    for terms in "(1 | subject) + (1 | item)", "(x | subject) + (x | item)":
        calls = (partial(xt.stats.mixed_model, f"y ~ x + {terms}", table) for table in tables)
        met += time_and_memory(f"{terms}, from 100 to 1,000 items", *calls)
    return met


def audio() -> list[bool]:
    stimuli = (xt.tci.make_stimuli(xt.simulate.sounds(count, rate=4000))[0] for count in (10, 100))
    calls = (partial(xt.tci.Design.from_audio, sequences) for sequences in stimuli)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* matches are uncertain")
        return time_and_memory("A design from its audio, from 10 to 100 sounds", *calls)


def tci() -> list[bool]:
    sequences, design = xt.tci.make_stimuli(xt.simulate.sounds(rate=2000))
    width = np.geomspace(0.04, 0.5, N_ELECTRODES)
    simulate = partial(xt.simulate.responses, sequences, width=width, center=0.8 * width + 0.04)
    usual = simulate(n_repetitions=4, rate=100)
    larger = {
        "4 to 40 repetitions": simulate(n_repetitions=40, rate=100),
        "100 to 1,000 Hz": simulate(n_repetitions=4, rate=1000),
    }
    met = []
    for method in "published", "efficient":
        times = []
        for response in usual, *larger.values():
            # This compiles the kernels, and predicts the curves that all electrodes share.
            response[:1].tci.estimate(design, method=method)
            call = partial(response.tci.estimate, design, method=method)
            times.append(processor_seconds(call, 2 if response is usual else 1) / N_ELECTRODES)
        for change, taken in zip(larger, times[1:], strict=True):
            measure = f"TCI, {method}, from {change}: time per electrode"
            met.append(grown(measure, times[0], taken, duration))
    return met


PARTS = {"mixed": mixed, "audio": audio, "tci": tci}

if __name__ == "__main__":
    with on_cores(1):
        verdicts = [met for name in sys.argv[1:] or PARTS for met in PARTS[name]()]
    sys.exit(not all(verdicts))
