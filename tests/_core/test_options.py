import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale._core.options import check_interval


def test_a_timedelta_is_not_read_as_its_count():
    with pytest.raises(xt.InputError, match="in seconds"):
        check_interval("window", (0, np.timedelta64(500, "ns")))


def test_bad_marks_as_text_are_refused():
    coords = {"electrode": ["A1", "A2"], "bad": ("electrode", ["good", "bad"])}
    with pytest.raises(xt.InputError, match="'good', 'bad', and True or False"):
        xr.DataArray(np.eye(2), dims=("electrode", "time"), coords=coords).prep.bipolar()
