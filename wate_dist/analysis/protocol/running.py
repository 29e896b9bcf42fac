"""Each analysis of a protocol is a task. The back end is sent the table once."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wate_dist.analysis.data.arms import read_arms
from wate_dist.analysis.pipeline import analyse
from wate_dist.analysis.protocol.declaration import Entry, Protocol
from wate_dist.analysis.protocol.light import light, restored
from wate_dist.analysis.protocol.reading import Tables
from wate_dist.analysis.repeat.data_sets import DataSets
from wate_dist.analysis.result import Result
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.process import one_thread
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.data import ResultData
from wate_dist.results.labels import capitalized, series
from wate_dist.results.protocol import Part
from wate_dist.results.records import Curves
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.follow_up import CAUSE
from wate_dist.tables.expressions.nodes import conjuncts


@dataclass(frozen=True)
class Work:
    protocol: Protocol
    tables: Tables

    def analysed(self, entry: Entry) -> Result:
        """Here, whatever the protocol's back end, which is busy with the other analyses."""
        kind, entries = type(entry.plan.outcome), self.protocol.entries
        first = next(each for each in entries if type(each.plan.outcome) is kind)
        is_like_another = entry.role != "sensitivity" and entry.name != first.name
        is_like_another &= entry.plan.spec.subset == first.plan.spec.subset
        data, diagnostics = self.tables.of(entry, with_every_clue=not is_like_another)
        result = analyse(data, entry.plan, BackendSettings("serial"), diagnostics)
        assert isinstance(result, Result)
        return result


def _rows_with_event(work: Work, part: Part, entry: Entry) -> Bools:
    plan, data = entry.plan.with_tables(work.tables.of(entry, False)[0], [])
    table = DataSets.of(data, plan, []).first
    values = plan.outcome.read(table, plan.spec, read_arms(table, plan.spec), []).values
    is_timed = part.result and part.result.record(Curves)
    marked = np.zeros(len(data.index), bool)
    marked[table.rows] = values[1] == CAUSE if is_timed else values[0] > 0
    return marked


def _are_nested(first: Bools, second: Bools) -> bool:
    return not (across.some(first & ~second, True) and across.some(second & ~first, True))


def _with_nesting(work: Work, parts: list[Part]) -> Iterator[Part]:
    """The difference of two nested outcomes is a count, which `smallest_cell` must protect."""
    earlier: dict[str, Bools] = {}
    for part, entry in zip(parts, work.protocol.entries, strict=True):
        if (
            entry.plan.spec.smallest_cell
            and part.role == "outcome"
            and part.result
            and part.result.events
        ):
            own = _rows_with_event(work, part, entry)
            nested = tuple(name for name, rows in earlier.items() if _are_nested(own, rows))
            part, earlier[part.name] = replace(part, nested=nested), own
        yield part


def _of_competing_events(entry: Entry, result: Result, protocol: Protocol) -> Entry | None:
    """The same analysis of the other events, unless the protocol has one of its own."""
    curves, columns = result.record(Curves), entry.plan.spec.outcomes
    twins = [e for e in protocol.entries if e.role == "outcome" and e.plan.spec.outcomes == columns]
    if entry.role != "outcome" or not (curves and curves.competing) or len(twins) > 1:
        return None
    names = list(curves.competing.values())
    label = series(names, "or") if all(names) else "another event"
    keys = entry.keys | {"cause": list(curves.competing), "outcome_label": capitalized(label)}
    if "risk" in (measures := result.settings["measures"]):
        keys["measures"] = [name for name in measures if name != "rmst"]
    return Entry.of(entry.role, entry.name, entry.place, keys)


