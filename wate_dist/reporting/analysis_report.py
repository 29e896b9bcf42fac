"""The report and files of one analysis."""

from collections.abc import Iterator

from wate_dist.errors import printable
from wate_dist.reporting import analysis_figures, style
from wate_dist.reporting.document import Document, Picture, Section, Sheet
from wate_dist.reporting.findings import Findings
from wate_dist.reporting.methods_paragraph import methods_paragraph
from wate_dist.store.location import Location
from wate_dist.store.manifest import package_versions
from wate_dist.tables.writing import to_csv

_PREFERRED = ("jack_skew", "jack", "boot1", "sand")
_MOST_TOLD = 4  # contrasts in a sentence


def _finding(findings: Findings) -> Iterator[str]:
    table = findings.formatted()
    usable = table[table["status"] == "ok"]
    method = next((m for m in (*_PREFERRED, *usable["method"]) if m in set(usable["method"])), None)
    for estimand, rows in usable[usable["method"] == method].groupby("estimand", sort=False):
        largest = findings.balance[estimand].abs().max()
        balance = f" The largest imbalance after weighting is {largest:.2f}." * bool(largest >= 0)
        effects = [
            (f"{row.arm} versus {row.versus} " if findings.several else "")
            + f"{row.estimate} ({row.ci_low} to {row.ci_high}, by {method})"
            for row in rows.head(_MOST_TOLD).itertuples()
        ]
        more = f"; and {len(rows) - _MOST_TOLD} more below" * (len(rows) > _MOST_TOLD)
        yield f"{estimand}: {'; '.join(effects)}{more}.{balance}"
    yield from findings.heading()


def _document(findings: Findings) -> Document:
    def picture(name: str) -> Picture:
        plot = analysis_figures.PLOTS[name]
        figure = style.new_figure(plot.height(findings))
        analysis_figures.draw(name, findings, figure.subplots())
        return Picture.of(name, plot.caption, figure)

    labels = list(findings.table).index("method") + 1
    title = f"Each arm's weighted {findings.mean_noun}."
    sheets = [
        Sheet(
            "estimates",
            "Effects. ess is the effective sample size.",
            findings.table,
            findings.formatted(),
            labels,
        ),
        Sheet("means", title, findings.means, findings.formatted_means(), 3),
    ]
    if findings.several:
        title = "Wald tests that the arms do not differ."
        sheets.append(
            Sheet("tests", title, findings.tests, findings.formatted_tests().astype(str), 2)
        )
    between = "between the two arms furthest apart" if findings.several else "treated minus control"
    balance = Sheet(
        "balance",
        f"Standardized mean differences, {between}.",
        findings.balance.reset_index(),
        findings.balance.map(lambda value: f"{value:z.3f}").reset_index(),
        1,
    )
    sections = [
        Section("Effects", [], [picture("forest"), picture("effective_sizes")], sheets),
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
    location.write("estimates.csv", to_csv(findings.table))
    location.write("means.csv", to_csv(findings.means))
    location.write("tests.csv", to_csv(findings.tests))
    location.write("balance.csv", to_csv(findings.balance.reset_index()))
    _document(findings).publish(location)
