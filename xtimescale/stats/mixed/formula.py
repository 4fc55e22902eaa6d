"""The terms that a formula stands for, in R's order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtimescale._core import limits
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError, listing
from xtimescale.stats.mixed.syntax import Node, read_tree

# The variables that are multiplied. The intercept has none.
Term = tuple[Node, ...]
_Products = list[frozenset[Node]]
_EXAMPLE = "'y ~ x + (1 | subject)'"

_FUNCTIONS: dict[str, np.ufunc] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.absolute,
    "atanh": np.arctanh,
    "I": np.positive,
}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "brackets": np.positive,
}
_STANDARDISERS = ("center", "scale")
_FACTOR = ("factor", "as.factor", "C")


def term_name(term: Term) -> str:
    """Spell a term as R does."""
    return ":".join(map(str, term)) or "(Intercept)"


@dataclass(frozen=True)
class RandomTerm:
    """Effects that vary, with a full covariance, over the combinations of `grouping` columns."""

    terms: tuple[Term, ...]
    grouping: tuple[str, ...]

    @property
    def group(self) -> str:
        """The name of the grouping factor."""
        return ":".join(self.grouping)


@dataclass(frozen=True)
class Formula:
    """A response, fixed terms and random terms."""

    response: Node
    fixed: tuple[Term, ...]
    random: tuple[RandomTerm, ...]

    @cached_property
    def predictors(self) -> list[Node]:
        """The variables of the fixed and the random terms."""
        return variables_of([*self.fixed, *(term for part in self.random for term in part.terms)])

    @cached_property
    def groupings(self) -> list[str]:
        """The columns that label groups."""
        return list(dict.fromkeys(name for part in self.random for name in part.grouping))

    def roles(self) -> dict[str, str]:
        """Say for each column if it must hold "numbers", holds "labels", or may hold "either"."""
        roles = dict.fromkeys(self.response.columns, "numbers")
        for variable in self.predictors:
            for name in variable.columns:
                if variable.kind == "name":
                    roles.setdefault(name, "either")
                elif not is_factor_call(variable):
                    roles[name] = "numbers"
        made = [variable.columns[0] for variable in self.predictors if is_factor_call(variable)]
        for name in (*made, *self.groupings):
            roles.setdefault(name, "labels")
        return roles


def variables_of(terms: Iterable[Term]) -> list[Node]:
    """List the distinct variables of some terms."""
    return list(dict.fromkeys(variable for term in terms for variable in term))


def parse_formula(text: object) -> Formula:
    """Expand a formula in the notation of lme4.

    Examples
    --------
    >>> formula = parse_formula("y ~ a * b + (1 | subject/shaft)")
    >>> [term_name(term) for term in formula.fixed], [part.group for part in formula.random]
    (['(Intercept)', 'a', 'b', 'a:b'], ['shaft:subject', 'subject'])
    """
    if not isinstance(text, str):
        raise InputError(
            f"The formula is a {type(text).__name__}. Give text first, such as {_EXAMPLE}, and "
            "then the data."
        )
    try:
        tree = read_tree(text)
        if tree.kind != "~":
            raise InputError(f"The formula {text!r} has no '~'. Write it as in {_EXAMPLE}.")
        response, right = tree.operands
        _check_variable(response)
        random: list[RandomTerm] = []
        fixed = _terms(right, random)
    except RecursionError:
        raise InputError("The formula is too long or too deeply nested. Shorten it.") from None
    if is_factor_call(response):
        raise InputError(f"The response {str(response)!r} is a factor, and numbers are needed.")
    if not random or not fixed:
        raise InputError(
            f"The formula {text!r} has no {'fixed' if random else 'random'} term, and a mixed "
            f"model needs both kinds, as in {_EXAMPLE}."
        )
    return Formula(response, fixed, tuple(dict.fromkeys(random)))


def _terms(tree: Node, random: list[RandomTerm] | None) -> tuple[Term, ...]:
    """Expand a sum. Its random terms are appended to `random`, if it may have any."""
    intercept = True
    products: _Products = []
    order: list[Node] = []
    for added, node in _summands(tree):
        inner = node.operands[0] if node.kind == "brackets" else node
        if node.kind == "number" and float(node.text) in (0, 1):
            intercept = added == bool(float(node.text))
        elif inner is not node and inner.kind in ("|", "||") and added and random is not None:
            random += _random_terms(inner)
        elif added:
            products = _distinct(products + _expand(node, order))
        else:
            removed = set(_expand(node, order))
            products = [product for product in products if product not in removed]
    ranked = sorted(products, key=len)
    return ((),) * intercept + tuple(tuple(sorted(term, key=order.index)) for term in ranked)


def _summands(node: Node) -> list[tuple[bool, Node]]:
    if node.kind in ("+", "-"):
        return [*_summands(node.operands[0]), (node.kind == "+", node.operands[1])]
    return [(False, node.operands[0])] if node.kind == "negative" else [(True, node)]


def _expand(node: Node, order: list[Node]) -> _Products:
    """Multiply out, noting in `order` each variable as it is met."""
    if node.kind in ("name", "call"):
        _check_variable(node)
        order.append(node)
        return [frozenset([node])]
    if node.kind == "brackets":
        return _expand(node.operands[0], order)
    if node.kind == "^":
        base, power = _expand(node.operands[0], order), node.operands[1].text
        if len(base) > 1 and node.operands[1].kind == "number" and power.isdecimal() and int(power):
            products = base
            for _ in range(min(int(power), len(base)) - 1):
                products = _cross(base, products)
            return products
    elif node.kind in ("+", "-", ":", "*", "/"):
        left, right = (_expand(operand, order) for operand in node.operands)
        if node.kind == "-":
            removed = set(right)
            return [product for product in left if product not in removed]
        if node.kind == "/":
            return _distinct(left + _cross([frozenset().union(*left)], right))
        crossed = [] if node.kind == "+" else _cross(left, right)
        return crossed if node.kind == ":" else _distinct(left + right + crossed)
    raise InputError(
        f"{str(node)!r} cannot be a term there. Put arithmetic inside I(), as in I(x^2), and add "
        f"each random term in brackets of its own, as in {_EXAMPLE}."
    )


def _cross(left: _Products, right: _Products) -> _Products:
    return _distinct(first | second for first in left for second in right)


def _distinct(products: Iterable[frozenset[Node]]) -> _Products:
    """Drop repeats, and refuse too many as they come: each crossed variable doubles them."""
    found: dict[frozenset[Node], None] = {}
    for product in products:
        found[product] = None
        if len(found) > limits.TERMS.most:
            limits.TERMS.check(
                len(found),
                "The formula expands to at least",
                "Each '*' doubles the terms. Join variables with '+', or write (a + b + c)^2 for "
                "the interactions of pairs alone.",
            )
    return list(found)


def _random_terms(bar: Node) -> list[RandomTerm]:
    terms = _terms(bar.operands[0], None)
    if not terms:
        raise InputError(f"The random term ({bar}) has no effects. Write 1 for an intercept.")
    sets = [terms] if bar.kind == "|" else [(term,) for term in terms]
    return [RandomTerm(each, group) for group in _groupings(bar.operands[1]) for each in sets]


def _groupings(node: Node) -> list[tuple[str, ...]]:
    """List the grouping factors, the innermost first."""
    if node.kind == "name" or is_factor_call(node):
        return [tuple(node.columns)]
    if node.kind == "brackets":
        return _groupings(node.operands[0])
    if node.kind in (":", "/"):
        outer, inner = map(_groupings, node.operands)
        if node.kind == "/":
            return [group + outer[0] for group in inner] + outer
        if len(outer) == len(inner) == 1:
            return [outer[0] + inner[0]]
    raise InputError(
        f"{str(node)!r} cannot label groups. Give a column, 'a:b' or 'a/b'; for crossed groups, "
        "write (1 | a) + (1 | b)."
    )


def is_factor_call(variable: Node) -> bool:
    """Tell whether a variable is written `factor(column)`."""
    return (
        variable.kind == "call" and variable.text in _FACTOR and variable.operands[0].kind == "name"
    )


def _check_variable(variable: Node) -> None:
    """Refuse all but a column, a column made a factor, and known functions of columns."""
    if is_factor_call(variable):
        return
    for node in variable.walk():
        if node.kind == "call" and node.text not in (*_FUNCTIONS, *_STANDARDISERS):
            raise InputError(
                f"The formula cannot compute {str(node)!r}. Its functions are "
                f"{listing([*_FUNCTIONS, *_STANDARDISERS], 20)}, and 'factor' of one column. Add "
                "other values to the table as a column. A name with brackets needs `backticks`."
            )
        if node.kind not in ("name", "number", "call", *_OPERATORS):
            raise InputError(f"{node.kind!r} has no meaning inside {str(variable)!r}. Remove it.")
    if not variable.columns:
        raise InputError(f"{str(variable)!r} in the formula uses no column of the table.")


def constant_names(variable: Node) -> list[str]:
    """Name what `evaluate` learns from the data for `center` and `scale`."""
    calls = [node for node in variable.walk() if node.kind == "call"]
    return [
        f"{statistic} of {node.operands[0]}"
        for node in calls
        if node.text in _STANDARDISERS
        for statistic in ("mean", "sd")
    ]


def evaluate(node: Node, columns: Mapping[str, Array], constants: dict[str, float]) -> Floats:
    """Compute a numeric variable. Means and deviations that `constants` lacks are added to it."""
    if node.kind == "name":
        return columns[node.text]
    if node.kind == "number":
        return np.array(float(node.text))
    operands = [evaluate(operand, columns, constants) for operand in node.operands]
    with np.errstate(all="ignore"):
        if node.text in _STANDARDISERS:
            mean, deviation = constant_names(node)[:2]
            centre = constants.setdefault(mean, float(operands[0].mean()))
            values = operands[0] - centre
            spread = np.sqrt(np.sum(values**2) / (values.size - 1))
            unit = constants.setdefault(deviation, float(spread))
            return np.asarray(values / unit if node.text == "scale" else values)
        return np.asarray((_FUNCTIONS.get(node.text) or _OPERATORS[node.kind])(*operands))
