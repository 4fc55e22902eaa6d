"""Figures. Each function returns a matplotlib figure, and none changes matplotlib's settings."""

from xtimescale.plot.tci_channel import tci_fit, tci_loss
from xtimescale.plot.tci_population import tci_population

__all__ = ["tci_fit", "tci_loss", "tci_population"]
