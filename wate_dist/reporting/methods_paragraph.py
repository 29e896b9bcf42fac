"""The methods paragraph of an analysis: what was done, for a paper."""

from collections.abc import Iterator, Sequence

from wate_dist.errors import counted, printable
from wate_dist.reporting.citations import citations
from wate_dist.reporting.description import Description
from wate_dist.reporting.findings import Findings
from wate_dist.reporting.parts import trimmed_at
from wate_dist.reporting.words import series
from wate_dist.stats.methods import METHODS, spread_of
from wate_dist.stats.models.families import FAMILIES

_SPREADS = {"sd": "standard deviation", "iqr": "interquartile range / 1.349"}
_LEARNERS = {
    "auto": "a cross-validated stack of a GLM, a ridge model with splines and interactions, and "
    "gradient boosting",
    "boosting": "gradient boosting",
    "forest": "a random forest",
    "lasso": "the cross-validated lasso",
    "glm": "a GLM",
}


def _regression(kind: str, terms: Sequence[str]) -> str:
    return f"a {kind} regression " + (f"on {series(terms)}" if terms else "with no covariates")


def _rows(findings: Description) -> Iterator[str]:
    s = findings.settings
    outcome = s["outcome"] or s["event"]
    on = f" on {outcome}" * bool(outcome) + f", over the time {s['time']}" * bool(s["time"])
    if s["reference"]:
        arms = series([f"{arm} ({counted(n, 'row')})" for arm, n in findings.arms.items()])
        pairs = "in all pairs" if s["contrasts"] == "pairs" else f"each with {findings.control}"
        yield f"We compared the arms {arms} of {s['treatment']}{on}, {pairs}."
    else:
        yield (
            f"We compared {findings.n_treated:,} treated rows ({s['treatment']} = "
            f"{findings.treated}) with {findings.n_control:,} controls ({s['treatment']} = "
            f"{findings.control}){on}."
        )
    if findings.described:
        yield f"ATT describes the arm {findings.described}."
    if meaning := findings.account.outcome_meaning:
        yield f"In {outcome}, {meaning}."
    for name in findings.account.derived:
        yield f"{name} was computed as {s['derive'][name]}."
    reasons = {
        "undecided by subset": f"for which {s['subset']} could not be decided",
        "outside the subset": f"that did not meet {s['subset']}",
        "incomplete": "with missing values",
        "in other subgroups": f"at other levels of {s['by']}",
        "of zero weight": "with a sample weight of zero",
    }
    trimmed = s["trim"] and f"with a score outside [{s['trim']:g}, {1 - s['trim']:g}]"
    if findings.several:
        trimmed = s["trim"] and f"with a score under {s['trim']:g} for some arm"
    parts = [f"{n:,} {reasons.get(why, trimmed)}" for why, n in findings.excluded.items()]
    if parts:
        total = sum(findings.arms.values()) + sum(findings.excluded.values())
        yield f"Of {total:,} rows, we left out {series(parts)}."


def _imputing(design: Description) -> Iterator[str]:
    if not (done := design.imputation):
        return
    s, gaps = design.settings, series([f"{name} ({n:,})" for name, n in done.imputed.items()])
    if done.supplied:
        yield f"The data held {done.count} imputed tables, numbered by {s['imputation_column']}."
    else:
        outcome = "the event, the cumulative hazard" if s["time"] else "the outcome"
        predictors = [outcome] * isinstance(design, Findings) + list(s["auxiliary"] or ())
        yield (
            f"Missing values of {gaps} were imputed {done.count} times, within each arm, by "
            "chained equations with predictive mean matching (5 donors, 10 cycles) on "
            f"{series([*predictors, 'the other covariates'])}. That assumes them missing at random."
        )
    if isinstance(design, Findings):
        most = done.information["fraction_missing"].max()
        yield (
            "The whole analysis was done in each table, and pooled by Rubin's rules"
            + f"; at most {most:.1%} of the information was missing" * bool(most >= 0)
            + "."
        )


def _learners(design: Description) -> Iterator[str]:
    assert design.learning
    learning, account = design.learning, design.account
    names = {role: _LEARNERS.get(name, name) for role, name in learning.names.items()}
    yield f"Propensity scores came from {names['score']}, on {series(account.score_terms)}."
    if "outcome" in names:
        kind = "the same learner" if names["outcome"] == names["score"] else names["outcome"]
        yield f"Each arm's outcome was predicted by {kind}, on {series(account.outcome_terms)}."
    whole = ", which kept clusters whole" * bool(design.settings["cluster"])
    if isinstance(column := design.settings["folds"], str):
        whole = f", as given in {column}"
    repeated = f", and we took the median of {learning.repeats} splits" * (learning.repeats > 1)
    yield (
        f"Predictions were cross-fitted over {learning.folds} folds{whole}{repeated}. "
        + learning.clipping
    )
    if design.settings["trim"]:
        yield "The learners were fitted again after trimming."
    losses = [
        f"{row.learner:.3g} against {row.glm:.3g} for the {row.model} ({row.loss})"
        for row in learning.losses.itertuples()
    ]
    yield f"Out of fold, the learners' losses beside a plain GLM's were {series(losses)}."
    for model, mix in learning.stack_weights.iterrows():
        weights = series([f"{weight:.2f} ({name})" for name, weight in mix.items()])
        yield f"For the {model}, the stack's weights were {weights}."


