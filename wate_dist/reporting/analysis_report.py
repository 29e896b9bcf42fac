"""The report and files of one analysis."""

from collections.abc import Iterator

from wate_dist.errors import listing
from wate_dist.reporting import analysis_figures, formats, style
from wate_dist.reporting.document import Document, Picture, Section, Sheet
from wate_dist.reporting.findings import Findings
from wate_dist.stats.methods import METHODS, spread_of
from wate_dist.store.location import Location
from wate_dist.store.manifest import package_versions

_PREFERRED = ("jack", "boot1", "sand")
_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
_SPREADS = {"sd": "standard deviation", "iqr": "interquartile range / 1.349"}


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


def methods_paragraph(findings: Findings) -> str:
    s = findings.settings
    covariates = listing(s["covariates"], most=50)
    scores = f"a logistic regression on {s['propensity'] or covariates}"
    if s["propensity_scores"]:
        scores = f"the column {s['propensity_scores']}, and were treated as known"
    sentences = [
        f"We compared {findings.n_treated:,} treated rows ({s['treatment']} = {findings.treated}) "
        f"with {findings.n_control:,} controls ({findings.control}) on {s['outcome']}.",
        *(f"{name} was computed as {text}." for name, text in s["derive"].items()),
        f"Only rows with {s['subset']} were analysed." * bool(s["subset"]),
        f"{findings.excluded.get('incomplete', 0):,} incomplete rows were dropped."
        * ("incomplete" in findings.excluded),
        f"Propensity scores came from {scores}.",
    ]
    if s["trim"]:
        refit = ", and the models were fitted again to the rest" * (not s["propensity_scores"])
        sentences.append(
            f"Rows with a score outside [{s['trim']:g}, {1 - s['trim']:g}] were dropped{refit}."
        )
    estimator = (
        "the Hajek weighting estimator"
        if s["estimator"] == "hajek"
        else f"the augmented weighting estimator, with a {_REGRESSIONS[s['family']]} regression "
        f"on {s['outcome_model'] or covariates} in each arm"
    )
    errors = [
        METHODS[name].description
        + f" ({_SPREADS[spread_of(name, s['spread'])]} of {s['resamples']:,} resamples)"
        * (METHODS[name].kind != "closed")
        for name in s["methods"]
    ]
    on_logs = ", formed on the logarithmic scale" * (s["scale"] != "difference")
    sentences += [
        f"We estimated {listing(s['estimands'], most=50)} on the {s['scale'].replace('_', ' ')} "
        f"scale by {estimator}.",
        f"The weights in {s['sample_weights']} entered every model and the target population."
        * bool(s["sample_weights"]),
        f"Standard errors came from {'; '.join(errors)}.",
        f"They took the clusters of {s['cluster']} as the independent units." * bool(s["cluster"]),
        f"Intervals are {100 * s['level']:g}% Wald intervals{on_logs}.",
    ]
    return " ".join(filter(None, sentences))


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
    title = f"The effect of {settings['treatment']} on {settings['outcome']}"
    finding = list(_finding(findings))
    return Document(title, finding, list(findings.warnings), sections, settings, package_versions())


def analysis_page(findings: Findings) -> str:
    return _document(findings).html()


def publish_analysis(findings: Findings, location: Location) -> None:
    location.write("estimates.csv", formats.to_csv(findings.table))
    location.write("balance.csv", formats.to_csv(findings.balance.reset_index()))
    _document(findings).publish(location)
