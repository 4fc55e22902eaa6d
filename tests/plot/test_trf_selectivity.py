import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.trf.selectivity.populations import population, shuffled
from xtimescale.plot import trf_components, trf_unique_variance
from xtimescale.trf import discriminant_components, principal_components

pytestmark = pytest.mark.slow


def drawn(ax):
    return {
        points.get_label(): np.ma.compress_rows(points.get_offsets()) for points in ax.collections
    }


def test_a_reopened_result_draws_each_category_in_each_group(tmp_path):
    result = discriminant_components(population(), "category", groups="band")
    xt.save(result, tmp_path / "lda.nc")
    figure = trf_components(xt.open(tmp_path / "lda.nc"), shuffled(result.category, "trial"))
    assert figure.axes[2].get_title() == "Group 3: 7 electrodes"
    for ax, projection in zip(figure.axes, result.projection, strict=True):
        assert set(drawn(ax)) == {"speech", "music", "animal", "other"}
        for kind, points in drawn(ax).items():
            assert_allclose(points, projection[(result.category == kind) & result.held_out])


def test_one_component_of_one_group_and_odd_labels():
    result = principal_components(population(), groups="band").sel(group=2, component=2)
    kinds = result.category.where(result.category != "other").where(result.trial != "s0", "_$a$")
    (ax,) = trf_components(result, kinds).axes
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "Component 2 (%)"
    assert ax.get_yticklabels()[-1].get_text() == "No category"
    assert sum(map(len, drawn(ax).values())) == 61


def test_several_analyses_are_refused():
    result = principal_components(population().expand_dims(session=["a", "b"]))
    with pytest.raises(xt.InputError, match=r"\.sel\(session='a'\)"):
        trf_components(result, "category")
    with pytest.raises(xt.InputError, match="Pass the result of"):
        trf_components(result.projection, "category")


def test_curves_are_drawn_only_where_they_are_identified():
    width = xr.DataArray(np.geomspace(0.04, 0.6, 40), {"electrode": np.arange(40)})
    noise = width.copy(data=np.random.default_rng(0).normal(scale=0.05, size=40))
    names = xr.DataArray(["category", "noise"], dims="feature_group")
    unique = xr.concat([0.3 / (1 + (0.2 / width) ** 6), noise], names)
    (ax,) = trf_unique_variance(unique, shuffled(width, "electrode")).axes
    assert list(drawn(ax)) == ["category: midpoint 200 ms", "noise: flagged: no transition"]
    assert_allclose(drawn(ax)["noise: flagged: no transition"].T, [1e3 * width, noise])
    _, curve, midpoint = ax.lines
    x, y = curve.get_data()
    assert_allclose(y, 0.3 / (1 + (200 / x) ** 6), rtol=1e-4)
    assert_allclose(midpoint.get_xdata(), 200, rtol=1e-5)
    (ax,) = trf_unique_variance(unique.sel(feature_group="category"), width).axes
    assert list(drawn(ax)) == ["category: midpoint 200 ms"]
