"""Fixed-orientation inverse operators, and the matrices that they stand for."""

from typing import Any, Literal, TypeAlias

import numpy as np

from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError
from xtimescale._core.options import check_choice, check_number
from xtimescale.brain.sources.spaces import read_space

Method: TypeAlias = Literal["MNE", "dSPM", "sLORETA"]


def make_inverse(
    info: Any, forward: Any, noise_cov: Any, *, depth: float = 0.8, rank: Any = None
) -> Any:
    """Make a minimum-norm inverse operator for currents at right angles to the cortex.

    The defaults are those of Brodbeck et al. (2018), NeuroImage 172, 162-174.

    Parameters
    ----------
    info : mne.Info
        The recording's, with its projectors. Channels that are bad in it or in `noise_cov` are
        left out. EEG needs the average reference as a projector.
    forward : mne.Forward
        On cortical surfaces. Depth weighting needs it with free orientations, as MNE makes it.
    noise_cov : mne.Covariance
        Of the noise, such as that of the empty room.
    depth
        The exponent of the depth weighting, from 0 for none to 1.
    rank
        As in `mne.minimum_norm.make_inverse_operator`. Give it after ICA or Maxwell filtering.

    Returns
    -------
    mne.minimum_norm.InverseOperator

    Examples
    --------
    >>> import mne, xtimescale as xt
    >>> info, forward = xt.simulate.head(spacing="ico1")
    >>> inverse = make_inverse(info, forward, mne.make_ad_hoc_cov(info, verbose=False))
    >>> inverse["nsource"]
    84
    """
    import mne

    require_type("info", info, mne.Info)
    require_type("forward", forward, mne.Forward)
    require_type("noise_cov", noise_cov, mne.Covariance)
    if check_number("depth", depth) > 1:
        raise InputError(f"depth is an exponent from 0 to 1, not {depth!r}.")
    read_space(forward)
    # MNE reads a diagonal covariance in the file's byte order, which its own solver refuses.
    noise_cov = noise_cov.copy()
    noise_cov["data"] = np.asarray(noise_cov["data"], float)
    try:
        # At this level MNE is quiet, but for its warnings about the rank of the noise.
        inverse = mne.minimum_norm.make_inverse_operator(
            info, forward, noise_cov, fixed=True, depth=depth or None, rank=rank, verbose="warning"
        )
    except ValueError as error:
        raise InputError(f"MNE cannot make this inverse operator: {error}") from error
    _require_average_reference(inverse)
    return inverse


def inverse_matrix(inverse: Any, method: Method, snr: float) -> tuple[Floats, list[str]]:
    """Return the matrix (source, channel) for single trials, and the names of its channels."""
    import mne

    require_type("inverse", inverse, mne.minimum_norm.InverseOperator)
    check_choice("method", method, ("MNE", "dSPM", "sLORETA"))
    lambda2 = check_number("snr", snr, above=True) ** -2
    if inverse["source_ori"] != mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI:
        raise InputError(
            "The inverse operator has loose or free orientations, and one signed current for each "
            "source needs fixed ones. Make it with xt.brain.make_inverse."
        )
    _require_average_reference(inverse)
    names = list(inverse["noise_cov"].ch_names)
    # MNE has no public way to the matrix, but the estimate of the identity is the same thing.
    # Only MEG channels get their type, for MNE's check of the compensation grade.
    meg = mne.io.constants.FIFF.FIFFV_MEG_CH
    coils = {ch["ch_name"]: ch["coil_type"] for ch in inverse.info["chs"] if ch["kind"] == meg}
    info = mne.create_info(names, 1.0, ["mag" if name in coils else "misc" for name in names])
    for channel in info["chs"]:
        channel["coil_type"] = coils.get(channel["ch_name"], channel["coil_type"])
    identity = mne.EvokedArray(np.eye(len(names)), info, nave=1, verbose="error")
    estimate = mne.minimum_norm.apply_inverse(identity, inverse, lambda2, method, verbose="error")
    return estimate.data, names


def require_type(name: str, value: object, kind: type) -> None:
    """Refuse anything but the MNE object that is needed."""
    if not isinstance(value, kind):
        raise InputError(
            f"{name} is a {type(value).__name__}, and MNE's {kind.__name__} is needed."
        )


def _require_average_reference(inverse: Any) -> None:
    """Refuse an EEG operator that responds to a voltage that all electrodes share."""
    import mne

    names = list(inverse["noise_cov"].ch_names)
    kind = mne.io.constants.FIFF.FIFFV_EEG_CH
    eeg = {channel["ch_name"] for channel in inverse.info["chs"] if channel["kind"] == kind}
    if not (shared := np.array([name in eeg for name in names], float)).any():
        return
    vectors = [np.zeros(len(names))]
    for projector in inverse["projs"]:
        for row in projector["data"]["data"]:
            weights = dict(zip(projector["data"]["col_names"], row, strict=True))
            vectors.append(np.array([weights.get(name, 0.0) for name in names]))
    span = np.transpose(vectors)
    if np.abs(shared - span @ np.linalg.lstsq(span, shared)[0]).max() > 1e-3:
        raise InputError(
            "The inverse operator has EEG channels without an average-reference projector, so its "
            "currents would depend on the reference. Call raw.set_eeg_reference(projection=True), "
            "and make it again."
        )
