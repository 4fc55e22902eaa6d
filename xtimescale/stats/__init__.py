"""Group statistics: mixed models, permutation tests and the bootstrap."""

from xtimescale.stats.binned import binned_summary
from xtimescale.stats.bootstrapping import bootstrap
from xtimescale.stats.corrections import bonferroni, fdr
from xtimescale.stats.fisher import fisher_z, inverse_fisher_z
from xtimescale.stats.mixed.means import marginal_means
from xtimescale.stats.mixed.model import mixed_model
from xtimescale.stats.mixed.prediction import predict
from xtimescale.stats.mixed.summary import model_summary
from xtimescale.stats.permutation.map_tests import (
    cluster_table,
    cluster_test,
    max_t_test,
    tfce,
    tfce_test,
)
from xtimescale.stats.tails import gaussian_p_value, permutation_p_value

__all__ = [
    "binned_summary",
    "bonferroni",
    "bootstrap",
    "cluster_table",
    "cluster_test",
    "fdr",
    "fisher_z",
    "gaussian_p_value",
    "inverse_fisher_z",
    "marginal_means",
    "max_t_test",
    "mixed_model",
    "model_summary",
    "permutation_p_value",
    "predict",
    "tfce",
    "tfce_test",
]


def __dir__() -> list[str]:
    return __all__
