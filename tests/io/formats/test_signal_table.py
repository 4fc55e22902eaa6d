"""Recordings saved as tables. The channel `n` holds each row's true sample number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from xtimescale import read_signal_table

pytestmark = pytest.mark.slow


def simulated(kind, size=4800):
    rng, n = np.random.default_rng(0), np.arange(size)
    stamps = {
        "exact": n / 256,
        "rounded": np.round(n / 256, 3),
        # Packets of 12 samples arrive late by chance, on a clock that runs slightly fast.
        "jittered": np.round(n / 256.03 + np.repeat(rng.exponential(0.004, size // 12), 12), 3),
        "packets": n // 12 * 12 / 256,
    }
    return pd.DataFrame({"time": 1000 + stamps[kind], "n": n})


KINDS = ["exact", "rounded", "jittered", "packets"]


def test_columns(tmp_path, assert_storable):
    path = tmp_path / "a.csv"
    path.write_text("Time (ms);01;Cz (mV);Trigger\n0;1,5;2;\n4;n/a;3;7\n8;1;4;\n")
    data = read_signal_table(path)
    assert_array_equal(data, [[1.5, np.nan, 1], [0.002, 0.003, 0.004], [0, 7, 0]])
    assert data.time.values.tolist() == [0, 0.004, 0.008]
    assert data.unit.values.tolist() == ["1", "V", "1"]
    assert data.channel_type.values.tolist() == ["eeg", "eeg", "stim"]
    assert_storable(data)
    path.write_text("clock,Cz,note,code\n0,1,start,3\n0.01,2,,0\n")
    with pytest.warns(xt.DataWarning, match="'note' hold no numbers"):
        assert read_signal_table(path, time="clock").electrode.values.tolist() == ["Cz", "code"]
    data = read_signal_table(path, time="clock", channels=["Cz"], markers=["code"], unit="uV")
    assert_array_equal(data, [[1e-6, 2e-6], [3, 0]])


@pytest.mark.parametrize("kind", KINDS)
def test_no_loss(kind):
    table = simulated(kind)
    if kind in ("jittered", "packets"):
        with pytest.raises(xt.InputError, match=r"uneven.*rate="):
            read_signal_table(table)
    else:
        assert_array_equal(read_signal_table(table).time, 1000 + table.n / 256)
    data = read_signal_table(table, rate=256)
    assert_array_equal(data[0], table.n)
    assert_allclose(data.time - data.time[0], table.n / 256, rtol=0, atol=1e-11)
    assert data.largest_stamp_shift == pytest.approx(np.abs(data.time - table.time.values).max())


@pytest.mark.parametrize(
    ("kind", "lost"),
    [(kind, range(1200, 1200 + count)) for kind in KINDS for count in (12, 2400)]
    + [(kind, [1, 700, 702, 4798]) for kind in KINDS[:2]]
    + [("exact", range(5, 4790, 10)), ("jittered", [*range(1200, 1212), *range(1500, 1524)])],
)
def test_lost_samples_become_nan(kind, lost):
    table = simulated(kind).drop(lost)
    with pytest.raises(xt.InputError, match="uneven"):
        read_signal_table(table)
    with pytest.warns(xt.DataWarning, match="were lost"):
        data = read_signal_table(table, rate=256)[0]
    # Jitter leaves the length of a gap in doubt by a sample.
    found = np.flatnonzero(data.notnull())
    assert_allclose(found, table.n, atol=kind == "jittered")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", [128, 250, 255, 257, 512, 256_000])
def test_wrong_rate(kind, rate):
    with pytest.raises(xt.InputError, match=r"about 25[56]"):
        read_signal_table(simulated(kind), rate=rate)


@pytest.mark.parametrize("kind", KINDS)
def test_broken_stamps(kind):
    table = simulated(kind)
    for broken, message in [
        (pd.concat([table[:2412], table[2400:]]), "step back"),
        (pd.concat([table, table]), "step back"),
        (table.assign(time=table.time.mask(table.n == 900, 5000)), "row 90[01]"),
        (table.assign(time=table.time.mask(table.n == 900)), "row 900 has no time"),
        (table[::-1], "order of the rows"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            read_signal_table(broken, rate=256)


def test_repeated_row_near_the_end():
    table = simulated("rounded")
    with pytest.raises(xt.InputError, match="repeat or step back near row 4790"):
        read_signal_table(pd.concat([table[:4791], table[4790:]]), rate=256)


def test_drifting_clock_is_reported():
    table = pd.DataFrame({"time": np.arange(60_000) / 100.05, "Cz": 0})
    with pytest.warns(xt.DataWarning, match=r"up to 0\.15 s"):
        assert read_signal_table(table, rate=100).count() == 60_000


def test_milliseconds_are_questioned():
    table = pd.DataFrame({"time": [0, 4, 8], "Cz": 1})
    with pytest.raises(xt.InputError, match="time_unit"):
        read_signal_table(table)
    assert read_signal_table(table, time_unit="ms").time[1] == 0.004


@pytest.mark.parametrize("run", ["15.55.05", "15.58.40", "16.01.28"])
def test_oddball(shared, run):
    path = shared(f"data/oddball-eeg/data_2017-09-13-{run}.csv")
    data, expected = read_signal_table(path, rate=256, unit="uV"), pd.read_csv(path)
    assert_allclose(data[:5].T * 1e6, expected.iloc[:, 1:6], rtol=1e-12)
    assert_array_equal(data.sel(electrode=data.channel_type == "stim")[0], expected.Marker0)
    assert data.largest_stamp_shift < 0.035
    assert read_signal_table(expected[:200], rate=256).shape == (6, 200)
    # One lost packet, among stamps whose own jitter is nearly as large.
    with pytest.warns(xt.DataWarning, match=r"1[123] sample\(s\) were lost in 1 gap"):
        gapped = read_signal_table(expected.iloc[:, :2].drop(range(9000, 9012)), rate=256)
    assert np.flatnonzero(gapped[0].isnull())[0] == 9000
