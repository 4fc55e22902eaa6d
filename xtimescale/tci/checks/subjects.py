"""Which electrodes were recorded together, and so share the faults of their presentations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array, Integers
from xtimescale._core.dims import require_dims
from xtimescale._core.errors import InputError, listing
from xtimescale._core.execution.coordinates import label_values
from xtimescale._core.tables.levels import as_levels
from xtimescale.tci.response import RESPONSE_DIMS


def pooled_dim(response: xr.DataArray, dim: str | None) -> str | None:
    """Name the dim of electrodes, or return None if a subject has a single channel."""
    if dim is not None:
        if not isinstance(dim, str) or dim in RESPONSE_DIMS:
            raise InputError(f"dim names the dim of electrodes, such as 'electrode', not {dim!r}.")
        require_dims(response, (*RESPONSE_DIMS, dim), "the response")
        return dim
    others = [str(name) for name in response.dims if name not in (*RESPONSE_DIMS, "subject")]
    if "electrode" in others:
        return pooled_dim(response, "electrode")
    if len(others) > 1:
        raise InputError(
            f"The response has the dims {listing(others)}, and none is 'electrode'. Name the one "
            f"whose channels were recorded together, as with dim={others[0]!r}."
        )
    return pooled_dim(response, others[0]) if others else None


@dataclass(frozen=True)
class Cohort:
    """Subjects whose electrodes share a dim."""

    dim: str
    names: Array
    of_electrode: Integers


def cohort_of(response: xr.DataArray) -> Cohort | None:
    """Read a coordinate `subject` that runs along another dim, if there is one."""
    if "subject" not in response.coords or response["subject"].dims in ((), ("subject",)):
        return None
    dim, *more = response["subject"].dims
    if more or dim in RESPONSE_DIMS:
        raise InputError(
            f"The coordinate 'subject' varies along {listing(response['subject'].dims)}, and one "
            "for each electrode is needed. Treat each subject alone, or rename the coordinate."
        )
    subjects = as_levels(label_values(response["subject"]), "subject")
    numbers, names = pd.factorize(subjects, sort=True)
    if (numbers < 0).any():
        raise InputError(
            f"The coordinate 'subject' is missing for {(numbers < 0).sum()} along {dim!r}. Fill it "
            "in, or leave those out."
        )
    return Cohort(str(dim), np.asarray(names), numbers)
