import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from xtimescale.plot import gradient, regions
from xtimescale.stats import binned_summary, marginal_means, mixed_model, predict

pytestmark = pytest.mark.slow

EDGES = [0, 10, 20, 30]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    owner, distance = np.arange(90) % 6, rng.uniform(0, 30, 90)
    region = rng.choice(["A", "B", "$C"], 90, p=[0.7, 0.15, 0.15])
    octaves = distance / 15 + (region == "$C") + rng.normal(0, 0.3, 6)[owner]
    width = 0.05 * 2 ** (octaves + rng.normal(0, 0.3, 90))
    return pd.DataFrame({"subject": owner, "region": region, "distance": distance, "width": width})


@pytest.fixture(scope="module")
def model(table):
    return mixed_model("log2(width) ~ distance + region + (1 | subject)", table)


def dataset(table):
    data = xr.Dataset({name: ("electrode", column.to_numpy()) for name, column in table.items()})
    data.width.attrs.update(units="s", long_name="integration width")
    return data


def drawn(ax, label):
    return [artist for artist in [*ax.lines, *ax.collections] if artist.get_label() == label]


def ends(ax):
    return np.array([bars.get_segments() for bars in drawn(ax, "_intervals")])[..., 1]


def brackets(ax):
    ticks = [tick.get_text() for tick in ax.get_xticklabels()]
    spans = [[ticks[round(x)] for x in line.get_xdata()[[0, -1]]] for line in drawn(ax, "_pair")]
    return {" - ".join(span): text.get_text() for span, text in zip(spans, ax.texts, strict=True)}


def test_a_gradient_draws_the_rows_their_medians_and_their_mean_prediction(table, model, tmp_path):
    xt.save(model, tmp_path / "model.nc")
    model = xt.open(tmp_path / "model.nc")
    (ax,) = gradient(dataset(table).chunk(), "width", "distance", bins=EDGES, model=model).axes
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Integration width (ms)")
    assert_allclose(ax.collections[0].get_offsets(), table[["distance", "width"]] * [1, 1e3])
    summary = binned_summary(table, "width", "distance", bins=EDGES)
    assert_allclose(drawn(ax, "_medians")[0].get_ydata(), 1e3 * summary.estimate)
    assert_allclose(ends(ax)[0], 1e3 * np.c_[summary.estimate_low, summary.estimate_high])
    for x, y in drawn(ax, "_line")[0].get_xydata()[[0, -1]]:
        assert_allclose(y, 1e3 * 2 ** predict(model, table.assign(distance=x)).estimate.mean())


def test_each_group_of_the_model_gets_its_own_line_and_band(table, model):
    (ax,) = gradient(table, "width", "distance", model=model, hue="region", subject=None).axes
    ax.figure.canvas.draw()
    lines = zip(["$C", "A", "B"], drawn(ax, "_line"), drawn(ax, "_band"), strict=True)
    for region, line, band in lines:
        expected = predict(model, {"distance": line.get_xdata(), "region": region})
        assert_allclose(line.get_ydata(), 2**expected.estimate)
        heights = band.get_paths()[0].vertices[:, 1]
        assert_allclose(heights.min(), 2 ** expected.estimate_low.min())
        assert_allclose(heights.max(), 2 ** expected.estimate_high.max())
    assert len(gradient(table, "width", "distance", model=model, hue="subject").axes[0].lines) == 2


def test_the_papers_18_subjects_get_a_mark_each_and_share_their_medians(table):
    rows = table.assign(subject=np.arange(90) % 18)
    (ax,) = gradient(rows, "width", "distance", bins=EDGES, hue="subject").axes
    points = [marks for marks in ax.collections if marks.get_label().startswith("subject")]
    styles = {(m.get_facecolor().tobytes(), m.get_paths()[0].vertices.tobytes()) for m in points}
    assert len(styles) == 18
    for number, marks in enumerate(points):
        assert_allclose(marks.get_offsets(), rows[["distance", "width"]][number::18])
    summary = binned_summary(rows, "width", "distance", bins=EDGES)
    (medians,) = drawn(ax, "_medians")
    assert_allclose(medians.get_ydata(), summary.estimate)
    assert_allclose(ends(ax)[0], np.c_[summary.estimate_low, summary.estimate_high])
    with pytest.raises(xt.InputError, match="31 labels, and 30 are the most"):
        gradient(rows.assign(subject=np.arange(90) % 31), "width", "distance", hue="subject")


