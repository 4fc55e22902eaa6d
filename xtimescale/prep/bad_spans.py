"""Keeping the stretches that a recording marks as bad."""

import xarray as xr

from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError
from xtimescale._core.execution.coordinates import carried_coords, chunked_like
from xtimescale._core.leaving_out import counted_in
from xtimescale._core.mark_labels import Mark
from xtimescale._core.marks import BAD_SPAN
from xtimescale._core.measurement import history_of
from xtimescale._core.results import labelled, step_provenance
from xtimescale.prep.events.windows import even_chunks


def keep_bad_spans(recording: xr.DataArray) -> xr.DataArray:
    """Let every later step use the stretches that are marked as bad.

    Without this, filters, epochs and analyses treat them as not recorded. Joins stay, and so does
    time in which nothing was recorded.

    Parameters
    ----------
    recording : (time, ...)
        As it was read. A processed one has NaN in its bad spans already, and is refused.

    Returns
    -------
    xarray.DataArray
        The same values, with the coordinate `bad_span` cleared.

    Examples
    --------
    >>> import mne, numpy as np, xtimescale as xt
    >>> raw = mne.io.RawArray(np.ones((1, 500)), mne.create_info(1, 100), verbose=False)
    >>> recording = xt.from_mne(raw.set_annotations(mne.Annotations([2], 0.5, "BAD_blink")))
    >>> for each in (recording, keep_bad_spans(recording)):
    ...     print(each.prep.epochs([2], window=(0, 1)).isnull().sum().item())
    50
    0
    """
    require_signal(recording, ("time",), "the recording")
    codes = recording.coords.get(BAD_SPAN)
    steps = [step["method"] for step in history_of(recording) if "." in step["method"]]
    lost = counted_in(recording) > 0
    if codes is not None:
        kept = codes.variable.where(codes.variable == Mark.NOT_RECORDED, 0).astype(codes.dtype)
        lost = bool(set(steps) - {"prep.keep_bad_spans"}) and bool((kept != codes.variable).any())
        recording = recording.assign_coords({BAD_SPAN: kept})
    if lost:
        raise InputError(
            f"The bad spans of this array are NaN since {steps[0] if steps else 'it was joined'}. "
            "Call keep_bad_spans on the recording as it was read, before any other step."
        )
    values = even_chunks(xr.Variable(recording.dims, recording.data))
    coords = chunked_like(carried_coords(recording, recording.dims), values.chunksizes)
    attrs = step_provenance(recording, "prep.keep_bad_spans", {})
    return labelled(values, coords, recording.name, attrs)
