import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xtimescale as xt
from xtimescale import InputError, Status

pytestmark = pytest.mark.slow

bootstrap = partial(xt.stats.bootstrap, n_resamples=300, keep_resamples=True)


def cohort(sizes=(1, 4, 7, 3, 12), n_lags=3, between=1.0):
    rng = np.random.default_rng(0)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    values = between * rng.normal(size=(len(sizes), n_lags))[owners]
    coords = {
        "electrode": [f"G{number}" for size in sizes for number in range(size)],
        "subject": ("electrode", [f"P{owner}" for owner in owners]),
        "lag": np.arange(n_lags) / 100,
    }
    values += rng.normal(size=values.shape)
    return xr.DataArray(values, coords, ("electrode", "lag"), attrs={"units": "s"})


def slow_samples(data, method, n_resamples):
    rng = np.random.default_rng(1)
    subjects = [group.values for _, group in data.groupby("subject")]
    for _ in range(n_resamples):
        pool = [rng.choice(s, len(s)) for s in subjects] if method == "published" else subjects
        drawn = [pool[index] for index in rng.integers(len(pool), size=len(pool))]
        if method == "independent":
            drawn = [rng.choice(s, len(s)) for s in drawn]
        yield np.concatenate(drawn).mean()


@pytest.mark.parametrize("method", ["published", "independent", "subjects"])
def test_samples_are_distributed_as_those_of_a_loop(method):
    data = cohort(between=0).isel(lag=0)
    found = bootstrap(data, statistic="mean", method=method, n_resamples=20_000)
    slow = list(slow_samples(data, method, 3000))
    assert stats.ks_2samp(found.resamples, slow).pvalue > 0.01
    assert_allclose(found.std_error, np.std(slow), rtol=0.05)
    assert_allclose(
        [found.estimate_low, found.estimate_high], np.percentile(found.resamples, [16, 84])
    )
    assert_allclose(found.estimate, data.mean())


@pytest.mark.parametrize(
    ("method", "repeats"), [("subjects", 0), ("independent", 1), ("published", 2 - 1 / 8)]
)
def test_the_variance_of_a_balanced_mean_is_exact(method, repeats):
    data = cohort([5] * 8, between=0).isel(lag=0)
    table = data.values.reshape(8, 5)
    # A subject is drawn k times, and the mean of k**2 is 2 - 1 / n_subjects.
    expected = (table.mean(axis=1).var() + repeats * table.var(axis=1).mean() / 5) / 8
    found = bootstrap(data, statistic="mean", method=method, n_resamples=40_000)
    assert_allclose(found.std_error**2, expected, rtol=0.03)


def test_coverage_in_simulated_cohorts():
    data = cohort(range(2, 17), n_lags=500, between=0.5).drop_vars("electrode")

    def coverage(**options):
        found = bootstrap(data, **options)
        return ((found.estimate_low < 0) & (found.estimate_high > 0)).mean()

    assert 0.6 < coverage(method="subjects") < 0.72 < coverage() < 0.88
    assert coverage(subject=None) < 0.58


@pytest.mark.parametrize("name", ["mean", "median"])
def test_functions_give_what_their_names_do(name):
    data, function = cohort().round(1), getattr(np, name)
    expected = bootstrap(data, statistic=name)
    assert expected.estimate.attrs["units"] == "s"
    for statistic in (function, lambda values: function(values)):
        xr.testing.assert_allclose(bootstrap(data, statistic=statistic), expected)
    assert_allclose(bootstrap(data, statistic=max).estimate, data.max("electrode"))


def test_samples_without_a_statistic_are_discarded_and_counted():
    found = bootstrap(cohort(), statistic=lambda x: x.mean() if len(x) > 20 else np.nan)
    assert (found.discarded > 0.1).all()
    assert_allclose(found.discarded, found.resamples.isnull().mean("resample"))
    assert_allclose(found.estimate_high, found.resamples.quantile(0.84, "resample"))


def test_only_the_seed_and_the_labels_matter():
    data = cohort()
    expected = bootstrap(data)
    order = np.random.default_rng(0).permutation(data.sizes["electrode"])
    xr.testing.assert_identical(bootstrap(data.isel(electrode=order).T), expected)
    xr.testing.assert_identical(bootstrap(data.isel(lag=[2])), expected.isel(lag=[2]))
    assert not bootstrap(data, seed=1).resamples.equals(expected.resamples)
    fresh = bootstrap(data, seed=None)
    xr.testing.assert_identical(bootstrap(data, seed=json.loads(fresh.parameters)["seed"]), fresh)


def test_a_padded_subject_dim_equals_a_coordinate():
    data = cohort()
    stacked = data.rename(electrode="site").drop_indexes("site")
    stacked = stacked.assign_coords(electrode=stacked.site).set_index(site=["subject", "electrode"])
    padded = stacked.unstack().reindex(subject=["P4", "absent", "P2", "P3", "P0", "P1"])
    xr.testing.assert_equal(bootstrap(padded), bootstrap(data))
    xr.testing.assert_equal(bootstrap(stacked, dim="site"), bootstrap(data))


def test_one_value_a_subject_is_the_ordinary_bootstrap():
    data = xr.DataArray(np.arange(12.0) ** 2, dims="subject")
    for subject in ("subject", None):
        found = bootstrap(
            data, dim="subject", subject=subject, statistic="mean", n_resamples=20_000
        )
        assert_allclose(found.std_error, data.std() / np.sqrt(12), rtol=0.02)


def test_bad_channels_are_flagged_and_alone():
    clean = cohort(n_lags=5)
    data = clean.copy()
    data[:, 0], data[3, 1], data[:15, 2], data[:3, 3] = np.nan, np.inf, np.nan, np.nan
    found = bootstrap(data)
    flags = [Status.NO_DATA, Status.INFINITE, Status.TOO_FEW_VALUES, Status.OK, Status.OK]
    assert found.status.values.tolist() == flags
    assert found.n_subjects.values.tolist() == [0, 5, 1, 4, 5]
    assert found.estimate_low[:3].isnull().all()
    assert found.estimate[2] == data[15:, 2].median()
    xr.testing.assert_identical(found.isel(lag=3), bootstrap(clean[3:, 3]))
    xr.testing.assert_identical(found.isel(lag=4), bootstrap(clean[:, 4]))


def test_lazy_results_equal_eager_ones_and_save(no_compute, client, tmp_path):
    data = cohort()
    with no_compute():
        found = bootstrap(data.copy(data=data.chunk(electrode=7, lag=2).data))
    assert found.estimate_low.chunks is not None
    found.to_zarr(tmp_path / "b.zarr", consolidated=False)
    xr.testing.assert_identical(found.compute(), bootstrap(data))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop_vars("subject"), {}, "subject=None"),
        (lambda d: d.assign_coords(subject=d.subject.where(d.subject != "P1")), {}, "4 of 27"),
        (lambda d: d.assign_coords(subject=d.lag), {}, "varies along 'lag'"),
        (lambda d: d.isel(electrode=[0, 1, 1]), {}, "'G0' occur more than once"),
        (lambda d: d, {"dim": "channel"}, "no dim 'channel'"),
        (lambda d: d, {"interval": 95}, "between 0 and 1"),
        (lambda d: d, {"statistic": "mode"}, "'mean', 'median'"),
        (lambda d: d, {"statistic": lambda x: (x.min(), x.max())}, "one number for each"),
        (lambda d: d[-9:], {"method": "subjects", "subject": None}, "only subjects"),
        (lambda d: d, {"n_resamples": 10**12}, "the limit is"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        bootstrap(change(cohort()), **options)