@pytest.mark.parametrize("function", ["log", "log10", "log1p", "sqrt", "atanh"])
def test_transforms_are_undone(table, function):
    rows = table.assign(width=0.3 + 1e-4 * table.width)
    model = mixed_model(f"{function}(width) ~ distance + (1 | subject)", rows)
    (ax,) = gradient(rows, "width", "distance", model=model).axes
    assert_allclose(drawn(ax, "_line")[0].get_ydata(), 0.3, rtol=1e-3)
    low, high = ax.get_ylim()
    assert sum(low <= tick <= high for tick in ax.get_yticks()) >= 2


def test_a_padded_subject_dim_draws_the_same(table):
    padded = table.assign(electrode=table.groupby("subject").cumcount())[:-3]
    padded = padded.set_index(["subject", "electrode"]).to_xarray()
    found, expected = (gradient(d, "width", "distance", bins=EDGES) for d in (padded, table[:-3]))
    assert_allclose(ends(found.axes[0]), ends(expected.axes[0]))
    assert len(gradient(padded, "width", "distance").axes[0].collections[0].get_offsets()) == 87


def test_regions_draw_subjects_means_and_the_pairs_that_differ(table, model):
    order, rows = ["B", "$C", "A"], table.assign(distance=table.distance.mask(table.index < 6))
    (ax,) = regions(rows, "width", "region", model=model, order=order, units="s").axes
    ax.figure.canvas.draw()
    x, y = drawn(ax, "2")[0].get_offsets().T
    own = table[6:].query("subject == 2")
    assert_allclose(y, 1e3 * own.width)
    assert [order[round(place)] for place in x] == own.region.tolist()
    means = marginal_means(model, "region").sel(level=order)
    assert_allclose(ax.lines[0].get_ydata(), 1e3 * 2**means.estimate)
    assert_allclose(ends(ax)[0], 1e3 * 2 ** np.c_[means.estimate_low, means.estimate_high])
    assert set(brackets(ax)) == {r"B - \$C", r"\$C - A"}
    lowest = min(line.get_window_extent().y0 for line in drawn(ax, "_pair"))
    assert ax.transData.transform((0, 1e3 * table.width[6:].max()))[1] < lowest
    assert not regions(table, "width", "region", model=model, alpha=0, subject=None).axes[0].texts


def test_the_brackets_are_those_of_emmeans(shared):
    table = pd.read_csv(shared("reference/mixed-models/simulated_regions.csv"))
    model = mixed_model("tau_ms ~ region + (1 | subject)", table)
    assert brackets(regions(table, "tau_ms", "region", model=model).axes[0]) == {
        **dict.fromkeys(["AMY - CTX", "AMY - ENT", "CTX - HIP"], "p < 0.001"),
        "CTX - ENT": "p = 0.021",
        "ENT - HIP": "p = 0.0016",
    }


def test_what_would_mislead_is_refused(table, model):
    data = dataset(table)
    by_lag = data.assign(width=data.width * xr.DataArray([1, 2], dims="lag"))
    several = mixed_model("width ~ distance + (1 | subject)", by_lag)
    shifted = mixed_model("log2(1000 * width) ~ distance + (1 | subject)", table)
    for rows, options, message in [
        (by_lag, {}, "also vary along 'lag'"),
        (data, {"model": several}, "2 along 'lag'"),
        (data, {"model": shifted}, "The model is of"),
        (data, {"model": model, "along": "subject"}, "no fixed slope for 'subject'"),
        (data, {"units": "ms"}, "'width' says 's'"),
        (data, {"hue": "distance"}, "labels are needed"),
        (table.assign(width=table.width - 0.1), {"log": True}, "log=False"),
        (table.assign(width=np.nan), {}, "No row has"),
        (table.assign(distance=np.inf), {}, "infinite"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            gradient(rows, "width", **{"along": "distance", **options})
    for rows, options, message in [
        (table, {"order": ["A", "B"]}, "must hold each"),
        (table.replace("B", "D"), {}, "the region 'D'"),
        (table, {"alpha": 5}, "at most 1"),
    ]:
        with pytest.raises(xt.InputError, match=message):
            regions(rows, "width", "region", model=model, **options)


def test_flagged_electrodes_are_crosses(table, model):
    data = dataset(table)
    data["status"] = 7 * (data.width == data.width.max())
    for figure in (
        gradient(data, "width", "distance", bins=EDGES),
        regions(data, "width", "region", model=model),
    ):
        (crosses,) = drawn(figure.axes[0], "Flagged")
        assert_allclose(crosses.get_ydata(), [1e3 * table.width.max()])
        assert all(
            p.get_offsets()[:, 1].max() < 1e3 * table.width.max()
            for p in figure.axes[0].collections
        )
