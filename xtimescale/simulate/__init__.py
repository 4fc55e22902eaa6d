"""Sounds and responses with known ground truth."""

from xtimescale.simulate.integration import responses
from xtimescale.simulate.textures import sounds

__all__ = ["responses", "sounds"]
