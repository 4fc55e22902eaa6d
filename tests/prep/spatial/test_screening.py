import numpy as np
import pandas as pd
import pytest

from tests.prep.spatial.recordings import cap, noise
from xtimescale import DataWarning, InputError
from xtimescale.prep import bad_channels

RING = {f"E{n}": [f"E{(n + step) % 6}" for step in (-1, 1, 2)] for n in range(6)}


def reasons(found):
    meanings = found.reason.flag_meanings.split()
    assert (found.bad == (found.reason != 0)).all()
    return {name: meanings[code] for name, code in found.reason.to_series().items() if code}


@pytest.mark.parametrize("chunk", [None, 777])
def test_measures_equal_pandas_despite_gaps_and_an_offset(chunk):
    data = noise(6, 40) + noise(1, 40, seed=1).values + 1e6
    data[0, :3000], data[1, 2000:9000] = np.nan, np.nan
    found = bad_channels(data.chunk(time=chunk) if chunk else data, neighbours=RING)
    table = pd.DataFrame(data.values.T - 1e6, columns=list(RING))
    variance, correlation = table.var(ddof=0), table.corr()
    ratios = [variance[name] / variance[near].median() for name, near in RING.items()]
    np.testing.assert_allclose(found.variance_ratio, ratios, rtol=1e-8)
    means = [correlation[name][near].mean() for name, near in RING.items()]
    np.testing.assert_allclose(found.correlation, means, rtol=1e-8)


def test_finds_each_fault_and_spares_the_neighbours():
    data = cap().assign_coords(bad=lambda data: data.electrode == "Oz")
    data.loc["C3"] *= 30
    data.loc["F4"] *= 0.5
    data.loc["P4"] = noise(1, seed=5).values[0]
    data.loc["T8"], data.loc["Fp1"] = 0.1, np.nan
    always = {"T8": "flat", "Fp1": "no_data", "Oz": "already_marked"}
    assert reasons(bad_channels(data, method="flat")) == always
    assert reasons(bad_channels(data)) == {**always, "C3": "high_variance", "F4": "low_variance"}
    assert reasons(bad_channels(data, method="correlation")) == {**always, "P4": "low_correlation"}
    assert reasons(bad_channels(data, max_ratio=10)) == {**always, "C3": "high_variance"}
    assert reasons(bad_channels(data, method="correlation", min_correlation=-0.5)) == always
    found = bad_channels(data)
    assert data.assign_coords(bad=found.bad).bad.sum() == 5
    shuffled = bad_channels(data[::-1]).sel(electrode=data.electrode)
    np.testing.assert_allclose(shuffled.correlation, found.correlation)


def test_flat_needs_no_positions_and_ignores_triggers():
    data = noise(["A1", "A2", "A3", "TRIG"]) * np.c_[[1e-6, 1e-20, 1e-6, 0]]
    assert reasons(bad_channels(data, method="flat")) == {"A2": "flat"}


def test_subjects_are_not_neighbours():
    places = dict.fromkeys("xyz", np.tile([0, 0.01, 0.02], 2))
    data = noise(6, subject=list("aaabbb"), **places) * np.c_[[1, 1, 1, 9, 9, 9]]
    found = bad_channels(data)
    assert not found.bad.any()
    assert (found.n_neighbours == 2).all()


def test_unchecked_channels_are_said():
    with pytest.warns(DataWarning, match="'E6' have no neighbours"):
        found = bad_channels(noise(7), neighbours=RING)
    assert found.n_neighbours.values.tolist() == [3] * 6 + [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'x', 'y' and 'z'"),
        ({"neighbours": RING}, "'E5', which the recording does not have"),
        ({"neighbours": 4}, "use n_neighbours="),
        ({"method": "kurtosis"}, "Choose from"),
        ({"max_ratio": 0.5}, "above 1"),
        ({"min_correlation": 30}, "between -1 and 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        bad_channels(noise(5), **options)
