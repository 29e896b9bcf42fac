"""The rows of a result's forest plot: its estimands, subgroups or sources."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.axes import Axes

from wate_dist import checks
from wate_dist.errors import unknown
from wate_dist.reporting import style
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.effects import Contrast
from wate_dist.reporting.forest import Forest, ForestRow
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import capitalized, in_sentence
from wate_dist.results.records import Sources
from wate_dist.stats.methods import METHODS

_MOST_ROWS = 60  # beyond that, of all pairs of arms only those with the reference


@dataclass(frozen=True)
class ChosenRows:
    """What is not named is not narrowed, but for the measure."""

    measure: str | None = None
    time: float | None = None
    method: str | None = None
    estimand: str | None = None

    def measure_of(self, result: ResultData) -> Measure:
        measures = list(result.measures)
        if self.measure and (names := [each.name for each in measures if each.name]):
            name = checks.choice("measure", self.measure, list(dict.fromkeys(names)))
            measures = [each for each in measures if each.name == name]
        if self.time is not None and (timed := [m for m in measures if math.isfinite(m.time)]):
            measures = [each for each in timed if each.time == self.time]
            if not measures:
                raise unknown("horizon", self.time, {f"{each.time:.15g}": 0 for each in timed})
        return measures[-1]


def _counts(part: ResultData, arm: str, time: float) -> str:
    size, events = part.labels.number(part.arms[arm]), effects.events_by(part, time)
    return f"{part.labels.number(events[arm])} / {size}" if events else size


def row_of(part: ResultData, contrast: Contrast, label: str, depth: int) -> ForestRow:
    time = contrast.row.get("time", math.nan)
    counts = _counts(part, contrast.arm, time), _counts(part, contrast.versus, time)
    return ForestRow(label, depth, counts, contrast.row, contrast.cell)


class RowBuilder:
    def __init__(self, result: ResultData, choice: ChosenRows) -> None:
        self._result, self._measure = result, choice.measure_of(result)
        self._methods = [choice.method] if choice.method else list(result.table["method"].unique())

    def of_part(self, part: ResultData, estimand: str, label: str, depth: int) -> list[ForestRow]:
        """A row for each pair of arms and each method, under `label` if there are several."""
        labels, rows = self._result.labels, []
        for method in self._methods:
            for each in effects.contrasts(part, estimand, self._measure, method):
                pair = f"{labels.arm(each.arm)} vs {labels.arm(each.versus)}"
                words = [pair] if len(labels.arms) > 2 else []
                words += [METHODS[method].label] if len(self._methods) > 1 else []
                row = row_of(part, each, ", ".join(words) or label, depth)
                rows.append(replace(row, is_overall=part is self._result.overall))
        if len(rows) > _MOST_ROWS:
            rows = [row for row in rows if row.figures and row.figures["versus"] == part.control]
        if len(rows) == 1 or not label:
            return rows
        return [ForestRow(label, depth), *(replace(row, depth=depth + 1) for row in rows)]

    def of_sources(self, record: Sources, estimand: str) -> Iterator[ForestRow]:
        result, method = self._result, record.table["method"].iloc[0]
        p, several = (
            effects.interaction(result, estimand, self._measure, "sources"),
            len(result.arms) > 2,
        )
        yield ForestRow(result.labels.heading(record.column), interaction=p)
        for source, sizes in record.sizes.items():
            table = record.table[record.table["source"] == source]
            for each in effects.contrasts(result, estimand, self._measure, method, table):
                pair = f": {result.labels.arm(each.arm)} vs {result.labels.arm(each.versus)}"
                events = "\N{EN DASH} / " if result.events else ""  # they are not kept by source
                counts = f"{events}{sizes[each.arm]:,}", f"{events}{sizes[each.versus]:,}"
                label = result.labels.value(record.column, source) + (pair if several else "")
                yield ForestRow(label, 1, counts, each.row, each.cell)
        together = self.of_part(result, estimand, "All sources", 0)
        yield from (replace(row, is_overall=True) for row in together)

    def of_subgroups(self, estimand: str, depth: int) -> Iterator[ForestRow]:
        result = self._result
        p = effects.interaction(result, estimand, self._measure)
        yield ForestRow(result.labels.heading(str(result.by)), depth, interaction=p)
        for level in effects.in_order_of_size(result.subgroups.statuses):
            label = effects.subgroup_label(result, level)
            if level not in result.subgroups:
                yield ForestRow(f"{label} (no estimate)", depth + 1)
                continue
            yield from self.of_part(result.subgroups[level], estimand, label, depth + 1)

    def of_all_subgroups(self, estimand: str, depth: int) -> list[ForestRow]:
        assert self._result.overall
        overall = self.of_part(self._result.overall, estimand, "Overall", depth)
        return [*self.of_subgroups(estimand, depth), *overall]


def forest_rows(result: ResultData, choice: ChosenRows) -> list[ForestRow]:
    builder, rows = RowBuilder(result, choice), list[ForestRow]()
    estimands = [choice.estimand] if choice.estimand else list(result.estimands)
    for estimand in estimands:
        population = result.narrative.populations[estimand].removeprefix("the ")
        label = f"{capitalized(population)} ({estimand})"
        if not result.subgroups and (record := result.record(Sources)):
            rows += builder.of_sources(record, estimand)
        elif not result.subgroups:
            alone = len(estimands) == 1 and len(result.arms) > 2
            rows += builder.of_part(result, estimand, "" if alone else label, 0)
        elif len(estimands) == 1:
            rows += builder.of_all_subgroups(estimand, 0)
        else:
            rows += [ForestRow(label), *builder.of_all_subgroups(estimand, 1)]
    return rows


def count_heads(result: ResultData) -> tuple[str, str]:
    what = "events / No." if result.events else "No."
    first, second = "First group", "Second group"
    if len(result.arms) == 2:
        first, second = map(result.labels.arm, effects.arms_as_shown(result))
    return f"{first}, {what}", f"{second}, {what}"


def _sides(result: ResultData, measure: Measure) -> tuple[str, str]:
    first, second = "the first group", "the second group"
    if len(result.arms) == 2:
        first, second = (
            in_sentence(result.labels.arm(arm)) for arm in effects.arms_as_shown(result)
        )
    if not (better := result.narrative.better):
        return f"Lower with {first}", f"Higher with {first}"
    is_left = (better == "lower") != (measure.name == "rmst")  # which falls as the risk rises
    sides = f"Favours {first}", f"Favours {second}"
    return sides if is_left else (sides[1], sides[0])


def forest_of(result: ResultData, measure: Measure, rows: Sequence[ForestRow]) -> Forest:
    """With this result's words for the arms and the measure."""
    first, second = (
        "\n".join([style.wrapped(arm + ",", 14), what])
        for arm, _, what in (head.rpartition(", ") for head in count_heads(result))
    )
    head = style.wrapped(f"{capitalized(measure.effect)} ({effects.confidence(result)})", 16)
    unit = effects.unit_of_effect(measure)
    axis = capitalized(effects.effect_name(measure)) + (f", {unit}" if unit else "")
    left, right = (style.wrapped(side, 18) for side in _sides(result, measure))
    return Forest(rows, measure, (first, second, head), style.wrapped(axis, 44), (left, right))


def _chosen(result: ResultData, choice: ChosenRows) -> Forest:
    return forest_of(result, choice.measure_of(result), forest_rows(result, choice))


def size(result: ResultData, **choices: Any) -> tuple[float, float]:
    return _chosen(result, ChosenRows(**choices)).size()


def forest(result: ResultData, ax: Axes, **choices: Any) -> None:
    _chosen(result, ChosenRows(**choices)).paint(ax)
