"""The rows of a forest plot, which is also a table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from wate_dist import checks
from wate_dist.errors import printable, unknown
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.effects import Contrast
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import capitalized
from wate_dist.results.records import Sources
from wate_dist.stats.methods import METHODS

_MOST_ROWS = 60  # beyond that, of all pairs of arms only those with the reference


@dataclass(frozen=True)
class ForestRow:
    label: str
    depth: int = 0
    counts: str = ""
    contrast: Contrast | None = None  # None for a heading
    interaction: str = ""  # its P value
    is_overall: bool = False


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


class _Builder:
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
                counts = f"{part.arms[each.arm]:,} / {part.arms[each.versus]:,}"
                overall = part is self._result.overall
                rows.append(ForestRow(", ".join(words) or label, depth, counts, each, "", overall))
        if len(rows) > _MOST_ROWS:
            rows = [row for row in rows if row.contrast and row.contrast.versus == part.control]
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
                counts = f"{sizes[each.arm]:,} / {sizes[each.versus]:,}"
                yield ForestRow(printable(source) + (pair if several else ""), 1, counts, each)
        together = self.of_part(result, estimand, "All sources", 0)
        yield from (replace(row, is_overall=True) for row in together)

    def of_subgroups(self, estimand: str, depth: int) -> Iterator[ForestRow]:
        result = self._result
        assert result.overall
        p = effects.interaction(result, estimand, self._measure)
        yield ForestRow(result.labels.heading(str(result.by)), depth, interaction=p)
        for level in result.table["subgroup"].unique():
            if level not in result.subgroups:
                yield ForestRow(printable(f"{level} (no estimate)"), depth + 1)
                continue
            label = printable(effects.subgroup_label(result, level))
            yield from self.of_part(result.subgroups[level], estimand, label, depth + 1)
        yield from self.of_part(result.overall, estimand, "Overall", depth)


def forest_rows(result: ResultData, choice: ChosenRows) -> list[ForestRow]:
    builder, rows = _Builder(result, choice), list[ForestRow]()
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
            rows += builder.of_subgroups(estimand, 0)
        else:
            rows += [ForestRow(label), *builder.of_subgroups(estimand, 1)]
    return rows
