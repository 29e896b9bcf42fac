"""The rows that `subset` keeps, and those that have every value that they need.

Flags coded Y or blank are refused first: dropping or imputing their blanks would leave only Y.
"""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from wate_dist.analysis.data.inputs import Inputs, evaluator_of
from wate_dist.analysis.data.roles import drop_weightless
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables import coercion
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import (
    Column,
    Factor,
    Identifiers,
    Numbers,
    as_number,
    as_numbers,
    usable,
)
from wate_dist.tables.event_words import meaning_of, names_censoring
from wate_dist.tables.expressions import matrices
from wate_dist.tables.expressions.nodes import as_typed, conjuncts
from wate_dist.tables.expressions.parser import Source

_YES, _NO = {"y", "yes", "1", "x", "true"}, {"n", "no", "0", "false"}
_MOST_CODES = 3
_UNKNOWN = re.compile(r"u|unk\w*|not (?:known|done|stated)|n[dk]|\?|-\d+|9+8?|88+")


def _mark(column: Column) -> str | None:
    """The one value of a column that is otherwise blank, or at most has codes for unknown."""
    blank = column.missing
    if isinstance(column, Identifiers) or not across.some(blank):
        return None
    if across.anywhere(
        lambda: len(np.unique(as_numbers(column)[~blank][:1000])) > _MOST_CODES, True
    ):
        return None
    if not 0 < len(levels := categories(column).levels) <= _MOST_CODES:
        return None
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
            f"{counted(across.count(flag.missing), 'row')}. {remedy} If the blanks are unknown "
            f"values, leave the column out, or those rows, with subset='!{unmarked}'."
        )

    def outside_subset(self) -> Bools:
        """The blanks under subset='FL == "Y"', which are left out whatever they mean."""
        outside = np.zeros(len(self._whole.rows), bool)
        for source in self._spec.subset.values() if self._flags else ():
            outside |= self._outside(source)
        return outside

    def _outside(self, source: Source) -> Bools:
        outside = np.zeros(len(self._whole.rows), bool)
        evaluator = evaluator_of(self._whole, source, [])
        undecided = ~usable(evaluator.column(source.tree))
        for node in conjuncts(source.tree) if across.some(undecided) else ():
            inputs, met = Inputs(self._whole, self._spec), evaluator.column(node)
            inputs.add_term(evaluator, node)
            for name in sorted(inputs.needed.keys() & self._flags.keys()):
                flag = categories(self._whole.columns[name])
                marked = flag.codes == flag.levels.index(self._flags[name])
                if not isinstance(met, Numbers) or across.some(met.values[marked] != 1):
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


def _advice_on_dropping(columns: set[str], spec: Spec, special: Mapping[str, str]) -> str:
    advice = [special[name] for name in special if name in columns][:1]
    if spec.missing != "impute" and not columns <= set(spec.roles):
        advice.append("consider missing='impute' if those differ from the rest")
    return "; ".join(advice) or "only covariates are imputed"


def _complete_rows(
    table: Table,
    gaps: Iterable[tuple[str, Bools]],
    spec: Spec,
    diagnostics: list[Diagnostic],
    special: Mapping[str, str],
) -> Bools:
    by_column: dict[str, Bools] = {}
    for name, rows in gaps:
        if across.some(rows):
            by_column[name] = by_column.get(name, False) | rows
    if not by_column:
        return np.ones(len(table.rows), bool)
    incomplete = np.logical_or.reduce(list(by_column.values()))
    where = listing(f"{name!r} ({across.count(rows):,})" for name, rows in by_column.items())
    found = f"{counted(across.count(incomplete), 'row')} with missing or infinite values in {where}"
    if spec.missing == "error":
        more = "".join(f" Also, {special[name]}." for name in special if name in by_column)
        raise InputError(
            f"The data has {found}. Fill them in, or set missing='drop' or 'impute'.{more}"
        )
    advice = _advice_on_dropping(set(by_column), spec, special)
    diagnostics.append(
        Diagnostic(
            "dropped_rows",
            f"Dropped {found}. The effects describe the complete rows; {advice}.",
            listing(by_column),
        )
    )
    return ~incomplete


def reasons_of(criterion: str) -> tuple[str, str]:
    """The keys in `excluded` of those for whom it is unknown, and of those who fail it."""
    if not criterion:
        return "undecided by subset", "outside the subset"
    return f"undecided by the criterion {criterion!r}", f"outside the criterion {criterion!r}"


def holds(table: Table, source: Source, diagnostics: list[Diagnostic]) -> Floats:
    """1, 0, or NaN where that is unknown."""
    inside = evaluator_of(table, source, diagnostics).column(source.tree)
    inside = (inside.numbers() or inside) if isinstance(inside, Factor) else inside
    if not isinstance(inside, Numbers) or across.some(
        ~np.isin(inside.values[usable(inside)], (0, 1))
    ):
        raise source.error("it must be a condition, such as age > 40")
    return np.where(usable(inside), inside.values, np.nan)


def in_subset(table: Table, spec: Spec, outside: Bools, diagnostics: list[Diagnostic]) -> Table:
    """`outside` marks rows that are left out, though their condition is missing."""
    if not spec.subset:
        return table
    met = np.array([holds(table, source, diagnostics) for source in spec.subset.values()])
    unknown = np.isnan(met) & ~outside
    # A missing value is no trouble in a patient whom some other criterion excludes.
    matters, sources = ~(met == 0).any(axis=0), spec.subset.values()
    gaps = [(source.text, own & matters) for source, own in zip(sources, unknown, strict=True)]
    _complete_rows(table, gaps, spec, diagnostics, {})
    whole = table
    for step, (undecided, failing) in enumerate(map(reasons_of, spec.subset)):
        table = table.keep(~unknown[step, whole.places_of(table.rows)], undecided)
        table = table.keep(met[step, whole.places_of(table.rows)] == 1, failing)
    # A column's only words may have left with the subset.
    names = (name for name in spec.analysed if name not in (spec.treatment, spec.cluster, spec.id))
    typed = {name: coercion.typed(table.columns[name], table.date_format) for name in names}
    return replace(table, columns=table.columns | typed)


def complete(table: Table, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
    """Without the rows of zero weight, and those that lack a value which will not be imputed."""
    if spec.reference is not None:
        table = replace(table, arms=spec.treatment)
    table = drop_weightless(table, spec)  # first, since those who were not examined have gaps
    described = (*spec.predictors, *spec.balance_covariates, *spec.auxiliary)
    amounts = {name: own for name in described if (own := coercion.amounts(table.columns[name]))}
    table = replace(table, columns=table.columns | amounts) if amounts else table
    for name in (*spec.covariates, *spec.balance_covariates, *spec.auxiliary):
        coercion.check_implicit_category(table.columns[name], name, table.date_format)
    in_models = [(name, ~usable(table.columns[name])) for name in spec.covariates]
    for formula in spec.formulas:
        in_models += matrices.gaps(formula, table.scope(diagnostics))
    gaps = [
        (name, ~usable(table.columns[name]))
        for name in spec.roles
        if name not in spec.needs.outcome.may_be_missing
    ]
    if spec.missing != "impute":
        gaps += in_models
    advice = spec.needs.outcome.advice_on_dropping
    return table.keep(_complete_rows(table, gaps, spec, diagnostics, advice), "incomplete")
