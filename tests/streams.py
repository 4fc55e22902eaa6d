"""The package's random streams, written out so that an oracle can draw the same numbers."""

import hashlib

import numpy as np


def stream(seed, *names):
    digest = hashlib.sha256("\0".join(map(str, names)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])
