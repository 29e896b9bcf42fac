"""The sections for what particular methods add to a result, by the type of their record."""

import functools
from collections.abc import Iterator

from wate_dist.reporting.analysis import bands, curves, effect_sections, over_time
from wate_dist.reporting.analysis.plain_tables import plain_table
from wate_dist.reporting.analysis.plots import figure
from wate_dist.reporting.analysis.printed import keys_as_text
from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.results.data import ResultData, WeighingData
from wate_dist.results.labels import capitalized
from wate_dist.results.records import (
    BALANCED,
    CodeBalance,
    Curves,
    DoseResponse,
    Exhibit,
    Learning,
    Modification,
    OverTime,
    Sources,
    Unadjusted,
    keys_of_splits,
)


@functools.singledispatch
def sections_of(record: object, result: WeighingData) -> Iterator[Section]:
    """A record of an unknown type is for programs alone."""
    yield from ()


@sections_of.register
def _exhibit(record: Exhibit, result: WeighingData) -> Iterator[Section]:
    table = plain_table(result, record.name, record.caption, record.table)
    yield Section(record.title, tables=[table], for_paper=record.for_paper)


@sections_of.register
def _unadjusted(record: Unadjusted, result: ResultData) -> Iterator[Section]:
    yield effect_sections.adjustment_section(result, record)


@sections_of.register
def _sources(record: Sources, result: ResultData) -> Iterator[Section]:
    yield effect_sections.sources(result, record)


@sections_of.register
def _over_time(record: OverTime, result: ResultData) -> Iterator[Section]:
    yield from over_time.sections(record, result)


sections_of.register(DoseResponse, bands.dose_sections)
sections_of.register(Modification, bands.modification_sections)


def curves_figure(result: ResultData, position: int) -> ReportFigure:
    estimand = result.estimands[position]
    caption = (
        f"Risk over time after {result.narrative.adjustments[estimand]}, with pointwise "
        f"{100 * result.level:g}% confidence bands."
    )
    caption += " The numbers at risk are before weighting." if result.narrative.is_weighted else ""
    if limit := result.labels.smallest_cell:
        caption += f" The curves join times that are at least {limit} events apart."
    name = f"curves_{position + 1}" if position else "curves"
    return figure("curves", result, caption, name, estimand=estimand, kind="risk", on_grid=True)


@sections_of.register
def _curves(record: Curves, result: ResultData) -> Iterator[Section]:
    tables = [curves.follow_up_table(result, record)]
    tables += [] if result.labels.smallest_cell else [curves.medians_table(result, record)]
    yield Section("Risk over time", [], [curves_figure(result, 0)], tables, for_paper=True)
    if others := [curves_figure(result, i) for i in range(1, len(result.estimands))]:
        yield Section("The curves of the other estimands", [], others, folded=True)


@sections_of.register
def _learners(record: Learning, result: WeighingData) -> Iterator[Section]:
    caption = "The out-of-fold loss of each learner, and of a plain model. Smaller is better."
    losses = record.losses.assign(model=record.losses["model"].map(capitalized))
    tables = [plain_table(result, "losses", caption, record.losses, losses)]
    if len(mixes := record.stack_weights):
        caption = "The weights within the stack, averaged over the folds."
        tables.append(plain_table(result, "stack", caption, mixes.reset_index()))
    if record.repeats > 1 and len(record.splits):
        spread = record.splits.groupby(keys_of_splits(record.splits), sort=False)["estimate"]
        spread = spread.agg(["min", "median", "max", "std"]).reset_index()
        averaged = ", each averaged over the imputed data sets" if result.imputation else ""
        caption = f"The estimates of the {record.repeats} splits{averaged}."
        note = "Each group's estimate is its own median, so they need not give the effect exactly."
        tables.append(plain_table(result, "splits", caption, spread, keys_as_text(spread), note))
    caption = (
        "The share treated in each tenth of the out-of-fold propensity scores. Well calibrated "
        "scores lie near the dashed line."
    )
    if result.several:
        caption += " Of the several arms, it shows one."
    if record.calibration.empty:
        yield Section("The learners", tables=tables)
        return
    yield Section(
        "The learners", [record.clipping], [figure("calibration", result, caption)], tables
    )


def code_figures(result: WeighingData) -> list[ReportFigure]:
    """A rare code's difference would give its counts away."""
    if result.code_balance is None or result.labels.smallest_cell:
        return []
    caption = (
        f"Absolute standardized differences of all {len(result.code_balance):,} sparse covariates, "
        f"before and after {result.narrative.weights.names[result.estimand(None)]}. The dashed "
        f"line is the usual limit of {BALANCED}."
    )
    return [figure("code_balance", result, caption)]


@sections_of.register
def _codes(record: CodeBalance, result: WeighingData) -> Iterator[Section]:
    if figures := code_figures(result):
        closest = record.table.nlargest(10, "correlation").reset_index().astype({"covariate": str})
        caption = "The sparse covariates that are most closely correlated with the treatment."
        tables = [plain_table(result, "closest_codes", caption, closest)]
        yield Section("Balance of the sparse covariates", [], figures, tables, for_paper=True)
