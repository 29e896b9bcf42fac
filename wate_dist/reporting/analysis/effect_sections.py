"""The sections of a report about the outcome. The main ones show one estimand and one method."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.forest import ChosenRows, count_heads, forest_rows
from wate_dist.reporting.analysis.main_table import main_table, weighting_note
from wate_dist.reporting.analysis.plain_tables import plain_table
from wate_dist.reporting.analysis.plots import figure
from wate_dist.reporting.analysis.printed import Printed, keys_as_text
from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import capitalized
from wate_dist.results.records import Sources, Unadjusted
from wate_dist.stats.methods import METHODS


def _choice(result: ResultData, measure: Measure, estimand: str | None) -> ChosenRows:
    time = None if pd.isna(measure.time) else measure.time
    return ChosenRows(measure.name, time, result.narrative.effects_source, estimand)


def counts_note(result: ResultData) -> str:
    return " Counts are before weighting." if result.narrative.is_weighted else ""


def _forests(
    result: ResultData, stem: str, estimand: str | None, what: str
) -> Iterator[ReportFigure]:
    """A plot of one row is not drawn."""
    for i, measure in enumerate(effects.leading_measures(result)):
        choice = _choice(result, measure, estimand)
        if sum(bool(row.figures) for row in forest_rows(result, choice)) > 1:
            how = "" if measure.is_unadjusted and stem == "forest" else f", {what}"
            caption = f"The {effects.effect_name(measure)}{how}.{counts_note(result)}"
            yield figure(
                "forest", result, caption, f"{stem}_{i + 1}" if i else stem, **vars(choice)
            )


def main_results(result: ResultData) -> Section:
    estimand = result.estimand(None)
    what = f"after {result.narrative.adjustments[estimand]}"
    forests = list(_forests(result, "forest", estimand, what))
    return Section("Main results", [], forests, [main_table(result, estimand)], for_paper=True)


def _as_table(
    result: ResultData, name: str, estimand: str | None, caption: str, note: str
) -> ReportTable:
    """The rows of the forest plots, for every measure."""
    lines, several = [], len(result.measures) > 1
    for measure in result.measures:
        if several:
            lines.append([_effect_heading(measure), "", "", "", "", ""])
        for row in forest_rows(result, _choice(result, measure, estimand)):
            own = [row.cell, numbers.p_value(row.figures["p_value"])] if row.figures else ["", ""]
            label = INDENT * (row.depth + several) + row.label
            lines.append([label, *row.counts, *own, row.interaction])
    head = "Effect" if several else _effect_heading(result.measures[0], briefly=True)
    heads = [
        *count_heads(result),
        f"{head} ({effects.confidence(result)})",
        "P value",
        "P for interaction",
    ]
    first = "Subgroup" if result.subgroups else "Source" if name == "sources" else "Population"
    text = pd.DataFrame(lines, columns=[first, *heads])
    text = text.iloc[:, :-1] if first == "Population" else text
    narrative = result.narrative
    source = narrative.variance_names[narrative.effects_source]
    note += f"{counts_note(result)} Confidence intervals (CI) and P values are from {source}."
    data = result.table[result.table["method"] == narrative.effects_source]
    return ReportTable(name, caption, data, text, 1, note.strip())


def _effect_heading(measure: Measure, briefly: bool = False) -> str:
    unit = effects.unit_of_effect(measure)
    name = measure.effect if briefly else effects.effect_name(measure)
    return capitalized(name) + (f", {unit}" if unit else "")


def subgroups(result: ResultData, balance: ReportTable) -> Iterator[Section]:
    estimand, narrative = result.estimand(None), result.narrative
    assert narrative.outcome
    what = "by subgroup"
    note = (
        f"{weighting_note(result, estimand)} Every model was fitted within each subgroup. The P "
        f"value for interaction is from {narrative.variance_names[narrative.test_source]}."
    )
    if narrative.weights.exclusions:
        note += (
            " Each subgroup was trimmed alone, so the numbers need not add up to the overall ones."
        )
    caption = f"The effect on {narrative.outcome.subject}, {what}."
    table = _as_table(result, "subgroups", estimand, caption, note)
    forests = list(_forests(result, "subgroups", estimand, what))
    yield Section("Subgroups", [], forests, [table], for_paper=True)
    if narrative.is_weighted:
        yield Section("Balance within the subgroups", tables=[balance], folded=True)


def sources(result: ResultData, record: Sources) -> Section:
    caption = "The effect in the target population, from each source alone and from all together."
    source = result.narrative.variance_names[record.table["method"].iloc[0]]
    note = f"Each source's interval, and the P value that the sources agree, are from {source}."
    table = replace(
        _as_table(result, "sources", result.estimand(None), caption, note), data=record.table
    )
    return Section("The sources", tables=[table], for_paper=True)


def other_estimands(result: ResultData) -> Iterator[Section]:
    if len(result.estimands) > 1:
        assert result.narrative.outcome
        caption = f"The effect on {result.narrative.outcome.subject} in each target population."
        table = _as_table(result, "estimands", None, caption, "")
        forests = list(_forests(result, "estimands", None, "in each target population"))
        yield Section("Other target populations", [], forests, [table], for_paper=True)


def e_value_sentence(result: ResultData) -> str:
    """About the first estimand's last leading measure, and its first pair of arms."""
    estimand, method = result.estimand(None), result.narrative.effects_source
    measure = effects.leading_measures(result)[-1]
    row = measure.rows_in(result.sensitivity, estimand=estimand, method=method)[0]
    if pd.isna(row["e_value"]) or pd.isna(row["e_value_limit"]):
        return "There is no E-value, since no risk ratio could be estimated."
    contrast = next(effects.contrasts(result, estimand, measure, method))
    pair = ""
    if len(result.arms) > 2:
        first, second = map(result.labels.group, (contrast.arm, contrast.versus))
        pair = f" between {first} and {second}"
    name = effects.full_name(result, measure)
    start = f"The E-value of the {name}{pair} was {row['e_value']:.2f}"
    limit = (
        f"The E-value of the confidence limit closer to the null was {row['e_value_limit']:.2f}."
    )
    if contrast.row["ci_low"] <= (1 if measure.logarithmic else 0) <= contrast.row["ci_high"]:
        return f"{start}, and the effect's confidence interval already includes no effect."
    if row["e_value_limit"] == 1:
        limit = (
            f"The {measure.effect} was statistically significant. But E-values are computed from "
            "a ratio, whose own confidence interval includes 1, so that of the confidence limit "
            "is 1."
        )
    return (
        f"{start}. To explain the effect away, an unmeasured confounder would need risk ratios "
        f"of at least that size with both the treatment and the outcome, beyond the covariates. "
        f"{limit}"
    )


