"""A protocol's manuscript and supplement, in the order of a cohort study's paper, and its files."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import pandas as pd
from matplotlib.axes import Axes

from wate_dist.errors import InputError, printable
from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import (
    design_sections,
    effect_sections,
    effects,
    opening,
    over_time,
)
from wate_dist.reporting.analysis.disclosure import write_files
from wate_dist.reporting.analysis.opening import MethodsText
from wate_dist.reporting.analysis.plots import axes_for, painted
from wate_dist.reporting.analysis.record_sections import code_figures, curves_figure, sections_of
from wate_dist.reporting.analysis.report import as_published, curves_on_grid
from wate_dist.reporting.forest import Forest
from wate_dist.reporting.paper import forests
from wate_dist.reporting.paper.controls import Controls, Plot
from wate_dist.reporting.paper.methods import methods_of
from wate_dist.reporting.paper.outcomes import tables_two
from wate_dist.reporting.paper.paper import Paper
from wate_dist.reporting.paper.results_text import places_of, results_text
from wate_dist.reporting.paper.supplement import missing_values, settings_table
from wate_dist.reporting.render.document import Document, ReportFigure, Section
from wate_dist.reporting.render.latex_document import to_latex_document
from wate_dist.reporting.render.table import ReportTable
from wate_dist.reporting.render.word import to_docx
from wate_dist.results.protocol import ProtocolData
from wate_dist.results.records import Curves, DoseResponse, Modification, OverTime
from wate_dist.store.manifest import package_versions
from wate_dist.store.opening import open_location
from wate_dist.tables.writing import to_csv

_FILES = {
    "subgroup": "subgroups",
    "sensitivity": "sensitivity_analyses",
    "negative_control": "negative_controls",
}


Shown = TypeVar("Shown", ReportFigure, ReportTable)


def _of_outcome(shown: Shown, name: str, position: int) -> Shown:
    files = f"outcome_{position + 1}_{shown.name}" if position else shown.name
    return replace(shown, name=files, caption=f"{name}. {shown.caption}")


@dataclass(frozen=True)
class Manuscript:
    paper: Paper

    @classmethod
    def of(cls, results: ProtocolData) -> Self:
        return cls(Paper.of(results))

    def _check_estimated(self) -> None:
        if not (results := self.paper.results):
            raise InputError(f"No analysis has a result. {results.warnings[0]}")

    @cached_property
    def _controls(self) -> Controls:
        return Controls(self.paper)

    @cached_property
    def methods(self) -> MethodsText:
        self._check_estimated()
        return MethodsText.of(methods_of(self.paper, list(self._controls.methods())))

    def summary(self) -> pd.DataFrame:
        if not (self.paper.results and (tables := tables_two(self.paper))):
            raise InputError("No outcome has a result. The column `message` of `table` says why.")
        return tables[0].flat()

    @cached_property
    def _forests(self) -> dict[str, Forest]:
        self._check_estimated()
        found = {
            "subgroup": forests.of_subgroups(self.paper),
            "sensitivity": forests.of_sensitivity(self.paper),
        }
        return {role: forest for role, forest in found.items() if forest}

    def _plot(self, role: str) -> Plot | None:
        if role == "negative_control":
            return self._controls.plot()
        if not (forest := self._forests.get(role)):
            return None
        lead = self.paper.lead
        where = (
            "by subgroup" if role == "subgroup" else "in the primary and the sensitivity analyses"
        )
        caption = f"The {effects.full_name(lead, forest.measure)}, {where}."
        caption += effect_sections.counts_note(lead)
        return Plot(
            forest.size(),
            forest.paint,
            " ".join([caption, *numbers.about_small_cells(lead.labels)]),
        )

    def draw(self, role: str, ax: Axes | None) -> Axes:
        if not (plot := self._plot(role)):
            raise InputError(f"No analysis with the role {role!r} has a result to draw.")
        plot.paint(ax := axes_for("forest", ax, lambda: plot.size))
        return ax

    def _figures_of(self, *roles: str) -> list[ReportFigure]:
        plots = {_FILES[role]: self._plot(role) for role in roles}
        return [painted(name, p.caption, p.size, p.paint) for name, p in plots.items() if p]

    def _main(self) -> Section:
        lead = self.paper.lead
        tables = [table for table in design_sections.tables_one(lead, 0) if len(table.text)]
        figures = [design_sections.flow_chart(lead)]
        figures += [curves_figure(lead, 0)] if lead.record(Curves) else []
        tables += tables_two(self.paper)
        for position, (name, result) in enumerate(self.paper.estimated("outcome").items()):
            curves = filter(None, (result.record(DoseResponse), result.record(Modification)))
            for section in (own for record in curves for own in sections_of(record, result)):
                figures += [_of_outcome(own, name, position) for own in section.figures]
                tables += [_of_outcome(own, name, position) for own in section.tables]
        figures += self._figures_of("subgroup", "sensitivity")
        return Section("Tables and figures", [], figures, tables)

    def _supplement(self) -> Section:
        paper, lead = self.paper, self.paper.lead
        tables, figures = list[ReportTable](), list[ReportFigure]()
        if lead.narrative.is_weighted:
            figures += design_sections.balance_figures(lead)
            figures += code_figures(lead) + design_sections.weight_figures(lead)
            tables.append(design_sections.weight_sizes(lead))
        record = lead.record(OverTime)
        for section in over_time.sections(record, lead) if record else ():
            tables, figures = tables + section.tables, figures + section.figures
        tables += [forests.subgroup_table(paper)] if "subgroup" in self._forests else []
        if "sensitivity" in self._forests or len(lead.estimands) > 1:
            tables.append(forests.sensitivity_table(paper))
        if paper.of_role("negative_control"):
            tables += self._controls.tables()
            figures += self._figures_of("negative_control")
        tables += [*missing_values(paper), settings_table(paper)]
        return Section("Supplement", [], figures, tables, series="S")

    def _document(self) -> Document:
        results = self.paper.results
        cautions = list(results.warnings)
        if not results:
            return Document(
                results.title or "A protocol",
                ["No analysis has a result."],
                cautions,
                [],
                {},
                package_versions(),
            )
        main, supplement = self._main(), self._supplement()
        text = results_text(self.paper, self._forests, self._controls, places_of(main, supplement))
        sections = [
            Section("Methods", self.methods.paragraphs),
            Section("Results", text),
            main,
            supplement,
        ]
        sections.append(Section("References", self.methods.references))
        title = printable(results.title or effects.effect_title(self.paper.lead))
        settings = results.source.keys if results.source else self.paper.lead.settings
        return Document(
            title,
            text[:2],
            cautions,
            sections,
            settings,
            package_versions(),
            opening.hint(self.paper.lead),
        )

    def html(self) -> str:
        return self._document().numbered().html()

    def word(self) -> bytes:
        return to_docx(self._document().with_cautions_first())

    def _for_programs(self) -> dict[str, pd.DataFrame]:
        results = self.paper.results
        tables = {"estimates": results.table, "diagnostics": results.diagnostics}
        if self.paper.of_role("negative_control"):
            tables |= {
                "negative_controls": results.negative_controls,
                "calibrated": results.calibrated,
            }
        if not results:
            return tables
        if curves := (lead := self.paper.lead).record(Curves):
            tables["curves"] = curves_on_grid(lead, curves)
        if lead.labels.of_doses:
            tables["curve"] = lead.curve
        return as_published(tables, lead.labels)

    def publish(self, output: str) -> None:
        source, report, tables = self.paper.results.source, self._document(), self._for_programs()
        files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
        files |= report.files(tables, as_shown=self.paper.is_guarded)
        files["report.html"] = report.numbered().html().encode()
        files["manuscript.docx"] = to_docx(report.with_cautions_first())
        files["manuscript.tex"] = to_latex_document(report.with_cautions_first()).encode()
        files["versions.json"] = json.dumps(report.versions, indent=2).encode()
        if source:
            files["protocol.yaml"] = source.yaml.encode()
        write_files(open_location(output), files, self.paper.is_guarded)
