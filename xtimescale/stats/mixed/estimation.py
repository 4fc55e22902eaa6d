"""One fit, from design matrices to estimates in the units of the data.

Newton's method moves the root R of each covariance R R' without bounds, so a singular optimum is
an ordinary minimum. Before each step R is turned to its principal axes, largest first. A fixed
Cholesky factor would instead have false minima wherever an early pivot vanishes.

Few groups can give several maxima, so the search runs from 3 to 15 fixed starts. The solver is our
own because lme-python 0.2.7, mixedlm 1.3.0, kamino-lme 0.0.1 and mixedlm-rs 0.2.0 each refuse the
model of Norman-Haignere et al., miss its maximum in other units, or lack Satterthwaite's tests.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import listing
from xtimescale._core.execution.cancellation import stop_if_cancelled
from xtimescale._core.status import Status
from xtimescale.stats.mixed.inference import Estimates
from xtimescale.stats.mixed.likelihood import Derivatives, Likelihood, Point

# What earlier columns must leave unexplained of a column: of its variation, as in R, which also
# catches a copy in float32; and of its length, so that a far origin alone is no fault.
_OF_VARIATION, _OF_LENGTH = 1e-7, 1e-11

# Roots are in units of the standard error with which an average group gives its own effects.
_ZERO = 1e-4
# Beyond this, the residual variance is lost in the rounding of the cross products.
_LARGEST = 3e5
_FLAT = 1e-7
_STEPS = 200
_LONGEST_STEP = 2.0


class FitError(Exception):
    """Data that give no model: an error for one model, and a status for one among many."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Effects:
    """A random term in the rows of one fit."""

    group: str
    names: Sequence[str]
    columns: Floats  # (row, effect)
    codes: Integers  # the group of each row, from 0 without gaps


@dataclass(frozen=True)
class Fit:
    """The optimum. Lists have an entry for each random term."""

    estimates: Estimates
    log_likelihood: float
    residual_variance: float
    covariances: list[Floats]
    group_effects: list[Floats]
    random_variance: float  # of Z b, averaged over the rows
    singular: bool
    confounded: list[bool]


def fit_model(
    response: Floats, fixed: Floats, names: Sequence[str], random: Sequence[Effects], reml: bool
) -> Fit:
    """Fit in orthonormal bases, where the units and origins of the columns cannot matter."""
    n_rows = len(response)
    _require_rows(n_rows, len(names), random)
    basis, triangle = _orthonormal(fixed, names, "the fixed effects")
    ordinary = basis.T @ response
    residuals = response - basis @ ordinary
    unit = float(np.linalg.norm(residuals))
    if unit <= 1e-13 * np.linalg.norm(response):
        raise FitError(
            Status.FLAT, "The response is constant, or the fixed effects give it exactly."
        )
    columns, backs = [], []
    for term in random:
        own, scales = _orthonormal(term.columns, term.names, f"the effects of {term.group!r}")
        size = np.sqrt(term.codes.max() + 1)
        columns.append(own * size)
        backs.append(np.linalg.inv(scales) * size)
    xy = np.column_stack([basis, residuals / unit])
    likelihood = Likelihood(xy, columns, [term.codes for term in random], reml)
    confounded = _confounded(likelihood, random)
    point = _minimise(likelihood)
    if point is None:
        raise FitError(
            Status.NOT_CONVERGED,
            "The likelihood has no maximum that could be found. Most often the random effects "
            "give the response (almost) exactly, as when a group's value is repeated in its rows. "
            "Keep one row for each measurement, or simplify the random terms.",
        )
    derivatives = likelihood.derivatives(point)
    variance = point.squares / likelihood.freedom * unit**2
    back = np.linalg.inv(triangle)
    whitener = np.linalg.inv(np.linalg.cholesky(point.information)).T
    identity = np.eye(len(names))
    # Sigma follows the other parameters along its profile, which makes the rest of its error
    # independent of theirs.
    changes = whitener.T @ derivatives.information @ whitener
    changes += derivatives.log_squares[:, None, None] * identity
    spread = np.tensordot(
        _parameter_spread(_chart(likelihood, point, derivatives)), changes, (0, 0)
    )
    deviance = point.deviance + 2 * likelihood.freedom * np.log(unit)
    deviance += 2 * reml * np.log(triangle.diagonal()).sum()
    roots = [to_data @ root for to_data, root in zip(backs, point.roots, strict=True)]
    effects = likelihood.group_effects(point, derivatives.scores)
    squares = sum(np.sum((z @ root) ** 2) for z, root in zip(columns, point.roots, strict=True))
    return Fit(
        Estimates(
            back @ (ordinary + unit * point.coefficients),
            back @ whitener * np.sqrt(variance),
            np.concatenate([spread, [identity * np.sqrt(2 / likelihood.freedom)]]),
        ),
        -deviance / 2,
        variance,
        [variance * root @ root.T for root in roots],
        [unit * values @ to_data.T for values, to_data in zip(effects, backs, strict=True)],
        variance * squares / n_rows,
        _is_singular(point),
        confounded,
    )


