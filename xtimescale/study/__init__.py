"""From a BIDS dataset to derivatives and a report."""

from xtimescale.study.running import run
from xtimescale.study.template import init

__all__ = ["init", "run"]


def __dir__() -> list[str]:
    return __all__
