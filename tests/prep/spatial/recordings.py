"""Simulated recordings, and the checks that every step across electrodes must pass."""

import numpy as np
import xarray as xr

RATE = 256


def noise(labels, seconds=4, rate=RATE, seed=0, **coords):
    labels = [f"E{number}" for number in range(labels)] if isinstance(labels, int) else labels
    time = np.arange(round(seconds * rate)) / rate
    return xr.DataArray(
        np.random.default_rng(seed).normal(size=(len(labels), time.size)),
        dims=("electrode", "time"),
        coords={
            "electrode": np.array(labels, dtype=object),
            "time": time,
            **{key: ("electrode", np.asarray(value)) for key, value in coords.items()},
        },
        name="voltage",
        attrs={"units": "V"},
    )


def cap(seconds=4, montage="biosemi32"):
    """EEG that varies smoothly over the scalp."""
    import mne

    places = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    points = np.array(list(places.values()))
    own = noise(list(places), seconds, **dict(zip("xyz", points.T, strict=True)))
    sources = noise(3, seconds, seed=1).values
    return own.copy(data=0.1 * own.values + points / 0.095 @ sources)
