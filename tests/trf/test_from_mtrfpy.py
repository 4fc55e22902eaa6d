"""The side-by-side code of the manual, whose asserts compare us with mTRFpy and MNE."""

import re
from pathlib import Path

import numpy as np

import xtimescale as xt

PAGE = Path(__file__).parents[2] / "docs" / "from-mtrfpy.md"


def test_the_page_runs():
    blocks, names = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL), {}
    assert len(blocks) == 5
    exec("\n".join(blocks), names)

    # A row of its table.
    kernel = names["model"].kernel.isel(feature=0)
    evoked = xt.to_mne(kernel.rename(lag="time").assign_coords(nave=1))
    np.testing.assert_allclose(evoked.data, kernel.T)
