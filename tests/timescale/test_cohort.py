"""The analyses of Cusinato et al. (2023), from epochs to statistics, on a simulated cohort."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.streams import stream

pytestmark = pytest.mark.slow

TAUS = {"CTX": 0.0406, "ENT": 0.0469, "HIP": 0.0561, "AMY": 0.0633}
PER_REGION = [176, 24, 40, 30]
PER_PATIENT = [8, 17, 20, 23, 25, 25, 26, 28, 29, 32, 37]
# Seconds of timescale per mm in the cortex, and seconds of latency per second of timescale.
GRADIENT = {"x": 0.0, "y": 2e-4, "z": -3e-4}
LATENCY_SLOPE = 2.0
N_RESPONSIVE = 67


@pytest.fixture(scope="module")
def epochs():
    rng = stream(0, "cohort")
    patient = np.repeat(np.arange(11), PER_PATIENT)
    region = rng.permutation(np.repeat(list(TAUS), PER_REGION))
    cortex = np.isin(region, ["CTX", "ENT"])
    place = {axis: rng.uniform(-25, 25, 270) for axis in GRADIENT}
    offsets = rng.normal(0, 0.004, 11)
    tau = np.array([TAUS[name] for name in region]) + (offsets - offsets.mean())[patient]
    tau += cortex * sum(GRADIENT[axis] * place[axis] for axis in GRADIENT)
    tau += rng.normal(0, 0.003, 270)
    latency = 0.12 + LATENCY_SLOPE * tau + rng.normal(0, 0.01, 11)[patient]
    columns = {
        "subject": np.array([f"P{number + 1}" for number in patient]),
        "region": region,
        **place,
        "true_latency": latency + rng.normal(0, 0.01, 270),
        "responds": rng.permutation(270) < N_RESPONSIVE,
    }
    noise = xt.simulate.spontaneous(tau, n_trials=60, duration=2, rate=100).assign_coords(
        time=np.arange(-100, 100) / 100, **{k: ("electrode", v) for k, v in columns.items()}
    )
    return noise + 3 * noise.responds * np.exp(-(((noise.time - noise.true_latency) / 0.04) ** 2))


@pytest.fixture(scope="module")
def fit(epochs):
    return epochs.sel(time=slice(-1, 0)).timescale.estimate(correct_bias=True)


@pytest.fixture(scope="module")
def found(epochs):
    return epochs.timescale.responsive()


def test_the_regions_differ(fit):
    assert (fit.status != xt.Status.OK).mean() <= 0.05
    model = xt.stats.mixed_model("tau ~ region + (1 | subject)", fit, df="containment")
    effect = model.sel(term="region")
    assert (effect.num_df, effect.den_df) == (3, 256)  # As published.
    assert effect.f_p_value < 1e-15

    means = xt.stats.marginal_means(model, "region")
    assert_allclose(means["estimate"].sel(level=list(TAUS)), list(TAUS.values()), rtol=0.05)
    assert means.sizes["contrast"] == 6
    for label in means.contrast.values:
        first, second = label.split(" - ")
        contrast = means.sel(contrast=label)
        assert_allclose(contrast.difference, TAUS[first] - TAUS[second], atol=0.004)
        assert contrast.p_value < 0.05
    figure = xt.plot.regions(fit, "tau", "region", model=model, order=list(TAUS))
    assert "ms" in figure.axes[0].get_ylabel()


def test_the_autocorrelation_differs_at_short_lags(fit):
    lags = fit.sel(lag=slice(0.01, 0.3))
    models = xt.stats.mixed_model("acf ~ region + (1 | subject)", lags, df="containment")
    p_value = xt.stats.bonferroni(models.f_p_value.sel(term="region"), dim="lag")
    assert p_value.sizes == {"lag": 30}
    assert (p_value.sel(lag=slice(0.01, 0.08)) < 0.05).all()
    alone = xt.stats.mixed_model("acf ~ region + (1 | subject)", fit.isel(lag=20), df="containment")
    assert_allclose(
        p_value.sel(lag=0.2), min(1, 30 * alone.f_p_value.sel(term="region")), rtol=1e-6
    )


@pytest.mark.parametrize(("regions", "share"), [(["CTX", "ENT"], 1), (["HIP", "AMY"], 0)])
def test_only_the_cortex_has_gradients(fit, regions, share):
    part = fit.isel(electrode=fit.region.isin(regions))
    slopes = xr.concat(
        [
            xt.stats.mixed_model(f"tau ~ {axis} + (1 | subject)", part, df="containment")[
                ["estimate", "std_error", "p_value"]
            ].sel(coefficient=[axis])
            for axis in GRADIENT
        ],
        "coefficient",
    )
    true = share * np.array(list(GRADIENT.values()))
    assert (abs(slopes.estimate - true) < 3 * slopes.std_error).all()
    assert (xt.stats.bonferroni(slopes.p_value) < 0.05).values.tolist() == (true != 0).tolist()


def test_latency_grows_with_the_timescale(fit, found):
    assert found.responsive[found.responds].all()
    assert (found.p_value[found.responds] < 0.01).all()
    both = xr.merge(
        [fit[["tau"]], found[["onset_latency", "peak_latency"]].where(found.p_value <= 0.01)],
        join="exact",
        compat="equals",
    )
    for name in ("onset_latency", "peak_latency"):
        model = xt.stats.mixed_model(f"{name} ~ tau + (1 | subject)", both, df="containment")
        slope = model.sel(coefficient="tau")
        assert N_RESPONSIVE <= model.n_rows <= N_RESPONSIVE + 6
        assert slope.estimate_low < LATENCY_SLOPE < slope.estimate_high
        assert slope.p_value < 0.01
        assert np.sqrt(model.r_squared_marginal) > 0.3