def sensitivity(result: ResultData) -> Section:
    data = result.sensitivity
    text = keys_as_text(
        data[data["method"] == result.narrative.effects_source].drop(columns="method")
    )
    text = text.assign(
        **{key: text[key].map("{:.2f}".format) for key in ("e_value", "e_value_limit")}
    )
    caption = "E-values of each estimate, and of its confidence limit closer to the null."
    table = plain_table(result, "sensitivity", caption, data, text.replace("nan", "NA"))
    return Section("Unmeasured confounding", [e_value_sentence(result)], tables=[table])


def every_method(result: ResultData) -> Section:
    printed, names = Printed(result), result.narrative.variance_names
    methods = result.table["method"].unique()
    key = " ".join(f"{METHODS[method].label} is {names[method]}." for method in methods)
    note = (
        f"{key} Risks are proportions here, and a ratio's standard error is that of its logarithm."
    )
    caption = "Every estimate, by every method."
    tables = [plain_table(result, "estimates", caption, result.table, printed.effects(), note)]
    if len(result.means):
        caption = "Each group's own weighted estimate."
        tables.append(plain_table(result, "means", caption, result.means, printed.means()))
    if len(tests := printed.tests()):
        caption = "Wald tests that the groups, or the subgroups, do not differ."
        note = f"Their covariance is from {names[result.narrative.test_source]}."
        tables.append(plain_table(result, "tests", caption, result.tests, tests, note))
    return Section("Every standard error", tables=tables, folded=True)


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
