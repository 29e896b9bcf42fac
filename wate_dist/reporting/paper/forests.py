"""The forest plots of all subgroup columns and of the sensitivity analyses, with their tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.forest import ChosenRows, RowBuilder, count_heads, forest_of
from wate_dist.reporting.forest import Forest, ForestRow
from wate_dist.reporting.paper.paper import Paper, whole
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import capitalized
from wate_dist.results.negative_controls import leading_measure
from wate_dist.results.protocol import Part


def _builder(result: ResultData, measure: Measure) -> RowBuilder:
    time = None if pd.isna(measure.time) else measure.time
    return RowBuilder(result, ChosenRows(measure.name, time, result.narrative.effects_source))


def _rows(result: ResultData, measure: Measure, label: str, depth: int = 0) -> list[ForestRow]:
    return _builder(result, measure).of_part(result, result.estimand(None), label, depth)


def other_outcome(result: ResultData, lead: ResultData) -> str | None:
    own, usual = (each.narrative.outcome for each in (result, lead))
    return own.subject if own and usual and own.subject != usual.subject else None


def _label(part: Part, lead: ResultData) -> str:
    """With anything in which it departs from the caption and the heads."""
    name, result = printable(part.name), part.result
    if result is None:
        return name
    level = effects.confidence(result) if result.level != lead.level else None
    told = ", ".join(filter(None, [other_outcome(whole(result), lead), level]))
    return f"{name} ({told})" if told else name


def counterpart(result: ResultData, measure: Measure) -> Measure | None:
    """This result's measure that can share an axis with that one."""

    def kind(own: Measure) -> tuple[object, ...]:
        return own.name, str(own.time), own.scale, own.contrast, effects.unit_of_effect(own)

    return next((own for own in result.measures if kind(own) == kind(measure)), None)


def of_subgroups(paper: Paper) -> Forest | None:
    lead, rows = paper.lead, list[ForestRow]()
    if not any(part.result for part in paper.by_subgroup):
        return None
    measure = leading_measure(lead)
    for part in paper.by_subgroup:
        if part.result and (own := counterpart(part.result, measure)):
            rows += _builder(part.result, own).of_subgroups(part.result.estimand(None), 0)
        else:
            rows.append(ForestRow(lead.labels.heading(part.name), cell="No estimate"))
    rows += (replace(row, is_overall=True) for row in _rows(lead, measure, "Overall"))
    return forest_of(lead, measure, rows)


def _most_shared(lead: ResultData, variants: Sequence[ResultData]) -> Measure:
    """The leading measure, unless most of the variants lack it."""
    measures = [leading_measure(lead), *effects.leading_measures(lead), *lead.measures]
    counts = [sum(bool(counterpart(each, own)) for each in variants) for own in measures]
    return measures[0 if 2 * counts[0] >= len(variants) else counts.index(max(counts))]


def _of_variant(part: Part, lead: ResultData, measure: Measure) -> list[ForestRow]:
    label, result = _label(part, lead), part.result and whole(part.result)
    if not result:
        return [ForestRow(label, 1, cell="No estimate")]
    own = counterpart(result, measure)
    if not own or list(result.arms) != list(lead.arms):
        return [ForestRow(label, 1, cell="See the supplement")]
    return _rows(result, own, label, 1)


def of_sensitivity(paper: Paper) -> Forest | None:
    lead, variants = paper.lead, paper.estimated("sensitivity")
    if not variants:
        return None
    measure = _most_shared(lead, list(variants.values()))
    rows = [ForestRow("Primary analysis", cell="No estimate")]
    if paper.results.parts[0].result:
        rows = [replace(row, is_overall=True) for row in _rows(lead, measure, "Primary analysis")]
    rows.append(ForestRow("Sensitivity analyses"))
    rows += (
        row for part in paper.of_role("sensitivity") for row in _of_variant(part, lead, measure)
    )
    # A row's label says what differs, so the variance methods get no markers of their own.
    rows = [replace(row, figures=row.figures and {**row.figures, "method": ""}) for row in rows]
    return forest_of(lead, measure, rows)


def _heading(measure: Measure) -> str:
    unit = effects.unit_of_effect(measure)
    return capitalized(effects.effect_name(measure)) + (f" ({unit})" if unit else "")


def _subject(lead: ResultData) -> str:
    return lead.narrative.outcome.subject if lead.narrative.outcome else "the primary outcome"


def subgroup_table(paper: Paper) -> ReportTable:
    lead, lines = paper.lead, []
    for measure in lead.measures:
        lines.append([_heading(measure), "", "", "", ""])
        for part in paper.by_subgroup:
            if part.result and (own := counterpart(part.result, measure)):
                rows = _builder(part.result, own).of_subgroups(part.result.estimand(None), 1)
                lines += (
                    [INDENT * r.depth + r.label, *r.counts, r.cell, r.interaction] for r in rows
                )
    heads = ["Subgroup", *count_heads(lead), f"Effect ({effects.confidence(lead)})"]
    text = pd.DataFrame(lines, columns=[*heads, "P for interaction"])
    note = ["Every model was fitted within each subgroup.", *numbers.about_small_cells(lead.labels)]
    caption = f"The effects on {_subject(lead)}, by subgroup."
    return ReportTable("subgroups", caption, text, text, 1, " ".join(note), True)


def _all_effects(result: ResultData) -> Iterator[list[str]]:
    labels, method = result.labels, result.narrative.effects_source
    for estimand in result.estimands:
        for measure in result.measures:
            for each in effects.contrasts(result, estimand, measure, method):
                pair = f"{labels.arm(each.arm)} vs {labels.arm(each.versus)}"
                label = INDENT + _heading(measure) + (f": {pair}" if result.several else "")
                yield [label, estimand, each.cell, each.p_value]


def sensitivity_table(paper: Paper) -> ReportTable:
    first, lines = replace(paper.results.parts[0], name="Primary analysis"), []
    for part in (first, *paper.of_role("sensitivity")):
        lines.append([_label(part, paper.lead), "", "" if part.result else "No estimate", ""])
        lines += _all_effects(whole(part.result)) if part.result else ()
    heads = ["Analysis", "Estimand", f"Effect ({effects.confidence(paper.lead)})", "P value"]
    text = pd.DataFrame(lines, columns=heads)
    return ReportTable(
        "sensitivity_analyses",
        f"The effects on {_subject(paper.lead)} in each sensitivity analysis.",
        text,
        text,
        2,
        has_blocks=True,
    )
