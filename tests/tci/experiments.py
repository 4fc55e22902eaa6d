"""Small generated experiments."""

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import strategies as st

SMALL_GRID = {
    "widths": np.geomspace(0.02, 0.5, 15),
    "delays": np.arange(16) / 100,
    "window_shapes": [1, 3],
    "boundary_strengths": [0, 1],
}


def random_table(rng, durations=(0.125, 0.25, 0.5), n_orders=2, n_sources=3, length=0.5, start=0):
    rows = []
    for duration in durations:
        tiles = range(int(length / duration + 1e-9))
        segments = [(f"s{s}", k * duration) for s in range(n_sources) for k in tiles]
        for order in range(n_orders):
            for position, index in enumerate(rng.permutation(len(segments))):
                label, onset = f"d{duration:g}-o{order}", start + position * duration
                rows.append((label, duration, onset, *segments[index]))
    columns = ["sequence", "segment_duration", "onset", "source", "source_onset"]
    return pd.DataFrame(rows, columns=columns)


def interleaved(rng, table, n_trials=1):
    """Shuffle all durations of each order of `random_table` together, and cut it into trials."""
    trials = []
    for order, rows in table.groupby(table.sequence.str.split("-").str[1]):
        for trial, part in enumerate(np.array_split(rng.permutation(len(rows)), n_trials)):
            own = rows.iloc[part]
            onset = table.onset.min() + own.segment_duration.cumsum() - own.segment_duration
            trials.append(own.assign(sequence=f"{order}-t{trial}", onset=onset.round(12)))
    return pd.concat(trials, ignore_index=True)


def random_response(rng, table, n_repetitions=3, rate=40.0, start=-0.1, after=0.3):
    """Noise with a part that the repetitions share."""
    sequences = list(table.sequence.unique())
    end = (table.onset + table.segment_duration).max() + after
    time = start + np.arange(int((end - start) * rate)) / rate
    values = rng.normal(size=(len(sequences), n_repetitions, time.size))
    values += rng.normal(size=(len(sequences), 1, time.size))
    return xr.DataArray(
        values,
        dims=("sequence", "repetition", "time"),
        coords={"sequence": sequences, "time": time},
    )


@st.composite
def experiments(draw, mixed=False):
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    durations = draw(st.sets(st.sampled_from([0.1, 0.125, 0.2, 0.25, 0.5]), min_size=2, max_size=3))
    table = random_table(
        rng,
        sorted(durations),
        n_orders=draw(st.integers(1, 3)),
        n_sources=draw(st.integers(3, 4)),
        start=draw(st.sampled_from([0, 0.35])),
    )
    if mixed:
        table = interleaved(rng, table, draw(st.integers(1, 3)))
    response = random_response(
        rng,
        table,
        n_repetitions=draw(st.integers(2, 4)),
        rate=draw(st.sampled_from([20.0, 32.0, 37.3, 50.0])),
        start=draw(st.sampled_from([-0.1, 0.0, 0.033])),
        after=draw(st.sampled_from([-0.2, 0.3])),
    )
    if draw(st.booleans()):
        response.values[rng.random(response.shape) < 0.1] = np.nan
    if draw(st.booleans()):
        response.values[rng.random(response.shape[:2]) < 0.15] = np.nan
    if draw(st.booleans()):
        response.values[0, 0, draw(st.integers(5, 30)) :] = np.nan
    return table, response
