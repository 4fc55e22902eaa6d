"""[timescale] on simulated activity with known timescales, and on real field potentials."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.study.writing import read_tsv, texts_of, write_run

pytestmark = pytest.mark.slow

TAUS = np.array([0.02, 0.05, 0.15])


def activity(seconds, rate=250, seed=0):
    simulated = xt.simulate.spontaneous(TAUS, n_trials=1, duration=seconds, rate=rate, seed=seed)
    return simulated.squeeze("trial").transpose("electrode", "time").values


def run(root, **options):
    config = {"recording": {"reference": "none", "line_frequency": 0}}
    config["timescale"] = {"task": "rest", **options}
    return xt.study.run(root, root / "derivatives" / "out", config=config)


def test_known_timescales_are_recovered_across_runs_and_marks(tmp_path):
    first, second = activity(201), 500 + activity(300, seed=1)
    first[:, 2500:5000] += np.linspace(0, 300, 2500)
    first[:, 25_250:] += 100
    second[0] = np.cumsum(second[0] - 500)
    events = {"onset": [10, 101], "duration": [10, 0], "trial_type": ["BAD_drift", "boundary"]}
    write_run(tmp_path, "01", "rest", np.r_[first, 0 * first[:1]], 250, events=events)
    status = ["bad", "good", "good", "good"]
    write_run(tmp_path, "01", "rest", np.r_[second, 0 * second[:1]], 250, run=2, status=status)
    result = run(tmp_path)
    table = read_tsv(result.tables["timescale"])
    np.testing.assert_allclose(table["tau"][:3], TAUS, rtol=0.1)
    assert ((table["tau_low"] < table["tau"]) & (table["tau"] < table["tau_high"]))[:3].all()
    assert table["n_epochs"].tolist()[:3] == [95, 245, 245]
    assert table["included"].tolist() == [True, True, True, False]
    fit = xt.open(next(result.report.parent.rglob("*_timescales.zarr")))
    assert float(abs(fit["acf"] - fit["prediction"]).max()) < 0.06


def test_runs_at_two_rates_need_one(tmp_path):
    write_run(tmp_path, "01", "rest", activity(60), 250)
    write_run(tmp_path, "01", "rest", activity(60, 500, seed=1), 500, run=2)
    with pytest.raises(ValueError, match="Set rate = 250"):
        run(tmp_path)
    table = read_tsv(run(tmp_path, rate=250, epoch_length=4).tables["timescale"])
    np.testing.assert_allclose(table["tau"], TAUS, rtol=0.25)


def test_the_timescale_of_an_envelope_is_that_of_its_modulation(tmp_path):
    level = 1 + 0.2 * activity(100, 500)[2:]
    write_run(tmp_path, "01", "rest", level * np.sin(2 * np.pi * np.arange(50_000) / 5), 500)
    table = read_tsv(run(tmp_path, signal="envelope").tables["timescale"])
    assert table["tau"][0] == pytest.approx(TAUS[2], rel=0.3)


def test_a_short_recording_has_no_interval_and_a_rhythm_gets_advice(tmp_path):
    rhythm = 3 * np.sin(2 * np.pi * 10 * np.arange(2500) / 250)
    write_run(tmp_path, "01", "rest", activity(10) + rhythm, 250)
    result = run(tmp_path)
    assert "there are 5" in texts_of(result, "Short recording")
    assert "acf_oscillation" in texts_of(result, "Flagged timescales")
    assert not read_tsv(result.tables["timescale"])["included"].any()
    with pytest.raises(ValueError, match="shorter epoch_length"):
        run(tmp_path, epoch_length=2000)
    with pytest.raises(ValueError, match="ten samples"):
        run(tmp_path, rate=2)


@pytest.mark.parametrize("method", ["acf", "acf_oscillation"])
def test_real_field_potentials_agree_with_the_direct_call(shared, tmp_path, method):
    files = {"sample_data_1": 1000, "sample_data_2": 1000, "ca1": 1250}
    direct = []
    for number, (name, rate) in enumerate(files.items()):
        values = np.load(shared(f"data/lfp-rest/{name}.npy")).astype(float)
        write_run(tmp_path, number, "rest", values[None], rate)
        voltage = xr.DataArray(values, {"time": np.arange(values.size) / rate})
        fit = voltage.timescale.estimate(method=method, correct_bias=True, epoch_length=2)
        direct.append(float(fit["tau"]))
        if method != "acf":
            break
    table = read_tsv(run(tmp_path, method=method).tables["timescale"])
    np.testing.assert_allclose(table["tau"], direct, rtol=1e-4)
