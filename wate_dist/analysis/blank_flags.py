"""Flags coded Y or blank. Dropping or imputing their blanks would leave nothing but Y."""

import numpy as np

from wate_dist.analysis.derivation import evaluator_of
from wate_dist.analysis.inputs import Inputs
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, counted
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Numbers, as_numbers, usable
from wate_dist.tables.expressions.nodes import as_typed, conjuncts


def _is_flag(column: Column) -> bool:
    blank = column.missing
    if not blank.any() or blank.all():
        return False
    values = as_numbers(column)[~blank]
    return bool(values.min() == values.max())


class BlankFlags:
    """Judged on all rows, since a subset can leave one value of any column."""

    def __init__(self, whole: Table, options: Options) -> None:
        self._options = options
        self._flags = {k: whole.columns[k] for k in options.used if _is_flag(whole.columns[k])}

    def _advice(self, name: str) -> str:
        flag, test = self._flags[name], f"!is.na({as_typed(name)})"
        value, blanks = categories(flag).levels[0], int(flag.missing.sum())
        return (
            f"Column {name!r} has just one value, {value!r}, and is blank in "
            f"{counted(blanks, 'row')}. If a blank means no, use {test} in its place: in derive, "
            f"that is 1 for {value!r} and 0 for a blank. If the blanks are unknown values, leave "
            f"those rows out with subset='{test}'."
        )

    def check_subset(self, table: Table) -> None:
        """Under subset='FL == "Y"', dropping the blanks is just what was meant."""
        if not (self._flags and (source := self._options.subset)):
            return
        evaluator = evaluator_of(table, source, [])
        undecided = ~usable(evaluator.column(source.tree))
        for node in conjuncts(source.tree) if undecided.any() else ():
            inputs, holds = Inputs(table, self._options), evaluator.column(node)
            inputs.add_term(evaluator, node)
            for name in sorted(inputs.needed.keys() & self._flags.keys()):
                marked = ~self._flags[name].missing
                selects = isinstance(holds, Numbers) and np.all(holds.values[marked] == 1)
                if self._options.missing == "error" or not selects:
                    raise InputError(self._advice(name))

    def check_analysed(self, table: Table, notes: list[str]) -> None:
        if not self._flags:
            return
        inputs = Inputs.of_models(table, self._options)
        for name in self._options.roles:
            inputs.add(name)
        for name in filter(self._flags.__contains__, inputs.needed):
            raise InputError(self._advice(name))
        for name in (*self._options.balance_covariates, *self._options.auxiliary):
            inputs.add(name)
        notes += (self._advice(name) for name in inputs.needed if name in self._flags)
