"""What the results of autocorrelations and of spectra have in common."""

import numpy as np

from xtimescale._core.results import Variable

TAU = Variable("intrinsic timescale", "s")
N_EPOCHS = Variable("number of epochs used", dtype=np.int64)

# Below this a fit is `poor_fit`. All the spectral fits that Cusinato et al. (2023) kept reach it.
LEAST_R_SQUARED = 0.8
