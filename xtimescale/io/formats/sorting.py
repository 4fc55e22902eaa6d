"""What each format of sorted spikes is read into."""

from typing import NamedTuple

import pandas as pd

from xtimescale._core.arrays import Floats, Integers


class Sorting(NamedTuple):
    """For each unit: its label, its sorted seconds, when it was observed, and a row of facts.

    `observed` holds the `intervals` and the `extent` of each unit's `Observation`.
    """

    labels: Integers
    times: list[Floats]
    observed: list[tuple[Floats, tuple[float, float] | None]]
    metadata: pd.DataFrame
