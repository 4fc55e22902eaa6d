"""Private steps of preparation whose exact values no result shows."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.prep.events import recordings
from tests.prep.spatial.recordings import RATE, noise
from tests.prep.spatial.test_average import hum, slow_power
from tests.prep.spatial.test_bipolar import PRIME
from xtimescale.prep.moments import magnitude_percentile
from xtimescale.prep.spatial.average import is_quiet, line_power
from xtimescale.prep.spatial.shafts import parse_contact


@pytest.mark.parametrize("percentile", [10, 50, 90, 100])
def test_the_percentile_is_exact_across_chunks(percentile):
    values = recordings.noise(size=777).values
    values[1], values[2, :300] = np.round(values[1]), np.nan
    for data, dims, axis in [
        (xr.Variable(("electrode", "time"), values), ["time"], 1),
        (xr.Variable(("trial", "time"), values), ["trial", "time"], None),
    ]:
        found = magnitude_percentile(data.chunk({data.dims[0]: 2, "time": 100}), dims, percentile)
        np.testing.assert_allclose(found, np.nanpercentile(abs(values), percentile, axis), 1e-14)


def test_threshold_is_in_gaussian_sds():
    power = 100 + stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    power[-2:] = 104.95, 105.05
    assert np.flatnonzero(~is_quiet(power, 5)).tolist() == [1999]


@pytest.mark.parametrize("chunk", [None, 100, 3000, 30 * RATE - 5])
def test_line_power_equals_scipy_in_any_chunks_and_on_any_offset(chunk):
    data = hum(noise(3, 30), [0, 1, 5])
    data[:, :2] = 0
    moved = (data + 1e4).chunk(time=chunk) if chunk else data + 1e4
    np.testing.assert_allclose(line_power(moved.variable, 60, RATE), slow_power(data), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("A1", ("A", 1)),
        ("A'10", ("A'", 10)),
        (f"Hipp{PRIME}10", ("Hipp'", 10)),
        ("A\u2019 3", ("A'", 3)),
        ("A3'", ("A'", 3)),
        ("LH 02", ("LH", 2)),
        ("POL A1-Ref", ("A", 1)),
        ("EEG A12-REF", ("A", 12)),
        ("SEEG L_Amy-04", ("L_Amy", 4)),
        ("T1_12", ("T1", 12)),
        ("POL1", ("POL", 1)),
        ("A1-A2", None),
        ("EEG F3-A1", None),
        ("EEG 001", None),
        ("Cz", None),
        ("12", None),
    ],
)
def test_names_of_contacts(name, expected):
    contact = parse_contact(name)
    assert (contact and contact[1:]) == expected
