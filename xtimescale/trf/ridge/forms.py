"""From the options that restrict a kernel, and the problem's shape, to the way it is solved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Booleans, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_choice, check_count, check_number
from xtimescale.trf.lagging.pairing import Pairing
from xtimescale.trf.ridge.coordinates import Restriction
from xtimescale.trf.ridge.penalties import Candidates

Solver: TypeAlias = Literal["auto", "direct", "iterative", "dual"]
Components: TypeAlias = int | Mapping[Any, int] | None

# The most columns whose Gram matrix is formed by default. A search holds ten such matrices.
_MOST_COLUMNS, _MOST_SEARCHED = 6000, 3500
# A decoder's columns are nearly dependent, and its few targets make each iteration inefficient.
_MOST_DECODED = 12_000
# The most rows whose products are formed by default.
_MOST_ROWS = 8000


@dataclass(frozen=True)
class Form:
    """How a model's equations are solved, for which `lags` and under which `restriction`."""

    solver: Solver
    lags: Integers
    restriction: Restriction

    @property
    def plain(self) -> bool:
        """Whether the Gram matrix is solved as it is."""
        return self.solver == "direct" and not self.restriction.restricts


def checked_restriction(
    pairing: Pairing, allowed: Booleans, basis: float, components: Components, groups: Integers
) -> Restriction:
    """Read the options `basis` and `components`, for features in `groups` with an alpha each."""
    spacing = check_number("basis", basis) * pairing.time.rate
    if 0 < spacing <= 1:
        raise InputError(
            f"basis={basis:g} s is no longer than a sample at {pairing.time.rate:g} Hz, so it "
            "would smooth nothing. Give a longer one, or 0 for none."
        )
    inputs, count = pairing.inputs, pairing.n_features
    named = "group" in inputs.coords and set(inputs["group"].dims) <= {pairing.feature}
    named &= components is not None
    labels = np.broadcast_to(inputs["group"].values, count) if named else [""] * count
    names, families = np.unique([as_text(label) for label in labels], return_inverse=True)
    if not isinstance(components, Mapping):
        components = {} if components is None else dict.fromkeys(names, components)
    wanted = {
        as_text(key): check_count("components", n, minimum=1) for key, n in components.items()
    }
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(
            f"components names {listing(unknown)}, and the features are in "
            f"{listing(names.tolist()) if named else 'no groups'}. Name those, or give one number."
        )
    kept = np.array([wanted.get(name, 0) for name in names])
    kept[kept >= np.bincount(families)] = 0
    keys = np.unique(np.column_stack([families, groups, allowed])[kept[families] > 0], axis=0)
    if len(keys) > np.count_nonzero(kept):
        raise InputError(
            "Features that are reduced together must have the same lags and alpha. Put them in "
            "one group, as xt.sound.stack_features does, and give lags= by group."
        )
    return Restriction(allowed, spacing, families, kept[families])


def chosen_solver(
    solver: Solver,
    pairing: Pairing,
    n_lags: int,
    candidates: Candidates,
    *,
    plain_penalty: bool,
    average_models: bool,
) -> Solver:
    """Check the option `solver`, or choose one by the problem's shape."""
    check_choice("solver", solver, get_args(Solver))
    needs_direct = average_models or bool((candidates.alphas == 0).any())
    may_be_dual = plain_penalty and candidates.alphas.shape[-1] == 1
    if solver in ("iterative", "dual") and needs_direct:
        raise InputError(
            f"solver={solver!r} needs every alpha above 0, and no average_models. Leave it out."
        )
    if solver == "dual" and not may_be_dual:
        raise InputError(
            "solver='dual' needs one alpha and one range of lags for all features, the penalty "
            "'ridge', and no basis or components. Leave it out."
        )
    if solver != "auto":
        return solver
    n_columns, n_rows = n_lags * pairing.n_features, pairing.n_trials * pairing.time.size
    most = _MOST_DECODED if pairing.backward else _MOST_COLUMNS
    if needs_direct or n_columns <= (_MOST_SEARCHED if candidates.searched else most):
        return "direct"
    return "dual" if may_be_dual and n_rows <= min(_MOST_ROWS, n_columns) else "iterative"
