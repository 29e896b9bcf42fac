"""The methods paragraph of an analysis: what was done, for a paper."""

from collections.abc import Iterator, Sequence

from wate_dist.errors import counted, printable
from wate_dist.reporting.findings import Findings
from wate_dist.stats.methods import METHODS, spread_of
from wate_dist.stats.models.families import FAMILIES

_SPREADS = {"sd": "standard deviation", "iqr": "interquartile range / 1.349"}


def _series(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _regression(kind: str, terms: Sequence[str]) -> str:
    return f"a {kind} regression " + (f"on {_series(terms)}" if terms else "with no covariates")


def _rows(findings: Findings) -> Iterator[str]:
    s = findings.settings
    if s["reference"]:
        arms = _series([f"{arm} ({counted(n, 'row')})" for arm, n in findings.arms.items()])
        pairs = "in all pairs" if s["contrasts"] == "pairs" else f"each with {findings.control}"
        yield f"We compared the arms {arms} of {s['treatment']} on {s['outcome']}, {pairs}."
    else:
        yield (
            f"We compared {findings.n_treated:,} treated rows ({s['treatment']} = "
            f"{findings.treated}) with {findings.n_control:,} controls ({findings.control}) on "
            f"{s['outcome']}."
        )
    if findings.described:
        yield f"ATT describes the arm {findings.described}."
    if meaning := findings.account.outcome_meaning:
        yield f"In {s['outcome']}, {meaning}."
    for name in findings.account.derived:
        yield f"{name} was computed as {s['derive'][name]}."
    reasons = {
        "undecided by subset": f"for which {s['subset']} could not be decided",
        "outside the subset": f"that did not meet {s['subset']}",
        "incomplete": "with missing values",
        "of zero weight": "with a sample weight of zero",
    }
    trimmed = s["trim"] and f"with a score outside [{s['trim']:g}, {1 - s['trim']:g}]"
    if findings.several:
        trimmed = s["trim"] and f"with a score under {s['trim']:g} for some arm"
    parts = [f"{n:,} {reasons.get(why, trimmed)}" for why, n in findings.excluded.items()]
    if parts:
        total = sum(findings.arms.values()) + sum(findings.excluded.values())
        yield f"Of {total:,} rows, we left out {_series(parts)}."


def _models(findings: Findings) -> Iterator[str]:
    s, account = findings.settings, findings.account
    if s["propensity_scores"]:
        column = s["propensity_scores"]
        yield f"Propensity scores came from the column {column}, and were treated as known."
    else:
        trimmed = any(why.startswith("trimmed") for why in findings.excluded)
        again = ", fitted again after trimming" * trimmed
        kind = "multinomial logistic" if findings.several else "logistic"
        yield f"Propensity scores came from {_regression(kind, account.score_terms)}{again}."
    estimator = "the Hajek weighting estimator"
    if s["estimator"] != "hajek":
        regression = _regression(FAMILIES[s["family"]].regression, account.outcome_terms)
        estimator = f"the augmented weighting estimator, with {regression} in each arm"
    scale = s["scale"].replace("_", " ")
    yield f"We estimated {_series(s['estimands'])} on the {scale} scale by {estimator}."
    for model, columns in account.dropped.items():
        yield f"The {model} left out {_series(columns)}, as constant or collinear."
    if s["sample_weights"]:
        yield f"The weights in {s['sample_weights']} entered every model and the target population."


def _errors(findings: Findings) -> Iterator[str]:
    s, table = findings.settings, findings.table
    given = table[table["status"] == "ok"].groupby("method", sort=False)["estimand"].unique()
    sources = []
    for name in filter(given.__contains__, s["methods"]):
        text = METHODS[name].description
        if METHODS[name].kind != "closed":
            used, asked = findings.account.fewest_resamples[name], s["resamples"]
            count = counted(asked, "resample")
            if used < asked:
                count = f"the {used:,} or more of {count} that could be estimated"
            text += f" ({_SPREADS[spread_of(name, s['spread'])]} of {count})"
        if len(given[name]) < len(s["estimands"]):
            text += f", for {_series(list(given[name]))} only"
        sources.append(text)
    if not sources:
        yield "No standard error could be computed."
        return
    yield f"Standard errors came from {'; '.join(sources)}."
    if s["cluster"]:
        clusters = f"{findings.n_clusters:,} clusters of {s['cluster']}"
        yield f"They took the {clusters} as the independent units."
    on_logs = ", formed on the logarithmic scale" * (s["scale"] != "difference")
    kinds = ["Wald intervals"] * (list(given.index) != ["jack_skew"])
    if "jack_skew" in given:
        kinds.append(
            "Student intervals after Hall's transformation, with the skewness and degrees of "
            "freedom estimated from the jackknife"
        )
    kind = " or, where corrected for skewness, ".join(kinds)
    yield f"Intervals are {100 * s['level']:g}% {kind}{on_logs}."
    if findings.several:
        source = METHODS[
            "sand" if set(findings.means["method"]) == {"sand"} else "jack"
        ].description
        kind = "An F test (Hotelling's)" if s["cluster"] else "A Wald test"
        yield f"{kind}, with the covariance from {source}, compared all arms at once."


def methods_paragraph(findings: Findings) -> str:
    return printable(" ".join([*_rows(findings), *_models(findings), *_errors(findings)]))
