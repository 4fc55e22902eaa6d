"""The methods, in sentences that say what was done in this run."""

from xtimescale._core.version import __version__
from xtimescale.study.summary import Summary


def methods(summary: Summary) -> tuple[list[str], list[str]]:
    """Return the paragraphs, and the references that they cite."""
    return [f"The data were analysed with xtimescale {__version__}."], []
