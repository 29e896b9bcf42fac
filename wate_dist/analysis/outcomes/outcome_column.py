"""An outcome column as numbers that its family allows."""

import numpy as np

from wate_dist.analysis.data.arms import Arms, named_level, wrong_count
from wate_dist.analysis.data.layout import Response
from wate_dist.analysis.data.roles import refuse_values
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.models.families import Family
from wate_dist.tables import labels
from wate_dist.tables.categories import categories
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Numbers


def as_event(table: Table, name: str, event: object) -> Response:
    remedy = "List what means missing in na_values, or derive the event from a condition."
    if len((factor := categories(table.columns[name])).levels) != 2:
        raise wrong_count(table, factor, f"outcome {name!r}", "two", remedy)
    level = named_level(factor, event, "outcome_event", name)
    meaning = f"1 means {factor.levels[level]}, and 0 means {factor.levels[1 - level]}"
    return Response([(factor.codes == level).astype(float)], meaning, factor.levels[level])


def as_number(table: Table, name: str, diagnostics: list[Diagnostic]) -> Response:
    column = table.columns[name]
    remedy = " If it has two values, name the one that counts as 1, with outcome_event=."
    y = measured(column, f"the outcome {name!r}", table.date_format, remedy).values
    if not isinstance(column, Numbers) or not (named := labels.in_use(column)):
        return Response([y])
    if set(named) == {0, 1} and np.isin(y, (0, 1)).all():
        return Response([y], f"1 means {named[1]}, and 0 means {named[0]}", named[1])
    if name not in table.request.numeric and column.categorical:
        if len(named) == 2:
            raise InputError(
                f"The outcome {name!r} is coded {labels.describe(named)}. Name the value that "
                "counts as 1, with outcome_event=, or list it in numeric to use the codes."
            )
        diagnostics += filter(None, [labels.about(name, column)])
    return Response([y], f"its codes are used, where {labels.describe(named)}")


def read_event(given: Given) -> object:
    event = given.peek("outcome_event")
    given.record("outcome_event", None if event is None else str(event))
    return event


def read(table: Table, name: str, event: object, diagnostics: list[Diagnostic]) -> Response:
    return as_number(table, name, diagnostics) if event is None else as_event(table, name, event)


def check_values(name: str, y: Floats, family: Family, arms: Arms, varies: bool = True) -> None:
    """`varies` says that a constant outcome is a mistake."""
    remedy = "Recode it, or choose another family."
    if len(np.unique(y[:1000])) == 2:
        remedy = "Name the value that counts as 1 with outcome_event=, or choose another family."
    refuse_values(name, f"{family.title} outcome", y, ~family.allows(y), family.rule, remedy)
    if varies and (value := across.only_value(y)) is not None:
        raise InputError(
            f"The outcome {name!r} is {value:g} in all {across.total(len(y)):,} rows. "
            "Check the column."
        )
    for number, arm in enumerate(arms.names):
        own = y.compress(arms.of_rows == number)
        if (value := across.only_value(own)) in family.bounds:
            raise InputError(
                f"The outcome {name!r} is {value:g} in all {across.total(len(own)):,} {arm} "
                "rows, so nothing shows how it varies there. Use an exact method, or more data."
            )
