"""The private names that tests of public functions replace.

They stand here so that a move within the package changes one line of the tests.
"""

from importlib import import_module


class Point:
    def __init__(self, path):
        self._module, _, self._name = path.rpartition(".")

    @property
    def value(self):
        return getattr(import_module(self._module), self._name)

    def set(self, monkeypatch, value):
        monkeypatch.setattr(import_module(self._module), self._name, value)


# Sizes that small data would never exceed.
PROGRESS_PATIENCE = Point("xtimescale._core.execution.threads._PATIENCE")
STAMPS_IN_MEMORY = Point("xtimescale._core.execution.mapped_stamps._MOST_IN_MEMORY")
SPARSE_PCA_ITERATIONS = Point("xtimescale.brain.groups.components._MAX_ITERATIONS")
MIXED_WORTH_SETTING_ASIDE = Point("xtimescale.stats.mixed.blocks._WORTH_SETTING_ASIDE")
TRIGGER_BLOCK = Point("xtimescale.prep.events.scanning.BLOCK")
WAVELET_BATCH = Point("xtimescale.tf.wavelets._BATCH")
WAVELET_PIECE = Point("xtimescale.tf.wavelets._PIECE")
GRAM_EDGE_VALUES = Point("xtimescale.trf.lagging.gram._EDGE_VALUES")
PRODUCT_SPAN_SAMPLES = Point("xtimescale.trf.lagging.products._SPAN_SAMPLES")
TRF_TASK_BYTES = Point("xtimescale.trf.lagging.tasks._TASK_BYTES")
GLM_NEWTON_STEPS = Point("xtimescale.trf.glm.likelihood._NEWTON_STEPS")
RIDGE_BATCH_BYTES = Point("xtimescale.trf.ridge.batches._BATCH_BYTES")
RIDGE_KEPT_BYTES = Point("xtimescale.trf.ridge.fitting.KEPT_BYTES")
RIDGE_WORTH_A_TASK = Point("xtimescale.trf.ridge.batches._WORTH_A_TASK")
RIDGE_MANY_FOLDS = Point("xtimescale.trf.ridge.stacks._MANY_FOLDS")
RIDGE_STACK_VALUES = Point("xtimescale.trf.ridge.stacks._STACK_VALUES")
RIDGE_MOST_STEPS = Point("xtimescale.trf.ridge.descent._MOST_STEPS")

# Steps whose calls a test watches, or answers in their place.
ESTIMATE_OF_PLAN = Point("xtimescale.simulate.planning.estimate")
ESTIMATE_OF_VALIDATE = Point("xtimescale.simulate.recovery.estimate")
BOOSTING_DESCENTS = Point("xtimescale.trf.boosting.descent.descents")
RIDGE_GRAM = Point("xtimescale.trf.ridge.fitting.Gram")
