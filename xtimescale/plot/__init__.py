"""Figures. Each function returns a matplotlib figure, and none changes matplotlib's settings."""

from xtimescale.plot.brain.electrodes import brain_electrodes
from xtimescale.plot.brain.groups import brain_clusters
from xtimescale.plot.brain.maps import brain_map
from xtimescale.plot.brain.positions import axis_gradients, glass_brain
from xtimescale.plot.comparison import measures
from xtimescale.plot.estimates import estimates
from xtimescale.plot.network import network_spectrum, network_sweep, network_traces
from xtimescale.plot.stats.gradient import gradient
from xtimescale.plot.stats.maps import permutation_map
from xtimescale.plot.stats.regions import regions
from xtimescale.plot.tci.channel import tci_fit, tci_loss
from xtimescale.plot.tci.components import tci_components
from xtimescale.plot.tci.examples import tci_examples
from xtimescale.plot.tci.population import tci_population
from xtimescale.plot.tci.presentations import tci_checks
from xtimescale.plot.tci.simulations import tci_planning, tci_validation
from xtimescale.plot.tci.stretching import tci_yoking
from xtimescale.plot.tf.contrasts import tf_contrasts
from xtimescale.plot.tf.decoding import tf_decoding, tf_generalisation
from xtimescale.plot.tf.maps import tf_map, tf_spectra
from xtimescale.plot.timescale.fits import timescale_fit
from xtimescale.plot.timescale.responses import timescale_response
from xtimescale.plot.transcripts import durations
from xtimescale.plot.trf.alpha import trf_alpha
from xtimescale.plot.trf.kernels import trf_image, trf_kernel
from xtimescale.plot.trf.peaks import trf_peaks
from xtimescale.plot.trf.rivals import trf_comparison
from xtimescale.plot.trf.scalp import trf_scalp
from xtimescale.plot.trf.selectivity import trf_components, trf_unique_variance
from xtimescale.plot.trf.width_groups import trf_accuracy, trf_width_groups

__all__ = [
    "axis_gradients",
    "brain_clusters",
    "brain_electrodes",
    "brain_map",
    "durations",
    "estimates",
    "glass_brain",
    "gradient",
    "measures",
    "network_spectrum",
    "network_sweep",
    "network_traces",
    "permutation_map",
    "regions",
    "tci_checks",
    "tci_components",
    "tci_examples",
    "tci_fit",
    "tci_loss",
    "tci_planning",
    "tci_population",
    "tci_validation",
    "tci_yoking",
    "tf_contrasts",
    "tf_decoding",
    "tf_generalisation",
    "tf_map",
    "tf_spectra",
    "timescale_fit",
    "timescale_response",
    "trf_accuracy",
    "trf_alpha",
    "trf_comparison",
    "trf_components",
    "trf_image",
    "trf_kernel",
    "trf_peaks",
    "trf_scalp",
    "trf_unique_variance",
    "trf_width_groups",
]


def __dir__() -> list[str]:
    return __all__
