"""Simulated group responses of a few true sources, as a real inverse spreads them."""

import mne
import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist, pdist

import xtimescale as xt
from tests.brain.groups.blobs import LAGS, bump

N_SUBJECTS = 12


class Spread:
    """What an inverse makes of each source, and of noise at the sensors."""

    def __init__(self, inverse, forward):
        fixed = mne.convert_forward_solution(forward, True, force_fixed=True, verbose="error")
        names = fixed["sol"]["row_names"]
        unit = xr.DataArray(np.eye(len(names)), {"electrode": names}, ("electrode", "sensor"))
        self.matrix = xt.brain.apply_inverse(unit, inverse).transpose("source", ...).compute()
        self.gain = fixed["sol"]["data"].astype(float)
        self.sources = self.matrix.source.drop_vars("subject")
        self.adjacency = {"source": xt.brain.source_adjacency(self.matrix, inverse)}
        self.places = np.column_stack([self.sources[axis] for axis in "xyz"])
        self.visible = np.linalg.norm(self.matrix.values @ self.gain, axis=0)

    def planted(self, seed, noise=0.2):
        """Return the test of a group, and the map and latency of each of five true sources.

        Three are on the left and two on the right, of which one has the latency of a left one.
        """
        rng = np.random.default_rng(seed)
        x, seen = self.places[:, 0], self.visible > np.median(self.visible)
        sides = [np.flatnonzero(seen & (sign * x > 0.035)) for sign in (-1, 1)]
        while True:
            true = np.r_[rng.choice(sides[0], 3), rng.choice(sides[1], 2)]
            if pdist(self.places[true]).min() > 0.03:
                break
        latencies = rng.permutation([0.05, 0.11, 0.18, 0.26])[[0, 1, 2, 0, 3]]
        maps = (self.matrix.values @ self.gain[:, true]).T
        maps *= (rng.uniform(0.5, 1, 5) / np.abs(maps).max(axis=1))[:, None]
        spread = self.matrix.values * np.linalg.norm(self.gain, axis=1)
        spread *= noise / np.linalg.norm(spread, axis=1, keepdims=True)
        kernels = np.array(
            [
                maps.T @ [rng.lognormal(0, 0.2) * bump(rng.normal(at, 0.005)) for at in latencies]
                + spread @ rng.normal(size=(spread.shape[1], len(LAGS)))
                for _ in range(N_SUBJECTS)
            ]
        )
        coords = {**self.sources.coords, "lag": LAGS}
        kernels = xr.DataArray(kernels, coords, ("subject", "source", "lag"))
        test = xt.trf.kernel_test(kernels, adjacency=self.adjacency, n_permutations=19)
        return test, maps, latencies

    def recovered(self, clusters, maps, latencies):
        """Count the true sources at whose latency, and within 2 cm of whose peak, a cluster is."""
        peaks = xt.brain.peak_table(clusters)
        apart = cdist(self.places[np.abs(maps).argmax(axis=1)], peaks[["x", "y", "z"]])
        timely = np.abs(latencies[:, None] - peaks.lag.to_numpy()) < 0.021
        return int(((apart <= 0.02) & timely).any(axis=1).sum())


def toy(spacing="ico3"):
    info, forward = xt.simulate.head(spacing=spacing)
    noise = mne.make_ad_hoc_cov(info, verbose=False)
    return Spread(xt.brain.make_inverse(info, forward, noise), forward)
