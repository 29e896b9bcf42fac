"""An effect beside others of the same study: without covariates, or from each source alone."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.render.document import Section
from wate_dist.reporting.render.table import ReportTable
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import capitalized
from wate_dist.results.records import Sources, Unadjusted


def _pairs(
    result: ResultData, record: Unadjusted, measure: Measure
) -> Iterator[tuple[effects.Contrast, effects.Contrast]]:
    keys = result.estimand(None), measure, result.narrative.effects_source
    plain = effects.contrasts(result, *keys, table=record.table)
    return zip(effects.contrasts(result, *keys), plain, strict=True)


def _gain(adjusted: effects.Contrast, plain: effects.Contrast) -> float:
    return float(1 - (adjusted.row["se"] / plain.row["se"]) ** 2)


def about_adjustment(result: ResultData) -> Iterator[str]:
    """For the opening, where there is one contrast."""
    if not (record := result.record(Unadjusted)) or len(result.arms) > 2:
        return
    measure = effects.leading_measures(result)[0]
    ((adjusted, plain),) = _pairs(result, record, measure)
    if measure.bounds and adjusted.figures.has_interval and plain.figures.has_interval:
        gain, figures = _gain(adjusted, plain), plain.figures
        estimate = f"{figures.estimate} {effects.unit_of_effect(measure)}".strip()
        yield (
            f"Without adjustment the {measure.effect} was {estimate} "
            f"({effects.confidence(result)}, {figures.low} to {figures.high}), and adjustment "
            f"{'lowered' if gain >= 0 else 'raised'} its variance by {abs(gain):.0%}."
        )


def adjustment_section(result: ResultData, record: Unadjusted) -> Section:
    lines, labels = [], result.labels
    for measure in (each for each in result.measures if each.bounds):
        unit = effects.unit_of_effect(measure)
        for adjusted, plain in _pairs(result, record, measure):
            name = capitalized(effects.effect_name(measure)) + (f", {unit}" if unit else "")
            if len(result.arms) > 2:
                name += f": {labels.arm(adjusted.arm)} vs {labels.arm(adjusted.versus)}"
            lines.append([name, plain.cell, adjusted.cell, numbers.percent(_gain(adjusted, plain))])
    heads = [f"{kind} ({effects.confidence(result)})" for kind in ("Unadjusted", "Adjusted")]
    text = pd.DataFrame(lines, columns=["Effect", *heads, "Variance saved, %"])
    caption = "The effect without and with adjustment for the covariates."
    note = "Saving 20% of the variance gains as much precision as a trial that is 25% larger."
    table = ReportTable("unadjusted", caption, record.table, text, 1, note)
    return Section("The precision gained", tables=[table], for_paper=True)


def about_sources(result: ResultData) -> Iterator[str]:
    if record := result.record(Sources):
        p = effects.interaction(
            result, result.estimand(None), effects.leading_measures(result)[-1], "sources"
        )
        if p != numbers.NOT_AVAILABLE:
            yield f"The P value for a difference between the {len(record.sizes)} sources was {p}."
