"""The cortex: inverse solutions, surfaces, electrode anatomy and groups of sources."""

from xtimescale.brain.anatomy.gradients import axis_gradients
from xtimescale.brain.anatomy.landmarks import distance_bins, landmark_distance
from xtimescale.brain.anatomy.maps import electrode_map
from xtimescale.brain.anatomy.projection import project_electrodes
from xtimescale.brain.anatomy.templates import morph_electrodes
from xtimescale.brain.groups.clusters import cluster_sources, merge_clusters
from xtimescale.brain.groups.components import back_project, sparse_components
from xtimescale.brain.groups.peaks import peak_table
from xtimescale.brain.sources.adjacency import source_adjacency
from xtimescale.brain.sources.currents import apply_inverse
from xtimescale.brain.sources.lateralisation import lateralisation_map, lateralisation_test
from xtimescale.brain.sources.morphing import morph
from xtimescale.brain.sources.operators import make_inverse
from xtimescale.brain.sources.smoothing import smooth_sources
from xtimescale.brain.sources.spread import point_spread
from xtimescale.brain.surfaces import Surface, read_surface

__all__ = [
    "Surface",
    "apply_inverse",
    "axis_gradients",
    "back_project",
    "cluster_sources",
    "distance_bins",
    "electrode_map",
    "landmark_distance",
    "lateralisation_map",
    "lateralisation_test",
    "make_inverse",
    "merge_clusters",
    "morph",
    "morph_electrodes",
    "peak_table",
    "point_spread",
    "project_electrodes",
    "read_surface",
    "smooth_sources",
    "source_adjacency",
    "sparse_components",
]


def __dir__() -> list[str]:
    return __all__
