"""Design matrices with R's treatment coding and names."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.alignment import as_text
from xtimescale._core.arrays import Array, Booleans, Floats, Integers
from xtimescale._core.errors import InputError, listing
from xtimescale._core.tables.cells import trim
from xtimescale.stats.mixed.columns import Columns
from xtimescale.stats.mixed.formula import (
    Formula,
    Term,
    constant_names,
    evaluate,
    is_factor_call,
    parse_formula,
    variables_of,
)
from xtimescale.stats.mixed.syntax import Node


@dataclass(frozen=True)
class Column:
    """A column of a design matrix: for each variable of its term, a level's number or None."""

    name: str
    term: Term
    levels: tuple[int | None, ...]


@dataclass(frozen=True)
class Design:
    """All that is needed to make the matrices of a model again for other rows.

    Attributes
    ----------
    text
        The formula.
    levels
        The levels of each factor, by variable, with the reference first.
    groups
        The groups of each grouping factor, as one label for each of its columns.
    """

    text: str
    levels: dict[str, list[str]]
    groups: dict[str, list[list[str]]]

    def to_json(self) -> str:
        """Write the arguments that make this design again."""
        fields = {"text": self.text, "levels": self.levels, "groups": self.groups}
        return json.dumps(fields, ensure_ascii=False)

    @cached_property
    def formula(self) -> Formula:
        """The parsed formula."""
        return parse_formula(self.text)

    @cached_property
    def fixed(self) -> list[Column]:
        """The columns of the fixed effects."""
        return self.code(self.formula.fixed)

    @cached_property
    def random(self) -> list[list[Column]]:
        """The columns of each random term."""
        return [self.code(part.terms) for part in self.formula.random]

    @cached_property
    def covariates(self) -> list[str]:
        """The numeric columns of the table that predictors use."""
        numeric = [node for node in self.formula.predictors if str(node) not in self.levels]
        return list(dict.fromkeys(name for node in numeric for name in node.columns))

    @cached_property
    def constants(self) -> list[str]:
        """The names of the statistics of the data that predictions need."""
        variables = [self.formula.response, *self.formula.predictors]
        learned = [name for variable in variables for name in constant_names(variable)]
        return list(dict.fromkeys([*(f"mean of {name}" for name in self.covariates), *learned]))

    def code(self, terms: Sequence[Term], *, every_level: bool = False) -> list[Column]:
        """List the columns of some terms. A reference level has none if earlier terms span it."""
        columns, has_constant = [], () in terms
        for position, term in enumerate(terms):
            parts: list[tuple[tuple[str, ...], tuple[int | None, ...]]] = [((), ())]
            for variable in term:
                choices: list[tuple[str, int | None]] = [(str(variable), None)]
                if labels := self.levels.get(str(variable)):
                    rest = set(term) - {variable}
                    spanned = not rest or any(rest <= set(other) for other in terms[:position])
                    first = int(spanned and has_constant and not every_level)
                    choices = [(f"{variable}{labels[i]}", i) for i in range(first, len(labels))]
                    has_constant = True
                parts = [((*a, name), (*b, level)) for name, level in choices for a, b in parts]
            columns += [Column(":".join(a) or "(Intercept)", term, b) for a, b in parts]
        return columns

    def level_codes(self, variable: Node, column: "pd.Series[Any]") -> Integers:
        """Return the number of each row's level, or -1 if it is missing or unknown."""
        number = {label: index for index, label in enumerate(self.levels[str(variable)])}
        return np.array([number.get(label, -1) for label in labels_in(column)], dtype=np.intp)

    def group_codes(self, columns: Mapping[str, "pd.Series[Any]"]) -> list[Integers]:
        """Return for each random term the number of each row's group, or -1 as above."""
        codes: list[Integers] = []
        for part in self.formula.random:
            number = {tuple(labels): i for i, labels in enumerate(self.groups[part.group])}
            rows = zip(*(labels_in(columns[name]) for name in part.grouping), strict=True)
            codes.append(np.array([number.get(row, -1) for row in rows], dtype=np.intp))
        return codes

    def values(
        self,
        terms: Sequence[Term],
        numbers: Mapping[str, Floats],
        codes: Mapping[Node, Integers],
        constants: dict[str, float],
    ) -> dict[Node, Array]:
        """Compute the variables of some terms: numbers, or for a factor its levels' numbers."""
        return {
            node: codes[node] if str(node) in self.levels else evaluate(node, numbers, constants)
            for node in variables_of(terms)
        }


