"""Point-spread functions: what the inverse makes of a known current."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import as_text, find_labels
from xtimescale._core.errors import InputError, listing
from xtimescale._core.results import provenance, text_labels
from xtimescale.brain.sources.operators import Method, inverse_matrix, require_type
from xtimescale.brain.sources.spaces import read_space


def point_spread(
    inverse: Any,
    forward: Any,
    origins: str | Iterable[str] | Mapping[str, Iterable[str]],
    *,
    method: Method = "MNE",
    snr: float = 3.0,
) -> xr.DataArray:
    """Estimate the sources from the noiseless field of one source, or of a patch of them.

    As in Figure 3 of Brodbeck et al. (2018), NeuroImage 172, 162-174, the true currents add up to
    1. The mean over subjects is the point spread of a group.

    Parameters
    ----------
    inverse : mne.minimum_norm.InverseOperator
        With fixed orientations.
    forward : mne.Forward
        The model of the true sources. It needs every channel of `inverse`.
    origins
        A source's label, such as "lh.1042"; several, each taken alone; or the labels of each
        patch by its name.
    method, snr
        As in `apply_inverse`.

    Returns
    -------
    xarray.DataArray
        (origin, source), or (source) for one label: the estimate for each A m of true current.

    Examples
    --------
    >>> import mne, xtimescale as xt
    >>> info, forward = xt.simulate.head(spacing="ico1")
    >>> inverse = xt.brain.make_inverse(info, forward, mne.make_ad_hoc_cov(info, verbose=False))
    >>> patch = [f"lh.{vertex}" for vertex in forward["src"][0]["vertno"][:3]]
    >>> dict(point_spread(inverse, forward, {"patch": patch}).sizes)
    {'origin': 1, 'source': 84}
    """
    import mne

    matrix, names = inverse_matrix(inverse, method, snr)
    require_type("forward", forward, mne.Forward)
    if not isinstance(origins, Iterable):
        raise InputError(f"origins must be labels of sources, such as 'lh.12', not {origins!r}.")
    if isinstance(origins, Mapping):
        patches = {str(name): _labels(members) for name, members in origins.items()}
    else:
        patches = {label: [label] for label in _labels(origins)}
    if not patches or not all(patches.values()):
        raise InputError("origins, or one of its patches, is empty. Check its selection.")
    sources = read_space(forward).coords()["source"].values.tolist()
    no_sources = f"The forward model has no sources {{}}. It has {listing(sources, 3)}."
    columns = find_labels(sources, chain(*patches.values()), no_sources.format)
    channels = [as_text(name) for name in forward["sol"]["row_names"]]
    rows = find_labels(channels, names, "The forward model lacks the inverse's channels {}.".format)

    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True, verbose="error")
    gain = fixed["sol"]["data"][rows].astype(np.float64)
    ends = np.cumsum([len(patch) for patch in patches.values()])
    fields = [gain[:, patch].mean(1) for patch in np.split(columns, ends[:-1])]
    attrs = {
        "long_name": "point spread" if method == "MNE" else f"point spread of {method}",
        "units": "1" if method == "MNE" else "1/(A m)",
        **provenance("brain.point_spread", {"method": method, "snr": snr}),
    }
    coords = {**read_space(inverse).coords(), "origin": text_labels("origin", list(patches))}
    spread = xr.DataArray(fields @ matrix.T, coords, ("origin", "source"), "point_spread", attrs)
    single = not isinstance(origins, Mapping) and getattr(origins, "ndim", 1) == 0
    return spread.isel(origin=0) if single or isinstance(origins, str) else spread


def _labels(labels: Any) -> list[str]:
    found = np.ravel(labels) if isinstance(labels, str | xr.DataArray | np.ndarray) else labels
    return list(dict.fromkeys(map(str, found)))