def _require_rows(n_rows: int, n_fixed: int, random: Sequence[Effects]) -> None:
    for term in random:
        n_groups = int(term.codes.max()) + 1
        if n_groups < 2:
            raise FitError(
                Status.TOO_FEW_VALUES,
                f"{term.group!r} has one group in the complete rows, and a variance needs several.",
            )
        if n_groups * len(term.names) >= n_rows:
            raise FitError(
                Status.TOO_FEW_VALUES,
                f"{n_rows} complete rows cannot separate {len(term.names)} random effect(s) in "
                f"each of {n_groups} groups of {term.group!r} from the residuals. Give more rows "
                "for each group (of a Dataset, name their dims in dim=), or use fewer effects.",
            )
    if n_rows <= n_fixed:
        raise FitError(
            Status.TOO_FEW_VALUES,
            f"{n_rows} complete rows are too few for {n_fixed} coefficients. Use fewer terms.",
        )


def _orthonormal(columns: Floats, names: Sequence[str], what: str) -> tuple[Floats, Floats]:
    """Return the QR factors of independent columns."""
    basis, triangle = np.linalg.qr(columns)
    lengths = np.linalg.norm(columns, axis=0)
    variation = np.linalg.norm(columns - columns.mean(axis=0), axis=0)
    dependent = np.abs(triangle.diagonal()) <= _OF_VARIATION * variation + _OF_LENGTH * lengths
    if not dependent.any():
        # The signs would otherwise depend on the order of the rows.
        signs = np.sign(triangle.diagonal())
        return basis * signs, triangle * signs[:, None]
    at = int(dependent.argmax())
    shares = np.abs(np.linalg.solve(triangle[:at, :at], triangle[:at, at])) * lengths[:at]
    partners = [names[int(index)] for index in np.flatnonzero(shares > 1e-6 * lengths[at])]
    cause = f"follows from {listing(partners)}" if partners else "is zero in every complete row"
    raise FitError(
        Status.RANK_DEFICIENT,
        f"The design of {what} is rank deficient: {names[at]!r} {cause}. Drop a redundant term, "
        "or merge levels so that each combination in an interaction has data.",
    )


def _confounded(likelihood: Likelihood, random: Sequence[Effects]) -> list[bool]:
    """Find the terms whose variances can be traded for one another without changing V.

    That leaves the fixed effects and their tests intact. A trade with the residual variance, or
    one that only the fixed effects hide, does not, and is refused.
    """
    origin = likelihood.at([np.zeros((size, size)) for size in likelihood.sizes])
    assert origin is not None  # the columns are orthonormal
    derivatives = likelihood.derivatives(origin)
    owner = np.repeat(np.arange(len(random)), [len(rows) for rows, _ in likelihood.triangles])
    scales = np.append(np.sqrt([term.codes.max() + 1 for term in random])[owner], 1)
    scales[-1] = np.sqrt(likelihood.n_rows)
    shares = []
    for traces, products, rows in zip(
        derivatives.traces,
        derivatives.products,
        (likelihood.n_rows, likelihood.n_rows - likelihood.n_fixed),
        strict=True,
    ):
        gram = np.vstack([np.column_stack([products, traces]), np.append(traces, rows)])
        values, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
        shares.append((vectors[:, values < 1e-11 * max(1, values[-1])] ** 2).sum(axis=1))
    harmless, hidden = shares
    if hidden.sum() > harmless.sum() + 0.5 or harmless[-1] > 1e-6:
        groups = dict.fromkeys(random[index].group for index in owner[hidden[:-1] > 1e-6])
        raise FitError(
            Status.UNIDENTIFIABLE,
            f"The model is not identifiable: the variance over {listing(groups)} cannot be told "
            "from the fixed effects or the residuals. A factor cannot be both a fixed term and a "
            "grouping, and each kind of group needs several members. Simplify the formula.",
        )
    return [bool(harmless[:-1][owner == index].sum() > 1e-6) for index in range(len(random))]


def _minimise(likelihood: Likelihood) -> Point | None:
    """Return the best of the minima reached from several starts, or None if it is not one."""
    ends: list[tuple[Point, bool]] = []
    for roots in _starts(likelihood.sizes):
        if start := likelihood.at(roots):
            ends.append(descend(likelihood, start, [end for end, settled in ends if settled]))
    if not ends:
        return None
    best, settled = min(ends, key=lambda end: end[0].deviance - 1e-6 * end[1])
    if not settled:
        return None
    principal = [np.linalg.svd(root) for root in best.roots]
    return likelihood.at([axes * lengths * (lengths > _ZERO) for axes, lengths, _ in principal])


