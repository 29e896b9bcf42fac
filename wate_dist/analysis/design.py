"""Design columns, from lists of covariates and from formulas."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wate_dist.analysis.columns import Column, Factor
from wate_dist.analysis.names import MATH, Source
from wate_dist.errors import InputError, counted

MAX_COLUMNS = 1000


def _check_width(widths: Mapping[str, int]) -> None:
    if (total := sum(widths.values())) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The model would have {total:,} columns, and the limit is {MAX_COLUMNS:,}. "
            f"{widest!r} alone gives {widths[widest]:,}. Merge its levels, or remove covariates."
        )


def _term_widths(formula: Any, source: Source, data: pd.DataFrame) -> dict[str, int]:
    """About how many columns each term will give, before any is built."""

    def width(code: str) -> int:
        aliases = re.findall(r"_c\d+_", code)
        if code.startswith("C(") or (code in data and data[code].dtype == "category"):
            return max(1, data[aliases[0]].nunique() - 1) if len(aliases) == 1 else 1
        degree = re.match(r"(?:poly|bs|cr)\(.*?,\s*(?:df\s*=|degree\s*=)?\s*(\d+)", code)
        return int(degree[1]) if degree else 1

    return {
        source.restore(str(term)): math.prod(width(factor.expr) for factor in term.factors)
        for term in formula
    }


def _expand(source: Source, columns: Mapping[str, Column], n: int) -> Iterator[tuple[str, Any]]:
    """A formula's columns, without the intercept, labelled with placeholders."""
    from formulaic import Formula  # slow to import, and only formulas need it

    def series(column: Column) -> Any:
        if isinstance(column, Factor):
            return pd.Categorical.from_codes(column.codes, pd.Index(column.levels))
        return column

    data = pd.DataFrame({a: series(columns[name]) for a, name in source.columns.items()}, range(n))
    for alias, label in re.findall(r"""(_c\d+_)\s*[=!]=\s*["']([^"']*)""", source.code):
        if label not in set(data[alias].unique()):  # else the term would silently be constant
            raise source.error(f"{alias} never has the value {label!r}")
    try:
        formula: Any = Formula(f"{source.code} + 1")
        _check_width(_term_widths(formula, source, data))
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = formula.get_model_matrix(data, context=MATH, na_action="ignore")
        terms = [(str(label), matrix[label].to_numpy(float)) for label in matrix.columns]
    except InputError:
        raise
    except Exception as error:
        raise source.error(error) from error
    for label, values in terms:
        if bad := int((~np.isfinite(values)).sum()):
            raise InputError(
                f"The term {source.restore(label)!r} of {source.key} is not finite in "
                f"{counted(bad, 'row')}. Change the term (log1p for log, say), or remove the rows."
            )
        if label != "Intercept":
            yield label, values


@dataclass
class Design:
    """The columns of all models, each held once. Positions count from 1, after the intercept."""

    columns: Mapping[str, Column]
    n: int
    labels: list[str] = field(default_factory=list)
    values: list[NDArray[Any]] = field(default_factory=list)
    _positions: dict[tuple[str, str], int] = field(default_factory=dict)

    def _add(self, kind: str, label: str, values: NDArray[Any]) -> int:
        if (kind, label) not in self._positions:
            self.labels.append(label)
            self.values.append(values)
            self._positions[kind, label] = len(self.labels)
        return self._positions[kind, label]

    def add_covariates(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """A model of main effects. First levels are held too, for balance, but left out of it."""
        chosen = {name: self.columns[name] for name in names}
        _check_width(
            {k: len(c.levels) - 1 if isinstance(c, Factor) else 1 for k, c in chosen.items()}
        )
        model = [0]
        for name, column in chosen.items():
            if isinstance(column, Factor):
                levels = [
                    self._add(f"level of {name}", f"{name}={level}", column.codes == code)
                    for code, level in enumerate(column.levels)
                ]
                model += levels[1:] or levels  # a lone level is reported as a constant
            else:
                model.append(self._add("column", name, column))
        return tuple(model)

    def add_formula(self, source: Source) -> tuple[int, ...]:
        terms = list(_expand(source, self.columns, self.n))
        _check_width({source.text: len(terms)})
        added = (
            self._add("column" if code in source.columns else "term", source.restore(code), values)
            for code, values in terms
        )
        return (0, *added)
