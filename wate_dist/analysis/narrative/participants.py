"""Who was analysed, and what was done about missing values."""

from collections.abc import Iterator

from wate_dist.analysis.narrative.expressions import InWords
from wate_dist.analysis.record import Analysis
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats.models.imputation import CYCLES, DONORS

CHAINED_EQUATIONS = Reference(
    "van Buuren S, Groothuis-Oudshoorn K",
    "mice: Multivariate imputation by chained equations in R",
    "J Stat Softw. 2011;45(3):1-67",
)
POOLING = Reference(
    "Barnard J, Rubin DB",
    "Small-sample degrees of freedom with multiple imputation",
    "Biometrika. 1999;86(4):948-955",
)


def exclusions(analysis: Analysis) -> dict[str, str]:
    """By the keys of `excluded`, the words that follow a count."""
    imputing = analysis.spec.missing == "impute"
    missing = "with a missing value"
    return {
        "undecided by subset": "whose eligibility was unknown",
        "outside the subset": "who were not eligible",
        "incomplete": f"{missing} in a variable that was not imputed" if imputing else missing,
        "in other subgroups": "in other subgroups",
        "of zero weight": "with a sampling weight of zero",
        "in subgroups with no estimate": "in subgroups with no estimate",
        **(analysis.estimated.description.exclusions if analysis.estimated else {}),
        **analysis.weights.exclusions,
    }


def _groups(analysis: Analysis) -> Iterator[Sentence]:
    arms, labels = analysis.arms, analysis.labels
    sizes, treatment = analysis.summary.sizes.round().astype(int), labels.name(labels.treatment)

    def group(arm: int) -> str:
        value, name = arms.labels[arm], labels.group(arms.labels[arm])
        recorded = "" if value in name else f"recorded as {value}; "
        return f"{name} ({recorded}n = {sizes[arm]:,})"

    others, reference = [group(arm) for arm in arms.shown[1:]], group(arms.shown[0])
    if analysis.spec.contrasts == "pairs" and arms.several:
        compared = f"{series([reference, *others])}, in all pairs"
    else:
        compared = f"{series(others)}{' each' if arms.several else ''} with {reference}"
    yield Sentence(
        f"The treatment was {labels.treatment_given or treatment}. We compared {compared}."
    )


def about_participants(analysis: Analysis, derived: tuple[str, ...]) -> Iterator[Sentence]:
    spec, labels, words = analysis.spec, analysis.labels, InWords(analysis.labels)
    if spec.subset:
        eligible = words.condition(spec.subset.tree)
        yield Sentence(f"We included the {labels.unit} for whom {eligible}.")
    if excluded := analysis.excluded:
        reasons = exclusions(analysis)
        total = round(analysis.summary.sizes.round().sum()) + sum(excluded.values())
        parts = series([f"{count:,} {reasons[why]}" for why, count in excluded.items()])
        yield Sentence(f"Of {labels.count(total)}, we left out {parts}.")
    yield from _groups(analysis)
    if spec.id and labels.unit != spec.unit:
        yield Sentence(
            f"These {labels.unit} came from {analysis.n_patients:,} {spec.unit}, who were "
            f"identified by {labels.name(spec.id)}."
        )
    for name in derived:
        yield Sentence(f"We defined {labels.name(name)} as {words.value(spec.derive[name].tree)}.")
    if spec.sample_weights:
        yield Sentence(
            f"Sampling weights, given by {labels.name(spec.sample_weights)}, entered every model "
            "and multiplied all other weights."
        )


def about_imputation(analysis: Analysis) -> Iterator[Sentence]:
    spec, labels, count = analysis.spec, analysis.labels, analysis.imputations
    if not count:
        lacking = analysis.estimated and analysis.estimated.description.missing_outcomes
        if spec.missing == "error" and not lacking:
            yield Sentence("No value that the analysis needed was missing.")
        return
    if spec.imputation_column:
        yield Sentence(f"The data held {count} imputed data sets, which were made beforehand.")
    else:
        missing = series(
            [f"{labels.name(name)} (n = {n:,})" for name, n in analysis.imputed.items()]
        )
        design, left_out = analysis.imputed_from
        named = (name for name in (*spec.auxiliary, *design) if name not in left_out)
        predictors = ["the other covariates", *map(labels.name, named)]
        predictors += ["the sampling weights"] if spec.sample_weights else []
        predictors += [analysis.estimated.description.in_imputation] if analysis.estimated else []
        yield Sentence(
            f"Missing values of {missing} were assumed missing at random, and were imputed {count} "
            "times within each treatment group by chained equations, with predictive mean "
            f"matching ({DONORS} donors, {CYCLES} cycles).",
            (CHAINED_EQUATIONS,),
        )
        yield Sentence(f"The imputation models used {series(predictors)}.")
        if left_out:
            names = series([labels.name(name) for name in left_out])
            yield Sentence(f"They left out {names}, which had too many categories.")
    if analysis.estimated:
        yield Sentence(
            "The whole analysis was done in each imputed data set, and the results were pooled by "
            "Rubin's rules.",
            (POOLING,),
        )