def _starts(sizes: Sequence[int]) -> Iterator[list[Floats]]:
    """Yield the same starts for any data: with few groups there can be several minima."""
    for scale in (1.5, 0.1, 15.0):
        yield [scale * np.eye(size) for size in sizes]
    generator = np.random.default_rng(0)
    for _ in range(min(3 * (sum(sizes) - 1), 12)):
        # Rival minima differ in which directions have variance, so favour a few at a time.
        yield [
            generator.normal(size=(size, size)) * 10 ** generator.uniform(-1.5, 1.2, size)
            for size in sizes
        ]


def descend(likelihood: Likelihood, point: Point, known: Sequence[Point]) -> tuple[Point, bool]:
    """Go downhill, and say whether a minimum was reached. Stop on coming to a `known` one."""
    for _ in range(_STEPS):
        if reached := [end for end in known if _close(point, end)]:
            return reached[0], True
        local = _chart(likelihood, point, likelihood.derivatives(point))
        slopes = local.gradient @ local.axes
        lengths = -slopes / np.maximum(np.abs(local.curvatures), _FLAT)
        # A vanished variance has no slope even if it should grow, but it has negative curvature.
        if local.curvatures[0] < -100 * _FLAT:
            lengths[0] = np.copysign(max(abs(lengths[0]), 0.1), lengths[0])
        gain = -slopes @ lengths - min(local.curvatures[0], 0) * lengths[0] ** 2 / 2
        step = local.axes @ lengths / max(1.0, float(np.linalg.norm(lengths)) / _LONGEST_STEP)
        if gain < 1e-9:
            last = likelihood.at(local.moved(step))
            return (last if last and last.deviance < point.deviance + 1e-9 else point), True
        for halvings in range(30):
            stop_if_cancelled()
            trial = likelihood.at(local.moved(step / 2**halvings))
            if trial and trial.deviance < point.deviance:
                point = trial
                break
        else:
            return point, gain < 1e-4
        if max(np.abs(root).max() for root in point.roots) > _LARGEST:
            break
    return point, False


def _close(point: Point, end: Point) -> bool:
    return 0 <= point.deviance - end.deviance < 0.05 and all(
        np.abs(a @ a.T - b @ b.T).max() < 0.1 * (0.3 + (b**2).sum())
        for a, b in zip(point.roots, end.roots, strict=True)
    )


@dataclass(frozen=True)
class _Chart:
    """The deviance near a point, as a quadratic in steps along `directions`."""

    roots: list[Floats]
    directions: Sequence[Floats]  # for each term (step, effect, effect)
    jacobian: Floats  # (linear parameter, step)
    gradient: Floats
    curvatures: Floats
    axes: Floats  # (step, curvature)

    def moved(self, step: Floats) -> list[Floats]:
        """Return the roots after a step."""
        roots, start = [], 0
        for root, directions in zip(self.roots, self.directions, strict=True):
            roots.append(root + directions.T.dot(step[start : start + len(directions)]).T)
            start += len(directions)
        return roots


def _chart(likelihood: Likelihood, point: Point, derivatives: Derivatives) -> _Chart:
    """Carry the derivatives over to the lower triangle of each root in its principal axes."""
    count = len(derivatives.gradient)
    jacobian, bend = np.zeros((2, count, count))
    roots, directions, start = [], [], 0
    for root, (rows, columns) in zip(point.roots, likelihood.triangles, strict=True):
        axes, lengths, _ = np.linalg.svd(root)
        own = slice(start, start + len(rows))
        # The likelihood resolves a large variance to a fraction of itself, so steps grow with it.
        moves = np.zeros((len(rows), *root.shape))
        moves[np.arange(len(rows)), :, columns] = (axes * np.hypot(lengths, 1)).T[rows]
        change = moves @ (axes * lengths).T
        jacobian[own, own] = (change + change.mT)[:, rows, columns].T
        slope = np.zeros(root.shape)
        slope[rows, columns] = derivatives.gradient[own]
        pulled = (slope + slope.T) @ moves
        bend[own, own] = moves.reshape(len(rows), -1) @ pulled.reshape(len(rows), -1).T
        roots.append(axes * lengths)
        directions.append(moves)
        start = own.stop
    curvatures, axes = np.linalg.eigh(jacobian.T @ derivatives.hessian @ jacobian + bend)
    return _Chart(roots, directions, jacobian, derivatives.gradient @ jacobian, curvatures, axes)


def _parameter_spread(local: _Chart) -> Floats:
    """Return a root (linear parameter, mode) of the sampling covariance of the parameters.

    It is twice the inverse curvature of the deviance. Flat directions change nothing in V.
    """
    curved = local.curvatures > 10 * _FLAT
    spreads = np.sqrt(2 * curved / np.where(curved, local.curvatures, 1))
    root: Floats = local.jacobian @ local.axes * spreads
    return root


def _is_singular(point: Point) -> bool:
    """Tell whether a result of `_minimise` has no variance in some direction."""
    return any(not root[:, -1].any() for root in point.roots)
