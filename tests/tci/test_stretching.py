"""The joint fit of conditions whose sounds were stretched."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import chi2

import xtimescale as xt
from tests.tci import oracle
from xtimescale import Status
from xtimescale.tci.stretching import _fit_jointly

INDICES = np.array([0, 0.5, 1])
QUICK = {"lags": (0, 1), "widths": np.geomspace(0.03, 0.5, 30), "delays": np.arange(25) / 100}


def condition(stretch, seed, width=None, **window):
    sounds = xt.simulate.sounds(6, duration=1.0, rate=2000, seed=seed)
    audio, design = xt.tci.make_stimuli(sounds, segment_durations=2.0 ** np.arange(-5, 0))
    width = 0.13 * stretch**INDICES if width is None else width
    window = {"delay": 0.03, "reliability": 0.6} | window
    return xt.simulate.responses(audio, width=width, seed=seed, **window), design


@pytest.fixture(scope="module")
def conditions():
    return {1.73: condition(1.73, 1), 0.58: condition(0.58, 2)}


@pytest.fixture(scope="module")
def found(conditions):
    return xt.tci.yoking(conditions, **QUICK)


@pytest.mark.parametrize("shared", [["window_shape"], ["delay"], ["delay", "window_shape"]])
def test_the_joint_fit_equals_a_general_optimiser(shared):
    rng, spreads = np.random.default_rng(0), np.tile([0.08, 0.006, 0.2], 3)
    windows = np.column_stack([np.log([0.1, 0.15, 0.2]), [0.12, 0.15, 0.2], np.log([2, 3, 2.5])])
    covariance = block_diag(*(np.corrcoef(rng.normal(size=(3, 12))) for _ in range(3)))

    def apart(z):
        each = windows + (z * spreads).reshape(3, 3)
        medians = [oracle.gamma_window(*np.exp(own[::2])).median() for own in each]
        values = {"window_shape": each[:, 2], "delay": 100 * (each[:, 1] - medians)}
        return np.concatenate([np.diff(values[name]) for name in shared])

    slow = minimize(
        lambda z: z @ np.linalg.solve(covariance, z),
        np.zeros(9),
        constraints={"type": "eq", "fun": apart},
        options={"ftol": 1e-6, "eps": 1e-5},
    )
    joint, _, p_value = _fit_jointly(windows, covariance * np.outer(spreads, spreads), shared)
    assert_allclose((joint - windows).ravel() / spreads, slow.x, atol=0.01)
    assert p_value == pytest.approx(chi2.sf(slow.fun, 2 * len(shared)), rel=0.01)


@pytest.mark.slow
def test_the_index_and_the_widths_come_back(found):
    assert found.stretch.values.tolist() == [0.58, 1.73]
    assert (found.status == Status.OK).all()
    assert_allclose(found.yoking_index, INDICES, atol=0.1)
    assert_allclose(found.width, 0.13 * found.stretch.values ** INDICES[:, None], rtol=0.12)
    assert_allclose(
        found.yoking_index, np.log(found.width[:, 1] / found.width[:, 0]) / 1.09286, 1e-4
    )
    assert_allclose(found.window_shape[:, 0], found.window_shape[:, 1])
    assert ((found.yoking_index_high - found.yoking_index_low) < 0.4).all()
    assert ((found.width_low < found.width) & (found.width < found.width_high)).all()


@pytest.mark.slow
def test_without_sharing_the_windows_are_those_of_estimate(conditions):
    apart = xt.tci.yoking(conditions, share=None, method="published", **QUICK)
    for stretch, (response, design) in conditions.items():
        alone = response.tci.estimate(design, n_null=0, interval=0.9, **QUICK)
        for name in ("width", "center", "delay", "width_low", "center_high"):
            assert_allclose(apart[name].sel(stretch=stretch), alone[name], atol=1e-9)


@pytest.mark.slow
def test_sharing_the_delay_narrows_the_interval_or_is_contradicted(conditions, found):
    both = xt.tci.yoking(conditions, share=["delay", "window_shape"], **QUICK)
    assert_allclose(both.delay[:, 0], both.delay[:, 1], atol=1e-6)
    assert (both.yoking_index_std_error < found.yoking_index_std_error).all()
    late = conditions | {1.73: condition(1.73, 1, delay=0.15)}
    wrong = xt.tci.yoking(late, share=["delay", "window_shape"], **QUICK)
    assert (wrong.status == Status.POOR_FIT).all()


@pytest.mark.slow
def test_three_conditions_are_matched_by_label_lazily_and_stored(conditions, tmp_path):
    options = QUICK | {"method": "published", "window_shapes": 3, "delays": 0.03}
    three = conditions | {1: condition(1, 3)}
    expected = xt.tci.yoking(three, **options)
    assert_allclose(expected.yoking_index, INDICES, atol=0.2)
    assert (expected.sharing_p_value == 1).all()
    for share in ("window_shape", "delay"):
        fixed = xt.tci.yoking(conditions, share=share, **options | {"window_shapes": [1, 2, 4]})
        assert_allclose(fixed.delay, 0.03, atol=0.002)
    response, design = three[1]
    lazy = xt.tci.yoking(three | {1: (response[::-1].chunk(electrode=2), design)}, **options)
    assert lazy.yoking_index.chunks
    lazy.to_netcdf(tmp_path / "yoking.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "yoking.nc"), expected)


@pytest.mark.slow
def test_a_channel_without_a_window_in_one_condition_is_flagged_alone(conditions, found):
    response, design = conditions[0.58]
    dead = response.where(response.electrode != "e2")
    result = xt.tci.yoking(conditions | {0.58: (dead, design)}, **QUICK)
    assert result.status.values.tolist() == [Status.OK, Status.NO_DATA, Status.OK]
    assert_allclose(result.yoking_index, found.yoking_index.where(found.electrode != "e2"))
    assert result.width[1].isnull().values.tolist() == [True, False]

    result["status"][0] = Status.POOR_FIT
    left, right = result.tci.plot().axes
    assert left.get_title() == "Widths of 2 channels, and 1 without an index"
    assert right.get_title() == f"Index {result.yoking_index[2].item():.2f}"
    assert_allclose(left.lines[0].get_ydata(), 1e3 * result.width[0])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c: list(c.values()), {}, "dict of two or more"),
        (lambda c: {1: c[0.58]}, {}, "dict of two or more"),
        (lambda c: c | {"fast": c[0.58]}, {}, "Each stretch"),
        (lambda c: c | {0.581: c[0.58]}, {}, "hardly differ"),
        (lambda c: c | {0.58: c[0.58][0]}, {}, "a response and its design"),
        (lambda c: c | {1.73: c[1.73][::-1]}, {}, "In the condition 1.73"),
        (lambda c: c, {"share": "width"}, "share"),
        (lambda c: c, {"widths": 0.1}, "no change to measure"),
        (lambda c: c | {1.73: (c[1.73][0][0], c[1.73][1])}, {}, "have the dims"),
        (lambda c: c | {1.73: (c[1.73][0][:2], c[1.73][1])}, {}, "e3"),
    ],
)
def test_bad_input_is_named(conditions, change, options, message):
    lazy = {key: (response.chunk(), design) for key, (response, design) in conditions.items()}
    with pytest.raises(ValueError, match=message):
        xt.tci.yoking(change(lazy), **options)
