"""The models' columns, from lists of covariates and from formulas."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.errors import printable
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Factor, Numbers, is_categorical
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.matrices import check_width, expand
from wate_dist.tables.expressions.nodes import Name, Node, spell
from wate_dist.tables.expressions.values import Scope


def _indicators(factor: Factor) -> Iterator[NDArray[Any]]:
    """A missing value stays missing, and never joins the reference level."""
    missing = factor.missing
    for code in range(len(factor.levels)):
        marks = factor.codes == code
        yield np.where(missing, np.nan, marks) if missing.any() else marks


@dataclass
class ModelColumns:
    """The columns of all models, each held once. Positions count from 1, after the intercept."""

    scope: Scope
    labels: list[str] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    values: list[NDArray[Any]] = field(default_factory=list)
    factors: dict[str, Factor] = field(default_factory=dict)
    term_parts: dict[str, tuple[Node, ...]] = field(default_factory=dict)
    _positions: dict[str, int] = field(default_factory=dict)

    def _add(self, key: str, label: str, term: str, values: NDArray[Any]) -> int:
        if key not in self._positions:
            self.labels.append(printable(label))
            self.terms.append(printable(term))
            self.values.append(values)
            self._positions[key] = len(self.labels)
        return self._positions[key]

    def _add_main_effects(self, chosen: dict[str, Column]) -> list[int]:
        """First levels are held too, for balance, but left out of the model."""
        check_width(
            {k: len(c.levels) - 1 if isinstance(c, Factor) else 1 for k, c in chosen.items()}
        )
        model = []
        for name, column in chosen.items():
            self.term_parts[printable(name)] = (Name(name),)
            if isinstance(column, Factor):
                self.factors[name] = column
                levels = [
                    self._add(f"`{name}`={level}", f"{name}={level}", name, marks)
                    for level, marks in zip(column.levels, _indicators(column), strict=True)
                ]
                model += levels[1:] or levels  # a lone level is reported as a constant
            else:
                model.append(self._add(f"`{name}`", name, name, column.values))
        return model

    def add_covariates(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """A model of main effects."""
        stored = {name: self.scope.columns[name] for name in names}
        chosen = {name: categories(c) if is_categorical(c) else c for name, c in stored.items()}
        return (0, *self._add_main_effects(chosen))

    def add_categories(self, name: str) -> tuple[int, ...]:
        return tuple(self._add_main_effects({name: categories(self.scope.columns[name])}))

    def add_groups(self, name: str) -> tuple[int, ...]:
        """The columns that give each value of a column its own intercept."""
        column = self.scope.columns[name]
        factor = categories(column)
        one_step = isinstance(column, Numbers) and not column.categorical and len(factor.levels) < 3
        return tuple(self._add_main_effects({name: column if one_step else factor}))

    def add_formula(self, formula: Formula) -> tuple[int, ...]:
        regressors, factors = expand(formula, self.scope)
        self.factors |= factors
        for term in formula.terms:
            parts = tuple(formula.variables[i] for i in term)
            self.term_parts[printable(":".join(map(spell, parts)))] = parts
        places = [(self._add(r.key, r.label, r.term, r.values), r.redundant) for r in regressors]
        return (0, *(place for place, redundant in places if not redundant))
