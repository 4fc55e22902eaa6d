"""A small analysis that notes each block it computes, and that a test can stop at one of them.

What the test decides is kept in files, so that the analysis is the same one in every run.
"""

import os
import time
from pathlib import Path
from uuid import uuid4

import dask.array
import numpy as np
import xarray as xr

N_BLOCKS = 6


def signal(seed=0):
    values = np.random.default_rng(seed).normal(size=(2 * N_BLOCKS - 1, 8))
    labels = [f"S{seed}:{number}" for number in range(len(values))]
    return xr.DataArray(values, {"electrode": labels}, ("electrode", "time"), name="signal")


def wait_for(condition):
    """The limit only keeps a broken test from hanging."""
    limit = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.02)


class Analysis:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)

    def __call__(self, data, gain=2):
        data = data.chunk(electrode=2)
        blocks = dask.array.map_blocks(self.step, data.data, gain, meta=np.empty((0, 0)))
        return self.labelled(data.copy(data=blocks), gain)

    def expected(self, data, gain=2):
        return self.labelled(data * gain, gain)

    def labelled(self, scaled, gain):
        attrs = {"method": "scale", "parameters": f'{{"gain": {gain}}}'}
        peak = scaled.max("time")
        return xr.Dataset({"scaled": scaled, "peak": peak, "high": peak > 3}, attrs=attrs)

    def step(self, block, gain, block_id=None):
        if (self.folder / "fail").exists() and len(self.computed()) >= 3:
            raise ZeroDivisionError
        if (self.folder / f"hold-{block_id[0]}").exists():
            (self.folder / f"held-by-{os.getpid()}").touch()
            wait_for(lambda: not (self.folder / f"hold-{block_id[0]}").exists())
        (self.folder / f"block-{block_id[0]}-{uuid4().hex}").touch()
        return block * gain

    def computed(self):
        return sorted(int(file.name.split("-")[1]) for file in self.folder.glob("block-*"))

    def fail_after_three(self):
        (self.folder / "fail").touch()

    def hold(self, block):
        (self.folder / f"hold-{block}").touch()

    def holder(self):
        """Wait until a process has reached the held block, and return its id."""
        wait_for(lambda: any(self.folder.glob("held-by-*")))
        return int(next(self.folder.glob("held-by-*")).name.rpartition("-")[2])

    def reset(self):
        """Lift every obstacle, and return the blocks computed so far, which are then forgotten."""
        computed = self.computed()
        for file in self.folder.iterdir():
            file.unlink()
        return computed
