"""The manuscript's Results, in sentences that point to its tables and figures."""

import math
from collections.abc import Iterator, Mapping

from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import effect_sections, effects, opening
from wate_dist.reporting.forest import Forest
from wate_dist.reporting.paper.controls import Controls
from wate_dist.reporting.paper.forests import other_outcome
from wate_dist.reporting.paper.paper import Paper, whole
from wate_dist.reporting.render.document import Section
from wate_dist.results.data import ResultData
from wate_dist.results.labels import quoted, series

_MOST_TOLD = 6  # outcomes in sentences; the others are in the table


def places_of(*sections: Section) -> dict[tuple[str, str], str]:
    """By its kind and the name of its files, each one's number, as in "Table S1"."""
    places = {}
    for section in sections:
        for number, table in enumerate(section.tables, 1):
            places["Table", table.name] = f"Table {section.series}{number}"
        for number, figure in enumerate(section.figures, 1):
            places["Figure", figure.name] = f"Figure {section.series}{number}"
    return places


def _pointing(text: str, *places: str | None) -> str:
    named = series([place for place in places if place])
    return f"{text.removesuffix('.')} ({named})." if named and text else text


def _about(result: ResultData) -> str:
    return " ".join(opening.results_of(result, result.estimand(None)))


def _of_outcomes(paper: Paper, places: Mapping[tuple[str, str], str]) -> Iterator[str]:
    table, parts = places.get(("Table", "outcomes")), paper.of_role("outcome")
    for position, part in enumerate(parts[:_MOST_TOLD]):
        if not part.result:
            yield f"The effect on {quoted(part.name)} could not be estimated."
            continue
        result = whole(part.result)
        curves = places.get(("Figure", "curves")) or places.get(("Figure", "dose_response"))
        sentences = [_pointing(_about(result), table, curves if result is paper.lead else None)]
        if position == 0 and result.narrative.is_weighted and not result.several:
            sentences.append(effect_sections.e_value_sentence(result))
        sentences += opening.about_modifiers(result)
        if part.competing:
            sentences.append(
                _about(part.competing).replace("After ", "For the competing event, after ", 1)
            )
        if not any(m.bounds for m in result.measures) and position:  # which would not name it
            sentences[0] = sentences[0].replace("After ", f"For {quoted(part.name)}, after ", 1)
        yield " ".join(sentences)
    if len(parts) > _MOST_TOLD and table:
        yield f"{table} has the other {len(parts) - _MOST_TOLD:,} outcomes."


def _of_subgroups(paper: Paper, forest: Forest) -> str:
    tests = [
        f"{row.interaction} for {quoted(row.label)}"
        for row in forest.rows
        if row.interaction not in ("", numbers.NOT_AVAILABLE)
    ]
    if not tests:
        return "No test of interaction could be made between the subgroups."
    name = effects.full_name(paper.lead, forest.measure)
    return f"For the {name}, the P value for interaction was {series(tests)}."


def _of_sensitivity(paper: Paper, forest: Forest) -> str:
    variants = paper.estimated("sensitivity")
    others = tuple(f"{name} (" for name, own in variants.items() if other_outcome(own, paper.lead))
    rows = [
        row
        for row in forest.rows
        if row.figures and row.depth and not (row.is_overall or row.label.startswith(others))
        if not math.isnan(row.figures["estimate"])
    ]
    if not rows or paper.lead.several:
        return "The sensitivity analyses are set beside the primary analysis."
    shown = sorted(
        (float(row.figures["estimate"]), row.cell.partition(" ")[0]) for row in rows if row.figures
    )
    low, high, name = shown[0][1], shown[-1][1], effects.full_name(paper.lead, forest.measure)
    unit = f" {effects.unit_of_effect(forest.measure)}".rstrip()
    if len(rows) == 1:
        return f"In the sensitivity analysis {quoted(rows[0].label)}, the {name} was {low}{unit}."
    span = f"ranged from {low} to {high}" if low != high else f"was {low}"
    if len(rows) < len(variants):
        which = f"Of the {len(variants):,} sensitivity analyses, {len(rows):,} estimated the {name}"
        return f"{which}, which {span}{unit}."
    return f"In {len(rows):,} sensitivity analyses, the {name} {span}{unit}."


def results_text(
    paper: Paper,
    forests: Mapping[str, Forest],
    controls: Controls,
    places: Mapping[tuple[str, str], str],
) -> list[str]:
    lead = paper.lead
    balance = " ".join(opening.about_balance(lead, lead.estimand(None)))
    table_one = places.get(("Table", "table_one"))
    if not balance and table_one:
        balance = "The groups' characteristics are given in full."
    who = [_pointing(opening.who(lead), places["Figure", "flow"]), _pointing(balance, table_one)]
    paragraphs = [" ".join(filter(None, who)), *_of_outcomes(paper, places)]
    checks = []
    if forest := forests.get("subgroup"):
        where = (places.get((kind, "subgroups")) for kind in ("Figure", "Table"))
        checks.append(_pointing(_of_subgroups(paper, forest), *where))
    if forest := forests.get("sensitivity"):
        where = (places.get((kind, "sensitivity_analyses")) for kind in ("Figure", "Table"))
        checks.append(_pointing(_of_sensitivity(paper, forest), *where))
    if paper.of_role("negative_control"):
        first, *others = controls.sentences()
        checks += [_pointing(first, places["Table", "negative_controls"]), *others]
        if calibrated := " ".join(controls.calibrations(_MOST_TOLD)):
            checks.append(_pointing(calibrated, places["Table", "calibrated"]))
    return [*paragraphs, " ".join(checks)] if checks else paragraphs
