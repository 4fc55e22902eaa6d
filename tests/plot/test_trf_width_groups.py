import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests.trf.selectivity.populations import shuffled
from xtimescale.plot import trf_accuracy, trf_width_groups

pytestmark = pytest.mark.slow

ELECTRODES = {"electrode": [f"G{number}" for number in range(104)]}
SUBJECTS = {"subject": ("electrode", np.arange(104) % 11)}
WIDTH = xr.DataArray(np.geomspace(0.04, 0.48, 104), ELECTRODES | SUBJECTS, "electrode")
GROUPS = xt.trf.width_groups(WIDTH)


def test_each_group_has_a_histogram_of_its_own_widths():
    (ax,) = trf_width_groups(WIDTH.where(WIDTH > 0.0401), shuffled(GROUPS, "electrode")).axes
    assert ax.get_legend().texts[2].get_text() == "Group 3: 211 to 480 ms, n = 35"
    for steps, widths in zip(ax.patches, [WIDTH[1:35], WIDTH[35:69], WIDTH[69:]], strict=True):
        counts, edges, _ = steps.get_data()
        assert_allclose(counts, np.histogram(1e3 * widths, edges)[0])
        assert counts.sum() == widths.size


def test_accuracies_are_medians_with_a_bootstrap_over_the_subjects_of_the_groups():
    rng = np.random.default_rng(0)
    values = rng.normal(0.3, 0.1, (2, 104)) + rng.normal(0, 0.1, 11)[WIDTH.subject]
    values[0, 7] = np.nan
    r_squared = xr.DataArray(values, {"model": ["sound", "category"], **ELECTRODES})
    groups = shuffled(GROUPS.where(WIDTH < 0.4), "electrode")
    (ax,) = trf_accuracy(r_squared.chunk(electrode=50), groups, interval=0.95).axes
    table = xr.Dataset({"r_squared": r_squared, "group": groups.sel(ELECTRODES)})
    summary = xt.stats.binned_summary(table, "r_squared", "group", bins=[1, 2, 3, 4], interval=0.95)
    for row, line, bars in zip(range(2), ax.lines[1:], ax.collections, strict=True):
        medians = [np.nanmedian(values[row, table.group == group]) for group in (1, 2, 3)]
        assert line.get_label() == r_squared.model[row]
        assert_allclose(line.get_ydata(), medians)
        expected = np.c_[summary.estimate_low[row], summary.estimate_high[row]]
        assert_allclose(np.array(bars.get_segments())[..., 1], expected)


@pytest.mark.parametrize(
    ("draw", "values", "groups", "message"),
    [
        (trf_width_groups, 1e3 * WIDTH, GROUPS, "seconds"),
        (trf_width_groups, WIDTH, GROUPS * np.nan, "No electrode"),
        (trf_width_groups, WIDTH, "subject", "11 groups"),
        (trf_accuracy, WIDTH, GROUPS * np.nan, "missing for every electrode"),
        (trf_accuracy, WIDTH.drop_vars("subject"), GROUPS.drop_vars("subject"), "subject=None"),
        (trf_accuracy, WIDTH.expand_dims(session=2), GROUPS, "Select one"),
    ],
)
def test_bad_input_is_refused(draw, values, groups, message):
    with pytest.raises(xt.InputError, match=message):
        draw(values, groups)