def _scores(design: Description) -> Iterator[str]:
    s = design.settings
    if design.learning:
        yield from _learners(design)
    elif column := s["propensity_scores"]:
        yield f"Propensity scores came from the column {column}, and were treated as known."
    else:
        again = ", fitted again after trimming" * (trimmed_at(s["trim"]) in design.excluded)
        kind = "multinomial logistic" if design.several else "logistic"
        yield f"Propensity scores came from {_regression(kind, design.account.score_terms)}{again}."


def _curves(findings: Findings) -> Iterator[str]:
    assert findings.follow_up is not None
    s, competing = findings.settings, findings.follow_up["competing"].any()
    curves = "Aalen-Johansen" if competing else "Kaplan-Meier"
    if model := s["censoring_model"]:
        yield (
            f"For {series(s['estimands'])}, events were weighted also by the inverse chance of "
            f"still being followed, from a Cox model for censoring in each arm, on {model}. Only "
            "the bootstraps refitted that model; other standard errors took it as known."
        )
    else:
        yield (
            f"For {series(s['estimands'])}, we estimated weighted {curves} curves, taking "
            "censoring as unrelated to the outcome within an arm."
        )
    if s["horizons"]:
        times = series([f"{time:.15g}" for time in s["horizons"]])
        yield f"We compared the {findings.mean_noun} at {times}, on the {s['scale']} scale."
    if "hazard_ratio" in s["measures"]:
        yield (
            f"The marginal {'cause-specific ' * int(competing)}hazard ratio came from a weighted "
            f"Cox model with the arm as its only term, and {s['ties'].title()}'s rule for ties."
        )


def _estimator(design: Description) -> Iterator[str]:
    s, account = design.settings, design.account
    if not isinstance(design, Findings):
        yield f"We formed the weights of {series(s['estimands'])}, without using any outcome."
    elif design.follow_up is not None:
        yield from _curves(design)
    else:
        estimator = "the Hajek weighting estimator"
        if design.learning:
            estimator = "double machine learning, with each estimand's efficient influence function"
        elif s["estimator"] != "hajek":
            regression = _regression(FAMILIES[s["family"]].regression, account.outcome_terms)
            estimator = f"the augmented weighting estimator, with {regression} in each arm"
        scale = s["scale"].replace("_", " ")
        yield f"We estimated {series(s['estimands'])} on the {scale} scale by {estimator}."
    for model, columns in account.dropped.items():
        yield f"The {model} left out {series(columns)}, as constant or collinear."
    if s["sample_weights"]:
        yield f"The weights in {s['sample_weights']} entered every model and the target population."


def _errors(findings: Findings) -> Iterator[str]:
    s, table = findings.settings, findings.table
    given = table[table["status"] == "ok"].groupby("method", sort=False)["estimand"].unique()
    sources = []
    for name in filter(given.__contains__, s["methods"]):
        text = "the influence function" if findings.learning else METHODS[name].description
        if METHODS[name].kind != "closed":
            used, asked = findings.fewest_resamples[name], s["resamples"]
            count = counted(asked, "resample")
            if used < asked:
                count = f"the {used:,} or more of {count} that could be estimated"
            text += f" ({_SPREADS[spread_of(name, s['spread'])]} of {count})"
        if len(given[name]) < len(s["estimands"]):
            text += f", for {series(list(given[name]))} only"
        sources.append(text)
    if not sources:
        yield "No standard error could be computed."
        return
    yield f"Standard errors came from {series(sources)}."
    if s["cluster"]:
        clusters = f"{findings.n_clusters:,} clusters of {s['cluster']}"
        yield f"They took the {clusters} as the independent units."
    on_logs = ", formed on the logarithmic scale" * (s["scale"] != "difference")
    plain = "Student intervals with Barnard and Rubin's degrees of freedom"
    kinds = [plain if findings.imputation else "Wald intervals"] * (
        list(given.index) != ["jack_skew"]
    )
    if "jack_skew" in given:
        kinds.append(
            "Student intervals after Hall's transformation, with the skewness and degrees of "
            "freedom estimated from the jackknife"
        )
    kind = " or, where corrected for skewness, ".join(kinds)
    yield f"Intervals are {100 * s['level']:g}% {kind}{on_logs}."
    if findings.several:
        source = METHODS[
            "jack" if {"jack", "jack_skew"} & set(s["methods"]) else "sand"
        ].description
        kind = "An F test (Hotelling's)" if s["cluster"] else "A Wald test"
        yield f"{kind}, with the covariance from {source}, compared all arms at once."


def methods_paragraph(design: Description) -> str:
    whole = design.overall or design
    parts = [*_rows(whole), *_imputing(whole), *_scores(whole), *_estimator(whole)]
    if isinstance(whole, Findings):
        parts += _errors(whole)
    if design.subgroups:
        test = ", and a Wald test compared their effects" * isinstance(design, Findings)
        parts.append(f"All this was repeated within each level of {design.settings['by']}{test}.")
    return printable(" ".join([*parts, citations(whole)]))
