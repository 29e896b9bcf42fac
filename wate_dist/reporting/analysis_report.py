"""The report and files of one analysis."""

from collections.abc import Iterator

from wate_dist.errors import printable
from wate_dist.reporting import analysis_figures, formats, style
from wate_dist.reporting.document import Document, Picture, Section, Sheet
from wate_dist.reporting.findings import Findings
from wate_dist.reporting.methods_paragraph import methods_paragraph
from wate_dist.store.location import Location
from wate_dist.store.manifest import package_versions

_PREFERRED = ("jack", "boot1", "sand")


def _finding(findings: Findings) -> Iterator[str]:
    table = findings.formatted()
    usable = table[table["status"] == "ok"]
    method = next((m for m in (*_PREFERRED, *usable["method"]) if m in set(usable["method"])), None)
    for row in usable[usable["method"] == method].itertuples():
        largest = findings.balance[row.estimand].abs().max()
        balance = f" The largest imbalance after weighting is {largest:.2f}." * bool(largest >= 0)
        yield (
            f"{row.estimand}: {row.estimate} ({row.ci_low} to {row.ci_high}, by {method}).{balance}"
        )
    yield from findings.heading()


def _document(findings: Findings) -> Document:
    def picture(name: str) -> Picture:
        plot = analysis_figures.PLOTS[name]
        figure = style.new_figure(plot.height(findings))
        analysis_figures.draw(name, findings, figure.subplots())
        return Picture.of(name, plot.caption, figure)

    estimates = Sheet(
        "estimates", "ess is the effective sample size.", findings.table, findings.formatted(), 2
    )
    balance = Sheet(
        "balance",
        "Standardized mean differences, treated minus control.",
        findings.balance.reset_index(),
        findings.balance.map(lambda value: f"{value:z.3f}").reset_index(),
        1,
    )
    sections = [
        Section("Effects", [], [picture("forest"), picture("effective_sizes")], [estimates]),
        Section("Overlap and balance", [], [picture("overlap"), picture("balance")], [balance]),
        Section("Methods", [methods_paragraph(findings)]),
    ]
    settings = findings.settings
    title = printable(f"The effect of {settings['treatment']} on {settings['outcome']}")
    finding = list(_finding(findings))
    return Document(title, finding, list(findings.warnings), sections, settings, package_versions())


def analysis_page(findings: Findings) -> str:
    return _document(findings).html()


def publish_analysis(findings: Findings, location: Location) -> None:
    location.write("estimates.csv", formats.to_csv(findings.table))
    location.write("balance.csv", formats.to_csv(findings.balance.reset_index()))
    _document(findings).publish(location)
