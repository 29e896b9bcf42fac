"""The report and files of one analysis, in the order of a paper's results."""

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting import design_sections, effect_sections
from wate_dist.reporting.citations import references
from wate_dist.reporting.description import Description
from wate_dist.reporting.document import Document, Section
from wate_dist.reporting.findings import Findings
from wate_dist.reporting.methods_paragraph import methods_paragraph
from wate_dist.reporting.opening import opening
from wate_dist.reporting.word import to_docx
from wate_dist.store.location import Location
from wate_dist.store.manifest import package_versions
from wate_dist.tables.writing import to_csv


def document(design: Description) -> Document:
    whole, settings, method = design.overall or design, design.settings, None
    sections = [design_sections.who(whole), *design_sections.balance(whole)]
    treatment = design.titles.get(settings["treatment"], settings["treatment"])
    title = f"Weights and balance for {treatment}"
    if isinstance(whole, Findings) and isinstance(design, Findings):
        outcome, method = design.titles.get(design.outcome, design.outcome), whole.preferred_method
        timed = whole.follow_up is not None
        title = f"The effect of {treatment} on {f'time to event ({outcome})' if timed else outcome}"
        sections += [*effect_sections.outcomes(whole), *effect_sections.effects(whole)]
        sections += [effect_sections.subgroups(design)] if design.subgroups else []
        sections.append(effect_sections.sensitivity(whole))
    elif design.subgroups:
        caption = "Standardized mean differences, each in the subgroup where it is largest."
        sheet = design_sections.by_covariate("subgroup_balance", caption, design.balance)
        sections.append(Section("Subgroups", sheets=[sheet]))
    sections += [*design_sections.imputation(whole, method), *design_sections.learners(whole)]
    sections.append(Section("Methods", [methods_paragraph(design)]))
    sections.append(Section("References", references(design), folded=True))
    finding, warnings = list(map(printable, opening(design))), list(design.warnings)
    return Document(printable(title), finding, warnings, sections, settings, package_versions())


def word_tables(design: Description) -> bytes:
    whole = design.overall or design
    sheets = design_sections.table_ones(whole)
    if isinstance(whole, Findings) and isinstance(design, Findings):
        later = [*effect_sections.means_sheets(whole), effect_sections.effects_sheet(whole, "")]
        later += [effect_sections.effects_sheet(design, "")] if design.subgroups else []
        sheets[1:1] = later  # the other estimands' Tables 1 go last
    return to_docx(sheets)


def publish_analysis(design: Description, location: Location) -> None:
    names = design.settings["estimands"]
    tables = {"table_one": design.table_one(), "balance": design.balance.reset_index()}
    for name in names[1:]:  # the half before weighting is the same for all
        after = design.table_one(name).iloc[:, len(design.arms) + 2 :]
        tables["table_one"] = pd.concat([tables["table_one"], after], axis=1)
    if isinstance(design, Findings):
        tables |= {"estimates": design.table, "means": design.means, "tests": design.tests}
        tables["sensitivity"] = design.sensitivity
        if design.time_axis:  # on the grid, since an event's own time is a row's
            times = [*design.time_axis.grid, *design.settings["horizons"]]
            tables["curves"] = design.curves[design.curves["time"].isin(times)]
    for name, table in tables.items():
        location.write(f"{name}.csv", to_csv(table))
    location.write("tables.docx", word_tables(design))
    document(design).publish(location)
