"""Table 2: a block for each outcome, with a column for each arm."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.effects import Effect
from wate_dist.reporting.analysis.main_table import arm_head
from wate_dist.reporting.paper.paper import Paper, whole
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import DAYS_A_YEAR, capitalized, quoted, series
from wate_dist.results.negative_controls import leading_measure
from wate_dist.results.records import Curves, KnownOutcomes, PersonTime

Line = tuple[str, Mapping[str, str], str]  # its label, its cells by arm, and its P value


def _person_time(result: ResultData) -> tuple[Mapping[str, int], Mapping[str, float], str] | None:
    """Each arm's events and time at risk, with that time's unit in the singular."""
    if curves := result.record(Curves):
        table = curves.follow_up
        return (
            table["events"].to_dict(),
            table["total_time"].to_dict(),
            curves.time_unit.removesuffix("s"),
        )
    if totals := result.record(PersonTime):
        arms, events, time = (totals.table[column] for column in totals.table)
        return (
            dict(zip(arms, events, strict=True)),
            dict(zip(arms, time, strict=True)),
            totals.time_unit,
        )
    return None


def _counts(result: ResultData) -> Iterator[Line]:
    labels = result.labels
    sizes, events = result.arms, result.events
    if known := result.record(KnownOutcomes):
        sizes, events = known.sizes, known.events
        yield "With a known outcome, No.", {a: labels.number(n) for a, n in sizes.items()}, ""
    if not (followed := _person_time(result)):
        if events:
            cells = {a: numbers.count_and_percent(events[a], n, labels) for a, n in sizes.items()}
            yield "Events, No. (%)", cells, ""
        return
    counts, time, unit = followed
    if unit.casefold() == "day":  # in which nobody reports a rate
        time, unit = {arm: days / DAYS_A_YEAR for arm, days in time.items()}, "year"
    yield "Events, No.", {arm: labels.number(count) for arm, count in counts.items()}, ""
    totals = {arm: f"{total:,.{0 if total >= 100 else 1}f}" for arm, total in time.items()}
    yield f"Person-{unit}s" if unit else "Person-time", totals, ""
    rates = {arm: 1000 * counts[arm] / total for arm, total in time.items()}
    least = min(filter(None, rates.values()), default=1)
    cells = {
        arm: f"{rate:,.{max(1, numbers.decimals_for(least, least))}f}"
        for arm, rate in rates.items()
    }
    cells |= {
        arm: numbers.NOT_AVAILABLE for arm in time if counts[arm] < (labels.smallest_cell or 0)
    }
    yield f"Crude rate per 1,000 {f'person-{unit}s' if unit else 'units of time'}", cells, ""


def _contrast(
    result: ResultData, label: str, measure: Measure, table: pd.DataFrame, method: str, with_p: bool
) -> Line:
    found = effects.contrasts(result, result.estimand(None), measure, method, table)
    against = [each for each in found if each.versus == result.control]
    cells = {each.arm: each.cell for each in against} | {result.control: "Reference"}
    p = against[0].p_value if with_p else ""
    if with_p and result.several:
        p = effects.interaction(result, result.estimand(None), measure, "arms")
    unit = effects.unit_of_effect(measure)
    return capitalized(label) + (f", {unit}" if unit else ""), cells, p


def _of_measure(result: ResultData, measure: Measure) -> Iterator[Line]:
    narrative, estimand = result.narrative, result.estimand(None)
    own = result.table, narrative.effects_source
    if measure.bounds:
        arms = Effect.of(result, estimand, measure).arms
        unit = f", {measure.unit}" if measure.unit not in measure.heading else ""
        yield measure.heading + unit, {arm: str(each) for arm, each in arms.items()}, ""
    noun = measure.contrast.partition(" ")[0]
    depth = INDENT if measure.bounds else ""
    for scale in dict.fromkeys(
        [*(("difference", "ratio") if measure.is_frequency else ()), measure.scale]
    ):
        scaled, is_own = replace(measure, scale=scale), scale == measure.scale
        label = (
            f"{noun} difference"
            if measure.is_frequency and scale == "difference"
            else scaled.effect
        )
        source = own if is_own else (result.later_scales[scale].get(), narrative.means_source)
        if not measure.bounds and narrative.is_weighted:
            yield from _crude(result, measure, "")
            label = f"weighted {label}"
        label, cells, p = _contrast(result, label, scaled, *source, with_p=is_own)
        yield depth + label, cells, p


def _crude(result: ResultData, measure: Measure, depth: str) -> Iterator[Line]:
    is_withheld = result.labels.smallest_cell and measure.is_frequency
    if (table := result.unadjusted) is not None and not is_withheld:
        kind = "crude" if result.narrative.is_weighted else "unadjusted"
        name = measure.effect
        if measure.is_frequency and not measure.logarithmic:
            name = f"{measure.contrast.partition(' ')[0]} difference"
        label, cells, _ = _contrast(
            result, f"{kind} {name}", measure, table, result.narrative.means_source, False
        )
        yield depth + label, cells, ""


def _block(result: ResultData, lead: ResultData) -> Iterator[Line]:
    if result.arms != lead.arms:
        sizes = {arm: result.labels.number(size) for arm, size in result.arms.items()}
        yield f"{capitalized(result.labels.unit)}, No.", sizes, ""
    yield from _counts(result)
    has_hazards = any(not measure.bounds for measure in result.measures)
    for measure in result.measures:
        yield from _of_measure(result, measure)
        if not has_hazards and measure is leading_measure(result):
            yield from _crude(result, measure, INDENT)


def _blocks(paper: Paper) -> Iterator[tuple[str, ResultData | None]]:
    for part in paper.of_role("outcome"):
        yield printable(part.name), part.result and whole(part.result)
        if other := part.competing:
            yield f"{other.settings['outcome_label']} (competing event)", other


def _adjustment(result: ResultData) -> str:
    narrative, estimand = result.narrative, result.estimand(None)
    population = f"{narrative.populations[estimand]} ({estimand})"
    return f"after {narrative.adjustments[estimand]}, and describe {population}"


def _said_of_each(
    blocks: Mapping[str, ResultData], start: str, words: Callable[[ResultData], str]
) -> Iterator[str]:
    """Once for all, and then for any block that differs from the first."""
    groups: dict[str, list[str]] = {}
    for name, result in blocks.items():
        groups.setdefault(words(result), []).append(quoted(name))
    usual, *others = groups
    yield f"{start} are {usual}."
    yield from (f"For {series(groups[text])} they are {text}." for text in others)


def _footnote(blocks: Mapping[str, ResultData]) -> str:
    def source(result: ResultData) -> str:
        narrative, names = result.narrative, result.narrative.variance_names
        text = f"from {names[narrative.effects_source]}"
        if narrative.means_source != narrative.effects_source:
            text += f" where a P value is given, and otherwise from {names[narrative.means_source]}"
        return text

    lead, notes = next(iter(blocks.values())), list[str]()
    if lead.narrative.is_weighted:
        notes += _said_of_each(
            blocks, "Unless they are counts or are called crude, figures", _adjustment
        )
    elif any(result.unadjusted is not None for result in blocks.values()):
        notes.append(
            "Unless they are counts or are called crude or unadjusted, figures are adjusted for "
            "the covariates."
        )
    notes += _said_of_each(
        blocks,
        "Figures in parentheses after an estimate",
        lambda own: f"{100 * own.level:g}% confidence intervals",
    )
    notes += _said_of_each(
        blocks, "Intervals" if lead.several else "Intervals and P values", source
    )
    for name, result in blocks.items():
        if end := result.settings.get("end"):
            unit = result.settings.get("time_unit") or "units of time"
            notes.append(f"Follow-up for {quoted(name)} ends at {end:,.15g} {unit}.")
    if lead.several:
        test = lead.narrative.variance_names[lead.narrative.test_source]
        notes.append(f"Each P value tests that no groups differ, and is from {test}.")
    if any(result.settings.get("sample_weights") for result in blocks.values()):
        notes.append("Crude effects use the sampling weights, but counts and crude rates do not.")
    if lead.labels.smallest_cell:
        notes.append("Percentages beside counts, and crude rates, are from the rounded counts.")
    notes += (measure.footnote for result in blocks.values() for measure in result.measures)
    if any(result.imputation for result in blocks.values()):
        notes.append("Results are pooled over the imputed data sets.")
    return " ".join(dict.fromkeys(filter(None, [*notes, *numbers.about_small_cells(lead.labels)])))


def _table(blocks: Mapping[str, ResultData | None], name: str) -> ReportTable:
    estimated = {label: result for label, result in blocks.items() if result}
    lead = next(iter(estimated.values()))
    arms, rows = effects.arms_as_shown(lead), list[list[Any]]()
    for label, result in blocks.items():
        rows.append([label if result else f"{label} (no estimate)", *[""] * (len(arms) + 1)])
        for text, cells, p in _block(result, lead) if result else ():
            rows.append([INDENT + text, *(cells.get(arm, "") for arm in arms), p])
    heads = ["Outcome", *(arm_head(lead, arm) for arm in arms), "P value"]
    text = pd.DataFrame(rows, columns=heads)
    return ReportTable(name, "Outcomes by group.", text, text, 1, _footnote(estimated), True)


def tables_two(paper: Paper) -> list[ReportTable]:
    """One, unless results that were made apart compare other arms."""
    by_arms: dict[tuple[str, ...], dict[str, ResultData | None]] = {}
    for label, result in _blocks(paper):
        own = result or paper.lead
        arms = (*own.arms, *map(own.labels.arm, own.arms))
        blocks = by_arms.setdefault(arms, {})
        while label in blocks:  # two outcomes may have the same competing event
            label += "\N{NO-BREAK SPACE}"
        blocks[label] = result
    groups = [blocks for blocks in by_arms.values() if any(blocks.values())]
    return [_table(own, f"outcomes_{i + 1}" if i else "outcomes") for i, own in enumerate(groups)]
