"""The sections of a report that need no outcome."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.reporting.description import Description
from wate_dist.reporting.document import Section, Sheet
from wate_dist.reporting.formats import fixed, number
from wate_dist.reporting.plots import picture
from wate_dist.reporting.table_one import table_one


def table_ones(design: Description) -> list[Sheet]:
    sheets = []
    for i, estimand in enumerate(design.settings["estimands"]):
        table = table_one(design, estimand, design.settings["medians"])
        name = f"table_one_{i + 1}" if i else "table_one"  # a user's name is no file's name
        sheets.append(Sheet(name, table.caption, table.flat(), table.text, 1, table.footnote))
    return sheets


def by_covariate(name: str, caption: str, table: pd.DataFrame) -> Sheet:
    text = table.map(lambda value: fixed(round(value, 3) + 0.0, 3)).reset_index()
    return Sheet(name, caption, table.reset_index(), text, table.index.nlevels)


def who(design: Description) -> Section:
    total = sum(design.arms.values()) + sum(design.excluded.values())
    steps = [("In the table", total), *((f"Left out: {k}", n) for k, n in design.excluded.items())]
    steps += [
        (f"Analysed: {design.settings['treatment']} = {k}", n) for k, n in design.arms.items()
    ]
    flow = pd.DataFrame(steps, columns=["", "rows"])
    text = flow.assign(rows=flow["rows"].map("{:,}".format))
    averaged = ", averaged over the imputations" * bool(design.imputation)
    sheet = Sheet("flow", f"Rows, from the table to the analysis{averaged}.", flow, text, 1)
    return Section("Who was analysed", design.heading()[1:], sheets=[sheet])


def balance(design: Description) -> Iterator[Section]:
    first, *others = table_ones(design)
    plots = [picture("balance", design), picture("overlap", design)]
    yield Section("Table 1", sheets=[first])
    yield Section("Balance and overlap", pictures=plots)
    between = "between the two arms furthest apart" if design.several else "treated minus control"
    ratios = "the largest over the smallest" if design.several else "treated over control"
    weights = design.formatted_weights()
    sheets = [
        *others,
        by_covariate("balance", f"Standardized mean differences, {between}.", design.balance),
        by_covariate("variance_ratios", f"Variance ratios, {ratios}.", design.variance_ratios),
        by_covariate("ks", "The largest gap between two arms' distributions (KS).", design.ks),
        Sheet("weight_sizes", "Effective sizes and the largest weights.", weights, weights, 2),
    ]
    if len(coefficients := design.coefficients):
        caption = f"The score model: log odds against {design.control}, for one unit of each term."
        caption += " A category is set against its level that is not listed."
        text = design.formatted_coefficients()
        sheets.append(Sheet("score_model", caption, coefficients, text, text.shape[1] - 2))
    sizes = [picture("effective_sizes", design)]
    yield Section("More on balance and weights", [], sizes, sheets, folded=True)


def _sheet(name: str, caption: str, table: pd.DataFrame, labels: int) -> Sheet:
    text = table.map(lambda cell: number(cell) if isinstance(cell, float) else str(cell))
    return Sheet(name, caption, table, text, labels)


def learners(design: Description) -> Iterator[Section]:
    if not (learning := design.learning):
        return
    caption = "Out-of-fold loss of each learner, beside a plain GLM's. Smaller is better."
    sheets = [_sheet("losses", caption, learning.losses, 2)]
    if len(mixes := learning.stack_weights):
        sheets.append(by_covariate("stack", "The stack's weights, averaged over the folds.", mixes))
    if learning.repeats > 1 and len(learning.splits):
        spread = learning.splits.groupby("estimand", sort=False)["estimate"]
        spread = spread.agg(["min", "median", "max", "std"]).reset_index()
        averaged = ", each averaged over the imputations" * bool(design.imputation)
        caption = f"The estimates of the {learning.repeats} splits{averaged}."
        sheets.append(_sheet("splits", caption, spread, 1))
    yield Section("The learners", [learning.clipping], [picture("calibration", design)], sheets)


def imputation(design: Description, method: str | None) -> Iterator[Section]:
    if not (done := design.imputation):
        return
    sheets = []
    if done.imputed:
        gaps = pd.DataFrame(done.imputed.items(), columns=["column", "imputed"])
        gaps["percent"] = 100 * gaps["imputed"] / sum(design.arms.values())
        sheets.append(_sheet("imputed", "The values that were imputed.", gaps, 1))
    if len(table := done.information):
        table = table[table["method"] == method].drop(columns="method")
        caption = "The fraction of missing information: the share of variance that the gaps add."
        sheets.append(_sheet("missing_information", caption, table, table.shape[1] - 1))
    lines = [f"The whole analysis was done in each of {done.count} completed tables, and pooled."]
    yield Section("Missing values", lines, sheets=sheets)
