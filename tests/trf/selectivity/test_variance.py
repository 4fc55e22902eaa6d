import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.trf.selectivity.populations import shuffled
from xtimescale import InputError, Status
from xtimescale.trf import noise_corrected, unique_variance


def experiment(n_times=200, noise=1.0):
    rng = np.random.default_rng(0)
    coords = {"trial": list("abc"), "time": np.arange(n_times) / 100, "electrode": list("uvwxyz")}
    signal = xr.DataArray(rng.normal(size=(3, n_times, 6)), coords)
    signal += xr.DataArray([0, 1, -1], dims="trial")
    repeated = signal.expand_dims(repetition=["r1", "r2", "r9", "r10", "r11"])
    return repeated + noise * rng.normal(size=repeated.shape), signal


def equation_1(odd, even, prediction):
    known = (odd + even + prediction).notnull()
    odd, even, prediction = (array.where(known) for array in (odd, even, prediction))

    def corr(a, b):
        return xr.corr(a, b, dim=("trial", "time"))

    return (0.5 * corr(odd, prediction) + 0.5 * corr(even, prediction)) ** 2 / corr(odd, even)


def test_equals_equation_1_in_any_order_and_with_gaps():
    response, signal = experiment()
    response[:, 0, 150:], signal[1, :20] = np.nan, np.nan
    models = xr.concat([signal, np.tanh(signal)], xr.DataArray(["a", "b"], dims="model"))
    halves = (response[first::2].mean("repetition") for first in (0, 1))
    result = noise_corrected(
        shuffled(response, "repetition").T, shuffled(models, "trial", "electrode")
    )
    xr.testing.assert_allclose(result.r_squared, equation_1(*halves, models), rtol=1e-12)
    assert (result.n_samples == 600 - 70).all()


def test_a_prediction_of_the_wrong_sign_explains_less_than_nothing():
    response, signal = experiment(4000)
    models = xr.DataArray([1, -1, 1], {"model": ["right", "wrong", "combined"]}) * signal
    r_squared = noise_corrected(response, models).r_squared
    assert_allclose(r_squared.mean("electrode"), [1, -1, 1], atol=0.02)
    unique = unique_variance(r_squared).mean("electrode")
    assert_allclose(unique.sel(feature_group=["right", "wrong"]), [2, 0], atol=0.04)


def test_a_missing_repetition_is_skipped():
    response, signal = experiment()
    padded = response.where(response.repetition != "r2")
    without = response.drop_sel(repetition="r2")
    xr.testing.assert_allclose(noise_corrected(padded, signal), noise_corrected(without, signal))


@pytest.mark.parametrize("noise", [0.3, 2.0])
def test_noise_does_not_change_the_share_explained(noise):
    response, signal = experiment(4000, noise)
    half = signal + float(signal.std()) * np.random.default_rng(1).normal(size=signal.shape)
    assert float(noise_corrected(response, signal).r_squared.mean()) == pytest.approx(1, abs=0.03)
    assert float(noise_corrected(response, half).r_squared.mean()) == pytest.approx(0.5, abs=0.02)


def test_bad_channels_are_flagged_alone():
    response, signal = experiment()
    good = noise_corrected(response, signal).r_squared[0]
    response[1::2, ..., 1] *= -1
    response[..., 2], response[1:, ..., 3], response[0, 0, 0, 4] = 0.1, np.nan, np.inf
    signal[..., 5] = np.nan
    result = noise_corrected(response, signal)
    names = "ok unreliable flat too_few_repetitions infinite no_data"
    assert [Status(value).name.lower() for value in result.status.values] == names.split()
    assert result.r_squared[0] == good
    assert result.r_squared[1:].isnull().all()
    assert result.reliability[1] < 0


def test_scale_and_offset_in_float32():
    response, signal = experiment()
    moved = noise_corrected((response + 1e4).astype("f4"), (1e-6 * signal).astype("f4"))
    assert_allclose(moved.r_squared, noise_corrected(response, signal).r_squared, rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, p: (r[:1], p), "1 repetition"),
        (lambda r, p: (r, r), "has the dim 'repetition'"),
        (lambda r, p: (r, p[:2]), "Only in the response: 'c'"),
        (lambda r, p: (r[..., :5], p), "Only in the prediction: 'z'"),
        (lambda r, p: (r, p.assign_coords(time=p.time + 0.01)), "times do not match"),
        (lambda r, p: (r.rename(trial="sound"), p), "no dim 'trial'"),
        (lambda r, p: (r.drop_vars("trial"), p[:2]), "3 unlabelled"),
    ],
)
def test_mismatches_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        noise_corrected(*change(*experiment()))


def test_unique_variance_recovers_each_share():
    rng = np.random.default_rng(0)
    a, b, shared = xr.DataArray(
        rng.normal(size=(3, 20_000)) * np.sqrt([[0.5], [0.2], [0.3]]),
        {"time": np.arange(20_000) / 100},
        ("part", "time"),
    )
    noise = xr.DataArray(rng.normal(size=(4, 20_000)), dims=("repetition", "time"))
    labels = xr.DataArray(["b", "both", "a"], dims="model")
    models = xr.concat([b + shared, a + b + shared, a + shared], labels)
    r_squared = noise_corrected(a + b + shared + noise, models).r_squared
    unique = unique_variance(r_squared, combined="both")
    assert_allclose(unique.sel(feature_group=["a", "b"]), [0.5, 0.2], atol=0.02)
    for wrong in (r_squared, r_squared.reindex(model=["a", "b", "both", "combined"])):
        with pytest.raises(InputError, match="three are needed"):
            unique_variance(wrong)
