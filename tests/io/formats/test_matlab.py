"""CND files and the TCI authors' layout, in both MAT formats."""

import numpy as np
import pymatreader
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from xtimescale import read_cnd, read_tci_mat


def cell(*rows):
    array = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = rows[i][j]
    return array


def structs(**fields):
    array = np.empty(len(next(iter(fields.values()))), [(name, object) for name in fields])
    for name, values in fields.items():
        array[name] = cell(values)[0]
    return array


def noise(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def assert_trial(actual, expected):
    """`expected` is time x channel, and what follows it must be padding."""
    assert_array_equal(actual.values.T[: len(expected)], expected)
    assert np.isnan(actual.values.T[len(expected) :]).all()


@pytest.mark.parametrize("lengths", [(5, 8, 1), (6,), (1, 1)])
@pytest.mark.parametrize("labels", [["Cz", "01", "NA"], ["Cz"]])
def test_cnd_neural(save_mat, lengths, labels):
    trials = [noise(length, len(labels)) + index for index, length in enumerate(lengths)]
    places = structs(labels=labels, X=[1.0] * len(labels)) if labels[1:] else {"labels": "Cz"}
    data = read_cnd(save_mat(eeg={"data": cell(trials), "fs": 64, "chanlocs": places}))
    assert data.dims == ("trial", "electrode", "time")
    assert data.electrode.values.tolist() == labels
    assert "x" not in data.coords
    assert_array_equal(data.time, np.arange(max(lengths)) / 64)
    for index, trial in enumerate(trials):
        assert_trial(data.sel(trial=index + 1), trial)


@pytest.mark.parametrize("widths", [(1, 3), (1, 1), (1,), (2,)])
@pytest.mark.parametrize("lengths", [(4, 6, 5), (4, 6), (4,)])
def test_cnd_stimuli(save_mat, widths, lengths):
    names = ["envelope", "bands"][: len(widths)]
    rows = [[noise(n + row, width) for n in lengths] for row, width in enumerate(widths)]
    data = read_cnd(save_mat(stim={"data": cell(*rows), "fs": 64, "names": cell(names)}))
    assert data.shape[:2] == (len(lengths), sum(widths))
    for name, row in zip(names, rows, strict=True):
        for index, trial in enumerate(row):
            assert_trial(data.isel(trial=index, feature=data.feature_set == name), trial)


def test_cnd_options(save_mat, assert_storable):
    trials, mastoids = [noise(5, 3), noise(7, 3)], [noise(5, 2), noise(7, 2)]
    extra = cell([{"data": cell(mastoids), "description": "Mastoids"}])
    eeg = {"data": cell(trials), "fs": 4, "paddingStartSample": 2, "extChan": extra}
    path = save_mat(eeg=eeg | {"origTrialPosition": [2, 1]}, pupil={"data": cell(trials), "fs": 4})
    with pytest.raises(xt.InputError, match="'eeg', 'pupil'"):
        read_cnd(path)
    data = read_cnd(path, variable="eeg", external=True, unit="µV")
    assert_trial(data.sel(trial=1, electrode=["Mastoids 1", "Mastoids 2"]), mastoids[0] / 1e6)
    assert data.channel_type.values.tolist() == ["eeg"] * 3 + ["misc"] * 2
    assert (data.time[0], data.units, data.original_position[0]) == (-0.5, "V", 2)
    assert_storable(data)


def test_cnd_refusals(save_mat):
    places = structs(labels=["a", "b"])
    with pytest.raises(xt.InputError, match="time x channel"):
        read_cnd(save_mat(eeg={"data": cell([noise(2, 9)] * 2), "fs": 1, "chanlocs": places}))
    rows = cell(*[[noise(4, 1)] * 2] * 4)
    with pytest.raises(xt.InputError, match="2 names and 4 rows"):
        read_cnd(save_mat(stim={"data": rows, "fs": 1, "names": cell(["a", "b"])}))
    with pytest.raises(xt.InputError, match=r"data\.mat is not a CND file"):
        read_cnd(save_mat(x=1))


@pytest.mark.parametrize("name", ["dataSub1", "dataStim"])
def test_cnd_public_files(shared, name, assert_storable):
    path = shared(f"data/formats/cnd/{name}.mat")
    data = read_cnd(path)
    cells = scipy.io.loadmat(path)[data.name]["data"].item()
    for index, column in enumerate(cells.T):
        assert_trial(data[index], np.hstack(column))
    assert data.time[1] == 1 / 128
    assert_storable(data)


def experiment(**changes):
    """Two sources of 125 ms, with rounded durations and labels that skip numbers."""
    rng = np.random.default_rng(1)
    orders = [10 * rng.permutation(count) + 3 for count in (8, 8, 4, 4)]
    struct = {"segs": [31, 31, 63, 63], "orders": [1, 2, 1, 2], "segorder": structs(order=orders)}
    struct |= {"scramstim_dur": 0.25, "sourcestim_dur": 0.125, "rampwin": "hann", "rampdur": 0.031}
    return {key: value for key, value in (struct | changes).items() if value is not None}


TIMES = np.arange(-5, 25) / 100


@pytest.mark.parametrize("shape", [(2, 3), (1, 3), (1, 1)])
def test_tci_layout(save_mat, shape):
    values, struct = noise(30, 4, *shape), experiment()
    response, design = read_tci_mat(save_mat(D=values, t=TIMES, S=struct))
    assert_array_equal(response.transpose("time", "sequence", "electrode", "repetition"), values)
    assert_array_equal(response.time, TIMES)
    assert (design.segment_durations, design.crossfade) == ((0.03125, 0.0625), 0.03125)
    table = design.to_table()
    for sequence, labels in zip(response.sequence.values, struct["segorder"]["order"], strict=True):
        rows = table[table.sequence == sequence]
        played = rows.source.str[-1].astype(int) * 0.125 + rows.source_onset
        assert_allclose(played, labels // 10 * 0.25 / len(labels))


def test_tci_three_dims_are_electrodes(save_mat, assert_storable):
    path = save_mat(D=noise(30, 4, 2), t=TIMES, S=experiment(), chnames=cell(["G1", "G2"]))
    with pytest.warns(xt.DataWarning, match="2 electrodes and one repetition"):
        response, design = read_tci_mat(path, crossfade=0.01)
    assert (response.electrode.values.tolist(), design.crossfade) == (["G1", "G2"], 0.01)
    assert_storable(response)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"S": experiment(segs=[0.031, 0.031, 0.063, 0.063])}, "milliseconds"),
        ({"S": experiment(segs=[63, 63, 31, 31])}, "8 segments"),
        ({"S": experiment(orders=[1, 1, 1, 2])}, "twice"),
        ({"S": experiment(rampwin=None)}, "crossfade="),
        ({"S": experiment(rampdur=31.25)}, "rampdur"),
        ({"S": experiment(segorder=None)}, "lacks 'segorder'"),
        ({"t": TIMES * 1000}, "milliseconds"),
        ({"D": noise(4, 30, 2, 2)}, "permute"),
    ],
)
def test_tci_refusals(save_mat, changes, message):
    path = save_mat(**{"D": noise(30, 4, 2, 2), "t": TIMES, "S": experiment()} | changes)
    with pytest.raises(xt.InputError, match=rf"data\.mat.*{message}"):
        read_tci_mat(path)


def test_tci_reproduces_the_authors_correlations(shared):
    path = shared("reference/tci/cropped_matlab_layout.mat")
    response, design = read_tci_mat(path)
    assert_array_equal(response[0].transpose("time", ...), pymatreader.read_mat(path)["D"])
    expected = xr.load_dataset(shared("reference/tci/cross_context_cropped.nc"))
    cc = xt.tci.cross_context(response, design, lags=(0, 2.99))
    assert design.crossfade == 0
    assert_array_equal(cc.n_segments, expected.n_segments)
    for name in ("cross_context", "noise_ceiling", "ceiling_error"):
        known = expected[name].notnull().values
        assert_allclose(cc[name].values[known], expected[name].values[known], atol=1e-5, rtol=0)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.99])
def test_files_cut_short(save_mat, kept):
    eeg = {"data": cell([noise(50, 2), noise(60, 2)]), "fs": 1}
    for read, variables in [
        (read_cnd, {"eeg": eeg}),
        (read_tci_mat, {"S": experiment(), "t": TIMES, "D": noise(30, 4, 2, 2)}),
    ]:
        path = save_mat(**variables)
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
        with pytest.raises(xt.InputError, match=r"data\.mat.*(empty|cut short)"):
            read(path)