def matrix(columns: Sequence[Column], values: Mapping[Node, Array], n_rows: int) -> Floats:
    """Multiply variables into a matrix (row, column).

    A factor's code of -1 gives NaN, and a factor without values is averaged over its levels by
    passing their common weight as a float.
    """
    result = np.ones((n_rows, len(columns)))
    for index, column in enumerate(columns):
        for variable, level in zip(column.term, column.levels, strict=True):
            value = values[variable]
            if level is not None and value.dtype.kind != "f":
                value = np.where(value < 0, np.nan, value == level)
            with np.errstate(all="ignore"):
                result[:, index] *= value
    return result


def label_of(cell: object) -> str:
    """Spell a level as R does."""
    return str(cell).upper() if isinstance(cell, bool | np.bool_) else trim(as_text(cell))


def labels_in(column: "pd.Series[Any]") -> list[str]:
    """Spell a column's labels. A missing one is empty, as netCDF has it too."""
    cells = column.tolist()
    texts = {text: label_of(text) for text in {cell for cell in cells if isinstance(cell, str)}}
    return [
        texts[cell] if isinstance(cell, str) else "" if pd.isna(cell) else label_of(cell)
        for cell in cells
    ]


def complete_rows(columns: Columns) -> Booleans:
    """Find the rows in which none of the columns that all models share is missing."""
    complete = np.ones(columns.n_rows, dtype=bool)
    for column in columns.fixed.values():
        complete &= np.array(labels_in(column), dtype=object) != ""
    return complete


def learn_design(text: str, columns: Columns, reference: Mapping[str, object]) -> Design:
    """Find the levels and groups that occur in complete rows."""
    formula, complete = parse_formula(text), complete_rows(columns)
    if not complete.any():
        counts = {name: labels_in(column).count("") for name, column in columns.fixed.items()}
        raise InputError(
            f"None of the {columns.n_rows} rows has all that the formula names. Missing values by "
            f"column: {counts}."
        )
    present = {name: column[complete] for name, column in columns.fixed.items()}
    chosen = {as_text(name): label_of(level) for name, level in reference.items()}
    levels, factors = {}, []
    for variable in formula.predictors:
        name = variable.columns[0]
        if is_factor_call(variable) and name not in present:
            raise InputError(f"{name!r} cannot be both a factor and numbers. Copy the column.")
        if is_factor_call(variable) or (name in present and present[name].dtype != np.float64):
            levels[str(variable)] = _levels(present[name], name, chosen.get(name))
            factors.append(name)
    if unused := [name for name in chosen if name not in factors]:
        raise InputError(
            f"reference names {listing(unused)}, and the factors are {listing(factors)}. Write "
            "factor(name) in the formula to treat numbers as labels."
        )
    if shared := [name for name in formula.groupings if name not in present]:
        raise InputError(f"{listing(shared)} cannot be both groups and numbers. Copy the column.")
    groups = {}
    for part in formula.random:
        rows = zip(*(labels_in(present[name]) for name in part.grouping), strict=True)
        groups[part.group] = sorted(map(list, set(rows)))
    design = Design(text, levels, groups)
    if len(design.fixed) >= complete.sum():
        raise InputError(
            f"{complete.sum()} complete rows are too few for {len(design.fixed)} coefficients. Use "
            "fewer terms, or factors with fewer levels."
        )
    require_distinct([column.name for column in design.fixed], "Rename a column or a level.")
    return design


def require_distinct(names: Sequence[str], fix: str) -> None:
    """Refuse labels that could not be told apart in the result."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The model would have {listing(repeated)} more than once. {fix}")


def _levels(column: "pd.Series[Any]", name: str, reference: str | None) -> list[str]:
    cells = column.drop_duplicates()
    if isinstance(column.dtype, pd.CategoricalDtype) or all(isinstance(x, Real) for x in cells):
        levels = list(dict.fromkeys(labels_in(cells.sort_values())))
    else:
        levels = sorted(set(labels_in(cells)), key=lambda x: (x.casefold(), x.swapcase()))
    if len(levels) < 2:
        raise InputError(
            f"The factor {name!r} has only the level {levels[0]!r} in the complete rows. Leave "
            "it out of the formula."
        )
    if reference is not None and reference not in levels:
        raise InputError(
            f"The reference {reference!r} is not a level of {name!r} in the complete rows. "
            f"Choose from {listing(levels, 20)}."
        )
    return sorted(levels, key=lambda level: level != reference)
