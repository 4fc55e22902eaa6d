"""Sounds and responses with known ground truth."""

from xtimescale.simulate.cohort import study
from xtimescale.simulate.faults import add_fault, fault_kernel
from xtimescale.simulate.integration import clean_responses, responses
from xtimescale.simulate.intracranial import ecog
from xtimescale.simulate.intrinsic import spontaneous
from xtimescale.simulate.leaky_integrators import integrators
from xtimescale.simulate.meg_head import head
from xtimescale.simulate.models import features
from xtimescale.simulate.noise import add_noise
from xtimescale.simulate.planning import plan
from xtimescale.simulate.recovery import validate
from xtimescale.simulate.stimuli import modulated_noise, sounds, speech
from xtimescale.simulate.units import spikes

__all__ = [
    "add_fault",
    "add_noise",
    "clean_responses",
    "ecog",
    "fault_kernel",
    "features",
    "head",
    "integrators",
    "modulated_noise",
    "plan",
    "responses",
    "sounds",
    "speech",
    "spikes",
    "spontaneous",
    "study",
    "validate",
]


def __dir__() -> list[str]:
    return __all__
