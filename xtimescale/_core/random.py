"""Random streams that depend on the seed and on names, never on position or scheduling."""

import hashlib

import numpy as np

from xtimescale._core.options import check_count


def check_seed(seed: int | None) -> int:
    """Return the seed; for None, a fresh one that the result can record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    return check_count("seed", seed)


def stream(seed: int, *names: object) -> np.random.Generator:
    """Start the generator that belongs to a seed and some names, such as a purpose and a label.

    Examples
    --------
    >>> stream(0, "noise", "G1").random() == stream(0, "noise", "G1").random()
    True
    """
    # Python's own hash of a string differs between processes.
    digest = hashlib.sha256("\0".join(map(str, names)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])
