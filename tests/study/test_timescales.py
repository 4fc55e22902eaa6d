"""[timescale] on simulated activity with known timescales, and on real field potentials."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import butter, sosfilt

import xtimescale as xt
from tests.study.test_report_text import text_of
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


@pytest.mark.parametrize("method", ["likelihood", "acf"])
def test_known_timescales_are_recovered_across_runs_and_marks(tmp_path, method):
    first, second = activity(201), 500 + activity(300, seed=1)
    first[:, 2500:5000] += np.linspace(0, 300, 2500)
    first[:, 25_250:] += 100
    second[0] = np.cumsum(second[0] - 500)
    events = {"onset": [10, 101], "duration": [10, 0], "trial_type": ["BAD_drift", "boundary"]}
    write_run(tmp_path, "01", "rest", np.r_[first, 0 * first[:1]], 250, events=events)
    status = ["bad", "good", "good", "good"]
    write_run(tmp_path, "01", "rest", np.r_[second, 0 * second[:1]], 250, run=2, status=status)
    result = run(tmp_path, method=method, epoch_length=2)
    table = read_tsv(result.tables["timescale"])
    np.testing.assert_allclose(table["tau"][:3], TAUS, rtol=0.1)
    assert ((table["tau_low"] < table["tau"]) & (table["tau"] < table["tau_high"]))[:3].all()
    assert table["n_epochs"].tolist()[:3] == [95, 245, 245]
    assert table["included"].tolist() == [True, True, True, False]
    fit = xt.open(next(result.report.parent.rglob("*_timescales.zarr")))
    predicted = fit["prediction"] if method == "acf" else fit["part_acf"].sum("part")
    assert float(abs(fit["acf"] - predicted).max()) < 0.06


def test_the_likelihood_leads_and_knows_the_filters_also_from_stored_signals(tmp_path):
    for number in (1, 2):
        rhythm = np.sin(2 * np.pi * 10.3 * np.arange(75_000) / 500)
        write_run(tmp_path, "01", "rest", activity(150, 500, number) + rhythm, 500, run=number)
    config = {"recording": {"reference": "none"}}
    # The second study finds the filtered signals of the first.
    for interval in (0.8, 0.9):
        keys = {"task": "rest", "band": [1, 40], "rate": 250, "interval": interval}
        result = xt.study.run(
            tmp_path, tmp_path / "derivatives" / "out", config=config | {"timescale": keys}
        )
        table = read_tsv(result.tables["timescale"])
        np.testing.assert_allclose(table["tau"], TAUS, rtol=0.2)
        np.testing.assert_allclose(table["oscillation_frequency"], 10.3, atol=0.1)
        assert table["n_components"].tolist() == [1, 1, 1]
        assert table["included"].all()
    stores = sorted(result.report.parent.rglob("*_desc-timescale_ieeg.zarr"))
    signal = xt.join_runs([xt.open(store) for store in stores])
    known, unknown = (
        signal.timescale.estimate(method="likelihood", measurement=one) for one in ("auto", None)
    )
    np.testing.assert_allclose(table["tau"], known["tau"], rtol=1e-4)
    assert not np.allclose(table["tau"], unknown["tau"], rtol=0.05)
    for words in ("30 epochs of 10 s", "Whittle likelihood", "Biometrika", "(3 of 3)"):
        assert words in text_of(result.report, "methods")


def test_noise_gets_advice(tmp_path):
    write_run(tmp_path, "01", "rest", np.random.default_rng(0).normal(size=(3, 5000)), 250)
    result = run(tmp_path)
    table = read_tsv(result.tables["timescale"])
    assert not table["included"].any()
    count = (table["status"] == "no_knee_in_range").sum()
    assert f"{count} of 3 timescales have the status no_k" in texts_of(result, "Flagged timescales")
    assert "shows no timescale" in text_of(result.report, "exclusions")
    with pytest.raises(xt.InputError, match="always allows for the length"):
        run(tmp_path, correct_bias=False)


def test_the_advice_for_an_amplifiers_high_pass_works(tmp_path):
    amplifier = butter(2, 0.1, "highpass", fs=250, output="sos")
    # Only the longest timescale is near enough to the high-pass to be flagged.
    write_run(tmp_path, "01", "rest", sosfilt(amplifier, activity(400)[2:]), 250)
    assert "band = [1, 0]" in texts_of(run(tmp_path), "Flagged timescales")
    table = read_tsv(run(tmp_path, band=[1, 0]).tables["timescale"])
    np.testing.assert_allclose(table["tau"], TAUS[2:], rtol=0.15)
    assert table["included"].all()


def test_runs_at_two_rates_need_one(tmp_path):
    write_run(tmp_path, "01", "rest", activity(60), 250)
    write_run(tmp_path, "01", "rest", activity(60, 500, seed=1), 500, run=2)
    with pytest.raises(ValueError, match="Set rate = 250"):
        run(tmp_path)
    table = read_tsv(run(tmp_path, rate=250, epoch_length=4).tables["timescale"])
    np.testing.assert_allclose(table["tau"], TAUS, rtol=0.25)


@pytest.mark.parametrize("method", ["likelihood", "acf"])
def test_the_timescale_of_an_envelope_is_that_of_its_modulation(tmp_path, method):
    level = 1 + 0.2 * np.array([activity(100, 500, seed)[2] for seed in range(4)])
    write_run(tmp_path, "01", "rest", level * np.sin(2 * np.pi * np.arange(50_000) / 5), 500)
    table = read_tsv(run(tmp_path, signal="envelope", method=method).tables["timescale"])
    assert table["included"].sum() >= 3
    np.testing.assert_allclose(table["tau"][table["included"]], TAUS[2], rtol=0.3)


def test_a_short_recording_has_no_interval_and_a_rhythm_gets_advice(tmp_path):
    rhythm = 3 * np.sin(2 * np.pi * 10 * np.arange(2500) / 250)
    write_run(tmp_path, "01", "rest", activity(10) + rhythm, 250)
    result = run(tmp_path, method="acf")
    assert "there are 5" in texts_of(result, "Short recording")
    assert "method = 'likelihood'" in texts_of(result, "Flagged timescales")
    assert not read_tsv(result.tables["timescale"])["included"].any()
    with pytest.raises(ValueError, match="shorter epoch_length"):
        run(tmp_path, epoch_length=2000)
    with pytest.raises(ValueError, match="ten samples"):
        run(tmp_path, rate=2, epoch_length=2)


@pytest.mark.parametrize("method", ["likelihood", "acf", "acf_oscillation"])
def test_real_field_potentials_agree_with_the_direct_call(shared, tmp_path, method):
    files = {"sample_data_1": 1000, "sample_data_2": 1000, "ca1": 1250}
    # The first file lasts 10 s, and the likelihood needs ten epochs.
    direct, length = [], 1 if method == "likelihood" else 2
    for number, (name, rate) in enumerate(files.items()):
        values = np.load(shared(f"data/lfp-rest/{name}.npy")).astype(float)
        write_run(tmp_path, number, "rest", values[None], rate)
        voltage = xr.DataArray(values, {"time": np.arange(values.size) / rate})
        fit = voltage.timescale.estimate(method=method, correct_bias=True, epoch_length=length)
        direct.append(float(fit["tau"]))
        if method != "acf":
            break
    table = read_tsv(run(tmp_path, method=method, epoch_length=length).tables["timescale"])
    np.testing.assert_allclose(table["tau"], direct, rtol=1e-4)
