"""Design columns, from lists of covariates and from formulas."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from wate_dist.errors import printable
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor, is_categorical
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.matrices import check_width, expand
from wate_dist.tables.expressions.values import Scope


@dataclass
class Design:
    """The columns of all models, each held once. Positions count from 1, after the intercept."""

    scope: Scope
    labels: list[str] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    values: list[NDArray[Any]] = field(default_factory=list)
    factors: dict[str, Factor] = field(default_factory=dict)
    _positions: dict[str, int] = field(default_factory=dict)

    def _add(self, key: str, label: str, term: str, values: NDArray[Any]) -> int:
        if key not in self._positions:
            self.labels.append(printable(label))
            self.terms.append(printable(term))
            self.values.append(values)
            self._positions[key] = len(self.labels)
        return self._positions[key]

    def add_covariates(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """A model of main effects. First levels are held too, for balance, but left out of it."""
        stored = {name: self.scope.columns[name] for name in names}
        chosen = {name: categories(c) if is_categorical(c) else c for name, c in stored.items()}
        check_width(
            {k: len(c.levels) - 1 if isinstance(c, Factor) else 1 for k, c in chosen.items()}
        )
        model = [0]
        for name, column in chosen.items():
            if isinstance(column, Factor):
                self.factors[name] = column
                levels = [
                    self._add(f"`{name}`={level}", f"{name}={level}", name, column.codes == code)
                    for code, level in enumerate(column.levels)
                ]
                model += levels[1:] or levels  # a lone level is reported as a constant
            else:
                model.append(self._add(f"`{name}`", name, name, column.values))
        return tuple(model)

    def add_formula(self, formula: Formula) -> tuple[int, ...]:
        regressors, factors = expand(formula, self.scope)
        self.factors |= factors
        places = [(self._add(r.key, r.label, r.term, r.values), r.redundant) for r in regressors]
        return (0, *(place for place, redundant in places if not redundant))
