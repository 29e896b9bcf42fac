"""Flags coded Y or blank. Dropping or imputing their blanks would leave nothing but Y."""

import json
import re

import numpy as np

from wate_dist.analysis.data.derivation import evaluator_of
from wate_dist.analysis.data.inputs import Inputs
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.stats.arrays import Bools
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Numbers, as_numbers, usable
from wate_dist.tables.event_words import meaning_of, names_censoring
from wate_dist.tables.expressions.nodes import as_typed, conjuncts
from wate_dist.tables.text import as_number

_YES, _NO = {"y", "yes", "1", "x", "true"}, {"n", "no", "0", "false"}
_UNKNOWN = re.compile(r"u|unk\w*|not (?:known|done|stated)|n[dk]|\?|-\d+|9+8?|88+")


def _mark(column: Column) -> str | None:
    """The one value of a column that is otherwise blank, or at most has codes for unknown."""
    blank = column.missing
    if not blank.any() or blank.all() or len(np.unique(as_numbers(column)[~blank][:1000])) > 3:
        return None
    levels = categories(column).levels
    if len(levels) > 1:
        levels = [level for level in levels if not _UNKNOWN.fullmatch(level.lower())]
        return levels[0] if len(levels) == 1 and levels[0].lower() in _YES else None
    return levels[0]


class BlankFlags:
    """Judged on all rows, since a subset can leave one value of any column."""

    def __init__(self, whole: Table, spec: Spec) -> None:
        self._whole, self._spec = whole, spec
        self._flags = {k: mark for k in spec.used if (mark := _mark(whole.columns[k]))}

    def _advice(self, name: str) -> str:
        flag, mark, typed = self._whole.columns[name], self._flags[name], as_typed(name)
        found, marked, unmarked = f"{mark!r}", f"!is.na({typed})", f"is.na({typed})"
        if len(categories(flag).levels) > 1:
            found += " (beside codes for unknown)"
            marked += f" & {typed} == {mark if as_number(mark) is not None else json.dumps(mark)}"
        remedy = (
            f"If a blank means no, use {marked} in its place: in derive, that is 1 for {mark!r} "
            "and 0 for a blank."
        )
        event = self._spec.needs.outcome_roles.get("event")
        marks_censoring = names_censoring(name, "") or meaning_of(mark) == "no event"
        if event and marks_censoring and name in self._spec.underlying([event]):
            remedy = f"If a blank means that there was an event, derive the event as {unmarked}."
        elif mark.lower() in _NO:
            remedy = f"If a blank means yes, use {unmarked} in its place, in derive."
        return (
            f"Column {name!r} has just one value, {found}, and is blank in "
            f"{counted(int(flag.missing.sum()), 'row')}. {remedy} If the blanks are unknown "
            f"values, leave the column out, or those rows, with subset='!{unmarked}'."
        )

    def outside_subset(self) -> Bools:
        """The blanks under subset='FL == "Y"', which are left out whatever they mean."""
        outside = np.zeros(len(self._whole.rows), bool)
        if not (self._flags and (source := self._spec.subset)):
            return outside
        evaluator = evaluator_of(self._whole, source, [])
        undecided = ~usable(evaluator.column(source.tree))
        for node in conjuncts(source.tree) if undecided.any() else ():
            inputs, holds = Inputs(self._whole, self._spec), evaluator.column(node)
            inputs.add_term(evaluator, node)
            for name in sorted(inputs.needed.keys() & self._flags.keys()):
                flag = categories(self._whole.columns[name])
                marked = flag.codes == flag.levels.index(self._flags[name])
                if not (isinstance(holds, Numbers) and np.all(holds.values[marked] == 1)):
                    raise InputError(self._advice(name))
                outside |= inputs.needed[name]
        return outside

    def check_analysed(self, table: Table, diagnostics: list[Diagnostic]) -> None:
        if not self._flags:
            return
        inputs = Inputs.of_models(table, self._spec)
        for name in self._spec.roles:
            inputs.add(name)
        for name in filter(self._flags.__contains__, inputs.needed):
            raise InputError(self._advice(name))
        for name in (*self._spec.balance_covariates, *self._spec.auxiliary):
            inputs.add(name)
        diagnostics += (
            Diagnostic("blank_flag", self._advice(name), name)
            for name in inputs.needed
            if name in self._flags
        )
