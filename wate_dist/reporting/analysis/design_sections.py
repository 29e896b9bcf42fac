"""The sections of a report that need no outcome."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import design_figures
from wate_dist.reporting.analysis.effects import subgroup_label
from wate_dist.reporting.analysis.flow import flow_table
from wate_dist.reporting.analysis.plain_tables import plain_table
from wate_dist.reporting.analysis.plots import figure
from wate_dist.reporting.analysis.printed import Printed, keys_as_text
from wate_dist.reporting.analysis.table_one import (
    by_label,
    effective_size,
    for_the_page,
    standardized_differences,
    table_one,
)
from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.reporting.render.table import ReportTable
from wate_dist.results.data import WeighingData
from wate_dist.results.labels import fixed, number
from wate_dist.results.records import BALANCED, summary_frame


def tables_one(result: WeighingData, position: int) -> list[ReportTable]:
    """For the estimand at this position. A user's name for one is no file's name."""
    name = f"table_one_{position + 1}" if position else "table_one"
    table = table_one(result, result.estimands[position], result.medians, name)
    return for_the_page(table, len(result.arms)) if result.narrative.is_weighted else [table]


def flow_chart(result: WeighingData) -> ReportFigure:
    caption = f"The flow of {result.labels.unit}, from the data to the groups that were compared."
    return figure("flow", result, " ".join([caption, *numbers.about_small_cells(result.labels)]))


def participants(result: WeighingData) -> Section:
    tables = [table for table in tables_one(result, 0) if len(table.text)]
    if not result.excluded:
        return Section("Who was analysed", tables=tables)
    return Section("Who was analysed", [], [flow_chart(result)], [flow_table(result), *tables])


def balance_figures(result: WeighingData) -> list[ReportFigure]:
    estimand = result.estimand(None)
    what = "Correlations with the dose" if result.labels.of_doses else "Standardized differences"
    caption = (
        f"{what} before and after {result.narrative.weights.names[estimand]}. "
        f"The dashed line is the usual limit of {BALANCED}."
    )
    figures = [figure("balance", result, caption, estimand=estimand)]
    if design_figures.has_scores(result):
        caption = (
            "Propensity scores in each group, before weighting. Where only one group has scores, "
            "the data hold no comparison."
        )
        caption += " Bars with few in them are left out." if result.labels.smallest_cell else ""
        figures.append(figure("overlap", result, caption))
    return figures


def weight_figures(result: WeighingData) -> list[ReportFigure]:
    """For a supplement."""
    estimand, distributions = result.estimand(None), result.later_distributions.get()
    few = " Bars with few in them are left out." if result.labels.smallest_cell else ""
    figures = []
    if distributions.scores and all(map(any, distributions.scores.values())):
        weighting = result.narrative.weights.names[estimand]
        caption = f"Propensity scores in each group, after {weighting}.{few}"
        weighted = result.changed(score_counts=distributions.scores)
        figures.append(figure("overlap", weighted, caption, "overlap_after"))
    if all(map(any, distributions.weights.values())):
        caption = f"The distribution of the weights, each over the mean weight of its group.{few}"
        figures.append(figure("weights", result, caption))
    return figures


def _by_estimand(name: str, caption: str, data: pd.DataFrame, shown: pd.DataFrame) -> ReportTable:
    text = shown.map(lambda value: fixed(round(value, 3) + 0.0, 3)).reset_index()
    text = text.rename(columns={"unweighted": "Before weighting", "covariate": "Model column"})
    return ReportTable(name, caption, data.reset_index(), text, 1)


def subgroup_balance(result: WeighingData) -> ReportTable:
    largest = {
        level: standardized_differences(own).abs().max() for level, own in result.subgroups.items()
    }
    data = pd.DataFrame(largest).T.rename_axis("subgroup")
    text = data.map(numbers.standardized).rename(index=lambda level: subgroup_label(result, level))
    text = text.rename_axis(result.labels.heading(str(result.by)))
    text = text.rename(columns={"unweighted": "Before weighting"}).reset_index()
    caption = "The largest standardized difference within each subgroup."
    return ReportTable("subgroup_balance", caption, data.reset_index(), text, 1)


def weight_sizes(result: WeighingData) -> ReportTable:
    keys = list(result.arms) if len(result.arms) > 2 else ["control", "treated"]
    rows = [
        (
            estimand,
            arm,
            effective_size(result, estimand, arm),
            100 * result.largest_shares.loc[estimand, key],
        )
        for estimand in result.estimands
        for arm, key in zip(result.arms, keys, strict=True)
    ]
    data = pd.DataFrame(
        rows, columns=["estimand", "arm", "ess", "largest weight, % of the group's total"]
    )
    if result.labels.smallest_cell:  # among equal weights, the largest share gives the count
        data = data.iloc[:, :3].assign(ess=data["ess"].map(result.labels.number))
        return plain_table(result, "weight_sizes", "Effective sample sizes.", data)
    return plain_table(result, "weight_sizes", "Effective sample sizes and largest weights.", data)


def more_on_balance(result: WeighingData) -> Section:
    whole = result.overall or result
    several = len(result.arms) > 2
    between = "between the two groups furthest apart" if several else "treated minus control"
    if result.narrative.weights.target_size:
        between, several = "between the target population and the group furthest from it", True
    where = ", each in the subgroup where it is largest" if result.subgroups else ""
    tables = [table for i in range(1, len(result.estimands)) for table in tables_one(whole, i)]
    caption = f"Standardized differences of the models' own columns, {between}{where}."
    if result.labels.of_doses:
        caption = f"Correlations of the dose with the models' own columns{where}."
    tables.append(_by_estimand("balance", caption, result.balance, result.balance))
    ratios = "the largest over the smallest" if several else "treated over control"
    for name, caption, data in (
        ("variance_ratios", f"Variance ratios, {ratios}.", whole.variance_ratios),
        ("ks", "Kolmogorov-Smirnov distances between the groups' distributions.", whole.ks),
    ):
        tables.append(_by_estimand(name, caption, data, by_label(whole, data)))
    tables.append(weight_sizes(whole))
    if len(whole.coefficients):
        caption = (
            f"The propensity score model: log odds against {whole.labels.group(whole.control)}."
        )
        note = "Each is for one unit of its term. A category is set against its unlisted level."
        text = Printed(whole).coefficients()
        tables.append(plain_table(whole, "score_model", caption, whole.coefficients, text, note))
    caption = f"The number of equally weighted {whole.labels.unit} that would be as precise."
    sizes = [figure("effective_sizes", whole, caption)]
    return Section("More on balance and weights", [], sizes, tables, folded=True)


def missing_values(result: WeighingData) -> Iterator[Section]:
    if not (done := result.imputation):
        return
    tables = []
    if done.imputed:
        data = pd.DataFrame(done.imputed.items(), columns=["column", "imputed"])
        data["percent"] = 100 * data["imputed"] / sum(result.arms.values())
        counts = [
            numbers.count_and_percent(count, sum(result.arms.values()), result.labels)
            for count in done.imputed.values()
        ]
        names = list(map(result.labels.heading, data["column"]))
        text = pd.DataFrame({"Characteristic": names, "Imputed, No. (%)": counts})
        tables.append(ReportTable("imputed", "The values that were imputed.", data, text, 1))
    if len(table := done.information):
        table = table[table["method"] == result.narrative.effects_source].drop(columns="method")
        caption = "The share of each effect's variance that is due to the missing values."
        text = keys_as_text(table).assign(
            fraction_missing=table["fraction_missing"].map(lambda x: number(x, 2))
        )
        tables.append(plain_table(result, "missing_information", caption, table, text))
    lines = [f"The analysis was done in each of {done.count} imputed data sets, and then pooled."]
    yield Section("Missing values", lines, tables=tables)


def data_as_read(result: WeighingData) -> Section:
    data = summary_frame(result.columns_read, exact=False)
    text = data.assign(
        role=data["role"].str.replace("_", " "), missing=data["missing"].map("{:,}".format)
    )
    text = text.set_axis(["Column", "Role", "Read as", "Missing", "Range or levels"], axis=1)
    caption = "Each column as it was read, before anybody was left out."
    note = "Ranges are rounded outwards to two digits, except for whole numbers under 10,000."
    line = "Check this table against what you know of the data. It shows a misreading at a glance."
    return Section(
        "The data as it was read",
        [line],
        tables=[ReportTable("data_summary", caption, data, text, 5, note)],
    )
