"""A result without its patients' rows, of which a hundred copies would not fit in memory.

What needs the rows, and was not asked for, is found by running the analysis again when it is read.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from wate_dist.analysis.result import Result
from wate_dist.results.records import Crude, Curves, DoseResponse, OverTime
from wate_dist.stats.caching import Later

_HEAVY = ("weights", "propensity", "later_baseline", "later_distributions")
Change = Callable[[str, Later[Any]], Later[Any]]


def _with_heavy_parts(result: Result, change: Change) -> Result:
    """Each part that needs the rows is passed to `change`, with the attribute that reads it."""
    records = []
    for record in result.records:
        if isinstance(record, Crude):
            record = Crude(change("unadjusted", record.table))
        elif isinstance(record, Curves):
            table, medians = change("curves", record.table), change("median_times", record.medians)
            record = replace(record, table=table, medians=medians)
        elif isinstance(record, OverTime):
            balance = change("period_balance", record.balance)
            record = replace(record, balance=balance, analyses=change("analyses", record.analyses))
        elif isinstance(record, DoseResponse):
            record.curve.get()  # which is small, once it is known
        records.append(record)
    heavy = {name: change(name, vars(result)[name]) for name in _HEAVY}
    return replace(result, records=tuple(records), **heavy)  # type: ignore[arg-type]


def _lost() -> None:
    raise AssertionError("A light result is read only after `restored`.")


def light(result: Result, wanted: Collection[str]) -> Result:
    def computed_or_dropped(name: str, part: Later[Any]) -> Later[Any]:
        if name not in wanted:
            return Later(_lost)
        part.get()
        return part

    result = _with_heavy_parts(result, computed_or_dropped)
    small = [result.later_narrative, result.later_coefficients, result.later_sensitivity]
    for part in (*small, *result.later_scales.values()):
        part.get()  # which lets go of the analysis behind it
    return result


def _read(again: Later[Result], name: str) -> Any:
    value = getattr(again.get(), name)
    return value.get() if isinstance(value, Later) else value


def restored(result: Result, again: Later[Result]) -> Result:
    return _with_heavy_parts(
        result, lambda name, part: part if part.is_known else Later(_read, again, name)
    )
