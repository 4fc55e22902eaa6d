import numpy as np
import pytest

import xtimescale as xt
from tests.tf.oracle import noise
from tests.tf.test_spectra import FREQUENCIES, responding


def test_the_map_is_sorted_centred_on_no_change_and_hatched_at_the_edges():
    power = responding()[:, 0].tf.power([42, 8, 20], scale="db", baseline=(-0.5, -0.1))
    ax, bar = xt.plot.tf_map(power.T).axes
    mesh, early, late = ax.collections
    np.testing.assert_array_equal(mesh.get_array(), power.sortby("frequency"))
    assert mesh.get_clim()[0] == -mesh.get_clim()[1]
    clear = power.time[~power.edge.sel(frequency=8)].values
    assert early.get_paths()[0].vertices[:, 0].max() == pytest.approx(clear[0] - 0.002)
    assert late.get_paths()[0].vertices[:, 0].min() == pytest.approx(clear[-1] + 0.002)
    assert (ax.get_title(), bar.get_ylabel()) == (
        "A'0: power relative to baseline, hatched at the edges",
        "Power relative to baseline (dB)",
    )


def test_colour_limits():
    phase = noise()[0, 0].tf.phase([10, 20])
    for limits, expected in ((None, (-np.pi, np.pi)), ((0, 1), (0, 1))):
        assert xt.plot.tf_map(phase, limits=limits).axes[0].collections[0].get_clim() == expected
    xt.plot.tf_map((noise()[:, 0] * np.nan).tf.plv([10, 20])).canvas.draw()


def test_the_spectra_mark_their_bands():
    epochs = responding()[:, 0]
    spectra, bands = epochs.tf.window_spectra(FREQUENCIES), epochs.tf.band_test(FREQUENCIES)
    level, change, locking = xt.plot.tf_spectra(spectra, bands=bands).axes
    np.testing.assert_array_equal([line.get_ydata() for line in level.lines], spectra.power)
    np.testing.assert_array_equal([line.get_ydata() for line in locking.lines], spectra.plv)
    marks = {line.get_label(): list(line.get_xdata()) for line in change.lines[2:]}
    assert marks == {"Activated": [40, 44], "Deactivated": [12, 14]}


def test_bad_input():
    epochs = noise()
    with pytest.raises(xt.InputError, match="one channel"):
        xt.plot.tf_map(epochs.tf.power([10, 20]))
    with pytest.raises(xt.InputError, match="two or more"):
        xt.plot.tf_map(epochs[:, 0].tf.power(10))
    with pytest.raises(xt.InputError, match="abs"):
        xt.plot.tf_map(epochs[0, 0].tf.morlet([10, 20]))
    spectra, bands = epochs[:, 0].tf.window_spectra([10, 20]), epochs[:, 1].tf.band_test([10, 20])
    with pytest.raises(xt.InputError, match="same channel"):
        xt.plot.tf_spectra(spectra, bands=bands)
    with pytest.raises(xt.InputError, match="window_spectra"):
        xt.plot.tf_spectra(bands.t)
