import json
from functools import cache

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from xtimescale import Status


@cache
def signal():
    simulated = xt.simulate.spontaneous([0.02, 0.02], n_trials=1, duration=400, rate=250)
    return simulated.squeeze("trial", drop=True).reset_coords(drop=True)


def passed(low, high):
    return signal().prep.bandpass((low, high), method="butterworth")


def statuses(fit):
    return " ".join(Status(int(status)).name.lower() for status in fit.status.values.ravel())


@pytest.mark.parametrize(
    ("fit", "band", "status"),
    [
        ("knee", (0.1, None), "ok"),
        ("knee", (0.5, 80), "ok"),
        ("knee", (2, None), "filtered"),
        ("knee", (None, 40), "filtered"),
        ("exponent", (2, 80), "ok"),
        ("exponent", (8, None), "ok"),
        ("exponent", (None, 40), "filtered"),
    ],
)
def test_a_filter_is_flagged_where_it_moves_the_estimate(fit, band, status):
    fit = getattr(xt.timescale, fit)
    psd = passed(*band).timescale.spectrum()
    found, plain = fit(psd), fit(signal().timescale.spectrum())
    assert statuses(found) == f"{status} {status}"
    assert ((abs(found.exponent - plain.exponent) > 0.2) == (status == "filtered")).all()
    unaware = fit(psd, measurement=None)
    assert "filtered" not in statuses(unaware)
    xr.testing.assert_equal(found.drop_vars("status"), unaware.drop_vars("status"))


def test_a_notch_counts_unless_it_is_excluded():
    psd = signal().prep.notch([50], bandwidth=2).timescale.spectrum()
    options = {"frequencies": (30, 54), "max_peaks": 0}
    assert statuses(psd.timescale.exponent(**options)) == "filtered filtered"
    assert statuses(psd.timescale.exponent(**options, exclude=[(45, 54)])) == "ok ok"


@pytest.mark.parametrize(("length", "status"), [(2, "ok"), (8, "filtered")])
def test_a_kernel_declares_the_filter_of_any_spectrum(length, status):
    f = np.arange(1.0, 101)
    gain = (np.sinc(f * length / 500) / np.sinc(f / 500)) ** 2
    psd = xr.DataArray(gain / f**2, {"frequency": f})
    boxcar = xr.DataArray(np.ones(length), {"lag": np.arange(length) / 500})
    fit = psd.timescale.exponent(measurement=boxcar)
    assert statuses(fit) == status
    assert (abs(fit.exponent - 2) > 0.2) == (status == "filtered")
    assert json.loads(fit.parameters)["measurement_given"]
    assert psd.timescale.exponent().status != Status.FILTERED


def test_a_lazy_course_of_spectra_knows_its_filter(no_compute):
    with no_compute():
        course = passed(None, 30).chunk(electrode=1).timescale.spectrum(window_length=200)
        fit = course.timescale.exponent()
    assert (fit.status == Status.FILTERED).all()


@pytest.mark.parametrize("first", ["signals", "spectra", "stored"])
def test_each_subject_keeps_its_filter(first, tmp_path):
    subjects = {"a": passed(None, 30), "b": signal().prep.zscore()}
    if first == "signals":
        psd = xt.join_subjects(subjects).timescale.spectrum()
    elif first == "spectra":
        psd = xt.join_subjects({key: own.timescale.spectrum() for key, own in subjects.items()})
    else:
        for key, own in subjects.items():
            one = xt.join_subjects({key: own.timescale.spectrum()})
            xt.save(one, tmp_path / "psd.nc", append_dim="electrode")
        psd = xt.open(tmp_path / "psd.nc").compute()
    assert statuses(psd[:2].timescale.exponent()) == "filtered filtered"
    assert statuses(psd[2:].timescale.exponent()) == "ok ok"
    with pytest.warns(xt.DataWarning, match="not filtered alike"):
        psd.timescale.exponent()


def test_fits_of_subjects_with_different_filters_share_a_store(tmp_path):
    for key, own in {"a": passed(None, 30), "b": signal()}.items():
        fit = xt.join_subjects({key: own.timescale.spectrum().timescale.exponent()})
        xt.save(fit, tmp_path / "fit.nc", append_dim="electrode")
    assert statuses(xt.open(tmp_path / "fit.nc")) == "filtered filtered ok ok"


def test_spectra_of_different_rates_can_be_fitted_together():
    slower = signal().prep.resample(200)
    spectra = [own.timescale.spectrum().sel(frequency=slice(60)) for own in (signal(), slower)]
    with pytest.warns(xt.DataWarning, match="rate"):
        psd = xt.join_subjects(dict(zip("ab", spectra, strict=True)))
    assert statuses(psd.timescale.exponent()) == "ok ok ok ok"
