"""The last step of every cross-validated fit: what follows from its folds."""

import xarray as xr

from xtimescale._core.execution.coordinates import chunked_like
from xtimescale.trf.lagging.folds import Folds
from xtimescale.trf.lagging.pairing import Pairing


def finished(
    model: xr.Dataset, pairing: Pairing, folds: Folds, *, keep_predictions: bool
) -> xr.Dataset:
    """Complete a labelled model, which has `held_out` if that is kept or `folds.rescored`."""
    if not keep_predictions:
        return model
    held_out = model["held_out"].variable
    order = [dim for dim in pairing.targets.dims if dim in held_out.dims]
    coords = {key: c for key, c in pairing.coords(held_out.dims).items() if key not in model.coords}
    model = model.assign(held_out=held_out.transpose(..., *order))
    return model.assign_coords(chunked_like(coords, held_out.chunksizes))