def _task(work: Work, place: int) -> tuple[Part, Entry | None]:
    entry, other = work.protocol.entries[place], None
    try:
        result = work.analysed(entry)
    except InputError as error:
        return Part(entry.role, entry.name, None, str(error)), None
    wanted = ["unadjusted"] if entry.role == "outcome" else []
    part = Part(entry.role, entry.name, result)
    with suppress(InputError):  # the outcome stands without it
        if other := _of_competing_events(entry, result, work.protocol):
            part = replace(part, competing=light(work.analysed(other), wanted))
    if entry.role == "subgroup":  # whose parts are nested, and which are few
        return part, None
    wanted += ["later_baseline", "later_distributions", "curves"] if place == 0 else []
    return replace(part, result=light(result, wanted)), other


def _of_part(work: Work, entry: Entry) -> Part:
    """Of a table in parts, whose results hold no rows to begin with."""
    try:
        result = work.analysed(entry)
    except InputError as error:
        return Part(entry.role, entry.name, None, str(error))
    with suppress(InputError):
        if other := _of_competing_events(entry, result, work.protocol):
            return Part(entry.role, entry.name, result, competing=work.analysed(other))
    return Part(entry.role, entry.name, result)


def _in_order_of_work(entries: list[Entry]) -> list[int]:
    """The variants of the primary analysis follow it, while its imputations are at hand."""
    return sorted(range(len(entries)), key=lambda i: i > 0 and entries[i].role != "sensitivity")


def run_all(work: Work, backend: BackendSettings) -> list[Part]:
    entries, parts = work.protocol.entries, {}
    if across.in_parts():  # all analyses then share each pass
        return list(_with_nesting(work, across.each(lambda entry: _of_part(work, entry), entries)))
    order = _in_order_of_work(entries)
    with one_thread():
        done = list(map_in_order(backend, _task, work, order, "analyses"))
    for place, (part, other) in zip(order, done, strict=True):
        entry = entries[place]
        if isinstance(part.result, Result) and entry.role != "subgroup":
            part = replace(part, result=restored(part.result, Later(work.analysed, entry)))
        if isinstance(part.competing, Result) and other:
            part = replace(part, competing=restored(part.competing, Later(work.analysed, other)))
        parts[place] = part
    return list(_with_nesting(work, [parts[place] for place in range(len(entries))]))


def _are_alike(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    figures = ["estimate", "ci_low", "ci_high"]
    return first.shape == second.shape and np.allclose(
        first[figures], second[figures], rtol=1e-10, atol=0, equal_nan=True
    )


def _has_drifting_doses(entry: Entry, result: ResultData, primary: ResultData) -> bool:
    are_chosen_here = result.labels.of_doses and entry.keys.get("doses") is None
    return are_chosen_here and result.labels.arms != primary.labels.arms


def about_sensitivity(protocol: Protocol, parts: list[Part]) -> Iterator[Diagnostic]:
    primary, criteria = parts[0].result, protocol.entries[0].plan.spec.subset.values()
    for entry, part in zip(protocol.entries, parts, strict=True):
        if entry.role != "sensitivity":
            continue
        if primary and part.result and _are_alike(primary.table, part.result.table):
            yield Diagnostic(
                "sensitivity_changes_nothing",
                f"The sensitivity analysis {entry.name!r} gives the very numbers of the primary "
                "analysis, so it shows nothing. Check its settings, or leave it out.",
                entry.name,
            )
        if primary and part.result and _has_drifting_doses(entry, part.result, primary):
            yield Diagnostic(
                "sensitivity_other_doses",
                f"The sensitivity analysis {entry.name!r} compares other doses than the primary "
                "analysis, since each takes its own quartiles. Set doses for the whole protocol.",
                entry.name,
            )
        kept = {node for own in entry.plan.spec.subset.values() for node in conjuncts(own.tree)}
        lost = [node for own in criteria for node in conjuncts(own.tree)]
        if kept and lost and kept.isdisjoint(lost):
            yield Diagnostic(
                "criteria_replaced",
                f"The subset of the sensitivity analysis {entry.name!r} replaces all the criteria "
                "of the primary analysis. If it should add to them, repeat them in it.",
                entry.name,
            )
