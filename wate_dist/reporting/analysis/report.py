"""The report and files of one analysis, in the order of a paper's results."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from wate_dist.errors import InputError
from wate_dist.reporting.analysis import design_sections, effect_sections
from wate_dist.reporting.analysis.disclosure import coarse, write_files
from wate_dist.reporting.analysis.effects import effect_title
from wate_dist.reporting.analysis.opening import MethodsText, hint, opening
from wate_dist.reporting.analysis.record_sections import sections_of
from wate_dist.reporting.analysis.table_one import table_one
from wate_dist.reporting.render.document import Document, Section
from wate_dist.reporting.render.word import to_docx
from wate_dist.results.data import ResultData, WeighingData
from wate_dist.results.labels import Labels
from wate_dist.results.records import Curves, InParts
from wate_dist.store.manifest import package_versions
from wate_dist.store.opening import open_location
from wate_dist.tables.writing import to_csv

NO_WEIGHTS_FILE = (
    "write_weights cannot be used with smallest_cell, since that file has a row for each patient. "
    "Take the weights from the result in Python."
)


def _sections(result: WeighingData) -> Iterator[Section]:
    whole, is_weighted = result.overall or result, result.narrative.is_weighted
    yield replace(design_sections.participants(whole), for_paper=True)
    if isinstance(whole, ResultData):
        yield effect_sections.main_results(whole)
    for record in whole.records:
        yield from sections_of(record, whole)
    if result.subgroups:
        balance = design_sections.subgroup_balance(result)
        if isinstance(result, ResultData):
            yield from effect_sections.subgroups(result, balance)
        else:
            yield Section("Subgroups", tables=[balance])
    if isinstance(whole, ResultData):
        yield from effect_sections.other_estimands(whole)
        yield from [effect_sections.sensitivity(whole)] if is_weighted else []
    if is_weighted:
        figures = design_sections.balance_figures(whole)
        yield Section("Balance and overlap", [], figures, for_paper=True)
    yield from design_sections.missing_values(whole)
    methods = MethodsText.of(result.narrative.paragraphs)
    yield Section("Methods", methods.paragraphs)
    yield Section("References", methods.references)
    if result.labels.smallest_cell:  # the rest is for the analyst, and is full of small counts
        return
    yield design_sections.data_as_read(whole)
    if is_weighted:
        yield design_sections.more_on_balance(result)
    if isinstance(result, ResultData):
        yield effect_sections.every_method(result)


def document(result: WeighingData) -> Document:
    whole = result.overall or result
    return Document(
        title=effect_title(result),
        finding=opening(result),
        warnings=list(result.warnings),
        sections=list(_sections(result)),
        configuration=result.settings,
        versions=package_versions(),
        hint=hint(whole),
    )


def _expressions(result: WeighingData) -> Iterator[str]:
    subset, derive = result.settings["subset"], result.settings["derive"]
    criteria = {"The criteria for inclusion": subset} if isinstance(subset, str) else subset or {}
    yield from (f"{name}: {condition}" for name, condition in criteria.items())
    yield from (f"{name} = {derive[name]}" for name in result.narrative.derived)


def word_file(result: WeighingData, report: Document | None = None) -> bytes:
    """As a manuscript has them: the text, then the tables, and then the figures."""
    report, methods = report or document(result), MethodsText.of(result.narrative.paragraphs)
    chosen = [section for section in report.sections if section.for_paper]
    tables = [table for section in chosen for table in section.tables if table.name != "flow"]
    figures = [figure for section in chosen for figure in section.figures]
    sections = [Section("Methods", methods.paragraphs), Section("Results", report.finding)]
    sections.append(Section("", [], figures, tables))
    if expressions := list(_expressions(result)):
        sections.append(Section("Appendix", expressions))
    sections.append(Section("References", methods.references))
    return to_docx(replace(report, sections=sections).with_cautions_first())


def _table_one_of_all_estimands(result: WeighingData) -> pd.DataFrame:
    whole = result.overall or result
    first, *others = (table_one(whole, name, result.medians).flat() for name in result.estimands)
    after = len(result.arms) + 2  # the half before weighting is the same for all
    return pd.concat([first, *(table.iloc[:, after:] for table in others)], axis=1)


def curves_on_grid(result: ResultData, record: Curves) -> pd.DataFrame:
    """At round times only, since an event's time is a patient's."""
    return result.curves[result.curves["time"].isin(record.events_by.index)]


def _for_programs(result: WeighingData) -> dict[str, pd.DataFrame]:
    tables = {
        "table_one": _table_one_of_all_estimands(result),
    }
    if not result.labels.smallest_cell:
        tables["balance"] = result.balance.reset_index()
    if isinstance(result, ResultData):
        tables |= {"estimates": result.table, "means": result.means, "tests": result.tests}
        tables["sensitivity"] = result.sensitivity
        if result.overall:
            tables["overall_estimates"] = result.overall.table
        if record := result.record(Curves):
            tables["curves"] = curves_on_grid(result, record)
        if result.labels.of_doses:
            tables["curve"] = result.curve
        if (modification := result.modification) is not None:
            tables["modification"] = modification
    return tables


def as_published(tables: dict[str, pd.DataFrame], labels: Labels) -> dict[str, pd.DataFrame]:
    if not labels.smallest_cell:
        return tables
    tables = {name: coarse(table) for name, table in tables.items()}
    for table in tables.values():
        if "at_risk" in table:
            table["at_risk"] = table["at_risk"].map(labels.number).str.replace(",", "")
    return tables


def publish(result: WeighingData, output: str, write_weights: bool) -> None:
    is_guarded = bool(result.labels.smallest_cell)
    if write_weights and is_guarded:
        raise InputError(NO_WEIGHTS_FILE)
    report, tables = document(result), as_published(_for_programs(result), result.labels)
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    files["tables.docx"] = word_file(result, report)
    files |= report.files(tables, as_shown=is_guarded)  # so two files of one name are the same
    in_parts = result.record(InParts)
    write_parts = in_parts.write_weights if in_parts and write_weights else None
    if write_weights and not write_parts:
        files["weights.csv"] = to_csv(result.by_patient())
    write_files(open_location(output), files, is_guarded)
    if write_parts:
        write_parts(output)
