"""From a BIDS dataset to derivatives and a report."""

from xtimescale.study.running import run

__all__ = ["run"]


def __dir__() -> list[str]:
    return __all__
