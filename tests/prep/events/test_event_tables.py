from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.prep.events.recordings import noise
from xtimescale import InputError
from xtimescale.prep import epochs

TRIALS = {"trial": ["b", "a"], "tone": ("trial", [2, 1])}
STAMPS = xr.DataArray(
    np.zeros(2), coords={"time": ("time", [5000.0, 10_000.0], {"units": "ms"})}
).time


@pytest.mark.parametrize(
    "events",
    [
        STAMPS,
        xr.DataArray([5000, 10_000], dims="event", attrs={"units": "ms"}),
        xr.DataArray(pd.to_timedelta([5, 10], unit="s").to_numpy(), dims="event"),
        [timedelta(seconds=5), pd.Timedelta("10s")],
        np.array([5, 10.0], dtype=object),
    ],
)
def test_onsets_in_any_unit(events):
    xr.testing.assert_identical(epochs(noise(), events), epochs(noise(), [5, 10]))


@pytest.mark.parametrize(
    "events",
    [
        xr.DataArray([10, 5], dims="trial", coords=TRIALS),
        xr.Dataset({"onset": ("trial", [10, 5])}, coords=TRIALS),
        pd.DataFrame({"onset": [10, 5], "tone": [2, 1]}, index=pd.Index(["b", "a"], name="trial")),
    ],
)
def test_labels_of_events_are_kept(events):
    table = pd.DataFrame({"trial": ["b", "a"], "onset": [10, 5], "tone": [2, 1]})
    xr.testing.assert_identical(epochs(noise(), events), epochs(noise(), table))


def test_onsets_of_epochs_cut_again():
    first = epochs(noise(), [5, 10, 15]).isel(trial=[2, 0])
    np.testing.assert_array_equal(epochs(noise(), first["onset"]), first)
    np.testing.assert_array_equal(epochs(noise(), first["onset"][0]), first[:1])


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (xr.DataArray([0, 1, 0, 2], coords={"time": [4.0, 5, 6, 7]}), "may be codes"),
        (xr.DataArray([1, 2], coords={"onset": [5.0, 10.0]}), "may be codes"),
        (STAMPS.copy(data=[5.0, 10.0]), "left over"),
        (xr.DataArray([5, 10], dims="event", attrs={"units": "samples"}), "'samples'"),
        (xr.DataArray([5, np.nan], dims="event"), "no finite onset"),
        (xr.Dataset({"onset": (("a", "b"), [[5.0]])}), "one is needed"),
        ({"standard": [5, 6], "target": [7]}, "not columns of one length"),
    ],
)
def test_what_may_not_be_onsets_is_refused(events, message):
    with pytest.raises(InputError, match=message):
        epochs(noise(), events)
