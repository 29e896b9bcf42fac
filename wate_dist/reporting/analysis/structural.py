"""The report of a marginal structural model."""

import textwrap

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting.analysis.opening import MethodsText
from wate_dist.reporting.analysis.over_time import as_text
from wate_dist.reporting.render.document import Document, Section
from wate_dist.reporting.render.table import ReportTable
from wate_dist.reporting.render.word import to_docx
from wate_dist.results.labels import to_precision
from wate_dist.results.structural import StructuralData
from wate_dist.store.manifest import package_versions
from wate_dist.store.opening import open_location
from wate_dist.tables.writing import to_csv


def _coefficients(result: StructuralData) -> pd.DataFrame:
    table = result.table
    text = {
        key: [to_precision(value, se) for value, se in zip(table[key], table["se"], strict=True)]
        for key in ("estimate", "se", "ci_low", "ci_high")
    }
    return table.assign(
        **text, p_value=["<0.0001" if p < 1e-4 else f"{p:.4f}" for p in table["p_value"]]
    )


def _counts(result: StructuralData) -> str:
    left_out = ", ".join(f"{count:,} {why}" for why, count in result.excluded.items())
    return printable(
        f"{result.n_patients:,} people were analysed."
        + (f" Left out: {left_out}." if left_out else "")
    )


def printed(result: StructuralData) -> str:
    lines = [f"{result.title}, {100 * result.settings['level']:g}% intervals", _counts(result), ""]
    lines.append(_coefficients(result).to_string(index=False))
    lines += ["", "Warnings:"] if result.warnings else []
    lines += (
        textwrap.fill(text, 120, initial_indent="- ", subsequent_indent="  ")
        for text in result.warnings
    )
    return "\n".join(lines)


def document(result: StructuralData) -> Document:
    methods = MethodsText.of([result.sentences])
    caption = (
        f"The model's coefficients, with {100 * result.settings['level']:g}% confidence limits."
    )
    heads = [
        "Term",
        "Method",
        "Estimate",
        "Standard error",
        "Lower limit",
        "Upper limit",
        "P value",
        "Status",
    ]
    coefficients = ReportTable(
        "estimates", caption, result.table, _coefficients(result).set_axis(heads, axis=1), 2
    )
    caption = "The stabilized weights in each period. They should average about 1."
    periods = ReportTable("periods", caption, result.periods, as_text(result.periods), 1)
    sections = [
        Section("Results", tables=[coefficients, periods]),
        Section("Methods", methods.paragraphs),
    ]
    sections.append(Section("References", methods.references))
    return Document(
        result.title,
        [_counts(result)],
        list(result.warnings),
        sections,
        result.settings,
        package_versions(),
    )


def publish(result: StructuralData, output: str, write_weights: bool) -> None:
    report, location = document(result), open_location(output)
    files = report.files({}) | {"tables.docx": to_docx(report.with_cautions_first())}
    files |= {"estimates.csv": to_csv(result.table), "diagnostics.csv": to_csv(result.diagnostics)}
    if write_weights:
        rows = pd.DataFrame(
            {"row": range(1, len(result.weights) + 1), "weight": result.weights.to_numpy()}
        )
        files["weights.csv"] = to_csv(rows)
    for name, content in files.items():
        location.write(name, content)
